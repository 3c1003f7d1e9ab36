"""What a quantile's variance depends on, as smooth functions of the covariates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..censoring.curve import Curve
from ..censoring.product_limit import product_limit
from ..censoring.sample import Sample
from ..censoring.weights import Correction, Loss, Rule
from .dependence import Dependence
from .evidence import curve_evidence

_COSINES = 10
_AMPLITUDES = np.geomspace(1e-3, 3, 9)[:, None]  # prior variances of the first cosine
_BAND = 0.6  # of the way from the level to 0 and to 1: where hazards are compared


@dataclass(frozen=True)
class Scores:
    """The rows' response, with their weights in the loss at one `level`.

    Attributes
    ----------
    inverse : (n,) each event's inverse chance of being seen
    """

    sample: Sample
    loss: Loss
    inverse: Floats
    rule: Rule
    level: float

    @classmethod
    def of(cls, correction: Correction, level: float) -> Scores:
        """Return the scores of all the rows."""
        loss = correction.steady_loss(level)
        return cls(correction.sample, loss, correction.inverse, correction.rule, level)

    def take(self, rows: Ints | Bools | slice) -> Scores:
        """Return the chosen rows."""
        sample, loss = self.sample.take(rows), self.loss.take(rows)
        return replace(self, sample=sample, loss=loss, inverse=self.inverse[rows])

    def check_loss(self, fitted: Floats) -> Floats:
        """Return each row's loss, but for a constant."""
        excess = fitted - self.sample.time
        return self.loss.hinge * np.maximum(excess, 0) - self.loss.linear * excess


@dataclass(frozen=True)
class Nuisance:
    """Functions on c cells, for a row of unit weight.

    Attributes
    ----------
    sparsity : one over the density at the quantile
    slope : the derivative of the expected score
    efficient, known : the variance of a row's influence on the quantile, with the weights
        estimated nearby (Greenwood's), and with the weights known
    influence : (n,) each row's score, case weight included
    """

    sparsity: Floats
    slope: Floats
    efficient: Floats
    known: Floats
    influence: Floats

    def variance(self, unshared: float | Floats) -> Floats:
        """Return the variance when a share of the known weights' excess remains."""
        return self.efficient + unshared * (self.known - self.efficient)


def cosine_basis(covariates: Floats, counts: Floats) -> Floats:
    """Return cosines of each covariate's rank, (c, q), each damped by its frequency."""
    columns = [np.empty((len(counts), 0))]
    for column in covariates.T:
        position = np.unique(column, return_inverse=True)[1]
        mass = np.bincount(position, counts)
        rank = ((np.cumsum(mass) - mass / 2) / mass.sum())[position]
        orders = np.arange(1, min(_COSINES + 1, len(mass)))
        columns.append(np.cos(np.pi * np.outer(rank, orders)) / orders)
    return np.hstack(columns)


def _shared_noise(
    observed: Floats, expected: Floats, dispersion: float, cell: Ints, groups: Ints, cells: int
) -> Any:
    """Return the loadings (G, c) of the cells' `expected` on a factor that each group shares.

    The factor's variance is what the groups' sums show beyond that of independent rows.
    """
    from scipy import sparse

    means = np.bincount(groups, expected) * observed.sum() / max(expected.sum(), 1e-300)
    excess = np.sum((np.bincount(groups, observed) - means) ** 2) - dispersion * means.sum()
    if not excess > 0:
        return None
    values = expected * np.sqrt(excess / (means @ means))
    return sparse.csr_array((values, (groups, cell)), shape=(len(means), cells))


def smooth_ratio(
    basis: Floats, observed: Floats, expected: Floats, dispersion: float, shared: Any = None
) -> Floats:
    """Return a smooth estimate (c,) of ``observed / expected``.

    It is a quasi-Poisson regression with a normal prior, whose variance is averaged over its
    marginal likelihood. So it is constant unless the data show otherwise. Noise that is `shared`
    within clusters shows nothing: a fit that followed it would weigh most the clusters that happen
    to lie close to it, and would look far too precise.
    """
    if not (observed.sum() > 0 and expected.sum() > 0):
        return np.ones(len(basis))
    logs = np.full(len(basis), np.log(observed.sum() / expected.sum()))
    for _ in range(3):
        mean = expected * np.exp(logs)
        centred, working = basis - mean @ basis / mean.sum(), mean * logs + observed - mean
        information, scores = (centred.T * mean) @ centred, working @ centred
        if shared is not None:
            sums = shared @ (centred * np.exp(logs)[:, None])
            noise = information + sums.T @ sums / dispersion
            kept = information @ np.linalg.pinv(noise, 1e-10, hermitian=True)
            information, scores = kept @ information, kept @ scores
        sizes, vectors = np.linalg.eigh(information / dispersion)
        scores, growth = scores @ vectors / dispersion, 1 + _AMPLITUDES * sizes.clip(0)
        evidence = (scores**2 * _AMPLITUDES / growth - np.log(growth)).sum(axis=1) / 2
        weights = np.exp(evidence - evidence.max())
        coefs = vectors @ (weights @ (_AMPLITUDES / growth) / weights.sum() * scores)
        logs += np.clip(working.sum() / mean.sum() + centred @ coefs - logs, -1, 1)
    return np.exp(logs)


def _counts(curve: Curve, low: float, high: float) -> tuple[Bools, Floats]:
    """Return each row's events between two levels, and those that the pooled hazard expects."""
    risen = 1 - curve.survival - curve.jumps / 2
    inside = (risen >= low) & (risen <= high)
    return curve.sample.event * inside[curve.exit_step], curve.exposure(inside * curve.hazard)


def estimate_nuisance(
    scores: Scores, fitted: Floats, cell: Ints, basis: Floats, seen: Bools, groups: Ints | None,
    rigid: bool = False,
) -> Nuisance:  # fmt: skip
    """Return the functions, from the residuals of `fitted` (n,) and a `cosine_basis` of the cells.

    Only the rows whose quantile is `seen` take part, if there are any. Those in one of the `groups`
    (n,) are dependent.

    Notes
    -----
    The residuals are divided by a smooth scale, from the events' root distances to the fit, and
    pooled into one product-limit curve. That gives the sparsity overall, and the ratio of observed
    to expected events near the quantile corrects it locally. That is a hazard. A `rigid` model can
    miss the quantile in places, so the share of rows above its fit is estimated too, to make the
    hazard a density. Greenwood's variance is
    ``tau (1 - tau)`` times the mean inverse weight of the events below the quantile, each counted
    ``1 / S^2`` times.
    """
    rows = seen if seen.any() else ~seen
    influence, scores, cell = np.zeros(len(rows)), scores.take(rows), cell[rows]
    residual, level = scores.sample.minus(fitted[rows]), scores.level
    case, event = residual.weights, residual.event
    share = case / case.mean()

    def sums(values: np.ndarray) -> Floats:
        return np.bincount(cell, values, len(basis)).astype(np.float64)

    def ratio(observed: Floats, expected: Floats, dispersion: float) -> Floats:
        shared = None
        if groups is not None:
            shared = _shared_noise(observed, expected, dispersion, cell, groups[rows], len(basis))
        return smooth_ratio(basis, sums(observed), sums(expected), dispersion, shared)

    def smoothed(values: np.ndarray, weights: Floats) -> Floats:
        mean = values @ weights / max(weights.sum(), 1e-300)
        if not mean > 0:
            return np.zeros(len(basis))
        dispersion = max(np.sum((weights * (values / mean - 1)) ** 2) / weights.sum(), 1e-6)
        return mean * ratio(weights * values / mean, weights, dispersion)

    grain = 1e-12 * np.abs(scores.sample.time).max() + 1e-100
    scale = smoothed(np.sqrt(np.abs(residual.time)), share * event) ** 2 + grain
    entry = None if residual.entry is None else residual.entry / scale[cell]
    curve = product_limit(replace(residual, time=residual.time / scale[cell], entry=entry), True)
    pooled = curve_evidence(cell, curve, level, Dependence(0)).sparsity(np.nan)

    def relative_hazard(low: float, high: float) -> Floats:
        observed, expected = (share * part for part in _counts(curve, low, high))
        return ratio(observed, expected, float(share @ share) / len(share))

    hazard = relative_hazard((1 - _BAND) * level, level + _BAND * min(level, 1 - level))
    above = (1 - level) ** (relative_hazard(0, level) if rigid else 1.0)
    sparsity = np.fmax(pooled * scale / hazard * (1 - level) / np.maximum(above, 1e-9), grain)

    below, before = residual.time <= 0, curve.before
    slope, efficient = 1 / sparsity, np.full(len(basis), level * (1 - level))
    pull = curve.influence(before > 1 - level) * (1 - level) * case.sum()
    if residual.competing is not None and pull.any():
        efficient = smoothed(pull**2, share)
    elif not residual.complete:
        counted = (
            share * below * scores.inverse / np.maximum(before[curve.exit_step], 1 - level) ** 2
        )
        if counted.any():
            efficient *= smoothed(scores.inverse, counted / counted[counted > 0].mean())
    known = efficient
    if scores.rule.reads == "events":
        squares = ((scores.loss.hinge * below - scores.loss.linear) / case) ** 2
        known = np.maximum(smoothed(squares, share), efficient)
    elif scores.rule.reads == "censored":
        at_risk = ~below if residual.entry is None else ~below & (residual.entry < 0)
        # Near the end of follow-up the loss is flat above the fit, but still curved below it.
        slope *= np.maximum(
            smoothed(1.0 * at_risk, share), level * (1 - level) ** 2 / efficient
        ) / np.maximum(above, 1e-9)
    influence[rows] = pull * case
    influence[rows] *= (slope * sparsity)[cell]
    return Nuisance(sparsity, slope, efficient * sparsity**2, known * sparsity**2, influence)
