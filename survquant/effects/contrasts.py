"""Differences and ratios between quantiles, or between other measures of curves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..inference.joint import Joint, Request
from ..inference.pooling import Rubin
from .terms import zero_test

Transform = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Quantiles:
    """m quantiles of the response as written, or m of another measure.

    Attributes
    ----------
    values : the estimates, which need not be the centres of `joint`
    open_ends : (2, m) whether the data leave the lower limit, and the upper, infinite
    """

    values: Floats
    joint: Joint
    open_ends: Bools

    def transformed(self, function: Transform) -> Quantiles:
        """Return an increasing or decreasing function of each."""
        centres = self.joint.estimate
        step = 1e-4 * np.where(self.joint.std_error > 0, self.joint.std_error, 1e-3)
        with np.errstate(all="ignore"):
            slopes = (function(centres + step) - function(centres - step)) / (2 * step)
            values, joint = function(self.values), self.joint.mapped(function(centres), slopes)
        return Quantiles(values, joint, np.where(slopes < 0, self.open_ends[::-1], self.open_ends))

    def signed(self, sign: float) -> Quantiles:
        """Return them for the response as written, if they are for the right-censored one."""
        joint = self.joint.mapped(sign * self.joint.estimate, np.full(len(self.values), sign))
        return Quantiles(sign * self.values, joint, self.open_ends[:: int(sign)])

    def differences(self, first: Ints, second: Ints) -> Quantiles:
        """Return each of `first` less its `second`."""
        with np.errstate(invalid="ignore"):
            values, joint = (
                self.values[first] - self.values[second],
                self.joint.differences(first, second),
            )
        return Quantiles(values, joint, self.open_ends[:, first] | self.open_ends[::-1, second])

    def table(self, request: Request) -> Floats:
        """Return the estimate, standard error, statistic, p-value and both limits, (6, m).

        There is no test if the limit on the side of zero is open. Pooled estimates have a seventh
        row, for the fraction of missing information.
        """
        joint = self.joint
        errors, *limits = joint.limits(request)
        lower, upper = np.where(self.open_ends, [[-np.inf], [np.inf]], limits)
        untested = np.isinf(np.where(joint.estimate > 0, lower, upper))
        tested = replace(joint, estimate=np.where(untested, np.nan, joint.estimate))
        table = np.array([self.values, errors, tested.statistic, tested.pvalue, lower, upper])
        if isinstance(joint, Rubin):
            table = np.vstack((table, joint.missing_information))
        return np.where(np.isfinite(self.values), table, np.nan)

    def shares(self, request: Request) -> Floats:
        """Return the `table` of probabilities, with limits by way of their log odds."""
        from scipy.special import expit

        table, p = self.table(request), self.joint.estimate
        inside = (p > 1e-6) & (p < 1 - 1e-6)
        p = np.where(inside, p, 0.5)
        odds = self.joint.mapped(np.log(p / (1 - p)), 1 / (p * (1 - p)))
        table[4:6] = np.where(inside, expit(odds.limits(request)[1:]), table[4:6])
        return table

    def interaction(self, first: Ints, second: Ints) -> float:
        """Return the p-value for c differences, (c, s), being the same in all s subgroups.

        A subgroup is left out if one of its differences is NaN, or only a bound.
        """
        effects = self.differences(first.ravel(), np.broadcast_to(second, first.shape).ravel())
        known = ~effects.open_ends.any(axis=0) & (effects.joint.std_error > 0)
        places = np.arange(first.size).reshape(first.shape)[
            :, known.reshape(first.shape).all(axis=0)
        ]
        if places.shape[1] < 2:
            return np.nan
        gaps = effects.joint.differences(places[:, 1:].ravel(), places[:, :-1].ravel())
        return zero_test(gaps).pvalue


def compare(
    quantiles: Quantiles, first: Ints, second: Ints, ratio: bool, request: Request
) -> Floats:
    """Return `Quantiles.table` for differences, or for ratios by way of their logarithms."""
    if not ratio:
        return quantiles.differences(first, second).table(request)
    return exponentiated(quantiles.transformed(np.log).differences(first, second).table(request))


def exponentiated(table: Floats) -> Floats:
    """Turn a `Quantiles.table` of logarithms into one of ratios, in place."""
    with np.errstate(over="ignore"):
        table[[0, 4, 5]] = np.exp(table[[0, 4, 5]])
    table[1] *= table[0]
    return table
