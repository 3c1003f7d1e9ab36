"""Censoring at a limit that is known on every row."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..arrays import Floats
from .base import CEILING
from .right import RightCensored
from .spreading import TimeCells


@dataclass(frozen=True, eq=False, kw_only=True)
class UpperLimit(RightCensored):
    """``Curv(y, yc, ctype="right")``: a row is censored where it equals its `limit`."""

    limit: Floats

    kind, setting = "upper limit", "with Curv(...)"
    roles: ClassVar[tuple[str, ...]] = ()
    timed = (*RightCensored.timed, "limit")
    methods = {  # noqa: RUF012
        **RightCensored.methods,
        "linear": ("powell", *RightCensored.methods["linear"]),
    }

    def default_method(self, model: str) -> str:
        """Return the method to use when none is named."""
        return self.methods[model][0]

    @property
    def span(self) -> tuple[float, float]:
        """The times of `sample` between which an event can be seen."""
        return super().span[0], float(np.max(self.sign * self.limit))

    @property
    def words(self) -> Mapping[str, str]:
        """How messages speak of the end of what can be seen."""
        return CEILING if self.sign > 0 else super().words

    def _moved(self, cells: TimeCells, time: Floats) -> dict[str, Any]:
        return {"limit": self.sign * cells.moved(self.sign * self.limit)}


class LowerLimit(UpperLimit):
    """``Curv(y, yc, ctype="left")``."""

    kind, sign = "lower limit", -1.0
