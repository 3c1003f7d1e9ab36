"""R's operators on values, with its three-valued logic."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from survquant.errors import SurvquantError, suggestion
from survquant.formula.scope import Scope
from survquant.formula.syntax import Node
from survquant.formula.text import listing, refuse_disguised
from survquant.formula.values import (
    CATEGORICAL,
    NUMERIC,
    Value,
    ValueKind,
    alphabetical,
    as_factor,
    composed,
    spelt_once,
)

MAX_SEQUENCE = 10_000

_ARITHMETIC: dict[str, Callable[..., np.ndarray]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
}
_COMPARISONS: dict[str, Callable[..., np.ndarray]] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


def numbers_of(label: str, value: Value) -> np.ndarray:
    """Return the floats of a value, or raise an error that says what it holds instead."""
    if value.kind in NUMERIC:
        return value.data
    if value.kind == "basis":
        raise SurvquantError(f"{label} has several columns, so it can only be a linear term.")
    if value.kind == "date":
        raise SurvquantError(
            f"{label} holds dates, where numbers are needed. Subtract another date to get days, "
            f"or write as.numeric({label}) for days since 1970."
        )
    refuse_disguised(label, value)
    raise SurvquantError(
        f"{label} holds {'text' if value.kind == 'text' else 'categories'} "
        f"({listing(map(repr, value.levels), 4)}), where numbers are needed."
    )


def factor_of(label: str, value: Value) -> Value:
    """Treat a value as a factor, unless it has several columns."""
    if value.kind == "basis":
        numbers_of(label, value)
    return as_factor(value)


def are_listed(node: Node, values: Sequence[Value], scope: Scope) -> bool:
    """Say whether operands make a list of constants. Refuse to recycle a list along the rows."""
    if not any(value.listed for value in values):
        return False
    shapes = {(value.listed, value.data.shape) for value in values if value.data.ndim}
    if len(shapes) > 1:
        if any(isinstance(scope.constants.get(name), list) for name in node.names()):
            advice = "Add a variable with a value for each row to the data as a column."
        else:
            advice = "To test for any of several values, write x %in% c(1, 2)."
        raise SurvquantError(f"{node.label} mixes lengths, which are not recycled. {advice}")
    return True


def apply_unary(node: Node, operand: Value) -> Value:
    """Apply `+`, `-` or `!`."""
    data = numbers_of(node.arguments[0].label, operand)
    if node.value == "!":
        return Value("logical", _truth(data == 0, np.isnan(data)), listed=operand.listed)
    kind: ValueKind = "duration" if operand.kind == "duration" else "number"
    return Value(kind, np.asarray(-data if node.value == "-" else data), listed=operand.listed)


def apply_binary(
    node: Node, symbol: str, labels: Sequence[str], left: Value, right: Value, scope: Scope
) -> Value:
    """Apply a binary operator. `labels` names the two operands in messages."""
    if symbol == "%in%":
        return _is_in(node, left, right, scope)
    listed = are_listed(node, [left, right], scope)
    if symbol in _COMPARISONS:
        first, second = _common_scale(node, symbol, left, right, scope)
        missing = left.missing() | right.missing()
        return Value("logical", _truth(_COMPARISONS[symbol](first, second), missing), (), listed)
    if symbol == "-" and left.kind == right.kind == "date":
        return Value(
            "duration", np.asarray(np.subtract(*on_one_clock(left, right)) / np.timedelta64(1, "D"))
        )
    first, second = numbers_of(labels[0], left), numbers_of(labels[1], right)
    if symbol == ":":
        if first.ndim or second.ndim:
            raise SurvquantError(
                f"{node.label}: inside a call, : makes a range such as 1:3. Write * for a "
                "product, or interaction(a, b) for combined groups."
            )
        return sequence(node, float(first), float(second), 1 if second >= first else -1)
    if symbol in ("&", "|"):
        # One known operand can settle the answer: NA & FALSE is FALSE, and NA | TRUE is TRUE.
        unknown = np.isnan(first) | np.isnan(second)
        if symbol == "&":
            false = (first == 0) | (second == 0)
            return Value("logical", _truth(~false, unknown & ~false), listed=listed)
        true = (np.abs(first) > 0) | (np.abs(second) > 0)
        return Value("logical", _truth(true, unknown & ~true), listed=listed)
    days = symbol in ("+", "-") and "duration" in (left.kind, right.kind)
    data = np.asarray(_ARITHMETIC[symbol](first, second))
    return Value("duration" if days else "number", data, listed=listed)


def sequence(node: Node, first: float, last: float, step: float) -> Value:
    """List the numbers from `first` to `last`."""
    steps = (last - first) / step if step else -1
    if not 0 <= steps < MAX_SEQUENCE:
        raise SurvquantError(f"{node.label} must make from 1 to {MAX_SEQUENCE:,} numbers.")
    return Value("number", first + step * np.arange(int(steps + 1e-10) + 1.0), listed=True)


def as_dates(label: str, value: Value) -> Value:
    """Read text such as "2020-01-31" as dates."""
    if value.kind == "date":
        return value
    if value.kind == "text" and all(level[4:5] == "-" for level in value.levels):
        try:
            stamps = [pd.Timestamp(level) for level in value.levels]
            zone = "UTC" if any(stamp.tz for stamp in stamps) else None
            moments = np.array(
                [*(stamp.to_datetime64() for stamp in stamps), "NaT"], "datetime64[us]"
            )
        except ValueError:
            pass
        else:
            return Value("date", np.asarray(moments[value.data]), listed=value.listed, zone=zone)
    raise SurvquantError(
        f"{label} must hold dates, or text such as '2020-01-31'. Convert it with pd.to_datetime."
    )


def in_zone(dates: Value, zone: str | None) -> Value:
    """Read dates that have no time zone as the clocks of `zone` show them."""
    if dates.zone is not None or zone is None:
        return dates
    shown = pd.DatetimeIndex(dates.data.ravel())
    moments = shown.tz_localize(
        zone, ambiguous=np.ones(len(shown), bool), nonexistent="shift_forward"
    )
    data = moments.tz_convert(None).to_numpy().astype("datetime64[us]").reshape(dates.data.shape)
    return replace(dates, data=data, zone=zone)


def on_one_clock(left: Value, right: Value) -> tuple[np.ndarray, np.ndarray]:
    """Return two sets of dates so that they compare. One with no time zone takes the other's."""
    return in_zone(left, right.zone).data, in_zone(right, left.zone).data


def _truth(true: np.ndarray, missing: np.ndarray) -> np.ndarray:
    return np.where(missing, np.nan, true)


def _common_scale(
    node: Node, symbol: str, left: Value, right: Value, scope: Scope
) -> tuple[np.ndarray, np.ndarray]:
    """Return arrays that compare as the two values do."""
    sides = [(node.arguments[0].label, left), (node.arguments[1].label, right)]
    kinds = {left.kind, right.kind}
    if "date" in kinds:
        return on_one_clock(as_dates(*sides[0]), as_dates(*sides[1]))
    if "basis" in kinds or not kinds.intersection(CATEGORICAL):
        return numbers_of(*sides[0]), numbers_of(*sides[1])
    for (label, value), (_, other) in (sides, sides[::-1]):
        if other.kind in NUMERIC and not other.missing().all():
            refuse_disguised(label, value)
            if value.kind == "text" and not all(map(_is_number, value.levels)):
                numbers_of(label, value)
    left, right = as_factor(left), as_factor(right)
    if symbol in ("==", "!=", "%in%"):
        levels = alphabetical(left.levels + right.levels)
        if scope.table is not None:
            _note_absent(node, left, right, sides[1][1], scope)
            _note_absent(node, right, left, sides[0][1], scope)
    else:
        levels = left.levels if left.kind == "ordered" else right.levels
        if "ordered" not in kinds or len(spelt_once(left.levels + right.levels)) > len(levels):
            raise SurvquantError(
                f"{node.label}: {symbol} compares numbers, dates, or levels of one ordered "
                "Categorical. For other categories use == or %in%."
            )
    return left.codes_in(levels), right.codes_in(levels)


def _is_number(text: str) -> bool:
    return text.removeprefix("-").replace(".", "", 1).isdigit()


def _note_absent(node: Node, column: Value, wanted: Value, typed: Value, scope: Scope) -> None:
    """Warn of a comparison with a level that the column never holds."""
    if column.data.ndim == 0 or (typed.data.ndim and not typed.listed):
        return
    for level in wanted.present_levels():
        if composed(level) not in map(composed, column.levels):
            scope.notes.append(
                f"In {node.label}, the value {level!r} never occurs."
                f"{suggestion(level, column.levels)} The values are "
                f"{listing(map(repr, column.levels))}."
            )


def _is_in(node: Node, left: Value, right: Value, scope: Scope) -> Value:
    if right.data.ndim and not right.listed:
        raise SurvquantError(f"{node.label}: %in% needs a list of values, such as c(1, 2).")
    first, second = _common_scale(node, "%in%", left, right, scope)
    found, missing = np.isin(first, second), left.missing()
    if right.missing().any():
        return Value("logical", np.asarray(found | missing, float), listed=left.listed)
    return Value("logical", _truth(found, missing & (not scope.in_subset)), listed=left.listed)
