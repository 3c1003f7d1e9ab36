"""What is reported where follow-up or a plateau hides the quantile.

The median is fitted on 400 and 2,000 rows, with every default. "follow-up ends": log-normal times
whose median falls along a uniform x, with follow-up ending at 1.5. "cured": a log-normal x, along
which the share who ever have the event rises from 20% to 90%. Both have a second covariate and a
group without effect, and random censoring as well. A point is "hidden" where under 40% can be seen
to have the event, and "clear" where over 60% can. Coverage counts every point with an estimate; an
infinite limit covers a median that does not exist. The linear model is true only where follow-up
ends, so it has no coverage under "cured".
"""

from itertools import product

import numpy as np
import pandas as pd
from harness import SERIAL, Study
from models import NORMAL, covers, observe

import survquant as sq

SHARES = np.linspace(0.03, 0.97, 25)
FITS = {
    "s(x)": (sq.cqr, "z", "s(x)"),
    "beran": (sq.beran, "z", "s(x)"),
    "s(x) + g": (sq.cqr, "z", "s(x) + g"),
    "si(x, w)": (sq.cqr, "z", "si(x, w)"),
    "linear": (sq.cqr, "log(z)", "x + g"),
}


def design(name, share):
    """The covariate at these quantiles of it, the share at risk of the event, and its log time."""
    if name == "follow-up ends":
        return share, np.ones_like(share), 1.4 - 2.2 * share
    x = np.exp(NORMAL.ppf(share))
    return x, 0.9 - 0.7 * np.exp(-0.8 * x), np.full_like(x, -1.0)


def run(rng, name, fit, n):
    end = 1.5 if name == "follow-up ends" else 6
    x, susceptible, centre = design(name, rng.uniform(size=n))
    time = np.where(rng.uniform(size=n) < susceptible, rng.lognormal(centre, 0.7), np.inf)
    rows = observe(time, np.minimum(rng.exponential(8, n), end), x=x)
    rows = rows.assign(w=rng.normal(size=n), g=rng.integers(2, size=n))
    door, left, right = FITS[fit]
    x, susceptible, centre = design(name, SHARES)
    table = door(f"Surv({left}, d) ~ {right}", rows, control=SERIAL).confint(
        pd.DataFrame({"x": x, "w": 0.0, "g": np.arange(25) % 2})
    )
    seen = susceptible * NORMAL.cdf((np.log(end) - centre) / 0.7)
    truth = centre + 0.7 * NORMAL.ppf(np.minimum(0.5 / susceptible, 1))
    covered = covers(table, truth if left == "log(z)" else np.exp(truth)).astype(float)
    return (
        np.isfinite(table.upper)[seen < 0.4].mean(),
        table.estimate.isna()[seen > 0.6].mean(),
        covered.sum(),
        covered.count(),
    )


if __name__ == "__main__":
    study, rows = Study(runs=100), []
    for name, fit, n in product(("follow-up ends", "cured"), FITS, (400, 2000)):
        closed, missing, covered, count = study.repeat(run, name, fit, n).mean(axis=0)
        wrong = (name, fit) == ("cured", "linear") or not count
        rows.append({
            "data": name, "fit": fit, "n": n, "closed where hidden": closed,
            "NaN where clear": missing, "coverage": np.nan if wrong else covered / count,
        })  # fmt: skip
    study.table("Shares of the points", rows)
    study.save()
