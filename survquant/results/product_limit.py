"""The results of product-limit estimates: `beran`, and ``~ 1``."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..bandwidth import Search
from ..bandwidth.beran import beran_bandwidth
from ..censoring.beran import Beran
from ..censoring.conditioning import strata_of
from ..censoring.product_limit import Curve, product_limit
from ..censoring.weights import Correction
from ..censoring.windows import Points, Smoothing, Windows, equivalent_weights
from ..errors import SurvquantError, warn
from ..estimators.local import EXACT_POINTS, LocalModel
from ..estimators.status import CENSORED, FOUND, OUTSIDE, SPARSE
from ..formula import Design
from ..inference.correction import narrowed
from ..inference.curves import CurveInference, survival_limits
from ..inference.intervals import Auxiliary, Request
from ..inference.local import LocalInference
from ..options import check_flag, check_numbers, check_probabilities, check_probability
from . import bandwidths, notices
from .coefficients import Coefficients
from .places import Places
from .plots import diagnostics, smooths, survival
from .problem import Covariates, Problem
from .regression import Axes, Target, warned
from .summary import interval_table
from .windowed import Source, Windowed

_MOST_CELLS = 50_000_000  # in a table of survival curves


def fit_beran(problem: Problem, bandwidth: Any) -> BeranResult:
    """Choose the bandwidth. The curves themselves are computed when they are asked for."""
    covariates = Covariates.of(problem.frame)
    numeric, groups = covariates.split(problem.frame.design)
    search = Search(np.empty(0))
    if covariates.names and isinstance(bandwidth, str):
        rows = Points(numeric, strata_of(groups))
        search = beran_bandwidth(rows, problem.sample, problem.kernel, undersmooth=False)
    elif covariates.names:
        search = Search(bandwidths.per_covariate("bandwidth", bandwidth, covariates.names))
    elif (
        not isinstance(bandwidth, str)
        and np.isfinite(check_numbers("bandwidth", bandwidth)).any()
        and covariates.binary
    ):
        warn(
            f"bandwidth is not used: {', '.join(covariates.group_names)} has so few values that "
            "each gets its own curve. Put it inside s() to smooth over it."
        )
    return BeranResult(problem, {"search": asdict(search)})


class BeranResult(Windowed):
    """Conditional survival curves and their quantiles, by Beran's (1981) estimate."""

    _stored_as, _title = "beran", "Conditional product-limit estimate"

    @cached_property
    def _search(self) -> Search:
        return Search(**self._estimates["search"])

    @cached_property
    def _covariates(self) -> Covariates:
        return Covariates.of(self._problem.frame)

    @cached_property
    def _combinations(self) -> Ints:
        """The group codes of each stratum."""
        groups = self._covariates.split(self._problem.frame.design)[1]
        return groups[np.unique(strata_of(groups), return_index=True)[1]]

    @cached_property
    def _places(self) -> Places:
        covariates = self._covariates
        groups = [
            [levels[code] for levels, code in zip(covariates.group_levels, codes, strict=True)]
            for codes in self._combinations
        ]
        rows = self._query(self._problem.frame.design)
        return Places(rows, covariates.names, covariates.group_names, groups)

    @cached_property
    def _beran(self) -> Beran:
        problem, sample = self._problem, self._problem.sample
        if self.method == "naive":
            sample = replace(sample, event=np.ones(len(sample), dtype=bool))
        return Beran(
            sample, self._places.rows, self._search.bandwidth, problem.kernel, problem.control
        )

    @cached_property
    def _windows(self) -> Windows:
        return Windows(self._places.rows)

    @property
    def _smoothing(self) -> Smoothing:
        return Smoothing(self._search.bandwidth, self._problem.kernel, 2, self._search.fewest)

    @property
    def bandwidth(self) -> float | pd.Series | pd.DataFrame | None:
        """The windows' half-width: labelled by covariate if there are several; None if none."""
        widths, names = self._search.bandwidth[None], self._covariates.names
        return bandwidths.labelled(widths, names, self._problem.tau) if names else None

    @property
    def bandwidth_search(self) -> pd.DataFrame:
        """The candidates that were tried, with their criterion; empty for a fixed bandwidth."""
        names = self._covariates.names or ("",)
        return bandwidths.search_table([self._search], names, self._problem.tau).drop(columns="tau")

    def _query(self, design: Design) -> Points:
        numeric, groups = (part[design.complete] for part in self._covariates.split(design))
        known = len(self._combinations)
        codes = strata_of(np.vstack((self._combinations, groups)) + 1)
        if codes.max() >= known:
            raise SurvquantError(
                f"newdata holds values of {', '.join(self._covariates.group_names)}, or a "
                "combination of them, that no fitted row has. Each gets a curve of its own; put a "
                "number inside s() to smooth over it instead."
            )
        return Points(numeric, codes[known:])

    def _target(self, newdata: Any) -> Target:
        covariates = self._covariates
        empty = isinstance(newdata, dict) and not newdata
        if empty and not covariates.names and not covariates.group_names:
            return self._places.grid()
        return super()._target(newdata)

    def _tested(self, newdata: Any) -> Target:
        if newdata is not None:
            return self._target(newdata)
        return self._places.landmarks()

    def _widths(self, points: Points) -> tuple[Floats, Bools]:
        """Return the bandwidths at each point, and which points are too far outside the data."""
        if not self._beran.local:
            return np.ones(points.values.shape), np.zeros(len(points), dtype=bool)
        widths = self._windows.widths(points, self._smoothing)
        return widths, self._windows.outside(points, widths / self._problem.kernel.equivalent)

    def _each_curve(
        self,
        query: Points,
        read: Callable[[Points, Floats, Ints, Curve], Any],
        shape: tuple[int, ...] = (),
    ) -> tuple[Floats, Ints]:
        """Return what `read` makes of each point, its bandwidths, rows and curve; and a status."""
        points, position = query.distinct()
        widths, outside = self._widths(points)
        values, status = np.full((len(points), *shape), np.nan), np.where(outside, OUTSIDE, SPARSE)
        for j, found in enumerate(self._beran.curves(points, widths)):
            if found is not None and not outside[j]:
                values[j], status[j] = read(points.take(slice(j, j + 1)), widths[j], *found), FOUND
        return values[position], status[position]

    def _estimate(self, query: Points, k: int, axes: Axes) -> tuple[Floats, Ints]:
        level, spread = self._problem.levels[k], self._problem.control.pilot_smoothing
        if self._beran.local and min(len(query.distinct()[0]), self.nobs) > EXACT_POINTS:
            size = np.minimum(self._search.bandwidth, self._windows.high - self._windows.low)
            anchors, cell = query.pooled(size / (200 if len(size) == 1 else 10))
            query = anchors.take(cell)
        values, status = self._each_curve(query, lambda *found: found[3].quantile(level, spread))
        return values, np.where((status == FOUND) & np.isnan(values), CENSORED, status)

    def _where(self, query: Points, chosen: Bools) -> str:
        return self._places.describe(query, chosen)

    def _largest_level(self, query: Points, k: int, chosen: Bools) -> float:
        points = query.take(chosen).distinct()[0]
        points = points.take(slice(None, None, len(points) // 200 + 1))
        return float(np.nanmin(self._each_curve(points, lambda *found: found[3].reach)[0]))

    def _source(self, query: Points, k: int, axes: Axes, bias_correct: bool) -> Source:
        problem, (points, position) = self._problem, query.distinct()
        level, beran = float(problem.levels[k]), self._beran
        if bias_correct and beran.local:
            plain = replace(problem.control, pilot_degree=0, pilot_smoothing=0.0)
            pilot = Beran(
                beran.sample, self._places.rows, self._search.bandwidth, problem.kernel, plain
            )
            model = LocalModel(
                self._windows, Correction("rdw", pilot), self._smoothing, level, plain
            )
            return Source(LocalInference(narrowed(model), points, problem.dependence), position)
        widths, outside = self._widths(points)
        far = Points(np.where(outside[:, None], np.inf, points.values), points.strata)
        return Source(CurveInference(beran, far, widths, level, problem.dependence), position)

    def _auxiliary(self, aux: Any, bias_correct: bool) -> Auxiliary:
        if not self._beran.sample.complete:
            return super()._auxiliary(aux, bias_correct)
        if bias_correct and self._beran.local:
            raise SurvquantError("aux needs bias_correct=False.")
        return self._conditions(aux)

    def _default_intervals(self, axes: Axes, request: Request) -> tuple[pd.DataFrame, list[str]]:
        return self._intervals(self._places.grid(), axes, request)

    def quantile(self, newdata: Any = None, tau: Any = None) -> pd.Series | pd.DataFrame:
        """Return the quantiles at `tau`, by default the fit's own, as `predict` does.

        Where a curve is flat at exactly the level, the quantile is the middle of the flat stretch.
        """
        problem = self._problem
        if tau is not None:
            problem = replace(
                problem, tau=check_probabilities("tau", tau), scalar=np.ndim(tau) == 0
            )
        other = BeranResult(problem, self._estimates)
        other.__dict__.update(_places=self._places, _beran=self._beran)
        return other.predict(newdata)

    def _times(self, times: Any) -> Floats:
        frame = self._problem.frame
        if times is None:
            return np.unique(frame.time[frame.event])
        times = check_numbers("times", times)
        if np.isnan(times).any():
            raise SurvquantError("times holds a missing value.")
        return times

    def _read_curves(
        self, target: Target, read: Callable[..., Floats], shape: tuple[int, ...]
    ) -> tuple[Floats, list[str]]:
        """Return `read` at each row, (m, *shape), and the warning for rows that have no curve."""
        if len(target.index) * np.prod(shape) > _MOST_CELLS:
            raise SurvquantError(
                f"{len(target.index):,} rows by {shape[-1]:,} times is too large a table. Give "
                "fewer rows in newdata, or fewer times."
            )
        values = np.full((len(target.index), *shape), np.nan)
        if not target.complete.any():
            return values, []
        values[target.complete], status = self._each_curve(target.query, read, shape)
        if np.all(status == FOUND):
            return values, []
        return values, [
            f"{np.sum(status != FOUND):,} of {len(values):,} curves are NaN "
            f"({self._where(target.query, status != FOUND)}): they lie far outside the data, or no "
            "row is within the bandwidth."
        ]

    def survival(self, newdata: Any = None, times: Any = None) -> pd.DataFrame:
        """Return the chance of exceeding each time: a row for each of `newdata`, a column for each.

        `times` is by default every event time. Past its last observed time, a curve keeps its
        last value.
        """
        at, problem = self._times(times), self._problem
        spread = problem.control.pilot_smoothing

        def read(point: Points, width: Floats, rows: Ints, curve: Curve) -> Floats:
            own = problem.sign * at
            value = (
                curve.smoothed(own, spread) if spread else curve.at(own, before=problem.sign < 0)
            )
            return value if problem.sign > 0 else 1.0 - value

        target = self._target(newdata)
        values, messages = self._read_curves(target, read, at.shape)
        return warned(pd.DataFrame(values, target.index, pd.Index(at, name="time")), messages)

    def _survival_band(
        self, target: Target, at: Floats, level: float, bias_correct: bool
    ) -> tuple[pd.DataFrame, list[str]]:
        problem = self._problem
        own = at if problem.sign > 0 else np.nextafter(-at, -np.inf)

        def read(point: Points, width: Floats, rows: Ints, curve: Curve) -> Floats:
            spread, equivalent = problem.control.pilot_smoothing, None
            estimate = curve.smoothed(own, spread) if spread else curve.at(own)
            if self._beran.local and (bias_correct or problem.control.pilot_degree):
                rows, offsets, kernel = self._windows.window(point, width, problem.kernel)
                curve = product_limit(self._beran.sample.take(rows).times_weights(kernel))
                degree = 2 if bias_correct else problem.control.pilot_degree
                design = self._windows.polynomial(width, degree).design(offsets)
                equivalent = equivalent_weights(
                    design, curve.sample.weights, np.eye(design.shape[1])[0]
                )
            error, lower, upper = survival_limits(
                rows, curve, equivalent, own, level, problem.dependence
            )
            if problem.sign < 0:
                return np.array([1 - estimate, error, 1 - upper, 1 - lower])
            return np.array([estimate, error, lower, upper])

        values, messages = self._read_curves(target, read, (4, len(at)))
        index = target.index.repeat(len(at))
        frame = pd.DataFrame(
            values.transpose(0, 2, 1).reshape(-1, 4),
            index,
            ["estimate", "std_error", "lower", "upper"],
        )
        frame.insert(0, "time", np.tile(at, len(values)))
        return frame, messages

    def survival_confint(
        self,
        newdata: Any = None,
        times: Any = None,
        level: float = 0.95,
        *,
        bias_correct: bool = True,
    ) -> pd.DataFrame:
        """Return pointwise intervals for the survival curves, on the log-log scale.

        Without `newdata` they are for a few typical values of the covariates.

        Returns
        -------
        A frame with `time`, `estimate`, `std_error`, `lower` and `upper`, with a block of rows for
        each row of `newdata`.
        """
        level = check_probability("level", level)
        corrected = check_flag("bias_correct", bias_correct)
        return warned(
            *self._survival_band(self._tested(newdata), self._times(times), level, corrected)
        )

    def _doubts(self) -> list[str]:
        return notices.entry_gaps(self._problem, bridged=False)

    def _report(self) -> tuple[list[tuple[str, str]], list[tuple[str, pd.DataFrame]], list[str]]:
        problem, search, names = self._problem, self._search, self._covariates.names
        target = self._places.landmarks()
        frame, notes = self._intervals(target, (), Request(method="el"))
        labels = frame[["tau"]].reset_index(drop=True)
        if names or self._covariates.group_names:
            labels = pd.concat([labels, frame.index.to_frame(index=False)], axis=1)
        tables = [
            ("Quantiles, with 95% empirical-likelihood intervals", interval_table(frame, labels))
        ]
        facts = []
        if names:
            widths = bandwidths.in_words(search.bandwidth[None], names, problem.tau)
            how = bandwidths.how_chosen(search)
            facts = [("Kernel", problem.kernel_name), ("Bandwidth", f"{widths} ({how})")]
            notes += bandwidths.search_notes([search], ", ".join(names), problem.tau)
        return facts, tables, notes + notices.bias_correction(frame) * self._beran.local

    def _plots(self) -> dict[str, Callable[..., Any]]:
        smoothed = {"curve": self._plot_curve, "bandwidth": self._plot_bandwidth}
        plots: dict[str, Callable[..., Any]] = {
            "survival": self._plot_survival,
            "profile": self._plot_profile,
        }
        return plots | (smoothed if self._covariates.names else {})

    def _plot_survival(self, ax: Any, newdata: Any = None, level: float | None = 0.95) -> Any:
        target = self._places.typical() if newdata is None else self._target(newdata)
        rows = np.flatnonzero(target.complete)
        if len(rows) > 12:
            raise SurvquantError(
                f"{len(rows):,} curves are too many to draw; give at most 12 rows in newdata."
            )
        lines, sign = [], self._problem.sign
        for j in range(len(rows)):
            point = target.query.take(slice(j, j + 1))
            found = self._beran.curve(point, self._widths(point)[0][0])
            if found is not None:
                times = np.sort(sign * found[1].times)
                times = times[np.unique(np.linspace(0, len(times) - 1, 400).astype(int))]
                one = Target.at(point, pd.RangeIndex(1))
                band = self._survival_band(
                    one, times, check_probability("level", level or 0.95), True
                )[0]
                censored = sign * found[1].sample.time[~found[1].sample.event]
                lines.append((self._places.label(point), band, censored))
        return survival.curves(ax, lines, self._problem.frame, level)

    def _plot_curve(
        self, ax: Any, level: float | None = 0.95, method: str = "el", data: bool = True
    ) -> Any:
        request = None if level is None else self._request(level, method)
        return smooths.curves(
            ax,
            self._problem,
            self._places,
            lambda target: self._band(target, (), request),
            (),
            data,
            level,
        )

    def _plot_bandwidth(self, ax: Any) -> Any:
        return diagnostics.criteria(
            ax, [(self._covariates.names, [self._search])], self._problem.tau
        )


class MarginalResult(BeranResult, Coefficients):
    """The quantiles of the product-limit estimate. Each is the coefficient "Intercept"."""

    _stored_as, _title = "marginal", "Product-limit quantiles"

    @property
    def _names(self) -> tuple[str, ...]:
        return ("Intercept",)

    @cached_property
    def _fitted(self) -> tuple[Floats, list[str]]:
        return self._values(self._places.grid(), ())

    @property
    def _coefs(self) -> Floats:
        return self._fitted[0]

    def _doubts(self) -> list[str]:
        return [*super()._doubts(), *self._fitted[1]]

    def _covariance(self, chosen: Ints) -> Floats:
        """Return Greenwood's covariance: the log curve has independent increments."""
        errors, variances = np.zeros((2, len(chosen)))
        for j, k in enumerate(chosen):
            source = self._source(self._places.grid().query, k, (), False).pointwise
            evidence = source.evidence(0)
            assert evidence is not None
            errors[j] = source.std_error(0, evidence)
            variances[j] = evidence.greenwood() / (1 - evidence.level) ** 2
        ratios = np.minimum.outer(variances, variances) / np.maximum.outer(variances, variances)
        return np.outer(errors, errors) * np.sqrt(ratios)
