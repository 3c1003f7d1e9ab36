"""Bücher, El Ghouch and Van Keilegom's single-index quantile regression (their section 2)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..censoring.weights import Correction, Loss
from ..censoring.windows import Points, Smoothing, Windows
from ..compiled.kernels import Kernel
from ..options import Control
from ..parallel import with_progress
from .gradients import GradientField, principal_axes, representative_rows, winsorised
from .linear import solve
from .local import LocalFit, LocalModel
from .status import FOUND

# Empirical; replications/directions.py checks them.
_ROUGH = 2.8  # the first bandwidth, in standard deviations times the events to the power -1/5
_WINDOW_POWER = 0.7  # a window for the starting gradients holds the rows to this power
_SAME_START = 0.98  # the cosine above which two starts count as one
_START_ROWS = 5000  # from which the starting gradients are estimated, at most
_PAIRS_PER_ROW, _MOST_CELLS = 12, 1.2e7  # step 3's problem, and its size on very many rows


@dataclass(frozen=True)
class Direction:
    """A unit direction (p,) in the whitened covariates, and how its iteration ended."""

    vector: Floats
    iterations: int
    converged: bool


@dataclass(frozen=True)
class IndexModel:
    """The model on whitened covariates `values` (n, p), so every index has variance 1.

    If the direction is `fixed`, iterating leaves it as it is.
    """

    values: Floats
    correction: Correction
    level: float
    kernel: Kernel
    degree: int
    control: Control
    fixed: bool = False

    @property
    def rough_bandwidth(self) -> float:
        """A bandwidth that serves until the direction is known well enough to choose one."""
        return _ROUGH * self.kernel.equivalent * float(self.correction.sample.event.sum()) ** -0.2

    def link(self, direction: Floats, bandwidth: float) -> LocalModel:
        """Return the local fit on the index (steps 2 and 5)."""
        index = Points.of((self.values @ direction)[:, None])
        windows = Windows(index, self.correction.sample.event)
        smoothing = Smoothing(np.array([bandwidth]), self.kernel, self.degree)
        model = LocalModel(windows, self.correction, smoothing, self.level, self.control)
        return model.with_bandwidth(smoothing.bandwidth, model.fewest_events)

    def _anchored(
        self, direction: Floats, bandwidth: float, loss: Loss
    ) -> tuple[LocalModel, Points, np.ndarray, LocalFit]:
        """Return step 2's lines. Rows whose indices are close share an anchor, and its line."""
        model = self.link(direction, bandwidth).with_degree(1)
        model = replace(model, control=replace(self.control, solver="exact"))
        pairs = np.clip(_MOST_CELLS / self.values.size, 3, _PAIRS_PER_ROW)
        size = 2 * min(bandwidth / self.kernel.equivalent, 2.0) / pairs
        anchors, cell = model.windows.rows.pooled(np.array([size]))
        return model, anchors, cell, model.solve(anchors, loss)

    def lines(self, direction: Floats, bandwidth: float) -> tuple[Floats, Floats]:
        """Return step 2's fit and slope at every row; NaN where they are not identified."""
        loss = self.correction.loss(self.level)
        model, anchors, cell, fit = self._anchored(direction, bandwidth, loss)
        offsets = model.windows.rows.values - anchors.values[cell]
        return fit.read(cell, offsets), fit.gradients()[cell, 0]

    def _step(self, direction: Floats, bandwidth: float, loss: Loss) -> Floats | None:
        """Return the direction after steps 2 and 3, or None if step 3 has no minimum.

        The paper measures each row's covariates from those of the anchor. Step 2 makes a window's
        scores add up to zero, so any point with the anchor's index gives the same solution; the
        window's mean gets there in fewer iterations.
        """
        model, anchors, cell, fit = self._anchored(direction, bandwidth, loss)
        windows, sample = model.windows, self.correction.sample
        found = np.flatnonzero(fit.status == FOUND)
        if len(found) == 0:
            return None
        masses, slopes = np.bincount(cell, sample.weights), fit.gradients()[:, 0]
        spans = windows.spans(anchors, fit.widths[:, 0] * min(self.kernel.support, 3.0))[found]
        ends = np.cumsum(spans[:, 1] - spans[:, 0])
        design = np.empty((len(direction), ends[-1]))
        time, hinge, linear = np.empty((3, ends[-1]))
        for j, (first, last), end in zip(found, spans, ends, strict=True):
            rows, part = windows.order[first:last], slice(end - last + first, end)
            at, values = anchors.values[j, 0], self.values[rows]
            kernel = self.kernel((windows.columns[0, first:last] - at) / fit.widths[j, 0])
            total = kernel @ sample.weights[rows]
            centre = (kernel * sample.weights[rows]) @ values / total
            centre += (at - centre @ direction) * direction
            design[:, part], time[part] = slopes[j] * (values - centre).T, sample.time[rows]
            time[part] -= fit.coefs[j, 0]
            kernel *= masses[j] / total
            hinge[part], linear[part] = kernel * loss.hinge[rows], kernel * loss.linear[rows]
        moved, status = solve(design, time, Loss(hinge, linear), direction)
        return moved / np.linalg.norm(moved) if status == FOUND and moved.any() else None

    def iterate(
        self, start: Floats, bandwidth: Callable[[Floats], float], roughly: bool = False
    ) -> Direction:
        """Repeat steps 2 and 3 until the direction settles; `bandwidth` may depend on it.

        The loss has corners, between which the plain iteration can hop for ever. So the step is
        halved whenever it turns back.
        """
        if self.fixed:
            return Direction(start, 0, True)
        tolerance, most = self.control.tol or 1e-4, self.control.max_iter or 100
        if roughly:
            tolerance, most = 5e-3, 15
        loss, direction = self.correction.loss(self.level), start
        length, last = 1.0, np.zeros(len(start))
        for count in with_progress(range(1, most + 1), most, "Finding the index", self.control):
            moved = self._step(direction, bandwidth(direction), loss)
            if moved is None:
                return Direction(direction, count, False)
            step = np.copysign(1.0, moved @ direction) * moved - direction
            length, last = length / 2 if step @ last < 0 else length, step
            direction = (direction + length * step) / np.linalg.norm(direction + length * step)
            if length * np.linalg.norm(step) < tolerance:
                return Direction(direction, count, True)
        return Direction(direction, most, False)

    def _candidate_starts(self) -> list[Floats]:
        """Return the distinct directions that the gradients suggest, the steadiest first.

        Censoring makes gradients noisier the higher the level, so the first direction pools the
        outer products at two lower levels with this level's. The others are this level's own.
        """
        sample, p = self.correction.sample, self.values.shape[1]
        rows = representative_rows(self.values, sample, _START_ROWS)
        part, exact = sample.take(rows), replace(self.control, solver="exact")
        window = max(len(rows) ** _WINDOW_POWER, 6 * (p + 1) / max(part.event.mean(), 0.1))
        field = GradientField.of(self.values[rows], np.eye(p), p, window)
        losses = (self.correction.loss(share * self.level).take(rows) for share in (1.0, 0.7, 0.4))
        own, *lower = (winsorised(field.gradients(part, loss, exact)) for loss in losses)
        if not own.any():
            return []
        outers = [g.T @ g / np.sum(g**2) for g in (own, *lower) if g.any()]
        found = [principal_axes(outer)[1][:, 0] for outer in (np.sum(outers, axis=0), outers[0])]
        starts: list[Floats] = []
        for vector in (*found, own.sum(axis=0)):
            size = np.linalg.norm(vector)
            if all(abs(vector @ other) < _SAME_START * size for other in starts):
                starts.append(vector / size)
        return starts

    def start(self) -> Floats | None:
        """Return step 1's direction, or None if no gradient is identified.

        Each candidate is iterated roughly. A later one replaces the first only if its loss is
        smaller by more than chance would explain.
        """
        bandwidth, (n, p) = self.rough_bandwidth, self.values.shape
        ends = [
            self.iterate(start, lambda _: bandwidth, roughly=True).vector
            for start in self._candidate_starts()
        ]
        if len(ends) <= 1:
            return ends[0] if ends else None
        judge = self.correction.check_loss(self.level, np.arange(n))
        fits = np.array([self.lines(end, bandwidth)[0] for end in ends])
        losses = judge.losses(fits).sum(axis=1)
        losses[1:] += 2 * (p - 1) * np.nan_to_num(judge.dispersion(fits[0]))
        return ends[int(np.argmin(losses))]
