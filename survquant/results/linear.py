"""The result of a linear quantile regression."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..errors import SurvquantError
from ..estimators.linear import Columns, WeightedLinear
from ..estimators.process import PROCESS_METHODS, ProcessLinear
from ..formula import Design
from ..inference.intervals import Request
from ..inference.resampling import RESAMPLES
from ..options import check_probability
from . import notices
from .coefficients import Coefficients
from .pilot import Pilot, choose_pilot
from .plots import coefficients as plots
from .problem import Problem
from .regression import Axes

RESAMPLED = ("Standard errors", f"{RESAMPLES} refits under random case weights")


def _model(problem: Problem, pilot: Pilot) -> WeightedLinear | ProcessLinear:
    matrix = problem.frame.design.linear
    if problem.method in PROCESS_METHODS and not problem.sample.complete:
        return ProcessLinear.of(matrix, problem.sample, problem.method, problem.control)
    return WeightedLinear(Columns.of(matrix), pilot.corrections[0], problem.control)


def fit_linear_model(problem: Problem, pilot_bandwidth: Any) -> LinearResult:
    """Fit the coefficients at each level."""
    pilot = Pilot(problem, choose_pilot(problem, pilot_bandwidth))
    model = _model(problem, pilot)
    if isinstance(model, ProcessLinear) and problem.levels.max() > model.grid[-1] + 1e-12:
        end, tau = notices.level_in_words(problem, float(model.grid[-1]))
        raise SurvquantError(
            f"The {end} tau on the grid of levels is {tau}. Choose a tau within it, or give a "
            "longer grid in Control(grid=...)."
        )
    return _fitted(problem, pilot, model)


def _fitted(problem: Problem, pilot: Pilot, model: WeightedLinear | ProcessLinear) -> LinearResult:
    fit = model.fit(problem.levels)
    estimates = {"pilot": pilot.state, "coefs": problem.sign * fit.coefs, "status": fit.status}
    result = LinearResult(problem, estimates)
    result.__dict__.update(_pilot=pilot, _model=model)
    return result


class LinearResult(Coefficients):
    """Conditional quantiles that are linear in the columns of the model matrix."""

    _stored_as, _title = "linear", "Linear quantile regression"

    @cached_property
    def _model(self) -> WeightedLinear | ProcessLinear:
        return _model(self._problem, self._pilot)

    @property
    def _coefs(self) -> Floats:
        return self._estimates["coefs"]

    def _refit(self, factors: Floats) -> Floats:
        sign, model = self._problem.sign, self._model.reweighted(factors)
        return sign * model.fit(self._problem.levels, sign * self._coefs).coefs

    @cached_property
    def _reach(self) -> float:
        return self._model.largest_level()

    @property
    def identified_tau(self) -> tuple[float, float]:
        """The smallest and the largest tau at which the coefficients can be estimated.

        Near the censored end they rest on few events, so read their standard errors.
        """
        return (0.0, self._reach) if self._problem.sign > 0 else (round(1.0 - self._reach, 12), 1.0)

    def _query(self, design: Design) -> Floats:
        return design.linear if design.complete.all() else design.linear[design.complete]

    def _estimate(self, query: Floats, k: int, axes: Axes) -> tuple[Floats, Ints]:
        status = np.full(len(query), self._estimates["status"][k])
        return self._problem.sign * (query @ self._coefs[k]), status

    def _largest_level(self, query: Any, k: int, chosen: Bools) -> float:
        return self._reach

    def _limits(
        self, query: Floats, k: int, axes: Axes, request: Request, estimates: Floats
    ) -> Floats:
        return self._linear_limits(query, k, request)

    def _unidentified(self) -> list[str]:
        statuses = self._estimates["status"][:, None]
        return notices.unanswered(
            self._problem, statuses, lambda _: "", lambda *_: self._reach, False
        )

    def _report(self) -> tuple[list[tuple[str, str]], list[tuple[str, pd.DataFrame]], list[str]]:
        facts = [RESAMPLED]
        if not self._problem.sample.complete and self.method != "naive":
            end, tau = notices.level_in_words(self._problem, self._reach)
            facts.append((f"{end.capitalize()} identified tau", tau))
        return facts, self._coefficient_tables(), self._resampling_notes()

    def _plots(self) -> dict[str, Callable[..., Any]]:
        return {"coefficients": self._plot_process}

    @cached_property
    def _process(self) -> LinearResult:
        """The fit on a grid of levels, for a plot."""
        problem = self._problem
        if len(problem.tau) >= 5:
            return self
        step = 0.05 if self._reach > 0.5 else 0.025
        levels = np.arange(step, min(self._reach, 0.95) + 1e-9, step)
        tau = np.union1d(np.round(levels if problem.sign > 0 else 1 - levels, 9), problem.tau)
        return _fitted(replace(problem, tau=tau, scalar=False), self._pilot, self._model)

    def _plot_process(self, ax: Any, term: Any = None, level: float = 0.95) -> Any:
        chosen, process = self._terms_to_plot(term), self._process
        table, p = process.tidy(1 - check_probability("level", level)), len(self._names)
        # Where many resamples fail, the estimate is at the edge of what the data can say.
        frail = np.isnan(process._draws()[:, :, 0]).mean(axis=0) > 0.1
        table = table[~np.repeat(frail & ~np.isin(process._problem.tau, self._problem.tau), p)]
        panels = {self._names[k]: table.iloc[k::p] for k in chosen}
        return plots.against_tau(ax, panels, level, self._problem.tau)
