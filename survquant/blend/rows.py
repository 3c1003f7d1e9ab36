"""The rows of one stratum, and the exact local fits to them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..caching import cached_property
from ..censoring.weights import Loss
from ..censoring.windows import Points, Smoothing, Windows
from ..compiled.kernels import KERNELS
from ..estimators.fields import Cells, Field
from ..estimators.local import fit_local
from ..estimators.status import FOUND
from ..inference.dependence import Dependence
from ..inference.nuisance import Nuisance, Scores, cosine_basis, estimate_nuisance
from ..options import Control
from .curve import Layer
from .scales import Scale


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What the user chose. `logged` says that the response is a logarithm already."""

    kernel: str
    degree: int
    logged: bool
    dependence: Dependence
    control: Control


@dataclass(frozen=True)
class Stratum:
    """Standardised covariates `x` (n, d), with their scores and `positions` in the whole sample."""

    x: Floats
    scores: Scores
    positions: Ints
    settings: Settings

    def take(self, rows: Ints) -> Stratum:
        """Return the chosen rows."""
        return Stratum(self.x[rows], self.scores.take(rows), self.positions[rows], self.settings)

    @cached_property
    def cells(self) -> Cells:
        """The rows, pooled."""
        return Cells.of(self.x)

    @cached_property
    def windows(self) -> Windows:
        """The rows, sorted."""
        return Windows(Points.of(self.x))

    def on(self, scale: Scale) -> Scores:
        """Return the scores on a scale."""
        return replace(self.scores, sample=scale.sample(self.scores.sample))

    def fit(self, layer: Layer, scores: Scores, reach: Field, loss: Loss | None = None) -> Layer:
        """Return the layer with its fits, less the anchors at which they are not determined."""
        settings, kernel = self.settings, KERNELS[self.settings.kernel]
        seen = reach.at(layer.anchors)[:, 0] >= scores.level - 1e-9
        anchors, widths = layer.anchors[seen], layer.widths[seen]
        fit = fit_local(
            self.windows, scores.sample, loss or scores.loss, Points.of(anchors),
            Smoothing(np.median(layer.widths, axis=0), kernel, settings.degree), settings.control,
            widths=widths * kernel.equivalent,
        )  # fmt: skip
        kept = (fit.status == FOUND) & (fit.supported | scores.sample.event.all())
        coefs = fit.coefs * fit.polynomial.design(np.ones(self.x.shape[1]))
        return Layer(layer.bandwidth, anchors[kept], widths[kept], coefs[kept])

    def nuisance(self, scores: Scores, fitted: Floats, seen: np.ndarray) -> Nuisance:
        """Return the nuisance functions, from the rows of the cells that are `seen`."""
        cells, groups = self.cells, self.settings.dependence.groups_of(self.positions)
        basis = cosine_basis(cells.centres, cells.sizes)
        return estimate_nuisance(scores, fitted, cells.of_row, basis, seen[cells.of_row], groups)

    def score_covariance(self, influence: Floats) -> Floats:
        """Return the covariance (c, c) of the cells' sums of `influence`, among dependent rows."""
        sums = self.settings.dependence.tabulate(self.positions, self.cells.of_row, influence)
        return (sums.T @ sums).toarray()
