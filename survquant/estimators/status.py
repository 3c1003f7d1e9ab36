"""Why a value is, or is not, there."""

from ..compiled.simplex import DEFICIENT, OPTIMAL, STALLED, UNBOUNDED

FOUND = OPTIMAL
CENSORED = UNBOUNDED  # censoring hides the quantile
SPARSE = DEFICIENT  # too few rows or distinct values
UNFINISHED = STALLED  # the solver gave up
OUTSIDE = 4  # far beyond the data
MISSING = 5  # an input is missing
