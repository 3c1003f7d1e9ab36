"""Bias and coverage for remaining life, competing risks, intervals and a known limit.

x is uniform on (0, 2), and g is a fair coin. The log time is normal around a line, or a sine, in x,
with a spread that grows with x. Censoring, entry and visits come earlier where x is large.

- after: the median among those event-free at time 1.
- competing: the cause of interest has a share of 70%, and the level is 0.3.
- visits: up to five of them, with a fifth of the times known exactly.
- current status: one visit.
- limit: the log time is censored below a limit that falls with x, for a third of the rows.

A linear model is for the log time, and a smooth one for the time. Each is read at x = 0.4, 1 and
1.6. The bias is the largest of the three, in standard deviations of the estimate, and coverage is
their mean.
"""

from itertools import product

import numpy as np
import pandas as pd
from harness import SERIAL, Study
from models import NORMAL, covers

import survquant as sq

NEW = pd.DataFrame({"x": [0.4, 1.0, 1.6], "g": [0, 1, 0]})
LEFT = {
    "after": "Surv({0}(z), d)",
    "competing": "Surv({0}(z), cause)",
    "competing, entry": "Surv({0}(entry), {0}(z), cause)",
    "visits": "Surv({0}(left), {0}(right), type='interval2')",
    "current status": "Surv({0}(left), {0}(right), type='interval2')",
    "limit": "Curv(y, limit)",
}
CELLS = [
    (kind, right)
    for kind in LEFT
    for right in ("x + g", "s(x)")
    if (kind, right) != ("limit", "s(x)")
]
CELLS += [("competing", "s(x) + g"), ("visits", "s(x) + g")]


def distribution(rows, right):
    """The centre and spread of the log time."""
    centre = (
        0.9 - 0.4 * rows.x + 0.3 * rows.g if right == "x + g" else 0.5 + 0.4 * np.sin(2.5 * rows.x)
    )
    return centre.to_numpy(), (0.5 + 0.1 * rows.x).to_numpy()


def simulate(rng, kind, right, n):
    size = 3 * n if "entry" in kind else n
    rows = pd.DataFrame({"x": rng.uniform(0, 2, size), "g": rng.integers(2, size=size)})
    time, pace = rng.lognormal(*distribution(rows, right)), np.exp(-0.3 * rows.x.to_numpy())
    cause = np.where(rng.random(size) < (0.7 if "competing" in kind else 1), 1, 2)
    time = np.where(cause == 2, rng.exponential(2, size), time)
    entry = rng.uniform(-0.5, 1.5, size).clip(0.01) * pace * ("entry" in kind)
    end = entry + rng.exponential(9 * pace)
    visits = np.cumsum(rng.uniform(0.3, 1.8, (size, 5)), axis=1) * pace[:, None]
    if kind == "current status":
        visits = rng.lognormal(0.8, 0.7, (size, 1)) * pace[:, None]
    left, right = (
        np.where(visits < time[:, None], visits, 0).max(1),
        np.where(visits >= time[:, None], visits, np.inf).min(1),
    )
    exact, limit = (
        (rng.random(size) < 0.2) & (kind == "visits"),
        0.7 - 0.4 * rows.x + rng.normal(0, 0.3, size),
    )
    rows = rows.assign(
        z=np.minimum(time, end), d=time <= end, cause=cause * (time <= end), entry=entry,
        left=np.where(exact, time, left), right=np.where(exact, time, right),
        y=np.maximum(np.log(time), limit), limit=limit,
    )  # fmt: skip
    return rows[rows.entry < rows.z].head(n)


def run(rng, kind, right, n):
    linear, (centre, spread) = right == "x + g", distribution(NEW, right)
    tau, options = (0.3, {"cause": 1}) if "competing" in kind else (0.5, {})
    formula = f"{LEFT[kind].format('log' if linear else 'I')} ~ {right}"
    fit = sq.cqr(formula, simulate(rng, kind, right, n), tau, control=SERIAL, **options)
    level = (
        tau / 0.7 if options else (1 + NORMAL.cdf(-centre / spread)) / 2 if kind == "after" else tau
    )
    truth = centre + spread * NORMAL.ppf(level)
    truth = truth if linear else np.exp(truth)
    table = fit.confint(NEW, after=(0.0 if linear else 1.0) if kind == "after" else None)
    return table.estimate - truth, table.std_error, covers(table, truth)


def described(found):
    errors, std_errors, covered = found.transpose(1, 0, 2)
    spread = np.nanstd(errors, axis=0)
    return {
        "bias": np.abs(np.nanmean(errors, axis=0) / spread).max(),
        "std. error / spread": np.mean(np.nanmean(std_errors, axis=0) / spread),
        "coverage": np.nanmean(covered), "NaN": np.isnan(errors).mean(),
    }  # fmt: skip


if __name__ == "__main__":
    study = Study(runs=500)
    rows = [
        {"response": kind, "model": right, "n": n} | described(study.repeat(run, kind, right, n))
        for (kind, right), n in product(CELLS, (200, 1000))
    ]
    study.table("95% Wald intervals", rows)
    study.save()
