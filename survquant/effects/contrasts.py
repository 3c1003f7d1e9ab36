"""Differences and ratios between quantiles."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..inference.joint import Joint, Request

Transform = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Quantiles:
    """m quantiles of the response as written.

    Attributes
    ----------
    values : the estimates, which need not be the centres of `joint`
    open_ends : (2, m) whether the data leave the lower limit, and the upper, infinite
    slack : (2, m) how far below and above its estimate each could lie, for what the data hide
    """

    values: Floats
    joint: Joint
    open_ends: Bools
    slack: Floats | float = 0.0

    def transformed(self, function: Transform) -> Quantiles:
        """Return an increasing or decreasing function of each."""
        centres = self.joint.estimate
        step = 1e-4 * np.where(self.joint.std_error > 0, self.joint.std_error, 1e-3)
        with np.errstate(all="ignore"):
            slopes = (function(centres + step) - function(centres - step)) / (2 * step)
            values, joint = function(self.values), self.joint.mapped(function(centres), slopes)
        slack = np.broadcast_to(self.slack, self.open_ends.shape) * np.abs(slopes)
        return Quantiles(
            values, joint, np.where(slopes < 0, self.open_ends[::-1], self.open_ends),
            np.where(slopes < 0, slack[::-1], slack),
        )  # fmt: skip

    def signed(self, sign: float) -> Quantiles:
        """Return them for the response as written, if they are for the right-censored one."""
        joint = self.joint.mapped(sign * self.joint.estimate, np.full(len(self.values), sign))
        slack = np.broadcast_to(self.slack, self.open_ends.shape)[:: int(sign)]
        return Quantiles(sign * self.values, joint, self.open_ends[:: int(sign)], slack)

    def differences(self, first: Ints, second: Ints) -> Quantiles:
        """Return each of `first` less its `second`."""
        slack = np.broadcast_to(self.slack, self.open_ends.shape)
        return Quantiles(
            self.values[first] - self.values[second],
            self.joint.differences(first, second),
            self.open_ends[:, first] | self.open_ends[::-1, second],
            slack[:, first] + slack[::-1, second],
        )

    def table(self, request: Request) -> Floats:
        """Return the estimate, standard error, statistic, p-value and both limits, (6, m).

        A test is made from the end of the slack that is nearer to zero. There is none if the limit
        on that side is open.
        """
        joint, slack = self.joint, np.broadcast_to(self.slack, self.open_ends.shape)
        errors, lower, upper = joint.limits(request)
        lower = np.where(self.open_ends[0], -np.inf, lower - slack[0])
        upper = np.where(self.open_ends[1], np.inf, upper + slack[1])
        nearest = np.clip(0, joint.estimate - slack[0], joint.estimate + slack[1])
        untested = np.isinf(np.where(joint.estimate > 0, lower, upper))
        tested = replace(joint, estimate=np.where(untested, np.nan, nearest))
        table = np.array([self.values, errors, tested.statistic, tested.pvalue, lower, upper])
        return np.where(np.isfinite(self.values), table, np.nan)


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
