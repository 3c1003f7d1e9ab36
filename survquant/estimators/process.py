"""Peng and Huang's (2008) and Portnoy's (2003) estimators of the linear quantile process."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..caching import cached_property
from ..censoring.sample import Sample
from ..censoring.weights import Loss
from ..options import Control
from .linear import Columns, LinearFit, solve
from .path import Path
from .status import CENSORED, FOUND, SPARSE

PROCESS_METHODS = ("peng-huang", "portnoy")
_STEPS = (100, 200, 400, 500, 1000, 2000)  # round numbers, so that the usual levels are on the grid
_RESAMPLING_STEPS = 200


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

    @cached_property
    def _path(self) -> Path:
        portnoy = self.method == "portnoy"
        return Path(self.columns.design, self.sample, portnoy, self.grid, self._lowest_fit())

    def path(self, upto: float = 1.0) -> tuple[Floats, Floats, int]:
        """Return the levels reached from 0 on, their coefficients, and why the process stopped."""
        last = min(int(np.searchsorted(self.grid, upto - 1e-12)), len(self.grid) - 1)
        coefs, status = self._path.upto(last, self.control)
        return self.grid[: len(coefs)], coefs @ self.columns.transform.T, status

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
        return float(self.path()[0][-1])

    def last_fit(self, below: float) -> Floats:
        """Return the coefficients at the largest identified level, or NaN if there is none."""
        path = self.path()[1]
        return path[-1] if len(path) > 1 else path[-1] * np.nan
