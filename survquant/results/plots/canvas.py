"""What the plots share: panels, colours, labels, bands and the data's points."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import product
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
_MOST_POINTS = 3000
_MOST_PANELS = 36
_HANDLE, _LETTER, _LINE = 0.47, 0.065, 0.17  # inches that a legend's entry takes
_MARGIN, _FADE, _SHADES = 0.05, 0.15, 8  # shares of the axis, and the steps of a fading band
_BLANK, _OPEN = "blank: not identified", "fading: no limit"
_ARROW, _OFF, _CUT = "arrow: no limit", "triangles: rows off the scale", "widest band cut off"
# What a legend must explain of each line. Kept by line, since a later plot may share the axes.
_NOTES: WeakKeyDictionary[Any, set[str]] = WeakKeyDictionary()
_CLIPPED: WeakSet[Any] = WeakSet()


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
    _CLIPPED.update(set(ax.get_children()) - before)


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
    notes = {note for drawn in ax.get_lines() for note in _NOTES.get(drawn, ())}
    parts = [] if level is None else [text(f"with {100 * level:g}% {marks}")]
    lines, parts = list[str](), [lead] * bool(lead) + parts
    for part in parts + [note for note in (_BLANK, _OPEN, _ARROW, _OFF, _CUT) if note in notes]:
        if lines and _LETTER * len(joined := f"{lines[-1]}; {part}") <= width:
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
    sizes = np.cumsum(sorted((_HANDLE + _LETTER * len(one) for one in labels), reverse=True))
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
    for drawn in _CLIPPED & set(ax.get_children()) if ax.get_autoscaley_on() else ():
        drawn.set_clip_box(TransformedBbox(Bbox.from_extents(0, 0, 1, 1 - strip), ax.transAxes))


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
    name = transformed_name(plain := words.plain_name(response))
    return f"{name} ({response.unit})" if response.unit and name == plain else name


def transformed_name(name: str) -> str:
    """Return what a quantity is called under the user's transform."""
    return words.transformed_name(name, style.current().transform)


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
    x, y, event, alpha = (
        x[rows],
        moved(y[rows]),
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
    colours: Any = GREY,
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
            x[other], moved(time[other]), s=12, marker="^", facecolors="none", alpha=0.5,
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
            x[other], moved(np.maximum(lower[other], ends[np.isfinite(ends)].min())),
            moved(upper[other]), color=colours, alpha=0.35, linewidth=0.8, zorder=1,
            label="interval" if named and len(other) else None,
        )  # fmt: skip
    points(ax, x[plain], time[plain], response.event[plain], colours, named)


def follow_curves(ax: Any, x: Floats, response: Response) -> None:
    """Widen the axis from the curves to the rows at `x` (n,), NaN where they are not drawn.

    Rows that lie past Tukey's fences, and far from the curves too, get a mark at the edge instead.
    """
    y = moved(response.shown(response.time))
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
    include(ax, y[(y >= low) & (y <= high)])
    for off, edge, marker in ((y < low, ax.dataLim.y0, "v"), (y > high, ax.dataLim.y1, "^")):
        if off.any():
            at = x[off][shown(off.sum())]
            marks = ax.plot(at, np.full(len(at), edge), marker, color=GREY, markersize=3, alpha=0.5)
            _NOTES[marks[0]] = {_OFF}
            _hide(ax, low, high)


def _hide(ax: Any, low: float, high: float) -> None:
    """Take out the dots that have a mark at the edge."""
    for dots in _CLIPPED & set(ax.collections):
        if len(getattr(dots, "get_sizes", list)()):
            places = dots.get_offsets()
            dots.set_offsets(places[(places[:, 1] >= low) & (places[:, 1] <= high)])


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
    """Draw dots on their intervals, above `names` or at `places`. An open one ends in an arrow."""
    drawn, shift = [], 0.06 * style.current().earlier
    for j, (given, look) in enumerate(lines):
        table, x = _on_scale(given), np.arange(len(given)) if places is None else places[j]
        if names is not None:
            x = x + shift + min(0.15, 0.6 / len(lines)) * (j - (len(lines) - 1) / 2)
        dots = line(
            ax, x, table.estimate, **{"marker": MARKERS[j % 6], **look, "linestyle": "none"}
        )
        _NOTES[dots] = {_ARROW if note == _OPEN else note for note in _notes(given)}
        if "lower" in table:
            ends = np.sort(table[["lower", "upper"]].to_numpy(), axis=1)
            ends[table[["lower", "upper"]].isna().any(axis=1)] = np.nan
            drawn.append((x, ends, look["color"]))
            include(ax, ends)
    low, high = _reach(ax, 0.1)
    for x, ends, shade in drawn:
        ax.vlines(x, *ends.clip(low, high).T, color=shade, zorder=2)
        for cut, edge, arrow in ((ends[:, 0] < low, low, 7), (ends[:, 1] > high, high, 6)):
            if cut.any():
                ax.scatter(x[cut], np.full(cut.sum(), edge), 30, color=shade, marker=arrow)
    if names is not None:
        crowded = _LETTER * 1.3 * max(map(len, names)) * len(names) > ax.bbox.width / ax.figure.dpi
        turned = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        ax.set_xticks(range(len(names)), [text(name) for name in names], **turned)
        ax.set_xlim(-0.5, len(names) - 0.5)


def _reach(ax: Any, share: float) -> Floats:
    """Return the values that lie a `share` of what is in view below and above it."""
    ends = ax.dataLim.intervaly if np.isfinite(ax.dataLim.intervaly).all() else np.zeros(2)
    return ends + share * (np.ptp(ends) or abs(ends[0]) or 1.0) * np.array([-1, 1])


def _notes(table: pd.DataFrame) -> set[str]:
    hidden = table.estimate.isna().to_numpy()
    limits = table.filter(items=["lower", "upper"]).to_numpy()[~hidden]
    return {note for note, at in ((_BLANK, hidden), (_OPEN, np.isinf(limits))) if at.any()}


def draw_bands(ax: Any, bands: Sequence[tuple[Floats, pd.DataFrame, dict[str, Any]]]) -> None:
    """Draw lines and their bands, each from x values, a frame like `confint`'s and a look.

    A stretch that is not identified is left blank. A band with an infinite limit fades away on that
    side, and a wild one is not allowed to flatten the rest. The legend says so.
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
        room = max(1.5 * np.median(np.diff(pairs)), np.nanmax(estimates) - np.nanmin(estimates))
        span = np.clip(
            [pairs.min(), pairs.max()], np.nanmin(estimates) - room, np.nanmax(estimates) + room
        )
        include(ax, span)
        if pairs.min() < ax.dataLim.y0 or pairs.max() > ax.dataLim.y1:
            _NOTES[style.current().drawn[-1][0]].add(_CUT)
    wide, view = _reach(ax, 10), _reach(ax, 0)
    fade = _reach(ax, _FADE)[1] - view[1]
    for x, table, look in banded:
        paint = {"color": look["color"], "linewidth": 0, "zorder": 2}
        ends = table[["lower", "upper"]].where(table.estimate.notna(), axis=0).to_numpy().T
        starts = np.array([_fading_from(end, table.estimate.to_numpy()) for end in ends])
        solid = np.where(np.isinf(ends), starts.clip(*view), ends.clip(*wide))
        moves = fade * np.sign(ends) * np.isinf(ends)
        include(ax, (solid + 0.7 * moves)[np.isinf(ends)])
        with out_of_view(ax):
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
