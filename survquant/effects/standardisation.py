"""The quantile of a whole population in which everyone has one value of a variable.

It inverts the mean of the rows' conditional distribution functions (Chernozhukov, Fernández-Val and
Melly 2013). A linear model gives those by its own process. A smooth model describes one level at a
time, so they come from a hazard regression on its terms.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..censoring.conditioning import strata_of
from ..censoring.hazards import Hazards
from ..censoring.sensitivity import Reading
from ..formula import Design
from ..inference.distributions import NORMAL
from ..inference.joint import Joint
from ..inference.nuisance import cosine_basis
from ..models.base import Predictor
from ..models.linear import LinearQuantiles
from ..models.problem import Covariates, Problem
from ..models.process import Process
from .contrasts import Quantiles

_MOST_ROWS = 50_000  # that are averaged over; the error of choosing them counts in the variance
_ANCHORS = 1.1  # twice a pilot's: an average over the rows feels their bias, but not their noise
_MOST_CELLS = 20_000_000
_APART = 0.5  # the prior deviation of a stratum's own log hazard ratio
_TIMES = 150
_FEWEST_EVENTS = 10  # for a group to have a baseline of its own


@dataclass(frozen=True)
class Standardised:
    """One level's `quantiles` for the right-censored response, and the `bounds` (2, v) on them."""

    quantiles: Quantiles
    bounds: Floats


def standardise(model: Predictor, designs: Sequence[Design]) -> list[Standardised]:
    """Return each level's quantile under each design: the fitted rows with one value set."""
    problem = model.problem
    n = len(problem.sample)
    rows = np.sort(
        np.random.default_rng(0).permutation(n)[: min(_MOST_ROWS, _MOST_CELLS // len(designs) ** 2)]
    )
    if isinstance(model, LinearQuantiles):
        matrices = [design.linear[rows] for design in designs]
        return [_by_process(model.process, matrices, rows, level) for level in problem.levels]
    return _by_hazards(problem, designs, rows)


def _span(problem: Problem, level: float) -> float:
    """Return half the range of levels over which a density is taken: Hall and Sheather's."""
    normal, events = NORMAL.inv_cdf(level), problem.sample.event.sum()
    span = (5.76 * NORMAL.pdf(normal) ** 2 / (2 * normal**2 + 1) / events) ** (1 / 3)
    return float(min(0.6 * span, 0.8 * level, 0.8 * (1 - level)))


def _inverse(
    process: Process, quantiles: Floats, shares: Floats, level: float, hidden: float
) -> float:
    """Return the time at which the mean distribution is `level`, or infinity.

    A row that is past its last quantile has had the share `hidden` of the rest of its events.
    """
    from scipy.optimize import brentq

    def excess(time: float) -> float:
        chance, bound = process.distribution(quantiles, time)
        return float(shares @ (chance + hidden * bound * (1 - chance))) - level

    known = quantiles[np.isfinite(quantiles)]
    if len(process.levels) < 2 or not len(known) or excess(known.max()) < 0:
        return np.inf
    low, high = known.min(), known.max()
    return (
        low
        if excess(low) >= 0 or low == high
        else brentq(excess, low, high, xtol=1e-10 * (high - low), disp=False)
    )


def _by_process(
    process: Process, matrices: Sequence[Floats], rows: Ints, level: float
) -> Standardised:
    """Return the quantiles, and where the hidden probability leaves them loose, only bounds."""
    problem, count = process.problem, len(matrices)
    shares = problem.sample.weights[rows] / problem.sample.weights[rows].sum()
    values, bounds = np.empty(count), np.empty((2, count))
    loadings = np.zeros((len(process.levels), matrices[0].shape[1], count))
    direct, span = np.zeros((len(problem.sample), count)), _span(problem, level)
    for v, matrix in enumerate(matrices):
        quantiles = process.quantiles(matrix)
        bounds[:, v] = [_inverse(process, quantiles, shares, level, part) for part in (1, 0)]
        values[v] = bounds[:, v].mean()
        if np.isinf(values[v]):
            continue
        ends = [_inverse(process, quantiles, shares, level + side, 0) for side in (-span, span)]
        width = np.diff(ends)[0] / 2 if np.isfinite(ends[1]) else bounds[1, v] - ends[0]
        scaled = (process.values(matrix) - values[v]) / max(width / 2, 1e-300)
        weights = (
            np.exp(-(np.minimum(np.abs(scaled), 10) ** 2) / 2)
            * np.gradient(process.levels)
            * shares[:, None]
        ) * np.isfinite(scaled)
        loadings[:, :, v] = weights.T @ matrix / weights.sum()
        chance = process.distribution(quantiles, values[v])[0]
        direct[rows, v] = (shares @ chance - chance) * shares * width / span
    values[np.isinf(values) | (values > problem.sample.end)] = np.nan

    dependence = problem.dependence
    if np.isnan(values).all():
        joint = Joint.from_loadings(values, values[:, None])
    else:
        core = dependence.sandwich(direct + process.linearised.influence(loadings))
        joint = Joint.from_covariance(values, np.eye(count), core, dependence.freedom)
    with np.errstate(invalid="ignore"):
        slack = np.abs(bounds - values)
    close = slack[0] <= joint.std_error
    unsure = joint.wald(0.95)[1] > problem.sample.end
    quantiles_ = Quantiles(
        np.where(close, values, np.nan), joint, np.array([np.zeros(count, bool), unsure]), slack
    )
    return Standardised(quantiles_, bounds)


def _hazard_columns(problem: Problem, designs: Sequence[Design], rows: Ints) -> tuple[Floats, Ints]:
    """Return the columns and strata of the fitted rows, and then of the `rows` of each design."""
    own, covariates, sample = problem.frame.design, Covariates.of(problem.frame), problem.sample
    n, parts = len(sample), [(own, np.arange(len(sample))), *((one, rows) for one in designs)]
    numeric, groups = (np.vstack([covariates.split(d)[j][at] for d, at in parts]) for j in (0, 1))
    counts = np.append(sample.weights, np.zeros(len(numeric) - n))
    linear = [numeric, np.vstack([design.linear[at] for design, at in parts])]
    linear += [codes[:, None] == np.arange(1, codes.max() + 1) for codes in groups.T]
    curves = [cosine_basis(numeric, counts)]
    for term, smooth in enumerate(own.smooths):
        values = np.vstack([design.smooths[term].values[at] for design, at in parts])
        codes = np.concatenate([design.smooths[term].codes[at] for design, at in parts])
        margins = [cosine_basis(column[:, None], counts) for column in values.T]
        curves += [
            (first[:, :3, None] * second[:, None, :3]).reshape(len(codes), -1)
            for j, first in enumerate(margins)
            for second in margins[:j]
        ]
        if smooth.by:
            curves += [
                np.hstack(margins) * (codes == g)[:, None] for g in range(len(smooth.levels))
            ]
    varied = groups[:, (groups[n:] != np.tile(groups[rows], (len(designs), 1))).any(axis=0)]
    strata = strata_of(varied.clip(0))
    if np.bincount(strata[:n], sample.event, strata.max() + 1).min() < _FEWEST_EVENTS:
        strata = 0 * strata
    columns = np.hstack(linear)
    columns = columns[:, np.ptp(columns[:n], axis=0) > 0]
    columns = (columns - columns[:n].mean(axis=0)) / columns[:n].std(axis=0)
    # Each stratum may have slopes of its own, which the ridge draws together.
    own_slopes = [columns * (strata == s)[:, None] * _APART for s in range(strata.max() + 1)]
    columns = np.hstack([columns, *curves, *(own_slopes if 0 < strata.max() < 6 else ())])
    return columns - columns[:n].mean(axis=0), strata


def _by_hazards(problem: Problem, designs: Sequence[Design], rows: Ints) -> list[Standardised]:
    sample, count, n = problem.sample, len(designs), len(problem.sample)
    columns, strata = _hazard_columns(problem, designs, rows)
    hazards = Hazards(sample, columns[:n], strata[:n], _ANCHORS)
    times = np.unique(
        np.quantile(sample.time[sample.event], np.linspace(0, 1, _TIMES), method="lower")
    )
    shares, m = sample.weights[rows] / sample.weights[rows].sum(), len(rows)
    values, direct = np.full((len(problem.levels), count), np.nan), []
    reach, slopes, whole = np.empty(count), [], np.empty((len(problem.levels), count))
    for v in range(count):
        part = slice(n + v * m, n + v * m + m)
        survival = np.exp(-hazards.cumulative(columns[part], strata[part], times))
        # The curve ends with the last event of the stratum that it is read from.
        last = min(
            sample.time[sample.event & (strata[:n] == s)].max() for s in np.unique(strata[part])
        )
        risen = (1 - shares @ survival)[times <= max(last, times[0])]
        counts = np.bincount(strata[:n], sample.event)[np.unique(strata[part])]
        reach[v], at = risen[-1], times[: len(risen)]
        for k, level in enumerate(problem.levels.tolist()):
            ends = np.clip(level + np.array([-1, 1]) * _span(problem, level), risen[0], risen[-1])
            sparsity = np.diff(np.interp(ends, risen, at))[0] / max(np.diff(ends)[0], 1e-300)
            # A difference over few events is noisy; this allows for it as Student's t would.
            sparsity *= 1 + 1 / max(np.diff(ends)[0] * counts.min(), 2)
            values[k, v], whole[k, v] = np.interp(level, risen, at, right=np.nan), sparsity
            there = survival[:, min(np.searchsorted(risen, level), len(at) - 1)]
            direct.append((there - shares @ there) * shares * sparsity)
            slopes.append(-there * shares * sparsity)
    found, dependence = [], problem.dependence
    for k, level in enumerate(problem.levels.tolist()):
        readings = np.zeros((count * m, count))
        for v in range(count):
            readings[v * m : v * m + m, v] = slopes[v * len(values) + k]
        reading = Reading(np.repeat(np.nan_to_num(values[k]), m), readings)
        influence = hazards.influence([reading], columns[n:], strata[n:])
        influence[rows] += np.array(direct[k :: len(values)]).T
        joint = Joint.from_covariance(
            values[k], np.eye(count), dependence.sandwich(influence), dependence.freedom
        )
        # As elsewhere, an upper limit needs the curve to pass the level by a standard error.
        unsure = reach - level < joint.std_error / np.maximum(whole[k], 1e-300)
        quantiles = Quantiles(values[k], joint, np.array([np.zeros(count, bool), unsure]))
        found.append(Standardised(quantiles, np.array([values[k], values[k]])))
    return found
