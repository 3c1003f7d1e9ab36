"""Each row's influence on a linear quantile fit, from which its variances follow without refits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..caching import cached_property
from ..censoring.sample import Sample, residuals
from ..censoring.weights import Correction
from ..estimators.hidden import Estimator
from ..estimators.linear import Columns
from ..estimators.penalised import inverse
from ..estimators.powell import PowellLinear
from ..estimators.process import ProcessLinear
from ..estimators.spread import SpreadLinear
from .spread import SpreadInfluence

# Empirical; replications/coefficients.py checks them.
_HELD, _HELD_POWER = 0.65, 0.8  # a kernel holds this share of the events, to this power
_SPACING = 0.01, 0.05  # between the levels through which the process's influence is carried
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
    if isinstance(estimator, SpreadLinear):
        return SpreadInfluence(estimator, levels, fitted)
    if isinstance(estimator, PowellLinear):
        return PowellInfluence(estimator, levels, fitted)
    residual = residuals(estimator.correction.sample.time, fitted)
    return WeightedInfluence(estimator.correction, levels, columns, residual, slice(None))


def too_few_events(
    design: Floats, sample: Sample, fitted: Floats, fewest: int = _FEWEST_EVENTS
) -> bool:
    """Say whether, on either side of the fit, too few events bear on some coefficient.

    The number is Satterthwaite's count, ``(sum l^2)^2 / sum l^4``, for the weights ``l`` with which
    least squares on those events gives the coefficient: for a group's indicator, the group's
    events.
    """
    if sample.bounds is not None:  # its density is the pilot's, which does not rest on those events
        return False
    residual = residuals(sample.time, fitted)
    for side in (residual < 0, residual > 0):
        rows = np.flatnonzero(side & sample.event)
        matrix, weights = design[rows], sample.weights[rows, None]
        gram = (matrix * weights).T @ matrix
        sizes = np.sqrt(np.diag(gram))
        if not sizes.all() or np.linalg.eigvalsh(gram / np.outer(sizes, sizes))[0] < 1e-11:
            return True
        squares = (matrix @ inverse(gram) * weights) ** 2
        if np.any(squares.sum(axis=0) ** 2 < fewest * (squares**2).sum(axis=0)):
            return True
    return False


def share_below(residual: Floats) -> Floats:
    """Return 1 for a row below the fit, 0 for one above, and a half for one on it."""
    return (1 - np.sign(residual)) / 2


def _widths(design: Floats, residual: Floats, event: Bools) -> Floats:
    """Return the standard deviation (n,) of each row's normal kernel.

    It follows the spread, from a regression of the events' root distances to the fit.
    """
    roots, matrix = np.sqrt(np.abs(residual[event])), design[:, event]
    if not roots.any():
        return np.ones(len(residual))
    spreads = inverse(matrix @ matrix.T) @ (matrix @ roots) @ design
    spreads = np.clip(spreads / roots.mean(), 0.5, 2) ** 2
    scaled = (residual / spreads)[event]
    sides = 2 * min(np.count_nonzero(scaled < 0), np.count_nonzero(scaled > 0))
    sizes = np.abs(scaled[scaled != 0])
    held = min(int(max(_HELD * sides**_HELD_POWER, 2 * len(design))), len(sizes) - 1)
    return spreads * np.partition(sizes, held)[held]


def _moments(design: Floats, weights: Floats, residual: Floats, widths: Floats) -> Floats:
    """Return the sum (p, p) of ``x x'`` times the kernel's density at each row's residual."""
    near = np.flatnonzero((np.abs(residual) < 4 * widths) & (weights != 0))
    scaled, matrix = residual[near] / widths[near], design[:, near]
    density = weights[near] * np.exp(-(scaled**2) / 2) / (np.sqrt(2 * np.pi) * widths[near])
    return (matrix * density) @ matrix.T


def _off_the_fit(residual: Floats, weights: Floats, terms: int) -> Floats:
    """Return the weights, less those of the `terms` rows that a fit passes through by design."""
    on = (residual == 0) & (weights > 0)
    return np.where(on, max(1 - terms / max(on.sum(), 1), 0), 1) * weights


@dataclass(frozen=True)
class WeightedInfluence:
    """A weighted fit at `levels`, with its `residuals` (k, m) on the `columns` of m `rows`.

    An `exact` fit passes through one row for each column.

    Notes
    -----
    The error of the coefficients is ``B^-1`` times the sum of the scores, each row's own and its
    share through the pilot. ``B`` is Powell's (1991) kernel estimate.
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
            hinge = self.correction.loss(self.levels[k]).hinge[self.rows]
            widths, p = _widths(self.design, residual, event & (hinge > 0)), len(self.design)
            moments = _moments(
                self.design, _off_the_fit(residual, hinge, p * self.exact), residual, widths
            )
            self._breads[k] = inverse(moments)
        return self._breads[k]

    def influence(self, loadings: Floats) -> Floats:
        """Return each row's influence (n, q) on ``sum_k coefs_k @ loadings_k``, for (k, p, q)."""
        n, loadings = len(self.correction.sample), self.columns.transform.T @ loadings

        def parts() -> Iterator[tuple[float, Floats, Floats]]:
            for k in np.flatnonzero(loadings.any(axis=(1, 2))).tolist():
                directions, below = np.zeros((n, loadings.shape[2])), np.zeros(n)
                directions[self.rows] = self.design.T @ (self.bread(k) @ loadings[k])
                below[self.rows] = share_below(self.residuals[k])
                yield float(self.levels[k]), below, directions

        return self.correction.influence(parts())


@dataclass(frozen=True)
class PowellInfluence:
    """Powell's estimator at `levels`: that of complete data, on the rows `fitted` inside the limit.

    A row near its limit shows only part of the kernel, and counts for that much more.
    """

    estimator: PowellLinear
    levels: Floats
    fitted: Floats

    def influence(self, loadings: Floats) -> Floats:
        """Return each row's influence (n, q) on ``sum_k coefs_k @ loadings_k``, for (k, p, q)."""
        from scipy.special import ndtr

        columns, sample = self.estimator.columns, self.estimator.sample
        design, found = columns.design, np.zeros((len(sample), loadings.shape[2]))
        for k in np.flatnonzero(loadings.any(axis=(1, 2))):
            residual, room = (
                residuals(end, self.fitted[k]) for end in (sample.time, self.estimator.limit)
            )
            weights, seen = sample.weights * (room > 0), sample.event & (room > 0)
            widths = _widths(design, residual, seen)
            counted = _off_the_fit(residual, weights * seen, len(design)) / ndtr(
                room.clip(0) / widths
            )
            bread = inverse(_moments(design, counted, residual, widths))
            scores = weights * (self.levels[k] - share_below(residual))
            found += scores[:, None] * (design.T @ (bread @ columns.transform.T @ loadings[k]))
        return found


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
    def _ladder(self) -> Floats:
        """The levels through which the equation is solved, with enough events between them."""
        least, rungs = 4 * len(self.design) / self.sample.event.sum(), [0.0]
        while rungs[-1] < 1:
            rungs.append(rungs[-1] + max(np.clip(rungs[-1] / 5, *_SPACING), least))
        return np.array(rungs)

    @cached_property
    def _known(self) -> dict[tuple[float, bool], tuple[Floats, Floats, Floats]]:
        return {}

    def _at(self, level: float, read: bool) -> tuple[Floats, Floats, Floats]:
        """Return the coefficients, ``B^-1`` and ``A B^-1``. A level not `read` uses fewer rows."""
        if (level, read) not in self._known:
            stride, p = 1 if read else len(self.sample) // _PROBES + 1, len(self.design)
            design, part = self.design[:, ::stride], self.sample.take(slice(None, None, stride))
            coef = self.estimator.fit(np.array([level])).coefs[0]
            coef = np.linalg.solve(self.estimator.columns.transform, coef)
            residual, weights = residuals(part.time, coef @ design), stride * part.weights
            widths = _widths(design, residual, part.event)
            counted = _off_the_fit(residual, weights * part.event, p)
            moments = _moments(design, counted, residual, widths)
            losses = _moments(design, weights * ~part.event, residual, widths)
            # One more event for each coefficient keeps the ratio finite at the lowest levels.
            steady = moments + np.eye(p) * np.trace(moments) / (level * part.event.sum() + p)
            self._known[level, read] = coef, inverse(moments), np.eye(p) + losses @ inverse(steady)
        return self._known[level, read]

    def _steps(self, loadings: Floats) -> tuple[Floats, Ints, Floats, Floats]:
        """Return each step's last coefficients, predecessor, rise in ``H`` and factor of ``-x dM``.

        The steps climb the ladder, and each level that is read branches off from a rung below it.
        """
        from scipy.linalg import expm

        used, ladder = np.flatnonzero(loadings.any(axis=(1, 2))), self._ladder
        rungs = np.searchsorted(ladder, self.levels[used] - ladder[1] / 2).clip(1) - 1
        levels = np.append(ladder[1 : rungs.max() + 1], self.levels[used])
        before = np.append(np.arange(rungs.max()), rungs) - 1
        found = [self._at(level, j >= rungs.max()) for j, level in enumerate(levels.tolist())]
        rises = np.log1p(-np.where(before < 0, 0, levels[before])) - np.log1p(-levels)
        carried = np.zeros((len(levels) + 1, *loadings.shape[1:]))
        for j, k in enumerate(used, start=rungs.max()):
            carried[j] = found[j][1] @ loadings[k]
        for j in reversed(range(len(levels))):
            decay = (found[j][2] + found[j if before[j] < 0 else before[j]][2]) / 2
            half = expm(-decay.T * rises[j] / 2)
            carried[j] = half @ carried[j]
            carried[before[j]] += half @ carried[j]
        return np.array([one[0] for one in found]), before, rises, carried[:-1]

    def influence(self, loadings: Floats) -> Floats:
        """Return each row's influence (n, q) on ``sum_k coefs_k @ loadings_k``, for (k, p, q)."""
        found = np.zeros((len(self.sample), loadings.shape[2]))
        if not loadings.any():
            return found
        coefs, before, rises, factors = self._steps(self.estimator.columns.transform.T @ loadings)
        for start in range(0, len(found), _BLOCK):
            block = slice(start, start + _BLOCK)
            design, sample = self.design[:, block], self.sample.take(block)
            below = share_below(residuals(sample.time, coefs @ design))
            earlier = np.vstack((below, np.zeros(len(sample))))[before]
            steps = (1 - (below + earlier) / 2) * rises[:, None] - sample.event * (below - earlier)
            steps = steps.T * sample.weights[:, None]
            found[self.estimator.order[block]] = sum(
                column[:, None] * (steps @ factors[:, k]) for k, column in enumerate(design)
            )
        return found
