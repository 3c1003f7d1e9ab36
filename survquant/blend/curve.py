"""A blended curve: what it is made of, and its value anywhere."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..censoring.cells import cell_means, partition
from ..censoring.windows import Points, Polynomial
from ..compiled.kernels import KERNELS
from ..estimators.fields import Cells, Field, in_parts, softmax
from ..estimators.reach import Reach
from .design import half_widths
from .scales import Scale

_VARIANCE = 0.2  # that of Epanechnikov's kernel, at which the blend cancels the lines' bias
_SPACING = 0.3  # of a window's half-width, between anchors along one covariate
_ANCHORS = 6, 150  # the fewest and the most in a layer
_STEP = 0.02  # of a window's half-width, for a derivative by differences


@dataclass(frozen=True)
class Layer:
    """The local fits at one `bandwidth` (d,): `anchors` and `widths` (a, d), `coefs` (a, p)."""

    bandwidth: Floats
    anchors: Floats
    widths: Floats
    coefs: Floats

    def readers(self, x: Floats, logs: Floats, polynomial: Polynomial) -> Floats:
        """Return what multiplies the coefficients to give the blend at `x`, (m, a * p).

        Notes
        -----
        Each anchor's polynomial is read at `x`, with a normal weight whose precision is the mean
        of those of the two windows. A local line is too high by ``m'' var(K) / 2`` at its anchor,
        and falls short by ``m'' u^2 / 2`` at a distance ``u``, so the two cancel on average (He
        and Huang 2009).
        """
        design = polynomial.design(x[:, None, :] - self.anchors)
        return (self._weights(x, logs)[:, :, None] * design).reshape(len(x), -1)

    def _weights(self, x: Floats, logs: Floats) -> Floats:
        squares = np.zeros((len(x), len(self.anchors)))
        own = half_widths(logs, self.bandwidth) ** -2
        for axis in range(x.shape[1]):
            offsets = x[:, axis, None] - self.anchors[:, axis]
            offsets *= offsets
            offsets *= own[:, axis, None] + self.widths[:, axis] ** -2
            squares += offsets
        return softmax(squares / (-4 * _VARIANCE))

    def at(self, x: Floats, logs: Floats, polynomial: Polynomial) -> Floats:
        """Return the blend (m,). Lines share their terms, so they are averaged first."""
        d = x.shape[1]
        if len(polynomial) != d + 1:
            return self.readers(x, logs, polynomial) @ self.coefs.ravel()
        slopes = self.coefs[:, 1:]
        lines = np.column_stack((self.coefs[:, 0] - (slopes * self.anchors).sum(axis=1), slopes))
        mean = self._weights(x, logs) @ lines
        return mean[:, 0] + (mean[:, 1:] * x).sum(axis=1)

    def responses(
        self, centres: Floats, mass: Floats, polynomial: Polynomial, kernel: str
    ) -> Floats:
        """Return the coefficients' change (a * p, c) for a unit of score in each cell.

        `mass` (c,) is the slope of each cell's expected score.
        """
        offsets, shape = centres - self.anchors[:, None, :], KERNELS[kernel]
        design = polynomial.design(offsets)
        weights = shape.product(offsets / (shape.equivalent * self.widths[:, None, :]))
        weighted = (design * weights[:, :, None]).transpose(0, 2, 1)
        gram = (weighted * mass) @ design
        diagonal = np.einsum("aii->ai", gram)
        diagonal += 1e-9 * diagonal + 1e-200
        return (np.linalg.inv(gram) @ weighted).reshape(-1, len(centres))


def place_anchors(windows: Field, cells: Cells, bandwidth: Floats) -> Layer:
    """Return a layer without fits, whose anchors are evenly spaced in units of its windows."""
    if len(bandwidth) == 1:
        nodes = windows.nodes[:, 0]
        density = 1 / half_widths(windows.values, bandwidth)[:, 0]
        length = np.append(0, np.cumsum(np.diff(nodes) * (density[1:] + density[:-1]) / 2))
        count = int(np.clip(np.ceil(length[-1] / _SPACING) + 1, *_ANCHORS))
        anchors = np.interp(np.linspace(0, length[-1], count), length, nodes)[:, None]
    else:
        typical = np.median(half_widths(windows.values, bandwidth), axis=0)
        anchors = Points.of(cells.centres).pooled(np.minimum(typical / 2, 0.5))[0].values
        if len(anchors) > _ANCHORS[1]:
            group = partition(Points.of(anchors), _ANCHORS[1])
            anchors = cell_means(group, anchors, np.ones(len(group)))
    return Layer(bandwidth, anchors, half_widths(windows.at(anchors), bandwidth), np.empty((0, 0)))


@dataclass(frozen=True)
class BlendedCurve:
    """One level's quantile in one stratum: a weighted mean of `layers`, on `scale`.

    It has no layers if the quantile is nowhere determined. Lengths are in `unit`s from `origin`.

    Attributes
    ----------
    recipe : that of the polynomial
    windows, reach : from `design_windows` and `reach_field`
    end : as in `Sample`
    df : the effective degrees of freedom
    """

    origin: Floats
    unit: Floats
    recipe: Ints
    scale: Scale
    windows: Field
    reach: Field
    end: float
    layers: Sequence[Layer]
    akaike_weights: Floats
    df: float

    @property
    def polynomial(self) -> Polynomial:
        """The local polynomial."""
        return Polynomial(self.recipe, np.ones(len(self.unit)))

    @property
    def bandwidth(self) -> Floats:
        """The geometric mean (d,) of the layers' bandwidths."""
        return np.exp(self.akaike_weights @ np.log([layer.bandwidth for layer in self.layers]))

    def alone(self, layer: Layer) -> BlendedCurve:
        """Return the curve with one other layer in place of its own."""
        return replace(self, layers=[layer], akaike_weights=np.ones(1))

    def standardised(self, values: Floats) -> Floats:
        """Return covariates in the curve's own units."""
        return (values - self.origin) / self.unit

    def widths(self, x: Floats) -> Floats:
        """Return the half-widths (m, d) of the typical windows."""
        return half_widths(self.windows.at(x), self.bandwidth)

    def each_layer(self, x: Floats) -> Floats:
        """Return every layer's value (m, l), on the curve's scale."""
        logs, polynomial = self.windows.at(x), self.polynomial
        return np.column_stack([layer.at(x, logs, polynomial) for layer in self.layers])

    def at(self, x: Floats) -> Floats:
        """Return the curve (m,), on its own scale."""
        return in_parts(lambda part: self.each_layer(part) @ self.akaike_weights[:, None], x)[:, 0]

    def differences(
        self, function: Callable[[Floats], Floats], x: Floats, axes: tuple[int, ...]
    ) -> Floats:
        """Return the derivative of `function` (m, q) along `axes`, in the covariates' own units."""
        step = _STEP * np.minimum(self.widths(x), 0.2)

        def derivative(at: Floats, left: tuple[int, ...]) -> Floats:
            if not left:
                return function(at)
            move = step * np.eye(x.shape[1])[left[0]]
            rise = derivative(at + move, left[1:]) - derivative(at - move, left[1:])
            return rise / (2 * step[:, left[0], None] * self.unit[left[0]])

        return derivative(x, axes)

    def derivative(self, x: Floats, axes: tuple[int, ...]) -> Floats:
        """Return the derivative (m,) of the quantile, on the scale of the times."""

        def times(at: Floats) -> Floats:
            return self.scale.back(self.at(at))[:, None]

        return in_parts(lambda part: self.differences(times, part, axes), x)[:, 0]

    def reach_at(self, x: Floats) -> Reach:
        """Return what the data show at `x`."""
        reached, passed = in_parts(self.reach.at, x).T
        return Reach(reached, passed, self.end)
