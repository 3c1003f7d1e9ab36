"""Trouble that a model reports, as codes with their facts. `results/notices.py` words them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..censoring.product_limit import product_limit
from ..censoring.ties import Ties
from ..estimators.status import FOUND
from .problem import Covariates, Problem

_FEW_GROUPS, _FEW_EVENTS = 20, 5
_MARGIN = 0.2  # past a level: an empty risk set beyond that touches neither estimate nor interval
_MOST_NAMES = 12  # in one message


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
        curve = product_limit(sample.take(rows))
        gaps = curve.gaps[1 - curve.at(curve.gaps, before=True) < problem.levels.max() + _MARGIN]
        if len(gaps):
            start = sample.entry[rows & (sample.entry >= gaps[-1])].min()
            facts = {"group": name, "time": gaps[-1], "start": start}
            return [Notice("bridged_gap" if bridged else "entry_gap", facts)]
    return []


def tied_exact_times(problem: Problem) -> list[Notice]:
    """Report heavy ties among the times that an interval response gives as exact."""
    sample = problem.sample
    if sample.bounds is None:
        return []
    times = sample.bounds[sample.bounds[:, 0] == sample.bounds[:, 1], 0]
    return [Notice("tied_exact")] if Ties(*np.unique(times, return_counts=True)).coarse else []


def late_entries(problem: Problem, rows: Bools) -> list[Notice]:
    """Report the `rows` whose risk sets begin after much of their distribution."""
    if problem.sample.entry is None or not rows.any():
        return []
    names = groups_of(problem, rows)
    for smooth in problem.frame.design.smooths:
        for name, column in zip(smooth.names, smooth.values.T, strict=True):
            low, high = column[rows].min(), column[rows].max()
            if rows[(column >= low) & (column <= high)].mean() > 0.8:
                names = [f"{name} from {low:.6g} to {high:.6g}"]
    start = np.quantile(problem.sample.entry[rows], 0.5)
    return [Notice("late_entry", {"names": names, "start": start})]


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


def _shortened(names: list[str]) -> list[str]:
    spare = len(names) - _MOST_NAMES + 1
    return names if spare < 2 else [*names[: _MOST_NAMES - 1], f"{spare} more"]


def groups_of(problem: Problem, chosen: Bools, count: bool = True) -> list[str]:
    """Name the largest groups that lie among the chosen rows, and `count` the rest."""
    groups = Covariates.of(problem.frame).subgroups(problem.frame.design)
    inside = [(name, rows) for name, rows in groups if chosen[rows].all() and not chosen.all()]
    names, left = [], chosen.copy()
    for name, rows in sorted(inside, key=lambda group: -group[1].sum()):
        if left[rows].any():
            names.append(name)
            left &= ~rows
    names = _shortened(names)
    if count and left.any():
        names.append(f"{left.sum():,} {'other ' * bool(names)}row{'s' * int(left.sum() > 1)}")
    return names


def obstacles(
    problem: Problem, hidden: Bools, status: Ints, reach: Callable[[], float | None]
) -> list[Notice]:
    """Report the rows (k, n) that each level hides, and a model that outnumbers its events."""
    found, partly = [], hidden.any(axis=1) & (status == FOUND)
    for rows in {rows.tobytes(): rows for rows in hidden[partly]}.values():
        levels = problem.tau[partly & (hidden == rows).all(axis=1)]
        facts = {"levels": levels, "names": groups_of(problem, rows)}
        top = reach() if problem.sample.bounds is None else None  # intervals hide at both ends
        found.append(
            Notice("hidden_groups", facts | {"reach": top}) if top else Notice("hidden", facts)
        )
    design, events = problem.frame.design, int(problem.sample.event.sum())
    columns = len(design.names) + sum(len(smooth.names) for smooth in design.smooths)
    if np.any((status != FOUND) | (hidden.mean(axis=1) > 0.5)) and events < 2 * columns:
        found.append(Notice("outnumbered", {"events": events, "columns": columns}))
    return found


def bounds(problem: Problem, k: int, bounded: Bools, lost: Bools, rows: Bools) -> list[Notice]:
    """Report the coefficients that are `bounded` or `lost`, as follow-up ends at some `rows`."""
    facts, found = {"tau": problem.tau[k], "groups": ", ".join(groups_of(problem, rows))}, []
    for code, chosen in (("bounds", bounded), ("unbounded", lost)):
        names = [problem.frame.design.names[j] for j in np.flatnonzero(chosen)]
        found += [Notice(code, facts | {"names": _shortened(names)})] if names else []
    return found


def few_carriers(problem: Problem, k: int, chosen: Bools) -> list[Notice]:
    """Report the `chosen` coefficients, whose few rows leave one side of the quantile empty."""
    names = _shortened([problem.frame.design.names[j] for j in np.flatnonzero(chosen)])
    return [Notice("few_carriers", {"tau": problem.tau[k], "names": names})] if names else []


def few_groups(problem: Problem) -> list[Notice]:
    """Report robust standard errors that rest on few clusters or blocks."""
    groups = problem.dependence.groups
    if groups is None or groups.max() + 1 >= _FEW_GROUPS:
        return []
    return [Notice("few_blocks" if problem.block else "few_clusters", {"count": groups.max() + 1})]


def thin_columns(problem: Problem, untested: Bools) -> list[Notice]:
    """Report coefficients that rest on a handful of events, unless they are `untested` (k, p)."""
    design = problem.frame.design
    few = np.count_nonzero(design.linear[problem.sample.event], axis=0) < _FEW_EVENTS
    thin = [design.names[j] for j in np.flatnonzero(few) if not untested[:, j].all()]
    return [Notice("thin_columns", {"fewest": _FEW_EVENTS, "names": thin})] if thin else []


def below_zero(problem: Problem, fitted: Floats) -> list[Notice]:
    """Report fitted values (k, m) below zero, for a response that never is."""
    response, count = problem.frame.response, int(np.sum((fitted < 0).any(axis=0)))
    if count == 0 or response.logged or response.time.min() < 0:
        return []
    if np.nanmin(fitted) > -1e-9 * response.time.max():
        return []
    floored = response.sign < 0 and np.any(~response.event & (response.time == 0))
    code = "below_floor" if floored else "below_zero"
    return [Notice(code, {"count": count, "points": fitted.shape[1]})]


def at_zero(problem: Problem, fitted: Floats) -> list[Notice]:
    """Report a log fit (k, m), at the rows that are zero, that they have drawn down to them.

    It then lies nearer to zero than to any positive time, and depends on what stands for log(0).
    """
    response = problem.frame.response
    least = response.as_recorded.time[~response.zeros].min(initial=np.inf)
    levels = problem.tau[(fitted < least - np.log(2)).any(axis=1)]
    return [Notice("at_zero", {"levels": levels, "count": fitted.shape[1]})] if len(levels) else []


def unseen_points(problem: Problem, unseen: Bools, code: str = "unseen") -> list[Notice]:
    """Report the values (k, m) that a model gives beyond what the data show, or at their end."""
    facts = {"count": int(unseen.any(axis=0).sum()), "points": unseen.shape[1]}
    levels = problem.tau[unseen.any(axis=1)]
    return [Notice(code, facts | {"levels": levels})] if len(levels) else []
