"""Linear models on an age scale, where few are at risk early and one group is rare.

People are sampled at ages from 50 to 90, if alive, and followed for up to 14 years. The age at
death is `88 - 3 male - 5 x - 4 rare` plus an error with a long lower tail, as in a life table, and
is at least 50. `rare` holds 2% of the people, and `x` is standard normal. In "older when rare" that
group enters 5 years later on average, and in "spread changes" the error's spread grows with `male`.
A fit is "wild" if a coefficient is more than 15 years off. Coverage is that of the 95% Wald
intervals, for the worst coefficient and for `rare`.
"""

from itertools import product

import numpy as np
import pandas as pd
from harness import SERIAL, Study

import survquant as sq

EFFECTS, WILD = np.array([88.0, -3, -5, -4]), 15


def error(share):
    """The quantiles of a Gompertz law with median 0, cut at 22 years below it."""
    lowest = np.exp(-22 / 9) * np.log(2)
    return 9 * np.log((lowest - np.log1p(-share)) / (lowest + np.log(2)))


def sample(rng, name, n):
    size = 3 * n
    male, rare = rng.uniform(size=size) < 0.45, rng.uniform(size=size) < 0.02
    x = rng.normal(size=size).clip(-2.5, 2.5) * 0.6
    spread = 1 + 0.2 * male * (name == "spread changes")
    death = EFFECTS @ [np.ones(size), male, x, rare] + spread * error(rng.uniform(size=size))
    entry = 50 + 40 * rng.beta(1, 2, size) + 5 * rare * (name == "older when rare")
    end = entry + np.minimum(rng.exponential(40, size), rng.uniform(11, 14, size))
    rows = {"entry": entry, "exit": np.minimum(death, end), "died": death <= end}
    return pd.DataFrame(rows | {"male": 1 * male, "x": x, "rare": 1 * rare})[entry < death].head(n)


def run(rng, name, n, tau, method):
    formula, data = "Surv(entry, exit, died) ~ male + x + rare", sample(rng, name, n)
    fit = sq.cqr(formula, data, tau, method, control=SERIAL)
    truth = EFFECTS + error(tau) * np.array([1, 0.2 * (name == "spread changes"), 0, 0])
    covered = np.full(4, np.nan)
    if method is None:
        table = fit.tidy()
        covered = np.where(
            table.lower.isna(), np.nan, (table.lower <= truth) & (truth <= table.upper)
        )
    return [fit.params.to_numpy() - truth, covered]


if __name__ == "__main__":
    study, errors, coverage = Study(runs=200), [], []
    for name, n, tau in product(
        ("plain", "older when rare", "spread changes"), (2000,), (0.25, 0.5)
    ):
        for method in (None, "peng-huang", "ipcw"):
            missed, covered = study.repeat(run, name, n, tau, method).transpose(1, 0, 2)
            cell = {"data": name, "tau": tau}
            errors.append(cell | {
                "method": method or "rdw (default)", "NaN": np.isnan(missed).any(axis=1).mean(),
                "wild": (np.abs(missed) > WILD).any(axis=1).mean(),
                "bias of rare": np.nanmean(missed[:, 3]),
                **{f"RMSE of {term}": np.sqrt(np.nanmean(missed[:, j] ** 2))
                   for j, term in ((0, "intercept"), (2, "x"), (3, "rare"))},
            })  # fmt: skip
            if method is None:
                terms = ("intercept", "male", "x", "rare")
                coverage.append(cell | dict(zip(terms, np.nanmean(covered, axis=0), strict=True)))
    study.table("Errors, on 2,000 rows", errors)
    study.table("Coverage of the default's 95% intervals", coverage)
    study.save()
