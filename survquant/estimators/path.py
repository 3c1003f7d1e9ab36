"""The steps of the linear quantile process, taken as far as they are needed, and only once."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np

from ..arrays import Floats
from ..caching import cached_property
from ..censoring.sample import Sample
from ..compiled.process import advance
from ..compiled.simplex import solver
from ..options import Control
from ..parallel import with_progress
from .status import FOUND

_TASK_SIZE = 3e7  # steps times cells of the design between two chances for Ctrl-C
# These affect only the time taken.
_SCREENED_ROWS = 4000  # from this many, a run of steps sees only the rows near the fit
_RUN = 0.4  # steps in a run, times the root of their number
_MARGIN, _NOISE = 0.2, 1.0  # a run may stray this share of its move, and this many errors


class Path:
    """Peng and Huang's process, or Portnoy's, for a `design` (p, n) with the events first.

    On many rows, a run of steps is taken on the rows near where the fit is heading. The others stay
    on their side of it, so they add known terms. That is checked afterwards, and the path is exact.
    """

    def __init__(
        self, design: Floats, sample: Sample, portnoy: bool, grid: Floats, start: Floats
    ) -> None:
        self.design, self.sample, self.portnoy, self.grid = design, sample, portnoy, grid
        self.coefs, self.linear = np.zeros((len(grid), len(design))), np.zeros(len(design))
        self.coefs[0], self.done, self.status = start, 0, FOUND
        self.state = np.array([start @ design - sample.time, np.ones(len(sample))])
        self.entry = np.full(len(sample), -np.inf) if sample.entry is None else sample.entry
        self.tolerance = 1e-11 * float(np.abs(sample.time).max())
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def upto(self, last: int, control: Control) -> tuple[Floats, int]:
        """Return the coefficients up to step `last`, or as far as they go, and the status there."""
        screened = len(self.sample) >= _SCREENED_ROWS
        size = max(int(_TASK_SIZE / self.design.size), 1)
        if screened:
            size = max(int(_RUN * np.sqrt(len(self.grid))), 2)
        with self._lock:
            ends = [*range(self.done + size, last, size), last] if self.done < last else []
            for end in with_progress(ends, len(ends), "Fitting", control):
                while self.done < end and self.status == FOUND:
                    if screened:
                        self._screened_run(end)
                    else:
                        self._run(end)
        return self.coefs[: min(self.done, last) + 1], FOUND if self.done >= last else self.status

    def _run(self, end: int) -> None:
        """Take the steps up to `end` on all the rows."""
        part, sample, state, linear = (
            slice(self.done, end + 1),
            self.sample,
            self.state.copy(),
            self.linear.copy(),
        )
        steps, status = advance(
            solver(), self.design, sample.time, self.entry, sample.weights, int(sample.event.sum()),
            self.portnoy, self.grid[part], 1.0, self.tolerance, state, linear,
            np.zeros((end + 1 - self.done, len(linear))), self.coefs[part],
        )  # fmt: skip
        self.state, self.linear, self.done, self.status = state, linear, self.done + steps, status

    def _screened_run(self, end: int) -> None:
        """Take some steps towards `end` on the near rows, or else one on all the rows."""
        first, count = self.done, end - self.done
        if first < 2 * count:  # too near the start to tell where the fit is heading
            return self._run(first + 1) if first < 4 else self._screened_run(first + first // 2)
        heading = self.coefs[first] - self.coefs[first - count]
        for widening in (1.0, 3.0):
            if self._tried(end, heading, widening):
                return None
        return self._run(first + 1)

    def _tried(self, end: int, heading: Floats, widening: float) -> bool:
        """Take the steps on the rows that a move like `heading` could reach; say if any held."""
        first, sample, design = self.done, self.sample, self.design
        levels, before = self.grid[first : end + 1], self.state[0]
        # The fit stays within `radius` of the line, so that a row moves by at most that times its
        # norm. The columns are orthonormal, so the move's norm is the fit's typical rise.
        rise, rows = np.linalg.norm(heading), len(sample) * (levels[-1] - levels[0])
        radius = widening * rise * (_MARGIN + _NOISE * np.sqrt(len(design) / max(rows, 1)))
        move, slack = heading @ design, radius * self._norms + 2 * self.tolerance
        low, high = np.minimum(move, 0) - slack, np.maximum(1.5 * move, 0) + slack
        near = (before + low <= 0) & (before + high >= 0)
        at_risk = (before < 0) & ~near
        if sample.entry is not None:
            entered = before + sample.time - sample.entry
            near |= (entered + low <= 0) & (entered + high >= 0) & (before < 0)
            at_risk &= ~near & (entered > 0)
        passed = (before > 0) & ~near
        if self.portnoy:
            shares = (
                sample.weights * (passed & ~sample.event) / np.maximum(1 - self.state[1], 1e-300)
            )
            slope = design @ (sample.weights * ~near)
            fixed = (levels - levels[0])[:, None] * slope + (1 - levels)[:, None] * (
                design @ shares
            )
            fixed -= design @ (sample.weights * passed)
            gained = (levels - levels[0])[:, None] * slope
        else:
            rises = np.log((1 - levels[0]) / (1 - levels))
            gained = rises[:, None] * (design @ (sample.weights * at_risk))
            fixed = gained - design @ (sample.weights * (passed & sample.event))
        near = np.flatnonzero(near)
        state, linear = self.state.take(near, axis=1), self.linear.copy()
        coefs, events = self.coefs[first : end + 1], int(sample.event[near].sum())
        if events <= len(design):
            return False
        arguments = (
            design.take(near, axis=1), sample.time[near], self.entry[near], sample.weights[near],
            events, self.portnoy,
        )  # fmt: skip
        span = len(near) / len(sample)
        steps = advance(
            solver(), *arguments, levels, span, self.tolerance, state, linear, fixed, coefs
        )[0]
        moves = coefs[1 : steps + 1] - coefs[0]
        along = np.clip(moves @ heading / max(heading @ heading, 1e-300), 0, 1.5)
        strayed = np.linalg.norm(moves - along[:, None] * heading, axis=1) > radius
        held = int(np.argmax(strayed)) if strayed.any() else steps
        if held == 0:
            return False
        if held < end - first:
            state, linear = self.state.take(near, axis=1), self.linear.copy()
            advance(
                solver(),
                *arguments,
                levels[: held + 1],
                span,
                self.tolerance,
                state,
                linear,
                fixed,
                coefs,
            )
        whole = np.array([coefs[held] @ design - sample.time, self.state[1]])
        whole[1, near] = state[1]
        self.state, self.linear, self.done = whole, linear + gained[held], first + held
        return True

    @cached_property
    def _norms(self) -> Floats:
        return np.sqrt(np.einsum("ij,ij->j", self.design, self.design))
