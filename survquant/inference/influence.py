"""Each row's influence on a linear quantile fit, from which its variances follow without refits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..caching import cached_property
from ..censoring.lingering import Lingering
from ..censoring.sample import Sample, residuals, share_below
from ..censoring.weights import Correction
from ..estimators.linear import Columns, WeightedLinear
from ..estimators.powell import PowellLinear
from ..estimators.process import ProcessLinear
from ..estimators.spread import SpreadLinear
from ..estimators.support import at_risk, pseudo_inverse
from .hazard import hazard_at_fit
from .linearised import LinearInfluence
from .risk_sets import ProcessInfluence
from .spread import SpreadInfluence

_NEAR, _MOST_CORNER = 0.3, 0.5  # shares of the events; replications/tables.py checks them
Estimator = WeightedLinear | ProcessLinear | PowellLinear | SpreadLinear


def linearise(estimator: Estimator, levels: Floats, solutions: Floats) -> LinearInfluence:
    """Return the estimator to first order around its `solutions` (k, 3, p) at `levels`."""
    if isinstance(estimator, ProcessLinear):
        return ProcessInfluence(estimator, levels)
    columns = estimator.columns
    fitted = np.array([columns.fitted(solution) for solution in solutions])
    if isinstance(estimator, SpreadLinear):
        return SpreadInfluence(estimator, levels, fitted)
    if isinstance(estimator, PowellLinear):
        inside = np.where(residuals(estimator.limit, fitted) > 0, fitted, np.inf)
        return ScoreInfluence(estimator.sample, levels, columns, inside)
    correction = estimator.correction
    followed = np.where(residuals(correction.ends, fitted) >= 0, fitted, np.inf)
    return ScoreInfluence(correction.sample, levels, columns, followed, correction)


@dataclass(frozen=True)
class ScoreInfluence(LinearInfluence):
    """A fit at `levels` that sets a sum of scores to zero, with or without a weight `correction`.

    Attributes
    ----------
    sample : the response of the m `rows` that `columns` has
    fitted : (k, m), infinite for a row that does not count
    exact : whether the fit passes through one row for each column

    Notes
    -----
    The error of the coefficients is ``B^-1`` times the sum of the scores, each row's own and its
    share through the pilot. ``B`` sums ``x x'`` times the row's share in the risk set, and times
    the hazard at the fit, in which each exit counts by its weight in the loss.
    """

    sample: Sample
    levels: Floats
    columns: Columns
    fitted: Floats
    correction: Correction | None = None
    rows: Ints | None = None
    exact: bool = True

    @cached_property
    def _lingering(self) -> Lingering | None:
        return Lingering.of(self.sample, self.columns.design)

    @cached_property
    def _breads(self) -> dict[int, Floats]:
        return {}

    def _own(self, values: Floats) -> Floats:
        return values if self.rows is None else values[self.rows]

    def _corner(self, k: int) -> float:
        """Return the share of "rdw"'s corner at the quantile that is linearised.

        Rows censored just past the pilot's quantile steepen the score, and tie it to the pilot by
        as much. The two cancel where the pilot agrees with the fit, as that of plain groups does.
        Each is estimated roughly, so they count only so far as they are small beside the events.
        """
        correction, level = self.correction, float(self.levels[k])
        if correction is None or not (correction.pilot.local or correction.hazards):
            return 0.0
        distance = np.abs(self.sample.time - self.fitted[k])
        near = distance <= np.quantile(distance[self.sample.event], _NEAR, method="lower")
        walls = self._own(correction.loss(level).hinge - correction.steady_loss(level).hinge)
        events = _MOST_CORNER * self.sample.weights[near & self.sample.event].sum()
        return float(events / max(walls[near].sum(), events))

    def _bread(self, k: int) -> Floats:
        """Return ``B^-1`` at one level, from the original columns' side."""
        if k not in self._breads:
            design, sample, fitted = self.columns.design, self.sample, self.fitted[k]
            level, correction = float(self.levels[k]), self.correction
            risk, counts = sample.weights * (1 - level), None
            if correction is not None and correction.rule.reads != "nothing":
                risk = sample.weights * at_risk(sample, fitted, self._lingering)
                hinges = (one(level).hinge for one in (correction.loss, correction.steady_loss))
                corner = self._corner(k)
                counts = np.dot([corner, 1 - corner], list(map(self._own, hinges))) / sample.weights
            hazard = hazard_at_fit(
                design, sample, fitted, len(design) * self.exact, self._lingering, counts
            )
            gram = (design * (risk * hazard * np.isfinite(fitted))) @ design.T
            self._breads[k] = pseudo_inverse(gram) @ self.columns.transform.T
        return self._breads[k]

    def _parts(self, loadings: Floats) -> Iterator[tuple[int, Floats, Floats]]:
        """Yield each level in use, which rows lie below it, and their scores' directions."""
        for k in np.flatnonzero(loadings.any(axis=(1, 2))).tolist():
            directions = self.columns.design.T @ (self._bread(k) @ loadings[k])
            directions[np.isinf(self.fitted[k])] = 0
            below = share_below(residuals(self.sample.time, self.fitted[k]))
            yield k, below, directions

    def influence(self, loadings: Floats) -> Floats:
        """Return each row's influence (n, q) on ``sum_k coefs_k @ loadings_k``, for (k, p, q)."""
        if self.correction is None:
            found = np.zeros((len(self.sample), loadings.shape[2]))
            for k, below, directions in self._parts(loadings):
                found += (self.sample.weights * (self.levels[k] - below))[:, None] * directions
            return found
        n = len(self.correction.sample)

        def placed(values: Floats) -> Floats:
            if self.rows is None:
                return values
            full = np.zeros((n, *values.shape[1:]))
            full[self.rows] = values
            return full

        found = np.zeros((n, loadings.shape[2]))
        corners = {k: self._corner(k) for k in np.flatnonzero(loadings.any(axis=(1, 2))).tolist()}
        for steady in (False, True):
            shares = {k: 1 - corner if steady else corner for k, corner in corners.items()}
            if any(shares.values()):
                parts = (
                    (float(self.levels[k]), placed(below), shares[k] * placed(directions))
                    for k, below, directions in self._parts(loadings)
                )
                found += self.correction.influence(parts, steady)
        return found

    def coins(self, loadings: Floats) -> Floats:
        """Return the variance of a coin for each row on the fit."""
        total = np.zeros((loadings.shape[2],) * 2)
        for k, below, directions in self._parts(loadings):
            hinge = self.sample.weights
            if self.correction is not None:
                hinge = self._own(self.correction.loss(self.levels[k]).hinge)
            coins = (hinge[:, None] * directions)[below == 0.5] / 2
            total += coins.T @ coins
        return total
