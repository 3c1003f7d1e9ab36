"""Coverage of 95% intervals for s(x), with every default.

The curve is El Ghouch and Van Keilegom's cubic on [0, 3]: nearly straight at 1.5, curved at 0.5
and 2.5, and 0.15 is near the edge. Censoring grows with x, and averages 25% or 50%. With delayed
entry, about a quarter of the population is never seen. A run counts where the quantile has an
estimate. Lengths are medians, since a limit can be infinite.
"""

from itertools import product

import numpy as np
import pandas as pd
from harness import SERIAL, Study
from models import coverage_model, covers

import survquant as sq

TAUS, POINTS = (0.25, 0.5, 0.75), (0.15, 0.5, 1.5, 2.5)


def run(rng, n, censored, error, entry):
    model = coverage_model(censored, error, entry, POINTS)
    fit = sq.cqr(model.formula, model.sample(rng, n), TAUS, control=SERIAL)
    truth, found = np.concatenate([model.quantile(tau) for tau in TAUS]), []
    for method in ("el", "wald"):
        table = fit.confint(model.points, method=method)
        found += [covers(table, truth), table.upper - table.lower]
    return np.array(found, dtype=float)


if __name__ == "__main__":
    study, rows = Study(runs=500), []
    for entry, n, censored, error in product(
        (False, True), (200, 2000), (25, 50), ("normal", "skewed")
    ):
        found = study.repeat(run, n, censored, error, entry)
        for k, (tau, x) in enumerate(product(TAUS, POINTS)):
            known = found[~np.isnan(found[:, 0, k]), :, k]
            rows.append({
                "entry": "yes" if entry else "no", "n": n, "censored %": censored, "errors": error,
                "tau": str(tau), "x": str(x), "identified": len(known) / len(found),
                "EL": known[:, 0].mean(), "Wald": known[:, 2].mean(),
                "EL length": np.nanmedian(known[:, 1]), "Wald length": np.nanmedian(known[:, 3]),
            })  # fmt: skip

    cells = pd.DataFrame(rows)
    study.table("Summary", [
        {
            "entry": entry, "n": n, "interval": method, "cells": len(part),
            **part[method].agg(["mean", "min", "max"]),
            "below": int((part[method] < floor).sum()),
            "above 98%": int((part[method] > 0.98).sum()),
            "median length": part[f"{method} length"].median(),
        }
        for (entry, n), part in cells.groupby(["entry", "n"])
        for method, floor in (("EL", 0.92), ("Wald", 0.91))
    ])  # fmt: skip
    study.say('"below" counts the cells under 92% for EL, and under 91% for Wald.')
    study.table("Every cell", rows)
    study.save()
