"""A pandas index as plain values, and back."""

from __future__ import annotations

import contextlib
import datetime
import decimal
import uuid
from typing import Any

import numpy as np
import pandas as pd


def index_to_state(index: pd.Index) -> dict[str, Any]:
    """Describe an index. Labels of a type that is not known here are stored as their text."""
    state: dict[str, Any] = {"names": [_label_to_state(name) for name in index.names]}
    if isinstance(index, pd.MultiIndex):
        levels = [index_to_state(level) for level in index.levels]
        codes = [np.array(level_codes) for level_codes in index.codes]
        return state | {"kind": "multi", "levels": levels, "codes": codes}
    if isinstance(index, pd.RangeIndex):
        return state | {"kind": "range", "range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.CategoricalIndex):
        return state | {
            "kind": "categorical",
            "categories": index_to_state(index.categories),
            "codes": np.array(index.codes),
            "ordered": bool(index.ordered),
        }
    if isinstance(index, pd.IntervalIndex):
        ends = [index_to_state(index.left), index_to_state(index.right)]
        return state | {"kind": "interval", "ends": ends, "closed": index.closed}
    if isinstance(index, pd.PeriodIndex):
        starts = index.to_timestamp().to_numpy()
        return state | {"kind": "period", "values": starts, "frequency": index.freqstr}
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        utc = index.tz_convert(None).to_numpy(copy=True)
        return state | {"kind": "zoned", "values": utc, "zone": _zone_to_state(index.tz)}
    if isinstance(index.dtype, np.dtype) and index.dtype != object:
        return state | {"kind": "array", "values": index.to_numpy(copy=True)}
    labels = [_label_to_state(label) for label in index]
    return state | {"kind": "labels", "labels": labels, "dtype": str(index.dtype)}


def index_from_state(state: dict[str, Any]) -> pd.Index:
    """Rebuild what `index_to_state` described."""
    kind = state["kind"]
    if kind == "multi":
        levels = [index_from_state(level) for level in state["levels"]]
        index = pd.MultiIndex(levels, state["codes"])
    elif kind == "range":
        index = pd.RangeIndex(*state["range"])
    elif kind == "categorical":
        categories = index_from_state(state["categories"])
        index = pd.Index(pd.Categorical.from_codes(state["codes"], categories, state["ordered"]))
    elif kind == "interval":
        left, right = (index_from_state(end) for end in state["ends"])
        index = pd.IntervalIndex.from_arrays(left, right, state["closed"])
    elif kind == "period":
        index = pd.PeriodIndex(pd.DatetimeIndex(state["values"]), freq=state["frequency"])
    elif kind == "zoned":
        utc = pd.DatetimeIndex(state["values"]).tz_localize("UTC")
        index = utc.tz_convert(_zone_from_state(state["zone"]))
    elif kind == "array":
        index = pd.Index(state["values"], copy=True)
    else:
        labels = [_label_from_state(label) for label in state["labels"]]
        index = pd.Index(labels, dtype=object, tupleize_cols=False)
        # Before pandas 3, "str" is a conversion to text and not a type.
        if state["dtype"] != "str" or int(pd.__version__.split(".")[0]) >= 3:
            # A type may need pyarrow, or have a name that pandas cannot read back.
            with contextlib.suppress(ImportError, NotImplementedError, TypeError, ValueError):
                index = index.astype(state["dtype"])
    return index.set_names([_label_from_state(name) for name in state["names"]])


def _zone_to_state(zone: datetime.tzinfo) -> str | float:
    """Return a zone's name, or else its fixed offset in seconds, or else UTC's."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name:
        return str(name)
    path = str(getattr(zone, "_filename", ""))
    if "zoneinfo/" in path:
        return "dateutil/" + path.rpartition("zoneinfo/")[2]
    return (zone.utcoffset(None) or datetime.timedelta()).total_seconds()


def _zone_from_state(zone: str | float) -> str | datetime.tzinfo:
    return zone if isinstance(zone, str) else datetime.timezone(datetime.timedelta(seconds=zone))


# A datetime is also a date, so it comes first.
_TAGGED: dict[str, tuple[type, Any]] = {
    "timestamp": (datetime.datetime, pd.Timestamp),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, pd.Timedelta),
    "decimal": (decimal.Decimal, decimal.Decimal),
    "uuid": (uuid.UUID, uuid.UUID),
}


def _label_to_state(label: object) -> Any:
    if isinstance(label, np.number | np.bool_ | np.str_):
        label = label.item()
    if label is None or type(label) in (str, int, float, bool):
        return label
    if label is pd.NA:
        return None
    if isinstance(label, tuple):
        return tuple(_label_to_state(part) for part in label)
    if isinstance(label, bytes):
        return {"bytes": label.hex()}
    for tag, (kind, _) in _TAGGED.items():
        if isinstance(label, kind):
            return {tag: str(label)}
    return str(label)


def _label_from_state(state: Any) -> Any:
    if isinstance(state, tuple):
        return tuple(_label_from_state(part) for part in state)
    if isinstance(state, dict):
        ((tag, text),) = state.items()
        return bytes.fromhex(text) if tag == "bytes" else _TAGGED[tag][1](text)
    return state
