"""The words for what the data cannot answer."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..censoring.conditioning import strata_of
from ..censoring.product_limit import product_limit
from ..estimators.status import CENSORED, OUTSIDE, SPARSE, UNFINISHED
from .problem import Covariates, Problem

_FEW_GROUPS, _FEW_EVENTS = 20, 5


def ranges(values: Floats, names: Sequence[str]) -> str:
    """Say where points (m, d) lie."""
    return ", ".join(
        f"{name} = {low:.4g}" if low == high else f"{name} from {low:.4g} to {high:.4g}"
        for name, low, high in zip(names, values.min(axis=0), values.max(axis=0), strict=True)
    )


def level_in_words(problem: Problem, level: float) -> tuple[str, str]:
    """Return which end of tau censoring limits, and the tau that a largest level stands for."""
    level = np.floor(level * 1000 + 1e-6) / 1000
    return ("largest", f"{level:g}") if problem.sign > 0 else ("smallest", f"{1 - level:g}")


def _located(problem: Problem, hit: Bools, place: str) -> str:
    """Name the levels of the entries `hit` (k, m), and count their points if `place` is given."""
    at = "tau = " + ", ".join(f"{tau:g}" for tau in problem.tau[hit.any(axis=1)])
    return (
        f"{at} at {hit.any(axis=0).sum():,} of {hit.shape[1]:,} points ({place})" if place else at
    )


def unanswered(
    problem: Problem,
    statuses: Ints,
    where: Callable[[Bools], str],
    largest: Callable[[int, Bools], float],
    smooth: bool,
) -> list[str]:
    """Return one message for each cause of NaN in `statuses` (k, m).

    `where` describes chosen points, and `largest` gives the largest level identified at chosen
    points where level ``k`` is not.
    """
    messages = []
    for cause in (CENSORED, SPARSE, OUTSIDE, UNFINISHED):
        hit = statuses == cause
        if not hit.any():
            continue
        levels, points = np.flatnonzero(hit.any(axis=1)), hit.any(axis=0)
        place = where(points)
        at = _located(problem, hit, place)
        if cause == CENSORED:
            k = levels[np.argmax(problem.levels[levels])]
            reached = largest(k, points)
            end, tau = level_in_words(problem, reached)
            advice = f"The {end} identified tau{' there' * bool(place)} is {tau}."
            if reached == 0:
                advice = "No tau is identified, for want of events in some part of the data."
            text = (
                f"Censoring hides the quantile for {at}: it is not identified, so it is NaN. "
                f"{advice}"
            )
        elif cause == SPARSE:
            advice = "Use a larger bandwidth or a lower degree" if smooth else "Use fewer terms"
            text = (
                f"Too few rows, events or distinct values determine the fit for {at}: it is not "
                f"identified, so it is NaN. {advice}."
            )
        elif cause == OUTSIDE:
            text = f"The fit for {at} would lie far outside the data, so it is NaN."
        else:
            text = (
                f"The solver did not converge for {at}, so the fit is NaN. Use the exact solver, "
                "or raise Control(max_iter=...)."
            )
        messages.append(text)
    return messages


def below_zero(problem: Problem, fitted: Floats) -> list[str]:
    """Return a message if times that cannot be negative have fitted values that are."""
    frame, count = problem.frame, int(np.sum((fitted < 0).any(axis=0)))
    if count == 0 or "log" in frame.response or frame.time.min() < 0:
        return []
    if np.nanmin(fitted) > -1e-9 * frame.time.max():
        return []
    return [
        f"The fit is below zero at {count:,} of {fitted.shape[1]:,} points, although "
        f"{frame.response} never is. The values are given as fitted; modelling "
        f"log({frame.response}) keeps them positive."
    ]


def flattened_slopes(problem: Problem, doubtful: Bools, place: str) -> str:
    """Return the message for derivatives (k, m) whose windows reach hidden quantiles."""
    return (
        f"The derivative for {_located(problem, doubtful, place)} rests partly on rows whose "
        "quantile censoring hides. The curve may be flattened there, and an interval may miss. "
        f"Use a {'lower' if problem.sign > 0 else 'higher'} tau."
    )


def bias_correction(intervals: pd.DataFrame) -> list[str]:
    """Return the notes for a table of bias-corrected intervals."""
    notes = [
        "The standard errors and intervals are those of a more flexible fit, which has less "
        "smoothing bias, so the intervals are not symmetric around the estimates."
    ]
    outside = (intervals.estimate < intervals.lower) | (intervals.estimate > intervals.upper)
    if outside.any():
        notes.append(
            f"In {outside.sum()} of {len(outside)} rows the estimate lies outside its interval, a "
            "sign that the estimate is biased there. Rely on the interval, and compare a smaller "
            "bandwidth."
        )
    return notes


def entry_gaps(problem: Problem, bridged: bool) -> list[str]:
    """Return a message if a risk set empties while later rows are still to enter."""
    sample, frame = problem.sample, problem.frame
    if sample.entry is None:
        return []
    strata = np.zeros(len(sample), dtype=np.int64)
    if frame.kind == "local" or not bridged:
        strata = strata_of(Covariates.of(frame).split(frame.design)[1])
    for stratum in range(strata.max() + 1):
        part = sample.take(strata == stratum)
        gaps = product_limit(part).gaps
        if len(gaps):
            assert part.entry is not None
            done = (
                "That event is given no weight, so that the later rows still count."
                if bridged and problem.method != "peng-huang"
                else "Estimates past that time are unreliable."
            )
            return [
                f"Everyone at risk{' in a group' * bool(strata.any())} has the event at "
                f"{frame.response} = {gaps[-1]:g}, before later rows enter, which takes the "
                f"product-limit curve to 0. {done} Set start_time past the gap, for example to "
                f"{part.entry[part.entry >= gaps[-1]].min():g}, to condition on surviving to then."
            ]
    return []


def few_groups(problem: Problem) -> list[str]:
    """Return a note if robust standard errors rest on few clusters or blocks."""
    groups = problem.dependence.groups
    if groups is None or groups.max() + 1 >= _FEW_GROUPS:
        return []
    what = "blocks" if problem.block else "clusters"
    return [f"With only {groups.max() + 1} {what}, the standard errors and intervals are rough."]


def thin_columns(problem: Problem) -> list[str]:
    """Return a note on coefficients, such as a rare level's, that rest on a handful of events."""
    design, event = problem.frame.design, problem.frame.event
    counts = np.count_nonzero(design.linear[event], axis=0)
    thin = [name for name, count in zip(design.names, counts, strict=True) if count < _FEW_EVENTS]
    if not thin:
        return []
    return [
        f"Fewer than {_FEW_EVENTS} events bear on {', '.join(thin)}. Resampling cannot gauge so "
        "few, so the standard error and p-value are not to be trusted. Merge rare levels."
    ]
