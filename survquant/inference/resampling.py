"""Resampling by random case weights."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from ..options import Control
from ..parallel import spread
from .dependence import Dependence
from .distributions import NORMAL, critical_value

RESAMPLES = 200  # for a standard error
INTERVAL_RESAMPLES = 500  # for percentiles, which need more


def resample(
    statistic: Callable[[Floats], Floats],
    dependence: Dependence,
    count: int,
    seed: int,
    control: Control,
) -> Floats:
    """Return `statistic` under `count` draws of case weights, stacked on a new first axis.

    Draw ``k`` has its own stream, seeded by ``(seed, k)``, so it is the same wherever it runs.
    """

    def run(numbers: range) -> list[Floats]:
        return [statistic(dependence.draw(np.random.default_rng((seed, k)))) for k in numbers]

    size = int(np.clip(20_000 // dependence.rows, 1, 10))
    tasks = [range(start, min(start + size, count)) for start in range(0, count, size)]
    return np.array([draw for batch in spread(run, tasks, "Resampling", control) for draw in batch])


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
    deviation, distance = (high - low) / 3.29, np.abs(draws - middle)
    varies = deviation > 1e-9 * np.fmax.reduce(distance, axis=0)
    return np.where(varies & (distance > 5 * deviation), np.nan, draws)


def covariance(draws: Floats, dependence: Dependence) -> Floats:
    """Return the covariance of the finite draws (b, p), less runaways; NaN unless most remain."""
    finite = draws[np.isfinite(_without_runaways(draws)).all(axis=1)]
    if 2 * len(finite) <= len(draws):
        return np.full((draws.shape[1],) * 2, np.nan)
    return np.atleast_2d(np.cov(finite, rowvar=False)) * dependence.shortfall


def standard_errors(draws: Floats, dependence: Dependence) -> Floats:
    """Return the spread of each column's finite draws, less runaways; NaN unless most remain."""
    finite = np.isfinite(_without_runaways(draws))
    count = finite.sum(axis=0)
    mean = np.where(finite, draws, 0).sum(axis=0) / np.maximum(count, 1)
    squares = (np.where(finite, draws - mean, 0) ** 2).sum(axis=0) / np.maximum(count - 1, 1)
    return np.where(2 * count > len(draws), np.sqrt(squares * dependence.shortfall), np.nan)


def percentile_limits(draws: Floats, level: float, dependence: Dependence) -> tuple[Floats, Floats]:
    """Return each column's percentile interval, widened as a t interval is for few clusters.

    An infinite draw keeps its place in the order. A NaN draw could lie on either side.
    """
    tail = NORMAL.cdf(-critical_value(level, dependence.freedom) * np.sqrt(dependence.shortfall))
    rank = max(int(tail * (len(draws) + 1)) - 1, 0)
    lower = np.sort(np.where(np.isnan(draws), -np.inf, draws), axis=0)[rank]
    upper = np.sort(np.where(np.isnan(draws), np.inf, draws), axis=0)[-1 - rank]
    return lower, upper


def simultaneous_level(draws: Floats, centre: Floats, level: float) -> float:
    """Return the pointwise level whose intervals hold together with probability `level`.

    It comes from the largest standardised deviation of each draw from `centre`. On few rows
    the draws have longer tails than the estimate has, so it is capped by Bonferroni's bound.
    """
    errors = standard_errors(draws, Dependence(0))
    used = np.isfinite(centre) & (errors > 0)
    if used.sum() <= 1:
        return level
    deviations = np.abs(draws[:, used] - centre[used]) / errors[used]
    largest = np.where(np.isfinite(deviations), deviations, 0).max(axis=1)
    critical = float(np.quantile(largest, level, method="higher"))
    return float(np.clip(2 * NORMAL.cdf(critical) - 1, level, 1 - (1 - level) / used.sum()))
