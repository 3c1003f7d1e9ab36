"""Delayed entry, with right censoring."""

from .base import Response


class DelayedEntry(Response):
    """``Surv(entry, time, status)``: a row is seen only if it survives to its entry."""

    kind, surv_type, roles = "entry", "counting", ("entry", "time", "event")
    setting = "with delayed entry"
    methods = {  # noqa: RUF012
        "intercept": ("product-limit", "ipcw", "peng-huang", "lynden-bell"),
        "linear": ("peng-huang", "ipcw", "lynden-bell"),
        "local": ("rdw", "ipcw", "lynden-bell"),
        "additive": ("ipcw", "lynden-bell"),
        "single_index": ("ipcw",),
    }

    def facts(self) -> list[tuple[str, str]]:
        """Return the summary's lines on the response."""
        return [*super().facts(), ("Delayed entry", "at risk while entry < t <= time")]
