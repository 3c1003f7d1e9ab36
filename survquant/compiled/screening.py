"""Solve a large hinge problem on the few rows near a warm start (Portnoy and Koenker, 1997).

A row far below the starting fit adds a linear term to the objective and a row far above adds
nothing, as long as it stays on its side. So the far rows are folded into the linear term, the
simplex runs on the near ones, and the sides are checked afterwards. The answer is exact.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Floats, Ints
from .jit import compiled, helper
from .simplex import COLD, OPTIMAL, TILT, residuals

_PROBES = 48


@helper
def _position(rising: Ints, value: int) -> int:
    """Return where `value` stands among `rising` ones, or -1."""
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rising[middle] < value else (low, middle)
    return low if low < len(rising) and rising[low] == value else -1


@compiled
def minimise(
    descend: Callable[..., int],
    design: Floats,
    response: Floats,
    hinge: Floats,
    rows: int,
    linear: Floats,
    coef: Floats,
    near: int,
    work: Floats,
) -> int:
    """Minimise the hinge objective of the first `rows` rows from the start `coef`, in place.

    Where the minimum is not unique, the objective is tilted very slightly, towards lower fits.
    The answer then does not depend on the start, the order of the rows or the units.

    Parameters
    ----------
    descend : from `simplex.solver`
    design : (p, >= rows)
    response, hinge : (>= rows,)
    linear, coef : (p,)
    near : how many rows may lie between the start and the answer; `rows` for a cold start
    work : (2, >= rows) scratch space. On `OPTIMAL`, row 0 holds fit minus response.

    Returns
    -------
    One of the statuses in `simplex`.
    """
    p = len(coef)
    vertex, edges = np.full(p + 1, COLD), np.empty((p, p))
    return resume(descend, design, response, hinge, rows, linear, coef, near, work, vertex, edges)


@helper
def resume(
    descend: Callable[..., int],
    design: Floats,
    response: Floats,
    hinge: Floats,
    rows: int,
    linear: Floats,
    coef: Floats,
    near: int,
    work: Floats,
    vertex: Ints,
    edges: Floats,
) -> int:
    """As `minimise`, from the `vertex` and `edges` at `coef`, which move with it.

    If `work` has a third row, that receives the dual solution.
    """
    p, warm = len(coef), vertex[-1] != COLD
    corner, ways = np.empty(p + 1, np.int64), np.empty((p, p))
    tilted, mass, reduced, trial = np.empty(p), np.empty(p), np.empty(p), np.empty(p)
    after, before = work[0], work[1]
    for k in range(p):
        total, size = 0.0, 0.0
        for i in range(rows):
            term = hinge[i] * design[k, i]
            total += term
            size += abs(term)
        mass[k] = size + abs(linear[k])
        tilted[k] = linear[k] - TILT * (total + 0.2 * size / np.sqrt(k + np.pi))

    residuals(design, response, rows, coef, before)
    reach = 0.0
    while True:
        # The distance within which about `near` rows lie: guessed from a few rows, then counted.
        if 2 * near >= rows:
            reach = np.inf
        elif reach == 0.0:
            logs = 0.0
            for probe in range(_PROBES):
                logs += np.log(abs(before[probe * rows // _PROBES]) + 1e-300)
            reach = 2.0 * np.exp(logs / _PROBES) * near / rows
        tries = 0
        while True:
            count = 0
            for i in range(rows):
                count += (abs(before[i]) <= reach) & (hinge[i] > 0.0)
            if 2 * count >= near or reach == np.inf:
                break
            tries += 1
            reach = reach * near / (count + 1.0) if tries < 12 else np.inf

        small = np.empty((p, count))
        small_response, small_hinge, held = np.empty(count), np.empty(count), np.empty(count)
        owner, kept = np.empty(count, np.int64), 0
        for i in range(rows):
            if (abs(before[i]) <= reach) & (hinge[i] > 0.0):
                small_response[kept], small_hinge[kept], owner[kept] = response[i], hinge[i], i
                for k in range(p):
                    small[k, kept] = design[k, i]
                kept += 1
        for i in range(rows):
            after[i] = hinge[i] if before[i] > reach else 0.0
        for k in range(p):
            total = 0.0
            for i in range(rows):
                total += after[i] * design[k, i]
            reduced[k], trial[k] = tilted[k] - total, coef[k]

        corner[p] = vertex[p]
        for j in range(p):
            corner[j] = _position(owner, vertex[j]) if warm else -1
            for k in range(p if warm else 0):
                ways[j, k] = edges[j, k]

        status = descend(
            small, small_response, small_hinge, reduced, mass, trial, corner, ways, held
        )
        residuals(design, response, rows, trial, after)
        strays = 0
        for i in range(rows):
            strays += (abs(before[i]) > reach) & (before[i] * after[i] < 0.0) & (hinge[i] > 0.0)
        done = reach == np.inf or (status == OPTIMAL and strays == 0)
        close = status == OPTIMAL and strays <= count
        if done or close:
            vertex[p], warm = corner[p], status == OPTIMAL
            for j in range(p):
                coef[j], vertex[j] = trial[j], owner[corner[j]] if corner[j] >= 0 else -1
                for k in range(p):
                    edges[j, k] = ways[j, k]
        if done:
            if len(work) > 2:
                for i in range(rows):
                    work[2, i] = hinge[i] if after[i] > 0.0 else 0.0
                for i in range(count):
                    work[2, owner[i]] = held[i]
            return status
        if close:  # look again from there
            for i in range(rows):
                before[i] = after[i]
            near += near // 2 + 1
        else:
            near, reach = 3 * near + 1, 3.0 * reach
