"""The result of sufficient dimension reduction."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..bandwidth.beran import beran_bandwidth
from ..censoring.beran import Beran
from ..censoring.weights import Correction
from ..censoring.windows import Points
from ..errors import SurvquantError
from ..estimators.gradients import whitened
from ..estimators.reduction import SIGNAL, Reducer
from ..formula import Design
from .base import Result
from .pilot import Pilot, choose_pilot
from .plots import diagnostics, smooths
from .problem import Problem


def covariate_columns(design: Design) -> tuple[Floats, list[str]]:
    """Return every column that the right side lists, inside `s()` or not, and their names."""
    first = int(design.has_intercept)
    matrix = np.hstack([design.linear[:, first:], *(smooth.values for smooth in design.smooths)])
    return matrix, [*design.names[first:], *(name for s in design.smooths for name in s.names)]


def fit_reduction(problem: Problem, dimension: int | None, pilot_bandwidth: Any) -> ReductionResult:
    """Find the directions."""
    if any(smooth.by for smooth in problem.frame.design.smooths):
        raise SurvquantError("sdr() takes no by=. List the group as a covariate: ~ x1 + x2 + g.")
    sample, kernel, control = problem.sample, problem.kernel, problem.control
    pilot = Pilot(problem, choose_pilot(problem, pilot_bandwidth))
    start = pilot.estimates[0]
    refined = problem.method == "rdw" and isinstance(pilot_bandwidth, str)

    def correction(rows: Ints, reduced: Floats | None) -> Correction:
        """Return the weights. Given the reduced covariates, the time owes nothing to the rest."""
        part = sample.take(rows)
        if reduced is None or not refined or sample.complete:
            return Correction(problem.method, start.restricted(rows))
        points = Points.of(reduced)
        widths = beran_bandwidth(points, part, kernel, undersmooth=False).bandwidth
        return Correction(problem.method, Beran(part, points, widths, kernel, control))

    matrix = covariate_columns(problem.frame.design)[0]
    values, back = whitened(matrix)
    found = Reducer(values, correction, control).fit(problem.levels, dimension)
    directions = np.linalg.qr(back @ found.axes[:, : found.dimension])[0]
    effects = directions * matrix.std(axis=0)[:, None]
    directions *= np.sign(effects[np.abs(effects).argmax(axis=0), np.arange(found.dimension)])
    estimates = {
        "pilot": pilot.state,
        "directions": directions,
        "eigenvalues": found.eigenvalues,
        "signal": found.signal,
        "suggested": found.suggested,
        "tau": problem.tau[np.isin(problem.levels, found.levels)],
        "converged": found.converged,
        "refined_pilot": refined and not sample.complete,
    }
    return ReductionResult(problem, estimates)


class ReductionResult(Result):
    """The few combinations of the covariates on which the response's distribution depends."""

    _stored_as, _title = "reduction", "Sufficient dimension reduction"

    @property
    def dim(self) -> int:
        """The number of directions kept."""
        return int(self._estimates["directions"].shape[1])

    @property
    def suggested_dim(self) -> int:
        """The number of leading eigenvalues that stand clear of their noise; it can be 0."""
        return int(self._estimates["suggested"])

    @property
    def tau(self) -> tuple[float, ...]:
        """The levels that were identified, and so used."""
        return tuple(self._estimates["tau"].tolist())

    def _labels(self, count: int) -> pd.Index:
        return pd.Index([f"dir{k + 1}" for k in range(count)])

    @property
    def directions(self) -> pd.DataFrame:
        """An orthonormal basis of the subspace, in the covariates' units: covariates by `dim`."""
        index = pd.Index(covariate_columns(self._problem.frame.design)[1], name="covariate")
        return pd.DataFrame(self._estimates["directions"], index, self._labels(self.dim), copy=True)

    @property
    def eigenvalues(self) -> pd.Series:
        """Those of the outer product of gradients, in whitened covariates; largest first."""
        values = self._estimates["eigenvalues"]
        return pd.Series(values, self._labels(len(values)), name="eigenvalue", copy=True)

    def transform(self, newdata: Any = None) -> pd.DataFrame:
        """Return each row's covariates times `directions`; NaN where input is missing."""
        frame = self._problem.frame
        design = frame.design if newdata is None else frame.encode(newdata)
        return pd.DataFrame(
            covariate_columns(design)[0] @ self._estimates["directions"],
            design.index.copy(),
            self._labels(self.dim),
        )

    def _doubts(self) -> list[str]:
        doubts = super()._doubts()
        if self.suggested_dim == 0:
            doubts.append(
                "No eigenvalue stands clear of its noise, so the directions may mean nothing."
            )
        return doubts

    def _report(self) -> tuple[list[tuple[str, str]], list[tuple[str, pd.DataFrame]], list[str]]:
        estimates, matrix = self._estimates, covariate_columns(self._problem.frame.design)[0]
        values, shown = estimates["eigenvalues"], max(self.dim + 2, 4)
        spectrum = pd.DataFrame({
            "direction": self._labels(len(values)), "eigenvalue": values,
            "share": values / values.sum(), "signal/noise": estimates["signal"],
        })  # fmt: skip
        scaled = (
            self.directions
            * matrix.std(axis=0)[:, None]
            / (matrix @ estimates["directions"]).std(axis=0)
        )
        table = pd.concat([self.directions, scaled.add_suffix(" per sd")], axis=1).round(12)
        facts = [
            ("Levels used", ", ".join(f"{tau:g}" for tau in sorted(self.tau))),
            ("Dimension", f"{self.dim} (suggested: {self.suggested_dim})"),
        ]
        notes = [
            f"The suggested dimension counts the leading eigenvalues above {SIGNAL:g} times their "
            "noise. The columns 'per sd' standardise the covariates and the combination."
        ]
        if len(self.tau) < len(self._problem.tau):
            notes.append(
                "The other levels are not identified over most of the data. A direction that acts "
                "only there cannot be seen."
            )
        if not estimates["converged"]:
            notes.append(
                "The refinement had not settled when it stopped: the last direction is weakly "
                "determined."
            )
        if estimates["refined_pilot"]:
            notes.append("After the first pass, the pilot smooths over the reduced covariates.")
        return (
            facts,
            [("Eigenvalues", spectrum.head(shown)), ("Directions", table.reset_index())],
            notes,
        )

    def _plots(self) -> dict[str, Callable[..., Any]]:
        return {"summary": self._plot_summary, "scree": self._plot_scree}

    def _plot_summary(self, ax: Any) -> Any:
        return smooths.against_directions(ax, self._problem, self.transform())

    def _plot_scree(self, ax: Any) -> Any:
        return diagnostics.scree(ax, self._estimates["eigenvalues"], self.dim)
