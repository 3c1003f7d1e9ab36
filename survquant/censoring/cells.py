"""Rows pooled into small cells of similar covariates."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from .windows import Points


def extent(values: Floats) -> Floats:
    """Return each column's range, less any far outliers."""
    lowest, low, high, highest = np.quantile(values, [0, 0.1, 0.9, 1], axis=0)
    whole = np.where(highest > lowest, highest - lowest, 1.0)
    return np.where(high > low, np.minimum(whole, 2.0 * (high - low)), whole)


def partition(rows: Points, most: int) -> Ints:
    """Return a cell for each row: about `most` compact cells, none across strata."""
    scaled = np.round((rows.values - rows.values.min(axis=0)) / extent(rows.values), 9)
    cell = np.unique(rows.strata, return_inverse=True)[1]
    for depth in range(int(np.log2(max(most / (cell.max() + 1), 2)))):
        column = scaled[:, depth % scaled.shape[1]]
        middle = np.bincount(cell, column) / np.bincount(cell)
        halves = 2 * cell + (column > middle[cell] + 1e-10)
        cell = (np.cumsum(np.bincount(halves) > 0) - 1)[halves]
    return cell


def cell_means(cell: Ints, values: Floats, weights: Floats) -> Floats:
    """Return the weighted mean of each column of `values` in each cell."""
    sums = [np.bincount(cell, column * weights) for column in values.T]
    return np.column_stack(sums) / np.bincount(cell, weights)[:, None]
