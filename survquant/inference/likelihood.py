"""Empirical-likelihood profiles for a quantile.

Every profile is a step function of the candidate value, which changes only at the observed event
times and rises on both sides of the estimate. So its limits are found by bisection over them.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..censoring.curve import LEVEL_TOLERANCE, Curve
from ..compiled.likelihood import survival_ratio
from .distributions import critical_value


@dataclass(frozen=True)
class Profile:
    """-2 log of a likelihood ratio, calibrated so that its root is normal or t.

    Attributes
    ----------
    times : (k,) where the statistic changes
    risen : (k,) the estimated distribution function at those times
    ratio : the statistic for a value that has so many of `times` at or below it
    stepped : whether a tied time is the quantile at every level that its step passes
    """

    times: Floats
    risen: Floats
    level: float
    ratio: Callable[[int], float]
    df: float
    stepped: bool = False

    def statistic(self, value: float, before: bool = False) -> float:
        """Return the statistic for the quantile being `value`, or just below it if `before`."""
        low, high = (int(np.searchsorted(self.times, value, side)) for side in ("left", "right"))
        if not self.stepped or low == high:
            return self.ratio(low if before else high)
        if low and self.risen[low - 1] > self.level:
            return self.ratio(low)
        return self.ratio(high) if self.risen[low] < self.level else 0.0

    def around_estimate(self) -> tuple[Floats, int, int]:
        """Return the times between two infinities, and which reach and pass the level first."""
        reached = int(np.searchsorted(self.risen, self.level - LEVEL_TOLERANCE)) + 1
        passed = int(np.searchsorted(self.risen, self.level + LEVEL_TOLERANCE)) + 1
        return np.concatenate(([-np.inf], self.times, [np.inf])), reached, passed

    def limits(self, confidence: float) -> tuple[float, float]:
        """Return the ends of the set of values that the test accepts; it holds the estimate."""
        critical = critical_value(confidence, self.df) ** 2
        ends, reached, passed = self.around_estimate()
        counts = range(len(self.times) + 1)
        first = bisect_left(counts[:reached], True, key=lambda k: self.ratio(k) <= critical)
        past = passed + bisect_left(counts[passed:], True, key=lambda k: self.ratio(k) > critical)
        return float(ends[first]), float(ends[past])


def censored_profile(curve: Curve, level: float, scale: float, df: float) -> Profile:
    """Return the Thomas-Grunkemeier ratio for ``S(value) = 1 - level``, divided by `scale`.

    Below the first event the hypothesis needs a jump where nobody died, which costs the
    likelihood of all those at risk. If they are few, the data set no lower limit.
    The last observed time is a step as well: past it the data say no more.
    """
    steps = curve.events > 0
    events, at_risk = curve.events[steps], curve.at_risk[steps]
    count = len(events)
    first_at_risk = curve.at_risk[: np.argmax(steps) + 1 if count else None].max()

    def ratio(k: int) -> float:
        if k == 0:
            return float(-2 * first_at_risk * np.log1p(-level) / scale)
        if k > count:
            return 0.0 if curve.reach < level else ratio(count)
        return survival_ratio(events[:k], at_risk[:k], 1.0 - level) / scale

    times, risen = curve.times[steps], 1.0 - curve.survival[steps]
    if curve.reach < level - LEVEL_TOLERANCE:
        times, risen = np.append(times, curve.times[-1]), np.append(risen, curve.reach)
    return Profile(times, risen, level, ratio, df)


def owen_ratio(terms: Floats) -> tuple[float, Floats]:
    """Return Owen's -2 log ratio for the columns of `terms` having mean zero, and ``n p_i``.

    The dual is maximised by Newton's method on his pseudo-logarithm, which is quadratic below
    ``1 / n`` and so has no constraints. Outside the convex hull the ratio is infinite.
    """
    n = len(terms)
    left, sizes, _ = np.linalg.svd(terms / (np.abs(terms).max(axis=0) + 1e-300), False)
    terms = left[:, sizes > 1e-11 * sizes[0]]

    def gain(fitted: Floats) -> float:
        low = n * np.minimum(fitted, 1 / n) - 1
        return float(np.sum(np.log(np.maximum(fitted, 1 / n)) + low - low**2 / 2))

    fitted, value = np.ones(n), 0.0
    for _ in range(300):
        root = 1 / np.maximum(fitted, 1 / n)
        slope = np.where(fitted < 1 / n, n * (2 - n * fitted), root)
        step = terms @ np.linalg.lstsq(terms * root[:, None], slope / root, rcond=None)[0]
        if slope @ step < 1e-13:
            return 2 * value, 1 / fitted
        if step.min() >= 0:  # the likelihood rises without end
            break
        length = 1.0
        while (after := gain(fitted + length * step)) < value and length > 1e-9:
            length /= 2
        fitted, value = fitted + length * step, after
        if fitted.max() > 1e14:
            break
    return np.inf, np.zeros(n)


def weighted_profile(
    time: Floats,
    weights: Floats,
    level: float,
    auxiliary: Floats | None,
    scale: float,
    df: float,
) -> Profile | None:
    """Return Liang and de Uña-Álvarez's ratio (sections 2.1 and 2.2), divided by `scale`.

    `weights` is the kernel over ``G_n``, and `auxiliary` (n, q) holds their ``g(Y)``. The result
    is None if no reweighting of these rows can meet the auxiliary conditions.
    """
    known = np.empty((len(time), 0)) if auxiliary is None else auxiliary * weights[:, None]
    baseline, tilt = (0.0, np.ones(len(time))) if auxiliary is None else owen_ratio(known)
    if baseline == np.inf:
        return None
    times, step = np.unique(time, return_inverse=True)
    risen = np.cumsum(np.bincount(step, weights * tilt))

    def ratio(k: int) -> float:
        if k in (0, len(times)):
            return np.inf
        terms = np.column_stack((known, weights * ((step < k) - level)))
        return max(owen_ratio(terms)[0] - baseline, 0.0) / scale

    return Profile(times, risen / risen[-1], level, ratio, df)
