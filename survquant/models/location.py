"""Heuchenne and Van Keilegom's regression for a weighted mean of the quantiles."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..caching import cached_property
from ..censoring.beran import Beran
from ..errors import SurvquantError
from ..estimators import location
from ..estimators.location import Score, Synthetic
from ..estimators.status import FOUND
from ..formula import Design
from ..inference.joint import Joint, Request
from ..inference.linearised import Linearised, least_squares
from .base import Axes
from .notices import Notice
from .parametric import Parametric
from .pilot import Pilot
from .problem import Problem

_TOLERATED = 0.01  # of the score's mass that may lie past what is identified, on average


@dataclass(frozen=True)
class Unreached:
    """What censoring hides of the score.

    Attributes
    ----------
    mass, rows : its mean share of the score, and the share of the rows that lose any
    reach : the level that is identified for 95% of the rows
    """

    mass: float
    rows: float
    reach: float


def _synthetic(problem: Problem, pilot: Beran, score: Score) -> Synthetic:
    return location.synthetic(pilot, score if problem.sign > 0 else score.mirrored())


def _solve(
    problem: Problem, pilot: Beran, score: Score, names: tuple[str, ...], start: Floats
) -> tuple[Floats, Synthetic]:
    design, sign = problem.frame.design, problem.sign
    data = _synthetic(problem, pilot, score)
    response, weights = sign * data.response, data.weights * pilot.sample.weights
    if design.function is None:
        return location.fit_linear(design.linear, response, weights, names), data
    coef = location.fit_nonlinear(design.function, start, response, weights, names, problem.control)
    return coef, data


def _right_side(design: Design, coef: Floats) -> tuple[Floats, Floats]:
    """Return the fit (m,) and its derivatives (m, p) by the parameters, at the complete rows."""
    if design.function is None:
        matrix = design.linear[design.complete]
        return matrix @ coef, matrix
    with np.errstate(all="ignore"):
        fitted, slopes = design.function(coef), location.jacobian(design.function, coef)
    return fitted[design.complete], slopes[design.complete]


def fit_location(
    problem: Problem, score: Score, description: str, start: dict[str, float], pilot_bandwidth: Any
) -> Location:
    """Fit the parameters."""
    design, pilot = problem.frame.design, Pilot.choose(problem, pilot_bandwidth)
    names, first = tuple(start) or design.names, np.array(list(start.values()))
    coef, data = _solve(problem, pilot.estimates[0], score, names, first)
    shares = data.unreached.mean(), np.mean(data.unreached > 1e-9), np.quantile(data.reach, 0.05)
    model = Location(problem, pilot, score, description, coef[None], Unreached(*map(float, shares)))
    vars(model)["_synthetic"] = data  # the cached property, which a stored fit works out again
    return model


@dataclass(frozen=True, eq=False)
class Location(Parametric):
    """The parameters (1, p) of a model for the location that `score` defines."""

    score: Score
    description: str
    coefs: Floats
    unreached: Unreached

    @property
    def names(self) -> tuple[str, ...]:
        return self.problem.frame.encoder.plan.parameters or self.problem.frame.design.names

    @cached_property
    def _synthetic(self) -> Synthetic:
        return _synthetic(self.problem, self.pilot.estimates[0], self.score)

    def _linearise(self, k: int, request: Request) -> Linearised:
        problem = self.problem
        fitted, slopes = _right_side(problem.frame.design, self.coefs[0])
        influence = location.influence_on_parameters(
            slopes, problem.sign * fitted, self._synthetic, problem.sample.weights
        )
        return Linearised(
            lambda: influence, problem.dependence,
            design=lambda: least_squares(slopes, problem.sample.weights),
        )  # fmt: skip

    def contrast(self, matrix: Floats) -> Joint:
        marks = np.full(len(matrix), bool(self.untested()))
        return replace(super().contrast(matrix), untestable=marks)

    def untested(self) -> list[Notice]:
        return [Notice("score_hidden", vars(self.unreached))] if self.unreached.mass > 0.5 else []

    def judged_level(self, k: int) -> float:
        """Return the level that has half of the score's weight on either side."""
        middle = float(np.interp(0.5, self.score.integral, self.score.levels))
        return middle if self.problem.sign > 0 else 1 - middle

    def refit(self, factors: Floats) -> Floats:
        pilot = self.pilot.estimates[0].reweighted(factors)
        pilot.exact = False  # anchors are close enough for a resample, and far quicker
        try:
            return _solve(self.problem, pilot, self.score, self.names, self.coefs[0])[0][None]
        except SurvquantError:
            return np.full(self.coefs.shape, np.nan)

    def locate(self, design: Design) -> Design:
        return design

    def evaluate(self, query: Design, k: int, axes: Axes = ()) -> tuple[Floats, Ints]:
        values = self.problem.sign * _right_side(query, self.coefs[0])[0]
        undefined = int(np.sum(~np.isfinite(values)))
        if undefined:
            raise SurvquantError(
                f"The right side of the formula is not finite in {undefined:,} of the new rows."
            )
        return values, np.full(len(values), FOUND)

    def joint(self, query: Design, k: int, axes: Axes, request: Request) -> Joint:
        sign, dependence = self.problem.sign, self.problem.dependence
        values, slopes = _right_side(query, self.coefs[0])
        if query.function is None:
            return self.combination(slopes, 0, request)
        if request.method == "wald":
            return self.linearised(0).joint(sign * values, slopes)
        draws = np.array([_right_side(query, coef[0])[0] for coef in self.draws(request.resamples)])
        return Joint.from_draws(sign * values, lambda part: sign * draws[:, part], dependence)

    def _past_reach(self, tolerated: float) -> list[Notice]:
        notice = Notice("score_unreached", vars(self.unreached))
        return self.untested() or ([notice] if self.unreached.mass > tolerated else [])

    def doubts(self) -> list[Notice]:
        return [*super().doubts(), *self._past_reach(_TOLERATED)]

    def remarks(self) -> list[Notice]:
        return [*self._past_reach(_TOLERATED / 10), *super().remarks()]
