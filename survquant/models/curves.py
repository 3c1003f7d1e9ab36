"""Product-limit estimates: `beran`, and ``~ 1``."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..bandwidth import Search
from ..bandwidth.beran import beran_bandwidth
from ..caching import cached_property
from ..censoring.beran import Beran
from ..censoring.conditioning import strata_of
from ..censoring.curve import Curve
from ..censoring.incidence import Incidence
from ..censoring.product_limit import product_limit
from ..censoring.weights import Correction, usual_rule
from ..censoring.windows import Points, Smoothing, Windows, equivalent_weights
from ..errors import SurvquantError
from ..estimators.local import EXACT_POINTS, LocalModel
from ..estimators.status import CENSORED, FOUND, OUTSIDE, SPARSE
from ..formula import Design
from ..inference.correction import narrowed
from ..inference.curves import CurveInference, steps_of, survival_limits
from ..inference.distributions import critical_value
from ..inference.joint import Request
from ..inference.linearised import Linearised, least_squares
from ..inference.local import LocalInference
from ..inference.steps import Steps, beyond_rows
from ..options import per_covariate
from .base import Axes, Inference, Windowed
from .parametric import Parametric
from .pilot import Pilot
from .problem import Covariates, Problem

_ANCHORS_PER_BANDWIDTH = (200, 10)  # for one covariate, and for more, where points are very many
_PROBES = 200  # points at which the largest identified level is looked for
Reader = Callable[[Points, Floats, Ints, Curve], Any]
"""Takes a point, its bandwidths, the rows of its window and their curve."""


def _unfinished(curve: Curve) -> bool:
    """Say whether any row is left event-free at the curve's end."""
    return (curve.any_cause if isinstance(curve, Incidence) else curve).reach < 1


def choose_curves(problem: Problem, bandwidth: Any) -> Curves:
    """Choose the bandwidth. The curves themselves are computed when they are asked for."""
    covariates, search = Covariates.of(problem.frame), Search(np.empty(0))
    if covariates.names and isinstance(bandwidth, str):
        numeric, groups = covariates.split(problem.frame.design)
        rows = Points(numeric, strata_of(groups))
        search = beran_bandwidth(
            rows,
            problem.sample,
            problem.kernel,
            undersmooth=False,
            clusters=problem.dependence.cluster,
        )
    elif covariates.names:
        search = Search(per_covariate("bandwidth", bandwidth, covariates.names))
    return Curves(problem, Pilot(problem), search)


@dataclass(frozen=True, eq=False)
class Curves(Windowed):
    """Beran's (1981) conditional survival curves, and their quantiles."""

    search: Search

    @property
    def covariates(self) -> Covariates:
        """The variables that are smoothed over, and those that make strata."""
        return self.pilot.covariates

    @cached_property
    def combinations(self) -> Ints:
        """The group codes of each stratum."""
        groups = self.covariates.split(self.problem.frame.design)[1]
        return groups[np.unique(strata_of(groups), return_index=True)[1]]

    @cached_property
    def windows(self) -> Windows:
        """The rows' covariates."""
        return Windows(self.rows)

    @cached_property
    def rows(self) -> Points:
        """The rows that were used, as a query."""
        return self.locate(self.problem.frame.design)

    @cached_property
    def beran(self) -> Beran:
        """The estimate."""
        problem, sample = self.problem, self.problem.sample
        if problem.method == "naive":
            sample = replace(sample, event=np.ones(len(sample), dtype=bool))
        return Beran(sample, self.rows, self.search.bandwidth, problem.kernel, problem.control)

    @property
    def _smoothing(self) -> Smoothing:
        return Smoothing(self.search.bandwidth, self.problem.kernel, 2, self.search.fewest)

    def at(self, problem: Problem) -> Curves:
        """Return the estimate at another problem's levels."""
        return replace(self, problem=problem)

    def nearest_groups(self, design: Design) -> tuple[Ints, int]:
        """Return the complete rows' groups, and how many of them were moved to the nearest one.

        Only a number with more than two values has a nearest one.
        """
        covariates, known = self.covariates, self.combinations
        groups = covariates.split(design)[1][design.complete]
        first = groups.shape[1] - len(covariates.coded)
        graded = [
            (first + j, k, v) for j, (k, v) in enumerate(covariates.coded.items()) if len(v) > 2
        ]
        if not graded or not len(groups):
            return groups, 0
        codes = strata_of(np.vstack((known, groups)) + 1)
        unseen = np.flatnonzero(~np.isin(codes[len(known) :], codes[: len(known)]))
        exact = np.delete(np.arange(groups.shape[1]), [j for j, *_ in graded])
        numeric = design.numeric[design.complete]
        for row in unseen:
            distance = sum(
                np.abs(v[known[:, j]] - numeric[row, k]) / np.ptp(v) for j, k, v in graded
            )
            alike = (known[:, exact] == groups[row, exact]).all(axis=1)
            if alike.any():
                groups[row] = known[np.argmin(np.where(alike, distance, np.inf))]
        return groups, len(unseen)

    def unseen(self, query: Points, k: int, values: Floats) -> Bools:
        """Say none: a product-limit curve has a quantile only where it reaches the level."""
        return np.zeros(len(values), dtype=bool)

    def locate(self, design: Design) -> Points:
        numeric = self.covariates.split(design)[0][design.complete]
        groups = self.nearest_groups(design)[0]
        known = len(self.combinations)
        codes = strata_of(np.vstack((self.combinations, groups)) + 1)
        if codes.max() >= known:
            raise SurvquantError(
                f"newdata holds values of {', '.join(self.covariates.group_names)}, or a "
                "combination of them, that no fitted row has. Each gets a curve of its own; put a "
                "number inside s() to smooth over it instead."
            )
        return Points(numeric, codes[known:])

    def widths(self, points: Points) -> tuple[Floats, Bools]:
        """Return the bandwidths at each point, and which points are too far outside the data."""
        if not self.beran.local:
            return np.ones(points.values.shape), np.zeros(len(points), dtype=bool)
        widths = self.windows.widths(points, self._smoothing)
        return widths, self.windows.outside(points, widths / self.problem.kernel.equivalent)

    def _each(self, query: Points, read: Reader, *shape: int) -> tuple[Floats, Ints]:
        """Return what `read` makes of each point, (m, *shape), and the statuses."""
        points, position = query.distinct()
        widths, outside = self.widths(points)
        values, status = np.full((len(points), *shape), np.nan), np.where(outside, OUTSIDE, SPARSE)
        for j, found in enumerate(self.beran.curves(points, widths)):
            if found is not None and not outside[j]:
                values[j], status[j] = read(points.take(slice(j, j + 1)), widths[j], *found), FOUND
        return values[position], status[position]

    def evaluate(self, query: Points, k: int, axes: Axes = ()) -> tuple[Floats, Ints]:
        level, smoothing = self.problem.levels[k], self.problem.control.pilot_smoothing
        if self.beran.local and min(len(query.distinct()[0]), len(self.rows)) > EXACT_POINTS:
            size = np.minimum(self.search.bandwidth, self.windows.high - self.windows.low)
            anchors, cell = query.pooled(size / _ANCHORS_PER_BANDWIDTH[len(size) > 1])
            query = anchors.take(cell)
        values, status = self._each(query, lambda *found: found[3].quantile(level, smoothing))
        return values, np.where((status == FOUND) & np.isnan(values), CENSORED, status)

    def largest_level(self, query: Points, k: int, chosen: Bools) -> float:
        points = query.take(chosen).distinct()[0]
        points = points.take(slice(None, None, len(points) // _PROBES + 1))
        return float(np.nanmin(self._each(points, lambda *found: found[3].reach)[0]))

    def inference(self, query: Points, k: int, axes: Axes, request: Request) -> Inference:
        problem, (points, position) = self.problem, query.distinct()
        level, beran = float(problem.levels[k]), self.beran
        if request.bias_correct and beran.local:
            plain = replace(problem.control, pilot_degree=0, pilot_smoothing=0.0)
            pilot = Beran(beran.sample, self.rows, self.search.bandwidth, problem.kernel, plain)
            fit = LocalModel(
                self.windows,
                Correction(usual_rule(beran.sample), pilot),
                self._smoothing,
                level,
                plain,
            )
            return self._at(LocalInference(narrowed(fit), points, problem.dependence), position)
        widths, outside = self.widths(points)
        far = Points(np.where(outside[:, None], np.inf, points.values), points.strata)
        return self._at(self._source(far, widths, k), position)

    def _source(self, points: Points, widths: Floats, k: int) -> CurveInference:
        level, dependence = float(self.problem.levels[k]), self.problem.dependence
        return CurveInference(self.beran, points, widths, level, dependence, self.stepped)

    @cached_property
    def grouped(self) -> bool:
        """Whether each quantile is read off the plain product-limit curve of a group."""
        smoothed = self.adaptive or self.beran.local or self.problem.control.pilot_smoothing
        return not smoothed and self.problem.sample.bounds is None

    @cached_property
    def stepped(self) -> bool:
        """Whether those curves have ties that a Wald interval cannot allow for."""
        return self.grouped and self.problem.tied.stepped

    @property
    def borrows(self) -> bool:
        """Whether the times are coarse and unspread, so that Wald tests need `interpolated`."""
        problem = self.problem
        return (
            problem.ties == "auto" and problem.tied.coarse and not problem.frame.response.recorded
        )

    @cached_property
    def interpolated(self) -> Curves:
        """The same estimate, of times whose ties are spread."""
        return self._again(self.problem.spread())

    def _again(self, problem: Problem) -> Curves:
        return replace(self, problem=problem, pilot=Pilot(problem))

    @cached_property
    def _effective_rows(self) -> Floats:
        strata, weights = self.rows.strata, self.problem.sample.weights
        return np.bincount(strata, weights) ** 2 / np.bincount(strata, weights**2)

    def outrun(self, k: int) -> Bools:
        """Each group is judged by itself, in `beyond`."""
        return np.zeros(2, dtype=bool)

    def beyond(self, query: Points, k: int, confidence: float) -> Bools:
        """Say where (2, m) the quantile may well lie below all its group's rows, or above them."""
        costs = beyond_rows(float(self.problem.levels[k]), self._effective_rows[query.strata])
        return costs <= critical_value(confidence) ** 2

    def inverts(self, query: Points, k: int, confidence: float) -> Bools:
        """Say which points (m,) take their limits and tests from `steps`."""
        below, above = self.beyond(query, k, max(confidence, 0.95))
        return (below | above | self.stepped) & self.grouped

    def steps(self, query: Points, k: int) -> list[Steps]:
        """Return the statistic for each value of each point's quantile, if they are `grouped`."""
        strata, first, position = np.unique(query.strata, return_index=True, return_inverse=True)
        points = query.take(first)
        source = self._source(points, self.widths(points)[0], k)
        found = [steps_of(one) for one in map(source.evidence, range(len(strata))) if one]
        return [found[j] for j in position]

    def limits(self, query: Points, k: int, axes: Axes, request: Request, values: Floats) -> Floats:
        """Add the limits of quantiles that move in steps, or may lie beyond the rows."""
        found, confidence = super().limits(query, k, axes, request, values), request.confidence
        inverted = self.inverts(query, k, confidence) & ~np.isnan(found[1:]).all(axis=0)
        if request.method != "bootstrap" and request.auxiliary is None and inverted.any():
            points, position = query.take(inverted).distinct()
            each = 1 - (1 - confidence) / (len(set(query.strata)) if request.simultaneous else 1)
            limits = np.transpose([one.limits(each) for one in self.steps(points, k)])
            found[1:, inverted] = limits[:, position]
        beyond = self.beyond(query, k, confidence) & ~np.isnan(values)
        found[1:] = np.where(beyond, [[-np.inf], [np.inf]], found[1:])
        found[0, self.beyond(query, k, 0.95).any(axis=0)] = np.nan  # an extreme row is not normal
        return found

    def _exceedance(self, curve: Curve, times: Floats) -> Floats:
        """Return the chance that the response, as written, exceeds each time."""
        sign, smoothing = self.problem.sign, self.problem.control.pilot_smoothing
        own = sign * times
        value = curve.smoothed(own, smoothing) if smoothing else curve.at(own, before=sign < 0)
        return value if sign > 0 else 1.0 - value

    def survival(self, query: Points, times: Floats) -> tuple[Floats, Ints]:
        """Return the curves (m, t), and their statuses."""
        return self._each(query, lambda *found: self._exceedance(found[3], times), len(times))

    def open_ends(self, query: Points) -> Floats:
        """Return each curve's last time, or infinity if it has come down to zero by then."""
        points = query.distinct()[0]
        points = points.take(slice(None, None, len(points) // _PROBES + 1))
        return self._each(points, lambda *at: at[3].times[-1] if _unfinished(at[3]) else np.inf)[0]

    def survival_band(self, query: Points, times: Floats, request: Request) -> tuple[Floats, Ints]:
        """Return the curves, their standard errors and both limits, (m, 4, t), and the statuses."""
        problem = self.problem
        own = times if problem.sign > 0 else np.nextafter(-times, -np.inf)
        degree = 2 if request.bias_correct else problem.control.pilot_degree

        def read(point: Points, width: Floats, rows: Ints, curve: Curve) -> Floats:
            estimate, equivalent = self._exceedance(curve, times), None
            if self.beran.local and degree:
                rows, offsets, kernel = self.windows.window(point, width, problem.kernel)
                curve = product_limit(self.beran.sample.take(rows).times_weights(kernel))
                design = self.windows.polynomial(width, degree).design(offsets)
                constant = np.eye(design.shape[1])[0]
                equivalent = equivalent_weights(design, curve.sample.weights, constant)
            error, lower, upper = survival_limits(
                rows, curve, equivalent, own, request.confidence, problem.dependence
            )
            ends = (lower, upper) if problem.sign > 0 else (1 - upper, 1 - lower)
            return np.array([estimate, error, *ends])

        return self._each(query, read, 4, len(times))


class Marginal(Curves, Parametric):
    """The quantiles of the product-limit estimate. Each is the coefficient "Intercept"."""

    @property
    def names(self) -> tuple[str, ...]:
        return ("Intercept",)

    @cached_property
    def coefs(self) -> Floats:  # type: ignore[override]
        """The quantiles (k, 1)."""
        point, levels = self.rows.take(slice(1)), range(len(self.problem.tau))
        return self.problem.sign * np.array([self.evaluate(point, k)[0] for k in levels])

    def _linearise(self, k: int, request: Request) -> Linearised:
        """Return the rows' influences on the curve, scaled to the quantile's standard error."""
        point, influence = self.rows.take(slice(1)), np.zeros((len(self.rows), 1))
        source = self._source(point, point.values, k)
        evidence = source.evidence(0)
        assert evidence is not None
        error = np.nan if self.beyond(point, k, 0.95).any() else source.std_error(0, evidence)
        influence[evidence.rows, 0] = evidence.influence(error)
        return Linearised(
            lambda: influence, self.problem.dependence, formula=lambda: np.array([[error**2]]),
            design=lambda: least_squares(np.ones(influence.shape), self.problem.sample.weights),
        )  # fmt: skip

    def _stacked(self, levels: Sequence[int]) -> Floats:
        """Return the quantiles' covariance.

        Notes
        -----
        For independent rows the log curve has independent increments, so the correlation of two
        quantiles is ``sqrt(v1 / v2)``, where ``v1 <= v2`` are the variances of ``log S`` at them.
        """
        matrix, point = super()._stacked(levels), self.rows.take(slice(1))
        if not (self.problem.dependence.independent and self.problem.sample.bounds is None):
            return matrix
        each = (self._source(point, point.values, k).evidence(0) for k in levels)
        logs = [one.greenwood() / (1 - one.level) ** 2 for one in each if one is not None]
        ratios = np.minimum.outer(logs, logs) / np.maximum.outer(logs, logs)
        return np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)) * ratios)
