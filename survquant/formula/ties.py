"""Times that differ only by rounding error, made exactly equal."""

from __future__ import annotations

import numpy as np

_OF_SIZE = 1e-10
_OF_SPACING = 1e-8
_ROUNDING = 8 * np.finfo(float).eps


def snap_ties(times: np.ndarray) -> np.ndarray:
    """Replace each group of nearly equal times by its smallest member.

    Neighbours are tied when their gap is below both 1e-10 of their size and 1e-8 of the usual
    gap between distinct times. Both bounds follow a change of units. The second keeps apart
    times that are dense, or that share a large offset. A run of neighbours that is wider than
    the tolerance as a whole is left alone, so that ties never spread by chaining.

    Returns `times` itself if nothing changes.
    """
    if len(times) < 2:
        return times
    ordered = np.sort(times)
    gaps = ordered[1:] - ordered[:-1]
    size = max(-ordered[0], ordered[-1])
    close = np.flatnonzero((gaps <= _OF_SIZE * size) & (gaps > 0))
    if not len(close):
        return times

    distinct = ordered if gaps.all() else ordered[np.append(True, gaps > 0)]
    trimmed = len(distinct) // 100
    width = distinct[-1 - trimmed] - distinct[trimmed]
    spacing = width / (len(distinct) - 1 - 2 * trimmed) if width > _ROUNDING * size else np.inf
    lower, upper = ordered[close], ordered[close + 1]
    tolerance = np.minimum(_OF_SIZE * np.abs(lower), _OF_SPACING * spacing)
    tied = upper - lower <= tolerance
    lower, upper, tolerance = lower[tied], upper[tied], tolerance[tied]
    if not len(lower):
        return times

    starts = np.append(True, lower[1:] != upper[:-1])
    first, last = lower[starts], upper[np.append(starts[1:], True)]
    last = np.where(last - first <= tolerance[starts], last, first)
    run = np.maximum(np.searchsorted(first, times, side="right") - 1, 0)
    return np.where((times >= first[run]) & (times <= last[run]), first[run], times)
