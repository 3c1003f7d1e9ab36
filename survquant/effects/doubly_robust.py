"""The curve that a population would have in each arm, by a doubly robust estimate.

For an arm ``a``, with a hazard regression ``F`` for the outcome, another for the chance ``G`` of
still being followed, and the propensity ``p``, it is the mean over the rows of

    F(t | a, x) + 1(A = a) / p(a | x) * [Y(t) - F(t | a, x)]

``Y(t)`` stands in for having had the event by ``t``. It weights the events by ``1 / G``, and adds
what ``F`` expects of the censored, less what it expects of as many rows that stayed. The mean is
right if ``F`` is, or if ``p`` and ``G`` both are. Each row's term is its influence.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Floats, Ints
from ..caching import cached_property
from ..censoring.sample import Sample
from .measures import Distribution, follow_up
from .working_models import Hazard, propensity

_TIMES = 160  # in an arm's grid, at most
_BY_CHANCE = 1e-3  # that a right propensity is taken to have missed a lack of overlap
_BLOCK = 512  # rows whose curves are held at once


@dataclass(frozen=True)
class Grid:
    """Some of a sample's event `times`, led by minus infinity. Each ends a cell."""

    sample: Sample
    times: Floats

    @classmethod
    def of(cls, sample: Sample) -> Grid:
        """Return all the event times or, if they are many, cells that thin the risk set evenly."""
        times, counts = np.unique(sample.time[sample.any_cause.event], return_counts=True)
        if len(times) > _TIMES:
            left = len(sample) - np.searchsorted(np.sort(sample.time), times)
            passed = np.cumsum(counts) / counts.sum() - np.log(left) / np.log(len(sample))
            marks = np.linspace(passed[0], passed[-1], _TIMES)
            times = np.unique(times.take(np.searchsorted(passed, marks), mode="clip"))
        return cls(sample, np.append(-np.inf, times))

    def _place(self, events: Floats, times: Floats) -> tuple[Ints, Floats]:
        """Return the step before each time, and the share of the next cell's `events` up to it."""
        events = np.sort(events)
        ends, counts = (np.searchsorted(events, one, "right") for one in (self.times, times))
        step = np.searchsorted(self.times, times, "right") - 1
        return step, (counts - ends[step]) / np.append(np.diff(ends), 1).clip(1)[step]

    def steps(self) -> Ints:
        """Return each row's last step at risk. A censored row takes the nearer end of its cell."""
        time, event = self.sample.time, self.sample.any_cause.event
        step, share = self._place(time[event], time)
        return step + np.where(event, share > 0, share > 0.5)

    def refined(self) -> tuple[Floats, np.ndarray]:
        """Return every time of the event, and a sparse matrix that reads a curve there."""
        from scipy import sparse

        events = self.sample.time[self.sample.event]
        times = np.unique(events)
        step, share = self._place(events, times)
        at = np.tile(np.arange(len(times)), 2), np.append(step, step + (share > 0))
        return times, sparse.csr_array((np.append(1 - share, share), at), (len(times), len(self)))

    def __len__(self) -> int:
        return len(self.times)


def incidence(cause: Floats, others: Floats | None) -> tuple[Floats, Floats]:
    """Return the chances (m, k) of the event, and of none, from cumulative hazards.

    Within a step, the `cause` comes before the `others`.
    """
    spared = np.exp(-cause)
    if others is None:
        return 1 - spared, spared
    free = np.exp(-others)
    falls = -np.diff(spared, axis=1, prepend=1.0)
    falls[:, 1:] *= free[:, :-1]
    return np.cumsum(falls, axis=1), spared * free


def blocks(rows: Ints) -> Iterator[Ints]:
    """Yield the rows in parts whose curves fit the processor's cache."""
    return (rows[start : start + _BLOCK] for start in range(0, len(rows), _BLOCK))


@dataclass(frozen=True, eq=False)
class DoublyRobust:
    """The working models of a `sample`, whose case weights have a mean of 1.

    Attributes
    ----------
    rows : (n,) the sample's place among the problem's rows
    arm, groups : (n,) codes from 0 with no gaps; and labels of dependent rows, or None
    columns, confounders : (n, q) for the hazards, and (n, c) for the propensity
    """

    sample: Sample
    rows: Ints
    arm: Ints
    groups: Ints | None
    columns: Floats
    confounders: Floats

    @cached_property
    def _grids(self) -> list[Grid]:
        return [Grid.of(self.sample.take(self.arm == a)) for a in range(self.arm.max() + 1)]

    @cached_property
    def _steps(self) -> Ints:
        steps = np.empty(len(self.arm), dtype=np.int64)
        for a, grid in enumerate(self._grids):
            steps[self.arm == a] = grid.steps()
        return steps

    @cached_property
    def _hazards(self) -> list[Hazard | None]:
        """Those of the event, any competing one and censoring, which take a step's rows in turn."""
        sample, steps, sizes = self.sample, self._steps, np.array(list(map(len, self._grids)))
        ended = sample.any_cause.event
        censored = ~ended & (steps < sizes[self.arm] - 1)  # nothing comes after the last step
        fit = partial(Hazard.of, self.columns, self.arm, sample.weights, self.groups, sizes.max())
        turns = (sample.event, 0), (ended & ~sample.event, sample.event), (censored, ended)
        return [fit(steps - gone, event) if event.any() else None for event, gone in turns]

    @cached_property
    def _chances(self) -> Floats:
        return propensity(self.confounders, self.arm, self.sample.weights, self.groups)

    def _outcome(self, a: int, columns: Floats, rows: Ints, unseen: bool) -> tuple[Floats, Floats]:
        size = len(self._grids[a])
        cause, others = (
            None if one is None else one.cumulative(columns[rows], rows, a, unseen)[:, :size]
            for one in self._hazards[:2]
        )
        return incidence(np.zeros((len(rows), size)) if cause is None else cause, others)

    def _residuals(self, a: int, rows: Ints, unseen: bool, most: float) -> Floats:
        """Return ``Y - F`` (m, k) for rows of the arm. `most` caps ``1 / G``, as in `curve`."""
        risen, free = self._outcome(a, self.columns, rows, unseen)
        size, step, censoring = risen.shape[1], self._steps[rows], self._hazards[2]
        at_risk = 1.0 * (np.arange(size + 1) <= step[:, None])
        if censoring is not None:
            hazard = censoring.cumulative(self.columns[rows], rows, a, unseen)[:, :size]
            at_risk[:, 1:] *= np.minimum(np.exp(hazard), most / self._followed[a])
        exits = np.arange(len(rows)), step
        lost = -np.diff(at_risk, axis=1)
        lost[exits] *= ~self.sample.any_cause.event[rows]
        lost /= free
        steps = -lost * risen
        steps[exits] += at_risk[exits] * self.sample.event[rows]
        return np.cumsum(steps, axis=1) + risen * (np.cumsum(lost, axis=1) - 1)

    @cached_property
    def _followed(self) -> list[Floats]:
        """Each arm's chance of being followed past each step, whatever the covariates."""
        found = []
        for a, grid in enumerate(self._grids):
            steps, sample = self._steps[self.arm == a], grid.sample
            exits, lost = (
                np.bincount(steps, sample.weights * one, len(grid))
                for one in (1, ~sample.any_cause.event)
            )
            later = np.append(np.cumsum(exits[::-1])[::-1][1:], 0) + 1e-12
            found.append(np.cumprod(later / (later + lost)))
        return found

    def _unmatched(self, a: int, least: float) -> float:
        """Return the share of the population that has next to no rows like it in an arm.

        Notes
        -----
        It is the part that a floor of `least` on the propensity leaves without weight, and all who
        lie beyond the arm's range of a column, if the propensity wrongly expects rows there. A
        right one expects an exponential number, with a mean of 1, beyond the last.
        """
        chance, own = self._chances[0, a], self.confounders[self.arm == a]
        lacking, groups = 1 - np.minimum(chance / least, 1), self.groups
        beyond = np.hstack((self.confounders < own.min(axis=0), self.confounders > own.max(axis=0)))
        for rows in map(np.flatnonzero, beyond.T):
            expected = chance[rows] if groups is None else np.bincount(groups[rows], chance[rows])
            if expected.clip(max=1).sum() > np.log(beyond.shape[1] / _BY_CHANCE):
                lacking[rows] = 1
        return float(np.average(lacking, weights=self.sample.weights))

    def curve(self, a: int, columns: Floats) -> Distribution:
        """Return the curve of arm `a`, given every row's `columns` as they would be in it.

        Notes
        -----
        With ``m`` rows in the arm, neither ``1 / p`` nor ``1 / G`` may exceed ``sqrt(m)`` times
        its mean (Ionides 2008). A model fits its own rows too well, so the influences use each
        row's predictions from the other rows, or the other clusters.
        """
        from scipy.optimize import isotonic_regression

        grid, own, everyone = self._grids[a], np.flatnonzero(self.arm == a), np.arange(len(columns))
        shares, most = self.sample.weights / len(columns), np.sqrt(len(own))
        least = shares[own].sum() / most
        inverse = 1 / np.maximum(self._chances[:, a], least)
        weights = shares * inverse * (self.arm == a)
        weights /= weights.sum(axis=1, keepdims=True)
        mean = np.zeros(len(grid))
        for at in blocks(everyone):
            mean += shares[at] @ self._outcome(a, columns, at, False)[0]
        for at in blocks(own):
            mean += weights[0, at] @ self._residuals(a, at, False, most)
        (times, read), end = grid.refined(), follow_up(grid.sample)
        if end == np.inf and self._hazards[1] is None:  # as in the product limit, nobody is left
            mean[-1] = 1

        def influence(loadings: Floats) -> Floats:
            loadings = read.T @ loadings
            fitted = np.vstack(
                [self._outcome(a, columns, at, True)[0] @ loadings for at in blocks(everyone)]
            )
            errors = np.vstack(
                [self._residuals(a, at, True, most) @ loadings for at in blocks(own)]
            )
            found, share = shares[:, None] * (fitted - shares @ fitted), weights[1, own]
            found[own] += (share / (1 - share))[:, None] * (errors - share @ errors)
            return found

        # The weights that the arm's rows would have had on average are worse than those that they
        # have, if the rows that would have had the largest did not turn up.
        effective = 1 / max(shares**2 @ inverse[0], weights[0] @ weights[0])
        return Distribution(
            times=times, risen=(read @ isotonic_regression(mean).x).clip(0, 1), rows=self.rows,
            influence=influence, end=end, own=grid.sample, shares=weights[0],
            effective=effective, df=max(effective - 1, 1),
            unmatched=self._unmatched(a, least),
        )  # fmt: skip
