"""Local polynomial quantile regression."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..censoring.curve import LEVEL_TOLERANCE
from ..censoring.product_limit import product_limit
from ..censoring.sample import Sample
from ..censoring.weights import Correction, Loss
from ..censoring.windows import Points, Polynomial, Smoothing, Windows
from ..compiled.simplex import solver
from ..compiled.sweep import sweep
from ..options import Control
from ..parallel import in_threads
from .mm import majorize_minimize
from .status import CENSORED, FOUND, OUTSIDE, largest_level

EXACT_POINTS = 5000  # with more distinct points than this, and more rows, fits are interpolated
_ANCHORS_PER_BANDWIDTH = (32, 8, 3)  # for one, two and three covariates; then 1.5
_GAUSSIAN_REACH = 8.5  # standard deviations, past which its weight is below rounding
_NEAREST = 15  # rows, at least, that judge a fit which no event holds down
_SMALL_TASK, _LARGE_TASK = 1e5, 2e7  # in rows times columns visited


@dataclass(frozen=True)
class LocalFit:
    """Polynomials fitted around m points.

    Attributes
    ----------
    coefs : (m, p), NaN unless `status` is `FOUND`
    widths : (m, d) the bandwidths used
    supported : (m,) whether an event in the window lies at or above the fitted value
    """

    coefs: Floats
    status: Ints
    widths: Floats
    supported: Bools
    polynomial: Polynomial

    def values(self, axes: tuple[int, ...] = ()) -> Floats:
        """Return the fitted quantiles, or their derivatives along `axes`."""
        if not axes:
            return self.coefs[:, 0]
        return self.coefs @ self.polynomial.contrast(np.zeros(self.widths.shape[1]), axes)

    def read(self, fits: Ints, offsets: Floats, axes: tuple[int, ...] = ()) -> Floats:
        """Return the chosen polynomials, or their derivatives, at offsets from their points."""
        values = np.empty(len(fits))
        for start in range(0, len(fits), 20_000):
            part = slice(start, start + 20_000)
            contrast = self.polynomial.contrast(offsets[part], axes)
            values[part] = np.einsum("ij,ij->i", contrast, self.coefs[fits[part]])
        return values

    def gradients(self) -> Floats:
        """Return the first derivatives, (m, d)."""
        return self.coefs[:, 1 : 1 + self.widths.shape[1]] / self.polynomial.scale


@dataclass(frozen=True)
class LeaveOut:
    """At point ``j``, leave out the rows whose label is from ``first[j]`` to ``last[j]``."""

    labels: Ints
    first: Ints
    last: Ints


def fit_local(
    windows: Windows,
    sample: Sample,
    loss: Loss,
    points: Points,
    smoothing: Smoothing,
    control: Control,
    leave_out: LeaveOut | None = None,
    widths: Floats | None = None,
) -> LocalFit:
    """Minimise the kernel-weighted loss at each point. Neighbours in a row are fastest.

    `widths` (m, d) gives each point a bandwidth of its own.
    """
    kernel, order = smoothing.kernel, windows.order
    polynomial = windows.polynomial(smoothing.bandwidth, smoothing.degree)
    widths = windows.widths(points, smoothing) if widths is None else widths
    values = np.ascontiguousarray(points.values)
    spans = np.zeros((len(points), 4), dtype=np.int64)
    spans[:, :2] = windows.spans(points, widths[:, 0] * min(kernel.support, _GAUSSIAN_REACH))
    spans[:, 2], labels = 1, order
    if leave_out is not None:
        spans[:, 2], spans[:, 3], labels = leave_out.first, leave_out.last, leave_out.labels[order]
    rows = (sample.time[order], loss.hinge[order], loss.linear[order], sample.event[order], labels)
    coefs = np.full((len(points), len(polynomial)), np.nan)
    status, supported = np.zeros(len(points), dtype=np.int64), np.zeros(len(points), dtype=bool)

    def run(task: slice) -> None:
        sweep(
            solver(), windows.columns, *rows, values[task], widths[task], spans[task],
            polynomial.recipe, polynomial.scale, kernel.power, kernel.exponent,
            coefs[task], status[task], supported[task],
        )  # fmt: skip

    work = float(np.sum(spans[:, 1] - spans[:, 0])) * len(polynomial)
    pieces = max(work * max(len(polynomial) / 4, 1) / _LARGE_TASK, min(work / _SMALL_TASK, 4), 1)
    size = max(-(-len(points) // int(pieces)), 1)
    in_threads(run, [slice(k, k + size) for k in range(0, len(points), size)], "Fitting", control)

    if control.solver == "mm" and leave_out is None:
        for j in np.flatnonzero(status == FOUND):
            point = points.take(slice(j, j + 1))
            inside, offsets, weights = windows.window(point, widths[j], kernel)
            design, part = polynomial.design(offsets), loss.take(inside)
            coefs[j], status[j] = majorize_minimize(
                design, sample.time[inside], weights * part.hinge,
                (weights * part.linear) @ design, control,
            )  # fmt: skip
        coefs[status != FOUND] = np.nan
    return LocalFit(coefs, status, widths, supported, polynomial)


@dataclass(frozen=True)
class LocalModel:
    """Everything that defines the local estimate of one quantile."""

    windows: Windows
    correction: Correction
    smoothing: Smoothing
    level: float
    control: Control

    @property
    def fewest_events(self) -> int:
        """How many events every window must hold under a bandwidth that was chosen."""
        terms = len(self.windows.polynomial(self.smoothing.bandwidth, self.smoothing.degree))
        return int(max(4 + 4 * terms, (1 + terms) / min(self.level, 1.0 - self.level)))

    def with_bandwidth(self, bandwidth: Floats, fewest: int) -> LocalModel:
        """Return the model at another bandwidth, with windows widened to `fewest` events."""
        return replace(self, smoothing=replace(self.smoothing, bandwidth=bandwidth, fewest=fewest))

    def with_degree(self, degree: int) -> LocalModel:
        """Return the model with another degree on the same windows."""
        return replace(self, smoothing=replace(self.smoothing, degree=degree))

    def reweighted(self, factors: Floats) -> LocalModel:
        """Return the model, pilot included, under random case weights."""
        return replace(self, correction=self.correction.reweighted(factors))

    def solve(self, points: Points, loss: Loss | None = None) -> LocalFit:
        """Return the minimisers at `points`, with no further checks."""
        loss = self.correction.loss(self.level) if loss is None else loss
        sample = self.correction.sample
        return fit_local(self.windows, sample, loss, points, self.smoothing, self.control)

    def _observed(self, point: Points, fit: LocalFit, j: int) -> bool:
        """Say whether a suspect fit stands.

        The product-limit curve of its window must reach the level. And the rows nearest to the
        point must reach it too, by more than a stray last event, unless one of them is still
        under observation at the fit. If most of them are censored, the fit may not lie past the
        end of the window's follow-up.
        """
        rows, offsets, weights = self.windows.window(point, fit.widths[j], self.smoothing.kernel)
        sample, level = self.correction.sample.take(rows), self.level - LEVEL_TOLERANCE
        if product_limit(sample.times_weights(weights), bridge_gaps=True).reach < level:
            return False
        distance = np.linalg.norm(offsets / fit.polynomial.scale, axis=1)
        count = min(max(_NEAREST, len(rows) // 20), len(rows))
        near = distance <= np.partition(distance, count - 1)[count - 1] * (1 + 1e-9)
        if fit.coefs[j, 0] > sample.time.max() and sample.event[near].mean() < 0.5:
            return False
        residual = sample.take(near).minus(fit.polynomial.design(offsets[near]) @ fit.coefs[j])
        if residual.time.max() >= -1e-9 * np.abs(residual.time).max():
            return True
        reach = product_limit(residual, bridge_gaps=True).reach
        return bool(min(reach, 2 * residual.event.mean()) >= level)

    def fit(self, points: Points) -> LocalFit:
        """Return the fits at `points`, with NaN wherever the data do not identify the quantile.

        An unbounded problem is the usual sign of that, but not the only one. Past the last event
        the redistributed loss is level, give or take the pilot's noise; the whole-loss rules
        always have a minimum; and a wide window can carry a trend past the end of follow-up.
        """
        fit, sample = self.solve(points), self.correction.sample
        suspect = (fit.status == FOUND) & ~fit.supported & ~sample.event.all()
        if self.correction.rule.whole_loss:
            mass = self.with_degree(0).solve(points, self.correction.proper_loss(self.level))
            suspect = (fit.status == FOUND) & (mass.status == CENSORED)
        for j in np.flatnonzero(suspect).tolist():
            if not self._observed(points.take(slice(j, j + 1)), fit, j):
                fit.status[j] = CENSORED
        reach = fit.widths / self.smoothing.kernel.equivalent
        fit.status[self.windows.outside(points, reach)] = OUTSIDE
        fit.coefs[fit.status != FOUND] = np.nan
        return fit

    def predict(self, points: Points, axes: tuple[int, ...] = ()) -> tuple[Floats, Ints]:
        """Return the quantile, or its derivative along `axes`, and the status at each point.

        With very many points and rows, nearby points share one fit and read its polynomial.
        """
        distinct, position = points.distinct()
        if min(len(distinct), len(self.correction.sample)) <= EXACT_POINTS:
            fit = self.fit(distinct)
            return fit.values(axes)[position], fit.status[position]
        d = distinct.values.shape[1]
        fineness = _ANCHORS_PER_BANDWIDTH[d - 1] if d <= 3 else 1.5
        unit = self.windows.polynomial(self.smoothing.bandwidth, 0).scale
        anchors, cell = distinct.pooled(unit / fineness)
        fit = self.fit(anchors)
        values = fit.read(cell, distinct.values - anchors.values[cell], axes)
        return values[position], fit.status[cell][position]

    def largest_level(self, points: Points) -> float:
        """Return, to about 0.01, a lower level that is identified at a spread of `points`."""
        points = points.distinct()[0]
        points = points.take(np.unique(np.linspace(0, len(points) - 1, 12).astype(np.int64)))
        return largest_level(
            lambda level: not np.any(replace(self, level=level).fit(points).status == CENSORED),
            int(np.ceil(100 * self.level)),
        )
