"""The automatic bandwidth against the best fixed one.

The mean absolute error over a grid, with 300 rows and about 25% censoring. The fixed bandwidth is
the best in hindsight over all the runs, from a ladder with steps of 1.3 (with two covariates, a
lattice with steps of 1.6), and has the same pilot. An unidentified point is charged the largest
error that "auto" makes anywhere on the grid in that run.
"""

from itertools import product

import numpy as np
from harness import SERIAL, Study
from models import BANDWIDTH_MODELS

import survquant as sq

TAUS, SELECTORS = (0.25, 0.5, 0.75), ("auto", "cv", "yu-jones")


def ladder(model):
    span = np.ptp(model.grid, axis=0)
    if len(span) == 1:
        return [span * 1.3**k for k in (*range(-11, 1), 4)]
    return [span * 1.6 ** np.array(k) for k in product(range(-4, 2), repeat=2)]


def run(rng, name):
    model, pilot, errors = BANDWIDTH_MODELS[name], "auto", []
    data, points = model.sample(rng, 300), model.points
    truth = np.column_stack([model.quantile(tau) for tau in TAUS])
    for bandwidth in (*SELECTORS, *ladder(model)):
        fit = sq.cqr(
            model.formula, data, TAUS, bandwidth=bandwidth, pilot_bandwidth=pilot, control=SERIAL
        )
        pilot = fit.pilot_bandwidth
        errors.append(np.abs(fit.predict(points).to_numpy() - truth))
    errors = np.array(errors)
    charged = np.where(np.isnan(errors), np.nanmax(errors[0], axis=0), errors)
    return np.stack((charged.mean(axis=1), np.isnan(errors).mean(axis=1)))


if __name__ == "__main__":
    study, rows = Study(runs=100), []
    for name in BANDWIDTH_MODELS:
        errors, hidden = study.repeat(run, name).mean(axis=0)
        best = errors[len(SELECTORS) :].min(axis=0)
        for k, tau in enumerate(TAUS):
            rows.append(
                {"model": name, "tau": str(tau), "best fixed error": best[k]}
                | {rule: errors[j, k] / best[k] for j, rule in enumerate(SELECTORS)}
                | {"unidentified under auto": hidden[0, k]}
            )
    ratios = study.table("Error relative to the best fixed bandwidth", rows)[list(SELECTORS)]
    study.table("Summary", ratios.agg(["mean", "max"]).T.reset_index(names="selector"))
    study.save()
