"""Quantiles that are linear in the columns of the model matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..caching import cached_property, carried
from ..censoring.lingering import Lingering
from ..censoring.sample import residuals, share_below
from ..censoring.weights import Perturbed
from ..errors import SurvquantError
from ..estimators.carriers import Carriers
from ..estimators.hidden import Span, read, whole
from ..estimators.linear import Columns, WeightedLinear
from ..estimators.powell import PowellLinear
from ..estimators.process import PROCESS_METHODS, ProcessLinear
from ..estimators.spread import Spread, SpreadLinear
from ..estimators.status import CENSORED, FOUND, LATE, largest_level
from ..estimators.support import HANDFUL, Support
from ..formula import Design
from ..inference.heaps import shortfall
from ..inference.influence import Estimator, linearise
from ..inference.joint import Joint, Request
from ..inference.linearised import LinearInfluence, Linearised, least_squares
from ..responses.limited import UpperLimit
from . import notices
from .base import Axes
from .interval_pilot import spread_of
from .notices import Notice
from .parametric import Parametric, finite
from .pilot import Pilot
from .problem import Problem
from .process import Process

_SEARCHED_COLUMNS = 50  # with more, the refits that find the largest level would keep users waiting


def linear_estimator(problem: Problem, pilot: Pilot) -> Estimator:
    """Return the estimator that the problem's method asks for."""
    matrix = problem.frame.design.linear
    if problem.sample.bounds is not None:
        spread = spread_of(problem, matrix, np.full(matrix.shape[1], -1))
        return SpreadLinear(Columns.of(matrix), spread)
    if isinstance(response := problem.frame.response, UpperLimit) and problem.method == "powell":
        return PowellLinear(Columns.of(matrix), problem.sample, problem.sign * response.limit)
    if problem.method in PROCESS_METHODS and not problem.sample.complete:
        return ProcessLinear.of(matrix, problem.sample, problem.method, problem.control)
    return WeightedLinear(Columns.of(matrix), pilot.corrections[0], problem.control)


def fit_linear_quantiles(problem: Problem, pilot_bandwidth: Any) -> LinearQuantiles:
    """Fit the coefficients at each level."""
    pilot = Pilot.choose(problem, pilot_bandwidth, "residuals")
    estimator = linear_estimator(problem, pilot)
    if isinstance(estimator, ProcessLinear) and problem.levels.max() > estimator.grid[-1] + 1e-12:
        end, tau = problem.limiting_tau(float(estimator.grid[-1]))
        raise SurvquantError(
            f"The {end} tau on the grid of levels is {tau:g}. Choose a tau within it, or give a "
            "longer grid in Control(grid=...)."
        )
    blank = np.empty(0)
    return LinearQuantiles(problem, pilot, estimator, blank, np.empty(0, int), blank).fitted()


@dataclass(frozen=True, eq=False)
class LinearQuantiles(Parametric):
    """Coefficients (k, p), with a `status` for each level.

    Attributes
    ----------
    solutions : (k, 3, p) as `hidden.read` takes them, for the right-censored response
    """

    estimator: Estimator
    coefs: Floats
    status: Ints
    solutions: Floats

    @cached_property
    def _pilot_shares(self) -> dict[float, Floats]:
        """For each level with a whole fit, the rows' influence (n, p) through the pilot alone."""
        assert isinstance(self.estimator, WeightedLinear)
        correction, design, found = self.estimator.correction, self.estimator.columns.design.T, {}
        for level, solution in zip(self.problem.levels.tolist(), self.solutions, strict=True):
            if np.isfinite(solution).all() and not solution[1:].any():
                fitted = self.problem.frame.design.linear @ solution[0]
                loss = correction.loss(level)
                below = share_below(residuals(correction.sample.time, fitted))
                own = (loss.linear - loss.hinge * below)[:, None] * design
                found[level] = correction.influence([(level, below, design)]) - own
        return found

    def _reweighted(self, factors: Floats) -> Estimator:
        """Return the estimator of a refit. A hazard regression is too slow to repeat each time."""
        estimator = self.estimator
        if not isinstance(estimator, WeightedLinear) or estimator.correction.hazards is None:
            return estimator.reweighted(factors)
        design = estimator.columns.design
        shifts = {
            u: (factors - 1) @ share @ design / len(factors)
            for u, share in self._pilot_shares.items()
        }
        return replace(estimator, correction=Perturbed(estimator.correction, factors, shifts))

    def fitted(self) -> LinearQuantiles:
        """Return the model with its fits."""
        fit = self.estimator.fit(self.problem.levels)
        for solution, level in zip(fit.solutions, self.problem.levels.tolist(), strict=True):
            if self.late.groups(level).any() and np.isfinite(solution).all():
                hidden = ~np.isfinite(read(solution, self.problem.frame.design.linear))
                solution[1:] = self._changes(hidden | self.late.groups(level))
        coefs = self.problem.sign * finite(read(fit.solutions, np.eye(len(self.names))))
        model = replace(self, coefs=coefs, status=fit.status, solutions=fit.solutions)
        return carried(model, replace(model, coefs=model.shown(coefs)))

    def _changes(self, hidden: Bools) -> Floats:
        columns = Columns.of(self.problem.frame.design.linear)
        return Span.of(columns.design, ~hidden).changes(columns.design, columns.transform)

    def first_seen(self, query: Floats) -> Floats:
        """Return the time (m,) from which each row's group is seen, where it entered late."""
        late, entry = self.late.groups(float(self.problem.levels.min())), self.problem.sample.entry
        if entry is None or not late.any():
            return np.full(len(query), -np.inf)
        solution = np.vstack((np.zeros(query.shape[1]), self._changes(late)))
        return np.where(np.isfinite(read(solution, query)), -np.inf, self.late.last_start(late))

    def at(self, tau: Floats) -> LinearQuantiles:
        """Return the fit at other levels."""
        return replace(self, problem=replace(self.problem, tau=tau, scalar=False)).fitted()

    def solved(self, factors: Floats | None = None) -> Floats:
        if factors is None:
            return self.problem.sign * self.solutions
        solutions, found = whole(np.full(self.coefs.shape, np.nan)), self.status == FOUND
        if found.any():
            refit = self._reweighted(factors).fit(
                self.problem.levels[found], self.solutions[found, 0]
            )
            solutions[found] = refit.solutions
        return self.problem.sign * solutions

    @cached_property
    def _influence(self) -> LinearInfluence:
        return linearise(self.estimator, self.problem.levels, self.solutions)

    def _at_levels(self, levels: Sequence[int]) -> Linearised:
        loadings = np.kron(np.eye(len(self.coefs))[:, levels], np.eye(len(self.names)))
        loadings = loadings.astype(np.float64)
        return self._influence.sums(
            loadings.reshape(*self.coefs.shape, -1), self.problem.dependence
        )

    def _linearise(self, k: int, request: Request) -> Linearised:
        def design() -> Floats:
            weights = self.problem.sample.weights * ~self.hidden_rows(k)
            return least_squares(self.problem.frame.design.linear, weights)

        found, problem = replace(self._at_levels([k]), design=design), self.problem
        if not problem.tied.stepped or (problem.method == "naive" and not problem.sample.complete):
            return found
        matrix, level = problem.frame.design.linear, float(problem.levels[k])
        mean = np.average(matrix, axis=0, weights=problem.sample.weights)
        error = float(np.sqrt(mean @ found.covariance @ mean))
        fitted = read(self.solutions[k], matrix)
        return found.scaled(shortfall(problem.sample, fitted, level, error, problem.dependence))

    def _stacked(self, levels: Sequence[int]) -> Floats:
        """A formula for one level's covariance also gives that between the levels."""
        if len(levels) > 1 and all(self.linearised(k).formula for k in levels):
            factors = np.repeat([self.linearised(k).factor for k in levels], len(self.names))
            return self._at_levels(list(levels)).covariance * np.outer(factors, factors)
        return super()._stacked(levels)

    @cached_property
    def _lingering(self) -> Lingering | None:
        if isinstance(self.estimator, ProcessLinear):
            return self.estimator.lingering
        return Lingering.of(self.estimator.sample, self.estimator.columns.design)

    def _support(self, solution: Floats, level: float) -> Support | None:
        columns, sample = self.estimator.columns, self.estimator.sample
        fitted = columns.fitted(solution)
        if isinstance(self.estimator, ProcessLinear):
            fitted = np.maximum(fitted, self.estimator.highest(level))
        return Support.of(columns, sample, fitted, level, self._lingering)

    @cached_property
    def _supports(self) -> dict[int, Support | None]:
        levels, found = self.problem.levels.tolist(), np.flatnonzero(self.status == FOUND).tolist()
        return {k: self._support(self.solutions[k], levels[k]) for k in found}

    @cached_property
    def _floors(self) -> dict[int, Support | None]:
        columns, spread, found = self.estimator.columns, self.spread, {}
        if spread is not None and np.isinf(spread.visits.bounds[:, 0]).any():
            for k in np.flatnonzero(self.status == FOUND).tolist():
                level, fitted = float(self.problem.levels[k]), columns.fitted(self.solutions[k])
                fitted = np.where((spread.sides(level) < 0) | np.isinf(fitted), np.inf, -fitted)
                found[k] = Support.of(columns, spread.sample.negated, fitted, 1 - level)
        return found

    @cached_property
    def _carriers(self) -> dict[int, Carriers]:
        columns, weights = self.estimator.columns, self.estimator.sample.weights
        levels = enumerate(self.problem.levels.tolist())
        return {k: Carriers.of(columns, weights, level) for k, level in levels}

    @cached_property
    def reach(self) -> float:
        """The largest level at which every coefficient is identified."""
        top, identity = self.estimator.largest_level(), np.eye(len(self.names))

        def identified(level: float) -> bool:
            fit = self.estimator.trial(level)
            support = self._support(fit.solutions[0], level) if fit.whole[0] else None
            return bool(fit.whole[0]) and (support is None or not support.open_ends(identity).any())

        if top in (0, 1) or identified(top):
            return top
        high, stride = int(np.ceil(100 * top - 1e-9)), 1  # in percent; it is usually close below
        while high > stride and not identified((high - stride) / 100):
            high, stride = high - stride, 2 * stride
        return largest_level(identified, high, max(high - stride, 0))

    def stated_reach(self) -> float | None:
        """Return `reach` for a message, unless the search would cost far more than the fit."""
        quick = isinstance(self.estimator, ProcessLinear) or len(self.names) <= _SEARCHED_COLUMNS
        return self.reach if quick else None

    @cached_property
    def process(self) -> Process:
        """The fit at every level at which any row has one."""
        return Process.of(self.problem, self.estimator, self._support)

    @property
    def spread(self) -> Spread | None:
        return self.estimator.spread if isinstance(self.estimator, SpreadLinear) else None

    def _in_data_order(self, values: Bools) -> Bools:
        estimator = self.estimator
        return (
            values[np.argsort(estimator.order)] if isinstance(estimator, ProcessLinear) else values
        )

    def hidden_rows(self, k: int) -> Bools:
        return ~np.isfinite(read(self.solutions[k], self.problem.frame.design.linear))

    def obstacles(self) -> list[Notice]:
        """Return what keeps coefficients from being estimated."""
        hidden = np.array([self.censored_rows(k) for k in range(len(self.coefs))])
        return notices.obstacles(self.problem, hidden, self.status, self.stated_reach)

    def remarks(self) -> list[Notice]:
        """Add the levels at which most of the rows' quantiles lie past what follow-up shows."""
        rows, levels = self.locate(self.problem.frame.design), range(len(self.coefs))
        unseen = np.array([self.unseen(rows, k, self.evaluate(rows, k)[0]) for k in levels])
        unseen &= unseen.mean(axis=1, keepdims=True) > 0.5
        return [*notices.unseen_points(self.problem, unseen), *super().remarks()]

    def locate(self, design: Design) -> Floats:
        return design.linear if design.complete.all() else design.linear[design.complete]

    def evaluate(self, query: Floats, k: int, axes: Axes = ()) -> tuple[Floats, Ints]:
        values = finite(read(self.solutions[k], query))
        lacking = CENSORED if self.status[k] == FOUND else self.status[k]
        lacking = np.where(np.isfinite(self.first_seen(query)), LATE, lacking)
        return values, np.where(np.isnan(values), lacking, FOUND)

    def joint(self, query: Floats, k: int, axes: Axes, request: Request) -> Joint:
        return self.combination(query, k, request, quantiles=True)

    def outrun(self, k: int) -> Bools:
        """Powell's fit rests on the rows that it puts inside their limit: they may be a handful."""
        estimator = self.estimator
        if not isinstance(estimator, PowellLinear) or self.status[k] != FOUND:
            return super().outrun(k)
        inside = residuals(estimator.limit, estimator.columns.fitted(self.solutions[k])) > 0
        return super().outrun(k) | (np.sum(inside & estimator.sample.event) < HANDFUL)

    def bounded(self, query: Floats, k: int) -> Bools:
        return self.open_limits(query, k, quantiles=True)[1]

    def shifts(self, query: Floats, first: Ints, second: Ints, k: int) -> Joint:
        return self.combination(query[first] - query[second], k, Request())

    def largest_level(self, query: Any, k: int, chosen: Bools) -> float:
        return self.reach
