"""The pilot estimate behind a model's weights: choosing it, rebuilding it and describing it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..bandwidth.beran import beran_bandwidth
from ..censoring.beran import Beran
from ..censoring.conditioning import Conditioning, choose_conditioning
from ..censoring.product_limit import product_limit
from ..censoring.weights import RULES, Correction
from ..censoring.windows import Points
from .bandwidths import in_words, labelled, per_covariate
from .problem import Covariates, Problem

_ENOUGH_MASS = 0.9
# A location regression reads every row through the pilot, not only the censored ones, so it feels
# the pilot's bias more. Its windows hold this share of the usual rows.
_FOR_LOCATION = 0.45


def choose_pilot(problem: Problem, bandwidth: Any) -> dict[str, Any] | None:
    """Return the pilot in plain values, or None if the method needs none.

    The state holds the `Conditioning`, and a row of bandwidths for every level or one for all.
    """
    sample, method = problem.sample, problem.method
    if method != "location" and (sample.complete or method == "naive" or method not in RULES):
        return None
    covariates, automatic = Covariates.of(problem.frame), isinstance(bandwidth, str)
    numeric, groups = covariates.split(problem.frame.design)
    forced = groups.shape[1] if covariates.local else 0
    marginal = method == "lynden-bell" or (
        automatic and method == "ipcw" and problem.frame.kind == "single_index"
    )
    if marginal or (
        not automatic
        and np.all(np.isinf(per_covariate("pilot_bandwidth", bandwidth, covariates.names or ("",))))
    ):
        widths, conditioning = np.full(numeric.shape[1], np.inf), Conditioning(tuple(range(forced)))
    else:
        conditioning = choose_conditioning(numeric, groups, sample, forced, indices=automatic)
        rows = conditioning.points(numeric, groups)
        if not automatic:
            widths = per_covariate("pilot_bandwidth", bandwidth, covariates.names)
        elif rows.values.shape[1]:
            widths = beran_bandwidth(rows, sample, problem.kernel, undersmooth=True).bandwidth
            widths = widths * (_FOR_LOCATION ** (1 / len(widths)) if method == "location" else 1)
        else:
            widths = np.empty(0)
    return {
        "strata": conditioning.strata,
        "loadings": conditioning.loadings,
        "bandwidths": widths[None],
        "rule": "auto" if automatic else "as given",
    }


class Pilot:
    """The pilot that `choose_pilot` described."""

    def __init__(self, problem: Problem, state: dict[str, Any] | None) -> None:
        self.problem, self.state = problem, state

    @cached_property
    def _covariates(self) -> Covariates:
        return Covariates.of(self.problem.frame)

    @cached_property
    def estimates(self) -> list[Beran]:
        """The Beran estimate for each row of bandwidths."""
        problem, state = self.problem, self.state
        rows, widths = Points.of(np.empty((len(problem.sample), 0))), np.empty((1, 0))
        if state is not None:
            conditioning = Conditioning(state["strata"], state["loadings"])
            widths = state["bandwidths"]
            rows = conditioning.points(*self._covariates.split(problem.frame.design))
        return [Beran(problem.sample, rows, h, problem.kernel, problem.control) for h in widths]

    @cached_property
    def corrections(self) -> list[Correction]:
        """The weights for each level."""
        shared = [Correction(self.problem.method, estimate) for estimate in self.estimates]
        return shared if len(shared) > 1 else shared * len(self.problem.tau)

    @property
    def automatic(self) -> bool:
        """Whether it was chosen to follow the events as well as the censoring, as "rdw" needs."""
        return self.state is not None and self.state["rule"] == "auto"

    @property
    def _names(self) -> tuple[str, ...]:
        assert self.state is not None
        if self.state["loadings"] is None:
            return self._covariates.names
        return tuple(f"index {k + 1}" for k in range(self.state["loadings"].shape[1]))

    @property
    def bandwidth(self) -> float | pd.Series | pd.DataFrame | None:
        """The bandwidths, labelled; infinite for Kaplan-Meier, None without a pilot."""
        if self.state is None:
            return None
        widths = self.state["bandwidths"]
        return np.inf if np.isinf(widths).all() else labelled(widths, self._names, self.problem.tau)

    def facts(self) -> list[tuple[str, str]]:
        """Return the summary's lines on the pilot."""
        state, groups, sample = self.state, self._covariates.group_names, self.problem.sample
        if state is None:
            return []
        text = "Kaplan-Meier" if sample.entry is None else "product-limit, without smoothing"
        if np.isfinite(state["bandwidths"]).any():
            widths = in_words(state["bandwidths"], self._names, self.problem.tau)
            over = ", ".join(self._names) if state["loadings"] is None else "fitted indices"
            text = f"Beran over {over}, bandwidth {widths} ({state['rule']})"
        if state["strata"]:
            text += f", within {', '.join(groups[k] for k in state['strata'])}"
        facts = [("Pilot", text)]
        if self.problem.method == "lynden-bell":
            exits = product_limit(replace(sample, event=np.ones(len(sample), dtype=bool)), True)
            chance = exits.inverse_weights()[np.argmax(sample.time)]
            facts.append(("Chance of being observed", f"{chance:.3f}"))
        return facts

    def doubts(self) -> list[str]:
        """Return what deserves a warning."""
        if (
            self.state is None
            or self.problem.method not in RULES
            or self.problem.sample.event.all()
        ):
            return []
        correction = self.corrections[0]
        if not correction.rule.whole_loss or correction.observed_mass >= _ENOUGH_MASS:
            return []
        return [
            f"method={self.problem.method!r} needs the whole distribution to be observable, but "
            f"the events account for only {correction.observed_mass:.0%} of it, so the fit is "
            "biased towards the observed end. Use method='ipcw', or the default."
        ]

    def notes(self) -> list[str]:
        """Return the summary's notes on the pilot."""
        state, groups = self.state, self._covariates.group_names
        if state is None:
            return []
        notes, left_out = [], [g for k, g in enumerate(groups) if k not in state["strata"]]
        if state["loadings"] is not None:
            notes.append(
                "There are too many covariates, or too few events in a group, to smooth over them "
                "all. The pilot smooths over a fitted index of them for each of the event, the "
                "censoring and any entry, with bandwidths in standard deviations."
            )
        elif not np.isfinite(state["bandwidths"]).any() and (left_out or self._covariates.names):
            notes.append(
                "The weights take censoring, and any entry, to be independent of "
                f"{', '.join([*self._covariates.names, *left_out])}."
            )
        elif left_out:
            notes.append(f"The pilot ignores {', '.join(left_out)}: a level has too few events.")
        return notes
