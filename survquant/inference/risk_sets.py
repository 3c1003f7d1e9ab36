"""The variance of the linear quantile process, from its risk sets."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ..arrays import Floats
from ..caching import cached_property
from ..censoring.sample import residuals, share_below
from ..estimators.process import ProcessLinear
from ..estimators.support import at_risk, pseudo_inverse
from .dependence import Dependence
from .hazard import hazard_at_fit
from .linearised import LinearInfluence, Linearised

# The levels between which the risk set is averaged. It changes fastest at the ends.
_LADDER = np.r_[0, 0.002, 0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1:0.901:0.05, 0.93, 0.96, 0.98]


@dataclass(frozen=True)
class ProcessInfluence(LinearInfluence):
    """Peng and Huang's process at `levels`. Portnoy's has the same first-order behaviour.

    Notes
    -----
    Let ``R(u)`` be a row's share in the risk set at its fit for level ``u``, ``h`` its hazard at
    the fit for ``tau``, ``M`` its martingale, and ``H(u) = -log(1 - u)``. With
    ``J(u) = sum R x x'`` and ``K(u) = sum R h x x'``, over ``u < tau``::

        var b(tau) = integral of K^-1 J K^-1 dH        influence = - integral of K^-1 x dM

    That is Greenwood's formula with matrices. It is exact to first order where the rows' hazards
    keep their ratios from level to level: for groups, and for location-scale models.
    """

    estimator: ProcessLinear
    levels: Floats

    @cached_property
    def _cache(self) -> dict[tuple[str, float], np.ndarray]:
        return {}

    def _fitted(self, level: float) -> Floats:
        fitted = self.estimator.orthogonal(level) @ self.estimator.columns.design
        return np.nan_to_num(fitted, nan=np.inf)

    def _risk(self, level: float) -> np.ndarray:
        if ("risk", level) not in self._cache:
            estimator = self.estimator
            risk = at_risk(estimator.sample, self._fitted(level), estimator.lingering)
            self._cache["risk", level] = risk.astype(np.float32)
        return self._cache["risk", level]

    @staticmethod
    def _rungs(level: float) -> list[float]:
        return [*_LADDER[level - 1e-9 > _LADDER].round(9).tolist(), level]

    def _grams(self, level: float, weights: Floats) -> Floats:
        """Return ``sum R weights x x'`` (s + 1, p, p) at each rung up to `level`."""
        design, grams = self.estimator.columns.design, []
        gram, later = np.zeros((len(design),) * 2), np.zeros(len(weights))
        for risk in map(self._risk, reversed(self._rungs(level))):
            rows = np.flatnonzero(risk != later)
            part = design.take(rows, axis=1)
            gram = gram + (part * (weights[rows] * (risk[rows] - later[rows]))) @ part.T
            grams.append(gram)
            later = risk.astype(np.float64)
        return np.array(grams[::-1])

    def _breads(self, level: float) -> Floats:
        """Return ``K^-1`` (s, p, p) on each step, from the original columns' side.

        It is the mean of its values at the two rungs, so that a risk set that collapses within a
        step counts as such. Under delayed entry the first risk sets are tiny and brief, so the
        step's mean stands in for its lower rung.
        """
        if ("breads", level) not in self._cache:
            columns, sample = self.estimator.columns, self.estimator.sample
            hazard = hazard_at_fit(
                columns.design, sample, self._fitted(level), len(columns.design),
                self.estimator.lingering,
            )  # fmt: skip
            grams = self._grams(level, sample.weights * hazard)
            inverses = np.array(list(map(pseudo_inverse, grams)))
            lower = inverses[:-1]
            if sample.entry is not None:
                lower = np.array(list(map(pseudo_inverse, (grams[1:] + grams[:-1]) / 2)))
            self._cache["breads", level] = (lower + inverses[1:]) / 2
        return self._cache["breads", level] @ self.estimator.columns.transform.T

    def _used(self, loadings: Floats) -> list[tuple[float, Floats]]:
        used = np.flatnonzero(loadings.any(axis=(1, 2)))
        return [(float(self.levels[k]), loadings[k]) for k in used[np.argsort(self.levels[used])]]

    def _greenwood(self, loadings: Floats) -> Floats:
        """Return the covariance. A level's last, partial step shares only itself with the later."""
        total, used = np.zeros((loadings.shape[2],) * 2), self._used(loadings)
        later = np.zeros((len(_LADDER), *loadings.shape[1:]))
        for level, own in reversed(used):
            if ("noise", level) not in self._cache:
                rises = -np.diff(np.log1p(-np.array(self._rungs(level))))
                grams = self._grams(level, self.estimator.sample.weights**2)
                self._cache["noise", level] = (grams[1:] + grams[:-1]) / 2 * rises[:, None, None]
            directions = self._breads(level) @ own
            steps, q = len(directions), own.shape[1]
            pulls = (self._cache["noise", level] @ directions).reshape(-1, q)
            total += pulls.T @ (later[:steps] + directions / 2).reshape(-1, q)
            later[:steps] += directions
        return total + total.T

    def influence(self, loadings: Floats) -> Floats:
        """Return each row's influence (n, q) on ``sum_k coefs_k @ loadings_k``, for (k, p, q)."""
        sample, design = self.estimator.sample, self.estimator.columns.design
        found, steps = np.zeros((len(sample), loadings.shape[2])), dict[tuple, Floats]()

        @lru_cache(maxsize=2)  # each rung ends one step and begins the next
        def below(level: float) -> Floats:
            return share_below(residuals(sample.time, self._fitted(level))) * (level > 0)

        for level, own in self._used(loadings):
            for step, bread in zip(pairwise(self._rungs(level)), self._breads(level), strict=True):
                steps[step] = steps.get(step, 0) + bread @ own
        for (low, high), direction in steps.items():
            expected = (self._risk(low) + self._risk(high)) / 2 * np.log((1 - low) / (1 - high))
            martingale = sample.event * (-below(low) + below(high)) - expected
            found -= (design * (sample.weights * martingale)).T @ direction
        return found[np.argsort(self.estimator.order)]

    def coins(self, loadings: Floats) -> Floats:
        """Return the variance of a coin for each event on the fit, which has only half happened."""
        sample, design = self.estimator.sample, self.estimator.columns.design
        total = np.zeros((loadings.shape[2],) * 2)
        for level, own in self._used(loadings):
            on = sample.event & (residuals(sample.time, self._fitted(level)) == 0)
            coins = (design[:, on] * sample.weights[on] / 2).T @ self._breads(level)[-1] @ own
            total += coins.T @ coins
        return total

    def sums(self, loadings: Floats, dependence: Dependence) -> Linearised:
        """Use Greenwood's formula, unless rows are dependent or their weights are unequal."""
        if not dependence.independent or np.ptp(self.estimator.sample.weights):
            return super().sums(loadings, dependence)
        return Linearised(
            lambda: self.influence(loadings), dependence, formula=lambda: self._greenwood(loadings)
        )
