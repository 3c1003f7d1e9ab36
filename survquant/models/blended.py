"""The default fits, whose quantiles are blended curves: of ``s(...)``, ``si(...)`` and `beran`."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..bandwidth import Search
from ..bandwidth.beran import undersmoothing
from ..blend.curve import BlendedCurve
from ..blend.intervals import BlendInference
from ..blend.rows import Settings
from ..blend.scales import Scale
from ..blend.smoother import Smoother, fit_curves
from ..caching import cached_property
from ..censoring.beran import Beran
from ..censoring.cells import cell_means, partition
from ..censoring.subsets import dense_rows, thinned
from ..censoring.weights import Correction, usual_rule
from ..censoring.windows import Points
from ..estimators.reach import Reach
from ..estimators.status import FOUND, LATE
from ..inference.joint import Joint, Request
from .base import Axes, Inference, Windowed, in_order
from .curves import Curves, choose_curves
from .index import IndexQuantiles, IndexRows
from .interval_curves import IntervalCurves
from .local import LocalQuantiles, local_estimators, smooth_points
from .pilot import Pilot
from .problem import Problem

_AVERAGED = 2000  # points, at most, at which gradients are averaged
_SPREAD = 300  # of those, from which the average's standard error is found


def _settings(problem: Problem, degree: int) -> Settings:
    return Settings(
        kernel=problem.kernel_name, degree=degree, logged=problem.frame.response.logged,
        dependence=problem.dependence, control=problem.control,
    )  # fmt: skip


class Blended(Windowed):
    """A model with `curves` and their `trials`, for each level and stratum."""

    adaptive = True
    curves: Sequence[Sequence[BlendedCurve]]
    trials: Sequence[Sequence[Search]]

    @abstractmethod
    def _data(self, k: int) -> tuple[Points, Correction]:
        """Return the rows that level `k` smooths over, and their weights."""

    @property
    def degree(self) -> int:
        """That of the local polynomials."""
        return self.problem.degree

    def fit_scale(self, k: int) -> Scale:
        """Return the logarithm, if every stratum's curve is fitted on it."""
        scales = [curve.scale for curve in self.curves[k]]
        logged = scales and all(scale.name == "log" for scale in scales)
        return max(scales, key=lambda scale: scale.shift) if logged else Scale()

    @classmethod
    def of(cls, model: Windowed) -> Any:
        """Return a model with its quantiles replaced by blended curves."""
        known = {field.name: getattr(model, field.name) for field in fields(model)}
        return cls(**known, curves=[], trials=[]).blended()  # type: ignore[call-arg]

    def blended(self) -> Any:
        """Return the model with its curves fitted."""
        settings, levels = _settings(self.problem, self.degree), self.problem.levels.tolist()
        found = [
            fit_curves(*self._data(k), level, settings) if self.fitted(k) else ([], [])
            for k, level in enumerate(levels)
        ]
        curves, trials = ([pair[j] for pair in found] for j in (0, 1))
        return replace(self, curves=curves, trials=trials)  # type: ignore[call-arg]

    @cached_property
    def smoothers(self) -> dict[int, Smoother]:
        """The curves of each level that has a fit."""
        settings = _settings(self.problem, self.degree)
        return {
            k: Smoother(*self._data(k), level, settings, self.curves[k])
            for k, level in enumerate(self.problem.levels.tolist())
            if self.fitted(k)
        }

    def typical_widths(self, k: int) -> Floats:
        """Return the 10th, 50th and 90th percentiles (3, d) of the rows' half-widths."""
        if self.fitted(k):
            rows = self.smoothers[k].rows
            order = np.lexsort((*rows.values.T[::-1], rows.strata))
            widths = self.smoothers[k].widths(rows.take(thinned(order, _AVERAGED)))
            if not np.isnan(widths).all():
                percentiles = np.nanquantile(widths, [0.1, 0.5, 0.9], axis=0)
                return percentiles * self.problem.kernel.equivalent
        return np.full((3, len(self.curves[k][0].unit) if self.curves[k] else 1), np.nan)

    def _comparable(self, query: Any) -> bool:
        """Say whether a query means the same rows at every level."""
        return True

    def evaluate(self, query: Any, k: int, axes: Axes = ()) -> tuple[Floats, Ints]:
        """Return the curve. Where levels cross, they swap (Chernozhukov et al. 2010)."""
        if not self.fitted(k):
            return super().evaluate(query, k, axes)  # type: ignore[safe-super]
        values, status = self.smoothers[k].predict(self.points(query, k), axes)
        if axes or len(self.smoothers) == 1 or not self._comparable(query):
            return values, status
        table = np.full((len(self.curves), len(values)), np.nan)
        for j, smoother in self.smoothers.items():
            table[j] = values if j == k else smoother.predict(self.points(query, j))[0]
        return in_order(table, self.problem.levels)[k], status

    def reach_at(self, query: Any, k: int) -> Reach:
        if not self.fitted(k):
            return super().reach_at(query, k)
        return self.smoothers[k].reach(self.points(query, k))

    def largest_level(self, query: Any, k: int, chosen: Bools) -> float:
        if not self.fitted(k):
            return super().largest_level(query, k, chosen)
        return self.smoothers[k].largest_level(self.points(query, k).take(chosen))

    def inference(self, query: Any, k: int, axes: Axes, request: Request) -> Inference:
        if request.auxiliary is not None:  # the conditions are those of a plain local constant
            return super().inference(query, k, axes, request)  # type: ignore[safe-super]
        points, position = query.distinct()
        centres = self.evaluate(points, k, axes)[0]
        return BlendInference(self.smoothers[k], points, position, centres, axes, self.problem.seed)


def fit_blended_quantiles(problem: Problem, pilot_bandwidth: Any) -> BlendedQuantiles:
    """Fit the default curves of a lone ``s(...)``."""
    pilot = Pilot.choose(problem, pilot_bandwidth)
    model = BlendedQuantiles(problem, pilot, local_estimators(problem, pilot), [], [], []).blended()
    searches = [
        Search(model.typical_widths(k)[1], "blend", one.fewest_events)
        for k, one in enumerate(model.unsmoothed)
    ]
    return replace(model, searches=searches)


@dataclass(frozen=True, eq=False)
class BlendedQuantiles(Blended, LocalQuantiles):
    """The default curves of a lone ``s(...)``. `searches` holds their median windows."""

    curves: Sequence[Sequence[BlendedCurve]]
    trials: Sequence[Sequence[Search]]

    def evaluate(self, query: Points, k: int, axes: Axes = ()) -> tuple[Floats, Ints]:
        values, status = super().evaluate(query, k, axes)
        late = self.late.points(0, query, self.judged_level(k))
        return np.where(late, np.nan, values), np.where(late & (status == FOUND), LATE, status)

    def _data(self, k: int) -> tuple[Points, Correction]:
        return smooth_points(self.problem.frame.design.smooths[0]), self.pilot.corrections[k]

    def flattened(self, query: Points, k: int, axis: int) -> Bools:
        return self.smoothers[k].flattened(query, axis)

    def average_gradient(self, k: int, trim: float, errors: bool) -> tuple[Joint, float]:
        """Return the mean of the curve's gradient, with the variance of its rows' influence."""
        smoother, case = self.smoothers[k], self.problem.sample.weights
        rows, d = dense_rows(smoother.rows, trim), smoother.rows.values.shape[1]
        points, cell, mass = _pooled(smoother.rows.take(rows), case[rows], _AVERAGED)
        rate = self.problem.frame.response.growth

        def sizes(at: Points) -> Floats:
            """Return what a link multiplies the curve's slopes by."""
            return np.exp(rate * smoother.predict(at)[0]) if rate else np.ones(len(at))

        slopes = np.array([smoother.predict(points, (j,))[0] for j in range(d)]) * sizes(points)
        known = ~np.isnan(slopes[0])
        if not known.any():
            return Joint.from_loadings(slopes[:, 0], slopes[:, :1]), 1.0
        estimate, total = np.average(slopes[:, known], 1, mass[known]), mass[known].sum()
        signed, lost = self.problem.sign * estimate, 1 - known[cell].mean()
        if not errors:
            return Joint.from_loadings(signed, np.full((d, 1), np.nan)), lost
        between = np.zeros((len(case), d))  # each row's influence as a term of the mean
        between[rows] = np.nan_to_num(slopes.T - estimate)[cell] * case[rows, None] / total
        spreads, axes = np.linalg.eigh(self.problem.dependence.sandwich(between))
        blocks, df = [axes * np.sqrt(spreads.clip(0))], np.inf
        points, _, shares = _pooled(points.take(known), mass[known] / total, _SPREAD)
        shares = shares * np.nan_to_num(sizes(points))
        for stratum, chosen, _, x in smoother.each(points):
            variance, request = smoother.variances[stratum], Request()
            found = [variance.loadings(x, (j,), request, shares[chosen]) for j in range(d)]
            blocks.append(np.vstack([loadings for loadings, _ in found]))
            for j in range(d if rate else 0):  # the sizes are estimates too
                pull = rate * shares * np.nan_to_num(smoother.predict(points, (j,))[0])
                blocks[-1][j] += variance.loadings(x, (), request, pull[chosen])[0][0]
            df = min(df, *(own.item() for _, own in found))
        return Joint.from_loadings(signed, np.hstack(blocks), df), lost


def _pooled(points: Points, weights: Floats, most: int) -> tuple[Points, Ints, Floats]:
    """Return about so many means of neighbouring points, each point's, and their weights."""
    if len(points) <= most:
        return points, np.arange(len(points)), weights
    cell = partition(points, most)
    strata = points.strata[np.unique(cell, return_index=True)[1]]
    means = Points(cell_means(cell, points.values, weights), strata)
    return means, cell, np.bincount(cell, weights).astype(np.float64)


@dataclass(frozen=True, eq=False)
class BlendedIndex(Blended, IndexQuantiles):
    """A single index whose link is a blended curve. `searches` served to find the direction."""

    curves: Sequence[Sequence[BlendedCurve]]
    trials: Sequence[Sequence[Search]]

    def _data(self, k: int) -> tuple[Points, Correction]:
        rows = IndexRows(self.problem.frame.design.linear)
        return self.points(rows, k), self.pilot.corrections[0]

    def single(self, k: int) -> IndexQuantiles:
        at = slice(k, k + 1)
        return replace(super().single(k), curves=self.curves[at], trials=self.trials[at])  # type: ignore[call-arg]

    def _comparable(self, query: IndexRows) -> bool:
        return not query.are_index

    def _slopes(self, index: Points, k: int) -> Floats:
        return self.smoothers[k].predict(index, (0,))[0]

    def inference(self, query: IndexRows, k: int, axes: Axes, request: Request) -> Inference:
        distinct, position = Points.of(query.values).distinct()
        query = replace(query, values=distinct.values)
        return BlendInference(
            self.smoothers[k], self.points(query, k), position, self.evaluate(query, k, axes)[0],
            axes, self.problem.seed,
            added=None if query.are_index or axes else self._direction_loadings(query, k),
        )  # fmt: skip


def fit_beran(problem: Problem, bandwidth: Any) -> Curves:
    """Return Beran's estimate; with an automatic bandwidth its quantiles are blended curves."""
    curves = choose_curves(problem, bandwidth)
    if problem.sample.bounds is not None:
        return IntervalCurves(problem, curves.pilot, curves.search)
    automatic = curves.covariates.names and isinstance(bandwidth, str)
    return BlendedCurves.of(curves) if automatic else curves


@dataclass(frozen=True, eq=False)
class BlendedCurves(Blended, Curves):
    """Beran's survival curves, with quantiles that are blended local lines under "rdw"."""

    curves: Sequence[Sequence[BlendedCurve]]
    trials: Sequence[Sequence[Search]]

    @property
    def degree(self) -> int:
        return 1

    @cached_property
    def _correction(self) -> Correction:
        problem, d = self.problem, len(self.search.bandwidth)
        widths = self.search.bandwidth * undersmoothing(len(self.rows), d)
        pilot = Beran(problem.sample, self.rows, widths, problem.kernel, problem.control)
        return Correction(usual_rule(problem.sample), pilot)

    def _data(self, k: int) -> tuple[Points, Correction]:
        return self.rows, self._correction

    def at(self, problem: Problem) -> Curves:
        same = np.array_equal(problem.tau, self.problem.tau)
        return replace(self, problem=problem) if same else replace(self, problem=problem).blended()

    def _again(self, problem: Problem) -> Curves:
        return replace(self, problem=problem, pilot=Pilot(problem)).blended()
