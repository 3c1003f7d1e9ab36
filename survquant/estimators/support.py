"""What the rows at risk at a linear fit identify: the one rule for any of its contrasts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..censoring.lingering import Lingering
from ..censoring.sample import Sample, residuals
from ..compiled.product_limit import WELL_OBSERVED
from .hidden import Span
from .linear import Columns

HANDFUL = 10  # rows at risk; replications/tables.py gives the coverage that follows


def at_risk(sample: Sample, fitted: Floats, lingering: Lingering | None = None) -> Floats:
    """Return each row's share (n,) in the risk set at its fit. An event on the fit counts half."""
    time = sample.time
    if sample.bounds is not None:
        time = np.where(sample.event, sample.bounds[:, 1], sample.bounds[:, 0])
    residual = residuals(time, fitted)
    risk = (residual >= 0) - 0.5 * (sample.event & (residual == 0))
    if lingering is not None:
        own = fitted[lingering.rows]
        risk[lingering.rows] = (own <= lingering.end) * lingering.weights(own)
    return risk if sample.entry is None else risk * (fitted > sample.entry)


def _later_hazards(sample: Sample, fitted: Floats, rows: Ints, mass: Floats) -> Floats:
    """Return values for the rows at risk whose mean is their cumulative hazard past the fit.

    It is Nelson and Aalen's, on the pooled residuals. A row with a competing event stays.
    """
    residual = sample.time[rows] - fitted[rows]
    if sample.competing is not None:
        residual[sample.competing[rows]] = np.inf
    order, remaining = np.argsort(-residual), np.empty(len(rows))
    ties = np.searchsorted(-residual[order], -residual[order], side="right") - 1
    remaining[order] = np.cumsum(mass[order])[ties]
    return sample.event[rows] * mass.sum() / remaining


def pseudo_inverse(gram: Floats) -> Floats:
    """Return the inverse of a Gram matrix of orthogonal columns, on its own span."""
    sizes, vectors = np.linalg.eigh(gram)
    kept = sizes > 1e-12 * sizes[-1]
    return vectors[:, kept] / sizes[kept] @ vectors[:, kept].T


def _readers(design: Floats, risk: Floats, case: Floats) -> tuple[Floats, Floats]:
    """Return ``J^-1`` for rows at risk, and the matrix whose quadratic form is ``sum l^2``."""
    inverse = pseudo_inverse((design * (risk * case)) @ design.T)
    if np.ptp(case) == 0:
        return inverse, inverse * case[0]
    return inverse, inverse @ ((design * (risk * case**2)) @ design.T) @ inverse


def _form(matrix: Floats, vectors: Floats) -> Floats:
    return np.einsum("ij,ij->j", matrix @ vectors, vectors).clip(0)


def _passes(vectors: Floats, later: Floats, error: Floats) -> Bools:
    return later @ vectors >= -np.expm1(-np.sqrt(_form(error, vectors)))


def _handfuls(design: Floats, risk: Floats, case: Floats, uncensored: float) -> Bools:
    """Say which rows rest on a handful, where ``J`` would have been `uncensored` times ``I``."""
    inverse, squares = _readers(design, risk, case)
    variance, found = _form(squares, design), np.zeros(len(risk), dtype=bool)
    suspects = np.flatnonzero(variance * HANDFUL > 1)  # a count is at least one over the variance
    part = design[:, suspects]
    left = np.sum(part**2, axis=0) * np.mean(case**2) / uncensored / variance[suspects]
    if 2 * len(suspects) < len(risk):
        along = _form(inverse, part) / (uncensored * _form(inverse @ inverse, part))
        left = np.minimum(left, along)
    suspects = suspects[left < WELL_OBSERVED]
    for some in np.array_split(suspects, len(suspects) * len(risk) // 10**7 + 1):
        parts = (design[:, some].T @ inverse @ design * case) ** 2
        found[some] = (parts @ risk) ** 2 < HANDFUL * (parts**2 @ risk)
    return found


@dataclass(frozen=True)
class Support:
    """What the rows at risk at a fit to `columns` say of its contrasts.

    A contrast of the `firm` rows is identified. One that needs `thin` rows too only marks where
    their follow-up ends, and is a bound; or hidden, if it could move either way. So is one that
    needs rows with no event at or past their fit: see `hidden`.

    Attributes
    ----------
    rows, events : how many are at risk, and how many of those have the event
    later, followed : (p,) regressions for the hazard past the fit, and for the share at risk
    error : (p, p) gives the variance of the cumulative hazard at the fit

    Notes
    -----
    With ``J = sum R x x'``, least squares on the rows at risk reads the fit at ``x`` with the
    weights ``l_j = R_j x' J^-1 x_j``: for plain groups, the mean of its group. A row is thin if

    - those rows' later events do not carry their curve a standard error past the level. That error
      is Peto's, ``sqrt(level sum l^2)`` in the cumulative hazard; or if
    - the remaining ones are a `HANDFUL` by Satterthwaite's count, ``(sum l^2)^2 / sum l^4``, and
      censoring has made them so: it has raised ``sum l^2`` more than tenfold. Other covariates
      dilute that rise for a rare level. So where most rows rest on more than a handful, it is
      enough that under a tenth of ``J`` is left in the direction ``J^-1 x``.

    All are thin if censoring has left under a tenth of the risk set, with a handful of events.
    """

    columns: Columns
    rows: int
    events: int
    thin: Bools
    firm: Span
    later: Floats
    followed: Floats
    error: Floats

    @classmethod
    def of(
        cls, columns: Columns, sample: Sample, fitted: Floats, level: float,
        lingering: Lingering | None = None,
    ) -> Support | None:  # fmt: skip
        """Return the support of a fit, which is infinite at hidden rows; None if uncensored."""
        design, n = columns.design, len(sample)
        if sample.complete:
            return None
        risk = at_risk(sample, fitted, lingering or Lingering.of(sample, design))
        rows, case = np.flatnonzero(risk > 0), sample.weights / sample.weights.mean()
        if not len(rows):
            return None
        part, mass = design.take(rows, axis=1), (risk * case)[rows]
        inverse, squares = _readers(part, risk[rows], case[rows])
        later = inverse @ (part @ (mass * _later_hazards(sample, fitted, rows, mass)))
        firm = rows[_passes(part, later, level * squares)]
        spare = sample.event[rows].sum() - len(design)  # the fit passes through the others
        if spare < HANDFUL and mass.sum() < WELL_OBSERVED * n * (1 - level):
            firm = firm[:0]
        if len(firm):
            part = design.take(firm, axis=1)
            firm = firm[~_handfuls(part, risk[firm], case[firm], n * (1 - level))]
        thin = risk > 0
        thin[firm] = False
        return cls(
            columns, len(rows), int(sample.event[rows].sum()), thin, Span.of(design, firm), later,
            design @ risk / n / (1 - level), level * squares,
        )  # fmt: skip

    def _loose(self, matrix: Floats) -> Bools:
        if self.firm.whole:
            return np.zeros(len(matrix), dtype=bool)
        return ~self.firm.holds(self.columns.transform.T @ matrix.T)

    def loose_rows(self) -> Bools:
        """Say which of the fitted rows the firm ones do not determine."""
        return ~self.firm.holds(self.columns.design)

    def bounded(self, matrix: Floats) -> Bools:
        """Say at which rows (m, p) the fitted quantile is only a lower bound.

        Beside those that need thin rows, it is so where the model carries the fit past follow-up:
        hardly any rows like them are still at risk, and no later events show there.
        """
        vectors, found = self.columns.transform.T @ matrix.T, self._loose(matrix)
        gone = np.flatnonzero(self.followed @ vectors < WELL_OBSERVED)
        found[gone] |= ~_passes(vectors[:, gone], self.later, self.error)
        return found

    def open_ends(self, matrix: Floats) -> Bools:
        """Say whether each contrast's lower limit, and its upper, is open: (2, m).

        The fit at the thin rows could be any amount higher. A contrast moves with it by its least
        squares weights on those rows, in the directions that the firm ones leave free.
        """
        ends, loose = np.zeros((2, len(matrix)), dtype=bool), np.flatnonzero(self._loose(matrix))
        if len(loose):
            free = self.firm.null.T @ self.columns.design[:, self.thin]
            free = np.unique(free.round(9), axis=1) if free.size else free
            readers = free.T @ pseudo_inverse(free @ free.T)
            readers = readers @ (self.columns.transform @ self.firm.null).T
            for some in np.array_split(loose, len(loose) * len(readers) // 10**7 + 1):
                weights = readers @ matrix[some].T
                least = 1e-5 * np.abs(weights).max(axis=0, initial=0)
                ends[:, some] = (weights < -least).any(axis=0), (weights > least).any(axis=0)
        return ends
