"""Estimates to first order: the one route from the rows' influences to intervals and tests."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..caching import cached_property
from .dependence import Dependence
from .joint import Joint
from .leverage import Leverage


@dataclass(frozen=True, eq=False)
class Linearised:
    """The error of q estimates, as a sum over rows that have some `dependence`.

    Attributes
    ----------
    influence : gives each row's (n, q). It is not kept, as it can be far larger than the data
    bias : (q, q) the expected square of what a penalty shrinks away
    coins : (q, q) the variance of the rows that lie on the fit, which their influences lack
    extra : (q, q) any other error that no row's influence shows
    factor : multiplies the whole error
    formula : gives the sum's covariance, where a model has a steadier one than the sandwich
    design : gives each row's influence (n, q), were its own error of the usual size. Without it,
        the clusters' leverages come from the influences, and are noisier
    """

    influence: Callable[[], Floats]
    dependence: Dependence
    bias: Floats | float = 0.0
    coins: Floats | float = 0.0
    extra: Floats | float = 0.0
    factor: float = 1.0
    formula: Callable[[], Floats] | None = None
    design: Callable[[], Floats] | None = None

    @classmethod
    def of(cls, influence: Floats, dependence: Dependence) -> Linearised:
        """Return estimates whose influences (n, q) are at hand, and are their whole error."""
        return cls(lambda: influence, dependence)

    @cached_property
    def _sampling(self) -> tuple[Floats, Leverage | None]:
        dependence = self.dependence
        if dependence.cluster is None:
            return (self.formula or (lambda: dependence.sandwich(self.influence())))(), None
        influence = self.influence()
        if not np.nan_to_num(influence).any():
            return dependence.sandwich(influence), None
        design = influence if self.design is None else self.design()
        leverage = Leverage.of(design, dependence.cluster, self.bias)
        if self.formula is not None:
            return self.formula(), leverage
        corrected = dependence.sandwich(leverage.corrected(influence))
        return corrected + leverage.absorbed(influence), leverage

    @cached_property
    def covariance(self) -> Floats:
        """That (q, q) of the estimates."""
        sampling, leverage = self._sampling
        # The correction for leverage has made up for the heavy clusters' rows on the fit.
        share = 1.0 if leverage is None else np.diag(leverage.light).mean()
        return (sampling + share * self.coins + self.bias + self.extra) * self.factor**2

    def terms(self) -> Floats:
        """Return the influences (n, q), corrected for the clusters' leverage."""
        leverage, influence = self._sampling[1], self.factor * self.influence()
        return influence if leverage is None else leverage.corrected(influence)

    def scaled(self, factor: float) -> Linearised:
        """Return the estimates with their error multiplied."""
        found = replace(self, factor=self.factor * factor)
        vars(found)["_sampling"] = self._sampling
        return found

    def _padded(self, loadings: Floats) -> Floats:
        rest = len(self.covariance) - loadings.shape[1]
        return np.pad(loadings, ((0, 0), (0, rest))) if rest else loadings

    def df(self, loadings: Floats, together: bool = False) -> float | Floats:
        """Return the degrees of freedom of each contrast (m, q), or of one test of them all."""
        if not self.dependence.clustered or (leverage := self._sampling[1]) is None:
            return self.dependence.df
        own = (leverage.together if together else leverage.each)(self._padded(loadings))
        return np.minimum(own, self.dependence.df)  # a survey's strata can leave fewer

    def joint(self, estimate: Floats, loadings: Floats | None = None) -> Joint:
        """Return the estimates, or those of their contrasts (m, q). Missing columns are zero."""
        matrix = np.eye(len(estimate)) if loadings is None else loadings
        used = slice(matrix.shape[1])
        return contrasts([self], estimate, matrix[:, None], self.covariance[used, used])


class LinearInfluence(ABC):
    """The p coefficients of a linear fit at k levels, as linear functions of the rows' weights."""

    @abstractmethod
    def influence(self, loadings: Floats) -> Floats:
        """Return each row's influence (n, q) on ``sum_k coefs_k @ loadings_k``, for (k, p, q)."""

    def coins(self, loadings: Floats) -> Floats | float:
        """Return the covariance (q, q) that the rows on the fit add to the same sums."""
        return 0.0

    def sums(self, loadings: Floats, dependence: Dependence) -> Linearised:
        """Return those sums."""
        return Linearised(lambda: self.influence(loadings), dependence, coins=self.coins(loadings))

    def covariance(self, loadings: Floats, dependence: Dependence) -> Floats:
        """Return their covariance (q, q)."""
        return self.sums(loadings, dependence).covariance


def least_squares(matrix: Floats, weights: Floats) -> Floats:
    """Return the `design` of a weighted regression on `matrix` (n, p)."""
    weighted = matrix * np.sqrt(weights)[:, None]
    sizes = np.linalg.norm(weighted, axis=0) + 1e-300
    return np.linalg.pinv(weighted / sizes, 1e-9).T / sizes


def contrasts(
    parts: Sequence[Linearised], estimate: Floats, loadings: Floats, core: Floats
) -> Joint:
    """Return contrasts (m, k, p) of the first p estimates of k `parts`, whose covariance is `core`.

    One that spans several parts has the fewest degrees of freedom of any.
    """

    def df(chosen: Floats, together: bool) -> float | Floats:
        found: float | Floats = np.inf
        for k, part in enumerate(parts):
            found = np.minimum(found, part.df(chosen[:, k], together))
        return found

    flat = loadings.reshape(len(loadings), len(core))
    joint = Joint.from_covariance(estimate, flat, core, df(loadings, False))
    return replace(joint, pooled=lambda rows: float(df(loadings[rows], True)))


def stacked(parts: Sequence[Linearised], p: int) -> Floats:
    """Return the covariance of the first p estimates of all the `parts`, which share their rows."""
    blocks = [part.covariance[:p, :p] for part in parts]
    if len(parts) == 1:
        return blocks[0]
    matrix = parts[0].dependence.sandwich(np.hstack([part.terms()[:, :p] for part in parts]))
    if any(part.formula for part in parts):
        ratios = np.sqrt(np.concatenate(list(map(np.diag, blocks))) / (np.diag(matrix) + 1e-300))
        matrix *= np.outer(ratios, ratios)
    for k, block in enumerate(blocks):
        matrix[k * p : k * p + p, k * p : k * p + p] = block
    return matrix
