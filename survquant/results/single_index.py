"""The result of a single-index quantile regression."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats
from ..inference.joint import Request
from ..models.blended import Blended
from ..models.index import IndexQuantiles, IndexRows
from ..options import IntervalMethod, check_numbers
from . import bandwidths, notices
from .base import Report
from .coefficients import Coefficients
from .places import along, bulk
from .plots import diagnostics, smooths
from .regression import Target, warned
from .text import interval_table
from .windowed import Pointwise


class SingleIndexResult(Pointwise, Coefficients, presents=IndexQuantiles):
    """Conditional quantiles that are a smooth link of one linear index.

    `params` is the direction: it has norm 1 and a positive first entry.
    """

    _model: IndexQuantiles
    _title, _example = "Single-index quantile regression", "~ si(x1, x2)"

    @property
    def _widths(self) -> Floats:
        return np.array([search.bandwidth for search in bandwidths.shown_searches(self._model)])

    @property
    def bandwidth(self) -> float | pd.Series | pd.DataFrame:
        """The windows' half-width, in units of the index; by tau if there are several."""
        return bandwidths.labelled(self._widths, ["index"], self._problem.tau)

    @property
    def bandwidth_search(self) -> pd.DataFrame:
        """The candidates that were tried, with their criterion; empty for a fixed bandwidth."""
        return bandwidths.search_table(
            bandwidths.shown_searches(self._model), ["index"], self._problem.tau
        )

    @property
    def converged(self) -> bool:
        """Whether the direction settled, at every tau."""
        return all(self._model.converged)

    def _where(self, query: IndexRows, chosen: Bools) -> str:
        known = list(filter(self._model.fitted, range(len(self._problem.tau))))
        if not known:
            return ""
        return notices.ranges(self._model.points(query, known[-1]).values[chosen], ["index"])

    def _on_index(self, v: Any) -> Target:
        values = check_numbers("v", v)
        index = v.index.copy() if isinstance(v, pd.Series) else pd.Index(values, name="index")
        return Target(
            index, ~np.isnan(values), IndexRows(values[~np.isnan(values), None], are_index=True)
        )

    def index(self, newdata: Any = None) -> pd.Series | pd.DataFrame:
        """Return the index of each row of `newdata`: its covariates times `params`."""
        target = self._target(newdata)
        return self._by_tau(
            target.filled(self._model.coefs @ target.query.values.T), target.index, "index"
        )

    def link(self, v: Any, deriv: int = 0) -> pd.Series | pd.DataFrame:
        """Return the link, or its derivative of order `deriv`, at the values `v` of the index."""
        target = self._on_index(v)
        values, messages = self._values(target, self._derivatives(deriv).popitem()[1])
        return warned(self._by_tau(values, target.index, "estimate"), messages)

    def link_confint(
        self,
        v: Any,
        level: float = 0.95,
        method: IntervalMethod = "wald",
        *,
        deriv: int = 0,
        bias_correct: bool = True,
        simultaneous: bool = False,
        cautious: bool = False,
    ) -> pd.DataFrame:
        """Return intervals for the link at values `v` of the index, as `confint` does for rows.

        They take the direction as known, as in Bücher et al.'s Corollary 3.2. Those of `confint`
        include its uncertainty.

        `level`, `method`, `deriv`, `bias_correct`, `simultaneous` and `cautious` are as there.
        """
        request = self._request(
            level, method, bias_correct=bias_correct, simultaneous=simultaneous, cautious=cautious
        )
        return warned(
            *self._intervals(self._on_index(v), self._one_derivative(deriv, request), request)
        )

    def _each_level(self) -> Iterator[tuple[SingleIndexResult, Floats | None]]:
        """Yield the fit at each level alone, with the rows' index if it has a direction."""
        model, matrix = self._model, self._problem.frame.design.linear
        for k, coef in enumerate(model.coefs):
            yield SingleIndexResult(model.single(k)), matrix @ coef if model.fitted(k) else None

    def _report(self, alpha: float) -> Report:
        problem = self._problem
        widths = bandwidths.in_words(self._widths, ["index"], problem.tau)
        outcome = "converged" if self.converged else "not converged"
        facts = bandwidths.smoothing_facts(problem, self._model.searches, widths)
        if isinstance(self._model, Blended):
            facts = bandwidths.blend_facts(self._model, ["index"])
        facts += [
            ("Iterations", f"{', '.join(map(str, self._model.iterations))} ({outcome})"),
            self._error_fact(),
        ]
        if self._model.fixed:
            facts[-2:] = [("Direction", "as given, and taken as known")]
        directions = self._coefficient_tables(alpha, "Direction")
        tables = []
        notes = self._thin_notes()
        for direction, (single, index) in zip(directions, self._each_level(), strict=True):
            tables.append(direction)
            if index is not None:
                marks = self._on_index(np.unique(np.quantile(index, [0.1, 0.25, 0.5, 0.75, 0.9])))
                frame = single._intervals(marks, (), Request(confidence=1 - alpha))[0]
                caption = (
                    f"Link at tau = {single.tau:g}, with {100 - 100 * alpha:g}% Wald intervals"
                )
                tables.append((caption, interval_table(frame, alpha)))
                notes += single._values(self._on_index(along(index, 25, 0.025)), ())[1]
        if not self._model.adaptive:
            notes += bandwidths.search_notes(self._model.searches, "the index", problem.tau)
        notes.append(
            "The direction has norm 1 and a positive first entry, so its signs mean nothing "
            "alone: read them with the link's slope."
        )
        return facts, tables, notes

    def _plots(self) -> dict[str, Callable[..., Any]]:
        return {
            "link": self._plot_link,
            "coefficients": self._plot_coefficients,
            "bandwidth": self._plot_bandwidth,
            "profile": self._plot_profile,
        }

    def _plot_link(
        self,
        ax: Any,
        level: float | None = 0.95,
        method: str = "wald",
        data: bool = True,
        tails: bool = False,
    ) -> Any:
        request, panels = None if level is None else self._request(level, method), []
        for single, index in self._each_level():
            grid = self._on_index(
                [np.nan] if index is None else along(index if tails else bulk(index), 120)
            )
            panels.append((single._band(grid, (), request), index if data else None))
        return smooths.links(ax, self._problem, panels, level)

    def _plot_bandwidth(self, ax: Any) -> Any:
        return diagnostics.criteria(
            ax, [(("the index",), bandwidths.shown_searches(self._model))], self._problem.tau
        )
