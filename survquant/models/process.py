"""A linear model at every level that the data identify: the distribution that it implies."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..caching import cached_property
from ..estimators.hidden import read
from ..estimators.status import FOUND, largest_level
from ..estimators.support import Support
from ..inference.influence import Estimator, linearise
from ..inference.linearised import LinearInfluence
from .problem import Problem

_LADDER = (1 - np.cos(np.linspace(0.05, np.pi - 0.6, 60))) / (1 + np.cos(0.6))  # closer at the ends
_WHOLE = 0.985  # a row that gets this far has reached the end of its distribution


@dataclass(frozen=True, eq=False)
class Process:
    """The `solutions` (j, 3, p) of the right-censored response at rising `levels`.

    Up to the level `shared`, every row has a quantile. Past it, a row goes on for as long as the
    `support` of a solution at its level identifies the row's own.
    """

    problem: Problem
    estimator: Estimator
    support: Callable[[Floats, float], Support | None]
    shared: float
    levels: Floats
    solutions: Floats

    @classmethod
    def of(
        cls,
        problem: Problem,
        estimator: Estimator,
        support: Callable[[Floats, float], Support | None],
    ) -> Process:
        """Return the process as far as it goes for any row."""
        shared = min(estimator.unwalled_level(), 0.995)
        levels = shared * _LADDER[: len(_LADDER) * (shared > 0)]
        if shared < _WHOLE:
            top = largest_level(lambda level: estimator.trial(level).status[0] == FOUND)
            levels = np.append(levels, top * _LADDER[top * _LADDER > shared + 1e-9])
        return cls(problem, estimator, support, shared, levels, np.empty(0)).solved()

    def solved(self, factors: Floats | None = None) -> Process:
        """Return the process as fitted, or under random case weights."""
        if not len(self.levels):
            return replace(self, solutions=np.empty((0, 3, len(self.estimator.columns.design))))
        estimator = self.estimator if factors is None else self.estimator.reweighted(factors)
        fit = estimator.fit(self.levels, None if factors is None else self.solutions[:, 0])
        found = fit.status == FOUND
        return replace(self, levels=self.levels[found], solutions=fit.solutions[found])

    @cached_property
    def _supports(self) -> dict[int, Support | None]:
        return {}

    def values(self, matrix: Floats) -> Floats:
        """Return each row's fit (m, j), infinite from the first level that does not identify it."""
        values = read(self.solutions, matrix).T
        going = np.ones(len(matrix), dtype=bool)
        for j, level in enumerate(self.levels.tolist()):
            going &= np.isfinite(values[:, j])
            if level > self.shared + 1e-9 and going.any():
                if j not in self._supports:
                    self._supports[j] = self.support(self.solutions[j], level)
                if (support := self._supports[j]) is not None:
                    going &= ~support.bounded(matrix)
            values[~going, j] = np.inf
        return values

    def quantiles(self, matrix: Floats) -> Floats:
        """Return `values` that rise: the shared levels are sorted, and the rest never fall."""
        values, shared = self.values(matrix), self.levels <= self.shared + 1e-9
        values[:, shared] = np.sort(values[:, shared], axis=1)
        return np.maximum.accumulate(values, axis=1)

    def last(self, quantiles: Floats) -> tuple[Ints, Floats]:
        """Return how many quantiles each row has, and the level of the last (0 if none)."""
        count = np.count_nonzero(np.isfinite(quantiles), axis=1)
        return count, np.append(0.0, self.levels)[count]

    def whole(self, quantiles: Floats) -> Bools:
        """Say for which rows no probability lies past their last level."""
        return self.last(quantiles)[1] >= _WHOLE

    def distribution(self, quantiles: Floats, times: Floats | float) -> tuple[Floats, Bools]:
        """Return each row's chance (m,) of an event by its time, and whether it is only a bound."""
        times, (count, top) = np.broadcast_to(times, len(quantiles)), self.last(quantiles)
        passed = np.count_nonzero(quantiles <= times[:, None], axis=1)
        step, rows = passed.clip(1, len(self.levels) - 1), np.arange(len(times))
        low, high = quantiles[rows, step - 1], quantiles[rows, step]
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.nan_to_num(np.clip((times - low) / (high - low), 0, 1), nan=1.0)
        chance = (self.levels[step - 1] + share * np.diff(self.levels)[step - 1]) * (passed > 0)
        beyond, whole = passed >= count, top >= _WHOLE
        return np.where(beyond, np.where(whole, 1.0, top), chance), beyond & ~whole

    @cached_property
    def linearised(self) -> LinearInfluence:
        """The coefficients at every level, to first order."""
        return linearise(self.estimator, self.levels, self.solutions)
