"""A survey's design, as one linear map from the rows' influences to the terms of a variance."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..caching import cached_property

_RANK = 1e-10  # of the largest eigenvalue: the square of the tolerance of R's degf
_MOVED = 0.25  # of a weight: less than any method of replication moves it, more than adjustments do


@dataclass(frozen=True, eq=False)
class Sampling:
    """How the n rows in use were sampled: within strata, or as replicate weights describe.

    Attributes
    ----------
    description : the design in words
    stratum : (n,) codes
    sizes : each stratum's clusters in the whole design, whether or not they hold a row in use
    changes : (n, r) ``sqrt(scale) (w_r / w - 1)``, for each replicate's weights ``w_r``
    scale : (r,) the multiplier of each replicate's squared deviation
    """

    description: str
    stratum: Ints | None = None
    sizes: Ints | None = None
    changes: Floats | None = None
    scale: Floats | None = None

    def take(self, rows: Ints) -> Sampling:
        """Return the chosen rows, still as part of the whole design."""
        if self.changes is not None:
            return replace(self, changes=self.changes[rows])
        assert self.stratum is not None
        return replace(self, stratum=self.stratum[rows])

    @cached_property
    def units(self) -> Ints | None:
        """The clusters that replicate weights reveal: rows that they raise and lower together."""
        if self.changes is None or self.scale is None:
            return None
        marks, keys = np.random.default_rng(0).integers(2**40, size=(2, len(self.scale))), 0
        for change, least, up, down in zip(
            self.changes.T, _MOVED * np.sqrt(self.scale), *marks, strict=True
        ):
            keys = keys + up * (change > least) + down * (change < -least)
        return np.unique(keys, return_inverse=True)[1]

    def terms(self, cluster: Ints) -> Any:
        """Return ``T`` (n, t), such that the variance of ``sum(z)`` is the sum of ``(z @ T)^2``.

        Notes
        -----
        A replicate's term is ``sqrt(scale) sum (w_r / w - 1) z``. A stratum of m clusters, whose
        sums are ``z_j``, adds ``m / (m - 1) sum (z_j - mean)^2``, and its terms are any ``m - 1``
        orthonormal contrasts of the ``z_j``. Haar's, of one half against the other and so on
        within each half, keep the matrix sparse.
        """
        from scipy import sparse

        if self.changes is not None:
            return self.changes
        assert self.stratum is not None
        assert self.sizes is not None
        stratum = np.zeros(cluster.max() + 1, np.int64)
        stratum[cluster] = self.stratum
        # Lay the strata end to end. In each, the clusters with no row in use come last.
        unit = np.argsort(stratum, kind="stable")
        own = stratum[unit]
        size, high = self.sizes[own], np.cumsum(self.sizes)[own]
        low = high - size
        place = low + np.arange(len(own)) - np.searchsorted(own, own)
        live, entries = np.array([unit, size, place, low, high]), []
        while live.size:
            unit, size, place, low, high = live
            middle = (low + high) // 2
            first = place < middle
            start, end = np.where(first, [low, middle], [middle, high])
            square = (1 / (end - start) - 1 / (high - low)) * size / (size - 1)
            entries.append((np.where(first, 1, -1) * np.sqrt(square), unit, middle))
            live = np.array([unit, size, place, start, end])[:, end - start > 1]
        values, units, cuts = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (units, np.unique(cuts, return_inverse=True)[1])))[cluster]

    def df(self, cluster: Ints) -> float:
        """Return the clusters in use less their strata, or the replicates' rank less 1."""
        if self.changes is None or self.scale is None:
            return max(float(cluster.max() + 1 - len(np.unique(np.asarray(self.stratum)))), 1.0)
        roots, changes = np.sqrt(self.scale), self.changes
        cross = np.outer(np.ones(len(changes)) @ changes + len(changes) * roots / 2, roots)
        values = np.linalg.eigvalsh(changes.T @ changes + cross + cross.T)
        return max(float(np.sum(values > _RANK * values[-1]) - 1), 1.0)
