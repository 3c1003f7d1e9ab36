"""Beran's estimate at many anchors, read off at each nearby row's own time."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from .jit import compiled, helper
from .kernels import apply_kernel

EVENT, CENSORING, ENTRY = 0, 1, 2  # the order in which steps at one time are taken
WELL_OBSERVED = 0.1  # the least chance of being under observation that counts as well observed


@helper
def gather(
    covariates: Floats,
    weight: Floats,
    anchor: Floats,
    bandwidth: Floats,
    support: float,
    power: int,
    exponent: int,
    extent: Floats,
    slab: Ints,
    near: Floats,
    source: Ints,
    kernel: Floats,
) -> int:
    """Fill `source` and `kernel` with the steps that have weight at an anchor; return how many.

    The steps that the next few anchors can see are kept in `slab`, with their covariates and
    weights in `near`. `extent` holds the last anchor that it serves, and its length.
    """
    d, reach = len(bandwidth), support * bandwidth[0]
    if anchor[0] > extent[0]:
        extent[0], size = anchor[0] + (0.4 if d == 1 else 0.1) * reach, 0
        low, high = anchor[0] - reach, extent[0] + reach
        for j in range(len(weight)):
            slab[size] = j
            size += (covariates[0, j] >= low) & (covariates[0, j] <= high)
        extent[1] = size
        for j in range(size):
            near[d, j] = weight[slab[j]]
            for axis in range(d):
                near[axis, j] = covariates[axis, slab[j]]
    size, count = int(extent[1]), 0
    for j in range(size):
        kernel[j] = near[d, j]
    for axis in range(d):
        apply_kernel(power, exponent, near[axis, :size], anchor[axis], bandwidth[axis], kernel)
    for j in range(size):
        value = kernel[j]
        source[count], kernel[count] = slab[j], value
        count += value > 0.0
    return count


@helper
def share_of(covariates: Floats, step: int, anchor: Floats, spacing: Floats) -> float:
    """Return a step's share in an anchor, which falls linearly to zero at `spacing`."""
    share = 1.0
    for axis in range(len(anchor)):
        distance = abs(covariates[axis, step] - anchor[axis])
        if distance > 0.0:
            if distance >= spacing[axis]:
                return 0.0
            share *= 1.0 - distance / spacing[axis]
    return share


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
    steps, gaps = len(time), 0
    slab, source, kinds = (
        np.empty(steps + 1, np.int64),
        np.empty(steps + 1, np.int64),
        np.empty(steps, np.int64),
    )
    near, extent = np.empty((len(bandwidth) + 1, steps)), np.array([-np.inf, 0.0])
    kernel, at_risk, factor = np.empty(steps + 1), np.empty(steps), np.empty(steps)

    for anchor in range(len(anchors)):
        count = gather(
            covariates, weight, anchors[anchor], bandwidth, support, power, exponent, extent, slab,
            near, source, kernel,
        )  # fmt: skip
        for j in range(count):
            kinds[j] = kind[source[j]]

        # Backwards for the risk sets, so that the small late ones suffer no cancellation.
        risk, total, members, gap_time = 0.0, 0.0, 0, -np.inf
        for j in range(count - 1, -1, -1):
            size, others = kernel[j], risk
            if kinds[j] == ENTRY:
                members -= 1
                risk = max(risk - size, 0.0) if members > 0 else 0.0
                factor[j] = 1.0
            else:
                risk += size
                factor[j] = others / risk if kinds[j] == EVENT else 1.0
                in_doubt = (members == 0 and total > 0.0) or gap_time > -np.inf
                if in_doubt and factor[j] < 1.0 and (members == 0 or time[source[j]] == gap_time):
                    gaps += members == 0
                    gap_time, factor[j] = time[source[j]], -1.0
                members += 1
                total += size
            at_risk[j] = risk

        survival, horizon, readers = 1.0, 0, 0
        for j in range(count):
            before = survival
            survival *= abs(factor[j])
            observed = at_risk[j] >= WELL_OBSERVED * total * before
            horizon = j if observed & (kinds[j] != ENTRY) else horizon
            share = share_of(covariates, source[j], anchors[anchor], spacing)
            if share > 0.0:
                out[layers[anchor], 0, source[j]] += share * survival
                if kinds[j] == EVENT and factor[j] >= 0.0 and at_risk[j] > 0.0:
                    out[layers[anchor], 1, source[j]] += share * before * total / at_risk[j]
                kernel[readers], at_risk[readers] = share, source[j]
                readers += 1
        for j in range(readers):
            out[layers[anchor], 2, int(at_risk[j])] += kernel[j] * time[source[horizon]]
    return gaps
