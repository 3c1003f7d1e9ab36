"""Evaluated columns to the model matrix, by formulaic."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from survquant.formula.contrasts import contrast_of
from survquant.formula.syntax import Node
from survquant.formula.terms import Plan, Term, term_label
from survquant.formula.values import Value

Columns = dict[str, list[tuple[str, np.ndarray]]]
"""Each term's named columns."""


def _with_margins(plan: Plan, values: Mapping[Node, Value]) -> list[frozenset[Node]]:
    """Return the terms, each led by the margins that R takes the model to hold already.

    R gives a factor contrasts when the rest of its term lies within an earlier term, even if that
    rest is no term itself. With no intercept, the first such factor keeps all its levels.
    """
    terms: list[frozenset[Node]] = []
    exempt = not plan.intercept and plan.kind == "linear"
    for term in plan.terms:
        for variable in sorted(term, key=plan.variables.index):
            rest = frozenset(term) - {variable}
            if values[variable].kind == "factor" and (not rest or any(rest <= t for t in terms)):
                if rest and not exempt and rest not in terms:
                    terms.append(rest)
                exempt = False
        terms.append(frozenset(term))
    return terms


def _name(column: str, term: Term, plan: Plan, values: Mapping[Node, Value]) -> str:
    """Turn formulaic's name for a column, such as ``v0[T.1]:v2``, into the user's words."""
    parts = {}
    for position, prefix, field in re.findall(r"v(\d+)(?:\[([A-Z]\.)?([^\]]+)\])?", column):
        node = plan.variables[int(position)]
        if field.isdigit():
            value = values[node]
            field = value.levels[int(field)] if value.kind == "factor" else str(int(field) + 1)
        parts[node] = (
            node.label
            if values[node].kind not in ("factor", "basis")
            else (f"{node.label}[{prefix}{field}]")
        )
    return ":".join(parts[node] for node in term if node in parts)


def term_columns(plan: Plan, values: Mapping[Node, Value], learned: Mapping[str, Any]) -> Columns:
    """Build the columns of the linear terms, in R's order."""
    plain = [term for term in plan.terms if values[term[0]].kind not in ("factor", "basis")]
    if sum(len(term) == 1 for term in plain) == len(plan.terms):  # there is nothing to code
        return {node.label: [(node.label, values[node].data)] for (node,) in plan.terms}
    from formulaic import ModelSpec
    from formulaic.formula import SimpleFormula
    from formulaic.parser.types import Factor
    from formulaic.parser.types import Term as Product
    from formulaic.transforms import C

    aliased = {}
    for k, node in enumerate(plan.variables):
        value = values[node]
        aliased[f"v{k}"] = value.data
        if value.kind == "factor":
            codes = pd.Series(pd.Categorical.from_codes(value.data, range(len(value.levels))))
            aliased[f"v{k}"] = C(codes, contrast_of(node.label, value.levels, learned))
    products = {
        term: Product(
            [Factor(f"v{k}", eval_method="lookup") for k in sorted(map(plan.variables.index, term))]
        )
        for term in _with_margins(plan, values)
    }
    constant = plan.intercept or plan.kind == "single_index"  # there, the link holds it
    terms = [Product([Factor("1", eval_method="literal")])] if constant else []
    formula = SimpleFormula([*terms, *products.values()], _ordering="none")
    rows = pd.DataFrame(index=pd.RangeIndex(len(values[plan.terms[0][0]].data)))
    with np.errstate(all="ignore"):
        spec = ModelSpec(formula, na_action="ignore", output="numpy")
        matrix = spec.get_model_matrix(rows, context=aliased)
    spec, matrix = matrix.model_spec, np.asarray(matrix)
    return {
        term_label(term): [
            (_name(spec.column_names[k], term, plan, values), matrix[:, k])
            for k in spec.term_indices[products[frozenset(term)]]
        ]
        for term in plan.terms
    }
