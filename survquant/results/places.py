"""Points at which to show a smooth fit when the user names none."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats
from ..censoring.windows import Points
from .notices import ranges
from .regression import Target
from .text import as_dates

_TAIL, _LONG = 0.02, 0.15


def along(column: Floats, count: int, margin: float = 0.0) -> Floats:
    """Return about `count` sorted values that span a covariate, but for `margin` at each end.

    They are evenly spaced, except that a far outlier gets few of them.
    """
    few = np.unique(column[:: len(column) // 1000 + 1])
    if len(few) <= min(count, 8) and np.isin(column, few).all():
        return few
    low, first, last, high = np.quantile(column, [margin, 0.05, 0.95, 1 - margin])
    inner = max(low, 2 * first - last), min(high, 2 * last - first)
    if inner == (low, high) or first == last:
        return np.linspace(low, high, count)
    return np.union1d(
        np.linspace(*inner, count - count // 4), np.linspace(low, high, count // 4 + 2)
    )


def bulk(column: Floats) -> Floats:
    """Return a covariate's values, without the ends that are long and hold almost no rows.

    An end is the last 2% of the rows, and it is long if it would take an eighth of the axis.
    """
    low, high = np.quantile(column, [_TAIL, 1 - _TAIL], method="nearest")
    reach = _LONG * (high - low)
    if reach == 0:
        return column
    low = low if column.min() < low - reach else -np.inf
    high = high if column.max() > high + reach else np.inf
    return column[(column >= low) & (column <= high)]


@dataclass(frozen=True, eq=False)
class Places:
    """The rows' covariates and their labels. `groups` has a row of levels for each stratum."""

    rows: Points
    names: Sequence[str]
    group_names: Sequence[str]
    groups: Sequence[Sequence[str]]
    dates: Collection[str] = ()

    def group_label(self, stratum: int) -> str:
        """Name a stratum, as in "sex = 1"."""
        pairs = zip(self.group_names, self.groups[stratum], strict=True)
        return ", ".join(f"{name} = {level}" for name, level in pairs)

    @property
    def group_labels(self) -> list[str]:
        """Every stratum's name."""
        return [self.group_label(stratum) for stratum in range(len(self.groups))]

    def describe(self, points: Points, chosen: Bools) -> str:
        """Say where the chosen points lie."""
        strata = np.unique(points.strata[chosen])
        groups = (
            " or ".join(map(self.group_label, strata))
            if len(strata) < min(len(self.groups), 4)
            else ""
        )
        return ", ".join(
            filter(None, [groups, ranges(points.values[chosen], self.names, self.dates)])
        )

    def label(self, point: Points) -> str:
        """Name one point."""
        return ", ".join(
            filter(
                None,
                [self.group_label(point.strata[0]), ranges(point.values, self.names, self.dates)],
            )
        )

    def axis_label(self, axis: int) -> str:
        """Name the covariate along which a slice runs."""
        name = self.names[axis]
        return name if len(self.names) == 1 else f"{name} (others at their medians)"

    def values(self, stratum: int) -> Floats:
        """Return one stratum's covariates."""
        return self.rows.values[self.rows.strata == stratum]

    def target(self, blocks: Sequence[Floats]) -> Target:
        """Return a target, indexed by the covariates, from each stratum's points."""
        strata = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
        points = Points(np.vstack(blocks), strata)
        shown = [
            as_dates(v) if name in self.dates else v
            for name, v in zip(self.names, points.values.T, strict=True)
        ]
        columns = [*np.array(self.groups, dtype=object)[strata].T, *shown]
        names = [*self.group_names, *self.names]
        if len(columns) > 1:
            return Target.at(points, pd.MultiIndex.from_arrays(columns, names=names))
        index = (
            pd.Index(columns[0], name=names[0]) if names else pd.Index(["Intercept"], name="term")
        )
        return Target.at(points, index)

    def slice(self, stratum: int, axis: int, at: Floats) -> Floats:
        """Return points along one covariate, with the others at their medians."""
        points = np.tile(
            np.quantile(self.values(stratum), 0.5, axis=0, method="lower"), (len(at), 1)
        )
        points[:, axis] = at
        return points

    def grid(self) -> Target:
        """Return a grid over the bulk of each stratum; past three covariates, slices."""
        d, blocks = len(self.names), []
        for stratum in range(len(self.groups)):
            count, margin = {1: (25, 0.025), 2: (7, 0.05)}.get(d, (4, 0.1))
            axes = [along(column, count, margin) for column in self.values(stratum).T]
            if d <= 3:
                blocks.append(np.array(list(product(*axes))))
            else:
                blocks.append(np.vstack([self.slice(stratum, k, at) for k, at in enumerate(axes)]))
        return self.target(blocks)

    def landmarks(self) -> Target:
        """Return the few points of a summary: quantiles of each covariate, the rest at medians."""
        levels = (
            [0.1, 0.25, 0.5, 0.75, 0.9]
            if len(self.names) == 1 and len(self.groups) <= 2
            else [0.25, 0.5, 0.75]
        )
        blocks = []
        for stratum in range(len(self.groups)):
            marks = np.quantile(self.values(stratum), levels, axis=0, method="lower").T
            slices = [self.slice(stratum, k, at) for k, at in enumerate(marks)]
            points = np.vstack(slices) if slices else np.empty((1, 0))
            blocks.append(np.array(list(dict.fromkeys(map(tuple, points)))))
        return self.target(blocks)

    def typical(self) -> Target:
        """Return each stratum's median row; with one stratum, also a low and a high row."""
        levels = [0.1, 0.5, 0.9] if len(self.groups) == 1 else [0.5]
        if not self.names:
            return self.grid()
        marks = [
            np.unique(np.quantile(self.values(g)[:, 0], levels, method="lower"))
            for g in range(len(self.groups))
        ]
        return self.target([self.slice(g, 0, at) for g, at in enumerate(marks)])
