"""Natural cubic splines whose knots and penalty follow the design."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np

from ..arrays import Floats
from ..caching import cached_property
from ..censoring.cells import extent
from ..censoring.windows import Points

_KNOTS = (16, 6, 4)  # along each of one, two and three covariates


def _margin(knots: Floats, x: Floats, order: int) -> Floats:
    """Return the splines (m, k) that are 1 at one knot each, straight beyond the outer knots."""
    from scipy.interpolate import CubicSpline

    if len(knots) == 1:
        return np.full((len(x), 1), float(order == 0))
    span = knots[-1] - knots[0]
    splines = CubicSpline((knots - knots[0]) / span, np.eye(len(knots)), bc_type="natural")
    at = (x - knots[0]) / span
    inside = at.clip(0, 1)
    if order:
        return splines(inside, order) / span**order
    values, beyond = splines(inside), at != inside
    values[beyond] += (at - inside)[beyond, None] * splines(inside[beyond], 1)
    return values


def tensor_splines(knots: Sequence[Floats], values: Floats, axes: tuple[int, ...] = ()) -> Floats:
    """Return the products of each covariate's splines, or their derivatives along `axes`."""
    margins = [_margin(at, values[:, k], axes.count(k)) for k, at in enumerate(knots)]
    return reduce(lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(a), -1), margins)


@dataclass(frozen=True)
class SplineBlock:
    """One smooth `term` in one `stratum`: tensor splines, less their `means` over its rows.

    Attributes
    ----------
    knots : for each covariate
    rotation : (k, q) turns the splines into columns: first the `free` ones, which are straight in
        each covariate, and then those whose penalty is the square of their coefficient
    """

    term: int
    stratum: int
    knots: Sequence[Floats]
    means: Floats
    rotation: Floats
    free: int

    @classmethod
    def of(
        cls, term: int, stratum: int, values: Floats, weights: Floats, count: int | None
    ) -> SplineBlock:
        """Return the block for rows (n, d), with at most `count` knots along each covariate.

        Notes
        -----
        The knots are quantiles, and the penalty is the sum of the squared changes of slope at
        them. So the curve is stiffer where rows are sparse, as the blend's windows are wider.
        """
        d = values.shape[1]
        shares, knots, penalties = np.linspace(0, 1, count or _KNOTS[d - 1]), [], []
        for column, unit in zip(values.T, extent(values), strict=True):
            at = np.unique(column)
            if len(at) > len(shares):
                quantiles = np.unique(np.quantile(column, shares, method="nearest"))
                at = quantiles if len(quantiles) > 2 else at[[0, len(at) // 2, -1]]
            at = at[np.append(True, np.diff(at) > 1e-4 * unit)]
            bends = np.diff(np.diff(np.eye(len(at)), axis=0) / np.diff(at / unit)[:, None], axis=0)
            knots.append(at)
            penalties.append(bends.T @ bends)
        units = [np.eye(len(at)) for at in knots]
        penalty = sum(
            reduce(np.kron, [*units[:k], own, *units[k + 1 :]]) for k, own in enumerate(penalties)
        )
        varying = np.linalg.svd(np.ones((math.prod(map(len, knots)), 1)))[0][:, 1:]
        sizes, vectors = np.linalg.eigh(varying.T @ penalty @ varying)
        free = int(np.prod([min(len(at), 2) for at in knots])) - 1
        sizes[:free] = 1
        rotation = varying @ vectors / np.sqrt(np.maximum(sizes, 1e-12))
        means = np.average(tensor_splines(knots, values), axis=0, weights=weights)
        return cls(term, stratum, knots, means, rotation, free)

    def columns(self, points: Points, axes: tuple[int, ...] = ()) -> Floats:
        """Return the columns (m, q) or their derivatives, which are zero in other strata."""
        inside = points.strata == self.stratum
        columns = np.zeros((len(points), self.rotation.shape[1]))
        if inside.any():
            splines = tensor_splines(self.knots, points.values[inside], axes)
            columns[inside] = (splines if axes else splines - self.means) @ self.rotation
        return columns


@dataclass(frozen=True)
class SplineBasis:
    """The columns of an additive model: the linear ones, the groups' constants, then `blocks`.

    Attributes
    ----------
    constants : the term, the stratum and the share of the rows, for each stratum's constant that
        the linear columns do not already hold
    """

    linear: int
    constants: Sequence[tuple[int, int, float]]
    blocks: Sequence[SplineBlock]

    @cached_property
    def spans(self) -> list[slice]:
        """Each block's columns."""
        sizes = [block.rotation.shape[1] for block in self.blocks]
        ends = np.cumsum([self.linear + len(self.constants), *sizes])
        return [slice(start, stop) for start, stop in pairwise(ends)]

    @cached_property
    def owner(self) -> np.ndarray:
        """For each column, the block that penalises it, or -1."""
        owner = np.full(self.spans[-1].stop, -1)
        for k, (block, span) in enumerate(zip(self.blocks, self.spans, strict=True)):
            owner[span.start + block.free : span.stop] = k
        return owner

    def matrix(
        self, linear: Floats | None, terms: Sequence[Points | None], axes: Sequence[tuple[int, ...]]
    ) -> Floats:
        """Return the columns (m, q), with zeros for each part that is None.

        `axes` gives, for each term, the covariates along which to differentiate it.
        """
        matrix = np.zeros((len(next(t for t in terms if t is not None)), len(self.owner)))
        if linear is not None:
            matrix[:, : self.linear] = linear
        for k, (term, stratum, share) in enumerate(self.constants, start=self.linear):
            if (points := terms[term]) is not None and not axes[term]:
                matrix[:, k] = (points.strata == stratum) - share
        for block, span in zip(self.blocks, self.spans, strict=True):
            if (points := terms[block.term]) is not None:
                matrix[:, span] = block.columns(points, axes[block.term])
        return matrix
