"""Small cells of rows, and smooth functions of the covariates that are built on them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..censoring.cells import cell_means, partition
from ..censoring.windows import Points

_PART = 1000  # points that are evaluated at once


def softmax(logs: Floats) -> Floats:
    """Return weights that add up to 1 along the last axis, from their logarithms."""
    weights = logs - logs.max(axis=-1, keepdims=True)
    np.exp(np.maximum(weights, -200, out=weights), out=weights)  # underflow is slow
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

    @property
    def sizes(self) -> Floats:
        """The number of rows in each cell."""
        return self.sums(np.ones(len(self.of_row)))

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
        squares = sum((a[:, None] - b) ** 2 for a, b in zip(x.T, self.nodes.T, strict=True))
        return softmax(squares * (-0.5 / self.widths**2)) @ self.values


def holding(distances: Floats, counts: Floats, wanted: float) -> Floats:
    """Return, for each row of `distances` (k, c), the distance that holds so many `counts`."""
    order = np.argsort(distances, axis=1)
    short = np.cumsum(counts[order], axis=1) < min(wanted, counts.sum()) * (1 - 1e-9)
    return np.take_along_axis(distances, order, axis=1)[np.arange(len(order)), short.sum(axis=1)]


def node_distances(nodes: Floats, cells: Cells) -> Floats:
    """Return the half-width (k, c) of the square window around each node that meets each cell."""
    return np.abs(nodes[:, None, :] - cells.centres).max(axis=2)


def place_nodes(values: Floats, cells: Cells) -> Floats:
    """Return nodes (k, d) that follow the rows, and reach into their tails."""
    if values.shape[1] > 1:
        group = partition(Points.of(cells.centres), 128)
        return cell_means(group, cells.centres, np.ones(len(group)))
    shares = (1 - np.cos(np.linspace(0, np.pi, 41))) / 2
    marks = np.union1d(np.quantile(values, shares), np.linspace(values.min(), values.max(), 25))
    return np.unique(marks.round(9))[:, None]


def in_parts(function: Callable[[Floats], Floats], x: Floats) -> Floats:
    """Return a smooth `function` of many points; along one covariate, by interpolation."""
    if len(x) > 5 * _PART and x.shape[1] == 1:
        spaced = np.linspace(x.min(), x.max(), _PART)
        grid = np.union1d(np.sort(x[:: len(x) // _PART, 0]), spaced)
        table = in_parts(function, grid[:, None])
        return np.column_stack([np.interp(x[:, 0], grid, column) for column in table.T])
    return np.vstack([function(x[k : k + _PART]) for k in range(0, len(x), _PART)])
