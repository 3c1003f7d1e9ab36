"""The functions that a formula may call. To add one, write it and enter it in `FUNCTIONS`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from survquant.errors import check_choice
from survquant.formula import bases, factors
from survquant.formula.call import Call
from survquant.formula.operators import (
    are_listed,
    as_dates,
    factor_of,
    numbers_of,
    on_one_clock,
    sequence,
)
from survquant.formula.text import refuse_disguised
from survquant.formula.values import CATEGORICAL, Value, ValueKind, alphabetical, local_dates

_DAY = np.timedelta64(1, "D")
_DAYS_IN = {"days": 1.0, "weeks": 7.0, "hours": 1 / 24, "mins": 1 / 1440, "secs": 1 / 86400}


def _identity(call: Call) -> Value:
    call.takes("x")
    return call.value("x")


def _elementwise(function: Callable[..., Any], call: Call) -> Value:
    call.takes("x")
    value = call.value("x")
    data = function(numbers_of(call.label("x"), value))
    return Value("number", np.asarray(data), listed=value.listed)


def _log(call: Call) -> Value:
    call.takes("x", "base")
    value = call.value("x")
    data = np.log(numbers_of(call.label("x"), value))
    if "base" in call:
        data = data / np.log(call.number("base"))
    return Value("number", np.asarray(data), listed=value.listed)


def _round(call: Call) -> Value:
    call.takes("x", "digits")
    value = call.value("x")
    x, digits = numbers_of(call.label("x"), value), call.whole("digits", 0, -15, 15)
    # As in R: the nearer of the two candidates as doubles, and the even one if they tie.
    size, power = np.abs(x), 10.0**digits
    low, high = np.floor(size * power) / power, np.ceil(size * power) / power
    down = (size - low < high - size) | (size - low == high - size) & (
        np.floor(size * power) % 2 == 0
    )
    data = np.copysign(np.where(down, low, high), x)
    return Value("number", np.asarray(data), listed=value.listed)


def _unify(parts: list[tuple[str, Value]]) -> tuple[ValueKind, list[np.ndarray], tuple[str, ...]]:
    """Bring values to one type, which a bare NA does not affect."""
    kinds = {value.kind for _, value in parts if value.data.ndim or not value.missing()}
    if kinds == {"date"}:
        missing = np.array("NaT", "datetime64[us]")
        return "date", [part.data if part.kind == "date" else missing for _, part in parts], ()
    if kinds.intersection(CATEGORICAL):
        for label, value in parts:
            refuse_disguised(label, value)
        coded = [factor_of(label, value) for label, value in parts]
        levels = alphabetical(level for value in coded for level in value.levels)
        return "text" if "text" in kinds else "factor", [c.codes_in(levels) for c in coded], levels
    arrays = [numbers_of(label, value) for label, value in parts]
    if "duration" in kinds:
        return "duration", arrays, ()
    return "number" if "number" in kinds else "logical", arrays, ()


def _concatenate(call: Call) -> Value:
    parts = call.variadic()
    if any(value.data.ndim and not value.listed for _, value in parts):
        raise call.error("c() lists constants, not columns.")
    kind, arrays, levels = _unify(parts)
    return Value(kind, np.concatenate([array.ravel() for array in arrays]), levels, listed=True)


def _sequence(call: Call) -> Value:
    call.takes("from", "to", "by", "length.out", required=2)
    first, last = call.number("from"), call.number("to")
    if "length.out" in call:
        count = call.whole("length.out", 2, 1, 10_000)
        return Value("number", np.linspace(first, last, count), listed=True)
    return sequence(call.node, first, last, call.number("by", 1 if last >= first else -1))


def _ifelse(call: Call) -> Value:
    call.takes("test", "yes", "no", required=3)
    test, yes, no = call.value("test"), call.value("yes"), call.value("no")
    listed = are_listed(call.node, [test, yes, no], call.scope)
    condition = numbers_of(call.label("test"), test)
    kind, arrays, levels = _unify([(call.label("yes"), yes), (call.label("no"), no)])
    data = np.where(condition != 0, arrays[0], arrays[1])
    missing: Any = {"text": -1, "factor": -1, "date": np.datetime64("NaT", "us")}.get(kind, np.nan)
    # Labels written out, such as "1" and "2", are categories on purpose.
    kind = "factor" if kind == "text" else kind
    return Value(kind, np.where(np.isnan(condition), missing, data), levels, listed)


def _parallel(strict: np.ufunc, skipping: np.ufunc, call: Call) -> Value:
    parts = call.variadic("na.rm")
    listed = are_listed(call.node, [value for _, value in parts], call.scope)
    for label, value in parts:
        if value.kind != "date":
            numbers_of(label, value)
    kind, arrays, _ = _unify(parts)
    data = reduce(skipping if call.flag("na.rm") else strict, arrays)
    return Value("number" if kind == "logical" else kind, np.asarray(data), listed=listed)


def _is_missing(call: Call) -> Value:
    call.takes("x")
    value = call.value("x")
    return Value("logical", np.asarray(value.missing(), float), listed=value.listed)


def _as_numeric(call: Call) -> Value:
    call.takes("x")
    value = call.value("x")
    if value.kind == "date":
        data = (value.data - np.datetime64(0, "us")) / _DAY
    elif value.kind in ("factor", "ordered"):
        data = np.where(value.data < 0, np.nan, value.data + 1.0)
    else:
        data = numbers_of(call.label("x"), value)
    data = np.trunc(data) if call.node.value == "as.integer" else data
    kind: ValueKind = "duration" if value.kind == "duration" else "number"
    return Value(kind, np.asarray(data), listed=value.listed)


def _as_logical(call: Call) -> Value:
    return replace(_elementwise(lambda x: np.abs(np.sign(x)), call), kind="logical")


def _as_date(call: Call) -> Value:
    call.takes("x")
    dates = as_dates(call.label("x"), call.value("x"))
    return replace(
        dates, data=local_dates(dates).astype("datetime64[D]").astype("datetime64[us]"), zone=None
    )


def _difftime(call: Call) -> Value:
    call.takes("time1", "time2", "units", required=2)
    later, earlier = (as_dates(call.label(name), call.value(name)) for name in ("time1", "time2"))
    listed = are_listed(call.node, [later, earlier], call.scope)
    units = "".join(call.strings("units")) if "units" in call else "days"
    data = (
        np.subtract(*on_one_clock(later, earlier))
        / _DAY
        / _DAYS_IN[check_choice("units", units, _DAYS_IN)]
    )
    return Value("duration" if units == "days" else "number", np.asarray(data), listed=listed)


def _summary(function: Callable[..., Any], call: Call) -> Value:
    """Summarise the training rows, skipping missing values whatever `na.rm` says."""
    name = call.node.value.rpartition(".")[2]
    if name in ("min", "max") and call.node.tags.count("") > 1:
        raise call.error(f"write p{name}() to compare values row by row.")
    extra = ["probs"] if name == "quantile" else []
    if call.node.tags.count("") > 1 + len(extra):
        raise call.error(f"{name}() has too many arguments.")
    call.takes("x", *extra, "na.rm")

    def learn() -> Any:
        x = numbers_of(call.label("x"), call.value("x")).ravel()
        known = x[~np.isnan(x)]
        if len(known) < (2 if name in ("sd", "var") else 1):
            raise call.error(f"{call.label('x')} has too few values.")
        if not extra:
            return np.asarray(function(known)).tolist()
        levels = call.floats("probs") if "probs" in call else np.linspace(0, 1, 5)
        if np.any((levels < 0) | (levels > 1)):
            raise call.error("probs must lie between 0 and 1.")
        return np.squeeze(function(known, levels)).tolist()

    data = np.array(call.learn(learn), float)
    return Value("number", data, listed=data.ndim > 0)


_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "acos": np.arccos,
    "asin": np.arcsin,
    "asinh": np.arcsinh,
    "atan": np.arctan,
    "ceiling": np.ceil,
    "cos": np.cos,
    "cosh": np.cosh,
    "exp": np.exp,
    "expm1": np.expm1,
    "floor": np.floor,
    "log10": np.log10,
    "log1p": np.log1p,
    "log2": np.log2,
    "plogis": lambda x: 1 / (1 + np.exp(-x)),
    "qlogis": lambda p: np.log(p / (1 - p)),
    "sign": np.sign,
    "sin": np.sin,
    "sinh": np.sinh,
    "sqrt": np.sqrt,
    "tan": np.tan,
    "tanh": np.tanh,
    "trunc": np.trunc,
}
_SUMMARIES: dict[str, Callable[..., Any]] = {
    "IQR": lambda x: np.ptp(np.quantile(x, [0.25, 0.75])),
    "max": np.max,
    "mean": np.mean,
    "median": np.median,
    "min": np.min,
    "quantile": np.quantile,
    "range": lambda x: [x.min(), x.max()],
    "sd": partial(np.std, ddof=1),
    "sum": np.sum,
    "var": partial(np.var, ddof=1),
}
FUNCTIONS: dict[str, Callable[[Call], Value]] = {
    **{name: partial(_elementwise, function) for name, function in _ELEMENTWISE.items()},
    **{name: partial(_summary, function) for name, function in _SUMMARIES.items()},
    **dict.fromkeys(["factor", "as.factor", "ordered", "as.ordered", "C"], factors.factor),
    **dict.fromkeys(["as.numeric", "as.double", "as.integer"], _as_numeric),
    "I": _identity,
    "as.Date": _as_date,
    "as.logical": _as_logical,
    "bs": bases.bs,
    "c": _concatenate,
    "cut": factors.cut,
    "difftime": _difftime,
    "ifelse": _ifelse,
    "interaction": factors.interaction,
    "is.na": _is_missing,
    "log": _log,
    "ns": bases.ns,
    "pmax": partial(_parallel, np.maximum, np.fmax),
    "pmin": partial(_parallel, np.minimum, np.fmin),
    "poly": bases.poly,
    "relevel": factors.relevel,
    "round": _round,
    "scale": bases.scale,
    "seq": _sequence,
}

# np.std and np.var are left out: their divisor is n, and R's is n - 1.
_NUMPY_NAMES = {
    **{name: name for name in FUNCTIONS if hasattr(np, name) and name not in ("var", "poly")},
    **{"arc" + name[1:]: name for name in ("acos", "asin", "asinh", "atan")},
    "ceil": "ceiling",
    "isnan": "is.na",
    "maximum": "pmax",
    "minimum": "pmin",
    "where": "ifelse",
}
PYTHON_FUNCTIONS: dict[str, Callable[[Call], Value]] = {
    **{
        f"{module}.{name}": FUNCTIONS[ours]
        for module in ("np", "numpy", "math")
        for name, ours in _NUMPY_NAMES.items()
    },
    "np.square": partial(_elementwise, np.square),
}
