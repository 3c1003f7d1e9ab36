"""The results of product-limit estimates: `beran`, and ``~ 1``."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..caching import cached_property
from ..censoring.windows import Points
from ..errors import SurvquantError, warn
from ..estimators.status import FOUND
from ..inference.joint import Auxiliary, Request
from ..models.base import Axes
from ..models.blended import Blended, fit_beran
from ..models.curves import Curves, Marginal
from ..options import check_flag, check_probabilities
from . import bandwidths, entries, notices
from .base import Report
from .coefficients import Coefficients
from .entries import Entries
from .places import Places
from .plots import diagnostics, smooths, survival
from .regression import Target, warned
from .remaining import COLUMNS
from .text import interval_table
from .times import check_competing, check_table_size, survival_times
from .whole_curves import WholeCurves


class BeranResult(WholeCurves, presents=Curves):
    """Conditional survival curves and their quantiles, by Beran's (1981) estimate."""

    _model: Curves
    _title, _example = "Conditional product-limit estimate", "beran()"

    @cached_property
    def _places(self) -> Places:
        covariates = self._model.covariates
        groups = [
            [levels[code] for levels, code in zip(covariates.group_levels, codes, strict=True)]
            for codes in self._model.combinations
        ]
        return Places(
            self._model.rows,
            covariates.names,
            covariates.group_names,
            groups,
            self._problem.frame.design.dates,
        )

    @property
    def bandwidth(self) -> float | pd.Series | pd.DataFrame | None:
        """The windows' half-width: labelled by covariate if there are several; None if none."""
        widths, names = self._model.search.bandwidth[None], self._model.covariates.names
        return bandwidths.labelled(widths, names, self._problem.tau) if names else None

    @property
    def bandwidth_search(self) -> pd.DataFrame:
        """The candidates that were tried, with their criterion; empty for a fixed bandwidth."""
        names = self._model.covariates.names or ("",)
        return bandwidths.search_table([self._model.search], names, self._problem.tau).drop(
            columns="tau"
        )

    def _target(self, newdata: Any) -> Target:
        covariates = self._model.covariates
        empty = isinstance(newdata, dict) and not newdata
        if empty and not covariates.names and not covariates.group_names:
            return self._places.grid()
        target = super()._target(newdata)
        if self._graded and newdata is not None:
            moved = self._model.nearest_groups(self._problem.frame.encode(newdata))[1]
            if moved:
                warn(
                    f"{moved:,} rows of newdata have values of {', '.join(covariates.group_names)} "
                    "that no fitted row has, and get the curve of the nearest values. Put a number "
                    "inside s() to smooth over it."
                )
        return target

    @property
    def _graded(self) -> bool:
        """Whether a number with more than two values marks groups."""
        return any(len(values) > 2 for values in self._model.covariates.coded.values())

    @cached_property
    def _smoothed(self) -> BeranResult:
        """The fit that smooths over such numbers, for the plots that only a smooth has."""
        frame = replace(self._problem.frame, few_values=2)
        return BeranResult(fit_beran(replace(self._problem, frame=frame), "auto"))

    def _tested(self, newdata: Any) -> Target:
        if newdata is not None:
            return self._target(newdata)
        return self._places.landmarks()

    def _where(self, query: Points, chosen: Bools) -> str:
        return self._places.describe(query, chosen)

    def _auxiliary(self, aux: Any, bias_correct: bool) -> Auxiliary:
        if not self._model.beran.sample.complete:
            return super()._auxiliary(aux, bias_correct)
        if bias_correct and self._model.beran.local:
            raise SurvquantError("aux needs bias_correct=False.")
        return self._conditions(aux)

    def _default_intervals(self, axes: Axes, request: Request) -> tuple[pd.DataFrame, list[str]]:
        return self._intervals(self._places.grid(), axes, request)

    def quantile(self, newdata: Any = None, tau: Any = None) -> pd.Series | pd.DataFrame:
        """Return the quantiles of `newdata` at `tau`, by default the fit's own.

        Where a curve is flat at exactly the level, the quantile is the middle of the flat stretch.
        """
        problem = self._problem
        if tau is not None:
            problem = replace(
                problem, tau=check_probabilities("tau", tau), scalar=np.ndim(tau) == 0
            )
        return type(self)(self._model.at(problem)).predict(newdata)

    def _read_curves(
        self, target: Target, read: Callable[[Points], tuple[Floats, Ints]], shape: tuple[int, ...]
    ) -> tuple[Floats, list[str]]:
        """Return `read` at each row, (m, *shape), and the warning for rows that have no curve."""
        check_table_size(len(target.index), shape[-1], int(np.prod(shape[:-1])))
        values = np.full((len(target.index), *shape), np.nan)
        if not target.complete.any():
            return values, []
        values[target.complete], status = read(target.query)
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
        check_competing(self._problem, False)
        return self._curves(newdata, times)

    def incidence(self, newdata: Any = None, times: Any = None) -> pd.DataFrame:
        """Return the chance of an event of the fit's `cause` by each time, as `survival` does.

        It has a row for each of `newdata`, and a column for each of `times`.
        """
        check_competing(self._problem, True)
        return 1 - self._curves(newdata, times)

    def _curves(self, newdata: Any, times: Any) -> pd.DataFrame:
        at, target = survival_times(self._problem, times), self._target(newdata)
        own = self._problem.frame.response.on_fit_scale(at)
        read = partial(self._model.survival, times=own)
        values, messages = self._read_curves(target, read, at.shape)
        if np.any(self._problem.sign * own > self._problem.sample.time.max()):
            messages += self._past_the_data(target, at)
        return warned(pd.DataFrame(values, target.index, pd.Index(at, name="time")), messages)

    def _survival_band(
        self, target: Target, at: Floats, request: Request
    ) -> tuple[pd.DataFrame, list[str]]:
        own = self._problem.frame.response.on_fit_scale(at)
        read = partial(self._model.survival_band, times=own, request=request)
        values, messages = self._read_curves(target, read, (4, len(at)))
        index = target.index.repeat(len(at))
        frame = pd.DataFrame(values.transpose(0, 2, 1).reshape(-1, 4), index, COLUMNS)
        frame.insert(0, "time", np.tile(at, len(values)))
        if self._problem.sample.competing is not None:
            frame = frame.assign(
                estimate=1 - frame.estimate, lower=1 - frame.upper, upper=1 - frame.lower
            )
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

        `times` is as in `survival`, and `level` and `bias_correct` as in `confint`.

        Returns
        -------
        A frame with `time`, `estimate`, `std_error`, `lower` and `upper`, with a block of rows for
        each row of `newdata`.
        """
        check_competing(self._problem, False)
        return self._bands(newdata, times, self._request(level, bias_correct=bias_correct))

    def incidence_confint(
        self,
        newdata: Any = None,
        times: Any = None,
        level: float = 0.95,
        *,
        bias_correct: bool = True,
    ) -> pd.DataFrame:
        """Return pointwise intervals for the cumulative incidence, as `survival_confint` does.

        `newdata`, `times`, `level` and `bias_correct` are as there.
        """
        check_competing(self._problem, True)
        return self._bands(newdata, times, self._request(level, bias_correct=bias_correct))

    def _bands(self, newdata: Any, times: Any, request: Request) -> pd.DataFrame:
        target, at = self._tested(newdata), survival_times(self._problem, times)
        frame, messages = self._survival_band(target, at, request)
        return warned(frame, messages + ([] if times is None else self._past_the_data(target, at)))

    def _past_the_data(self, target: Target, times: Floats) -> list[str]:
        """Return the warning for times past the end of a curve that has not come down to zero."""
        sign, response = self._problem.sign, self._problem.frame.response
        ends = self._model.open_ends(target.query) if target.complete.any() else np.empty(0)
        beyond = sign * response.on_fit_scale(times)[:, None] > ends
        if not beyond.any():
            return []
        return [
            f"The data end {'before' if sign > 0 else 'above'} {beyond.any(axis=1).sum():,} of the "
            f"times: for some curves, at {response.shown(sign * np.nanmin(ends)):g}. A curve keeps "
            "its last value past its end, which is only a bound."
        ]

    @property
    def _usual_interval(self) -> str:
        return "wald" if self._model.adaptive or self._problem.sample.bounds is not None else "el"

    def _report(self, alpha: float) -> Report:
        problem, search, names = self._problem, self._model.search, self._model.covariates.names
        target = self._places.landmarks()
        request = Request(confidence=1 - alpha, method=self._usual_interval)
        frame, notes = self._intervals(target, (), request)
        labels = frame[["tau"]].reset_index(drop=True)
        if names or self._model.covariates.group_names:
            labels = pd.concat([labels, frame.index.to_frame(index=False)], axis=1)
        kind = "Wald" if request.method == "wald" else "empirical-likelihood"
        caption = f"Quantiles, with {100 - 100 * alpha:g}% {kind} intervals"
        facts = []
        if names:
            widths = bandwidths.in_words(search.bandwidth[None], names, problem.tau)
            how = bandwidths.how_chosen(search)
            facts = [("Kernel", problem.kernel_name), ("Bandwidth", f"{widths} ({how})")]
            notes += bandwidths.search_notes([search], ", ".join(names), problem.tau)
        if isinstance(self._model, Blended):
            facts += bandwidths.blend_facts(self._model, names, self._places.group_labels)
            notes.append(
                "The bandwidth is that of the survival curves; the windows are the quantiles'."
            )
        elif problem.sample.bounds is not None:
            notes.append(
                "The curves are Turnbull's. The quantiles' intervals come from a smooth estimate, "
                "and allow for its gap to them and for the gaps between visits."
            )
        elif self._model.beran.local:
            notes += notices.bias_correction(frame)
        return facts, [(caption, interval_table(frame, alpha, labels))], notes

    def _entries(self, transform: Any, labels: Any, level: float) -> Entries:
        request = Request(confidence=level, method=self._usual_interval)
        frame = warned(*self._intervals(self._places.landmarks(), (), request))
        return entries.quantiles(frame, self._problem, transform, labels)

    def _plots(self) -> dict[str, Callable[..., Any]]:
        smoothed = {"curve": self._plot_curve, "bandwidth": self._plot_bandwidth}
        plots: dict[str, Callable[..., Any]] = {
            "survival": self._plot_survival,
            "profile": self._plot_profile,
        }
        if self._problem.sample.bounds is not None:
            del plots["profile"]
        if self._graded and not self._model.covariates.names:
            return plots | {
                "curve": wraps(self._plot_curve)(
                    lambda ax, **how: self._smoothed._plot_curve(ax, **how)
                ),
                "bandwidth": lambda ax: self._smoothed._plot_bandwidth(ax),
            }
        return plots | (smoothed if self._model.covariates.names else {})

    def _plot_survival(
        self, ax: Any, newdata: Any = None, level: float | None = 0.95, risk_table: bool = False
    ) -> Any:
        if check_flag("risk_table", risk_table) and (
            self._problem.sign < 0 or self._problem.sample.bounds is not None
        ):
            raise SurvquantError("Numbers at risk are for right censoring; leave risk_table out.")
        target = self._places.typical() if newdata is None else self._target(newdata)
        rows = np.flatnonzero(target.complete)
        if len(rows) > 12:
            raise SurvquantError(
                f"{len(rows):,} curves are too many to draw; give at most 12 rows in newdata."
            )
        lines, sign, recorded = [], self._problem.sign, self._problem.recorded
        for j in range(len(rows)):
            point = target.query.take(slice(j, j + 1))
            found = self._model.beran.curve(point, self._model.widths(point)[0][0])
            if found is not None:
                times = self._problem.frame.response.shown(np.sort(sign * found[1].times))
                times = times[np.unique(np.linspace(0, len(times) - 1, 400).astype(int))]
                one = Target.at(point, pd.RangeIndex(1))
                band = self._survival_band(one, times, self._request(level or 0.95))[0]
                lines.append((self._places.label(point), band, recorded.take(found[0])))
        return survival.curves(ax, lines, self._problem.frame.response, level, risk_table)

    def _plot_curve(
        self,
        ax: Any,
        level: float | None = 0.95,
        method: str | None = None,
        data: bool = True,
        tails: bool = False,
    ) -> Any:
        request = None if level is None else self._request(level, method or self._usual_interval)
        table = partial(self._band, axes=(), request=request)
        return smooths.curves(
            ax, self._problem, self._places, table, data=data, level=level, tails=tails
        )

    def _plot_bandwidth(self, ax: Any) -> Any:
        return diagnostics.criteria(
            ax, [(self._model.covariates.names, [self._model.search])], self._problem.tau
        )


class MarginalResult(BeranResult, Coefficients, presents=Marginal):
    """The quantiles of the product-limit estimate. Each is the coefficient "Intercept"."""

    _model: Marginal
    _title, _example = "Product-limit quantiles", "~ 1"

    def _doubts(self) -> list[str]:
        return [*super()._doubts(), *self._values(self._places.grid(), ())[1]]

    def _table(self, alpha: float) -> pd.DataFrame:
        table, target = super()._table(alpha), self._places.grid()
        inverted = [self._model.inverts(target.query, k, 1 - alpha)[0] for k in range(len(table))]
        if any(inverted):
            own = self._intervals(target, (), Request(confidence=1 - alpha))[0]
            limits = self._problem.frame.response.on_fit_scale(own[["lower", "upper"]].to_numpy())
            table.loc[inverted, ["lower", "upper"]] = limits[inverted]
        return table

    def _with_caveats(self, answer: Any) -> Any:
        return warned(super()._with_caveats(answer), self._caveats(self._places.grid(), 0.95))
