"""Quantiles that are linear in the columns of the model matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..caching import cached_property
from ..censoring.sample import residuals
from ..censoring.weights import Perturbed
from ..errors import SurvquantError
from ..estimators.hidden import Estimator, Groups, read, whole
from ..estimators.linear import Columns, WeightedLinear
from ..estimators.powell import PowellLinear
from ..estimators.process import PROCESS_METHODS, ProcessLinear
from ..estimators.spread import PilotTerms, Spread, SpreadLinear
from ..estimators.status import CENSORED, FOUND, SPARSE
from ..formula import Design
from ..inference.influence import Linearised, linearise, share_below, too_few_events
from ..inference.joint import Joint, Request
from ..responses.limited import UpperLimit
from . import notices
from .base import Axes
from .notices import Notice
from .parametric import Parametric, finite
from .pilot import Pilot
from .problem import Covariates, Problem
from .process import Process


def spread_of(problem: Problem, matrix: Floats, owner: Ints) -> Spread:
    """Return the intervals with a pilot that holds a model `matrix`, penalised as `owner` says."""
    design, covariates, sample = problem.frame.design, Covariates.of(problem.frame), problem.sample
    numeric, smoothed = covariates.split(design)[0], {n for s in design.smooths for n in s.names}
    bent = [j for j, name in enumerate(covariates.names) if name not in smoothed]
    terms = PilotTerms.of(matrix[:, owner < 0], numeric, bent, sample.weights)
    rows, logged = terms.at(matrix[:, owner < 0], numeric), problem.frame.response.logged
    return Spread(
        sample, partial(terms.pilot, sample, rows, logged, matrix[:, owner >= 0], owner[owner >= 0])
    )


def linear_estimator(problem: Problem, pilot: Pilot) -> Estimator:
    """Return the estimator that the problem's method asks for."""
    matrix = problem.frame.design.linear
    if problem.sample.bounds is not None:
        spread = spread_of(problem, matrix, np.full(matrix.shape[1], -1))
        return SpreadLinear(Columns.of(matrix), spread, np.arange(len(matrix)))
    if isinstance(response := problem.frame.response, UpperLimit) and problem.method == "powell":
        return PowellLinear(Columns.of(matrix), problem.sample, problem.sign * response.limit)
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
    blank = np.empty(0)
    return LinearQuantiles(problem, pilot, estimator, blank, np.empty(0, int), blank, []).fitted()


@dataclass(frozen=True, eq=False)
class LinearQuantiles(Parametric):
    """Coefficients (k, p), with a `status` for each level.

    Attributes
    ----------
    solutions : (k, 3, p) as `hidden.read` takes them, for the right-censored response
    hidden : for each level, the groups that its fit leaves out
    """

    estimator: Estimator
    coefs: Floats
    status: Ints
    solutions: Floats
    hidden: Sequence[Sequence[str]]

    @cached_property
    def _groups(self) -> Groups:
        frame = self.problem.frame
        return Groups(frame.design.linear, Covariates.of(frame).subgroups(frame.design))

    @cached_property
    def _pilot_shares(self) -> dict[float, Floats]:
        """For each level with a whole fit, the rows' influence (n, p) through the pilot alone."""
        assert isinstance(self.estimator, WeightedLinear)
        correction, design, found = self.estimator.correction, self.estimator.columns.design.T, {}
        for level, solution in zip(self.problem.levels.tolist(), self.solutions, strict=True):
            if np.isfinite(solution).all() and not solution[1:].any():
                fitted, loss = (
                    self.problem.frame.design.linear @ solution[0],
                    correction.loss(level),
                )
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

    def _solve(self, factors: Floats | None) -> tuple[Floats, Ints, list[list[str]]]:
        """Return the solutions, statuses and hidden groups: of the fit, or else of a refit."""
        estimator, sample, levels = self.estimator, self.problem.sample, self.problem.levels
        hidden: list[list[str]] = [[] for _ in levels]
        plain, start = np.ones(len(levels), dtype=bool), None
        if factors is not None:
            estimator, sample = self._reweighted(factors), sample.times_weights(factors)
            hidden = [list(names) for names in self.hidden]
            plain = np.array([not names for names in hidden]) & (self.status == FOUND)
            start = self.solutions[plain, 0]
        solutions = whole(np.full((len(levels), len(self.names)), np.nan))
        status = np.full(len(levels), CENSORED)
        if plain.any():
            fit = estimator.fit(levels[plain], start)
            solutions[plain], status[plain] = whole(fit.coefs), fit.status
        blocked = np.isin(status, (CENSORED, SPARSE)) & (factors is None or self.status == FOUND)
        for k in np.flatnonzero(blocked):
            found = self._groups.fit(estimator, sample, levels[k], hidden[k])
            solutions[k], status[k], hidden[k] = found.solution, found.status, found.hidden
        return solutions, status, hidden

    def fitted(self) -> LinearQuantiles:
        """Return the model with its fits."""
        solutions, status, hidden = self._solve(None)
        coefs = self.problem.sign * finite(read(solutions, np.eye(len(self.names))))
        return replace(self, coefs=coefs, status=status, solutions=solutions, hidden=hidden)

    def at(self, tau: Floats) -> LinearQuantiles:
        """Return the fit at other levels."""
        return replace(self, problem=replace(self.problem, tau=tau, scalar=False)).fitted()

    def solved(self, factors: Floats | None = None) -> Floats:
        return self.problem.sign * (self.solutions if factors is None else self._solve(factors)[0])

    @cached_property
    def refitted(self) -> Bools:
        matrix, sample = self.problem.frame.design.linear, self.problem.sample
        if isinstance(self.estimator, ProcessLinear) and sample.entry is not None:
            return self.status == FOUND  # it starts where almost nobody is at risk
        if self.problem.method == "naive":
            sample = self.pilot.corrections[0].sample
        return np.array([
            status == FOUND and (bool(hidden) or too_few_events(matrix, sample, matrix @ coef))
            for status, hidden, coef in zip(
                self.status, self.hidden, self.solutions[:, 0], strict=True
            )
        ])  # fmt: skip

    @cached_property
    def _linearised(self) -> tuple[Bools, Linearised]:
        usable = (self.status == FOUND) & np.array([not names for names in self.hidden])
        coefs = self.solutions[usable, 0]
        return usable, linearise(self.estimator, self.problem.levels[usable], coefs)

    def influence(self, loadings: Floats) -> Floats:
        usable, linearised = self._linearised
        return self.problem.sign * linearised.influence(loadings[usable])

    @cached_property
    def reach(self) -> float:
        """The largest level at which every coefficient is identified."""
        return self.estimator.largest_level()

    @cached_property
    def process(self) -> Process:
        """The fit at every level up to `reach`."""
        return Process.of(self.problem, self.estimator, self.reach)

    @property
    def spread(self) -> Spread | None:
        return self.estimator.spread if isinstance(self.estimator, SpreadLinear) else None

    def obstacles(self) -> list[Notice]:
        """Return what keeps coefficients from being estimated."""
        return notices.obstacles(
            self.problem, self.hidden, self.status, self.estimator, self._groups.matrix
        )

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
        return values, np.where(np.isnan(values), lacking, FOUND)

    def joint(self, query: Floats, k: int, axes: Axes, request: Request) -> Joint:
        return self.combination(query, k, request)

    def largest_level(self, query: Any, k: int, chosen: Bools) -> float:
        return self.reach
