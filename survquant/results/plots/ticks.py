"""Ticks for a logarithmic axis. Importing this loads matplotlib."""

from __future__ import annotations

from typing import Any

from matplotlib.ticker import Locator, LogLocator, MaxNLocator


class PlainLogLocator(Locator):
    """Round numbers: evenly spaced over a short range, and 1, 2, 5 or decades over a long one."""

    def __call__(self) -> Any:
        assert self.axis is not None
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        if high < 3 * low:
            ticks: Any = MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
            return ticks[ticks > 0]
        subs = (1, 1.5, 2, 3, 5, 7) if high < 10 * low else (1, 2, 5) if high < 500 * low else (1,)
        return LogLocator(subs=subs, numticks=8).tick_values(low, high)

    def nonsingular(self, v0: float, v1: float) -> Any:
        inner = LogLocator()
        inner.set_axis(self.axis)
        return inner.nonsingular(v0, v1)
