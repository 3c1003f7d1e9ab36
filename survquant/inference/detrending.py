"""Takes the fitted trend out of a window's times, so that they can be pooled as one sample."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..censoring.sample import Sample
from ..censoring.windows import equivalent_weights

_FEWEST = 3  # events for each coefficient of the spread
_STEEPEST = 2.0  # the largest log ratio of a row's spread to the centre's


def relative_scale(residuals: Floats, offsets: Floats, weights: Floats) -> Floats:
    """Return each row's spread over that at the centre, as a log-linear function of the offsets.

    Only events below the fit are used, since censoring may hide all that lies above it. `weights`
    are their inverse-probability weights, and zero for other rows. The slopes are those of the
    root of the distance to the fit, which has light tails. Each is shrunk by its own variance, to
    nothing if it is under one standard error.
    """
    used, terms = (residuals < 0) & (weights > 0), offsets.shape[1] + 1
    if used.sum() < _FEWEST * terms:
        return np.ones(len(residuals))
    weights, roots = weights[used], np.sqrt(-residuals[used])
    design = np.column_stack([np.ones(len(roots)), offsets[used]])
    pulls = [equivalent_weights(design, weights, contrast) for contrast in np.eye(terms)]
    if pulls[0] is None:
        return np.ones(len(residuals))
    roots, estimator = roots / np.average(roots, weights=weights), np.array(pulls)
    coefs = estimator @ roots
    variances = estimator**2 @ (roots - design @ coefs) ** 2
    kept = 1 - variances / np.maximum(coefs**2, variances + 1e-300)
    return np.exp(np.clip(offsets @ (2 * kept * coefs)[1:], -_STEEPEST, _STEEPEST))


def detrended(
    sample: Sample, trend: Floats, centre: float, offsets: Floats, inverse: Floats | None
) -> Sample:
    """Return the sample with `trend` replaced by its value at the centre.

    Given the rows' `inverse` weights, a trend in spread is removed too. Otherwise a pooled risk
    set would mix hazards that differ, in proportions that censoring and entry change over time.
    A flat trend means tied times, which stay as they are.
    """
    residual = sample.minus(trend)
    size = np.average(np.abs(residual.time), weights=sample.weights)
    grain = max(1e-9 * size, 1e-13 * abs(centre), 1e-200)

    def rounded(times: Floats) -> Floats:  # residuals that differ only by rounding must tie
        return np.rint(times / grain) * grain

    time, scale = rounded(residual.time), np.ones(len(sample))
    if inverse is not None and np.ptp(trend) > grain:
        scale = relative_scale(time, offsets, sample.weights * inverse)
    entry = None if residual.entry is None else rounded(residual.entry) / scale + centre
    return replace(sample, time=time / scale + centre, entry=entry)
