"""Windows that follow the density of the rows."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..censoring.windows import CLEARANCE
from ..estimators.fields import Cells, Field, holding, node_distances, place_nodes

_CROWD = 0.3  # a window grows with the root of the distance that holds this share of the rows
_EVENTS_PER_TERM = 6  # of the polynomial, in the narrowest window
_GAPS, _BRIDGE = 30, 1.5  # so many of the widest gaps are spanned so many times
_FIELD_WIDTH = 0.25  # of the distance that holds the crowd: how far a node's value carries


def _bridges(nodes: Floats, values: Floats, side: float) -> Floats:
    """Return half-widths (k,) that span the gaps near `nodes` with `side` rows on either side.

    Else a line through one clump of rows would be read far out in the gap beside it.
    """
    inner = np.sort(values)[int(side) - 1 : len(values) - int(side) + 1]
    if len(inner) < 2:
        return np.zeros(len(nodes))
    widest = np.argsort(np.diff(inner))[-_GAPS:]
    low, high = inner[widest], inner[widest + 1]
    beyond = np.maximum(np.maximum(low - nodes[:, None], nodes[:, None] - high), 0)
    return (_BRIDGE * (high - low) - beyond).max(axis=1)


def design_windows(
    values: Floats, cells: Cells, event: np.ndarray, level: float, degree: int, terms: int
) -> Field:
    """Return the logarithms of the windows' shape, and of their floor along each covariate.

    The shape is the root of the distance that holds 30% of the rows, over its median. The floor
    holds 6 events for each of the polynomial's `terms`, or ``1 / min(tau, 1 - tau)`` if that is
    more, and enough distinct values to determine them.
    """
    nodes, d = place_nodes(values, cells), values.shape[1]
    distances, rows = node_distances(nodes, cells), cells.sizes
    events = max(terms, 2) * max(_EVENTS_PER_TERM, 1 / min(level, 1 - level))
    floor = np.tile(holding(distances, cells.sums(event), events)[:, None], d)
    if d > 1:
        floor = np.maximum(floor, holding(distances, np.ones(len(rows)), 3 * terms)[:, None])
    for axis in range(d):
        distinct = np.unique((cells.centres if d == 1 else values)[:, axis].round(9))
        if d == 1 or len(distinct) < len(rows):
            gaps = np.abs(nodes[:, axis, None] - distinct)
            needed = holding(gaps, np.ones(len(distinct)), max(degree, 1) + 2)
            floor[:, axis] = np.maximum(floor[:, axis], CLEARANCE * needed)
        bridges = _bridges(nodes[:, axis], values[:, axis], events)
        floor[:, axis] = np.maximum(floor[:, axis], bridges)
    floor = np.maximum(floor, 1e-6)
    crowd = np.maximum(holding(distances, rows, _CROWD * len(values)), floor.min(axis=1))
    counts = np.ceil(rows * min(1, 2000 / len(values))).astype(np.int64)
    typical = np.median(np.repeat(crowd[distances.argmin(axis=0)], counts))
    logs = np.log(np.column_stack((np.sqrt(crowd / typical), floor)))
    return Field(nodes, _FIELD_WIDTH * np.sqrt(d) * crowd, logs)


def half_widths(logs: Floats, bandwidth: Floats) -> Floats:
    """Return the windows (m, d), from `design_windows` at m points and a bandwidth (d,)."""
    return np.hypot(bandwidth * np.exp(logs[:, :1]), np.exp(logs[:, 1:]))
