"""The linear quantile process, stepped up a grid of levels."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from .jit import compiled
from .screening import minimise
from .simplex import OPTIMAL, residuals


@compiled
def advance(
    descend: Callable[..., int],
    design: Floats,
    time: Floats,
    entry: Floats,
    weight: Floats,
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

    Parameters
    ----------
    design : (p, n), with the `events` rows first
    time, entry, weight : (n,)
    span : the share of all the rows that these are
    tolerance : a row this near the fit lies on it
    state : (2, n) the last fit minus the time, and the level of each crossing (1 if none)
    linear : (p,) Peng and Huang's linear term so far
    fixed : (len(levels), p) what rows that are not given add to the linear term at each level
    coefs : (len(levels), p); row 0 is the start
    """
    p, n = design.shape
    before, crossed = state[0], state[1]
    hinge, factor, work = np.empty(n), np.empty(n), np.empty((2, n))
    target = np.empty(p)
    for i in range(n):
        hinge[i] = weight[i]
    for step in range(1, len(levels)):
        low, level, coef = levels[step - 1], levels[step], coefs[step]
        if portnoy:
            for i in range(n):
                factor[i] = (level - low) * weight[i]
            for i in range(events, n):
                gained = level - crossed[i]
                hinge[i] = weight[i] * gained / (1.0 - crossed[i]) if gained > 0.0 else 0.0
        else:
            rise = np.log((1.0 - low) / (1.0 - level))
            for i in range(n):
                share = 0.5 if (i < events) & (before[i] >= -tolerance) else 1.0
                share = 1.0 if low == 0.0 else share if before[i] <= tolerance else 0.0
                entered = before[i] + time[i] > entry[i] + tolerance
                factor[i] = rise * share * weight[i] if entered else 0.0
        for k in range(p):
            total = 0.0
            for i in range(n):
                total += factor[i] * design[k, i]
            linear[k] += total
            target[k] = linear[k] + fixed[step, k]
            coef[k] = coefs[step - 1, k]

        rows = n if portnoy else events
        near = int(8 * p * (2 + rows * (level - low) / span))
        status = minimise(descend, design, time, hinge, int(rows), target, coef, near, work)
        if status != OPTIMAL:
            return step - 1, status
        after = work[0]
        residuals(design, time, n, coef, after)
        if portnoy:
            for i in range(events, n):
                if after[i] <= tolerance:
                    crossed[i] = 1.0
                elif crossed[i] == 1.0:
                    short = max(-before[i], 0.0)
                    crossed[i] = low + (level - low) * short / (short + after[i])
        for i in range(n):
            before[i] = after[i]
    return len(levels) - 1, OPTIMAL
