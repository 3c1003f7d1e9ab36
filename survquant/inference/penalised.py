"""A penalised fit as a likelihood: the rows' weights in it, and its posterior covariance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..caching import cached_property
from ..censoring.weights import Loss
from ..estimators.penalised import SmoothedLoss, inverse, profile, ridge_of
from ..estimators.reach import HIDDEN_WEIGHT
from .dependence import Dependence
from .distributions import NORMAL
from .linearised import Linearised
from .nuisance import Nuisance, Scores, estimate_nuisance

_WIDTH_POWER = 0.4  # of the columns over the events: the hinge's width, in standard deviations


@dataclass(frozen=True)
class Working:
    """The model `matrix` (n, q) with the noise around one fit.

    Attributes
    ----------
    seen : (n,) whether the row's quantile is within the reach of its data
    variance : (n,) that of each row's influence on its quantile
    df : the fit's effective degrees of freedom
    rows : which of all the rows these are
    """

    matrix: Floats
    scores: Scores
    nuisance: Nuisance
    seen: np.ndarray
    variance: Floats
    df: float
    dependence: Dependence
    rows: Ints | slice

    @classmethod
    def of(
        cls,
        matrix: Floats,
        scores: Scores,
        fitted: Floats,
        *,
        basis: Floats,
        seen: Bools,
        unshared: float,
        df: float,
        dependence: Dependence,
        rows: Ints | slice,
    ) -> Working:
        """Return the model around `fitted`; `basis` is the rows' `cosine_basis`."""
        seen = seen | scores.sample.event.all()
        seen |= scores.sample.event[seen].sum() <= df
        cell, groups = np.arange(len(fitted)), dependence.groups_of(rows)
        nuisance = estimate_nuisance(scores, fitted, cell, basis, seen, groups, rigid=True)
        variance = nuisance.variance(unshared)
        return cls(matrix, scores, nuisance, seen, variance, df, dependence, rows)

    @cached_property
    def precision(self) -> Floats:
        """The weights (n,) that turn the loss into a log-likelihood: ``1 / (J sigma^2)``.

        The loss of a row whose quantile is hidden is level but for the pilot's error, which would
        drag the whole fit, so such a row counts little.
        """
        case, counted = self.scores.sample.weights, np.where(self.seen, 1, HIDDEN_WEIGHT)
        return counted * case.sum() / (case @ case) / (self.nuisance.slope * self.variance)

    @cached_property
    def _share(self) -> Floats:
        return self.scores.sample.weights * self.precision

    @cached_property
    def information(self) -> Floats:
        """The expected second derivative (q, q) of the weighted loss."""
        return (self.matrix.T * (self._share * self.nuisance.slope)) @ self.matrix

    def loss(self, loss: Loss | None = None) -> SmoothedLoss:
        """Return the weighted and smoothed loss: the rows' own, or a resample's."""
        scores, loss = self.scores, loss or self.scores.loss
        deviation = self.nuisance.sparsity * NORMAL.pdf(NORMAL.inv_cdf(scores.level))
        width = deviation * min((self.df / scores.sample.event.sum()) ** _WIDTH_POWER, 0.3)
        weighted = Loss(loss.hinge * self.precision, loss.linear * self.precision)
        return SmoothedLoss(self.matrix, scores.sample.time, weighted, width, self.information)

    def _placed(self, factors: Floats) -> Floats:
        """Return the rows of the matrix times `factors`, among all the rows."""
        found = np.zeros((self.dependence.rows, self.matrix.shape[1]))
        found[self.rows] = self.matrix * factors[:, None]
        return found

    def _scores(self) -> Floats:
        """Return every row's share (n, q) of the weighted loss's gradient."""
        ratio = np.sqrt(self.variance / self.nuisance.efficient)
        return self._placed(self.nuisance.influence * self.precision * ratio)

    @cached_property
    def _score_covariance(self) -> Floats:
        if not self.dependence.independent:
            return self.dependence.sandwich(self._scores())
        squares = (self._share * self.nuisance.slope) ** 2 * self.variance
        # The fit draws the events towards it, and so uses up some of their spread.
        left = max(1 - self.df / self.scores.sample.event.sum(), 0.25)
        return (self.matrix.T * squares) @ self.matrix / left

    def inflation(self, ridge: Floats) -> float:
        """Return the factor by which dependent rows raise the variance of the fit."""
        if self.dependence.independent:
            return 1.0
        bread = inverse(self.information + np.diag(ridge))
        ratio = np.sum(bread * self._score_covariance) / np.sum(bread * self.information)
        # The fit absorbs part of each group's sum, and more the fewer the groups are.
        return max(float(ratio) / max(1 - self.df / 2 / (self.dependence.df + 1), 0.25), 1)

    def linearised(self, ridge: Floats) -> Linearised:
        """Return the coefficients.

        Notes
        -----
        With ``H`` the information plus the penalty ``P``, their sampling covariance is
        ``H^-1 var(score) H^-1``, and the expected square of their bias ``H^-1 P H^-1``. The sum is
        the posterior covariance, whose intervals cover across the curve (Nychka 1988).
        """
        bread = inverse(self.information + np.diag(ridge))
        alone = self.dependence.independent
        return Linearised(
            lambda: self._scores() @ bread, self.dependence,
            bias=(bread * ridge) @ bread * self.inflation(ridge),
            formula=(lambda: bread @ self._score_covariance @ bread) if alone else None,
            design=lambda: self._placed(np.sqrt(self._share * self.nuisance.slope)) @ bread,
        )  # fmt: skip

    def looser(self, penalties: Floats, owner: Ints, extra: float) -> Floats:
        """Return the ridge at which each block has `extra` more degrees of freedom."""
        ridge, found = ridge_of(penalties, owner), []
        for k, penalty in enumerate(penalties):
            own = profile(self.information, np.zeros(len(owner)), ridge, owner == k)
            df = np.interp(np.log(penalty), np.log(own.penalties), own.df)
            found.append(min(own.at(df + extra), penalty))
        return ridge_of(np.array(found), owner)
