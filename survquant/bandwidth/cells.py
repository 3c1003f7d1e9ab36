"""Cross-validation of mean regressions, on rows pooled into small cells."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Ints
from ..censoring.cells import cell_means, extent, partition
from ..censoring.windows import Points
from ..compiled.kernels import KERNELS
from .search import FOLDS, ladder, walk

_EPANECHNIKOV = KERNELS["epanechnikov"]


def _smoother(offsets: Floats, shares: Floats, mass: Floats, linear: bool) -> tuple[Floats, Floats]:
    """Return the smoother (c, c) of the cells' means, and a unit weight's leverage in each cell.

    `offsets` (c, c, d) and the bandwidth `shares` (d,) are in extents; `mass` (c, c) is the weight
    of each cell for each other.
    """
    kernel = _EPANECHNIKOV.product(offsets / shares) * mass
    total = kernel.sum(axis=1) + 0.5
    smoother = kernel / total[:, None]
    if not linear:
        return smoother, 1 / total
    middle = np.einsum("ab,abi->ai", smoother, offsets)
    centred = offsets - middle[:, None, :]
    scatter = (centred * smoother[:, :, None]).transpose(0, 2, 1) @ centred
    scatter += np.diag(np.minimum(shares, 1) ** 2) * 0.02 / total[:, None, None]
    lean = np.linalg.solve(scatter, middle[:, :, None])
    leverage = (1.0 + np.einsum("ai,ai->a", middle, lean[:, :, 0])) / total
    return smoother * (1.0 - (centred @ lean)[:, :, 0]), leverage


def mean_regression_search(
    rows: Points, targets: Floats, weights: Floats, linear: bool, clusters: Ints | None = None
) -> tuple[Floats, Floats]:
    """Return Epanechnikov candidates (k, d) and their mean squared left-out errors.

    The columns of `targets` are smoothed alike, by a local constant or, if `linear`, a local line.
    Half a row at the overall mean joins every window, so that a lone row still has a prediction.
    A line is not judged on the outermost rows, whose squared errors would rule the criterion.
    Rows are left out one at a time, or with `clusters` in ten folds of whole ones.
    """
    d, unit = rows.values.shape[1], extent(rows.values)
    weights = weights / weights.mean()
    cell = partition(rows, 128 if d == 1 else 256)
    mass, strata = np.bincount(cell, weights), np.zeros(cell.max() + 1, dtype=np.int64)
    strata[cell] = rows.strata
    targets = targets - weights @ targets / len(weights)
    centres, means = cell_means(cell, rows.values, weights), cell_means(cell, targets, weights)
    within = np.bincount(cell, weights * ((targets - means[cell]) ** 2).sum(axis=1))
    own = np.bincount(cell, weights**2) / mass
    offsets, same = (centres[None, :, :] - centres[:, None, :]) / unit, strata[:, None] == strata
    inner = np.ones(len(cell), dtype=bool)
    if linear:
        low, high = np.quantile(rows.values, [0.025, 0.975], axis=0, method="nearest")
        inner = ((rows.values >= low) & (rows.values <= high)).all(axis=1)
    counted = np.bincount(cell, weights * inner) / mass

    def by_row(bandwidth: Floats) -> float:
        smoother, leverage = _smoother(offsets, bandwidth / unit, same * mass, linear)
        squares = within + mass * ((means - smoother @ means) ** 2).sum(axis=1)
        return float(np.sum(counted * squares / np.maximum(1.0 - own * leverage, 0.05) ** 2))

    folds = []
    if clusters is not None and np.bincount(clusters).max() > 1:
        for fold in range(FOLDS):
            out = clusters % FOLDS == fold
            kept = weights * ~out + 1e-200
            folds.append((out & inner, np.bincount(cell, kept), cell_means(cell, targets, kept)))

    def by_fold(bandwidth: Floats) -> float:
        total = 0.0
        for out, kept, values in folds:
            fitted = _smoother(offsets, bandwidth / unit, same * kept, linear)[0] @ values
            total += weights[out] @ ((targets[out] - fitted[cell[out]]) ** 2).sum(axis=1)
        return total

    error = by_fold if folds else by_row
    known: list[float] = []

    def score(candidates: Sequence[Floats]) -> Floats:
        known.extend(error(candidate) / len(weights) for candidate in candidates[len(known) :])
        return np.array(known)

    per_stratum = min(len(cell), 8 * len(mass)) // len(np.unique(strata))
    return walk(score, unit, ladder(per_stratum, d, 12 if d > 1 or linear else 8))
