"""Predictions under statsmodels' names."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd

from ..arrays import Floats
from ..options import check_probability


class Prediction:
    """Predictions with their Wald intervals. statsmodels' "mean" is here the fitted quantile."""

    def __init__(self, intervals: Callable[[float], pd.DataFrame], scalar: bool) -> None:
        self._intervals, self._scalar = intervals, scalar

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return `mean`, `mean_se`, `mean_ci_lower` and `mean_ci_upper`; and `tau` if several."""
        frame = self._intervals(1 - check_probability("alpha", alpha))
        names = {"estimate": "mean", "std_error": "mean_se"}
        frame = frame.rename(columns=names | {"lower": "mean_ci_lower", "upper": "mean_ci_upper"})
        return frame.drop(columns="tau", errors="ignore") if self._scalar else frame

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return the limits, as two columns."""
        return self.summary_frame(alpha)[["mean_ci_lower", "mean_ci_upper"]].to_numpy()

    @property
    def predicted_mean(self) -> Floats:
        """The predictions."""
        return self.summary_frame()["mean"].to_numpy()

    @property
    def se_mean(self) -> Floats:
        """Their standard errors."""
        return self.summary_frame()["mean_se"].to_numpy()
