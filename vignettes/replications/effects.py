"""Coverage of comparisons, and the size and power of tests, with every default.

x and w are uniform on (0, 2). The chance of the treatment g rises with x from 30% to 70%, so a
crude comparison is confounded. About 30% of the rows are censored, more where x is large and under
treatment. With clusters, five rows share a third of the error's variance, and their g. The errors
are normal. "row" compares the medians for g at x = 1.
Tests are at 5%. "bend" adds 0.25 sin(pi x) to the line, and "interaction" adds 0.5 (x - 1) under
treatment.
"""

from itertools import product

import numpy as np
from harness import SERIAL, Study
from models import covers, observe

import survquant as sq

SPREAD, GAIN = 0.6, 0.4
SHAPES = {
    "line": lambda x, g: 0.8 * x + GAIN * g,
    "curve": lambda x, g: np.sin(1.5 * x) + GAIN * g,
    "null": lambda x, g: 0.8 * x,
    "bend": lambda x, g: 0.8 * x + 0.25 * np.sin(np.pi * x),
    "interaction": lambda x, g: 0.8 * x + 0.5 * (x - 1) * g,
    "link": lambda x, g: np.exp(0.6 * (x + g)),
    "groups": lambda x, g: 0.8 * (x > 1) + GAIN * g,
}
COMPARED = {
    "x + g": (sq.cqr, "line"),
    "s(x) + g": (sq.cqr, "curve"),
    "s(x, by=g)": (sq.cqr, "curve"),
    "si(x, w, g)": (sq.cqr, "link"),
    "high + g": (sq.beran, "groups"),
}


def fit(rng, door, right, shape, n, clustered):
    unit = np.arange(n) // (5 if clustered else 1)
    x = (rng.uniform(0, 2, n)[unit] + clustered * rng.uniform(-0.3, 0.3, n)) % 2
    w, g = (
        rng.uniform(0, 2, n),
        1 * (rng.uniform(size=n)[unit] < 0.3 + 0.2 * x[unit * n // (unit[-1] + 1)]),
    )
    centre = 3 + SHAPES[shape](x, g)
    noise = (rng.normal(size=n)[unit] + np.sqrt(2) * rng.normal(size=n)) / np.sqrt(3)
    limit = centre + rng.normal(1.0 - 0.3 * x - 0.2 * g, 1.0)
    data = observe(centre + SPREAD * noise, limit, x=x, w=w, g=g, high=x > 1, id=unit)
    return door(f"Surv(z, d) ~ {right}{' + cluster(id)' * clustered}", data, control=SERIAL)


def compared(rng, right, n, clustered):
    door, shape = COMPARED[right]
    result = fit(rng, door, right, shape, n, clustered)
    row = result.compare("g", {"x": [1.0], "w": [1.0], "high": [True]})
    return covers(row, SHAPES[shape](1.0, 1) - SHAPES[shape](1.0, 0)).item()


def tested(rng, shape, n, clustered):
    seed, found = rng.integers(2**62), {}
    for right in ("x + g", "s(x) + s(w) + g", "s(x, by=g)"):
        result = fit(np.random.default_rng(seed), sq.cqr, right, shape, n, clustered)
        found[right] = result.anova().set_index("hypothesis", append=True).pvalue, result.check()
    (linear, line), (additive, both), (by, _) = found.values()
    pvalues = [
        linear["g", "no effect"], additive["s(w)", "no effect"], additive["s(x)", "linear"],
        by["s(x, by=g)", "linear"], by["s(x, by=g)", "equal curves"], line.pvalue["overall"],
        both.pvalue["overall"],
    ]  # fmt: skip
    return np.where(np.isnan(pvalues), np.nan, np.less(pvalues, 0.05))


TESTS = (
    "g: no effect", "s(w): no effect", "s(x): linear", "by: linear", "by: equal curves",
    "check, linear", "check, additive",
)  # fmt: skip

if __name__ == "__main__":
    study, cells = Study(runs=500), list(product((200, 1000), (False, True)))
    rows = []
    for right, (n, clustered) in product(COMPARED, cells):
        found = study.repeat(compared, right, n, clustered)
        rows.append({
            "model": right, "n": n, "clusters": clustered, "row": np.nanmean(found),
            "NaN": np.isnan(found).mean(),
        })  # fmt: skip
    study.table("Coverage of 95% intervals for a difference of medians", rows)
    for shape, title in (
        ("null", "a true hypothesis"),
        ("bend", "a bend"),
        ("interaction", "an interaction"),
    ):
        runs = study.runs if shape == "null" else study.runs // 5
        rows = [
            {"n": n, "clusters": clustered}
            | dict(
                zip(
                    TESTS,
                    np.nanmean(study.repeat(tested, shape, n, clustered, runs=runs), axis=0),
                    strict=True,
                )
            )
            for n, clustered in cells
        ]
        study.table(f"Rejections under {title}, in {runs} runs", rows)
    study.save()
