"""Forest plots: coefficients, a variable's comparisons, or its effect in subgroups."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...errors import SurvquantError, check_choice
from ...options import check_probability
from .. import entries
from ..entries import Entries, Labels
from ..grids import Variables, as_list
from ..text import plain_name, shown_values, transformed_name
from . import canvas, style
from .effects import held_at

_ROW, _MARGINS, _LETTER = 0.25, 1.0, 0.075  # inches
_MOST_ROWS = 150
_MEASURES = {"risk": "risk", "rmst": "restricted mean", "time_lost": "time lost"}


def chosen_terms(problem: Any, names: list[str], term: Any) -> list[int]:
    """Return the coefficients that `term` names; by default all but the intercept."""
    if term is None:
        return [k for k, name in enumerate(names) if name != "Intercept" or len(names) == 1]
    known = {name: (k,) for k, name in enumerate(names)} | problem.frame.design.terms
    return [k for name in as_list(term) for k in known[check_choice("term", name, known)]]


def coefficients(
    fit: Any, ax: Any, term: Any, level: float, labels: Any = None, digits: int | None = None
) -> Any:
    """Draw the coefficients that `term` names."""
    tidy = fit.tidy(1 - check_probability("level", level))
    wanted = chosen_terms(fit._problem, list(tidy.index.unique()), term)
    shown = entries.coefficients(tidy, fit._problem, style.current().transform, labels, wanted)
    return draw(ax, shown, level, digits)


def plot(
    fit: Any,
    ax: Any,
    variable: str | None = None,
    by: Any = None,
    term: Any = None,
    at: Mapping[str, Any] | None = None,
    values: Any = None,
    scale: str | None = None,
    pairs: str = "reference",
    standardize: bool | None = None,
    measure: str = "quantile",
    time: float | None = None,
    level: float = 0.95,
    simultaneous: bool = False,
    labels: Any = None,
    digits: int | None = None,
) -> Any:
    """Draw the forest plot of any result that has `tidy` or `compare`."""
    problem, level = fit._problem, check_probability("level", level)
    variables, transform = Variables(problem.frame), style.current().transform
    comparing = (by, at, values, scale, standardize, time, simultaneous or None)
    plain = all(one is None for one in comparing) and (pairs, measure) == ("reference", "quantile")
    slopes = hasattr(fit, "tidy") and list(fit.params.index) != ["Intercept"]
    if variable is None and plain and slopes:
        return coefficients(fit, ax, term, level, labels, digits)
    if term is not None or (variable is None and len(variables.names) > 1):
        raise SurvquantError(
            "Name the variable to compare, and leave term out, as in "
            f"plot(kind='forest', variable={next(iter(variables.names), 'x')!r})."
        )
    name = variables.find(next(iter(variables.names), None) if variable is None else variable)
    if standardize is None:
        standardize = at is None and (by is not None or measure != "quantile")
    if scale is None:
        scale = (
            "ratio"
            if problem.frame.response.link == "log" and measure == "quantile"
            else "difference"
        )
    asked = {
        "values": values,
        "scale": scale,
        "pairs": pairs,
        "level": level,
        "simultaneous": simultaneous,
        "transform": transform,
    }
    asked |= {} if (measure, time) == ("quantile", None) else {"measure": measure, "time": time}
    held, labels = held_at(variables, at), Labels(labels)
    if standardize and held:
        raise SurvquantError("standardize averages over the fitted rows; leave at out.")
    parts = []
    for group in (
        [None] if by is None else [*[None] * bool(standardize), *map(variables.find, as_list(by))]
    ):
        if standardize:
            within = {} if group is None else {"by": group}
            found = fit.compare(name, standardize=True, **within, **asked)
        else:
            grid = {**({} if group is None else {group: variables.values(group)}), **held}
            found = fit.compare(name, variables.grid(grid), **asked)
        varied = dict.fromkeys([group, *(one for one in held if len(held[one]) > 1)])
        parts.append(_named(found, name, list(filter(None, varied)), by is not None, labels))
    frame = pd.concat(parts).sort_values("block", kind="stable")
    of = labels.of(transformed_name(plain_name(problem.frame.response), transform))
    of = f"{_MEASURES[measure]} by {time:g}" if measure in _MEASURES else f"quantiles of {of}"
    quantity = f"{'Ratio of' if scale == 'ratio' else 'Difference in'} {of}"
    panel = draw(
        ax,
        Entries.of(frame, list(frame.name[frame.block == 0]), quantity, scale == "ratio"),
        level,
        digits,
    )
    title = [_contrast(name, frame.contrast.iloc[0], labels)] * (
        by is not None and frame.contrast.nunique() == 1
    )
    title += (
        ["standardised"]
        if standardize
        else ["others at typical values"] * (len(variables.names) > 1 + len(held))
    )
    title += [
        f"{labels.of(one)} = {shown_values(some)[0]}"
        for one, some in held.items()
        if len(some) == 1
    ]
    title += ["simultaneous intervals"] * simultaneous
    panel.set_title(canvas.text(", ".join(title)), fontsize="medium")
    return panel


def _contrast(name: str, contrast: str, labels: Labels) -> str:
    for sign in (" / ", " - "):
        if contrast.count(sign) == 1:
            return f"{labels.of(name)}: {' vs '.join(map(labels.of, contrast.split(sign)))}"
    return f"{labels.of(name)}: {contrast}"


def _named(
    found: pd.DataFrame, name: str, varied: list[str], subgroups: bool, labels: Labels
) -> pd.DataFrame:
    """Return comparisons with a `name` for each row, and the `block` that its tau has."""
    columns = [
        [
            labels.level(one, value)
            for value in shown_values(found.get(f"{one} (covariate)", found.get(one)))
        ]
        for one in varied
    ] or [["All"] * len(found)] * subgroups
    if not subgroups or found.contrast.nunique() > 1:
        columns.insert(0, [_contrast(name, one, labels) for one in found.contrast])
    block = pd.factorize(found.tau.fillna(0))[0] if "tau" in found else 0
    return found.assign(name=[", ".join(row) for row in zip(*columns, strict=True)], block=block)


def draw(ax: Any, shown: Entries, level: float, digits: int | None = None) -> Any:
    """Draw each entry as a mark on its interval, with its text beside the axes.

    An open interval ends in an arrow. A bound has no mark, as its estimate means nothing.
    """
    (k, m), texts = shown.states.shape, shown.texts(digits)
    if k * m > _MOST_ROWS:
        raise SurvquantError(
            f"{k * m:,} rows are too many to draw. Choose some with term= or values=."
        )
    lines = np.where((shown.states == "reference").all(axis=0), 1, k)
    centres = -np.cumsum(lines + 0.5 * (k > 1)) + lines / 2
    words = max(map(len, shown.names)) + max(len(one) for row in texts for one in row)
    size = (4.0 + _LETTER * words, _MARGINS + _ROW * max(lines[-1] - centres[-1], 3))
    (panel,), earlier = canvas.panels(ax, 1, size), style.current().earlier
    heights = centres + (lines > 1) * ((k - 1) / 2 - np.arange(k)[:, None]) - 0.35 * (earlier > 0)
    low, high = _view(panel, shown)
    with canvas.out_of_view(panel):
        panel.axvline(shown.null, color=canvas.GREY, linewidth=0.8, zorder=1)
    beside = {
        "xycoords": ("axes fraction", "data"),
        "xytext": (8, 0),
        "textcoords": "offset points",
        "va": "center",
        "fontsize": "small",
    }
    for j, (tau, values, states, y) in enumerate(
        zip(shown.tau, shown.values, shown.states, heights, strict=True)
    ):
        colour, (estimate, lower, upper) = canvas.colour(j), values.T
        marked, spanned = (
            np.isin(states, ["", "no interval"]),
            np.isin(states, ["", "at least", "at most"]),
        )
        canvas.line(
            panel,
            np.where(marked, estimate, np.nan),
            y,
            marker=canvas.MARKERS[(j + earlier) % 6],
            markersize=5,
            linestyle="none",
            color=colour,
            label=f"tau = {tau:g}" if k > 1 else None,
        )
        panel.hlines(y[spanned], *values[spanned, 1:].clip(low, high).T, color=colour, zorder=2)
        for cut, edge, arrow in ((lower < low, low, 4), (upper > high, high, 5)):
            at = y[spanned & cut]
            panel.scatter(
                np.full(len(at), edge), at, 30, color=colour, marker=arrow, clip_on=False, zorder=3
            )
        for row in np.flatnonzero((lines > 1) | (j == 0)):
            shade = colour if (lines[row] > 1 or earlier) else None
            panel.annotate(canvas.text(texts[row][j]), (1, y[row]), color=shade, **beside)
    references = centres[shown.states[0] == "reference"]
    panel.scatter(
        np.full(len(references), shown.null),
        references,
        22,
        facecolors="white",
        edgecolors="0.3",
        zorder=3,
    )
    panel.set_yticks(centres, [canvas.text(name) for name in shown.names])
    canvas.include(panel, [heights.min() - 0.4, heights.max() + 0.4])
    panel.set_xlim(low, high)
    panel.tick_params(axis="y", length=0)
    panel.spines[["left", "top", "right"]].set_visible(False)
    single = k == 1 and not np.isnan(shown.tau[0])
    canvas.label(panel, shown.heading(level) + (f", tau = {shown.tau[0]:g}" if single else ""), "")
    canvas.legend(panel)
    return panel


def _view(panel: Any, shown: Entries) -> tuple[float, float]:
    """Set the scale of the axis, and return the limits that hold every closed end."""
    if shown.ratio:
        canvas.log_scale(panel)
    if (asked := style.current().xlim) is not None:
        return asked
    values = shown.values.copy()
    values[np.isin(shown.states, ["at least", "at most"]), 0] = np.nan
    known = np.append(values, [shown.null, *(panel.get_xlim() if style.current().earlier else ())])
    scale = panel.xaxis.get_transform()
    known = scale.transform(known[np.isfinite(known) & ((known > 0) | (not shown.ratio))])
    margin = 0.07 * (np.ptp(known) or 1.0)
    return tuple(scale.inverted().transform(np.array([known.min() - margin, known.max() + margin])))
