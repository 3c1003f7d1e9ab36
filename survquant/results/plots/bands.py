"""Estimates with their intervals: lines on bands, and dots on bars."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from . import canvas, style

_FADE, _SHADES = 0.15, 8  # the share of the axis over which a band fades, and its steps


def _on_scale(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(
        **{c: canvas.moved(table[c]) for c in ("estimate", "lower", "upper") if c in table}
    )


def draw_intervals(
    ax: Any,
    names: Sequence[str] | None,
    lines: Sequence[tuple[pd.DataFrame, dict[str, Any]]],
    places: Sequence[Any] | None = None,
) -> None:
    """Draw dots on their intervals, above `names` or at `places`. An open one ends in an arrow."""
    drawn, shift = [], 0.06 * style.current().earlier
    for j, (given, look) in enumerate(lines):
        table, x = _on_scale(given), np.arange(len(given)) if places is None else places[j]
        if names is not None:
            x = x + shift + min(0.15, 0.6 / len(lines)) * (j - (len(lines) - 1) / 2)
        dots = canvas.line(
            ax, x, table.estimate, **{"marker": canvas.MARKERS[j % 6], **look, "linestyle": "none"}
        )
        canvas.NOTES[dots] = {
            canvas.ARROW if note == canvas.OPEN else note for note in _notes(given)
        }
        if "lower" in table:
            ends = np.sort(table[["lower", "upper"]].to_numpy(), axis=1)
            ends[table[["lower", "upper"]].isna().any(axis=1)] = np.nan
            drawn.append((x, ends, look["color"]))
            canvas.include(ax, ends)
    low, high = _reach(ax, 0.1)
    for x, ends, shade in drawn:
        ax.vlines(x, *ends.clip(low, high).T, color=shade, zorder=2)
        for cut, edge, arrow in ((ends[:, 0] < low, low, 7), (ends[:, 1] > high, high, 6)):
            if cut.any():
                ax.scatter(x[cut], np.full(cut.sum(), edge), 30, color=shade, marker=arrow)
    if names is not None:
        crowded = (
            canvas.LETTER * 1.3 * max(map(len, names)) * len(names) > ax.bbox.width / ax.figure.dpi
        )
        turned = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        ax.set_xticks(range(len(names)), [canvas.text(name) for name in names], **turned)
        ax.set_xlim(-0.5, len(names) - 0.5)


def _reach(ax: Any, share: float) -> Floats:
    """Return the values that lie a `share` of what is in view below and above it."""
    ends = ax.dataLim.intervaly if np.isfinite(ax.dataLim.intervaly).all() else np.zeros(2)
    return ends + share * (np.ptp(ends) or abs(ends[0]) or 1.0) * np.array([-1, 1])


def _notes(table: pd.DataFrame) -> set[str]:
    hidden = table.estimate.isna().to_numpy()
    limits = table.filter(items=["lower", "upper"]).to_numpy()[~hidden]
    return {
        note for note, at in ((canvas.BLANK, hidden), (canvas.OPEN, np.isinf(limits))) if at.any()
    }


def draw_bands(ax: Any, bands: Sequence[tuple[Floats, pd.DataFrame, dict[str, Any]]]) -> None:
    """Draw lines and their bands, each from x values, a frame like `confint`'s and a look.

    A stretch that is not identified is left blank. A band with an infinite limit fades away on that
    side, and a wild one is not allowed to flatten the rest. The legend says so.
    """
    notes = [_notes(table) for _, table, _ in bands]
    bands = [(x, _on_scale(table), look) for x, table, look in bands]
    for (x, table, look), own in zip(bands, notes, strict=True):
        values = table.estimate.to_numpy()
        canvas.NOTES[canvas.line(ax, x, values, **look)] = own
        padded = np.isnan(np.concatenate(([np.nan], values, [np.nan])))
        alone = ~padded[1:-1] & padded[:-2] & padded[2:]
        if alone.any():
            ax.plot(x[alone], values[alone], ".", color=look["color"], zorder=3)
        ax.update_datalim(np.column_stack((ax.convert_xunits(x), np.zeros(len(x)))), updatey=False)
    banded = [band for band in bands if "lower" in band[1]]
    limits = [
        table[["lower", "upper"]].to_numpy()[table.estimate.notna().to_numpy()]
        for _, table, _ in banded
    ]
    finite = [pair[np.isfinite(pair).all(axis=1)] for pair in limits]
    if any(len(pair) for pair in finite):
        pairs = np.vstack(finite)
        estimates = np.concatenate([table.estimate for _, table, _ in banded])
        room = max(1.5 * np.median(np.diff(pairs)), np.nanmax(estimates) - np.nanmin(estimates))
        span = np.clip(
            [pairs.min(), pairs.max()], np.nanmin(estimates) - room, np.nanmax(estimates) + room
        )
        canvas.include(ax, span)
        if pairs.min() < ax.dataLim.y0 or pairs.max() > ax.dataLim.y1:
            canvas.NOTES[style.current().drawn[-1][0]].add(canvas.CUT)
    wide, view = _reach(ax, 10), _reach(ax, 0)
    fade = _reach(ax, _FADE)[1] - view[1]
    for x, table, look in banded:
        paint = {"color": look["color"], "linewidth": 0, "zorder": 2}
        ends = table[["lower", "upper"]].where(table.estimate.notna(), axis=0).to_numpy().T
        starts = np.array([_fading_from(end, table.estimate.to_numpy()) for end in ends])
        solid = np.where(np.isinf(ends), starts.clip(*view), ends.clip(*wide))
        moves = fade * np.sign(ends) * np.isinf(ends)
        canvas.include(ax, (solid + 0.7 * moves)[np.isinf(ends)])
        with canvas.out_of_view(ax):
            ax.fill_between(x, *solid, alpha=0.18, **paint)
            for side, j in product(np.flatnonzero(np.isinf(ends).any(axis=1)), range(_SHADES)):
                far = solid[side] + moves[side] * (j + 1) / _SHADES
                ax.fill_between(x, solid[side], far, alpha=0.18 / _SHADES, **paint)


def _fading_from(limits: Floats, estimates: Floats) -> Floats:
    """Return where a band would start to fade: as far out as the nearest finite limits lie.

    An open stretch would otherwise look more certain than its neighbours.
    """
    known, arms = np.flatnonzero(np.isfinite(limits)), limits - estimates
    return estimates + (np.interp(np.arange(len(limits)), known, arms[known]) if len(known) else 0)
