"""Searches, blended curves and penalised splines, as plain values."""

from __future__ import annotations

from typing import Any

from ..bandwidth import Search
from ..blend.curve import BlendedCurve, Layer
from ..blend.scales import Scale
from ..estimators.fields import Field
from ..estimators.splines import SplineBasis, SplineBlock
from ..models.penalised import SplineFit

# Each record's stored name, its class, and its stored fields.
_RECORDS: dict[str, tuple[type, tuple[str, ...]]] = {
    "search": (
        Search, ("bandwidth", "rule", "fewest", "candidates", "criterion", "pilots", "pilot"),
    ),
    "curve": (
        BlendedCurve,
        ("origin", "unit", "recipe", "scale", "windows", "reach", "end", "layers", "votes",
         "freedom"),
    ),
    "layer": (Layer, ("bandwidth", "anchors", "widths", "coefs")),
    "field": (Field, ("nodes", "widths", "values")),
    "scale": (Scale, ("name", "sign", "shift", "knee")),
    "spline basis": (SplineBasis, ("linear", "constants", "blocks")),
    "spline block": (SplineBlock, ("term", "stratum", "knots", "means", "rotation", "free")),
    "spline fit": (SplineFit, ("coef", "penalties", "freedom", "hidden")),
}  # fmt: skip
_FIELDS = {"votes": "akaike_weights", "freedom": "df"}  # stored keys that are not a field's name


def to_plain(value: Any) -> Any:
    """Describe a record, or lists of them. Anything else is plain already."""
    for name, (kind, keys) in _RECORDS.items():
        if type(value) is kind:
            fields = {key: getattr(value, _FIELDS.get(key, key)) for key in keys}
            return {"record": name} | {key: to_plain(field) for key, field in fields.items()}
    return [to_plain(entry) for entry in value] if isinstance(value, list) else value


def from_plain(state: Any) -> Any:
    """Rebuild what `to_plain` described. Format 1 had searches only, and did not name them."""
    if isinstance(state, dict):
        kind, keys = _RECORDS[state.get("record", "search")]
        return kind(**{_FIELDS.get(k, k): from_plain(state[k]) for k in keys if k in state})
    return [from_plain(entry) for entry in state] if isinstance(state, list) else state
