"""A cached attribute that takes no lock."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeVar

Kept = TypeVar("Kept")

if TYPE_CHECKING:
    from functools import cached_property
else:

    class cached_property:
        """As in `functools`, whose one lock for all instances stalls threads before Python 3.12."""

        def __init__(self, function: Any) -> None:
            self.function, self.__doc__ = function, function.__doc__

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self.function.__name__, self.function(instance))


def carried(source: Any, copy: Kept) -> Kept:
    """Return `copy` with what `source` has cached, none of which may depend on their difference."""
    vars(copy).update(vars(source) | vars(copy))
    return copy


__all__ = ["cached_property", "carried"]
