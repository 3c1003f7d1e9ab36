"""Additive and partially linear models, by penalised splines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..bandwidth.search import Search
from ..caching import cached_property, carried
from ..censoring.cells import extent
from ..censoring.windows import Points, Windows
from ..estimators.additive import independent_columns
from ..estimators.carriers import Carriers
from ..estimators.hidden import Span, read, whole
from ..estimators.linear import Columns, WeightedLinear
from ..estimators.penalised import PenaltyPath, SmoothedLoss, choose_penalties, inverse, ridge_of
from ..estimators.reach import ReachMap, any_nearby, lower_level
from ..estimators.splines import SplineBasis, SplineBlock
from ..estimators.status import CENSORED, FOUND, LATE, OUTSIDE
from ..estimators.support import Support
from ..inference.joint import Joint, Request
from ..inference.linearised import Linearised
from ..inference.nuisance import Scores, cosine_basis
from ..inference.penalised import Working
from . import notices
from .additive import Additive, Parts
from .base import Axes, in_order
from .notices import Notice
from .parametric import finite
from .pilot import Pilot
from .problem import Covariates, Problem

_TAIL = 0.3  # from the median
_ROUNDS = 4  # of estimating the noise, choosing the penalties and fitting
# The degrees of freedom that an interval adds to each curve; see replications/additive.py.
_EXTRA, _CAUTIOUS_EXTRA = 0.5, 4.0


def _basis(problem: Problem) -> SplineBasis:
    design, weights = problem.frame.design, problem.sample.weights
    constants, blocks, columns = [], [], [design.linear]
    for term, smooth in enumerate(design.smooths):
        for stratum in range(smooth.codes.max() + 1):
            inside, count = smooth.codes == stratum, smooth.spline.knots if smooth.spline else None
            blocks.append(
                SplineBlock.of(term, stratum, smooth.values[inside], weights[inside], count)
            )
            constants.append((term, stratum, float(np.average(inside, weights=weights))))
            columns.append(inside[:, None])
    matrix, p = np.hstack(columns), design.linear.shape[1]
    kept = independent_columns(matrix[:, 1:] - matrix[:, 1:].mean(axis=0))
    return SplineBasis(p, [constants[k + 1 - p] for k in kept if k + 1 >= p], blocks)


def _equivalent(df: Floats, values: Floats, kernel: float) -> Floats:
    """Return the half-widths (k, d) at which a local line has so many degrees of freedom to bend.

    Epanechnikov's kernel has about 0.75 for each half-width in the range of a covariate.
    """
    shares = np.minimum(0.75 / np.maximum(df, 1e-9) ** (1 / values.shape[1]), 3)
    return np.outer(shares, extent(values)) * kernel


@dataclass(frozen=True)
class SplineFit:
    """One level's coefficients (q,) and each block's penalty and degrees of freedom.

    It leaves out the `hidden` rows.
    """

    coef: Floats
    penalties: Floats
    df: Floats
    hidden: Ints


def fit_penalised_quantiles(
    problem: Problem, pilot_bandwidth: Any, kind: type[PenalisedQuantiles]
) -> PenalisedQuantiles:
    """Fit each level, starting from the exact fit in which every curve is straight."""
    pilot, basis = Pilot.choose(problem, pilot_bandwidth, "hazards"), _basis(problem)
    return kind(
        problem,
        pilot,
        searches=[],
        coefs=np.empty(0),
        status=np.empty(0, int),
        basis=basis,
        fits=[],
    ).fitted()


@dataclass(frozen=True, eq=False)
class PenalisedQuantiles(Additive):
    """A spline fit at each level. `searches` states its smoothness as equivalent bandwidths."""

    basis: SplineBasis
    fits: Sequence[SplineFit]

    adaptive = True

    @property
    def highest_derivative(self) -> int:
        return max(self.problem.degree, 2)

    @cached_property
    def _rows(self) -> Parts:
        return self.locate(self.problem.frame.design)

    @cached_property
    def _matrix(self) -> Floats:
        return self._columns(self._rows, ())

    @cached_property
    def _cosines(self) -> Floats:
        design = self.problem.frame.design
        numeric, groups = Covariates.of(self.problem.frame).split(design)
        levels = [codes[:, None] == np.arange(1, codes.max() + 1) for codes in groups.T]
        return np.hstack([cosine_basis(numeric, np.ones(len(numeric))), *levels])

    @cached_property
    def _free(self) -> Ints:
        """The independent columns without a penalty."""
        free = np.flatnonzero(self.basis.owner < 0)
        centred = self._matrix[:, free[1:]] - self._matrix[:, free[1:]].mean(axis=0)
        return np.append(0, free[1:][independent_columns(centred)])

    @cached_property
    def _straight(self) -> WeightedLinear:
        """The exact estimator for those columns."""
        columns, control = Columns.of(self._matrix[:, self._free]), self.problem.control
        return WeightedLinear(columns, self.pilot.corrections[0], replace(control, solver="exact"))

    @cached_property
    def _determined(self) -> dict[bytes, tuple[Ints | slice, Ints]]:
        return {b"": (slice(None), self._free)}

    def _used(self, fit: SplineFit) -> tuple[Ints | slice, Ints]:
        """Return the rows behind a fit, and the columns without a penalty that they determine."""
        if fit.hidden.tobytes() not in self._determined:
            rows = np.delete(np.arange(len(self._matrix)), fit.hidden)
            free = self._free[independent_columns(self._matrix[np.ix_(rows, self._free)])]
            self._determined[fit.hidden.tobytes()] = rows, free
        return self._determined[fit.hidden.tobytes()]

    @cached_property
    def _solutions(self) -> Floats:
        solutions = whole(np.array([fit.coef for fit in self.fits]))
        for solution, fit in zip(solutions, self.fits, strict=True):
            if len(fit.hidden):
                columns = self._straight.columns
                span = Span.of(columns.design, self._used(fit)[0])
                solution[1:, self._free] = span.changes(columns.design, columns.transform)
        return solutions

    def solved(self, factors: Floats | None = None) -> Floats:
        solutions = self._solutions.copy()
        if factors is not None:
            solutions[:, 0] = [self._refit(k, factors) for k in range(len(self.fits))]
        return self.problem.sign * solutions[:, :, : self.basis.linear]

    def hidden_rows(self, k: int) -> Bools:
        return self._left_out(self.fits[k])

    @cached_property
    def _supports(self) -> dict[int, Support | None]:
        straight, fitted = self._straight, read(self._solutions, self._matrix)
        return {
            k: Support.of(
                straight.columns, straight.sample, np.where(self.hidden_rows(k), np.inf, fitted[k]),
                level,
            )
            for k, level in enumerate(self.problem.levels.tolist())
            if self.status[k] == FOUND
        }  # fmt: skip

    @cached_property
    def _carriers(self) -> dict[int, Carriers]:
        columns, weights = self._straight.columns, self._straight.sample.weights
        levels = enumerate(map(self.judged_level, range(len(self.problem.levels))))
        return {k: Carriers.of(columns, weights, level) for k, level in levels}

    def _working(self, k: int, fit: SplineFit) -> Working:
        return self._around(self.judged_level(k), fit)

    def _around(self, level: float, fit: SplineFit) -> Working:
        correction, (rows, free) = self.pilot.corrections[0], self._used(fit)
        matrix = self._matrix[rows]
        scores = replace(Scores.of(correction, level), loss=correction.walled_loss(level))
        scores, fitted = scores.take(rows), matrix @ fit.coef
        index = Points.of(fitted[:, None])
        reached = ReachMap(index, scores.sample, scores.level).at(index).reached
        seen = (fitted <= correction.horizon[rows]) & (reached >= scores.level - 1e-9)
        return Working.of(
            matrix, scores, fitted, basis=self._cosines[rows], seen=seen,
            df=len(free) + fit.df.sum(),
            unshared=0.5 if correction.pilot.local else 1.0,
            dependence=self.problem.dependence, rows=rows,
        )  # fmt: skip

    @property
    def _asked(self) -> list[float | None]:
        """The degrees of freedom that the formula gives each block to bend, if any."""
        smooths = self.problem.frame.design.smooths
        asked = [(smooths[block.term].spline, block.free) for block in self.basis.blocks]
        return [spline.df - free if spline and spline.df else None for spline, free in asked]

    def _first(self, start: Floats, late: Bools | bool = False) -> SplineFit:
        """Return the fit that a solution for the straight columns gives."""
        fitted, blocks = self._straight.columns.fitted(start), len(self.basis.blocks)
        hidden = np.flatnonzero(np.isinf(fitted) | (late & ~(late | np.isinf(fitted)).all()))
        coef = np.zeros(len(self.basis.owner))
        fit = SplineFit(coef, np.ones(blocks), np.zeros(blocks), hidden)
        rows, free = self._used(fit)
        coef[self._free] = 0 if len(hidden) else start[0]
        if len(hidden):
            kept = Columns.of(self._matrix[rows][:, free])
            coef[free] = kept.transform @ (kept.design @ fitted[rows]) / kept.design.shape[1]
        return fit

    def _fit(self, k: int, start: Floats) -> tuple[SplineFit, list[PenaltyPath]]:
        """Return the fit at a level. A tail's starts from the median's, where that is seen.

        From a straight start, a stretch with little spread looks noisy and is never followed.
        """
        level = self.judged_level(k)
        fit = self._first(start, self.late.rows(level))
        if (
            abs(level - 0.5) > _TAIL
            and self.problem.sample.event.mean() > max(1 - level, 0.5) - 0.25
        ):
            fit = self._rounds(0.5, fit)[0]
        found = self._rounds(level, fit)
        while (gone := self._escaped(found[0])).any():
            found = self._rounds(level, self._first(start, gone | self._left_out(found[0])))
        return found

    def _left_out(self, fit: SplineFit) -> Bools:
        return np.bincount(fit.hidden, minlength=len(self._matrix)) > 0

    def _escaped(self, fit: SplineFit) -> Bools:
        """Say which rows ran off past the last time, in a direction that no other row holds.

        The straight fit can have a minimum where the reweighted loss has none.
        """
        sample, design = self.problem.sample, self._straight.columns.design
        used, fitted = ~self._left_out(fit), self._matrix @ fit.coef
        past = used & (fitted > sample.time.max())
        inside = used & ~past & (fitted >= sample.time.min())
        if sample.event.all() or not inside.any():
            return np.zeros(len(used), dtype=bool)
        return past & ~Span.of(design, inside).holds(design)

    def _rounds(self, level: float, fit: SplineFit) -> tuple[SplineFit, list[PenaltyPath]]:
        owner, wanted = self.basis.owner, self._asked
        for _ in range(_ROUNDS):
            working = self._around(level, fit)
            loss, inflation = working.loss(), working.inflation(self._ridge(fit))
            penalties, profiles = choose_penalties(
                loss, fit.coef, owner, fit.penalties, wanted, inflation
            )
            fit = self._minimised(replace(fit, penalties=penalties), loss)
        return fit, profiles

    def _minimised(self, fit: SplineFit, loss: SmoothedLoss) -> SplineFit:
        """Return the fit with the coefficients and degrees of freedom that its penalties give."""
        ridge, owner = self._ridge(fit), self.basis.owner
        leverage = np.diag(inverse(loss.information + np.diag(ridge)) @ loss.information)
        df = np.bincount(owner + 1, leverage, len(fit.penalties) + 1)[1:].astype(np.float64)
        return replace(fit, coef=loss.minimise(ridge, fit.coef), df=df)

    def _ridge(self, fit: SplineFit) -> Floats:
        """Return each column's penalty. One that repeats the free columns is held at zero."""
        ridge = ridge_of(fit.penalties, self.basis.owner)
        ridge[np.setdiff1d(np.flatnonzero(self.basis.owner < 0), self._used(fit)[1])] = 1e100
        return ridge

    def _search(self, term: int, fit: SplineFit, profiles: Sequence[PenaltyPath]) -> Search:
        """Return a term's mean smoothness over its strata, and the profile of the first."""
        values, kernel = self.problem.frame.design.smooths[term].values, self.problem.kernel
        own = [j for j, block in enumerate(self.basis.blocks) if block.term == term]
        chosen = _equivalent(fit.df[own].mean(keepdims=True), values, kernel.equivalent)[0]
        if not profiles:
            return Search(chosen, "spline")
        tried = _equivalent(profiles[own[0]].df, values, kernel.equivalent)
        return Search(chosen, "spline", 0, tried, profiles[own[0]].criterion)

    def fitted(self) -> PenalisedQuantiles:
        """Return the model with its fits."""
        problem, q = self.problem, len(self.basis.owner)
        straight = self._straight.fit(problem.levels)
        blank = np.full(len(self.basis.blocks), np.nan)
        missing = SplineFit(np.full(q, np.nan), blank, blank, np.empty(0, np.int64))
        found = [
            self._fit(k, start) if straight.status[k] == FOUND else (missing, [])
            for k, start in enumerate(straight.solutions)
        ]
        model = carried(self, replace(self, status=straight.status, fits=[one[0] for one in found]))
        searches = [[self._search(t, *one) for t in range(len(self._rows.terms))] for one in found]
        coefs = finite(read(model.solved(), np.eye(self.basis.linear)))
        model = carried(model, replace(model, searches=searches, coefs=coefs))
        return carried(model, replace(model, coefs=model.shown(coefs)))

    def df(self, k: int, term: int) -> float:
        """Return a term's effective degrees of freedom, without its constants."""
        pairs = zip(self.basis.blocks, self.fits[k].df, strict=True)
        return float(sum(block.free + bent for block, bent in pairs if block.term == term))

    @cached_property
    def _workings(self) -> dict[int, Working]:
        return {
            k: self._working(k, fit) for k, fit in enumerate(self.fits) if self.status[k] == FOUND
        }

    def _linearise(self, k: int, request: Request) -> Linearised:
        working, ridge = self._workings[k], self._ridge(self.fits[k])
        if not request.bias_correct:
            return replace(working.linearised(ridge), bias=0.0)
        extra = _CAUTIOUS_EXTRA if request.cautious else _EXTRA
        looser = working.looser(self.fits[k].penalties, self.basis.owner, extra)
        return working.linearised(np.where(self.basis.owner < 0, ridge, looser))

    def _refit(self, k: int, factors: Floats) -> Floats:
        fit = self.fits[k]
        if k not in self._workings:
            return fit.coef
        return self._redrawn_loss(k, factors).minimise(self._ridge(fit), fit.coef)

    def _redrawn_loss(self, k: int, factors: Floats) -> SmoothedLoss:
        loss = self.pilot.corrections[0].reweighted(factors).walled_loss(self.problem.levels[k])
        return self._workings[k].loss(loss.take(self._used(self.fits[k])[0]))

    def obstacles(self) -> list[Notice]:
        hidden = np.array([self.censored_rows(k) for k in range(len(self.fits))])
        return notices.obstacles(self.problem, hidden, self.status, self._straight.largest_level)

    def _columns(self, query: Parts, axes: Axes) -> Floats:
        if not axes:
            return self.basis.matrix(query.linear, query.terms, [()] * len(query.terms))
        own = [self.own_axes(term, axes) for term in range(len(query.terms))]
        terms = [
            None if at is None else points for at, points in zip(own, query.terms, strict=True)
        ]
        if all(points is None for points in terms):
            return np.zeros((len(query), len(self.basis.owner)))
        return self.basis.matrix(None, terms, [at or () for at in own])

    @cached_property
    def _windows(self) -> list[Windows]:
        return [Windows(points) for points in self._rows.terms if points is not None]

    def _bounded(self, times: Floats) -> Floats:
        """Keep the quantiles of a response of one sign from crossing zero."""
        time = self.problem.sample.time
        if self.problem.frame.response.logged:
            return times
        return np.clip(times, 0 if time.min() >= 0 else -np.inf, 0 if time.max() <= 0 else np.inf)

    def _table(self, query: Parts, axes: Axes = ()) -> Floats:
        """Return every level's values (k, m), hidden or not."""
        return read(self._solutions, self._columns(query, axes))

    def points(self, query: Parts, k: int) -> Points:
        return Points.of(np.nan_to_num(self._table(query)[k], nan=np.inf)[:, None])

    def _hidden(self, query: Parts, k: int) -> Bools:
        """Say where the quantile is hidden; for one term, where that of every row nearby is."""
        level = self.judged_level(k)
        if query.linear is not None:
            return self.reach_at(query, k).hides(level, self._table(query)[k])
        hidden, seen = np.zeros(len(query), dtype=bool), ~self._hidden(self._rows, k)
        for rows, points in zip(self._rows.terms, query.terms, strict=True):
            if rows is not None and points is not None and not seen.all():
                hidden |= ~any_nearby(rows, seen, points)
        return hidden

    def evaluate(self, query: Parts, k: int, axes: Axes = ()) -> tuple[Floats, Ints]:
        table, status = finite(self._table(query, axes)), np.full(len(query), self.status[k])
        values = table[k]
        if query.linear is not None and not axes:
            values = self._bounded(in_order(table, self.problem.levels)[k])
        if self.status[k] == FOUND:
            status[np.isnan(values) | self._hidden(query, k)] = CENSORED
        for term, (windows, points) in enumerate(zip(self._windows, query.terms, strict=True)):
            if points is not None:
                status[self.late.points(term, points, self.judged_level(k))] = LATE
                status[windows.outside(points, np.full(points.values.shape, np.inf))] = OUTSIDE
        return np.where(status == FOUND, values, np.nan), status

    def joint(self, query: Parts, k: int, axes: Axes, request: Request) -> Joint:
        problem, matrix = self.problem, self._columns(query, axes)
        values = self.evaluate(query, k, axes)[0]
        if k not in self._workings:
            return Joint.from_loadings(values, values[:, None])
        usual = request.bias_correct and not request.cautious
        linearised = self.linearised(k) if usual else self._linearise(k, request)
        ends = self.open_limits(matrix[:, self._free], k, query.linear is not None and not axes)
        if request.method != "bootstrap":
            return linearised.joint(values, matrix).opened(ends)
        bias = 0 * linearised.covariance + linearised.bias + linearised.extra
        draws = problem.resample(lambda factors: self._refit(k, factors), request.resamples)
        unseen = Joint.from_covariance(np.zeros(len(bias)), np.eye(len(bias)), bias, np.inf)
        draws += np.resize(unseen.draws(np.arange(len(bias))), draws.shape) - np.median(
            draws, axis=0
        )
        return Joint.from_draws(
            values, lambda at: values[at] + draws @ matrix[at].T, problem.dependence
        ).opened(ends)

    def bounded(self, query: Parts, k: int) -> Bools:
        return self.open_limits(self._columns(query, ())[:, self._free], k, quantiles=True)[1]

    def shifts(self, query: Parts, first: Ints, second: Ints, k: int) -> Joint | None:
        matrix, p = self._columns(query, ()), self.basis.linear
        matrix = matrix[first] - matrix[second]
        return None if matrix[:, p:].any() else self.combination(matrix[:, :p], k, Request())

    def limits(self, query: Parts, k: int, axes: Axes, request: Request, values: Floats) -> Floats:
        limits = super().limits(query, k, axes, request, values)
        if query.linear is not None and not axes:
            limits[1:] = self._bounded(limits[1:])
        return limits

    def largest_level(self, query: Parts, k: int, chosen: Bools) -> float:
        if self.status[k] != FOUND or self.censored_rows(k).any():
            return self._straight.largest_level()
        whole_rows = query.linear is not None
        reached = self.reach_at(query if whole_rows else self._rows, k).reached
        return lower_level(reached[chosen] if whole_rows else reached, self.judged_level(k))
