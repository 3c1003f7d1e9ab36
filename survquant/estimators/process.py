"""Peng and Huang's (2008) and Portnoy's (2003) estimators of the linear quantile process."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..caching import cached_property
from ..censoring.lingering import Lingering
from ..censoring.sample import Sample, residuals
from ..censoring.weights import Loss
from ..options import Control
from .hidden import Span
from .linear import Columns, LinearFit, solve
from .path import Path
from .status import CENSORED, SPARSE

PROCESS_METHODS = ("peng-huang", "portnoy")
_STEPS = (100, 200, 400, 500, 1000, 2000)  # round numbers, so that the usual levels are on the grid
_RESAMPLING_STEPS = 200  # levels in the grid of a refit, at most
_LOOKS_BACK = 32  # lower levels, at most, at which a fit is seen to have passed an event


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

    def _lowest_fit(self) -> Floats:
        """Return a fit at level 0: the highest, on average, that no event lies below."""
        sample = self.sample
        hinge = sample.weights * sample.event
        tiny = 1e-3 * hinge[sample.event].min() / hinge.sum()
        return solve(self.columns.design, sample.time, Loss(hinge, max(tiny, 1e-8) * hinge))[0]

    @cached_property
    def lingering(self) -> Lingering | None:
        """The rows with a competing event, if there are such."""
        return Lingering.of(self.sample, self.columns.design)

    @cached_property
    def _path(self) -> Path:
        design, lingering = self.columns.design, self.lingering
        sample = self.sample if lingering is None else lingering.followed(self.sample)
        portnoy = self.method == "portnoy"
        return Path(design, sample, portnoy, self.grid, self._lowest_fit(), lingering)

    def _step(self, level: float) -> int:
        return min(int(np.searchsorted(self.grid, level - 1e-12)), len(self.grid) - 1)

    def orthogonal(self, level: float) -> Floats:
        """Return the fit to the orthogonal columns, interpolated on the grid as R's is, or NaN."""
        step, grid = self._step(level), self.grid
        coefs = self._path.upto(step, self.control)[0]
        if len(coefs) <= step or level > grid[step] + 1e-12:
            return np.full(len(self.columns.design), np.nan)
        short = max(grid[step] - level, 0) / (grid[step] - grid[step - 1])  # 0 at level 0
        return coefs[step] + short * (coefs[step - 1] - coefs[step])

    def highest(self, level: float) -> Floats:
        """Return the highest (n,) that each row's fit has lately been, once there are walls.

        A quantile never falls. Past the last events the fit can tilt back under some that it has
        passed, and those do not hold it down a second time.
        """
        step, highest = self._step(level), np.full(len(self.sample), -np.inf)
        coefs = self._path.upto(step, self.control)[0]
        if self._path.unwalled < step < len(coefs):
            for coef in coefs[step : step // 2 : -(step // (2 * _LOOKS_BACK) + 1)]:
                np.maximum(highest, coef @ self.columns.design, out=highest)
        return highest

    def _at(self, level: float) -> tuple[Floats, int]:
        coef, step, path = self.orthogonal(level), self._step(level), self._path
        columns, sample = self.columns, self.sample
        if np.isnan(coef).any():
            return columns.failure(SPARSE if path.status == SPARSE else CENSORED)
        if step <= path.unwalled:
            return columns.solution(coef)
        residual = residuals(sample.time, self.highest(level))
        if not np.any(residual[sample.event] > 0):
            return columns.failure(CENSORED)
        return columns.solution(coef, Span.of(columns.design, sample.event & (residual >= 0)))

    def fit(self, levels: Floats, start: Floats | None = None) -> LinearFit:
        """Return the fits at `levels`. The process starts from level 0, not from `start`."""
        self._path.upto(self._step(levels.max()), self.control)
        return LinearFit.of([self._at(level) for level in levels.tolist()])

    def trial(self, level: float) -> LinearFit:
        """Return the fit at one level."""
        return self.fit(np.array([level]))

    def unwalled_level(self) -> float:
        """Return the last level of the grid at which the published equation has a solution."""
        self._path.upto(len(self.grid) - 1, self.control, walls=False)
        return float(self.grid[min(self._path.unwalled, self._path.done)])

    def largest_level(self) -> float:
        """Return the last level of the grid at which every coefficient is identified."""

        def identified(step: int) -> bool:
            return step < len(self.grid) and bool(self.trial(self.grid[step]).whole[0])

        low, stride = self._step(self.unwalled_level()), 1
        while identified(low + stride):
            low, stride = low + stride, 2 * stride
        while stride := stride // 2:
            low += stride * identified(low + stride)
        return float(self.grid[low])
