"""The result of a partially linear or additive quantile regression."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..bandwidth import Search
from ..censoring.weights import Correction
from ..censoring.windows import Points, Smoothing, Windows
from ..errors import check_choice
from ..estimators.additive import AdditiveModel, choose_knots
from ..estimators.local import LocalModel
from ..estimators.status import CENSORED, FOUND, OUTSIDE, largest_level
from ..formula import Design
from ..inference.correction import corrected
from ..inference.intervals import Request, resampled_limits
from ..inference.resampling import resample
from . import bandwidths, notices
from .coefficients import Coefficients
from .linear import RESAMPLED
from .local import smooth_places, smooth_points, smoothing_facts
from .pilot import Pilot, choose_pilot
from .plots import diagnostics, smooths
from .problem import Problem
from .regression import Axes, Target, warned


@dataclass(frozen=True)
class Rows:
    """The linear columns (m, p) and each smooth term's points; None leaves that part out."""

    linear: Floats | None
    terms: Sequence[Points | None]


def _terms(
    design: Design, correction: Correction, rows: Ints | slice = slice(None)
) -> list[Windows]:
    event = correction.sample.event
    return [Windows(smooth_points(smooth).take(rows), event) for smooth in design.smooths]


def _knots(problem: Problem, correction: Correction, repeat: bool) -> list[list[int]]:
    """Return each term's number of knots at each level."""
    design = problem.frame.design
    rows, correction = correction.repeated() if repeat else (slice(None), correction)
    parts = design.linear[rows], design.has_intercept, _terms(design, correction, rows), correction
    return [choose_knots(*parts, level, problem.control) for level in problem.levels.tolist()]


def _first_stages(problem: Problem, pilot: Pilot, knots: list[list[int]]) -> list[AdditiveModel]:
    design, correction = problem.frame.design, pilot.corrections[0]
    parts = design.linear, design.has_intercept, _terms(design, correction)
    pairs = zip(knots, problem.levels.tolist(), strict=True)
    return [AdditiveModel.of(*parts, k, correction, level, problem.control) for k, level in pairs]


def fit_additive_model(problem: Problem, bandwidth: Any, pilot_bandwidth: Any) -> AdditiveResult:
    """Fit the first stage, and choose each term's bandwidth for the second."""
    design = problem.frame.design
    sizes = [len(smooth.names) for smooth in design.smooths]
    given: list[Any] = [bandwidth] * len(sizes)
    if not isinstance(bandwidth, str):
        names = [name for smooth in design.smooths for name in smooth.names]
        given = np.split(
            bandwidths.per_covariate("bandwidth", bandwidth, names), np.cumsum(sizes)[:-1]
        )
    pilot = Pilot(problem, choose_pilot(problem, pilot_bandwidth))
    knots = _knots(problem, pilot.corrections[0], repeat=not isinstance(bandwidth, str))
    models = _first_stages(problem, pilot, knots)
    fits, searches = [model.fit() for model in models], []
    for model, fit in zip(models, fits, strict=True):
        found = []
        for term, (size, rule) in enumerate(zip(sizes, given, strict=True)):
            smoothing = Smoothing(np.ones(size), problem.kernel, problem.degree)
            if fit.status[0] != FOUND and isinstance(rule, str):
                rule = np.full(size, np.nan)
            component = model.component(term, fit.coefs[0], smoothing, problem.control)
            found.append(bandwidths.select(component, rule, problem))
        searches.append(found)
    p = design.linear.shape[1]
    estimates = {
        "pilot": pilot.state,
        "knots": knots,
        "searches": searches,
        "coefs": problem.sign * np.array([fit.coefs[0, :p] for fit in fits]),
        "status": np.array([fit.status[0] for fit in fits]),
    }
    result = AdditiveResult(problem, estimates)
    result.__dict__.update(_pilot=pilot, _models=models, _splines=[fit.coefs[0] for fit in fits])
    return result


class AdditiveResult(Coefficients):
    """Conditional quantiles that are a linear part plus smooth components of mean zero."""

    _stored_as, _title, _smooth = "additive", "Additive quantile regression", True

    @cached_property
    def _models(self) -> list[AdditiveModel]:
        return _first_stages(self._problem, self._pilot, self._estimates["knots"])

    @cached_property
    def _splines(self) -> list[Floats]:
        """The first stage's coefficients at each level."""
        return [model.fit().coefs[0] for model in self._models]

    @cached_property
    def _searches(self) -> list[list[Search]]:
        """For each level, each term's search."""
        return [[Search(**search) for search in found] for found in self._estimates["searches"]]

    @property
    def _coefs(self) -> Floats:
        return self._estimates["coefs"]

    def _refit(self, factors: Floats) -> Floats:
        stage, p = self._models[0].reweighted(factors).first_stage, len(self._names)
        fits = []
        for model, start in zip(self._models, self._splines, strict=True):
            sharing_pilot = replace(model.first_stage, correction=stage.correction)
            fits.append(replace(model, first_stage=sharing_pilot).fit(start))
        return self._problem.sign * np.array([fit.coefs[0, :p] for fit in fits])

    def _smoothed_names(self) -> tuple[str, ...]:
        return tuple(name for smooth in self._problem.frame.design.smooths for name in smooth.names)

    @property
    def _widths(self) -> Floats:
        return np.array([np.concatenate([s.bandwidth for s in found]) for found in self._searches])

    @property
    def bandwidth(self) -> float | pd.Series | pd.DataFrame:
        """The windows' half-width: labelled by covariate or tau where there are several."""
        return bandwidths.labelled(self._widths, self._smoothed_names(), self._problem.tau)

    @property
    def bandwidth_search(self) -> pd.DataFrame:
        """Each term's candidates, with their criterion; empty for a fixed bandwidth."""
        pairs = zip(
            self._problem.frame.design.smooths, zip(*self._searches, strict=True), strict=True
        )
        tables = {
            s.label: bandwidths.search_table(found, s.names, self._problem.tau)
            for s, found in pairs
        }
        return pd.concat(tables, names=["term"]).reset_index(0).reset_index(drop=True)

    def _query(self, design: Design) -> Rows:
        terms = [smooth_points(smooth, design.complete) for smooth in design.smooths]
        return Rows(design.linear[design.complete], terms)

    def _component(self, model: AdditiveModel, coef: Floats, k: int, term: int) -> LocalModel:
        problem, search = self._problem, self._searches[k][term]
        smoothing = Smoothing(search.bandwidth, problem.kernel, problem.degree, search.fewest)
        return model.component(term, coef, smoothing, problem.control)

    def _sum(
        self, query: Rows, k: int, axes: Axes, bias_correct: bool, factors: Floats | None = None
    ) -> tuple[Floats, Ints]:
        """Return the sum of the parts in `query`, or its derivative, with the statuses."""
        model, coef, state = self._models[k], self._splines[k], self._estimates["status"][k]
        m = len(next(points for points in query.terms if points is not None))
        if factors is not None and state == FOUND:
            model = model.reweighted(factors)
            fit = model.fit(coef)
            coef, state = fit.coefs[0], fit.status[0]
        total, status = np.zeros(m), np.full(m, state)
        if state != FOUND:
            return total + np.nan, status
        if query.linear is not None and not axes:
            total += query.linear @ coef[: query.linear.shape[1]]
        names = self._smoothed_names()
        for term, (smooth, points) in enumerate(
            zip(self._problem.frame.design.smooths, query.terms, strict=True)
        ):
            if points is not None and all(names[axis] in smooth.names for axis in axes):
                own = tuple(smooth.names.index(names[axis]) for axis in axes)
                component = corrected(self._component(model, coef, k, term), own, bias_correct)
                values, found = component.predict(points, own)
                total = total + values
                status = np.where(status == OUTSIDE, status, np.maximum(found, status))
        return total, status

    def _estimate(self, query: Rows, k: int, axes: Axes) -> tuple[Floats, Ints]:
        return self._sum(query, k, axes, False)

    def _limits(
        self, query: Rows, k: int, axes: Axes, request: Request, estimates: Floats
    ) -> Floats:
        problem = self._problem

        def refit(factors: Floats) -> Floats:
            values, status = self._sum(query, k, axes, request.bias_correct, factors)
            return np.where((status == CENSORED) & (not axes), np.inf, values)

        draws = resample(
            refit, problem.dependence, request.resamples, problem.seed, problem.control
        )
        centres = self._sum(query, k, axes, request.bias_correct)[0]
        return resampled_limits(centres, draws, request, problem.dependence)

    def _where(self, query: Rows, chosen: Bools) -> str:
        pairs = zip(self._problem.frame.design.smooths, query.terms, strict=True)
        return "; ".join(
            smooth_places(s).describe(points, chosen) for s, points in pairs if points is not None
        )

    def _first_stage_reach(self, k: int) -> float:
        model = self._models[k]
        return largest_level(lambda level: replace(model, level=level).fit().status[0] == FOUND)

    def _largest_level(self, query: Rows, k: int, chosen: Bools) -> float:
        if self._estimates["status"][k] != FOUND:
            return self._first_stage_reach(k)
        return min(
            self._component(self._models[k], self._splines[k], k, term).largest_level(
                points.take(chosen)
            )
            for term, points in enumerate(query.terms)
            if points is not None
        )

    def _unidentified(self) -> list[str]:
        statuses = self._estimates["status"][:, None]
        return notices.unanswered(
            self._problem, statuses, lambda _: "", lambda k, _: self._first_stage_reach(k), False
        )

    def _term_target(self, term: int, target: Target) -> Target:
        count = len(self._problem.frame.design.smooths)
        return replace(
            target, query=Rows(None, [target.query if k == term else None for k in range(count)])
        )

    def _term(self, term: Any) -> int:
        smooths = self._problem.frame.design.smooths
        known = {smooth.names[0]: k for k, smooth in enumerate(smooths)}
        known |= {smooth.label: k for k, smooth in enumerate(smooths)}
        return known[check_choice("smooth term", term, known)]

    def component(
        self,
        term: str,
        level: float = 0.95,
        *,
        bias_correct: bool = True,
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """Return a smooth term, such as "s(age)", on a grid, in the form that `confint` gives."""
        k, request = self._term(term), self._request(level, "wald", bias_correct, simultaneous)
        grid = smooth_places(self._problem.frame.design.smooths[k]).grid()
        frame, messages = self._intervals(self._term_target(k, grid), (), request)
        return warned(frame, [message for message in messages if "below zero" not in message])

    def _report(self) -> tuple[list[tuple[str, str]], list[tuple[str, pd.DataFrame]], list[str]]:
        problem, notes = self._problem, self._resampling_notes()
        widths = bandwidths.in_words(self._widths, self._smoothed_names(), problem.tau)
        searches = [search for found in self._searches for search in found]
        for term, smooth in enumerate(problem.frame.design.smooths):
            notes += bandwidths.search_notes(
                [found[term] for found in self._searches], smooth.label, problem.tau
            )
            if np.all(self._estimates["status"] == FOUND):
                grid = self._term_target(term, smooth_places(smooth).grid())
                messages = self._values(grid, ())[1]
                notes += [message for message in messages if "below zero" not in message]
        notes.append(
            "The coefficients come from a spline fit of the whole model. The smooth terms have "
            "mean zero; plot() draws them."
        )
        return (
            [*smoothing_facts(problem, searches, widths), RESAMPLED],
            self._coefficient_tables(),
            notes,
        )

    def _plots(self) -> dict[str, Callable[..., Any]]:
        return {
            "components": self._plot_components,
            "coefficients": self._plot_coefficients,
            "bandwidth": self._plot_bandwidth,
        }

    def _plot_components(
        self,
        ax: Any,
        term: str | None = None,
        level: float | None = 0.95,
        simultaneous: bool = False,
        bias_correct: bool = True,
    ) -> Any:
        request = (
            None if level is None else self._request(level, "wald", bias_correct, simultaneous)
        )
        terms = self._problem.frame.design.smooths
        panels = []
        for k in range(len(terms)) if term is None else [self._term(term)]:

            def table(target: Target, k: int = k) -> pd.DataFrame:
                return self._band(self._term_target(k, target), (), request)

            panels.append((terms[k].label, smooth_places(terms[k]), table))
        return smooths.components(ax, self._problem, panels, level)

    def _plot_bandwidth(self, ax: Any) -> Any:
        names = [smooth.names for smooth in self._problem.frame.design.smooths]
        terms = list(zip(names, zip(*self._searches, strict=True), strict=True))
        return diagnostics.criteria(ax, terms, self._problem.tau)
