"""Linear fits in which censoring hides some directions, but not the rest.

The events at or above a fit hold it down. A direction that moves none of them can rise for ever, so
whatever depends on it is hidden. None of this depends on how the columns are coded.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints

ROUNDING = 1e-7  # relative: a smaller part of a vector is zero


def read(solutions: Floats, matrix: Floats) -> Floats:
    """Return `matrix` (m, p) times the coefficients, (..., m), where the data identify that.

    `solutions` is (..., 3, p). Censoring may leave many minimisers, and the three rows describe
    them: one minimiser; a direction in which the hidden rows' fit can rise for ever; and a generic
    direction that moves no other row. A product that changes along the second is infinite. One
    that changes only along the third is not determined, and is NaN.
    """
    values = solutions[..., 0, :] @ matrix.T
    if not solutions[..., 1:, :].any():
        return values
    moves = solutions[..., 1:, :] @ matrix.T
    felt = np.abs(moves) > ROUNDING * (np.abs(solutions[..., 1:, :]) @ np.abs(matrix).T)
    values = np.where(felt[..., 1, :], np.nan, values)
    return np.where(felt[..., 0, :], np.copysign(np.inf, moves[..., 0, :]), values)


def whole(coefs: Floats) -> Floats:
    """Return coefficients (..., p) as solutions in which nothing is hidden."""
    return np.stack((coefs, np.zeros(coefs.shape), np.zeros(coefs.shape)), axis=-2)


@dataclass(frozen=True)
class Span:
    """Orthonormal directions: a `basis` (p, r) that some rows determine, and the `null` rest.

    The rows have some to `spare` if they outnumber those directions.
    """

    basis: Floats
    null: Floats
    spare: bool

    @classmethod
    def of(cls, design: Floats, rows: Bools | Ints | slice) -> Span:
        """Return the span of some rows of an orthogonal design (p, n)."""
        chosen = design[:, rows]
        sizes, vectors = np.linalg.eigh(chosen @ chosen.T)
        kept = sizes > 1e-8 + 1e-13 * sizes[-1]
        return cls(vectors[:, kept], vectors[:, ~kept], chosen.shape[1] > kept.sum())

    @property
    def whole(self) -> bool:
        """Whether it holds every direction."""
        return not self.null.size

    def holds(self, vectors: Floats) -> Bools:
        """Say which of the `vectors` (p, m) lie in it."""
        if self.whole:
            return np.ones(vectors.shape[1], dtype=bool)
        outside = self.null.T @ vectors
        sizes = np.einsum("ij,ij->j", vectors, vectors)
        return np.einsum("ij,ij->j", outside, outside) <= ROUNDING**2 * sizes

    def changes(self, design: Floats, transform: Floats) -> Floats:
        """Return the two changes (2, p) of a solution, for the columns that `transform` gives."""
        if self.whole:
            return np.zeros((2, len(design)))
        raising = self.null.T @ (design @ ~self.holds(design))
        arbitrary = np.random.default_rng(0).uniform(1, 2, self.null.shape[1])
        changes = np.array([raising / design.shape[1], arbitrary]) @ self.null.T
        limits = np.outer(np.linalg.norm(changes, axis=1), np.linalg.norm(transform, axis=1))
        changes = changes @ transform.T
        return np.where(np.abs(changes) > ROUNDING * limits, changes, 0)
