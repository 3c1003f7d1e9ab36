"""What the times of the visits let the data show: nothing outside them, and little between them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..caching import cached_property
from .hidden import Span
from .penalised import inverse

# A gap ends once it has passed this many standard errors of the count below the quantile, so that
# a stray visit does not split it. Between exact times it adds 0.25^2 / 3, or 2%, to a variance.
_STRAY = 0.25
_STEPS, _SETTLED = 60, 0.005  # towards the centre, until a step is this share of the way to a wall
_SIDES = np.array([[-1.0], [1.0]])
_INSIDE = 1e-4  # of a gap: how far inside it the search starts


@dataclass(frozen=True, eq=False)
class Visits:
    """The finite ends of the rows' `bounds` (n, 2), exact times included.

    Each level of the `groups` (n, f) may have had visits of its own. A row can show no more than
    the least of its levels does.
    """

    bounds: Floats
    groups: Ints

    def _levels(self) -> Iterator[tuple[Ints, Floats]]:
        """Yield the rows and the sorted visits: of the whole sample, and then of each level."""
        for codes in (np.zeros(len(self.bounds)), *self.groups.T):
            order = np.argsort(codes, kind="stable")
            for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
                lower, upper = self.bounds[rows].T
                ends = np.append(lower, upper[upper > lower])
                yield rows, np.sort(ends[np.isfinite(ends)])

    @cached_property
    def window(self) -> Floats:
        """Each row's first and last time (2, n) at which a quantile can be seen.

        A side is infinite if no interval is open to it. Nothing is seen past the last event.
        """
        window = np.outer((-np.inf, np.inf), np.ones(len(self.bounds)))
        open_ = np.isinf(self.bounds)
        if open_[:, 1].any():
            window[1] = self.bounds[~open_[:, 1], 1].max(initial=-np.inf)
        for rows, visits in self._levels():
            if open_[rows, 0].any():
                window[0, rows] = np.maximum(window[0, rows], visits[0])
            if open_[rows, 1].any():
                window[1, rows] = np.minimum(window[1, rows], visits[-1])
        return window

    def gaps(self, times: Floats, level: float) -> Floats:
        """Return the visits (2, n) before and after each row's time, which is a quantile."""
        found = np.array([times, times])
        for rows, visits in self._levels():
            before, after = neighbours(visits, times[rows], len(rows), level)
            found[:, rows] = np.minimum(found[0, rows], before), np.maximum(found[1, rows], after)
        return found

    def around(self, times: Floats, level: float) -> Floats:
        """Return the visits (2, m) before and after any times, whatever the groups."""
        return neighbours(next(self._levels())[1], times, len(self.bounds), level)

    def spanning_first_gap(self, limits: Floats, values: Floats, level: float) -> Floats:
        """Return `limits` (2, m) that span the gap before the first visit, if their value is in it.

        A curve there is the pilot's extrapolation, with no visit on its other side. Where intervals
        are open to the left there is no such gap: the value is hidden.
        """
        if np.isinf(self.bounds[:, 0]).any():
            return limits
        earliest = np.nextafter(self.bounds[:, :1].min(axis=0), np.inf)
        start, first = self.around(earliest, level)[:, 0]
        spanned = np.minimum(limits[0], start), np.maximum(limits[1], first)
        return np.where(values < first, spanned, limits)

    def unseen_moves(self, design: Floats, fitted: Floats, level: float) -> Floats:
        """Return loadings (p, c) for the error of a fit that no visit would show.

        `design` (p, n) is orthogonal, and a row whose `fitted` is not finite is left out.

        Notes
        -----
        The data say only between which visits a quantile lies. So they cannot tell the fit from
        any ``fitted + x'd`` that leaves every row in its gap. Those ``d`` form a polytope: a box
        for plain groups, and hardly more than a point if a covariate carries the fit across several
        visits. The loadings' outer product is the mean of ``d d'`` over it, ``c c' + E / 3``, for
        its centre ``c`` and its ellipsoid ``E``. That is exact for a box. The ellipsoid is
        stretched where need be to hold each level's shift, or without groups that of all rows.
        """
        rows = np.isfinite(fitted)
        room = np.abs(self.gaps(np.where(rows, fitted, 0), level)[:, rows] - fitted[rows])
        if not room.any():
            return np.zeros((len(design), 0))
        basis = Span.of(design, rows).basis
        room = np.maximum(room, _INSIDE * np.maximum(room.sum(axis=0), _INSIDE * room.max()))
        design = basis.T @ design[:, rows]
        centre, ellipsoid = _inscribed(design, room)
        room -= _SIDES * (centre @ design)
        reader = inverse(design @ design.T) @ design
        for members, _ in list(self._levels())[bool(self.groups.size) :]:
            shift = reader @ np.isin(np.flatnonzero(rows), members)
            ellipsoid = _stretched(ellipsoid, shift, shift @ design, room)
        sizes, vectors = np.linalg.eigh(ellipsoid / 3)
        return basis @ np.column_stack((centre, vectors * np.sqrt(sizes.clip(0)) @ vectors.T))


def neighbours(visits: Floats, times: Floats, rows: int, level: float) -> Floats:
    """Return the ends (2, m) of the gaps among sorted `visits` that hold the `times`."""
    count = int(np.ceil(_STRAY * np.sqrt(rows * level * (1 - level))))
    before = visits.take(np.searchsorted(visits, times, "right") - count, mode="clip")
    after = visits.take(np.searchsorted(visits, times) + count - 1, mode="clip")
    return np.array([np.minimum(before, times), np.maximum(after, times)])


def _stretched(ellipsoid: Floats, shift: Floats, moved: Floats, room: Floats) -> Floats:
    """Return the ellipsoid, as long along `shift` as the `room` of the rows that it has `moved`."""
    if not moved.any():
        return ellipsoid
    length = np.mean([1 / np.max(side * _SIDES * moved / room) for side in (-1, 1)])
    lacking = length**2 - 1 / (shift @ inverse(ellipsoid) @ shift)
    return ellipsoid + max(lacking, 0) * np.outer(shift, shift)


def _inscribed(design: Floats, room: Floats) -> tuple[Floats, Floats]:
    """Return the centre (p,) and ellipsoid (p, p) of the ``d`` with ``-room_0 < x'd < room_1``.

    With ``a`` a wall's normal over its distance, the centre minimises ``log det sum a a'``. The
    ellipsoid is the inverse of that sum with each wall weighted by its leverage in it, so that a
    wall which many rows repeat counts once.
    """
    centre = np.zeros(len(design))
    for _ in range(_STEPS):
        pulls = _SIDES / (room - _SIDES * (centre @ design))
        spans = inverse((design * (pulls**2).sum(axis=0)) @ design.T)
        leverage = pulls**2 * np.einsum("ij,ij->j", spans @ design, design)
        ellipsoid = inverse((design * (leverage * pulls**2).sum(axis=0)) @ design.T)
        step = -ellipsoid @ (design @ (leverage * pulls).sum(axis=0)) / 2
        share = (pulls * (step @ design)).max()
        if share < _SETTLED:
            break
        centre = centre + step / max(2 * share, 1)
    return centre, ellipsoid
