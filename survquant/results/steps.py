"""Intervals and tests of product-limit quantiles, on tied times and at extreme levels."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..caching import cached_property
from ..effects.contrasts import Quantiles
from ..effects.steps import StepQuantiles, recentred
from ..inference.joint import Request
from ..inference.likelihood import Profile
from ..models.base import Axes, Predictor
from ..models.curves import Curves
from . import ties
from .regression import Target
from .standardised import Asked
from .windowed import Pointwise


class Stepping(Pointwise):
    """Curves that keep their ties. Groups invert a test, and smooths borrow from spread times."""

    _model: Curves

    @cached_property
    def _interpolated(self) -> Stepping:
        return type(self)(self._model.interpolated)

    @property
    def _borrows(self) -> bool:
        return self._model.borrows and not self._model.grouped

    @property
    def _scored(self) -> Predictor:
        return self._model.interpolated if self._borrows else self._model

    def _profiles(self, target: Target, request: Request) -> Iterator[tuple[int, Ints, Profile]]:
        return Pointwise._profiles(self._interpolated if self._borrows else self, target, request)

    def _intervals(
        self, target: Target, axes: Axes, request: Request
    ) -> tuple[pd.DataFrame, list[str]]:
        if not self._borrows:
            frame, messages = super()._intervals(target, axes, request)
            return frame, messages + self._caveats(target, request.confidence)
        frame, messages = self._interpolated._intervals(target, axes, request)
        estimates, own = self._values(target, axes)
        values = estimates.ravel()
        return frame.assign(
            estimate=values, std_error=np.hypot(frame.std_error, values - frame.estimate),
            lower=np.where(values < frame.lower, values, frame.lower),
            upper=np.where(values > frame.upper, values, frame.upper),
        ), list(dict.fromkeys(own + messages))  # fmt: skip

    def _caveats(self, target: Target, confidence: float) -> list[str]:
        """Return the warnings on heaps, and on quantiles that may lie outside the rows."""
        model, problem, query = self._model, self._problem, target.query
        if problem.sample.bounds is not None or not target.complete.any():
            return []
        heaps, levels = [] if model.grouped else ties.for_wald(problem), range(len(problem.tau))
        hit = np.array([model.beyond(query, k, confidence).any(axis=0) for k in levels])
        for k in np.flatnonzero(hit.any(axis=1)).tolist():
            hit[k] &= ~np.isnan(model.evaluate(query, k)[0])
        if not hit.any():
            return heaps
        place = self._where(query, hit.sum(axis=0) > 0)
        taus = ", ".join(f"{tau:g}" for tau in problem.tau[hit.any(axis=1)])
        return [
            *heaps,
            f"There are too few rows{f' ({place})' if place else ''} to bound the quantile for "
            f"tau = {taus}: it may lie beyond them all, so its interval is open. Use a tau nearer "
            "0.5, or more rows.",
        ]

    def _quantiles(
        self, target: Target, request: Request, shift: bool = False
    ) -> tuple[list[Quantiles], list[str]]:
        model, sign = self._model, self._problem.sign
        if self._borrows:
            found, messages = self._interpolated._quantiles(target, request, shift)
            values, own = self._fitted(target, ())
            found = list(map(recentred, found, values[:, target.complete]))
            return found, list(dict.fromkeys(own + messages))
        found, messages = super()._quantiles(target, request, shift)
        for k, one in enumerate(found):
            if model.inverts(target.query, k, request.confidence).any():
                found[k] = StepQuantiles(
                    sign * one.values, one.joint, one.open_ends, steps=model.steps(target.query, k),
                    correlated=None if self._problem.dependence.independent else one.joint,
                ).signed(sign)  # fmt: skip
            elif not model.grouped and self._problem.sample.bounds is None:
                beyond = model.beyond(target.query, k, request.confidence)[:: int(sign)]
                found[k] = replace(one, open_ends=one.open_ends | beyond)
        return found, messages + self._caveats(target, request.confidence)

    def _standardised(self, asked: Asked, request: Request) -> tuple[list[Quantiles], list[str]]:
        found, messages = super()._standardised(asked, request)
        if asked.method == "fitted" or asked.measure.times is not None:  # ties do them no harm
            return found, messages
        if not self._model.borrows:
            return found, messages + ties.for_wald(self._problem)
        spread, more = self._interpolated._standardised(asked, request)
        found = [recentred(one, own.values) for one, own in zip(spread, found, strict=True)]
        return found, list(dict.fromkeys(messages + more))
