"""The fit around which a bias-corrected interval is built."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..censoring.cells import extent
from ..estimators.local import LocalModel

_STEADY = 100  # events that steady a polynomial, however many the sample has


def narrowed(model: LocalModel) -> LocalModel:
    """Return the model with a chosen bandwidth held to a third of the covariate's extent.

    A selector takes a bend that is small beside the noise for a straight line, and its windows
    then span the data. That predicts well, but no polynomial removes the bias of such a window.
    With `d` covariates the limit is ``d / (d + 2)`` of each extent, to leave the windows rows
    enough. In sparse tails, where a narrow polynomial runs wild, a window gives way until it holds
    a quarter of the events. A bandwidth that the user gave, which has no `fewest`, stays as it is.
    """
    smoothing, windows, d = model.smoothing, model.windows, len(model.smoothing.bandwidth)
    if not smoothing.fewest:
        return model
    limit = d / (d + 2) * extent(windows.rows.values) * smoothing.kernel.equivalent
    events = int(model.correction.sample.event.sum()) // (len(windows.bounds) - 1)
    narrow = replace(
        smoothing, bandwidth=np.minimum(smoothing.bandwidth, limit),
        wanted=min(events // 4, _STEADY), widest=smoothing.bandwidth,
    )  # fmt: skip
    return replace(model, smoothing=narrow)


def corrected(model: LocalModel, axes: tuple[int, ...], bias_correct: bool) -> LocalModel:
    """Return the model around which intervals for the derivative along `axes` are built.

    Its degree is the next whose leading bias vanishes: an even step above the derivative.
    """
    if not bias_correct:
        return model
    degree = model.smoothing.degree + 1
    return narrowed(model).with_degree(degree + (degree - len(axes)) % 2)
