"""Subsets of the rows, for work that need not see them all."""

from __future__ import annotations

import numpy as np

from ..arrays import Ints
from .sample import Sample
from .windows import Points


def canonical_order(rows: Points, sample: Sample) -> Ints:
    """Return an order by stratum and first covariate that owes nothing to the rows' own order.

    Rows that tie are shuffled, by a fixed seed, so that the order says nothing of the response.
    """
    order = np.argsort(rows.values[:, 0])
    if rows.strata.any() or np.any(np.diff(rows.values[order, 0]) == 0):
        order = np.lexsort((sample.event, sample.time, *rows.values.T[::-1], rows.strata))
        shuffle = np.random.default_rng(0).permutation(len(order))
        order = order[np.lexsort((shuffle, rows.values[order, 0], rows.strata[order]))]
    return order


def thinned(order: Ints, most: int) -> Ints:
    """Return at most `most` of the rows, evenly spaced along `order`."""
    if len(order) <= most:
        return order
    return order[np.linspace(0, len(order) - 1, most).astype(np.int64)]


def dense_rows(rows: Points, trim: float) -> Ints:
    """Return the rows but for the share `trim` whose neighbours are farthest away."""
    if trim == 0:
        return np.arange(len(rows))
    from scipy.spatial import cKDTree

    scaled, distance = rows.values / (rows.values.std(axis=0) + 1e-300), np.empty(len(rows))
    for stratum in np.unique(rows.strata):
        inside = scaled[rows.strata == stratum]
        probes = inside[np.lexsort(inside.T)][:: len(inside) // 2000 + 1]
        k = max(round(len(probes) ** 0.5), 1)
        distance[rows.strata == stratum] = cKDTree(probes).query(inside, k=[k])[0][:, 0]
    return np.flatnonzero(distance <= np.quantile(distance, 1 - trim) * (1 + 1e-9))
