"""What a fit absorbs of each cluster, which few or unequal clusters feel most."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints

_LEAST = 0.02  # a cluster with less leverage is not corrected; the variance errs by less than that
_MOST = 0.9  # past this, too little of a cluster's sum is left to be scaled up
_HELD = 2 * 10**6  # numbers at once


@dataclass(frozen=True)
class Leverage:
    """The leverage of each heavy cluster on q estimates, in coordinates where they are white.

    Attributes
    ----------
    root, unroot : (r, q) and (q, r), from the coordinates to the estimates, and back
    heavy : the rows of each of the h heavy clusters
    sizes, axes : (h, r) and (h, r, r), the eigenvalues and eigenvectors of their leverages
    light : (r, r) the sum of the other clusters' leverages
    clusters : how many there are in all

    Notes
    -----
    With ``z`` the white rows of a design, cluster g has the leverage ``M = sum z z'``, and the fit
    leaves its sum the variance ``M (I - M)``. Bell and McCaffrey (2002) multiply the sum by
    ``(I - M)^(-1/2)``.
    """

    root: Floats
    unroot: Floats
    heavy: list[Ints]
    sizes: Floats
    axes: Floats
    light: Floats
    clusters: int

    @classmethod
    def of(cls, design: Floats, cluster: Ints, prior: Floats | float) -> Leverage:
        """Return the leverages, for a `design` (n, q) as in `Linearised`.

        `prior` is the covariance that a penalty holds back from the rows.
        """
        design = np.nan_to_num(design)
        total = design.T @ design + prior
        units = np.sqrt(np.diag(total)) + 1e-300
        spread, directions = np.linalg.eigh(total / units / units[:, None])
        kept = spread > 1e-10 * spread.max(initial=0)
        spread, directions = np.sqrt(spread[kept]), directions[:, kept]
        unroot = directions / spread / units[:, None] * (units > 1e-299)[:, None]
        white = design @ unroot
        traces = np.bincount(cluster, np.einsum("ij,ij->i", white, white))
        order, ends = np.argsort(cluster, kind="stable"), np.cumsum([0, *np.bincount(cluster)])
        heavy = [order[ends[g] : ends[g + 1]] for g in np.flatnonzero(traces > _LEAST)]
        grams = np.reshape(
            [white[at].T @ white[at] for at in heavy], (len(heavy), *2 * spread.shape)
        )
        sizes, axes = np.linalg.eigh(grams)
        chosen = sizes.max(axis=1, initial=0) > _LEAST
        return cls(
            (directions * spread).T * units, unroot, [heavy[g] for g in np.flatnonzero(chosen)],
            sizes[chosen].clip(0, 1), axes[chosen], white.T @ white - grams[chosen].sum(axis=0),
            len(traces),
        )  # fmt: skip

    @property
    def _factors(self) -> Floats:
        return 1 / np.sqrt(1 - np.minimum(self.sizes, _MOST))

    def _matrices(self, values: Floats) -> Floats:
        return (self.axes * values[:, None, :]) @ self.axes.transpose(0, 2, 1)

    def corrected(self, influence: Floats) -> Floats:
        """Return the influences (n, q) whose plain sandwich is the corrected one.

        That sandwich has the factor ``G / (G - 1)``, which only the light clusters keep.
        """
        found, plain = influence.copy(), np.sqrt(1 - 1 / self.clusters)
        for rows, matrix in zip(self.heavy, self._matrices(self._factors * plain - 1), strict=True):
            found[rows] += np.nan_to_num(influence[rows]) @ self.unroot @ matrix @ self.root
        return found

    def absorbed(self, influence: Floats) -> Floats:
        """Return the covariance (q, q) that one cluster alone carries, as if its rows were free."""
        lost = (1 - (1 - self.sizes) * self._factors**2).clip(0)
        parts = [
            np.nan_to_num(influence[self.heavy[g]]) @ self.unroot @ matrix @ self.root
            for g, matrix in enumerate(self._matrices(np.sqrt(lost)))
            if self.sizes[g, -1] > _MOST
        ]
        return sum((part.T @ part for part in parts), np.zeros((len(self.unroot),) * 2))

    def _df(self, contrasts: Floats) -> Floats:
        """Return the degrees of freedom (m,) of m sets of s orthonormal contrasts, (m, s, r).

        Notes
        -----
        They are those of the Wishart matrix whose entries vary as much in all as those of the
        sandwich do, were the rows independent: Satterthwaite's for one contrast, and Pustejovsky
        and Tipton's (2018) for several.
        """

        def squares(matrices: Floats) -> Floats:
            return np.sum(matrices**2, axis=(-2, -1))

        def varying(matrices: Floats) -> Floats:
            return squares(matrices) + np.trace(matrices, axis1=-2, axis2=-1) ** 2

        (m, s, r), h = contrasts.shape, len(self.heavy)
        own = (contrasts.reshape(-1, r) @ self.axes).reshape(h, m, s, r).swapaxes(0, 1)
        pulls = self._matrices(self.sizes * self._factors)
        shared = (contrasts.reshape(-1, r) @ pulls).reshape(h, m, s, r).swapaxes(0, 1)
        total = varying(own * self.sizes[:, None] @ own.swapaxes(2, 3)).sum(axis=1)
        total -= varying(shared @ shared.swapaxes(2, 3)).sum(axis=1)
        for flat in (shared.reshape(m, h * s, r), shared.reshape(m, h, s * r)):
            flat = flat if flat.shape[1] < flat.shape[2] else flat.swapaxes(1, 2)
            total += squares(flat @ flat.swapaxes(1, 2))
        others = max(self.clusters - max(h, 1), 1)
        total += varying(contrasts @ self.light @ contrasts.swapaxes(1, 2)) / others
        return np.clip(s * (s + 1) / (total + 1e-300), 1, self.clusters - 1)

    def each(self, loadings: Floats) -> Floats:
        """Return the degrees of freedom (m,) of each of the contrasts (m, q)."""
        white = np.nan_to_num(loadings) @ self.root.T
        white = white / (np.linalg.norm(white, axis=1, keepdims=True) + 1e-300)
        parts = np.array_split(white[:, None], len(white) * self.sizes.size // _HELD + 1)
        return np.concatenate([self._df(part) for part in parts])

    def together(self, loadings: Floats) -> float:
        """Return the degrees of freedom for one test of all the contrasts (m, q)."""
        white = np.nan_to_num(loadings) @ self.root.T
        white = white / (np.linalg.norm(white, axis=1, keepdims=True) + 1e-300)
        _, sizes, basis = np.linalg.svd(white, full_matrices=False)
        return float(self._df(basis[None, sizes > 1e-8])[0]) if sizes.any() else np.inf
