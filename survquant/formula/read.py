"""The way in: a formula and data to a `ModelFrame`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survquant.errors import SurvquantError, warn
from survquant.formula import checks
from survquant.formula.design import Design
from survquant.formula.encoder import Encoder, evaluate_right
from survquant.formula.frame import ModelFrame
from survquant.formula.response import LeftSide, read_response
from survquant.formula.rows import (
    Selection,
    check_start_time,
    read_cluster,
    read_counts,
    read_subset,
    read_weights,
    settle_times,
)
from survquant.formula.scope import Scope
from survquant.formula.spells import find_spells
from survquant.formula.survey import SurveyColumns
from survquant.formula.syntax import Node, parse_formula
from survquant.formula.table import DataTable
from survquant.formula.terms import Plan, make_plan, uses_dot
from survquant.formula.text import count_rows, doubts_about_levels
from survquant.formula.values import CATEGORICAL, Value


def read_frame(
    formula: str,
    data: Any,
    *,
    weights: Any = None,
    counts: Any = None,
    subset: Any = None,
    survey: Any = None,
    start_time: Any = None,
    cause: Any = None,
    link: Any = "identity",
    parameters: Sequence[str] = (),
    covariates_only: bool = False,
    context: Mapping[str, object] | None = None,
) -> ModelFrame:
    """Evaluate a formula on data, choose the rows to use, and check them.

    As in R, expressions are evaluated on every row before any is dropped, so a centre, a knot or
    the coding of the status does not depend on `subset`.

    Parameters
    ----------
    formula : str
        In R's syntax.
    data : pandas, polars or Arrow data frame, or dict of columns
    weights : str or array_like, optional
        A column's name, an expression, or one number for each row. Rows of weight 0 are dropped.
    counts : str or array_like, optional
        Likewise, how many rows each one stands for.
    subset : str or array_like, optional
        Likewise, true for the rows to keep.
    survey : Survey, optional
        Its design takes in every row of the data, whether or not it is used.
    start_time : float, optional
        Drop the rows that end before it, and raise earlier entries to it.
    cause : optional
        The value of the status that is of interest, among competing risks.
    link : str
        With "log", the response holds the logarithms of its times.
    parameters : sequence of str
        If not empty, the right side is a nonlinear expression in these names.
    covariates_only : bool
        The right side only lists covariates: ignore `- 1`, and allow a redundant coding of
        interactions between factors.
    context : mapping, optional
        The caller's variables, for names that are not columns.

    Returns
    -------
    ModelFrame
    """
    left = _left_side(formula)
    table = DataTable(data)
    if not len(table):
        raise SurvquantError("The data has no rows.")
    context = {} if context is None else context
    notes: list[str] = []
    if counts is not None:
        table.repeat(read_counts(counts, Scope(table, context, notes=notes)))
    scope = Scope(table, context, notes=notes)
    right_scope = Scope(table, context, notes=notes)
    surveyed = None if survey is None else SurveyColumns(survey, scope, weights)

    dot: tuple[str, ...] = ()
    if uses_dot(formula):
        taken = [*left.names(), *([counts] if isinstance(counts, str) else [])]
        taken += surveyed.names if surveyed else []
        dot = tuple(name for name in table.names if name not in taken)
    plan = make_plan(formula, dot, tuple(parameters), covariates_only)
    response = read_response(left, scope, cause, link)
    start_time = response.on_fit_scale(check_start_time(start_time, response))
    _check_names(plan, response, table, context)
    values = evaluate_right(plan, right_scope)
    checks.check_types(plan, values)

    selection = Selection(len(table), notes)
    if subset is not None:
        inside = read_subset(subset, Scope(table, context, notes=notes, in_subset=True))
        selection.drop("outside the subset", ~inside)
    parts = [*response.parts, *values.items(), *(surveyed.strata if surveyed else [])]
    case_weights = cluster = sampling = None
    if weights is not None:
        parts.append(read_weights(weights, scope, selection.keep))
        case_weights = parts[-1][1].data
    if plan.cluster is not None:
        parts.append(cluster := (plan.cluster, read_cluster(plan.cluster, scope)))
    selection.drop_missing(parts, Scope(columns=scope.columns | right_scope.columns))
    if case_weights is not None:
        selection.drop("zero weight", case_weights == 0)
    selection.refuse_undefined()
    for complaint, marked in response.faults.items():
        if count := int(np.count_nonzero(marked & selection.keep)):
            raise SurvquantError(complaint.replace("{rows}", count_rows(count)) + ".")
    time, entry = settle_times(response, start_time, selection)
    event = _events(response, selection, len(time))
    settled = response.response(
        selection.keep, notes, time=time, event=event, entry=entry, start_time=start_time
    )

    rows = selection.positions()
    used_weights = np.ones(len(time)) if case_weights is None else selection.take(case_weights)
    clusters = None if cluster is None else selection.take(cluster[1].data)
    if surveyed is not None:
        sampling, clusters = surveyed.sampling(cluster, used_weights, selection)
    if plan.cluster is not None and clusters is not None:
        clusters = _renumber(plan.cluster, clusters)
    columns = (selection.take(column.data) for column in right_scope.columns.values())
    spells = find_spells(clusters, entry, time, event, used_weights, columns)
    if spells is not None and spells.continues.any() and right_scope.learned:
        repeats = np.flatnonzero(selection.keep)[spells.order[spells.continues]]
        _learn_again(plan, right_scope, np.setdiff1d(np.arange(len(table)), repeats))
        values = evaluate_right(plan, right_scope)
    index = table.index.copy() if rows is None else table.index[rows]
    encoder, design = _fit_right(plan, values, right_scope, rows, index, covariates_only)
    notes += checks.levels_without_events(design, event)
    for name, column in table.converted.items():
        if column.kind in CATEGORICAL:
            notes += doubts_about_levels(name, column)
    for note in dict.fromkeys(notes):
        warn(note)

    return ModelFrame(
        formula=str(formula),
        kind=plan.kind,
        response=settled,
        weights=used_weights,
        weighted=case_weights is not None,
        cluster=clusters,
        cluster_name=None if plan.cluster is None else plan.cluster.label,
        index=index,
        dropped=selection.dropped,
        design=design,
        encoder=encoder,
        dot=dot,
        missing=selection.missing,
        survey=sampling,
    ).joined()  # fmt: skip


def _learn_again(plan: Plan, scope: Scope, rows: np.ndarray) -> None:
    """Take the centres and knots from these rows alone, so that each subject counts once."""
    columns = {name: column.take(rows) for name, column in scope.columns.items()}
    scope.learned.clear()
    evaluate_right(plan, Scope(columns=columns, constants=scope.constants, learned=scope.learned))


def _left_side(formula: str) -> Node:
    if not isinstance(formula, str):
        raise SurvquantError(
            "The formula must be a string such as 'Surv(time, status) ~ s(age)', not "
            f"{type(formula).__name__}. It comes first, and the data second."
        )
    left = parse_formula(formula)[0]
    if left is None:
        raise SurvquantError("The formula has no response. Put Surv(time, status) before the ~.")
    return left


def _check_names(
    plan: Plan, response: LeftSide, table: DataTable, context: Mapping[str, object]
) -> None:
    for name in plan.parameters:
        if name in table:
            raise SurvquantError(f"{name!r} is both a parameter and a column. Rename one of them.")
    for node in plan.removed:
        for name in node.names():
            if name not in table and (node.kind == "name" or name not in context):
                Scope(table).look_up(name)
    time = response.parts[0][0]
    if time in plan.variables:
        raise SurvquantError(f"The response {time.label} is also on the right side. Remove it.")


def _events(response: LeftSide, selection: Selection, rows: int) -> np.ndarray:
    if response.event is None:
        return np.ones(rows, bool)
    event = selection.take(response.event == 1)
    if not event.any():
        message = (
            f"There are no events in the {count_rows(rows)} used ({response.coding}), so no "
            "quantile can be estimated. Check the coding of the status."
        )
        raise SurvquantError(" ".join([message, *dict.fromkeys(selection.notes)]))
    return event


def _renumber(node: Node, clusters: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(clusters)
    if len(distinct) < 2:
        raise SurvquantError(
            f"cluster({node.label}) puts every row in one cluster, and inference needs several. "
            "Remove it, name the column that identifies the groups, or use more of the rows."
        )
    return codes.astype(np.int64)


def _fit_right(
    plan: Plan,
    values: dict[Node, Value],
    scope: Scope,
    rows: np.ndarray | None,
    index: pd.Index,
    covariates_only: bool,
) -> tuple[Encoder, Design]:
    """Fix the levels by the rows in use, then build and check their design."""
    columns = {name: column.take(rows) for name, column in scope.columns.items()}
    used = {
        node: columns[node.value] if node.kind == "name" and not value.dated else value.take(rows)
        for node, value in values.items()
    }
    levels = checks.find_levels(plan, used)
    checks.check_width(plan, used, levels, len(index))
    encoder = Encoder(plan, columns, scope.constants, scope.learned, levels)
    design = encoder.assemble(used, columns, index, np.ones(len(index), bool))
    checks.check_design(plan, design, used, covariates_only)
    return encoder, design
