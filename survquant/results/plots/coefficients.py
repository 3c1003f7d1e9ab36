"""Coefficients with their intervals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ...arrays import Floats
from . import canvas, style
from .bands import draw_bands


def against_tau(
    ax: Any,
    tables: Mapping[str, pd.DataFrame],
    level: float,
    marked: Floats | None = None,
    ratios: bool = False,
) -> Any:
    """Draw a panel for each coefficient, from its rows of `tidy`; `marked` levels get a dot.

    With `ratios`, they are shown as their exponentials.
    """
    axes, plain = canvas.panels(ax, len(tables)), style.current().transform is None
    with style.as_ratios(ratios):
        for panel, (name, table) in zip(axes, tables.items(), strict=False):
            table, y = table.sort_values("tau"), canvas.transformed_name("coefficient")
            if ratios and plain:
                y = "baseline quantile" if name == "Intercept" else "ratio"
            if name != "Intercept":
                panel.axhline(canvas.moved(0.0), color=canvas.GREY, linewidth=0.8, zorder=1)
            draw_bands(panel, [(table.tau.to_numpy(), table, {"color": canvas.colour(0)})])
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
            canvas.label(panel, "tau", f"{y}, with {100 * level:g}% band")
    canvas.legend(axes[0])
    return canvas.returned(axes)
