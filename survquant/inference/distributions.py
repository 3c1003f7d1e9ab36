"""The few distribution functions that inference needs, without importing scipy.stats."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from ..arrays import Floats

NORMAL = NormalDist()


def critical_values(confidence: float, df: float | Floats) -> float | Floats:
    """Return the two-sided critical values of Student's t, or of the normal."""
    normal, finite = NORMAL.inv_cdf(0.5 + confidence / 2), np.isfinite(df)
    if not finite.any():
        return normal
    from scipy.special import stdtrit

    return np.where(finite, stdtrit(np.where(finite, df, 1.0), 0.5 + confidence / 2), normal)


def critical_value(confidence: float, df: float = math.inf) -> float:
    """Return one of the `critical_values`."""
    return float(critical_values(confidence, df))


def two_sided_pvalue(statistic: Floats, df: float | Floats = math.inf) -> Floats:
    """Return the chance of a normal or t statistic at least this far from zero."""
    from scipy.special import ndtr, stdtr

    far, finite = -np.abs(statistic), np.isfinite(df)
    return 2 * np.where(finite, stdtr(np.where(finite, df, 1.0), far), ndtr(far))
