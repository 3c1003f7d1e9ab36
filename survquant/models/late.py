"""Parts of the data whose risk sets begin after much of their distribution has gone by.

A curve, or a group's own coefficient, sees only its own rows. If all of them entered late, it gives
the quantile among those who survived until then, and invents an effect of being recruited old.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..caching import cached_property
from ..censoring.product_limit import product_limit
from ..censoring.windows import Points
from .problem import Covariates, Problem

_FIRST_EVENTS = 30  # of a part, at most, by which its early hazard is compared with the whole's
_DOUBT = 1.5  # Poisson standard errors; replications/recover.py has the coverage that follows
_NODES, _FEWEST_ROWS, _ROWS_POWER = 60, 50, 0.65  # along a covariate, and the rows around each
_TOLERATED = 0.1  # of the level may be missed, or a standard error; `allowance` makes up for it


@dataclass(frozen=True, eq=False)
class LateEntry:
    """How much of the distribution each group, and each stretch of a smooth term, never sees."""

    problem: Problem

    @cached_property
    def _pooled(self) -> tuple[Floats, Floats]:
        curve = product_limit(self.problem.sample, bridge_gaps=True)
        return curve.times, np.append(0, np.cumsum(curve.events / np.maximum(curve.at_risk, 1e-9)))

    def _missed(self, rows: Ints, doubt: float = _DOUBT) -> float:
        """Return the chance of an event before the rows' first entry.

        It is the cumulative hazard of all the rows by then, times the ratio of these rows' events
        to those that it expects of them over as much hazard again. The events are taken at a
        lower limit: rows that enter late but do not start to fail at once have missed nothing.
        """
        sample, (times, cumulative) = self.problem.sample.take(rows), self._pooled
        assert sample.entry is not None
        entered, left = (
            cumulative[np.searchsorted(times, at, "right")] for at in (sample.entry, sample.time)
        )
        start = entered.min()
        ended = np.sort(left[sample.event & (left <= 2 * start)])[:_FIRST_EVENTS]
        end = ended[-1] if len(ended) == _FIRST_EVENTS else 2 * start
        expected = np.sum(np.minimum(left, end) - np.minimum(entered, end))
        events = max(len(ended) - doubt * np.sqrt(len(ended)), 0)
        return float(-np.expm1(-start * events / max(expected, 1e-9)))

    def _excess(self, parts: list[Ints], level: float) -> Floats:
        missed, sizes = np.array([(self._missed(rows), len(rows)) for rows in parts]).T
        return missed - np.maximum(_TOLERATED * level, np.sqrt(level * (1 - level) / sizes))

    def groups(self, level: float) -> Bools:
        """Say which rows belong to a group that misses too much for the level."""
        frame, found = self.problem.frame, np.zeros(len(self.problem.sample), dtype=bool)
        if self.problem.sample.entry is not None and level not in self._groups:
            for _, rows in Covariates.of(frame).subgroups(frame.design):
                found |= rows & (self._excess([np.flatnonzero(rows)], level)[0] > 0)
        return self._groups.setdefault(level, found).copy()

    def last_start(self, chosen: Bools) -> float:
        """Return the latest first entry of the groups that lie among the chosen rows."""
        frame, entry = self.problem.frame, self.problem.sample.entry
        assert entry is not None
        groups = (rows for _, rows in Covariates.of(frame).subgroups(frame.design))
        return max(float(entry[rows].min()) for rows in groups if chosen[rows].all())

    @cached_property
    def _groups(self) -> dict[float, Bools]:
        return {}

    @cached_property
    def _stretches(self) -> dict[tuple[int, int, int, float], Floats]:
        return {}

    def _along(self, term: int, stratum: int, axis: int, level: float) -> Floats:
        """Return nodes along a covariate, a verdict (positive if late), and what is missed."""
        if (key := (term, stratum, axis, level)) not in self._stretches:
            smooth = self.problem.frame.design.smooths[term]
            rows = np.flatnonzero(smooth.codes == stratum)
            values = smooth.values[rows, axis]
            shares = np.quantile(values, np.linspace(0, 1, _NODES), method="nearest")
            nodes = np.union1d(shares, np.linspace(values.min(), values.max(), _NODES))
            last, parts = min(int(max(_FEWEST_ROWS, len(rows) ** _ROWS_POWER)), len(rows) - 1), []
            for distance in (np.abs(values - node) for node in nodes):
                parts.append(rows[distance <= np.partition(distance, last)[last]])
            # A window's first entry is earlier than its centre's, so a verdict covers its rows.
            late = self._excess(parts, level) > 0
            ends = np.array([np.quantile(smooth.values[one, axis], [0, 1]) for one in parts])[late]
            inside = (nodes[:, None] >= ends[:, 0]) & (nodes[:, None] <= ends[:, 1])
            verdicts = (late | inside.any(axis=1)) - 0.5
            missed = [self._missed(part, 0) for part in parts]
            self._stretches[key] = np.array([nodes, verdicts, missed])
        return self._stretches[key]

    def _worst(self, term: int, points: Points, level: float) -> Floats:
        """Return the verdict, and what is missed (2, m), along the worse of a term's covariates."""
        found = np.zeros((2, len(points)))
        for stratum in () if self.problem.sample.entry is None else np.unique(points.strata):
            inside = points.strata == stratum
            for axis, column in enumerate(points.values[inside].T):
                nodes, *values = self._along(term, stratum, axis, level)
                own = [np.interp(column, nodes, one) for one in values]
                found[:, inside] = np.maximum(found[:, inside], own)
        return found

    def points(self, term: int, points: Points, level: float) -> Bools:
        """Say at which points of a smooth term the nearest rows miss too much for the level."""
        return self._worst(term, points, level)[0] > 0

    def allowance(self, terms: Sequence[Points | None], level: float) -> Floats | float:
        """Return how far the quantile may be too high, for the little that the nearest rows miss.

        If they miss the share ``m``, their level ``(level - m) / (1 - m)`` is the one wanted.
        """
        given = [(term, points) for term, points in enumerate(terms) if points is not None]
        if self.problem.sample.entry is None or not given:
            return 0.0
        missed = np.max([self._worst(*one, level)[1] for one in given], axis=0).clip(max=level)
        (times, cumulative), wanted = self._pooled, -np.log1p(-level)
        lower = np.interp(wanted + np.log1p(-missed), cumulative[1:], times)
        return np.interp(wanted, cumulative[1:], times) - lower

    def rows(self, level: float) -> Bools:
        """Say which of the rows lie in such a group, or at such a point."""
        found = self.groups(level)
        for term, smooth in enumerate(self.problem.frame.design.smooths):
            found |= self.points(term, Points(smooth.values, smooth.codes), level)
        return found
