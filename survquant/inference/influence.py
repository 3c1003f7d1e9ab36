"""Each row's influence on a linear quantile fit, from which its variances follow without refits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..caching import cached_property
from ..censoring.sample import Sample
from ..censoring.weights import Correction
from ..estimators.hidden import Estimator
from ..estimators.linear import Columns
from ..estimators.penalised import inverse
from ..estimators.process import ProcessLinear

# Empirical; replications/coefficients.py checks them.
_HELD, _HELD_POWER = 0.65, 0.8  # a kernel holds this share of the events, to this power
_STEPS = 20  # of the process, from level 0 to the highest that is read
_FEWEST_EVENTS = 8  # on either side of the fit, behind each coefficient
_PROBES = 20_000  # rows from which a kernel's width is found
_BLOCK = 50_000  # rows whose martingales are held at once


class Linearised(Protocol):
    """Coefficients at k levels, as linear functions of the rows' weights."""

    def influence(self, loadings: Floats) -> Floats:
        """Return each row's influence (n, q) on ``sum_k coefs_k @ loadings_k``, for (k, p, q)."""


def linearise(estimator: Estimator, levels: Floats, coefs: Floats) -> Linearised:
    """Return the estimator to first order around its `coefs` (k, p) at `levels`."""
    columns = estimator.columns
    if isinstance(estimator, ProcessLinear):
        return ProcessInfluence(estimator, levels)
    fitted = np.linalg.solve(columns.transform, coefs.T).T @ columns.design
    residuals = estimator.correction.sample.time - fitted
    return WeightedInfluence(estimator.correction, levels, columns, residuals, slice(None))


def too_few_events(design: Floats, sample: Sample, fitted: Floats) -> bool:
    """Say whether, on either side of the fit, too few events bear on some coefficient.

    The number is Satterthwaite's count, ``(sum l^2)^2 / sum l^4``, for the weights ``l`` with which least
    squares on those events gives the coefficient: for a group's indicator, the group's events.
    """
    residual, tolerance = sample.time - fitted, 1e-9 * np.abs(sample.time).max()
    for side in (residual < -tolerance, residual > tolerance):
        rows = np.flatnonzero(side & sample.event)
        matrix, weights = design[rows], sample.weights[rows, None]
        gram = (matrix * weights).T @ matrix
        sizes = np.sqrt(np.diag(gram))
        if not sizes.all() or np.linalg.eigvalsh(gram / np.outer(sizes, sizes))[0] < 1e-11:
            return True
        squares = (matrix @ inverse(gram) * weights) ** 2
        if np.any(squares.sum(axis=0) ** 2 < _FEWEST_EVENTS * (squares**2).sum(axis=0)):
            return True
    return False


def _spreads(design: Floats, residual: Floats, event: Bools) -> Floats:
    """Return each row's spread (n,), in any unit, from the events' root distances to the fit."""
    rows = np.flatnonzero(event)
    roots, matrix = np.sqrt(np.abs(residual[rows])), design[:, rows]
    fitted = inverse(matrix @ matrix.T) @ (matrix @ roots) @ design
    return np.clip(fitted / max(roots.mean(), 1e-300), 0.5, 2) ** 2


def _width(scaled: Floats, terms: int) -> float:
    """Return the standard deviation of a normal kernel for the events' `scaled` residuals."""
    sides = 2 * min(np.count_nonzero(scaled < 0), np.count_nonzero(scaled > 0))
    sizes = np.abs(scaled)
    sizes = sizes[sizes > 1e-9 * sizes.mean()]
    if not len(sizes):
        return 1.0
    held = min(int(max(_HELD * sides**_HELD_POWER, 2 * terms)), len(sizes) - 1)
    return float(np.partition(sizes, held)[held])


def _moments(design: Floats, weights: Floats, residual: Floats, widths: Floats) -> Floats:
    """Return the sum (p, p) of ``x x'`` times the kernel's density at each row's residual."""
    near = np.flatnonzero((np.abs(residual) < 4 * widths) & (weights != 0))
    scaled, matrix = residual[near] / widths[near], design[:, near]
    density = weights[near] * np.exp(-(scaled**2) / 2) / (np.sqrt(2 * np.pi) * widths[near])
    return (matrix * density) @ matrix.T


def _off_the_fit(residual: Floats, weights: Floats, terms: int) -> Floats:
    """Return the weights, less those of the `terms` rows that a fit passes through by design."""
    on = (np.abs(residual) <= 1e-9 * np.abs(residual).mean()) & (weights > 0)
    return np.where(on, max(1 - terms / max(on.sum(), 1), 0), 1) * weights


@dataclass(frozen=True)
class WeightedInfluence:
    """A weighted fit at `levels`, with its `residuals` (k, m) on the `columns` of m `rows`.

    An `exact` fit passes through one row for each column.

    Notes
    -----
    The error of the coefficients is ``B^-1`` times the sum of the scores, each row's own and its
    share through the pilot. ``B`` is Powell's (1991) kernel estimate, from the events.
    """

    correction: Correction
    levels: Floats
    columns: Columns
    residuals: Floats
    rows: Ints | slice
    exact: bool = True

    @property
    def design(self) -> Floats:
        """The orthogonal columns (p, m)."""
        return self.columns.design

    @cached_property
    def _breads(self) -> dict[int, Floats]:
        return {}

    def bread(self, k: int) -> Floats:
        """Return ``B^-1`` at one level."""
        if k not in self._breads:
            residual, event = self.residuals[k], self.correction.sample.event[self.rows]
            hinge = self.correction.loss(self.levels[k]).hinge[self.rows] * event
            spreads, p = _spreads(self.design, residual, hinge > 0), len(self.design)
            widths = spreads * _width((residual / spreads)[hinge > 0], p)
            moments = _moments(
                self.design, _off_the_fit(residual, hinge, p * self.exact), residual, widths
            )
            self._breads[k] = inverse(moments)
        return self._breads[k]

    def influence(self, loadings: Floats) -> Floats:
        """Return each row's influence (n, q) on ``sum_k coefs_k @ loadings_k``, for (k, p, q)."""
        n, loadings = len(self.correction.sample), self.columns.transform.T @ loadings

        def parts() -> Iterator[tuple[float, Floats, Floats]]:
            for k in np.flatnonzero(loadings.any(axis=(1, 2))):
                directions, below = np.zeros((n, loadings.shape[2])), np.zeros(n)
                directions[self.rows] = self.design.T @ (self.bread(k) @ loadings[k])
                below[self.rows] = share_below(self.residuals[k])
                yield float(self.levels[k]), below, directions

        return self.correction.influence(parts())


def share_below(residual: Floats) -> Floats:
    """Return 1 for a row below the fit, 0 for one above, and a half for one on it."""
    tolerance = 1e-9 * np.abs(residual).mean()
    return 0.5 * (residual < -tolerance) + 0.5 * (residual <= tolerance)


@dataclass(frozen=True)
class ProcessInfluence:
    """Peng and Huang's process at `levels`, without delayed entry.

    Notes
    -----
    With ``H(u) = -log(1 - u)`` and ``M`` a row's martingale, ``v = B d`` for its influence ``d``
    obeys ``dv = -x dM - A B^-1 v dH``. ``B`` sums ``x x'`` times the events' density at the fit,
    and ``A`` the same for all exits. One kernel serves both, so that
    their noise cancels. The equation is solved backwards, in a few steps that each hold
    ``A B^-1`` constant. Portnoy's estimator has the same first-order behaviour.
    """

    estimator: ProcessLinear
    levels: Floats

    @property
    def sample(self) -> Sample:
        """The response, in the estimator's order."""
        return self.estimator.sample

    @property
    def design(self) -> Floats:
        """The orthogonal columns (p, n), in that order."""
        return self.estimator.columns.design

    @cached_property
    def _grid(self) -> Floats:
        """The levels, with others between them, where enough events lie below the fit."""
        top, events = self.levels.max(), self.sample.event.sum()
        steps = int(np.clip(top * events / (4 * len(self.design)), 2, _STEPS))
        between = np.linspace(0, top, steps + 1)[1:]
        apart = np.abs(between[:, None] - self.levels).min(axis=1) > top / steps / 2
        return np.union1d(between[apart], self.levels)

    @cached_property
    def _coefs(self) -> Floats:
        coefs = self.estimator.fit(self._grid).coefs
        return np.linalg.solve(self.estimator.columns.transform, coefs.T).T

    @cached_property
    def _matrices(self) -> list[tuple[Floats, Floats]]:
        """``B^-1`` and ``A B^-1`` at each level of the grid."""
        sample, design, p = self.sample, self.design, len(self.design)
        event, found = sample.event, []
        spreads = _spreads(design, sample.time - self._coefs[-1] @ design, event)
        for level, coef in zip(self._grid, self._coefs, strict=True):
            # A level that only carries the recursion on can do with an even part of the rows.
            stride = 1 if level in self.levels else len(sample) // _PROBES + 1
            matrix, part = design[:, ::stride], sample.take(slice(None, None, stride))
            fitted = coef @ matrix
            residual, weights = part.time - fitted, stride * part.weights
            widths = spreads[::stride] * _width((residual / spreads[::stride])[part.event], p)
            counted = _off_the_fit(residual, weights * part.event, p)
            moments = _moments(matrix, counted, residual, widths)
            losses = _moments(matrix, weights * ~part.event, residual, widths)
            # One more event for each coefficient keeps the ratio finite at the lowest levels.
            steady = moments + np.eye(p) * np.trace(moments) / (level * part.event.sum() + p)
            found.append((inverse(moments), np.eye(p) + losses @ inverse(steady)))
        return found

    def _carriers(self, loadings: Floats, rises: Floats) -> Floats:
        """Return what multiplies ``-x dM`` in each step, (j, p, q)."""
        from scipy.linalg import expm

        carried, found = np.zeros(loadings.shape[1:]), []
        for j in reversed(range(len(rises))):
            bread, decay = self._matrices[j]
            carried = carried + bread @ loadings[self.levels == self._grid[j]].sum(axis=0)
            half = expm(-(decay + self._matrices[max(j - 1, 0)][1]).T * rises[j] / 4)
            found.append(half @ carried)
            carried = half @ found[-1]
        return np.array(found[::-1])

    def influence(self, loadings: Floats) -> Floats:
        """Return each row's influence (n, q) on ``sum_k coefs_k @ loadings_k``, for (k, p, q)."""
        rises = -np.diff(np.log1p(-self._grid), prepend=0.0)
        carriers = self._carriers(self.estimator.columns.transform.T @ loadings, rises)
        found = np.empty((len(self.sample), loadings.shape[2]))
        for start in range(0, len(found), _BLOCK):
            block = slice(start, start + _BLOCK)
            design, sample = self.design[:, block], self.sample.take(block)
            fitted = self._coefs @ design
            steps = sample.event * np.diff(fitted >= sample.time, axis=0, prepend=0.0)
            at_risk = _share_above(sample.time, fitted)
            steps = (at_risk * rises[:, None] - steps).T * sample.weights[:, None]
            found[self.estimator.order[block]] = sum(
                column[:, None] * (steps @ carriers[:, k]) for k, column in enumerate(design)
            )
        return found


def _share_above(time: Floats, fitted: Floats) -> Floats:
    """Return the share (j, n) of each step for which a time is above the fit.

    It is a half for the step in which the fit crosses it.
    """
    above = 0.5 * (time > fitted)
    above[1:] += above[:-1].copy()
    above[0] += 0.5
    return above
