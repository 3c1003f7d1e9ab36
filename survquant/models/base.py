"""What a model offers to the layers above it.

A model answers for the right-censored response, at one level `k` at a time. A query is the
complete rows of a design, in the model's own form.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..blend.intervals import BlendInference
from ..blend.scales import Scale
from ..caching import cached_property
from ..censoring.weights import RULES
from ..censoring.windows import Points
from ..estimators.reach import Reach, ReachMap
from ..estimators.spread import Spread
from ..formula import Design
from ..inference.distributions import critical_value
from ..inference.evidence import effective_rows
from ..inference.intervals import Pointwise, WindowInference
from ..inference.joint import Joint, Request
from ..inference.spread import surely_passed
from ..inference.steps import beyond_rows
from . import notices
from .late import LateEntry
from .notices import Notice
from .pilot import Pilot
from .problem import Problem

Axes = tuple[int, ...]
"""The covariates along which to differentiate, one for each order."""
Inference = WindowInference | BlendInference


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

    @cached_property
    def late(self) -> LateEntry:
        """Where delayed entry leaves the start of the distribution unseen."""
        return LateEntry(self.problem)

    def doubts(self) -> list[Notice]:
        """Return what deserves a warning when the model is fitted."""
        problem = self.problem
        gaps = notices.entry_gaps(problem, bridged=problem.method in RULES)
        gaps += notices.tied_exact_times(problem)
        gaps += notices.late_entries(problem, self.late.rows(float(problem.levels.min())))
        return [*notices.repeated_subjects(problem), *gaps, *self.pilot.doubts()]

    def remarks(self) -> list[Notice]:
        """Return what a summary should add."""
        return [*self.pilot.remarks(), *notices.few_groups(self.problem)]


class Predictor(Model, ABC):
    """A model that can be evaluated at points."""

    adaptive: ClassVar[bool] = False
    """Whether it chooses its own smoothness, and centres each interval on its estimate."""

    @property
    def spread(self) -> Spread | None:
        """The rows with their pilot, if it is fitted to spread intervals."""
        return None

    @property
    def smoothed_names(self) -> tuple[str, ...]:
        """The covariates along which the fit has derivatives."""
        return ()

    @property
    def highest_derivative(self) -> int:
        """The highest order of derivative that the fit supports."""
        return self.problem.degree

    def fit_scale(self, k: int) -> Scale:
        """Return the scale that the model chose to fit its curves on."""
        return Scale()

    def outrun(self, k: int) -> Bools:
        """Say whether the quantile may well lie below all the rows, and above them: (2,)."""
        rows = np.array([effective_rows(self.problem.sample.weights)])
        return beyond_rows(self.judged_level(k), rows)[:, 0] <= critical_value(0.95) ** 2

    def doubts(self) -> list[Notice]:
        """Add a level beyond the rows, and a fit that lies before anyone's entry."""
        problem, found = self.problem, super().doubts()
        levels = problem.tau[[self.outrun(k).any() for k in range(len(problem.tau))]]
        found += [Notice("outrun", {"levels": levels})] if len(levels) else []
        if problem.sample.entry is None or isinstance(self, Windowed):  # those warn as they fit
            return found
        rows = self.locate(problem.frame.design)
        fitted = np.array([self.evaluate(rows, k)[0] for k in range(len(problem.tau))])
        return [*found, *notices.before_entry(problem, fitted)]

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

    def points(self, query: Any, k: int) -> Points:
        """Return the query in the coordinates by which rows are alike: here, the fit itself."""
        return Points.of(np.nan_to_num(self.evaluate(query, k)[0], nan=np.inf)[:, None])

    def smooth_terms(self, query: Any) -> Sequence[Points | None]:
        """Return the query's points on each smooth term of the formula."""
        return [query] if self.problem.frame.kind == "local" else []

    def passed(self, query: Any, k: int) -> Floats | float:
        """Return the level that intervals surely pass by their last visit, at the query."""
        if (spread := self.spread) is None:
            return 1.0
        rows = self.points(self.locate(self.problem.frame.design), k).values[:, 0]
        order, asked = np.argsort(rows), self.points(query, k).values[:, 0]
        alike, position = np.unique(
            order[np.searchsorted(rows[order], asked).clip(max=len(rows) - 1)], return_inverse=True
        )
        ends, columns = spread.visits.window[1, alike], spread.pilot.predictors.take(alike)
        return surely_passed(spread.pilot, ends, columns)[position]

    def judged_level(self, k: int) -> float:
        """Return the level that the data must reach for an estimate."""
        return float(self.problem.levels[k])

    @cached_property
    def _maps(self) -> dict[int, ReachMap]:
        return {}

    def reach_at(self, query: Any, k: int) -> Reach:
        """Return how much of the distribution the data show at the query."""
        problem, points = self.problem, self.points(query, k)
        ones, sample = np.ones(len(points)), problem.sample
        if sample.bounds is not None:
            known = sample.bounds[np.isfinite(sample.bounds)]
            start = known.min() if np.isinf(sample.bounds[:, 0]).any() else -np.inf
            return Reach(ones, ones, sample.end, start)
        if problem.method == "naive" or sample.event.all():
            return Reach(ones, ones, np.inf)
        if k not in self._maps:
            rows = self.points(self.locate(problem.frame.design), k)
            self._maps[k] = ReachMap(rows, problem.sample, self.judged_level(k))
        return self._maps[k].at(points)

    def unseen(self, query: Any, k: int, values: Floats) -> Bools:
        """Say which `values` are given although the data do not show them. A default has none."""
        known = ~np.isnan(values)
        if self.adaptive or not known.any():
            return np.zeros(len(values), dtype=bool)
        return known & self.reach_at(query, k).hides(self.judged_level(k), values)

    def bounded(self, query: Any, k: int) -> Bools | bool:
        """Say where the value only marks the end of follow-up, so that it is a lower bound."""
        return False

    def shifts(self, query: Any, first: Ints, second: Ints, k: int) -> Joint | None:
        """Return the differences between the query's rows, if they can be known without them."""
        return None

    def opened(self, query: Any, k: int, axes: Axes, limits: Floats) -> Floats:
        """Return `limits`, infinite wherever follow-up or a plateau hides them."""
        given = ~np.isnan(limits[2])
        if axes and not self.adaptive:
            unseen = given & self.unseen(query, k, self.evaluate(query, k)[0])
            limits[1:, unseen] = [[-np.inf], [np.inf]]
        elif given.any() and not axes:
            reach = self.reach_at(query, k)
            limits[2, given & (self.passed(query, k) < self.judged_level(k))] = np.inf
            limits[2, given & reach.opens(self.judged_level(k), limits[2])] = np.inf
            limits[2, given & self.bounded(query, k)] = np.inf
            if self.adaptive:
                limits[1] -= self.late.allowance(self.smooth_terms(query), self.judged_level(k))
            limits[1, limits[1] < reach.start] = -np.inf
            limits[1:] = np.where(
                self.outrun(k)[:, None] & given, [[-np.inf], [np.inf]], limits[1:]
            )
        return limits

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

    def points(self, query: Any, k: int) -> Points:
        """Return the query as values of what is smoothed over."""
        return query

    def joint(self, query: Any, k: int, axes: Axes, request: Request) -> Joint:
        """Return the centres of the intervals, with their covariance."""
        return self.inference(query, k, axes, request).joint(request)

    def limits(self, query: Any, k: int, axes: Axes, request: Request, values: Floats) -> Floats:
        """Return Wald, likelihood or bootstrap limits."""
        if not self.fitted(k):
            return np.full((3, len(values)), np.nan)
        return self.inference(query, k, axes, request).limits(values, request)
