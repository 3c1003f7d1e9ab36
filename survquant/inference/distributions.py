"""The few distribution functions that inference needs, without importing scipy.stats."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from ..arrays import Floats

NORMAL = NormalDist()


def critical_value(confidence: float, freedom: float = math.inf) -> float:
    """Return the two-sided critical value of the normal, or of Student's t."""
    if freedom == math.inf:
        return NORMAL.inv_cdf(0.5 + confidence / 2)
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 0.5 + confidence / 2))


def two_sided_pvalue(statistic: Floats, freedom: float | Floats = math.inf) -> Floats:
    """Return the chance of a normal or t statistic at least this far from zero."""
    from scipy.special import ndtr, stdtr

    far, finite = -np.abs(statistic), np.isfinite(freedom)
    return 2 * np.where(finite, stdtr(np.where(finite, freedom, 1.0), far), ndtr(far))
