"""Turnbull's curves, with intervals from a smooth estimate of the same curves."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..caching import cached_property
from ..censoring.windows import Points
from ..estimators.spread import PilotTerms
from ..estimators.status import CENSORED, FOUND, OUTSIDE
from ..estimators.transformation import Predictors, Transformation
from ..inference.distributions import critical_value
from ..inference.joint import Joint, Request
from ..inference.resampling import resample
from .base import Axes
from .curves import Curves, Marginal


@dataclass(frozen=True, eq=False)
class IntervalCurves(Curves):
    """Turnbull's estimate converges too slowly to be normal, so it has no standard error.

    With an automatic bandwidth, the quantiles are the smooth estimate's too.
    """

    @cached_property
    def _smooth(self) -> list[tuple[Ints, PilotTerms, Transformation]]:
        """Each stratum's rows, terms and fit."""
        found, problem = [], self.problem
        for stratum in range(len(self.combinations)):
            rows = np.flatnonzero(self.rows.strata == stratum)
            values, sample = self.rows.values[rows], problem.sample.take(rows)
            terms = PilotTerms.of(_products(values), values, range(values.shape[1]), sample.weights)
            columns = terms.at(_products(values), values)
            found.append((rows, terms, terms.pilot(sample, columns, problem.frame.response.logged)))
        return found

    def _strata(self, query: Points) -> Iterator[tuple[Ints, Ints, Transformation, Predictors]]:
        """Yield each stratum's points, its rows, its fit, and the points' columns."""
        for stratum, (rows, terms, fit) in enumerate(self._smooth):
            chosen = np.flatnonzero(query.strata == stratum)
            if len(chosen):
                values = query.values[chosen]
                yield chosen, rows, fit, terms.at(_products(values), values)

    def _quantiles(self, query: Points, k: int, factors: Floats | None = None) -> Floats:
        values = np.empty(len(query))
        for chosen, rows, fit, columns in self._strata(query):
            fit = fit if factors is None else fit.reweighted(factors[rows])
            values[chosen] = fit.quantiles(self.problem.levels[k, None], columns)[:, 0]
        return values

    def evaluate(self, query: Points, k: int, axes: Axes = ()) -> tuple[Floats, Ints]:
        if self.search.rule != "auto":
            return super().evaluate(query, k, axes)
        values = self._quantiles(query, k)
        status = np.where(
            self.reach_at(query, k).hides(self.judged_level(k), values), CENSORED, FOUND
        )
        status[self.widths(query)[1]] = OUTSIDE
        return np.where(status == FOUND, values, np.nan), status

    def _joint(
        self, query: Points, estimate: Floats, times: Floats | None, gaps: Floats | None = None
    ) -> Joint:
        """Return quantiles, or else probits of ``F`` at `times`, from the smooth fits."""
        from scipy.linalg import block_diag

        problem, loadings, influence, bias = self.problem, [], [], []
        for chosen, rows, fit, columns in self._strata(query):
            _, slope, gradient = fit.probit((estimate if times is None else times)[chosen], columns)
            loadings.append(np.zeros((len(query), gradient.shape[1])))
            loadings[-1][chosen] = -gradient / slope[:, None] if times is None else gradient
            own, shrunk = fit.influence(np.eye(gradient.shape[1]))
            influence.append(np.zeros((len(problem.sample), own.shape[1])))
            influence[-1][rows] = own
            bias.append(shrunk.T @ shrunk)
        core = problem.dependence.sandwich(np.hstack(influence)) + block_diag(*bias)
        if gaps is not None:
            core, loadings = block_diag(core, np.eye(gaps.shape[1])), [*loadings, gaps]
        return Joint.from_covariance(
            estimate, np.hstack(loadings), core, problem.dependence.freedom
        )

    def joint(self, query: Points, k: int, axes: Axes, request: Request) -> Joint:
        """Return the quantiles. Turnbull's err as the smooth ones do, and by their gap to those."""
        problem, smooth, values = (
            self.problem,
            self._quantiles(query, k),
            self.evaluate(query, k)[0],
        )
        gaps = (values - smooth)[:, None] * (query.strata[:, None] == np.arange(len(self._smooth)))
        if request.method != "bootstrap":
            return replace(self._joint(query, smooth, None, np.nan_to_num(gaps)), estimate=values)
        draws = resample(
            lambda factors: self._quantiles(query, k, factors), problem.dependence,
            request.resamples, problem.seed, problem.control,
        )  # fmt: skip
        noise = np.random.default_rng(problem.seed).normal(size=(len(draws), gaps.shape[1]))
        draws += values - smooth + noise @ gaps.T
        return Joint.from_draws(values, lambda part: draws[:, part], problem.dependence)

    def limits(self, query: Points, k: int, axes: Axes, request: Request, values: Floats) -> Floats:
        found = self.joint(query, k, axes, request).limits(request)
        if not self.problem.frame.response.logged and self.problem.sample.time.min() >= 0:
            found[1] = np.maximum(found[1], 0)
        return found

    def survival_band(self, query: Points, times: Floats, request: Request) -> tuple[Floats, Ints]:
        from scipy.special import ndtr

        (estimate, status), t = self.survival(query, times), len(times)
        points, at = query.take(np.repeat(np.arange(len(query)), t)), np.tile(times, len(query))
        probits = np.empty(len(at))
        for chosen, _, fit, columns in self._strata(points):
            probits[chosen] = fit.probit(at[chosen], columns)[0]
        errors, critical = (
            self._joint(points, probits, at).std_error,
            critical_value(request.confidence, self.problem.dependence.freedom),
        )
        lower, upper = (
            ndtr(-probits + side * critical * errors).reshape(-1, t) for side in (-1, 1)
        )
        errors = (errors * np.exp(-(probits**2) / 2) / np.sqrt(2 * np.pi)).reshape(-1, t)
        found = [
            estimate,
            errors + 0 * estimate,
            np.minimum(lower, estimate),
            np.maximum(upper, estimate),
        ]
        return np.stack(found, axis=1), status


def _products(values: Floats) -> Floats:
    """Return the products of each pair of covariates."""
    return np.hstack(
        [values[:, :0], *(values[:, [j]] * values[:, :j] for j in range(values.shape[1]))]
    )


class IntervalMarginal(IntervalCurves, Marginal):
    """The quantiles of Turnbull's estimate."""

    def covariance(self, chosen: Ints) -> Floats:
        points = self.rows.take(np.zeros(len(chosen), dtype=np.int64))
        centres = np.array([self._quantiles(points, k)[0] for k in chosen])
        gaps = np.diag(self.coefs[chosen, 0] - centres)
        matrix = self._joint(points, centres, None, np.nan_to_num(gaps))
        return matrix.covariance(np.arange(len(chosen))) + 0 * np.add.outer(*[np.diag(gaps)] * 2)
