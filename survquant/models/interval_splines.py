"""Smooth and additive models for an interval-censored response."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..caching import cached_property
from ..estimators.linear import Columns
from ..estimators.penalised import Profile, inverse, profile
from ..estimators.spread import Spread, SpreadLinear
from ..inference.joint import Request
from ..inference.spread import SpreadScores, SpreadWorking
from .interval_pilot import spread_of
from .penalised import PenalisedQuantiles, SplineFit

# The pilot has chosen the smoothness already, so the fit has this many more degrees of freedom.
_EXTRA = 1.5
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
        scores, matrix = (
            SpreadScores(self.spread, float(self.problem.levels[k]), rows),
            self._matrix[rows],
        )
        return SpreadWorking(matrix, scores, matrix @ fit.coef, self.problem.dependence)

    def _fit(self, k: int, start: Floats) -> tuple[SplineFit, list[Profile]]:
        owner, fit = self.basis.owner, self._first(start)
        working, chosen = self._working(k, fit), self.spread.pilot.freedom
        for j, asked in enumerate(self._asked):
            own = profile(working.information, fit.coef, self._ridge(fit), owner == j)
            fit.penalties[j] = own.at(chosen[j] + _EXTRA if asked is None else asked)
        ridge = self._ridge(fit)
        leverage = np.diag(inverse(working.information + np.diag(ridge)) @ working.information)
        freedom = np.bincount(owner + 1, leverage, len(fit.penalties) + 1)[1:].astype(np.float64)
        return replace(fit, coef=working.loss().minimise(ridge, fit.coef), freedom=freedom), []

    def _covariances(self, k: int, request: Request) -> tuple[Floats, Floats]:
        sampling, bias = self._workings[k].covariance(self._ridge(self.fits[k]))
        bias = bias * (_CAUTIOUS if request.cautious else request.bias_correct)
        bias[np.ix_(self._free, self._free)] += self._moves[k] @ self._moves[k].T
        return sampling, bias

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

    def _refit(self, k: int, factors: Floats) -> Floats:
        fit = self.fits[k]
        if k not in self._workings:
            return fit.coef
        working: Any = self._workings[k]
        return working.loss(self.spread.reweighted(factors)).minimise(self._ridge(fit), fit.coef)
