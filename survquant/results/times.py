"""The times at which curves are read."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import SurvquantError
from ..models.problem import Problem
from ..options import check_numbers
from ..responses.base import Response

_MOST_CELLS = 50_000_000  # in a table of curves


def read_times(problem: Problem, name: str, times: Any) -> Floats:
    """Return times in the response's own units; durations count in days, as the response's do."""
    given = np.ravel(times) if pd.api.types.is_list_like(times) else [times]
    if pd.api.types.infer_dtype(given).startswith("timedelta"):
        if problem.frame.response.unit is None:
            raise SurvquantError(f"{name} is a duration, but the time is not. Give numbers.")
        return np.asarray(pd.to_timedelta(given) / pd.Timedelta(days=1), dtype=np.float64)
    return check_numbers(name, times)


def scale_mistaken(response: Response, name: str, time: float) -> str:
    """Return advice if a time lies past a response whose logarithm the formula takes; or ""."""
    if not response.logged or response.link == "log" or time <= response.time.max():
        return ""
    return (
        f"{name} is on the scale of {response.label}, which ends at {response.time.max():.3g}. "
        "Take the same logarithm of it; or fit the time itself with link='log', which works in its "
        "own units."
    )


def survival_times(problem: Problem, times: Any) -> Floats:
    """Return the user's times, or by default every event time."""
    response = problem.frame.response.as_recorded
    if times is None:
        return response.shown(np.unique(response.time[response.event]))
    found = read_times(problem, "times", times)
    if np.isnan(found).any():
        raise SurvquantError("times holds a missing value.")
    return found


def check_competing(problem: Problem, wanted: bool) -> None:
    """Refuse a curve that is for competing risks if the fit has none, and the reverse."""
    if wanted and problem.sample.competing is None:
        raise SurvquantError(
            "incidence is for competing risks. Fit with cause=, or use survival()."
        )
    if not wanted and problem.sample.competing is not None:
        raise SurvquantError(
            "With competing risks, one less the incidence is not survival. Use incidence(), or fit "
            "the first event of any cause without cause=."
        )


def check_table_size(rows: int, times: int, columns: int = 1) -> None:
    """Refuse a table that would not fit in memory."""
    if rows * times * columns > _MOST_CELLS:
        raise SurvquantError(
            f"{rows:,} rows by {times:,} times is too large a table. Give fewer rows in newdata, "
            "or fewer times."
        )
