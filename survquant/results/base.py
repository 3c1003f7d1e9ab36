"""What every result has: the data's description, a summary, plots and pickling."""

from __future__ import annotations

import os
import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from .. import _stored, storage
from ..errors import SurvquantError, suggestion
from ..models.base import Model
from ..models.problem import Problem
from ..options import check_probability
from . import bandwidths, journal, methods, notices, ties
from .entries import Entries
from .plots import style
from .times import survival_times

if TYPE_CHECKING:
    from .summary import Summary

Facts = list[tuple[str, str]]
Report = tuple[Facts, list[tuple[str, pd.DataFrame]], list[str]]
"""A model's own facts, captioned tables and notes."""
RESULTS: dict[type[Model], type[Result]] = {}
_METHODS = {
    "rdw": "rdw (redistribution of mass)",
    "ipcw": "ipcw (inverse probability weights)",
    "lbt": "lbt (inverse weights on the whole loss)",
    "naive": "naive (censoring is ignored)",
    "lynden-bell": "lynden-bell (independent truncation)",
    "peng-huang": "peng-huang (martingale equations)",
    "portnoy": "portnoy (recursive redistribution)",
    "powell": "powell (the limit is known on every row)",
    "spread": "spread (each interval's mass is spread by a pilot)",
    "location": "weighted least squares on synthetic responses",
}


class Result(ABC):
    """A fitted model. It is immutable, and holds its own copy of the data that it used."""

    _title: ClassVar[str]
    _example: ClassVar[str]
    _instead: ClassVar[Mapping[str, str]] = {}  # what to say of a member that it lacks
    _model: Model
    _version: str | None = None  # of the release that fitted it, if it was loaded

    def __init_subclass__(cls, presents: type[Model] | None = None) -> None:
        if presents is not None:
            RESULTS[presents] = cls

    def __init__(self, model: Model) -> None:
        object.__setattr__(self, "_model", model)

    if not TYPE_CHECKING:  # a type checker would take it to allow any name

        def __getattr__(self, name: str) -> Any:
            if name.startswith("_") or hasattr(type(self), name):
                return object.__getattribute__(self, name)
            others = dict.fromkeys(one._example for one in RESULTS.values() if hasattr(one, name))
            hint = f" It is for {', '.join(others)}." if others else suggestion(name, dir(self))
            usual = f"The result of {self._example} has no {name}.{hint}"
            raise AttributeError(self._instead.get(name, usual))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A result cannot be changed; fit again to set {name}.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("A result cannot be changed.")

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[dict[str, Any]]]:
        from .. import __version__

        state = storage.write(self._model) | {"version": self._version or __version__}
        return _stored.load, (state,)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result, with the columns that it used, to a file for `survquant.load`.

        `path` names the file. It is a pickle, which every later release opens.
        """
        with open(path, "wb") as file:
            pickle.dump(self, file)

    @property
    def _problem(self) -> Problem:
        return self._model.problem

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def formula(self) -> str:
        """The formula, as typed."""
        return self._problem.frame.formula

    @property
    def method(self) -> str:
        """The name of the correction for censoring and delayed entry, such as "peng-huang"."""
        return self._problem.method

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._problem.frame.as_given.index)

    @property
    def n_events(self) -> int:
        """The number of rows used whose response is not censored."""
        return int(self._problem.sample.event.sum())

    @property
    def bandwidth(self) -> float | pd.Series | pd.DataFrame | None:
        """The bandwidth: labelled by covariate or tau where there are several; None if unused."""
        return None

    @property
    def pilot_bandwidth(self) -> float | pd.Series | pd.DataFrame | None:
        """The bandwidth behind the weights: infinite for Kaplan-Meier; None if unused."""
        pilot = self._model.pilot
        unread = pilot.rule == "hazards" and self._problem.sample.entry is not None
        if pilot.conditioning is None or unread:
            return None
        if np.isinf(pilot.bandwidths).all():
            return np.inf
        return bandwidths.labelled(pilot.bandwidths, pilot.names, self._problem.tau)

    def entry_distribution(self, times: Any = None) -> pd.Series:
        """Return the chance of entering by each time, among all who might have been seen.

        It is Lynden-Bell's estimate, ``G_n`` of Liang and de Uña-Álvarez, which takes entry to be
        independent of the exit and the covariates. `times` is by default every entry.
        """
        sample = self._problem.recorded
        if sample.entry is None:
            raise SurvquantError("entry_distribution is for Surv(entry, time, status).")
        response = self._problem.frame.response
        at = response.shown(np.unique(sample.entry))
        at = at if times is None else survival_times(self._problem, times)
        chances = self._model.pilot.entry_distribution(response.on_fit_scale(at))
        return pd.Series(chances, pd.Index(at, name="time"), name="entered")

    def _doubts(self) -> list[str]:
        """Return the warnings to give when the model is fitted. The summary repeats them."""
        return notices.worded(self._problem, self._model.doubts()) + ties.doubts(self._model)

    def _baselines(self) -> str:
        """Name the level that each factor's coefficients are measured from."""
        return ""

    def _data_facts(self) -> Facts:
        problem, frame, rows = self._problem, self._problem.frame, f"{self.nobs:,} used"
        if frame.dropped:
            reasons = ", ".join(f"{reason}: {count:,}" for reason, count in frame.dropped.items())
            rows += f", {sum(frame.dropped.values()):,} dropped ({reasons})"
        if len(frame.index) < self.nobs:
            rows += f"; joined into {len(frame.index):,}, where they only split a subject's time"
        method = _METHODS.get(self.method, self.method)
        if problem.sample.complete and self.method != "location":
            method = f"{self.method} (nothing is censored, so no correction is made)"
        facts = [("Formula", frame.formula), ("Method", method), ("Rows", rows)]
        facts += frame.response.facts() + ties.facts(self._model)
        if frame.response.link == "log":
            facts.insert(1, ("Link", "log: the terms multiply the quantile"))
        if (start := frame.response.start_time) is not None:
            facts.append(("Start time", f"given survival to {frame.response.shown(start):g}"))
        if frame.weighted:
            facts.append(("Case weights", f"sum {frame.weights.sum():g}, as sampling weights"))
        if frame.design.dates:
            facts.append(("Dates", f"{', '.join(sorted(frame.design.dates))}: in days since 1970"))
        if baselines := self._baselines():
            facts.append(("Baselines", baselines))
        if frame.cluster is not None:
            facts.append(("Clusters", f"{frame.cluster.max() + 1:,}, by {frame.cluster_name}"))
        if problem.block:
            facts.append(("Time series", f"blocks of {problem.block} rows"))
        return facts + frame.facts()

    @abstractmethod
    def _report(self, alpha: float) -> Report:
        """Return the model's own part of the summary."""

    def summary(self, *, alpha: float = 0.05, title: str | None = None) -> Summary:
        """Describe the model, the data and the estimates, with notes on anything doubtful.

        The intervals have confidence ``1 - alpha``, and `title` replaces the heading. The result is
        a statsmodels `Summary`, with `as_text()`, `as_html()`, `as_latex()` and `as_csv()`. Each of
        its `tables` has its unrounded numbers in `frame`.
        """
        from .summary import Summary

        facts, tables, notes = self._report(check_probability("alpha", alpha))
        notes = [*self._doubts(), *notes, *notices.worded(self._problem, self._model.remarks())]
        if self._problem.dependence.clustered:
            more = {"Standard errors": ", corrected for each cluster's leverage"}
            facts = [(name, text + more.get(name, "")) for name, text in facts]
        facts = [*self._data_facts(), *facts, *bandwidths.pilot_facts(self._model.pilot)]
        title = self._title if title is None else str(title)
        return Summary(title, facts, tables, list(dict.fromkeys(notes)))

    def _entries(self, transform: Any, labels: Any, level: float) -> Entries:
        """Return the rows of `table`."""
        raise SurvquantError(
            f"The result of {self._example} has no intervals to put in a table. Use directions, or "
            "fit cqr() to the columns that transform() gives."
        )

    def table(
        self,
        transform: Callable[[Any], Any] | None = None,
        labels: Mapping[str, str] | None = None,
        digits: int | None = None,
        *,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Return a table for a journal: "estimate (lower to upper)", with a column for each tau.

        It has a row for each coefficient and each factor's reference level; under ``link="log"``
        they are ratios. A model without coefficients gives the summary's quantiles instead. A
        hidden entry reads "not identified", and a bound "at least" or "at most" its closed limit.

        Parameters
        ----------
        transform
            A monotone function of the coefficients as in `params`, or of the quantiles.
        labels
            Other words for variables, levels or whole rows, as in
            ``{"age": "Age (years)", "Obs": "Observation", "sex: 1": "Men"}``.
        digits
            The decimals. By default each row has enough for two digits of its interval's width.
        level
            The confidence level.

        Returns
        -------
        A frame of text. Its `to_html`, `to_latex`, `to_excel` and `to_csv` keep names as text.
        """
        level = check_probability("level", level)
        return journal.table(self._entries(transform, labels, level), digits, level)

    def methods(self) -> str:
        """Return a paragraph for a paper's Methods, and its references.

        It says what this fit ran, on how many rows and in which version, and which steps are this
        package's own. It describes the intervals of `summary` and `table`, and no later call.
        """
        return methods.paragraph([self._model], self._version)

    @abstractmethod
    def _plots(self) -> dict[str, Callable[..., Any]]:
        """Return each kind of plot, the default first. Each takes the axes and its options."""

    def _shared_plots(self) -> dict[str, Callable[..., Any]]:
        """Return the kinds of plot that several models have."""
        return {}

    def plot(self, kind: str | None = None, ax: Any = None, **options: Any) -> Any:
        """Draw the fit.

        Parameters
        ----------
        kind
            What to draw. By default it is the first of these that the model has:

            - "surface" (data; term, in an additive model): `s(x1, x2)`.
            - "survival" (newdata, level, risk_table): `beran` and ``~ 1``.
            - "curve" (level, method, simultaneous, bias_correct, deriv, data, cautious, tails): the
              quantile along a smoothed covariate, or the only one, over the rows.
            - "components" (term, level, simultaneous, bias_correct, cautious, tails): each smooth
              term of an additive model.
            - "link" (level, method, data, tails): `si(...)`.
            - "coefficients" (term, level): against tau, or side by side.
            - "summary" and "scree": `sdr`.
            - "effect" (term, by, at, level, simultaneous, tails): the quantile against a covariate
              in its own units, the others held at typical values.
            - "compare" (variable, term, at, values, scale, pairs, standardize, level, simultaneous,
              tails): what `compare` gives, along a covariate. Past six values, without a `term`, it
              is a forest plot.
            - "forest" (variable, by, term, at, values, scale, pairs, standardize, measure, time,
              level, simultaneous, labels, digits): the coefficients, with their numbers beside
              them. With a `variable`, what `compare` gives; with `by` too, in each subgroup of one
              or several variables, standardised unless `at` is given.
            - "calibration" (term, groups, level): the share of events before the fitted quantile,
              in groups along the fit or a covariate. It should be tau.
            - "bandwidth": the selector's criterion.
            - "profile" (newdata, level, aux, bias_correct): the empirical likelihood.
        ax
            Matplotlib axes to draw on. For a plot with several panels, a list with one for each;
            given a single one, only the first panel is drawn.
        options
            Those of the kind. `level` is the confidence, or None for no band; `data` draws the
            rows; `tails` keeps a long end of a covariate that holds under 2% of them; `term` picks
            the covariate or coefficient; `by` draws a line for each value of another; `at` is a
            dict of values at which to hold others; `groups` counts the points; `risk_table` adds
            the numbers at risk. The rest are as in `confint`, `compare` and `table`.

            Every kind also takes `color` (one or a list), `label`, `xlim`, `transform` (a function
            of the response, such as ``np.exp``), and matplotlib's keywords for a line.

        Returns
        -------
        The axes, or an array of them if there are several panels.
        """
        return style.draw(self._plots() | self._shared_plots(), kind, ax, options)
