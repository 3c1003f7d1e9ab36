"""Coverage of 95% intervals for s(x), with every default.

The curve is El Ghouch and Van Keilegom's cubic on [0, 3]: nearly straight at 1.5, curved at 0.5
and 2.5, and 0.15 is near the edge. Censoring grows with x, and averages 25% or 50%. With delayed
entry, about a quarter of the population is never seen. A run counts where the quantile has an
estimate. Lengths are medians, since a limit can be infinite.
"""

from itertools import product

from harness import Study
from models import coverage_model
from pointwise import cells, report, score

POINTS = (0.15, 0.5, 1.5, 2.5)


def run(rng, n, censored, error, entry):
    model = coverage_model(censored, error, entry, POINTS)
    return score(model, model.sample(rng, n))


if __name__ == "__main__":
    study, rows = Study(runs=300), []
    for entry, n, censored, error in product(
        (False, True), (200, 2000), (25, 50), ("normal", "skewed")
    ):
        found = study.repeat(run, n, censored, error, entry)
        design = {"entry": ("no", "yes")[entry], "n": n, "censored %": censored, "errors": error}
        rows += [design | cell for cell in cells(found, POINTS)]
    report(study, rows, ["entry", "n"])
