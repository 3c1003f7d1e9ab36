"""What `predict` and `confint` give with ``after=``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..effects.remaining import by_process, landmark
from ..errors import SurvquantError
from ..formula.table import Table
from ..formula.values import to_column
from ..inference.joint import Request
from ..models.curves import Curves
from ..models.fitting import fit_again
from ..models.linear import LinearQuantiles
from ..models.problem import Covariates
from .grids import Variables
from .times import read_times

if TYPE_CHECKING:
    from .regression import Regression

_LANDMARKS = 25  # past this many distinct times, a smooth model is interpolated between refits
_FEWEST_EVENTS = 10
_COLUMNS = ["estimate", "std_error", "lower", "upper"]


def _rows_and_times(fit: Regression, newdata: Any, after: Any) -> tuple[pd.DataFrame, Floats]:
    """Return the covariates and a time for each row. One row may stand for several times."""
    problem = fit._problem
    fit._check_quantiles("after")
    if problem.sign < 0 or problem.sample.bounds is not None:
        raise SurvquantError(
            "after is for right-censored times, with or without delayed entry or competing risks. "
            "Use survival() to read the whole curve."
        )
    if isinstance(after, str):
        if newdata is None:
            raise SurvquantError(f"after={after!r} names a column, so give newdata that holds it.")
        after = to_column(Table(newdata, "newdata").column(after))
    times, variables = read_times(problem, "after", after), Variables(problem.frame.as_given)
    if newdata is None or (isinstance(newdata, dict) and not newdata):
        alone = not variables.names and (newdata is not None or len(times) != fit.nobs)
        rows = pd.DataFrame(index=[0]) if alone else variables.columns
    else:
        rows = variables.read(newdata)
    if len(rows) == 1 and (len(times) > 1 or (not variables.names and newdata is None)):
        rows = rows.iloc[np.zeros(len(times), dtype=int)].set_axis(pd.Index(times, name="after"))
    if len(times) not in (1, len(rows)):
        raise SurvquantError(
            f"after has {len(times):,} numbers. Give one, or one for each of the {len(rows):,} "
            "rows."
        )
    if isinstance(after, pd.Series) and newdata is not None and len(after) == len(rows) > 1:
        own = after.index
        if not own.equals(rows.index) and own.sort_values().equals(rows.index.sort_values()):
            raise SurvquantError(
                "after has newdata's index in another order. Put them in one order."
            )
    return rows, np.resize(times, len(rows))


def _plain(fit: Regression, rows: pd.DataFrame, request: Request | None) -> Floats:
    """Return a fit's own estimates, standard errors and both limits, (k, 4, m)."""
    table = fit._band(fit._target(rows), (), request).reindex(columns=_COLUMNS)
    return table.to_numpy().reshape(-1, len(rows), 4).transpose(0, 2, 1)


def _refitted(fit: Regression, rows: pd.DataFrame, time: float, request: Request | None) -> Floats:
    """Return `_answers` for one time, from the model of the rows that are still at risk."""
    model, frame, found = (
        fit._model,
        fit._problem.frame,
        np.full((len(fit._problem.tau), 4, len(rows)), np.nan),
    )
    if not frame.response.event[frame.response.time > time].any():
        return found
    kept, covariates = landmark(frame, time), Covariates.of(frame)
    design, left = frame.encoder.encode(rows), covariates.split(kept.design)[1]
    usable = design.complete.copy()
    if isinstance(model, Curves):
        cells = set(map(bytes, np.ascontiguousarray(left)))
        usable[usable] = [
            bytes(one) in cells for one in np.ascontiguousarray(model.nearest_groups(design)[0])
        ]
    elif kept.response.event.sum() < _FEWEST_EVENTS or any(
        len(np.unique(codes)) < len(levels)
        for codes, levels in zip(left.T, covariates.group_levels, strict=True)
    ):
        return found
    if usable.any():
        from . import wrap

        try:
            refit = wrap(fit_again(model, kept))
        except (SurvquantError, np.linalg.LinAlgError):
            return found
        found[:, :, usable] = _plain(refit, rows[usable], request)
    found[:, [0, 2, 3]] = np.maximum(found[:, [0, 2, 3]], 0)
    return found


def _answers(fit: Regression, rows: pd.DataFrame, times: Floats, request: Request | None) -> Floats:
    """Return the estimates, standard errors and both limits, (k, 4, m)."""
    model, problem = fit._model, fit._problem
    if isinstance(model, LinearQuantiles) and problem.sample.competing is None:
        matrix = fit._target(rows).query
        found = np.array(
            [by_process(model.process, matrix, times, tau, request) for tau in problem.tau]
        )
        return np.where(times < model.first_seen(matrix), np.nan, found)
    marks = np.unique(times)
    if len(marks) > _LANDMARKS and (model.adaptive or not isinstance(model, Curves)):
        marks = np.unique(np.quantile(marks, np.linspace(0, 1, _LANDMARKS), method="nearest"))
    found = np.zeros((len(problem.tau), 4, len(rows)))
    for mark in marks.tolist():
        shares = np.interp(times, marks, 1.0 * (marks == mark))
        near = np.flatnonzero(shares > 0)
        found[:, :, near] += shares[near] * _refitted(fit, rows.iloc[near], mark, request)
    found[:, [0, 2, 3]] += times
    return found


def after_survival(
    fit: Regression, newdata: Any, after: Any, request: Request | None
) -> tuple[pd.DataFrame, list[str]]:
    """Return `confint`'s frame for the quantiles given survival to `after`, and its warnings."""
    problem, (rows, times) = fit._problem, _rows_and_times(fit, newdata, after)
    complete = fit._target(rows).complete & ~np.isnan(times)
    early = complete & (times < problem.sample.time.min())  # nothing has happened yet
    if problem.sample.entry is not None:
        early &= times <= problem.sample.entry.min()
    found, later = np.full((len(problem.tau), 4, len(rows)), np.nan), complete & ~early
    if early.any():
        found[:, :, early] = _plain(fit, rows[early], request)
    if later.any():
        found[:, :, later] = _answers(fit, rows[later], times[later], request)
    lacking = np.isnan(found[:, 0]) & complete
    messages = [
        f"{lacking.sum():,} of {lacking.size:,} quantiles are NaN, from after = "
        f"{times[lacking.any(axis=0)].min():g} on: too few rows are at risk past that time, or "
        "censoring hides the quantile. Use an earlier time, or a lower tau."
    ] if lacking.any() else []  # fmt: skip
    return fit._long(
        rows.index, **dict(zip(_COLUMNS, found.transpose(1, 0, 2), strict=True))
    ), messages
