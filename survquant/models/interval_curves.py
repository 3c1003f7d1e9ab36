"""Turnbull's curves, with intervals from a smooth estimate of the same curves."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Floats, Ints
from ..caching import cached_property
from ..censoring.curve import LEVEL_TOLERANCE
from ..censoring.turnbull import below_limits, turnbull
from ..censoring.windows import Points
from ..estimators.additive import independent_columns
from ..estimators.linear import Columns
from ..estimators.penalised import normal_density
from ..estimators.spread import PilotTerms
from ..estimators.status import CENSORED, FOUND, OUTSIDE
from ..estimators.transformation import Predictors, Transformation
from ..estimators.visits import Visits
from ..inference.distributions import critical_value
from ..inference.joint import Joint, Request
from ..inference.linearised import Linearised
from ..inference.spread import surely_passed
from ..inference.turnbull import shared_limits, shares_visits
from .base import Axes
from .curves import Curves, Marginal


@dataclass(frozen=True, eq=False)
class IntervalCurves(Curves):
    """Turnbull's estimate converges too slowly to be normal, unless the rows share their visits.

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
            # A stored result holds no estimates of these quantiles, so their model must not change.
            terms = replace(terms, raised=self.search.rule != "auto")
            columns = terms.at(_products(values), values)
            found.append((rows, terms, terms.pilot(sample, columns, problem.frame.response.logged)))
        return found

    @cached_property
    def _visits(self) -> list[Visits]:
        """Each stratum's visits."""
        return [Visits(fit.bounds, np.empty((len(rows), 0), int)) for rows, _, fit in self._smooth]

    def _around(self, query: Points, times: Floats, level: float) -> Floats:
        """Return the visits (2, m) before and after each point's time."""
        found = np.empty((2, len(query)))
        for stratum, visits in enumerate(self._visits):
            chosen = query.strata == stratum
            found[:, chosen] = visits.around(times[chosen], level)
        return found

    def _moves(self, query: Points, k: int) -> Floats:
        """Return loadings (m, c) for the straight changes of the quantiles that no visit shows."""
        found, level = [], float(self.problem.levels[k])
        for stratum in np.unique(query.strata).tolist():
            (rows, *_), visits = self._smooth[stratum], self._visits[stratum]
            points = self.rows.take(rows)
            centre = points.values.mean(axis=0)
            kept = independent_columns(points.values - centre) if len(centre) else []
            own, asked = (
                np.column_stack((np.ones(len(one)), (one.values - centre)[:, kept]))
                for one in (points, query)
            )
            columns, fitted = Columns.of(own), self._quantiles(points, k)
            if not len(centre):
                fitted[:] = self.evaluate(points.take(slice(1)), k)[0]
            fitted[(fitted < visits.window[0]) | (fitted > visits.window[1])] = np.inf
            moves = columns.transform @ visits.unseen_moves(columns.design, fitted, level)
            found.append(asked @ moves * (query.strata == stratum)[:, None])
        return np.hstack([np.empty((len(query), 0)), *found])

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
            values, status = super().evaluate(query, k, axes)
            assert self.problem.sample.bounds is not None
            lower, upper = self.problem.sample.bounds.T
            at = np.flatnonzero(np.isin(values, upper[np.isinf(lower)]))
            if len(at):
                below = self._each(query.take(at), lambda *found: below_limits(found[3]))[0]
                status[at[self.problem.levels[k] < below - LEVEL_TOLERANCE]] = CENSORED
            return np.where(status == FOUND, values, np.nan), status
        values = self._quantiles(query, k)
        status = np.where(
            self.reach_at(query, k).hides(self.judged_level(k), values), CENSORED, FOUND
        )
        unheld = [np.isinf(visits.bounds[:, 0]).all() for visits in self._visits]
        status[np.array(unheld)[query.strata]] = CENSORED
        status[self.widths(query)[1]] = OUTSIDE
        return np.where(status == FOUND, values, np.nan), status

    def passed(self, query: Points, k: int) -> Floats:
        found = np.ones(len(query))
        for chosen, _, fit, columns in self._strata(query):
            last = self._visits[query.strata[chosen[0]]].window[1, 0]
            found[chosen] = surely_passed(fit, np.full(len(chosen), last), columns)
        return found

    def _errors(
        self, query: Points, estimate: Floats, times: Floats | None, gaps: Floats | None = None
    ) -> tuple[Linearised, Floats]:
        """Return the smooth fits' parameters, and the loadings on them of the estimates.

        Those are quantiles, or else probits of ``F`` at `times`. `gaps` loads on further errors.
        """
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
        if gaps is not None:
            influence.append(np.zeros((len(problem.sample), gaps.shape[1])))
            bias.append(np.eye(gaps.shape[1]))
            loadings.append(gaps)
        parameters = Linearised(
            lambda: np.hstack(influence), problem.dependence, bias=block_diag(*bias)
        )
        return parameters, np.hstack(loadings)

    def _joint(
        self, query: Points, estimate: Floats, times: Floats | None, gaps: Floats | None = None
    ) -> Joint:
        parameters, loadings = self._errors(query, estimate, times, gaps)
        return parameters.joint(estimate, loadings)

    def joint(self, query: Points, k: int, axes: Axes, request: Request) -> Joint:
        """Return the quantiles.

        They err as the smooth ones do, by their distance from those, and by what no visit shows.
        """
        problem, smooth = self.problem, self._quantiles(query, k)
        values = self.evaluate(query, k)[0]
        gaps = (values - smooth)[:, None] * (query.strata[:, None] == np.arange(len(self._smooth)))
        gaps = np.hstack((np.nan_to_num(gaps), self._moves(query, k)))
        if request.method != "bootstrap":
            return replace(self._joint(query, smooth, None, gaps), estimate=values)
        draws = problem.resample(partial(self._quantiles, query, k), request.resamples)
        noise = np.random.default_rng(problem.seed).normal(size=(len(draws), gaps.shape[1]))
        draws += values - smooth + noise @ gaps.T
        return Joint.from_draws(values, lambda part: draws[:, part], problem.dependence)

    def limits(self, query: Points, k: int, axes: Axes, request: Request, values: Floats) -> Floats:
        """Return the limits.

        With no covariate to bridge a gap between visits, they take in the whole of one that the
        smooth quantile's interval reaches, if it is wider than that interval's margin.
        """
        found = self.joint(query, k, axes, request).limits(request)
        level = float(self.problem.levels[k])
        for stratum, visits in enumerate(self._visits):
            own = query.strata == stratum
            found[1:, own] = visits.spanning_first_gap(found[1:, own], values[own], level)
        if not self.beran.local:
            smooth = self._quantiles(query, k)
            reached = self._joint(query, smooth, None).wald(request.confidence)
            for side, widen in enumerate((np.minimum, np.maximum)):
                ends = self._around(query, reached[side], level)
                wide = ends[1] - ends[0] > smooth - reached[0]
                found[1 + side, wide] = widen(found[1 + side], ends[side])[wide]
        if not self.problem.frame.response.logged and self.problem.sample.time.min() >= 0:
            found[1] = np.maximum(found[1], 0)
        return found

    def _smooth_limits(self, query: Points, times: Floats, critical: float) -> Floats:
        """Return the smooth curves' errors and limits (3, m, t), which span each time's gap."""
        from scipy.special import ndtr

        points = query.take(np.repeat(np.arange(len(query)), len(times)))
        at = np.tile(times, len(query))
        around, probits = np.vstack((at, self._around(points, at, 0.5))), np.empty((3, len(at)))
        for chosen, _, fit, columns in self._strata(points):
            probits[:, chosen] = [fit.probit(one[chosen], columns)[0] for one in around]
        centre, errors = probits[0], self._joint(points, probits[0], at).std_error
        found = [
            np.hypot(
                errors * normal_density(centre),
                (ndtr(probits[2]) - ndtr(probits[1])) / np.sqrt(12),
            ),
            ndtr(-np.maximum(centre + critical * errors, probits[2])),
            ndtr(-np.minimum(centre - critical * errors, probits[1])),
        ]
        return np.reshape(found, (3, len(query), len(times)))

    def survival_band(self, query: Points, times: Floats, request: Request) -> tuple[Floats, Ints]:
        (estimate, status), problem = self.survival(query, times), self.problem
        critical = critical_value(request.confidence, problem.dependence.df)
        found = self._smooth_limits(query, times, critical)
        for stratum in () if self.beran.local else np.unique(query.strata).tolist():
            (rows, *_), visits = self._smooth[stratum], self._visits[stratum]
            if shares_visits(visits.bounds):
                found[:, query.strata == stratum] = shared_limits(
                    turnbull(problem.sample.take(rows)), times, visits.around(times, 0.5),
                    critical, problem.dependence.take(rows),
                )[:, None]  # fmt: skip
        errors, lower, upper = found
        limits = np.minimum(lower, estimate), np.maximum(upper, estimate)
        return np.stack([estimate, errors + 0 * estimate, *limits], axis=1), status


def _products(values: Floats) -> Floats:
    """Return the products of each pair of covariates."""
    return np.hstack(
        [values[:, :0], *(values[:, [j]] * values[:, :j] for j in range(values.shape[1]))]
    )


class IntervalMarginal(IntervalCurves, Marginal):
    """The quantiles of Turnbull's estimate."""

    def _linearise(self, k: int, request: Request) -> Linearised:
        point = self.rows.take(slice(1))
        centre = self._quantiles(point, k)
        parameters, loadings = self._errors(point, centre, None)
        unseen = (self.coefs[k] - centre) ** 2 + np.sum(self._moves(point, k) ** 2)
        return Linearised(
            lambda: parameters.influence() @ loadings.T, parameters.dependence,
            extra=np.dot(loadings, parameters.bias) @ loadings.T + unseen,
        )  # fmt: skip
