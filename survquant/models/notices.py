"""Trouble that a model reports, as codes with their facts. `results/notices.py` words them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Floats
from ..censoring.product_limit import product_limit
from .problem import Covariates, Problem

_FEW_GROUPS, _FEW_EVENTS = 20, 5


@dataclass(frozen=True)
class Notice:
    """A kind of trouble, and the facts of this case. A fact called `reach` is a largest level."""

    code: str
    facts: dict[str, Any] = field(default_factory=dict)


def entry_gaps(problem: Problem, bridged: bool) -> list[Notice]:
    """Report a risk set that empties, overall or in a group, while rows are still to enter."""
    sample, covariates = problem.sample, Covariates.of(problem.frame)
    if sample.entry is None:
        return []
    codes = covariates.split(problem.frame.design)[1]
    groups = [("", np.ones(len(sample), dtype=bool)), *covariates.levels(codes)]
    if codes.shape[1] > 1 and problem.method == "product-limit":  # each cell has its own curve
        groups += covariates.cells(codes, range(codes.shape[1]))
    for name, rows in groups:
        gaps = product_limit(sample.take(rows)).gaps
        if len(gaps):
            start = sample.entry[rows & (sample.entry >= gaps[-1])].min()
            facts = {"group": name, "time": gaps[-1], "start": start}
            return [Notice("bridged_gap" if bridged else "entry_gap", facts)]
    return []


def before_entry(problem: Problem, fitted: Floats) -> list[Notice]:
    """Report fitted values (k, m) that lie before anyone is at risk."""
    entry = problem.sample.entry
    early = (fitted < (-np.inf if entry is None else entry.min())).any(axis=0)
    if entry is None or not early.any():
        return []
    facts = {"count": int(early.sum()), "points": len(early), "time": entry.min()}
    return [Notice("before_entry", facts)]


def repeated_subjects(problem: Problem) -> list[Notice]:
    """Report subjects whose covariates change, or who go on after an event."""
    spells = problem.frame.spells()
    if spells is None:
        return []
    counts = {"time_varying": spells.time_varying, "recurrent": spells.recurrent}
    return [Notice(code, {"count": count}) for code, count in counts.items() if count]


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
