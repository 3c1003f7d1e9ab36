"""Coverage of 95% intervals for s(x) on awkward models, with every default.

The models are `HARD_MODELS` in models.py: a bend that is faint beside the noise, lifetimes whose
spread grows with their median, heavy tails, a sparse tail of the covariate, and a surface. Each has
300 rows and twelve cells: three levels at four points, one near an edge. A run counts where the
quantile has an estimate. Lengths are medians.
"""

from harness import Study
from models import HARD_MODELS
from pointwise import cells, report, score


def run(rng, name, n):
    return score(HARD_MODELS[name], HARD_MODELS[name].sample(rng, n))


if __name__ == "__main__":
    study, rows = Study(runs=500), []
    for name, model in HARD_MODELS.items():
        found = study.repeat(run, name, 300)
        rows += [{"model": name} | cell for cell in cells(found, model.grid)]
    report(study, rows, ["model"])
