"""Intervals for quantiles that each rest on a window of rows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..arrays import Floats, Ints
from ..options import Control
from ..parallel import with_progress
from .dependence import Dependence
from .evidence import Evidence
from .joint import Auxiliary, Joint, Request, scaled_to
from .likelihood import Profile
from .resampling import resample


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


@dataclass(frozen=True)
class WindowInference:
    """Inference at m distinct points.

    Attributes
    ----------
    position : the point that each row of the query is at
    added : (m, r) the loadings of an error from another source, by which every interval is widened
    """

    pointwise: Pointwise
    position: Ints
    dependence: Dependence
    seed: int
    control: Control
    added: Floats | None = None

    def _each(self, points: Ints) -> Iterator[tuple[int, Evidence, float]]:
        """Yield those of `points` that have evidence, with it and the standard error."""
        for j in with_progress(points.tolist(), len(points), "Intervals", self.control):
            evidence = self.pointwise.evidence(j)
            if evidence is not None:
                error = self.pointwise.std_error(j, evidence)
                if self.added is not None and error > 0:
                    factor = 1 + self.added[j] @ self.added[j] / error**2
                    evidence, error = evidence.inflated(factor), error * np.sqrt(factor)
                yield j, evidence, error

    def profiles(self, points: Ints, request: Request) -> Iterator[tuple[int, Profile]]:
        """Yield those of `points` that have a likelihood, with it."""
        return ((j, profile) for j, profile, _ in self._profiles(points, request))

    def joint(self, request: Request) -> Joint:
        """Return the centres of the query's rows."""
        return self._joint(np.unique(self.position), request).take(self.position)

    def _profiles(self, points: Ints, request: Request) -> Iterator[tuple[int, Profile, float]]:
        """Yield those of `points` that have a likelihood, with it and the standard error."""
        for j, evidence, error in self._each(points):
            if profile := self.pointwise.profile(evidence, request.auxiliary):
                yield j, profile, error

    def _joint(self, answered: Ints, request: Request, correlated: bool = True) -> Joint:
        """Return the `answered` points' standard errors, correlated as their influences are."""
        centres, added = self.pointwise.centres, self._added
        if request.method == "bootstrap":
            draws = resample(
                self.pointwise.refit, self.dependence, request.resamples, self.seed, self.control
            )
            draws += (
                np.random.default_rng(self.seed).normal(size=(len(draws), added.shape[1])) @ added.T
            )
            return Joint.from_draws(centres, lambda part: draws[:, part], self.dependence)
        errors, df = np.full(len(centres), np.nan), np.full(len(centres), np.inf)
        columns = {}
        for j, evidence, error in self._each(answered):
            errors[j], df[j] = error, evidence.robust[1]
            if correlated:
                columns[j] = self.dependence.loadings(evidence.rows, evidence.influence(1.0))[:, 0]
        own = np.ones((len(centres), max(map(len, columns.values()), default=1)))
        for j, column in columns.items():
            own[j] = column
        own = scaled_to(own, np.sqrt((errors**2 - (added**2).sum(axis=1)).clip(0)))
        return replace(Joint.from_loadings(centres, np.hstack((own, added)), df), std_error=errors)

    @property
    def _added(self) -> Floats:
        return np.zeros((len(self.pointwise.centres), 0)) if self.added is None else self.added

    def limits(self, estimates: Floats, request: Request) -> Floats:
        """Return the standard errors, lower limits and upper limits (3, r) of the query's rows.

        A Wald interval needs an estimate. Where it fails with one, because the fit behind it is
        not identified or all the events tie, the likelihood's limits stand in.
        """
        answered, el = np.unique(self.position[np.isfinite(estimates)]), request.method == "el"
        needed = answered[:0] if el and not request.simultaneous else answered
        joint, confidence = self._joint(needed, request, request.simultaneous), request.confidence
        if request.method == "bootstrap":
            return joint.limits(request)[:, self.position]
        if request.simultaneous:
            confidence = joint.band_confidence(confidence)
        limits = np.vstack((joint.std_error, joint.wald(confidence)))
        lacking = np.unique(self.position) if el else answered[~np.isfinite(limits[1, answered])]
        for j, profile, error in self._profiles(lacking, request):
            limits[:, j] = error, *profile.limits(confidence)
        return limits[:, self.position]
