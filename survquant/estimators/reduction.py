"""Kong and Xia's composite outer product of gradients (eq. 23), refined on the reduced space."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..censoring.weights import Correction, Loss
from ..errors import SurvquantError
from ..options import Control
from ..parallel import with_progress
from .gradients import GradientField, principal_axes, representative_rows, winsorised

_SEARCH_ROWS = 3000  # on more rows than this, only the last refinement sees them all
_WORKING_DIMENSION = 3  # in which the gradients are refined until the dimension is chosen
_DOUBLINGS = 6  # see `GradientField`
_IDENTIFIED_SHARE = 0.5  # of the anchors, for a level to take part
_WINDOW_POWER = 0.65  # a window holds twice the rows to this power; see replications/directions.py
_NUDGE = 0.9  # weights of 1 plus or minus this show the noise, and stay positive
SIGNAL = 4.0  # an eigenvalue this many times its noise marks a direction


@dataclass(frozen=True)
class Subspace:
    """Directions in the whitened covariates.

    Attributes
    ----------
    axes : (p, p) by falling `eigenvalues` (p,); the first `dimension` span the subspace
    signal : (p,) the eigenvalues over their noise, from before the dimension was settled
    levels : those that were identified
    """

    axes: Floats
    eigenvalues: Floats
    signal: Floats
    dimension: int
    suggested: int
    levels: Floats
    converged: bool


@dataclass(frozen=True)
class Reducer:
    """The estimate on whitened `values` (n, p).

    `correction` gives the weights for the chosen rows, given their current reduced covariates or
    None at the start.
    """

    values: Floats
    correction: Callable[[Ints, Floats | None], Correction]
    control: Control

    def _field(
        self, rows: Ints, axes: Floats, q: int, first: bool
    ) -> tuple[GradientField, Correction]:
        values, p = self.values[rows], len(axes)
        correction = self.correction(rows, None if first else values @ axes[:, : min(q, 3)])
        events = max(correction.sample.event.mean(), 0.1)
        window = max(2.0 * len(rows) ** _WINDOW_POWER, 8 * (p + 1) / events)
        return replace(GradientField.of(values, axes, q, window), doublings=_DOUBLINGS), correction

    def _outer(
        self, field: GradientField, correction: Correction, levels: Floats
    ) -> tuple[Floats, Floats]:
        """Return the composite outer product, and the levels that went into it."""
        outer, used = np.zeros_like(field.axes), []
        for level in levels:
            gradients = field.gradients(correction.sample, correction.loss(level), self.control)
            if np.mean(~np.isnan(gradients[:, 0])) >= _IDENTIFIED_SHARE:
                gradients = winsorised(gradients)
                outer += _precision(level) * gradients.T @ gradients / len(gradients)
                used.append(level)
        if not used:
            raise SurvquantError(
                "The gradients are not identified at any of the levels: there are too few events "
                "for this many covariates. Use fewer covariates, or levels nearer the observed end."
            )
        return outer / sum(map(_precision, used)), np.array(used)

    def _noise(self, field: GradientField, correction: Correction, levels: Floats) -> Floats:
        """Return the outer product of the gradients' errors, as reweighting shows them."""
        noise, sample = np.zeros_like(field.axes), correction.sample
        for k, level in enumerate(levels):
            loss = correction.loss(level)
            signs = np.random.default_rng(k).choice((-_NUDGE, _NUDGE), len(sample))
            up, down = (
                field.gradients(sample, Loss(loss.hinge * f, loss.linear * f), self.control)
                for f in (1 + signs, 1 - signs)
            )
            errors = winsorised((up - down) / (2 * _NUDGE))
            noise += _precision(level) * errors.T @ errors / max(int(errors.any(axis=1).sum()), 1)
        return noise / sum(map(_precision, levels))

    def _refine(
        self, rows: Ints, axes: Floats, q: int, levels: Floats, most: int
    ) -> tuple[Floats, Floats, Floats, bool]:
        """Return the eigenvalues, axes and levels after refining, and whether they settled.

        The gradients jump as rows change sides, so successive outer products are averaged.
        """
        tolerance, outer = self.control.tol or 0.02, np.zeros_like(axes)
        for count in with_progress(range(most), most, "Refining the directions", self.control):
            fresh, levels = self._outer(*self._field(rows, axes, q, first=False), levels)
            outer = fresh if count < 2 else (outer + fresh) / 2
            before, (values, axes) = axes[:, :q], principal_axes(outer)
            if np.linalg.norm(axes[:, q:].T @ before) < tolerance * np.sqrt(q):
                return values, axes, levels, True
        return values, axes, levels, False

    def fit(self, levels: Floats, dimension: int | None) -> Subspace:
        """Return the reduction to `dimension`, or to the suggested one."""
        n, p = self.values.shape
        sample = self.correction(np.arange(n), None).sample
        rows = representative_rows(self.values, sample, _SEARCH_ROWS)
        most = self.control.max_iter or 12
        outer = self._outer(*self._field(rows, np.eye(p), p, first=True), levels)[0]
        working = min(max(_WORKING_DIMENSION, dimension or 0), p)
        values, axes, used, _ = self._refine(rows, principal_axes(outer)[1], working, levels, 2)
        noise = self._noise(*self._field(rows, axes, working, first=False), used)
        along = np.einsum("ik,ij,jk->k", axes, noise, axes)
        signal = values / np.maximum(np.maximum(along, along.mean()), 1e-12 * values[0] + 1e-300)
        suggested = int(np.argmin(np.append(signal, 0) > SIGNAL))
        q = dimension or max(suggested, 1)
        values, axes, used, converged = self._refine(rows, axes, q, levels, most)
        if len(rows) < n:
            rows = representative_rows(self.values, sample, n)
            values, axes, used, _ = self._refine(rows, axes, q, used, 1)
        return Subspace(axes, values, signal, q, suggested, used, converged)


def _precision(level: float) -> float:
    """Return a level's weight: the quantiles in the tails have the noisier gradients."""
    return level * (1.0 - level)
