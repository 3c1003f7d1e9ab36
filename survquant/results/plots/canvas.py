"""What the plots share: panels, colours, labels, bands and the data's points."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...errors import SurvquantError
from ...responses.base import Response
from ..text import latex_text
from . import style

# Okabe and Ito's (2008) colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":")
GREY = "0.55"
_MOST_POINTS = 3000
_MOST_PANELS = 36
_HANDLE, _LETTER, _LINE = 0.47, 0.065, 0.17  # inches that a legend's entry takes
_BLANK, _OPEN = "blank: not identified", "band off the edge: no limit"
# What a legend must explain of each line. Kept by line, since a later plot may share the axes.
_NOTES: WeakKeyDictionary[Any, set[str]] = WeakKeyDictionary()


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
    asked = style.current()
    if asked.colours:
        return asked.colours[k % len(asked.colours)]
    return colours[(k + asked.earlier) % len(colours)]


def moved(values: Any) -> Floats:
    """Return values of the response under the user's transform."""
    transform, values = style.current().transform, np.asarray(values, dtype=np.float64)
    with np.errstate(all="ignore"):
        return values if transform is None else transform(values)


def line(ax: Any, x: Any, y: Any, **look: Any) -> Any:
    """Draw an estimate, with the user's label and keywords, and return its line."""
    asked, own = style.current(), look.get("label")
    if asked.label is not None:
        name, beside = entry(asked.label), [pair for pair in asked.drawn if pair[0].axes is ax]
        for earlier, its_own in beside:
            earlier.set_label(f"{name}, {its_own}" if its_own else name)
        several = beside or (own and not own.startswith("tau = "))
        look["label"] = f"{name}, {own}" if several and own else name
    drawn = ax.plot(x, y, **{"zorder": 3, "gid": style.TAG, **look, **asked.line})[0]
    asked.drawn.append((drawn, own))
    return drawn


def panels(ax: Any, count: int) -> list[Any]:
    """Return axes for `count` panels: the user's, as many as were given, or new ones."""
    import matplotlib.pyplot as plt

    if ax is not None:
        return style.given_axes(ax)[:count]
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


def show_dates(axis: Any) -> None:
    """Label an axis of days since 1970 with dates."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    axis.set_major_locator(locator := AutoDateLocator(maxticks=7))
    axis.set_major_formatter(ConciseDateFormatter(locator))


def _title(ax: Any, level: float | None, marks: str, width: float) -> list[str]:
    """Return a legend's title, in lines of `width` inches: the level, and what is missing."""
    notes = {note for drawn in ax.get_lines() for note in _NOTES.get(drawn, ())}
    parts = [] if level is None else [text(f"with {100 * level:g}% {marks}")]
    lines: list[str] = []
    for part in parts + [note for note in (_BLANK, _OPEN) if note in notes]:
        if lines and _LETTER * len(joined := f"{lines[-1]}; {part}") <= width:
            lines[-1] = joined
        else:
            lines.append(part)
    return lines


def legend(ax: Any, level: float | None = None, marks: str = "bands") -> None:
    """Add a legend in a strip of its own above what is drawn; `level` is that of the bands."""
    handles, labels = ax.get_legend_handles_labels()
    if not labels:
        return
    once = [
        j
        for j, one in enumerate(labels)
        if handles[j].get_gid() == style.TAG or one not in labels[:j]
    ]
    handles, labels = [handles[j] for j in once], [labels[j] for j in once]
    width, height = ax.get_position().size * ax.figure.get_size_inches()
    sizes = np.cumsum(sorted((_HANDLE + _LETTER * len(one) for one in labels), reverse=True))
    columns = max(int(np.sum(sizes <= width)), 1)
    title = _title(ax, level, marks, width)
    box = ax.legend(
        handles, labels, title="\n".join(title), fontsize="small", title_fontsize="small",
        loc="upper center", ncols=columns, borderaxespad=0.2, columnspacing=1.2, labelspacing=0.3,
        frameon=False,
    )  # fmt: skip
    box.get_title().set_multialignment("center")
    lines = -(-len(labels) // columns) + len(title)
    low, high = ax.get_ylim()
    ax.set_ylim(low, low + (high - low) / max(1 - _LINE * (lines + 0.7) / height, 0.3))


def rug(ax: Any, x: Floats, shade: Any) -> None:
    """Mark the rows' values along the bottom of the axes, without widening them."""
    x, (low, high) = x[shown(len(x))], sorted(ax.get_xlim())
    at = np.asarray(ax.convert_xunits(x))
    x = x[(at >= low) & (at <= high)]
    ax.plot(
        x, np.full(len(x), 0.012), "|", color=shade, alpha=0.5, markersize=6, markeredgewidth=0.6,
        transform=ax.get_xaxis_transform(), scalex=False, scaley=False,
    )  # fmt: skip


def entry(label: str) -> str:
    """Return a legend entry. matplotlib would hide one that starts with an underscore."""
    return text(f" {label}" if label.startswith("_") else label)


def response_name(response: Response) -> str:
    """Return the response's name, with its unit if that is known."""
    name = transformed_name(response.label)
    return f"{name} ({response.unit})" if response.unit and name == response.label else name


def transformed_name(name: str) -> str:
    """Return what a quantity is called under the user's transform."""
    asked = style.current()
    if asked.transform is None:
        return name
    inner = re.fullmatch(r"(?:np\.)?log\(([^()]*)\)", name)
    return (
        inner[1] if inner and asked.transform_name == "exp" else f"{asked.transform_name}({name})"
    )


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
    x, y, event, alpha = x[rows], moved(y[rows]), event[rows], 0.6 if len(x) <= 600 else 0.3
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
    colours: Any = GREY,
    named: bool = True,
) -> None:
    """Draw the chosen rows of any response against `x` (n,)."""
    plain, sample = rows.copy(), response.sample(np.ones(len(rows)))
    if sample.competing is not None:
        plain &= ~sample.competing
        other = np.flatnonzero(rows & sample.competing)
        other = other[shown(len(other))]
        ax.scatter(
            x[other], moved(response.time[other]), s=12, marker="^", facecolors="none", alpha=0.5,
            edgecolors=colours, linewidths=0.6, zorder=1,
            label="competing" if named and len(other) else None,
        )  # fmt: skip
    if sample.bounds is not None:
        lower, upper = sample.bounds.T
        wide = rows & response.event & (lower < upper)
        plain &= ~wide
        other, ends = np.flatnonzero(wide), np.append(lower, upper)
        other = other[shown(len(other))]
        ax.vlines(
            x[other], moved(np.maximum(lower[other], ends[np.isfinite(ends)].min())),
            moved(upper[other]), color=colours, alpha=0.35, linewidth=0.8, zorder=1,
            label="interval" if named and len(other) else None,
        )  # fmt: skip
    points(ax, x[plain], response.time[plain], response.event[plain], colours, named)


def _on_scale(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(
        **{c: moved(table[c]) for c in ("estimate", "lower", "upper") if c in table}
    )


def draw_intervals(
    ax: Any,
    names: Sequence[str] | None,
    lines: Sequence[tuple[pd.DataFrame, dict[str, Any]]],
    places: Sequence[Any] | None = None,
) -> None:
    """Draw dots on their intervals, above `names` or at `places`. An open one runs to the edge."""
    drawn, shift = [], 0.06 * style.current().earlier
    for j, (table, look) in enumerate(lines):
        table, x = _on_scale(table), np.arange(len(table)) if places is None else places[j]
        if names is not None:
            x = x + shift + min(0.15, 0.6 / len(lines)) * (j - (len(lines) - 1) / 2)
        line(ax, x, table.estimate, **{**look, "linestyle": "none", "marker": "o"})
        if "lower" in table:
            ends = table[["lower", "upper"]].to_numpy()
            drawn.append((x, ends, look["color"]))
            ax.update_datalim([(0, end) for end in ends[np.isfinite(ends)]], updatex=False)
    ax.autoscale_view()
    low, high = ax.get_ylim()
    for x, ends, shade in drawn:
        ax.vlines(x, *ends.clip(2 * low - high, 2 * high - low).T, color=shade, zorder=2)
    ax.set_ylim(low, high)
    if names is not None:
        ax.set_xticks(range(len(names)), [text(name) for name in names])
        ax.set_xlim(-0.5, len(names) - 0.5)


def _notes(table: pd.DataFrame) -> set[str]:
    hidden = table.estimate.isna().to_numpy()
    limits = table.filter(items=["lower", "upper"]).to_numpy()[~hidden]
    return {note for note, at in ((_BLANK, hidden), (_OPEN, np.isinf(limits))) if at.any()}


def draw_bands(ax: Any, bands: Sequence[tuple[Floats, pd.DataFrame, dict[str, Any]]]) -> None:
    """Draw lines and their bands, each from x values, a frame like `confint`'s and a look.

    A stretch that is not identified is left blank. An infinite limit runs to the edge of the axes,
    and a wild one is not allowed to flatten the rest. The legend says so.
    """
    notes = [_notes(table) for _, table, _ in bands]
    bands = [(x, _on_scale(table), look) for x, table, look in bands]
    for (x, table, look), own in zip(bands, notes, strict=True):
        values = table.estimate.to_numpy()
        _NOTES[line(ax, x, values, **look)] = own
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
        room = 1.5 * np.median(np.diff(pairs))
        span = np.clip(
            [pairs.min(), pairs.max()], np.nanmin(estimates) - room, np.nanmax(estimates) + room
        )
        ax.update_datalim(np.column_stack((np.zeros(2), span)), updatex=False)
    ax.autoscale_view()
    view = ax.get_ylim()
    low, high = 2 * min(view) - max(view), 2 * max(view) - min(view)
    for x, table, look in banded:
        lower, upper = (
            table[end].where(table.estimate.notna()).to_numpy().clip(low, high)
            for end in ("lower", "upper")
        )
        ax.fill_between(x, lower, upper, color=look["color"], alpha=0.18, linewidth=0, zorder=2)
    ax.set_ylim(view)
