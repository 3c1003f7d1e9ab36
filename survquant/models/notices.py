"""Trouble that a model reports, as codes with their facts. `results/notices.py` words them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Floats
from ..censoring.conditioning import strata_of
from ..censoring.product_limit import product_limit
from .problem import Covariates, Problem

_FEW_GROUPS, _FEW_EVENTS = 20, 5


@dataclass(frozen=True)
class Notice:
    """A kind of trouble, and the facts of this case. A fact called `reach` is a largest level."""

    code: str
    facts: dict[str, Any] = field(default_factory=dict)


def entry_gaps(problem: Problem, bridged: bool) -> list[Notice]:
    """Report a risk set that empties while later rows are still to enter."""
    sample, frame = problem.sample, problem.frame
    if sample.entry is None:
        return []
    strata = np.zeros(len(sample), dtype=np.int64)
    if frame.kind == "local" or not bridged:
        strata = strata_of(Covariates.of(frame).split(frame.design)[1])
    for stratum in range(strata.max() + 1):
        gaps = product_limit(sample.take(strata == stratum)).gaps
        if len(gaps):
            start = sample.entry[(strata == stratum) & (sample.entry >= gaps[-1])].min()
            code = "bridged_gap" if bridged and problem.method != "peng-huang" else "entry_gap"
            return [Notice(code, {"grouped": strata.any(), "time": gaps[-1], "start": start})]
    return []


def few_groups(problem: Problem) -> list[Notice]:
    """Report robust standard errors that rest on few clusters or blocks."""
    groups = problem.dependence.groups
    if groups is None or groups.max() + 1 >= _FEW_GROUPS:
        return []
    return [Notice("few_blocks" if problem.block else "few_clusters", {"count": groups.max() + 1})]


def thin_columns(problem: Problem) -> list[Notice]:
    """Report coefficients, such as a rare level's, that rest on a handful of events."""
    design = problem.frame.design
    counts = np.count_nonzero(design.linear[problem.sample.event], axis=0)
    thin = [name for name, count in zip(design.names, counts, strict=True) if count < _FEW_EVENTS]
    return [Notice("thin_columns", {"fewest": _FEW_EVENTS, "names": thin})] if thin else []


def below_zero(problem: Problem, fitted: Floats) -> list[Notice]:
    """Report fitted values (k, m) below zero, for a response that never is."""
    response, count = problem.frame.response, int(np.sum((fitted < 0).any(axis=0)))
    if count == 0 or response.logged or response.time.min() < 0:
        return []
    if np.nanmin(fitted) > -1e-9 * response.time.max():
        return []
    return [Notice("below_zero", {"count": count, "points": fitted.shape[1]})]
