"""Estimates as a journal shows them: named rows, on the reader's scale, and in words.

Everything here reads long frames like `tidy`'s, and the problem, so it serves any result.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import SurvquantError, warn
from ..formula.syntax import Node
from ..formula.terms import term_label
from ..models.problem import Problem
from ..options import check_integer, check_transform
from .grids import FACTORS
from .text import plain_name, shown_values, transformed_name

_TIMES = " \N{MULTIPLICATION SIGN} "
_MOST_DECIMALS = 8


class Labels:
    """The user's words for variables, levels and whole rows."""

    def __init__(self, labels: Any) -> None:
        if labels is not None and not isinstance(labels, Mapping):
            raise SurvquantError("labels must be a dict, as in labels={'age': 'Age (years)'}.")
        self._given = {str(key): str(value) for key, value in (labels or {}).items()}
        self._asked: set[str] = set()
        self._unlabelled: set[str] = set()

    def of(self, *names: str) -> str:
        """Return the label of the first of `names` that has one, or else the last name."""
        self._asked.update(names)
        found = [self._given[name] for name in names if name in self._given]
        self._unlabelled.update(() if found else names)
        return found[0] if found else names[-1]

    def warn_of_typos(self) -> None:
        """Name the keys that nearly matched. One dict may serve many fits, so others may idle."""
        known = {name.casefold(): name for name in sorted(self._unlabelled)}
        for key in sorted(self._given.keys() - self._asked):
            for near in get_close_matches(key.casefold(), known, 1, 0.8):
                if re.findall(r"\d+", key) == re.findall(r"\d+", near):
                    warn(f"The label for {key!r} is not used. Did you mean {known[near]!r}?")

    def level(self, variable: str, level: str, typed: str = "") -> str:
        """Name one level of a variable, which the formula may have `typed` inside a call."""
        joined = f"{self.of(typed, variable)}: {self.of(level)}"
        self._asked.add(f"{variable}: {level}")
        return self._given.get(f"{variable}: {level}", joined)


@dataclass(frozen=True, eq=False)
class Entries:
    """The m rows of a table or a forest plot, at k levels.

    Attributes
    ----------
    names, tau : (m,) and (k,); a tau is NaN where the estimate is not a quantile
    values : (k, m, 3) each estimate, lower limit and upper limit
    states : (k, m) "" for a plain entry, or what must be said of it
    quantity, null : what the values are, and the one that means no effect
    ratio : whether they are ratios
    """

    names: Sequence[str]
    tau: Floats
    values: Floats
    states: np.ndarray
    quantity: str
    null: float = 0.0
    ratio: bool = False

    @classmethod
    def of(
        cls, frame: pd.DataFrame, names: Sequence[str], quantity: str, ratio: bool = False
    ) -> Entries:
        """Read a frame that has a block of rows for each tau.

        A contrast that has no p-value and one open limit is only a bound.
        """
        values = frame[["estimate", "lower", "upper"]].to_numpy(float).reshape(-1, len(names), 3)
        estimate, lower, upper = np.moveaxis(values, -1, 0)
        untested = (
            frame.pvalue.isna().to_numpy().reshape(estimate.shape) if "pvalue" in frame else False
        )
        below, above = np.isinf(lower) | (ratio & (lower == 0)), np.isinf(upper)
        cases = {
            "not identified": np.isnan(estimate),
            "no interval": np.isnan(values).any(axis=-1) | (below & above),
            "at least": above & untested,
            "at most": below & untested,
        }
        states = np.select(list(cases.values()), list(cases), "").astype(object)
        tau = frame.tau.to_numpy(float)[:: len(names)] if "tau" in frame else np.full(1, np.nan)
        return cls(list(names), tau, values, states, quantity, float(ratio), ratio)

    def transformed(self, transform: Any) -> Entries:
        """Return the entries under the user's monotone function."""
        if (function := check_transform(transform)) is None:
            return self
        known = self.values[np.isfinite(self.values)]
        with np.errstate(all="ignore"):
            values, null = function(self.values), float(function(np.array([self.null]))[0])
            ends = function(np.array([known.min(), known.max()])) if len(known) else (0, 1)
        states = self.states
        if ends[0] > ends[1]:
            mirrored = {"at least": "at most", "at most": "at least"}
            values = values[..., [0, 2, 1]]
            states = np.vectorize(lambda state: mirrored.get(state, state), [object])(states)
        quantity = transformed_name(self.quantity, transform)
        return replace(self, values=values, states=states, null=null, quantity=quantity)

    def arranged(self, rows: Sequence[tuple[str, int | str]]) -> Entries:
        """Return named `rows`: each is a position among these, or a state with no estimate."""
        values = np.full((len(self.tau), len(rows), 3), np.nan)
        states = np.empty(values.shape[:2], dtype=object)
        for j, (_, source) in enumerate(rows):
            if isinstance(source, str):
                states[:, j] = source
                values[:, j, 0] = self.null if source == "reference" else np.nan
            else:
                values[:, j], states[:, j] = self.values[:, source], self.states[:, source]
        return replace(self, names=[name for name, _ in rows], values=values, states=states)

    def heading(self, level: float) -> str:
        """Say what the entries are."""
        return f"{self.quantity} ({100 * level:g}% CI)"

    def texts(self, digits: Any = None) -> list[list[str]]:
        """Return each row's entries, with `digits` decimals or as many as its intervals deserve."""
        digits = None if digits is None else check_integer("digits", digits, 0, 15)
        rows = []
        for values, states in zip(self.values.swapaxes(0, 1), self.states.T, strict=True):
            if digits is None:
                most = _decimals(values, self.ratio)
                numbers = [_brief(three, most, self.ratio) for three in values]
            else:
                numbers = [[_number(value, digits, False) for value in three] for three in values]
            rows.append([self._text(*pair) for pair in zip(numbers, states, strict=True)])
        return rows

    def _text(self, numbers: Sequence[str], state: str) -> str:
        estimate, lower, upper = numbers
        return {
            "": f"{estimate} ({lower} to {upper})",
            "reference": f"{self.null:g} (reference)",
            "no interval": f"{estimate} (no interval)",
            "at least": f"at least {lower} (bound)",
            "at most": f"at most {upper} (bound)",
        }.get(state, state)


def _decimals(values: Floats, ratio: bool) -> int:
    """Return the decimals that show two digits of the narrowest interval, or three of a value.

    A ratio has at least two, unless it is large, and no limit of one is rounded to zero. A
    negative number means that the units are not needed either.
    """
    with np.errstate(invalid="ignore"):
        widths, sizes = values[:, 2] - values[:, 1], np.abs(values[np.isfinite(values)])
    sizes = sizes[sizes > 0]
    if not len(sizes):
        return 0
    widths = widths[np.isfinite(widths) & (widths > 1e-9 * sizes.max())]
    scale = widths.min() if len(widths) else sizes.max() / 10
    scale = min(scale, sizes.min(), 0.5) if ratio and sizes.min() < 10 else scale
    return 1 - math.floor(math.log10(scale))


def _brief(three: Floats, most: int, ratio: bool) -> list[str]:
    """Write an estimate and its limits with the row's `most` decimals, unless those are noise.

    Ratios that span a factor of ten each keep three digits, and an open limit is a bare 0.
    """
    decimals = min(most, _decimals(three[None], ratio) + 1) if three.any() else most
    if not (ratio and three[2] > 10 * three[1]):
        return [_number(value, decimals, True) for value in three]
    return [
        _number(value, min(decimals, 2 - math.floor(math.log10(value))), True)
        if 0 < value < np.inf
        else _number(value, 0, True)
        for value in three
    ]


def _number(value: float, decimals: int, brief: bool) -> str:
    if not math.isfinite(value):
        return str(value).replace("inf", "infinity")
    if brief and (decimals > _MOST_DECIMALS or abs(value) >= 1e9):
        return (
            f"{value:.{max(decimals + math.floor(math.log10(abs(value) or 1)), 0)}e}"
            if value
            else "0"
        )
    return f"{round(float(value), max(decimals, 0)) + 0.0:.{max(decimals, 0)}f}"


def _variable(node: Node) -> str:
    """Name a variable without the call that only makes it a factor."""
    return (
        _variable(node.arguments[0])
        if node.calls(*FACTORS)
        else node.value
        if node.kind == "name"
        else node.label
    )


def _term_rows(
    term: Sequence[Node],
    columns: Mapping[str, int],
    levels: Mapping[str, Sequence[str]],
    labels: Labels,
) -> list[tuple[str, int | str]]:
    """Return the rows of one term from its named `columns`: a factor's are all of its levels."""
    pattern = ":".join(rf"{re.escape(node.label)}(?:\[(.*)\])?" for node in term)
    rows: list[tuple[str, int | str]] = []
    placed = {}
    for name, position in columns.items():
        found, parts = re.fullmatch(pattern, name, re.DOTALL), []
        for node, field in zip(term, found.groups() if found else (), strict=False):
            known, variable = levels.get(node.label, ()), _variable(node)
            level = field[2:] if field and field[:2] == "T." and field[2:] in known else field
            if level in known:
                placed[level] = len(rows)
                parts.append(labels.level(variable, level, node.label))
            else:
                parts.append(labels.of(node.label, variable) + (f" [{field}]" if field else ""))
        rows.append((labels.of(name, _TIMES.join(parts) or name), position))
    known = levels.get(term[0].label, ())
    if len(term) > 1 or not placed or len(placed) != len(known) - 1:
        return rows
    return [
        rows[placed[level]]
        if level in placed
        else (labels.level(_variable(term[0]), level, term[0].label), "reference")
        for level in known
    ]


def _rows(
    problem: Problem, names: Sequence[str], labels: Labels, wanted: Sequence[int]
) -> Iterator[tuple[str, int | str]]:
    """Yield a row for each `wanted` coefficient, and for each reference level of a whole factor."""
    design, encoder = problem.frame.design, problem.frame.encoder
    inside = {j for columns in design.terms.values() for j in columns}
    yield from ((labels.of(names[j]), j) for j in wanted if j not in inside)
    for term in encoder.plan.terms:
        columns = {names[j]: j for j in design.terms.get(term_label(term), ())}
        rows = _term_rows(term, columns, encoder.levels, labels)
        whole = set(columns.values()) <= set(wanted)
        yield from (row for row in rows if whole or row[1] in wanted)


def multiplies(problem: Problem) -> bool:
    """Say whether the link makes the coefficients logarithms of ratios. A direction's are not."""
    return problem.frame.response.link == "log" and problem.frame.kind != "single_index"


def coefficients(
    tidy: pd.DataFrame,
    problem: Problem,
    transform: Any = None,
    labels: Any = None,
    wanted: Sequence[int] | None = None,
) -> Entries:
    """Return the coefficients of `tidy`: those `wanted`, or all with the smooth terms named too.

    Under the log link they are ratios, unless there is a `transform`.
    """
    names, labels, frame = list(tidy.index.unique()), Labels(labels), problem.frame
    transform = np.exp if transform is None and multiplies(problem) else transform
    quantity = "Direction" if frame.kind == "single_index" else "Coefficient"
    entries = Entries.of(tidy, names, quantity).transformed(transform)
    linear = frame.kind not in ("single_index", "nonlinear")
    if linear and frame.response.logged and entries.quantity == "exp(Coefficient)":
        # Without an intercept, a factor's levels are the quantiles themselves.
        quantity = "Ratio of quantiles" if "Intercept" in names else "Quantile, or ratio of them"
        entries = replace(entries, quantity=quantity, ratio=True)
    rows = list(_rows(problem, names, labels, range(len(names)) if wanted is None else wanted))
    if entries.ratio and rows and rows[0][0] == "Intercept":
        rows[0] = ("Intercept (baseline quantile)", 0)
    for smooth in frame.design.smooths if wanted is None else ():
        name = smooth.names[0] if len(smooth.names) == 1 and not smooth.by else ""
        own = labels.of(smooth.label, name, smooth.label)
        rows.append((own, "smooth term"))
    labels.warn_of_typos()
    return entries.arranged(rows)


def quantiles(
    frame: pd.DataFrame, problem: Problem, transform: Any = None, labels: Any = None
) -> Entries:
    """Return the quantiles of a frame like `confint`'s, whose index holds the covariates."""
    labels, points = (
        Labels(labels),
        frame.index[: len(frame) // len(problem.tau)].to_frame(index=False),
    )
    columns = [
        [labels.level(str(name), value) for value in shown_values(column)]
        for name, column in points.items()
    ]
    names = [", ".join(row) for row in zip(*columns, strict=True)]
    if problem.frame.kind == "intercept":
        names = [labels.of("Intercept", "All")]
    response = plain_name(problem.frame.response)
    entries = Entries.of(frame, names, response).transformed(transform)
    entries = replace(entries, quantity=f"Quantile of {labels.of(entries.quantity)}")
    labels.warn_of_typos()
    return entries
