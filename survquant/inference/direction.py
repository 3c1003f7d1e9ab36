"""The uncertainty of a single index's direction."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..caching import cached_property
from ..censoring.sample import residuals
from ..censoring.weights import Correction, Loss
from ..estimators.linear import Columns, solve
from ..estimators.single_index import IndexModel
from ..estimators.status import FOUND
from .influence import ScoreInfluence


@dataclass(frozen=True)
class LinearisedIndex:
    """The model to first order around its estimate, which is quick to refit.

    Turning the direction by ``t`` adds ``slope_i * X_i't`` to a row's quantile. Those columns, and
    a broken line in the index that lets the link move too, make a linear model for the residuals.

    Attributes
    ----------
    rows : those at which the link is identified
    turns : (p, q) maps the linear model's coefficients to the turn
    """

    correction: Correction
    level: float
    direction: Floats
    rows: Ints
    columns: Columns
    residual: Floats
    turns: Floats
    start: Floats

    @classmethod
    def of(cls, model: IndexModel, direction: Floats, bandwidth: float) -> LinearisedIndex | None:
        """Return the linearisation, or None if the link is too flat to show a direction."""
        fitted, slopes = model.lines(direction, bandwidth)
        rows, p = np.flatnonzero(~np.isnan(fitted)), len(direction)
        if len(rows) <= 2 * p + 2:
            return None
        values, across = model.values[rows], np.linalg.svd(direction[:, None])[0][:, 1:]
        index = values @ direction
        pieces = int(np.clip(3.5 * model.kernel.equivalent / bandwidth, 1, len(rows) / 30 + 1))
        knots = np.unique(np.quantile(index, np.linspace(0, 1, pieces + 1), method="nearest"))
        hats = [np.interp(index, knots, hat) for hat in np.eye(len(knots))]
        matrix = np.column_stack((slopes[rows, None] * (values @ across), *hats))
        sizes = np.linalg.norm(matrix, axis=0)
        if not sizes.all() or np.linalg.matrix_rank(matrix / sizes, tol=1e-7) < len(sizes):
            return None
        columns, residual = (
            Columns.of(matrix),
            residuals(model.correction.sample.time, fitted)[rows],
        )
        loss = model.correction.loss(model.level).take(rows)
        start, status = solve(columns.design, residual, loss, np.zeros(len(sizes)))
        if status != FOUND:
            return None
        events = model.correction.sample.event[rows].sum()  # less those that the fit uses up
        turns = across @ columns.transform[: p - 1] / np.sqrt(max(1 - len(sizes) / events, 0.25))
        return cls(model.correction, model.level, direction, rows, columns, residual, turns, start)

    @cached_property
    def _influence(self) -> ScoreInfluence:
        columns = replace(self.columns, transform=np.eye(len(self.start)))
        sample, levels = self.correction.sample.take(self.rows), np.array([self.level])
        fitted = (sample.time - self.residual)[None]
        return ScoreInfluence(sample, levels, columns, fitted, self.correction, self.rows, False)

    def influence(self, loadings: Floats) -> Floats:
        """Return each row's influence (n, q) on ``direction @ loadings``."""
        return self._influence.influence((self.turns.T @ loadings)[None])

    def refit(self, factors: Floats) -> Floats:
        """Return the direction under random case weights, pilot included."""
        loss: Loss = self.correction.reweighted(factors).loss(self.level).take(self.rows)
        coef, status = solve(self.columns.design, self.residual, loss, self.start)
        return (
            self.direction + self.turns @ (coef - self.start) + (0 if status == FOUND else np.nan)
        )
