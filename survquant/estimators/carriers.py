"""How many rows carry a contrast of a linear fit, whatever their responses."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats
from .linear import Columns

_NEGLIGIBLE = 0.1  # of the level: rows with less leverage cannot change a count by more than that


@dataclass(frozen=True)
class Carriers:
    """Least squares reads a contrast c with the weights ``l_j = z_j' root c``, for white rows z.

    Attributes
    ----------
    root : (p, p)
    heavy : (p, h) the white rows that have much leverage
    side : the share of rows that lie on the scarcer side of the quantile

    Notes
    -----
    A contrast rests on ``(sum l^2)^2 / sum l^4`` rows: for a small group, its size. If not even one
    of those is expected on the scarcer side, the fit is the most extreme of them. It is then far
    from normal, and nothing shows the density there: at a nominal 5%, eight rows at the level 0.9
    differed from the rest in a quarter of draws.
    """

    root: Floats
    heavy: Floats
    side: float

    @classmethod
    def of(cls, columns: Columns, weights: Floats, level: float) -> Carriers:
        """Return the carriers of a fit to `columns` at a `level`."""
        design, side = columns.design, min(level, 1 - level)
        root, case = np.eye(len(design)) / np.sqrt(len(weights)), weights / weights.mean()
        white, turn = design, root
        if np.ptp(case):
            white = design * case
            sizes, vectors = np.linalg.eigh(white @ white.T)
            turn = vectors.T / np.sqrt(sizes.clip(1e-300))[:, None]
            root = np.linalg.solve(white @ design.T, vectors * np.sqrt(sizes.clip(0))).T
        bound = np.einsum("ij,ij->j", white, white) * np.linalg.norm(turn, 2) ** 2
        return cls(root @ columns.transform.T, turn @ white[:, bound > _NEGLIGIBLE * side], side)

    def too_few(self, matrix: Floats) -> Bools:
        """Say which contrasts (m, q) of the first q columns have no row to expect on one side."""
        found = np.zeros(len(matrix), dtype=bool)
        if not np.any(np.einsum("ij,ij->j", self.heavy, self.heavy) > self.side):
            return found
        for some in np.array_split(
            np.arange(len(matrix)), len(matrix) * self.heavy.size // 10**8 + 1
        ):
            white = matrix[some] @ self.root[:, : matrix.shape[1]].T
            white /= np.linalg.norm(white, axis=1, keepdims=True) + 1e-300
            found[some] = np.sum((white @ self.heavy) ** 4, axis=1) > self.side * (1 + 1e-9)
        return found
