"""Smooth and additive models for an interval-censored response."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Bools, Floats
from ..caching import cached_property
from ..estimators.linear import Columns
from ..estimators.penalised import PenaltyPath, SmoothedLoss, profile
from ..estimators.spread import Spread, SpreadLinear
from ..inference.joint import Request
from ..inference.linearised import Linearised
from ..inference.spread import SpreadScores, SpreadWorking
from .additive import Parts
from .base import Axes
from .interval_pilot import spread_of
from .penalised import PenalisedQuantiles, SplineFit

# The pilot has chosen the smoothness already, so the fit has this many more degrees of freedom.
_EXTRA = 1.5
_MISSED = 0.04  # of the pilot's curve, squared, for each degree of freedom: a fifth of an error
_PROBES = 50  # points at which the largest identified level is looked for
_CAUTIOUS = 3.0  # times the expected square of the bias


@dataclass(frozen=True, eq=False)
class IntervalSplines(PenalisedQuantiles):
    """Penalised splines, fitted to intervals that a pilot with the same splines has spread."""

    @cached_property
    def spread(self) -> Spread:
        """The rows and their pilot."""
        return spread_of(self.problem, self._matrix, self.basis.owner)

    @cached_property
    def _straight(self) -> Any:
        return SpreadLinear(Columns.of(self._matrix[:, self._free]), self.spread)

    def _working(self, k: int, fit: SplineFit) -> Any:
        rows = np.arange(len(self._matrix))[self._used(fit)[0]]
        scores = SpreadScores(self.spread, float(self.problem.levels[k]), rows)
        matrix = self._matrix[rows]
        return SpreadWorking(matrix, scores, matrix @ fit.coef, self.problem.dependence)

    def _fit(self, k: int, start: Floats) -> tuple[SplineFit, list[PenaltyPath]]:
        owner, fit = self.basis.owner, self._first(start)
        working, chosen = self._working(k, fit), self.spread.pilot.df
        for j, asked in enumerate(self._asked):
            own = profile(working.information, fit.coef, self._ridge(fit), owner == j)
            df = chosen[j] + _EXTRA if asked is None else asked
            fit.penalties[j] = own.at(df)
            # The pilot may be straight in the log of a curve that is far from straight.
            while asked is None and df < own.df.max():
                if working.missed(self._ridge(fit), owner == j) < _MISSED * (df + 2):
                    break
                df += 0.5
                fit.penalties[j] = own.at(df)
        return self._minimised(fit, working.loss()), []

    def _linearise(self, k: int, request: Request) -> Linearised:
        found = self._workings[k].linearised(self._ridge(self.fits[k]))
        unseen = np.zeros((len(self.basis.owner),) * 2)
        unseen[np.ix_(self._free, self._free)] = self._moves[k] @ self._moves[k].T
        weight = _CAUTIOUS if request.cautious else request.bias_correct
        return replace(found, bias=0.0, extra=weight * found.bias + unseen)

    @cached_property
    def _moves(self) -> dict[int, Floats]:
        """For each level, the loadings of the straight changes that no visit would show."""
        columns, found = self._straight.columns, {}
        for k, level in enumerate(self.problem.levels.tolist()):
            counted = (self.spread.sides(level) == 0) & ~self.hidden_rows(k)
            fitted = np.where(counted, self._matrix @ self.fits[k].coef, np.inf)
            found[k] = columns.transform @ self.spread.visits.unseen_moves(
                columns.design, fitted, level
            )
        return found

    def limits(self, query: Parts, k: int, axes: Axes, request: Request, values: Floats) -> Floats:
        limits, level = super().limits(query, k, axes, request, values), self.problem.levels[k]
        if query.linear is not None and not axes:
            limits[1:] = self.spread.visits.spanning_first_gap(limits[1:], values, level)
        return limits

    def largest_level(self, query: Parts, k: int, chosen: Bools) -> float:
        """Return the pilot's level at the last visit, for the rows most like the chosen points."""
        found, pilot = super().largest_level(query, k, chosen), self.spread.pilot
        reached = pilot.chance(self.spread.visits.window[1], pilot.predictors)
        if query.linear is not None:
            if np.all(self._table(query)[k, chosen] < self.reach_at(query, k).start):
                found = 1.0  # the level is too low, and not too high
            points, unit = self._columns(query, ())[chosen], self._matrix.std(axis=0) + 1e-9
            points = points[:: len(points) // _PROBES + 1]
            reached = reached[
                [np.abs((self._matrix - one) / unit).sum(axis=1).argmin() for one in points]
            ]
        return min(found, float(np.floor(100 * reached.min())) / 100)

    def _redrawn_loss(self, k: int, factors: Floats) -> SmoothedLoss:
        working: Any = self._workings[k]
        return working.loss(self.spread.reweighted(factors))
