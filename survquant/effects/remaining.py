"""Quantiles among those who are still event-free at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..censoring.sample import FEWEST_EVENTS
from ..errors import SurvquantError
from ..formula import Design
from ..inference.joint import Joint, Request
from ..models.base import Predictor
from ..models.curves import Curves
from ..models.fitting import fit_again
from ..models.linear import LinearQuantiles
from ..models.problem import Covariates
from ..models.process import Process

_SPAN = 0.1  # half the range of levels over which a row's sparsity is taken
_LANDMARKS = 25  # past this many distinct times, a smooth model is interpolated between refits


def given_survival(
    model: Predictor,
    design: Design,
    times: Floats,
    request: Request | None,
    read: Callable[[Predictor, Ints], Floats],
) -> Floats:
    """Return the estimates, standard errors and both limits, (4, k, m), for complete rows.

    A linear model's come from its own process. Any other is fitted again to those who are still at
    risk, and `read` gives such a fit's four columns at the chosen rows of the `design`.
    """
    problem = model.problem
    if isinstance(model, LinearQuantiles) and problem.sample.competing is None:
        matrix = model.locate(design)
        each = [by_process(model.process, matrix, times, tau, request) for tau in problem.tau]
        return np.where(times < model.first_seen(matrix), np.nan, np.stack(each, axis=1))
    marks = np.unique(times)
    if len(marks) > _LANDMARKS and (model.adaptive or not isinstance(model, Curves)):
        marks = np.unique(np.quantile(marks, np.linspace(0, 1, _LANDMARKS), method="nearest"))
    found = np.zeros((4, len(problem.tau), len(times)))
    for mark in marks.tolist():
        shares = np.interp(times, marks, 1.0 * (marks == mark))
        refit, usable = _refitted(model, design, mark, shares > 0)
        found[..., (shares > 0) & ~usable] = np.nan
        if usable.any():
            rows = np.flatnonzero(usable)
            found[..., rows] += shares[rows] * np.maximum(read(refit, rows), 0)
    found[[0, 2, 3]] += times
    return found


def _refitted(
    model: Predictor, design: Design, time: float, wanted: Bools
) -> tuple[Predictor, Bools]:
    """Return the model of the time left after `time`, and the `wanted` rows that it answers for."""
    frame, nothing = model.problem.frame, (model, np.zeros_like(wanted))
    if not frame.response.event[frame.response.time > time].any():
        return nothing
    kept, covariates = frame.take(np.flatnonzero(frame.response.time > time)), Covariates.of(frame)
    kept = replace(kept, response=kept.response.since(time))
    left = covariates.split(kept.design)[1]
    if isinstance(model, Curves):
        cells = set(map(bytes, np.ascontiguousarray(left)))
        groups = np.ascontiguousarray(model.nearest_groups(design)[0])
        wanted = wanted & [bytes(one) in cells for one in groups]
    elif kept.response.event.sum() < FEWEST_EVENTS or any(
        len(np.unique(codes)) < len(levels)
        for codes, levels in zip(left.T, covariates.group_levels, strict=True)
    ):
        return nothing
    try:
        return (fit_again(model, kept), wanted) if wanted.any() else nothing
    except (SurvquantError, np.linalg.LinAlgError):
        return nothing


def _at_levels(process: Process, quantiles: Floats, levels: Floats) -> tuple[Floats, Ints, Floats]:
    """Return each row's quantile at its level, the step before it, and its share of the next."""
    step = np.searchsorted(process.levels, levels).clip(1, process.last(quantiles)[0].clip(2) - 1)
    step -= 1
    share = np.clip((levels - process.levels[step]) / np.diff(process.levels)[step], 0, 1)
    low, high = (quantiles[np.arange(len(levels)), step + j] for j in (0, 1))
    with np.errstate(invalid="ignore"):
        return low + share * (high - low), step, share


def _solved(process: Process, matrix: Floats, after: Floats, tau: float) -> tuple[Floats, Floats]:
    """Return the quantiles, infinite where hidden, and the levels that `after` lies at."""
    if len(process.levels) < 2:
        return np.full(len(after), np.inf), np.zeros(len(after))
    quantiles = process.quantiles(matrix)
    passed = process.distribution(quantiles, after)[0]
    levels = passed + tau * (1 - passed)
    values = np.maximum(_at_levels(process, quantiles, levels)[0], after)
    return np.where(levels > process.last(quantiles)[1], np.inf, values), passed


def _joint(process: Process, values: Floats, weights: Floats, matrix: Floats) -> Joint:
    """Return `values` that err as each row of `matrix` does, summed with `weights` (m, j)."""
    dependence, used = process.problem.dependence, np.flatnonzero(weights.any(axis=0))
    loadings = (weights[:, used, None] * matrix[:, None, :]).reshape(len(matrix), -1)
    few = len(loadings) < loadings.shape[1]  # then the rows' own covariance is the smaller
    sums = np.zeros((len(process.levels), matrix.shape[1], min(loadings.shape)))
    sums[used] = (loadings.T if few else np.eye(sums.shape[2])).reshape(len(used), *sums.shape[1:])
    core = process.linearised.covariance(sums, dependence)
    loadings = np.eye(len(values)) if few else loadings
    return Joint.from_covariance(values, loadings, core, dependence.df)


def by_process(
    process: Process, matrix: Floats, after: Floats, tau: float, request: Request | None
) -> Floats:
    """Return the estimates, standard errors and both limits, (4, m); NaN without a `request`.

    Notes
    -----
    The level is ``u = F + tau (1 - F)``, for the row's chance ``F`` of an event by `after`. With
    ``s`` the sparsity and ``d`` the process's error, the quantile errs by
    ``d(u) - (1 - tau) d(F) s(u) / s(F)``.
    """
    problem, (values, passed) = process.problem, _solved(process, matrix, after, tau)
    found = np.full((4, len(values)), np.nan)
    known = np.flatnonzero(np.isfinite(values))
    found[0, known] = values[known]
    if request is None or not len(known):
        return found
    matrix, after, passed = matrix[known], after[known], passed[known]
    quantiles, levels = process.quantiles(matrix), passed + tau * (1 - passed)
    count, top = process.last(quantiles)
    if request.method == "bootstrap":
        draws = problem.resample(
            lambda factors: _solved(process.solved(factors), matrix, after, tau)[0],
            request.resamples,
        )
        joint = Joint.from_draws(values[known], lambda part: draws[:, part], problem.dependence)
    else:

        def sparsity(at: Floats) -> Floats:
            span = np.clip(0.6 * np.minimum(at, 1 - at), 0.02, _SPAN)
            low, high = (np.clip(at + side, process.levels[0], top) for side in (-span, span))
            rise = _at_levels(process, quantiles, high)[0] - _at_levels(process, quantiles, low)[0]
            return np.maximum(rise, 1e-300) / np.maximum(high - low, 1e-300)

        weights, rows = np.zeros((len(known), len(process.levels))), np.arange(len(known))
        carried = -(1 - tau) * sparsity(levels) / sparsity(passed) * (passed > 0)
        for at, factor in ((levels, 1.0), (passed, carried)):
            _, step, share = _at_levels(process, quantiles, at)
            weights[rows, step] += factor * (1 - share)
            weights[rows, step + 1] += factor * share
        joint = _joint(process, values[known], weights, matrix)
    errors, lower, upper = joint.limits(request)
    highest = np.where(process.whole(quantiles), np.inf, quantiles[np.arange(len(top)), count - 1])
    hidden = upper > np.minimum(highest, problem.sample.end)
    found[1:, known] = errors, np.maximum(lower, after), np.where(hidden, np.inf, upper)
    return found
