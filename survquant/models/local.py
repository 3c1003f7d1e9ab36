"""Local polynomial fits: ``~ s(x)``, ``s(x1, x2)`` and ``s(x, by=g)``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..bandwidth import Search, select
from ..bandwidth.published import local_cv
from ..caching import cached_property
from ..censoring.windows import Points, Smoothing, Windows
from ..estimators.local import LocalModel
from ..estimators.reach import plainly_reached
from ..formula import Design, Smooth
from ..inference.average import AverageGradient
from ..inference.correction import corrected
from ..inference.joint import Joint, Request
from ..inference.local import LocalInference
from ..inference.slopes import flattened
from ..options import LocalCV, per_covariate
from .base import Axes, Inference, Windowed
from .pilot import Pilot
from .problem import Problem


def smooth_points(smooth: Smooth, rows: Bools | slice = slice(None)) -> Points:
    """Return the chosen rows of an `s(...)` term."""
    return Points(smooth.values[rows], smooth.codes[rows].astype(np.int64))


def local_estimators(problem: Problem, pilot: Pilot) -> list[LocalModel]:
    """Return the estimator at each level, still without its bandwidth."""
    smooth = problem.frame.design.smooths[0]
    windows = Windows(smooth_points(smooth), pilot.corrections[0].sample.event)
    smoothing = Smoothing(np.ones(len(smooth.names)), problem.kernel, problem.degree)
    return [
        LocalModel(windows, correction, smoothing, float(level), problem.control)
        for correction, level in zip(pilot.corrections, problem.levels, strict=True)
    ]


def fit_local_quantiles(problem: Problem, bandwidth: Any, pilot_bandwidth: Any) -> LocalQuantiles:
    """Choose the bandwidths. The fits themselves are made when they are asked for."""
    if not isinstance(bandwidth, str | LocalCV):
        bandwidth = per_covariate("bandwidth", bandwidth, problem.frame.design.smooths[0].names)
    pilot = Pilot.choose(problem, pilot_bandwidth)
    estimators = local_estimators(problem, pilot)
    cluster = problem.dependence.cluster
    if not isinstance(bandwidth, LocalCV):
        searches = [select(one, bandwidth, problem.dependence.groups) for one in estimators]
    elif pilot.rule == "auto" and problem.method != "lynden-bell":
        searches = [local_cv(one, bandwidth, None, cluster) for one in estimators]
        pilot = replace(pilot, bandwidths=np.array([[s.pilot] for s in searches]), rule="LocalCV")
        estimators = local_estimators(problem, pilot)
    else:
        fixed = np.array([np.inf]) if pilot.conditioning is None else pilot.bandwidths[0]
        searches = [local_cv(one, bandwidth, fixed, cluster) for one in estimators]
    return LocalQuantiles(problem, pilot, estimators, searches)


@dataclass(frozen=True, eq=False)
class LocalQuantiles(Windowed):
    """The estimator at each level, and the search that gives it its bandwidth."""

    unsmoothed: Sequence[LocalModel]
    searches: Sequence[Search]

    @cached_property
    def estimators(self) -> list[LocalModel]:
        """The estimator at each level."""
        pairs = zip(self.unsmoothed, self.searches, strict=True)
        return [one.with_bandwidth(search.bandwidth, search.fewest) for one, search in pairs]

    @property
    def smoothed_names(self) -> tuple[str, ...]:
        return self.problem.frame.design.smooths[0].names

    def locate(self, design: Design) -> Points:
        return smooth_points(design.smooths[0], design.complete)

    def evaluate(self, query: Points, k: int, axes: Axes = ()) -> tuple[Floats, Ints]:
        return self.estimators[k].predict(query, axes)

    def unseen(self, query: Points, k: int, values: Floats) -> Bools:
        """Spare the map of what the data reach, where they plainly reach the level everywhere."""
        windows, level = self.estimators[k].windows, self.judged_level(k)
        strata = map(self.problem.sample.take, np.split(windows.order, windows.bounds[1:-1]))
        if len(windows.columns) == 1 and all(
            plainly_reached(one, level) and not np.any(values > one.end) for one in strata
        ):
            return np.zeros(len(values), dtype=bool)
        return super().unseen(query, k, values)

    def largest_level(self, query: Points, k: int, chosen: Bools) -> float:
        return self.estimators[k].largest_level(query.take(chosen))

    def flattened(self, query: Points, k: int, axis: int) -> Bools:
        """Say which slopes lean on quantiles that censoring hides."""
        return flattened(self.estimators[k], query, axis)

    def inference(self, query: Points, k: int, axes: Axes, request: Request) -> Inference:
        points, position = query.distinct()
        model = corrected(self.estimators[k], axes, request.bias_correct)
        steadier = self.problem.method == "ipcw" and self.pilot.rule == "auto"
        steadier &= self.problem.sample.competing is None
        if request.bias_correct and steadier:
            # A few heavily weighted events would steer the higher terms. An automatic pilot
            # follows the events as well as the censoring, so it can serve "rdw".
            model = replace(model, correction=model.correction.redistributed)
        return self._at(LocalInference(model, points, self.problem.dependence, axes), position)

    def average_gradient(self, k: int, trim: float, errors: bool) -> tuple[Joint, float]:
        """Return the mean gradient, and the share of the rows at which it is not identified."""
        problem, average = self.problem, AverageGradient.of(self.estimators[k], trim)
        joint = average.joint(problem.dependence, errors, problem.frame.response.growth)
        signs = np.full(len(joint.estimate), problem.sign)
        return joint.mapped(signs * joint.estimate, signs), average.unidentified
