"""The second argument of ``C(g, ...)``: kept as plain values, and turned into formulaic's."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from survquant.errors import SurvquantError, suggestion
from survquant.formula.call import Call
from survquant.formula.text import listing, spelt_as

_ARGUMENTS = {
    "Treatment": ("base", "reference"),
    "SAS": ("base",),
    "Sum": (),
    "Helmert": ("reverse", "scale"),
    "Diff": ("backward",),
    "Poly": ("scores",),
}


def read_contrast(call: Call) -> None:
    """Note the contrast that a call of `C` names, as formulaic, statsmodels or R spell it."""
    node = call.arguments["contrasts"]
    name = {name.lower(): name for name in _ARGUMENTS}.get(node.value.lower().split("contr.")[-1])
    if name is None:
        raise call.error(
            f"{node.label} is not a contrast.{suggestion(node.value, _ARGUMENTS)} The choices are "
            f"{', '.join(_ARGUMENTS)}."
        )
    inner, options = Call(node, call.scope, call.evaluate), dict[str, Any]()
    inner.takes(*_ARGUMENTS[name], required=0)
    for option in inner.arguments:
        if option in ("base", "reference"):
            options["base"] = ", ".join(inner.strings(option))
        else:
            scores = option == "scores"
            options[option] = inner.floats(option).tolist() if scores else inner.flag(option)
    call.scope.learned.setdefault(f"contrast of {call.node.label}", (name, options))


def contrast_of(label: str, levels: Sequence[str], learned: Mapping[str, Any]) -> Any:
    """Return formulaic's contrast for a factor whose levels are coded from 0."""
    from formulaic.transforms import contrasts

    name, options = learned.get(f"contrast of {label}", ("Treatment", {}))
    if "base" in options:
        options = {"base": spelt_as(options["base"], levels)}
        if options["base"] not in levels:
            raise SurvquantError(
                f"{label}: {options['base']!r} is not a level of the rows used."
                f"{suggestion(options['base'], levels)} They are {listing(map(repr, levels))}."
            )
        options = {"base": levels.index(options["base"])}
    if "scores" in options and not len(set(options["scores"])) == len(options["scores"]) == len(
        levels
    ):
        raise SurvquantError(f"{label}: give {len(levels)} different scores, one for each level.")
    return getattr(contrasts, f"{name}Contrasts")(**options)
