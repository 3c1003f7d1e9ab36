"""Survival curves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...censoring.sample import Sample
from ...responses.base import Response
from ...responses.competing import CompetingRisks
from . import canvas, style


def curves(
    ax: Any,
    lines: Sequence[tuple[str, pd.DataFrame, Sample]],
    response: Response,
    level: float | None,
    risk_table: bool = False,
) -> Any:
    """Draw step curves from a label, a frame like `survival_confint`'s, and the rows behind it."""
    (panel,) = canvas.panels(ax, 1)
    origin = float(response.time.min() - 0.02 * np.ptp(response.time))
    if response.entry is not None:
        origin = float(response.entry.min())
    elif response.start_time is not None:
        origin = response.start_time
    elif response.time.min() >= 0 and response.time.min() < 0.3 * response.time.max():
        origin = 0.0
    for k, (name, band, sample) in enumerate(lines):
        censored = response.sign * sample.time[~sample.any_cause.event]
        rising = sample.competing is not None
        colour, times, values = canvas.colour(k), band.time.to_numpy(), band.estimate.to_numpy()
        start = ([origin], [0.0 if rising else 1.0]) if response.sign > 0 else ([], [])
        canvas.line(
            panel, canvas.moved(np.append(start[0], times)), np.append(start[1], values),
            drawstyle="steps-post", color=colour,
            linestyle=canvas.DASHES[k % 4], label=canvas.entry(name) if name else None,
        )  # fmt: skip
        if level is not None:
            panel.fill_between(
                canvas.moved(times),
                band.lower,
                band.upper,
                step="post",
                color=colour,
                alpha=0.15,
                linewidth=0,
            )
        if len(censored) <= 300:
            panel.plot(
                canvas.moved(censored),
                values[(np.searchsorted(times, censored, "right") - 1).clip(0)],
                "+",
                color=colour,
                markersize=5,
            )
    y = "survival probability"
    if isinstance(response, CompetingRisks):
        y = f"cumulative incidence of {response.cause}"
        panel.set_ylim(-0.02 * panel.get_ylim()[1], min(panel.get_ylim()[1], 1.02))
    else:
        panel.set_ylim(-0.02, 1.02)
        panel.set_yticks(np.linspace(0, 1, 6))
    canvas.label(panel, canvas.response_name(response), y)
    canvas.legend(panel, level)
    if risk_table:
        _numbers_at_risk(panel, [(name, sample) for name, _, sample in lines])
    return panel


def _numbers_at_risk(panel: Any, lines: Sequence[tuple[str, Sample]]) -> None:
    """Write, under each tick of the time axis, how many of each curve's rows are at risk."""
    from matplotlib.transforms import offset_copy

    low, high = style.current().xlim or panel.get_xlim()
    ticks = panel.xaxis.get_major_locator().tick_values(low, high)
    ticks, first = ticks[(ticks >= low) & (ticks <= high)], style.current().earlier + 1
    panel.set_xticks(ticks)

    def write(row: int, x: float, words: str, base: Any, shift: float = 0, **look: Any) -> None:
        place = offset_copy(base, panel.figure, shift, -40 - 12 * row, "points")
        panel.text(x, 0, words, transform=place, fontsize="small", va="top", **look)

    if first == 1:
        write(0, 0, "Number at risk", panel.transAxes, ha="left", fontweight="bold")
    for k, (name, sample) in enumerate(lines):
        exits = canvas.moved(sample.time)
        entries = (
            np.full(len(exits), -np.inf) if sample.entry is None else canvas.moved(sample.entry)
        )
        look = {"color": canvas.colour(k)}
        write(first + k, 0, canvas.text(name), panel.transAxes, -12, ha="right", **look)
        for tick in ticks:
            count = np.count_nonzero(
                (exits >= tick)
                & ((entries < tick) | (entries == entries.min()) & (entries == tick))
            )
            write(first + k, tick, f"{count:,}", panel.get_xaxis_transform(), ha="center", **look)
