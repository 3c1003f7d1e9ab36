"""Resampling by random case weights."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from ..options import Control
from ..parallel import distribute
from .dependence import Dependence

RESAMPLES = 200  # for a standard error
INTERVAL_RESAMPLES = 500  # for percentiles, which need more
_NORMAL_SPAN = 3.29  # standard deviations from the 5th percentile to the 95th
_RUNAWAY = 5


def resample(
    statistic: Callable[[Floats], Floats],
    dependence: Dependence,
    count: int,
    seed: int,
    control: Control,
) -> Floats:
    """Return `statistic` under `count` draws of case weights, stacked on a new first axis.

    Draw ``k`` has its own stream, seeded by ``(seed, k)``, so it is the same wherever it runs.
    Where the weights are damped, the draws are stretched back about the statistic itself.
    """

    def run(numbers: range) -> list[Floats]:
        return [statistic(dependence.draw(np.random.default_rng((seed, k)))) for k in numbers]

    size = int(np.clip(20_000 // dependence.rows, 1, 10))
    tasks = [range(start, min(start + size, count)) for start in range(0, count, size)]
    draws = np.array(
        [draw for batch in distribute(run, tasks, "Resampling", control) for draw in batch]
    )
    if dependence.damping == 1:
        return draws
    centre = statistic(np.ones(dependence.rows))
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(centre), centre + (draws - centre) / dependence.damping, draws)


def _without_runaways(draws: Floats) -> Floats:
    """Return draws (b, m) with NaN for those more than five robust deviations from the middle.

    A reweighting can leave a few events to hold up a fit, which then runs far off. One such draw
    would swamp a variance, although it says nothing about a 95% interval.
    """
    draws = np.where(np.isfinite(draws), draws, np.nan)
    ordered, last = np.sort(draws, axis=0), np.maximum(np.isfinite(draws).sum(axis=0) - 1, 0)
    low, middle, high = (
        np.take_along_axis(ordered, np.rint(share * last).astype(np.int64)[None], axis=0)[0]
        for share in (0.05, 0.5, 0.95)
    )
    deviation, distance = (high - low) / _NORMAL_SPAN, np.abs(draws - middle)
    varies = deviation > 1e-9 * np.fmax.reduce(distance, axis=0)
    return np.where(varies & (distance > _RUNAWAY * deviation), np.nan, draws)


def covariance(draws: Floats, dependence: Dependence) -> Floats:
    """Return the covariance of the finite draws (b, p), less runaways; NaN unless most remain.

    A draw in which only some entries are hidden still counts in the others' variances.
    """
    kept, matrix = np.isfinite(_without_runaways(draws)), np.full((draws.shape[1],) * 2, np.nan)
    lost = ~np.isfinite(draws)
    partly = bool((lost.any(axis=1) & ~lost.all(axis=1)).any())
    usable = 2 * kept.sum(axis=0) > len(draws)
    complete = draws[np.ix_(kept[:, usable].all(axis=1), usable)]
    if not usable.any() or len(complete) <= (2 if partly else len(draws) / 2):
        return matrix
    block = np.atleast_2d(np.cov(complete, rowvar=False)) * dependence.shortfall
    if partly:
        ratios = standard_errors(draws[:, usable], dependence) / np.sqrt(np.diag(block) + 1e-300)
        block *= np.outer(ratios, ratios)
    matrix[np.ix_(usable, usable)] = block
    return matrix


def standard_errors(draws: Floats, dependence: Dependence) -> Floats:
    """Return each column's standard deviation, less runaways; NaN unless most draws remain."""
    finite = np.isfinite(_without_runaways(draws))
    count = finite.sum(axis=0)
    mean = np.where(finite, draws, 0).sum(axis=0) / np.maximum(count, 1)
    squares = (np.where(finite, draws - mean, 0) ** 2).sum(axis=0) / np.maximum(count - 1, 1)
    return np.where(2 * count > len(draws), np.sqrt(squares * dependence.shortfall), np.nan)
