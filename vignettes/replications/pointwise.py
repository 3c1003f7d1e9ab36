"""Scores the default intervals for s(x) at a model's points."""

from itertools import product

import numpy as np
import pandas as pd
from harness import SERIAL
from models import covers

import survquant as sq

TAUS = (0.25, 0.5, 0.75)


def score(model, data):
    """Whether the EL interval covers, its length, and the same for Wald, at each tau and point."""
    fit = sq.cqr(model.formula, data, TAUS, control=SERIAL)
    truth, found = np.concatenate([model.quantile(tau) for tau in TAUS]), []
    for method in ("el", "wald"):
        table = fit.confint(model.points, method=method)
        found += [covers(table, truth), table.upper - table.lower]
    return np.array(found, dtype=float)


def cells(found, points):
    """A table's row for each tau and point, from the stacked scores of the runs."""
    for k, (tau, x) in enumerate(product(TAUS, points)):
        known = found[~np.isnan(found[:, 0, k]), :, k]
        yield {
            "tau": str(tau), "x": ", ".join(f"{value:g}" for value in np.ravel(x)),
            "identified": len(known) / len(found),
            "EL": known[:, 0].mean(), "Wald": known[:, 2].mean(),
            "EL length": np.nanmedian(known[:, 1]), "Wald length": np.nanmedian(known[:, 3]),
        }  # fmt: skip


def report(study, rows, by):
    """Write a summary for each value of the columns `by`, then every cell."""
    study.table("Summary", [
        {
            **dict(zip(by, key, strict=True)), "interval": method, "cells": len(part),
            **part[method].agg(["mean", "min", "max"]),
            "below 90%": int((part[method] < 0.9).sum()),
            "above 99%": int((part[method] > 0.99).sum()),
            "median length": part[f"{method} length"].median(),
        }
        for key, part in pd.DataFrame(rows).groupby(by, sort=False)
        for method in ("EL", "Wald")
    ])  # fmt: skip
    study.table("Every cell", rows)
    study.save()
