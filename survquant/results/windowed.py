"""Models whose quantile at a point rests on a window of rows, and so has a likelihood."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..errors import SurvquantError, warn
from ..inference.distributions import critical_value, two_sided_pvalue
from ..inference.joint import Auxiliary, Request
from ..inference.likelihood import Profile
from ..models import base
from ..options import check_numbers
from .checks import Checking
from .plots import diagnostics
from .regression import Target


class Pointwise(Checking):
    """A regression with Wald, likelihood and bootstrap intervals at each point."""

    _model: base.Windowed
    _smooth = True

    def _check_likelihood(self) -> None:
        if self._problem.sample.bounds is not None:
            raise SurvquantError(
                "With interval censoring, use confint(method='wald') or method='bootstrap'."
            )

    def _conditions(self, aux: Any) -> Auxiliary:
        """Evaluate the user's function, or list of them, on the response."""
        response = self._problem.frame.response
        time = response.shown(response.time)
        functions = aux if isinstance(aux, list | tuple) else [aux]
        if not functions or not all(callable(function) for function in functions):
            raise SurvquantError(
                "aux must be a function of the response, such as lambda y: y - 1.5."
            )
        parts = []
        for function in functions:
            given = function(time.copy())
            try:
                part = np.asarray(given, dtype=np.float64)
            except (TypeError, ValueError):
                part = np.empty(0)
            part = part.T if part.ndim == 2 and len(part) != len(time) else part
            if part.ndim not in (1, 2) or len(part) != len(time) or not part.size:
                raise SurvquantError(
                    f"aux must return one or several columns with a number for each of the "
                    f"{len(time):,} responses that it is given."
                )
            parts.append(part)
        conditions = np.column_stack(parts)
        undefined = int(np.sum(~np.isfinite(conditions).all(axis=1)))
        if undefined:
            raise SurvquantError(f"aux is not finite for {undefined:,} of the responses.")
        return lambda rows: conditions[rows]

    def _profiles(self, target: Target, request: Request) -> Iterator[tuple[int, Ints, Profile]]:
        """Yield a level's position, the rows that share a point, and the profile there."""
        rows = np.flatnonzero(target.complete)
        for k in filter(self._model.fitted, range(len(self._problem.tau) if len(rows) else 0)):
            inference = self._model.inference(target.query, k, (), request)
            order = np.argsort(inference.position, kind="stable")
            sharing = np.split(rows[order], np.cumsum(np.bincount(inference.position))[:-1])
            for j, profile in inference.profiles(np.arange(len(sharing)), request):
                yield k, sharing[j], profile

    def _statistic(self, profile: Profile, value: float) -> float:
        sign = self._problem.sign
        return np.nan if np.isnan(value) else profile.statistic(sign * value, before=sign < 0)

    def _likelihood_test(self, newdata: Any, value: Any, request: Request) -> pd.DataFrame:
        target, values = self._tested(newdata), check_numbers("value", value)
        if len(values) not in (1, len(target.index)):
            raise SurvquantError(
                f"value has {len(values)} numbers. Give one, or one for each of the "
                f"{len(target.index)} rows."
            )
        values = self._problem.frame.response.on_fit_scale(np.resize(values, len(target.index)))
        statistic, df = np.full((2, len(self._problem.tau), len(values)), np.nan)
        for k, rows, profile in self._profiles(target, request):
            statistic[k, rows] = [self._statistic(profile, number) for number in values[rows]]
            df[k, rows] = profile.df
        lacking = int(np.sum(np.isnan(statistic) & target.complete & ~np.isnan(values)))
        if lacking:
            warn(
                f"{lacking:,} of {statistic.size:,} tests are NaN: the point is far outside the "
                "data, its window holds too few rows, or they cannot meet the conditions in aux."
            )
        pvalue = two_sided_pvalue(np.sqrt(statistic), df)
        return self._long(target.index, statistic=statistic, pvalue=pvalue)

    def _tested(self, newdata: Any) -> Target:
        """Return the points at which to look at the likelihood."""
        if newdata is None:
            raise SurvquantError("Give newdata: the covariates at which to look at the likelihood.")
        return self._target(newdata)

    def _plot_profile(
        self,
        ax: Any,
        newdata: Any = None,
        level: float = 0.95,
        aux: Any = None,
        bias_correct: bool | None = None,
    ) -> Any:
        corrected = aux is None if bias_correct is None else bias_correct
        request, problem = (
            self._request(level, "el", bias_correct=corrected, aux=aux),
            self._problem,
        )
        target = self._tested(newdata)
        if len(target.index) > 8:
            raise SurvquantError(
                "Give newdata with the few rows, at most 8, whose profiles to draw."
            )
        lines = []
        for k, rows, profile in self._profiles(target, request):
            low, high = np.clip(
                profile.limits(1 - (1 - request.confidence) / 200), *profile.times[[0, -1]]
            )
            times = profile.times[(profile.times >= low) & (profile.times <= high)]
            times = np.sort(problem.sign * times[:: len(times) // 200 + 1])
            margin = 0.05 * np.ptp(times)
            times = np.concatenate(([times[0] - margin], times, [times[-1] + margin]))
            label = [f"tau = {problem.tau[k]:g}"]
            if len(target.index) > 1:
                label.append(
                    self._where(target.query, np.isin(np.flatnonzero(target.complete), rows[:1]))
                )
            statistics = np.array([self._statistic(profile, time) for time in times])
            cut = critical_value(request.confidence, profile.df) ** 2
            lines.append((", ".join(label), problem.frame.response.shown(times), statistics, cut))
        return diagnostics.profiles(
            ax, lines, self._problem.frame.response.label, request.confidence
        )
