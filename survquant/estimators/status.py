"""Why a value is, or is not, there."""

from collections.abc import Callable

from ..compiled.simplex import DEFICIENT, OPTIMAL, STALLED, UNBOUNDED

FOUND = OPTIMAL
CENSORED = UNBOUNDED  # censoring hides the quantile
SPARSE = DEFICIENT  # too few rows or distinct values
UNFINISHED = STALLED  # the solver gave up
OUTSIDE = 4  # far beyond the data
MISSING = 5  # an input is missing
LATE = 6  # the rows nearby entered after much of their distribution


def largest_level(identified: Callable[[float], bool], high: int = 100, low: int = 0) -> float:
    """Return the largest whole percentage from `low` and under `high` that is identified."""
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if identified(middle / 100) else (low, middle)
    return low / 100
