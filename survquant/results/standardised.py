"""What is asked of the standardised curve, and the words and labels for its answers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..censoring.sample import Sample
from ..effects import measures
from ..effects.contrasts import Quantiles, Transform
from ..effects.measures import Distribution, Reading
from ..effects.standardisation import Population, method_for
from ..errors import SurvquantError, check_choice
from ..formula.values import level_label
from ..inference.joint import Request
from ..models.problem import Problem
from .grids import Variables
from .text import value_label
from .times import read_times, scale_mistaken

_MOST_VALUES = 50
# Overlap is poor if weighting leaves a group this share of its rows, as a propensity does whose
# log odds have a standard deviation of about 2; or if this share of the population has no match.
_EFFECTIVE, _UNMATCHED = 1 / 3, 0.05
_TERMS = "on the formula's terms. It is not the fitted quantile model."
METHODS = {
    "doubly robust": "Read off a doubly robust standardised curve: Cox models of the event and of "
    f"censoring, and a logistic propensity, {_TERMS}",
    "hazard regression": "Read off the mean of the rows' curves. It is not doubly robust, and "
    f"rests on a flexible hazard regression {_TERMS}",
    "interval regression": "Read off the mean of the rows' curves. It is not doubly robust, and "
    f"rests on a smooth regression for the intervals {_TERMS}",
    "product-limit": "Read off each group's product-limit curve, as there is nothing to adjust "
    "for. It is not the fitted quantile model.",
    "fitted": "The model has no other covariate to average over, so these are its own quantiles.",
}


class Noted(pd.DataFrame):
    """A frame that prints ``attrs["method"]`` beneath it. What is derived from it is plain."""

    def __repr__(self) -> str:
        from textwrap import fill

        return f"{super().__repr__()}\n{fill(self.attrs.get('method', ''), 88)}".rstrip()

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return table and f"{table}<p>{self.attrs.get('method', '')}</p>"

    def __reduce_ex__(self, protocol: Any) -> Any:
        return pd.DataFrame, (pd.DataFrame(self),)


@dataclass(frozen=True)
class Measure:
    """What to read off a curve.

    Attributes
    ----------
    times : as the user gave them; None for the quantile
    scale : takes the fit's scale to that of the answers, or is None if they are the same
    function : the user's transform, which is part of that
    """

    name: str
    times: Floats | None
    scale: Transform | None
    function: Transform | None = None

    @classmethod
    def of(cls, problem: Problem, name: Any, time: Any, function: Transform | None) -> Measure:
        """Check the request. `function` is the user's transform of the response."""
        response, name = problem.frame.response, check_choice("measure", name, measures.MEASURES)
        scale = function
        if response.link == "log":
            scale = response.shown if function is None else lambda y: function(response.shown(y))
        if (name == "quantile") != (time is None):
            raise SurvquantError(
                "time= goes with measure='risk', 'rmst' or 'time_lost'; a quantile has tau."
                if name == "quantile"
                else f"measure={name!r} needs time=, such as time={_example(problem):.3g}."
            )
        if name == "quantile":
            return cls(name, None, scale)
        times = read_times(problem, "time", time)
        if not (len(times) and np.isfinite(times).all()):
            raise SurvquantError("time must be one or more finite numbers.")
        sample, latest = problem.recorded, times[np.argmax(problem.sign * times)]
        if advice := scale_mistaken(response, "time", latest):
            raise SurvquantError(advice)
        exact, end = sample.bounds is None and not sample.any_cause.event.all(), sample.time.max()
        if exact and problem.sign * response.on_fit_scale(latest) > end:
            raise SurvquantError(_past(problem, np.array([latest]), end, ""))
        if name != "risk":
            _check_mean(problem, times, function)
        return cls(name, times, scale, function)

    def sample(self, problem: Problem) -> Sample:
        """Return the response whose curve is read. Only a quantile needs its ties spread."""
        if self.times is None:
            return problem.sample
        return problem.recorded.any_cause if self.name == "rmst" else problem.recorded

    def read(self, problem: Problem, curve: Distribution | None) -> Reading:
        """Return the answers at each level or time; NaN without a `curve`."""
        n, response = len(problem.sample), problem.frame.response
        if curve is None:
            return Reading.blank(n, len(problem.tau if self.times is None else self.times))
        if self.times is None:
            return measures.quantiles(curve, problem.levels, problem.dependence)
        times, scale = response.on_fit_scale(self.times), self.scale or np.asarray
        return measures.at_times(curve, self.name, times, problem.sign, scale, problem.dependence)

    def scaled(self, found: list[Quantiles]) -> list[Quantiles]:
        """Return answers on their final scale. All but quantiles are read on it."""
        if self.scale is None or self.times is not None:
            return found
        return [one.transformed(self.scale) for one in found]

    def table(self, found: Quantiles, k: int, request: Request) -> Floats:
        """Return the `Quantiles.table` of the k-th time or level, with limits that can occur."""
        table = found.shares(request) if self.name == "risk" else found.table(request)
        if self.times is not None:
            most = (self.function or np.asarray)(self.times)[k]
            ends = {"risk": (0, 1), "rmst": (-np.inf, most), "time_lost": (0, np.inf)}
            table[4:6] = table[4:6].clip(*ends[self.name])
        return table

    def notes(
        self, problem: Problem, curve: Distribution, reading: Reading, place: str, strict: bool
    ) -> list[str]:
        """Return the warnings on answers for a `place`. If `strict`, a hidden time is an error."""
        hidden, place = np.isnan(reading.values), place and f" for {place}"
        if self.times is None:
            end, tau = problem.limiting_tau(curve.reach)
            advice = (
                f"The {end} identified tau is {tau:g}." if len(curve.times) else "It has no events."
            )
            if problem.levels[hidden].max(initial=0) <= curve.reach:
                advice = "It lies before the first visit, or below every limit."
            instead = "measure='rmst' or 'risk'" if problem.sign > 0 else "measure='risk'"
            return [
                f"Censoring hides the standardised quantile at tau = {_listed(problem.tau[hidden])}"
                f"{place}: it is not identified, so it is NaN. {advice} Or ask for {instead}, with "
                "time=."
            ] * bool(hidden.any())
        found, bounded = [], np.broadcast_to(reading.uniform, hidden.shape)
        if hidden.any():
            message = _past(problem, self.times[hidden], curve.end, place)
            if strict:
                raise SurvquantError(message)
            found.append(f"Some answers are NaN: {message}")
        if bounded.any():
            found.append(
                f"By time = {_listed(self.times[bounded])} there are no events{place}, or nothing "
                "but events. So its interval is an exact binomial bound, made for 95%, and "
                "there is no ratio to a zero. Choose another time, or merge groups."
            )
        return found


def value_labels(values: Sequence[Any]) -> list[str]:
    """Write a variable's values: whole numbers in full, and others with digits that differ."""
    values = [
        int(v) if isinstance(v, float) and v.is_integer() and abs(v) < 1e15 else v for v in values
    ]
    tried = ([value_label(value, digits) for value in values] for digits in range(6, 18))
    return next((one for one in tried if len(set(one)) == len(values)), list(map(str, values)))


def _listed(values: Floats) -> str:
    return ", ".join(f"{value:g}" for value in values)


def _past(problem: Problem, times: Floats, end: float, place: str) -> str:
    side = "past the end of follow-up" if problem.sign > 0 else "below the lowest limit"
    return (
        f"time = {_listed(times)} is {side}{place}, which is "
        f"{problem.frame.response.shown(problem.sign * end):.10g}. Choose a time within the data."
    )


def _example(problem: Problem) -> float:
    response = problem.frame.response
    return float(response.shown(np.median(response.time)))


def _check_mean(problem: Problem, times: Floats, function: Transform | None) -> None:
    """Refuse a mean of the time that the response does not define."""
    response = problem.frame.response
    if problem.sign < 0:
        raise SurvquantError(
            "A restricted mean needs the lowest values, which left censoring hides. Use "
            "survival() of beran(), or standardize(measure='risk', time=...)."
        )
    if response.logged and response.link != "log" and function is None:
        raise SurvquantError(
            f"A mean of {response.label} is not a mean time. Fit the time itself, with link='log'; "
            "or, in standardize and compare, add transform=np.exp and give the logarithm as time=."
        )
    ends = np.sort([_example(problem), *times])
    if function is not None and not np.all(np.diff(function(ends)) >= 0):
        raise SurvquantError("For a restricted mean or the time lost, transform must increase.")


@dataclass(frozen=True)
class Asked:
    """A `measure` for each of the `values` of a variable, within each of the `subgroups` of `by`.

    Attributes
    ----------
    subgroups : ``[None]`` without `by`
    method : a key of `METHODS`
    """

    name: str
    values: Sequence[Any]
    measure: Measure
    by: str | None
    subgroups: Sequence[Any]
    method: str

    @classmethod
    def of(
        cls, problem: Problem, variables: Variables, name: str, values: Sequence[Any],
        measure: Measure, by: Any,
    ) -> Asked:  # fmt: skip
        """Check the request, and choose the method."""
        by = None if by is None else variables.find(by)
        if by == name:
            raise SurvquantError(f"by must be another variable of the model than {name}.")
        if by is not None and not variables.is_group(by):
            raise SurvquantError(
                f"by needs groups, and {by} is a number. Cut it into a new column, as with "
                f"pd.qcut, and add that to the formula; or write factor({by})."
            )
        subgroups = [None] if by is None else variables.values(by)
        alone = len(variables.names) == 1
        method = method_for(
            problem.sample,
            _codes(variables, name, values) is not None,
            len(variables.names) > 1 + bool(by),
        )
        if alone and measure.times is None:
            method = "fitted"
        elif max(len(values), len(subgroups)) > _MOST_VALUES:
            raise SurvquantError(
                f"Give at most {_MOST_VALUES} values, or subgroups, to standardise to."
            )
        return cls(name, values, measure, by, subgroups, method)

    def labels(self, count: int) -> pd.DataFrame:
        """Return the subgroups, as a column in which each has `count` rows; or no column."""
        rows = [one for one in self.subgroups for _ in range(count)]
        return pd.DataFrame({} if self.by is None else {self.by: rows}, pd.RangeIndex(len(rows)))

    def noted(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return a table of answers with the name of their method, and its description."""
        table = table.rename(columns={"method": "method (covariate)"})
        found = Noted(table.assign(method=self.method))
        found.attrs["method"] = METHODS[self.method]
        return found


def _codes(variables: Variables, name: str, values: Sequence[Any]) -> tuple[Ints, list[int]] | None:
    """Return the code of each row's group, and of each value; None unless all are groups."""
    if not variables.is_group(name):
        return None
    codes, levels = pd.factorize(variables.columns[name], sort=True, use_na_sentinel=False)
    known = {key: j for j, level in enumerate(levels) for key in (level, level_label(level))}
    wanted = [known.get(value, known.get(level_label(value), -1)) for value in values]
    return None if min(wanted) < 0 else (codes, wanted)


def _overlap(curve: Distribution, place: str, method: str) -> list[str]:
    """Return the warning for a group that is unlike the population that it stands for."""
    size = len(curve.own)
    poor = curve.effective < _EFFECTIVE * size or curve.unmatched > _UNMATCHED
    if method == "hazard regression":
        unseen = f", and at least {curve.unmatched:.0%} of the population could hardly have entered"
        return [
            "Some rows had little chance of surviving to their entry, and stand for many who did "
            f"not: the {size:,} rows behind {place} are worth {curve.effective:,.0f} effective "
            f"rows{unseen if curve.unmatched >= 0.005 else ''}. Set start_time, to condition on "
            "surviving to then."
        ] * (poor and curve.own.entry is not None)
    unmatched = f", and {curve.unmatched:.0%} of the population has next to none like it among them"
    return [
        f"The groups overlap poorly: weighted to stand for everyone, the {size:,} rows with "
        f"{place} are worth {curve.effective:,.0f} effective rows"
        f"{unmatched if curve.unmatched >= 0.005 else ''}. The answer leans on the outcome model, "
        "and its interval is wide. Keep to the rows that could have been in any group, or drop "
        "covariates that predict only the group."
    ] * (poor and method == "doubly robust")


def answers(
    problem: Problem, variables: Variables, asked: Asked, bent: bool
) -> tuple[list[Quantiles], list[str]]:
    """Return what `Comparing._standardised` does. `bent` is as in `Population`."""
    name, values, measure, columns = asked.name, asked.values, asked.measure, variables.columns
    designs = [problem.frame.encode(columns.assign(**{name: value})) for value in values]
    if not all(design.complete.all() for design in designs):
        raise SurvquantError(f"The formula is not defined for some of these values of {name}.")
    readings, messages, coded = [], [], _codes(variables, name, values)
    if coded is None and not all(columns[name].min() <= v <= columns[name].max() for v in values):
        messages.append(
            f"Some values of {name} lie outside the data, so the result is an extrapolation."
        )
    arm, wanted = coded or (np.zeros(len(columns), dtype=np.int64), [0] * len(values))
    within = [""] if asked.by is None else value_labels(asked.subgroups)
    for subgroup, among in zip(asked.subgroups, within, strict=True):
        rows = np.flatnonzero(arm >= 0 if asked.by is None else columns[asked.by] == subgroup)
        population = Population(problem, measure.sample(problem), rows, bent)
        curves = population.curves(asked.method, arm, wanted, designs)
        own = columns[name].iloc[rows]
        for value, label, curve in zip(values, value_labels(values), curves, strict=True):
            place = f"{name} = {label}" + (f" and {asked.by} = {among}" if asked.by else "")
            beyond = coded is None and asked.by and not own.min() <= value <= own.max()
            readings.append(measure.read(problem, None if beyond else curve))
            if beyond:
                messages.append(
                    f"{name} = {label} lies outside the rows with {asked.by} = {among}, so their "
                    "answer is NaN. Choose values= that every subgroup has."
                )
            elif curve is None:
                messages.append(f"Fewer than two rows have {place}, so the answer is NaN.")
            if beyond or curve is None:
                continue
            messages += [
                f"The hazard regression does not fit the rows near {place}, so its answer is "
                "biased, and the interval is widened for that. That happens where the covariates "
                "all but fix the response. Read the fitted quantiles with predictions() instead."
            ] * (curve.bias is not None)
            messages += measure.notes(problem, curve, readings[-1], place, strict=not asked.by)
            messages += _overlap(curve, place, asked.method)
    found = measures.joined(readings, problem.dependence)
    return [one.signed(problem.sign) if measure.times is None else one for one in found], messages
