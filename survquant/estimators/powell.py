"""Powell's (1986) estimator, for a limit that is known on every row."""

from __future__ import annotations

from dataclasses import dataclass, replace
from hashlib import blake2b

import numpy as np

from ..arrays import Bools, Floats
from ..caching import cached_property
from ..censoring.sample import Sample
from ..censoring.weights import Loss
from .hidden import Span
from .linear import Columns, LevelByLevel, LinearFit, held_down, solve

_STEPS = 100  # of one descent, at most
_SEARCHED_ROWS = 20_000  # past this many, local minima differ by much less than a standard error
_SEARCHED_COLUMNS = 100  # past this many, fewer starts are followed, for speed


@dataclass(frozen=True)
class PowellLinear(LevelByLevel):
    """Minimises ``sum w rho(time - min(limit, x'b))``, which is not convex."""

    columns: Columns
    sample: Sample
    limit: Floats

    def reweighted(self, factors: Floats) -> PowellLinear:
        """Return the model under random case weights."""
        return replace(self, sample=self.sample.times_weights(factors))

    def objective(self, coef: Floats, level: float) -> float:
        """Return the loss of coefficients of the orthogonal columns."""
        residual = self.sample.time - np.minimum(coef @ self.columns.design, self.limit)
        return float(self.sample.weights @ (residual * (level - (residual < 0))))

    @cached_property
    def _solved(self) -> dict[tuple[float, bytes], Floats]:
        """The fits so far, by level and rows: descents from different starts soon meet."""
        return {}

    def _on(self, rows: Bools, level: float, start: Floats | None = None) -> Floats:
        """Return the plain quantile regression of some rows."""
        key = level, blake2b(np.packbits(rows).tobytes()).digest()
        if key in self._solved:
            return self._solved[key]
        weights, design = self.sample.weights * rows, self.columns.design
        loss, span = Loss(weights, level * weights), Span.of(design, rows)
        if span.whole:
            return self._solved.setdefault(key, solve(design, self.sample.time, loss, start)[0])
        start = design @ self.sample.time / len(rows) if start is None else start
        near = span.basis.T @ start
        coef = solve(span.basis.T @ design, self.sample.time, loss, near)[0] if len(near) else near
        return start + span.basis @ (coef - near)

    def _starts(self, level: float) -> list[Floats]:
        """Return fits to all the rows, and to those least likely to be censored.

        The second kind is Chernozhukov and Hong's (2002), with a linear model for that chance.
        """
        design, sample = self.columns.design, self.sample
        predictors = np.vstack((design, self.limit - self.limit.mean())).T
        seen = predictors @ np.linalg.lstsq(predictors, 1.0 * sample.event, rcond=None)[0]
        subsets = [seen >= np.quantile(seen, share) - 1e-9 for share in (0, 0.4, 0.7)]
        subsets += [seen > level + 0.05, sample.event]
        starts = [self._on(rows, level) for rows in subsets if rows.sum() > len(design)]
        return [*starts, self._on(subsets[0], level / 2)]

    def _edges(self, coef: Floats) -> Floats:
        """Return directions (p, p) that each free one of the rows that the fit passes through."""
        from scipy.linalg import qr

        design = self.columns.design
        distance = np.abs(self.sample.time - coef @ design)
        near = np.argsort(distance, kind="stable")[: 20 * len(design)]
        pull = design[:, near] / (distance[near] + 1e-9 * distance.mean() + 1e-300)
        basis = near[qr(pull, mode="r", pivoting=True)[1][: len(design)]]
        return np.asarray(np.linalg.pinv(design[:, basis]), dtype=np.float64)

    def _along(
        self, fitted: Floats, rate: Floats, rows: Bools, level: float
    ) -> tuple[float, float]:
        """Return the step to the least point of a line that moves `rows`, and the loss's change.

        Its corners are at the times and the limits.
        """
        rate, weights = rate[rows], self.sample.weights[rows]
        corners = (np.array([self.sample.time[rows], self.limit[rows]]) - fitted[rows]) / rate
        changes = (np.array([[1.0], [level - 1]]) * weights * np.abs(rate)).ravel()
        order = np.argsort(corners.ravel())
        corners, first = corners.ravel()[order], -level * weights @ rate.clip(0)
        slopes = np.append(first, first + np.cumsum(changes[order]))
        values = np.append(0, np.cumsum(slopes[1:-1] * np.diff(corners)))
        passed = int(np.searchsorted(corners, 0.0))
        now = values[max(passed - 1, 0)] - slopes[passed] * corners[max(passed - 1, 0)]
        return corners[np.argmin(values)], values.min() - now

    def _searched(self, coef: Floats, level: float) -> Floats:
        """Return the best point on any edge, and on each further edge that moves other rows."""
        edges, fitted = self._edges(coef), coef @ self.columns.design
        rates = edges @ self.columns.design
        moving = np.abs(rates) > 1e-9 * np.abs(rates).max(axis=1, keepdims=True)
        steps, changes = np.transpose([
            self._along(fitted, rate, rows, level) if rows.any() else (0.0, 0.0)
            for rate, rows in zip(rates, moving, strict=True)
        ])  # fmt: skip
        moved, least = np.zeros(len(fitted), dtype=bool), 1e-12 * self.objective(coef, level)
        for j in np.argsort(changes, kind="stable"):
            if changes[j] < -least and not moved[moving[j]].any():
                coef, moved = coef + steps[j] * edges[j], moved | moving[j]
        return coef

    def _descend(self, coef: Floats, level: float, search: bool) -> tuple[float, Floats]:
        """Refit on the rows whose fit is inside the limit, and try the edges, while that gains."""
        best, slack = self.objective(coef, level), 1e-9 * np.abs(self.sample.time).max()
        for _ in range(_STEPS):
            trial = self._on(coef @ self.columns.design < self.limit - slack, level, coef)
            if search and not self.objective(trial, level) < best * (1 - 1e-12):
                trial = self._searched(coef, level)
            if not (value := self.objective(trial, level)) < best * (1 - 1e-12):
                break
            best, coef = value, trial
        return best, coef

    def _at(self, level: float, start: Floats | None, search: bool = True) -> tuple[Floats, int]:
        """Return the best of the local minima; from a `start`, the nearest."""
        sample, starts = self.sample, self._starts(level) if start is None else [start]
        search = search and start is None and len(sample) <= _SEARCHED_ROWS
        if len(self.columns.design) > _SEARCHED_COLUMNS and not search:
            starts = starts[:1]
        elif len(self.columns.design) > _SEARCHED_COLUMNS:
            ends = sorted((self._descend(one, level, False) for one in starts), key=lambda e: e[0])
            starts = [end[1] for end in ends[:2]]
        coef = min((self._descend(one, level, search) for one in starts), key=lambda end: end[0])[1]
        span = held_down(self.columns.design, sample.time, sample.event, coef)
        return self.columns.solution(coef, span)

    def trial(self, level: float) -> LinearFit:
        return LinearFit.of([self._at(level, None, search=False)])
