"""The share of events that come before the fitted quantile."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..censoring.product_limit import product_limit
from ..inference.curves import survival_limits
from ..inference.influence import residuals
from ..models.problem import Problem


def calibration(problem: Problem, fitted: Floats, rows: Ints, confidence: float) -> Floats:
    """Return the product-limit share (3,) of the `rows` that lie below `fitted`, and its limits.

    `fitted` is for the right-censored response. The share is NaN if none is followed that far.
    """
    sample = problem.sample.take(rows)
    curve = product_limit(replace(sample.minus(fitted), time=residuals(sample.time, fitted)), True)
    if curve.times[-1] < 0 and curve.reach < 1:
        return np.full(3, np.nan)
    survival = (curve.at(np.zeros(1)) + curve.at(np.zeros(1), before=True)) / 2
    ends = survival_limits(rows, curve, None, np.zeros(1), confidence, problem.dependence)[1:, 0]
    found = np.append(survival, [np.fmin(ends[0], survival[0]), np.fmax(ends[1], survival[0])])
    return 1 - found[[0, 2, 1]] if problem.sign > 0 else found
