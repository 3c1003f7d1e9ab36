"""Quantiles that are linear in the columns of the model matrix."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..caching import cached_property
from ..errors import SurvquantError
from ..estimators.linear import Columns, WeightedLinear
from ..estimators.process import PROCESS_METHODS, ProcessLinear
from ..formula import Design
from ..inference.joint import Joint, Request
from .base import Axes, Parametric
from .pilot import Pilot
from .problem import Problem

Estimator = WeightedLinear | ProcessLinear


def linear_estimator(problem: Problem, pilot: Pilot) -> Estimator:
    """Return the estimator that the problem's method asks for."""
    matrix = problem.frame.design.linear
    if problem.method in PROCESS_METHODS and not problem.sample.complete:
        return ProcessLinear.of(matrix, problem.sample, problem.method, problem.control)
    return WeightedLinear(Columns.of(matrix), pilot.corrections[0], problem.control)


def fit_linear_quantiles(problem: Problem, pilot_bandwidth: Any) -> LinearQuantiles:
    """Fit the coefficients at each level."""
    pilot = Pilot.choose(problem, pilot_bandwidth, regression=True)
    estimator = linear_estimator(problem, pilot)
    if isinstance(estimator, ProcessLinear) and problem.levels.max() > estimator.grid[-1] + 1e-12:
        end, tau = problem.limiting_tau(float(estimator.grid[-1]))
        raise SurvquantError(
            f"The {end} tau on the grid of levels is {tau:g}. Choose a tau within it, or give a "
            "longer grid in Control(grid=...)."
        )
    fit = estimator.fit(problem.levels)
    return LinearQuantiles(problem, pilot, estimator, problem.sign * fit.coefs, fit.status)


@dataclass(frozen=True, eq=False)
class LinearQuantiles(Parametric):
    """Coefficients (k, p), with a `status` for each level."""

    estimator: Estimator
    coefs: Floats
    status: Ints

    def at(self, tau: Floats) -> LinearQuantiles:
        """Return the fit at other levels."""
        problem = replace(self.problem, tau=tau, scalar=False)
        fit = self.estimator.fit(problem.levels)
        return replace(self, problem=problem, coefs=problem.sign * fit.coefs, status=fit.status)

    def refit(self, factors: Floats) -> Floats:
        sign, estimator = self.problem.sign, self.estimator.reweighted(factors)
        return sign * estimator.fit(self.problem.levels, sign * self.coefs).coefs

    @cached_property
    def reach(self) -> float:
        """The largest level that is identified."""
        return self.estimator.largest_level()

    def locate(self, design: Design) -> Floats:
        return design.linear if design.complete.all() else design.linear[design.complete]

    def evaluate(self, query: Floats, k: int, axes: Axes = ()) -> tuple[Floats, Ints]:
        return self.problem.sign * (query @ self.coefs[k]), np.full(len(query), self.status[k])

    def joint(self, query: Floats, k: int, axes: Axes, request: Request) -> Joint:
        return self.combination(query, k, request)

    def largest_level(self, query: Any, k: int, chosen: Bools) -> float:
        return self.reach
