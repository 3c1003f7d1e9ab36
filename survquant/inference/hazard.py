"""Each row's hazard at a linear fit: the density behind every such fit's variance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..censoring.curve import tail_sums
from ..censoring.lingering import Lingering
from ..censoring.sample import Sample, residuals
from .nuisance import smooth_ratio

# Set so that standard errors match a bootstrap on real data; replications/tables.py checks them.
_HELD, _HELD_POWER = 3.0, 0.8  # the window holds this share of the events, to this power
_NARROWEST = 8  # events in the window: more than twice the coefficients of its quadratic
_MOST_EVENTS = 20_000  # past this many, an even part of the rows fixes the hazard to about 2%
_INNER, _NOISE = 0.25, 1.5  # the window's centre, and how far it must depart to be followed
_EDGES = np.linspace(-1, 1, 33)  # of the window's bins
_MIDDLES = (_EDGES[1:] + _EDGES[:-1]) / 2
_KERNEL, _POWERS = 1 - _MIDDLES**2, np.array([_MIDDLES, _MIDDLES**2])
_RIDGE = np.array([1.0, 4.0])  # prior precisions of the log hazard's slope and bend in the window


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


def _exposures(exits: Floats, entries: Floats, heights: Floats) -> Floats:
    """Return each row's integral of the bins' `heights`, over its stay in the window."""
    running = np.append(0, np.cumsum(heights * np.diff(_EDGES)))
    return np.interp(exits, _EDGES, running) - np.interp(entries, _EDGES, running)


def _trend(exits: Floats, entries: Floats, weights: Floats, observed: Floats) -> Floats:
    """Return the pooled hazard in each bin, over that at the fit. Its log is a shrunk parabola."""

    def staying(ends: Floats) -> Floats:
        place = (ends.clip(-1, 1) + 1) / 2 * len(_MIDDLES)
        step = place.astype(np.int64)
        passing = tail_sums(step, weights, len(_EDGES))[1:]
        return passing + np.bincount(step, weights * (place - step), len(_EDGES))[:-1]

    exposed = (staying(exits) - staying(entries)).clip(0) * _KERNEL
    total, inside = observed.sum(), exits.clip(-1, 1)
    moments, coef = np.array([observed @ inside, observed @ inside**2]), np.zeros(2)
    for _ in range(6):
        shares = exposed * np.exp(coef @ _POWERS)
        shares /= shares.sum() + 1e-300
        means = _POWERS @ shares
        information = total * ((_POWERS * shares) @ _POWERS.T - np.outer(means, means))
        score = moments - total * means - _RIDGE * coef
        coef += np.linalg.solve(information + np.diag(_RIDGE), score).clip(-1, 1)
    return np.exp(coef @ _POWERS)


def _departure(observed: float, expected: float, dispersion: float) -> float:
    """Return the ratio of the events at the window's centre to those that its curve expects.

    Real times have heaps and lulls that no parabola follows. The log ratio is shrunk as by James
    and Stein, to nothing within `_NOISE` Poisson standard errors.
    """
    variance = dispersion / max(expected, 1e-9)
    log = np.log((observed + dispersion / 2) / (expected + dispersion / 2))
    return float(np.exp(log * max(1 - _NOISE**2 * variance / max(log**2, 1e-300), 0)))


def _regression(
    basis: Floats, sample: Sample, fitted: Floats, counts: Floats, through: float
) -> Floats:
    """Return the hazard (n,), as `hazard_at_fit` describes it."""
    weights = sample.weights / sample.weights.mean()
    residual, event = residuals(sample.time, fitted), sample.event & np.isfinite(fitted)
    counted = counts * np.isfinite(fitted)
    on = (counted > 0) & (residual == 0)
    below, above = (np.count_nonzero(event & side) for side in (residual < 0, residual > 0))
    if below + above == 0:  # every event lies on the fit
        return np.full(len(fitted), 1e12 / (np.abs(sample.time).max() + 1e-100))
    held = _HELD * (2 * min(below, above + below / 4)) ** _HELD_POWER
    held = min(int(max(held, _NARROWEST)), int(0.9 * (below + above)))
    # Those rows were drawn in from around the fit, and from beyond the window if it is narrow.
    weights[on] *= max(1 - through * held / (4 * through + held + 1e-9) / max(on.sum(), 1), 0)
    # No row is exposed before the first time of all, where a density can rise from zero at once.
    start = np.maximum(-np.inf if sample.entry is None else sample.entry, sample.time.min())
    hazard = np.ones(len(fitted))
    for _ in range(2):
        relative = np.clip(hazard / np.exp(np.log(hazard[event]).mean()), np.exp(-2), np.exp(2))
        sizes = np.abs(residual * relative)[event & ~on]
        widths = np.partition(sizes, held)[held] * (1 + 1 / (held + 1)) / relative
        exits = residual / widths
        entries = (start - fitted) / widths
        kernel = weights * counted * (1 - exits.clip(-1, 1) ** 2)
        dispersion = kernel @ kernel / kernel.sum()
        shape = _trend(exits, entries, weights, kernel / dispersion)
        expected = weights * widths * _exposures(exits, entries, _KERNEL * shape)
        hazard = smooth_ratio(basis, kernel, expected, dispersion)
    inner = np.maximum(1 - (_MIDDLES / _INNER) ** 2, 0)
    kernel = weights * counted * np.maximum(1 - (exits.clip(-1, 1) / _INNER) ** 2, 0)
    expected = weights * widths * _exposures(exits, entries, inner * shape)
    return hazard * _departure(kernel.sum(), hazard @ expected, dispersion)


def hazard_at_fit(
    design: Floats, sample: Sample, fitted: Floats, through: int,
    lingering: Lingering | None = None, counts: Floats | None = None,
) -> Floats:  # fmt: skip
    """Return the hazard (n,) at `fitted`, for an orthogonal `design` (p, n).

    The fit passes `through` so many rows by construction, and they are discounted. `counts` says
    how much each row's exit counts, if not 1 for an event and 0 for the rest.

    Notes
    -----
    It is a Poisson regression on the residuals near zero, under Epanechnikov's kernel, quadratic in
    the residual and linear in the columns, with an empirical Bayes ridge on those. So about ``p``
    numbers are estimated from the events near the fit, where a kernel matrix needs ``p^2 / 2``.
    A second pass gives each row a window in proportion to its spread. A row whose fit lies before
    every time has no hazard there.
    """
    weights = sample.weights.copy()
    if lingering is not None:
        weights[lingering.rows] *= lingering.weights(fitted[lingering.rows])
        sample = lingering.followed(sample)
    stride = int(sample.event.sum() // max(_MOST_EVENTS, 200 * len(design))) + 1
    basis, part = _basis(design, fitted, sample.time), slice(0, None, stride)
    counted = sample.event.astype(np.float64) if counts is None else counts
    some = replace(sample, weights=weights).take(part)
    hazard = _regression(basis[part], some, fitted[part], counted[part], through / stride)
    if stride > 1:
        logs, centre = np.log(hazard), basis[part].mean(axis=0)
        slopes = np.linalg.lstsq(basis[part] - centre, logs - logs.mean(), rcond=1e-6)[0]
        hazard = np.exp(
            np.clip(logs.mean() + basis @ slopes - centre @ slopes, logs.min(), logs.max())
        )
    return hazard * (fitted >= sample.time.min() - 1e-9 * np.ptp(sample.time))
