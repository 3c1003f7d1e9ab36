"""The curve of a whole population in which everyone has one value of a variable.

It takes its terms from the fit's formula, and nothing else from the fit: a quantile model describes
one level at a time, and an average over the rows needs each row's whole distribution.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..caching import cached_property
from ..censoring.sample import Sample
from ..formula import Design
from ..models.problem import Covariates, Problem
from .doubly_robust import DoublyRobust
from .measures import Distribution
from .regressed import Regressed, RegressedIntervals

_ORDERS = np.arange(1, 5)  # of the cosines that let a smooth term bend


def method_for(sample: Sample, grouped: bool, adjusted: bool) -> str:
    """Name the estimate for a variable that is `grouped` or not, and has covariates or not."""
    if sample.bounds is not None:
        return "interval regression"
    if grouped and not adjusted:
        return "product-limit"
    return "doubly robust" if grouped and sample.entry is None else "hazard regression"


def _cosines(values: Floats, fitted: Floats) -> Floats:
    """Return cosines of the rank of `values` among the `fitted`, each damped by its frequency."""
    distinct, counts = np.unique(fitted, return_counts=True)
    rank = np.interp(values, distinct, (np.cumsum(counts) - counts / 2) / len(fitted))
    return np.cos(np.pi * np.outer(rank, _ORDERS)) / _ORDERS


def _scaling(straight: Floats, bends: Floats) -> Callable[[Floats, Floats], Floats]:
    """Return what centres such columns, scales the straight ones, and drops those that repeat.

    A column with two values is scaled by half its range, so that a rare level gets no outliers.
    """
    columns = np.hstack((straight, bends))
    low, high, means = columns.min(axis=0), columns.max(axis=0), columns.mean(axis=0)
    two, varies = ((columns == low) | (columns == high)).all(axis=0), high > low
    columns -= means
    products = columns.T @ columns
    norms = np.sqrt(np.diag(products)) + 1e-300
    same = np.abs(products / norms / norms[:, None]) > 1 - 1e-10
    kept = varies & ~np.triu(same & varies[:, None], 1).any(axis=0)
    sizes = np.where(two, (high - low) / 2, norms / np.sqrt(len(columns)))
    sizes[straight.shape[1] :] = 1
    return lambda *parts: (np.hstack(parts)[:, kept] - means[kept]) / sizes[kept]


@dataclass(frozen=True, eq=False)
class Population:
    """The `rows` of a problem that are averaged over, with the `sample` of all its rows.

    With `bent`, every continuous covariate may bend, and not only those in a smooth term.
    """

    problem: Problem
    sample: Sample
    rows: Ints
    bent: bool

    @cached_property
    def _covariates(self) -> Covariates:
        return Covariates.of(self.problem.frame)

    def _numeric(self, design: Design) -> Floats:
        return self._covariates.split(design)[0][self.rows]

    def _terms(self, design: Design) -> tuple[Floats, Floats]:
        """Return the straight columns of the formula's terms, and those that bend."""
        rows, own = self.rows, self.problem.frame.design
        numeric, groups = (one[rows] for one in self._covariates.split(design))
        lacking = [name not in design.names for name in self._covariates.names]
        straight, bends = [design.linear[rows], numeric[:, lacking]], [np.empty((len(rows), 0))]
        for codes, levels in zip(groups.T, self._covariates.group_levels, strict=True):
            straight.append(codes[:, None] == np.arange(len(levels)))
        if self.bent:
            bends += map(_cosines, numeric.T, self._numeric(own).T)
        for smooth, fitted in zip(design.smooths, own.smooths, strict=True):
            margins = list(map(_cosines, smooth.values[rows].T, fitted.values[rows].T))
            bends += margins
            for j, first in enumerate(margins):
                bends += [first[:, [k]] * second[:, :2] for second in margins[:j] for k in (0, 1)]
            for code in range(len(smooth.levels)):
                bends.append(np.hstack(margins) * (smooth.codes[rows] == code)[:, None])
        return np.hstack(straight), np.hstack(bends)

    def curves(
        self, method: str, arm: Ints, wanted: Sequence[int], designs: Sequence[Design]
    ) -> Iterator[Distribution | None]:
        """Yield the curve of each `wanted` arm; None if it has under two of these rows.

        Parameters
        ----------
        arm
            The code of each of the problem's rows; all zero for a continuous variable.
        designs
            All the problem's rows with the variable set to each wanted value.
        """
        sample = self.sample.take(self.rows)
        sample = replace(sample, weights=sample.weights / sample.weights.mean())
        sizes = np.bincount(arm[self.rows], minlength=max(wanted) + 1)
        present, arm = np.unique(arm[self.rows], return_inverse=True)
        curve = self._reader(method, sample, arm, designs)
        for code, design in zip(wanted, designs, strict=True):
            yield curve(int(np.searchsorted(present, code)), design) if sizes[code] > 1 else None

    def _reader(
        self, method: str, sample: Sample, arm: Ints, designs: Sequence[Design]
    ) -> Callable[[int, Design], Distribution]:
        """Return what gives an arm's curve from its design. The models are fitted on first use."""
        rows, frame = self.rows, self.problem.frame

        def plain(a: int, design: Design) -> Distribution:
            return Distribution.of(sample.take(arm == a), rows[arm == a])

        if method == "product-limit":
            return plain
        terms = self._terms(frame.design)
        if method == "interval regression":
            smooth = RegressedIntervals(
                sample, rows, arm, terms[0], self._numeric(frame.design), frame.response.logged
            )
            return lambda a, design: smooth.curve(a, self._terms(design)[0], self._numeric(design))
        scaled = _scaling(*terms)
        model: DoublyRobust | Regressed = Regressed(sample, rows, arm, scaled(*terms))
        if method == "doubly robust":
            # With the variable held at one value, the terms depend only on the other variables.
            ends = zip(self._terms(designs[0]), self._terms(designs[-1]), strict=True)
            held = [np.hstack((one, other[:, (one != other).any(axis=0)])) for one, other in ends]
            confounders = _scaling(*held)(*held)
            if not confounders.size:
                return plain
            groups = self.problem.dependence.groups_of(rows)
            model = DoublyRobust(sample, rows, arm, groups, model.columns, confounders)
        return lambda a, design: (
            model.curve(a, scaled(*self._terms(design))) if model.columns.size else plain(a, design)
        )
