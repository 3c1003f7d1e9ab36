"""The uncertainty of a single index's direction."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from ..arrays import Floats, Ints
from ..caching import cached_property
from ..censoring.sample import residuals
from ..censoring.weights import Correction, Loss
from ..estimators.linear import Columns, solve
from ..estimators.single_index import IndexModel
from ..estimators.status import FOUND
from .distributions import critical_values
from .influence import ScoreInfluence
from .joint import Joint

_STEPS = 200  # Frank and Wolfe's error falls as one over this, or faster


class UnitVector(Joint):
    """A direction of norm 1, whose covariance is that before it is brought back to that norm."""

    @classmethod
    def of(cls, joint: Joint) -> UnitVector:
        """Return all the entries of a direction."""
        return cls(**{one.name: getattr(joint, one.name) for one in fields(joint)})

    def wald(self, confidence: float) -> Floats:
        """Return each entry's extremes (2, p) over the Wald ellipsoid, brought back to norm 1.

        So an interval holds 0 just when the test accepts it, and never passes 1. The extremes are
        found by Frank and Wolfe's method.
        """
        p, plain = len(self.estimate), super().wald(confidence)
        if not np.isfinite(plain).all():
            return plain
        covariance, aims = self.covariance(np.arange(p)), np.vstack((-np.eye(p), np.eye(p)))
        radius = np.tile(np.broadcast_to(critical_values(confidence, self.df), p), 2)
        points, best = np.tile(self.estimate, (2 * p, 1)), np.full(2 * p, -1.0)
        for step in range(_STEPS):
            units = points / np.linalg.norm(points, axis=1, keepdims=True)
            reached = np.sum(units * aims, axis=1)
            best, gradient = np.maximum(best, reached), aims - reached[:, None] * units
            move = gradient @ covariance
            move *= (radius / np.sqrt(np.sum(move * gradient, axis=1).clip(1e-300)))[:, None]
            points += (self.estimate + move - points) * 2 / (step + 2)
        return best.reshape(2, p) * [[-1], [1]]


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
