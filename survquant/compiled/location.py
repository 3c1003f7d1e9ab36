"""A weighted mean of the quantiles of Beran's estimate, as each row reads it."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from .jit import compiled
from .product_limit import EVENT, gather, share_of


@compiled
def read_location(
    times: Floats,
    events: Floats,
    at_risk: Floats,
    survival: Floats,
    total: float,
    levels: Floats,
    integral: Floats,
) -> Floats:
    """Return the fields of `Synthetic`, (2, 6, k), for a censored row and an event at each time.

    The response comes times its weight. Probability that the curve leaves over is put at its last
    time. The score's `integral` is linear between `levels`, and `total` is the curve's weight.
    """
    k, piece = len(times), 0
    table, upto, height = np.empty((2, 6, k)), np.zeros(k + 1), np.empty(k)
    unreached = 0.0
    for j in range(k):
        risen = 1.0 - survival[j]
        while piece < len(levels) - 2 and risen >= levels[piece + 1]:
            piece += 1
        height[j] = (integral[piece + 1] - integral[piece]) / (levels[piece + 1] - levels[piece])
        upto[j + 1] = integral[piece] + height[j] * (risen - levels[piece])
        unreached = 1.0 - upto[j + 1]
    upto[k] = integral[-1]
    mass, moment, area = 0.0, 0.0, 0.0
    for j in range(k - 1, -1, -1):
        left = survival[j] if j < k - 1 else 0.0
        jump, own = max((survival[j - 1] if j else 1.0) - left, 1e-300), upto[j + 1] - upto[j]
        table[1, 0, j], table[1, 1, j] = own / jump, own * times[j] / jump
        table[0, 0, j], table[0, 1, j] = table[1, 0, j], table[1, 1, j]
        if j < k - 1:
            table[0, 0, j], table[0, 1, j] = mass / max(left, 1e-300), moment / max(left, 1e-300)
            area += (times[j + 1] - times[j]) * survival[j] * height[j]
        mass, moment = mass + own, moment + own * times[j]
        height[j] = area / (at_risk[j] - events[j]) if at_risk[j] > events[j] else 0.0
    expected = 0.0
    for j in range(k):
        expected += height[j] * events[j] / at_risk[j] if at_risk[j] > 0.0 else 0.0
        for event in range(2):
            table[event, 2, j], table[event, 3, j] = moment, (expected - event * height[j]) * total
            table[event, 4, j], table[event, 5, j] = unreached, 1.0 - survival[k - 1]
    return table


@compiled
def locations_at_own_times(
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
    levels: Floats,
    integral: Floats,
) -> int:
    """Add each anchor's share of `read_location` to `out` (2, 6, s); see `read_at_own_times`."""
    steps = len(time)
    slab, source = np.empty(steps + 1, np.int64), np.empty(steps + 1, np.int64)
    near, extent = np.empty((len(bandwidth) + 1, steps)), np.array([-np.inf, 0.0])
    kernel, place = np.empty(steps + 1), np.empty(steps, np.int64)
    times, events, at_risk, survival = (
        np.empty(steps),
        np.empty(steps),
        np.empty(steps),
        np.empty(steps),
    )
    for anchor in range(len(anchors)):
        count = gather(
            covariates, weight, anchors[anchor], bandwidth, support, power, exponent, extent, slab,
            near, source, kernel,
        )  # fmt: skip
        if count == 0:
            continue
        k = 0
        for j in range(count):
            if k == 0 or time[source[j]] > times[k - 1]:
                times[k], events[k], at_risk[k] = time[source[j]], 0.0, 0.0
                k += 1
            place[j] = k - 1
            events[k - 1] += kernel[j] if kind[source[j]] == EVENT else 0.0
            at_risk[k - 1] += kernel[j]
        for j in range(k - 2, -1, -1):
            at_risk[j] += at_risk[j + 1]
        left = 1.0
        for j in range(k):
            left *= max(1.0 - events[j] / at_risk[j], 0.0)
            survival[j] = left
        table = read_location(
            times[:k], events[:k], at_risk[:k], survival[:k], at_risk[0], levels, integral
        )
        for j in range(count):
            share = share_of(covariates, source[j], anchors[anchor], spacing)
            if share > 0.0:
                event = int(kind[source[j]] == EVENT)
                for field in range(6):
                    out[layers[anchor], field, source[j]] += share * table[event, field, place[j]]
    return 0
