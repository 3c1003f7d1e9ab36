"""Where pickled results come back in. Every pickle names `survquant._stored.load`: never move it.

A pickle holds a format number and plain values. To change what is stored, raise `FORMAT`, convert
the older states in `load`, and add fixtures beside those of the earlier formats.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

from .errors import SurvquantError

FORMAT = 1
_CLASSES = {
    "local": ("local", "LocalResult"),
    "beran": ("product_limit", "BeranResult"),
    "marginal": ("product_limit", "MarginalResult"),
    "linear": ("linear", "LinearResult"),
    "additive": ("additive", "AdditiveResult"),
    "location": ("location", "LocationResult"),
    "single_index": ("single_index", "SingleIndexResult"),
    "reduction": ("reduction", "ReductionResult"),
}


def load(state: dict[str, Any]) -> Any:
    """Rebuild a result from what it pickled."""
    from .results.problem import Problem

    if state["format"] > FORMAT:
        raise SurvquantError("This fit was saved by a later survquant. Upgrade to open it.")
    module, name = _CLASSES[state["model"]]
    result = getattr(import_module(f"survquant.results.{module}"), name)
    return result(Problem.from_state(state["problem"]), state["estimates"])
