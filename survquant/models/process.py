"""A linear model at every level that the data identify: the distribution that it implies."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats
from ..caching import cached_property
from ..estimators.hidden import Estimator
from ..estimators.process import ProcessLinear
from ..inference.influence import linearise, too_few_events
from .problem import Problem

_LEVELS = 60
_WHOLE = 0.985  # a process that gets this far has reached the end of the distribution
_FEWEST_EVENTS = 3  # behind a level's coefficients, where it is one of many that are averaged


@dataclass(frozen=True, eq=False)
class Process:
    """The `coefs` (j, p) of the right-censored response at rising `levels`, which start at 0."""

    problem: Problem
    estimator: Estimator
    levels: Floats
    coefs: Floats

    @classmethod
    def of(cls, problem: Problem, estimator: Estimator, reach: float) -> Process:
        """Return the process up to `reach`, on levels that are closer at the ends."""
        top = min(reach, 0.995)
        levels = top * (1 - np.cos(np.linspace(0.05, np.pi - 0.6, _LEVELS))) / (1 + np.cos(0.6))
        return cls(problem, estimator, levels, np.empty(0)).solved()

    def solved(self, factors: Floats | None = None) -> Process:
        """Return the process as fitted, or under random case weights."""
        estimator = self.estimator if factors is None else self.estimator.reweighted(factors)
        coefs = estimator.fit(self.levels, None if factors is None else self.coefs).coefs
        found = ~np.isnan(coefs[:, 0])
        return replace(self, levels=self.levels[found], coefs=coefs[found])

    def quantiles(self, matrix: Floats) -> Floats:
        """Return each row's quantiles (m, j), sorted where they cross."""
        return np.sort(matrix @ self.coefs.T, axis=1)

    @property
    def whole(self) -> bool:
        """Whether no probability lies past the last level."""
        return bool(len(self.levels)) and self.levels[-1] >= _WHOLE

    def distribution(self, quantiles: Floats, times: Floats | float) -> tuple[Floats, Bools]:
        """Return each row's chance (m,) of an event by its time, and whether it is only a bound."""
        times = np.broadcast_to(times, len(quantiles))
        passed = np.count_nonzero(quantiles <= times[:, None], axis=1)
        step, rows = passed.clip(1, len(self.levels) - 1), np.arange(len(times))
        low, high = quantiles[rows, step - 1], quantiles[rows, step]
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.nan_to_num(np.clip((times - low) / (high - low), 0, 1), nan=1.0)
        chance = self.levels[step - 1] + share * np.diff(self.levels)[step - 1]
        beyond = passed == len(self.levels)
        return np.where(beyond & self.whole, 1.0, chance * (passed > 0)), beyond & (not self.whole)

    @cached_property
    def _steady(self) -> Bools:
        """The levels around which enough events lie for an influence."""
        problem = self.problem
        matrix, sample = problem.frame.design.linear, problem.sample
        if isinstance(self.estimator, ProcessLinear) and sample.entry is not None:
            return np.zeros(len(self.levels), dtype=bool)

        def steady(j: int) -> bool:
            return not too_few_events(matrix, sample, matrix @ self.coefs[j], _FEWEST_EVENTS)

        order = range(len(self.levels))
        first = next(filter(steady, order), len(order))
        last = next(filter(steady, reversed(order[first:])), -1)
        return (np.arange(len(order)) >= first) & (np.arange(len(order)) <= last)

    @property
    def refitted(self) -> bool:
        """Whether too few events bear on it for influences to serve."""
        return bool(self._steady.sum() < len(self.levels) / 3)

    @cached_property
    def covariance(self) -> Floats:
        """That of the flattened `coefs`."""
        loadings = np.eye(self.coefs.size).reshape(*self.coefs.shape, -1)
        return self.problem.dependence.sandwich(self.influence(loadings))

    def influence(self, loadings: Floats) -> Floats:
        """Return each row's influence (n, q) on ``sum_j coefs_j @ loadings_j``, for (j, p, q).

        The levels at the ends, where few events lie, move as the nearest steady one does.
        """
        kept = np.flatnonzero(self._steady)
        moved = np.zeros((len(kept), *loadings.shape[1:]))
        np.add.at(moved, (np.arange(len(loadings)) - kept[0]).clip(0, len(kept) - 1), loadings)
        return linearise(self.estimator, self.levels[kept], self.coefs[kept]).influence(moved)
