"""The words for tied times: what was done with them, and where they still mislead."""

from __future__ import annotations

import numpy as np

from ..censoring.product_limit import product_limit
from ..models.base import Model
from ..models.curves import Curves
from ..models.linear import LinearQuantiles
from ..models.problem import Problem
from .text import distinct_labels

_MOST_NAMED = 4
_SAMPLED = 2000  # events, which give a share to a point or so
_UNSPREAD = (
    "The times are heavily tied, and are used as recorded. The fit then moves in whole steps, "
    "which its standard errors and tests do not allow for. Use ties='spread'."
)


def facts(model: Model) -> list[tuple[str, str]]:
    """Return the summary's line on ties, if they are heavy or were to be spread."""
    problem, counts = model.problem, model.problem.tied.counts
    tied = f"{counts[counts > 1].sum():,} events share {(counts > 1).sum():,} times"
    if problem.frame.response.recorded is not None:
        how = "spread evenly, halfway to the next times, so the quantiles are interpolated"
    elif isinstance(model, Curves) and model.stepped:
        how = "kept as recorded, with intervals and tests for quantiles that move in steps"
    elif isinstance(model, Curves) and model.borrows:
        how = "kept as recorded, with the quantiles' intervals and tests from spread times"
    elif problem.tied.coarse:
        how = "kept as recorded"
    else:
        return [("Ties", "there are none to spread")] if problem.ties == "spread" else []
    return [("Ties", f"{tied}; {how}")]


def doubts(model: Model) -> list[str]:
    """Return the warning to give at the fit. Survival curves hold on any ties, and need none."""
    if isinstance(model, Curves):
        return []
    return for_wald(model.problem) or _in_first_cell(model.problem) or _too_sharp(model)


def _too_sharp(model: Model) -> list[str]:
    """Return the warning for a linear fit that predicts more finely than the times are recorded."""
    problem = model.problem
    if problem.frame.response.recorded is None or not isinstance(model, LinearQuantiles):
        return []
    rows, times = np.flatnonzero(problem.recorded.event), problem.tied.times
    rows, edges = rows[:: len(rows) // _SAMPLED + 1], (times[1:] + times[:-1]) / 2
    fitted = problem.sign * model.coefs @ problem.frame.design.linear[rows].T
    own = np.searchsorted(edges, problem.recorded.time[rows])
    share = np.mean((np.searchsorted(edges, fitted) == own) & ~np.isnan(fitted), axis=1).max()
    message = (
        f"For {share:.0%} of the events, the fit lies within their own recorded unit. Spreading "
        "the ties then adds noise that is as large as what the model leaves, which pushes the "
        "outer quantiles outwards. For the quantiles of the exact times, give each row its two "
        "ends, as in Surv(lower, upper, type='interval2')."
    )
    return [message] if share > max(0.5, 2 * np.bincount(own).max() / len(own)) else []


def _in_first_cell(problem: Problem) -> list[str]:
    """Return the warning for levels in the first cell, over which events are seldom even."""
    response, tied = problem.frame.response, problem.tied
    if response.recorded is None or problem.sign < 0 or not tied.heavy[0]:
        return []
    share = 1 - product_limit(problem.recorded, bridge_gaps=True).at(tied.times[:1])[0]
    levels = ", ".join(f"{tau:g}" for tau in problem.tau[problem.tau < share])
    message = (
        f"The quantile for tau = {levels} lies within the first recorded time, by which "
        f"{share:.0%} have the event. The data cannot tell how early in it those came, and the fit "
        "takes them to be even over it, which its intervals do not allow for. Use a larger tau."
    )
    return [message] if levels else []


def for_wald(problem: Problem) -> list[str]:
    """Return the warning for ties that leave no density at a quantile; none for ties="exact"."""
    tied = problem.tied
    if problem.ties == "exact" or not tied.heavy.any():
        return []
    if tied.coarse and problem.frame.response.recorded is None:
        return [_UNSPREAD]
    near = tied.heaps(problem.recorded, problem.levels)
    if not near.any():
        return []
    heaps = sorted(np.flatnonzero(near.any(axis=0)), key=lambda j: -tied.counts[j])[:_MOST_NAMED]
    shown = problem.frame.response.shown(problem.sign * tied.times[heaps])
    times = distinct_labels((shown + 0.0).tolist())
    places = (f"{time} ({tied.counts[j]:,} events)" for time, j in zip(times, heaps, strict=True))
    levels = ", ".join(f"{tau:g}" for tau in problem.tau[near.any(axis=1)])
    return [
        f"The times are heaped at {problem.frame.response.label} = {', '.join(places)}: over "
        f"twice as many as at a neighbouring time. The quantile for tau = {levels} lies at or "
        "beside a heap, where standard errors and p-values can be too small. Confirm a finding "
        "at another tau, or with beran() on groups, whose tests allow for heaps."
    ]
