"""The options that every kind of plot takes, which hold while one plot is drawn."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...effects.contrasts import Transform
from ...errors import SurvquantError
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
    transform_name: str = ""
    xlim: tuple[float, float] | None = None
    drawn: list[tuple[Any, str | None]] = field(default_factory=list)


_CURRENT: ContextVar[Style | None] = ContextVar("style", default=None)


def current() -> Style:
    """Return the style of the plot that is being drawn."""
    return _CURRENT.get() or Style()


@contextmanager
def untransformed() -> Iterator[None]:
    """Draw values that the transform is not for, or has already been applied to."""
    token = _CURRENT.set(replace(current(), transform=None))
    try:
        yield
    finally:
        _CURRENT.reset(token)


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


@contextmanager
def styled(ax: Any, options: Mapping[str, Any]) -> Iterator[None]:
    """Draw with these options, and keep in view whatever the axes already show."""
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
    views = [one.get_ylim() for one in used]
    shades = {
        str(line.get_color()) for one in used[:1] for line in one.lines if line.get_gid() == TAG
    }
    for one in used:
        one.set_autoscaley_on(True)
    name = getattr(transform, "__name__", "")
    style = Style(
        colours, None if label is None else str(label), check_transform(transform), line,
        len(shades), name if name.isidentifier() else "transformed", xlim,
    )  # fmt: skip
    token = _CURRENT.set(style)
    try:
        yield
    finally:
        _CURRENT.reset(token)
    for one, view in zip(used, views, strict=True):
        one.set_ylim(min(*view, *one.get_ylim()), max(*view, *one.get_ylim()))
