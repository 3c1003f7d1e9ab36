"""Coverage of 95% intervals on dependent rows, with and without allowing for it.

There are 400 rows, about 25% censored. Clustered: 40 clusters of 10, with a correlation of 0.8 in
the errors and nearly the same x within a cluster; the robust fit adds `cluster(id)`. Series: the
errors are AR(1) with coefficient 0.7, and x is a slow AR(1); the robust fit has `block="auto"`.
For s(x) the entry is the mean over three points, and for the linear model over both coefficients.
"""

import numpy as np
from harness import SERIAL, Study
from models import NORMAL, autoregressive, covers, observe

import survquant as sq

N, POINTS = 400, np.array([0.25, 0.5, 0.75])
INTERVALS = ("s(x), Wald", "s(x), EL", "~ 1, EL", "linear, Wald")


def run(rng, kind):
    cluster = np.arange(N) // 10
    if kind == "clustered":
        x = NORMAL.cdf(0.99 * rng.normal(size=40)[cluster] + 0.14 * rng.normal(size=N))
        errors = np.sqrt(0.8) * rng.normal(size=40)[cluster] + np.sqrt(0.2) * rng.normal(size=N)
    else:
        x, errors = NORMAL.cdf(autoregressive(rng, N, 0.9)), autoregressive(rng, N, 0.7)
    margin, points, found = rng.normal(1.2, 1.5, N), {"x": POINTS}, []

    def fit(right, centre, robust):
        formula = f"Surv(z, d) ~ {right}" + " + cluster(id)" * (robust and kind == "clustered")
        data = observe(centre + errors, centre + margin, x=x, id=cluster)
        block = "auto" if robust and kind == "series" else None
        return sq.cqr(formula, data, block=block, control=SERIAL)

    for robust in (False, True):
        smooth, truth = fit("s(x)", np.sin(np.pi * x), robust), np.sin(np.pi * POINTS)
        found.append([
            *(covers(smooth.confint(points, method=m), truth).mean() for m in ("wald", "el")),
            covers(fit("1", 0.0, robust).confint(method="el"), 0.0).mean(),
            covers(fit("x", x, robust).tidy(), (0, 1)).mean(),
        ])  # fmt: skip
    return found


if __name__ == "__main__":
    study, rows = Study(runs=500), []
    for kind in ("clustered", "series"):
        found = np.nanmean(study.repeat(run, kind), axis=0)
        for name, coverage in zip(("plain", "robust"), found, strict=True):
            rows.append({"rows": kind, "fit": name} | dict(zip(INTERVALS, coverage, strict=True)))
    study.table("Coverage", rows)
    study.save()
