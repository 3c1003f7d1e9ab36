"""Interval censoring."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..arrays import Floats, Ints
from ..censoring.sample import Sample
from ..errors import SurvquantError
from .base import Response
from .spreading import Clock

_LAST_BOUND = {
    "censoring": "the censoring",
    "edge": "the data end",
    "scarce": "too few rows are known to lie beyond it",
    "unreached": "the data do not reach the quantile",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class IntervalCensored(Response):
    """The event came after `lower` and by `upper`, or at them if they are equal.

    An open end is infinite. `event` marks a finite `upper`, and `time` is the middle of the
    interval, or its one finite end.
    """

    lower: Floats
    upper: Floats

    kind, surv_type, setting = "interval", "interval", "with interval censoring"
    roles: ClassVar[tuple[str, ...]] = ()
    methods = {  # noqa: RUF012
        "intercept": ("product-limit", "spread"),
        "linear": ("spread",),
        "local": ("spread",),
        "additive": ("spread",),
    }

    @property
    def times_as_given(self) -> Floats:
        """The middle of each interval, or its one finite end, in the response's own units."""
        closed = np.isfinite(self.lower + np.where(self.event, self.upper, np.nan))
        middle = (self.shown(self.lower[closed]) + self.shown(self.upper[closed])) / 2
        times = np.array(self.shown(self.time))
        times[closed] = middle
        return times

    @property
    def has_risk_sets(self) -> bool:
        """False: within its interval, a row may or may not have had its event."""
        return False

    @property
    def words(self) -> Mapping[str, str]:
        """How messages speak of the end of what can be seen, which may be a visit or a limit."""
        return _LAST_BOUND

    def default_method(self, model: str) -> str:
        """Return the method to use when none is named."""
        return self.methods[model][0]

    def sample(self, weights: Floats) -> Sample:
        """Return the response as the estimators see it."""
        bounds = np.column_stack((self.lower, self.upper))
        return Sample(self.time, self.event, None, weights, bounds=bounds)

    def spread(self, weights: Floats, order: Ints, clock: Clock) -> Response:
        """Refuse: each row has a cell already."""
        raise SurvquantError(
            "ties='spread' is for times that are recorded as exact. An interval already says how "
            "coarse its time is, so leave ties out."
        )

    def facts(self) -> list[tuple[str, str]]:
        """Return the summary's lines on the response."""
        exact, left = self.lower == self.upper, np.isinf(self.lower)
        counts = {
            "exact": exact, "left-censored": left,
            "interval-censored": self.event & ~exact & ~left, "right-censored": ~self.event,
        }  # fmt: skip
        text = ", ".join(f"{rows.sum():,} {name}" for name, rows in counts.items())
        return [("Times", text), *super().facts()[1:]]
