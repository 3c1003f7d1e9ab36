"""What the plots share: panels, colours, labels, bands and the data's points."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...errors import SurvquantError
from ...responses.base import Response
from ..text import latex_text

# Okabe and Ito's (2008) colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":")
GREY = "0.55"
_MOST_POINTS = 3000
_MOST_PANELS = 36
_HANDLE, _LETTER, _LINE = 0.47, 0.065, 0.17  # inches that a legend's entry takes


def text(label: str) -> str:
    """Return a label that matplotlib shows as typed."""
    import matplotlib

    return latex_text(label) if matplotlib.rcParams["text.usetex"] else label.replace("$", r"\$")


def colour(k: int) -> Any:
    """Return the k-th colour: from the user's style if that sets any, else a safe one."""
    import matplotlib

    cycle = matplotlib.rcParams["axes.prop_cycle"]
    own = cycle != matplotlib.rcParamsDefault["axes.prop_cycle"] and cycle.by_key().get("color")
    colours = own or _COLOURS
    return colours[k % len(colours)]


def panels(ax: Any, count: int) -> list[Any]:
    """Return axes for `count` panels: the user's, as many as were given, or new ones."""
    import matplotlib.pyplot as plt

    if ax is not None:
        given = list(np.ravel(np.array(ax, dtype=object)))
        if not given or not all(isinstance(one, plt.Axes) for one in given):
            raise SurvquantError("ax must be matplotlib axes, or a list of them.")
        return given[:count]
    if count > _MOST_PANELS:
        raise SurvquantError(
            f"The plot would have {count} panels. Choose some with term=, or fit fewer tau."
        )
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 12 else 4
    rows, (width, height) = -(-count // columns), plt.rcParams["figure.figsize"]
    size = (width, height) if count == 1 else (0.62 * width * columns, 0.68 * height * rows)
    grid = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1].ravel()
    for spare in grid[count:]:
        spare.remove()
    return list(grid[:count])


def returned(axes: Sequence[Any]) -> Any:
    """Return the one panel, or an array of several."""
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def label(ax: Any, x: str, y: str) -> None:
    """Label the axes."""
    ax.set_xlabel(text(x))
    ax.set_ylabel(text(y))


def legend(ax: Any, level: float | None = None) -> None:
    """Add a legend in a strip of its own above what is drawn; `level` is that of the bands."""
    labels = ax.get_legend_handles_labels()[1]
    if not labels:
        return
    width, height = ax.get_position().size * ax.figure.get_size_inches()
    sizes = np.cumsum(sorted((_HANDLE + _LETTER * len(one) for one in labels), reverse=True))
    columns = max(int(np.sum(sizes <= width)), 1)
    title = None if level is None else text(f"with {100 * level:g}% bands")
    ax.legend(
        title=title, fontsize="small", title_fontsize="small", loc="upper center", ncols=columns,
        borderaxespad=0.2, columnspacing=1.2, labelspacing=0.3, framealpha=0.9, edgecolor="none",
    )  # fmt: skip
    lines = -(-len(labels) // columns) + (title is not None)
    low, high = ax.get_ylim()
    ax.set_ylim(low, low + (high - low) / max(1 - _LINE * (lines + 0.7) / height, 0.3))


def rug(ax: Any, x: Floats, shade: Any) -> None:
    """Mark the rows' values along the bottom of the axes, without widening them."""
    x, (low, high) = x[shown(len(x))], sorted(ax.get_xlim())
    x = x[(x >= low) & (x <= high)]
    ax.plot(
        x, np.full(len(x), 0.012), "|", color=shade, alpha=0.5, markersize=6, markeredgewidth=0.6,
        transform=ax.get_xaxis_transform(), scalex=False, scaley=False,
    )  # fmt: skip


def entry(label: str) -> str:
    """Return a legend entry. matplotlib would hide one that starts with an underscore."""
    return text(f" {label}" if label.startswith("_") else label)


def response_name(response: Response) -> str:
    """Return the response's name, with its unit if that is known."""
    return f"{response.label} ({response.unit})" if response.unit else response.label


def shown(n: int) -> np.ndarray:
    """Return the rows to draw: all, or a fixed random sample of very many."""
    return (
        np.arange(n)
        if n <= _MOST_POINTS
        else np.random.default_rng(0).choice(n, _MOST_POINTS, replace=False)
    )


def points(
    ax: Any, x: Floats, y: Floats, event: np.ndarray, colours: Any = GREY, named: bool = True
) -> None:
    """Draw the rows: events as dots, censored rows as crosses."""
    rows = shown(len(x))
    x, y, event, alpha = x[rows], y[rows], event[rows], 0.6 if len(x) <= 600 else 0.3
    for chosen, marker, size, name in ((event, "o", 11, "event"), (~event, "+", 24, "censored")):
        if chosen.any():
            ax.scatter(
                x[chosen], y[chosen], s=size, marker=marker, color=colours, alpha=alpha, zorder=1,
                linewidths=0.8 * (marker == "+"), label=name if named and not event.all() else None,
            )  # fmt: skip


def draw_bands(ax: Any, bands: Sequence[tuple[Floats, pd.DataFrame, dict[str, Any]]]) -> None:
    """Draw lines and their bands, each from x values, a frame like `confint`'s and a style.

    A stretch that is not identified is left blank. An infinite limit runs to the edge of the axes,
    and a wild one is not allowed to flatten the rest.
    """
    for x, table, style in bands:
        values = table.estimate.to_numpy()
        ax.plot(x, values, zorder=3, **style)
        padded = np.isnan(np.concatenate(([np.nan], values, [np.nan])))
        alone = ~padded[1:-1] & padded[:-2] & padded[2:]
        if alone.any():
            ax.plot(x[alone], values[alone], ".", color=style["color"], zorder=3)
        ax.update_datalim(np.column_stack((x, np.zeros(len(x)))), updatey=False)
    banded = [band for band in bands if "lower" in band[1]]
    limits = [
        table[["lower", "upper"]].to_numpy()[table.estimate.notna().to_numpy()]
        for _, table, _ in banded
    ]
    finite = [pair[np.isfinite(pair).all(axis=1)] for pair in limits]
    if any(len(pair) for pair in finite):
        pairs = np.vstack(finite)
        estimates = np.concatenate([table.estimate for _, table, _ in banded])
        room = 1.5 * np.median(np.diff(pairs))
        span = np.clip(
            [pairs.min(), pairs.max()], np.nanmin(estimates) - room, np.nanmax(estimates) + room
        )
        ax.update_datalim(np.column_stack((np.zeros(2), span)), updatex=False)
    ax.autoscale_view()
    view = ax.get_ylim()
    low, high = 2 * min(view) - max(view), 2 * max(view) - min(view)
    for x, table, style in banded:
        lower, upper = (
            table[end].where(table.estimate.notna()).to_numpy().clip(low, high)
            for end in ("lower", "upper")
        )
        ax.fill_between(x, lower, upper, color=style["color"], alpha=0.18, linewidth=0, zorder=2)
    ax.set_ylim(view)
