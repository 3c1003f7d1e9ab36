"""Liang and de Uña-Álvarez's Tables 1 to 3.

95% empirical-likelihood intervals for a conditional median of 1.5 under left truncation, from 300
rows, without and with the auxiliary condition E(Y - 1.5) = 0. The columns give the mean length
and how often the interval holds each value; for a wrong value, that is one minus the power. Each
entry is ours, then the paper's. The paper does not print the mean of the truncation variable:
here it is solved for, so that a share mu of the population is observed.
"""

from functools import cache

import numpy as np
import pandas as pd
from harness import SERIAL, Study
from models import NORMAL, autoregressive
from scipy.optimize import brentq

import survquant as sq

# For each table: the values tested, and for each mu and rho the figures without and with aux.
PAPER = {
    1: ((1.5, 1.4, 1.3, 1.2), {
        (0.7, 0.3): ((0.357, 0.889, 0.684, 0.389, 0.081), (0.214, 0.903, 0.639, 0.210, 0.003)),
        (0.8, 0.3): ((0.349, 0.912, 0.689, 0.303, 0.039), (0.212, 0.919, 0.588, 0.083, 0.002)),
        (0.9, 0.3): ((0.316, 0.925, 0.686, 0.243, 0.034), (0.194, 0.929, 0.651, 0.145, 0.001)),
    }),
    2: ((1.5,), {
        (0.9, 0.2): ((0.332, 0.913), (0.200, 0.925)),
        (0.9, 0.4): ((0.331, 0.908), (0.207, 0.922)),
        (0.9, 0.6): ((0.360, 0.894), (0.216, 0.918)),
        (0.9, 0.8): ((0.394, 0.859), (0.234, 0.872)),
    }),
    3: ((1.5, 1.8, 2.1, 2.4), {
        (0.7, None): ((1.165, 0.846, 0.577, 0.271, 0.073), (0.671, 0.896, 0.555, 0.112, 0.006)),
        (0.8, None): ((1.187, 0.886, 0.646, 0.338, 0.102), (0.664, 0.910, 0.542, 0.115, 0.005)),
        (0.9, None): ((1.185, 0.902, 0.675, 0.351, 0.118), (0.666, 0.915, 0.563, 0.098, 0.004)),
    }),
}  # fmt: skip


def design(rng, n, rho):
    """Return the covariates, the regression function and the errors' standard deviation."""

    def series(gamma, shock):
        return autoregressive(rng, n, gamma) * shock / np.sqrt(1 - gamma**2)

    if rho is None:
        x1, x2 = series(0.1, 0.73), series(0.4, 0.8)
        return pd.DataFrame({"x1": x1, "x2": x2}), 1.5 * x1**2 + np.sin(np.pi * x2), 0.72
    x = series(rho, 1.0)
    return pd.DataFrame({"x": x}), 1.5 * x**2 + np.sin(np.pi * x), 0.6


@cache
def truncation_mean(mu, rho):
    _, centre, spread = design(np.random.default_rng(0), 100_000, rho)
    return brentq(lambda b: NORMAL.cdf((centre - b) / np.hypot(1, spread)).mean() - mu, -5, 5)


def run(rng, mu, rho, values):
    data, centre, spread = design(rng, 300, rho)
    y, entry, again = np.zeros(300), np.zeros(300), np.ones(300, dtype=bool)
    while again.any():  # as in the paper, a row keeps its covariates until it is observed
        y[again] = centre[again] + spread * rng.normal(size=again.sum())
        entry[again] = rng.normal(truncation_mean(mu, rho), 1, again.sum())
        again = y <= entry
    fit = sq.cqr(
        f"Surv(entry, y, d) ~ s({', '.join(data)})", data.assign(y=y, entry=entry, d=True),
        method="lynden-bell", degree=0, kernel="gaussian",
        bandwidth=0.33 if rho is None else 0.3, control=SERIAL,
    )  # fmt: skip
    point, found = {name: [1.0] for name in data}, []
    for aux in (None, lambda y: y - 1.5):
        row = fit.confint(point, method="el", bias_correct=False, aux=aux).iloc[0]
        found.append([row.upper - row.lower, *(row.lower <= v <= row.upper for v in values)])
    return found


if __name__ == "__main__":
    study, gaps = Study(runs=1000), []
    for number, (values, cells) in PAPER.items():
        rows = []
        for (mu, rho), printed in cells.items():
            found = np.nanmean(study.repeat(run, mu, rho, values), axis=0)
            for aux, ours, paper in zip(("no", "yes"), found, printed, strict=True):
                pairs = zip(("length", *map(str, values)), ours, paper, strict=True)
                rows.append(
                    {"mu": str(mu), **({"rho": str(rho)} if rho else {}), "aux": aux}
                    | {name: f"{one:.3f} / {other:.3f}" for name, one, other in pairs}
                )
                gaps.append(ours[1] - paper[1])
        study.table(f"Table {number}", rows)
    study.say(
        f"Coverage less the paper's runs from {min(gaps):.3f} to {max(gaps):.3f}; "
        f"{np.sum(np.abs(gaps) > 0.04)} of {len(gaps)} cells differ by more than 0.04."
    )
    study.save()
