"""The result of a local polynomial fit: ``~ s(x)``, ``s(x1, x2)`` and ``s(x, by=g)``."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats
from ..caching import cached_property
from ..censoring.windows import Points
from ..errors import SurvquantError, warn
from ..formula import Smooth
from ..inference.joint import Auxiliary, Request
from ..inference.resampling import RESAMPLES
from ..models.base import Axes
from ..models.blended import Blended
from ..models.local import LocalQuantiles, smooth_points
from ..options import check_integer, check_numbers, check_probability
from . import bandwidths, entries, notices
from .base import Report
from .entries import Entries
from .places import Places
from .plots import diagnostics, smooths
from .regression import Target, warned
from .text import interval_table
from .windowed import Pointwise

_NEGLIGIBLE = 0.05  # the share of the rows that an average may leave out without a warning


def smooth_places(smooth: Smooth) -> Places:
    """Return the labelled rows of an `s(...)` term."""
    groups = [[level] for level in smooth.levels] or [[]]
    return Places(
        smooth_points(smooth), smooth.names, [smooth.by] if smooth.by else [], groups, smooth.dates
    )


class LocalResult(Pointwise, presents=LocalQuantiles):
    """Conditional quantiles that are smooth in the covariates."""

    _model: LocalQuantiles
    _title, _example = "Local polynomial quantile regression", "~ s(x)"

    @cached_property
    def _places(self) -> Places:
        return smooth_places(self._problem.frame.design.smooths[0])

    @property
    def _widths(self) -> Floats:
        return np.array([search.bandwidth for search in self._model.searches])

    @property
    def bandwidth(self) -> float | pd.Series | pd.DataFrame:
        """The windows' half-width, or its median: by covariate or tau if there are several."""
        return bandwidths.labelled(self._widths, self._model.smoothed_names, self._problem.tau)

    @property
    def bandwidth_search(self) -> pd.DataFrame:
        """The candidates that were tried, with their criterion; empty for a fixed bandwidth."""
        return bandwidths.search_table(
            bandwidths.shown_searches(self._model), self._model.smoothed_names, self._problem.tau
        )

    def _fitted(self, target: Target, axes: Axes) -> tuple[Floats, list[str]]:
        values, messages = super()._fitted(target, axes)
        if axes and target.complete.any():
            doubtful = np.isfinite(values[:, target.complete])
            for k, row in enumerate(doubtful):
                if row.any():
                    row[row] = self._model.flattened(target.query.take(row), k, axes[0])
            if doubtful.any():
                place = self._where(target.query, doubtful.sum(axis=0) > 0)
                messages.append(notices.flattened_slopes(self._problem, doubtful, place))
        return values, messages

    def _where(self, query: Points, chosen: Bools) -> str:
        return self._places.describe(query, chosen)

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
            0 skips the standard errors. They come from each row's influence, so no other number
            changes them.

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
        found = [
            self._model.average_gradient(k, share[0], count > 1) for k in range(len(problem.tau))
        ]
        lost = [
            f"{part:.0%} of the rows at tau = {tau:g}"
            for tau, (_, part) in zip(problem.tau, found, strict=True)
            if part > _NEGLIGIBLE
        ]
        if lost:
            warn(f"The slope is not identified for {', '.join(lost)}. The average leaves them out.")
        columns = np.hstack([[j.estimate, *j.limits(Request(confidence=level))] for j, _ in found])
        index = pd.Index(self._model.smoothed_names, name="covariate")
        frame = self._interval_frame(index, columns)
        return frame.drop(columns="tau") if problem.scalar else frame

    def _report(self, alpha: float) -> Report:
        problem, names = self._problem, self._model.smoothed_names
        target = self._places.landmarks()
        frame, notes = self._intervals(target, (), Request(confidence=1 - alpha))
        table, m = interval_table(frame, alpha), len(target.index)
        tables = [
            (
                f"Quantile at tau = {tau:g}, with {100 - 100 * alpha:g}% Wald intervals",
                table.iloc[k * m : k * m + m],
            )
            for k, tau in enumerate(problem.tau)
        ]
        tables += self._smooth_tables()
        notes = self._values(self._places.grid(), ())[1] or notes
        if isinstance(self._model, Blended):
            return (
                bandwidths.blend_facts(self._model, names, self._places.group_labels),
                tables,
                notes,
            )
        notes += bandwidths.search_notes(
            self._model.searches, problem.frame.design.smooths[0].label, problem.tau
        )
        widths = bandwidths.in_words(self._widths, names, problem.tau)
        notes += notices.bias_correction(frame)
        return bandwidths.smoothing_facts(problem, self._model.searches, widths), tables, notes

    def _entries(self, transform: Any, labels: Any, level: float) -> Entries:
        frame = warned(*self._intervals(self._places.landmarks(), (), self._request(level)))
        return entries.quantiles(frame, self._problem, transform, labels)

    def _plots(self) -> dict[str, Callable[..., Any]]:
        surface = {"surface": self._plot_surface} if len(self._model.smoothed_names) == 2 else {}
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
        cautious: bool = False,
        tails: bool = False,
    ) -> Any:
        request = self._request(
            level or 0.95,
            method,
            bias_correct=bias_correct,
            simultaneous=simultaneous,
            cautious=cautious,
        )
        axes = self._one_derivative(deriv, request)

        def table(target: Target) -> pd.DataFrame:
            return self._band(target, axes, None if level is None else request)

        return smooths.curves(
            ax,
            self._problem,
            self._places,
            table,
            derivative=axes,
            data=data,
            level=level,
            tails=tails,
        )

    def _plot_surface(self, ax: Any, data: bool = True) -> Any:
        def values(target: Target) -> Floats:
            levels = range(len(self._problem.tau))
            fitted = np.array([self._model.evaluate(target.query, k)[0] for k in levels])
            return self._problem.frame.response.shown(self._problem.sign * fitted)

        return smooths.surfaces(ax, self._problem, self._places, values, data)

    def _plot_bandwidth(self, ax: Any) -> Any:
        return diagnostics.criteria(
            ax,
            [(self._model.smoothed_names, bandwidths.shown_searches(self._model))],
            self._problem.tau,
        )
