"""Survival curves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...responses.base import Response
from . import canvas


def curves(
    ax: Any,
    lines: Sequence[tuple[str, pd.DataFrame, Floats]],
    response: Response,
    level: float | None,
) -> Any:
    """Draw step curves from a label, a frame like `survival_confint`'s, and the censored times."""
    (panel,) = canvas.panels(ax, 1)
    origin = response.time.min() - 0.02 * np.ptp(response.time)
    if response.start_time is not None or response.entry is not None:
        origin = response.start_time if response.entry is None else response.entry.min()
    elif response.time.min() >= 0 and response.time.min() < 0.3 * response.time.max():
        origin = 0.0
    for k, (name, band, censored) in enumerate(lines):
        colour, times, values = canvas.colour(k), band.time.to_numpy(), band.estimate.to_numpy()
        start = ([origin], [1.0]) if response.sign > 0 else ([], [])
        panel.step(
            np.append(start[0], times), np.append(start[1], values), where="post", color=colour,
            linestyle=canvas.DASHES[k % 4], label=canvas.entry(name) if name else None,
        )  # fmt: skip
        if level is not None:
            panel.fill_between(
                times, band.lower, band.upper, step="post", color=colour, alpha=0.15, linewidth=0
            )
        if len(censored) <= 300:
            panel.plot(
                censored,
                values[(np.searchsorted(times, censored, "right") - 1).clip(0)],
                "+",
                color=colour,
                markersize=5,
            )
    panel.set_ylim(-0.02, 1.02)
    panel.set_yticks(np.linspace(0, 1, 6))
    canvas.label(panel, canvas.response_name(response), "survival probability")
    canvas.legend(panel, level)
    return panel
