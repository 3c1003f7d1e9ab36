"""Coverage of 95% intervals for s(x) on awkward models, with every default.

The models are `HARD_MODELS` in models.py: a bend that is faint beside the noise, lifetimes whose
spread grows with their median, heavy tails, a sparse tail of the covariate, and a surface. Each has
twelve cells: three levels at four points, one near an edge. Lifetimes run on 2,000 rows as well as
300 where entry or heavy censoring could leave a bias that more rows expose. A run counts where the
quantile has an estimate. Lengths are medians.
"""

from harness import Study
from models import HARD_MODELS
from pointwise import cells, report, score

LARGE = ("Weibull, delayed entry", "steep Weibull", "steep Weibull, delayed entry")


def run(rng, name, n):
    return score(HARD_MODELS[name], HARD_MODELS[name].sample(rng, n))


if __name__ == "__main__":
    study, rows = Study(runs=300), []
    for name, model in HARD_MODELS.items():
        for n in (300, 2000) if name in LARGE else (300,):
            found = study.repeat(run, name, n)
            rows += [{"model": name, "n": n} | cell for cell in cells(found, model.grid)]
    report(study, rows, ["model", "n"])
