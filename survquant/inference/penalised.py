"""A penalised fit as a likelihood: the rows' weights in it, and its posterior covariance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..caching import cached_property
from ..censoring.weights import Loss
from ..estimators.penalised import SmoothedLoss, inverse, profile, ridge_of
from .dependence import Dependence
from .distributions import NORMAL
from .nuisance import Nuisance, Scores, estimate_nuisance

_HIDDEN = 0.05  # the information of a row whose quantile is hidden, against one whose is not
_WIDTH_POWER = 0.4  # of the columns over the events: the hinge's width, in standard deviations


@dataclass(frozen=True)
class Working:
    """The model `matrix` (n, q) with the noise around one fit.

    Attributes
    ----------
    seen : (n,) whether the row's quantile is within the reach of its data
    variance : (n,) that of each row's influence on its quantile
    freedom : the fit's effective degrees of freedom
    """

    matrix: Floats
    scores: Scores
    nuisance: Nuisance
    seen: np.ndarray
    variance: Floats
    freedom: float
    dependence: Dependence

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
        freedom: float,
        dependence: Dependence,
    ) -> Working:
        """Return the model around `fitted`; `basis` is the rows' `cosine_basis`."""
        seen = seen | scores.sample.event.all()
        seen |= scores.sample.event[seen].sum() <= freedom
        nuisance = estimate_nuisance(scores, fitted, np.arange(len(fitted)), basis, seen)
        variance = nuisance.variance(unshared)
        return cls(matrix, scores, nuisance, seen, variance, freedom, dependence)

    @cached_property
    def precision(self) -> Floats:
        """The weights (n,) that turn the loss into a log-likelihood: ``1 / (J sigma^2)``.

        The loss of a row whose quantile is hidden is level but for the pilot's error, which would
        drag the whole fit, so such a row counts little.
        """
        case, counted = self.scores.sample.weights, np.where(self.seen, 1, _HIDDEN)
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
        width = deviation * min((self.freedom / scores.sample.event.sum()) ** _WIDTH_POWER, 0.3)
        weighted = Loss(loss.hinge * self.precision, loss.linear * self.precision)
        return SmoothedLoss(self.matrix, scores.sample.time, weighted, width, self.information)

    @cached_property
    def score_covariance(self) -> Floats:
        """The covariance (q, q) of the weighted loss's gradient."""
        nuisance, case = self.nuisance, self.scores.sample.weights
        if self.dependence.independent:
            squares = self._share * case * self.precision * nuisance.slope**2 * self.variance
            return (self.matrix.T * squares) @ self.matrix
        scores = nuisance.influence * self.precision * np.sqrt(self.variance / nuisance.efficient)
        # The fit absorbs part of each group's sum, and more the fewer the groups are.
        absorbed = max(1 - self.freedom / 2 / (self.dependence.freedom + 1), 0.25)
        return self.dependence.sandwich(self.matrix * scores[:, None]) / absorbed

    def influence(self, loadings: Floats) -> Floats:
        """Return the rows' influence (n, c) on the loss's gradient times `loadings`."""
        return self.matrix @ loadings * (self.nuisance.influence * self.precision)[:, None]

    def inflation(self, ridge: Floats) -> float:
        """Return the factor by which dependent rows raise the variance of the fit."""
        if self.dependence.independent:
            return 1.0
        bread = inverse(self.information + np.diag(ridge))
        return max(
            float(np.sum(bread * self.score_covariance) / np.sum(bread * self.information)), 1
        )

    def covariance(self, ridge: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients' sampling covariance, and the expected square of their bias.

        Notes
        -----
        With ``H`` the information plus the penalty ``P``, they are ``H^-1 var(score) H^-1`` and
        ``H^-1 P H^-1``. Their sum is the posterior covariance, whose intervals cover across the
        curve (Nychka 1988).
        """
        bread = inverse(self.information + np.diag(ridge))
        sampling = bread @ self.score_covariance @ bread
        return sampling, (bread * ridge) @ bread * self.inflation(ridge)

    def looser(self, penalties: Floats, owner: Ints, extra: float) -> Floats:
        """Return the ridge at which each block has `extra` more degrees of freedom."""
        ridge, found = ridge_of(penalties, owner), []
        for k, penalty in enumerate(penalties):
            own = profile(self.information, np.zeros(len(owner)), ridge, owner == k)
            freedom = np.interp(np.log(penalty), np.log(own.penalties), own.freedom)
            found.append(min(own.at(freedom + extra), penalty))
        return ridge_of(np.array(found), owner)
