"""The steps of the linear quantile process, taken as far as they are needed, and only once."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np

from ..arrays import Bools, Floats
from ..caching import cached_property
from ..censoring.lingering import Lingering
from ..censoring.sample import Sample
from ..compiled.process import advance
from ..compiled.simplex import solver
from ..options import Control
from ..parallel import with_progress
from .hidden import Span
from .status import CENSORED, FOUND

_TASK_SIZE = 3e7  # steps times cells of the design between two chances for Ctrl-C
_LINGERING_STEPS = 200  # at most so many times, the weights after a competing event are renewed
_OUTLASTING = 1e3  # tolerances by which a wall lies above the events that tie with it
# These affect only the time taken.
_SCREENED_ROWS = 10_000  # from this many, a run of steps sees only the rows near the fit
_RUN = 0.4  # steps in a run, times the root of their number
_MARGIN, _NOISE = 0.2, 1.0  # a run may stray this share of its move, and this many errors


class Path:
    """Peng and Huang's process, or Portnoy's, for a `design` (p, n) with the events first.

    As published, both stop for every row once one direction runs out of events. Here the rows
    that it moves become walls (see `advance`): their fit rises to the end of their follow-up, they
    leave the risk set, and the rest go on. `unwalled` is the last step before any did.

    On many rows, a run of steps is taken on the rows near where the fit is heading. The others stay
    on their side of it, so they add known terms. That is checked afterwards, and the path is exact.
    """

    def __init__(
        self, design: Floats, sample: Sample, portnoy: bool, grid: Floats, start: Floats,
        lingering: Lingering | None,
    ) -> None:  # fmt: skip
        self.design, self.portnoy, self.grid, self.lingering = design, portnoy, grid, lingering
        self.event, self.case = sample.event, sample.weights
        self.time, self.weights = sample.time.copy(), sample.weights.copy()
        self.entry = np.full(len(sample), -np.inf) if sample.entry is None else sample.entry.copy()
        self.coefs, self.linear = np.zeros((len(grid), len(design))), np.zeros(len(design))
        self.coefs[0], self.done, self.status = start, 0, FOUND
        self.state = np.array([start @ design - sample.time, np.ones(len(sample))])
        self.walled, self.unwalled = np.zeros(len(sample), dtype=bool), len(grid) - 1
        self.tolerance = 1e-11 * float(np.abs(sample.time).max())
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def upto(self, last: int, control: Control, walls: bool = True) -> tuple[Floats, int]:
        """Return the coefficients up to step `last`, or as far as they go, and the status there.

        Without `walls`, it may stop once there are any.
        """
        screened = len(self.time) >= _SCREENED_ROWS
        size = int(np.clip(_TASK_SIZE / self.design.size, 1, 50))
        if screened:
            size = max(int(_RUN * np.sqrt(len(self.grid))), 2)
        if self.lingering is not None:
            size = max(len(self.grid) // _LINGERING_STEPS, 1)
        with self._lock:
            ends = [*range(self.done // size * size + size, last, size), last]
            for end in with_progress(ends, len(ends), "Fitting", control):
                if self.done >= end or self.status != FOUND or (self.walled.any() and not walls):
                    break
                if self.done % size == 0:
                    self._look_ahead(size)
                while self.done < end and self.status == FOUND:
                    (self._screened_run if screened else self._run)(end)
        return self.coefs[: min(self.done, last) + 1], FOUND if self.done >= last else self.status

    def _above(self, state: Floats) -> Bools:
        return self.event & (state[0] < -self.tolerance)

    def _look_ahead(self, steps: int) -> None:
        """End a path that has no events left, and weigh competing events for the next steps."""
        if self.walled.any() and not self._above(self.state).any():
            self.status = CENSORED
        if self.lingering is not None and self.done:
            coef, rows = self.coefs[self.done], self.lingering.rows
            if self.done > steps:  # the middle of those steps
                coef = coef + (coef - self.coefs[self.done - steps]) * (steps - 1) / (2 * steps)
            self.weights[rows] = self.case[rows] * np.maximum(
                self.lingering.weights((coef @ self.design)[rows]), 1e-6
            )

    def _steps(self, end: int, walled: Bools, state: Floats, linear: Floats) -> tuple[int, int]:
        part = slice(self.done, end + 1)
        return advance(
            solver(), self.design, self.time, self.entry, self.weights, walled,
            int(self.event.sum()), self.portnoy, self.grid[part], 1.0, self.tolerance, state,
            linear, np.zeros((end + 1 - self.done, len(linear))), self.coefs[part],
        )  # fmt: skip

    def _run(self, end: int) -> None:
        """Take the steps up to `end` on all the rows, or else put up walls where one fails."""
        state, linear = self.state.copy(), self.linear.copy()
        steps, status = self._steps(end, self.walled, state, linear)
        self.state, self.linear, self.done = state, linear, self.done + steps
        if status != FOUND and self.walled.all():
            self.status = status
        elif status != FOUND:
            self._wall()

    def _as_walls(self, rows: Bools) -> Floats:
        """Return the state for a step in which `rows` first count as walls."""
        state = self.state.copy()
        state[1, rows & (np.abs(state[0]) <= self.tolerance)] = 0  # more than Portnoy's fit held
        return state

    def _wall(self) -> None:
        """Make walls of the rows that a trial step leaves without events; failing that, of all."""
        trial, everyone = self._as_walls(~self.walled), np.ones(len(self.time), dtype=bool)
        self._steps(self.done + 1, everyone, trial, self.linear.copy())
        rows = ~Span.of(self.design, self._above(trial)).holds(self.design) & ~self.walled
        self.entry[rows] = -np.inf  # or a fit below their entries could never rise
        rows = rows if rows.any() else ~self.walled
        lift = _OUTLASTING * self.tolerance * (rows & ~self.event)
        self.state = self._as_walls(rows)
        self.state[0] -= lift
        self.time, self.walled = self.time + lift, self.walled | rows
        self.unwalled = min(self.unwalled, self.done)

    def _screened_run(self, end: int) -> None:
        """Take some steps towards `end` on the near rows, or else a few on all the rows."""
        first, count = self.done, end - self.done
        if first < 2 * count:  # too near the start to tell where the fit is heading
            return self._run(first + 1) if first < 4 else self._screened_run(first + first // 2)
        heading = self.coefs[first] - self.coefs[first - count]
        for widening in (1.0, 3.0):
            if self._tried(end, heading, widening):
                return None
        return self._run(min(first + 3, end))

    def _tried(self, end: int, heading: Floats, widening: float) -> bool:
        """Take the steps on the rows that a move like `heading` could reach; say if any held."""
        first, design, weights, event = self.done, self.design, self.weights, self.event
        levels, before = self.grid[first : end + 1], self.state[0]
        # The fit stays within `radius` of the line, so that a row moves by at most that times its
        # norm. The columns are orthonormal, so the move's norm is the fit's typical rise.
        rise, rows = np.linalg.norm(heading), len(event) * (levels[-1] - levels[0])
        radius = widening * rise * (_MARGIN + _NOISE * np.sqrt(len(design) / max(rows, 1)))
        move, slack = heading @ design, radius * self._norms + 2 * self.tolerance
        low, high = np.minimum(move, 0) - slack, np.maximum(1.5 * move, 0) + slack
        near = (before + low <= 0) & (before + high >= 0)
        at_risk = (before < 0) & ~near
        if self.entry.max() > -np.inf:
            entered = before + self.time - self.entry
            near |= (entered + low <= 0) & (entered + high >= 0) & (before < 0)
            at_risk &= ~near & (entered > 0)
        passed = (before > 0) & ~near
        if self.portnoy:
            shares = weights * (passed & ~event) / np.maximum(1 - self.state[1], 1e-300)
            gained = np.outer(levels - levels[0], design @ (weights * ~near))
            fixed = gained + np.outer(1 - levels, design @ shares) - design @ (weights * passed)
        else:
            rises = np.log((1 - levels[0]) / (1 - levels))
            gained = rises[:, None] * (design @ (weights * at_risk))
            fixed = gained - design @ (weights * (passed & event))
        near = np.flatnonzero(near)
        state, linear = self.state.take(near, axis=1), self.linear.copy()
        coefs, events = self.coefs[first : end + 1], int(event[near].sum())
        if events <= len(design):
            return False
        arguments = (
            solver(), design.take(near, axis=1), self.time[near], self.entry[near], weights[near],
            self.walled[near], events, self.portnoy,
        )  # fmt: skip
        span = len(near) / len(event)
        steps = advance(*arguments, levels, span, self.tolerance, state, linear, fixed, coefs)[0]
        moves = coefs[1 : steps + 1] - coefs[0]
        along = np.clip(moves @ heading / max(heading @ heading, 1e-300), 0, 1.5)
        strayed = np.linalg.norm(moves - along[:, None] * heading, axis=1) > radius
        held = int(np.argmax(strayed)) if strayed.any() else steps
        if held == 0:
            return False
        if held < end - first:
            state, linear = self.state.take(near, axis=1), self.linear.copy()
            levels = levels[: held + 1]
            advance(*arguments, levels, span, self.tolerance, state, linear, fixed, coefs)
        whole = np.array([coefs[held] @ design - self.time, self.state[1]])
        whole[1, near] = state[1]
        self.state, self.linear, self.done = whole, linear + gained[held], first + held
        return True

    @cached_property
    def _norms(self) -> Floats:
        return np.sqrt(np.einsum("ij,ij->j", self.design, self.design))
