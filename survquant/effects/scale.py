"""Whether a model that adds its terms would fit clearly better if it multiplied them."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..censoring.product_limit import product_limit
from ..errors import SurvquantError
from ..inference.distributions import critical_value
from ..models.base import Predictor
from ..models.fitting import fit_again
from .scores import working_model
from .spans import spans

_CONFIDENCE = 0.98  # so at most 1% of true models get the note; see replications/links.py
_MOST_ROWS, _MOST_COLUMNS = 3000, 60  # which bound the cost
_STEPS = 25


def _multiplied(columns: Floats, fitted: Floats, weights: Floats) -> Floats:
    """Return the ``exp(columns @ b)`` of which `fitted` is the weighted projection on `columns`.

    The equations are those of a Poisson regression, and are solved by damped Newton steps.
    """
    logs = np.full(len(fitted), np.log(np.average(fitted, weights=weights)))
    for _ in range(_STEPS):
        means = np.exp(logs)
        curvature = columns.T @ (columns * (weights * means)[:, None])
        gradient = columns.T @ (weights * (fitted - means))
        step = columns @ np.linalg.lstsq(curvature, gradient, rcond=None)[0]
        logs += step / max(np.abs(step).max(), 1)
        if np.abs(step).max() < 1e-4:
            break
    return np.exp(logs)


def _worth_testing(model: Predictor, k: int) -> bool:
    """Say whether rough scores lean towards logs by a standard error, as 1 in 6 do by chance.

    They take the residuals to be alike in all rows, which spares the search for a pilot.
    """
    problem, sample, level = model.problem, model.problem.sample, model.problem.levels[k]
    if sample.entry is not None or sample.bounds is not None or sample.competing is not None:
        return True
    fitted = model.evaluate(model.locate(problem.frame.design), k)[0]
    rows = np.flatnonzero(~np.isnan(fitted))
    fitted, residual = problem.sign * fitted[rows], sample.take(rows).minus(fitted[rows])
    if not residual.event.any() or fitted.mean() <= 0:
        return False
    passed = np.minimum(1 - product_limit(residual).at(residual.time), level)
    below = (residual.time <= 0) * np.where(residual.event, 1, (level - passed) / (1 - passed))
    linear, terms = spans(model, k, rows)
    columns = np.hstack([linear, *(term.whole for term in terms)])
    basis, sizes, _ = np.linalg.svd(columns / (np.abs(columns).max(axis=0) + 1e-300), False)
    basis = basis[:, sizes > 1e-8 * sizes[0]]
    gap = _multiplied(basis, fitted, np.ones(len(rows)))
    scores = problem.sign * (gap - basis @ (basis.T @ gap)) * (level - below) * residual.weights
    return bool(scores.sum() > np.linalg.norm(scores))


def prefers_logs(model: Predictor) -> bool:
    """Say whether the data clearly favour ``link="log"``, at the level nearest the median.

    Notes
    -----
    No log model is fitted. If one held, the fit would be its projection on the model's columns,
    from which it can be worked out. The scores are summed along the gap between the two, as in
    Davidson and MacKinnon's (1981) test. The sum ``s`` has mean 0 if the fit holds, and the gap's
    length ``d`` if the log model does. So ``(s^2 - (s - d)^2) / var(s)`` is twice the logarithm of
    their likelihood ratio, and is small where a misfit is of a kind that logs would not mend.
    """
    frame, sign = model.problem.frame, model.problem.sign
    design, response, rows = frame.design, frame.response, len(frame.weights)
    if frame.kind not in ("linear", "additive") or response.logged or response.time.min() < 0:
        return False
    width = design.linear.shape[1]
    few = not design.smooths and len(np.unique(design.linear[:_MOST_ROWS], axis=0)) <= width
    if few or width > _MOST_COLUMNS:  # with a quantile for each group, the links agree
        return False
    k = int(np.argmin(np.abs(model.problem.tau - 0.5)))
    try:
        if rows > 2 * _MOST_ROWS:
            part = np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False)
            model = fit_again(model, frame.take(np.sort(part)))
        working = working_model(model, k) if _worth_testing(model, k) else None
    except (SurvquantError, np.linalg.LinAlgError):
        return False
    if working is None or np.average(sign * working.fitted, weights=working.slope) <= 0:
        return False
    linear, terms = spans(model, k, working.rows)
    basis = working.orthonormal(np.hstack([linear, *(term.whole for term in terms)]))
    rival = sign * _multiplied(basis / working.root, sign * working.fitted, working.slope)
    whole = rival[:, None] * working.root
    gap = whole - basis @ (basis.T @ whole)
    length = float(np.linalg.norm(gap))
    if not length > 1e-6 * np.linalg.norm(whole):
        return False
    (total,), ((variance,),) = working.sums([(basis, gap / length)])
    critical = critical_value(_CONFIDENCE, working.dependence.df)
    return bool(total**2 - (total - length) ** 2 > critical**2 * variance)
