"""The result of a location regression."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..censoring.beran import Beran
from ..errors import SurvquantError
from ..estimators import location
from ..estimators.location import Score, Synthetic
from ..estimators.status import FOUND
from ..formula import Design
from ..inference.distributions import critical_value
from ..inference.intervals import Request, resampled_limits
from ..options import check_numbers, check_probability
from . import notices
from .coefficients import Coefficients
from .pilot import Pilot, choose_pilot
from .places import along
from .plots import smooths
from .problem import Problem
from .regression import Axes

_CELLS = 8192  # in which a score function is tabulated
_TOLERATED = 0.01  # of the score's mass that may lie past what is identified, on average


def read_score(trim: Any, score: Any) -> tuple[Score, str]:
    """Return the score function, scaled to integrate to 1, and its description."""
    if score is None:
        ends = check_numbers("trim", trim)
        if len(ends) != 2 or not 0 <= ends[0] < ends[1] <= 1:
            raise SurvquantError(
                "trim must be two increasing levels from 0 to 1, such as (0.1, 0.7), not "
                f"{trim!r}. (0, 1) is the mean."
            )
        levels = np.union1d([0.0, 1.0], ends)
        text = (
            "mean"
            if ends[1] - ends[0] == 1
            else f"mean of the quantiles from {ends[0]:g} to {ends[1]:g}"
        )
        return Score(levels, np.clip((levels - ends[0]) / (ends[1] - ends[0]), 0, 1)), text
    if not callable(score):
        raise SurvquantError(
            "score must be a function of the level, such as lambda s: 6 * s * (1 - s)."
        )
    middles = (np.arange(_CELLS) + 0.5) / _CELLS
    try:
        heights = score(middles.copy())
    except (TypeError, ValueError):  # written for one number at a time
        heights = [score(level) for level in middles.tolist()]
    try:
        heights = np.broadcast_to(np.asarray(heights, dtype=np.float64), middles.shape)
    except (TypeError, ValueError):
        heights = np.array([np.nan])
    if not (np.isfinite(heights).all() and heights.min() >= 0 and heights.max() > 0):
        raise SurvquantError(
            "score must give a finite number of at least 0 for each level in (0, 1), and not 0 for "
            "all."
        )
    integral = np.append(0.0, np.cumsum(heights))
    tabulated = Score(np.linspace(0, 1, _CELLS + 1), integral / integral[-1])
    return tabulated, "quantiles weighted by the score function"


def _solve(
    problem: Problem, pilot: Beran, score: Score, names: tuple[str, ...], start: Floats
) -> tuple[Floats, Synthetic]:
    design, sign = problem.frame.design, problem.sign
    data = location.synthetic(pilot, score if sign > 0 else score.mirrored())
    response, weights = sign * data.response, data.weights * pilot.sample.weights
    if design.function is None:
        return location.fit_linear(design.linear, response, weights, names), data
    coef = location.fit_nonlinear(design.function, start, response, weights, names, problem.control)
    return coef, data


def _model(design: Design, coef: Floats) -> tuple[Floats, Floats]:
    """Return the fit (m,) and its derivatives (m, p) by the parameters, at the complete rows."""
    if design.function is None:
        matrix = design.linear[design.complete]
        return matrix @ coef, matrix
    with np.errstate(all="ignore"):
        fitted, slopes = design.function(coef), location.jacobian(design.function, coef)
    return fitted[design.complete], slopes[design.complete]


def fit_location(
    problem: Problem, score: Score, description: str, start: dict[str, float], pilot_bandwidth: Any
) -> LocationResult:
    """Fit the parameters and their asymptotic covariance."""
    design, names = problem.frame.design, tuple(start) or problem.frame.design.names
    pilot = Pilot(problem, choose_pilot(problem, pilot_bandwidth))
    coef, data = _solve(problem, pilot.estimates[0], score, names, np.array(list(start.values())))
    fitted, slopes = _model(design, coef)
    influence = location.influence_on_parameters(
        slopes, problem.sign * fitted, data, problem.sample.weights
    )
    short = data.unreached > 1e-9
    estimates = {
        "pilot": pilot.state,
        "score": {"levels": score.levels, "integral": score.integral, "description": description},
        "names": names,
        "coefs": coef[None],
        "covariance": problem.dependence.sandwich(influence),
        "unreached": {
            "mass": float(data.unreached.mean()),
            "rows": float(short.mean()),
            "reach": float(np.quantile(data.reach, 0.05)),
        },
    }
    return LocationResult(problem, estimates)


class LocationResult(Coefficients):
    """A parametric model for a trimmed mean, or another weighted mean of the quantiles."""

    _stored_as, _title = "location", "Location regression"

    @property
    def tau(self) -> None:  # type: ignore[override]
        """None: a location is a weighted mean over the levels."""
        return None

    @property
    def _names(self) -> tuple[str, ...]:
        return self._estimates["names"]

    @property
    def _coefs(self) -> Floats:
        return self._estimates["coefs"]

    def _long(self, index: pd.Index, **columns: Floats) -> pd.DataFrame:
        return super()._long(index, **columns).assign(tau=np.nan)

    @cached_property
    def _score(self) -> Score:
        return Score(self._estimates["score"]["levels"], self._estimates["score"]["integral"])

    def _covariance(self, chosen: Ints) -> Floats:
        return self._estimates["covariance"][np.ix_(chosen, chosen)]

    def _refit(self, factors: Floats) -> Floats:
        pilot = self._pilot.estimates[0].reweighted(factors)
        pilot.exact = False  # anchors are close enough for a resample, and far quicker
        try:
            return _solve(self._problem, pilot, self._score, self._names, self._coefs[0])[0][None]
        except SurvquantError:
            return np.full(self._coefs.shape, np.nan)

    def _query(self, design: Design) -> Design:
        return design

    def _estimate(self, query: Design, k: int, axes: Axes) -> tuple[Floats, Ints]:
        values = self._problem.sign * _model(query, self._coefs[0])[0]
        undefined = int(np.sum(~np.isfinite(values)))
        if undefined:
            raise SurvquantError(
                f"The right side of the formula is not finite in {undefined:,} of the new rows."
            )
        return values, np.full(len(values), FOUND)

    def _limits(
        self, query: Design, k: int, axes: Axes, request: Request, estimates: Floats
    ) -> Floats:
        problem, slopes = self._problem, _model(query, self._coefs[0])[1]
        if query.function is None:
            return self._linear_limits(slopes, 0, request)
        if request.method == "bootstrap" or request.simultaneous:
            draws = [
                problem.sign * _model(query, coef[0])[0] for coef in self._draws(request.resamples)
            ]
            return resampled_limits(estimates, np.array(draws), request, problem.dependence)
        errors = np.sqrt(np.einsum("ij,ij->i", slopes @ self._blocks[0], slopes))
        margin = critical_value(request.level, problem.dependence.freedom) * errors
        return np.array([errors, estimates - margin, estimates + margin])

    def _shortfall(self) -> str:
        unreached = self._estimates["unreached"]
        end, tau = notices.level_in_words(self._problem, unreached["reach"])
        return (
            f"The score function reaches past what is identified for {unreached['rows']:.0%} of "
            f"the rows, by {unreached['mass']:.1%} of its weight overall. That weight is put at "
            f"the last observed time, which biases the fit towards that end. The {end} level "
            f"identified for 95% of the rows is {tau}; keep trim or score within it."
        )

    def _unidentified(self) -> list[str]:
        return [self._shortfall()] if self._estimates["unreached"]["mass"] > _TOLERATED else []

    def _report(self) -> tuple[list[tuple[str, str]], list[tuple[str, pd.DataFrame]], list[str]]:
        facts = [
            ("Location", self._estimates["score"]["description"]),
            ("Standard errors", "asymptotic, robust to lack of fit"),
        ]
        notes = (
            [self._shortfall()] if self._estimates["unreached"]["mass"] > _TOLERATED / 10 else []
        )
        return facts, [("Coefficients", self._coefficient_tables()[0][1])], notes

    def _plots(self) -> dict[str, Callable[..., Any]]:
        columns = self._problem.frame.columns()
        single = (
            columns.shape[1] == 1
            and columns.dtypes.iloc[0] == np.float64
            and not self._problem.frame.design.factor_names
        )
        return {
            **({"curve": self._plot_curve} if single else {}),
            "coefficients": self._plot_coefficients,
        }

    def _plot_curve(self, ax: Any, level: float = 0.95, data: bool = True) -> Any:
        column = self._problem.frame.columns().iloc[:, 0]
        grid = along(column.to_numpy(), 100)
        target = self._target(
            pd.DataFrame({column.name: grid}, index=pd.Index(grid, name=column.name))
        )
        band = self._band(target, (), self._request(check_probability("level", level)))
        label = self._estimates["score"]["description"]
        return smooths.location(ax, self._problem, band, column if data else None, label, level)
