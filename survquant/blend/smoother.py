"""One level's blended curves over all the strata: their values and their intervals."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..bandwidth.search import Search
from ..caching import cached_property
from ..censoring.weights import Correction
from ..censoring.windows import Points, Windows
from ..compiled.kernels import KERNELS
from ..estimators.fields import in_parts
from ..estimators.reach import Reach, lower_level
from ..estimators.status import CENSORED, FOUND, OUTSIDE, SPARSE
from ..inference.nuisance import Scores
from ..parallel import with_progress
from .curve import BlendedCurve
from .rows import Settings, Stratum
from .search import fit_curve
from .variance import CurveVariance

_PROBE = 0.5  # how far out in a window to look for hidden quantiles that tilt a slope


def fit_curves(
    rows: Points, correction: Correction, level: float, settings: Settings
) -> tuple[list[BlendedCurve], list[Search]]:
    """Return each stratum's curve, and each one's search."""
    scores, count, found = Scores.of(correction, level), int(rows.strata.max()) + 1, []
    for stratum in with_progress(range(count), count, "Fitting", settings.control):
        chosen = np.flatnonzero(rows.strata == stratum)
        found.append(fit_curve(rows.values[chosen], scores.take(chosen), chosen, settings))
    return [curve for curve, _ in found], [search for _, search in found]


@dataclass(frozen=True)
class Smoother:
    """The `curves` of each stratum of `rows`, at one `level`."""

    rows: Points
    correction: Correction
    level: float
    settings: Settings
    curves: Sequence[BlendedCurve]

    @cached_property
    def _windows(self) -> Windows:
        return Windows(self.rows)

    def each(self, points: Points) -> Iterator[tuple[int, Ints, BlendedCurve, Floats]]:
        """Yield each stratum that has points: its number, their positions, its curve, and them."""
        for stratum, curve in enumerate(self.curves):
            chosen = np.flatnonzero(points.strata == stratum)
            if len(chosen):
                yield stratum, chosen, curve, curve.standardised(points.values[chosen])

    def widths(self, points: Points) -> Floats:
        """Return the half-widths (m, d) of the windows, as for Epanechnikov's kernel."""
        widths = np.full(points.values.shape, np.nan)
        for _, chosen, curve, x in self.each(points):
            if curve.layers:
                widths[chosen] = in_parts(curve.widths, x) * curve.unit
        return widths

    def predict(self, points: Points, axes: tuple[int, ...] = ()) -> tuple[Floats, Ints]:
        """Return the quantile, or its derivative along `axes`, and the status at each point."""
        values, status = np.full(len(points), np.nan), np.full(len(points), FOUND)
        outside = self._windows.outside(points, np.fmin(self.widths(points), np.inf))
        inside = np.flatnonzero(~outside)
        for _, chosen, curve, x in self.each(points.take(inside)):
            times = curve.scale.back(curve.at(x)) if curve.layers else np.full(len(x), np.nan)
            hidden = curve.reach_at(x).hides(self.level, times)
            status[inside[chosen]] = np.where(hidden, CENSORED, FOUND if curve.layers else SPARSE)
            values[inside[chosen]] = curve.derivative(x, axes) if axes and curve.layers else times
        status[outside] = OUTSIDE
        return np.where(status == FOUND, values, np.nan), status

    def reach(self, points: Points) -> Reach:
        """Return what the data show at the points."""
        found = np.empty((3, len(points)))
        for _, chosen, curve, x in self.each(points):
            found[:2, chosen], found[2, chosen] = in_parts(curve.reach.at, x).T, curve.end
        return Reach(*found)

    def largest_level(self, points: Points) -> float:
        """Return, to 0.01, a lower level that the data reach at all the points."""
        return lower_level(self.reach(points).reached, self.level)

    def flattened(self, points: Points, axis: int) -> Bools:
        """Say at which points the quantile is hidden on a side of the window, along `axis`."""
        half = (self._windows.high - self._windows.low)[axis] / 2
        reach = _PROBE * np.minimum(self.widths(points)[:, axis], half)
        sides = self._windows.beside(points, axis, reach)
        return np.any([self.predict(side)[1] == CENSORED for side in sides], axis=0)

    @cached_property
    def variances(self) -> list[CurveVariance]:
        """The inference for each stratum."""
        scores, pilot, found = Scores.of(self.correction, self.level), self.correction.pilot, []
        for _, chosen, curve, x in self.each(self.rows):
            widths = np.full(len(curve.unit), np.inf)
            if pilot.local and len(pilot.bandwidth) == len(curve.unit):
                widths = pilot.bandwidth_as(KERNELS[self.settings.kernel]) / curve.unit
            rows = Stratum(x, scores.take(chosen), chosen, self.settings)
            found.append(CurveVariance(curve, rows, widths))
        return found
