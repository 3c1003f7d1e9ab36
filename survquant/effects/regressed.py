"""A population's curve as the mean of a regression's curves, where no weights can check it.

That is so for a continuous variable, which has no arms, and with delayed entry or intervals. Each
regression is flexible, since it alone must be right.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..caching import cached_property
from ..censoring.hazards import Hazards
from ..censoring.sample import Sample
from ..censoring.sensitivity import HazardSlopes
from ..estimators.penalised import normal_density
from ..estimators.spread import PilotTerms
from ..estimators.transformation import Predictors, Transformation
from ..estimators.visits import Visits
from ..inference.evidence import effective_rows
from .doubly_robust import Grid, incidence
from .measures import Distribution

_ANCHORS = 1.1  # twice a pilot's: an average over the rows feels their bias, but not their noise
_MOST_ROWS = 50_000  # that are averaged over; the error of choosing them counts in the variance
_MOST_SLOPES = 50_000  # pairs of a row and a time that stand for all, in a variance
_KNOTS, _FINE = 50, 40  # times at which a smooth curve is computed, and steps between two of them
_MARKS = np.array([1, 0.9, 0.75, 0.5, 0.25, 0.1])  # chances of survival at which a fit is checked
_FEWEST_NEAR, _CLEAR = 50, 3.0  # rows in that check, and standard errors; under 1% fail by chance
_OWN_SHAPE = 40  # events in every arm, for each to have a shape: five for each of its parameters


def _some(n: int, most: int) -> Ints:
    return np.sort(np.random.default_rng(0).permutation(n)[:most])


def _standing(weights: Floats, most: int) -> tuple[Ints, Floats]:
    """Return at most so many rows that stand for all, with their shares."""
    shares = weights / weights.sum()
    if len(shares) <= most:
        return np.arange(len(shares)), shares
    order = np.random.default_rng(0).permutation(len(shares))
    picked = np.searchsorted(np.cumsum(shares[order]), (np.arange(most) + 0.5) / most)
    return order[picked], np.full(most, 1 / most)


@dataclass(frozen=True, eq=False)
class Regressed:
    """A `sample`, which is the problem's `rows`, with their `columns` (n, q) and `arm` (n,)."""

    sample: Sample
    rows: Ints
    arm: Ints
    columns: Floats

    @cached_property
    def _hazards(self) -> list[Hazards]:
        """The regression for the event, and for any competing one."""
        sample = self.sample
        causes = (one for one in (sample.event, sample.competing) if one is not None and one.any())
        return [
            Hazards(replace(sample, event=one, competing=None), self.columns, self.arm, _ANCHORS)
            for one in causes
        ]

    @cached_property
    def _survivals(self) -> list[Floats]:
        """Each regression's chances (2, n) of surviving a row's exit, and its entry."""
        return [one.survivals() for one in self._hazards]

    @cached_property
    def _entered(self) -> tuple[Floats, float]:
        """How many of the population each row stands for, and the cap on that.

        A row is seen only if it survives to its entry, so it stands for one over that chance; but
        for no more than ``sqrt(n)`` times the median.
        """
        if self.sample.entry is None:
            return np.ones(len(self.arm)), np.inf
        inverse = 1 / np.prod([one[1] for one in self._survivals], axis=0).clip(1e-100)
        most = float(np.sqrt(len(inverse)) * np.median(inverse))
        return inverse.clip(max=most), most

    @cached_property
    def _unmatched(self) -> float:
        """The share of the population that could hardly have entered, were entry up to chance.

        Where a covariate all but fixes the time, such rows are missing and not merely rare, so the
        weights of those that are seen do not show it.
        """
        (inverse, most), entry = self._entered, self.sample.entry
        if entry is None:
            return 0.0
        at, shares = _standing(self.sample.weights * inverse, _MOST_SLOPES // _KNOTS)
        order = np.argsort(entry[at])
        marks = np.searchsorted(np.cumsum(shares[order]), (np.arange(_KNOTS) + 0.5) / _KNOTS)
        times = entry[at][order[marks]]
        hazard = sum(one.cumulative(self.columns[at], self.arm[at], times) for one in self._hazards)
        return float(shares @ np.mean(np.maximum(1 - most * np.exp(-hazard), 0), axis=1))

    @cached_property
    def _residuals(self) -> Sample:
        """Each row's fitted cumulative hazard at its times: standard exponential, if it is right.

        An event is placed at random within its step, so that ties do not matter.
        """
        model = self._hazards[0]
        (after, entered), before = self._survivals[0], model.survivals(before=True)[0]
        within = np.random.default_rng(0).random(len(after)) * self.sample.event
        time, entry = -np.log(np.clip([after + within * (before - after), entered], 1e-300, 1))
        return replace(model.sample, time=time, entry=entry)

    def _recalibration(self, a: int, columns: Floats) -> tuple[Floats, Floats] | None:
        """Return fitted hazards and those that the rows show, if they clearly differ near a value.

        Those rows are the ones whose `columns` had to change least. No weights check this
        regression, and where a covariate all but fixes the time, its bias dwarfs its noise.
        """
        own = np.flatnonzero(self.arm == a)
        distance = np.sum((columns[own] - self.columns[own]) ** 2, axis=1)
        count = min(max(int(len(own) ** 0.6), _FEWEST_NEAR), len(own)) - 1
        near = self._residuals.take(own[distance <= np.partition(distance, count)[count] + 1e-12])
        marks, case = -np.log(_MARKS), near.weights * near.weights.sum() / np.sum(near.weights**2)
        entry = near.entry
        assert entry is not None
        observed = (near.event & (near.time <= marks[:, None])) @ case
        expected = (np.minimum.outer(marks, near.time) - np.minimum.outer(marks, entry)) @ case
        if np.all((observed - expected) ** 2 <= _CLEAR**2 * (observed + expected + 1) / 2):
            return None
        ratios = (np.diff(observed) + 0.5) / (np.diff(expected) + 0.5)
        return marks, np.append(0, np.cumsum(ratios * np.diff(marks)))

    def curve(self, a: int, columns: Floats) -> Distribution:
        """Return the curve of arm `a`, given every row's `columns` as they would be in it."""
        own, chosen = np.flatnonzero(self.arm == a), _some(len(columns), _MOST_ROWS)
        plain, grid = Distribution.of(self.sample.take(own), own), Grid.of(self.sample.take(own))
        if not len(plain.times):
            return replace(plain, rows=self.rows[own])
        (inverse, most), (times, read) = self._entered, grid.refined()
        weights, entry = self.sample.weights * inverse, self.sample.entry

        def hazards(at: Ints) -> tuple[Floats, Floats | None]:
            arm = np.full(len(at), a)
            cause, *others = (one.cumulative(columns[at], arm, grid.times) for one in self._hazards)
            return cause, next(iter(others), None)

        shares, (cause, others) = weights[chosen] / weights[chosen].sum(), hazards(chosen)
        risen, bias = incidence(cause, others)[0], None
        if (shown := self._recalibration(a, columns)) is not None:
            cause = np.interp(cause, *shown) + (cause - shown[0][-1]).clip(0)
            bias = read @ (shares @ (incidence(cause, others)[0] - risen))

        def influence(loadings: Floats) -> Floats:
            loadings, found = read.T @ loadings, np.zeros((len(columns), loadings.shape[1]))
            fitted = risen @ loadings
            found[chosen] = shares[:, None] * (fitted - shares @ fitted)
            if entry is not None:  # a higher hazard before entry raises a row's weight
                moved = HazardSlopes(entry, np.where(inverse[:, None] < most, found, 0.0))
                found = found + sum(model.influence([moved]) for model in self._hazards)
            at, parts = _standing(weights, _MOST_SLOPES // len(grid))
            for model, slopes in zip(self._hazards, _slopes(*hazards(at), loadings), strict=False):
                slopes *= parts[:, None, None]
                row, step = np.nonzero(np.abs(slopes).max(axis=2) > 1e-9 * np.abs(slopes).max())
                reading = HazardSlopes(grid.times[step], slopes[row, step])
                if len(row):
                    found += model.influence([reading], columns[at[row]], np.full(len(row), a))
            return found

        effective = plain.effective * effective_rows(inverse) / len(inverse)
        return replace(
            plain, times=times, risen=read @ (shares @ risen), influence=influence, rows=self.rows,
            end=grid.sample.time.max(), shares=None, effective=effective,
            bias=bias, unmatched=self._unmatched, df=max(effective - 1, 1),
        )  # fmt: skip


def _slopes(cause: Floats, others: Floats | None, loadings: Floats) -> tuple[Floats, Floats]:
    """Return the derivatives (m, k, q) of ``incidence @ loadings`` by both cumulative hazards."""
    spared, free = np.exp(-cause), np.ones(cause.shape) if others is None else np.exp(-others)
    tails = np.cumsum(loadings[::-1], axis=0)[::-1]
    later, before = tails - loadings, np.column_stack((np.ones(len(free)), free[:, :-1]))
    by_cause = (spared * before)[:, :, None] * tails - (spared * free)[:, :, None] * later
    return by_cause, (np.diff(spared, axis=1, append=0) * free)[:, :, None] * later


@dataclass(frozen=True, eq=False)
class RegressedIntervals:
    """As `Regressed`, by the smooth model for intervals. It bends along `numeric` covariates."""

    sample: Sample
    rows: Ints
    arm: Ints
    columns: Floats
    numeric: Floats
    logged: bool

    @cached_property
    def _terms(self) -> PilotTerms:
        bent = range(self.numeric.shape[1])
        return PilotTerms.of(self.columns, self.numeric, bent, self.sample.weights)

    def _predictors(self, columns: Floats, numeric: Floats, arm: Ints) -> Predictors:
        from scipy.linalg import helmert

        found, events = self._terms.at(columns, numeric), np.bincount(self.arm, self.sample.event)
        if len(events) < 2 or events.min() < _OWN_SHAPE:
            return found
        shape = helmert(len(events)).T[arm]
        return replace(found, shape=shape, height=np.hstack((found.height, shape)))

    @cached_property
    def _fit(self) -> Transformation:
        rows = self._predictors(self.columns, self.numeric, self.arm)
        shapes = [rows.shape.shape[1]] if rows.shape.size else []
        return self._terms.pilot(self.sample, rows, self.logged, None, shapes).loosened()

    def _knots(self, seen: Floats, at: Predictors) -> Floats:
        """Return times from where the curves begin to the last that is `seen`."""
        floor = 0.0 if seen.min() >= 0 and not self.logged else -np.inf
        lowest = np.clip(
            np.quantile(self._fit.quantiles(np.array([1e-3]), at), 0.1), floor, seen.min()
        )
        marks = np.linspace(0, 1, _KNOTS // 2)
        return np.union1d(
            np.quantile(seen, marks, method="nearest"), lowest + marks * (seen.max() - lowest)
        )

    def curve(self, a: int, columns: Floats, numeric: Floats) -> Distribution:
        """Return the curve of arm `a`, given every row's terms as they would be in it."""
        own, chosen = self.sample.take(self.arm == a), _some(len(columns), _MOST_ROWS)
        assert own.bounds is not None
        if not own.event.any():
            return Distribution.of(replace(own, bounds=None), self.rows[self.arm == a])
        at = self._predictors(columns[chosen], numeric[chosen], np.full(len(chosen), a))
        fit, shares = self._fit, self.sample.weights[chosen] / self.sample.weights[chosen].sum()
        seen = own.bounds[np.isfinite(own.bounds)]
        knots = self._knots(seen, at)
        places = np.arange((len(knots) - 1) * _FINE + 1) / _FINE
        read = np.maximum(1 - np.abs(places[:, None] - np.arange(len(knots))), 0)
        risen = np.transpose([fit.chance(np.full(len(chosen), time), at) for time in knots])

        def influence(loadings: Floats) -> Floats:
            loadings, slopes = read.T @ loadings, np.zeros((len(fit.theta), loadings.shape[1]))
            for j in np.flatnonzero(loadings.any(axis=1)):
                value, _, gradient = fit.probit(np.full(len(chosen), knots[j]), at)
                slopes += np.outer((shares * normal_density(value)) @ gradient, loadings[j])
            found, fitted = fit.influence(slopes)[0], risen @ loadings
            found[chosen] += shares[:, None] * (fitted - shares @ fitted)
            return found

        open_below, open_above = (np.isinf(ends).any() for ends in own.bounds.T)
        times, mean = read @ knots, read @ (shares @ risen)
        around = Visits(own.bounds, np.empty((len(own), 0), dtype=np.int64)).around(times, 0.5)
        ends = np.interp(around, times, mean)
        ends[0, times < seen.min()] = 0
        return Distribution(
            times=times, risen=mean, gaps=ends - mean, influence=influence, rows=self.rows,
            start=seen.min() if open_below else -np.inf, end=seen.max() if open_above else np.inf,
            own=own, effective=effective_rows(own.weights),
        )  # fmt: skip
