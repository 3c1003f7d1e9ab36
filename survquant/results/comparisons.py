"""Predictions on a grid, comparisons between them, and standardised quantiles."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import combinations
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..caching import cached_property
from ..effects.contrasts import Quantiles, Transform, compare, exponentiated
from ..errors import SurvquantError, check_choice
from ..formula.table import DataTable
from ..formula.values import to_column
from ..inference.joint import Joint, Request
from ..models.base import Windowed
from ..models.curves import Curves
from ..options import check_flag, check_transform
from .grids import Variables, as_list, in_front
from .plots import effects as plots
from .plots import forest
from .regression import Regression, Target, warned
from .standardised import Asked, Measure, answers, value_labels

MeasureName = Literal["quantile", "risk", "rmst", "time_lost"]
_MOST_BANDS = 6  # that can be told apart where they overlap


class Comparing(Regression):
    """A regression whose quantiles can be set side by side."""

    _headings: tuple[str, ...] = ("estimate", "std_error", "statistic", "pvalue", "lower", "upper")

    @cached_property
    def _variables(self) -> Variables:
        return Variables(self._problem.frame)

    def datagrid(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> pd.DataFrame:
        """Return new rows with every combination of the given values.

        The other covariates are at their median, or at their commonest value if they are factors
        or have two values. Give them as keywords, or in the dict `values` for a name such as
        "ph.ecog".
        """
        if values is not None and not isinstance(values, Mapping):
            raise SurvquantError("Name the covariates, as in datagrid(age=[50, 70]).")
        return self._variables.grid({**(values or {}), **more})

    def predictions(
        self, newdata: Any = None, transform: Transform | None = None, **options: Any
    ) -> pd.DataFrame:
        """Return `confint`'s frame for the quantiles, with the covariates in front.

        Parameters
        ----------
        newdata
            By default the rows that were used; see `datagrid`.
        transform
            A monotone function of the quantiles, such as ``np.exp`` for a logged response.
        options
            Those of `confint`.
        """
        function = check_transform(transform)
        if function is not None and options.get("deriv", 0) != 0:
            raise SurvquantError("transform is for quantiles, not their derivatives.")
        rows = self._rows_used() if newdata is None else self._variables.read(newdata)
        table = self.confint(rows if newdata is None else newdata, **options)
        if isinstance(after := options.get("after"), str):
            rows = rows.assign(**{after: to_column(DataTable(newdata).column(after))})
        return in_front(rows, table if function is None else transformed(table, function))

    def _rows_used(self) -> pd.DataFrame:
        return self._problem.frame.as_given.columns()

    def _quantiles(
        self, target: Target, request: Request, shift: bool = False
    ) -> tuple[list[Quantiles], list[str]]:
        """Return each level's quantiles at the complete rows, on the fit's scale, and warnings.

        A `shift` between rows of a model with coefficients is known even where they have no limit.
        """
        model, sign, found = self._model, self._problem.sign, []
        values, messages = self._fitted(target, ())
        for k, own in enumerate(values[:, target.complete]):
            joint = model.joint(target.query, k, (), request)
            limits = np.vstack((joint.std_error, joint.wald(request.confidence)))
            if not shift or isinstance(model, Windowed):
                limits = model.opened(target.query, k, (), limits)
            found.append(Quantiles(sign * own, joint, np.isinf(limits[1:])).signed(sign))
        return found, messages

    def _shift(self, target: Target, first: Ints, second: Ints, k: int) -> Joint | None:
        return self._model.shifts(target.query, first, second, k)

    def _shifts(
        self, target: Target, first: Ints, second: Ints, ratio: bool, request: Request
    ) -> tuple[Floats, list[str]] | None:
        """Return each level's table of differences, if they are contrasts of the coefficients.

        Those can be identified where the rows themselves are not. A `ratio` is their exponential.
        """
        tables = []
        for k in range(len(self._problem.tau)):
            if (joint := self._shift(target, first, second, k)) is None:
                return None
            shifts = Quantiles(joint.estimate, joint, np.zeros((2, len(first)), dtype=bool))
            table = shifts.signed(self._problem.sign).table(request)
            tables.append(exponentiated(table) if ratio else table)
        doubtful = np.isnan(np.array(tables)[:, 3]).any()
        return np.array(tables), self._values(target, ())[1] if doubtful else []

    def _values_of(self, name: str, values: Any, fewest: int) -> list[Any]:
        chosen = self._variables.values(name) if values is None else as_list(values)
        if not fewest <= len(set(chosen)) == len(chosen) or pd.isna(chosen).any():
            raise SurvquantError(
                f"values must hold at least {fewest} different values of {name}, and none twice."
            )
        return chosen

    def _asked(self, name: str, values: Sequence[Any], measure: Measure, by: Any) -> Asked:
        self._check_quantiles("standardize")
        return Asked.of(self._problem, self._variables, name, values, measure, by)

    def _standardised(self, asked: Asked, request: Request) -> tuple[list[Quantiles], list[str]]:
        """Return the answers for each tau or time, and the warnings.

        Each holds every value for the first subgroup, then for the next. Quantiles are on the fit's
        scale, and the other measures on their final one.
        """
        problem, frame = self._problem, self._problem.frame
        if asked.method == "fitted":
            return self._quantiles(self._target({asked.name: asked.values}), request)
        if self._model.late.rows(float(problem.levels.min())).any():
            raise SurvquantError(
                "standardize averages over every row's whole distribution, and some rows entered "
                "after much of theirs. Set start_time, to condition on surviving to then."
            )
        smoothed = isinstance(self._model, Curves) or frame.kind == "single_index"
        return answers(problem, self._variables, asked, smoothed and not frame.design.smooths)

    def _measured(self, target: Target, measure: Measure) -> tuple[list[Quantiles], list[str]]:
        """Return a measure at the complete rows for each time, if the model has whole curves."""
        raise SurvquantError(
            f"measure={measure.name!r} is read off the standardised curve, so leave newdata out. "
            "by= gives it within subgroups, and beran() for chosen rows."
        )

    def standardize(
        self, variable: str, values: Any = None, transform: Transform | None = None, *,
        level: float = 0.95, measure: MeasureName = "quantile", time: Any = None,
        by: str | None = None,
    ) -> pd.DataFrame:  # fmt: skip
        """Return what the whole population would have if everyone had each value of a variable.

        The answers are read off one standardised curve, which takes its terms from the formula. It
        is not the fitted quantile model. For a factor the curve is doubly robust: it is right if a
        Cox model of the event is, or if a logistic propensity and a Cox model of censoring both
        are. A continuous variable, or delayed entry, has only a flexible hazard regression, and
        intervals only a smooth regression of their own.

        Parameters
        ----------
        variable, values, transform, level, measure, time, by
            As in `compare`.

        Returns
        -------
        A frame with the variable, `tau` or `measure` and `time`, `estimate`, `std_error`, `lower`,
        `upper` and `method`. With `by`, it has the subgroup, and `interaction_pvalue` tests that
        the differences between the values are the same in every subgroup.

        Examples
        --------
        >>> from survquant import cqr, datasets
        >>> colon = datasets.load("colon").query("etype == 2")
        >>> fit = cqr("Surv(time, status) ~ rx + age + node4", colon, tau=0.25)
        >>> fit.standardize("rx", measure="risk", time=1826).estimate.round(2).tolist()
        [0.47, 0.46, 0.37]
        """
        name, request = self._variables.find(variable), self._request(level)
        wanted = Measure.of(self._problem, measure, time, check_transform(transform))
        asked = self._asked(name, self._values_of(name, values, 1), wanted, by)
        found, messages = self._standardised(asked, request)
        rows = asked.labels(len(asked.values))
        rows.insert(0, name, list(asked.values) * len(asked.subgroups))
        tables = [wanted.table(one, k, request) for k, one in enumerate(found)]
        table = self._long_table(rows.index, tables, wanted).drop(columns=["statistic", "pvalue"])
        if wanted.times is None and wanted.scale is not None:
            table, found = transformed(table, wanted.scale), wanted.scaled(found)
        if by is not None and len(asked.values) > 1:
            places = np.arange(len(rows)).reshape(-1, len(asked.values)).T
            tests = [one.interaction(places[1:], places[:1]) for one in found]
            table["interaction_pvalue"] = np.repeat(tests, len(rows))
        return warned(asked.noted(in_front(rows, table).reset_index(drop=True)), messages)

    def _long_table(
        self, index: pd.Index, tables: Sequence[Floats], measure: Measure
    ) -> pd.DataFrame:
        """Label tables (6, m), with a block of rows for each tau or time."""
        columns = dict(zip(self._headings, np.swapaxes(tables, 0, 1), strict=True))
        if measure.times is None:
            return self._long(index, **columns)
        front = {"measure": measure.name, "time": np.repeat(measure.times, len(index))}
        index = index.take(np.tile(np.arange(len(index)), len(tables)))
        return pd.DataFrame(front | {name: one.ravel() for name, one in columns.items()}, index)

    def compare(
        self,
        variable: str,
        newdata: Any = None,
        *,
        values: Any = None,
        scale: Literal["difference", "ratio"] = "difference",
        pairs: Literal["reference", "all"] = "reference",
        standardize: bool = False,
        transform: Transform | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        measure: MeasureName = "quantile",
        time: Any = None,
        by: str | None = None,
    ) -> pd.DataFrame:
        """Compare the quantiles, risks or mean times at different values of one variable.

        Parameters
        ----------
        variable
            A column of the data that the formula reads.
        newdata
            The other covariates; by default one typical row, as from `datagrid`.
        values
            Those to compare: by default a factor's levels, or a number's quartiles.
        scale
            "difference" or "ratio". A ratio's interval and test come from its logarithm.
        pairs
            "reference" compares each value with the first, and "all" with every earlier one.
        standardize
            Compare the whole population's answers, from `standardize`, and not those of a row.
        transform
            A monotone function to apply to the response first, such as ``np.exp`` for a logged one.
        level
            The confidence level.
        simultaneous
            Widen the intervals so that, for each tau or time, all hold together. P-values do not
            change.
        measure
            "quantile"; "risk", the chance of the event by `time`; "rmst", the mean time free of any
            event up to it; or "time_lost" before it, to the `cause` if there is one. The last three
            are always standardised, unless the fit is `beran`'s and `newdata` is given.
        time
            One or more, in the units of the response as written.
        by
            Another variable of the model, within each of whose levels to standardise.

        Returns
        -------
        A frame with `contrast`, the other covariates or the subgroup, `tau` or `measure` and
        `time`, `estimate`, `std_error`, `statistic`, `pvalue`, `lower` and `upper`. A standardised
        one names its `method`. With `by`, `interaction_pvalue` tests that the contrast, on its
        `scale`, is the same in every subgroup.
        """
        request = self._request(level, simultaneous=simultaneous)
        return warned(
            *self._compared(
                variable, newdata, values, scale, pairs, standardize, transform, request, measure,
                time, by,
            )
        )  # fmt: skip

    def _compared(
        self, variable: Any, newdata: Any, values: Any, scale: Any, pairs: Any, standardize: Any,
        transform: Any, request: Request, measure: Any = "quantile", time: Any = None,
        by: Any = None,
    ) -> tuple[pd.DataFrame, list[str]]:  # fmt: skip
        name, function = self._variables.find(variable), check_transform(transform)
        chosen, wanted = (
            self._values_of(name, values, 2),
            Measure.of(self._problem, measure, time, function),
        )
        ratio = check_choice("scale", scale, ("difference", "ratio")) == "ratio"
        couples = np.array([(0, j) for j in range(1, len(chosen))])
        if check_choice("pairs", pairs, ("reference", "all")) == "all":
            couples = np.array(list(combinations(range(len(chosen)), 2)))
        if ratio and wanted.scale is None and time is None and self._problem.frame.response.logged:
            raise SurvquantError(
                "The response is a logarithm, so a ratio of its quantiles means little. Add "
                "transform=np.exp for a ratio of times."
            )
        if check_flag("standardize", standardize) or (time is not None and newdata is None):
            if newdata is not None:
                raise SurvquantError(
                    "standardize averages over the fitted rows; leave newdata out."
                )
            asked = self._asked(name, chosen, wanted, by)
            rows, table, messages = self._between_populations(asked, couples, ratio, request)
        elif by is not None:
            raise SurvquantError(
                "by= standardises within subgroups, so add standardize=True. For one row in each, "
                "give newdata=fit.datagrid(...)."
            )
        else:
            asked, grid = None, self._variables.grid({}) if newdata is None else newdata
            rows = self._variables.read(grid, name)
            table, messages = self._between_rows(
                rows, name, chosen, wanted, couples, ratio, request
            )
        if time is None and np.any(np.isfinite(table.estimate) & np.isnan(table.pvalue)):
            messages.append(
                "Some comparisons have no p-value: a quantile is at the edge of what censoring "
                "lets through, or too few events lie near it."
            )
        result, labels = in_front(rows, table), value_labels(chosen)
        names = [f"{labels[b]} {'/' if ratio else '-'} {labels[a]}" for a, b in couples]
        result.insert(0, "contrast", np.resize(np.repeat(names, len(rows)), len(result)))
        result = result.reset_index(drop=True) if newdata is None else result
        return result if asked is None else asked.noted(result), list(dict.fromkeys(messages))

    def _between_populations(
        self, asked: Asked, couples: Ints, ratio: bool, request: Request
    ) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
        """Return the subgroups, the table of each couple of values in each, and the warnings."""
        (found, messages), rows = self._standardised(asked, request), asked.labels(1)
        found, starts = asked.measure.scaled(found), len(asked.values) * np.arange(len(rows))
        second, first = (np.add.outer(side, starts) for side in couples.T)
        tables = [compare(one, first.ravel(), second.ravel(), ratio, request) for one in found]
        table = self._long_table(pd.RangeIndex(first.size), tables, asked.measure)
        if asked.by is not None:
            tests = [
                (one.transformed(np.log) if ratio else one).interaction(first[[j]], second[[j]])
                for one in found
                for j in range(len(couples))
            ]
            table["interaction_pvalue"] = np.repeat(tests, len(rows))
        return rows, table, messages + _not_positive(found, ratio)

    def _between_rows(
        self, rows: pd.DataFrame, name: str, values: Sequence[Any], measure: Measure, couples: Ints,
        ratio: bool, request: Request,
    ) -> tuple[pd.DataFrame, list[str]]:  # fmt: skip
        """Return the table of each couple of values at each of the `rows`, and the warnings."""
        m, response = len(rows), self._problem.frame.response
        stacked = rows.iloc[np.tile(np.arange(m), len(values))].reset_index(drop=True)
        stacked[name] = [value for value in values for _ in range(m)]
        target, messages = self._target(stacked), list[str]()
        second, first = (np.add.outer(m * side, np.arange(m)).ravel() for side in couples.T)
        known = target.complete[first] & target.complete[second]
        position = np.cumsum(target.complete) - 1
        pair = position[first[known]], position[second[known]]
        blocks = self._problem.tau if measure.times is None else measure.times
        tables = np.full((len(blocks), len(self._headings), len(first)), np.nan)
        exponential = measure.scale == response.shown or _is_exp(measure.scale)
        shift = measure.times is None and (exponential if ratio else measure.scale is None)
        if known.any() and shift and (shifted := self._shifts(target, *pair, ratio, request)):
            tables[:, :, known], messages = shifted
        elif known.any():
            found, messages = (
                self._quantiles(target, request, shift and not ratio)
                if measure.times is None
                else self._measured(target, measure)
            )
            found = measure.scaled(found)
            tables[:, :, known] = [compare(one, *pair, ratio, request) for one in found]
            messages += _not_positive(found, ratio)
        index = rows.index.take(np.resize(np.arange(m), len(first)))
        return self._long_table(index, list(tables), measure), messages

    def _shared_plots(self) -> dict[str, Callable[..., Any]]:
        own: dict[str, Callable[..., Any]] = {
            "effect": self._plot_effect,
            "compare": self._plot_compare,
            "forest": partial(forest.plot, self),
        }
        return (own if self._problem.frame.encoder.columns else {}) | super()._shared_plots()

    def _plot_effect(
        self, ax: Any, term: Any = None, by: str | None = None, at: Mapping[str, Any] | None = None,
        level: float | None = 0.95, simultaneous: bool = False, tails: bool = False,
    ) -> Any:  # fmt: skip
        variables = self._variables
        request = None if level is None else self._request(level, simultaneous=simultaneous)
        held = plots.held_at(variables, at)
        if by is not None:
            held.setdefault(variables.find(by), variables.values(variables.find(by)))
        names = [name for name in variables.names if name not in held]
        if term is not None:
            names = [variables.find(one) for one in as_list(term)]
        if not names or set(names) & set(held):
            raise SurvquantError("Name a term that is not also in by= or at=.")

        def table(grid: pd.DataFrame) -> pd.DataFrame:
            return in_front(grid, self._band(self._target(grid), (), request))

        return plots.effects(ax, self._problem, variables, names, held, table, level, tails)

    def _plot_compare(
        self, ax: Any, variable: str | None = None, term: str | None = None,
        at: Mapping[str, Any] | None = None, values: Any = None, scale: str = "difference",
        pairs: str = "reference", standardize: bool = False, level: float = 0.95,
        simultaneous: bool = False, tails: bool = False,
    ) -> Any:  # fmt: skip
        variables, request = self._variables, self._request(level, simultaneous=simultaneous)
        groups, held = (
            list(filter(variables.is_group, variables.names)),
            plots.held_at(variables, at),
        )
        name = variables.find((groups or variables.names)[0] if variable is None else variable)
        if (
            term is None
            and len(as_list(variables.values(name) if values is None else values)) > _MOST_BANDS
        ):
            return forest.plot(
                self, ax, name, at=at, values=values, scale=scale, pairs=pairs,
                standardize=standardize, level=level, simultaneous=simultaneous,
            )  # fmt: skip
        numbers = [one for one in variables.names if one not in (*groups, name, *held)]
        along = variables.find(term) if term is not None else next(iter(numbers), None)
        if along == name or along in held or (standardize and (term is not None or held)):
            raise SurvquantError(
                "term must differ from the variable that is compared and from those in at=; "
                "standardize=True takes neither."
            )

        def table(grid: pd.DataFrame | None, transform: Transform | None) -> pd.DataFrame:
            grid = None if standardize else grid
            return self._compared(
                name, grid, values, scale, pairs, standardize, transform, request
            )[0]

        return plots.comparisons(
            ax, self._problem, variables, name, None if standardize else along, held, table,
            ratio=scale == "ratio", request=request, tails=tails,
        )  # fmt: skip


def _not_positive(found: Sequence[Quantiles], ratio: bool) -> list[str]:
    lacking = ratio and any(np.any(one.values <= 0) for one in found)
    return ["A ratio needs positive quantiles, risks or times, so some are NaN."] * lacking


def _is_exp(function: Transform | None) -> bool:
    """Say whether a function turns differences into ratios, as the exponential does."""
    probes = np.array([-3.0, 0.0, 1.0, 2.5, 9.0])
    with np.errstate(all="ignore"):
        return function is not None and np.allclose(
            np.diff(np.log(function(probes))), np.diff(probes)
        )


def transformed(table: pd.DataFrame, function: Transform) -> pd.DataFrame:
    """Return a frame like `confint`'s on another scale; the standard error is to first order."""
    estimate, error = table.estimate.to_numpy(), table.std_error.to_numpy()
    with np.errstate(all="ignore"):
        slope = (function(estimate + 1e-4 * error) - function(estimate - 1e-4 * error)) / 2e-4
        lower, upper = function(table.lower.to_numpy()), function(table.upper.to_numpy())
        falls = (slope < 0) | (lower > upper)
        return table.assign(
            estimate=function(estimate), std_error=np.abs(slope),
            lower=np.where(falls, upper, lower), upper=np.where(falls, lower, upper),
        )  # fmt: skip
