"""Which rows a kernel sees from a point, and the polynomials fitted to them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..caching import cached_property
from ..compiled.kernels import Kernel

_OVERHANG = 0.15  # of a covariate's range: how far past the data a smooth may be evaluated
CLEARANCE = 1.25  # a widened window reaches this far past the rows it needs, to give them weight


@dataclass(frozen=True)
class Smoothing:
    """How to smooth: `bandwidth` has shape (d,).

    With ``fewest > 0``, a window is widened until it holds that many rows, and `distinct`
    different values of each covariate. With `wanted`, it widens on towards that many rows, but
    not past the bandwidth `widest`.
    """

    bandwidth: Floats
    kernel: Kernel
    degree: int
    fewest: int = 0
    distinct: int = 3
    wanted: int = 0
    widest: Floats | float = np.inf


@dataclass(frozen=True)
class Points:
    """Covariate values (m, d), each in a stratum (m,)."""

    values: Floats
    strata: Ints

    @classmethod
    def of(cls, values: Floats) -> Points:
        """Return points that are all in one stratum."""
        return cls(values, np.zeros(len(values), dtype=np.int64))

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Ints | Bools | slice) -> Points:
        """Return the chosen points."""
        return Points(self.values[rows], self.strata[rows])

    def distinct(self) -> tuple[Points, Ints]:
        """Return the distinct points, sorted, and each original's position among them."""
        order = np.lexsort((*self.values.T[::-1], self.strata))
        ordered = self.take(order)
        fresh = np.ones(len(order), dtype=bool)
        fresh[1:] = np.diff(ordered.values, axis=0).any(axis=1) | (np.diff(ordered.strata) != 0)
        position = np.empty(len(order), dtype=np.int64)
        position[order] = np.cumsum(fresh) - 1
        return ordered.take(fresh), position

    def pooled(self, size: Floats) -> tuple[Points, Ints]:
        """Return the mean point of each occupied cell of a lattice, and each point's cell."""
        lattice = np.floor((self.values - self.values.min(axis=0)) / size + 1e-7)
        cells, cell = Points(lattice, self.strata).distinct()
        means = [np.bincount(cell, column) / np.bincount(cell) for column in self.values.T]
        return Points(np.column_stack(means), cells.strata), cell


@dataclass(frozen=True)
class Polynomial:
    """Monomials in ``(X - point) / scale``: the constant, each covariate, then higher terms.

    Monomial ``k`` is monomial ``recipe[k, 0]`` times covariate ``recipe[k, 1]``.
    """

    recipe: Ints
    scale: Floats

    def __len__(self) -> int:
        return len(self.recipe)

    def design(self, offsets: Floats) -> Floats:
        """Return the monomials, on a new last axis, at offsets of shape (..., d)."""
        scaled = offsets / self.scale
        design = np.ones((*offsets.shape[:-1], len(self)))
        for k, (parent, axis) in enumerate(self.recipe[1:], start=1):
            design[..., k] = design[..., parent] * scaled[..., axis]
        return design

    def contrast(self, offsets: Floats, axes: tuple[int, ...]) -> Floats:
        """Return what multiplies the coefficients to give the derivative along `axes`."""
        if not axes:
            return self.design(offsets)
        powers = np.zeros((len(self), len(self.scale)))
        for k, (parent, axis) in enumerate(self.recipe[1:], start=1):
            powers[k] = powers[parent]
            powers[k, axis] += 1
        factors = np.ones(len(self))
        for axis in axes:
            factors *= powers[:, axis] / self.scale[axis]
            powers[:, axis] = np.maximum(powers[:, axis] - 1, 0)
        return factors * np.prod((offsets / self.scale)[..., None, :] ** powers, axis=-1)


@cache
def _recipe(degree: int, highest: tuple[int, ...]) -> Ints:
    position: dict[tuple[int, ...], int] = {(): 0}
    recipe = [(0, 0)]
    for order in range(1, degree + 1):
        for axes in combinations_with_replacement(range(len(highest)), order):
            if all(axes.count(axis) <= highest[axis] for axis in axes):
                position[axes] = len(recipe)
                recipe.append((position[axes[:-1]], axes[-1]))
    return np.array(recipe, dtype=np.int64)


def equivalent_weights(design: Floats, weights: Floats, contrast: Floats) -> Floats | None:
    """Return the weights with which least squares gives ``contrast'b``, or None if it cannot."""
    root = np.sqrt(weights)
    scaled = design * root[:, None]
    norms = np.sqrt(np.einsum("ij,ij->j", scaled, scaled))
    if len(design) < design.shape[1] or not np.all(norms > 0):
        return None
    scaled /= norms
    values, vectors = np.linalg.eigh(scaled.T @ scaled)
    if values[0] < 1e-14 * values[-1]:
        return None
    return root * (scaled @ (vectors @ (vectors.T @ (contrast / norms) / values)))


def _kth_distance(ordered: Floats, at: Floats, k: int) -> Floats:
    """Return the distance from each of `at` to its k-th nearest among the sorted values."""
    k = min(k, len(ordered))
    middles = (ordered[: len(ordered) - k + 1] + ordered[k - 1 :]) / 2
    right = np.minimum(np.searchsorted(middles, at), len(middles) - 1)
    firsts = np.array([right, (right - 1).clip(0)])
    return np.maximum(at - ordered[firsts], ordered[firsts + k - 1] - at).min(axis=0)


class Windows:
    """The rows' covariates, sorted by stratum and first covariate so that windows are spans.

    `counted` marks the rows that count towards `Smoothing.fewest`; by default all do.
    """

    def __init__(self, rows: Points, counted: Bools | None = None) -> None:
        self.rows, self._counted = rows, counted
        self.order = np.argsort(rows.values[:, 0])
        if rows.strata.any():
            self.order = self.order[np.argsort(rows.strata[self.order], kind="stable")]
        self.columns = np.ascontiguousarray(rows.values[self.order].T)
        self.bounds = np.concatenate(([0], np.cumsum(np.bincount(rows.strata))))
        self.low, self.high = self.columns.min(axis=1), self.columns.max(axis=1)

    def _by_stratum(self, points: Points) -> list[tuple[int, Ints | slice, slice]]:
        """Return each stratum with its points and its span of sorted rows."""
        if len(self.bounds) == 2:
            return [(0, slice(None), slice(0, self.bounds[1]))]
        return [
            (k, np.flatnonzero(points.strata == k), slice(self.bounds[k], self.bounds[k + 1]))
            for k in np.unique(points.strata)
        ]

    @cached_property
    def _distinct_counts(self) -> tuple[int, ...]:
        """How many values each covariate takes, counted up to the most that any degree needs."""
        return tuple(
            6 if len(np.unique(column[:: len(column) // 64 + 1])) > 5 else len(np.unique(column))
            for column in self.columns
        )

    @cached_property
    def _neighbours(self) -> list[tuple[Floats, list[Floats]]]:
        """For each stratum, the counted rows (k, d) and each covariate's distinct values."""
        found = []
        for start, stop in zip(self.bounds[:-1], self.bounds[1:], strict=True):
            columns = self.columns[:, start:stop]
            if self._counted is not None and self._counted[self.order[start:stop]].any():
                columns = columns[:, self._counted[self.order[start:stop]]]
            found.append((columns.T, [np.unique(column) for column in columns]))
        return found

    def polynomial(self, bandwidth: Floats, degree: int) -> Polynomial:
        """Return the local polynomial, without the powers that a few-valued covariate lacks."""
        highest = tuple(max(min(degree, count - 1), 1) for count in self._distinct_counts)
        extent = np.where(self.high > self.low, self.high - self.low, 1.0)
        return Polynomial(_recipe(degree, highest), np.minimum(bandwidth, extent))

    def widths(self, points: Points, smoothing: Smoothing) -> Floats:
        """Return the bandwidths (m, d) at each point, widened where the data are sparse."""
        needed = self._holding(points, smoothing)
        if smoothing.wanted <= smoothing.fewest:
            return needed
        wanted = self._holding(points, replace(smoothing, fewest=smoothing.wanted))
        return np.maximum(needed, np.minimum(wanted, smoothing.widest))

    def _holding(self, points: Points, smoothing: Smoothing) -> Floats:
        widths = np.tile(smoothing.bandwidth, (len(points), 1))
        axes = np.flatnonzero(np.isfinite(smoothing.bandwidth))
        if smoothing.fewest == 0 or len(axes) == 0:
            return widths
        clearance = CLEARANCE * smoothing.kernel.equivalent
        for stratum, chosen, _ in self._by_stratum(points):
            rows, distinct = self._neighbours[stratum]
            at, local = points.values[chosen], widths[chosen]
            if len(axes) == 1 and axes[0] == 0:
                needed = _kth_distance(rows[:, 0], at[:, 0], smoothing.fewest)
                local[:, 0] = np.maximum(local[:, 0], clearance * needed)
            else:
                from scipy.spatial import cKDTree

                unit = smoothing.bandwidth[axes]
                tree = cKDTree(rows[:, axes] / unit, balanced_tree=False, compact_nodes=False)
                k = min(smoothing.fewest, len(rows))
                needed = tree.query(at[:, axes] / unit, k=[k], p=np.inf)[0]
                local = local * np.maximum(clearance * needed, 1.0)
            for axis in axes:
                needed = _kth_distance(distinct[axis], at[:, axis], smoothing.distinct)
                local[:, axis] = np.maximum(local[:, axis], clearance * needed)
            widths[chosen] = local
        return widths

    def spans(self, points: Points, reach: Floats) -> Ints:
        """Return (m, 2): the sorted rows whose first covariate is within `reach` of each point."""
        spans = np.zeros((len(points), 2), dtype=np.int64)
        for _, chosen, rows in self._by_stratum(points):
            column, at = self.columns[0, rows], points.values[chosen, 0]
            spans[chosen, 0] = rows.start + np.searchsorted(column, at - reach[chosen], "left")
            spans[chosen, 1] = rows.start + np.searchsorted(column, at + reach[chosen], "right")
        return spans

    def outside(self, points: Points, bandwidth: Floats) -> Bools:
        """Return which points lie too far beyond their stratum's rows; `bandwidth` is (m, d)."""
        outside = np.zeros(len(points), dtype=bool)
        margin = np.minimum(bandwidth, _OVERHANG * (self.high - self.low))
        for _, chosen, rows in self._by_stratum(points):
            columns, at = self.columns[:, rows], points.values[chosen]
            beyond = np.maximum(columns.min(axis=1) - at, at - columns.max(axis=1))
            outside[chosen] = (beyond > margin[chosen]).any(axis=1)
        return outside

    def beside(self, points: Points, axis: int, reach: Floats) -> Iterator[Points]:
        """Yield the points moved by `reach` each way along `axis`, but not past the rows."""
        for side in (-reach, reach):
            values = points.values.copy()
            values[:, axis] = np.clip(values[:, axis] + side, self.low[axis], self.high[axis])
            yield Points(values, points.strata)

    def window(self, point: Points, width: Floats, kernel: Kernel) -> tuple[Ints, Floats, Floats]:
        """Return the rows with weight at one point, their offsets (k, d) and kernel weights."""
        first, last = self.spans(point, width[:1] * kernel.support)[0]
        offsets = self.columns[:, first:last].T - point.values[0]
        weights = kernel.product(offsets / width)
        inside = weights > 0
        return self.order[first:last][inside], offsets[inside], weights[inside]
