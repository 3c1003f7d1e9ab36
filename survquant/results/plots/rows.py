"""The rows of the data, as dots, crosses, intervals and rugs."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Floats
from ...responses.base import Response
from . import canvas

_MOST_POINTS = 3000


def shown(n: int) -> np.ndarray:
    """Return the rows to draw: all, or a fixed random sample of very many."""
    return (
        np.arange(n)
        if n <= _MOST_POINTS
        else np.random.default_rng(0).choice(n, _MOST_POINTS, replace=False)
    )


def points(
    ax: Any, x: Floats, y: Floats, event: np.ndarray, colours: Any = canvas.GREY, named: bool = True
) -> None:
    """Draw the rows: events as dots, censored rows as crosses."""
    rows = shown(len(x))
    x, y, event, alpha = (
        x[rows],
        canvas.moved(y[rows]),
        event[rows],
        np.clip(360 / max(len(x), 1), 0.16, 0.6),
    )
    for chosen, marker, size, name in ((event, "o", 11, "event"), (~event, "+", 24, "censored")):
        if chosen.any():
            ax.scatter(
                x[chosen], y[chosen], s=size, marker=marker, color=colours, alpha=alpha, zorder=1,
                linewidths=0.8 * (marker == "+"), label=name if named and not event.all() else None,
            )  # fmt: skip


def observations(
    ax: Any,
    x: Floats,
    response: Response,
    rows: np.ndarray,
    colours: Any = canvas.GREY,
    named: bool = True,
) -> None:
    """Draw the chosen rows of any response against `x` (n,)."""
    plain, sample = rows.copy(), response.sample(np.ones(len(rows)))
    time = response.shown(response.time)
    if sample.competing is not None:
        plain &= ~sample.competing
        other = np.flatnonzero(rows & sample.competing)
        other = other[shown(len(other))]
        ax.scatter(
            x[other], canvas.moved(time[other]), s=12, marker="^", facecolors="none", alpha=0.5,
            edgecolors=colours, linewidths=0.6, zorder=1,
            label="competing" if named and len(other) else None,
        )  # fmt: skip
    if sample.bounds is not None:
        lower, upper = response.shown(sample.bounds.T)
        wide = rows & response.event & (lower < upper)
        plain &= ~wide
        other, ends = np.flatnonzero(wide), np.append(lower, upper)
        other = other[shown(len(other))]
        ax.vlines(
            x[other], canvas.moved(np.maximum(lower[other], ends[np.isfinite(ends)].min())),
            canvas.moved(upper[other]), color=colours, alpha=0.35, linewidth=0.8, zorder=1,
            label="interval" if named and len(other) else None,
        )  # fmt: skip
    points(ax, x[plain], time[plain], response.event[plain], colours, named)


def follow_curves(ax: Any, x: Floats, response: Response) -> None:
    """Widen the axis from the curves to the rows at `x` (n,), NaN where they are not drawn.

    Rows that lie past Tukey's fences, and far from the curves too, get a mark at the edge instead.
    """
    y = canvas.moved(response.shown(response.time))
    x, y = x[~np.isnan(x) & np.isfinite(y)], y[~np.isnan(x) & np.isfinite(y)]
    if not len(y):
        return
    ends = np.quantile(y, [0.25, 0.75])
    ends += 1.5 * np.ptp(ends) * np.array([-1, 1])
    curves = ax.dataLim.intervaly if np.isfinite(ax.dataLim.intervaly).all() else ends
    low, high = min(ends[0], curves[0]), max(ends[1], curves[1])
    if (
        np.ptp(np.append(y, curves)) < 1.5 * (high - low)
        or high == low
        or ax.get_yscale() != "linear"
    ):
        low, high = -np.inf, np.inf
    canvas.include(ax, y[(y >= low) & (y <= high)])
    for off, edge, marker in ((y < low, ax.dataLim.y0, "v"), (y > high, ax.dataLim.y1, "^")):
        if off.any():
            at = x[off][shown(off.sum())]
            marks = ax.plot(
                at, np.full(len(at), edge), marker, color=canvas.GREY, markersize=3, alpha=0.5
            )
            canvas.NOTES[marks[0]] = {canvas.OFF}
            _hide(ax, low, high)


def _hide(ax: Any, low: float, high: float) -> None:
    """Take out the dots that have a mark at the edge."""
    for dots in canvas.CLIPPED & set(ax.collections):
        if len(getattr(dots, "get_sizes", list)()):
            places = dots.get_offsets()
            dots.set_offsets(places[(places[:, 1] >= low) & (places[:, 1] <= high)])


def rug(ax: Any, x: Floats, shade: Any) -> None:
    """Mark the rows' values along the bottom of the axes, without widening them."""
    x, (low, high) = x[shown(len(x))], sorted(ax.get_xlim())
    at = np.asarray(ax.convert_xunits(x))
    x = x[(at >= low) & (at <= high)]
    ax.plot(
        x, np.full(len(x), 0.012), "|", color=shade, alpha=0.5, markersize=6, markeredgewidth=0.6,
        transform=ax.get_xaxis_transform(), scalex=False, scaley=False,
    )  # fmt: skip
