"""Delayed entry, with right censoring."""

from dataclasses import replace
from typing import ClassVar

from ..arrays import Floats
from ..censoring.sample import Sample
from .base import Response
from .right import RightCensored


class DelayedEntry(Response):
    """``Surv(entry, time, status)``: a row is seen only if it survives to its entry."""

    kind, surv_type = "entry", "counting"
    roles: ClassVar[tuple[str, ...]] = ("entry", "time", "event")
    setting = "with delayed entry"
    methods = {  # noqa: RUF012
        "intercept": ("product-limit", "rdw", "ipcw", "peng-huang", "lynden-bell"),
        "linear": ("rdw", "peng-huang", "ipcw", "lynden-bell"),
        "local": ("rdw", "ipcw", "lynden-bell"),
        "additive": ("rdw", "ipcw", "lynden-bell"),
        "single_index": ("rdw", "ipcw"),
    }

    @property
    def _delayed(self) -> bool:
        """Whether any row enters after another. One common entry is only the origin of time."""
        return self.entry is not None and bool(self.entry.min() < self.entry.max())

    def default_method(self, model: str) -> str:
        """Return the method to use when none is named."""
        if self._delayed:
            return super().default_method(model)
        return RightCensored(time=self.time, event=self.event, label="").default_method(model)

    def sample(self, weights: Floats) -> Sample:
        """Return the response as the estimators and their weight rules see it."""
        sample = super().sample(weights)
        return sample if self._delayed else replace(sample, entry=None)

    def facts(self) -> list[tuple[str, str]]:
        """Return the summary's lines on the response."""
        return [*super().facts(), ("Delayed entry", "at risk while entry < t <= time")]
