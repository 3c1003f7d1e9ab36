"""How heavily the event times are tied, and where they are heaped."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from .product_limit import product_limit
from .sample import Sample

# Of n events, m tied ones make a step of m / n in the curve, whose standard error is at most
# 1 / (2 sqrt(n)). A tie is heavy if its step is larger than that, and more than chance gives a
# handful of rows. vignettes/replications/coins.py measures the tests on both sides of the line.
_FEWEST_TIED = 4
_COARSE_SHARE = 0.1  # of the events, in heavy ties
# Where the density halves at a quantile, the estimate's standard deviation is 1.14 times what the
# mean density gives, and a test at 5% rejects in 9%. A sharper fall marks a heap.
_HEAP = 2.0


@dataclass(frozen=True)
class Ties:
    """The distinct `times` (k,) of the events of any cause, and the `counts` of rows at each."""

    times: Floats
    counts: Ints

    @classmethod
    def of(cls, sample: Sample) -> Ties:
        """Count the events. Intervals have no ties."""
        exact = sample.any_cause.event & (sample.bounds is None)
        return cls(*np.unique(sample.time[exact], return_counts=True))

    @property
    def heavy(self) -> Bools:
        """Which times make a step that is larger than the curve's standard error."""
        return self.counts >= max(np.sqrt(self.counts.sum()) / 2, _FEWEST_TIED)

    @property
    def coarse(self) -> bool:
        """Whether heavy ties are a feature of the scale, and not of one value."""
        heavy = self.counts[self.heavy]
        return len(heavy) > 1 and bool(heavy.sum() >= _COARSE_SHARE * self.counts.sum())

    @property
    def stepped(self) -> bool:
        """Whether a tie is heavy, or there are two events to a time: a density would be a guess."""
        return bool(
            self.heavy.any() or self.counts.sum() >= 2 * max(len(self.counts), _FEWEST_TIED)
        )

    def heaps(self, sample: Sample, levels: Floats) -> Bools:
        """Say which times are heaps near each level, (levels, k).

        Notes
        -----
        A heavy time with ``m`` events is a heap on the side of a neighbour with ``r`` if
        ``m - 2 r`` exceeds twice its Poisson standard error, ``sqrt(m + 4 r)``. A level is near if
        the pooled curve passes it on that side, or between two such sides, give or take the
        margin of a comparison between two halves of the rows, ``4 sqrt(tau (1 - tau) / n)``.
        A heap also swells an estimate of the density for as far again as its own mass, within that
        estimate's window of about ``n^(-1/5) / 2`` levels.
        """
        counts, heavy = self.counts, self.heavy
        if len(counts) < 2 or not heavy.any():
            return np.tile(heavy, (len(levels), 1))
        # The first time has no neighbour below: it is a spike, unless the next is heavy too.
        first, last = np.where(heavy[[1, -2]], counts[[0, -1]], 0)
        sides = np.array([np.append(first, counts[:-1]), np.append(counts[1:], last)])
        below, above = heavy & (counts - _HEAP * sides > 2 * np.sqrt(counts + _HEAP**2 * sides))
        if not np.any(below | above):
            return np.zeros((len(levels), len(counts)), dtype=bool)
        curve, level = product_limit(sample, bridge_gaps=True), levels[:, None]
        start, end = 1 - curve.at(self.times, before=True), 1 - curve.at(self.times)
        margin = 4 * np.sqrt(level * (1 - level) / len(sample))
        margin = margin + np.minimum(end - start, len(sample) ** -0.2 / 2)
        low, high = np.where(below, start, end), np.where(above, end, start)
        return (below | above) & (level > low - margin) & (level < high + margin)
