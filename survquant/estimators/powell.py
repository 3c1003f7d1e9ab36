"""Powell's (1986) estimator, for a limit that is known on every row."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats
from ..censoring.sample import Sample
from ..censoring.weights import Loss
from .linear import Columns, LevelByLevel, LinearFit, held_down, solve

_STEPS = 100
_SEARCHED_ROWS = 20_000  # past this many, local minima differ by much less than a standard error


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

    def _on(self, rows: Bools, level: float, start: Floats | None = None) -> Floats:
        """Return the plain quantile regression of some rows."""
        weights = self.sample.weights * rows
        return solve(self.columns.design, self.sample.time, Loss(weights, level * weights), start)[
            0
        ]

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

    def _along(self, coef: Floats, direction: Floats, level: float) -> Floats:
        """Return the least point of the whole line, whose corners are at the times and limits."""
        design, sample = self.columns.design, self.sample
        rate, fitted = direction @ design, coef @ design
        moving = np.abs(rate) > 1e-9 * np.abs(rate).max()
        rate, weights = rate[moving], sample.weights[moving]
        corners = ((np.array([sample.time, self.limit]) - fitted)[:, moving] / rate).ravel()
        changes = (np.array([[1.0], [level - 1]]) * weights * np.abs(rate)).ravel()
        order = np.argsort(corners)
        slopes = np.cumsum(changes[order]) - level * weights @ rate.clip(0)
        values = np.append(0, np.cumsum(slopes[:-1] * np.diff(corners[order])))
        return coef + corners[order][np.argmin(values)] * direction

    def _descend(self, coef: Floats, level: float, search: bool) -> tuple[float, Floats]:
        """Refit on the rows whose fit is inside the limit, and try the edges, while that gains."""
        best, slack = self.objective(coef, level), 1e-9 * np.abs(self.sample.time).max()
        for _ in range(_STEPS):
            trials = [self._on(coef @ self.columns.design < self.limit - slack, level, coef)]
            values = [self.objective(trials[0], level)]
            if search and not values[0] < best * (1 - 1e-12):
                trials = [self._along(coef, edge, level) for edge in self._edges(coef)]
                values = [self.objective(trial, level) for trial in trials]
            if not min(values) < best * (1 - 1e-12):
                break
            best, coef = min(values), trials[int(np.argmin(values))]
        return best, coef

    def _at(self, level: float, start: Floats | None, search: bool = True) -> tuple[Floats, int]:
        """Return the best of the local minima; from a `start`, the nearest."""
        sample, starts = self.sample, self._starts(level) if start is None else [start]
        search = search and start is None and len(sample) <= _SEARCHED_ROWS
        coef = min((self._descend(one, level, search) for one in starts), key=lambda end: end[0])[1]
        return self.columns.solution(
            coef, held_down(self.columns.design, sample.time, sample.event, coef)
        )

    def _trial(self, level: float) -> LinearFit:
        return LinearFit.of([self._at(level, None, search=False)])
