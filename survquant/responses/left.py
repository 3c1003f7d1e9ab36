"""Left censoring."""

from .right import RightCensored


class LeftCensored(RightCensored):
    """``Surv(y, status, type="left")``: ``-y`` is right-censored, at the level ``1 - tau``."""

    kind, surv_type, sign = "left", "left", -1.0
