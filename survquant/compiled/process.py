"""The linear quantile process, stepped up a grid of levels."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Bools, Floats
from .jit import compiled
from .screening import resume
from .simplex import COLD, OPTIMAL, residuals

_INWARD = 1e-6  # of a wall's push is left out, so that a fit rests on it and not on a level ray


@compiled
def advance(
    descend: Callable[..., int],
    design: Floats,
    time: Floats,
    entry: Floats,
    weight: Floats,
    walled: Bools,
    events: int,
    portnoy: bool,
    levels: Floats,
    span: float,
    tolerance: float,
    state: Floats,
    linear: Floats,
    fixed: Floats,
    coefs: Floats,
) -> tuple[int, int]:
    """Step from ``levels[0]`` through the rest; return how many steps were made, and the status.

    Peng and Huang (2008): each step adds the rise in ``-log(1 - level)`` times the sum of the rows
    at risk at the last fit to the linear term. An event that lies on the fit is part of the way
    out of the risk set, and counts half; counting it whole would bias the fit on tied times.

    Portnoy (2003): a censored row that the fit crossed at level ``u`` keeps the weight
    ``(level - u) / (1 - u)``. The level of a crossing is interpolated within its step.

    A `walled` row is at risk by the new fit, not the last. Its push is then a hinge at its own
    time, censored or not, and the dual solution says how much of it was used. The last step's
    dual solution, with every such hinge added in full, is feasible: so the step has a minimum.

    Parameters
    ----------
    design : (p, n), with the `events` rows first
    time, entry, weight, walled : (n,)
    span : the share of all the rows that these are
    tolerance : a row this near the fit lies on it
    state : (2, n) the last fit minus the time, and the level of each crossing (1 if none)
    linear : (p,) Peng and Huang's linear term so far
    fixed : (len(levels), p) what rows that are not given add to the linear term at each level
    coefs : (len(levels), p); row 0 is the start

    `state` and `linear` are left as they were after the last step that was made.
    """
    p, n = design.shape
    before, crossed, walls = state[0], state[1], False
    hinge, factor, target = np.empty(n), np.empty(n), np.empty(p)
    vertex, edges = np.full(p + 1, COLD), np.empty((p, p))
    for i in range(n):
        hinge[i] = weight[i]
        walls |= walled[i]
    rows, work = n if portnoy or walls else events, np.empty((2 + walls, n))
    for step in range(1, len(levels)):
        low, level, coef = levels[step - 1], levels[step], coefs[step]
        rise = np.log((1.0 - low) / (1.0 - level))
        if portnoy:
            for i in range(n):
                factor[i] = (level - low) * weight[i]
            for i in range(events, n):
                since = min(crossed[i], low) if walled[i] else crossed[i]
                hinge[i] = weight[i] * (level - since) / (1.0 - since) if level > since else 0.0
        else:
            for i in range(n):
                share = 0.5 if (i < events) & (before[i] >= -tolerance) else 1.0
                share = 1.0 if low == 0.0 else share if before[i] <= tolerance else 0.0
                entered = before[i] + time[i] > entry[i] + tolerance
                factor[i] = rise * share * weight[i] if entered else 0.0
            for i in range(n if walls else 0):
                hinge[i] = weight[i] if i < events else 0.0
                if walled[i] and before[i] + time[i] > entry[i] + tolerance:
                    hinge[i] += rise * weight[i]
                    factor[i] = rise * weight[i] * (1.0 - _INWARD)
        for k in range(p):
            total = 0.0
            for i in range(n):
                total += factor[i] * design[k, i]
            target[k] = linear[k] + total + fixed[step, k]
            coef[k] = coefs[step - 1, k]

        # About so many rows cross in a step, and noise moves the fit by the root of p times that.
        crossing = 1 + rows * (level - low) / span
        near = int(4 * (p + crossing) + 6 * np.sqrt(p * crossing))
        status = resume(
            descend, design, time, hinge, int(rows), target, coef, near, work, vertex, edges
        )
        if status != OPTIMAL:
            return step - 1, status
        after, held = work[0], work[-1]
        if rows < n:
            residuals(design, time, n, coef, after)
        if portnoy:
            for i in range(events, n):
                if walled[i]:
                    share = held[i] / weight[i]
                    crossed[i] = (level - share) / (1.0 - share) if share > 0.0 else 1.0
                elif after[i] <= tolerance:
                    crossed[i] = 1.0
                elif crossed[i] == 1.0:
                    short = max(-before[i], 0.0)
                    crossed[i] = low + (level - low) * short / (short + after[i])
        elif walls:
            for i in range(n):
                used = walled[i] and factor[i] > 0.0
                factor[i] = rise * weight[i] * held[i] / hinge[i] if used else 0.0
        for k in range(p):
            total = 0.0
            for i in range(n if walls and not portnoy else 0):
                total += factor[i] * design[k, i]
            linear[k] = target[k] - fixed[step, k] - total
        for i in range(n):
            before[i] = after[i]
    return len(levels) - 1, OPTIMAL
