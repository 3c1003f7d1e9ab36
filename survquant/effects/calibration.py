"""The share of events that come before the fitted quantile."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from ..censoring.product_limit import product_limit
from ..censoring.sample import Sample
from ..estimators.spread import PilotTerms
from ..inference.curves import survival_limits
from ..inference.distributions import critical_value
from ..models.problem import Problem


def _from_intervals(problem: Problem, residual: Sample, rows: Ints, confidence: float) -> Floats:
    """Return the share and its limits from a smooth estimate of the residuals' distribution."""
    from scipy.special import ndtr

    none, dependence = np.empty((len(rows), 0)), problem.dependence.take(rows)
    terms = PilotTerms.of(none, none, (), residual.weights)
    columns = terms.at(none, none)
    fit = terms.pilot(residual, columns, logged=True)
    probit, _, gradient = fit.probit(np.zeros(1), columns.take(slice(1)))
    error = np.sqrt(dependence.sandwich(fit.influence(gradient.T)[0]).item())
    return ndtr(probit + np.array([0, -1, 1]) * error * critical_value(confidence, dependence.df))


def calibration(problem: Problem, fitted: Floats, rows: Ints, confidence: float) -> Floats:
    """Return the product-limit share (3,) of the `rows` that lie below `fitted`, and its limits.

    `fitted` is for the right-censored response. The share is NaN if none is followed that far.
    """
    sample = problem.sample.take(rows)
    if sample.bounds is not None:
        return _from_intervals(problem, sample.minus(fitted), rows, confidence)
    curve = product_limit(sample.minus(fitted), True)
    if curve.times[-1] < 0 and curve.reach < 1:
        return np.full(3, np.nan)
    survival = (curve.at(np.zeros(1)) + curve.at(np.zeros(1), before=True)) / 2
    ends = survival_limits(rows, curve, None, np.zeros(1), confidence, problem.dependence)[1:, 0]
    found = np.append(survival, [np.fmin(ends[0], survival[0]), np.fmax(ends[1], survival[0])])
    return 1 - found[[0, 2, 1]] if problem.sign > 0 else found
