"""The result of a location regression."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import SurvquantError
from ..models.location import Location
from ..options import check_probability
from .base import Report
from .coefficients import Coefficients
from .places import along
from .plots import smooths


class LocationResult(Coefficients, presents=Location):
    """A parametric model for a trimmed mean, or another weighted mean of the quantiles."""

    _model: Location
    _title, _example = "Location regression", "location_reg()"

    @property
    def tau(self) -> None:  # type: ignore[override]
        """None: a location is a weighted mean over the levels."""
        return None

    def _check_quantiles(self, member: str) -> None:
        raise SurvquantError(f"{member} is for quantiles. Fit the same formula with cqr().")

    def _long(self, index: pd.Index, **columns: Floats) -> pd.DataFrame:
        return super()._long(index, **columns).assign(tau=np.nan)

    def _report(self, alpha: float) -> Report:
        facts = [
            ("Location", self._model.description),
            ("Standard errors", "asymptotic, robust to lack of fit"),
        ]
        return facts, [("Coefficients", self._coefficient_tables(alpha)[0][1])], []

    def _plots(self) -> dict[str, Callable[..., Any]]:
        columns = self._problem.frame.columns()
        single = (
            columns.shape[1] == 1
            and columns.dtypes.iloc[0] == np.float64
            and not self._problem.frame.design.factor_names
        )
        return {
            **({"curve": self._plot_curve} if single else {}),
            "coefficients": self._plot_coefficients,
        }

    def _plot_curve(self, ax: Any, level: float = 0.95, data: bool = True) -> Any:
        column = self._problem.frame.columns().iloc[:, 0]
        grid = along(column.to_numpy(), 100)
        target = self._target(
            pd.DataFrame({column.name: grid}, index=pd.Index(grid, name=column.name))
        )
        band = self._band(target, (), self._request(check_probability("level", level)))
        label = self._model.description
        return smooths.location(ax, self._problem, band, column if data else None, label, level)
