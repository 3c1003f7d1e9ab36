"""Each row's hazard at a linear fit: the density behind every such fit's variance."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..censoring.lingering import Lingering
from ..censoring.sample import Sample, residuals
from .nuisance import smooth_ratio

# Empirical; replications/tables.py checks them.
_HELD, _HELD_POWER = 1.6, 0.8  # the window holds this share of the events, to this power
_FEWEST_EVENTS = 8
_EDGES = np.linspace(-1, 1, 17)  # of the window's bins
_MIDDLES = (_EDGES[1:] + _EDGES[:-1]) / 2
_KERNEL = 1 - _MIDDLES**2


def _basis(design: Floats, fitted: Floats, time: Floats) -> Floats:
    """Return columns (n, q) for the log hazard, whose coefficients have one prior variance.

    Half of it is shared evenly among all directions of the orthogonal `design`, so the coding does
    not matter. The rest goes to the fit's log distance from either end of the times, because a
    spread often grows with the quantile.
    """
    low, high = time.min(), time.max()
    fitted, logs = fitted.clip(low, high), []
    for distance in (fitted - low, high - fitted):
        column = np.log(distance + 0.1 * distance.mean() + 1e-300)
        logs.append((column - column.mean()) / (2 * column.std() + 1e-6))
    return np.vstack((design / np.sqrt(2 * len(design)), logs)).T


def _exposures(exits: Floats, entries: Floats | None, heights: Floats) -> Floats:
    """Return each row's integral of the bins' `heights`, over its stay in the window."""
    running = np.append(0, np.cumsum(heights * np.diff(_EDGES)))
    total = np.interp(exits, _EDGES, running)
    return total if entries is None else total - np.interp(entries, _EDGES, running)


def _trend(exits: Floats, entries: Floats | None, weights: Floats, observed: Floats) -> float:
    """Return the slope of the pooled log hazard across the window, under a unit normal prior."""

    def staying(ends: Floats) -> Floats:
        place = (ends.clip(-1, 1) + 1) / 2 * len(_MIDDLES)
        step = place.astype(np.int64)
        passing = np.cumsum(np.bincount(step, weights, len(_EDGES))[::-1])[::-1][1:]
        return 1.0 * passing + np.bincount(step, weights * (place - step), len(_EDGES))[:-1]

    exposed = (staying(exits) - (0 if entries is None else staying(entries))).clip(0) * _KERNEL
    total, moment, slope = observed.sum(), observed @ exits.clip(-1, 1), 0.0
    for _ in range(6):
        shares = exposed * np.exp(slope * _MIDDLES)
        shares /= shares.sum() + 1e-300
        mean = shares @ _MIDDLES
        step = (moment - total * mean - slope) / (total * (shares @ _MIDDLES**2 - mean**2) + 1)
        slope += float(np.clip(step, -1, 1))
    return slope


def hazard_at_fit(
    design: Floats, sample: Sample, fitted: Floats, through: int, lingering: Lingering | None = None,
    counts: Floats | None = None,
) -> Floats:  # fmt: skip
    """Return the hazard (n,) at `fitted`, for an orthogonal `design` (p, n).

    The fit passes `through` so many rows by construction, and they are discounted. `counts` says
    how much each row's exit counts, if not 1 for an event and 0 for the rest.

    Notes
    -----
    It is a Poisson regression on the residuals near zero, under Epanechnikov's kernel, log-linear
    in the residual and in the columns, with an empirical Bayes ridge on the latter. So about ``p``
    numbers are estimated from the events near the fit, where a kernel matrix needs ``p^2 / 2``.
    A second pass gives each row a window in proportion to its spread.
    """
    weights = sample.weights / sample.weights.mean()
    if lingering is not None:
        weights[lingering.rows] *= lingering.weights(fitted[lingering.rows])
        sample = lingering.followed(sample)
    residual, event = residuals(sample.time, fitted), sample.event & np.isfinite(fitted)
    counted = event if counts is None else counts
    on = (counted > 0) & (residual == 0)
    below, above = (np.count_nonzero(event & side) for side in (residual < 0, residual > 0))
    if below + above == 0:  # every event lies on the fit
        return np.full(len(fitted), 1e12 / (np.abs(sample.time).max() + 1e-100))
    held = _HELD * (2 * min(below, above + below / 4)) ** _HELD_POWER
    held = min(int(max(held, _FEWEST_EVENTS)), int(0.9 * (below + above)))
    # Those rows were drawn in from around the fit, and from beyond the window if it is narrow.
    weights[on] *= max(1 - through * held / (through + held + 1e-9) / max(on.sum(), 1), 0)
    basis, hazard = _basis(design, fitted, sample.time), np.ones(len(fitted))
    for _ in range(2):
        relative = np.clip(hazard / np.exp(np.log(hazard[event]).mean()), np.exp(-2), np.exp(2))
        sizes = np.abs(residual * relative)[event & ~on]
        widths = np.partition(sizes, held)[held] * (1 + 1 / (held + 1)) / relative
        exits = residual / widths
        entries = None if sample.entry is None else (sample.entry - fitted) / widths
        kernel = weights * counted * (1 - exits.clip(-1, 1) ** 2)
        dispersion = kernel @ kernel / kernel.sum()
        slope = _trend(exits, entries, weights, kernel / dispersion)
        expected = weights * widths * _exposures(exits, entries, _KERNEL * np.exp(slope * _MIDDLES))
        hazard = smooth_ratio(basis, kernel, expected, dispersion)
    return hazard
