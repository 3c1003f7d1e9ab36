"""Predictions on a grid, comparisons between them, and standardised quantiles."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..caching import cached_property
from ..effects.contrasts import Quantiles, Transform, compare, exponentiated
from ..effects.standardisation import standardise
from ..errors import SurvquantError, check_choice
from ..formula.table import Table
from ..formula.values import to_column
from ..inference.joint import Request
from ..models.base import Windowed
from ..models.linear import LinearQuantiles
from ..options import check_flag, check_transform
from .grids import Variables, as_list, in_front
from .plots import effects as plots
from .regression import Regression, Target, warned
from .text import value_label

_COLUMNS = ("estimate", "std_error", "statistic", "pvalue", "lower", "upper")
_MOST_VALUES = 50


class Comparing(Regression):
    """A regression whose quantiles can be set side by side."""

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
        function, frame = check_transform(transform), self._problem.frame
        if function is not None and options.get("deriv", 0) != 0:
            raise SurvquantError("transform is for quantiles, not their derivatives.")
        rows = frame.as_given.columns() if newdata is None else self._variables.read(newdata)
        table = self.confint(rows if newdata is None else newdata, **options)
        if isinstance(after := options.get("after"), str):
            rows = rows.assign(**{after: to_column(Table(newdata).column(after))})
        return in_front(rows, table if function is None else transformed(table, function))

    def _quantiles(
        self, target: Target, request: Request, shift: bool = False
    ) -> tuple[list[Quantiles], list[str]]:
        """Return each level's quantiles at the complete rows, and their warnings.

        A `shift` between rows of a model with coefficients is known even where they have no limit.
        """
        model, sign, found = self._model, self._problem.sign, []
        values, messages = self._values(target, ())
        for k, own in enumerate(values[:, target.complete]):
            joint = model.joint(target.query, k, (), request)
            limits = np.vstack((joint.std_error, joint.wald(request.confidence)))
            if not shift or isinstance(model, Windowed):
                limits = model.opened(target.query, k, (), limits)
            found.append(Quantiles(sign * own, joint, np.isinf(limits[1:])).signed(sign))
        return found, messages

    def _shifts(
        self, target: Target, first: Ints, second: Ints, ratio: bool, request: Request
    ) -> tuple[Floats, list[str]] | None:
        """Return each level's table of differences, if they are contrasts of the coefficients.

        Those can be identified where the rows themselves are not. A `ratio` is their exponential.
        """
        model, tables = self._model, []
        for k in range(len(self._problem.tau)):
            if (joint := model.shifts(target.query, first, second, k)) is None:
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

    def _standardised(
        self, name: str, values: Sequence[Any], request: Request
    ) -> tuple[list[Quantiles], list[str]]:
        """Return each level's standardised quantile at each of the values, and the warnings."""
        problem, columns = self._problem, self._variables.columns
        self._check_quantiles("standardize")
        if len(self._variables.names) == 1:
            return self._quantiles(self._target({name: values}), request)
        special = problem.sample.competing is not None or problem.sample.bounds is not None
        if special and not isinstance(self._model, LinearQuantiles):
            raise SurvquantError(
                f"standardize needs a linear model {problem.frame.response.setting}. Use cqr(), "
                "with ns(x, 3) for a curve."
            )
        if len(values) > _MOST_VALUES:
            raise SurvquantError(f"Give at most {_MOST_VALUES} values to standardise to.")
        designs = [problem.frame.encode(columns.assign(**{name: value})) for value in values]
        if not all(design.complete.all() for design in designs):
            raise SurvquantError(f"The formula is not defined for some of these values of {name}.")
        if self._model.late.rows(float(problem.levels.min())).any():
            raise SurvquantError(
                "standardize averages over every row's whole distribution, and some rows entered "
                "after much of theirs. Set start_time, to condition on surviving to then."
            )
        found, messages = standardise(self._model, designs), self._beyond(name, values)
        for tau, one in zip(problem.tau, found, strict=True):
            for v in np.flatnonzero(np.isnan(one.quantiles.values)).tolist():
                low, high = np.sort(problem.sign * one.bounds[:, v])
                between = f" It lies between {low:.4g} and {high:.4g}." if low < high else ""
                messages.append(
                    f"Censoring hides the standardised quantile for tau = {tau:g} and {name} = "
                    f"{value_label(values[v])}: it is not identified, so it is NaN.{between} Use "
                    "a tau nearer the observed end."
                )
        return [one.quantiles.signed(problem.sign) for one in found], messages

    def _beyond(self, name: str, values: Sequence[Any]) -> list[str]:
        """Return the warning for values of a number that lie outside the data."""
        column = self._variables.columns[name]
        if self._variables.is_group(name) or all(column.min() <= v <= column.max() for v in values):
            return []
        return [f"Some values of {name} lie outside the data, so the result is an extrapolation."]

    def standardize(
        self, variable: str, values: Any = None, transform: Transform | None = None, *,
        level: float = 0.95,
    ) -> pd.DataFrame:  # fmt: skip
        """Return the quantile that the whole population would have if everyone had each value.

        The rows' conditional distributions are averaged, and the average is inverted. That adjusts
        for the other covariates, and is not a mean of conditional quantiles.

        Parameters
        ----------
        variable, values, transform, level
            As in `compare`.

        Returns
        -------
        A frame with the variable, `tau`, `estimate`, `std_error`, `lower` and `upper`.
        """
        name, function = self._variables.find(variable), check_transform(transform)
        chosen, request = self._values_of(name, values, 1), self._request(level)
        found, messages = self._standardised(name, chosen, request)
        table = self._long_table(pd.RangeIndex(len(chosen)), [one.table(request) for one in found])
        table = table.drop(columns=["statistic", "pvalue"]).reset_index(drop=True)
        table = table if function is None else transformed(table, function)
        return warned(in_front(pd.DataFrame({name: chosen}), table), messages)

    def _long_table(self, index: pd.Index, tables: Sequence[Floats]) -> pd.DataFrame:
        return self._long(index, **dict(zip(_COLUMNS, np.swapaxes(tables, 0, 1), strict=True)))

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
    ) -> pd.DataFrame:
        """Compare the quantiles at different values of one variable, the others held fixed.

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
            Compare the quantiles of `standardize`, and not those of a row.
        transform
            A monotone function to apply first, such as ``np.exp`` for a logged response.
        level
            The confidence level.
        simultaneous
            Widen the intervals so that, for each tau, all hold together. P-values do not change.

        Returns
        -------
        A frame with `contrast`, the other covariates, `tau`, `estimate`, `std_error`, `statistic`,
        `pvalue`, `lower` and `upper`.
        """
        request = self._request(level, simultaneous=simultaneous)
        return warned(
            *self._compared(
                variable, newdata, values, scale, pairs, standardize, transform, request
            )
        )

    def _compared(
        self, variable: Any, newdata: Any, values: Any, scale: Any, pairs: Any, standardize: Any,
        transform: Any, request: Request,
    ) -> tuple[pd.DataFrame, list[str]]:  # fmt: skip
        variables, function = self._variables, check_transform(transform)
        name = variables.find(variable)
        chosen = self._values_of(name, values, 2)
        ratio = check_choice("scale", scale, ("difference", "ratio")) == "ratio"
        couples = [(0, j) for j in range(1, len(chosen))]
        if check_choice("pairs", pairs, ("reference", "all")) == "all":
            couples = list(combinations(range(len(chosen)), 2))
        if ratio and function is None and self._problem.frame.response.logged:
            raise SurvquantError(
                "The response is a logarithm, so a ratio of its quantiles means little. Add "
                "transform=np.exp for a ratio of times."
            )
        if check_flag("standardize", standardize):
            if newdata is not None:
                raise SurvquantError(
                    "standardize averages over the fitted rows; leave newdata out."
                )
            rows, (found, messages) = (
                pd.DataFrame(index=[0]),
                self._standardised(name, chosen, request),
            )
            complete = np.ones(len(chosen), dtype=bool)
        else:
            rows = variables.read(variables.grid({}) if newdata is None else newdata, name)
            stacked = rows.iloc[np.tile(np.arange(len(rows)), len(chosen))].reset_index(drop=True)
            stacked[name] = [value for value in chosen for _ in range(len(rows))]
            target = self._target(stacked)
            complete, found, messages = target.complete, [], []
        m, position = len(rows), np.cumsum(complete) - 1
        second, first = (
            np.add.outer(m * side, np.arange(m)).ravel() for side in np.array(couples).T
        )
        known = complete[first] & complete[second]
        tables = np.full((len(self._problem.tau), len(_COLUMNS), len(first)), np.nan)
        pair = position[first[known]], position[second[known]]
        if known.any() and not standardize:
            shift = _is_exp(function) if ratio else function is None
            shifted = self._shifts(target, *pair, ratio, request) if shift else None
            if shifted is None:
                found, messages = self._quantiles(target, request, shift and not ratio)
            else:
                tables[:, :, known], messages = shifted
        for table, one in zip(tables, found if known.any() else (), strict=False):
            one = one if function is None else one.transformed(function)
            table[:, known] = compare(one, *pair, ratio, request)
            if ratio and np.any(one.values <= 0):
                messages.append("A ratio needs positive quantiles, so some are NaN.")
        if np.any(np.isfinite(tables[:, 0]) & np.isnan(tables[:, 3])):
            messages.append(
                "Some comparisons have no p-value: a quantile is at the edge of what censoring "
                "lets through, or too few events lie near it."
            )
        index = rows.index.take(np.resize(np.arange(m), len(first)))
        result = in_front(rows, self._long_table(index, list(tables)))
        names = [
            f"{value_label(chosen[b])} {'/' if ratio else '-'} {value_label(chosen[a])}"
            for a, b in couples
        ]
        result.insert(0, "contrast", np.tile(np.repeat(names, m), len(tables)))
        result = result.reset_index(drop=True) if newdata is None else result
        return result, list(dict.fromkeys(messages))

    def _shared_plots(self) -> dict[str, Callable[..., Any]]:
        own: dict[str, Callable[..., Any]] = {
            "effect": self._plot_effect,
            "compare": self._plot_compare,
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
