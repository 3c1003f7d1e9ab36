"""The likelihood ratio of Thomas and Grunkemeier (1975)."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from .jit import compiled


@compiled
def survival_ratio(events: Floats, at_risk: Floats, survival: float) -> float:
    """Return -2 log of the likelihood ratio for the product of these steps being `survival`.

    The constrained hazards are ``events / (at_risk + shift)``. The log of their product-limit is
    concave and increasing in the shift, so Newton's method from below cannot overshoot.
    """
    target, tightest = np.log(survival), 0
    for k in range(len(events)):
        if at_risk[k] - events[k] < at_risk[tightest] - events[tightest]:
            tightest = k
    shift = events[tightest] / (1.0 - survival) - at_risk[tightest]
    for _ in range(200):
        product, slope = 1.0, 0.0
        for k in range(len(events)):
            risk = at_risk[k] + shift
            product *= 1.0 - events[k] / risk
            slope += events[k] / (risk * (risk - events[k]))
        miss = target - np.log(max(product, 1e-300))
        if not miss > 1e-13:
            break
        shift += miss / slope
    ratio = 0.0
    for k in range(len(events)):
        ratio += at_risk[k] * np.log1p(shift / at_risk[k])
        survivors = at_risk[k] - events[k]
        if survivors > 0.0 and survivors + shift > 0.0:
            ratio -= survivors * np.log1p(shift / survivors)
    return max(2.0 * ratio, 0.0)
