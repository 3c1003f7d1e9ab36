"""What `predict` and `confint` give with ``after=``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..effects.remaining import given_survival
from ..errors import SurvquantError
from ..formula.table import DataTable
from ..formula.values import to_column
from ..inference.joint import Request
from ..models.base import Predictor
from .grids import Variables
from .times import read_times, scale_mistaken

if TYPE_CHECKING:
    from .regression import Regression

COLUMNS = ["estimate", "std_error", "lower", "upper"]


def _rows_and_times(fit: Regression, newdata: Any, after: Any) -> tuple[pd.DataFrame, Floats]:
    """Return the covariates and a time for each row. One row may stand for several times."""
    problem = fit._problem
    fit._check_quantiles("after")
    if not problem.frame.response.has_risk_sets:
        raise SurvquantError(
            "after is for right-censored times, with or without delayed entry or competing risks. "
            "Fit beran(), and read the whole curve with survival()."
        )
    if isinstance(after, str):
        if newdata is None:
            raise SurvquantError(f"after={after!r} names a column, so give newdata that holds it.")
        after = to_column(DataTable(newdata, "newdata").column(after))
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
    """Return a fit's own `COLUMNS`, (4, k, m)."""
    table = fit._band(fit._target(rows), (), request).reindex(columns=COLUMNS)
    return table.to_numpy().T.reshape(4, -1, len(rows))


def _answers(fit: Regression, rows: pd.DataFrame, times: Floats, request: Request | None) -> Floats:
    """Return `COLUMNS`, (4, k, m). They and the `times` are on the scale of the link."""
    from . import wrap

    def read(refit: Predictor, chosen: Ints) -> Floats:
        return _plain(wrap(refit), rows.iloc[chosen], request)

    return given_survival(fit._model, fit._problem.frame.encode(rows), times, request, read)


def after_survival(
    fit: Regression, newdata: Any, after: Any, request: Request | None
) -> tuple[pd.DataFrame, list[str]]:
    """Return `confint`'s frame for the quantiles given survival to `after`, and its warnings."""
    problem, (rows, given) = fit._problem, _rows_and_times(fit, newdata, after)
    response, sample = problem.frame.response, problem.sample
    times = response.on_fit_scale(given)
    complete = fit._target(rows).complete & ~np.isnan(times)
    early = complete & (times < sample.time.min())  # nothing has happened yet
    if sample.entry is not None:
        early &= times <= sample.entry.min()
    found, later = np.full((4, len(problem.tau), len(rows)), np.nan), complete & ~early
    if early.any():
        found[..., early] = _plain(fit, rows[early], request)
    if later.any():
        found[..., later] = response.shown_interval(
            _answers(fit, rows[later], times[later], request)
        )
    lacking, messages = np.isnan(found[0]) & complete, []
    if lacking.any():
        first = given[lacking.any(axis=0)].min()
        cause = scale_mistaken(response, "after", first) or (
            "too few rows are at risk past that time, or censoring hides the quantile. Use an "
            "earlier time, or a lower tau."
        )
        count = f"{lacking.sum():,} of {lacking.size:,}"
        messages.append(f"{count} quantiles are NaN, from after = {first:g} on: {cause}")
    return fit._interval_frame(rows.index, found), messages
