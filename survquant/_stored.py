"""Every pickled result names `survquant._stored.load`: never move it."""

from typing import Any


def load(state: dict[str, Any]) -> Any:
    """Rebuild a result from what it pickled."""
    from . import storage
    from .results import wrap

    return wrap(storage.read(state))
