"""What the models need to know of a response."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..censoring.sample import Sample
from .link import from_logs, place_of_zero, to_logs
from .spreading import Clock, TimeCells

_SLIVER = 1e-6  # of a row's time at risk: too little to matter, and more than rounding

_NO_LINK: dict[str, Any] = {"link": "identity", "logged": False, "zero": -np.inf}
FOLLOW_UP = {
    "hidden": "Censoring hides the quantile",
    "censoring": "follow-up",
    "edge": "follow-up ends",
    "scarce": "too few rows are at risk there, or too few have the event later",
    "unreached": "follow-up does not reach the quantile",
}
_FLOOR = {
    **FOLLOW_UP,
    "censoring": "the limits",
    "edge": "the lower limit lies",
    "scarce": "too few rows have a limit below it, or too few values are measured below it",
    "unreached": "the quantile lies below the limit",
}
CEILING = {
    **FOLLOW_UP,
    "censoring": "the limits",
    "edge": "the upper limit lies",
    "scarce": "too few rows have a limit above it, or too few values are measured above it",
    "unreached": "the quantile lies above the limit",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Response:
    """The response in the rows used. Estimators see ``sign * time``, censored on the right.

    Attributes
    ----------
    time, event, entry : (n,) on the fit's scale, as is `start_time`; `entry` may be None
    recorded : the response as it was given, if its ties have been spread
    label, coding : the time as typed, and how the status was read
    unit : "days" if the time was a duration
    logged : whether the arrays hold logarithms, which the formula or the link took
    link, zero : "identity" or "log"; and under "log", the number that stands for a time of zero
    kind : the name under which it is stored, which may never change
    surv_type, roles : the `type` of ``Surv(...)`` that asks for it, and its columns in order
    timed : the columns that hold times, which a link transforms
    methods : those offered for each kind of model, the default first
    setting : how a message on the methods names this response
    """

    time: Floats
    event: Bools
    entry: Floats | None = None
    label: str
    coding: str = ""
    unit: str | None = None
    start_time: float | None = None
    logged: bool = False
    link: str = "identity"
    zero: float = -np.inf
    recorded: Response | None = None

    kind: ClassVar[str]
    surv_type: ClassVar[str]
    roles: ClassVar[tuple[str, ...]]
    methods: ClassVar[Mapping[str, tuple[str, ...]]]
    setting: ClassVar[str]
    sign: ClassVar[float] = 1.0
    timed: ClassVar[tuple[str, ...]] = ("time", "entry")

    @classmethod
    def in_logs(cls, times: Mapping[str, Floats]) -> tuple[dict[str, Floats], float, Bools]:
        """Return the logarithms of the `timed` columns, their `zero`, and the rows with none."""
        zero = place_of_zero(np.concatenate(list(times.values())))
        return {name: to_logs(v, zero) for name, v in times.items()}, zero, times["time"] < 0

    def shown(self, values: Any) -> Any:
        """Take numbers or an array from the fit's scale to the response's own units."""
        if self.link == "identity":
            return values
        return from_logs(np.asarray(values, dtype=np.float64), self.zero)[()]

    def on_fit_scale(self, times: Any) -> Any:
        """Undo `shown`. Under the log link, zero and less may come out as minus infinity."""
        if self.link == "identity":
            return times
        return to_logs(np.asarray(times, dtype=np.float64), self.zero)[()]

    def shown_interval(self, columns: Floats) -> Floats:
        """Show estimates, standard errors and both limits, (4, ...). The errors are first-order."""
        if self.link == "identity":
            return columns
        estimate, lower, upper = self.shown(columns[[0, 2, 3]])
        with np.errstate(invalid="ignore"):
            return np.array([estimate, columns[1] * estimate, lower, upper])

    @property
    def growth(self) -> float:
        """The ``r`` for which a slope of `sample`'s quantile ``q`` counts ``exp(r q)`` times."""
        return self.sign if self.link == "log" else 0.0

    def unlinked(self) -> Response:
        """Return the response in its own units."""
        if self.link == "identity":
            return self
        held = {name: getattr(self, name) for name in (*self.timed, "start_time")}
        times = {name: self.shown(values) for name, values in held.items() if values is not None}
        if self.entry is not None:  # one before zero is not shown as such
            times["entry"] = np.minimum(times["entry"], np.nextafter(times["time"], -np.inf))
        recorded = self.recorded and self.recorded.unlinked()
        return replace(self, **times, **_NO_LINK, recorded=recorded)

    @property
    def times_as_given(self) -> Floats:
        """One number for each row, in the response's own units."""
        return self.shown(self.as_recorded.time)

    @property
    def zeros(self) -> Bools:
        """The rows that have no logarithm for the link to take."""
        return self.as_recorded.time <= self.zero

    def default_method(self, model: str) -> str:
        """Return the method to use when none is named."""
        complete = self.entry is None and self.event.all()
        return "naive" if model == "linear" and complete else self.methods[model][0]

    def sample(self, weights: Floats) -> Sample:
        """Return the response as the estimators and their weight rules see it."""
        return Sample(self.sign * self.time, self.event, self.entry, weights)

    def take(self, rows: Ints) -> Response:
        """Return the chosen rows."""
        arrays: dict[str, Any] = {
            name: v[rows] for name, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        return replace(self, **arrays, recorded=self.recorded and self.recorded.take(rows))

    def since(self, origin: float) -> Response:
        """Return the response counted from an `origin` that every row outlasts. It has no link."""
        held = {name: getattr(self, name) for name in self.timed}
        times = {name: np.maximum(v - origin, 0) for name, v in held.items() if v is not None}
        return replace(self, **times, start_time=None, **_NO_LINK)

    @property
    def as_recorded(self) -> Response:
        """The response with its ties."""
        return self.recorded or self

    @property
    def span(self) -> tuple[float, float]:
        """The times of `sample` between which an event can be seen."""
        starts = [self.start_time, None if self.entry is None else float(self.entry.min())]
        return max((start for start in starts if start is not None), default=-np.inf), np.inf

    def spread(self, weights: Floats, order: Ints, clock: Clock) -> Response:
        """Return the response with its tied events dealt over their cells, in `order`."""
        sample = self.sample(weights)
        cells = TimeCells.of(sample, clock.signed(self.sign), self.span)
        if not len(cells.times):
            return self
        time = self.sign * cells.dealt(sample, order)
        return replace(self, time=time, recorded=self, **self._moved(cells, time))

    def _moved(self, cells: TimeCells, time: Floats) -> dict[str, Any]:
        """Return the other columns that must keep their place among the spread `time`."""
        if self.entry is None:
            return {}
        # A row that enters and leaves between two events still enters before it leaves.
        latest = time - _SLIVER * (self.time - self.entry)
        entry = cells.moved(self.entry)
        return {"entry": np.where(entry < time, entry, latest)}

    def levels(self, tau: Floats) -> Floats:
        """Return the levels of `sample` that stand for `tau`."""
        return tau if self.sign > 0 else 1.0 - tau

    @property
    def has_risk_sets(self) -> bool:
        """Whether it is known which rows are still event-free at a time."""
        return self.sign > 0

    @property
    def words(self) -> Mapping[str, str]:
        """How messages speak of the end of what can be seen."""
        return FOLLOW_UP if self.sign > 0 else _FLOOR

    def facts(self) -> list[tuple[str, str]]:
        """Return the summary's lines on the response."""
        events, censored = int(self.event.sum()), int((~self.event).sum())
        side = "right" if self.sign > 0 else "left"
        count = f"with {censored:,} {side}-censored" if censored else "none censored"
        facts = [("Events", "; ".join(filter(None, [f"{events:,}, {count}", self.coding])))]
        return [*facts, ("Time unit", self.unit)] if self.unit else facts
