"""Beran's estimate at many anchors, read off at each nearby row's own time."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from .jit import compiled
from .kernels import apply_kernel

EVENT, CENSORING, ENTRY = 0, 1, 2  # the order in which steps at one time are taken
WELL_OBSERVED = 0.1  # the least chance of being under observation that counts as well observed


@compiled
def read_at_own_times(
    covariates: Floats,
    time: Floats,
    kind: Ints,
    weight: Floats,
    anchors: Floats,
    layers: Ints,
    bandwidth: Floats,
    spacing: Floats,
    support: float,
    power: int,
    exponent: int,
    out: Floats,
) -> int:
    """Add each anchor's share of the estimate to the steps near it; return the gaps bridged.

    Tied events need no grouping: taken one by one, their factors multiply to that of the tie.
    An event that would empty the risk set while later rows are still to enter is passed over,
    since it would end the curve for all of them; those are the gaps.

    Parameters
    ----------
    covariates : (d, s); time, kind, weight : (s,) the steps, sorted by time and then kind
    anchors : (a, d), sorted by the first column
    layers : (a,) which half of `out` each anchor adds to, so that threads never share a cell
    spacing : (d,) a step's share falls linearly to zero at this distance from the anchor;
        zero means that only steps at the anchor itself take part
    out : (2, 3, s) ``S(t)``, ``S(t-) / R(t)`` for an event, and the last well-observed time
    """
    d, steps = len(bandwidth), len(time)
    source, kinds = np.empty(steps + 1, np.int64), np.empty(steps, np.int64)
    near, case = np.empty((d, steps)), np.empty(steps)
    kernel, at_risk, factor = np.empty(steps), np.empty(steps), np.empty(steps)
    reach, slab_end, count, gaps = support * bandwidth[0], -np.inf, 0, 0

    for anchor in range(len(anchors)):
        if anchors[anchor, 0] > slab_end:  # gather the steps that the next few anchors can see
            low, slab_end = anchors[anchor, 0] - reach, anchors[anchor, 0] + 0.4 * reach
            high, count = slab_end + reach, 0
            for j in range(steps):
                source[count] = j
                count += (covariates[0, j] >= low) & (covariates[0, j] <= high)
            for j in range(count):
                kinds[j], case[j] = kind[source[j]], weight[source[j]]
                for axis in range(d):
                    near[axis, j] = covariates[axis, source[j]]
        for j in range(count):
            kernel[j] = case[j]
        for axis in range(d):
            column = near[axis, :count]
            apply_kernel(power, exponent, column, anchors[anchor, axis], bandwidth[axis], kernel)

        # Backwards for the risk sets, so that the small late ones suffer no cancellation.
        risk, total, members, gap_time = 0.0, 0.0, 0, -np.inf
        for j in range(count - 1, -1, -1):
            size, others = kernel[j], risk
            if kinds[j] == ENTRY:
                members -= size > 0.0
                risk = max(risk - size, 0.0) if members > 0 else 0.0
                factor[j] = 1.0
            else:
                risk += size
                factor[j] = others / risk if (kinds[j] == EVENT) & (size > 0.0) else 1.0
                in_doubt = (members == 0 and total > 0.0) or gap_time > -np.inf
                if in_doubt and factor[j] < 1.0 and (members == 0 or time[source[j]] == gap_time):
                    gaps += members == 0
                    gap_time, factor[j] = time[source[j]], -1.0
                members += size > 0.0
                total += size
            at_risk[j] = risk

        survival, horizon, readers = 1.0, 0, 0
        for j in range(count):
            before = survival
            survival *= abs(factor[j])
            observed = (kernel[j] > 0.0) & (at_risk[j] >= WELL_OBSERVED * total * before)
            horizon = j if observed & (kinds[j] != ENTRY) else horizon
            if abs(near[0, j] - anchors[anchor, 0]) <= spacing[0]:
                share = 1.0
                for axis in range(d):
                    distance = abs(near[axis, j] - anchors[anchor, axis])
                    if distance > 0.0:
                        share *= max(1.0 - distance / spacing[axis], 0.0)
                if share > 0.0:
                    out[layers[anchor], 0, source[j]] += share * survival
                    if kinds[j] == EVENT and factor[j] >= 0.0 and at_risk[j] > 0.0:
                        out[layers[anchor], 1, source[j]] += share * before * total / at_risk[j]
                    kernel[readers], at_risk[readers] = share, source[j]
                    readers += 1
        for j in range(readers):
            out[layers[anchor], 2, int(at_risk[j])] += kernel[j] * time[source[horizon]]
    return gaps
