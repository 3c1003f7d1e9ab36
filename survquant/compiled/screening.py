"""Solve a large hinge problem on the few rows near a warm start (Portnoy and Koenker, 1997).

A row far below the starting fit adds a linear term to the objective and a row far above adds
nothing, as long as it stays on its side. So the far rows are folded into the linear term, the
simplex runs on the near ones, and the sides are checked afterwards. The answer is exact.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from .jit import compiled
from .simplex import OPTIMAL, TILT, residuals

_PROBES = 48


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
        small_response, small_hinge = np.empty(count), np.empty(count)
        kept = 0
        for i in range(rows):
            if (abs(before[i]) <= reach) & (hinge[i] > 0.0):
                small_response[kept], small_hinge[kept] = response[i], hinge[i]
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

        status = descend(small, small_response, small_hinge, reduced, mass, trial)
        residuals(design, response, rows, trial, after)
        strays = 0
        for i in range(rows):
            strays += (abs(before[i]) > reach) & (before[i] * after[i] < 0.0) & (hinge[i] > 0.0)
        if reach == np.inf or (status == OPTIMAL and strays == 0):
            for k in range(p):
                coef[k] = trial[k]
            return status
        if status == OPTIMAL and strays <= count:  # close: look again from there
            for k in range(p):
                coef[k] = trial[k]
            for i in range(rows):
                before[i] = after[i]
            near += near // 2 + 1
        else:
            near, reach = 3 * near + 1, 3.0 * reach
