"""The exact solver behind every quantile estimator in the package.

It minimises, over ``b``::

    sum_i hinge_i * max(x_i'b - response_i, 0)  -  linear'b,        hinge_i >= 0

by descending along edges, in the manner of Barrodale and Roberts (1973). ``p`` rows, the basis,
are interpolated; column ``j`` of the inverse of their matrix is the edge that frees row ``j``
alone. A start from any ``b`` is a basis of free artificial rows, which leave first. A sequence of
close problems hands the basis on instead.

Outside the basis a residual is never zero: an exact tie is replaced by a random infinitesimal.
The residual's sign is therefore the row's side, every step has positive length, and the descent
cannot cycle.

Designs are stored one column to a row of the array, so that passes over the data vectorise.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from .jit import by_address, helper

OPTIMAL, UNBOUNDED, DEFICIENT, STALLED = 0, 1, 2, 3
COLD = -1

# All relative to the column sums of absolute terms, so that units do not matter.
_DESCENT = 1e-13  # a slope that rounding cannot explain
TILT = 2e-11  # how far the objective is tilted to choose among equal minima
_FLAT = 1e-10  # a ray that falls more slowly than this is level, not unbounded
_PIVOT = 1e-11  # a row that moves less than this along an edge lies in the basis's span
_INFINITESIMAL = 1e-150
_GOLDEN = 0.6180339887498949


@helper
def residuals(design: Floats, response: Floats, rows: int, coef: Floats, out: Floats) -> None:
    """Fill `out` with fit minus response for the first `rows` rows."""
    for i in range(rows):
        out[i] = -response[i]
    for k in range(len(coef)):
        value = coef[k]
        for i in range(rows):
            out[i] += value * design[k, i]


@helper
def _crossing(steps: Floats, gains: Floats, owners: Ints, count: int, needed: float) -> int:
    """Return the row at which the gains, taken in order of step, first add up to `needed`.

    A weighted quickselect, in linear time. It overwrites its arrays.
    """
    while True:
        middle = count // 2
        split, owner = steps[middle], owners[middle]
        below, level = 0.0, 0.0
        for i in range(count):
            below += gains[i] if steps[i] < split else 0.0
            level += gains[i] if steps[i] == split else 0.0
        if below >= needed and below > 0.0:
            side = -1.0
        elif below + level >= needed:
            return owner
        else:
            side = 1.0
            needed -= below + level
        kept = 0
        for i in range(count):
            step = steps[i]
            steps[kept], gains[kept], owners[kept] = step, gains[i], owners[i]
            kept += side * (step - split) > 0.0
        if kept == 0:
            return owner
        count = kept


@helper
def _exchange(edges: Floats, design: Floats, row: int, leaving: int) -> None:
    """Update the edges for `row` taking position `leaving` in the basis."""
    p = len(edges)
    pivot = 0.0
    for k in range(p):
        pivot += edges[leaving, k] * design[k, row]
    for k in range(p):
        edges[leaving, k] /= pivot
    for j in range(p):
        if j != leaving:
            along = 0.0
            for k in range(p):
                along += edges[j, k] * design[k, row]
            for k in range(p):
                edges[j, k] -= along * edges[leaving, k]


@helper
def _refresh(edges: Floats, basis: Ints, spare: Ints, design: Floats, extent: Floats) -> None:
    """Rebuild the edges from the basis rows with partial pivoting, to shed rounding errors."""
    p = len(basis)
    for j in range(p):
        spare[j], basis[j] = basis[j], -1
        for k in range(p):
            edges[j, k] = 0.0
        edges[j, j] = 1.0 / extent[j]
    for position in range(p):
        row = spare[position]
        if row < 0:
            continue
        best, largest = -1, 0.0
        for j in range(p):
            if basis[j] < 0:
                along = 0.0
                for k in range(p):
                    along += edges[j, k] * design[k, row]
                if abs(along) > largest:
                    best, largest = j, abs(along)
        if best >= 0:
            _exchange(edges, design, row, int(best))
            basis[best] = row


def _descend(
    design: Floats,
    response: Floats,
    hinge: Floats,
    linear: Floats,
    mass: Floats,
    coef: Floats,
    vertex: Ints,
    edges: Floats,
    held: Floats,
) -> int:
    """Move `coef` to a minimum, and return the status.

    Every row has ``hinge > 0``. `mass` holds each column's sum of absolute terms in the
    objective, the yardstick for slopes. On `DEFICIENT`, `coef` is one of many minima.

    Parameters
    ----------
    vertex : (p + 1,) the basis at `coef`, with -1 for an artificial row, and then the exchanges
        since its `edges` (p, p) were rebuilt; that is `COLD` if there are none yet
    held : (rows,) receives the dual solution: the part of each row's hinge that is in use
    """
    p, rows = design.shape
    residual, rate = np.empty(rows), np.empty(rows)
    steps, gains, owners = np.empty(rows + 1), np.empty(rows + 1), np.empty(rows + 1, np.int64)
    gradient, extent, closed = np.empty(p), np.empty(p), np.zeros(p, np.int64)
    basis, cold, patience, noise = vertex[:p], vertex[p] == COLD, max(50, p), 0.5

    residuals(design, response, rows, coef, residual)
    for i in range(rows):
        if residual[i] == 0.0:
            noise = (noise + _GOLDEN) % 1.0
            residual[i] = (noise - 0.4999) * _INFINITESIMAL
        rate[i] = hinge[i] if residual[i] > 0.0 else 0.0
    for j in range(p):
        if basis[j] >= 0:
            residual[basis[j]], rate[basis[j]] = 0.0, 0.0
    for k in range(p):
        total, size = 0.0, 0.0
        for i in range(rows):
            total += rate[i] * design[k, i]
            size += abs(design[k, i])
        gradient[k] = total - linear[k]
        extent[k] = size / rows if size > 0.0 else 1.0

    stale = patience if cold else vertex[p]
    for _ in range(1000 + 200 * p + 2 * rows):
        if stale >= patience:
            _refresh(edges, basis, closed, design, extent)
            stale = 0
            for j in range(p):
                closed[j] = 0

        # Price the edges. Artificial rows go first, whether or not the slope is negative.
        leaving, sign, needed, yardstick, steepest = -1, 0.0, 0.0, 0.0, 0.0
        artificial = False
        for j in range(p):
            if closed[j] == 2:
                continue
            slope, length, size = 0.0, 0.0, 0.0
            for k in range(p):
                slope += gradient[k] * edges[j, k]
                length += (extent[k] * edges[j, k]) ** 2
                size += mass[k] * abs(edges[j, k])
            rising = slope + (hinge[basis[j]] if basis[j] >= 0 else 0.0)
            way, fall = (1.0, -rising) if -rising > slope else (-1.0, slope)
            if closed[j] == 1:  # an artificial row on a level ray: look the other way
                way, fall = -way, 0.0
            score, free = fall / np.sqrt(length), basis[j] < 0
            if not free and (artificial or fall <= _DESCENT * size):
                continue
            if score > steepest or (free and not artificial):
                leaving, sign, needed, yardstick, steepest = j, way, fall, size, score
                artificial = free
        if leaving < 0:
            if stale == 0 or not cold:
                break
            stale = patience  # confirm with fresh edges
            continue

        # How fast each residual moves along the edge, and where it changes side.
        floor = 0.0
        for i in range(rows):
            rate[i] = 0.0
        for k in range(p):
            value = sign * edges[leaving, k]
            floor += _PIVOT * abs(value) * extent[k]
            for i in range(rows):
                rate[i] += value * design[k, i]
        for j in range(p):
            if basis[j] >= 0:
                rate[basis[j]] = 0.0
        available = 0.0
        for i in range(rows):
            speed = rate[i] if abs(rate[i]) > floor else 0.0
            gain = hinge[i] * abs(speed) if speed * residual[i] < 0.0 else 0.0
            rate[i], gains[i], steps[i] = speed, gain, -residual[i] / speed
            available += gain
        if needed - available > _FLAT * yardstick:
            return UNBOUNDED
        if available == 0.0:
            closed[leaving] += 1 if basis[leaving] < 0 else 2
            continue
        count = 0
        for i in range(rows):
            gain = gains[i]
            steps[count], gains[count], owners[count] = steps[i], gain, i
            count += gain > 0.0
        entering = _crossing(steps, gains, owners, int(count), needed)

        # Step there. Rows that change side, and the two that are exchanged, move the gradient.
        step = -residual[entering] / rate[entering]
        for i in range(rows):
            before = residual[i]
            after = before + step * rate[i]
            if (after > 0.0) != (before > 0.0) or (after == 0.0 and before != 0.0):
                if i == entering:
                    continue
                if after == 0.0:
                    noise = (noise + _GOLDEN) % 1.0
                    after = (noise - 0.4999) * _INFINITESIMAL
                change = hinge[i] * (1.0 * (after > 0.0) - 1.0 * (before > 0.0))
                for k in range(p):
                    gradient[k] += change * design[k, i]
            if i != entering:
                residual[i] = after
        freed = basis[leaving]
        for k in range(p):
            coef[k] += step * sign * edges[leaving, k]
            if residual[entering] > 0.0:
                gradient[k] -= hinge[entering] * design[k, entering]
            if freed >= 0 and sign > 0.0:
                gradient[k] += hinge[freed] * design[k, freed]
            closed[k] = 0
        if freed >= 0:
            residual[freed] = sign * step
        residual[entering] = 0.0
        _exchange(edges, design, entering, int(leaving))
        basis[leaving] = entering
        stale += 1
    else:
        return STALLED

    vertex[p] = stale
    for i in range(rows):
        held[i] = hinge[i] if residual[i] > 0.0 else 0.0
    for j in range(p):
        if basis[j] >= 0:
            slope = 0.0
            for k in range(p):
                slope += gradient[k] * edges[j, k]
            held[basis[j]] = min(max(-slope, 0.0), hinge[basis[j]])

    # Put the fit exactly through the basis rows, whatever the path to them was.
    status = OPTIMAL
    for j in range(2 * p):
        row = basis[j % p]
        if row < 0:
            status = DEFICIENT
            continue
        miss = response[row]
        for k in range(p):
            miss -= coef[k] * design[k, row]
        for k in range(p):
            coef[k] += miss * edges[j % p, k]
    return status


solver = by_address(
    _descend,
    "i8(f8[:, ::1], f8[::1], f8[::1], f8[::1], f8[::1], f8[::1], i8[::1], f8[:, ::1], f8[::1])",
)
"""Returns `_descend`, compiled."""
