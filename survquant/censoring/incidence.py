"""Aalen and Johansen's (1978) cumulative incidence, as the curve of a time that may be infinite."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats
from .curve import Curve
from .sample import Sample


@dataclass(frozen=True)
class Incidence(Curve):
    """One less the incidence of a cause, from the curve of `any_cause`.

    `at_risk` is the risk set of the subdistribution hazard, which those with a competing event
    never leave (Geskus 2011).
    """

    any_cause: Curve

    @classmethod
    def of(cls, sample: Sample, any_cause: Curve) -> Incidence:
        """Return the curve of the sample's `event`."""
        size, before = len(any_cause.times), any_cause.before
        events = np.bincount(any_cause.exit_step, sample.weights * sample.event, size)
        events = events * (any_cause.events != 0)
        jumps = before * events / np.maximum(any_cause.at_risk, 1e-300)
        survival = np.minimum.accumulate(np.clip(1 - np.cumsum(jumps), 0, 1))
        growth = np.divide(
            np.append(1.0, survival[:-1]), before, out=np.ones(size), where=before > 0
        )
        return cls(
            sample, any_cause.times, events * (before > 0), any_cause.at_risk * growth, survival,
            any_cause.exit_step, any_cause.entry_step, any_cause.gaps, any_cause,
        )  # fmt: skip

    @property
    def _unit(self) -> Floats:
        """The incidence that a unit of weight among the events adds at each time."""
        return self.any_cause.before / np.maximum(self.any_cause.at_risk, 1e-300)

    def exposure(self, steps: Floats) -> Floats:
        """Return each row's sum of `steps`, which goes on after a competing event."""
        competing = self.sample.competing
        assert competing is not None
        gone = np.cumsum(np.bincount(self.exit_step, self.sample.weights * competing, len(steps)))
        share = (self.at_risk - self.any_cause.at_risk)[1:] / np.maximum(gone[:-1], 1e-300)
        later = np.append(np.cumsum((steps[1:] * share * (gone[:-1] > 0))[::-1])[::-1], 0)
        return super().exposure(steps) + competing * later[self.exit_step]

    def greenwood(self) -> Floats:
        """Return the variance of ``log(1 - incidence)``, by the delta method."""
        every, risen, unit = self.any_cause, 1 - self.survival, self._unit
        at_risk = np.maximum(every.at_risk, 1e-300)
        typical = every.risk_sums(self.sample.weights**2) / at_risk
        steps = np.diff(every.greenwood(), prepend=0)
        cross = typical * unit * self.events / at_risk
        own = np.cumsum(cross * unit * (at_risk - self.events))
        squares = (
            risen**2 * np.cumsum(steps)
            - 2 * risen * np.cumsum(steps * risen)
            + np.cumsum(steps * risen**2)
        )
        variance = own + squares - 2 * (risen * np.cumsum(cross) - np.cumsum(cross * risen))
        return variance.clip(0) / np.maximum(self.survival, 1e-150) ** 2

    def influence(self, scores: Floats | Bools) -> Floats:
        """Return each row's influence on `scores` times the steps of ``-log survival``."""
        falls = -np.diff(1.0 * scores, append=0) * (self.survival > 0)
        falls /= np.maximum(self.survival, 1e-300)
        slopes = np.cumsum(falls[::-1])[::-1]
        later = np.append(np.cumsum((slopes * self.jumps)[::-1])[::-1][1:], 0)
        unit, every = slopes * self._unit, self.any_cause
        expected = every.exposure(unit * self.events / np.maximum(every.at_risk, 1e-300))
        return self.sample.event * unit[self.exit_step] - expected - every.influence(later)
