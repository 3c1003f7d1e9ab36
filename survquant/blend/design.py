"""Where the rows lie: small cells of them, and windows that follow their density."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..bandwidth.cells import cell_means, partition
from ..censoring.windows import Points

_CROWD = 0.3  # a window grows with the root of the distance that holds this share of the rows
_EVENTS_PER_TERM = 6
_CLEARANCE = 1.25  # a window reaches this far past the distinct values it needs
_GAPS, _BRIDGE = 30, 1.5  # so many of the widest gaps are spanned so many times
_FIELD_WIDTH = 0.25  # of the distance that holds the crowd: how far a node's value carries


def softmax(logs: Floats) -> Floats:
    """Return weights that add up to 1 along the last axis, from their logarithms."""
    weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


@dataclass(frozen=True)
class Cells:
    """Rows pooled so finely that no window tells those of one cell apart.

    Attributes
    ----------
    of_row : (n,) each row's cell
    centres : (c, d)
    """

    of_row: Ints
    centres: Floats

    @classmethod
    def of(cls, values: Floats) -> Cells:
        """Return the cells of rows (n, d)."""
        n, d = values.shape
        cell = partition(Points.of(values), 512 if d > 1 else 256 if n > 2000 else 128)
        return cls(cell, cell_means(cell, values, np.ones(n)))

    def sums(self, values: np.ndarray) -> Floats:
        """Return each cell's sum of a value per row."""
        return np.bincount(self.of_row, values, len(self.centres)).astype(np.float64)


@dataclass(frozen=True)
class Field:
    """A smooth function through `values` (k, q) at `nodes` (k, d), each felt over its `width`."""

    nodes: Floats
    widths: Floats
    values: Floats

    def at(self, x: Floats) -> Floats:
        """Return the function (m, q) at points (m, d)."""
        squares = ((x[:, None, :] - self.nodes) ** 2).sum(axis=2)
        return softmax(-0.5 * squares / self.widths**2) @ self.values


def holding(distances: Floats, counts: Floats, wanted: float) -> Floats:
    """Return, for each row of `distances` (k, c), the distance that holds so many `counts`."""
    order = np.argsort(distances, axis=1)
    short = np.cumsum(counts[order], axis=1) < min(wanted, counts.sum()) * (1 - 1e-9)
    return np.take_along_axis(distances, order, axis=1)[np.arange(len(order)), short.sum(axis=1)]


def node_distances(nodes: Floats, cells: Cells) -> Floats:
    """Return the half-width (k, c) of the square window around each node that meets each cell."""
    return np.abs(nodes[:, None, :] - cells.centres).max(axis=2)


def _nodes(values: Floats, cells: Cells) -> Floats:
    if values.shape[1] > 1:
        group = partition(Points.of(cells.centres), 128)
        return cell_means(group, cells.centres, np.ones(len(group)))
    shares = (1 - np.cos(np.linspace(0, np.pi, 41))) / 2
    marks = np.union1d(np.quantile(values, shares), np.linspace(values.min(), values.max(), 25))
    return np.unique(marks.round(9))[:, None]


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
    nodes, d = _nodes(values, cells), values.shape[1]
    distances, rows = node_distances(nodes, cells), cells.sums(np.ones(len(values)))
    events = max(terms, 2) * max(_EVENTS_PER_TERM, 1 / min(level, 1 - level))
    floor = np.tile(holding(distances, cells.sums(event), events)[:, None], d)
    if d > 1:
        floor = np.maximum(floor, holding(distances, np.ones(len(rows)), 3 * terms)[:, None])
    for axis in range(d):
        distinct = np.unique((cells.centres if d == 1 else values)[:, axis].round(9))
        if d == 1 or len(distinct) < len(rows):
            gaps = np.abs(nodes[:, axis, None] - distinct)
            needed = holding(gaps, np.ones(len(distinct)), max(degree, 1) + 2)
            floor[:, axis] = np.maximum(floor[:, axis], _CLEARANCE * needed)
        floor[:, axis] = np.maximum(
            floor[:, axis], _bridges(nodes[:, axis], values[:, axis], events)
        )
    floor = np.maximum(floor, 1e-6)
    crowd = np.maximum(holding(distances, rows, _CROWD * len(values)), floor.min(axis=1))
    typical = np.median(
        np.repeat(
            crowd[distances.argmin(axis=0)],
            np.ceil(rows * min(1, 2000 / len(values))).astype(np.int64),
        )
    )
    logs = np.log(np.column_stack((np.sqrt(crowd / typical), floor)))
    return Field(nodes, _FIELD_WIDTH * np.sqrt(d) * crowd, logs)


def half_widths(logs: Floats, bandwidth: Floats, cap: float = np.inf) -> Floats:
    """Return the windows (m, d), from `design_windows` at m points and a bandwidth (d,).

    `cap` limits the bandwidth, but not the floor.
    """
    return np.hypot(np.minimum(bandwidth, cap) * np.exp(logs[:, :1]), np.exp(logs[:, 1:]))
