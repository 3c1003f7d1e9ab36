"""The arrays that the right side of a formula gives for a set of rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from survquant.formula.syntax import Node
from survquant.formula.terms import Plan, Term
from survquant.formula.values import Value


@dataclass(frozen=True, eq=False)
class Smooth:
    """One `s(...)` term, for m rows.

    Attributes
    ----------
    label : str
        The term as typed.
    names : tuple of str
        Its d covariates, as typed.
    values : ndarray of shape (m, d)
    by : str or None
    levels : tuple of str
        The groups of `by`; empty without it.
    codes : ndarray of shape (m,)
        Each row's position in `levels`; 0 without `by`.
    """

    label: str
    names: tuple[str, ...]
    values: np.ndarray
    by: str | None
    levels: tuple[str, ...]
    codes: np.ndarray


@dataclass(frozen=True, eq=False)
class Design:
    """The right side for m rows. Incomplete rows hold NaN in float arrays and -1 in codes.

    Attributes
    ----------
    index : pandas.Index
    complete : ndarray of shape (m,)
    linear : ndarray of shape (m, p)
        R's model matrix of the linear terms, or the arguments of `si(...)` with no intercept.
        It has no columns for a nonlinear model.
    names : tuple of str
        The columns of `linear`.
    has_intercept : bool
        Whether the first of them is the intercept.
    terms : dict of str to tuple of int
        The columns of each term. The intercept is not a term.
    smooths : tuple of Smooth
    numeric : ndarray of shape (m, k)
        The distinct numeric variables of the whole right side, named by `numeric_names`.
    factors : ndarray of shape (m, f)
        Codes of its distinct categorical variables, named by `factor_names`, into
        `factor_levels`.
    function : callable or None
        For a nonlinear model, maps the parameters to the m values of the right side.
    """

    index: pd.Index
    complete: np.ndarray
    linear: np.ndarray
    names: tuple[str, ...]
    has_intercept: bool
    terms: dict[str, tuple[int, ...]]
    smooths: tuple[Smooth, ...]
    numeric: np.ndarray
    numeric_names: tuple[str, ...]
    factors: np.ndarray
    factor_names: tuple[str, ...]
    factor_levels: tuple[tuple[str, ...], ...]
    function: Callable[[np.ndarray], np.ndarray] | None


def stack(columns: Sequence[np.ndarray], rows: int, dtype: type = np.float64) -> np.ndarray:
    """Copy columns into a new C-contiguous matrix, in blocks of rows that fit the cache."""
    matrix: np.ndarray = np.empty((rows, len(columns)), dtype)
    for start in range(0, rows, 8192):
        block = slice(start, start + 8192)
        for position, column in enumerate(columns):
            matrix[block, position] = column[block]
    return matrix


def full_codings(plan: Plan, values: Mapping[Node, Value]) -> list[set[Node]]:
    """For each term, find the factors that get a column for every level, by R's rule.

    A factor loses its first level when the rest of the term lies within an earlier term, or is
    empty. With no intercept, the first such factor keeps it.
    """
    lacks_constant = not plan.intercept and plan.kind == "linear"
    codings = []
    for position, term in enumerate(plan.terms):
        full = set()
        for variable in _in_order(term, plan):
            if values[variable].kind != "factor":
                continue
            rest = set(term) - {variable}
            if rest and not any(rest.issubset(other) for other in plan.terms[:position]):
                full.add(variable)
            elif lacks_constant:
                full.add(variable)
                lacks_constant = False
        codings.append(full)
    return codings


def _in_order(term: Term, plan: Plan) -> Sequence[Node]:
    return term if len(term) == 1 else sorted(term, key=plan.variables.index)


def term_width(term: Term, full: set[Node], values: Mapping[Node, Value]) -> int:
    """Count a term's columns without building them."""
    width = 1
    for variable in term:
        value = values[variable]
        if value.kind == "factor":
            width *= len(value.levels) - (variable not in full)
        elif value.kind == "basis":
            width *= value.data.shape[1]
    return width


def term_columns(
    term: Term, full: set[Node], plan: Plan, values: Mapping[Node, Value]
) -> list[tuple[str, np.ndarray]]:
    """Name and build a term's columns. As in R, the variable that came first changes fastest."""
    if len(term) == 1:
        return _variable_columns(term[0], values[term[0]], bool(full))
    slowest_first = list(reversed(_in_order(term, plan)))
    choices = [_variable_columns(node, values[node], node in full) for node in slowest_first]
    columns = []
    for combination in product(*choices):
        names = dict(zip(slowest_first, (name for name, _ in combination), strict=True))
        column = combination[0][1]
        with np.errstate(all="ignore"):
            for _, other in combination[1:]:
                column = column * other
        columns.append((":".join(names[variable] for variable in term), column))
    return columns


def _variable_columns(node: Node, value: Value, full: bool) -> list[tuple[str, np.ndarray]]:
    if value.kind == "basis":
        return [(f"{node.label}[{order}]", data) for order, data in enumerate(value.data.T, 1)]
    if value.kind != "factor":
        return [(node.label, value.data)]
    return [
        (f"{node.label}[{'' if full else 'T.'}{level}]", value.data == code)
        for code, level in enumerate(value.levels)
        if full or code
    ]
