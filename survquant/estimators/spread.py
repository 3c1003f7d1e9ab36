"""Quantile regression for intervals: each row's mass is spread over its interval by a pilot."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..caching import cached_property
from ..censoring.sample import Sample
from ..censoring.weights import Loss
from ..censoring.windows import Points
from .additive import independent_columns
from .linear import Columns, LevelByLevel, fit_followed
from .splines import SplineBlock
from .transformation import Predictors, Transformation

_POINTS = 8, 8000  # for each interval, and at least in all
_KNOTS = 8, 4  # of a covariate's curve in the pilot's location, and in its spread
_GOLDEN = 0.6180339887498949


@dataclass(frozen=True)
class PilotTerms:
    """The pilot's columns: straight ones, and bends in each of some covariates.

    Attributes
    ----------
    kept, means, sizes : the straight columns that are used, and what standardises them
    bends : for the location and for the spread, each covariate's position and spline
    """

    kept: Ints
    means: Floats
    sizes: Floats
    bends: tuple[list[tuple[int, SplineBlock]], ...]

    @classmethod
    def of(
        cls, straight: Floats, numeric: Floats, bent: Sequence[int], weights: Floats
    ) -> PilotTerms:
        """Return the terms; the location bends only along the `bent` columns of `numeric`."""
        straight = np.hstack((straight, numeric))
        means, varies = straight.mean(axis=0), np.flatnonzero(np.ptp(straight, axis=0) > 0)
        kept = varies[independent_columns((straight - means)[:, varies])]
        ends = (straight == straight.min(axis=0)) | (straight == straight.max(axis=0))
        sizes = np.where(ends.all(axis=0), np.ptp(straight, axis=0) / 2, straight.std(axis=0))
        bends = tuple(
            [
                (j, SplineBlock.of(0, 0, numeric[:, [j]], weights, count))
                for j in chosen
                if np.ptp(numeric[:, j]) > 0
            ]
            for chosen, count in zip((bent, range(numeric.shape[1])), _KNOTS, strict=True)
        )
        return cls(kept, means[kept], sizes[kept], bends)

    def at(self, straight: Floats, numeric: Floats) -> Predictors:
        """Return the columns of some rows."""
        lines = (np.hstack((straight, numeric))[:, self.kept] - self.means) / self.sizes
        return Predictors(*(
            np.hstack([
                np.ones((len(lines), 1)), lines,
                *(block.columns(Points.of(numeric[:, [j]]))[:, 1:] for j, block in blocks),
            ])
            for blocks in self.bends
        ))  # fmt: skip

    def pilot(
        self, sample: Sample, rows: Predictors, logged: bool, extra: Floats | None = None,
        owner: Ints | None = None,
    ) -> Transformation:  # fmt: skip
        """Fit the pilot. Its first blocks are the `owner`'s, of `extra` location columns."""
        assert sample.bounds is not None
        own = np.empty(0, np.int64) if owner is None else owner
        first, free = own.max(initial=-1) + 1, np.full(1 + len(self.kept), -1)
        location, spread = ([block.rotation.shape[1] - 1 for _, block in one] for one in self.bends)
        blocks = first + np.repeat(np.arange(len(location)), location).astype(np.int64)
        owners = np.concatenate(
            (free, blocks, own, free, np.full(sum(spread), first + len(location)))
        )
        if extra is not None:
            rows = replace(rows, location=np.hstack((rows.location, extra)))
        return Transformation.of(sample.bounds, sample.weights, rows, owners, not logged)


@dataclass(frozen=True, eq=False)
class Spread:
    """The rows of a `sample`, with a pilot that is fitted on first use."""

    sample: Sample
    fit: Callable[[], Transformation]

    @cached_property
    def pilot(self) -> Transformation:
        """The fitted pilot."""
        return self.fit()

    def reweighted(self, factors: Floats) -> Spread:
        """Return the rows, pilot included, under random case weights."""
        return Spread(self.sample.times_weights(factors), lambda: self.pilot.reweighted(factors))

    @cached_property
    def _ends(self) -> Floats:
        pilot = self.pilot
        return np.array([pilot.chance(end, pilot.predictors) for end in pilot.bounds.T])

    @cached_property
    def points(self) -> tuple[Ints, Floats, Floats]:
        """The row, time and weight of points that share out each interval's probability.

        Their offsets differ from row to row, so that the errors of a coarse spacing cancel.
        """
        pilot, (low, high), weights = self.pilot, self._ends, self.sample.weights
        exact = pilot.bounds[:, 0] == pilot.bounds[:, 1]
        wide = np.flatnonzero(~exact)
        count = int(np.clip(_POINTS[1] // max(len(wide), 1), _POINTS[0], 100))
        keys = (low[wide].round(7), pilot.bounds[wide, 1], pilot.bounds[wide, 0])
        offsets = (np.argsort(np.lexsort(keys)) * _GOLDEN + 0.5) % 1
        shares = (np.arange(count) + offsets[:, None]) / count
        levels = low[wide, None] + shares * (high - low)[wide, None]
        times = pilot.quantiles(levels, pilot.predictors.take(wide)).clip(
            *pilot.bounds[wide].T[:, :, None]
        )
        rows = np.append(np.flatnonzero(exact), np.repeat(wide, count))
        return (
            rows,
            np.append(pilot.bounds[exact, 0], times),
            weights[rows] / np.where(exact[rows], 1, count),
        )

    def below(self, fitted: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """Return the chance (m,) that each of the rows lies below its fit, given its interval."""
        pilot, (low, high) = self.pilot, self._ends[:, rows]
        lower, upper = pilot.bounds[rows].T
        share = (pilot.chance(fitted, pilot.predictors.take(rows)) - low) / np.maximum(
            high - low, 1e-300
        )
        share = np.where(fitted <= lower, 0, np.where(fitted >= upper, 1, share.clip(0, 1)))
        return np.where((lower == upper) & np.isclose(fitted, lower, 1e-11, 0), 0.5, share)


@dataclass(frozen=True)
class SpreadLinear(LevelByLevel):
    """The linear model for a `Spread`, whose design is `columns`."""

    columns: Columns
    spread: Spread

    @property
    def sample(self) -> Sample:
        """The response."""
        return self.spread.sample

    def reweighted(self, factors: Floats) -> SpreadLinear:
        """Return the model, pilot included, under random case weights."""
        return replace(self, spread=self.spread.reweighted(factors))

    @cached_property
    def _points(self) -> Columns:
        design = self.columns.design.take(self.spread.points[0], axis=1)
        return replace(self.columns, design=design)

    def _at(self, level: float, start: Floats | None) -> tuple[Floats, int]:
        """Mass past the last interval's end counts as infinite, for a fit that lies before it."""
        (rows, times, weights), end = self.spread.points, self.sample.end
        loss = Loss(weights * (times <= end), level * weights)
        return fit_followed(
            self._points, np.minimum(times, end), self.sample.event[rows], loss, end
        )
