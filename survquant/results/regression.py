"""What every model that predicts has: predictions and their intervals."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats
from ..caching import cached_property
from ..effects.derivatives import relative, relative_limits, splits
from ..effects.scale import prefers_logs
from ..errors import SurvquantError, check_choice, suggestion, warn
from ..estimators.status import MISSING
from ..inference.joint import Auxiliary, Request
from ..inference.resampling import INTERVAL_RESAMPLES, RESAMPLES
from ..models.base import Axes, Predictor, in_order
from ..models.notices import at_zero, before_entry, below_zero, unseen_points
from ..options import IntervalMethod, check_flag, check_integer, check_probability
from . import notices
from .base import Result
from .prediction import Prediction
from .remaining import COLUMNS, after_survival


@dataclass(frozen=True, eq=False)
class Target:
    """Where to answer: the labels of m rows, which are complete, and the model's form of those.

    A `partial` query asks for one term of the model, and not for a quantile.
    """

    index: pd.Index
    complete: Bools
    query: Any
    partial: bool = False

    @classmethod
    def at(cls, query: Any, index: pd.Index) -> Target:
        """Return a target with no missing rows."""
        return cls(index, np.ones(len(index), dtype=bool), query)

    def filled(self, values: np.ndarray, blank: float = np.nan) -> np.ndarray:
        """Place values for the complete rows, on the last axis, among all the rows."""
        full = np.full((*values.shape[:-1], len(self.complete)), blank, dtype=values.dtype)
        full[..., self.complete] = values
        return full


class Regression(Result):
    """Labels a model's answers, restores the response's sign, and words what is missing."""

    _model: Predictor
    _smooth: ClassVar[bool] = False

    @abstractmethod
    def _default_intervals(self, axes: Axes, request: Request) -> tuple[pd.DataFrame, list[str]]:
        """Return what `confint` gives without new data, and its warnings."""

    def _where(self, query: Any, chosen: Bools) -> str:
        """Describe the chosen points; "" if the model's answers do not depend on the point."""
        return ""

    def _auxiliary(self, aux: Any, bias_correct: bool) -> Auxiliary:
        """Return the auxiliary conditions, or refuse them."""
        raise SurvquantError(
            "aux needs a local constant fit: ~ s(x) with degree=0 and bias_correct=False, on "
            "complete data or with method='lynden-bell'."
        )

    def _check_likelihood(self) -> None:
        """Refuse empirical likelihood, unless the model has it."""
        raise SurvquantError(
            "Empirical likelihood is for s(...), si(...), ~ 1 and beran(), but not for splines or "
            "intervals. Use confint(method='wald') or method='bootstrap', and wald_test."
        )

    def _check_quantiles(self, member: str) -> None:
        """Refuse a member that needs a model of the quantiles, if this is not one."""

    @property
    def tau(self) -> float | tuple[float, ...]:
        """The level, or levels, of the quantiles."""
        tau = self._problem.tau
        return float(tau[0]) if self._problem.scalar else tuple(tau.tolist())

    def _target(self, newdata: Any) -> Target:
        frame = self._problem.frame
        design = frame.as_given.design if newdata is None else frame.encode(newdata)
        return Target(design.index.copy(), design.complete, self._model.locate(design))

    def _derivatives(self, deriv: Any) -> dict[str, Axes]:
        """Return the derivatives that `deriv` asks for, by covariate; {"": ()} for the fit."""
        names, degree = self._model.smoothed_names, self._model.highest_derivative
        along = (
            [deriv] if isinstance(deriv, str) else deriv if isinstance(deriv, list | tuple) else []
        )
        order = len(along) or check_integer("deriv", deriv, 0)
        if order == 0:
            return {"": ()}
        if not names:
            raise SurvquantError("deriv is for models with s(...) or si(...), fitted by cqr().")
        if order > degree:
            raise SurvquantError(
                f"deriv={deriv!r} needs a fit with degree={order} or more, not {degree}."
            )
        for name in along:
            if name not in names:
                raise SurvquantError(
                    f"deriv must be a whole number or one of {', '.join(names)}, not {name!r}."
                    + suggestion(name, names)
                )
        if along:
            return {", ".join(along): tuple(sorted(map(names.index, along)))}
        return {name: (axis,) * order for axis, name in enumerate(names)}

    def _doubts(self) -> list[str]:
        problem, found = self._problem, super()._doubts()
        zeros = problem.frame.response.zeros
        if not zeros.any():
            return found
        query = self._model.locate(problem.frame.take(np.flatnonzero(zeros)).design)
        fitted = [self._model.evaluate(query, k)[0] for k in range(len(problem.tau))]
        return found + notices.worded(problem, at_zero(problem, problem.sign * np.array(fitted)))

    @cached_property
    def _scale_notes(self) -> list[str]:
        """The summary's note, if the terms should multiply."""
        return [notices.PREFERS_LOGS] if prefers_logs(self._model) else []

    def _linked(self, target: Target) -> bool:
        """Say whether the model's answers are logarithms of those to give; a term's are not."""
        return self._problem.frame.response.link == "log" and not target.partial

    def _logs(self, target: Target, axes: Axes, fitted: Floats) -> dict[Axes, Floats]:
        """Return a derivative that is `fitted`, with all those of lower order."""
        lower = {some for some, rest in splits(axes) if rest}
        return {some: self._fitted(target, some)[0] for some in lower} | {axes: fitted}

    def _values(self, target: Target, axes: Axes) -> tuple[Floats, list[str]]:
        """Return the values (k, m) in the response's own units, and the warnings that they need."""
        fitted, messages = self._fitted(target, axes)
        if not self._linked(target):
            return fitted, messages
        logs = self._logs(target, axes, fitted)
        return self._problem.frame.response.shown(logs[()]) * relative(logs, axes), messages

    def _fitted(self, target: Target, axes: Axes) -> tuple[Floats, list[str]]:
        """Return `_values` on the scale of the link."""
        problem, levels = self._problem, range(len(self._problem.tau))
        if not target.complete.any():
            return np.full((len(levels), len(target.index)), np.nan), []
        values, statuses = zip(
            *(self._model.evaluate(target.query, k, axes) for k in levels), strict=True
        )
        fitted = target.filled(problem.sign * np.array(values))
        messages = notices.unanswered(
            problem,
            target.filled(np.array(statuses), MISSING),
            lambda chosen: self._where(target.query, chosen[target.complete]),
            lambda k, chosen: self._model.largest_level(target.query, k, chosen[target.complete]),
            self._smooth,
        )
        if not axes and not target.partial:
            messages += notices.worded(
                problem, below_zero(problem, fitted) + before_entry(problem, fitted)
            )
            unseen = np.array([self._model.unseen(target.query, k, values[k]) for k in levels])
            bounded = np.array(
                [self._model.bounded(target.query, k) & ~np.isnan(values[k]) for k in levels]
            )
            found = unseen_points(problem, bounded, "bounded")
            messages += notices.worded(problem, found + unseen_points(problem, unseen & ~bounded))
        return fitted, messages

    def _by_tau(self, values: Floats, index: pd.Index, name: str) -> pd.Series | pd.DataFrame:
        """Label values (k, m): a Series for a single tau, else a column for each."""
        if self._problem.scalar:
            return pd.Series(values[0], index, name=name, copy=True)
        return pd.DataFrame(
            values.T, index, pd.Index(self._problem.tau.copy(), name="tau"), copy=True
        )

    def _long(self, index: pd.Index, **columns: Floats) -> pd.DataFrame:
        """Label columns (k, m) as one frame, with a block of rows for each tau."""
        tau = self._problem.tau
        data = {"tau": np.repeat(tau, len(index))} | {n: v.ravel() for n, v in columns.items()}
        return pd.DataFrame(data, index.take(np.tile(np.arange(len(index)), len(tau))))

    def predict(
        self,
        newdata: Any = None,
        deriv: int | str | Sequence[str] = 0,
        noncrossing: bool = False,
        *,
        exog: Any = None,
        after: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """Return the fitted quantiles, NaN where input is missing or they are not identified.

        Parameters
        ----------
        newdata
            A data frame or a dict of columns; by default the rows that were used.
        deriv
            The order of a derivative, or a covariate's name for the first derivative along it.
            Several names, as in ``("x", "w")`` or ``("x", "x")``, give a mixed or higher one.
            An order with several smoothed covariates gives a column for each. With ``link="log"``
            it is still that of the quantile, and not of its logarithm.
        noncrossing
            Sort each row's quantiles, so that they rise with tau.
        exog
            statsmodels' name for `newdata`.
        after
            Give the quantile among those still event-free at this time: one number, one for each
            row, or the name of a column of `newdata`. Both are in the units of the response as
            written, whatever the link, so remaining life is the result less `after`.

        Returns
        -------
        A Series for a single tau, else a column for each, indexed like `newdata`.
        """
        if exog is not None and newdata is not None:
            raise SurvquantError("exog is another name for newdata; give one of them.")
        newdata = exog if newdata is None else newdata
        derivatives, tau = self._derivatives(deriv), self._problem.tau
        if check_flag("noncrossing", noncrossing) and "" not in derivatives:
            raise SurvquantError("noncrossing sorts quantiles, not their derivatives; use deriv=0.")
        if after is not None:
            table, found = self._after(newdata, after, derivatives, None)
            values = table.estimate.to_numpy().reshape(len(tau), -1)
            values = in_order(values, tau) if noncrossing else values
            return warned(self._by_tau(values, table.index[: values.shape[1]], "estimate"), found)
        target, parts, messages = self._target(newdata), {}, {}
        for name, axes in derivatives.items():
            values, found = self._values(target, axes)
            messages.update(dict.fromkeys(found))
            if noncrossing:
                values = in_order(values, tau)
            parts[name] = self._by_tau(values, target.index, "estimate")
        table = pd.concat(parts, axis=1) if len(parts) > 1 else parts.popitem()[1]
        return warned(table, list(messages))

    def _request(
        self,
        level: Any = 0.95,
        method: Any = "wald",
        *,
        bias_correct: Any = True,
        simultaneous: Any = False,
        aux: Any = None,
        n_boot: Any = None,
        cautious: Any = False,
    ) -> Request:
        method = check_choice("interval method", method, ("wald", "el", "bootstrap"))
        bias_correct = check_flag("bias_correct", bias_correct)
        if method == "el":
            self._check_likelihood()
        elif aux is not None:
            raise SurvquantError("aux is for empirical likelihood; add method='el'.")
        simultaneous = check_flag("simultaneous", simultaneous)
        if check_flag("cautious", cautious) and not (bias_correct and self._model.adaptive):
            raise SurvquantError(
                "cautious is for s(...), si(...) and beran() with bandwidth='auto', and needs "
                "bias_correct=True."
            )
        if n_boot is None:
            n_boot = INTERVAL_RESAMPLES if method == "bootstrap" or simultaneous else RESAMPLES
        return Request(
            confidence=check_probability("level", level),
            method=method,
            bias_correct=bias_correct,
            simultaneous=simultaneous,
            cautious=cautious,
            auxiliary=None if aux is None else self._auxiliary(aux, bias_correct),
            resamples=check_integer("n_boot", n_boot, 10),
        )

    def _interval_frame(self, index: pd.Index, columns: Iterable[Floats]) -> pd.DataFrame:
        """Label `COLUMNS`, (4, k, m)."""
        return self._long(index, **dict(zip(COLUMNS, columns, strict=True)))

    def _signed(self, limits: Floats, estimates: Floats) -> Floats:
        """Return standard errors and limits (3, k, m) for the response as written."""
        limits[0, np.isnan(estimates)] = np.nan
        return limits if self._problem.sign > 0 else np.array([limits[0], -limits[2], -limits[1]])

    def _limits(self, target: Target, axes: Axes, request: Request, fitted: Floats) -> Floats:
        """Return the standard errors and both limits, (3, k, m), of what `_fitted` gave."""
        sign, limits = self._problem.sign, np.full((3, *fitted.shape), np.nan)
        for k, known in enumerate(sign * fitted[:, target.complete]):
            if len(known):
                found = self._model.limits(target.query, k, axes, request, known)
                if not target.partial:
                    found = self._model.opened(target.query, k, axes, found)
                limits[:, k] = target.filled(found)
        return self._signed(limits, fitted)

    def _columns(self, target: Target, axes: Axes, request: Request, fitted: Floats) -> Floats:
        """Return `COLUMNS`, (4, k, m), in the response's own units."""
        response, limits = self._problem.frame.response, self._limits(target, axes, request, fitted)
        if not (axes and self._linked(target)):
            columns = np.array([fitted, *limits])
            return response.shown_interval(columns) if self._linked(target) else columns
        logs, plain = self._logs(target, axes, fitted), replace(request, simultaneous=False)
        each = {a: limits if a == axes else self._limits(target, a, plain, logs[a]) for a in logs}
        ratios = np.array([relative(logs, axes), *relative_limits(logs, each, axes)])
        with np.errstate(invalid="ignore"):
            return response.shown(logs[()]) * ratios

    def _intervals(
        self, target: Target, axes: Axes, request: Request
    ) -> tuple[pd.DataFrame, list[str]]:
        fitted, messages = self._fitted(target, axes)
        columns = self._columns(target, axes, request, fitted)
        lacking = np.isfinite(fitted) & np.isnan(columns[2:]).any(axis=0)
        if lacking.any():
            cause = (
                "too few events lie near them, or their quantile is at the edge of what censoring "
                "lets through"
            )
            if request.auxiliary is not None:
                cause = "no reweighting of the nearby rows meets the conditions in aux"
            elif self._smooth and request.bias_correct:
                cause += ". A larger bandwidth, or bias_correct=False, may give one"
            messages.append(
                f"{lacking.sum():,} of {lacking.size:,} estimates have no interval: {cause}."
            )
        return self._interval_frame(target.index, columns), messages

    def _band(self, target: Target, axes: Axes, request: Request | None) -> pd.DataFrame:
        """Return what a plot draws: `confint`'s frame, or with no `request` its estimates."""
        if request is None:
            return self._long(target.index, estimate=self._values(target, axes)[0])
        return self._intervals(target, axes, request)[0]

    def confint(
        self,
        newdata: Any = None,
        level: float = 0.95,
        method: IntervalMethod = "wald",
        *,
        deriv: int | str | Sequence[str] = 0,
        bias_correct: bool = True,
        simultaneous: bool = False,
        aux: Any = None,
        n_boot: int | None = None,
        cautious: bool = False,
        after: Any = None,
    ) -> pd.DataFrame:
        """Return confidence intervals for the quantiles at `newdata`.

        Without `newdata` they are for the coefficients if the model has any, else for a grid of
        the covariates.

        Parameters
        ----------
        level
            The confidence level.
        method
            "wald", "el" (empirical likelihood) or "bootstrap" (percentiles of random reweighting).
        deriv
            As in `predict`; with several smoothed covariates, give names.
        bias_correct
            Allow for smoothing bias. A default fit keeps its centre and widens its interval. With
            any other `bandwidth`, the interval and standard error are those of a fit of higher
            degree, and the interval is not symmetric around the estimate.
        simultaneous
            Widen the intervals so that, for each tau, all hold together.
        aux
            A function of the response that gives one or several columns with conditional mean
            zero (Liang and de Uña-Álvarez, section 2.2).
        n_boot
            The number of resamples, where any are drawn: by default 200 for a standard error, and
            500 for percentiles or a simultaneous band.
        cautious
            For a default smooth, whose intervals cover 95% across the curve: a longer interval
            that also holds at the peak of a faint bend.
        after
            As in `predict`.

        Returns
        -------
        A frame with `tau`, `estimate`, `std_error`, `lower` and `upper`, one block of rows for
        each tau. A limit that the data do not reach is infinite.
        """
        request = self._request(
            level,
            method,
            bias_correct=bias_correct,
            simultaneous=simultaneous,
            aux=aux,
            n_boot=n_boot,
            cautious=cautious,
        )
        axes = self._one_derivative(deriv, request)
        if after is not None:
            return warned(*self._after(newdata, after, self._derivatives(deriv), request))
        if newdata is None:
            return warned(*self._default_intervals(axes, request))
        return warned(*self._intervals(self._target(newdata), axes, request))

    def _after(
        self, newdata: Any, after: Any, derivatives: dict[str, Axes], request: Request | None
    ) -> tuple[pd.DataFrame, list[str]]:
        if "" not in derivatives or (request is not None and request.auxiliary is not None):
            raise SurvquantError("after goes with neither deriv nor aux.")
        return after_survival(self, newdata, after, request)

    def _one_derivative(self, deriv: Any, request: Request) -> Axes:
        derivatives = self._derivatives(deriv)
        if len(derivatives) > 1:
            raise SurvquantError(f"Name the covariate, as in deriv={next(iter(derivatives))!r}.")
        if request.method == "el" and "" not in derivatives:
            raise SurvquantError("A derivative has no likelihood interval; use method='wald'.")
        return derivatives.popitem()[1]

    def el_test(
        self, newdata: Any, value: Any, aux: Any = None, *, bias_correct: bool | None = None
    ) -> pd.DataFrame:
        """Test by empirical likelihood that the quantile at each row of `newdata` is `value`.

        `value` is one number, or one for each row. `aux` and `bias_correct` are as in `confint`;
        by default the bias is corrected unless `aux` is given.

        Returns
        -------
        A frame with `tau`, `statistic` and `pvalue`.
        """
        corrected = aux is None if bias_correct is None else bias_correct
        return self._likelihood_test(
            newdata, value, self._request(0.95, "el", bias_correct=corrected, aux=aux)
        )

    def _likelihood_test(self, newdata: Any, value: Any, request: Request) -> pd.DataFrame:
        raise NotImplementedError

    def get_prediction(self, newdata: Any = None) -> Prediction:
        """Return predictions for `newdata` as in statsmodels: see its `summary_frame(alpha)`."""
        target = self._target(newdata)
        return Prediction(
            lambda level: warned(*self._intervals(target, (), self._request(level))),
            self._problem.scalar,
        )

    @property
    def fittedvalues(self) -> pd.Series | pd.DataFrame:
        """The predictions for the rows that were used."""
        return self.predict()

    @property
    def resid(self) -> pd.Series | pd.DataFrame:
        """The observed times less the fit. A censored row's is a bound on its true residual."""
        response = self._problem.frame.as_given.response
        return self.predict().rsub(response.times_as_given, axis=0)


def warned(frame: Any, messages: list[str]) -> Any:
    """Give the warnings, and return the frame."""
    for message in messages:
        warn(message)
    return frame
