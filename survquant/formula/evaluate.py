"""The value of an expression tree."""

from __future__ import annotations

import numpy as np

from survquant.errors import SurvquantError, suggestion
from survquant.formula.call import Call
from survquant.formula.functions import FUNCTIONS, PYTHON_FUNCTIONS
from survquant.formula.operators import apply_binary, apply_unary
from survquant.formula.scope import Scope
from survquant.formula.syntax import Node
from survquant.formula.terms import SPECIALS
from survquant.formula.values import Value, from_constant

_INSTEAD = {
    "strata": "Write s(x, by = g) for a curve in each group, or add g as a term.",
    "offset": "Subtract it on the left side instead, as in Surv(time - x, status).",
    "tt": "Covariates cannot change over time. Use their values at baseline.",
    **dict.fromkeys(["te", "ti", "t2"], "Write s(x, z) for a surface."),
    **dict.fromkeys(["lo", "qss", "rcs", "cr"], "Write s(x), or ns(x, df = 4)."),
    **dict.fromkeys(["frailty", "Error"], "Write + cluster(id) for grouped rows."),
    **dict.fromkeys(["cbind", "Hist"], "Write the response as Surv(time, status)."),
    "as.character": "Write factor(x).",
    "center": "Write scale(x, scale = FALSE).",
}


def evaluate_column(node: Node, scope: Scope) -> Value:
    """Evaluate an expression that must have one value for each row."""
    value = evaluate(node, scope)
    if value.listed or value.data.ndim == 0:
        raise scope.not_a_column(node)
    return value


def evaluate(node: Node, scope: Scope) -> Value:
    """Evaluate an expression. Undefined arithmetic gives NaN or infinity, without a warning."""
    if node.kind == "name":
        return scope.look_up(node.value)
    with np.errstate(all="ignore"):
        return _evaluate(node, scope)


def _evaluate(node: Node, scope: Scope) -> Value:
    if node.kind == "name":
        return scope.look_up(node.value)
    if node.kind == "number":
        return Value("number", np.array(float(node.value)))
    if node.kind == "text":
        return from_constant(node.value)
    if node.kind == "call":
        function = FUNCTIONS.get(node.value) or PYTHON_FUNCTIONS.get(node.value)
        if function is None:
            raise _unknown_function(node)
        return function(Call(node, scope, _evaluate))
    result = _evaluate(node.arguments[0], scope)
    if node.kind == "unary":
        return apply_unary(node, result)
    symbols = node.tags[1:] if node.kind == "sum" else (node.value,)
    if node.tags[:1] == ("-",):
        result = apply_unary(Node("unary", "-", node.arguments[:1]), result)
    for symbol, operand in zip(symbols, node.arguments[1:], strict=True):
        labels = node.arguments[0].label, operand.label
        result = apply_binary(node, symbol, labels, result, _evaluate(operand, scope), scope)
    return result


def _unknown_function(node: Node) -> SurvquantError:
    if node.value in ("Surv", "Curv"):
        return SurvquantError(
            f"{node.label} must be the whole left side. Transform the time inside it, as in "
            "Surv(log(time), status)."
        )
    if node.value == "Cens":
        return SurvquantError(
            f"{node.label} must be the whole left side. For its logarithm, add link='log'."
        )
    if node.value in SPECIALS:
        return SurvquantError(f"{node.label} must be a term of its own on the right side.")
    if node.value in _INSTEAD:
        return SurvquantError(f"{node.label} is not supported. {_INSTEAD[node.value]}")
    nearest = suggestion(node.value, [*FUNCTIONS, *SPECIALS, "Surv", "Curv", "Cens"])
    return SurvquantError(
        f"{node.label}: formulas have no function {node.value!r}.{nearest} For anything else, "
        "compute the values first and add them to the data as a column."
    )
