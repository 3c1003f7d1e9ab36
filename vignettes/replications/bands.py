"""Coverage of simultaneous bands, and of the other intervals.

The model is that of intervals.py, with normal errors and 25% censoring. A band must hold the
median at all of 25 points from 0.1 to 2.9 that have an estimate. The other entries are means over
x = 0.5, 1.5 and 2.5: for the slope of the median, for the median by the bootstrap, for `beran`'s
median, and for its survival curve at the true median. There are 200 resamples; all else is the
default.
"""

import numpy as np
from harness import SERIAL, Study
from models import coverage_model, covers, cubic

import survquant as sq

AT = np.array([0.5, 1.5, 2.5])
NAMES = ("band", "band length", "slope", "bootstrap", "beran, EL", "beran survival")


def run(rng, n, entry):
    model = coverage_model(25, "normal", entry, np.linspace(0.1, 2.9, 25))
    data, points = model.sample(rng, n), {"x": AT}
    fit, curves = (door(model.formula, data, control=SERIAL) for door in (sq.cqr, sq.beran))
    band = fit.confint(model.points, simultaneous=True, n_boot=200)
    return (
        covers(band, model.quantile(0.5)).min(),
        (band.upper - band.lower).median(),
        covers(fit.confint(points, deriv=1), 3 - 8 * AT + 3 * AT**2).mean(),
        covers(fit.confint(points, method="bootstrap", n_boot=200), cubic(AT)).mean(),
        covers(curves.confint(points, method="el"), cubic(AT)).mean(),
        covers(curves.survival_confint(points, cubic(AT)).iloc[::4], 0.5).mean(),
    )


if __name__ == "__main__":
    study, rows = Study(runs=200), []
    for n, entry in ((200, False), (200, True), (1000, True)):
        found = np.nanmean(study.repeat(run, n, entry), axis=0)
        rows.append(
            {"n": n, "entry": "yes" if entry else "no"} | dict(zip(NAMES, found, strict=True))
        )
    study.table("95% intervals", rows)
    study.save()
