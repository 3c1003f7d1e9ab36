"""The result of sufficient dimension reduction."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pandas as pd

from ..estimators.reduction import SIGNAL
from ..models.reduction import Reduction, covariate_columns
from .base import Report, Result
from .plots import diagnostics, smooths


class ReductionResult(Result, presents=Reduction):
    """The few combinations of the covariates on which the response's distribution depends."""

    _model: Reduction
    _title, _example = "Sufficient dimension reduction", "sdr()"

    @property
    def dim(self) -> int:
        """The number of directions kept."""
        return int(self._model.directions.shape[1])

    @property
    def suggested_dim(self) -> int:
        """The number of leading eigenvalues that stand clear of their noise; it can be 0."""
        return int(self._model.suggested)

    @property
    def tau(self) -> tuple[float, ...]:
        """The levels that were identified, and so used."""
        return tuple(self._model.tau.tolist())

    def _labels(self, count: int) -> pd.Index:
        return pd.Index([f"dir{k + 1}" for k in range(count)])

    @property
    def directions(self) -> pd.DataFrame:
        """An orthonormal basis of the subspace, in the covariates' units: covariates by `dim`."""
        index = pd.Index(covariate_columns(self._problem.frame.design)[1], name="covariate")
        return pd.DataFrame(self._model.directions, index, self._labels(self.dim), copy=True)

    @property
    def eigenvalues(self) -> pd.Series:
        """The eigenvalues of the gradients' outer product, in whitened covariates, by size."""
        values = self._model.eigenvalues
        return pd.Series(values, self._labels(len(values)), name="eigenvalue", copy=True)

    def transform(self, newdata: Any = None) -> pd.DataFrame:
        """Return each row's covariates times `directions`; NaN where input is missing.

        `newdata` is by default the rows that were used.
        """
        frame = self._problem.frame
        design = frame.as_given.design if newdata is None else frame.encode(newdata)
        return pd.DataFrame(
            covariate_columns(design)[0] @ self._model.directions,
            design.index.copy(),
            self._labels(self.dim),
        )

    def _report(self, alpha: float) -> Report:
        model, matrix = self._model, covariate_columns(self._problem.frame.design)[0]
        values, shown = model.eigenvalues, max(self.dim + 2, 4)
        spectrum = pd.DataFrame({
            "direction": self._labels(len(values)), "eigenvalue": values,
            "share": values / values.sum(), "signal/noise": model.signal,
        })  # fmt: skip
        scaled = (
            self.directions * matrix.std(axis=0)[:, None] / (matrix @ model.directions).std(axis=0)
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
        return diagnostics.scree(ax, self._model.eigenvalues, self.dim)
