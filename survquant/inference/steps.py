"""Intervals and tests for quantiles that move in steps, by inverting the test of the curve.

A value ``q`` is a quantile if ``F(q-) <= tau <= F(q)``. Each inequality has a likelihood ratio,
and neither needs a density, so the answers hold on tied or heaped times.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from .distributions import NORMAL, critical_value
from .joint import WaldTest
from .likelihood import Profile

_KNOTS = 200  # ratios computed on each side; between them their smooth root is interpolated


def beyond_rows(level: float, rows: Floats | float) -> Floats:
    """Return the statistics (2, ...) for a quantile lying below all the rows, and above them all.

    Notes
    -----
    Every one of n rows lies above the quantile with chance ``(1 - tau)^n``, and below it with
    chance ``tau^n``. Each is given as the square of the normal deviate that has so large a tail.
    """
    from scipy.special import ndtri_exp

    tails = np.multiply.outer([np.log1p(-level), np.log(level)], rows)
    return np.minimum(ndtri_exp(tails), 0) ** 2


@dataclass(frozen=True)
class Side:
    """The `values` on one side of an estimate, from it outwards, and the rising `costs` of each."""

    values: Floats
    costs: Floats

    @classmethod
    def of(cls, profile: Profile, values: Floats, counts: Ints, cap: float) -> Side:
        """Return a side whose later values cost the ratios at `counts`, but no more than `cap`."""
        if not len(counts):
            return cls(values, np.zeros(1))
        knots = counts[np.unique(np.geomspace(1, len(counts), _KNOTS).round()).astype(int) - 1]
        roots = np.sqrt([np.clip(profile.ratio(k), 0, cap) for k in knots.tolist()])
        distance = np.abs(np.append(0.0, profile.risen) - profile.level)
        costs = np.interp(distance[counts], distance[knots], roots) ** 2
        return cls(values, np.maximum.accumulate(np.append(0.0, costs)))

    def farthest(self, budget: Floats | float) -> Floats:
        """Return the last value that costs no more than `budget`."""
        return self.values[np.searchsorted(self.costs, budget, "right") - 1]


@dataclass(frozen=True)
class Steps:
    """The statistic for a quantile being each value. Both sides end at an infinite one."""

    below: Side
    above: Side
    df: float

    @classmethod
    def of(cls, profile: Profile, rows: float) -> Steps:
        """Tabulate a profile that rests on so many effective rows."""
        ends, reached, passed = profile.around_estimate()
        lowest, highest = beyond_rows(profile.level, rows)
        return cls(
            Side.of(profile, ends[reached::-1], np.arange(reached)[::-1], lowest),
            Side.of(profile, ends[passed:], np.arange(passed, len(ends) - 1), highest),
            profile.df,
        )

    def mapped(self, function: Callable[[Floats], Floats]) -> Steps:
        """Return the steps of a monotone function of the quantile. An undefined value is open."""
        known = np.append(self.below.values[::-1], self.above.values)
        with np.errstate(all="ignore"):
            images = function(known[np.isfinite(known)])
            images = images[~np.isnan(images)]
            sign = -1 if len(images) and images[-1] < images[0] else 1
            sides = []
            for side, end in zip((self.below, self.above)[::sign], (-np.inf, np.inf), strict=True):
                values = np.where(np.isinf(side.values), sign * side.values, function(side.values))
                sides.append(replace(side, values=np.where(np.isnan(values), end, values)))
        return Steps(sides[0], sides[1], self.df)

    def cost(self, values: Floats) -> Floats:
        """Return the statistic for the quantile being each of `values`."""
        low = np.searchsorted(-self.below.values, -values).clip(max=len(self.below.costs) - 1)
        high = np.searchsorted(self.above.values, values).clip(max=len(self.above.costs) - 1)
        return np.maximum(self.below.costs[low], self.above.costs[high])

    def limits(self, confidence: float) -> Floats:
        """Return the least and the greatest value that the test accepts."""
        budget = critical_value(confidence, self.df) ** 2
        return np.array([self.below.farthest(budget), self.above.farthest(budget)])


def std_error(estimate: Floats | float, limits: Floats) -> Floats:
    """Return the standard error whose Wald interval just holds the finite 95% `limits` (2, ...)."""
    arms = np.abs(limits - estimate)
    return np.fmax(*np.where(np.isfinite(arms), arms, np.nan)) / NORMAL.inv_cdf(0.975)


def difference_limits(first: Steps, second: Steps, confidence: float, inflation: float) -> Floats:
    """Return the limits of the first quantile less the second.

    Notes
    -----
    They are the extremes of ``q1 - q2`` over the pairs whose statistics add up to no more than
    the critical value, times `inflation`. So zero lies outside just when `equality_test` rejects.
    """
    budget = inflation * critical_value(confidence, min(first.df, second.df)) ** 2

    def differences(one: Side, other: Side) -> Floats:
        within = one.costs <= budget
        with np.errstate(invalid="ignore"):
            return one.values[within] - other.farthest(budget - one.costs[within])

    lower, upper = differences(first.below, second.above), differences(first.above, second.below)
    return np.array([lower.min(), upper.max()])


def equality_test(sets: Sequence[Sequence[Steps]], inflation: float) -> WaldTest:
    """Test that the quantiles within each set are equal.

    Notes
    -----
    A set of g quantiles adds ``min_q sum_j W_j(q)``, for their statistics ``W_j``, on ``g - 1``
    degrees of freedom. That is the likelihood ratio for a common quantile. Where the steps are
    wide it is mostly zero, and the test is conservative.
    """
    statistic, df = 0.0, sum(len(group) - 1 for group in sets)
    for group in sets:
        values = np.concatenate([side.values for one in group for side in (one.below, one.above)])
        statistic += float(np.min(sum(one.cost(values) for one in group))) / inflation
    residual_df = min(one.df for group in sets for one in group)
    return WaldTest(statistic if residual_df == np.inf else statistic / df, df, residual_df)
