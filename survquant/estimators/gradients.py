"""Gradients of a conditional quantile in many covariates, and their outer product."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..censoring.sample import Sample
from ..censoring.subsets import canonical_order, thinned
from ..censoring.weights import Loss
from ..censoring.windows import Points, Smoothing, Windows
from ..compiled.kernels import KERNELS
from ..options import Control
from .linear import Columns
from .local import fit_local
from .status import SPARSE

_ANCHORS = 100  # points at which the gradient is estimated


def whitened(matrix: Floats) -> tuple[Floats, Floats]:
    """Return centred, uncorrelated covariates (n, p), and the map of their directions back."""
    columns = Columns.of(matrix - matrix.mean(axis=0))
    return columns.design.T, columns.transform


def representative_rows(values: Floats, sample: Sample, most: int) -> Ints:
    """Return at most `most` rows, in an order that owes nothing to their own."""
    return thinned(canonical_order(Points.of(values), sample), most)


@dataclass(frozen=True)
class GradientField:
    """Local linear fits in all p covariates, with a Gaussian kernel on the first q of `axes`.

    Attributes
    ----------
    axes : (p, p) an orthonormal basis of the whitened covariates
    doublings : how often a window may double to take in a second value of a few-valued covariate
    """

    windows: Windows
    anchors: Points
    widths: Floats
    axes: Floats
    doublings: int = 0

    @classmethod
    def of(cls, values: Floats, axes: Floats, q: int, rows: float) -> GradientField:
        """Return the field on whitened `values` whose windows each hold about `rows` rows.

        The anchors are spread along the rows' order. A window's size is the effective number of
        rows, ``(sum K)^2 / sum K^2``, so it widens by itself where the data are sparse.
        """
        rotated = values @ axes
        anchors = rotated[thinned(np.arange(len(values)), _ANCHORS)]
        probes = rotated[thinned(np.arange(len(values)), 2000), :q]
        squares = (anchors[:, :q] ** 2).sum(axis=1)[:, None] + (probes**2).sum(axis=1)
        squares -= 2 * anchors[:, :q] @ probes.T
        squares -= squares.min(axis=1, keepdims=True)
        wanted = min(rows / len(values), 0.8) * len(probes)
        width, factor = np.full(len(anchors), 0.8), 4.0
        for _ in range(7):
            kernel = np.exp(squares / (-2 * width[:, None] ** 2))
            enough = kernel.sum(axis=1) ** 2 > wanted * np.einsum("ij,ij->i", kernel, kernel)
            width, factor = np.where(enough, width / factor, width * factor), np.sqrt(factor)
        widths = np.full(anchors.shape, np.inf)
        widths[:, :q] = width[:, None]
        return cls(Windows(Points.of(rotated)), Points.of(anchors), widths, axes)

    def gradients(self, sample: Sample, loss: Loss, control: Control) -> Floats:
        """Return the gradients (m, p) in the whitened covariates; NaN where not identified."""
        smoothing = Smoothing(np.ones(len(self.axes)), KERNELS["gaussian"], 1)
        gradients, left = np.empty(self.widths.shape), np.arange(len(self.widths))
        for factor in 2.0 ** np.arange(self.doublings + 1):
            anchors, widths = self.anchors.take(left), factor * self.widths[left]
            fit = fit_local(self.windows, sample, loss, anchors, smoothing, control, widths=widths)
            gradients[left], left = fit.gradients(), left[fit.status == SPARSE]
            if not len(left):
                break
        return gradients @ self.axes.T


def winsorised(gradients: Floats) -> Floats:
    """Return the gradients with the largest tenth cut down to size, and zero for NaN."""
    sizes = np.linalg.norm(gradients, axis=1)
    if not np.any(sizes > 0):
        return np.zeros_like(gradients)
    cap = np.quantile(sizes[sizes > 0], 0.9)
    return np.nan_to_num(gradients * (cap / np.maximum(sizes, cap))[:, None])


def principal_axes(outer: Floats) -> tuple[Floats, Floats]:
    """Return a symmetric matrix's eigenvalues, largest first, and its eigenvectors."""
    values, vectors = np.linalg.eigh(outer)
    vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(values))])
    return np.maximum(values[::-1], 0.0), vectors[:, ::-1]
