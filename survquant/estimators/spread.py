"""Quantile regression for intervals: each row's mass is spread over its interval by a pilot."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..caching import cached_property
from ..censoring.sample import Sample, residuals
from ..censoring.weights import Loss
from ..censoring.windows import Points
from .additive import independent_columns
from .hidden import Span
from .linear import Columns, LevelByLevel, LinearFit, solve
from .splines import SplineBlock
from .status import CENSORED, FOUND
from .transformation import SHAPE, Predictors, Transformation
from .visits import Visits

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
    raised : whether ``h`` has a constant
    """

    kept: Ints
    means: Floats
    sizes: Floats
    bends: tuple[list[tuple[int, SplineBlock]], ...]
    raised: bool = True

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
        location, spread = (
            np.hstack([
                np.ones((len(lines), 1)), lines,
                *(block.columns(Points.of(numeric[:, [j]]))[:, 1:] for j, block in blocks),
            ])
            for blocks in self.bends
        )  # fmt: skip
        return Predictors(location, spread, lines[:, :0], location[:, : int(self.raised)])

    def pilot(
        self, sample: Sample, rows: Predictors, logged: bool, owner: Ints | None = None,
        shapes: Sequence[int] = (),
    ) -> Transformation:  # fmt: skip
        """Fit the pilot. Its first blocks are the `owner`'s, of further location columns.

        `shapes` counts the shape's columns in each of their blocks.
        """
        assert sample.bounds is not None
        own = np.empty(0, np.int64) if owner is None else owner
        first, free = own.max(initial=-1) + 1, np.full(1 + len(self.kept), -1)
        location, spread = ([block.rotation.shape[1] - 1 for _, block in one] for one in self.bends)
        blocks = first + np.repeat(np.arange(len(location)), location).astype(np.int64)
        owners = np.concatenate(
            (free, blocks, own, free, np.full(sum(spread), first + len(location)))
        )
        departures = np.repeat(np.arange(len(shapes)), SHAPE * np.array(shapes, dtype=np.int64))
        heights = np.full(rows.height.shape[1], -1)
        owners = np.concatenate((owners, heights, owners.max() + 1 + departures))
        return Transformation.of(sample.bounds, sample.weights, rows, owners, not logged)


@dataclass(frozen=True, eq=False)
class Spread:
    """The rows of a `sample`, with a pilot that is fitted on first use.

    `asked` holds the levels whose quantiles are reported.
    """

    sample: Sample
    fit: Callable[[], Transformation]
    visits: Visits
    asked: Floats

    @cached_property
    def pilot(self) -> Transformation:
        """The fitted pilot."""
        return self.fit()

    def reweighted(self, factors: Floats) -> Spread:
        """Return the rows, pilot included, under random case weights."""
        sample = self.sample.times_weights(factors)
        return replace(self, sample=sample, fit=lambda: self.pilot.reweighted(factors))

    def sides(self, level: float, floored: bool = True) -> Ints:
        """Return -1, 0 or 1 (n,) as the pilot's quantile is before, in or past a row's window.

        A survival curve needs a quantile at every low level, and takes the pilot's word for those
        before the first visit. So only a level that is `asked` for has rows before their window.
        """
        pilot, (first, last) = self.pilot, self.visits.window
        quantiles = pilot.quantiles(np.array([level]), pilot.predictors)[:, 0]
        early = (quantiles < first) & (floored and level in self.asked)
        return np.where(quantiles > last, 1, -1 * early)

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
        known = pilot.bounds[np.isfinite(pilot.bounds)]
        far = np.ptp(known) or 1.0  # an open end's points need only lie well past the visits
        ends = pilot.bounds[wide].clip(known.min() - far, known.max() + far)
        times = pilot.quantiles(levels, pilot.predictors.take(wide)).clip(*ends.T[:, :, None])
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
    """The linear model for a `Spread`, whose design is `columns`.

    Only a row whose quantile lies within its visits counts. Any other would hold the fit where the
    pilot extrapolates, or pull it away for ever. A refit has a `seed`, by which it also makes a
    move that no visit would show.
    """

    columns: Columns
    spread: Spread
    seed: int | None = None

    @property
    def sample(self) -> Sample:
        """The response."""
        return self.spread.sample

    def reweighted(self, factors: Floats) -> SpreadLinear:
        """Return the model, pilot included, under random case weights."""
        seed = zlib.crc32(factors.tobytes())
        return replace(self, spread=self.spread.reweighted(factors), seed=seed)

    def _held(self, coef: Floats, rows: Bools, floored: bool) -> Bools:
        """Say which rows' fit is held down by an event past it, and up by a visit before it."""
        design, (lower, upper) = self.columns.design, self.spread.visits.bounds.T
        fitted = coef @ design
        holders = [np.isfinite(upper) & (residuals(upper, fitted) >= 0)]
        holders += [np.isfinite(lower) & (residuals(lower, fitted) <= 0)] * floored
        return rows & np.all([Span.of(design, rows & one).holds(design) for one in holders], axis=0)

    def _solved(self, level: float, floored: bool) -> tuple[Floats, int]:
        design, (owner, times, weights) = self.columns.design, self.spread.points
        rows = self.spread.sides(level, floored) == 0
        while rows.any():
            span, used = Span.of(design, rows), rows[owner]
            coef, status = solve(
                (span.basis.T @ design).take(owner[used], axis=1), times[used],
                Loss(weights[used], level * weights[used]),
            )  # fmt: skip
            if status != FOUND:
                return self.columns.failure(status)
            coef = span.basis @ coef
            held = self._held(coef, rows, floored and level in self.spread.asked)
            if np.array_equal(held, rows):
                return self.columns.solution(coef + self._move(coef, rows, level), span)
            rows = held
        return self.columns.failure(CENSORED)

    def _move(self, coef: Floats, rows: Bools, level: float) -> Floats | float:
        if self.seed is None:
            return 0.0
        design = self.columns.design
        moves = self.spread.visits.unseen_moves(
            design, np.where(rows, coef @ design, np.inf), level
        )
        return moves @ np.random.default_rng(self.seed).normal(size=moves.shape[1])

    def _at(self, level: float, start: Floats | None) -> tuple[Floats, int]:
        return self._solved(level, floored=True)

    def trial(self, level: float) -> LinearFit:
        """The largest level does not depend on what lies before the first visit."""
        return LinearFit.of([self._solved(level, floored=False)])
