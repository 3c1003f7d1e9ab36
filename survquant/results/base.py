"""What every result has: the data's description, a summary, plots and pickling."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from inspect import signature
from typing import Any, ClassVar

import pandas as pd

from .. import _stored
from ..errors import SurvquantError, check_choice, suggestion
from . import notices
from .pilot import Pilot
from .problem import Problem
from .summary import Summary

_METHODS = {
    "rdw": "rdw (redistribution of mass)",
    "ipcw": "ipcw (inverse probability weights)",
    "lbt": "lbt (inverse weights on the whole loss)",
    "naive": "naive (censoring is ignored)",
    "lynden-bell": "lynden-bell (independent truncation)",
    "peng-huang": "peng-huang (martingale equations)",
    "portnoy": "portnoy (recursive redistribution)",
    "location": "weighted least squares on synthetic responses",
}


class Result(ABC):
    """A fitted model. It is immutable, and holds its own copy of the data that it used."""

    _stored_as: ClassVar[str]
    _title: ClassVar[str]
    _problem: Problem
    _estimates: dict[str, Any]

    def __init__(self, problem: Problem, estimates: dict[str, Any]) -> None:
        self.__dict__.update(_problem=problem, _estimates=estimates)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A result cannot be changed; fit again to set {name}.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("A result cannot be changed.")

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[dict[str, Any]]]:
        state = {"format": _stored.FORMAT, "model": self._stored_as, "estimates": self._estimates}
        return _stored.load, (state | {"problem": self._problem.to_state()},)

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
        """How censoring and delayed entry were corrected."""
        return self._problem.method

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._problem.frame.time)

    @property
    def n_events(self) -> int:
        """The number of those that are not censored."""
        return int(self._problem.frame.event.sum())

    @property
    def bandwidth(self) -> float | pd.Series | pd.DataFrame | None:
        """The bandwidth: labelled by covariate or tau where there are several; None if unused."""
        return None

    @property
    def pilot_bandwidth(self) -> float | pd.Series | pd.DataFrame | None:
        """The bandwidth behind the weights: infinite for Kaplan-Meier; None if unused."""
        return self._pilot.bandwidth

    @cached_property
    def _pilot(self) -> Pilot:
        return Pilot(self._problem, self._estimates.get("pilot"))

    def _doubts(self) -> list[str]:
        """Return the warnings to give when the model is fitted. The summary repeats them."""
        return [*notices.entry_gaps(self._problem, bridged=True), *self._pilot.doubts()]

    def _data_facts(self) -> list[tuple[str, str]]:
        problem, frame = self._problem, self._problem.frame
        rows, censored = f"{self.nobs:,} used", self.nobs - self.n_events
        if frame.dropped:
            reasons = ", ".join(f"{reason}: {count:,}" for reason, count in frame.dropped.items())
            rows += f", {sum(frame.dropped.values()):,} dropped ({reasons})"
        events = f"{self.n_events:,}, none censored"
        if censored:
            events = f"{self.n_events:,}, with {censored:,} {frame.censoring}-censored"
        method = _METHODS.get(self.method, self.method)
        if problem.sample.complete and self.method != "location":
            method = f"{self.method} (nothing is censored, so no correction is made)"
        facts = [("Formula", frame.formula), ("Method", method), ("Rows", rows)]
        facts.append(("Events", events + f"; {frame.coding}" * (frame.censoring != "none")))
        start, cluster = frame.start_time, frame.cluster
        optional = {
            "Time unit": frame.unit,
            "Delayed entry": frame.entry is not None and "at risk while entry < t <= time",
            "Start time": start is not None and f"given survival to {start:g}",
            "Case weights": frame.weighted and f"sum {frame.weights.sum():g}, as sampling weights",
            "Clusters": cluster is not None and f"{cluster.max() + 1:,}, by {frame.cluster_name}",
            "Time series": problem.block and f"blocks of {problem.block} rows",
        }
        return facts + [(label, text) for label, text in optional.items() if isinstance(text, str)]

    @abstractmethod
    def _report(self) -> tuple[list[tuple[str, str]], list[tuple[str, pd.DataFrame]], list[str]]:
        """Return the model's own facts, tables and notes."""

    def summary(self) -> Summary:
        """Describe the model, the data and the estimates, with notes on anything doubtful."""
        facts, tables, notes = self._report()
        notes = [*self._doubts(), *notes, *self._pilot.notes(), *notices.few_groups(self._problem)]
        facts = [*self._data_facts(), *facts, *self._pilot.facts()]
        return Summary(self._title, facts, tables, list(dict.fromkeys(notes)))

    @abstractmethod
    def _plots(self) -> dict[str, Callable[..., Any]]:
        """Return each kind of plot, the default first. Each takes the axes and its options."""

    def plot(self, kind: str | None = None, ax: Any = None, **options: Any) -> Any:
        """Draw the fit. The reference lists each model's kinds of plot, and their options.

        Parameters
        ----------
        kind
            What to draw; by default the model's main plot.
        ax
            Matplotlib axes to draw on. For a plot with several panels, a list with one for each;
            given a single one, only the first panel is drawn.

        Returns
        -------
        The axes, or an array of them if there are several panels.
        """
        plots = self._plots()
        kind = next(iter(plots)) if kind is None else check_choice("kind of plot", kind, plots)
        known = list(signature(plots[kind]).parameters)[1:]
        for name in set(options) - set(known):
            raise SurvquantError(
                f"plot(kind={kind!r}) has no option {name!r}.{suggestion(name, known)} Its options "
                f"are: {', '.join(known) or 'none'}. Style the axes that it returns."
            )
        return plots[kind](ax, **options)
