"""Which rows of the data are used, and why the others are not."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np
import pandas as pd

from survquant.errors import SurvquantError
from survquant.formula.evaluate import evaluate_column
from survquant.formula.operators import factor_of, numbers_of
from survquant.formula.response import LeftSide
from survquant.formula.scope import Scope
from survquant.formula.syntax import Node, name_node, parse_expression
from survquant.formula.text import count_rows, listing
from survquant.formula.ties import snap_ties
from survquant.formula.values import Value

MOST_ROWS = 20_000_000
_SUSPECT = 0.05  # past this share of exits before entry, the time is probably a duration
_MANY_MISSING = 0.1  # past this share of the rows, their loss gets a warning


def missing_counts(counts: dict[str, int], most: int = 8) -> str:
    """Write "age in 12 rows, sex in 1 row"."""
    return listing((f"{name} in {count_rows(count)}" for name, count in counts.items()), most)


class Selection:
    """The rows still in use. A row that is dropped counts under the first reason only."""

    def __init__(self, rows: int, notes: list[str]) -> None:
        self.keep = np.ones(rows, bool)
        self.dropped: dict[str, int] = {}
        self.missing: dict[str, int] = {}
        self.notes = notes
        self._undefined: dict[str, np.ndarray] = {}

    def drop(self, reason: str, rows: np.ndarray, advice: str = "") -> int:
        """Drop the marked rows and return how many were still in use. Raise if none is left."""
        count = int(np.count_nonzero(rows & self.keep))
        if count:
            self.keep &= ~rows
            self.dropped[reason] = count
            if not self.keep.any():
                reasons = ", ".join(f"{why}: {number:,}" for why, number in self.dropped.items())
                message = [f"No rows are left ({reasons}).", advice, *dict.fromkeys(self.notes)]
                raise SurvquantError(" ".join(filter(None, message)))
        return count

    def positions(self) -> np.ndarray | None:
        """Return the positions in use, or None if that is all of them."""
        return np.flatnonzero(self.keep) if self.dropped else None

    def take(self, array: np.ndarray) -> np.ndarray:
        """Copy the entries in use."""
        return array[self.keep] if self.dropped else array.copy()

    def drop_missing(self, parts: list[tuple[Node, Value]], scope: Scope) -> None:
        """Drop the rows where an expression is missing, and note where it is undefined."""
        missing, lacking = np.zeros(len(self.keep), bool), dict[str, np.ndarray]()
        for node, value in parts:
            if value.data.dtype.kind == "f" and np.isfinite(value.data).all():
                continue
            absent, wrong = value.missing(), scope.undefined(node, value)
            if wrong is not None:
                self._undefined[node.label], absent = wrong, absent & ~wrong
            missing |= absent
            # Blame the columns that the expression reads, and itself for the rest, as with cut().
            unexplained = absent = absent & self.keep
            for name in node.names() if absent.any() else ():
                if name in scope.columns:
                    own = absent & scope.columns[name].missing()
                    lacking[name], unexplained = lacking.get(name, False) | own, unexplained & ~own
            lacking[node.label] = lacking.get(node.label, False) | unexplained
        counts = {name: int(rows.sum()) for name, rows in lacking.items() if rows.any()}
        self.missing = dict(sorted(counts.items(), key=lambda entry: -entry[1]))
        shown, rows = missing_counts(self.missing), int(self.keep.sum())
        count = self.drop("missing values", missing, f"Values are missing for {shown}.")
        if count > _MANY_MISSING * rows:
            self.notes.append(
                f"Missing values removed {count:,} of the {rows:,} rows ({count / rows:.0%}): "
                f"{shown}. The rest may not be typical. To use them all, impute several times, fit "
                "each frame, and combine the fits with survquant.pool(fits)."
            )

    def refuse_undefined(self) -> None:
        """Raise if a row still in use has an infinite or undefined value."""
        for label, rows in self._undefined.items():
            count = int(np.count_nonzero(rows & self.keep))
            if count:
                raise SurvquantError(
                    f"{label} is infinite or undefined in {count_rows(count)}, as the log of zero "
                    "or of a negative number is. Correct the values, or leave those rows out "
                    "with subset=. For a response with zeros, cqr(link='log') takes the logarithm "
                    "and keeps them."
                )


def _argument(what: str, given: Any, scope: Scope) -> tuple[Node, Value]:
    """Evaluate an argument such as `weights`: a column's name, an expression or an array."""
    assert scope.table is not None
    if not isinstance(given, str):
        node = name_node(f"the array of {what}")
        scope.columns[node.value] = scope.table.align(what, given)
    else:
        node = name_node(given) if given in scope.table else parse_expression(given)
    return node, evaluate_column(node, scope)


def read_subset(subset: Any, scope: Scope) -> np.ndarray:
    """Mark the rows that `subset` keeps. Missing counts as false."""
    node, value = _argument("subset", subset, scope)
    if value.kind != "logical":
        raise SurvquantError(
            f"subset must be true or false for each row, and {node.label} is not. Write a "
            "condition, such as subset='sex == 1'."
        )
    return value.data == 1


def read_weights(weights: Any, scope: Scope, keep: np.ndarray) -> tuple[Node, Value]:
    """Evaluate the case weights, which cannot be negative in the rows kept."""
    node, value = _argument("weights", weights, scope)
    negative = int(np.count_nonzero((numbers_of(node.label, value) < 0) & keep))
    if negative:
        raise SurvquantError(
            f"weights must not be negative, but {node.label} is in {count_rows(negative)}."
        )
    return node, value


def read_counts(counts: Any, scope: Scope) -> np.ndarray:
    """Evaluate how many rows each one stands for."""
    node, value = _argument("counts", counts, scope)
    numbers = numbers_of(node.label, value)
    wrong = int(np.count_nonzero(~((numbers >= 0) & (numbers == np.floor(numbers)))))
    if wrong:
        raise SurvquantError(
            f"counts must be whole numbers of at least 0, but {node.label} is not in "
            f"{count_rows(wrong)}. For sampling weights, use weights=."
        )
    if not 0 < numbers.sum() <= MOST_ROWS:
        raise SurvquantError(
            f"The counts add up to {numbers.sum():,.0f}, and must lie from 1 to {MOST_ROWS:,}."
        )
    return numbers.astype(np.int64)


def read_codes(what: str, given: Any, scope: Scope) -> tuple[Node, Value]:
    """Evaluate an argument that sorts the rows into groups."""
    node, value = _argument(what, given, scope)
    return node, factor_of(node.label, value)


def read_cluster(node: Node, scope: Scope) -> Value:
    """Code the clusters. A plain column is not converted, so that long identifiers stay apart."""
    assert scope.table is not None
    if node.kind == "name" and node.value in scope.table:
        column = scope.table.raw(node.value)
        if pd.api.types.infer_dtype(column) == "integer":
            return Value("factor", pd.factorize(column)[0])
    value = evaluate_column(node, scope)
    if value.kind == "number":
        return Value("factor", pd.factorize(value.data)[0])
    return factor_of(node.label, value)


def check_start_time(start_time: Any, response: LeftSide) -> float | None:
    """Return `start_time` as a float, in days if it is a duration."""
    if start_time is None:
        return None
    if response.kind.kind == "interval":
        raise SurvquantError("start_time is for right-censored times. Remove it.")
    if response.kind.sign < 0:
        raise SurvquantError(
            "start_time conditions on surviving to a time, which does not apply to left "
            "censoring. Remove it."
        )
    if pd.api.types.infer_dtype([start_time]).startswith("timedelta"):
        if response.parts[0][1].kind != "duration":
            raise SurvquantError("start_time is a duration, but the time is not. Give a number.")
        start_time = pd.Timedelta(start_time) / pd.Timedelta(days=1)
    real = isinstance(start_time, numbers.Real) and not isinstance(start_time, bool)
    if not real or not math.isfinite(start_time):
        raise SurvquantError(f"start_time must be one finite number, not {start_time!r}.")
    return float(start_time)


def settle_times(
    response: LeftSide, start_time: float | None, selection: Selection
) -> tuple[np.ndarray, np.ndarray | None]:
    """Snap near ties, drop the rows that are never at risk, and return the times and entries."""
    time = selection.take(response.time)
    if response.entry is None and start_time is None:
        return snap_ties(time), None
    rows, before = len(time), selection.keep.copy()
    entries = [] if response.entry is None else [response.entry[before]]
    snapped = snap_ties(
        np.concatenate([time, *entries, [] if start_time is None else [start_time]])
    )
    time, entry = snapped[:rows], snapped[rows : 2 * rows] if entries else None

    def drop(reason: str, marked: np.ndarray, advice: str) -> int:
        everywhere = np.zeros(len(before), bool)
        everywhere[before] = marked
        return selection.drop(reason, everywhere, advice)

    if entry is not None:
        start, end = (response.parts[k][0].label for k in (1, 0))
        advice = (
            f"If {end} is the time since {start}, write Surv({start}, {start} + {end}, status)."
        )
        count = drop("entry not before exit", entry >= time, f"The entry comes first. {advice}")
        if count:
            selection.notes.append(
                f"Dropped {count_rows(count)} where {start} is not before {end}: such a row is "
                f"never at risk." + (f" {advice}" if np.mean(entry > time) > _SUSPECT else "")
            )
    if start_time is not None:
        origin = snapped[-1]
        drop("ended before start_time", time < origin, "Choose an earlier start_time.")
        if entry is not None:
            # R keeps a row that ends exactly at the start. It and the others already under
            # observation are at risk then only if they enter strictly earlier.
            raised = np.nextafter(origin, -np.inf) if np.any(time == origin) else origin
            entry = np.where(entry < origin, raised, entry)
    kept = selection.keep[before]
    return time[kept], None if entry is None else entry[kept]
