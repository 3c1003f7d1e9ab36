"""Each row's share, through the pilot, in a sum that reads the pilot.

A sum that reads cumulative hazards moves, to first order, by ``sum_i a_i dH(t_i | X_i)``. The
functions here take the ``a_i`` as `Readings`, and return each row's influence (n, q) on that sum,
case weight included.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from .curve import Curve


@dataclass(frozen=True)
class Reading:
    """The `slopes` (n, q) of a sum by each row's cumulative hazard at its own `time` (n,).

    With `before`, the hazard is read just before that time.
    """

    time: Floats
    slopes: Floats
    before: bool = False

    def take(self, rows: Ints, shares: Floats | None = None) -> Reading:
        """Return the chosen rows, each with a share of its slopes."""
        slopes = self.slopes[rows] if shares is None else self.slopes[rows] * shares[:, None]
        return Reading(self.time[rows], slopes, self.before)


def step_scores(times: Floats, readings: Sequence[Reading]) -> Floats:
    """Return the sum's slope (k, q) by the hazard at each of the sorted `times`."""
    table = np.zeros((len(times) + 1, readings[0].slopes.shape[1]))
    for reading in readings:
        steps = np.searchsorted(times, reading.time, "left" if reading.before else "right")
        for j, column in enumerate(reading.slopes.T):
            table[:, j] += np.bincount(steps, column, len(table))
    return np.cumsum(table[::-1], axis=0)[::-1][1:]


def hazard_influence(curve: Curve, scores: Floats) -> Floats:
    """Return the influence of the curve's rows on the sum of `scores` (k, q) times its hazards."""
    unit = scores / np.maximum(curve.at_risk, 1e-300)[:, None]
    hazard = curve.events / np.maximum(curve.at_risk, 1e-300)
    counted = curve.sample.event & (curve.events[curve.exit_step] > 0)
    own = counted[:, None] * unit[curve.exit_step] - curve.exposure(unit * hazard[:, None])
    return own * curve.sample.weights[:, None]


def risk_influence(curve: Curve, readings: Sequence[Reading]) -> Floats:
    """Return the influence of the curve's rows on the sum of slopes times ``log R(t)``.

    ``R`` is the share of all the weight that is at risk.
    """
    weights, later = curve.sample.weights, step_scores(curve.times, readings)
    at_step = later - np.vstack((later[1:], np.zeros(later.shape[1])))
    shares = curve.exposure(at_step / np.maximum(curve.at_risk, 1e-300)[:, None])
    return (shares - later[0] / weights.sum()) * weights[:, None]
