"""The response as every estimator sees it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Sample:
    """Right-censored times; a left-censored response arrives here negated.

    A row is at risk while ``entry < t <= time``. Every array has shape (n,).
    """

    time: Floats
    event: Bools
    entry: Floats | None
    weights: Floats

    def __len__(self) -> int:
        return len(self.time)

    @property
    def complete(self) -> bool:
        """Whether nothing is censored or truncated."""
        return self.entry is None and bool(self.event.all())

    @property
    def end(self) -> float:
        """The last event time, if any row is censored: no quantile beyond it is identified."""
        return np.inf if self.event.all() else float(self.time[self.event].max(initial=-np.inf))

    @property
    def counts(self) -> Floats:
        """How many observations each row stands for: its weight if all are whole, else 1."""
        whole = np.array_equal(self.weights, np.rint(self.weights))
        return self.weights if whole else np.ones(len(self))

    def take(self, rows: Ints | Bools | slice) -> Sample:
        """Return the chosen rows."""
        entry = None if self.entry is None else self.entry[rows]
        return Sample(self.time[rows], self.event[rows], entry, self.weights[rows])

    def times_weights(self, factors: Floats) -> Sample:
        """Return the sample with its case weights multiplied by `factors`."""
        return replace(self, weights=self.weights * factors)

    def minus(self, fit: Floats) -> Sample:
        """Return the residuals from `fit`, of the times and the entries alike."""
        entry = None if self.entry is None else self.entry - fit
        return replace(self, time=self.time - fit, entry=entry)
