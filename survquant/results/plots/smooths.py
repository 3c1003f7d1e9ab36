"""Fitted curves and surfaces over the data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...errors import SurvquantError
from ...models.problem import Problem
from ..places import Places, along, bulk
from ..regression import Target
from . import canvas, style
from .bands import draw_bands
from .rows import follow_curves, observations, points, rug, shown

Table = Callable[[Target], pd.DataFrame]


def _slices(
    ax: Any, problem: Problem, places: Places, axis: int, table: Table, tails: bool
) -> None:
    """Draw every group's and level's curve along one covariate, over a rug of the rows."""
    groups = len(places.groups)
    columns = [places.values(g)[:, axis] for g in range(groups)]
    count, ends = 150 if groups <= 3 else 40, canvas.asked_range(places.names[axis] in places.dates)
    grids = (
        [along(x if tails else bulk(x), count) for x in columns]
        if ends is None
        else [np.linspace(ends[0], ends[1], count)] * groups
    )
    target = places.target([places.slice(g, axis, grid) for g, grid in enumerate(grids)])
    frame, bands = table(target), []
    for k, tau in enumerate(problem.tau):
        block = frame.iloc[k * len(target.index) : (k + 1) * len(target.index)]
        for g, grid in enumerate(grids):
            name = ", ".join(filter(None, [places.group_label(g), f"tau = {tau:g}"]))
            look = {
                "color": canvas.colour(g if groups > 1 else k),
                "linestyle": canvas.DASHES[(k if len(problem.tau) > 1 else g) % 4],
                "label": canvas.entry(name) if groups * len(problem.tau) <= 12 else None,
                "marker": "o" if len(grid) <= 8 else None,
            }
            bands.append((grid, block[target.query.strata == g], look))
    draw_bands(ax, bands)
    if places.names[axis] in places.dates:
        canvas.show_dates(ax.xaxis)
    for g, column in enumerate(columns):
        rug(ax, column, canvas.colour(g) if groups > 1 else canvas.GREY)


def curves(
    ax: Any,
    problem: Problem,
    places: Places,
    table: Table,
    *,
    derivative: tuple[int, ...] = (),
    data: bool,
    level: float | None,
    tails: bool,
) -> Any:
    """Draw the quantiles along each covariate, with the others at their medians."""
    response, d = problem.frame.response.as_recorded, len(places.names)
    axes, y = canvas.panels(ax, d), canvas.response_name(response)
    if derivative and style.current().transform is not None:
        raise SurvquantError("transform is for quantiles, not their derivatives.")
    if derivative:
        order = ("slope", "second derivative", "third derivative")[len(derivative) - 1]
        names = dict.fromkeys(places.names[axis] for axis in derivative)
        y = f"{order} of {y} in {' and '.join(names)}"
    for axis, panel in enumerate(axes):
        x, drawn = places.rows.values[:, axis], np.zeros(len(places.rows), dtype=bool)
        with canvas.out_of_view(panel):
            for g in range(len(places.groups) if data and not derivative else 0):
                rows = places.rows.strata == g
                if not tails and style.current().xlim is None:
                    rows &= (x >= bulk(x[rows]).min()) & (x <= bulk(x[rows]).max())
                shade = canvas.colour(g) if len(places.groups) > 1 else canvas.GREY
                observations(panel, x, response, rows, shade, g == 0)
                drawn |= rows
        _slices(panel, problem, places, axis, table, tails)
        follow_curves(panel, np.where(drawn, x, np.nan), response)
        canvas.label(panel, places.axis_label(axis), y)
    canvas.legend(axes[0], level)
    return canvas.returned(axes)


def _surface(
    panel: Any, places: Places, group: int, values: Callable[[Target], Floats], name: str
) -> Any:
    """Draw one surface, blank away from the rows; `values` gives it at a target."""
    from scipy.spatial import cKDTree

    rows = places.values(group)
    x, y = (np.linspace(column.min(), column.max(), 45) for column in rows.T)
    grid, unit = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2), np.ptp(rows, axis=0) + 1e-300
    few = [len(along(column, 9)) for column in rows.T]
    reach = np.array([0.1 if count > 8 else 0.6 / max(count - 1, 1) for count in few])
    near = cKDTree(rows[shown(len(rows))] / unit / reach).query(grid / unit / reach)[0] <= 1
    surface = np.full(len(grid), np.nan)
    surface[near] = values(
        places.target([grid[near] if g == group else grid[:0] for g in range(len(places.groups))])
    )
    if np.isfinite(surface).any():
        import matplotlib

        filled = panel.contourf(
            x,
            y,
            np.ma.masked_invalid(canvas.moved(surface).reshape(45, 45)),
            levels=10,
            cmap=matplotlib.rcParams["image.cmap"],
        )
        panel.figure.colorbar(filled, ax=panel, label=canvas.text(name))
    canvas.label(panel, *places.names)
    for axis, covariate in zip((panel.xaxis, panel.yaxis), places.names, strict=True):
        if covariate in places.dates:
            canvas.show_dates(axis)


def surfaces(
    ax: Any,
    problem: Problem,
    places: Places,
    values: Callable[[Target], Floats],
    data: bool,
    term: str | None = None,
) -> Any:
    """Draw a panel for each level and group of a fit in two covariates, or of one `term` of it."""
    response = problem.frame.response
    cases = [(k, g) for k in range(len(problem.tau)) for g in range(len(places.groups))]
    axes = canvas.panels(ax, len(cases))
    for panel, (k, g) in zip(axes, cases, strict=False):
        name = f"{problem.tau[k]:g} quantile of {canvas.response_name(response)}"
        name = name if term is None else f"{_effect(problem, term)}, tau = {problem.tau[k]:g}"
        with style.as_ratios(term is not None and response.link == "log"):
            _surface(panel, places, g, lambda target, k=k: values(target)[k], name)  # type: ignore[misc]
        if data:
            x, y = places.values(g).T
            with style.untransformed():
                points(panel, x, y, response.event[places.rows.strata == g], "0.15")
        panel.set_title(canvas.text(places.group_label(g)))
    canvas.legend(axes[0])
    return canvas.returned(axes)


def _effect(problem: Problem, term: str) -> str:
    """Say what the values of one additive term are."""
    response = problem.frame.response
    if response.link == "log" and style.current().transform is None:
        return f"{term}: ratio of {canvas.response_name(response)}"
    return f"{term}: effect on {canvas.response_name(response)}"


def components(
    ax: Any,
    problem: Problem,
    terms: Sequence[tuple[str, Places, Table]],
    level: float | None,
    tails: bool,
) -> Any:
    """Draw each smooth term along each of its covariates, with a rug of the rows."""
    cases = [(*term, axis) for term in terms for axis in range(len(term[1].names))]
    axes = canvas.panels(ax, len(cases))
    for panel, (name, places, table, axis) in zip(axes, cases, strict=False):
        canvas.label(panel, places.axis_label(axis), _effect(problem, name))
        with style.as_ratios(problem.frame.response.link == "log"):
            panel.axhline(canvas.moved(0.0), color=canvas.GREY, linewidth=0.8, zorder=1)
            _slices(panel, problem, places, axis, table, tails)
        if problem.frame.response.link == "log" and style.current().transform is None:
            canvas.log_scale(panel, "y")
        if panel is axes[0] or len(places.groups) > 1:
            canvas.legend(panel, level)
    return canvas.returned(axes)


def _line_over_data(
    panel: Any,
    problem: Problem,
    band: pd.DataFrame,
    x: Floats | None,
    name: str,
    level: float | None,
) -> None:
    response = problem.frame.response.as_recorded
    if x is not None:
        rows = (x >= band.index.min()) & (x <= band.index.max())
        with canvas.out_of_view(panel):
            observations(panel, x, response, rows)
    draw_bands(
        panel,
        [(band.index.to_numpy(), band, {"color": canvas.colour(0), "label": canvas.entry(name)})],
    )
    if x is not None:
        follow_curves(panel, np.where(rows, x, np.nan), response)
        rug(panel, x, canvas.GREY)
    canvas.label(panel, str(band.index.name), canvas.response_name(response))
    canvas.legend(panel, level)


def links(
    ax: Any,
    problem: Problem,
    panels: Sequence[tuple[pd.DataFrame, Floats | None]],
    level: float | None,
) -> Any:
    """Draw each level's link over the rows at their own index."""
    axes = canvas.panels(ax, len(panels))
    for panel, (band, index), tau in zip(axes, panels, problem.tau, strict=False):
        _line_over_data(panel, problem, band, index, f"tau = {tau:g}", level)
    return canvas.returned(axes)


def location(
    ax: Any, problem: Problem, band: pd.DataFrame, x: pd.Series | None, name: str, level: float
) -> Any:
    """Draw a location model of one covariate."""
    (panel,) = canvas.panels(ax, 1)
    _line_over_data(panel, problem, band, None if x is None else x.to_numpy(), name, level)
    return panel


def against_directions(ax: Any, problem: Problem, reduced: pd.DataFrame) -> Any:
    """Draw the response against each reduced covariate."""
    response, axes = problem.frame.as_given.response, canvas.panels(ax, reduced.shape[1])
    for panel, name in zip(axes, reduced, strict=False):
        observations(
            panel, reduced[name].to_numpy(), response, np.ones(len(reduced), bool), canvas.colour(0)
        )
        canvas.label(panel, name, canvas.response_name(response))
    canvas.legend(axes[0])
    return canvas.returned(axes)
