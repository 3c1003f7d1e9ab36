"""The functions that make factors: `factor`, `relevel`, `cut` and `interaction`."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from survquant.errors import suggestion
from survquant.formula.call import Call
from survquant.formula.contrasts import read_contrast
from survquant.formula.operators import factor_of
from survquant.formula.text import listing, spelt_as
from survquant.formula.values import Value, labelled

_MAX_COMBINATIONS = 100_000


def factor(call: Call) -> Value:
    """Make a factor. Values outside `levels` become missing."""
    if call.node.value == "C":
        call.takes("x", "contrasts", "levels", "labels", "ordered")
    else:
        call.takes("x", "levels", "labels", "ordered")
    if "contrasts" in call:
        read_contrast(call)
    value = factor_of(call.label("x"), call.column("x"))
    if "levels" in call:
        levels = [spelt_as(level, value.levels) for level in call.strings("levels")]
        if len(set(levels)) < len(levels):
            raise call.error("levels repeats a value.")
        left_out = [level for level in value.present_levels() if level not in levels]
        if left_out:
            call.scope.notes.append(
                f"{call.node.label} does not list {listing(map(repr, left_out))}, so those rows "
                "count as missing."
            )
    else:
        levels = call.learn(lambda: list(value.present_levels()))
        for level in {spelt_as(one, levels) for one in value.present_levels()}.difference(levels):
            raise call.error(
                f"the level {level!r} was not in the data of the fit. The levels are "
                f"{listing(map(repr, levels))}."
            )
    ordered = call.flag("ordered", value.kind == "ordered" or "ordered" in call.node.value)
    labels = _labels(call, levels)
    return labelled("ordered" if ordered else "factor", value.codes_in(levels), labels)


def _labels(call: Call, defaults: list[str]) -> list[str]:
    labels = call.strings("labels") if "labels" in call else defaults
    if len(labels) != len(defaults):
        raise call.error(f"there are {len(defaults)} levels but {len(labels)} labels.")
    return labels


def relevel(call: Call) -> Value:
    """Move one level to the front. As in R, a number is a position and a string is a level."""
    call.takes("x", "ref", required=2)
    column = call.column("x")
    if column.kind not in ("text", "factor", "ordered"):
        raise call.error(f"write relevel(factor({call.label('x')}), ref = '...').")
    if call.value("ref").kind == "number":
        first = column.levels[call.whole("ref", 1, 1, len(column.levels)) - 1]
    else:
        first = spelt_as(", ".join(call.strings("ref")), column.levels)
    if first not in column.levels:
        raise call.error(
            f"{first!r} is not a level.{suggestion(first, column.levels)} The levels are "
            f"{listing(map(repr, column.levels))}."
        )
    levels = tuple(dict.fromkeys([first, *column.levels]))
    return Value("factor", column.codes_in(levels), levels)


def cut(call: Call) -> Value:
    """Group numbers into intervals. Values outside the breaks become missing."""
    call.takes("x", "breaks", "labels", "include.lowest", "right", required=2)
    x, right, closed = call.numbers("x"), call.flag("right", True), call.flag("include.lowest")

    def equal_widths() -> list[float]:
        known = x[np.isfinite(x)]
        if not len(known):
            raise call.error(f"{call.label('x')} has no values.")
        breaks = np.linspace(known.min(), known.max(), call.whole("breaks", 2, 2, 200) + 1)
        breaks[[0, -1]] += np.array([-0.001, 0.001]) * np.ptp(known)
        return breaks.tolist()

    breaks = np.sort(call.floats("breaks"))
    if len(breaks) < 2:
        breaks = np.array(call.learn(equal_widths))
    if not np.all(breaks[1:] > breaks[:-1]):
        raise call.error("the breaks must all differ.")
    for digits in range(3, 18):
        ends = [f"{end:.{digits}g}".replace("inf", "Inf") for end in breaks]
        if len(set(ends)) == len(ends):
            break
    names = [f"({low},{high}]" if right else f"[{low},{high})" for low, high in pairwise(ends)]
    codes = np.searchsorted(breaks, x, side="left" if right else "right") - 1
    if closed and right:
        codes[x == breaks[0]], names[0] = 0, "[" + names[0][1:]
    elif closed:
        codes[x == breaks[-1]], names[-1] = len(names) - 1, names[-1][:-1] + "]"
    codes[codes >= len(names)] = -1
    if np.any((codes < 0) & ~np.isnan(x)):
        call.scope.notes.append(
            f"Some values lie outside the breaks of {call.node.label}, so those rows count as "
            "missing. Widen the breaks, or add include.lowest = TRUE."
        )
    if (
        "labels" in call
        and call.value("labels").kind == "logical"
        and not call.value("labels").listed
        and not call.flag("labels")
    ):
        return Value("number", np.where(codes < 0, np.nan, codes + 1.0))
    return labelled("factor", codes, _labels(call, names))


def interaction(call: Call) -> Value:
    """Make one level for each combination, with the first factor changing fastest."""
    parts = [factor_of(label, value) for label, value in call.variadic("drop")]
    for argument, part in zip(call.node.arguments, parts, strict=False):
        if part.data.ndim == 0 or part.listed:
            raise call.scope.not_a_column(argument)
    if math.prod(len(part.levels) for part in parts) > _MAX_COMBINATIONS:
        raise call.error("there are too many combinations. Group the values first.")
    codes, labels = parts[0].data, list(parts[0].levels)
    for part in parts[1:]:
        codes = np.where((codes < 0) | (part.data < 0), -1, codes + len(labels) * part.data)
        labels = [f"{label}.{level}" for level in part.levels for label in labels]
    if len(set(labels)) < len(labels):
        raise call.error("two combinations get the same name. Build the groups as a column.")
    return Value("factor", codes, tuple(labels))
