"""The pooled result of fits that have coefficients."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..effects.nested import restrictions
from ..effects.terms import TermTest, coefficient_test, coefficient_tests
from ..errors import SurvquantError
from ..formula.text import listing
from ..inference.joint import Request
from ..models.base import Axes
from .base import Report
from .coefficients import Coefficients, coefficient_tables
from .entries import Entries
from .plots import forest
from .pooled import Pooled, merged, partly_hidden


class PooledCoefficients(Pooled, Coefficients):
    """Pooled fits that have coefficients."""

    _model: Any
    _example = "pool() of fits with coefficients"

    def _bounds(self) -> list[str]:
        return merged([fit._bounds() for fit in self._fits])

    def _own_doubts(self) -> list[str]:
        hidden = np.isnan(self._model.each)
        partly = (hidden.any(axis=0) & ~hidden.all(axis=0)).any(axis=0)
        names = listing(np.array(self._model.names)[partly])
        found = super()._own_doubts() + partly_hidden(self._model.each, f"coefficients ({names})")
        first, *rest = (fit._problem.frame.encoder.learned for fit in self._fits)
        moved = [
            term for term in first if term in " ".join(self._model.names)
            and any(repr(one.get(term)) != repr(first[term]) for one in rest)
        ]  # fmt: skip
        return found + [
            f"The knots or the centre of {listing(moved)} differ between the imputations, so its "
            "coefficients do not mean quite the same in each. Predictions and comparisons are not "
            "affected. To read the coefficients, give the knots or the centre as numbers."
        ] * bool(moved)

    def _table(self, alpha: float) -> pd.DataFrame:
        shares = self._each("missing_information").ravel()
        df = np.where(np.isnan(shares), np.nan, self._each("df").ravel())
        return super()._table(alpha).assign(df=df, fmi=shares)

    def _default_intervals(self, axes: Axes, request: Request) -> tuple[pd.DataFrame, list[str]]:
        if axes:
            raise SurvquantError("Give newdata for the intervals of derivatives.")
        limits = np.hstack([joint.limits(request) for joint in self._coefficients])
        frame = self._interval_frame(self._index, [self._model.coefs, *limits])
        return frame.assign(fmi=self._each("missing_information").ravel()), self._bounds()

    @property
    def _linear(self) -> bool:
        """Whether the terms have Wald tests of the coefficients as they stand."""
        return self._problem.frame.kind != "single_index"

    def _term_tests(self) -> list[list[TermTest]]:
        if not self._linear:
            return super()._term_tests()
        return [coefficient_tests(self._model, k) + own for k, own in enumerate(self._smooth_tests)]

    def _against(self, smaller: Any) -> list[list[TermTest]]:
        found = super()._against(smaller)
        matrix = restrictions(self._model.members[0], smaller._model.members[0])
        if matrix is None or not self._linear:
            return found
        return [
            [replace(one, test=coefficient_test(self._model, k, matrix))]
            for k, (one,) in enumerate(found)
        ]

    @property
    def _curve(self) -> bool:
        """Whether the coefficients say nothing of the covariates."""
        return self._model.names == ("Intercept",)

    def _report(self, alpha: float) -> Report:
        if self._curve:
            return Pooled._report(self, alpha)
        caption = "Coefficients" if self._linear else "Direction"
        tidy = self._table(alpha).drop(columns="df")
        tables = coefficient_tables(tidy, self._problem, alpha, caption, normal=False)
        if self.tau is None:
            tables = [(f"Coefficients of the {self._model.members[0].description}", tables[0][1])]
        return (
            [],
            tables + self._smooth_tables(),
            merged([fit._thin_notes() for fit in self._fits]),
        )

    def _entries(self, transform: Any, labels: Any, level: float) -> Entries:
        kind = Pooled if self._curve else Coefficients
        return kind._entries(self, transform, labels, level)

    def _plots(self) -> dict[str, Callable[..., Any]]:
        plots: dict[str, Callable[..., Any]] = {
            "coefficients": self._plot_coefficients,
            "forest": partial(forest.plot, self),
        }
        return {} if self._curve and self._variables.names else plots
