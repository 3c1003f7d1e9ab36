"""Every pickled result names `survquant._stored.load`: never move it."""

from typing import Any


def load(state: dict[str, Any]) -> Any:
    """Rebuild a result from what it pickled."""
    from . import storage
    from .results import wrap, wrap_pooled

    if "fits" in state:
        return wrap_pooled(list(map(load, state["fits"])))
    result = wrap(storage.read(state))
    vars(result)["_version"] = state.get("version", "0.2.0 or earlier")
    return result
