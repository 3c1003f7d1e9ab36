"""Linear fits in which censoring hides the quantile of some groups, but not of the rest.

Where a group's indicator is a combination of the columns, its fit can rise for ever while the other
rows' stays put. So the group is left out, and only what the other rows determine is reported.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..caching import cached_property
from ..censoring.sample import Sample
from .linear import Columns, WeightedLinear
from .powell import PowellLinear
from .process import ProcessLinear
from .spread import SpreadLinear
from .status import FOUND

Estimator = WeightedLinear | ProcessLinear | PowellLinear | SpreadLinear
# A group is out of events if they lie above the last fit for under this share of its rows: the
# search for that fit moves in steps of 0.01.
_EXHAUSTED = 0.025


def read(solutions: Floats, matrix: Floats) -> Floats:
    """Return `matrix` (m, p) times the coefficients, (..., m), from `solutions` (..., 3, p).

    A solution holds coefficients, the change in them that raises the hidden groups alone, and an
    arbitrary change that leaves the other rows' fit as it is. A value that moves with the first
    change is infinite, and one that moves only with the second is NaN.
    """
    values = solutions[..., 0, :] @ matrix.T
    if not solutions[..., 1:, :].any():
        return values
    moves = solutions[..., 1:, :] @ matrix.T
    felt = np.abs(moves) > 1e-7 * (np.abs(solutions[..., 1:, :]) @ np.abs(matrix).T)
    values = np.where(felt[..., 1, :], np.nan, values)
    return np.where(felt[..., 0, :], np.copysign(np.inf, moves[..., 0, :]), values)


def whole(coefs: Floats) -> Floats:
    """Return coefficients (..., p) as solutions in which nothing is hidden."""
    return np.stack((coefs, np.zeros(coefs.shape), np.zeros(coefs.shape)), axis=-2)


@dataclass(frozen=True)
class Remainder:
    """The `rows` outside the hidden groups, the `columns` that they determine, and both changes."""

    rows: Ints
    columns: Ints
    changes: Floats

    def solution(self, coef: Floats) -> Floats:
        """Return the solution (3, p) for the coefficients of `columns`."""
        full = np.zeros(self.changes.shape[1])
        full[self.columns] = coef
        return np.vstack((full, self.changes))


@dataclass(frozen=True)
class PartialFit:
    """A `solution` (3, p), the groups that it leaves out, and its status."""

    solution: Floats
    hidden: list[str]
    status: int


class Groups:
    """The named sets of rows that a model `matrix` (n, p) can raise alone."""

    def __init__(self, matrix: Floats, candidates: Iterable[tuple[str, Bools]]) -> None:
        self.matrix, self._candidates = matrix, list(candidates)
        self._remainders: dict[tuple[str, ...], Remainder] = {}

    @cached_property
    def _members(self) -> dict[str, tuple[Bools, Floats]]:
        """Each group's rows, and the coefficients that give its indicator."""
        columns, found = Columns.of(self.matrix), {}
        for name, rows in self._candidates:
            coef = columns.design @ rows / len(rows)
            if np.abs(coef @ columns.design - rows).max() < 1e-6:
                found[name] = rows, columns.transform @ coef
        return found

    def remainder(self, hidden: Sequence[str]) -> Remainder:
        """Return what is left without these groups."""
        from scipy.linalg import qr

        key, (n, p) = tuple(hidden), self.matrix.shape
        if key not in self._remainders:
            members, sizes = [self._members[name] for name in key], np.abs(self.matrix).max(axis=0)
            rows = np.flatnonzero(~np.any([np.zeros(n, bool), *(m[0] for m in members)], axis=0))
            kept = np.vstack((self.matrix[rows] / sizes, np.zeros((p, p))))
            triangle, order = qr(kept, mode="r", pivoting=True)
            rank = int(np.sum(np.abs(np.diag(triangle)) > 1e-9 * abs(triangle[0, 0])))
            free, null = np.random.default_rng(0).uniform(1, 2, p - rank), np.empty(p)
            null[order[rank:]] = free
            null[order[:rank]] = -np.linalg.solve(
                triangle[:rank, :rank], triangle[:rank, rank:] @ free
            )
            changes = np.array([sum((m[1] for m in members), np.zeros(p)) * sizes, null])
            changes[np.abs(changes) < 1e-8 * np.abs(changes).max(axis=1, keepdims=True)] = 0
            self._remainders[key] = Remainder(rows, np.sort(order[:rank]), changes / sizes)
        return self._remainders[key]

    def _exhausted(self, sample: Sample, rows: Ints, fitted: Floats) -> list[str]:
        """Return the groups with the least share of events above `fitted`, if it is tiny.

        Where there is no fit at any level, every event counts as above it.
        """
        part = sample.take(rows)
        above = part.event & ~(part.time <= fitted + 1e-9 * np.abs(part.time).max())
        shares = {
            name: np.average(above[inside[rows]], weights=part.weights[inside[rows]])
            for name, (inside, _) in self._members.items()
            if 0 < inside[rows].sum() < len(rows)
        }
        least = min([*shares.values(), _EXHAUSTED])
        return [name for name, share in shares.items() if share <= least]

    def fit(
        self, estimator: Estimator, sample: Sample, level: float, hidden: Sequence[str] = ()
    ) -> PartialFit:
        """Return the fit without `hidden`, and without any other groups that block it."""
        hidden, failure = list(hidden), None
        while True:
            rest = self.remainder(hidden)
            if failure is not None and sample.event[rest.rows].sum() <= len(rest.columns):
                break
            matrix = self.matrix[np.ix_(rest.rows, rest.columns)]
            part = estimator.restricted(matrix, rest.rows) if hidden else estimator
            fit = part.fit(np.array([level]))
            if fit.status[0] == FOUND:
                return PartialFit(rest.solution(fit.coefs[0]), hidden, FOUND)
            failure = int(fit.status[0]) if failure is None else failure
            last = matrix @ part.last_fit(level) if self._members else np.full(len(matrix), np.nan)
            blocking = self._exhausted(sample, rest.rows, last)
            if not blocking:
                break
            hidden += blocking
        return PartialFit(whole(np.full(self.matrix.shape[1], np.nan)), [], failure)
