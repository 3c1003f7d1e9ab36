"""Turnbull's (1976) estimate of a distribution from intervals."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from .curve import Curve
from .sample import Sample

_STEPS = 2000
_TOLERANCE = 1e-7  # on the derivative of the mean log-likelihood towards any one cell


def _cells(lower: Floats, upper: Floats) -> tuple[Floats, Floats, Ints, Ints]:
    """Return the innermost intervals' ends, and each row's first and past-the-last of them."""
    n, ends = len(lower), np.append(lower, upper)
    # At one time: an exact row opens, then intervals close, and then others open.
    order = np.lexsort((np.append(np.where(lower == upper, 0, 2), np.ones(n)), ends))
    starts = np.append((order[:-1] < n) & (order[1:] >= n), False)
    passed = np.empty(2 * n, dtype=np.int64)
    passed[order] = np.cumsum(starts) - starts
    at = np.flatnonzero(starts)
    return ends[order[at]], ends[order[at + 1]], passed[:n], passed[n:]


def _masses(first: Ints, last: Ints, shares: Floats, size: int) -> Floats:
    """Return the cells' probabilities, by Wellner and Zhan's (1997) alternation of two steps."""
    from scipy.optimize import isotonic_regression

    def likelihood(risen: Floats) -> float:
        with np.errstate(divide="ignore"):
            return float(shares @ np.log((risen[last] - risen[first]).clip(0)))

    def sums(ends: Ints, values: Floats) -> Floats:
        return np.bincount(ends, values, size + 1).astype(np.float64)

    risen = np.linspace(0, 1, size + 1)
    for _ in range(_STEPS if size > 1 else 0):
        pull = shares / (risen[last] - risen[first])
        gain = np.cumsum(sums(first, pull) - sums(last, pull))[:-1]
        if gain.max() < 1 + _TOLERANCE:
            break
        risen = np.append(0, np.cumsum(np.diff(risen) * gain))  # self-consistency
        risen /= risen[-1]
        pull = shares / (risen[last] - risen[first])
        slope, bend = (sums(last, pull) - sums(first, pull))[1:-1], pull**2 / shares
        bend = (sums(last, bend) + sums(first, bend))[1:-1]
        target = isotonic_regression(risen[1:-1] + slope / bend, weights=bend).x.clip(0, 1)
        step, before = np.concatenate(([0], target, [1])) - risen, likelihood(risen)
        sizes = (size for size in 0.5 ** np.arange(12) if likelihood(risen + size * step) >= before)
        risen = risen + next(sizes, 0.0) * step
    return np.diff(risen).clip(0)


def below_limits(curve: Curve) -> float:
    """Return the probability that lies below the curve's first time, by an unknown amount.

    It is that of a first cell which is open to the left, less the share of any exact times on it.
    """
    assert curve.sample.bounds is not None
    lower, upper = curve.sample.bounds.T
    there, weights = upper == curve.times[0], curve.sample.weights
    if upper.min() < curve.times[0] or not there.any():
        return 0.0
    return float(curve.jumps[0] * np.average(np.isinf(lower[there]), weights=weights[there]))


def turnbull(sample: Sample) -> Curve:
    """Return the curve of greatest likelihood. As in R, it falls in the middle of each cell.

    Its `events` and `at_risk` are the expected ones, and say nothing of its variance.
    """
    assert sample.bounds is not None
    low, high, first, last = _cells(*sample.bounds.T)
    pairs, position = np.unique(first * (len(low) + 1) + last, return_inverse=True)
    total = sample.weights.sum()
    masses = _masses(
        *np.divmod(pairs, len(low) + 1), np.bincount(position, sample.weights) / total, len(low)
    )
    kept = np.isfinite(high) & (masses > 1e-10)
    times = (np.where(np.isinf(low), high, low)[kept] + high[kept]) / 2
    survival = (1 - np.cumsum(masses[kept])).round(9).clip(0)
    if np.isinf(high[-1]) and not (len(times) and times[-1] == low[-1]):
        times, survival = np.append(times, low[-1]), np.append(survival, masses[-1])
    before, steps = np.append(1.0, survival[:-1]), np.searchsorted(times, sample.time)
    return Curve(
        sample, times, (before - survival) * total, before * total, survival,
        steps.clip(max=len(times) - 1), None, np.empty(0),
    )  # fmt: skip
