"""Right censoring, and complete data as its special case."""

from typing import ClassVar

from .base import Response

_SMOOTH = ("rdw", "ipcw", "lbt", "naive")


class RightCensored(Response):
    """``Surv(time, status)``: a censored row's event comes after its time."""

    kind, surv_type = "right", "right"
    roles: ClassVar[tuple[str, ...]] = ("time", "event")
    setting = "without delayed entry"
    methods = {  # noqa: RUF012
        "intercept": ("product-limit", "rdw", "ipcw", "peng-huang", "portnoy", "naive"),
        "linear": ("peng-huang", "portnoy", *_SMOOTH),
        "local": _SMOOTH,
        "additive": _SMOOTH,
        "single_index": ("rdw", "ipcw", "naive"),
    }


class Complete(RightCensored):
    """A plain ``y``, or ``Surv(y)``: every row is an event."""

    kind, roles = "none", ("time",)
