"""Linear quantile regression under a weight rule."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..censoring.sample import Sample, residuals, share_below
from ..censoring.weights import Correction, Loss
from ..compiled.screening import minimise
from ..compiled.simplex import solver
from ..options import Control
from .hidden import ROUNDING, Span, whole
from .mm import majorize_minimize
from .status import CENSORED, FOUND, SPARSE, largest_level

_ROUNDS = 30  # of choosing the rows that count, and fitting them
_HARMLESS = 0.5  # a squared bias, in variances, below which the published estimate stands


@dataclass(frozen=True)
class Columns:
    """A design with orthogonal columns of unit mean square, so that units do not matter.

    Attributes
    ----------
    design : (p, n)
    transform : (p, p) turns coefficients of `design` into those of the original columns
    """

    design: Floats
    transform: Floats

    @classmethod
    def of(cls, matrix: Floats) -> Columns:
        """Return the columns of a full-rank matrix (n, p)."""
        gram = matrix.T @ matrix
        sizes = np.sqrt(np.diag(gram))
        gram /= np.outer(sizes, sizes)
        if np.linalg.eigvalsh(gram)[0] > 1e-9:
            triangle = np.linalg.cholesky(gram).T
        else:
            triangle = np.asarray(np.linalg.qr(matrix / sizes, mode="r"))
            triangle *= np.sign(np.diag(triangle))[:, None]
        transform = np.linalg.inv(triangle) * np.sqrt(len(matrix)) / sizes[:, None]
        return cls(transform.T @ matrix.T, transform)

    def solution(self, coef: Floats, span: Span | None = None) -> tuple[Floats, int]:
        """Return a fit to `design`, of which `span` is identified, for the original columns."""
        if span is None or span.whole:
            return whole(self.transform @ coef), FOUND
        if not span.spare:  # it would only pass through a few events
            return self.failure(CENSORED)
        return np.vstack((self.transform @ coef, span.changes(self.design, self.transform))), FOUND

    def failure(self, status: int) -> tuple[Floats, int]:
        """Return the solution and status where there is no fit."""
        return whole(np.full(len(self.design), np.nan)), status

    def fitted(self, solution: Floats) -> Floats:
        """Return each row's fit (n,) under a solution, infinite where it is hidden."""
        fitted = self.orthogonal(solution[0]) @ self.design
        if solution[1:].any():
            moves = self.orthogonal(solution[2])
            sizes = np.linalg.norm(moves) * np.linalg.norm(self.design, axis=0)
            fitted[np.abs(moves @ self.design) > ROUNDING * sizes] = np.inf
        return np.nan_to_num(fitted, nan=np.inf, posinf=np.inf)

    def orthogonal(self, coef: Floats) -> Floats:
        """Return coefficients (..., p) of the original columns as those of `design`."""
        return np.asarray(np.linalg.solve(self.transform, coef.T).T, dtype=np.float64)


@dataclass(frozen=True)
class LinearFit:
    """The `solutions` (k, 3, p) that `hidden.read` takes; NaN unless `status` (k,) is `FOUND`."""

    solutions: Floats
    status: Ints

    @classmethod
    def of(cls, fits: Sequence[tuple[Floats, int]]) -> LinearFit:
        """Return the fit from each level's solution and status."""
        return cls(np.array([one[0] for one in fits]), np.array([one[1] for one in fits]))

    @property
    def whole(self) -> Bools:
        """For each level, whether every coefficient is identified."""
        return (self.status == FOUND) & ~self.solutions[:, 1:].any(axis=(1, 2))

    @property
    def coefs(self) -> Floats:
        """The coefficients (k, p), at the levels that are `whole`."""
        return np.where(self.whole[:, None], self.solutions[:, 0], np.nan)


def held_down(design: Floats, time: Floats, ended: Bools, coef: Floats) -> Span:
    """Return the directions that the rows seen to end at or above the fit determine."""
    return Span.of(design, ended & (residuals(time, coef @ design) >= 0))


def solve(
    design: Floats, time: Floats, loss: Loss, start: Floats | None = None
) -> tuple[Floats, int]:
    """Return the minimiser of the loss for a design (p, n), and its status.

    `start` should be within a few standard errors of it. Without one, a large problem starts from
    its own solution on a fraction of the rows, and a small one from least squares. The rows
    that may change sides number about ``sqrt(n) p^(3/4)`` (Portnoy and Koenker 1997); the factors
    below were set by the benchmarks, and affect only the time taken.
    """
    p, n = design.shape
    near = int(4 * np.sqrt(n) * p**0.75) + 10 * p
    if start is None:
        stride = min(int((n / p) ** (1 / 3) / 2.5), 10)
        status = CENSORED
        if stride >= 3:
            part = slice(None, None, stride)
            start, status = solve(design[:, part].copy(), time[part].copy(), loss.take(part))
            near = int(2.2 * np.sqrt(n * stride) * p**0.75)
        if start is None or status != FOUND:
            start, near = design @ time / n, n
    coef, hinge = start.copy(), np.ascontiguousarray(loss.hinge)
    status = minimise(
        solver(), design, time, hinge, n, design @ loss.linear, coef, near, np.empty((2, n))
    )
    return coef, status


def _within(design: Floats, time: Floats, loss: Loss, rows: Bools, end: float) -> Floats:
    """Return a minimiser of the loss of some rows, with a wall at `end` if there is no other.

    A wall is a second hinge for each row, which cancels its upward push.
    """
    basis, time, loss = Span.of(design, rows).basis, time[rows], loss.take(rows)
    design = basis.T @ design[:, rows]
    coef, status = solve(design, time, loss)
    if status != FOUND:
        walled = Loss(np.append(loss.hinge, loss.linear), np.append(loss.linear, 0 * time))
        coef = solve(np.tile(design, 2), np.append(time, np.full(len(time), end)), walled)[0]
    return basis @ coef


def _pull(scores: Floats, chosen: Bools) -> float:
    """Return the most that the chosen rows' `scores` (p, n) move a contrast, in its variances."""
    if not chosen.any():
        return 0.0
    total, rest = scores[:, chosen].sum(axis=1), scores[:, ~chosen]
    return float(total @ np.linalg.solve(rest @ rest.T + 1e-9 * np.eye(len(rest)), total))


def fit_followed(
    columns: Columns, time: Floats, ended: Bools, loss: Loss, ends: Floats | float,
    start: Floats | None = None,
) -> tuple[Floats, int]:  # fmt: skip
    """Return the solution and status for the rows whose fit the data can show.

    A row's score has mean zero only while its fit lies within its follow-up, which `ends`. And
    where no event holds a direction down, the loss is level or falls for ever. So such rows are
    left out and the rest are fitted again, until that changes nothing. Where every row counts,
    or the others do no harm, this is the plain minimiser.
    """
    design, top = columns.design, float(time.max())
    coef, status = solve(design, time, loss, start)
    if status not in (FOUND, CENSORED, SPARSE):
        return columns.failure(status)
    wall = top + 1e-6 * max(np.ptp(time), abs(top))
    rows, tried = np.broadcast_to(ends > -np.inf, len(time)), []
    if status != FOUND:
        coef = _within(design, time, loss, rows, wall)
    bounded = status == FOUND or (status == SPARSE and not rows.all())
    ends = ends if bounded else np.minimum(ends, top)
    for _ in range(_ROUNDS):
        span = held_down(design, time, ended & rows, coef)
        counted = span.holds(design) & (coef @ design <= ends + 1e-3 * (wall - top))
        tried.append(rows)
        if not tried[1:] and bounded:
            scores = loss.linear - loss.hinge * share_below(residuals(time, coef @ design))
            past = ~counted & rows
            counted |= past & span.holds(design) & (_pull(design * scores, past) < _HARMLESS)
        if not counted.any() or any(np.array_equal(counted, earlier) for earlier in tried):
            break
        rows = counted
        coef = _within(design, time, loss, rows, wall)
    else:
        span = held_down(design, time, ended & rows, coef)
    return columns.solution(coef, span) if counted.any() else columns.failure(CENSORED)


class LevelByLevel(ABC):
    """An estimator that fits each level on its own, and so has to search for the last one."""

    columns: Columns

    if TYPE_CHECKING:

        @property
        def sample(self) -> Sample: ...

    @abstractmethod
    def _at(self, level: float, start: Floats | None) -> tuple[Floats, int]:
        """Return one level's solution and status; `start` is for the orthogonal columns."""

    def fit(self, levels: Floats, start: Floats | None = None) -> LinearFit:
        """Return the fits at `levels`; `start` (k, p) holds earlier fits to resume from."""
        starts = [None] * len(levels) if start is None else self.columns.orthogonal(start)
        return LinearFit.of([
            self._at(level, one if one is not None and np.isfinite(one).all() else None)
            for level, one in zip(levels.tolist(), starts, strict=True)
        ])  # fmt: skip

    def trial(self, level: float) -> LinearFit:
        """Return the fit at one level, by the quickest means that tells whether there is one."""
        return self.fit(np.array([level]))

    def largest_level(self) -> float:
        """Return the largest level at which every coefficient is identified, to 0.01."""
        if not Span.of(self.columns.design, self.sample.event).whole:
            return 0.0
        return largest_level(lambda level: bool(self.trial(level).whole[0]))

    def unwalled_level(self) -> float:
        """Return the largest level at which the published estimator has every coefficient."""
        return self.largest_level()


@dataclass(frozen=True)
class WeightedLinear(LevelByLevel):
    """The linear model with "rdw" (Wang and Wang, 2009), "ipcw" or another rule."""

    columns: Columns
    correction: Correction
    control: Control

    @property
    def sample(self) -> Sample:
        """The response."""
        return self.correction.sample

    def reweighted(self, factors: Floats) -> WeightedLinear:
        """Return the model, pilot included, under random case weights."""
        return replace(self, correction=self.correction.reweighted(factors))

    def _followed(self, level: float, start: Floats | None) -> tuple[Floats, int]:
        """Return `fit_followed`. Hidden rows are then taken out of a kernel pilot too."""
        columns, sample, correction = self.columns, self.sample, self.correction
        data = columns, sample.time, sample.event
        found = fit_followed(*data, correction.loss(level), correction.ends, start)
        rows = np.flatnonzero(np.isfinite(columns.fitted(found[0])))
        if len(rows) in (0, len(sample)) or correction.hazards is not None:
            return found
        own, loss = correction.restricted(rows).loss(level), Loss(*np.zeros((2, len(sample))))
        loss.hinge[rows], loss.linear[rows] = own.hinge, own.linear
        ends = np.full(len(sample), -np.inf)
        ends[rows] = correction.ends[rows]
        return fit_followed(*data, loss, ends)

    def _at(self, level: float, start: Floats | None) -> tuple[Floats, int]:
        """The whole-loss rules always have a minimum, so their events must carry the level."""
        columns, sample, correction = self.columns, self.sample, self.correction
        loss, censored = correction.loss(level), not sample.event.all()
        if censored and not correction.rule.whole_loss:
            found = self._followed(level, start)
        elif censored and correction.observed_mass < level - 1e-9:
            return columns.failure(CENSORED)
        else:
            coef, status = solve(columns.design, sample.time, loss, start)
            found = columns.solution(coef) if status == FOUND else columns.failure(status)
            if status == SPARSE and censored:  # some direction has no events
                found = fit_followed(columns, sample.time, sample.event, loss, np.inf)
        if self.control.solver == "mm" and LinearFit.of([found]).whole[0]:
            rows = columns.orthogonal(found[0][0]) @ columns.design <= correction.ends
            design, loss = columns.design[:, rows], loss.take(rows)
            coef, status = majorize_minimize(
                design.T, sample.time[rows], loss.hinge, design @ loss.linear, self.control
            )
            return columns.solution(coef) if status == FOUND else columns.failure(status)
        return found

    def trial(self, level: float) -> LinearFit:
        return replace(self, control=replace(self.control, solver="exact")).fit(np.array([level]))

    def largest_level(self) -> float:
        return 1.0 if self.sample.complete else super().largest_level()

    def unwalled_level(self) -> float:
        design, sample = self.columns.design, self.sample
        if sample.event.all() or self.correction.rule.whole_loss:
            return self.largest_level()

        def held(level: float) -> bool:
            coef, status = solve(design, sample.time, self.correction.loss(level))
            return status == FOUND and held_down(design, sample.time, sample.event, coef).whole

        return largest_level(held)
