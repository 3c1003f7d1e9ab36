"""Quantiles and comparisons along a covariate, and the calibration of a fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...effects.contrasts import Transform
from ...errors import SurvquantError
from ...inference.joint import Request
from ...models.problem import Problem
from ..grids import Variables, as_list
from ..places import along, bulk
from ..text import value_label
from . import canvas, style
from .bands import draw_bands, draw_intervals
from .rows import rug

_MOST_LINES = 24


def held_at(variables: Variables, at: Any) -> dict[str, list[Any]]:
    """Return the values at which the user holds covariates."""
    if at is not None and not isinstance(at, Mapping):
        raise SurvquantError("at must name covariates, as in at={'age': 60}.")
    return {variables.find(name): as_list(values) for name, values in (at or {}).items()}


def _axis(variables: Variables, name: str, tails: bool) -> list[Any]:
    """Return the values of a covariate at which to draw."""
    if variables.is_group(name):
        return variables.values(name)
    column = variables.columns[name].dropna()
    dates = column.dtype.kind == "M"
    origin, unit = (pd.Timestamp(0, tz=column.dt.tz), pd.Timedelta(days=1)) if dates else (0, 1)
    numbers, ends = ((column - origin) / unit).to_numpy(), canvas.asked_range(dates)
    grid = (
        along(numbers if tails else bulk(numbers), 100)
        if ends is None
        else np.linspace(ends[0], ends[1], 100)
    )
    return [origin + unit * value for value in grid]


def others(variables: Variables, grid: pd.DataFrame, shown: Sequence[str]) -> str:
    """Say at which values the remaining covariates are held."""
    rest = [name for name in variables.names if name not in shown and grid[name].nunique() == 1]
    text = ", ".join(f"{name} = {value_label(grid[name].iloc[0], 4)}" for name in rest)
    return f"at {text}" if 0 < len(text) <= 60 else "others at typical values" if text else ""


def _draw(
    panel: Any, variables: Variables, name: str, table: pd.DataFrame, labels: Sequence[str]
) -> None:
    """Draw a table that has a block of rows along `name` for each label, and that for each tau."""
    levels = max(table.tau.nunique(), 1)
    if levels * len(labels) > _MOST_LINES:
        raise SurvquantError(f"{levels * len(labels)} lines are too many to draw. Ask for fewer.")
    size, lines = len(table) // (levels * len(labels)), []
    for j in range(levels * len(labels)):
        block, (k, g) = table.iloc[j * size : j * size + size], divmod(j, len(labels))
        tau = f"tau = {block.tau.iloc[0]:g}" if block.tau.notna().all() else ""
        look = {
            "color": canvas.colour(g if len(labels) > 1 else k),
            "linestyle": canvas.DASHES[(k if levels > 1 else g) % 4],
            **(
                {"marker": canvas.MARKERS[(k if levels > 1 else g) % 6]}
                if variables.is_group(name)
                else {}
            ),
            "label": canvas.entry(", ".join(filter(None, [labels[g], tau]))) or None,
        }
        lines.append(
            (block[name if name in block else f"{name} (covariate)"].to_numpy(), block, look)
        )
    if variables.is_group(name):
        draw_intervals(
            panel, [value_label(value) for value in lines[0][0]], [line[1:] for line in lines]
        )
    else:
        draw_bands(panel, lines)
        rug(panel, variables.columns[name].dropna().to_numpy(), canvas.GREY)


def _cases(variables: Variables, held: Mapping[str, list[Any]]) -> list[str]:
    varied = [name for name, values in held.items() if len(values) > 1]
    cases = variables.grid({name: held[name] for name in varied})
    return [
        ", ".join(f"{name} = {value_label(cases[name][j])}" for name in varied) for j in cases.index
    ]


def effects(
    ax: Any,
    problem: Problem,
    variables: Variables,
    names: Sequence[str],
    held: Mapping[str, list[Any]],
    table: Callable[[pd.DataFrame], pd.DataFrame],
    level: float | None,
    tails: bool,
) -> Any:
    """Draw the quantile along each of the covariates, from the `table` for a grid."""
    axes = canvas.panels(ax, len(names))
    for panel, name in zip(axes, names, strict=False):
        grid = variables.grid({**held, name: _axis(variables, name, tails)})
        _draw(panel, variables, name, table(grid), _cases(variables, held))
        canvas.label(panel, name, canvas.response_name(problem.frame.response))
        panel.set_title(canvas.text(others(variables, grid, [name])), fontsize="small")
    canvas.legend(axes[0], level, "intervals" if variables.is_group(names[0]) else "bands")
    return canvas.returned(axes)


def comparisons(
    ax: Any,
    problem: Problem,
    variables: Variables,
    name: str,
    term: str | None,
    held: Mapping[str, list[Any]],
    table: Callable[[pd.DataFrame, Transform | None], pd.DataFrame],
    *,
    ratio: bool,
    request: Request,
    tails: bool,
) -> Any:
    """Draw the comparisons of the variable `name`: along a `term`, or else one by one."""
    (panel,), cases = canvas.panels(ax, 1), _cases(variables, held)
    grid = variables.grid(
        {**held, **({} if term is None else {term: _axis(variables, term, tails)})}
    )
    found = table(grid, style.current().transform)
    labels = [
        ", ".join(filter(None, [one, case])) for one in found.contrast.unique() for case in cases
    ]
    y = f"{'ratio of' if ratio else 'difference in'} {canvas.response_name(problem.frame.response)}"
    panel.axhline(int(ratio), color=canvas.GREY, linewidth=0.8, zorder=1)
    with style.untransformed():
        if term is None:
            blocks = [found.iloc[k : k + len(labels)] for k in range(0, len(found), len(labels))]
            looks = [
                {
                    "color": canvas.colour(k),
                    "label": f"tau = {block.tau.iloc[0]:g}" if block.tau.notna().all() else None,
                }
                for k, block in enumerate(blocks)
            ]
            draw_intervals(panel, labels, list(zip(blocks, looks, strict=True)))
        else:
            _draw(panel, variables, term, found, [f"{name}: {label}" for label in labels])
    canvas.label(panel, term or name, y)
    if "method" not in found.attrs:  # it is not standardised
        panel.set_title(
            canvas.text(others(variables, grid, [name, term or name])), fontsize="small"
        )
    marks = "intervals" if term is None or variables.is_group(term) else "bands"
    canvas.legend(
        panel, request.confidence, f"simultaneous {marks}" if request.simultaneous else marks
    )
    return panel


def calibration(
    ax: Any, problem: Problem, table: pd.DataFrame, name: str | None, level: float
) -> Any:
    """Draw each group's share of events before the fit, against the level that it should be."""
    (panel,), lines = canvas.panels(ax, 1), []
    for k, (tau, block) in enumerate(table.groupby("tau", sort=False)):
        panel.axhline(tau, color=canvas.colour(k), linewidth=0.8, linestyle="--", zorder=1)
        lines.append((block, {"color": canvas.colour(k), "label": f"tau = {tau:g}"}))
    x = name or f"fitted quantile of {canvas.response_name(problem.frame.response)}"
    named = isinstance(table.x.iloc[0], str)
    names = list(table.x.unique())
    places = [
        np.array([names.index(one) for one in block.x]) if named
        else block.x.to_numpy() if name else canvas.moved(block.x.to_numpy())
        for block, _ in lines
    ]  # fmt: skip
    with style.untransformed():
        draw_intervals(panel, names if named else None, lines, places)
    canvas.include(panel, [0, min(2 * table.tau.max(), 1)])
    canvas.label(panel, x, "share of events before the fitted quantile")
    canvas.legend(panel, level, "intervals")
    return panel
