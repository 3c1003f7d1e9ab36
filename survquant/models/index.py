"""The single-index model of Bücher, El Ghouch and Van Keilegom."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..bandwidth import SELECTORS, Search
from ..bandwidth.published import common_candidates, median_error
from ..bandwidth.search import least
from ..caching import cached_property
from ..censoring.product_limit import product_limit
from ..censoring.windows import Points, Smoothing, Windows
from ..estimators.gradients import whitened
from ..estimators.local import LocalModel
from ..estimators.single_index import Direction, IndexModel
from ..estimators.status import CENSORED
from ..formula import Design
from ..inference.correction import corrected
from ..inference.direction import Directed, LinearisedIndex, UnitVector
from ..inference.distributions import critical_value
from ..inference.joint import Joint, Request
from ..inference.linearised import Linearised
from ..inference.local import LocalInference
from ..options import per_covariate
from ..parallel import distribute
from .base import Axes, Inference, Windowed
from .notices import Notice
from .parametric import Parametric
from .pilot import Pilot
from .problem import Problem


@dataclass(frozen=True)
class IndexRows:
    """Covariates (m, p), or else values (m, 1) of the index itself."""

    values: Floats
    are_index: bool = False


@dataclass(frozen=True)
class Given:
    """The user's direction (p,): `fixed`, or else where the iteration starts."""

    vector: Floats
    fixed: bool


def _estimators(problem: Problem, pilot: Pilot, repeat: bool) -> tuple[list[IndexModel], Floats]:
    """Return the estimator at each level, and the map from its directions to the covariates'."""
    correction, kernel = pilot.corrections[0], problem.kernel
    rows, correction = correction.repeated() if repeat else (slice(None), correction)
    values, back = whitened(problem.frame.design.linear[rows])
    return [
        IndexModel(values, correction, level, kernel, problem.degree, problem.control)
        for level in problem.levels.tolist()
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

        tried = common_candidates(link)
        scores = np.array(distribute(score, list(tried), "Choosing the bandwidth", model.control))
        search = Search(least(tried, scores), rule, link.fewest_events, tried, scores)
    else:
        search = SELECTORS[rule](link, groups)
    return model.iterate(start, lambda _: search.bandwidth[0]), search


def fit_index_quantiles(
    problem: Problem, bandwidth: Any, pilot_bandwidth: Any, given: Given | None
) -> IndexQuantiles:
    """Run the paper's steps 1 to 4 at each level. The link is fitted when it is asked for."""
    chosen = isinstance(bandwidth, str)
    if not chosen:
        bandwidth = per_covariate("bandwidth", bandwidth, ["the index"])
    pilot = Pilot.choose(problem, pilot_bandwidth, "residuals")
    estimators, back = _estimators(problem, pilot, repeat=not chosen)
    coefs, searches, iterations, converged = [], [], [], []
    for model in estimators:
        search = Search(np.full(1, np.nan), bandwidth) if chosen else Search(bandwidth)
        start = model.start() if given is None else None
        if given is not None:
            start = np.asarray(np.linalg.solve(back, given.vector), dtype=np.float64)
            start, model = start / np.linalg.norm(start), replace(model, fixed=given.fixed)
        if start is None:
            found = Direction(np.full(len(back), np.nan), 0, False)
        elif chosen:
            found, search = _search(model, start, bandwidth, problem.dependence.groups)
            size = np.linalg.norm(back @ found.vector)
            search = replace(
                search, bandwidth=search.bandwidth / size, candidates=search.candidates / size
            )
        else:
            found = model.iterate(start, lambda to: bandwidth[0] * np.linalg.norm(back @ to))
        coef = given.vector if given is not None and given.fixed else back @ found.vector
        coefs.append(coef * np.copysign(1 / np.linalg.norm(coef), coef[np.argmax(coef != 0)]))
        searches.append(search)
        iterations.append(found.iterations)
        converged.append(found.converged)
    return IndexQuantiles(problem, pilot, np.array(coefs), searches, iterations, converged)


@dataclass(frozen=True, eq=False)
class IndexQuantiles(Windowed, Parametric):
    """For each level, a direction of norm 1 and how it was reached."""

    coefs: Floats
    searches: Sequence[Search]
    iterations: Sequence[int]
    converged: Sequence[bool]

    @property
    def fixed(self) -> bool:
        """Whether the user gave the direction, which then has no error."""
        return self.iterations[0] == 0 and self.converged[0]

    def fitted(self, k: int) -> bool:
        return not np.isnan(self.coefs[k, 0])

    def single(self, k: int) -> IndexQuantiles:
        """Return the fit at one of its levels."""
        at = slice(k, k + 1)
        return replace(
            self, problem=replace(self.problem, tau=self.problem.tau[at], scalar=True),
            coefs=self.coefs[at], searches=self.searches[at], iterations=self.iterations[at],
            converged=self.converged[at],
        )  # fmt: skip

    def points(self, query: IndexRows, k: int) -> Points:
        """Return the query's values of the index."""
        return Points.of(query.values if query.are_index else query.values @ self.coefs[k, :, None])

    @cached_property
    def links(self) -> dict[int, LocalModel]:
        """The estimator of the link at each level that has a direction."""
        problem, correction, links = self.problem, self.pilot.corrections[0], {}
        for k in filter(self.fitted, range(len(self.coefs))):
            rows, search = self.points(IndexRows(problem.frame.design.linear), k), self.searches[k]
            smoothing = Smoothing(search.bandwidth, problem.kernel, problem.degree, search.fewest)
            windows, level = Windows(rows, correction.sample.event), float(problem.levels[k])
            links[k] = LocalModel(windows, correction, smoothing, level, problem.control)
        return links

    @cached_property
    def _turns(self) -> tuple[dict[int, LinearisedIndex | None], Floats]:
        (estimators, back), found = _estimators(self.problem, self.pilot, repeat=False), {}
        for k in () if self.fixed else filter(self.fitted, range(len(self.coefs))):
            vector = np.linalg.solve(back, self.coefs[k])
            size = float(np.linalg.norm(vector))
            bandwidth = self.searches[k].bandwidth[0] / size
            found[k] = LinearisedIndex.of(estimators[k], vector / size, bandwidth)
        return found, back

    def _linearise(self, k: int, request: Request) -> Linearised:
        """The direction errs at a fixed variance of the index, whatever the covariates' units.

        At a fixed norm, whichever entry is near 1 by chance would seem to have no error. A link
        that is too flat to show a direction leaves it NaN.
        """
        (models, back), coef = self._turns, self.coefs[k]

        def influence() -> Floats:
            if (model := models.get(k)) is None:
                return np.full((len(self.problem.sample), len(coef)), 0.0 if self.fixed else np.nan)
            return model.influence(back.T / np.linalg.norm(back @ model.direction))

        return Linearised(influence, self.problem.dependence)

    @cached_property
    def _signals(self) -> Floats:
        """Each level's evidence that its link is not flat; infinite if the question is idle."""
        models = map(self._turns[0].get, range(len(self.coefs)))
        found = [np.inf if one is None else one.signal(self.problem.dependence) for one in models]
        return np.maximum(found, 1e-9)

    @property
    def _flat(self) -> Bools:
        return self._signals <= critical_value(0.95) ** 2

    def unbounded(self, matrix: Floats, k: int) -> Bools:
        return self._flat[k] & matrix.any(axis=1)

    def untested(self) -> list[Notice]:
        flat = [Notice("flat_link", {"levels": self.problem.tau[self._flat]})]
        return super().untested() + flat * bool(self._flat.any())

    def contrast(self, matrix: Floats) -> Joint:
        used = matrix.reshape(len(matrix), *self.coefs.shape).any(axis=(0, 2))
        return Directed.of(super().contrast(matrix), self._signals[used].min(initial=np.inf))

    def coefficients(self, k: int) -> Joint:
        return UnitVector.of(super().coefficients(k), self._signals[k])

    def combination(
        self, matrix: Floats, k: int, request: Request, quantiles: bool = False
    ) -> Joint:
        joint = super().combination(matrix, k, request, quantiles)
        whole = np.array_equal(matrix, np.eye(len(self.names)))
        return (UnitVector if whole else Directed).of(joint, self._signals[k])

    def refit(self, factors: Floats) -> Floats:
        """Return directions that are turned as the resample says, to first order."""
        coefs, (models, back) = np.full(self.coefs.shape, np.nan), self._turns
        if self.fixed:
            return self.coefs
        for k, model in models.items():
            if model is not None:
                turned = back @ model.refit(factors)
                coefs[k] = turned / np.linalg.norm(turned)
        return coefs

    @property
    def smoothed_names(self) -> tuple[str, ...]:
        return ("index",)

    def locate(self, design: Design) -> IndexRows:
        return IndexRows(design.linear[design.complete])

    def evaluate(self, query: IndexRows, k: int, axes: Axes = ()) -> tuple[Floats, Ints]:
        if not self.fitted(k):
            return np.full(len(query.values), np.nan), np.full(len(query.values), CENSORED)
        return self.links[k].predict(self.points(query, k), axes)

    def largest_level(self, query: IndexRows, k: int, chosen: Bools) -> float:
        if not self.fitted(k):
            return product_limit(self.problem.sample).reach
        return self.links[k].largest_level(self.points(query, k).take(chosen))

    def _slopes(self, index: Points, k: int) -> Floats:
        return self.links[k].with_degree(max(self.problem.degree, 1)).predict(index, (0,))[0]

    def _direction_loadings(self, query: IndexRows, k: int) -> Floats:
        """Return the loadings (m, p) of what the direction's error adds to these rows' quantiles.

        Notes
        -----
        Its variance is ``g'(v)^2 (x - m(v))' V (x - m(v))``, for the link ``g``, the direction's
        covariance ``V``, and the typical row ``m(v)`` with the same index ``v``, taken as linear in
        it. The link follows a turn of the direction on average, so only the distance from ``m``
        counts.
        """
        matrix, index, link = self.problem.frame.design.linear, self.points(query, k), self.links[k]
        centre = link.windows.rows.values.mean()
        own = link.windows.rows.values[:, 0] - centre
        along_index = own @ matrix / (own @ own)
        distance = query.values - matrix.mean(axis=0) - (index.values - centre) * along_index
        values, vectors = np.linalg.eigh(np.nan_to_num(self.block(k)))
        root = vectors * np.sqrt(values.clip(0))
        return np.nan_to_num(self._slopes(index, k))[:, None] * (distance @ root)

    def inference(self, query: IndexRows, k: int, axes: Axes, request: Request) -> Inference:
        distinct, position = Points.of(query.values).distinct()
        query = replace(query, values=distinct.values)
        added = None if query.are_index or axes else self._direction_loadings(query, k)
        link, points = corrected(self.links[k], axes, request.bias_correct), self.points(query, k)
        source = LocalInference(link, points, self.problem.dependence, axes)
        return self._at(source, position, added)

    def doubts(self) -> list[Notice]:
        missing = np.isnan(self.coefs[:, 0])
        failed = {"no_direction": missing, "unsettled": ~missing & ~np.array(self.converged)}
        return super().doubts() + [
            Notice(code, {"levels": self.problem.tau[at]})
            for code, at in failed.items()
            if at.any()
        ]
