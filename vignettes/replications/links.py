"""The note that suggests link="log", and slopes under that link.

Each model has two uniform covariates and a group, and about 30% censoring that depends on the
first. The note is right where the terms multiply, and wrong elsewhere. "Worst row" is the least
coverage of the plain fit's 95% intervals over the corners and the middle of the covariates, and
"unless noted" counts a run with the note as covered. The slopes are those of the median
exp(1 + sin(2 x)), in its own units.
"""

import itertools

import numpy as np
import pandas as pd
from harness import SERIAL, Study
from models import covers, observe

import survquant as sq

MEDIANS = {
    "multiply strongly": lambda d: np.exp(2 * d.x - d.w + 0.8 * d.g),
    "multiply": lambda d: np.exp(1.2 * d.x - 0.5 * d.w + 0.6 * d.g),
    "multiply weakly": lambda d: np.exp(0.4 * d.x - 0.2 * d.w + 0.2 * d.g),
    "add": lambda d: 2 + 4 * d.x - d.w + 2 * d.g,
    "add weakly": lambda d: 2 + d.x - 0.5 * d.w + 0.5 * d.g,
    "add, with a dip in w": lambda d: 1 + 3 * d.x + 8 * (d.w - 0.5) ** 2 + d.g,
    "no effect": lambda d: 1 + 0 * d.x,
}
ROWS = pd.DataFrame(
    [*itertools.product((0.1, 0.9), (0.1, 0.9), (0, 1)), (0.5, 0.5, 0)], columns=["x", "w", "g"]
)
AT = np.array([0.15, 0.5, 1.0, 1.35])


def lifetimes(rng, median, **columns):
    time = median * np.exp(0.6 * rng.normal(size=len(median)))
    censoring = median * np.exp(rng.normal(0.7 - 0.3 * columns["x"], 0.8))
    return observe(time, censoring, **columns)


def note(rng, terms, right, n):
    rows = pd.DataFrame({"x": rng.random(n), "w": rng.random(n), "g": rng.integers(2, size=n)})
    data = lifetimes(rng, MEDIANS[terms](rows), **rows)
    fit = sq.cqr(f"Surv(z, d) ~ {right}", data, control=SERIAL)
    return bool(fit._scale_notes), *covers(fit.confint(ROWS), MEDIANS[terms](ROWS).to_numpy())


def slopes(rng, right, bandwidth):
    x = rng.uniform(0, 1.5, 300)
    data = lifetimes(rng, np.exp(1 + np.sin(2 * x)), x=x)
    fit = sq.cqr(f"Surv(z, d) ~ {right}", data, link="log", bandwidth=bandwidth, control=SERIAL)
    found = covers(fit.confint({"x": AT}, deriv=1), 2 * np.cos(2 * AT) * np.exp(1 + np.sin(2 * AT)))
    if right != "s(x)":
        return *found, np.nan, np.nan
    mean, average = (np.exp(1 + np.sin(3)) - np.e) / 1.5, fit.average_derivative(trim=0)
    return (
        *found,
        *covers(average, mean),
        ((average.estimate - mean) / average.std_error).item() ** 2,
    )


if __name__ == "__main__":
    study, rows = Study(runs=100), []
    cells = ("x + w + g", 300), ("x + w + g", 1500), ("s(x) + w + g", 500)
    for terms, (right, n) in itertools.product(MEDIANS, cells):
        found = study.repeat(note, terms, right, n)
        rows.append({
            "the terms": terms, "model": right, "n": n, "noted": found[:, 0].mean(),
            "worst row": np.nanmean(found[:, 1:], axis=0).min(),
            "unless noted": np.nanmean(np.maximum(found[:, 1:], found[:, :1]), axis=0).min(),
        })  # fmt: skip
    study.table("The note", rows, digits=2)
    names = [*(f"x = {x:g}" for x in AT), "average", "its mean z squared"]
    study.table("Coverage of 95% intervals for the slope, on 300 rows", [
        {"model": right, "bandwidth": str(width)}
        | dict(zip(names, np.mean(study.repeat(slopes, right, width), axis=0), strict=True))
        for right, width in (("s(x)", "auto"), ("s(x)", 0.3), ("pspline(x)", "auto"))
    ], digits=2)  # fmt: skip
    study.save()
