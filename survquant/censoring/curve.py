"""An estimated survival curve: its quantiles, its variance, and each row's influence on it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from .sample import Sample

LEVEL_TOLERANCE = 1.5e-8  # as in R: a curve this near a level is at the level


def tail_sums(steps: Ints, values: Floats | None, size: int) -> Floats:
    """Return, for each step, the sum of the values at that step or later."""
    return np.cumsum(np.bincount(steps, values, size + 1)[::-1])[::-1][:size].astype(np.float64)


def _ratio(values: Floats | Bools, sizes: Floats) -> Floats:
    """Return `values` over the `sizes` of risk sets, and zero where one is empty."""
    return np.divide(values, sizes, out=np.zeros(len(sizes)), where=sizes > 0)


@dataclass(frozen=True)
class Curve:
    """A product-limit estimate on its distinct exit times. Ties form one step, events first.

    Attributes
    ----------
    times, events, at_risk, survival : (k,) the last is the value from that time on
    exit_step : (n,) each row's position in `times`
    entry_step : (n,) or None, the first position at which each row is at risk
    gaps : the times at which the risk set empties although later rows are still to enter
    """

    sample: Sample
    times: Floats
    events: Floats
    at_risk: Floats
    survival: Floats
    exit_step: Ints
    entry_step: Ints | None
    gaps: Floats

    @property
    def reach(self) -> float:
        """The largest level that the curve identifies."""
        return 1.0 - float(self.survival[-1])

    @property
    def jumps(self) -> Floats:
        """The probability at each of `times`."""
        return -np.diff(self.survival, prepend=1.0)

    @property
    def before(self) -> Floats:
        """``S(t-)`` at each of `times`."""
        return np.append(1.0, self.survival[:-1])

    @property
    def hazard(self) -> Floats:
        """The share of the risk set that has the event, at each of `times`."""
        return _ratio(self.events, self.at_risk)

    def at(self, times: Floats, before: bool = False) -> Floats:
        """Return ``S(t)``, or ``S(t-)`` if `before`."""
        steps = np.searchsorted(self.times, times, side="left" if before else "right")
        return np.concatenate(([1.0], self.survival))[steps]

    def smoothed(self, times: Floats, bandwidth: float) -> Floats:
        """Return ``S(t)`` convolved with a normal kernel (Kong and Xia, eq. 12)."""
        from scipy.special import ndtr

        jumps = self.jumps
        where, jumps = self.times[jumps > 0], jumps[jumps > 0]
        return 1.0 - np.array([ndtr((time - where) / bandwidth) @ jumps for time in times])

    def quantile(self, level: float, bandwidth: float = 0.0) -> float:
        """Return the quantile by R's rule, or NaN if the curve never reaches `level`.

        Where the curve is flat at exactly the level, it is the middle of the flat stretch.
        With a `bandwidth`, it is the quantile of the `smoothed` curve.
        """
        if bandwidth and self.reach > level + LEVEL_TOLERANCE:
            from scipy.optimize import brentq

            ends = self.times[0] - 10 * bandwidth, self.times[-1] + 10 * bandwidth
            return brentq(
                lambda t: 1 - self.smoothed(np.array([t]), bandwidth)[0] - level,
                *ends,
                xtol=1e-12 * bandwidth,
            )
        risen = 1.0 - self.survival
        first = np.searchsorted(risen, max(level - LEVEL_TOLERANCE, 1e-300))
        if first == len(risen):
            return np.nan
        past = min(int(np.searchsorted(risen, level + LEVEL_TOLERANCE)), len(risen) - 1)
        return float(self.times[first] + self.times[past]) / 2

    def risk_sums(self, values: Floats) -> Floats:
        """Return the sum of a value per row over each risk set."""
        sums = tail_sums(self.exit_step, values, len(self.times))
        if self.entry_step is not None:
            sums[:-1] -= tail_sums(self.entry_step, values, len(self.times))[1:]
        return sums

    def greenwood(self) -> Floats:
        """Return the variance of ``log S`` at each time; Greenwood's formula for equal weights."""
        squares = np.maximum(self.risk_sums(self.sample.weights**2), 0.0)
        typical = _ratio(squares, self.at_risk)
        return np.cumsum(_ratio(self.hazard * typical, self.at_risk - self.events))

    def influence(self, scores: Floats | Bools) -> Floats:
        """Return each row's influence on ``-sum_k scores_k * log(1 - hazard_k)``, per unit weight.

        With scores of 1 up to a time and 0 after it, that is the influence on ``-log S`` there.
        """
        per_event = _ratio(scores, self.at_risk - self.events)
        exposure = self.exposure(per_event * self.hazard)
        return self.sample.event * per_event[self.exit_step] - exposure

    def exposure(self, steps: Floats) -> Floats:
        """Return the sum of `steps` (k, ...) over the times at which each row is at risk."""
        running = np.concatenate((np.zeros((1, *steps.shape[1:])), np.cumsum(steps, axis=0)))
        total = running[self.exit_step + 1]
        return total if self.entry_step is None else total - running[self.entry_step]

    def inverse_weights(self) -> Floats:
        """Return ``d_i * S(z_i-) / R(z_i)``, with ``R`` the share of all weight that is at risk."""
        ratio = _ratio(self.before * (self.events > 0), self.at_risk)
        return self.sample.event * ratio[self.exit_step] * self.sample.weights.sum()
