"""Intervals at a set of points, by Wald's method, empirical likelihood or the bootstrap."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Floats, Ints
from ..options import Control
from ..parallel import with_progress
from .dependence import Dependence
from .distributions import critical_value
from .evidence import Evidence
from .likelihood import Profile
from .resampling import percentile_limits, resample, simultaneous_level, standard_errors

Auxiliary = Callable[[Ints], Floats]


@dataclass(frozen=True)
class Request:
    """What interval is wanted. `auxiliary` gives the auxiliary conditions at the chosen rows."""

    level: float = 0.95
    method: str = "wald"
    bias_correct: bool = True
    simultaneous: bool = False
    auxiliary: Auxiliary | None = None
    resamples: int = 200
    seed: int = 0


class Pointwise(Protocol):
    """A quantile at m points, each estimated from a window of rows."""

    @property
    def centres(self) -> Floats:
        """The estimates (m,) around which intervals are built."""

    def evidence(self, j: int) -> Evidence | None:
        """Return the evidence at point `j`, or None if there is none."""

    def std_error(self, j: int, evidence: Evidence) -> float:
        """Return the standard error at point `j`."""

    def profile(self, evidence: Evidence, auxiliary: Auxiliary | None = None) -> Profile | None:
        """Return the likelihood profile."""

    def refit(self, factors: Floats) -> Floats:
        """Return the estimates under random case weights: infinite where censoring hides one."""


def resampled_limits(
    centres: Floats, draws: Floats, request: Request, dependence: Dependence
) -> Floats:
    """Return standard errors, lower limits and upper limits, (3, m), from draws (b, m)."""
    errors, level = standard_errors(draws, dependence), request.level
    if request.simultaneous:
        level = simultaneous_level(draws, centres, level)
    if request.method == "bootstrap" and not request.simultaneous:
        lower, upper = percentile_limits(draws, level, dependence)
        lower = np.where(np.isnan(draws).all(axis=0) | (lower == np.inf), np.nan, lower)
        return np.array([errors, lower, np.where(np.isnan(lower), np.nan, upper)])
    margin = critical_value(level, dependence.freedom) * errors
    return np.array([errors, centres - margin, centres + margin])


def window_limits(
    source: Pointwise,
    estimates: Floats,
    request: Request,
    dependence: Dependence,
    control: Control,
    added: Floats | None = None,
) -> Floats:
    """Return standard errors, lower limits and upper limits, (3, m).

    A Wald interval needs an estimate. Where it fails with one, because the fit behind the interval
    is not identified or all the events tie, the likelihood's limits stand in. `added` is a variance
    from another source, by which Wald and likelihood intervals are widened.
    """
    level, centres = request.level, source.centres
    if request.simultaneous or request.method == "bootstrap":
        draws = resample(source.refit, dependence, request.resamples, request.seed, control)
        if request.method == "bootstrap":
            if added is not None:
                noise = np.random.default_rng(request.seed).normal(size=(len(draws), 1))
                draws = draws + noise * np.sqrt(added)
            return resampled_limits(centres, draws, request, dependence)
        level = simultaneous_level(draws, centres, level)
    limits = np.full((3, len(centres)), np.nan)
    for j in with_progress(range(len(centres)), len(centres), "Intervals", control):
        answered = np.isfinite(estimates[j])
        evidence = source.evidence(j) if answered or request.method == "el" else None
        if evidence is None:
            continue
        evidence, error = widened(source, j, evidence, 0.0 if added is None else added[j])
        limits[0, j] = error
        if request.method == "wald" and np.isfinite(centres[j] + error):
            margin = critical_value(level, evidence.robust[1]) * error
            limits[1:, j] = centres[j] - margin, centres[j] + margin
        else:
            profile = source.profile(evidence, request.auxiliary)
            limits[1:, j] = np.nan if profile is None else profile.limits(level)
    return limits


def widened(source: Pointwise, j: int, evidence: Evidence, added: float) -> tuple[Evidence, float]:
    """Return the evidence and the standard error at point `j`, with the `added` variance."""
    error = source.std_error(j, evidence)
    if not (added > 0 and error > 0):
        return evidence, error
    return evidence.diluted(1 + added / error**2), float(np.sqrt(error**2 + added))
