"""Partially linear and additive models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..bandwidth import Search, select
from ..caching import cached_property
from ..censoring.weights import Correction
from ..censoring.windows import Points, Smoothing, Windows
from ..estimators.additive import AdditiveModel, choose_knots
from ..estimators.local import LocalModel
from ..estimators.status import CENSORED, FOUND, OUTSIDE, largest_level
from ..estimators.support import Support
from ..formula import Design
from ..inference.correction import corrected
from ..inference.influence import linearise
from ..inference.joint import Joint, Request
from ..inference.linearised import Linearised
from ..inference.local import LocalInference
from ..options import per_covariate
from .base import Axes
from .local import smooth_points
from .notices import Notice
from .parametric import Parametric
from .pilot import Pilot
from .problem import Problem


@dataclass(frozen=True)
class Parts:
    """The linear columns (m, p) and each smooth term's points; None leaves that part out."""

    linear: Floats | None
    terms: Sequence[Points | None]

    def __len__(self) -> int:
        return len(next(points for points in self.terms if points is not None))


def _arguments(problem: Problem, correction: Correction, rows: Ints | slice) -> tuple[Any, ...]:
    design, event = problem.frame.design, correction.sample.event
    terms = [Windows(smooth_points(smooth).take(rows), event) for smooth in design.smooths]
    return design.linear[rows], design.has_intercept, terms


def first_stages(problem: Problem, pilot: Pilot, knots: list[list[int]]) -> list[AdditiveModel]:
    """Return the spline model at each level, given each term's number of knots there."""
    correction = pilot.corrections[0]
    linear, intercept, terms = _arguments(problem, correction, slice(None))
    return [
        AdditiveModel.of(linear, intercept, terms, counts, correction, level, problem.control)
        for counts, level in zip(knots, problem.levels.tolist(), strict=True)
    ]


def fit_additive_quantiles(
    problem: Problem, bandwidth: Any, pilot_bandwidth: Any
) -> AdditiveQuantiles:
    """Fit the first stage, and choose each term's bandwidth for the second."""
    design, control = problem.frame.design, problem.control
    sizes = [len(smooth.names) for smooth in design.smooths]
    given: list[Any] = [bandwidth] * len(sizes)
    if not isinstance(bandwidth, str):
        names = [name for smooth in design.smooths for name in smooth.names]
        given = np.split(per_covariate("bandwidth", bandwidth, names), np.cumsum(sizes)[:-1])
    pilot = Pilot.choose(problem, pilot_bandwidth)
    base = pilot.corrections[0]
    rows, correction = (slice(None), base) if isinstance(bandwidth, str) else base.repeated()
    linear, intercept, terms = _arguments(problem, correction, rows)
    knots = [
        choose_knots(linear, intercept, terms, correction, level, control)
        for level in problem.levels.tolist()
    ]
    stages = first_stages(problem, pilot, knots)

    def search(stage: AdditiveModel, term: int) -> Search:
        if stage.fitted.status[0] != FOUND and isinstance(bandwidth, str):
            return Search(np.full(sizes[term], np.nan), bandwidth)
        smoothing = Smoothing(np.ones(sizes[term]), problem.kernel, problem.degree)
        component = stage.component(term, stage.fitted.coefs[0], smoothing, control)
        return select(component, given[term], problem.dependence.groups)

    return AdditiveQuantiles(
        problem,
        pilot,
        knots=knots,
        stages=stages,
        searches=[[search(stage, term) for term in range(len(sizes))] for stage in stages],
        coefs=problem.sign * np.array([s.fitted.coefs[0, : len(design.names)] for s in stages]),
        status=np.array([stage.fitted.status[0] for stage in stages]),
    )


@dataclass(frozen=True, eq=False)
class Additive(Parametric):
    """A linear part and smooth terms. For each level it has each term's search, and a status."""

    searches: Sequence[Sequence[Search]]
    coefs: Floats
    status: Ints

    @property
    def smoothed_names(self) -> tuple[str, ...]:
        return tuple(name for smooth in self.problem.frame.design.smooths for name in smooth.names)

    def locate(self, design: Design) -> Parts:
        terms = [smooth_points(smooth, design.complete) for smooth in design.smooths]
        return Parts(design.linear[design.complete], terms)

    def smooth_terms(self, query: Parts) -> Sequence[Points | None]:
        return query.terms

    def obstacles(self) -> list[Notice]:
        """Return what keeps coefficients from being estimated."""
        return []

    def own_axes(self, term: int, axes: Axes) -> Axes | None:
        """Return `axes` among a term's own covariates, or None if it lacks any of them."""
        own = self.problem.frame.design.smooths[term].names
        names = [self.smoothed_names[axis] for axis in axes]
        return tuple(map(own.index, names)) if set(names) <= set(own) else None


@dataclass(frozen=True, eq=False)
class AdditiveQuantiles(Additive):
    """Horowitz and Lee's two stages. For each level: each term's knots, and the first stage."""

    knots: list[list[int]]
    stages: Sequence[AdditiveModel]

    @cached_property
    def _supports(self) -> dict[int, Support | None]:
        return {
            k: Support.of(
                stage.first_stage.columns, stage.first_stage.sample,
                stage.matrix @ stage.fitted.coefs[0], stage.level,
            )
            for k, stage in enumerate(self.stages)
            if self.status[k] == FOUND
        }  # fmt: skip

    def bounded(self, query: Parts, k: int) -> Bools | bool:
        return query.linear is not None and self.open_limits(query.linear, k, quantiles=True)[1]

    def _linearise(self, k: int, request: Request) -> Linearised:
        stage = self.stages[k]
        source = linearise(stage.first_stage, np.array([stage.level]), stage.fitted.solutions)
        return Linearised(
            lambda: source.influence(np.eye(len(stage.owner))[None]), self.problem.dependence
        )

    def refit(self, factors: Floats) -> Floats:
        correction, coefs = self.pilot.corrections[0].reweighted(factors), []
        for stage in self.stages:
            redrawn = replace(stage, first_stage=replace(stage.first_stage, correction=correction))
            coefs.append(redrawn.fit(stage.fitted.coefs[0]).coefs[0, : len(self.names)])
        return self.problem.sign * np.array(coefs)

    def _component(self, stage: AdditiveModel, coef: Floats, k: int, term: int) -> LocalModel:
        problem, search = self.problem, self.searches[k][term]
        smoothing = Smoothing(search.bandwidth, problem.kernel, problem.degree, search.fewest)
        return stage.component(term, coef, smoothing, problem.control)

    def _sum(
        self, query: Parts, k: int, axes: Axes, bias_correct: bool, factors: Floats | None = None
    ) -> tuple[Floats, Ints]:
        """Return the sum of the parts in `query`, or its derivative, with the statuses."""
        stage, fit = self.stages[k], self.stages[k].fitted
        if factors is not None and fit.status[0] == FOUND:
            stage = stage.reweighted(factors)
            fit = stage.fit(fit.coefs[0])
        total, status, coef = np.zeros(len(query)), np.full(len(query), fit.status[0]), fit.coefs[0]
        if fit.status[0] != FOUND:
            return total + np.nan, status
        if query.linear is not None and not axes:
            total += query.linear @ coef[: query.linear.shape[1]]
        for term, points in enumerate(query.terms):
            own = self.own_axes(term, axes)
            if points is not None and own is not None:
                component = corrected(self._component(stage, coef, k, term), own, bias_correct)
                values, found = component.predict(points, own)
                total = total + values
                status = np.where(status == OUTSIDE, status, np.maximum(found, status))
        return total, status

    def evaluate(self, query: Parts, k: int, axes: Axes = ()) -> tuple[Floats, Ints]:
        return self._sum(query, k, axes, False)

    @cached_property
    def _first_loadings(self) -> dict[int, Floats]:
        """The loadings (g, q) of each first stage's coefficients."""
        found, rows = {}, np.arange(len(self.problem.sample))
        for k in np.flatnonzero(self.status == FOUND).tolist():
            influence = self.linearised(k).terms()
            found[k] = np.hstack([self.problem.dependence.loadings(rows, v) for v in influence.T])
        return found

    def _loadings(self, query: Parts, k: int, axes: Axes, bias_correct: bool) -> Floats:
        """Return the loadings (m, g) of `_sum`.

        A component errs by the rows of its window, less the window's mean of the first stage's
        error in the other parts.
        """
        stage, first, dependence = self.stages[k], self._first_loadings[k], self.problem.dependence
        slopes, own = np.zeros((len(query), first.shape[1])), np.zeros((len(query), len(first)))
        if query.linear is not None and not axes:
            slopes[:, : query.linear.shape[1]] = query.linear
        for term, points in enumerate(query.terms):
            if points is None or (along := self.own_axes(term, axes)) is None:
                continue
            component = self._component(stage, stage.fitted.coefs[0], k, term)
            points, position = points.distinct()
            source = LocalInference(
                corrected(component, along, bias_correct), points, dependence, along
            )
            for j in range(len(points)):
                evidence, here = source.evidence(j), position == j
                if evidence is None:
                    own[here] = np.nan
                    continue
                influence = evidence.influence(source.std_error(j, evidence))
                own[here] += dependence.loadings(evidence.rows, influence)[:, 0]
                slopes[here] -= (
                    evidence.equivalent @ stage.matrix[evidence.rows] * (stage.owner != term)
                )
        return (own + slopes @ first.T) * np.sqrt(dependence.shortfall)

    def joint(self, query: Parts, k: int, axes: Axes, request: Request) -> Joint:
        dependence = self.problem.dependence
        centres = self._sum(query, k, axes, request.bias_correct)[0]
        if self.status[k] != FOUND:
            return Joint.from_loadings(centres, centres[:, None])
        if request.method == "wald":
            loadings = self._loadings(query, k, axes, request.bias_correct)
            return Joint.from_loadings(centres, loadings, dependence.df)

        def refit(factors: Floats) -> Floats:
            values, status = self._sum(query, k, axes, request.bias_correct, factors)
            return np.where((status == CENSORED) & (not axes), np.inf, values)

        draws = self.problem.resample(refit, request.resamples)
        return Joint.from_draws(centres, lambda part: draws[:, part], dependence)

    def largest_level(self, query: Parts, k: int, chosen: Bools) -> float:
        stage = self.stages[k]
        if self.status[k] != FOUND:
            return largest_level(lambda level: replace(stage, level=level).fit().status[0] == FOUND)
        return min(
            self._component(stage, stage.fitted.coefs[0], k, term).largest_level(at.take(chosen))
            for term, at in enumerate(query.terms)
            if at is not None
        )
