"""The average derivative of a local fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..bandwidth.cells import cell_means, partition
from ..censoring.subsets import dense_rows
from ..censoring.windows import Points
from ..estimators.local import LocalModel


@dataclass(frozen=True)
class AverageGradient:
    """The mean gradient over `rows`. Those in one small cell share the fit at its mean.

    Attributes
    ----------
    cell : each of the rows' anchor
    gradients : (m, d) at the anchors, NaN where not identified
    """

    model: LocalModel
    rows: Ints
    cell: Ints
    anchors: Points
    gradients: Floats

    @classmethod
    def of(cls, model: LocalModel, trim: float) -> AverageGradient:
        """Return the average over the rows that are not among the sparsest share `trim`."""
        rows = dense_rows(model.windows.rows, trim)
        points = model.windows.rows.take(rows)
        cell = partition(points, 32 * min(points.values.shape[1], 2) * (points.strata.max() + 1))
        strata = np.zeros(cell.max() + 1, dtype=np.int64)
        strata[cell] = points.strata
        weights = model.correction.sample.weights[rows]
        anchors = Points(cell_means(cell, points.values, weights), strata)
        return cls(model, rows, cell, anchors, model.fit(anchors).gradients())

    @property
    def unidentified(self) -> float:
        """The share of the rows that are left out because their gradient is not identified."""
        return float(np.isnan(self.gradients[self.cell, 0]).mean())

    def value(self, factors: Floats | None = None) -> Floats:
        """Return the average (d,), or its value under random case weights, pilot included."""
        model, gradients, known = self.model, self.gradients, ~np.isnan(self.gradients[:, 0])
        if not known.any():
            return gradients[0]
        if factors is not None:
            model = model.reweighted(factors)
            drawn = model.solve(self.anchors).gradients()
            gradients = np.where(np.isnan(drawn), gradients, drawn)
        masses = np.bincount(self.cell, model.correction.sample.weights[self.rows])
        return np.average(gradients[known], axis=0, weights=masses[known])
