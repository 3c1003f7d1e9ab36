"""A first fit that needs no pilot, around which a pilot can be centred."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..censoring.product_limit import product_limit
from ..estimators.additive import independent_columns
from ..estimators.process import ProcessLinear
from .problem import Problem

_STEPS = 40  # levels in its grid
# Of the fit's variance; with more, centring adds more error than it removes.
_MOST_NOISE = 0.3  # replications/centring.py checks it


def first_fit(problem: Problem) -> Floats | None:
    """Return Peng and Huang's fit (n,) at a safe level, or None if its signal is faint.

    The level is half of what the product-limit curve reaches while a quarter of the rows remain.
    It does not depend on those that were asked for, and a fit near the end of follow-up would be
    too loose.
    """
    sample, matrix = problem.sample, problem.frame.design.linear
    matrix = np.column_stack((np.ones(len(matrix)), matrix - matrix.mean(axis=0)))
    matrix = matrix[:, independent_columns(matrix)]
    late = np.quantile(sample.time, [0.75], method="lower")
    level = float(1 - product_limit(sample).at(late)[0]) / 2
    if level == 0:
        return None
    control = replace(problem.control, grid=np.linspace(0, level, _STEPS + 1).tolist())
    process = ProcessLinear.of(matrix, sample, "peng-huang", control)
    fitted = matrix @ (process.columns.transform @ process.orthogonal(level))
    # Least squares on the events would have a third of this noise; a quantile is less efficient.
    noise = 3 * matrix.shape[1] * np.var((sample.time - fitted)[sample.event]) / sample.event.sum()
    return fitted - fitted.mean() if noise < _MOST_NOISE * fitted.var() else None
