"""Additive models: penalised splines as the whole fit, against two stages.

The default is the penalised spline. `bandwidth="cv"` gives Horowitz and Lee's two stages, with
resampled intervals: a quarter of the runs serve for its errors, and a twentieth for those.
Each model is
`T = f1(x1) + f2(x2) - g / 2 + noise`, with about 30% censored, and the median is fitted. "error" is
the mean absolute error of the prediction at 20 rows, "curve" its coverage and "length" the median
length of its intervals. "g" is the coverage of the coefficient, and "g error" its root mean squared
error. "clusters" has 40 groups that share half of the noise's variance.
"""

from itertools import product

import numpy as np
import pandas as pd
from harness import SERIAL, Study
from models import NORMAL, SKEWED, covers, observe

import survquant as sq

# Both curves, the noise, and its scale.
MODELS = {
    "wave and line": (lambda x: np.sin(2 * np.pi * x), lambda x: x, NORMAL, lambda x: 0.5),
    "faint bends": (
        lambda x: 0.2 * np.sin(2 * np.pi * x),
        lambda x: x**2 / 2,
        NORMAL,
        lambda x: 0.5,
    ),
    "changing spread": (lambda x: 4 * (x - 0.5) ** 2, np.sqrt, SKEWED, lambda x: 0.2 + 0.7 * x),
    "delayed entry": (lambda x: np.exp(-20 * (x - 0.4) ** 2), lambda x: -x, SKEWED, lambda x: 0.5),
    "clusters": (lambda x: np.cos(np.pi * x), lambda x: 0 * x, NORMAL, lambda x: 0.5),
}
SHARES = np.linspace(0.05, 0.95, 20)
POINTS = pd.DataFrame({"x1": SHARES, "x2": np.roll(SHARES, 7) ** 2, "g": np.arange(20) % 2})


def run(rng, name, n, bandwidth, intervals):
    first, second, noise, scale = MODELS[name]
    rows = pd.DataFrame({"x1": rng.uniform(size=2 * n), "x2": rng.uniform(size=2 * n) ** 2})
    rows = rows.assign(g=rng.integers(2, size=2 * n), id=np.arange(2 * n) % 40)
    errors, left, extra = noise.rvs(2 * n, random_state=rng) - noise.median(), "z, d", ""
    if name == "clusters":
        errors, extra = (errors + rng.normal(size=40)[rows.id]) / np.sqrt(2), " + cluster(id)"
        rows["g"] = rows.id % 2
    centre, truth = (5 + first(at.x1) + second(at.x2) - at.g / 2 for at in (rows, POINTS))
    data = observe(centre + scale(rows.x1) * errors, rng.normal(centre + 0.6, 1), **rows)
    if name == "delayed entry":
        data, left = data.assign(entry=rng.normal(3.5, 1, 2 * n)).query("entry < z"), "entry, z, d"
    formula = f"Surv({left}) ~ s(x1) + s(x2) + g{extra}"
    fit = sq.cqr(formula, data.head(n), bandwidth=bandwidth, control=SERIAL)
    if not intervals:
        return (fit.predict(POINTS) - truth).abs().mean(), (fit.params["g"] + 0.5) ** 2
    table = fit.confint(POINTS)
    return (
        covers(table, truth).mean(),
        (table.upper - table.lower).median(),
        covers(fit.tidy(), -0.5)["g"],
    )


if __name__ == "__main__":
    study, rows = Study(runs=200), []
    for name, n, bandwidth in product(MODELS, (300, 1500), ("auto", "cv")):
        row = {"model": name, "n": n, "fit": "spline" if bandwidth == "auto" else "two stages"}
        runs = study.runs if bandwidth == "auto" else study.runs // 4
        error, squared = np.nanmean(study.repeat(run, name, n, bandwidth, False, runs=runs), axis=0)
        row |= {"error": error, "g error": np.sqrt(squared)}
        if bandwidth == "auto" or n == 300:
            runs = study.runs if bandwidth == "auto" else max(study.runs // 20, 1)
            found = np.nanmean(study.repeat(run, name, n, bandwidth, True, runs=runs), axis=0)
            row |= dict(zip(("curve", "length", "g"), found, strict=True))
        rows.append(row)
    study.table("The median", rows)
    study.save()
