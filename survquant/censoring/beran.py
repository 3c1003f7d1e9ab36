"""Beran's conditional product-limit estimate, and its use as the pilot behind the weights."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..caching import cached_property
from ..compiled.kernels import Kernel
from ..compiled.product_limit import CENSORING, ENTRY, WELL_OBSERVED, read_at_own_times
from ..options import Control
from ..parallel import in_threads, with_progress
from .cells import cell_means, partition
from .curve import Curve
from .product_limit import product_limit
from .sample import Sample
from .sensitivity import HazardSlopes, hazard_influence, risk_influence, step_scores
from .windows import Points, Windows, equivalent_weights

EXACT_ROWS = 2000  # past this many rows the pilot is interpolated between anchors
_CELLS = (32, 128)  # for one covariate, and for more, that share a curve in `influence`
_TASK_SIZE = 3e6  # anchors times steps in one task: short enough for Ctrl-C to be prompt


@dataclass(frozen=True)
class OwnValues:
    """The estimate given each row's covariates, at the row's own time; arrays are (n,).

    Attributes
    ----------
    survival : ``S(z_i | X_i)``, for the censored rows
    inverse : ``d_i S(z_i- | X_i) / R(z_i | X_i)``, one over the chance of observing the event
    horizon : the last time at which rows like this one are still well observed
    entered : ``S(entry_i | X_i)``; 1 without delayed entry
    gaps : how often an event that would have ended a curve early was passed over
    """

    survival: Floats
    inverse: Floats
    horizon: Floats
    entered: Floats
    gaps: int


def _steps(sample: Sample, rows: Ints) -> tuple[Ints, Floats, Ints]:
    """Return the row, time and kind of each exit and entry, in the order they are taken."""
    time, kind = sample.time[rows], CENSORING * (~sample.event[rows]).astype(np.int64)
    if sample.entry is not None:
        time = np.concatenate((time, sample.entry[rows]))
        kind = np.concatenate((kind, np.full(len(rows), ENTRY)))
        rows = np.tile(rows, 2)
    order = np.argsort(time)
    ordered = time[order]
    if np.any(ordered[1:] == ordered[:-1]):
        order = np.lexsort((kind, time))
    return rows[order], ordered, kind[order]


class Beran:
    """The product-limit estimate with kernel weights, within exact strata.

    A covariate whose bandwidth is infinite is left out; with none left it is Kaplan-Meier.
    """

    def __init__(
        self, sample: Sample, rows: Points, bandwidth: Floats, kernel: Kernel, control: Control
    ) -> None:
        self.sample, self.kernel, self.control = sample, kernel, control
        self.local = bool(np.isfinite(bandwidth).any())
        self._used = np.isfinite(bandwidth)
        self.bandwidth = bandwidth[self._used] if self.local else np.ones(1)
        self.rows, self.exact = self._reduced(rows), len(sample) <= EXACT_ROWS
        self._coarse = False

    def bandwidth_as(self, kernel: Kernel) -> Floats:
        """Return the bandwidth at which another kernel would smooth as much."""
        return self.bandwidth * (kernel.equivalent / self.kernel.equivalent)

    def _reduced(self, points: Points) -> Points:
        values = points.values[:, self._used] if self.local else np.zeros((len(points), 1))
        return Points(values, points.strata)

    def reweighted(self, factors: Floats) -> Beran:
        """Return the estimate under other case weights, sharing the sorting already done."""
        other = copy.copy(self)
        other.sample = self.sample.times_weights(factors)
        return other

    def coarse(self) -> Beran:
        """Return the estimate with two anchors to a bandwidth, for uses that average its values."""
        other = copy.copy(self)
        other._coarse = True
        return other

    def on(self, sample: Sample, rows: Points | None = None) -> Beran:
        """Return the same estimate from other times, or other rows too."""
        bandwidth = self.bandwidth if self.local else np.full(1, np.inf)
        points = self.rows if rows is None else rows
        return Beran(sample, points, bandwidth, self.kernel, self.control)

    def restricted(self, rows: Ints) -> Beran:
        """Return the estimate from the chosen rows alone."""
        return self.on(self.sample.take(rows), self.rows.take(rows))

    @cached_property
    def _windows(self) -> Windows:
        return Windows(self.rows)

    @cached_property
    def _strata(self) -> list[Ints]:
        return [np.flatnonzero(self.rows.strata == k) for k in range(self.rows.strata.max() + 1)]

    @cached_property
    def _ordered_steps(self) -> list[tuple[Ints, Floats, Ints, Floats]]:
        steps = [_steps(self.sample.any_cause, rows) for rows in self._strata]
        return [(*step, np.ascontiguousarray(self.rows.values[step[0]].T)) for step in steps]

    def curve(
        self, point: Points, width: Floats | None = None, bridge_gaps: bool = False
    ) -> tuple[Ints, Curve] | None:
        """Return the window's rows and the curve at one point, or None if the window is empty."""
        width = self.bandwidth if width is None or not self.local else width[self._used]
        return self._curve(self._reduced(point), width, self.sample, bridge_gaps)

    def curves(self, points: Points, widths: Floats) -> Iterator[tuple[Ints, Curve] | None]:
        """Yield `curve` at each point, with its own bandwidths."""
        for j in with_progress(range(len(points)), len(points), "Beran estimate", self.control):
            yield self.curve(points.take(slice(j, j + 1)), widths[j])

    def _curve(
        self, point: Points, width: Floats, sample: Sample, bridge_gaps: bool = True
    ) -> tuple[Ints, Curve] | None:
        rows, offsets, weights = self._windows.window(point, width, self.kernel)
        if len(rows) == 0:
            return None
        case = self.sample.weights[rows]
        # Kong and Xia's eq. 11, at the highest degree that the window can carry.
        for degree in range(self.control.pilot_degree if self.local else 0, 0, -1):
            design = self._windows.polynomial(width, degree).design(offsets)
            signed = equivalent_weights(design, weights * case, np.eye(design.shape[1])[0])
            if signed is not None:
                rows, weights = rows[signed != 0], (signed / case)[signed != 0]
                break
        return rows, product_limit(sample.take(rows).times_weights(weights), bridge_gaps)

    def _anchors(self, values: Floats) -> tuple[Floats, Floats]:
        """Return sorted anchors for these covariate values, and their spacing (0 if exact).

        Linear interpolation errs by the square of the spacing, so the spacing shrinks with the
        fourth root of a window's rows: the error then keeps pace with the standard error.
        """
        d = values.shape[1]
        exact = np.zeros(d)
        if self.exact or len(values) <= 64 or d > 4:
            return Points.of(values).distinct()[0].values, exact
        probe = values[:: len(values) // 500 + 1]
        if len(np.unique(probe, axis=0)) <= 40:
            distinct = Points.of(values).distinct()[0].values
            if len(distinct) <= 64:
                return distinct, exact
        reach = self.bandwidth / self.kernel.equivalent
        share = np.prod(np.minimum(reach / (1.7 * probe.std(axis=0) + 1e-300), 1.0))
        spacing = reach / (2 if self._coarse else max(4, 0.7 * (share * len(self.sample)) ** 0.25))
        cells = np.floor(values / spacing)
        low = cells.min(axis=0)
        shape = cells.max(axis=0) - low + 2
        if np.prod(shape) <= 1e6:
            shape = shape.astype(np.int64)
            flat = np.ravel_multi_index(tuple((cells - low).astype(np.int64).T), shape)
            occupied = np.flatnonzero(np.bincount(flat))
            cells = np.column_stack(np.unravel_index(occupied, shape)) + low
        corners = np.array(list(product((0.0, 1.0), repeat=d)))
        lattice = Points.of((cells[:, None, :] + corners).reshape(-1, d)).distinct()[0].values
        if len(lattice) >= len(values):
            return Points.of(values).distinct()[0].values, exact
        return lattice * spacing, spacing

    def neighbourhoods(self, needed: Bools) -> Iterator[tuple[Ints, Floats, Ints, Curve]]:
        """Yield, anchor by anchor: the rows that read it, their shares, its window and its curve.

        Each needed row's shares add up to 1.
        """
        every = self.sample.any_cause
        for stratum, members in enumerate(self._strata):
            if not needed[members].any():
                continue
            anchors, spacing = self._anchors(self.rows.values[members[needed[members]]])
            for anchor in with_progress(anchors, len(anchors), "Beran estimate", self.control):
                point = Points(anchor[None], np.array([stratum]))
                first, last = self._windows.spans(point, spacing[:1])[0]
                distance = np.abs(self._windows.columns[:, first:last].T - anchor)
                shares = np.prod(np.maximum(1 - distance / np.maximum(spacing, 1e-290), 0), axis=1)
                readers = self._windows.order[first:last]
                reading = (shares > 0) & needed[readers]
                found = self._curve(point, self.bandwidth, every) if reading.any() else None
                if found is not None:
                    yield readers[reading], shares[reading], *found

    @cached_property
    def _cells(self) -> Ints:
        """A cell for each row. The rows of one are close enough to share a curve's influence."""
        strata = self.rows.strata
        if not self.local:
            return strata
        return partition(self.rows, _CELLS[self.rows.values.shape[1] > 1] + 4 * int(strata.max()))

    def influence(
        self, readings: Sequence[HazardSlopes], risks: Sequence[HazardSlopes] = ()
    ) -> Floats:
        """Return each row's influence (n, q) on the `readings`; `risks` read ``log R`` instead."""
        found, cell = np.zeros(readings[0].slopes.shape), self._cells
        centres = cell_means(cell, self.rows.values, self.sample.weights)
        every = self.sample.any_cause
        members = np.split(np.argsort(cell, kind="stable"), np.cumsum(np.bincount(cell))[:-1])
        for centre, own in zip(centres, members, strict=True):
            parts = [reading.take(own) for reading in readings]
            point = Points(centre[None], self.rows.strata[own[:1]])
            if any(part.slopes.any() for part in parts):
                # A cell's own rows may lie outside the window around its centre.
                width = np.maximum(
                    self.bandwidth, 1.1 * np.abs(self.rows.values[own] - centre).mean(axis=0)
                )
                near = self._curve(point, width, every)
                if near is None:
                    continue
                rows, curve = near
                found[rows] += hazard_influence(curve, step_scores(curve.times, parts))
                if risks:
                    found[rows] += risk_influence(curve, [risk.take(own) for risk in risks])
        return found

    def own_values(self, needed: Bools) -> OwnValues:
        """Return the estimate at each row's own time. Only the `needed` rows are meaningful."""
        values, gaps = np.zeros((4, len(self.sample))), 0
        if not self.local or self.control.pilot_degree or self.control.pilot_smoothing:
            for readers, shares, _, curve in self.neighbourhoods(needed):
                values[:, readers] += shares * self._read(curve, readers)
                gaps += len(curve.gaps)
        else:
            for rows, kind, found, bridged in self.sweeps(needed, read_at_own_times, 3):
                exits = slice(None) if self.sample.entry is None else kind != ENTRY
                gaps = gaps + bridged
                for target, read in zip(values[:3], found, strict=True):
                    target[rows[exits]] = read[exits]
                if self.sample.entry is not None:
                    values[3, rows[kind == ENTRY]] = found[0, kind == ENTRY]
        if self.sample.entry is None:
            values[3] = 1.0
        return OwnValues(values[0], values[1] * self.sample.event, values[2], values[3], gaps)

    def _read(self, curve: Curve, readers: Ints) -> Floats:
        time, smoothing = self.sample.time[readers], self.control.pilot_smoothing
        weights, step = curve.sample.weights, np.searchsorted(curve.times, time)
        step = np.minimum(step, len(curve.times) - 1)
        share, before = curve.at_risk / weights.sum(), curve.before
        if weights.min() < 0:  # a row is at risk at its own time, whatever the signed weights say
            share = np.maximum(share, 1.0 / len(weights))
        counted = self.sample.event[readers] & (curve.events[step] != 0)
        inverse = np.where(counted, before[step] / np.maximum(share[step], 1e-300), 0.0)
        horizon = curve.times[share >= WELL_OBSERVED * before].max(initial=curve.times[0])
        survival = curve.smoothed(time, smoothing) if smoothing else curve.survival[step]
        entry = self.sample.entry
        entered = np.ones(len(time)) if entry is None else curve.at(entry[readers])
        return np.array([survival, inverse, np.full(len(time), horizon), entered])

    def sweeps(
        self, needed: Bools, loop: Callable[..., int], fields: int, *extra: Floats
    ) -> Iterator[tuple[Ints, Ints, Floats, int]]:
        """Yield, for each stratum: its steps' rows and kinds, what `loop` read, and the gaps."""
        for members, steps in zip(self._strata, self._ordered_steps, strict=True):
            if needed[members].any():
                at = self.rows.values[members[needed[members]]]
                yield steps[0], steps[2], *self._sweep(at, steps, loop, fields, extra)

    def _sweep(
        self,
        at: Floats,
        steps: tuple[Ints, Floats, Ints, Floats],
        loop: Callable[..., int],
        fields: int,
        extra: Sequence[Floats],
    ) -> tuple[Floats, int]:
        rows, time, kind, columns = steps
        anchors, spacing = self._anchors(at)
        layers = np.zeros(len(anchors), dtype=np.int64)
        if spacing[0] > 0:
            layers = np.rint(anchors[:, 0] / spacing[0]).astype(np.int64) % 2
        # Anchors that share a first coordinate can write to the same cells, so stay together.
        size = max(int(_TASK_SIZE / len(time)), 4)
        starts = np.unique(np.searchsorted(anchors[:, 0], anchors[::size, 0]))
        tasks = [slice(a, b) for a, b in zip(starts, [*starts[1:], len(anchors)], strict=True)]
        weights = self.sample.weights[rows]
        out = np.zeros((2, fields, len(time)))
        kernel = self.kernel

        def run(task: slice) -> int:
            return loop(
                columns, time, kind, weights, anchors[task], layers[task], self.bandwidth,
                spacing, kernel.support, kernel.power, kernel.exponent, out, *extra,
            )  # fmt: skip

        gaps = sum(in_threads(run, tasks, "Censoring weights", self.control))
        return out[0] + out[1], gaps
