"""Quantiles among those who are still event-free at a time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..formula import ModelFrame
from ..inference.joint import Joint, Request
from ..inference.resampling import resample
from ..models.process import Process

_SPAN = 0.1  # half the range of levels over which a row's sparsity is taken


def landmark(frame: ModelFrame, time: float) -> ModelFrame:
    """Return the rows that go on past `time`, with their times counted from it."""
    kept = frame.take(np.flatnonzero(frame.response.time > time))
    response = kept.response
    entry = None if response.entry is None else np.maximum(response.entry - time, 0)
    return replace(
        kept, response=replace(response, time=response.time - time, entry=entry, logged=False)
    )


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
    return Joint.from_covariance(values, loadings, core, dependence.freedom)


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
    matrix, after, passed, dependence = (
        matrix[known],
        after[known],
        passed[known],
        problem.dependence,
    )
    quantiles, levels = process.quantiles(matrix), passed + tau * (1 - passed)
    count, top = process.last(quantiles)
    if request.method == "bootstrap":
        draws = resample(
            lambda factors: _solved(process.solved(factors), matrix, after, tau)[0], dependence,
            request.resamples, problem.seed, problem.control,
        )  # fmt: skip
        joint = Joint.from_draws(values[known], lambda part: draws[:, part], dependence)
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
