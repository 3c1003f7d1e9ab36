"""Intervals for directions and average derivatives, and what `sdr` recovers.

The single index is Bücher et al.'s Model 1, with 25% censoring. The average derivative is that of
the median of x1 - x2 + x1^2 / 2 plus noise, over the rows, with about 25% censoring that depends
on x1. For `sdr` there are ten normal covariates and about 20% censoring, and the time is
x1 + exp(0.6 x2) times a normal error: x2 changes only the spread. Its table gives the mean length
of each true direction's projection on the fitted space, where 1 is full recovery.
"""

import numpy as np
import pandas as pd
from harness import SERIAL, Study
from models import INDEX, bucher, covers, observe

import survquant as sq


def index(rng, n):
    fit = sq.cqr("Surv(z, d) ~ si(x1, x2, x3)", bucher(rng, 1, n, 25), control=SERIAL)
    return covers(fit.tidy(), INDEX * np.sign(fit.params @ INDEX))


def average(rng, n):
    x1, x2 = rng.uniform(-1, 1, (2, n))
    centre = x1 - x2 + x1**2 / 2
    censoring = centre + rng.normal(0.7 - 0.3 * x1, 0.9)
    data = observe(centre + 0.5 * rng.normal(size=n), censoring, x1=x1, x2=x2)
    fit = sq.cqr("Surv(z, d) ~ s(x1, x2)", data, control=SERIAL)
    return covers(fit.average_derivative(), (1, -1))


def reduction(rng, n):
    x = pd.DataFrame(rng.normal(size=(n, 10)), columns=[f"x{k + 1}" for k in range(10)])
    data = observe(x.x1 + np.exp(0.6 * x.x2) * rng.normal(size=n), rng.normal(2.2, 2, n), **x)
    found = sq.sdr("Surv(z, d) ~ .", data, dim=2, control=SERIAL)
    median = sq.sdr("Surv(z, d) ~ .", data, dim=2, tau=0.5, control=SERIAL)
    lengths = [np.linalg.norm(one.directions.iloc[:2], axis=1) for one in (found, median)]
    return *lengths[0], lengths[1][1], found.suggested_dim == 2


if __name__ == "__main__":
    study, rows = Study(runs=500), []
    studies = ("direction of si()", index, (200, 500)), ("average derivative", average, (200,))
    for name, run, sizes in studies:
        for n in sizes:
            coverage = np.nanmean(study.repeat(run, n), axis=0)
            rows.append({"of": name, "n": n, "coverage": ", ".join(f"{c:.3f}" for c in coverage)})
    study.table("95% Wald intervals, for each covariate", rows)
    names, runs = ("x1", "x2", "x2, from the median alone", "suggests 2"), max(study.runs // 25, 1)
    study.table(f"Dimension reduction, {runs} runs a cell", [
        {"n": n} | dict(zip(names, study.repeat(reduction, n, runs=runs).mean(axis=0), strict=True))
        for n in (500, 2000)
    ], digits=2)  # fmt: skip
    study.save()
