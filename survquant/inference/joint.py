"""Estimates with their joint uncertainty: every Wald interval, band, contrast and test."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..errors import SurvquantError
from . import resampling
from .dependence import Dependence
from .distributions import NORMAL, critical_value, critical_values, two_sided_pvalue

Auxiliary = Callable[[Ints], Floats]
_PART = 10_000  # entries whose draws are held at once
_PAIRS = 250  # whose covariance is held at once
_NORMAL_DRAWS = 4000


@dataclass(frozen=True, kw_only=True)
class Request:
    """What interval is wanted. `auxiliary` gives the auxiliary conditions at the chosen rows."""

    confidence: float = 0.95
    method: str = "wald"
    bias_correct: bool = True
    simultaneous: bool = False
    cautious: bool = False
    auxiliary: Auxiliary | None = None
    resamples: int = resampling.RESAMPLES


@dataclass(frozen=True)
class WaldTest:
    """A chi-square `statistic` on `df`; if `residual_df` is finite, an F statistic on both."""

    statistic: float
    df: float
    residual_df: float

    @classmethod
    def with_pvalue(cls, pvalue: float, df: float, residual_df: float) -> WaldTest:
        """Return the test on these degrees of freedom that has a given p-value."""
        from scipy.special import betaincinv, chdtri

        if residual_df == np.inf:
            return cls(float(chdtri(df, pvalue)), df, residual_df)
        share = max(float(betaincinv(residual_df / 2, df / 2, pvalue)), 1e-300)
        return cls(residual_df / df * (1 / share - 1), df, residual_df)

    @property
    def pvalue(self) -> float:
        """The chance of a larger statistic."""
        from scipy.special import chdtrc, fdtrc

        if self.residual_df == np.inf:
            return float(chdtrc(self.df, self.statistic))
        return float(fdtrc(self.df, self.residual_df, self.statistic))


@dataclass(frozen=True, eq=False, kw_only=True)
class Joint:
    """A vector of m estimates with its covariance and degrees of freedom.

    Attributes
    ----------
    estimate, std_error : (m,)
    df : one number or (m,); infinite for independent rows
    covariance : gives that of the chosen entries, so that no (m, m) matrix need be formed
    draws : gives (b, c) copies of the chosen entries that vary as the estimate does
    shortfall : the estimate's variance over that of the draws
    open_ends : (2, m) which lower limits, and which upper, are infinite. An entry with either is
        only a bound, and has no p-value
    untestable : (m,) which entries have neither a p-value nor an interval
    pooled : gives the degrees of freedom for one test of the chosen entries, if not their least
    """

    estimate: Floats
    std_error: Floats
    df: float | Floats
    covariance: Callable[[Ints], Floats]
    draws: Callable[[Ints], Floats]
    shortfall: float = 1.0
    open_ends: Bools | None = None
    untestable: Bools | None = None
    pooled: Callable[[Ints], float] | None = None

    @classmethod
    def from_covariance(
        cls, estimate: Floats, loadings: Floats, core: Floats, df: float | Floats
    ) -> Joint:
        """Return estimates whose covariance is ``L C L'``: `loadings` (m, p), `core` (p, p)."""

        def draws(chosen: Ints) -> Floats:
            values, vectors = np.linalg.eigh(core)
            normal = np.random.default_rng(0).normal(size=(_NORMAL_DRAWS, len(core)))
            root = vectors * np.sqrt(values.clip(0)) @ vectors.T
            return estimate[chosen] + normal @ (loadings[chosen] @ root).T

        return cls(
            estimate=estimate,
            std_error=np.sqrt(np.einsum("ij,ij->i", loadings @ core, loadings).clip(0)),
            df=df,
            covariance=lambda chosen: loadings[chosen] @ core @ loadings[chosen].T,
            draws=draws,
        )

    @classmethod
    def from_loadings(
        cls, estimate: Floats, loadings: Floats, df: float | Floats = np.inf
    ) -> Joint:
        """Return estimates whose covariance is ``L L'``, for `loadings` (m, q)."""

        @cache
        def root() -> Floats:
            if len(loadings) >= loadings.shape[1]:
                return loadings
            values, vectors = np.linalg.eigh(np.nan_to_num(loadings @ loadings.T))
            return vectors * np.sqrt(values.clip(0)) @ vectors.T + 0 * loadings[:, :1]

        def draws(chosen: Ints) -> Floats:
            normal = np.random.default_rng(0).normal(size=(_NORMAL_DRAWS, root().shape[1]))
            return estimate[chosen] + normal @ root()[chosen].T

        return cls(
            estimate=estimate, std_error=np.linalg.norm(loadings, axis=1), df=df,
            covariance=lambda chosen: loadings[chosen] @ loadings[chosen].T, draws=draws,
        )  # fmt: skip

    @classmethod
    def from_draws(
        cls, estimate: Floats, draws: Callable[[Ints], Floats], dependence: Dependence
    ) -> Joint:
        """Return estimates that `draws` gives refits of."""
        parts = _parts(len(estimate))
        std_error = np.hstack([resampling.standard_errors(draws(p), dependence) for p in parts])

        def covariance(chosen: Ints) -> Floats:
            matrix = resampling.covariance(draws(chosen), dependence)
            sizes = np.sqrt(np.diag(matrix))
            ratios = std_error[chosen] / np.where(sizes > 0, sizes, 1.0)
            return matrix * np.outer(ratios, ratios)

        return cls(
            estimate=estimate, std_error=std_error, df=dependence.df,
            covariance=covariance, draws=draws, shortfall=dependence.shortfall,
        )  # fmt: skip

    def opened(self, ends: Bools, both: Bools | bool = False) -> Joint:
        """Return the estimates with open `ends`: NaN if two. Those in `both` keep their value."""
        lacking = np.isnan(self.estimate) | ends.all(axis=0)
        estimate, errors = np.where(lacking, np.nan, [self.estimate, self.std_error])
        ends = (ends | both) & ~lacking
        return replace(self, estimate=estimate, std_error=errors, open_ends=ends)

    def take(self, rows: Ints) -> Joint:
        """Return the chosen entries."""
        pooled = self.pooled
        return replace(
            self, estimate=self.estimate[rows], std_error=self.std_error[rows],
            df=np.broadcast_to(self.df, len(self.estimate))[rows],
            covariance=lambda part: self.covariance(rows[part]),
            draws=lambda part: self.draws(rows[part]),
            open_ends=None if self.open_ends is None else self.open_ends[:, rows],
            untestable=None if self.untestable is None else self.untestable[rows],
            pooled=None if pooled is None else lambda part: pooled(rows[part]),
        )  # fmt: skip

    def mapped(self, values: Floats, slopes: Floats) -> Joint:
        """Return a smooth function of each entry, from its `values` and `slopes`."""
        ends = self.open_ends
        return replace(
            self, estimate=values, std_error=self.std_error * np.abs(slopes),
            covariance=lambda part: self.covariance(part) * np.outer(slopes[part], slopes[part]),
            draws=lambda at: values[at] + (self.draws(at) - self.estimate[at]) * slopes[at],
            open_ends=None if ends is None else np.where(slopes < 0, ends[::-1], ends),
        )  # fmt: skip

    def differences(self, first: Ints, second: Ints) -> Joint:
        """Return each of the entries `first`, less its `second`."""

        def covariance(part: Ints) -> Floats:
            both = self.covariance(np.append(first[part], second[part]))
            rows = both[: len(part)] - both[len(part) :]
            return rows[:, : len(part)] - rows[:, len(part) :]

        def draws(part: Ints) -> Floats:
            both = self.draws(np.append(first[part], second[part]))
            with np.errstate(invalid="ignore"):
                return both[:, : len(part)] - both[:, len(part) :]

        estimate = self.estimate[first] - self.estimate[second]
        known = np.flatnonzero(
            np.isfinite(estimate + self.std_error[first] + self.std_error[second])
        )
        errors = np.full(len(first), np.nan)
        df = np.broadcast_to(self.df, len(self.estimate))
        for part in _parts(len(known), _PAIRS) if len(known) else ():
            errors[known[part]] = np.sqrt(np.diag(covariance(known[part])).clip(0))
        marks, ends = self.untestable, self.open_ends
        return Joint(
            estimate=estimate, std_error=errors, covariance=covariance, draws=draws,
            df=np.minimum(df[first], df[second]), shortfall=self.shortfall,
            untestable=None if marks is None else marks[first] | marks[second],
            open_ends=None if ends is None else ends[:, first] | ends[::-1, second],
        )  # fmt: skip

    @property
    def statistic(self) -> Floats:
        """Each estimate over its standard error."""
        errors = np.where((self.std_error > 0) & ~self.untested, self.std_error, np.nan)
        return self.estimate / errors

    @property
    def untested(self) -> Bools:
        """Which entries have no p-value, whatever their standard error."""
        marks = np.zeros(len(self.estimate), bool) if self.untestable is None else self.untestable
        return marks if self.open_ends is None else marks | self.open_ends.any(axis=0)

    def _marked(self, limits: Floats) -> Floats:
        if self.open_ends is not None:
            limits = np.where(self.open_ends, [[-np.inf], [np.inf]], limits)
        return limits if self.untestable is None else np.where(self.untestable, np.nan, limits)

    @property
    def pvalue(self) -> Floats:
        """The two-sided p-value for each being zero."""
        return two_sided_pvalue(self.statistic, self.df)

    def wald(self, confidence: float) -> Floats:
        """Return the limits (2, m): the estimate, less and plus t times its standard error."""
        margin = critical_values(confidence, self.df) * self.std_error
        return self._marked(self.estimate + np.outer((-1, 1), margin))

    def percentiles(self, confidence: float) -> Floats:
        """Return the draws' percentile limits (2, m), widened as t limits are for few clusters.

        An infinite draw keeps its place in the order. A NaN draw could lie on either side.
        """
        critical = critical_value(confidence, float(np.min(self.df, initial=np.inf)))
        tail, limits = NORMAL.cdf(-critical * np.sqrt(self.shortfall)), []
        for draws in map(self.draws, _parts(len(self.estimate))):
            rank = max(int(tail * (len(draws) + 1)) - 1, 0)
            lower = np.sort(np.where(np.isnan(draws), -np.inf, draws), axis=0)[rank]
            upper = np.sort(np.where(np.isnan(draws), np.inf, draws), axis=0)[-1 - rank]
            unknown = np.isnan(draws).all(axis=0) | (lower == np.inf)
            limits.append(np.where(unknown, np.nan, [lower, upper]))
        return self._marked(np.hstack(limits))

    def band_confidence(self, confidence: float) -> float:
        """Return the pointwise confidence at which all the intervals hold with `confidence`.

        It comes from each draw's largest standardised deviation. On few rows refits have longer
        tails than the estimate has, so it is capped by Bonferroni's bound.
        """
        largest, count = 0.0, 0
        for part in _parts(len(self.estimate)):
            draws, centre = self.draws(part), self.estimate[part]
            errors = resampling.standard_errors(draws, Dependence(0))
            used = np.isfinite(centre) & (errors > 0)
            deviations = np.abs(draws[:, used] - centre[used]) / errors[used]
            farthest = np.where(np.isfinite(deviations), deviations, 0).max(axis=1, initial=0)
            largest, count = np.maximum(largest, farthest), count + int(used.sum())
        if count <= 1:
            return confidence
        critical = float(np.quantile(largest, confidence, method="higher"))
        bonferroni = 1 - (1 - confidence) / count
        return float(np.clip(2 * NORMAL.cdf(critical) - 1, confidence, bonferroni))

    def limits(self, request: Request) -> Floats:
        """Return the standard errors, lower limits and upper limits, (3, m)."""
        if request.simultaneous:
            limits = self.wald(self.band_confidence(request.confidence))
        elif request.method == "bootstrap":
            limits = self.percentiles(request.confidence)
        else:
            limits = self.wald(request.confidence)
        return np.vstack((self.std_error, limits))

    def test(self, wanted: Floats) -> WaldTest:
        """Test that the q estimates equal `wanted`.

        Notes
        -----
        ``W = d' V^-1 d``, for the differences ``d``, is chi-square on q. Where ``V`` has only nu
        degrees of freedom, ``W (nu - q + 1) / (q nu)`` is F on q and ``nu - q + 1`` (Hotelling
        1931).
        """
        q = len(wanted)
        df = float(np.min(self.df)) if self.pooled is None else self.pooled(np.arange(q))
        if np.isnan(self.std_error + self.estimate).any():
            raise SurvquantError(
                "The test involves coefficients that are not identified, or have no standard "
                "error. Choose a level that is, with tau=."
            )
        if self.untested.any():
            return WaldTest(np.nan, q, df - q + 1)
        sizes = np.where(self.std_error > 0, self.std_error, 1.0)
        correlation = self.covariance(np.arange(q)) / np.outer(sizes, sizes)
        if np.linalg.eigvalsh(correlation)[0] < 1e-10:
            raise SurvquantError(
                "The restrictions cannot be tested together: one follows from the others, or "
                "involves coefficients that do not vary. Test fewer."
            )
        scores = (self.estimate - wanted) / sizes
        statistic, left = float(scores @ np.linalg.solve(correlation, scores)), df - q + 1
        if left <= 0:
            raise SurvquantError(f"There are too few clusters or blocks to test {q} restrictions.")
        return WaldTest(statistic if left == np.inf else statistic * left / (q * df), q, left)


def scaled_to(loadings: Floats, sizes: Floats) -> Floats:
    """Return `loadings` (m, q) with the same correlations, and standard deviations `sizes`."""
    return loadings * (sizes / np.maximum(np.linalg.norm(loadings, axis=1), 1e-300))[:, None]


def _parts(size: int, most: int = _PART) -> list[Ints]:
    return np.split(np.arange(size), np.arange(most, size, most))
