"""The left side of a formula: `Surv(...)` with R's codings, or complete data."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from typing import Any, get_args

import numpy as np

from survquant.errors import SurvquantError, check_choice
from survquant.formula.evaluate import evaluate, evaluate_column
from survquant.formula.intervals import read_ends
from survquant.formula.laboratory import read_results
from survquant.formula.operators import numbers_of
from survquant.formula.scope import Scope
from survquant.formula.status import decode_causes, decode_status, doubts_about_status
from survquant.formula.syntax import Node, match_arguments, name_node
from survquant.formula.text import count_rows
from survquant.formula.values import CATEGORICAL, Value
from survquant.options import LinkName
from survquant.responses.base import Response
from survquant.responses.competing import CompetingRisks
from survquant.responses.entry import DelayedEntry
from survquant.responses.interval import IntervalCensored, typical_times
from survquant.responses.left import LeftCensored
from survquant.responses.limited import LowerLimit, UpperLimit
from survquant.responses.link import to_logs
from survquant.responses.right import Complete, RightCensored

RESPONSES: list[type[Response]] = [
    Complete, RightCensored, LeftCensored, DelayedEntry, CompetingRisks, IntervalCensored,
    UpperLimit, LowerLimit,
]  # fmt: skip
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
    extra : dict
        The fields that only this kind of response has.
    faults : dict of str to ndarray
        The rows that each complaint is about, should they be used.
    link, zero
        As in `Response`. The arrays are on the fit's scale, and the `parts` are not.
    as_typed : bool
        Whether the rows that are used decide the kind, as for ``Cens(...)``.
    """

    time: np.ndarray
    event: np.ndarray | None
    entry: np.ndarray | None
    kind: type[Response]
    coding: str
    parts: list[tuple[Node, Value]]
    extra: dict[str, Any] = field(default_factory=dict)
    faults: dict[str, np.ndarray] = field(default_factory=dict)
    link: str = "identity"
    zero: float = -np.inf
    as_typed: bool = False

    def on_fit_scale(self, time: float | None) -> float | None:
        """Return a time that the user gave, on the scale of the arrays."""
        if time is None or self.link == "identity":
            return time
        start = float(to_logs(np.array(time), self.zero))
        return start if np.isfinite(start) else None  # every row is later

    def response(self, rows: np.ndarray, notes: list[str], **settled: Any) -> Response:
        """Return the response in the marked `rows`, with its `settled` times and events."""
        node, value = self.parts[0]
        dated = value.kind == "duration"
        if dated and (negative := int(np.count_nonzero(value.data[rows] < 0))):
            notes.append(
                f"The duration {node.label} is negative in {count_rows(negative)}, which are used "
                "as they are. Check the order of the dates."
            )
        extra = {k: v[rows] if isinstance(v, np.ndarray) else v for k, v in self.extra.items()}
        found = self.kind(
            label=node.label, coding=self.coding, unit="days" if dated else None, link=self.link,
            zero=self.zero, logged=self.link == "log" or is_logged(node.label), **settled, **extra,
        )  # fmt: skip
        return found.simplest() if self.as_typed and isinstance(found, IntervalCensored) else found


def read_response(left: Node, scope: Scope, cause: Any = None, link: Any = "identity") -> LeftSide:
    """Evaluate the left side of a formula, on the scale of the `link`."""
    check_choice("link", link, get_args(LinkName))
    side = _as_written(left, scope, cause)
    return _in_logs(side) if link == "log" else side


def _in_logs(side: LeftSide) -> LeftSide:
    """Return the response with the logarithm of each of its times."""
    node, value = side.parts[0]
    if _LOGARITHM.match(node.label):
        raise SurvquantError(
            f"link='log' takes the logarithm itself, and {node.label} is one already. Write the "
            "response in its own units, or leave link out."
        )
    given = {"time": side.time, "entry": side.entry, **side.extra}
    times = {name: given[name] for name in side.kind.timed if given.get(name) is not None}
    logs, zero, negative = side.kind.in_logs(times)
    time, entry = logs.pop("time"), logs.pop("entry", None)
    blank = np.isnan(time) & ~np.isnan(side.time) & ~negative
    if blank.any():  # an interval from zero on says nothing. Its value is not the caller's array
        value.data[blank] = np.nan
    complaint = (
        f"{node.label} is negative in {{rows}}, and link='log' needs values of at least 0. Correct "
        "them, leave those rows out with subset=, or leave link out"
    )
    return replace(
        side, time=time, entry=entry, extra=side.extra | logs, link="log", zero=zero,
        faults=side.faults | {complaint: negative},
    )  # fmt: skip


def _as_written(left: Node, scope: Scope, cause: Any) -> LeftSide:
    kind, given = _recognise(left, scope, cause)
    if cause is not None and kind not in (RightCensored, DelayedEntry):
        raise SurvquantError(
            "cause is for Surv(time, status) and Surv(entry, time, status), whose status says "
            "which event came."
        )
    if left.calls("Cens"):
        return _read_results(given, scope)
    if kind is IntervalCensored:
        return _read_intervals(given, scope)
    if kind in (UpperLimit, LowerLimit):
        return _read_limits(kind, given, scope)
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
    extra: dict[str, Any] = {}
    for role in roles.keys() - {"entry", "time", "event"}:
        parts.append((roles[role], _for_each_row(roles[role], scope, len(times))))
        extra[role] = numbers_of(roles[role].label, parts[-1][1])
    if status_node is not None:
        status = _for_each_row(status_node, scope, len(times))
        parts.append((status_node, status))
        if cause is not None:
            event, competing, name, coding = decode_causes(status_node, status, cause, scope.notes)
            extra = {"competing": competing, "cause": name}
            return LeftSide(times, event, entries, CompetingRisks, coding, parts, extra)
        event, coding = decode_status(status_node, status)
        scope.notes += doubts_about_status(time_node, times, status_node, status, event, kind.sign)
    return LeftSide(times, event, entries, kind, coding, parts, extra)


def _read_intervals(given: list[Node], scope: Scope) -> LeftSide:
    assert scope.table is not None
    parts = [(node, _for_each_row(node, scope, len(scope.table))) for node in given]
    (lower, upper, undefined), (first, second) = read_ends(parts, scope), given[:2]
    label, times = f"{first.label} to {second.label}", typical_times(lower, upper)
    # The rows' one value stands for both ends, either of which may be missing.
    whole = Value(
        "duration" if parts[0][1].kind == "duration" else "number", np.where(undefined, 0, times)
    )
    faults = {
        f"{first.label} is above {second.label} in {{rows}}. Swap or correct them": lower > upper,
        f"An end of {label} is undefined in {{rows}}, as log(-1) is": undefined,
    }
    node = name_node(label)
    scope.columns[label] = whole
    extra = {"lower": lower, "upper": upper}
    return LeftSide(
        times, 1.0 * (upper < np.inf), None, IntervalCensored, "", [(node, whole)], extra, faults
    )


def _read_results(given: list[Node], scope: Scope) -> LeftSide:
    node, results, limit = given[0], evaluate_column(given[0], scope), None
    if len(given) > 1:
        limit = numbers_of(given[1].label, _for_each_row(given[1], scope, len(results.data), True))
    if results.kind in CATEGORICAL:
        lower, upper, faults = read_results(node.label, results, limit)
        times = typical_times(lower, upper)
        results = Value("number", np.where(np.any(list(faults.values()), axis=0), 0, times))
        node = name_node(node.label)
        scope.columns[node.value] = results
        assert scope.table is not None
        scope.table.converted.pop(node.value, None)  # its texts are not levels to be questioned
    else:
        lower = upper = times = numbers_of(node.label, results)
        faults = {}
        if limit is not None and np.any(times <= limit):
            bound = given[1].label
            scope.notes.append(
                f"{node.label} holds only numbers, so none is censored: limit is for text such as "
                f"ND. To censor those at or below it, write Curv(pmax({node.label}, {bound}), "
                f"{bound})."
            )
    parts, extra = [(node, results)], {"lower": lower, "upper": upper}
    if not np.any((lower < upper) & (upper < np.inf)):  # then start_time has a meaning
        coding = '">" = censored' if np.isinf(upper).any() else ""
        return LeftSide(
            times, 1.0 * (upper < np.inf), None, RightCensored, coding, parts, {}, faults
        )
    return LeftSide(times, None, None, IntervalCensored, "", parts, extra, faults, as_typed=True)


def _read_limits(kind: type[Response], given: list[Node], scope: Scope) -> LeftSide:
    time = evaluate_column(given[0], scope)
    parts = [(given[0], time), (given[1], _for_each_row(given[1], scope, len(time.data), True))]
    times, limit = (numbers_of(node.label, value) for node, value in parts)
    with np.errstate(invalid="ignore"):
        at_limit = np.abs(times - limit) <= 1e-12 * np.abs(limit)
    (name, bound), side = (node.label for node in given), "above" if kind.sign > 0 else "below"
    complaint = (
        f"{name} is {side} its limit {bound} in {{rows}}. A censored row must equal its limit; "
        "check ctype, which says on which side the limit lies"
    )
    return LeftSide(
        np.where(at_limit, limit, times), 1.0 * ~at_limit, None, kind,
        f"censored where {name} = {bound}",
        parts, {"limit": limit}, {complaint: ~at_limit & (kind.sign * times > kind.sign * limit)},
    )  # fmt: skip


def _for_each_row(node: Node, scope: Scope, rows: int, named: bool = False) -> Value:
    """Evaluate a column, or repeat a constant that is written out, as in Surv(time, TRUE).

    With `named`, the constant may be one of the caller's variables.
    """
    value = evaluate(node, scope)
    if value.listed or (
        value.data.ndim == 0 and not named and set(node.names()) & set(scope.context)
    ):
        raise scope.not_a_column(node)
    return value if value.data.ndim else Value(value.kind, np.full(rows, value.data), value.levels)


def _word(call: Node, arguments: dict[str, Node], name: str, default: str, scope: Scope) -> str:
    """Evaluate an argument that must be one string."""
    if name not in arguments:
        return default
    chosen = evaluate(arguments[name], scope)
    if chosen.kind != "text" or chosen.data.ndim:
        raise SurvquantError(f"{call.label}: {name} must be a string, such as 'left'.")
    return chosen.levels[0]


def _recognise(left: Node, scope: Scope, cause: Any) -> tuple[type[Response], list[Node]]:
    """Return the kind of response, and the expression of each of its columns."""
    if left.calls("Cens"):
        arguments = match_arguments(left, ["result", "limit"], 1)
        return IntervalCensored, [arguments[key] for key in ("result", "limit") if key in arguments]
    if left.calls("Curv"):
        arguments = match_arguments(left, ["y", "yc", "ctype"], 2)
        if "ctype" in arguments and evaluate(arguments["ctype"], scope).kind == "number":
            y, low, high = (arguments[name].label for name in ("y", "yc", "ctype"))
            raise SurvquantError(
                f"{left.label}: Curv takes one limit, and its side as ctype='left' or 'right'. For "
                f"a floor and a ceiling, write Surv(ifelse({y} > {low}, {y}, NA), "
                f"ifelse({y} < {high}, {y}, NA), type='interval2')."
            )
        side = check_choice(
            "ctype", _word(left, arguments, "ctype", "left", scope), ("left", "right")
        )
        return LowerLimit if side == "left" else UpperLimit, [arguments["y"], arguments["yc"]]
    if not left.calls("Surv"):
        return Complete, [left]
    arguments = match_arguments(left, ["time", "time2", "event", "type"])
    given = [arguments[name] for name in ("time", "time2", "event") if name in arguments]
    usual = "counting" if len(given) == 3 else "right"
    known = dict.fromkeys([*(kind.surv_type for kind in RESPONSES), "interval2", "mstate"])
    style = check_choice("Surv type", _word(left, arguments, "type", usual, scope), known)
    if style == "mstate" and cause is None:
        raise SurvquantError(f"{left.label}: say which event is of interest, as in cause=1.")
    if style in ("interval", "interval2"):
        if len(given) != (3 if style == "interval" else 2):
            raise SurvquantError(
                f"{left.label}: write Surv(left, right, type = 'interval2'), or "
                "Surv(time, time2, status, type = 'interval')."
            )
        return IntervalCensored, given
    style = usual if style == "mstate" else style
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
