"""Regression splines that stand in for a model's smooth terms in its tests."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..censoring.conditioning import strata_of
from ..censoring.windows import Points
from ..estimators.splines import SplineBlock
from ..models.base import Predictor
from ..models.curves import Curves
from ..models.index import IndexQuantiles


@dataclass(frozen=True)
class Term:
    """A smooth term at m rows, in groups with these `codes`.

    Attributes
    ----------
    line : (m, d) its covariates
    bends : the columns that bend, in sets from the smoothest on
    """

    label: str
    codes: Ints
    line: Floats
    bends: list[Floats]

    @classmethod
    def of(cls, label: str, values: Floats, codes: Ints, events: int) -> Term:
        """Return the term, with more knots the more events each of its groups has."""
        d, count = values.shape[1], np.clip(2 + 1.6 * (events / (codes.max() + 1)) ** 0.2, 4, 14)
        line = values - values.mean(axis=0)

        def margin(column: Floats) -> list[Floats]:
            knots = round(count if d <= 2 else count / 2 + 1)
            spline = SplineBlock.of(0, 0, column[:, None], np.ones(len(column)), knots)
            return list(spline.columns(Points.of(column[:, None])).T[1:, :, None])

        margins = [margin(column) for column in values.T]
        bends = [
            np.hstack([one[j] for one in margins if j < len(one)])
            for j in range(max(map(len, margins)))
        ]
        if d > 1:
            bends.insert(1, np.hstack([line[:, [a]] * line[:, :a] for a in range(1, d)]))
        if d == 2 and all(margins):
            bends.insert(3, np.hstack([line[:, [1 - a]] * margins[a][0] for a in range(2)]))
        return cls(label, codes, line, bends)

    def each(self, columns: Floats) -> Floats:
        """Return the columns once for each group."""
        return np.hstack(
            [columns * (self.codes == g)[:, None] for g in range(self.codes.max() + 1)]
        )

    @property
    def constants(self) -> Floats:
        """Each group's indicator."""
        return self.each(np.ones((len(self.codes), 1)))

    @property
    def whole(self) -> Floats:
        """Every column, for each group."""
        return np.hstack([self.constants, *map(self.each, [self.line, *self.bends])])


def spans(model: Predictor, k: int, rows: Ints) -> tuple[Floats, list[Term]]:
    """Return a model's linear columns, and its smooth terms, at the chosen rows."""
    design, events = model.problem.frame.design, int(model.problem.sample.event[rows].sum())
    one, same = np.ones((len(rows), 1)), np.zeros(len(rows), dtype=np.int64)
    if isinstance(model, Curves):
        codes = strata_of(model.rows.strata[rows, None])
        if not model.covariates.names:
            return 1.0 * (codes[:, None] == np.arange(codes.max() + 1)), []
        label = f"s({', '.join(model.covariates.names)})"
        return one, [Term.of(label, model.rows.values[rows], codes, events)]
    if isinstance(model, IndexQuantiles):
        matrix = design.linear[rows]
        term = Term.of("link", matrix @ model.coefs[k, :, None], same, events)
        return np.hstack((one, matrix)), [term]
    terms = [
        Term.of(smooth.label, smooth.values[rows], strata_of(smooth.codes[rows, None]), events)
        for smooth in design.smooths
    ]
    return design.linear[rows], terms
