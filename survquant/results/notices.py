"""The words for what the data cannot answer."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..estimators.status import CENSORED, LATE, OUTSIDE, SPARSE, UNFINISHED
from ..models.notices import Notice
from ..models.problem import Problem
from .text import as_dates, distinct_labels

_GAP = (
    "Everyone at risk{among} has the event at {response} = {time:g}, before later rows enter, "
    "which takes the product-limit curve to 0. %s Set start_time past the gap, for example to "
    "{start:g}, to condition on surviving to then."
)
_HIDDEN = (
    "Censoring hides the quantile for tau = {levels} for {names}: it is not identified, so what "
    "depends on it is NaN."
)
_THIN = "At tau = {tau:g}, {edge} near the fit for {groups}: {scarce}. "
LATE_GROUP = (
    "Some answers are NaN: they need a group whose rows entered after much of its distribution. "
    "Set start_time, to condition on surviving to then."
)
PREFERS_LOGS = (
    'The same terms would fit clearly better with link="log", where they multiply the quantile '
    "and do not add to it. As fitted, predictions and their intervals can be far off at some rows."
)
_WORDS = {
    "entry_gap": _GAP % "Estimates past that time are unreliable.",
    "bridged_gap": _GAP % "That event is given no weight, so that the later rows still count.",
    "tied_exact": "Many rows have equal ends, at a few tied values. They are taken as exact, so "
    "the quantiles are steps and the tests reject too often. Give each the interval that it was "
    "rounded from, or write Surv(time, status), which spreads the ties.",
    "outrun": "There are too few rows to bound the quantile for tau = {levels}: too few lie on one "
    "side of it, or inside their limit. So its intervals are open, and there are no p-values. Use "
    "another tau, or more rows.",
    "few_carriers": "At tau = {tau:g}, so few rows carry {names} that not one is expected on one "
    "side of the quantile. There is no interval or p-value for that. Merge rare levels, transform "
    "a covariate that has outliers, or use a tau nearer 0.5.",
    "flat_link": "At tau = {levels}, the covariates together have no clear effect, so any "
    "direction fits about as well. It has no intervals or p-values. Use a linear model to bound "
    "each effect.",
    "late_entry": "Some rows entered late ({names}): much of their distribution lies before any "
    "of them is at risk. Their own quantiles are not identified, and would be too long. A default "
    "fit gives NaN there; a curve for each group, or one at a named bandwidth, is conditional on "
    "surviving to their first entry. To compare like with like, set start_time, for example to "
    "{start:.4g}.",
    "before_entry": "The fit is below {time:g}, the earliest entry, at {count:,} of {points:,} "
    "points. Nobody is at risk there, so those values rest on the model's form alone. Check the "
    "terms, or set start_time to where enough rows are at risk.",
    "time_varying": "The covariates are time-varying: they change within {count:,} subjects. Each "
    "row counts as a late entry, so the fit is the quantile for someone who held its covariates "
    "throughout, and only if the risk depends on nothing but their current values. To predict "
    "from a given time, take the values at that time, for the subjects still at risk.",
    "recurrent": "The events are recurrent: {count:,} subjects go on after an event. Each row "
    "counts as a late entry, so the fit pools first and later events, and is the quantile of the "
    "first only if an event leaves the risk unchanged. For the time to the first event, keep the "
    "rows up to it.",
    "few_blocks": "With only {count} blocks, the standard errors and intervals are rough.",
    "few_clusters": "With only {count} clusters, the standard errors and intervals are rough.",
    "thin_columns": "Fewer than {fewest} events bear on {names}, so the standard error leans on "
    "the spread of the other rows. Merge rare levels.",
    "bounds": _THIN + "So the data give only a bound, with an open interval and no p-value, for "
    "{names}. Report the closed limit and not the estimate, merge levels, or use a tau nearer the "
    "observed end.",
    "unbounded": _THIN + "That leaves {names} not identified, and NaN. Use fewer terms, or a tau "
    "nearer the observed end.",
    "bounded": "For tau = {levels}, {edge} near the fit at {count:,} of {points:,} points: "
    "{scarce}. Each such value is only a{side} bound on the quantile, and has an open interval.",
    "score_hidden": "Censoring hides {mass:.0%} of the score's weight, so the coefficients say "
    "more about {censoring} than about the response, and have no p-values or intervals. The {end} "
    "level identified for 95% of the rows is {limit:g}; keep trim or score within it.",
    "hidden_groups": _HIDDEN + " The {end} identified tau for all the rows is {limit:g}.{instead}",
    "hidden": _HIDDEN + "{instead}",
    "outnumbered": "The model has {columns:,} coefficients, but there are only {events:,} events. "
    "Use fewer terms or levels.",
    "unseen": "For tau = {levels}, {unreached} at {count:,} of "
    "{points:,} points. The values there are extrapolated by the model, and each has an open "
    "interval.",
    "below_zero": "The fit is below zero at {count:,} of {points:,} points, although {response} "
    "never is. The values are given as fitted; link='log' in cqr() keeps them positive.",
    "below_floor": "The fit is below zero at {count:,} of {points:,} points. Those are quantiles "
    "of the latent value, which {response} records as 0. For those of {response} itself, use "
    "predict().clip(lower=0).",
    "at_zero": "{response} is zero in {count:,} rows, and for tau = {levels} the quantile of some "
    "of them is zero or near it. Zero has no logarithm, so the coefficients, ratios and intervals "
    "at that tau mean little. Use a higher tau, or leave link out.",
    "partial_mass": "method={method!r} needs the whole distribution to be observable, but the "
    "events account for only {mass:.0%} of it, so the fit is biased towards the observed end. Use "
    "method='ipcw', or the default.",
    "pilot_indices": "There are too many covariates, or too few events in a group, to smooth over "
    "them all. The pilot smooths over a fitted index of them for each of the event, the censoring "
    "and any entry, with bandwidths in standard deviations.",
    "pilot_marginal": "The weights take censoring, and any entry, to be independent of {names}.",
    "pilot_ignores": "The pilot ignores {names}: a level has too few events.",
    "no_direction": "The direction is not identified at tau = {levels}: there are too few events, "
    "so it is NaN. Use fewer covariates, or a tau nearer the observed end.",
    "unsettled": "The direction did not converge at tau = {levels}. Try a larger bandwidth or "
    "fewer covariates, or raise Control(max_iter=...).",
    "score_unreached": "The score function reaches past what is identified for {rows:.0%} of the "
    "rows, by {mass:.1%} of its weight overall. That weight is put at the last observed time, "
    "which biases the fit towards that end. The {end} level identified for 95% of the rows is "
    "{limit:g}; keep trim or score within it.",
    "no_signal": "No eigenvalue stands clear of its noise, so the directions may mean nothing.",
    "levels_left_out": "The other levels are not identified over most of the data. A direction "
    "that acts only there cannot be seen.",
    "weak_direction": "The refinement had not settled when it stopped: the last direction is "
    "weakly determined.",
    "refined_pilot": "After the first pass, the pilot smooths over the reduced covariates.",
}


def _instead(problem: Problem) -> str:
    """Return the advice on what can be estimated where a quantile cannot."""
    if not problem.frame.encoder.columns:
        curve = problem.sign > 0 and problem.method == "product-limit"
        return " restricted_mean(time) needs no quantile." if curve else ""
    mean = "'rmst'" if problem.sample.competing is None else "'time_lost'"
    measures = f"{mean} or 'risk'" if problem.sign > 0 else "'risk'"
    return f" Without a quantile, use compare() with time= and measure={measures}."


def worded(problem: Problem, found: Sequence[Notice]) -> list[str]:
    """Return the message for each notice."""
    messages, response = [], problem.frame.response
    for notice in found:
        facts = notice.facts | {"response": response.label, **response.words}
        facts |= {key: response.shown(facts[key]) for key in ("time", "start") if key in facts}
        facts["names"] = ", ".join(facts.get("names", ()))
        facts["levels"] = ", ".join(f"{tau:g}" for tau in facts.get("levels", ()))
        facts["instead"] = _instead(problem)
        facts["among"] = f" where {facts['group']}" if facts.get("group") else ""
        facts["side"] = " lower" if problem.sign > 0 else "n upper"
        facts["end"], facts["limit"] = problem.limiting_tau(notice.facts.get("reach", 1.0))
        messages.append(_WORDS[notice.code].format(**facts))
    return messages


def ranges(values: Floats, names: Sequence[str], dates: Collection[str] = ()) -> str:
    """Say where points (m, d) lie. The covariates in `dates` are days since 1970."""
    parts = []
    for name, ends in zip(names, np.array([values.min(axis=0), values.max(axis=0)]).T, strict=True):
        low, high = distinct_labels(list(as_dates(ends)) if name in dates else ends.tolist())
        parts.append(f"{name} = {low}" if low == high else f"{name} from {low} to {high}")
    return ", ".join(parts)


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
    for cause in (CENSORED, SPARSE, OUTSIDE, LATE, UNFINISHED):
        hit = statuses == cause
        if not hit.any():
            continue
        levels, points = np.flatnonzero(hit.any(axis=1)), hit.any(axis=0)
        place = where(points)
        at = _located(problem, hit, place)
        if cause == CENSORED:
            k = levels[np.argmax(problem.levels[levels])]
            reached = largest(k, points)
            end, tau = problem.limiting_tau(reached)
            advice = f"The {end} identified tau{' there' if place else ''} is {tau:g}."
            if reached == 0:
                advice = "No tau is identified, for want of events in some part of the data."
            if problem.sample.bounds is not None and reached >= problem.levels[k]:
                advice = "It lies before the first visit, or below every limit. Use a higher tau."
            why = problem.frame.response.words["hidden"]
            text = f"{why} for {at}: it is not identified, so it is NaN. {advice}"
            text += _instead(problem)
        elif cause == SPARSE:
            advice = "Use a larger bandwidth or a lower degree" if smooth else "Use fewer terms"
            text = (
                f"Too few rows, events or distinct values determine the fit for {at}: it is not "
                f"identified, so it is NaN. {advice}."
            )
        elif cause == LATE:
            text = (
                f"The rows entered too late to show the quantile for {at}: it is not identified, "
                "so it is NaN. Set start_time, to condition on surviving to then."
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
