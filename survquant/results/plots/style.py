"""The options that every kind of plot takes, which hold while one plot is drawn."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from inspect import signature
from itertools import filterfalse
from typing import Any

import numpy as np

from ...effects.contrasts import Transform
from ...errors import SurvquantError, check_choice, suggestion
from ...options import check_transform

TAG = "survquant"  # the `gid` of each line that shows an estimate


@dataclass(frozen=True)
class Style:
    """What the user asked for. `earlier` counts the estimates that the axes already show.

    `drawn` collects this plot's lines, each with the label that it has without the user's.
    """

    colours: list[Any] = field(default_factory=list)
    label: str | None = None
    transform: Transform | None = None
    line: Mapping[str, Any] = field(default_factory=dict)
    earlier: int = 0
    xlim: tuple[float, float] | None = None
    drawn: list[tuple[Any, str | None]] = field(default_factory=list)


_CURRENT: ContextVar[Style | None] = ContextVar("style", default=None)


def current() -> Style:
    """Return the style of the plot that is being drawn."""
    return _CURRENT.get() or Style()


@contextmanager
def _drawing(style: Style) -> Iterator[None]:
    token = _CURRENT.set(style)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def untransformed() -> AbstractContextManager[None]:
    """Draw values that the transform is not for, or has already been applied to."""
    return _drawing(replace(current(), transform=None))


def as_ratios(wanted: bool) -> AbstractContextManager[None]:
    """Draw logarithms of ratios as ratios, if that is `wanted` and the user has no transform."""
    transform = current().transform or (np.exp if wanted else None)
    return _drawing(replace(current(), transform=transform))


def is_style(name: str) -> bool:
    """Say whether an option is one that every plot takes."""
    from matplotlib.lines import Line2D

    return name == "xlim" or (name != "data" and hasattr(Line2D, f"set_{name}"))


def given_axes(ax: Any) -> list[Any]:
    """Return the user's axes as a list."""
    from matplotlib.axes import Axes

    given = [] if ax is None else list(np.ravel(np.array(ax, dtype=object)))
    if ax is not None and (not given or not all(isinstance(one, Axes) for one in given)):
        raise SurvquantError("ax must be matplotlib axes, or a list of them.")
    return given


def _asked(ax: Any, options: Mapping[str, Any]) -> Style:
    """Check the options, and return their style."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.colors import is_color_like
    from matplotlib.lines import Line2D

    transform, xlim = options.get("transform"), options.get("xlim")
    if xlim is not None and np.shape(xlim) != (2,):
        raise SurvquantError("xlim must be two values, as in xlim=(0, 1000).")
    line = {name: value for name, value in options.items() if name not in ("xlim", "transform")}
    line = normalize_kwargs(line, Line2D)
    colour, label = line.pop("color", None), line.pop("label", None)
    colours = [] if colour is None else [colour] if is_color_like(colour) else list(colour)
    if not all(map(is_color_like, colours)):
        raise SurvquantError(f"color must be a colour or a list of them, not {colour!r}.")
    used = [one for one in given_axes(ax) if any(line.get_gid() == TAG for line in one.lines)]
    shades = {
        str(line.get_color()) for one in used[:1] for line in one.lines if line.get_gid() == TAG
    }
    check_transform(transform)
    return Style(colours, None if label is None else str(label), transform, line, len(shades), xlim)


def draw(
    plots: Mapping[str, Callable[..., Any]], kind: str | None, ax: Any, options: Mapping[str, Any]
) -> Any:
    """Draw one `kind` of plot, by default the first, from its own and the shared `options`."""
    if not plots:
        raise SurvquantError("This result has nothing to plot. Use predictions() or table().")
    kind = next(iter(plots)) if kind is None else check_choice("kind of plot", kind, plots)
    known = list(signature(plots[kind]).parameters)[1:]
    shared = {name: value for name, value in options.items() if name not in known}
    for name in filterfalse(is_style, shared):
        raise SurvquantError(
            f"plot(kind={kind!r}) has no option {name!r}.{suggestion(name, known)} Its options "
            f"are: {', '.join([*known, 'color', 'label', 'xlim', 'transform'])}, and "
            "matplotlib's for a line."
        )
    with _drawing(_asked(ax, shared)):
        axes = plots[kind](ax, **{name: options[name] for name in options if name in known})
    for panel in np.ravel(axes) if shared.get("xlim") is not None else ():
        panel.set_xlim(shared["xlim"])
    return axes
