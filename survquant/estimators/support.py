"""What the rows at risk at a linear fit identify: the one rule for any of its contrasts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..censoring.lingering import Lingering
from ..censoring.sample import Sample, residuals
from .hidden import Span
from .linear import Columns

HANDFUL = 7  # rows at risk; replications/tables.py gives the coverage on either side of it
_THINNED = 0.5  # of the rows that would be at risk, had none been censored
_HEAVIEST = 4.0  # events that a late one may stand for: a lone one shows little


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
    return sample.event[rows] * np.minimum(mass.sum() / remaining, _HEAVIEST)


def pseudo_inverse(gram: Floats, power: float = 1.0) -> Floats:
    """Return a negative power of a Gram matrix of orthogonal columns, on its own span."""
    sizes, vectors = np.linalg.eigh(gram)
    kept = sizes > 1e-12 * sizes[-1]
    return vectors[:, kept] * sizes[kept] ** -power @ vectors[:, kept].T


@dataclass(frozen=True)
class Support:
    """How many `rows` are at risk at a fit to `columns`, and how many have the event `later`.

    Some are `thin` (n,), and the rest span the `firm` directions. A contrast of those is
    identified. One that needs thin rows too only marks where their follow-up ends, and is a bound.
    One that needs rows with no event at or past their fit is hidden: see `hidden`.

    Notes
    -----
    With ``J = sum R x x'``, least squares on the rows at risk reads the fit at row ``i`` with the
    weights ``l_j = R_j x_i' J^-1 x_j``: for plain groups, the mean of its group. The row is firm
    unless either of these holds.

    - Those rows' later events do not carry their curve a standard error past the level. That error
      is Peto's, ``sqrt(level sum l^2)`` in the cumulative hazard.
    - They are a `HANDFUL` by Satterthwaite's count, ``(sum l^2)^2 / sum l^4``, and censoring has
      made them so: it has more than doubled ``sum l^2``.
    """

    columns: Columns
    rows: int
    later: int
    thin: Bools
    firm: Span

    @classmethod
    def of(
        cls, columns: Columns, sample: Sample, fitted: Floats, level: float,
        lingering: Lingering | None = None,
    ) -> Support:  # fmt: skip
        """Return the support of a fit at `level`, which is infinite at the hidden rows."""
        risk = at_risk(sample, fitted, lingering or Lingering.of(sample, columns.design))
        design, rows = columns.design, np.flatnonzero(risk > 0)
        thin = np.zeros(len(risk), dtype=bool)
        counts = len(rows), int(sample.event[rows].sum())
        if sample.complete or not len(rows):
            return cls(
                columns, *counts, thin, Span(np.eye(len(design)), np.empty((len(design), 0)))
            )
        part, case = design[:, rows], sample.weights[rows] / sample.weights.mean()
        mass = risk[rows] * case
        white = pseudo_inverse((part * mass) @ part.T, 0.5) @ part
        spread = white if np.ptp(case) == 0 else (white * (mass * case)) @ white.T @ white
        variance = np.einsum("ij,ij->j", white, spread)
        later = (white @ (mass * _later_hazards(sample, fitted, rows, mass))) @ white
        weak = later < -np.expm1(-np.sqrt(level * variance.clip(0)))

        uncensored = np.einsum("ij,ij->j", part, part) / len(risk) / (1 - level)
        uncensored *= np.mean(sample.weights**2) / sample.weights.mean() ** 2
        suspects = np.flatnonzero(~weak & (variance * _THINNED > uncensored))
        suspects = suspects[variance[suspects] * HANDFUL > 1]  # the count is at least its inverse
        for some in np.array_split(suspects, len(suspects) * len(rows) // 10**7 + 1):
            squares = (white[:, some].T @ white * case) ** 2
            weak[some] = (squares @ risk[rows]) ** 2 < HANDFUL * (squares**2 @ risk[rows])
        thin[rows[weak]] = True
        return cls(columns, *counts, thin, Span.of(design, rows[~weak]))

    def loose(self, matrix: Floats) -> Bools:
        """Say which contrasts (m, p) the firm rows do not determine."""
        if self.firm.whole:
            return np.zeros(len(matrix), dtype=bool)
        return ~self.firm.holds(self.columns.transform.T @ matrix.T)

    def open_ends(self, matrix: Floats) -> Bools:
        """Say whether each contrast's lower limit, and its upper, is open: (2, m).

        The fit at the thin rows could be any amount higher. A contrast moves with it by its least
        squares weights on those rows, in the directions that the firm ones leave free.
        """
        ends, loose = np.zeros((2, len(matrix)), dtype=bool), np.flatnonzero(self.loose(matrix))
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
