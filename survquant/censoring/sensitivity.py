"""Each row's share, through the pilot, in a sum that reads the pilot.

A sum that reads cumulative hazards moves, to first order, by ``sum_i a_i dH(t_i | X_i)``. The
functions here take the ``a_i`` as `HazardSlopes`, and return each row's influence (n, q) on that
sum, case weight included.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from .curve import Curve


@dataclass(frozen=True)
class HazardSlopes:
    """The `slopes` (n, q) of a sum by each row's cumulative hazard at its own `time` (n,).

    With `before`, the hazard is read just before that time.
    """

    time: Floats
    slopes: Floats
    before: bool = False

    def take(self, rows: Ints) -> HazardSlopes:
        """Return the chosen rows."""
        return HazardSlopes(self.time[rows], self.slopes[rows], self.before)

    def steps(self, times: Floats) -> Ints:
        """Return how many of the sorted `times` each row's cumulative hazard takes in."""
        return np.searchsorted(times, self.time, "left" if self.before else "right")


def step_scores(
    times: Floats, readings: Sequence[HazardSlopes], factors: Floats | float = 1
) -> Floats:
    """Return the sum's slope (k, q) by the hazard at each of the sorted `times`.

    Each row reads that hazard times its entry in `factors`.
    """
    q = readings[0].slopes.shape[1]
    table = np.zeros((len(times) + 1, q))
    for one in readings:
        cells, slopes = q * one.steps(times)[:, None] + np.arange(q), (one.slopes.T * factors).T
        table += np.bincount(cells.ravel(), slopes.ravel(), table.size).reshape(table.shape)
    return np.cumsum(table[::-1], axis=0)[::-1][1:]


def hazard_influence(curve: Curve, scores: Floats) -> Floats:
    """Return the influence of the curve's rows on the sum of `scores` (k, q) times its hazards."""
    unit = scores / np.maximum(curve.at_risk, 1e-300)[:, None]
    counted = curve.sample.event & (curve.events[curve.exit_step] > 0)
    own = counted[:, None] * unit[curve.exit_step] - curve.exposure(unit * curve.hazard[:, None])
    return own * curve.sample.weights[:, None]


def risk_influence(curve: Curve, readings: Sequence[HazardSlopes]) -> Floats:
    """Return the influence of the curve's rows on the sum of slopes times ``log R(t)``.

    ``R`` is the share of all the weight that is at risk.
    """
    weights, later = curve.sample.weights, step_scores(curve.times, readings)
    at_step = later - np.vstack((later[1:], np.zeros(later.shape[1])))
    shares = curve.exposure(at_step / np.maximum(curve.at_risk, 1e-300)[:, None])
    return (shares - later[0] / weights.sum()) * weights[:, None]
