"""The result of a local polynomial fit: ``~ s(x)``, ``s(x1, x2)`` and ``s(x, by=g)``."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..bandwidth import Search
from ..bandwidth.published import local_cv
from ..censoring.windows import Points, Smoothing, Windows
from ..errors import SurvquantError, warn
from ..estimators.local import LocalModel
from ..formula import Design, Smooth
from ..inference.average import AverageGradient
from ..inference.correction import corrected
from ..inference.distributions import critical_value
from ..inference.intervals import Auxiliary, Request
from ..inference.local import LocalInference
from ..inference.resampling import RESAMPLES, resample, standard_errors
from ..inference.slopes import flattened
from ..options import LocalCV, check_integer, check_numbers, check_probability
from . import bandwidths, notices
from .pilot import Pilot, choose_pilot
from .places import Places
from .plots import diagnostics, smooths
from .problem import Problem
from .regression import Axes, Target
from .summary import interval_table
from .windowed import Source, Windowed

DEGREES = ("constant", "linear", "quadratic", "cubic")


def smooth_points(smooth: Smooth, rows: Bools | slice = slice(None)) -> Points:
    """Return the chosen rows of an `s(...)` term."""
    return Points(smooth.values[rows], smooth.codes[rows].astype(np.int64))


def smooth_places(smooth: Smooth) -> Places:
    """Return the labelled rows of an `s(...)` term."""
    groups = [[level] for level in smooth.levels] or [[]]
    return Places(smooth_points(smooth), smooth.names, [smooth.by] if smooth.by else [], groups)


def smoothing_facts(
    problem: Problem, searches: Sequence[Search], widths: str
) -> list[tuple[str, str]]:
    """Return the summary's lines on a local polynomial whose bandwidths are written `widths`."""
    selected = [search for search in searches if search.fewest]  # a hidden level has no search
    how = bandwidths.how_chosen(*selected or searches[:1])
    if selected:
        how += "; wider where events are sparse"
    return [
        ("Smoother", f"local {DEGREES[problem.degree]}, {problem.kernel_name} kernel"),
        ("Bandwidth", f"{widths} ({how})"),
    ]


def _unsmoothed(problem: Problem, pilot: Pilot) -> list[LocalModel]:
    """Return the model at each level, still without its bandwidth."""
    smooth = problem.frame.design.smooths[0]
    windows = Windows(smooth_points(smooth), pilot.corrections[0].sample.event)
    smoothing = Smoothing(np.ones(len(smooth.names)), problem.kernel, problem.degree)
    return [
        LocalModel(windows, correction, smoothing, float(level), problem.control)
        for correction, level in zip(pilot.corrections, problem.levels, strict=True)
    ]


def fit_local_model(problem: Problem, bandwidth: Any, pilot_bandwidth: Any) -> LocalResult:
    """Choose the bandwidths. The fits themselves are made when they are asked for."""
    names = problem.frame.design.smooths[0].names
    if not isinstance(bandwidth, str | LocalCV):
        bandwidth = bandwidths.per_covariate("bandwidth", bandwidth, names)
    state = choose_pilot(problem, pilot_bandwidth)
    pilot = Pilot(problem, state)
    models = _unsmoothed(problem, pilot)
    if not isinstance(bandwidth, LocalCV):
        searches = [bandwidths.select(model, bandwidth, problem) for model in models]
        result = LocalResult(problem, {"pilot": state, "searches": searches})
        result.__dict__.update(_pilot=pilot, _unsmoothed=models)
        return result
    free = state is not None and state["rule"] == "auto" and problem.method != "lynden-bell"
    fixed = None if free else np.array([np.inf]) if state is None else state["bandwidths"][0]
    searches = [asdict(local_cv(model, bandwidth, fixed)) for model in models]
    if free and state is not None:
        state |= {
            "bandwidths": np.array([[search["pilot"]] for search in searches]),
            "rule": "LocalCV",
        }
    return LocalResult(problem, {"pilot": state, "searches": searches})


class LocalResult(Windowed):
    """Conditional quantiles that are smooth in the covariates."""

    _stored_as, _title = "local", "Local polynomial quantile regression"

    @cached_property
    def _searches(self) -> list[Search]:
        return [Search(**search) for search in self._estimates["searches"]]

    @cached_property
    def _unsmoothed(self) -> list[LocalModel]:
        return _unsmoothed(self._problem, self._pilot)

    @cached_property
    def _models(self) -> list[LocalModel]:
        pairs = zip(self._unsmoothed, self._searches, strict=True)
        return [model.with_bandwidth(search.bandwidth, search.fewest) for model, search in pairs]

    @cached_property
    def _places(self) -> Places:
        return smooth_places(self._problem.frame.design.smooths[0])

    @property
    def _widths(self) -> Floats:
        return np.array([search.bandwidth for search in self._searches])

    @property
    def bandwidth(self) -> float | pd.Series | pd.DataFrame:
        """The windows' half-width: labelled by covariate or tau where there are several."""
        return bandwidths.labelled(self._widths, self._smoothed_names(), self._problem.tau)

    @property
    def bandwidth_search(self) -> pd.DataFrame:
        """The candidates that were tried, with their criterion; empty for a fixed bandwidth."""
        return bandwidths.search_table(self._searches, self._smoothed_names(), self._problem.tau)

    def _smoothed_names(self) -> tuple[str, ...]:
        return self._problem.frame.design.smooths[0].names

    def _query(self, design: Design) -> Points:
        return smooth_points(design.smooths[0], design.complete)

    def _estimate(self, query: Points, k: int, axes: Axes) -> tuple[Floats, Ints]:
        return self._models[k].predict(query, axes)

    def _values(self, target: Target, axes: Axes) -> tuple[Floats, list[str]]:
        values, messages = super()._values(target, axes)
        if axes and target.complete.any():
            doubtful = np.isfinite(values[:, target.complete])
            for model, row in zip(self._models, doubtful, strict=True):
                if row.any():
                    row[row] = flattened(model, target.query.take(row), axes[0])
            if doubtful.any():
                place = self._where(target.query, doubtful.sum(axis=0) > 0)
                messages.append(notices.flattened_slopes(self._problem, doubtful, place))
        return values, messages

    def _where(self, query: Points, chosen: Bools) -> str:
        return self._places.describe(query, chosen)

    def _largest_level(self, query: Points, k: int, chosen: Bools) -> float:
        return self._models[k].largest_level(query.take(chosen))

    def _source(self, query: Points, k: int, axes: Axes, bias_correct: bool) -> Source:
        points, position = query.distinct()
        model = corrected(self._models[k], axes, bias_correct)
        if bias_correct and self.method == "ipcw" and self._pilot.automatic:
            # A few heavily weighted events would steer the higher terms.
            model = replace(model, correction=model.correction.redistributed)
        return Source(LocalInference(model, points, self._problem.dependence, axes), position)

    def _auxiliary(self, aux: Any, bias_correct: bool) -> Auxiliary:
        problem = self._problem
        unmet = {
            f"degree=0, not {problem.degree}": problem.degree > 0,
            "bias_correct=False": bias_correct,
            f"complete data, or delayed entry with method='lynden-bell', not {self.method!r}": (
                not problem.sample.complete and self.method != "lynden-bell"
            ),
        }
        if any(unmet.values()):
            raise SurvquantError(
                f"aux needs {'; and '.join(n for n, lacks in unmet.items() if lacks)}."
            )
        return self._conditions(aux)

    def _default_intervals(self, axes: Axes, request: Request) -> tuple[pd.DataFrame, list[str]]:
        return self._intervals(self._places.grid(), axes, request)

    def average_derivative(
        self, trim: float = 0.1, level: float = 0.95, n_boot: int = RESAMPLES
    ) -> pd.DataFrame:
        """Return the mean slope of the quantile along each covariate, over the rows.

        Parameters
        ----------
        trim
            The share of the rows, those in the sparsest regions, that is left out of the mean.
        level
            The confidence level.
        n_boot
            Resamples for the standard errors, which refit the pilot too; 0 skips them.

        Returns
        -------
        A frame indexed by covariate, with `estimate`, `std_error`, `lower` and `upper`; with
        several tau, also `tau` and a block of rows for each.
        """
        problem, level = self._problem, check_probability("level", level)
        share, count = check_numbers("trim", trim), check_integer("n_boot", n_boot, 0)
        if share.shape != (1,) or not 0 <= share[0] < 1:
            raise SurvquantError(
                f"trim must be a share of the rows, from 0 to below 1, not {trim!r}."
            )
        self._derivatives(1)
        averages = [AverageGradient.of(model, float(share[0])) for model in self._models]
        estimates = problem.sign * np.array([average.value() for average in averages])
        errors = np.full(estimates.shape, np.nan)
        for k, average in enumerate(averages if count > 1 else ()):
            draws = resample(
                average.value, problem.dependence, count, problem.seed, problem.control
            )
            errors[k] = standard_errors(draws, problem.dependence)
        lost = [
            (t, a.unidentified)
            for t, a in zip(problem.tau, averages, strict=True)
            if a.unidentified > 0.05
        ]
        if lost:
            shares = ", ".join(f"{part:.0%} of the rows at tau = {tau:g}" for tau, part in lost)
            warn(f"The slope is not identified for {shares}. The average leaves them out.")
        margin = critical_value(level, problem.dependence.freedom) * errors
        frame = self._long(
            pd.Index(self._smoothed_names(), name="covariate"), estimate=estimates,
            std_error=errors, lower=estimates - margin, upper=estimates + margin,
        )  # fmt: skip
        return frame.drop(columns="tau") if problem.scalar else frame

    def _report(self) -> tuple[list[tuple[str, str]], list[tuple[str, pd.DataFrame]], list[str]]:
        problem, names = self._problem, self._smoothed_names()
        target = self._places.landmarks()
        frame, notes = self._intervals(target, (), Request())
        table, m = interval_table(frame), len(target.index)
        tables = [
            (f"Quantile at tau = {tau:g}, with 95% Wald intervals", table.iloc[k * m : k * m + m])
            for k, tau in enumerate(problem.tau)
        ]
        notes = self._values(self._places.grid(), ())[1] or notes
        notes += bandwidths.search_notes(
            self._searches, problem.frame.design.smooths[0].label, problem.tau
        )
        widths = bandwidths.in_words(self._widths, names, problem.tau)
        notes += notices.bias_correction(frame)
        return smoothing_facts(problem, self._searches, widths), tables, notes

    def _plots(self) -> dict[str, Callable[..., Any]]:
        surface = {"surface": self._plot_surface} if len(self._smoothed_names()) == 2 else {}
        others = {"bandwidth": self._plot_bandwidth, "profile": self._plot_profile}
        return {**surface, "curve": self._plot_curve, **others}

    def _plot_curve(
        self,
        ax: Any,
        level: float | None = 0.95,
        method: str = "wald",
        simultaneous: bool = False,
        bias_correct: bool = True,
        deriv: int | str = 0,
        data: bool = True,
    ) -> Any:
        request = self._request(level or 0.95, method, bias_correct, simultaneous)
        axes = self._one_derivative(deriv, request)

        def table(target: Target) -> pd.DataFrame:
            return self._band(target, axes, None if level is None else request)

        return smooths.curves(ax, self._problem, self._places, table, axes, data, level)

    def _plot_surface(self, ax: Any, data: bool = True) -> Any:
        def values(target: Target) -> Floats:
            exact = replace(self._problem.control, solver="exact")
            fits = [
                replace(model, control=exact).predict(target.query)[0] for model in self._models
            ]
            return self._problem.sign * np.array(fits)

        return smooths.surfaces(ax, self._problem, self._places, values, data)

    def _plot_bandwidth(self, ax: Any) -> Any:
        return diagnostics.criteria(
            ax, [(self._smoothed_names(), self._searches)], self._problem.tau
        )
