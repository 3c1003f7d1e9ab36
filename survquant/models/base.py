"""What a model offers to the layers above it.

A model answers for the right-censored response, at one level `k` at a time. A query is the
complete rows of a design, in the model's own form.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any, ClassVar

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..blend.intervals import BlendInference
from ..caching import cached_property
from ..censoring.weights import RULES
from ..formula import Design
from ..inference.intervals import Pointwise, WindowInference
from ..inference.joint import Joint, Request
from ..inference.resampling import RESAMPLES, covariance, resample
from . import notices
from .notices import Notice
from .pilot import Pilot
from .problem import Problem

Axes = tuple[int, ...]
"""The covariates along which to differentiate, one for each order."""
Inference = WindowInference | BlendInference
_TOLERATED_LOSS = 0.05  # of the resamples: more, and the survivors understate the variance


def in_order(values: Floats, levels: Floats) -> Floats:
    """Return quantiles (k, m) sorted to rise with `levels` (k,). A NaN keeps its place."""
    order = np.argsort(levels)
    rising = values[order].T
    ordered = np.sort(rising, axis=1)
    rising[~np.isnan(rising)] = ordered[~np.isnan(ordered)]
    return rising.T[np.argsort(order)]


@dataclass(frozen=True, eq=False)
class Model:
    """A problem, the pilot behind its weights, and in subclasses the estimates."""

    problem: Problem
    pilot: Pilot

    def doubts(self) -> list[Notice]:
        """Return what deserves a warning when the model is fitted."""
        problem = self.problem
        gaps = notices.entry_gaps(problem, bridged=problem.method in RULES)
        return [*notices.repeated_subjects(problem), *gaps, *self.pilot.doubts()]

    def remarks(self) -> list[Notice]:
        """Return what a summary should add."""
        return [*self.pilot.remarks(), *notices.few_groups(self.problem)]


class Predictor(Model, ABC):
    """A model that can be evaluated at points."""

    adaptive: ClassVar[bool] = False
    """Whether it chooses its own smoothness, and centres each interval on its estimate."""

    @property
    def smoothed_names(self) -> tuple[str, ...]:
        """The covariates along which the fit has derivatives."""
        return ()

    @property
    def highest_derivative(self) -> int:
        """The highest order of derivative that the fit supports."""
        return self.problem.degree

    def doubts(self) -> list[Notice]:
        """Add a fit that lies before anyone's entry."""
        problem = self.problem
        if problem.sample.entry is None or isinstance(self, Windowed):  # those warn as they fit
            return super().doubts()
        rows = self.locate(problem.frame.design)
        fitted = np.array([self.evaluate(rows, k)[0] for k in range(len(problem.tau))])
        return [*super().doubts(), *notices.before_entry(problem, fitted)]

    @abstractmethod
    def locate(self, design: Design) -> Any:
        """Return the query for a design."""

    @abstractmethod
    def evaluate(self, query: Any, k: int, axes: Axes = ()) -> tuple[Floats, Ints]:
        """Return the values, or derivatives, and their statuses."""

    @abstractmethod
    def joint(self, query: Any, k: int, axes: Axes, request: Request) -> Joint:
        """Return the values around which intervals are built, with their covariance."""

    def limits(self, query: Any, k: int, axes: Axes, request: Request, values: Floats) -> Floats:
        """Return the standard errors, lower limits and upper limits (3, m) of `values`."""
        return self.joint(query, k, axes, request).limits(request)

    def largest_level(self, query: Any, k: int, chosen: Bools) -> float:
        """Return the largest level that is identified at the chosen points, where `k` is not."""
        raise NotImplementedError


class Windowed(Predictor):
    """A model whose quantile at a point rests on a window of rows, and so has a likelihood."""

    @abstractmethod
    def inference(self, query: Any, k: int, axes: Axes, request: Request) -> Inference:
        """Return the inference at the query, for a level at which there is a fit."""

    def _at(
        self, source: Pointwise, position: Ints, added: Floats | None = None
    ) -> WindowInference:
        problem = self.problem
        return WindowInference(
            source, position, problem.dependence, problem.seed, problem.control, added
        )

    def fitted(self, k: int) -> bool:
        """Say whether there is any fit at level `k`."""
        return True

    def joint(self, query: Any, k: int, axes: Axes, request: Request) -> Joint:
        """Return the centres of the intervals, with their covariance."""
        return self.inference(query, k, axes, request).joint(request)

    def limits(self, query: Any, k: int, axes: Axes, request: Request, values: Floats) -> Floats:
        """Return Wald, likelihood or bootstrap limits."""
        if not self.fitted(k):
            return np.full((3, len(values)), np.nan)
        return self.inference(query, k, axes, request).limits(values, request)


class Parametric(Predictor):
    """A model with `coefs` (k, p), which are for the response as it was written."""

    coefs: Floats

    @property
    def names(self) -> tuple[str, ...]:
        """The coefficients' names."""
        return self.problem.frame.design.names

    def refit(self, factors: Floats) -> Floats:
        """Return `coefs` with the case weights, the pilot's included, multiplied by `factors`."""
        raise NotImplementedError

    @cached_property
    def _drawn(self) -> dict[int, Floats]:
        return {}

    def draws(self, count: int = RESAMPLES) -> Floats:
        """Return `count` refits (b, k, p) under random case weights."""
        problem, drawn = self.problem, self._drawn
        if count > max(drawn, default=0):
            drawn[count] = resample(
                self.refit, problem.dependence, count, problem.seed, problem.control
            )
        return drawn[max(drawn)][:count]

    def _flat_draws(self, chosen: Ints) -> Floats:
        return self.draws().reshape(RESAMPLES, self.coefs.size)[:, chosen]

    def covariance(self, chosen: Ints) -> Floats:
        """Return the covariance of the chosen entries of the flattened `coefs`."""
        if not len(chosen) or np.isnan(self.coefs.ravel()[chosen]).any():
            return np.full((len(chosen), len(chosen)), np.nan)
        return covariance(self._flat_draws(chosen), self.problem.dependence)

    @cached_property
    def _blocks(self) -> list[Floats]:
        positions = np.arange(self.coefs.size).reshape(self.coefs.shape)
        return [self.covariance(row) for row in positions]

    @cached_property
    def coefficients(self) -> Joint:
        """The flattened `coefs`."""
        dependence = self.problem.dependence
        errors = np.sqrt(np.hstack([np.diag(block) for block in self._blocks]))
        joint = Joint.from_draws(self.coefs.ravel(), self._flat_draws, dependence, errors)
        return replace(joint, covariance=self.covariance)

    def full_covariance(self) -> Floats:
        """Return it for all levels, pair by pair, so that a hidden level spoils no other."""
        levels, p = self.coefs.shape
        full = np.empty((levels, p, levels, p))
        for j, k in combinations_with_replacement(range(levels), 2):
            pair = np.append(j * p + np.arange(p), k * p + np.arange(p))
            block = self._blocks[j] if j == k else self.covariance(pair)[:p, p:]
            full[j, :, k], full[k, :, j] = block, block.T
        return full.reshape(levels * p, levels * p)

    def combination(self, matrix: Floats, k: int, request: Request) -> Joint:
        """Return `matrix` (m, p) times the coefficients, for the right-censored response."""
        dependence, matrix = self.problem.dependence, self.problem.sign * matrix
        estimate = matrix @ self.coefs[k]
        if np.isnan(self.coefs[k]).any():
            return Joint.from_draws(estimate, lambda part: estimate[None, part], dependence)
        if request.method == "wald" and not request.simultaneous and request.resamples == RESAMPLES:
            return Joint.from_covariance(estimate, matrix, self._blocks[k], dependence.freedom)
        draws = self.draws(request.resamples)[:, k]
        return Joint.from_draws(estimate, lambda part: draws @ matrix[part].T, dependence)

    def resampling_remarks(self) -> list[Notice]:
        """Return notices of standard errors that resampling cannot be trusted with."""
        found = notices.thin_columns(self.problem)
        for k, (tau, coef) in enumerate(zip(self.problem.tau, self.coefs, strict=True)):
            if not coef.size or np.isnan(coef).any():
                continue
            lost = np.isnan(self.draws()[:, k]).any(axis=1).mean()
            if lost > _TOLERATED_LOSS:
                code = "most_resamples_lost" if 2 * lost >= 1 else "resamples_lost"
                found.append(Notice(code, {"tau": tau, "lost": lost}))
            elif np.any(np.sqrt(np.diag(self._blocks[k])) <= 1e-10 * np.abs(coef)):
                found.append(Notice("constant_draws", {"tau": tau}))
        return found
