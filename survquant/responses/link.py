"""Logarithms of a response that may be zero, and the way back."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats

_DIGITS = 13  # that survive a logarithm and its inverse


def place_of_zero(values: Floats) -> float:
    """Return the logarithm that stands for zero among `values`: -inf if all are positive.

    A quantile depends only on which side of it a row lies, so any number below the fit will do.
    This one is as far below the positive values as they are wide, whatever their units.
    """
    if not np.any(values <= 0):
        return -np.inf
    logs = np.log(values[(values > 0) & np.isfinite(values)])
    return float(logs.min() - max(np.ptp(logs), 1.0)) if len(logs) else 0.0


def to_logs(values: Floats, zero: float) -> Floats:
    """Return logarithms. A negative value, such as an early entry, comes before `zero`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.maximum(np.log(values), zero)
    return np.where(values < 0, np.where(np.isinf(values), values, zero - 1), logs)


def from_logs(logs: Floats, zero: float) -> Floats:
    """Undo `to_logs`. A recorded 310 comes back as 310, and not as 309.99999999999994."""
    with np.errstate(all="ignore"):
        values = np.exp(logs)
        unit = 10.0 ** (_DIGITS - np.ceil(np.log10(values)))
        rounded = np.round(values * unit) / unit
        # Otherwise a neighbour may be the time, and a curve read at the wrong one is a step off.
        step = np.spacing(values)
        for other in (*(values + k * step for k in (-3, 3, -2, 2, -1, 1, 0)), rounded):
            values = np.where(np.log(other) == logs, other, values)
        return np.where(logs <= zero + 1e-9, 0.0, values)  # a solver's rounding error
