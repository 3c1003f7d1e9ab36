"""The average derivative of a local fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..censoring.cells import cell_means, partition
from ..censoring.subsets import dense_rows
from ..censoring.windows import Points
from ..estimators.local import LocalModel
from .dependence import Dependence
from .joint import Joint
from .linearised import Linearised
from .local import LocalInference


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
        count = int(points.strata.max()) + 1
        cell = partition(points, 32 * min(points.values.shape[1], 2) * count)
        strata = np.zeros(cell.max() + 1, dtype=np.int64)
        strata[cell] = points.strata
        weights = model.correction.sample.weights[rows]
        anchors = Points(cell_means(cell, points.values, weights), strata)
        return cls(model, rows, cell, anchors, model.fit(anchors).gradients())

    @property
    def unidentified(self) -> float:
        """The share of the rows that are left out because their gradient is not identified."""
        return float(np.isnan(self.gradients[self.cell, 0]).mean())

    def joint(self, dependence: Dependence, errors: bool, rate: float = 0.0) -> Joint:
        """Return the average (d,). A row moves it through the fits near it, and as a term of it.

        With a `rate`, the gradient is that of ``exp(rate * fit) / rate``.
        """
        known, case = ~np.isnan(self.gradients[:, 0]), self.model.correction.sample.weights
        if not known.any():
            return Joint.from_loadings(self.gradients[0], self.gradients[:1].T)
        shares = np.bincount(self.cell, case[self.rows]) * known
        sizes = np.exp(rate * self.model.predict(self.anchors)[0]) if rate else np.ones(len(known))
        total, gradients = shares.sum(), np.nan_to_num(self.gradients * sizes[:, None])
        estimate = shares @ gradients / total
        if not errors:
            return Joint.from_loadings(estimate, np.full((len(estimate), 1), np.nan))
        influence = np.zeros((len(case), len(estimate)))
        influence[self.rows] = (gradients - estimate)[self.cell] * (
            case[self.rows] * known[self.cell] / total
        )[:, None]
        for axis, column in enumerate(influence.T):
            pulls = [((axis,), sizes), ((), rate * gradients[:, axis])]
            for axes, pull in pulls[: 2 if rate else 1]:
                source = LocalInference(self.model, self.anchors.take(known), dependence, axes)
                for j, share in enumerate((shares * pull)[known] / total):
                    if (evidence := source.evidence(j)) is not None:
                        error = np.nan_to_num(source.std_error(j, evidence))
                        column[evidence.rows] += share * evidence.influence(error)
        return Linearised.of(influence, dependence).joint(estimate)
