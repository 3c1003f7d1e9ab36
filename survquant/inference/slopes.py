"""Finds the slopes that lean on quantiles which censoring hides."""

from __future__ import annotations

import numpy as np

from ..arrays import Bools
from ..censoring.windows import Points
from ..estimators.local import LocalModel
from ..estimators.status import CENSORED
from .correction import narrowed

_PROBE = 0.7  # how far out in a window to look; the rows beyond weigh little on a slope
_FEW = 200  # with more points than this, neighbours share an answer


def flattened(model: LocalModel, points: Points, axis: int) -> Bools:
    """Say at which points the quantile is hidden on a side of the window, along `axis`.

    The rows there cannot tell how high their quantile is, and the pilot pulls it towards the end
    of follow-up. That barely moves the fit at the middle of the window, but it tilts the fit.
    """
    if model.correction.sample.event.all():
        return np.zeros(len(points), dtype=bool)
    windows, smoothing = model.windows, narrowed(model).smoothing
    if len(points) > _FEW:
        points, position = points.pooled(windows.polynomial(smoothing.bandwidth, 0).scale / 8)
    else:
        points, position = points.distinct()
    reach = _PROBE * windows.widths(points, smoothing)[:, axis] / smoothing.kernel.equivalent
    sides = windows.beside(points, axis, reach)
    return np.any([model.predict(side)[1] == CENSORED for side in sides], axis=0)[position]
