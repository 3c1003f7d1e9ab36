"""What a status column means."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from survquant.errors import SurvquantError, suggestion
from survquant.formula.operators import numbers_of
from survquant.formula.syntax import Node
from survquant.formula.text import listing, refuse_disguised, spelt_as
from survquant.formula.values import CATEGORICAL, Value, alphabetical, as_factor, level_label

_NO_EVENT = re.compile(
    r"0\b|(\d+\W+)?((right|administratively|admin)\W+)?(cens|zensiert)|(\d+\W+)?(still )?"
    r"(alive|living|surviv)(?!\w*,? with (?!no\b))|none|no( \w+)?$|(\w+[- ])free$"
    r"|(no|without) (event|failure)"
)
_EVENT = re.compile(r"dea[dt]|\bdie|deceas|relaps|recurr|progress|fail|event|^yes")
_NEGATED = re.compile(r"\b(no|without|free)\b")
_LEFT_STUDY = re.compile(r"lost\b|withdr|drop")
_HARDLY_EVENT = re.compile(rf"{_LEFT_STUDY.pattern}|(did )?(not|never) (?!cens|alive|surviv)")
_CENSORED = re.compile(r"(?<![a-z])(?<!not[_.])(?<!non[_.])(?:is)?(?:cnsr|censor|alive|top_?cod)")
_UNDETECTED = re.compile(
    r"(non|not|un)[_.]?detect|(?<![a-z])(below|nd|b(l?lo?[dq]|[dq]l)|l?lo[dq]|lt)(?![a-z])"
)
_SHORT_FOR_CENSORED = re.compile(r"(?<!un)(?<!not[_.])(?<!non[_.])cens?(?![a-z])")
_MOST_CAUSES = 20
_MANY = 30  # rows of each kind, for their order to be no accident


def decode_status(node: Node, status: Value) -> tuple[np.ndarray, str]:
    """Apply R's rule to the whole column, so that a subset cannot change what 1 means."""
    label = node.label
    if status.kind in CATEGORICAL:
        refuse_disguised(label, status)
        levels = status.present_levels()
        others = [level for level in levels if not _means_no_event(level)]
        others = [level for level in others if not _HARDLY_EVENT.match(level.lower())] or others
        example = ([*filter(_means_event, others)] or others or levels or ["dead"])[-1]
        raise SurvquantError(
            f"The status {label} holds {listing(map(repr, levels))}. Say which is the event, as "
            f"in Surv(time, {label} == {example!r}); or for competing risks add cause={example!r}."
        )
    codes = numbers_of(label, status)
    if status.kind == "logical":
        return codes, f"{label}: true = event, false = censored"
    settled = (codes == 1) | np.isnan(codes)
    if np.all(settled | (codes == 0)):
        return codes, f"{label}: 1 = event, 0 = censored"
    if np.all(settled | (codes == 2)):
        return codes - 1, f"{label}: 2 = event, 1 = censored"
    found = [level_label(code) for code in np.unique(codes[~np.isnan(codes)])]
    if len(found) > 8:
        advice = "The order is Surv(time, status), or Surv(entry, time, status)."
    else:
        example = "2" if "2" in found else found[-1]
        advice = (
            f"Say which is the event, as in Surv(time, {label} == {example}), which takes the "
            f"other events as censoring. For competing risks, add cause={example} instead."
        )
    raise SurvquantError(
        f"The status {label} holds {listing(found)}, but must be 0/1, 1/2 or true/false. {advice}"
    )


def _means_event(level: str) -> bool:
    return bool(_EVENT.search(level.lower())) and not _NEGATED.search(level.lower())


def _means_no_event(level: str) -> bool:
    text = level.strip().lower().replace("_", " ")
    return bool(_NO_EVENT.match(text)) and not _means_event(text)


def _at_limits(limits: np.ndarray, measured: np.ndarray, sign: float) -> bool:
    """Say whether some values look like limits: a few, repeated, and beyond varied others.

    Times of visits also repeat, so on the right the limits must lie past all the others.
    """
    distinct = len(np.unique(limits))
    if not 0 < 3 * distinct <= min(len(limits), len(np.unique(measured))):
        return False
    return bool(
        limits.min() >= measured.max() if sign > 0 else np.median(limits) < np.median(measured)
    )


def doubts_about_status(
    time: Node, times: np.ndarray, node: Node, status: Value, event: np.ndarray, sign: float
) -> list[str]:
    """Return a warning if the status, by its name or by the values, marks the censored rows.

    "cens" is the usual name of an event indicator in R's data sets on lifetimes, so it passes
    there. In data on concentrations it marks the results below the limit.
    """
    label, known = node.label, ~np.isnan(times)
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", str(node.value)).lower()
    code = 2 if np.nanmax(status.data, initial=0) > 1 else 1
    words = words if node.kind == "name" and code == 1 else ""
    low = bool(_UNDETECTED.search(words)) and not re.search(r"above|over|gt|ge_", words)
    named = low or bool(_CENSORED.search(words) or (sign < 0 and _SHORT_FOR_CENSORED.search(words)))
    events, others = times[known & (event == 1)], times[known & (event == 0)]
    piled = _at_limits(events, others, sign)
    if low and sign > 0:  # type="left" may have been left out too
        named = piled = _at_limits(events, others, -1)
        sign = -1 if piled else sign
    late = sign > 0 and min(len(events), len(others)) >= _MANY
    late = late and events.min() > np.quantile(others, 0.9)  # as at the end of a staggered study
    if not (piled or late or (named and not (sign < 0 and _at_limits(others, events, sign)))):
        return []
    flag = label if node.kind == "name" else f"({label})"
    call = f"Surv({time.label}, {flag} == {code - 1}{', type=' + repr('left') if sign < 0 else ''})"
    doubt = (
        f"Does {flag} = {code} mean {'censored' if sign > 0 else 'below the limit'}? As in R, it "
        f"is taken as {'the event' if sign > 0 else 'a measured value'}"
    )
    if piled:
        values = listing(map(level_label, np.unique(events)), 4)
        return [
            f"{doubt}, yet those rows are all at {values}. If it marks censoring, write {call}."
        ]
    if late:
        doubt += ", yet the first of those comes after nine in ten of the other rows have left"
    return [f"{doubt}. If it marks censoring, write {call}; if not, {label} == 1 says so."]


def _remedy(label: str, status: Value) -> str:
    change = "replace" if status.kind == "text" else "cat.rename_categories"
    return f"name that level 'censored', as in data[{label!r}].{change}({{...: 'censored'}})."


def _censoring_level(label: str, status: Value, notes: list[str]) -> str:
    """Return the level that marks censoring: the one whose name says so, else R's first.

    Files from SPSS, and ``astype("category")``, sort the levels, so their order says nothing.
    """
    levels = status.levels
    named, first = [*filter(_means_no_event, levels)], levels[0]
    chosen = status.kind != "text" and levels not in (alphabetical(levels), (*sorted(levels),))
    remedy = _remedy(label, status)
    if len(named) == 1:
        found = named[0]
    elif status.kind != "text" and (first in named or not (named or _means_event(first))):
        found = first
    else:
        raise SurvquantError(
            f"The status {label} holds {listing(map(repr, levels))}. Which level is censoring? "
            f"Make it the only one that says so: {remedy}"
        )
    if (not named and not chosen and status.kind != "ordered") or (chosen and found != first):
        why = "by its name" if named else "only because it comes first"
        notes.append(
            f"{found!r} is taken as censoring in {label}, {why}. If it is another level, {remedy}"
        )
    for level in status.present_levels():
        if level != found and (level in named or _LEFT_STUDY.match(level.lower())):
            notes.append(
                f"{level!r} is taken as a competing event in {label}, and only {found!r} as "
                "censoring. If both are censoring, give them one name."
            )
    return found


def decode_causes(
    node: Node, status: Value, cause: Any, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, str, str]:
    """Return the events of `cause` (NaN if missing), the competing ones, its name and coding."""
    label, factor = node.label, as_factor(status)
    levels = list(factor.levels)
    if len(factor.present_levels()) > _MOST_CAUSES:
        raise SurvquantError(
            f"The status {label} has {len(levels):,} values, too many for causes. The order is "
            "Surv(time, status), or Surv(entry, time, status)."
        )
    if not factor.present_levels():
        raise SurvquantError(f"The status {label} is missing in every row. Check how it was read.")
    if status.kind in CATEGORICAL:
        censored = _censoring_level(label, status, notes)
    else:
        censored = "0" if status.kind in ("number", "duration") else levels[0]
    if censored not in levels:
        notes.append(
            f"The status {label} is never 0, so no row is censored and every other value is a "
            "competing event. If one of them means censoring, recode it as 0."
        )
    causes, name = [level for level in levels if level != censored], level_label(cause)
    name = spelt_as(name, levels)
    if not causes:
        raise SurvquantError(
            f"The status {label} is {censored} in every row, which marks censoring, so there are "
            "no events. Check its coding."
        )
    if name not in causes:
        why, other = "it marks censoring" if name == censored else "no row has it", ""
        if name == censored and status.kind in CATEGORICAL and not _means_no_event(name):
            why = "as the first level, it marks censoring"
            other = f" If censoring is another level, {_remedy(label, status)}"
        raise SurvquantError(
            f"cause={cause!r} is not a cause in {label}: {why}.{suggestion(name, causes)} The "
            f"causes are {listing(causes)}.{other}"
        )
    own = factor.data == levels.index(name)
    competing = ~own & (factor.codes_in([censored]) < 0)
    others = ", ".join(level for level in causes if level != name) or "none"
    coding = f"{label}: {name} = event, {others} = competing, {censored} = censored"
    return np.where(factor.data < 0, np.nan, own), competing, f"{label} = {name}", coding
