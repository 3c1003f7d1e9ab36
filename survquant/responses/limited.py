"""Censoring at a limit that is known on every row."""

from dataclasses import dataclass
from typing import ClassVar

from ..arrays import Floats
from .right import RightCensored


@dataclass(frozen=True, eq=False, kw_only=True)
class UpperLimit(RightCensored):
    """``Curv(y, yc, ctype="right")``: a row is censored where it equals its `limit`."""

    limit: Floats

    kind, setting = "upper limit", "with Curv(...)"
    roles: ClassVar[tuple[str, ...]] = ()
    methods = {  # noqa: RUF012
        **RightCensored.methods,
        "linear": ("powell", *RightCensored.methods["linear"]),
    }

    def default_method(self, model: str) -> str:
        """Return the method to use when none is named."""
        return self.methods[model][0]


class LowerLimit(UpperLimit):
    """``Curv(y, yc, ctype="left")``."""

    kind, sign = "lower limit", -1.0
