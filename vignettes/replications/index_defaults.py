"""How often the direction of si() is wild: more than 45 degrees from the truth, or NaN.

Models 1 and 2 are Bücher, El Ghouch and Van Keilegom's, with 25% or 50% censoring. "follow-up ends"
is their Model 1 with everyone censored at 4, where the median is hidden at the top of the index.
In "dependent" the censoring rate rises twentyfold along `x1 - x3`. "entry" adds delayed entry that
depends on x1. "angle" is the median error in degrees.
"""

from itertools import product

import numpy as np
from harness import SERIAL, Study
from models import INDEX, bucher, observe

import survquant as sq

DESIGNS = [
    *((f"Model {model}, {censored}%", 0.7) for model, censored in product((1, 2), (25, 50))),
    *((name, 0.5) for name in ("follow-up ends", "dependent", "entry")),
]


def sample(rng, name, n):
    if name.startswith("Model"):
        return bucher(rng, int(name[6]), n, int(name[9:11]))
    x = rng.uniform(size=(2 * n, 3))
    time, rate = np.exp(x @ INDEX) + rng.exponential(size=2 * n), 0.088
    if name == "dependent":
        rate = 0.15 * np.exp(1.5 * (x[:, 0] - x[:, 2]))
    end = np.minimum(rng.exponential(1 / rate, 2 * n), 4 if name == "follow-up ends" else np.inf)
    rows = observe(time, end, x1=x[:, 0], x2=x[:, 1], x3=x[:, 2])
    rows["entry"] = rng.uniform(0, 2 + 2 * x[:, 0]) * (name == "entry")
    return rows[rows.entry < rows.z].head(n)


def run(rng, name, tau, n):
    data, left = sample(rng, name, n), "entry, z" if name == "entry" else "z"
    formula = f"Surv({left}, d) ~ si(x1, x2, x3)"
    fits = (sq.cqr(formula, data, tau, method, control=SERIAL) for method in (None, "ipcw"))
    return [np.degrees(np.arccos(min(abs(INDEX @ fit.params), 1))) for fit in fits]


if __name__ == "__main__":
    study, rows = Study(runs=100), []
    for (name, tau), n in product(DESIGNS, (100, 200)):
        angles = np.nan_to_num(study.repeat(run, name, tau, n), nan=90)
        wild, typical = (angles > 45).mean(axis=0), np.median(angles, axis=0)
        rows.append({
            "data": name, "tau": str(tau), "n": n, "wild, default": wild[0], "wild, ipcw": wild[1],
            "angle, default": typical[0], "angle, ipcw": typical[1],
        })  # fmt: skip
    study.table("Directions", rows)
    study.save()
