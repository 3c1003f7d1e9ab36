"""Interval censoring."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..censoring.sample import Sample
from ..errors import SurvquantError
from .base import FOLLOW_UP, Response
from .left import LeftCensored
from .link import place_of_zero, to_logs
from .right import Complete, RightCensored
from .spreading import Clock

_LAST_BOUND = {
    **FOLLOW_UP,
    "censoring": "the censoring",
    "edge": "the data end",
    "scarce": "too few rows are known to lie beyond it",
    "unreached": "the data do not reach the quantile",
}


def typical_times(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return each interval's middle, or its one finite end; NaN if it has none."""
    with np.errstate(invalid="ignore"):
        middle = np.where(
            np.isinf(lower), upper, np.where(np.isinf(upper), lower, (lower + upper) / 2)
        )
    return np.where(np.isinf(middle) | np.isnan(lower) | np.isnan(upper), np.nan, middle)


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
    timed = ("time", "lower", "upper")
    methods = {  # noqa: RUF012
        "intercept": ("product-limit", "spread"),
        "linear": ("spread",),
        "local": ("spread",),
        "additive": ("spread",),
    }

    @classmethod
    def in_logs(cls, times: Mapping[str, Floats]) -> tuple[dict[str, Floats], float, Bools]:
        """Take logarithms. An interval that starts at zero is open below."""
        lower, upper, zero = times["lower"], times["upper"], place_of_zero(times["upper"])
        negative = (upper < 0) | (np.isfinite(lower) & (lower < 0))
        lower = np.where((lower <= 0) & (lower < upper), -np.inf, to_logs(lower, zero))
        upper = to_logs(upper, zero)
        return {"time": typical_times(lower, upper), "lower": lower, "upper": upper}, zero, negative

    def simplest(self) -> Response:
        """Return the rows as the simplest kind of response that holds them all."""
        exact, below, above = self.lower == self.upper, np.isinf(self.lower), np.isinf(self.upper)
        if below.all() or above.all():
            raise SurvquantError(
                f"{self.label} is {'below' if below.all() else 'above'} a limit in every row that "
                "is used, so no quantile can be estimated."
            )
        fields = {name: v for name, v in vars(self).items() if name not in ("lower", "upper")}
        for kind, censored in ((Complete, False), (LeftCensored, below), (RightCensored, above)):
            if np.all(exact | censored):
                return kind(**fields | {"event": exact})
        return replace(self, event=~above)

    @property
    def times_as_given(self) -> Floats:
        """The middle of each interval, or its one finite end, in the response's own units."""
        if self.link == "identity":
            return self.time
        lower = np.where(np.isinf(self.lower), -np.inf, self.shown(self.lower))
        return typical_times(lower, self.shown(self.upper))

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
