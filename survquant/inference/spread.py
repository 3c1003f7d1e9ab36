"""The uncertainty of a fit to spread intervals, most of which comes through the pilot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..caching import cached_property
from ..censoring.weights import Loss
from ..estimators.penalised import SmoothedLoss, inverse, normal_density
from ..estimators.spread import Spread, SpreadLinear
from ..estimators.support import pseudo_inverse
from ..estimators.transformation import Predictors, Transformation
from .dependence import Dependence
from .distributions import critical_value
from .linearised import LinearInfluence, Linearised

_WIDTH = 0.05  # of the sparsity, by which an exact time's corner is smoothed


def surely_passed(pilot: Transformation, ends: Floats, rows: Predictors) -> Floats:
    """Return the lower 95% limit of the pilot's chance of an event by each row's last visit.

    A quantile at a higher level may lie past that visit, as on a plateau: it has no upper limit.
    """
    from scipy.special import ndtr

    found, closed = np.ones(len(ends)), np.flatnonzero(np.isfinite(ends))
    if len(closed):
        probit, _, gradient = pilot.probit(ends[closed], rows.take(closed))
        influence = pilot.influence(np.eye(gradient.shape[1]))[0]
        errors = np.sqrt(np.sum(gradient @ (influence.T @ influence) * gradient, axis=1).clip(0))
        found[closed] = ndtr(probit - critical_value(0.95) * errors)
    return found


@dataclass(frozen=True)
class SpreadScores:
    """The scores of some `rows`: the `level` less the chance of lying below the fit.

    Notes
    -----
    A row's expected score falls with its fit at the pilot's density ``f``. By the pilot's
    parameters it moves by ``-dF - E[score * s]``, for the likelihood's scores ``s``.
    """

    spread: Spread
    level: float
    rows: Ints

    @cached_property
    def _at_quantile(self) -> tuple[Floats, Floats]:
        pilot = self.spread.pilot
        rows = pilot.predictors.take(self.rows)
        quantiles = pilot.quantiles(np.array([self.level]), rows)[:, 0]
        edges = np.where(
            self.spread.sides(self.level)[self.rows] == 0, quantiles,
            quantiles.clip(*self.spread.visits.window[:, self.rows]),
        )  # fmt: skip
        probit, slope, gradient = pilot.probit(edges, rows)
        height = normal_density(probit)
        density = height * slope
        return np.maximum(density, 1e-12 * density.max(initial=0)), height[:, None] * gradient

    @property
    def density(self) -> Floats:
        """The pilot's (m,), at its own quantile or the nearest time that the visits show."""
        return self._at_quantile[0]

    def at(self, fitted: Floats) -> Floats:
        """Return each row's score (m,) at a fit, case weight included."""
        return self.spread.sample.weights[self.rows] * (
            self.level - self.spread.below(fitted, self.rows)
        )

    def errors(self, fitted: Floats, directions: Floats) -> tuple[Floats, Floats]:
        """Return each row's influence (n, c) on the scores' sums, and their bias's loadings."""
        pilot, weights = self.spread.pilot, self.spread.sample.weights[self.rows, None]
        own = self.at(fitted)[:, None] * directions
        slopes = -self._at_quantile[1].T @ (weights * directions) - pilot.scores[self.rows].T @ own
        influence, bias = pilot.influence(slopes)
        influence[self.rows] += own * pilot.leverage_factors[self.rows]
        return influence, bias

    def influence(self, parts: Sequence[tuple[Floats, Floats, slice]], size: int) -> Floats:
        """Return the influence (n, size) on several sums, each of a fit and its directions."""
        return np.hstack([self.errors(fitted, directions)[0] for fitted, directions, _ in parts])


@dataclass(frozen=True)
class SpreadInfluence(LinearInfluence):
    """A linear fit at `levels`, whose values are `fitted` (k, n)."""

    estimator: SpreadLinear
    levels: Floats
    fitted: Floats

    def _counted(self, k: int) -> Bools:
        sides = self.estimator.spread.sides(float(self.levels[k]))
        return (sides == 0) & np.isfinite(self.fitted[k])

    def influence(self, loadings: Floats) -> Floats:
        """Return each row's influence (n, q) on ``sum_k coefs_k @ loadings_k``, for (k, p, q)."""
        spread, columns = self.estimator.spread, self.estimator.columns
        found = np.zeros((len(spread.sample), loadings.shape[2]))
        for k in np.flatnonzero(loadings.any(axis=(1, 2))).tolist():
            rows = np.flatnonzero(self._counted(k))
            scores = SpreadScores(spread, float(self.levels[k]), rows)
            design, weights = columns.design[:, rows], spread.sample.weights[rows]
            bread = pseudo_inverse((design * scores.density * weights) @ design.T)
            found += scores.errors(
                self.fitted[k, rows], design.T @ (bread @ columns.transform.T @ loadings[k])
            )[0]
        return found

    def sums(self, loadings: Floats, dependence: Dependence) -> Linearised:
        """Add the moves that no visit would show."""
        columns, visits = self.estimator.columns, self.estimator.spread.visits
        total = np.zeros((loadings.shape[2],) * 2)
        for k in np.flatnonzero(loadings.any(axis=(1, 2))).tolist():
            fitted = np.where(self._counted(k), self.fitted[k], np.inf)
            unseen = visits.unseen_moves(columns.design, fitted, float(self.levels[k]))
            moves = loadings[k].T @ columns.transform @ unseen
            total = total + moves @ moves.T
        return Linearised(lambda: self.influence(loadings), dependence, extra=total)


@dataclass(frozen=True)
class SpreadWorking:
    """A penalised fit to the model `matrix` (m, q), which gives `fitted`.

    A row whose quantile is past its last visit ``E`` says only that. Its mass is redistributed: the
    share ``level - F(E)`` pushes the fit up as far as ``E``, and the rest cancels. A row whose
    quantile is before its first visit pushes down likewise.
    """

    matrix: Floats
    scores: SpreadScores
    fitted: Floats
    dependence: Dependence

    @cached_property
    def sides(self) -> Ints:
        """Whether each row's quantile (m,) is before, within or past its visits: -1, 0 or 1."""
        return self.scores.spread.sides(self.scores.level)[self.scores.rows]

    @cached_property
    def precision(self) -> Floats:
        """The weights (m,) that make the loss a log-likelihood, were the times exact."""
        level, density = self.scores.level, self.scores.density
        case = self.scores.spread.sample.weights
        return density / (level * (1 - level)) * case.sum() / (case @ case)

    @cached_property
    def _weights(self) -> Floats:
        case = self.scores.spread.sample.weights[self.scores.rows]
        return case * self.precision * self.scores.density * (self.sides == 0)

    @cached_property
    def information(self) -> Floats:
        """The expected second derivative (q, q) of the weighted loss."""
        return (self.matrix.T * self._weights) @ self.matrix

    @cached_property
    def _pilots_curve(self) -> Floats:
        """The right side (q,) of the normal equations that fit the pilot's own quantiles."""
        scores, pilot = self.scores, self.scores.spread.pilot
        quantiles = pilot.quantiles(np.array([scores.level]), pilot.predictors.take(scores.rows))
        return self._weights * np.where(self.sides == 0, quantiles[:, 0], 0) @ self.matrix

    def missed(self, ridge: Floats, own: Bools) -> float:
        """Return the squared bias that the penalty on the columns `own` gives the pilot's curve.

        It is in variances of a fit to exact times, summed over the degrees of freedom.
        """
        penalised, loose = (
            inverse(self.information + np.diag(one)) @ self._pilots_curve
            for one in (ridge, np.where(own, ridge / 1000, ridge))
        )
        return float((penalised - loose) @ self.information @ (penalised - loose))

    def loss(self, spread: Spread | None = None) -> SmoothedLoss:
        """Return the weighted and smoothed loss: the rows' own, or a resample's."""
        scores, spread = self.scores, spread or self.scores.spread
        (rows, times, weights), position = spread.points, np.full(len(spread.sample), -1)
        position[scores.rows] = np.where(self.sides == 0, np.arange(len(scores.rows)), -1)
        used, outside = position[rows] >= 0, np.flatnonzero(self.sides)
        late, others = self.sides[outside] > 0, scores.rows[outside]
        edges = spread.visits.window[1 * late, others]
        chance = scores.spread.pilot.chance(edges, spread.pilot.predictors.take(others))
        push = np.abs(scores.level - chance) * spread.sample.weights[others]
        own = np.append(position[rows[used]], outside)
        loss = Loss(
            np.append(weights[used], push) * self.precision[own],
            np.append(scores.level * weights[used], push * late) * self.precision[own],
        )
        width, fitted = _WIDTH / scores.density[own], self.fitted[own]
        times = np.append(times[used], edges).clip(fitted - 1e3 * width, fitted + 1e3 * width)
        return SmoothedLoss(self.matrix[own], times, loss, width, self.information)

    @cached_property
    def _errors(self) -> tuple[Floats, Floats]:
        weights = self.precision * (self.sides == 0)
        return self.scores.errors(self.fitted, self.matrix * weights[:, None])

    def linearised(self, ridge: Floats) -> Linearised:
        """Return the coefficients. Their bias is the pilot's."""
        bread, (influence, bias) = inverse(self.information + np.diag(ridge)), self._errors
        return Linearised(lambda: influence @ bread, self.dependence, bread @ bias.T @ bias @ bread)
