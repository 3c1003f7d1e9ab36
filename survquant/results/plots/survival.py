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
    recorded = response.shown(response.time)
    origin = float(recorded.min() - 0.02 * np.ptp(recorded))
    if response.entry is not None:
        origin = float(response.shown(response.entry.min()))
    elif response.start_time is not None:
        origin = response.shown(response.start_time)
    elif 0 <= recorded.min() < 0.3 * recorded.max():
        origin = 0.0
    for k, (name, band, sample) in enumerate(lines):
        exits, rising = response.shown(response.sign * sample.time), sample.competing is not None
        if len(band) and exits.max() > band.time.max():  # a curve runs to the end of follow-up
            band = pd.concat([band, band.tail(1).assign(time=exits.max())])
        censored = exits[~sample.any_cause.event]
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
    else:
        canvas.include(panel, [0, 1])
        panel.set_yticks(np.linspace(0, 1, 6))
    canvas.label(panel, canvas.response_name(response), y)
    canvas.legend(panel, level)
    if risk_table:
        _numbers_at_risk(panel, [(name, sample) for name, _, sample in lines], response)
    return panel


def _numbers_at_risk(panel: Any, lines: Sequence[tuple[str, Sample]], response: Response) -> None:
    """Write, under each tick of the time axis, how many of each curve's rows are at risk."""
    if style.current().xlim is not None:
        panel.set_xlim(style.current().xlim)
    low, high = sorted(panel.get_xlim())
    ticks = panel.xaxis.get_major_locator()()
    ticks, first = ticks[(ticks >= low) & (ticks <= high)], style.current().earlier + 1
    panel.set_xticks(ticks)
    # A count at the very edge of the axes reaches half its width towards the names.
    clear = 8 + 3 * len(f"{len(response.time):,}")

    def write(row: int, x: float, words: str, along: str, shift: float = 0, **look: Any) -> None:
        panel.annotate(
            words, (x, 0), (shift, -40 - 12 * row), xycoords=(along, "axes fraction"),
            textcoords="offset points", fontsize="small", va="top", **look,
        )  # fmt: skip

    if first == 1:
        write(0, 0, "Number at risk", "axes fraction", ha="left", fontweight="bold")
    for k, (name, sample) in enumerate(lines):
        exits = canvas.moved(response.shown(sample.time))
        entries = (
            np.full(len(exits), -np.inf)
            if sample.entry is None
            else canvas.moved(response.shown(sample.entry))
        )
        look = {"color": canvas.colour(k)}
        write(first + k, 0, canvas.text(name), "axes fraction", -clear, ha="right", **look)
        for tick in ticks:
            entered = (entries < tick) | (entries == entries.min()) & (entries == tick)
            count = np.count_nonzero((exits >= tick) & entered)
            write(first + k, tick, f"{count:,}", "data", ha="center", annotation_clip=True, **look)
