"""The smoothing kernels. They are not normalised: every use is a ratio."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from .jit import compiled


@dataclass(frozen=True)
class Kernel:
    """The kernel ``(1 - |u|^power)^exponent`` on [-1, 1], or the Gaussian if `power` is 0.

    `support` is the half-width in bandwidths beyond which the weight is exactly zero, and
    `equivalent` the bandwidth that smooths as much as an Epanechnikov bandwidth of 1
    (the canonical ratio of Marron and Nolan, 1988).
    """

    power: int
    exponent: int
    support: float
    equivalent: float

    def __call__(self, distance: Floats) -> Floats:
        """Return the weights at `distance`, in bandwidths, of any shape."""
        flat = np.array(distance, dtype=np.float64, order="C").ravel()
        weights = np.ones(flat.size)
        apply_kernel(self.power, self.exponent, flat, 0.0, 1.0, weights)
        return weights.reshape(np.shape(distance))

    def product(self, distances: Floats) -> Floats:
        """Return the product kernel over the last axis of `distances`."""
        weights = np.ones(distances.shape[:-1])
        for axis in range(distances.shape[-1]):
            weights *= self(distances[..., axis])
        return weights


KERNELS = {
    "epanechnikov": Kernel(2, 1, 1.0, 1.0),
    "biweight": Kernel(2, 2, 1.0, 1.1847),
    "triweight": Kernel(2, 3, 1.0, 1.3452),
    "tricube": Kernel(3, 3, 1.0, 1.1791),
    "uniform": Kernel(2, 0, 1.0 + 1e-9, 0.7860),
    "gaussian": Kernel(0, 0, 38.0, 0.4517),
}


@compiled
def apply_kernel(
    power: int, exponent: int, values: Floats, centre: float, bandwidth: float, weights: Floats
) -> None:
    """Multiply ``weights[i]`` by the kernel at ``(values[i] - centre) / bandwidth``.

    A row on the window's edge must not go in or out by rounding when the units change, so the
    edge is decided with a small margin.
    """
    inverse = 1.0 / bandwidth
    if power == 0:
        for i in range(len(values)):
            weights[i] *= np.exp(-0.5 * ((values[i] - centre) * inverse) ** 2)
        return
    edge = -1e-10 if exponent == 0 else 1e-10
    for i in range(len(values)):
        u = abs(values[i] - centre) * inverse
        base = 1.0 - u * u * (u if power == 3 else 1.0)
        value = base if exponent > 0 else 1.0
        value *= base if exponent > 1 else 1.0
        value *= base if exponent > 2 else 1.0
        weights[i] *= value if base > edge else 0.0
