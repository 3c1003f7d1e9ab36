"""The left side of a formula: `Surv(...)` with R's codings, or complete data."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from survquant.errors import SurvquantError, check_choice
from survquant.formula.evaluate import evaluate, evaluate_column
from survquant.formula.operators import numbers_of
from survquant.formula.scope import Scope
from survquant.formula.syntax import Node, match_arguments
from survquant.formula.text import listing, refuse_disguised
from survquant.formula.values import CATEGORICAL, Value, level_label
from survquant.responses.base import Response
from survquant.responses.entry import DelayedEntry
from survquant.responses.left import LeftCensored
from survquant.responses.right import Complete, RightCensored

RESPONSES: list[type[Response]] = [Complete, RightCensored, LeftCensored, DelayedEntry]
"""``Surv(...)`` stands for the first of these that has its `type` and its number of columns."""
_LOGARITHM = re.compile(r"(?<![\w.])(np\.|math\.)?log(2|10|1p)?\s*\(")


def is_logged(label: str) -> bool:
    """Say whether an expression calls a logarithm. A name that merely holds "log" does not."""
    return bool(_LOGARITHM.search(re.sub("`[^`]*`", "", label)))


@dataclass(frozen=True)
class LeftSide:
    """The response for every row of the data, with NaN for missing.

    Attributes
    ----------
    event : ndarray or None
        1 for an event and 0 for a censored time. None for complete data.
    parts : list of (Node, Value)
        The expressions behind the arrays, the time first.
    """

    time: np.ndarray
    event: np.ndarray | None
    entry: np.ndarray | None
    kind: type[Response]
    coding: str
    parts: list[tuple[Node, Value]]


def read_response(left: Node, scope: Scope) -> LeftSide:
    """Evaluate the left side of a formula."""
    kind, given = _recognise(left, scope)
    roles = dict(zip(kind.roles, given, strict=True))
    entry_node, time_node, status_node = roles.get("entry"), roles["time"], roles.get("event")
    time = evaluate_column(time_node, scope)
    times = numbers_of(time_node.label, time)
    if time.kind == "logical" and not time.missing().all():
        raise SurvquantError(
            f"The response {time_node.label} is true or false, not a time. The order is "
            "Surv(time, status), or Surv(entry, time, status)."
        )
    parts = [(time_node, time)]
    event, entries, coding = None, None, ""
    if entry_node is not None:
        entry = _for_each_row(entry_node, scope, len(times))
        entries = numbers_of(entry_node.label, entry)
        parts.append((entry_node, entry))
    if status_node is not None:
        status = _for_each_row(status_node, scope, len(times))
        event, coding = _decode_status(status_node, status)
        parts.append((status_node, status))
    return LeftSide(times, event, entries, kind, coding, parts)


def _for_each_row(node: Node, scope: Scope, rows: int) -> Value:
    """Evaluate a column, or repeat a constant that is written out, as in Surv(time, TRUE)."""
    value = evaluate(node, scope)
    if value.listed or (value.data.ndim == 0 and set(node.names()) & set(scope.context)):
        raise scope.not_a_column(node)
    return value if value.data.ndim else Value(value.kind, np.full(rows, value.data), value.levels)


def _recognise(left: Node, scope: Scope) -> tuple[type[Response], list[Node]]:
    """Return the kind of response, and the expression of each of its columns."""
    if not left.calls("Surv"):
        return Complete, [left]
    arguments = match_arguments(left, ["time", "time2", "event", "type"])
    given = [arguments[name] for name in ("time", "time2", "event") if name in arguments]
    style = "counting" if len(given) == 3 else "right"
    if "type" in arguments:
        chosen = evaluate(arguments["type"], scope)
        if chosen.kind != "text" or chosen.data.ndim:
            raise SurvquantError(f"{left.label}: type must be a string, such as 'left'.")
        style = chosen.levels[0]
        known = dict.fromkeys(kind.surv_type for kind in RESPONSES)
        if style in {"interval", "interval2", "mstate"} - set(known):
            raise SurvquantError(
                f"{left.label}: type {style!r} is not supported. Write Surv(time, status) for "
                "right censoring, with status == 2 to pick one kind of event; "
                "Surv(y, status, type = 'left') for left censoring; or Surv(entry, time, status) "
                "for delayed entry."
            )
        check_choice("Surv type", style, known)
    for kind in RESPONSES:
        if kind.surv_type == style and len(kind.roles) == len(given):
            return kind, given
    if len(given) == 1 and style != "counting":
        return Complete, given
    raise SurvquantError(
        f"{left.label}: type {style!r} does not go with {len(given)} values. Write "
        "Surv(entry, time, status) for delayed entry, which is always right-censored, or "
        "Surv(y, status, type = 'left')."
    )


def _decode_status(node: Node, status: Value) -> tuple[np.ndarray, str]:
    """Apply R's rule to the whole column, so that a subset cannot change what 1 means."""
    label = node.label
    if status.kind in CATEGORICAL:
        refuse_disguised(label, status)
        levels = status.present_levels()
        likely = [level for level in levels if level.lower().startswith(("dea", "die", "ev", "y"))]
        example = (likely or levels or ["dead"])[-1]
        raise SurvquantError(
            f"The status {label} holds {listing(map(repr, levels))}. Say which is the event, as "
            f"in Surv(time, {label} == {example!r})."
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
        advice = f"Say which is the event, as in Surv(time, {label} == {example})."
    raise SurvquantError(
        f"The status {label} holds {listing(found)}, but must be 0/1, 1/2 or true/false. {advice}"
    )
