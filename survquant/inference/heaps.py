"""What heaps and lulls in tied times add to the error of a fit whose rows lie close together."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..censoring.product_limit import product_limit
from ..censoring.sample import Sample
from .dependence import Dependence
from .distributions import critical_value
from .evidence import curve_evidence

# In margins of the pooled level. Two arms that just differ lie one margin on either side of it.
_CLOSE, _APART = 1.25, 2.5
_MOST_MARGIN = 0.08  # levels further apart than twice this show a real effect, however few the rows


def shortfall(
    sample: Sample, fitted: Floats, level: float, error: float, dependence: Dependence
) -> float:
    """Return the factor by which the `error` of the mean of the `fitted` values is too small.

    Notes
    -----
    A hazard that is estimated around the fit is smooth, but recorded times are not. If the rows'
    fits are alike, their mean is the pooled quantile, whose error needs no density: it is the
    distance between the quantiles at the level less and plus its margin (Woodruff 1952). With that,
    Wald's test of two arms is the median test. Fits that lie apart average over the heaps, so the
    factor fades to 1. replications/coins.py measures the tests that follow.
    """
    if not np.isfinite(fitted).all() or not fitted.std() < 20 * error:
        return 1.0
    curve, critical = product_limit(sample, bridge_gaps=True), critical_value(0.95)
    evidence = curve_evidence(np.arange(len(sample)), curve, level, dependence)
    margin = critical * np.sqrt(evidence.unit_variance * evidence.greenwood())
    falls = curve.jumps > 0
    times, risen = curve.times[falls], (1 - curve.survival - curve.jumps / 2)[falls]
    ends = np.clip([level - margin, level + margin], risen[0], risen[-1])
    if not ends[0] < ends[1] or not np.isfinite(margin):
        return 1.0
    pooled = np.ptp(np.interp(ends, risen, times)) / np.ptp(ends) * margin / critical
    apart = np.interp(fitted, times, risen).std() / min(margin, _MOST_MARGIN)
    return float(max(pooled / error, 1) ** np.interp(apart, [_CLOSE, _APART], [1, 0]))
