"""Peng and Huang's (2008) and Portnoy's (2003) estimators of the linear quantile process."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Floats, Ints
from ..censoring.sample import Sample
from ..censoring.weights import Loss
from ..compiled.process import advance
from ..options import Control
from ..parallel import with_progress
from .linear import Columns, LinearFit, solve
from .status import CENSORED, FOUND, SPARSE

PROCESS_METHODS = ("peng-huang", "portnoy")
_STEPS = (100, 200, 400, 500, 1000, 2000)  # round numbers, so that the usual levels are on the grid
_RESAMPLING_STEPS = 200
_TASK_SIZE = 3e7  # steps times cells of the design between two chances for Ctrl-C


def default_grid(sample: Sample) -> Floats:
    """Return round levels at least as fine as R's for Peng-Huang, down to a spacing of 0.0005."""
    wanted = 2 * sample.counts.sum() ** 0.7  # R's spacing is 1 / (2 n^0.7)
    steps = next((steps for steps in _STEPS if steps >= wanted), _STEPS[-1])
    return np.arange(steps) / steps


@dataclass(frozen=True)
class ProcessLinear:
    """The model on a `grid` that starts at 0. Its rows are in `order`: the events first."""

    columns: Columns
    sample: Sample
    order: np.ndarray
    method: str
    grid: Floats
    control: Control
    _ends: list[tuple[float, Floats]] = field(default_factory=list, init=False)  # once found

    @classmethod
    def of(cls, matrix: Floats, sample: Sample, method: str, control: Control) -> ProcessLinear:
        """Return the model for a design (n, p)."""
        order = np.argsort(~sample.event, kind="stable")
        grid = default_grid(sample) if control.grid is None else np.union1d(0.0, control.grid)
        return cls(Columns.of(matrix[order]), sample.take(order), order, method, grid, control)

    def reweighted(self, factors: Floats) -> ProcessLinear:
        """Return the model under random case weights, on a grid that is fine enough for that."""
        grid = self.grid
        if self.control.grid is None and len(grid) > _RESAMPLING_STEPS:
            grid = np.arange(_RESAMPLING_STEPS) / _RESAMPLING_STEPS
        return replace(self, sample=self.sample.times_weights(factors[self.order]), grid=grid)

    def restricted(self, matrix: Floats, rows: Ints) -> ProcessLinear:
        """Return the model for the chosen rows, whose design is `matrix`."""
        sample = self.sample.take(np.argsort(self.order)[rows])
        return replace(self.of(matrix, sample, self.method, self.control), grid=self.grid)

    def _lowest_fit(self) -> Floats:
        """Return a fit at level 0: the highest, on average, that no event lies below."""
        sample = self.sample
        hinge = sample.weights * sample.event
        tiny = 1e-3 * hinge[sample.event].min() / hinge.sum()
        return solve(self.columns.design, sample.time, Loss(hinge, max(tiny, 1e-8) * hinge))[0]

    def path(self, upto: float = 1.0) -> tuple[Floats, Floats, int]:
        """Return the levels reached from 0 on, their coefficients, and why the process stopped."""
        design, sample = self.columns.design, self.sample
        levels = self.grid[: np.searchsorted(self.grid, upto - 1e-12) + 1]
        coefs, linear = np.zeros((len(levels), len(design))), np.zeros(len(design))
        coefs[0] = self._lowest_fit()
        state = np.array([coefs[0] @ design - sample.time, np.ones(len(sample))])
        entry = np.full(len(sample), -np.inf) if sample.entry is None else sample.entry
        events, tolerance = int(sample.event.sum()), 1e-11 * float(np.abs(sample.time).max())
        size, done, status = max(int(_TASK_SIZE / design.size), 1), 0, FOUND
        starts = range(0, len(levels) - 1, size)
        for first in with_progress(starts, len(starts), "Fitting", self.control):
            part = slice(first, first + size + 1)
            steps, status = advance(
                design, sample.time, entry, sample.weights, events, self.method == "portnoy",
                levels[part], tolerance, state, linear, coefs[part],
            )  # fmt: skip
            done += steps
            if status != FOUND:
                break
        path = coefs[: done + 1] @ self.columns.transform.T
        if status != FOUND or len(levels) == len(self.grid):
            self._ends.append((float(levels[done]), path[-1] if done else path[-1] * np.nan))
        return levels[: done + 1], path, status

    def fit(self, levels: Floats, start: Floats | None = None) -> LinearFit:
        """Return the fits at `levels`, interpolated between those of the grid as R's are.

        The process always starts from level 0, so `start` is not used.
        """
        reached, path, status = self.path(float(levels.max()))
        coefs = np.column_stack([np.interp(levels, reached, column) for column in path.T])
        found = levels <= reached[-1] + 1e-12
        coefs[~found] = np.nan
        return LinearFit(coefs, np.where(found, FOUND, SPARSE if status == SPARSE else CENSORED))

    def largest_level(self) -> float:
        """Return the last level of the grid at which the estimating equation has a solution."""
        if not self._ends:
            self.path()
        return self._ends[0][0]

    def last_fit(self, below: float) -> Floats:
        """Return the coefficients at the largest identified level, or NaN if there is none."""
        self.largest_level()
        return self._ends[0][1]
