"""Coefficients with their intervals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from . import canvas


def against_tau(
    ax: Any, tables: Mapping[str, pd.DataFrame], level: float, marked: Floats | None = None
) -> Any:
    """Draw a panel for each coefficient, from its rows of `tidy`; `marked` levels get a dot."""
    axes = canvas.panels(ax, len(tables))
    for panel, (name, table) in zip(axes, tables.items(), strict=False):
        table = table.sort_values("tau")
        if name != "Intercept":
            panel.axhline(0, color=canvas.GREY, linewidth=0.8, zorder=1)
        canvas.draw_bands(panel, [(table.tau.to_numpy(), table, {"color": canvas.colour(0)})])
        dots = table if marked is None else table[table.tau.isin(marked)]
        panel.plot(dots.tau, dots.estimate, "o", color=canvas.colour(0), markersize=4, zorder=4)
        panel.set_title(canvas.text(name))
        canvas.label(panel, "tau", f"coefficient, with {100 * level:g}% band")
    return canvas.returned(axes)


def forest(ax: Any, table: pd.DataFrame, level: float) -> Any:
    """Draw each coefficient as a dot on its interval."""
    (panel,) = canvas.panels(ax, 1)
    heights = np.arange(len(table))[::-1]
    panel.axvline(0, color=canvas.GREY, linewidth=0.8, zorder=1)
    panel.hlines(heights, table.lower, table.upper, color=canvas.colour(0))
    panel.plot(table.estimate, heights, "o", color=canvas.colour(0))
    panel.set_yticks(heights, [canvas.text(name) for name in table.index])
    panel.set_ylim(-0.6, len(table) - 0.4)
    canvas.label(panel, f"coefficient, with {100 * level:g}% interval", "")
    return panel
