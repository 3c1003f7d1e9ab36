"""How much of the distribution the data show, at each value of the covariates."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..censoring.sample import Sample
from .design import Cells, Field, holding, node_distances

_BINS = 64
_FEWEST_ROWS, _ROWS_POWER = 50, 0.72  # a window holds the larger of these, the second of all rows
_ABOVE = 18  # rows that a window should hold above the quantile
_BLUR = 0.5  # of a window: how far its verdict carries, so that a border does not flicker
_AT_RISK = 3  # fewer rows than this cannot carry the curve further
_ASSURANCE = 1.0  # standard errors by which a level must be passed, for an upper limit


def reach_windows(cells: Cells, nodes: Floats, level: float) -> Floats:
    """Return the half-width (k,) within which the rows around each node are pooled."""
    n = len(cells.of_row)
    wanted = max(_FEWEST_ROWS, n**_ROWS_POWER, _ABOVE / (1 - level))
    return 1.2 * holding(node_distances(nodes, cells), cells.sums(np.ones(n)), wanted) + 1e-9


def reach_field(sample: Sample, cells: Cells, windows: Field, level: float) -> Field:
    """Return the largest level that the data reach, and the largest that they surely pass.

    Notes
    -----
    Both come from the product-limit curve of the rows around each node. The first is its value
    when `_AT_RISK` rows remain. The second is the highest point of its lower Wilson limit, on
    Peto's effective number of rows, ``at risk / S``.
    """
    if sample.event.all() or not sample.event.any():
        return replace(windows, values=np.full((len(windows.nodes), 2), float(sample.event[0])))
    widths = reach_windows(cells, windows.nodes, level)[:, None, None]
    offsets = (windows.nodes[:, None, :] - cells.centres) / widths
    kernel, weights = np.prod(np.maximum(1 - offsets**2, 0), axis=2), sample.weights
    unit = (kernel**2 @ cells.sums(weights**2) / (kernel @ cells.sums(weights)))[:, None]
    edges = np.unique(
        np.quantile(sample.time[sample.event], np.linspace(0, 1, _BINS), method="lower")
    )

    def binned(step: np.ndarray, values: Floats) -> Floats:
        size = len(edges) + 1
        table = np.bincount(cells.of_row * size + step, values, len(cells.centres) * size)
        return kernel @ table.reshape(-1, size) / unit

    step = np.searchsorted(edges, sample.time)
    events, exits = binned(step, weights * sample.event), binned(step, weights)
    early = weights * ~sample.event * (sample.time < edges[step.clip(max=len(edges) - 1)])
    at_risk = np.cumsum(exits[:, ::-1], axis=1)[:, ::-1] - binned(step, early) / 2
    if sample.entry is not None:
        entries = binned(np.searchsorted(edges, sample.entry, "right"), weights)
        at_risk -= np.cumsum(entries[:, ::-1], axis=1)[:, ::-1] - entries / 2
    at_risk = np.maximum(at_risk, events) + 1e-12
    hazard = events / at_risk * (at_risk >= _AT_RISK)
    risen = 1 - np.cumprod(1 - hazard, axis=1)
    size = at_risk * (1 - hazard + 1e-12) / (1 - risen + 1e-12)
    # The share of the rows that are seen to have the event is a lower bound too.
    total = exits.sum(axis=1)
    risen = np.column_stack((risen, events.sum(axis=1) / total))
    pull = _ASSURANCE**2 / np.column_stack((size, total))
    lower = (risen + pull / 2 - np.sqrt(pull * (np.abs(risen * (1 - risen)) + pull / 4))) / (
        1 + pull
    )
    values = np.column_stack((risen.max(axis=1), lower.max(axis=1)))
    return Field(windows.nodes, np.maximum(windows.widths, _BLUR * widths.ravel()), values)
