"""Forest plots: coefficients, a variable's comparisons, or its effect in subgroups."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...errors import SurvquantError
from ...options import check_flag, check_probability
from .. import entries
from ..entries import Entries, Labels
from ..grids import as_list
from ..text import plain_name, shown_values, transformed_name
from . import canvas, style
from .effects import held_at, others

_ROW, _MARGINS, _LETTER = 0.25, 1.0, 0.075  # inches
_MOST_ROWS = 150
_MEASURES = {"risk": "risk", "rmst": "restricted mean", "time_lost": "time lost"}


def coefficients(
    fit: Any, ax: Any, term: Any, level: float, labels: Any = None, digits: int | None = None
) -> Any:
    """Draw the coefficients that `term` names."""
    tidy = fit.tidy(1 - check_probability("level", level))
    wanted = fit._terms_to_plot(term)
    shown = entries.coefficients(tidy, fit._problem, style.current().transform, labels, wanted)
    return draw(ax, shown, level, digits)


def plot(
    fit: Any, ax: Any, variable: str | None = None, by: Any = None, term: Any = None,
    at: Mapping[str, Any] | None = None, values: Any = None, scale: str | None = None,
    pairs: str = "reference", standardize: bool | None = None, measure: str = "quantile",
    time: Any = None, level: float = 0.95, simultaneous: bool = False, labels: Any = None,
    digits: int | None = None,
) -> Any:  # fmt: skip
    """Draw the forest plot of any result that has `tidy` or `compare`."""
    problem, level = fit._problem, check_probability("level", level)
    variables, response = fit._variables, problem.frame.response
    transform = style.current().transform
    comparing = (by, at, values, scale, standardize, time, simultaneous or None)
    plain = all(one is None for one in comparing) and (pairs, measure) == ("reference", "quantile")
    slopes = hasattr(fit, "tidy") and list(fit.params.index) != ["Intercept"]
    if variable is None and plain and slopes:
        return coefficients(fit, ax, term, level, labels, digits)
    if term is not None:
        raise SurvquantError("term picks coefficients. For comparisons, name one in variable=.")
    if np.size(time) > 1:
        raise SurvquantError("A forest plot is for one time. Draw one for each, or use compare().")
    groups = [] if by is None else [variables.find(one) for one in as_list(by)]
    usual = min(
        variables.names, key=lambda one: (one in groups, not variables.is_group(one)), default=None
    )
    name = variables.find(usual if variable is None else variable)
    held, labels = held_at(variables, at), Labels(labels)
    if standardize is None:
        standardize = not held and (bool(groups) or measure != "quantile")
    if check_flag("standardize", standardize) and held:
        raise SurvquantError("standardize averages over the fitted rows; leave at out.")
    if scale is None:
        scale = "ratio" if response.link == "log" and measure == "quantile" else "difference"
    compare = partial(
        fit.compare, name, values=values, scale=scale, pairs=pairs, transform=transform,
        level=level, simultaneous=simultaneous,
        **({} if (measure, time) == ("quantile", None) else {"measure": measure, "time": time}),
    )  # fmt: skip
    varied, parts = [one for one in held if len(held[one]) > 1], []
    if standardize:
        parts.append(_named(compare(standardize=True), name, [], bool(groups), labels))
    elif not groups:
        parts.append(_named(compare(variables.grid(held)), name, varied, False, labels))
    for group in groups:
        rows = variables.grid({group: variables.values(group), **held})
        found = compare(standardize=True, by=group) if standardize else compare(rows)
        parts.append(_named(found, name, list(dict.fromkeys([group, *varied])), True, labels))
    frame = pd.concat(parts).sort_values("block", kind="stable")
    of = f"quantiles of {labels.of(transformed_name(plain_name(response), transform))}"
    of = f"{_MEASURES[measure]} by {float(np.ravel(time)[0]):g}" if measure in _MEASURES else of
    quantity = f"Ratio of {of}" if scale == "ratio" else f"Difference in {of}"
    shown = Entries.of(frame, list(frame.row[frame.block == 0]), quantity, scale == "ratio")
    tests = frame.test.to_numpy(object).reshape(shown.states.shape)
    panel = draw(
        ax, replace(shown, states=np.where(tests == "", shown.states, tests)), level, digits
    )
    title = [
        _contrast(name, frame.contrast.iloc[0], labels)
        if groups and frame.contrast.nunique() == 1
        else "",
        "standardised" if standardize else others(variables, variables.grid(held), [name, *groups]),
        "simultaneous intervals" if simultaneous else "",
    ]
    panel.set_title(canvas.text("; ".join(filter(None, title))), fontsize="medium")
    labels.warn_of_typos()
    return panel


def _contrast(name: str, contrast: str, labels: Labels) -> str:
    for sign in (" / ", " - "):
        if contrast.count(sign) == 1:
            return f"{labels.of(name)}: {' vs '.join(map(labels.of, contrast.split(sign)))}"
    return f"{labels.of(name)}: {contrast}"


def _named(
    found: pd.DataFrame, name: str, varied: list[str], subgroups: bool, labels: Labels
) -> pd.DataFrame:
    """Return comparisons with each `row` named, and in a `block` for each tau.

    Where they have a test of equal effects, each contrast's subgroups end in a row for that `test`.
    """
    cases = [
        [
            labels.level(one, value)
            for value in shown_values(found.get(f"{one} (covariate)", found.get(one)))
        ]
        for one in varied
    ] or [["All"] * len(found)] * subgroups
    kept = found.filter(["contrast", "estimate", "lower", "upper", "pvalue", "interaction_pvalue"])
    kept = kept.assign(
        tau=found.get("tau", np.nan), test="",
        row=[", ".join(case) for case in zip(*cases, strict=True)] or "",
    ).reset_index(drop=True)  # fmt: skip
    kept["block"] = pd.factorize(kept.tau.fillna(0))[0]
    if "interaction_pvalue" in kept:
        tests = kept.drop_duplicates(["block", "contrast"], keep="last")
        tests = tests.assign(
            row="test of interaction", estimate=np.nan, lower=np.nan, upper=np.nan,
            test=[
                "no test" if np.isnan(p) else "p < 0.001" if p < 0.001 else f"p = {p:.3f}"
                for p in tests.interaction_pvalue
            ],
        )  # fmt: skip
        kept = pd.concat([kept, tests]).sort_index(kind="stable")
    if subgroups and kept.contrast.nunique() == 1:
        return kept
    pairs = zip(kept.contrast, kept.row, strict=True)
    return kept.assign(
        row=[", ".join(filter(None, [_contrast(name, one, labels), row])) for one, row in pairs]
    )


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
    values = shown.values.copy()
    values[np.isin(shown.states, ["at least", "at most"]), 0] = np.nan
    known = np.append(values, [shown.null, *(panel.get_xlim() if style.current().earlier else ())])
    scale = panel.xaxis.get_transform()
    known = scale.transform(known[np.isfinite(known) & ((known > 0) | (not shown.ratio))])
    margin = 0.07 * (np.ptp(known) or 1.0)
    own = scale.inverted().transform(np.array([known.min() - margin, known.max() + margin]))
    low, high = style.current().xlim or (None, None)
    return own[0] if low is None else low, own[1] if high is None else high
