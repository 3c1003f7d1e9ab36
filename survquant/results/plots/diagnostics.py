"""Plots of how a result was reached: bandwidth criteria, likelihood profiles and eigenvalues."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Floats
from ...bandwidth import Search
from ...errors import SurvquantError
from . import canvas


def criteria(ax: Any, terms: Sequence[tuple[Sequence[str], Sequence[Search]]], tau: Floats) -> Any:
    """Draw the least criterion at each bandwidth, from each term's covariates and searches."""
    if not any(len(search.criterion) for _, searches in terms for search in searches):
        raise SurvquantError(
            "The bandwidth was given, so there is no search to draw. Fit with bandwidth='auto'."
        )
    cases = [(name, axis, searches) for names, searches in terms for axis, name in enumerate(names)]
    axes = canvas.panels(ax, len(cases))
    for panel, (name, axis, searches) in zip(axes, cases, strict=False):
        for k, search in enumerate(searches):
            if not len(search.criterion):
                continue
            widths, position = np.unique(search.candidates[:, axis], return_inverse=True)
            least = np.array([search.criterion[position == j].min() for j in range(len(widths))])
            entry = f"tau = {tau[k]:g}, chosen" if len(searches) > 1 else "chosen"
            canvas.line(
                panel, widths, least - least.min(), marker="o", markersize=3, color=canvas.colour(k)
            )
            panel.axvline(
                search.bandwidth[axis],
                color=canvas.colour(k),
                linestyle="--",
                linewidth=1,
                label=f"{entry}: {search.bandwidth[axis]:.3g}",
            )
        canvas.log_scale(panel)
        canvas.label(panel, f"bandwidth for {name}", "criterion above its minimum")
        canvas.legend(panel)
    return canvas.returned(axes)


def profiles(
    ax: Any, lines: Sequence[tuple[str, Floats, Floats, float]], response: str, level: float
) -> Any:
    """Draw likelihood profiles from a label, values, their statistics and the critical value."""
    if not lines:
        raise SurvquantError("There is no likelihood to draw: too few rows lie near these points.")
    (panel,) = canvas.panels(ax, 1)
    top = 2.6 * min(max(cut for *_, cut in lines), 50)
    with canvas.out_of_view(panel):
        for k, (name, values, statistics, _) in enumerate(lines):
            canvas.line(
                panel, canvas.moved(values), np.minimum(statistics, 2 * top),
                drawstyle="steps-post", color=canvas.colour(k), linestyle=canvas.DASHES[k % 4],
                label=canvas.entry(name),
            )  # fmt: skip
    for k, cut in enumerate(sorted({cut for *_, cut in lines})):
        panel.axhline(
            cut,
            color=canvas.GREY,
            linewidth=0.8,
            label=None if k else canvas.entry(f"{100 * level:g}% cut-off"),
        )
    canvas.include(panel, [0, top])
    canvas.label(
        panel, f"quantile of {canvas.transformed_name(response)}", "-2 log likelihood ratio"
    )
    canvas.legend(panel)
    return panel


def scree(ax: Any, eigenvalues: Floats, kept: int) -> Any:
    """Draw each eigenvalue's share of their sum."""
    (panel,) = canvas.panels(ax, 1)
    ranks, shares = np.arange(1, len(eigenvalues) + 1), eigenvalues / eigenvalues.sum()
    panel.plot(ranks, shares, marker="o", markerfacecolor="none", color=canvas.GREY)
    canvas.line(
        panel,
        ranks[:kept],
        shares[:kept],
        marker="o",
        linestyle="none",
        color=canvas.colour(0),
        label="kept",
    )
    panel.set_xticks(ranks[:: len(ranks) // 15 + 1])
    canvas.label(panel, "direction", "share of the eigenvalues")
    canvas.legend(panel)
    return panel
