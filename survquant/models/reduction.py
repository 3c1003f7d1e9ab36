"""Kong and Xia's sufficient dimension reduction."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..bandwidth.beran import beran_bandwidth
from ..censoring.beran import Beran
from ..censoring.weights import Correction
from ..censoring.windows import Points
from ..errors import SurvquantError
from ..estimators.gradients import whitened
from ..estimators.reduction import Reducer
from ..formula import Design
from .base import Model
from .notices import Notice
from .pilot import Pilot
from .problem import Problem


def covariate_columns(design: Design) -> tuple[Floats, list[str]]:
    """Return every column that the right side lists, inside `s()` or not, and their names."""
    first = int(design.has_intercept)
    matrix = np.hstack([design.linear[:, first:], *(smooth.values for smooth in design.smooths)])
    return matrix, [*design.names[first:], *(name for s in design.smooths for name in s.names)]


def fit_reduction(problem: Problem, dimension: int | None, pilot_bandwidth: Any) -> Reduction:
    """Find the directions."""
    if any(smooth.by for smooth in problem.frame.design.smooths):
        raise SurvquantError("sdr() takes no by=. List the group as a covariate: ~ x1 + x2 + g.")
    sample, kernel, control = problem.sample, problem.pilot_kernel, problem.control
    pilot = Pilot.choose(problem, pilot_bandwidth)
    start, cluster = pilot.estimates[0], problem.dependence.cluster
    refined = problem.method == "rdw" and isinstance(pilot_bandwidth, str)

    def correction(rows: Ints, reduced: Floats | None) -> Correction:
        """Return the weights. Given the reduced covariates, the time owes nothing to the rest."""
        part = sample.take(rows)
        if reduced is None or not refined or sample.complete:
            return Correction(problem.method, start.restricted(rows))
        points = Points.of(reduced)
        clusters = None if cluster is None else cluster[rows]
        widths = beran_bandwidth(points, part, kernel, False, clusters).bandwidth
        return Correction(problem.method, Beran(part, points, widths, kernel, control))

    matrix = covariate_columns(problem.frame.design)[0]
    values, back = whitened(matrix)
    found = Reducer(values, correction, control).fit(problem.levels, dimension)
    directions = np.linalg.qr(back @ found.axes[:, : found.dimension])[0]
    effects = directions * matrix.std(axis=0)[:, None]
    directions *= np.sign(effects[np.abs(effects).argmax(axis=0), np.arange(found.dimension)])
    return Reduction(
        problem, pilot, directions=directions, eigenvalues=found.eigenvalues, signal=found.signal,
        suggested=found.suggested, tau=problem.tau[np.isin(problem.levels, found.levels)],
        converged=found.converged, refined_pilot=refined and not sample.complete,
    )  # fmt: skip


@dataclass(frozen=True, eq=False)
class Reduction(Model):
    """Orthonormal `directions` (p, q), from the levels `tau` that were identified."""

    directions: Floats
    eigenvalues: Floats
    signal: Floats
    suggested: int
    tau: Floats
    converged: bool
    refined_pilot: bool

    def doubts(self) -> list[Notice]:
        return super().doubts() if self.suggested else [*super().doubts(), Notice("no_signal")]

    def remarks(self) -> list[Notice]:
        found = {
            "levels_left_out": len(self.tau) < len(self.problem.tau),
            "weak_direction": not self.converged,
            "refined_pilot": self.refined_pilot,
        }
        return [Notice(code) for code, holds in found.items() if holds] + super().remarks()
