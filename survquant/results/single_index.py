"""The result of a single-index quantile regression."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..bandwidth import SELECTORS, Search
from ..bandwidth.published import common_candidates, median_error
from ..bandwidth.search import least
from ..censoring.product_limit import product_limit
from ..censoring.windows import Points, Smoothing, Windows
from ..estimators.gradients import whitened
from ..estimators.local import LocalModel
from ..estimators.single_index import Direction, IndexModel
from ..estimators.status import CENSORED
from ..formula import Design
from ..inference.correction import corrected
from ..inference.direction import LinearisedIndex
from ..inference.intervals import Request
from ..inference.local import LocalInference
from ..inference.resampling import RESAMPLES, covariance
from ..options import IntervalMethod, check_numbers
from ..parallel import spread
from . import bandwidths, notices
from .coefficients import Coefficients
from .local import smoothing_facts
from .pilot import Pilot, choose_pilot
from .places import along
from .plots import diagnostics, smooths
from .problem import Problem
from .regression import Axes, Target, warned
from .summary import interval_table
from .windowed import Source, Windowed


@dataclass(frozen=True)
class Rows:
    """Covariates (m, p), or else values (m, 1) of the index itself."""

    values: Floats
    are_index: bool = False


def _index_models(
    problem: Problem, pilot: Pilot, repeat: bool = False
) -> tuple[list[IndexModel], Floats]:
    """Return the model at each level, and the map from its directions to the covariates'."""
    correction, kernel = pilot.corrections[0], problem.kernel
    rows, correction = correction.repeated() if repeat else (slice(None), correction)
    values, back = whitened(problem.frame.design.linear[rows])
    levels = problem.levels.tolist()
    return [
        IndexModel(values, correction, level, kernel, problem.degree, problem.control)
        for level in levels
    ], back


def _search(
    model: IndexModel, start: Floats, rule: str, groups: Ints | None
) -> tuple[Direction, Search]:
    """Return the direction, and the search in standard deviations of the index."""
    link = model.link(start, model.rough_bandwidth)
    if rule == "median-cv":  # as published, the direction is refitted for every candidate

        def score(candidate: Floats) -> float:
            direction = model.iterate(start, lambda _: candidate[0], roughly=True).vector
            return median_error(model.link(direction, candidate[0]), groups)

        candidates = common_candidates(link)
        criterion = np.array(
            spread(score, list(candidates), "Choosing the bandwidth", model.control)
        )
        search = Search(
            least(candidates, criterion), rule, link.fewest_events, candidates, criterion
        )
    else:
        search = SELECTORS[rule](link, groups)
    return model.iterate(start, lambda _: search.bandwidth[0]), search


def fit_single_index(problem: Problem, bandwidth: Any, pilot_bandwidth: Any) -> SingleIndexResult:
    """Run steps 1 to 4 at each level. The link is fitted when it is asked for."""
    if not isinstance(bandwidth, str):
        bandwidth = bandwidths.per_covariate("bandwidth", bandwidth, ["the index"])
    pilot = Pilot(problem, choose_pilot(problem, pilot_bandwidth))
    models, back = _index_models(problem, pilot, repeat=not isinstance(bandwidth, str))
    estimates: dict[str, Any] = {
        "pilot": pilot.state,
        "searches": [],
        "iterations": [],
        "converged": [],
    }
    coefs = np.full((len(models), len(back)), np.nan)
    for k, model in enumerate(models):
        start = model.start()
        search = Search(np.full(1, np.nan) if isinstance(bandwidth, str) else bandwidth)
        if start is None:
            found = Direction(coefs[k], 0, False)
        elif isinstance(bandwidth, str):
            found, search = _search(model, start, bandwidth, problem.dependence.groups)
            size = np.linalg.norm(back @ found.vector)
            search = replace(
                search, bandwidth=search.bandwidth / size, candidates=search.candidates / size
            )
        else:
            found = model.iterate(
                start, lambda vector: bandwidth[0] * np.linalg.norm(back @ vector)
            )
        coef = back @ found.vector
        coefs[k] = coef * np.copysign(1 / np.linalg.norm(coef), coef[np.argmax(coef != 0)])
        estimates["searches"].append(asdict(search))
        estimates["iterations"].append(found.iterations)
        estimates["converged"].append(found.converged)
    result = SingleIndexResult(problem, estimates | {"coefs": coefs})
    result.__dict__.update(_pilot=pilot)
    return result


class SingleIndexResult(Windowed, Coefficients):
    """Conditional quantiles that are a smooth link of one linear index.

    `params` is the direction: it has norm 1 and a positive first entry.
    """

    _stored_as, _title = "single_index", "Single-index quantile regression"

    @property
    def _coefs(self) -> Floats:
        return self._estimates["coefs"]

    @cached_property
    def _searches(self) -> list[Search]:
        return [Search(**search) for search in self._estimates["searches"]]

    @cached_property
    def _whitened(self) -> tuple[list[IndexModel], Floats]:
        return _index_models(self._problem, self._pilot)

    @cached_property
    def _links(self) -> list[LocalModel | None]:
        problem, correction = self._problem, self._pilot.corrections[0]
        links: list[LocalModel | None] = [None] * len(problem.tau)
        for k in np.flatnonzero(~np.isnan(self._coefs[:, 0])):
            rows = Points.of(problem.frame.design.linear @ self._coefs[k, :, None])
            search = self._searches[k]
            smoothing = Smoothing(search.bandwidth, problem.kernel, problem.degree, search.fewest)
            windows = Windows(rows, correction.sample.event)
            links[k] = LocalModel(
                windows, correction, smoothing, float(problem.levels[k]), problem.control
            )
        return links

    @cached_property
    def _linearised(self) -> list[LinearisedIndex | None]:
        (models, back), found = self._whitened, []
        for model, coef, search in zip(models, self._coefs, self._searches, strict=True):
            vector = np.linalg.solve(back, coef)
            size = float(np.linalg.norm(vector))
            found.append(
                None
                if np.isnan(size)
                else LinearisedIndex.of(model, vector / size, search.bandwidth[0] / size)
            )
        return found

    def _refit(self, factors: Floats) -> Floats:
        """Return directions that are turned as the resample says, to first order."""
        coefs, back = np.full(self._coefs.shape, np.nan), self._whitened[1]
        for k, model in enumerate(self._linearised):
            if model is not None:
                turned = back @ model.refit(factors) / np.linalg.norm(back @ model.direction)
                coefs[k] = turned / np.linalg.norm(turned)
        return coefs

    @property
    def _widths(self) -> Floats:
        return np.array([search.bandwidth for search in self._searches])

    @property
    def bandwidth(self) -> float | pd.Series | pd.DataFrame:
        """The windows' half-width, in units of the index; by tau if there are several."""
        return bandwidths.labelled(self._widths, ["index"], self._problem.tau)

    @property
    def bandwidth_search(self) -> pd.DataFrame:
        """The candidates that were tried, with their criterion; empty for a fixed bandwidth."""
        return bandwidths.search_table(self._searches, ["index"], self._problem.tau)

    @property
    def converged(self) -> bool:
        """Whether the direction settled, at every tau."""
        return all(self._estimates["converged"])

    def _smoothed_names(self) -> tuple[str, ...]:
        return ("index",)

    def _query(self, design: Design) -> Rows:
        return Rows(design.linear[design.complete])

    def _points(self, query: Rows, k: int) -> Points:
        return Points.of(
            query.values if query.are_index else query.values @ self._coefs[k, :, None]
        )

    def _estimate(self, query: Rows, k: int, axes: Axes) -> tuple[Floats, Ints]:
        link, m = self._links[k], len(query.values)
        return (
            (np.full(m, np.nan), np.full(m, CENSORED))
            if link is None
            else link.predict(self._points(query, k), axes)
        )

    def _where(self, query: Rows, chosen: Bools) -> str:
        known = [k for k, link in enumerate(self._links) if link is not None]
        return (
            notices.ranges(self._points(query, known[-1]).values[chosen], ["index"])
            if known
            else ""
        )

    def _largest_level(self, query: Rows, k: int, chosen: Bools) -> float:
        link = self._links[k]
        if link is None:
            return product_limit(self._problem.sample).reach
        return link.largest_level(self._points(query, k).take(chosen))

    def _direction_variance(self, query: Rows, k: int, link: LocalModel) -> Floats:
        """Return what the direction's error adds to the variance of the quantile at these rows.

        The link follows a turn of the direction on average, so only a row's distance from the
        typical row with its index counts.
        """
        matrix, index = self._problem.frame.design.linear, self._points(query, k)
        centre = link.windows.rows.values.mean()
        own = link.windows.rows.values[:, 0] - centre
        along_index = own @ matrix / (own @ own)
        typical = matrix.mean(axis=0) + (index.values - centre) * along_index
        slopes = link.with_degree(max(link.smoothing.degree, 1)).predict(index, (0,))[0]
        turns = self._draws()[:, k] / (self._draws()[:, k] @ along_index)[:, None]
        spread = covariance(turns, self._problem.dependence)
        distance = query.values - typical
        return np.nan_to_num(slopes**2 * np.einsum("ij,ij->i", distance @ spread, distance)).clip(0)

    def _source(self, query: Rows, k: int, axes: Axes, bias_correct: bool) -> Source | None:
        link = self._links[k]
        if link is None:
            return None
        distinct, position = Points.of(query.values).distinct()
        query = replace(query, values=distinct.values)
        added = None if query.are_index or axes else self._direction_variance(query, k, link)
        model = corrected(link, axes, bias_correct)
        return Source(
            LocalInference(model, self._points(query, k), self._problem.dependence, axes),
            position,
            added,
        )

    def _on_index(self, v: Any) -> Target:
        values = check_numbers("v", v)
        index = v.index.copy() if isinstance(v, pd.Series) else pd.Index(values, name="index")
        return Target(
            index, ~np.isnan(values), Rows(values[~np.isnan(values), None], are_index=True)
        )

    def index(self, newdata: Any = None) -> pd.Series | pd.DataFrame:
        """Return the index of each row: its covariates times `params`."""
        target = self._target(newdata)
        return self._by_tau(
            target.filled(self._coefs @ target.query.values.T), target.index, "index"
        )

    def link(self, v: Any, deriv: int = 0) -> pd.Series | pd.DataFrame:
        """Return the link, or its derivative, at the values `v` of the index."""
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
    ) -> pd.DataFrame:
        """Return intervals for the link at values of the index, as `confint` does for rows.

        They take the direction as known, as in Bücher et al.'s Corollary 3.2. Those of `confint`
        include its uncertainty.
        """
        request = self._request(level, method, bias_correct, simultaneous)
        return warned(
            *self._intervals(self._on_index(v), self._one_derivative(deriv, request), request)
        )

    def _unidentified(self) -> list[str]:
        problem, missing = self._problem, np.isnan(self._coefs[:, 0])
        unsettled = ~missing & ~np.array(self._estimates["converged"])
        texts = (
            "The direction is not identified at tau = {}: there are too few events, so it is NaN. "
            "Use fewer covariates, or a tau nearer the observed end.",
            "The direction did not converge at tau = {}. Try a larger bandwidth or fewer "
            "covariates, or raise Control(max_iter=...).",
        )
        return [
            text.format(", ".join(f"{tau:g}" for tau in problem.tau[failed]))
            for failed, text in zip((missing, unsettled), texts, strict=True)
            if failed.any()
        ]

    def _index_grid(self, k: int, count: int, margin: float = 0.0) -> Target:
        link = self._links[k]
        return self._on_index(
            [np.nan] if link is None else along(link.windows.rows.values[:, 0], count, margin)
        )

    def _single(self, k: int) -> SingleIndexResult:
        """Return the fit at one of its levels."""
        problem = replace(self._problem, tau=self._problem.tau[k : k + 1], scalar=True)
        names = ("coefs", "searches", "iterations", "converged")
        single = SingleIndexResult(
            problem, {name: self._estimates[name][k : k + 1] for name in names}
        )
        single.__dict__.update(_links=self._links[k : k + 1])
        return single

    def _report(self) -> tuple[list[tuple[str, str]], list[tuple[str, pd.DataFrame]], list[str]]:
        problem, estimates = self._problem, self._estimates
        widths = bandwidths.in_words(self._widths, ["index"], problem.tau)
        outcome = "converged" if self.converged else "not converged"
        facts = [
            *smoothing_facts(problem, self._searches, widths),
            ("Iterations", f"{', '.join(map(str, estimates['iterations']))} ({outcome})"),
            (
                "Standard errors",
                f"{RESAMPLES} refits of the linearised model under random case weights",
            ),
        ]
        directions = self._coefficient_tables("Direction")
        tables = []
        notes = self._resampling_notes()
        for k, link in enumerate(self._links):
            tables.append(directions[k])
            if link is not None:
                marks = np.unique(
                    np.quantile(link.windows.rows.values, [0.1, 0.25, 0.5, 0.75, 0.9])
                )
                frame = self._single(k)._intervals(self._on_index(marks), (), Request())[0]
                tables.append(
                    (
                        f"Link at tau = {problem.tau[k]:g}, with 95% Wald intervals",
                        interval_table(frame),
                    )
                )
                notes += self._single(k)._values(self._index_grid(k, 25, 0.025), ())[1]
        notes += bandwidths.search_notes(self._searches, "the index", problem.tau)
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
        self, ax: Any, level: float | None = 0.95, method: str = "wald", data: bool = True
    ) -> Any:
        request, panels = None if level is None else self._request(level, method), []
        for k, link in enumerate(self._links):
            band = self._single(k)._band(self._index_grid(k, 80), (), request)
            panels.append(
                (band, link.windows.rows.values[:, 0] if data and link is not None else None)
            )
        return smooths.links(ax, self._problem, panels, level)

    def _plot_bandwidth(self, ax: Any) -> Any:
        return diagnostics.criteria(ax, [(("the index",), self._searches)], self._problem.tau)
