"""The record of a search, and the walk over candidates that the selectors share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Floats
from ..estimators.fields import softmax

FOLDS = 10  # of every cross-validation
STEP = 1.3  # the ratio of neighbouring candidates


@dataclass(frozen=True)
class Search:
    """A bandwidth (d,) and how it was reached.

    Attributes
    ----------
    rule : the name of the selector, or "fixed"
    fewest : the rows to which sparse windows are widened; 0 for a fixed bandwidth
    candidates : (k, d), with `criterion` (k,) and, for `LocalCV`, `pilots` (k,)
    pilot : the pilot's bandwidth, if this search chose it too
    """

    bandwidth: Floats
    rule: str = "fixed"
    fewest: int = 0
    candidates: Floats = field(default_factory=lambda: np.empty((0, 0)))
    criterion: Floats = field(default_factory=lambda: np.empty(0))
    pilots: Floats | None = None
    pilot: float | None = None

    @property
    def end(self) -> str:
        """The end of the range, "smallest" or "largest", where the criterion is least; or empty."""
        if len(self.criterion) < 2:
            return ""
        sizes = np.log(self.candidates).sum(axis=1)
        best = sizes[self.criterion <= self.criterion.min() + 1e-12 * abs(self.criterion.min())]
        if best.max() == sizes.max():
            return "largest"
        return "smallest" if best.min() == sizes.min() else ""


def ladder(rows: int, d: int, smallest_window: float) -> Floats:
    """Return candidates, in extents, from windows of about so many rows up to a global fit."""
    lowest = np.clip(0.5 * (smallest_window / rows) ** (1 / d), 0.012, 0.5)
    below = int(np.ceil(np.log(lowest) / np.log(STEP)))
    return np.concatenate((STEP ** np.arange(below, 1.0), [1.6, 3.0]))


def walk(
    score: Callable[[Sequence[Floats]], Floats], unit: Floats, rungs: Floats
) -> tuple[Floats, Floats]:
    """Return the candidates (k, d) tried and their criterion.

    First all covariates move together along `rungs` times `unit`; then each moves alone, from
    the best so far. `score` gives the criterion of every candidate in the list, in each round.
    """
    tried = [rung * unit for rung in rungs]
    criterion = score(tried)
    for axis in list(range(len(unit))) * (2 if len(unit) == 2 else int(len(unit) > 2)):
        best = tried[int(np.argmin(criterion))]
        for factor in (STEP**-3, STEP**-1.5, STEP**1.5, STEP**3, np.inf):
            moved = best.copy()
            moved[axis] = np.clip(best[axis] * factor, *(rungs[[0, -1]] * unit[axis] * (0.5, 1)))
            if not np.isclose(moved, tried, rtol=1e-6, atol=0).all(axis=1).any():
                tried.append(moved)
        criterion = score(tried)
    return np.array(tried), criterion


def averaged(candidates: Floats, log_weights: Floats) -> Floats:
    """Return the geometric mean of the candidates (k, d), under Akaike-type weights."""
    return np.exp(softmax(log_weights) @ np.log(candidates))


def least(candidates: Floats, criterion: Floats) -> Floats:
    """Return the candidate with the least criterion; among equals, the largest."""
    slack = 1e-10 * np.abs(criterion[np.isfinite(criterion)]).max(initial=0)
    level = criterion <= criterion.min() + slack
    return candidates[level][np.argmax(np.log(candidates[level]).sum(axis=1))]
