"""Evenly spread subsets of the rows, for work that need not see them all."""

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
