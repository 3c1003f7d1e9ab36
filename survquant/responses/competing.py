"""Competing risks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

from ..arrays import Bools, Floats
from ..censoring.sample import Sample
from .entry import DelayedEntry


@dataclass(frozen=True, eq=False, kw_only=True)
class CompetingRisks(DelayedEntry):
    """``cause=``: `event` marks that `cause`, and after a `competing` one it can never come."""

    competing: Bools
    cause: str

    kind, setting = "competing", "with competing risks"
    roles: ClassVar[tuple[str, ...]] = ()  # it is asked for by cause=
    methods = {  # noqa: RUF012
        "intercept": ("product-limit", "ipcw"),
        "linear": ("ipcw", "peng-huang"),
        "local": ("ipcw",),
        "additive": ("ipcw",),
    }

    @property
    def words(self) -> Mapping[str, str]:
        """How messages speak of the end of what can be seen."""
        return {**super().words, "hidden": "The cause's incidence is not seen to reach the level"}

    def default_method(self, model: str) -> str:
        """Return the method to use when none is named."""
        return "peng-huang" if model == "linear" else self.methods[model][0]

    def sample(self, weights: Floats) -> Sample:
        """Return the response as the estimators and their weight rules see it."""
        return replace(super().sample(weights), competing=self.competing)

    def facts(self) -> list[tuple[str, str]]:
        """Return the summary's lines on the response."""
        events, others = int(self.event.sum()), int(self.competing.sum())
        censored = len(self.time) - events - others
        counts = f"{events:,}, with {others:,} competing and {censored:,} censored; {self.coding}"
        rest = super().facts()[1 : None if self.entry is not None else -1]
        return [("Events", counts), ("Level", f"the cumulative incidence of {self.cause}"), *rest]
