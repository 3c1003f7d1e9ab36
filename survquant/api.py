"""The front doors: each reads the formula, picks the estimator and wraps the result."""

from __future__ import annotations

import math
import os
import pickle
import sys
from collections import ChainMap
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .bandwidth import SELECTORS
from .errors import SurvquantError, check_choice, warn
from .formula import ModelFrame, read_frame
from .formula.survey import Survey
from .models.base import Model
from .models.blended import fit_beran
from .models.fitting import fit_quantiles
from .models.location import fit_location
from .models.pooled import check_alike
from .models.problem import Covariates
from .models.reduction import covariate_columns, fit_reduction
from .options import (
    Control,
    KernelName,
    LinkName,
    LocalCV,
    Numbers,
    TiesName,
    check_bandwidths,
    check_integer,
    check_numbers,
)
from .requests import (
    check_size,
    choose_method,
    names_everything,
    read_direction,
    read_score,
    settings,
    settle_ties,
)
from .results import (
    BeranResult,
    LocationResult,
    PooledResult,
    QuantileResult,
    ReductionResult,
    Result,
    wrap,
    wrap_pooled,
)

_DEFAULTS = Control()
_TRIM = (0.1, 0.7)
_FEW_VALUES = 10
_POOLING = "Fit each imputed frame, as in pool([cqr(formula, frame) for frame in frames])."


def _callers_variables() -> Mapping[str, object]:
    """Return the variables where the front door was called, for names that are not columns."""
    caller = sys._getframe(2)
    return ChainMap(dict(caller.f_locals), caller.f_globals)


def _checked_bandwidth(name: str, value: Any, rules: Any) -> Any:
    if isinstance(value, str):
        return check_choice(name, value, rules)
    check_bandwidths(name, list(value.values()) if isinstance(value, Mapping) else value)
    return value


def _presented(model: Model) -> Any:
    result = wrap(model)
    for message in result._doubts():
        warn(message)
    return result


def cqr(
    formula: str,
    data: Any,
    tau: Numbers = 0.5,
    method: str | None = None,
    *,
    link: LinkName = "identity",
    bandwidth: Numbers | Mapping[str, float] | str | LocalCV = "auto",
    pilot_bandwidth: Numbers | Mapping[str, float] | str = "auto",
    kernel: KernelName = "epanechnikov",
    degree: int = 1,
    start: Numbers | Mapping[str, float] | None = None,
    direction: Numbers | Mapping[str, float] | None = None,
    weights: Any = None,
    counts: Any = None,
    subset: Any = None,
    survey: Survey | None = None,
    start_time: float | None = None,
    cause: Any = None,
    ties: TiesName = "auto",
    block: int | str | None = None,
    random_state: int | np.random.Generator | None = 0,
    control: Control = _DEFAULTS,
) -> QuantileResult:
    """Fit a quantile regression to a response that is censored, truncated or complete.

    Parameters
    ----------
    formula
        In R's syntax. The left side is ``Surv(time, status)``, ``Surv(y, status, type="left")``,
        ``Surv(entry, time, status)``, ``Surv(left, right, type="interval2")``,
        ``Curv(y, yc, ctype="left")``, ``Cens(result)`` for text such as "<0.5", or a plain ``y``.
        The right side chooses the model: ``1``, ``s(x)``, ``x1 + g``, ``s(x) + g`` or
        ``si(x1, x2)``, with ``+ cluster(id)`` if need be.
    data
        A pandas, polars or Arrow data frame, or a dict of columns.
    tau
        The probability of the event by that time; one number or several.
    method
        How to correct for censoring. By default "peng-huang" for a linear model without delayed
        entry, and "rdw" otherwise; "spread" for intervals, and "powell" for a linear model of
        ``Curv(...)``. With `cause` it is "peng-huang" for a linear model, unless a
        `pilot_bandwidth` is given, and "ipcw" otherwise. The others are "portnoy", "lbt",
        "lynden-bell" and "naive".
    link
        "log" models the logarithm of the quantile, so that the terms multiply it. `params` are
        those of ``Surv(log(time), status)``; predictions, comparisons, plots and every time that
        you give are in the response's own units. A time of zero lies below every fit.
    bandwidth
        "auto" gives a smooth blend of local fits, or penalised splines in an additive model. The
        published estimators take the windows' half-width in the covariate's units: a number, one
        for each covariate, "cv", "yu-jones", "median-cv" or a `LocalCV`.
    pilot_bandwidth
        That of the Beran estimate behind the weights, or "auto". Infinity gives Kaplan-Meier.
    kernel
        "epanechnikov", "biweight", "triweight", "tricube", "uniform" or "gaussian". The
        Gaussian's bandwidth is its standard deviation.
    degree
        Of the local polynomial, from 0 to 3.
    start, direction
        For `si(...)`: a direction to start from, or one to hold fixed. Give a number for each
        column of the index, as a list or by name.
    weights, counts, subset
        Sampling weights; how many rows each one stands for, as in a table; and the rows to use.
        Each is a column's name, an expression, or a value for each row.
    survey
        A `Survey`: the strata or the replicate weights, beside `weights` and ``cluster(psu)``.
    start_time
        Condition on surviving to this time, as R's ``start.time`` does.
    cause
        For competing risks, the value of the status that is of interest. Censoring is 0, or the
        level whose name says so, or else the first. `tau` is then the cause's cumulative incidence.
    ties
        "spread" deals the events at each tied time evenly over a cell that reaches halfway to the
        next times, so that the quantiles are interpolated. "exact" keeps the times as recorded.
        "auto" spreads them where ties are heavy, as in whole months, except for ``~ 1`` and for a
        call that names its method and every bandwidth that it has.
    block
        If the rows are a time series, in order: the block length, or "auto".
    random_state
        Seeds the resampling and the folds of `cross_validate`.
    control
        Options that are rarely needed.

    Returns
    -------
    A result with `summary`, `plot`, `predict` and `confint`.

    Examples
    --------
    >>> from survquant import datasets
    >>> cqr("Surv(time, status) ~ 1", datasets.load("lung")).params.item()
    310.0
    """
    make_problem = settings(tau, kernel, degree, block, random_state, control)
    if not isinstance(bandwidth, LocalCV):
        bandwidth = _checked_bandwidth("bandwidth", bandwidth, SELECTORS)
    pilot_bandwidth = _checked_bandwidth("pilot_bandwidth", pilot_bandwidth, ["auto"])
    frame = read_frame(
        formula,
        data,
        weights=weights,
        counts=counts,
        subset=subset,
        survey=survey,
        start_time=start_time,
        cause=cause,
        link=link,
        context=_callers_variables(),
    )
    if method is None and cause is not None and not isinstance(pilot_bandwidth, str):
        method = "ipcw"  # the one method for competing risks that has a pilot
    problem, smooths = (
        make_problem(frame, choose_method(frame, frame.kind, method)),
        frame.design.smooths,
    )
    automatic = isinstance(bandwidth, str) and bandwidth == "auto"
    if frame.kind in ("intercept", "linear") and not automatic:
        raise SurvquantError(
            "bandwidth is for s(...) and si(...), and this formula has neither. Write s(x) for a "
            "smooth term, or set pilot_bandwidth for the censoring weights."
        )
    if isinstance(bandwidth, LocalCV) and (frame.kind != "local" or len(smooths[0].names) > 1):
        raise SurvquantError("LocalCV is for a model with one s(x). Use bandwidth='cv' or 'auto'.")
    for smooth in smooths:
        if smooth.spline and not automatic:
            raise SurvquantError(
                f"{smooth.label} is a penalised spline, which has no bandwidth. Leave bandwidth "
                "out, or write plain s(...) for a local polynomial."
            )
        check_size(
            smooth.label, len(smooth.names), problem.degree, 10 if frame.kind == "local" else 3
        )

    if frame.kind == "single_index":
        _check_reducible(frame.design.linear.shape[1], frame, "si(...)")
    named = names_everything(problem, method, bandwidth, pilot_bandwidth)
    problem = settle_ties(problem, ties, keep=named or frame.kind == "intercept")
    return _presented(
        fit_quantiles(problem, bandwidth, pilot_bandwidth, read_direction(frame, start, direction))
    )


def _check_reducible(p: int, frame: ModelFrame, what: str) -> None:
    events = int(frame.response.event.sum())
    if not 2 <= p <= 50:
        advice = "Use cqr() with s(x)" if p < 2 else "Use fewer, or a linear model"
        raise SurvquantError(f"{what} takes from 2 to 50 covariate columns, not {p}. {advice}.")
    if events < 3 * p + 5:
        raise SurvquantError(
            f"{what} needs at least {3 * p + 5} events for {p} covariate columns, and there are "
            f"{events}. Use fewer covariates, or a linear model."
        )


def beran(
    formula: str,
    data: Any,
    tau: Numbers = 0.5,
    *,
    bandwidth: Numbers | Mapping[str, float] | str = "auto",
    kernel: KernelName = "epanechnikov",
    weights: Any = None,
    counts: Any = None,
    subset: Any = None,
    survey: Survey | None = None,
    start_time: float | None = None,
    cause: Any = None,
    ties: TiesName = "auto",
    block: int | str | None = None,
    random_state: int | np.random.Generator | None = 0,
    control: Control = _DEFAULTS,
) -> BeranResult:
    """Estimate survival curves given covariates, by Beran's (1981) product-limit estimate.

    The right side lists covariates, with or without ``s()``. Continuous ones are smoothed over
    jointly. Factors get a curve for each combination, as in R's `survfit`, and so do bare numbers
    with at most ten values (two, if a bandwidth is given); ``~ 1`` gives Kaplan-Meier. `tau` is the
    level for `predict`, `confint` and the summary, and `bandwidth` is "auto" or numbers. Tied times
    stay as recorded unless `ties` is "spread". The other arguments are those of `cqr`.

    Examples
    --------
    >>> from survquant import datasets
    >>> fit = beran("Surv(time, status) ~ sex", datasets.load("lung"))
    >>> fit.quantile({"sex": [1, 2]}, 0.5).tolist()
    [270.0, 426.0]
    """
    make_problem = settings(tau, kernel, 0, block, random_state, control)
    bandwidth = _checked_bandwidth("bandwidth", bandwidth, ["auto"])
    frame = read_frame(
        formula,
        data,
        weights=weights,
        counts=counts,
        subset=subset,
        survey=survey,
        start_time=start_time,
        cause=cause,
        covariates_only=True,
        context=_callers_variables(),
    )
    if frame.kind == "single_index":
        raise SurvquantError("beran() takes covariates, as in ~ s(x1, x2). For si(...) use cqr().")
    if any(smooth.spline for smooth in frame.design.smooths):
        raise SurvquantError("beran() smooths by a kernel. Write plain s(x), or use cqr().")
    if isinstance(bandwidth, str):
        frame = replace(frame, few_values=_FEW_VALUES)
    covariates = Covariates.of(frame)
    check_size("beran()", len(covariates.names), 0, 10)
    unused = covariates.coded and not covariates.names and not isinstance(bandwidth, str)
    if unused and np.isfinite(check_numbers("bandwidth", bandwidth)).any():
        warn(
            f"bandwidth is not used: {', '.join(covariates.group_names)} has so few values that "
            "each gets its own curve. Put it inside s() to smooth over it."
        )
    problem = settle_ties(make_problem(frame, "product-limit"), ties, keep=True)
    return _presented(fit_beran(problem, bandwidth))


def location_reg(
    formula: str,
    data: Any,
    trim: tuple[float, float] = _TRIM,
    score: Any = None,
    start: Mapping[str, float] | None = None,
    *,
    pilot_bandwidth: Numbers | Mapping[str, float] | str = "auto",
    kernel: KernelName = "epanechnikov",
    weights: Any = None,
    counts: Any = None,
    subset: Any = None,
    survey: Survey | None = None,
    start_time: float | None = None,
    block: int | str | None = None,
    random_state: int | np.random.Generator | None = 0,
    control: Control = _DEFAULTS,
) -> LocationResult:
    """Regress a trimmed mean, or any weighted mean of the quantiles (Heuchenne and Van Keilegom).

    Parameters
    ----------
    formula
        A linear formula or, with `start`, an expression in the parameters as for R's `nls`.
    trim
        The levels between which the quantiles are averaged. (0, 1) is the mean, and (0.9, 1) an
        upper-tail frontier; both need the upper tail to be observed.
    score
        Instead of `trim`, a function ``J(s) >= 0`` on (0, 1). It is scaled to integrate to 1.
    start
        The nonlinear model's parameters, by name, with their starting values.
    pilot_bandwidth
        That of the Beran estimate. "auto" undersmooths, as the theory requires.

    The other arguments are those of `cqr`.
    """
    make_problem = settings(0.5, kernel, 0, block, random_state, control)
    if score is not None and trim is not _TRIM and trim is not None:
        raise SurvquantError("Give trim or score, not both.")
    weighting, description = read_score(trim, score)
    pilot_bandwidth = _checked_bandwidth("pilot_bandwidth", pilot_bandwidth, ["auto"])
    values: dict[str, float] = {}
    if start is not None:
        if (
            not isinstance(start, Mapping | pd.Series)
            or not len(start)
            or not all(isinstance(name, str) for name in dict(start))
        ):
            raise SurvquantError("start must name the parameters, as in start={'a': 1, 'b': 0.1}.")
        values = dict(
            zip(
                dict(start),
                check_numbers("start", list(dict(start).values())).tolist(),
                strict=True,
            )
        )
        if not all(map(math.isfinite, values.values())):
            raise SurvquantError("The values in start must be finite.")
    frame = read_frame(
        formula,
        data,
        weights=weights,
        counts=counts,
        subset=subset,
        survey=survey,
        start_time=start_time,
        parameters=tuple(values),
        context=_callers_variables(),
    )
    if frame.design.smooths or frame.kind == "single_index":
        raise SurvquantError(
            "location_reg() fits a parametric model, such as ~ x + I(x^2). For s(...) and si(...) "
            "use cqr()."
        )
    if frame.response.entry is not None or frame.response.kind == "interval":
        raise SurvquantError(
            "location_reg() does not allow for delayed entry or interval censoring. Use cqr(), "
            "whose linear models do."
        )
    return _presented(
        fit_location(
            make_problem(frame, "location"), weighting, description, values, pilot_bandwidth
        )
    )


def sdr(
    formula: str,
    data: Any,
    dim: int | None = None,
    *,
    tau: Numbers = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9),
    method: str | None = None,
    pilot_bandwidth: Numbers | Mapping[str, float] | str = "auto",
    weights: Any = None,
    counts: Any = None,
    subset: Any = None,
    survey: Survey | None = None,
    start_time: float | None = None,
    control: Control = _DEFAULTS,
) -> ReductionResult:
    """Find the few combinations of the covariates on which the response's distribution depends.

    It is Kong and Xia's composite outer product of quantile gradients, refined on the reduced
    space, so it also sees directions that change only the spread.

    Parameters
    ----------
    formula
        The right side lists the covariates, as in ``~ x1 + x2 + g``.
    dim
        How many directions to keep; by default the suggested number.
    tau
        The levels to combine. Those that are not identified are left out.
    method
        "rdw" by default; also "ipcw", "lbt" and "naive".

    The other arguments are those of `cqr`.
    """
    make_problem = settings(tau, "epanechnikov", 1, None, 0, control)
    pilot_bandwidth = _checked_bandwidth("pilot_bandwidth", pilot_bandwidth, ["auto"])
    frame = read_frame(
        formula,
        data,
        weights=weights,
        counts=counts,
        subset=subset,
        survey=survey,
        start_time=start_time,
        covariates_only=True,
        context=_callers_variables(),
    )
    if frame.response.kind == "interval":
        raise SurvquantError("sdr() does not allow for interval censoring. Use cqr().")
    problem = make_problem(frame, choose_method(frame, "local", method))
    p = len(covariate_columns(frame.design)[1])
    _check_reducible(p, frame, "sdr()")
    dim = None if dim is None else check_integer("dim", dim, 1, p)
    return _presented(fit_reduction(problem, dim, pilot_bandwidth))


def pool(fits: Iterable[Result]) -> PooledResult:
    """Combine the fits to several imputed frames by Rubin's rules.

    Estimates are averaged on the scale of the fit, so as logarithms under ``link="log"``. Whatever
    censoring hides in any of the fits is NaN, and a limit that is open in any stays open.

    Parameters
    ----------
    fits
        Two or more results of the same call of `cqr`, `beran` or `location_reg`, one for each
        imputed frame.

    Returns
    -------
    A result with `summary`, `predictions`, `compare`, `standardize`, `anova`, `table`, `methods`
    and `plot`, and `params`, `bse` and `tidy` if the model has coefficients. Its column `fmi` is
    the fraction of information that is missing, and `df` is Barnard and Rubin's.

    Examples
    --------
    >>> from survquant import datasets
    >>> lung = datasets.load("lung")
    >>> frames = [lung.fillna({"ph.ecog": value}) for value in (0, 1, 2)]
    >>> pool(cqr("Surv(time, status) ~ ph.ecog", frame) for frame in frames).nobs
    228
    """
    given = list(fits.values() if isinstance(fits, Mapping) else fits) if np.iterable(fits) else []
    for fit in given:
        if isinstance(fit, ReductionResult):
            raise SurvquantError(
                "sdr() has no standard errors to pool. Pool fits of cqr() with si(x1, x2) instead."
            )
        if not isinstance(fit, Result) or isinstance(fit, PooledResult):
            raise SurvquantError(f"pool takes fits, not a {type(fit).__name__}. {_POOLING}")
    if len(given) < 2:
        raise SurvquantError(f"pool takes a list of at least two fits. {_POOLING}")
    check_alike([fit._model for fit in given])
    result = wrap_pooled(given)
    for message in result._own_doubts():
        warn(message)
    return result


def load(path: str | os.PathLike[str]) -> Any:
    """Open the result that `save` wrote to `path`. It is a pickle: open only files you trust."""
    with open(path, "rb") as file:
        try:
            result = pickle.load(file)
        except (pickle.UnpicklingError, EOFError) as error:
            raise SurvquantError(f"{path} is not a saved result, or is cut short.") from error
    if not isinstance(result, Result):
        raise SurvquantError(f"{path} holds a {type(result).__name__}, not a survquant result.")
    return result
