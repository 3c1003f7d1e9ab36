"""Local polynomial fits at a run of points, each started from the one before."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Bools, Floats, Ints
from .jit import compiled
from .kernels import apply_kernel
from .screening import minimise
from .simplex import DEFICIENT, OPTIMAL

_NEGLIGIBLE = 1e-15  # of the kernel's peak: the Gaussian's tail past eight standard deviations


@compiled
def sweep(
    descend: Callable[..., int],
    covariates: Floats,
    response: Floats,
    hinge: Floats,
    linear: Floats,
    event: Bools,
    group: Ints,
    points: Floats,
    widths: Floats,
    spans: Ints,
    recipe: Ints,
    scale: Floats,
    power: int,
    exponent: int,
    coefs: Floats,
    statuses: Ints,
    supported: Bools,
) -> None:
    """Fill `coefs`, `statuses` and `supported` with the kernel-weighted fit at each point.

    Parameters
    ----------
    covariates : (d, n), sorted by the first, so that a window is within one span of rows
    response, hinge, linear : (n,) ``z_i``, and row ``i``'s factors in the two parts of the loss
    event : (n,)
    group : (n,) labels for leaving rows out
    points, widths : (m, d) where to fit, and the bandwidths there
    spans : (m, 4) the first and past-the-last row of the span, and the first and last label to
        leave out
    recipe : (p, 2) monomial ``k`` is monomial ``recipe[k, 0]`` times covariate ``recipe[k, 1]``;
        monomial 0 is the constant
    scale : (d,) the polynomial is in ``(X - point) / scale``
    coefs : (m, p); statuses : (m,)
    supported : (m,) whether some event in the window lies at or above the fitted value
    """
    d, p = len(scale), len(recipe)
    room = 1
    for point in range(len(points)):
        room = max(room, spans[point, 1] - spans[point, 0])
    design, work = np.empty((p, room)), np.empty((2, room))
    kernel, weight, times = np.empty(room), np.empty(room), np.empty(room)
    coef, target = np.empty(p), np.empty(p)
    previous = -1

    for point in range(len(points)):
        first, last = spans[point, 0], spans[point, 1]
        rows = last - first
        for i in range(rows):
            kernel[i] = 1.0
        if spans[point, 2] <= spans[point, 3]:
            for i in range(rows):
                if spans[point, 2] <= group[first + i] <= spans[point, 3]:
                    kernel[i] = 0.0
        for axis in range(d):
            if widths[point, axis] < np.inf:
                column = covariates[axis, first:last]
                apply_kernel(
                    power, exponent, column, points[point, axis], widths[point, axis], kernel
                )

        # One covariate fills its span. With more, pack the rows that have weight.
        local_time, local_hinge = response[first:last], hinge[first:last]
        local_linear, factor = linear[first:last], work[0]
        if d == 1 and power > 0:
            for i in range(rows):
                times[i], weight[i] = local_time[i], kernel[i] * local_hinge[i]
                factor[i] = kernel[i] * local_linear[i]
            if p > 1:
                column, centre, inverse = covariates[0, first:last], points[point, 0], 1 / scale[0]
                for i in range(rows):
                    design[1, i] = (column[i] - centre) * inverse
        else:
            kept = 0
            for i in range(rows):
                if kernel[i] > _NEGLIGIBLE:
                    times[kept], weight[kept] = local_time[i], kernel[i] * local_hinge[i]
                    factor[kept] = kernel[i] * local_linear[i]
                    for k in range(1, min(p, d + 1)):
                        offset = covariates[k - 1, first + i] - points[point, k - 1]
                        design[k, kept] = offset / scale[k - 1]
                    kept += 1
            rows = kept
        for i in range(rows):
            design[0, i] = 1.0
        for k in range(d + 1, p):
            left, right, product = design[recipe[k, 0]], design[1 + recipe[k, 1]], design[k]
            for i in range(rows):
                product[i] = left[i] * right[i]
        for k in range(p):
            total = 0.0
            for i in range(rows):
                total += factor[i] * design[k, i]
            target[k] = total
        if rows < p or target[0] <= 0.0:
            statuses[point] = DEFICIENT
            continue

        # Start from the last polynomial, carried to this point to first order.
        near = rows
        for k in range(p):
            coef[k] = coefs[previous, k] if previous >= 0 else 0.0
        if previous >= 0:
            distance = 0.0
            for axis in range(d):
                distance += abs(points[point, axis] - points[previous, axis]) / scale[axis]
            for k in range(1, p):
                axis = recipe[k, 1]
                shift = (points[point, axis] - points[previous, axis]) / scale[axis]
                order = k if d == 1 else 1
                coef[recipe[k, 0]] += order * shift * coefs[previous, k]
            if distance < 0.6:
                near = int((3.0 + 12.0 * distance) * np.sqrt(rows * p)) + 10 * p
        statuses[point] = minimise(descend, design, times, weight, rows, target, coef, near, work)
        previous = -1
        if statuses[point] == OPTIMAL:
            previous = point
            for k in range(p):
                coefs[point, k] = coef[k]
            for i in range(last - first):
                if event[first + i] and local_time[i] >= coef[0] and kernel[i] > _NEGLIGIBLE:
                    supported[point] = True
                    break
