"""Tied events, dealt evenly over the cell that their time stands for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..censoring.sample import Sample
from ..censoring.ties import Ties

_GOLDEN = (5**0.5 - 1) / 2  # every run of its multiples, modulo 1, is close to even


@dataclass(frozen=True)
class Clock:
    """The scale on which times were recorded, where the formula takes a function of them.

    Attributes
    ----------
    read, write : rising functions from the response to that scale, and back
    zero : where on it a time of zero lies
    """

    read: Callable[[Floats], Floats] = np.asarray
    write: Callable[[Floats], Floats] = np.asarray
    zero: float = 0.0

    def signed(self, sign: float) -> Clock:
        """Return the clock of the response times `sign`."""
        return Clock(
            lambda y: sign * self.read(sign * y), lambda t: sign * self.write(sign * t),
            sign * self.zero,
        )  # fmt: skip


@dataclass(frozen=True)
class TimeCells:
    """The tied event `times` (k,) of a sample, and the `ends` (2, k) of their cells on a clock."""

    times: Floats
    ends: Floats
    clock: Clock

    @classmethod
    def of(cls, sample: Sample, clock: Clock, span: Sequence[float]) -> TimeCells:
        """Return cells that reach halfway to the next distinct time on each side.

        A censored time that lies nearer than events usually do is passed over, as when events are
        known to the month and withdrawals to the day. With no time on one side, a cell is
        symmetric. None passes the ends of `span`, or zero if no time does; and one with a censored
        time on that side goes at most halfway there.
        """
        ties = Ties.of(sample)
        if ties.counts.max() < 2:
            return cls(np.empty(0), np.empty((2, 0)), clock)
        events, exits = clock.read(ties.times), clock.read(np.unique(sample.time))
        floor, ceiling = np.where(np.isinf(span), span, clock.read(np.array(span)))
        rounding = 1e-12 * abs(clock.zero)
        if exits[0] >= clock.zero - rounding:
            floor = max(floor, clock.zero)
        if exits[-1] <= clock.zero + rounding:
            ceiling = min(ceiling, clock.zero)
        between, nearest = _gaps(events, events), _gaps(events, exits)
        usual = np.median(np.repeat(between.min(axis=0), ties.counts - 1)) if len(events) > 1 else 0
        gaps = np.minimum(between, np.maximum(nearest, usual))
        gaps = np.nan_to_num(np.where(np.isinf(gaps), gaps[::-1], gaps), posinf=0)
        room = np.array([events - floor, ceiling - events]) * (1 + np.isinf(nearest))
        gaps = np.minimum(gaps, room).clip(0)
        tied = (ties.counts > 1) & gaps.any(axis=0)
        return cls(ties.times[tied], (events + [[-0.5], [0.5]] * gaps)[:, tied], clock)

    def moved(self, times: Floats) -> Floats:
        """Return censorings, entries or limits, taken to the end of any cell that they lie in.

        One at the cell's time or after it goes to the upper end, and an earlier one to the lower.
        So every event keeps its risk set, and the product-limit curve its values between cells.
        """
        with np.errstate(divide="ignore"):  # the first cell may begin at the logarithm of zero
            lower, upper = self.clock.write(self.ends)
        before = np.searchsorted(self.times, times, "right")
        return times.clip(np.append(-np.inf, upper)[before], np.append(lower, np.inf)[before])

    def dealt(self, sample: Sample, order: Ints) -> Floats:
        """Return the sample's times, with the events of each cause even over each cell.

        Notes
        -----
        Taken in `order`, the j-th event of a cell is ranked by the fractional part of ``j g``, for
        the golden ratio ``g``, so that rows which are neighbours in `order` cover the cell
        evenly too. Each then lies at the middle of its share of the cell's weight.
        """
        cell = np.searchsorted(self.times, sample.time).clip(max=len(self.times) - 1)
        tied = sample.any_cause.event & (self.times[cell] == sample.time)
        pile = (2 * cell + sample.event).astype(np.min_scalar_type(2 * len(self.times)))
        rows = order[tied[order]]
        rows = rows[np.argsort(pile[rows], kind="stable")]
        rows = rows[np.argsort(pile[rows] + np.arange(len(rows)) * _GOLDEN % 1)]
        weights, pile = sample.weights[rows], pile[rows]
        totals = np.bincount(pile, weights)
        share = (np.cumsum(weights) - weights / 2 - (np.cumsum(totals) - totals)[pile]) / totals[
            pile
        ]
        lower, upper = self.ends[:, cell[rows]]
        time = sample.time.copy()
        time[~sample.any_cause.event] = self.moved(time[~sample.any_cause.event])
        time[rows] = self.clock.write(lower + share * (upper - lower))
        return time


def _gaps(times: Floats, among: Floats) -> Floats:
    """Return how far (2, k) each of `times` is from the one before it in `among`, and the next."""
    padded, at = np.concatenate(([-np.inf], among, [np.inf])), np.searchsorted(among, times)
    return np.array([times - padded[at], padded[at + 2] - times])
