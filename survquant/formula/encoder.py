"""The right side as fixed by the training rows, and its application to any rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from survquant.errors import SurvquantError, suggestion, warn
from survquant.formula.design import Design, Smooth, stack
from survquant.formula.evaluate import evaluate, evaluate_column
from survquant.formula.matrix import term_columns
from survquant.formula.operators import as_dates, in_zone, numbers_of
from survquant.formula.scope import Scope
from survquant.formula.syntax import Node, name_node
from survquant.formula.table import DataTable
from survquant.formula.terms import Plan
from survquant.formula.text import count_rows, listing, spelt_as
from survquant.formula.values import CATEGORICAL, Value, as_days, as_factor


def evaluate_right(plan: Plan, scope: Scope) -> dict[Node, Value]:
    """Evaluate each variable of the right side, and the argument of each basis.

    The variables of a nonlinear expression are the columns that it reads.
    """
    if plan.expression is not None:
        trial = replace(scope, parameters=dict.fromkeys(plan.parameters, 1.0))
        value = evaluate(plan.expression, trial)
        numbers_of(plan.expression.label, value)
        if value.listed:
            raise scope.not_a_column(plan.expression)
        return {name_node(name): scope.columns[name] for name in scope.columns}
    values = {node: as_days(evaluate_column(node, scope)) for node in plan.variables}
    for node in plan.variables:
        if values[node].kind == "basis":
            argument = _argument(node)
            if argument not in values:
                values[argument] = as_days(evaluate_column(argument, scope))
    return values


def _argument(basis: Node) -> Node:
    """Return the x of poly(x, ...), bs(x, ...) or ns(x, ...)."""
    while basis.calls("I"):
        basis = basis.arguments[0]
    return basis.arguments[basis.tags.index("x" if "x" in basis.tags else "")]


@dataclass(frozen=True, eq=False)
class Encoder:
    """Everything that new rows inherit from the training rows.

    Attributes
    ----------
    columns : dict of str to Value
        The columns that the right side reads, for the rows used.
    constants, learned : dict
        As in `Scope`.
    levels : dict of str to tuple of str
        The levels of each categorical variable and each `by`, by its label.
    """

    plan: Plan
    columns: dict[str, Value]
    constants: dict[str, Any]
    learned: dict[str, Any]
    levels: dict[str, tuple[str, ...]]

    def encode(self, newdata: Any) -> Design:
        """Build the design of new rows."""
        table = DataTable(newdata, "newdata")
        columns = {
            name: _like_training(name, table.column(name), trained)
            for name, trained in self.columns.items()
        }
        notes: list[str] = []
        design = self.encode_columns(columns, table.index, notes)
        for note in dict.fromkeys(notes):
            warn(note)
        return design

    def encode_columns(
        self, columns: dict[str, Value], index: pd.Index, notes: list[str]
    ) -> Design:
        """Build the design of columns that have the training types, adding warnings to `notes`."""
        scope = Scope(columns=columns, constants=self.constants, learned=self.learned, notes=notes)
        values = evaluate_right(self.plan, scope)
        incomplete = np.zeros(len(index), bool)
        unusable: dict[str, int] = {}
        for node, value in values.items():
            incomplete |= value.missing()
            undefined = scope.undefined(node, value)
            if undefined is not None:
                incomplete |= undefined
                unusable[node.label] = int(undefined.sum())
        if unusable:
            shown = listing(f"{label} in {count_rows(count)}" for label, count in unusable.items())
            notes.append(f"The newdata gives infinite or undefined values ({shown}), so NaN.")
        return self.assemble(values, columns, index, ~incomplete)

    def assemble(
        self,
        values: Mapping[Node, Value],
        columns: Mapping[str, Value],
        index: pd.Index,
        complete: np.ndarray,
    ) -> Design:
        """Lay evaluated variables out as a design."""
        plan, rows = self.plan, len(index)
        groups = {
            node: _with_levels(node.label, value, self.levels[node.label], complete)
            for node, value in values.items()
            if node.label in self.levels
        }
        coded = {  # a numeric `by` is still a number to the linear terms
            node: groups[node] if is_categorical(value) else value for node, value in values.items()
        }

        names = ["Intercept"] if plan.intercept else []
        linear = [np.broadcast_to(1.0, rows)] if plan.intercept else []
        terms = {}
        for label, built in term_columns(plan, coded, self.learned).items():
            terms[label] = tuple(range(len(names), len(names) + len(built)))
            names += [name for name, _ in built]
            linear += [column for _, column in built]

        incomplete = np.flatnonzero(~complete)

        def floats(arrays: list[np.ndarray]) -> np.ndarray:
            matrix = stack(arrays, rows)
            matrix[incomplete] = np.nan
            return matrix

        dates = frozenset(node.label for node, value in values.items() if value.dated)
        smooths = tuple(
            Smooth(
                label=smooth.label,
                names=tuple(node.label for node in smooth.covariates),
                values=floats([values[node].data for node in smooth.covariates]),
                by=smooth.by.label if smooth.by else None,
                levels=groups[smooth.by].levels if smooth.by else (),
                codes=groups[smooth.by].data.copy() if smooth.by else complete.astype(np.int64) - 1,
                spline=smooth.spline,
                dates=dates,
            )
            for smooth in plan.smooths
        )
        numeric = _numeric_variables(values, groups, columns)
        factors = _distinct_factors(groups)
        function = None
        if plan.expression is not None:
            function = _Function(self, {k: v.take(None) for k, v in columns.items()}, ~complete)
        return Design(
            index=index.copy(),
            complete=complete,
            linear=floats(linear),
            names=tuple(names),
            has_intercept=plan.intercept,
            terms=terms,
            smooths=smooths,
            numeric=floats([value.data for value in numeric.values()]),
            numeric_names=tuple(node.label for node in numeric),
            factors=stack([groups[node].data for node in factors], rows, np.int64),
            factor_names=tuple(node.label for node in factors),
            factor_levels=tuple(groups[node].levels for node in factors),
            function=function,
            dates=dates,
        )


def is_categorical(value: Value) -> bool:
    """Say whether a variable enters a model as groups."""
    return value.kind in CATEGORICAL or value.kind == "logical"


@dataclass(frozen=True, eq=False)
class _Function:
    """A nonlinear right side as a function of its parameters. Unlike a closure, it pickles."""

    encoder: Encoder
    columns: dict[str, Value]
    incomplete: np.ndarray

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        encoder, plan = self.encoder, self.encoder.plan
        assert plan.expression is not None
        scope = Scope(
            columns=self.columns,
            constants=encoder.constants,
            learned=encoder.learned,
            parameters=dict(zip(plan.parameters, theta, strict=True)),
        )
        return np.where(self.incomplete, np.nan, evaluate(plan.expression, scope).data)


def _with_levels(label: str, value: Value, levels: tuple[str, ...], rows: np.ndarray) -> Value:
    """Code the marked rows by the training levels, and the others as missing."""
    factor = as_factor(value)
    factor = replace(factor, levels=tuple(spelt_as(level, levels) for level in factor.levels))
    codes = np.where(rows, factor.codes_in(levels), -1)
    unseen = rows & (codes < 0)
    if unseen.any():
        level = factor.levels[factor.data[unseen][0]]
        numbers = ", and numbers cannot stand for its levels" if value.kind == "number" else ""
        raise SurvquantError(
            f"{label} has the value {level!r} in the newdata, a level that the fit has not "
            f"seen{numbers}.{suggestion(level, levels)} The levels are "
            f"{listing(map(repr, levels))}."
        )
    return Value("factor", codes, levels)


def _like_training(name: str, value: Value, trained: Value) -> Value:
    """Give a new column the type and the levels that it had in the fit."""
    label, missing = f"Column {name!r}", value.missing()
    if trained.kind in CATEGORICAL:
        return replace(_with_levels(label, value, trained.levels, ~missing), kind=trained.kind)
    if missing.all():
        return Value(trained.kind, np.full(len(missing), None).astype(trained.data.dtype))
    if trained.kind == "date" and value.kind in ("date", "text"):
        return replace(
            in_zone(as_dates(f"{label} of the newdata", value), trained.zone), zone=trained.zone
        )
    if value.kind == trained.kind:
        return value
    if trained.kind == "date" or value.kind == "duration":
        raise SurvquantError(
            f"{label} is of type {value.kind} in the newdata, but was of type {trained.kind} in "
            "the fit. Convert it."
        )
    if value.kind in CATEGORICAL:
        raise SurvquantError(
            f"{label} held numbers in the fit, but the newdata has categories, or numbers as "
            f"text: {listing(map(repr, value.levels), 4)}. Convert it with pd.to_numeric."
        )
    data = numbers_of(f"{label} of the newdata", value)
    if trained.kind == "logical" and not np.isin(data[~missing], (0, 1)).all():
        raise SurvquantError(f"{label} was true or false in the fit, but not in the newdata.")
    return Value(trained.kind, data)


def _distinct_factors(groups: Mapping[Node, Value]) -> list[Node]:
    """List the categorical variables, with g and factor(g) counted once."""
    distinct: dict[Node, Node] = {}
    for node in groups:
        plain = node.calls("factor", "as.factor", "C") and len(node.arguments) == 1
        distinct.setdefault(node.arguments[0] if plain else node, node)
    return list(distinct.values())


def _numeric_variables(
    values: Mapping[Node, Value], groups: Mapping[Node, Value], columns: Mapping[str, Value]
) -> dict[Node, Value]:
    """Choose numeric variables that describe a row without repeating one another."""
    candidates: dict[frozenset[str], list[Node]] = {}
    for node, value in values.items():
        node = _argument(node) if value.kind == "basis" else node
        if node not in groups and values[node].kind != "date":
            same_inputs = candidates.setdefault(frozenset(columns.keys() & node.names()), [])
            if node not in same_inputs:
                same_inputs.append(node)
    covered = {name for inputs in candidates if len(inputs) == 1 for name in inputs}
    chosen: dict[Node, Value] = {}
    for inputs, nodes in candidates.items():
        if len(inputs) > 1 and inputs <= covered:
            continue
        within_all = [node for node in nodes if all(_within(node, other) for other in nodes)]
        name = min(inputs)
        if within_all:
            chosen[within_all[0]] = values[within_all[0]]
        elif len(inputs) == 1 and columns[name].kind == "number" and not _has_gaps(nodes):
            chosen[name_node(name)] = columns[name]
        else:
            chosen.update({node: values[node] for node in nodes})
    return chosen


def _within(inner: Node, outer: Node) -> bool:
    return (inner.arguments[0] if inner.calls("I") else inner) in outer.walk()


def _has_gaps(nodes: list[Node]) -> bool:
    """Say whether the expressions may be known in rows where their column is missing."""
    fillers = ("is.na", "np.isnan", "ifelse", "np.where")
    return any(
        part.calls(*fillers) or "na.rm" in part.tags for node in nodes for part in node.walk()
    )
