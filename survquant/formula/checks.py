"""Faults of the covariates that would leave a model undetermined."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from survquant.errors import SurvquantError
from survquant.formula.design import Design, stack
from survquant.formula.encoder import is_categorical
from survquant.formula.operators import factor_of, numbers_of
from survquant.formula.syntax import Node
from survquant.formula.terms import Plan, term_label
from survquant.formula.text import count_rows, listing, refuse_disguised
from survquant.formula.values import Value

MAX_LEVELS = 200
MAX_NUMERIC_GROUPS = 10
MAX_COEFFICIENTS, MAX_CELLS = 300, 200_000_000
_COLLINEAR = 1e-7
_BLOCK = 4096


def check_types(plan: Plan, values: Mapping[Node, Value]) -> None:
    """Refuse variables whose type does not suit their place in the formula."""
    for node, value in values.items():
        refuse_disguised(node.label, value)
    for smooth in plan.smooths:
        for node in smooth.covariates:
            if is_categorical(values[node]):
                raise SurvquantError(
                    f"{smooth.label}: {node.label} is categorical, and s() smooths numbers. Write "
                    f"s(x, by = {node.label}) for a curve in each group, or + {node.label} for a "
                    "shift."
                )
            numbers_of(node.label, values[node])


def find_levels(plan: Plan, values: Mapping[Node, Value]) -> dict[str, tuple[str, ...]]:
    """Return the levels that occur in each categorical variable and each `by`."""
    grouping = {smooth.by for smooth in plan.smooths}
    levels = {}
    for node, value in values.items():
        if not is_categorical(value) and node not in grouping:
            continue
        if not is_categorical(value) and len(np.unique(value.data)) > MAX_NUMERIC_GROUPS:
            raise SurvquantError(
                f"by = {node.label} is numeric with more than {MAX_NUMERIC_GROUPS} distinct "
                f"values, and by= makes groups. Write s(x, {node.label}) for a surface, or "
                f"by = factor({node.label}) if the values are groups."
            )
        found = factor_of(node.label, value).present_levels()
        if len(found) > MAX_LEVELS:
            raise SurvquantError(
                f"{node.label} has {len(found):,} levels and the limit is {MAX_LEVELS}. If it "
                "identifies subjects, leave it out or put it in cluster(); if it holds numbers, "
                "convert them; otherwise merge its rare levels."
            )
        if len(found) == 1 and plan.expression is None:
            raise SurvquantError(
                f"{node.label} is constant: it is {found[0]!r} in every row used. Remove it from "
                "the formula."
            )
        levels[node.label] = found
    return levels


def check_width(
    plan: Plan, values: Mapping[Node, Value], levels: Mapping[str, tuple[str, ...]], rows: int
) -> None:
    """Refuse a model matrix that will be too large, or wider than long, before it is built."""

    def size(node: Node, lost: int) -> int:
        value = values[node]
        if is_categorical(value):
            return len(levels[node.label]) - lost
        return value.data.shape[1] if value.kind == "basis" else 1

    reduced, full = ([math.prod(size(v, k) for v in term) for term in plan.terms] for k in (1, 0))
    _check_size(max(plan.intercept + sum(reduced), max(full, default=0) - 1), rows, "at least ")


def _check_size(width: int, rows: int, bound: str = "") -> None:
    if width > MAX_COEFFICIENTS or width * rows > MAX_CELLS:
        raise SurvquantError(
            f"The model has {bound}{width:,} coefficients on {count_rows(rows)}. The limits are "
            f"{MAX_COEFFICIENTS} coefficients, and {MAX_CELLS:,} rows times coefficients. Use "
            "fewer terms or levels, or a sample of the rows."
        )
    if width > rows:
        raise SurvquantError(
            f"The model has {bound}{width:,} coefficients but only {count_rows(rows)} to fit them. "
            "Use fewer terms or levels."
        )


def check_design(
    plan: Plan, design: Design, values: Mapping[Node, Value], covariates_only: bool
) -> None:
    """Refuse repeated names, constant columns and collinear columns."""
    _check_size(len(design.names), len(design.linear))
    if len(set(design.names)) < len(design.names):
        repeated = max(design.names, key=design.names.count)
        raise SurvquantError(f"Two coefficients would be named {repeated!r}. Rename the column.")
    columns = {
        name: column
        for smooth in design.smooths
        for name, column in zip(smooth.names, smooth.values.T, strict=True)
    }
    for term in plan.terms:
        _check_not_absorbed(plan, term, values)
        if covariates_only and len(term) > 1 and any(is_categorical(values[v]) for v in term):
            continue
        for position in design.terms[term_label(term)]:
            single = len(term) == 1 and values[term[0]].kind == "number"
            column = values[term[0]].data if single else design.linear[:, position]
            columns[design.names[position]] = column
    centred = plan.intercept or plan.kind == "single_index"
    _check_rank(list(columns), list(columns.values()), centred)


def _check_not_absorbed(plan: Plan, term: Sequence[Node], values: Mapping[Node, Value]) -> None:
    if not plan.smooths or any(is_categorical(values[variable]) for variable in term):
        return
    inputs = {name for variable in term for name in variable.names()}
    for smooth in plan.smooths:
        smoothed = {node.value for node in smooth.covariates if node.kind == "name"}
        if inputs <= smoothed or set(term) <= set(smooth.covariates):
            label = term_label(tuple(term))
            raise SurvquantError(
                f"{label} is collinear with {smooth.label}, which can take its shape. Remove "
                f"{label}."
            )


def _check_rank(names: list[str], columns: list[np.ndarray], centred: bool) -> None:
    """Name the first column that the earlier ones reproduce, from a QR taken block by block."""
    if not columns:
        return
    lowest = np.array([column.min() for column in columns])
    highest = np.array([column.max() for column in columns])
    size = np.maximum(np.abs(lowest), np.abs(highest))
    for name, low, high, largest in zip(names, lowest, highest, size, strict=True):
        if not largest < 1e300:
            raise SurvquantError(f"{name} is too large to compute with. Rescale it.")
        if largest == 0 or (centred and high - low <= 1e-14 * largest):
            raise SurvquantError(
                f"{name} is constant: it is {low:g} in every row used. Remove it from the formula"
                + (", or merge levels that never occur together." if "]:" in name else ".")
            )
    if len(columns) == 1:
        return
    rows = len(columns[0])
    shift, span = np.zeros(len(columns)), size
    if centred:
        shift, span = np.array([column.mean() for column in columns]), highest - lowest
    triangle = np.zeros((len(columns), len(columns)))
    for start in range(0, rows, _BLOCK):
        block = stack(
            [column[start : start + _BLOCK] for column in columns], min(_BLOCK, rows - start)
        )
        triangle[:] = np.linalg.qr(np.vstack([triangle, (block - shift) / span]), mode="r")
    triangle /= np.linalg.norm(triangle, axis=0)
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) < _COLLINEAR)
    if len(dependent):
        last = dependent[0]
        shares = np.abs(np.linalg.solve(triangle[:last, :last], triangle[:last, last]))
        partners = [names[other] for other in np.flatnonzero(shares > 1e-6 * shares.max())]
        raise SurvquantError(
            f"{names[last]} is collinear with {listing(partners)} in the {count_rows(rows)} used, "
            "so their effects cannot be told apart. Remove one of them."
        )


def levels_without_events(design: Design, event: np.ndarray) -> list[str]:
    """Return one warning if any level is censored in every row."""
    barren = [
        f"{name} = {levels[code]!r}"
        for name, levels, codes in zip(
            design.factor_names, design.factor_levels, design.factors.T, strict=True
        )
        for code in np.flatnonzero(np.bincount(codes[event], minlength=len(levels)) == 0)
    ]
    if not barren:
        return []
    return [
        f"There are no events where {listing(barren)}, so no quantile is identified there. Merge "
        "such a level with another, or leave its rows out."
    ]
