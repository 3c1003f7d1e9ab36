"""The uncertainty of a single index's direction."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..caching import cached_property
from ..censoring.sample import residuals
from ..censoring.weights import Correction, Loss
from ..errors import SurvquantError
from ..estimators.linear import Columns, solve
from ..estimators.single_index import IndexModel
from ..estimators.status import FOUND
from .dependence import Dependence
from .distributions import critical_values
from .influence import ScoreInfluence
from .joint import Joint, WaldTest
from .linearised import Linearised

_STEPS = 200  # Frank and Wolfe's error falls as one over this, or faster


@dataclass(frozen=True, eq=False, kw_only=True)
class Directed(Joint):
    """Contrasts of a direction, whose link rises with the chi-square `signal`, on 1 df.

    Notes
    -----
    The errors are those across the direction. But its length, the link's slope, is uncertain too,
    with the relative variance ``1 / signal``. As in Fieller's theorem, that turns Wald's ``W`` into
    ``W / (1 + W / signal)``: no covariate has a clearer effect than they have together.
    """

    signal: float

    @classmethod
    def of(cls, joint: Joint, signal: float) -> Any:
        """Return the same contrasts."""
        return cls(**{one.name: getattr(joint, one.name) for one in fields(Joint)}, signal=signal)

    @property
    def statistic(self) -> Floats:
        plain = super().statistic
        return plain / np.sqrt(1 + plain**2 / self.signal)

    def test(self, wanted: Floats) -> WaldTest:
        plain = super().test(wanted)
        square = plain.statistic * (1 if plain.residual_df == np.inf else plain.df)
        return replace(plain, statistic=plain.statistic / (1 + square / self.signal))


class UnitVector(Directed):
    """A direction of norm 1, whose covariance is that before it is brought back to that norm."""

    def wald(self, confidence: float) -> Floats:
        """Return each entry's extremes (2, p) over the Wald ellipsoid, brought back to norm 1.

        So an interval holds 0 just when the test accepts it, and never passes 1. The extremes are
        found by Frank and Wolfe's method.
        """
        p, plain = len(self.estimate), super().wald(confidence)
        if not np.isfinite(plain).all():
            return plain
        covariance, aims = self.covariance(np.arange(p)), np.vstack((-np.eye(p), np.eye(p)))
        covariance = covariance + np.outer(self.estimate, self.estimate) / self.signal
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
    rises, climbs : the link's rises (r,) between its knots, and their map (r, q) from the same
    """

    correction: Correction
    level: float
    direction: Floats
    rows: Ints
    columns: Columns
    residual: Floats
    turns: Floats
    start: Floats
    rises: Floats
    climbs: Floats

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
        columns = Columns.of(matrix)
        residual = residuals(model.correction.sample.time, fitted)[rows]
        loss = model.correction.loss(model.level).take(rows)
        start, status = solve(columns.design, residual, loss, np.zeros(len(sizes)))
        if status != FOUND:
            return None
        events = model.correction.sample.event[rows].sum()  # less those that the fit uses up
        errors = columns.transform / np.sqrt(max(1 - len(sizes) / events, 0.25))
        heights = np.linalg.lstsq(np.transpose(hats), fitted[rows], rcond=None)[0]
        return cls(
            model.correction, model.level, direction, rows, columns, residual,
            across @ errors[: p - 1], start, np.diff(heights + columns.transform[p - 1 :] @ start),
            np.diff(errors[p - 1 :], axis=0),
        )  # fmt: skip

    @cached_property
    def _influence(self) -> ScoreInfluence:
        columns = replace(self.columns, transform=np.eye(len(self.start)))
        sample, levels = self.correction.sample.take(self.rows), np.array([self.level])
        fitted = (sample.time - self.residual)[None]
        return ScoreInfluence(sample, levels, columns, fitted, self.correction, self.rows, False)

    def influence(self, loadings: Floats) -> Floats:
        """Return each row's influence (n, q) on ``direction @ loadings``."""
        return self._influence.influence((self.turns.T @ loadings)[None])

    def signal(self, dependence: Dependence) -> float:
        """Return the evidence that the link is not flat, as a chi-square on 1 df.

        The direction was turned to make the link rise, so Wald's test that it does not has the
        turns' degrees of freedom too.
        """
        from scipy.special import chdtrc, chdtri

        errors = Linearised.of(self._influence.influence(self.climbs.T[None]), dependence)
        try:
            test = errors.joint(self.rises).test(0 * self.rises)
        except SurvquantError:  # too few clusters
            return 0.0
        pvalue = chdtrc(test.df + len(self.direction) - 1, chdtri(test.df, test.pvalue))
        return float(chdtri(1, pvalue)) if pvalue > 0 else test.statistic

    def refit(self, factors: Floats) -> Floats:
        """Return the direction under random case weights, pilot included."""
        loss: Loss = self.correction.reweighted(factors).loss(self.level).take(self.rows)
        coef, status = solve(self.columns.design, self.residual, loss, self.start)
        return (
            self.direction + self.turns @ (coef - self.start) + (0 if status == FOUND else np.nan)
        )
