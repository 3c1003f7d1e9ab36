"""How much of the distribution the data show, at each value of the covariates.

A curve's quantile is hidden where the rows nearby do not reach its level, or where it lies past the
last event. Its upper limit is infinite where they do not surely pass the level, or where that limit
lies past the last event. `support` judges coefficients.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats
from ..caching import cached_property
from ..censoring.sample import Sample
from ..censoring.windows import Points
from .fields import Cells, Field, holding, in_parts, node_distances, place_nodes

_BINS = 64  # quantiles of the event times, between which a curve takes one step
_FEWEST_ROWS, _ROWS_POWER = 50, 0.72  # a window holds the larger of these, the second of all rows
_ABOVE = 18  # rows that a window should hold above the quantile
_BLUR = 0.5  # of a window: how far its verdict carries, so that a border does not flicker
_AT_RISK = 3  # fewer rows than this cannot carry the curve further
_ASSURANCE = 1.0  # standard errors by which a level must be passed, for an upper limit
HIDDEN_WEIGHT = 0.05  # the information of a row whose quantile is hidden, against one whose is not


def _pooled_rows(n: int, level: float) -> float:
    return max(_FEWEST_ROWS, n**_ROWS_POWER, _ABOVE / (1 - level))


def reach_windows(cells: Cells, nodes: Floats, level: float) -> Floats:
    """Return the half-width (k,) within which the rows around each node are pooled."""
    wanted = _pooled_rows(len(cells.of_row), level)
    return 1.2 * holding(node_distances(nodes, cells), cells.sizes, wanted) + 1e-9


def plainly_reached(sample: Sample, level: float) -> bool:
    """Say whether rows, in order of their one covariate, reach the level everywhere on its face.

    The share of rows with an event is a lower bound on `reach_field`. Here it must pass the level
    in every run of half a window.
    """
    run = min(int(_pooled_rows(len(sample), level) / 2), len(sample))
    excess = np.append(0, np.cumsum(sample.weights * (sample.event - level)))
    return bool(np.all(excess[run:] > excess[:-run]))


def reach_field(sample: Sample, cells: Cells, windows: Field, level: float) -> Field:
    """Return the largest level that the data reach, and the largest that they surely pass.

    Notes
    -----
    Both come from the product-limit curve of the rows around each node. The first is its value
    when `_AT_RISK` rows remain. The second is the highest point of its lower Wilson limit, on
    Peto's effective number of rows, ``at risk / S``.
    """
    if sample.event.all() or not sample.event.any():
        values = np.full((len(windows.nodes), 2), float(sample.event[0]))
        return replace(windows, widths=np.ones(len(values)), values=values)
    widths = reach_windows(cells, windows.nodes, level)[:, None, None]
    offsets = (windows.nodes[:, None, :] - cells.centres) / widths
    kernel, weights = np.prod(np.maximum(1 - offsets**2, 0), axis=2), sample.weights
    unit = (kernel**2 @ cells.sums(weights**2) / (kernel @ cells.sums(weights)))[:, None]
    edges = np.quantile(sample.time[sample.event], np.linspace(0, 1, _BINS), method="lower")
    edges = np.unique(edges)

    def binned(step: np.ndarray, values: Floats) -> Floats:
        size = len(edges) + 1
        table = np.bincount(cells.of_row * size + step, values, len(cells.centres) * size)
        return kernel @ table.reshape(-1, size) / unit

    step = np.searchsorted(edges, sample.time)
    events, exits = binned(step, weights * sample.event), binned(step, weights)
    early = weights * ~sample.any_cause.event * (sample.time < edges[step.clip(max=len(edges) - 1)])
    at_risk = np.cumsum(exits[:, ::-1], axis=1)[:, ::-1] - binned(step, early) / 2
    if sample.entry is not None:
        entries = binned(np.searchsorted(edges, sample.entry, "right"), weights)
        at_risk -= np.cumsum(entries[:, ::-1], axis=1)[:, ::-1] - entries / 2
    at_risk = np.maximum(at_risk, events) + 1e-12
    ended = events if sample.competing is None else binned(step, weights * sample.any_cause.event)
    hazard = np.minimum(ended / at_risk, 1) * (at_risk >= _AT_RISK)
    left = np.cumprod(1 - hazard, axis=1)
    risen = np.cumsum(-np.diff(left, axis=1, prepend=1) * events / (ended + 1e-300), axis=1)
    size = at_risk * (1 - hazard + 1e-12) / (left + 1e-12)
    # The share of the rows that are seen to have the event is a lower bound too.
    total = exits.sum(axis=1)
    risen = np.column_stack((risen, events.sum(axis=1) / total))
    pull = _ASSURANCE**2 / np.column_stack((size, total))
    margin = np.sqrt(pull * (np.abs(risen * (1 - risen)) + pull / 4))
    lower = (risen + pull / 2 - margin) / (1 + pull)
    values = np.column_stack((risen.max(axis=1), lower.max(axis=1)))
    return Field(windows.nodes, np.maximum(windows.widths, _BLUR * widths.ravel()), values)


@dataclass(frozen=True)
class Reach:
    """At m points: the largest level that is `reached`, that surely `passed`, and the `end`.

    Nothing is known of the times before `start`, where every interval that holds them is open.
    """

    reached: Floats
    passed: Floats
    end: Floats | float
    start: float = -np.inf

    def hides(self, level: float, times: Floats) -> Bools:
        """Say which of the fitted `times` are not identified."""
        return (self.reached < level - 1e-9) | (times > self.end) | (times < self.start)

    def opens(self, level: float, upper: Floats) -> Bools:
        """Say which of the `upper` limits are infinite."""
        return (self.passed < level - 1e-9) | (upper > self.end)


def lower_level(reached: Floats, level: float) -> float:
    """Return the largest whole percentage under `level` that every point has `reached`."""
    return float(np.floor(100 * min(reached.min(), level - 0.01) + 1e-9)) / 100


def _midranks(known: Floats, values: Floats) -> Floats:
    """Return how many of the sorted `known` lie below each value, with ties counted as half."""
    order, ranks = np.argsort(values), np.empty(len(values))  # a search in order is far quicker
    ordered = values[order]
    ranks[order] = (np.searchsorted(known, ordered) + np.searchsorted(known, ordered, "right")) / 2
    return ranks


@dataclass(frozen=True)
class ReachMap:
    """The reach of `sample` along the covariates of its `rows`, stratum by stratum."""

    rows: Points
    sample: Sample
    level: float

    def _ranks(self, points: Points) -> Floats:
        """Return covariates as shares of the rows, so that a skewed one counts as any other."""
        columns = [
            _midranks(known, column)
            for known, column in zip(self._sorted, points.values.T, strict=True)
        ]
        return np.column_stack(columns or [np.zeros(len(points))]) / len(self.rows)

    @cached_property
    def _sorted(self) -> Floats:
        return np.sort(self.rows.values.T)

    @cached_property
    def _strata(self) -> dict[int, tuple[Field, float]]:
        found, ranks = {}, self._ranks(self.rows)
        for stratum in np.unique(self.rows.strata).tolist():
            inside = self.rows.strata == stratum
            cells, sample = Cells.of(ranks[inside]), self.sample.take(inside)
            nodes = place_nodes(ranks[inside], cells)
            sharp = Field(nodes, np.zeros(len(nodes)), np.empty(0))
            found[stratum] = reach_field(sample, cells, sharp, self.level), sample.end
        return found

    def at(self, points: Points) -> Reach:
        """Return the reach at any points."""
        if self.sample.event.all():
            return Reach(np.ones(len(points)), np.ones(len(points)), np.inf)
        points, position = Points(self._ranks(points), points.strata).distinct()
        found = np.ones((len(points), 3))
        for stratum, (field, end) in self._strata.items():
            inside = np.flatnonzero(points.strata == stratum)
            if len(inside):
                found[inside, :2], found[inside, 2] = in_parts(field.at, points.values[inside]), end
        return Reach(*found[position].T)


def any_nearby(rows: Points, marked: Bools, points: Points) -> Bools:
    """Say at which points one of the nearest rows, in the point's own stratum, is `marked`."""
    found, unit = np.zeros(len(points), dtype=bool), rows.values.std(axis=0) + 1e-300
    for j, (value, stratum) in enumerate(zip(points.values, points.strata, strict=True)):
        inside = rows.strata == stratum
        distance = np.abs((rows.values[inside] - value) / unit).max(axis=1)
        last = min(_FEWEST_ROWS // 2, len(distance) - 1)
        found[j] = marked[inside][distance <= np.partition(distance, last)[last]].any()
    return found
