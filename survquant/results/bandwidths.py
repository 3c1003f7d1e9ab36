"""Bandwidths, as results label and describe them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..bandwidth import Search
from ..estimators.status import FOUND
from ..models.blended import Blended
from ..models.penalised import PenalisedQuantiles
from ..models.pilot import Pilot
from ..models.problem import Problem

_DEGREES = ("constant", "linear", "quadratic", "cubic")
_HOW = {
    "fixed": "as given",
    "auto": "auto: a weighted mean of cross-validated candidates",
    "auto, capped": "auto: cross-validated, and held near that of a better observed tau",
    "cv": "cv: least cross-validated check loss",
    "yu-jones": "Yu-Jones rule",
    "median-cv": "median-cv: least median left-out error",
}


def labelled(values: Floats, names: Sequence[str], tau: Floats) -> float | pd.Series | pd.DataFrame:
    """Return bandwidths (k, d) with an axis for the covariates and one for tau, where several."""
    table = pd.DataFrame(values.T, list(names), pd.Index(tau[: len(values)], name="tau"), copy=True)
    if values.size == 1:
        return float(values[0, 0])
    return table.squeeze().rename("bandwidth") if 1 in values.shape else table


def in_words(values: Floats, names: Sequence[str], tau: Floats) -> str:
    """Write bandwidths (k, d) for a summary."""
    rows = [
        ", ".join(f"{name} {h:.4g}" for name, h in zip(names, row, strict=True))
        if len(names) > 1
        else f"{row[0]:.4g}"
        for row in values
    ]
    rows = [
        "none, as there is no fit" if np.isnan(h).any() else row
        for row, h in zip(rows, values, strict=True)
    ]
    return by_level(rows, tau)


def how_chosen(*searches: Search) -> str:
    """Say how the bandwidths were reached."""
    rules = list(dict.fromkeys(search.rule for search in searches))
    if set(rules) == {"auto", "auto, capped"}:
        return f"{_HOW['auto']}, at some tau held near that of a better observed one"
    return "; ".join(_HOW.get(rule, rule) for rule in rules)


def search_notes(searches: Sequence[Search], label: str, tau: Floats) -> list[str]:
    """Return notes on choices at the end of the range, for one search at each tau."""
    meanings = {
        "largest": "the data show no more bend than a global fit has",
        "smallest": "the curve may be rougher still",
    }
    notes = []
    for end, meaning in meanings.items():
        levels = [
            f"{t:g}"
            for t, search in zip(tau, searches, strict=False)
            if search.end == end and search.rule != "spline"
        ]
        if levels:
            where = f" at tau {', '.join(levels)}" if len(searches) > 1 else ""
            notes.append(
                f"The criterion for {label} is least at the {end} bandwidth tried{where}, the end "
                f"of the range: {meaning}."
            )
    return notes


def search_table(searches: Sequence[Search], names: Sequence[str], tau: Floats) -> pd.DataFrame:
    """Return one row for each candidate, of one search at each tau."""
    tables = []
    for level, search in zip(tau, searches, strict=False):
        candidates = search.candidates.reshape(-1, len(names))
        labels = ["bandwidth"] if len(names) == 1 else [f"bandwidth[{name}]" for name in names]
        table = {
            "tau": np.full(len(candidates), level),
            **dict(zip(labels, candidates.T, strict=True)),
        }
        if search.pilots is not None:
            table["pilot_bandwidth"] = search.pilots
        tables.append(pd.DataFrame(table | {"criterion": search.criterion}))
    return pd.concat(tables, ignore_index=True)


def smoothing_facts(
    problem: Problem, searches: Sequence[Search], widths: str
) -> list[tuple[str, str]]:
    """Return the summary's lines on a local polynomial whose bandwidths are written `widths`."""
    selected = [search for search in searches if search.fewest]  # a hidden level has no search
    how = how_chosen(*selected or searches[:1])
    if selected:
        how += "; wider where events are sparse"
    return [
        ("Smoother", f"local {_DEGREES[problem.degree]}, {problem.kernel_name} kernel"),
        ("Bandwidth", f"{widths} ({how})"),
    ]


def pilot_facts(pilot: Pilot) -> list[tuple[str, str]]:
    """Return the summary's lines on the pilot."""
    problem, conditioning, groups = pilot.problem, pilot.conditioning, pilot.covariates.group_names
    if problem.method == "spread":
        return [("Pilot", "penalised likelihood, with a smooth location, spread and shape")]
    if conditioning is None:
        return []
    if pilot.rule == "hazards":
        return [("Pilot", "Cox regression, with a baseline and effects that may vary")]
    text = "Kaplan-Meier" if problem.sample.entry is None else "product-limit, without smoothing"
    if np.isfinite(pilot.bandwidths).any():
        widths = in_words(pilot.bandwidths, pilot.names, problem.tau)
        over = ", ".join(pilot.names) if conditioning.loadings is None else "fitted indices"
        text = f"Beran over {over}, bandwidth {widths} ({pilot.rule})"
        text += f", {problem.control.pilot_kernel} kernel" if problem.control.pilot_kernel else ""
    if pilot.offset is not None:
        text += ", on the residuals of a first fit"
    if conditioning.strata:
        text += f", within {', '.join(groups[k] for k in conditioning.strata)}"
    if conditioning.rare:
        text += "; each rare level by itself, in wider windows"
    if problem.method == "lynden-bell":
        return [("Pilot", text), ("Chance of being observed", f"{pilot.chance_observed():.3f}")]
    return [("Pilot", text)]


def by_level(texts: Sequence[str], tau: Floats) -> str:
    """Join a text for each tau, or give the one that they share."""
    if len(set(texts)) == 1:
        return texts[0]
    return "; ".join(f"{text} at tau {level:g}" for text, level in zip(texts, tau, strict=True))


def blend_facts(
    model: Blended, names: Sequence[str], groups: Sequence[str] = ()
) -> list[tuple[str, str]]:
    """Return the summary's lines on blended curves, whose strata are labelled `groups`."""
    problem, windows, scales, df = model.problem, [], [], []
    for k, curves in enumerate(model.curves):
        spans = [
            f"{middle:g}" + (f" ({low:g} to {high:g})" if high > 1.01 * low else "")
            for low, middle, high in (
                [float(f"{h:.3g}") for h in three] for three in model.typical_widths(k).T
            )
        ]
        labelled_spans = [f"{name} {span}" for name, span in zip(names, spans, strict=False)]
        windows.append(spans[0] if len(names) == 1 else ", ".join(labelled_spans))
        fitted = [
            (curve, group) for curve, group in zip_longest(curves, groups) if curve and curve.layers
        ]
        kinds = [f"{c.scale.name} ({g})" for c, g in fitted]
        same = {curve.scale.name for curve, _ in fitted}
        scales.append(", ".join(kinds if len(same) > 1 else same) or "no fit")
        sizes = [f"{c.df:.1f}" + (f" ({g})" if g else "") for c, g in fitted]
        df.append(", ".join(sizes) or "no fit")
        windows[-1] = windows[-1] if fitted else "no fit"
    return [
        ("Smoother", f"blend of local {_DEGREES[model.degree]} fits, {problem.kernel_name} kernel"),
        (
            "Windows",
            f"{by_level(windows, problem.tau)} "
            "(auto: the median half-width, with that of the middle 80% of the rows)",
        ),
        ("Scale", by_level(scales, problem.tau)),
        ("Effective df", by_level(df, problem.tau)),
    ]


def spline_df(model: PenalisedQuantiles) -> str:
    """Write each smooth term's effective degrees of freedom."""
    labels = [smooth.label for smooth in model.problem.frame.design.smooths]
    df = [
        ", ".join(f"{label} {model.df(k, term):.1f}" for term, label in enumerate(labels))
        if status == FOUND
        else "no fit"
        for k, status in enumerate(model.status)
    ]
    return by_level(df, model.problem.tau)


def shown_searches(model: Any) -> list[Search]:
    """Return the search at each level; for blended curves, that of the first stratum."""
    if not isinstance(model, Blended):
        return list(model.searches)
    return [
        replace(trials[0] if trials else Search(np.empty(0)), bandwidth=model.typical_widths(k)[1])
        for k, trials in enumerate(model.trials)
    ]
