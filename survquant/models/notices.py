"""Trouble that a model reports, as codes with their facts. `results/notices.py` words them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..censoring.product_limit import product_limit
from ..estimators.hidden import Estimator
from ..estimators.status import CENSORED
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
        gaps = product_limit(sample.any_cause.take(rows)).gaps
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
    facts = {"count": int(early.sum()), "points": fitted.shape[1], "time": entry.min()}
    return [Notice("before_entry", facts)]


def repeated_subjects(problem: Problem) -> list[Notice]:
    """Report subjects whose covariates change, or who go on after an event."""
    spells = problem.frame.spells()
    if spells is None:
        return []
    counts = {"time_varying": spells.time_varying, "recurrent": spells.recurrent}
    return [Notice(code, {"count": count}) for code, count in counts.items() if count]


def _longest_lived(problem: Problem, fitted: Floats) -> list[str]:
    """Describe the tenth of the rows with the highest fit, by the variables that set them apart."""
    covariates, top = Covariates.of(problem.frame), fitted >= np.quantile(fitted, 0.9)
    numeric, codes = covariates.split(problem.frame.design)
    found = [
        (np.mean((column >= low) & (column <= high)), f"{name} from {low:.4g} to {high:.4g}")
        for name, column in zip(covariates.names, numeric.T, strict=True)
        for low, high in [np.quantile(column[top], [0.05, 0.95], method="nearest")]
    ]
    found += [
        (rows.mean(), name) for name, rows in covariates.levels(codes) if rows[top].mean() > 0.9
    ]
    return [text for share, text in sorted(found)[:3] if share < 0.8]


def obstacles(
    problem: Problem,
    hidden: Sequence[Sequence[str]],
    status: Ints,
    estimator: Estimator,
    matrix: Floats,
) -> list[Notice]:
    """Report the groups that each level leaves out, and the region that blocks a whole fit."""
    found = []
    for names in dict.fromkeys(tuple(names) for names in hidden if names):
        levels = problem.tau[[tuple(one) == names for one in hidden]]
        facts = {"levels": levels, "names": names, "reach": estimator.largest_level()}
        found.append(Notice("hidden_groups", facts))
    if np.any(status == CENSORED):
        fitted = matrix @ estimator.last_fit(1.0)
        region = [] if np.isnan(fitted).any() else _longest_lived(problem, fitted)
        found += [Notice("blocking_region", {"names": region})] if region else []
    return found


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


def unseen_points(problem: Problem, unseen: Bools) -> list[Notice]:
    """Report the values (k, m) that a model gives beyond what the data show."""
    facts = {"count": int(unseen.any(axis=0).sum()), "points": unseen.shape[1]}
    levels = problem.tau[unseen.any(axis=1)]
    return [Notice("unseen", facts | {"levels": levels})] if len(levels) else []
