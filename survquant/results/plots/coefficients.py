"""Coefficients with their intervals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from . import canvas, style


def _name() -> str:
    return canvas.transformed_name("coefficient")


def against_tau(
    ax: Any, tables: Mapping[str, pd.DataFrame], level: float, marked: Floats | None = None
) -> Any:
    """Draw a panel for each coefficient, from its rows of `tidy`; `marked` levels get a dot."""
    axes = canvas.panels(ax, len(tables))
    for panel, (name, table) in zip(axes, tables.items(), strict=False):
        table = table.sort_values("tau")
        if name != "Intercept":
            panel.axhline(canvas.moved(0.0), color=canvas.GREY, linewidth=0.8, zorder=1)
        canvas.draw_bands(panel, [(table.tau.to_numpy(), table, {"color": canvas.colour(0)})])
        dots = table if marked is None else table[table.tau.isin(marked)]
        panel.plot(
            dots.tau,
            canvas.moved(dots.estimate),
            "o",
            color=canvas.colour(0),
            markersize=4,
            zorder=4,
        )
        panel.set_title(canvas.text(name))
        canvas.label(panel, "tau", f"{_name()}, with {100 * level:g}% band")
    canvas.legend(axes[0])
    return canvas.returned(axes)


def forest(ax: Any, table: pd.DataFrame, level: float) -> Any:
    """Draw each coefficient as a dot on its interval."""
    (panel,) = canvas.panels(ax, 1)
    rows = np.arange(len(table))[::-1]
    heights = rows - 0.15 * style.current().earlier
    panel.axvline(canvas.moved(0.0), color=canvas.GREY, linewidth=0.8, zorder=1)
    panel.hlines(
        heights, canvas.moved(table.lower), canvas.moved(table.upper), color=canvas.colour(0)
    )
    canvas.line(
        panel,
        canvas.moved(table.estimate),
        heights,
        marker="o",
        linestyle="none",
        color=canvas.colour(0),
    )
    panel.set_yticks(rows, [canvas.text(name) for name in table.index])
    panel.set_ylim(-0.6, len(table) - 0.4)
    canvas.label(panel, f"{_name()}, with {100 * level:g}% interval", "")
    canvas.legend(panel)
    return panel
