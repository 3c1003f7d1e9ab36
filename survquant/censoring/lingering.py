"""The weight with which a row stays at risk after a competing event (Fine and Gray 1999)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from .hazards import cox_coefficients, relative_risks
from .product_limit import product_limit
from .sample import Sample

_KNOTS = 1000  # at most, of a cumulative hazard


@dataclass(frozen=True)
class _Exit:
    """A Cox model: the `cumulative` hazard before each of `times`, and some rows' relative risk."""

    times: Floats
    cumulative: Floats
    relative: Floats

    @classmethod
    def of(cls, sample: Sample, columns: Floats, rows: Ints) -> _Exit:
        curve = product_limit(sample)
        relative = relative_risks(columns @ cox_coefficients(columns, curve))
        totals = np.maximum(curve.risk_sums(sample.weights * relative), 1e-12)
        steps = np.flatnonzero(curve.events)
        steps = steps[:: -(len(steps) // _KNOTS + 1)][::-1]
        cumulative = np.append(0, np.cumsum(curve.events / totals)[steps])
        return cls(curve.times[steps], cumulative, relative[rows])

    def before(self, times: Floats) -> Floats:
        return self.relative * self.cumulative[np.searchsorted(self.times, times)]


class Lingering:
    """The `rows` of a sample that end in a competing event, for an orthogonal `design` (p, n).

    Notes
    -----
    Such a row can never have the event, so it is at risk for as long as it would have been
    followed. At a time ``t`` past its own ``Y``, it has the weight ``O(t | x) / O(Y | x)``, where
    ``O`` is the chance of being under observation. That is the chance of not being censored, from
    a Cox model, times that of having entered, from one in reversed time (Geskus 2011).
    """

    def __init__(self, sample: Sample, design: Floats) -> None:
        assert sample.competing is not None
        self.rows, self.end = np.flatnonzero(sample.competing), float(sample.time.max())
        self._since, entry = sample.time[self.rows], sample.entry
        columns = (design - design.mean(axis=1, keepdims=True)).T
        lost = ~sample.any_cause.event & (sample.time < self.end)
        self._exits = []
        if lost.any():
            losses = Sample(sample.time, lost, entry, sample.weights)
            self._exits.append((1.0, _Exit.of(losses, columns, self.rows)))
        if entry is not None:
            entries = Sample(-entry, entry > entry.min(), -sample.time, sample.weights)
            self._exits.append((-1.0, _Exit.of(entries, columns, self.rows)))
        self._own = self._unseen(self._since)

    @classmethod
    def of(cls, sample: Sample, design: Floats) -> Lingering | None:
        """Return the rows, or None without competing risks."""
        return None if sample.competing is None else cls(sample, design)

    def _unseen(self, times: Floats) -> Floats:
        """Return ``-log O`` for each of the rows."""
        return sum((one.before(way * times) for way, one in self._exits), np.zeros(len(times)))

    def weights(self, fitted: Floats) -> Floats:
        """Return each of the rows' weight at its fitted time, were follow-up never to end."""
        return np.exp(self._own - self._unseen(np.maximum(fitted, self._since)))

    def followed(self, sample: Sample) -> Sample:
        """Return the sample in which the rows are censored at the end of follow-up."""
        time = sample.time.copy()
        time[self.rows] = self.end
        return Sample(time, sample.event, sample.entry, sample.weights)
