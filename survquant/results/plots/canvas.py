"""What the plots share: panels, colours, labels and legends."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...errors import SurvquantError
from ...options import check_transform
from ...responses.base import Response
from .. import text as words
from . import style

# Okabe and Ito's (2008) colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":")
MARKERS = ("o", "s", "D", "^", "v", "P")
GREY = "0.55"
_MOST_PANELS = 36
_HANDLE, LETTER, _LINE = 0.47, 0.065, 0.17  # inches that a legend's entry takes
_MARGIN = 0.05  # of the axis
BLANK, OPEN = "blank: not identified", "fading: no limit"
ARROW, OFF, CUT = "arrow: no limit", "triangles: rows off the scale", "widest band cut off"
# What a legend must explain of each line. Kept by line, since a later plot may share the axes.
NOTES: WeakKeyDictionary[Any, set[str]] = WeakKeyDictionary()
CLIPPED: WeakSet[Any] = WeakSet()


def text(label: str) -> str:
    """Return a label that matplotlib shows as typed."""
    import matplotlib

    return (
        words.latex_text(label) if matplotlib.rcParams["text.usetex"] else label.replace("$", r"\$")
    )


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
    transform, values = (
        check_transform(style.current().transform),
        np.asarray(values, dtype=np.float64),
    )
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


def panels(ax: Any, count: int, size: tuple[float, float] | None = None) -> list[Any]:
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
    size = size or (
        (width, height) if count == 1 else (0.62 * width * columns, 0.68 * height * rows)
    )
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


def log_scale(ax: Any, name: str = "x") -> None:
    """Make one axis logarithmic, with plain numbers at its ticks."""
    from matplotlib.ticker import NullLocator

    from .ticks import PlainLogLocator

    ax.set(**{f"{name}scale": "log"})
    axis = getattr(ax, f"{name}axis")
    axis.set_major_locator(PlainLogLocator())
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def include(ax: Any, values: Any) -> None:
    """Keep the finite `values` in view, on whatever scale the vertical axis is later given."""
    values = np.ravel(values)
    ax.update_datalim(np.column_stack((values, values))[np.isfinite(values)], updatex=False)
    ax.autoscale_view()


@contextmanager
def out_of_view(ax: Any) -> Iterator[None]:
    """Draw what must not widen the vertical axis, nor run under the legend."""
    limits, before = copy.deepcopy(ax.dataLim), set(ax.get_children())
    yield
    across = ax.dataLim.intervalx.copy()
    ax.dataLim = limits
    ax.update_datalim(np.column_stack((across, across)), updatey=False)
    ax.autoscale_view()
    CLIPPED.update(set(ax.get_children()) - before)


def asked_range(dates: bool) -> Floats | None:
    """Return the user's `xlim` as numbers, if both ends are given; `dates` in days since 1970."""
    from matplotlib.dates import date2num

    ends = style.current().xlim
    if ends is None or any(end is None for end in ends):
        return None
    dated = dates and not isinstance(ends[0], int | float)
    return np.sort(date2num(pd.to_datetime(list(ends))) if dated else np.asarray(ends, dtype=float))


def _title(ax: Any, level: float | None, marks: str, width: float, lead: str) -> list[str]:
    """Return a legend's title, in lines of `width` inches: the level, and what is missing."""
    notes = {note for drawn in ax.get_lines() for note in NOTES.get(drawn, ())}
    parts = [] if level is None else [text(f"with {100 * level:g}% {marks}")]
    lines, parts = list[str](), [lead] * bool(lead) + parts
    for part in parts + [note for note in (BLANK, OPEN, ARROW, OFF, CUT) if note in notes]:
        if lines and LETTER * len(joined := f"{lines[-1]}; {part}") <= width:
            lines[-1] = joined
        else:
            lines.append(part)
    return lines


def legend(ax: Any, level: float | None = None, marks: str = "bands") -> None:
    """Add a legend in a strip of its own above what is drawn; `level` is that of the bands."""
    from matplotlib.transforms import Bbox, TransformedBbox

    handles, labels = ax.get_legend_handles_labels()
    if not labels:
        return
    once = [
        j
        for j, one in enumerate(labels)
        if handles[j].get_gid() == style.TAG or one not in labels[:j]
    ]
    handles, labels = [handles[j] for j in once], [labels[j] for j in once]
    levels = {one.rpartition(", ")[2] for one in labels if "tau = " in one}
    lead = levels.pop() if len(levels) == 1 and sum(", tau = " in one for one in labels) > 1 else ""
    labels = [one.removesuffix(f", {lead}") for one in labels]  # a shared tau is said once
    width, height = ax.bbox.size / ax.figure.dpi
    sizes = np.cumsum(sorted((_HANDLE + LETTER * len(one) for one in labels), reverse=True))
    columns = max(int(np.sum(sizes <= width)), 1)
    title = _title(ax, level, marks, width, lead)
    box = ax.legend(
        handles, labels, title="\n".join(title), fontsize="small", title_fontsize="small",
        loc="upper center", ncols=columns, borderaxespad=0.2, columnspacing=1.2, labelspacing=0.3,
        frameon=False,
    )  # fmt: skip
    box.get_title().set_multialignment("center")
    for handle in box.legend_handles:  # a crowd's dots are too faint to be seen alone
        handle.set_alpha(None if handle.get_alpha() is None else max(handle.get_alpha(), 0.6))
    lines = -(-len(labels) // columns) + len(title)
    strip = min(_LINE * (lines + 0.7) / height, 0.6)
    # As a margin, the strip survives a change of scale. A sticky edge takes it off the bottom.
    ends, scale = ax.dataLim.intervaly, ax.yaxis.get_transform()
    ends = ends.clip(min=ax.dataLim.minposy) if ax.get_yscale() == "log" else ends
    if np.isfinite(ends).all():
        low, high = scale.transform(ends)
        floor = scale.inverted().transform(np.array([low - _MARGIN * (high - low)]))
        for drawn in (*ax.lines, *ax.collections):
            drawn.sticky_edges.y[:] = floor
        ax.set_ymargin((1 + 2 * _MARGIN) / (1 - strip) - 1 - _MARGIN)
    for drawn in CLIPPED & set(ax.get_children()) if ax.get_autoscaley_on() else ():
        drawn.set_clip_box(TransformedBbox(Bbox.from_extents(0, 0, 1, 1 - strip), ax.transAxes))


def entry(label: str) -> str:
    """Return a legend entry. matplotlib would hide one that starts with an underscore."""
    return text(f" {label}" if label.startswith("_") else label)


def response_name(response: Response) -> str:
    """Return the response's name, with its unit if that is known."""
    name = transformed_name(plain := words.plain_name(response))
    return f"{name} ({response.unit})" if response.unit and name == plain else name


def transformed_name(name: str) -> str:
    """Return what a quantity is called under the user's transform."""
    return words.transformed_name(name, style.current().transform)
