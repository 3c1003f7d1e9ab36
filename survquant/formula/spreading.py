"""What spreading ties takes from the formula: the times' own scale, and an order of the rows."""

from __future__ import annotations

import math

import numpy as np

from survquant.arrays import Floats, Ints
from survquant.errors import SurvquantError
from survquant.formula.frame import ModelFrame
from survquant.formula.syntax import parse_expression
from survquant.formula.values import CATEGORICAL
from survquant.responses.spreading import Clock

_BASES = {"log": math.e, "log1p": math.e, "log2": 2.0, "log10": 10.0}
_WITHIN = 1e-4  # the weight of a number beside a group's: it orders the rows within each group


def spread_ties(frame: ModelFrame) -> ModelFrame:
    """Return the frame with its tied events dealt over their cells."""
    response = frame.response
    if response.recorded is not None:
        return frame
    clock = Clock(np.exp, np.log) if response.link == "log" else _clock(response.label)
    return frame.with_spread(response.spread(frame.weights, _order(frame), clock))


def _clock(label: str) -> Clock:
    """Return the scale inside a logarithm or a root, as in ``log(time + 1)``, if there is one."""
    try:
        node = parse_expression(label)
    except SurvquantError:  # a column's name, which need not be an expression
        return Clock()
    name = node.value.rpartition(".")[2] if node.kind == "call" else ""
    if name == "sqrt":
        return Clock(np.square, np.sqrt)
    if name not in _BASES or any(one.kind != "number" for one in node.arguments[1:]):
        return Clock()
    inside, *base = node.arguments
    unit, zero = math.log(float(base[0].value) if base else _BASES[name]), 1.0 * (name == "log1p")
    if inside.kind == "sum":
        terms = zip(inside.tags, inside.arguments, strict=True)
        zero += sum(float(one.value) for tag, one in terms if one.kind == "number" and tag != "-")
    return (
        Clock(lambda y: np.exp(unit * y), lambda t: np.log(t) / unit, zero) if unit > 0 else Clock()
    )


def _order(frame: ModelFrame) -> Ints:
    """Return an order of the rows that only their contents fix, with each group together.

    It sorts a sum of the data's columns, under weights that have no rational relation, so that only
    equal rows tie. Those are told apart by the contents of their clusters.
    """
    response, key = frame.response, np.zeros(len(frame.weights))
    columns = [(v.data, v.kind in CATEGORICAL) for _, v in sorted(frame.encoder.columns.items())]
    others = [frame.weights, *(getattr(response, name, None) for name in response.timed[1:])]
    columns += [(np.abs(column), False) for column in others if column is not None]
    for j, (column, grouped) in enumerate(columns, 1):
        if not np.isfinite(column).all():  # the formula fills these in
            column = np.nan_to_num(column, nan=-math.pi, posinf=math.pi, neginf=-math.tau)
        low, high = column.min(), column.max()
        if low < high:
            grouped = grouped or bool(np.all((column == low) | (column == high)))
            key += (column - low) * ((1 if grouped else _WITHIN) / (j + math.pi) / (high - low))
    if frame.cluster is None:
        return np.argsort(key)
    status = response.event + 2 * response.sample(frame.weights).any_cause.event
    contents = _scrambled(key) * _scrambled(response.time) * (1 + status)
    return np.lexsort((frame.cluster, np.bincount(frame.cluster, contents)[frame.cluster], key))


def _scrambled(values: Floats) -> Ints:
    """Return a whole number for each distinct value, small enough for sums to be exact."""
    return (np.unique(values, return_inverse=True)[1] + 2) ** 2 % 8191 + 1
