"""The response as every estimator sees it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, Ints

# For each number that a part of the data must estimate: the rule of Peduzzi et al. (1995).
FEWEST_EVENTS = 10


def residuals(time: Floats, fitted: Floats) -> Floats:
    """Return the times less the fit: exactly zero where they differ only by rounding."""
    with np.errstate(invalid="ignore"):  # both may be infinite
        residual = time - fitted
    residual[np.abs(residual) < 1e-11 * np.abs(time).max(initial=0, where=np.isfinite(time))] = 0
    return residual


def share_below(residual: Floats) -> Floats:
    """Return 1 for a row below the fit, 0 for one above, and a half for one on it."""
    return (1 - np.sign(residual)) / 2


@dataclass(frozen=True)
class Sample:
    """Right-censored times; a left-censored response arrives here negated.

    A row is at risk while ``entry < t <= time``. Every array has n rows.

    Attributes
    ----------
    competing : which rows end in another event, after which this one can never come
    bounds : (n, 2) if only an interval is known; `time` and `event` then just describe it
    """

    time: Floats
    event: Bools
    entry: Floats | None
    weights: Floats
    competing: Bools | None = None
    bounds: Floats | None = None

    def __len__(self) -> int:
        return len(self.time)

    @property
    def complete(self) -> bool:
        """Whether nothing is censored or truncated."""
        return self.entry is None and self.bounds is None and bool(self.event.all())

    @property
    def any_cause(self) -> Sample:
        """The sample in which a competing event is an event too."""
        if self.competing is None:
            return self
        return replace(self, event=self.event | self.competing, competing=None)

    @property
    def negated(self) -> Sample:
        """The sample of intervals for minus the response."""
        assert self.bounds is not None
        bounds = -self.bounds[:, ::-1]
        return replace(self, time=-self.time, event=np.isfinite(bounds[:, 1]), bounds=bounds)

    @property
    def end(self) -> float:
        """The last event time, if any row is censored: no quantile beyond it is identified."""
        last = self.time if self.bounds is None else self.bounds[:, 1]
        return np.inf if self.event.all() else float(last[self.event].max(initial=-np.inf))

    @property
    def counts(self) -> Floats:
        """How many observations each row stands for: its weight if all are whole, else 1."""
        whole = np.array_equal(self.weights, np.rint(self.weights))
        return self.weights if whole else np.ones(len(self))

    def take(self, rows: Ints | Bools | slice) -> Sample:
        """Return the chosen rows."""
        return replace(self, **{name: v[rows] for name, v in vars(self).items() if v is not None})

    def times_weights(self, factors: Floats) -> Sample:
        """Return the sample with its case weights multiplied by `factors`."""
        return replace(self, weights=self.weights * factors)

    def minus(self, fit: Floats) -> Sample:
        """Return the `residuals` from `fit`, of the times and the entries alike."""
        entry = None if self.entry is None else residuals(self.entry, fit)
        bounds = None if self.bounds is None else self.bounds - fit[:, None]
        return replace(self, time=residuals(self.time, fit), entry=entry, bounds=bounds)
