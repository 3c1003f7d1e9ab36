"""The weighted product-limit estimate: Kaplan-Meier, Lynden-Bell and Beran are all this one."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from .curve import Curve, tail_sums
from .incidence import Incidence
from .sample import Sample
from .turnbull import turnbull


def product_limit(sample: Sample, bridge_gaps: bool = False) -> Curve:
    """Return the product-limit estimate of a sample whose weights are all other than zero.

    Negative weights (Kong and Xia's eq. 11) can make the raw product rise or leave [0, 1]; the
    estimate is then its running minimum, cut at zero. With `bridge_gaps`, events that would end
    the curve before later rows enter are treated as censored. With competing risks it is Aalen
    and Johansen's estimate, and with intervals Turnbull's.
    """
    if sample.competing is not None:
        return Incidence.of(sample, product_limit(sample.any_cause, bridge_gaps))
    if sample.bounds is not None:
        return turnbull(sample)
    times, exit_step = np.unique(sample.time, return_inverse=True)
    size, weights = len(times), sample.weights
    events = np.bincount(exit_step, weights * sample.event, size).astype(np.float64)
    at_risk = tail_sums(exit_step, weights, size)
    entry_step, gaps = None, np.empty(0)
    members = tail_sums(exit_step, None, size)
    if sample.entry is not None:
        entry_step = np.minimum(np.searchsorted(times, sample.entry, side="right"), exit_step)
        at_risk[:-1] -= tail_sums(entry_step, weights, size)[1:]
        members[:-1] -= tail_sums(entry_step, None, size)[1:]
    emptied = members == np.bincount(exit_step, sample.event, size)
    at_risk[emptied] = events[emptied]
    emptied[-1] = False
    if emptied.any():
        gaps = times[emptied]
        if bridge_gaps:
            events[emptied] = 0.0

    signed = weights.min() < 0
    if not signed:
        at_risk = np.maximum(at_risk, events)
    hazard = np.divide(events, at_risk, out=(events > 0).astype(np.float64), where=at_risk > 0)
    survival: Floats = np.cumprod(np.maximum(1.0 - hazard, 0.0), dtype=np.float64)
    if signed:
        survival = np.minimum.accumulate(np.minimum(survival, 1.0))
    return Curve(sample, times, events, at_risk, survival, exit_step, entry_step, gaps)
