"""The result of a partially linear or additive quantile regression."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats
from ..errors import SurvquantError, check_choice
from ..estimators.status import FOUND
from ..models.additive import Additive, Parts
from ..models.penalised import PenalisedQuantiles
from . import bandwidths, entries, notices
from .base import Facts, Report
from .coefficients import Coefficients
from .entries import Entries
from .local import smooth_places
from .plots import diagnostics, smooths
from .regression import Target, warned


class AdditiveResult(Coefficients, presents=Additive):
    """Conditional quantiles that are a linear part plus smooth components of mean zero."""

    _model: Additive
    _title, _example, _smooth = "Additive quantile regression", "~ s(x) + g", True
    _instead: ClassVar[Mapping[str, str]] = {
        "average_derivative": "average_derivative is for one s(...) alone, without k=, bs= or "
        "interval censoring. Use confint(newdata, deriv='x') for the slope along x."
    }

    @property
    def _widths(self) -> Floats:
        return np.array(
            [np.concatenate([s.bandwidth for s in found]) for found in self._model.searches]
        )

    @property
    def bandwidth(self) -> float | pd.Series | pd.DataFrame:
        """The windows' half-width: labelled by covariate or tau where there are several."""
        return bandwidths.labelled(self._widths, self._model.smoothed_names, self._problem.tau)

    @property
    def bandwidth_search(self) -> pd.DataFrame:
        """Each term's candidates, with their criterion; empty for a fixed bandwidth."""
        pairs = zip(
            self._problem.frame.design.smooths, zip(*self._model.searches, strict=True), strict=True
        )
        tables = {
            s.label: bandwidths.search_table(found, s.names, self._problem.tau)
            for s, found in pairs
        }
        return pd.concat(tables, names=["term"]).reset_index(0).reset_index(drop=True)

    def _where(self, query: Parts, chosen: Bools) -> str:
        pairs = zip(self._problem.frame.design.smooths, query.terms, strict=True)
        return "; ".join(
            smooth_places(s).describe(points, chosen) for s, points in pairs if points is not None
        )

    def _unidentified(self) -> list[str]:
        model, nowhere = self._model, Parts(None, [])
        return notices.unanswered(
            model.problem, model.status[:, None], lambda _: "",
            lambda k, chosen: model.largest_level(nowhere, k, chosen), False,
        ) + notices.worded(model.problem, model.obstacles())  # fmt: skip

    def _term_target(self, term: int, target: Target) -> Target:
        count = len(self._problem.frame.design.smooths)
        parts = Parts(None, [target.query if k == term else None for k in range(count)])
        return replace(target, query=parts, partial=True)

    def _term(self, term: Any) -> int:
        smooths = self._problem.frame.design.smooths
        known = {smooth.names[0]: k for k, smooth in enumerate(smooths)}
        known |= {smooth.label: k for k, smooth in enumerate(smooths)}
        return known[check_choice("smooth term", term, known)]

    def component(
        self,
        term: str,
        level: float = 0.95,
        *,
        bias_correct: bool = True,
        simultaneous: bool = False,
        cautious: bool = False,
    ) -> pd.DataFrame:
        """Return a smooth term, such as "s(age)", on a grid, in the form that `confint` gives.

        `level`, `bias_correct`, `simultaneous` and `cautious` are as in `confint`.
        """
        k, request = (
            self._term(term),
            self._request(
                level, bias_correct=bias_correct, simultaneous=simultaneous, cautious=cautious
            ),
        )
        grid = smooth_places(self._problem.frame.design.smooths[k]).grid()
        return warned(*self._intervals(self._term_target(k, grid), (), request))

    def _report(self, alpha: float) -> Report:
        problem, notes = self._problem, self._thin_notes() + self._scale_notes
        widths = bandwidths.in_words(self._widths, self._model.smoothed_names, problem.tau)
        searches = [search for found in self._model.searches for search in found]
        for term, smooth in enumerate(problem.frame.design.smooths):
            notes += bandwidths.search_notes(
                [found[term] for found in self._model.searches], smooth.label, problem.tau
            )
            if np.all(self._model.status == FOUND):
                grid = self._term_target(term, smooth_places(smooth).grid())
                notes += self._values(grid, ())[1]
        notes.append("The smooth terms have mean zero; plot() draws them.")
        if isinstance(self._model, PenalisedQuantiles):
            facts = self._spline_facts(self._model)
        else:
            facts = [*bandwidths.smoothing_facts(problem, searches, widths), self._error_fact()]
            notes.append("The coefficients come from a spline fit of the whole model.")
        facts += self._risk_facts()
        return facts, [*self._coefficient_tables(alpha), *self._smooth_tables()], notes

    def _spline_facts(self, model: PenalisedQuantiles) -> Facts:
        scale = "log scale" if self._problem.frame.response.link == "log" else "scale"
        return [
            ("Smoother", f"penalised natural cubic splines, on the {scale} of the response"),
            ("Effective df", bandwidths.spline_df(model)),
            ("Standard errors", "posterior, from each row's influence"),
        ]

    def _plots(self) -> dict[str, Callable[..., Any]]:
        surfaces = any(len(smooth.names) == 2 for smooth in self._problem.frame.design.smooths)
        return {
            **({"curve": self._plot_curve} if self._alone else {}),
            "components": self._plot_components,
            **({"surface": self._plot_surface} if surfaces else {}),
            "coefficients": self._plot_coefficients,
            "bandwidth": self._plot_bandwidth,
        }

    @property
    def _alone(self) -> bool:
        """Whether one smooth term is the whole model."""
        design = self._problem.frame.design
        return len(design.names) == len(design.smooths) == 1

    def _whole(self, target: Target) -> Target:
        """Return the quantiles of such a model, at points of its term."""
        return replace(target, query=Parts(np.ones((len(target.index), 1)), [target.query]))

    def _entries(self, transform: Any, labels: Any, level: float) -> Entries:
        if not self._alone:
            return super()._entries(transform, labels, level)
        target = self._whole(smooth_places(self._problem.frame.design.smooths[0]).landmarks())
        frame = warned(*self._intervals(target, (), self._request(level)))
        return entries.quantiles(frame, self._problem, transform, labels)

    def _plot_surface(self, ax: Any, term: str | None = None, data: bool = True) -> Any:
        terms = self._problem.frame.design.smooths
        pairs = [k for k, smooth in enumerate(terms) if len(smooth.names) == 2]
        if (k := pairs[0] if term is None else self._term(term)) not in pairs:
            raise SurvquantError(
                f"A surface needs two covariates. Use term={terms[pairs[0]].label!r}."
            )

        def values(target: Target) -> Floats:
            return self._values(
                self._whole(target) if self._alone else self._term_target(k, target), ()
            )[0]

        return smooths.surfaces(
            ax,
            self._problem,
            smooth_places(terms[k]),
            values,
            data,
            None if self._alone else terms[k].label,
        )

    def _plot_curve(
        self, ax: Any, level: float | None = 0.95, data: bool = True, tails: bool = False
    ) -> Any:
        request = None if level is None else self._request(level)

        def table(target: Target) -> pd.DataFrame:
            return self._band(self._whole(target), (), request)

        places = smooth_places(self._problem.frame.design.smooths[0])
        return smooths.curves(ax, self._problem, places, table, data=data, level=level, tails=tails)

    def _plot_components(
        self,
        ax: Any,
        term: str | None = None,
        level: float | None = 0.95,
        simultaneous: bool = False,
        bias_correct: bool = True,
        cautious: bool = False,
        tails: bool = False,
    ) -> Any:
        request = (
            None
            if level is None
            else self._request(
                level, bias_correct=bias_correct, simultaneous=simultaneous, cautious=cautious
            )
        )
        terms = self._problem.frame.design.smooths
        panels = []
        for k in range(len(terms)) if term is None else [self._term(term)]:

            def table(target: Target, k: int = k) -> pd.DataFrame:
                return self._band(self._term_target(k, target), (), request)

            panels.append((terms[k].label, smooth_places(terms[k]), table))
        return smooths.components(ax, self._problem, panels, level, tails)

    def _plot_bandwidth(self, ax: Any) -> Any:
        names = [smooth.names for smooth in self._problem.frame.design.smooths]
        terms = list(zip(names, zip(*self._model.searches, strict=True), strict=True))
        return diagnostics.criteria(ax, terms, self._problem.tau)
