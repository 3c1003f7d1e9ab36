"""The result of a linear quantile regression."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools
from ..caching import cached_property
from ..estimators.process import ProcessLinear
from ..estimators.status import FOUND
from ..models.linear import LinearQuantiles
from ..models.notices import groups_of
from ..options import check_probability
from . import notices
from .base import Report
from .coefficients import Coefficients
from .entries import multiplies
from .plots import coefficients as plots
from .regression import warned
from .times import check_competing, check_table_size, scale_mistaken, survival_times

_PLOT_STEPS, _PLOT_POINTS = (0.05, 0.025, 0.01, 0.0025), 10


class LinearResult(Coefficients, presents=LinearQuantiles):
    """Conditional quantiles that are linear in the columns of the model matrix."""

    _model: LinearQuantiles
    _title, _example = "Linear quantile regression", "a linear model"

    @property
    def identified_tau(self) -> tuple[float, float]:
        """The smallest and the largest tau at which every coefficient is identified.

        Past it, some are only bounds or are hidden, and the rest are still given.
        """
        reach = self._model.reach
        return (0.0, reach) if self._problem.sign > 0 else (round(1.0 - reach, 12), 1.0)

    def survival(self, newdata: Any = None, times: Any = None) -> pd.DataFrame:
        """Return the chance of exceeding each time: a row for each of `newdata`, a column for each.

        It inverts the fitted quantiles at every level. `times` is by default every event time.
        Past the row's own last identified quantile, the chance is NaN.
        """
        check_competing(self._problem, False)
        return self._curves(newdata, times)

    def incidence(self, newdata: Any = None, times: Any = None) -> pd.DataFrame:
        """Return the chance of an event of the fit's `cause` by each time, as `survival` does.

        It has a row for each of `newdata`, and a column for each of `times`.
        """
        check_competing(self._problem, True)
        return 1 - self._curves(newdata, times)

    def _curves(self, newdata: Any, times: Any) -> pd.DataFrame:
        problem, process, target = self._problem, self._model.process, self._target(newdata)
        at = survival_times(problem, times)
        check_table_size(len(target.index), len(at))
        values = np.full((len(at), len(target.query)), np.nan)
        quantiles, own = process.quantiles(target.query), problem.frame.response.on_fit_scale(at)
        for j, time in enumerate(own if len(process.levels) > 1 else ()):
            chance, bound = process.distribution(quantiles, problem.sign * time)
            values[j] = np.where(bound, np.nan, 1 - chance if problem.sign > 0 else chance)
        lacking = np.isnan(values).any(axis=0)
        end, tau = problem.limiting_tau(process.last(quantiles)[1][lacking].min(initial=1))
        message = (
            f"{np.isnan(values).sum():,} of {values.size:,} chances are NaN: the time lies past "
            f"the row's quantile at its {end} identified tau, which for one of them is {tau:g}."
        )
        if advice := scale_mistaken(problem.frame.response, "times", at.max(initial=-np.inf)):
            message = f"{message} Note that {advice}"
        messages, late = [message] * int(lacking.any()), self._model.first_seen(target.query)
        values[:, np.isfinite(late)] = np.nan
        messages += [notices.LATE_GROUP] * int(np.isfinite(late).any())
        table = pd.DataFrame(target.filled(values).T, target.index, pd.Index(at, name="time"))
        return warned(table, messages)

    def _unidentified(self) -> list[str]:
        model = self._model
        return notices.unanswered(
            model.problem, model.status[:, None], lambda _: "", lambda *_: model.reach, False
        ) + notices.worded(model.problem, model.obstacles())

    def _where(self, query: Any, chosen: Bools) -> str:
        model = self._model
        levels = np.flatnonzero(model.status == FOUND).tolist()
        hidden = [model.hidden_rows(k) for k in levels if np.isnan(model.coefs[k]).any()]
        names = groups_of(self._problem, np.any(hidden, axis=0), count=False) if hidden else []
        return ", ".join(names) or "those that need a NaN coefficient"

    def _error_fact(self) -> tuple[str, str]:
        if isinstance(self._model.estimator, ProcessLinear):
            return "Standard errors", "from the risk sets, and the hazard at the fit"
        return super()._error_fact()

    def _report(self, alpha: float) -> Report:
        facts = [self._error_fact(), *self._risk_facts()]
        censored = not self._problem.sample.complete and self.method != "naive"
        if censored and self._model.stated_reach():
            end, tau = self._problem.limiting_tau(self._model.reach)
            facts.append((f"{end.capitalize()} identified tau", f"{tau:g}"))
        return facts, self._coefficient_tables(alpha), self._thin_notes() + self._scale_notes

    def _plots(self) -> dict[str, Callable[..., Any]]:
        return {"coefficients": self._plot_process}

    @cached_property
    def _process(self) -> LinearResult:
        """The fit on a grid of levels that is fine enough to draw a typical coefficient."""
        problem, model, top = self._problem, self._model, 0.95
        for step in _PLOT_STEPS if len(problem.tau) < 5 else ():
            levels = np.round(np.arange(step, top + 1e-9, step), 9)
            tau = np.union1d(np.round(problem.frame.response.levels(levels), 9), problem.tau)
            model = self._model.at(tau)
            drawn = ~np.isnan(model.coefs) & ~model.bounds()
            top = min(model.problem.levels[drawn.any(axis=1)].max(initial=0) + step, 0.95)
            if np.median(drawn.sum(axis=0)) >= _PLOT_POINTS or top > 0.6:
                break
        return LinearResult(model)

    def _plot_process(self, ax: Any, term: Any = None, level: float = 0.95) -> Any:
        chosen, process, names = self._terms_to_plot(term), self._process, self._model.names
        table, p = process._table(1 - check_probability("level", level)), len(names)
        shown = ~process._model.bounds() | np.isin(process._problem.tau, self._problem.tau)[:, None]
        levels, drawn = process._problem.levels, shown & ~np.isnan(process._model.coefs)
        last = levels[drawn[:, chosen].any(axis=1)].max(initial=self._problem.levels.max())
        shown &= levels[:, None] <= last
        panels = {names[k]: table.iloc[k::p][shown[:, k]] for k in chosen}
        return plots.against_tau(ax, panels, level, self._problem.tau, multiplies(self._problem))
