"""Partially linear and additive quantile regression, in Horowitz and Lee's (2005) two stages.

A spline fit of the whole model gives the coefficients. Each component is then refitted by a local
polynomial, with the rest of the spline fit taken off the times.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..caching import cached_property
from ..censoring.sample import FEWEST_EVENTS, Sample
from ..censoring.weights import Correction, Shifted
from ..censoring.windows import Points, Smoothing, Windows
from ..options import Control
from .linear import Columns, LinearFit, WeightedLinear
from .local import LocalModel
from .splines import tensor_splines
from .status import CENSORED, FOUND

_MOST_KNOTS = 30  # where the search ends, for a term in one covariate
# Empirical. A term in d covariates has, for each, the (d^power)-th root of one covariate's knots:
# between the same number and the same total.
_KNOT_FACTOR, _START_POWER, _MOST_POWER = 1.2, 0.6, 0.7


def _knots(x: Floats, counts: Floats, knots: int) -> Floats:
    """Return evenly spaced quantiles of `x`, in which each row stands for so many `counts`."""
    order = np.argsort(x)
    ranks = np.rint(np.linspace(0, counts.sum() - 1, knots))
    return np.unique(x[order[np.searchsorted(np.cumsum(counts[order]), ranks, side="right")]])


def _term_columns(rows: Points, sample: Sample, knots: int, centred: bool) -> Floats:
    """Return a term's tensor splines, centred within each stratum, then the strata's constants."""
    blocks, constants, counts = [], [], sample.counts
    for stratum in np.unique(rows.strata):
        inside = rows.strata == stratum
        values = rows.values[inside]
        basis = tensor_splines([_knots(x, counts[inside], knots) for x in values.T], values)
        block = np.zeros((len(rows), basis.shape[1] - 1))
        block[inside] = basis[:, 1:] - np.average(basis[:, 1:], 0, sample.weights[inside])
        blocks.append(block)
        constants.append(inside - centred * np.average(inside, weights=sample.weights))
    return np.column_stack([*blocks, *constants])


def independent_columns(matrix: Floats) -> list[int]:
    """Return the columns that the earlier ones do not span."""
    gram, kept = matrix.T @ matrix, []
    sizes = np.diag(gram).copy()
    for k in range(len(gram)):
        if gram[k, k] > 1e-10 * sizes[k]:
            kept.append(k)
            gram = gram - np.outer(gram[k], gram[k]) / gram[k, k]
    return kept


@dataclass(frozen=True)
class AdditiveModel:
    """The model at one level.

    Attributes
    ----------
    matrix : (n, q) the p linear columns, then the splines
    owner : (q,) the term that each column belongs to, or -1 if it is linear
    """

    matrix: Floats
    owner: np.ndarray
    first_stage: WeightedLinear
    terms: Sequence[Windows]
    level: float

    @classmethod
    def of(
        cls,
        linear: Floats,
        intercept: bool,
        terms: Sequence[Windows],
        knots: Sequence[int],
        correction: Correction,
        level: float,
        control: Control,
    ) -> AdditiveModel:
        """Return the model with so many `knots` for each covariate of each term."""
        pairs, sample = zip(terms, knots, strict=True), correction.sample
        blocks = [_term_columns(term.rows, sample, count, intercept) for term, count in pairs]
        owner = np.repeat(np.arange(-1, len(terms)), [b.shape[1] for b in (linear, *blocks)])
        matrix = np.hstack((linear, *blocks))
        shift = linear.mean(axis=0) * intercept * (np.arange(linear.shape[1]) > 0)
        kept = independent_columns(np.hstack((linear - shift, *blocks)))
        matrix = matrix[:, kept]
        stage = WeightedLinear(Columns.of(matrix), correction, replace(control, solver="exact"))
        return cls(matrix, owner[kept], stage, terms, level)

    def reweighted(self, factors: Floats) -> AdditiveModel:
        """Return the model, pilot included, under random case weights."""
        return replace(self, first_stage=self.first_stage.reweighted(factors))

    def fit(self, start: Floats | None = None) -> LinearFit:
        """Return the first stage's coefficients (1, q). The second stage needs them all."""
        fit = self.first_stage.fit(np.array([self.level]), None if start is None else start[None])
        partial = (fit.status == FOUND) & ~fit.whole
        return replace(fit, status=np.where(partial, CENSORED, fit.status))

    @cached_property
    def fitted(self) -> LinearFit:
        """The first stage's own fit."""
        return self.fit()

    def component(
        self, term: int, coef: Floats, smoothing: Smoothing, control: Control
    ) -> LocalModel:
        """Return the second stage for one term, given the first stage's `coef`."""
        others = self.matrix @ np.where(self.owner == term, 0.0, coef)
        correction = Shifted(self.first_stage.correction, others)
        return LocalModel(self.terms[term], correction, smoothing, self.level, control)


def choose_knots(
    linear: Floats,
    intercept: bool,
    terms: Sequence[Windows],
    correction: Correction,
    level: float,
    control: Control,
) -> list[int]:
    """Return the knots for each term: enough that the splines' bias spares the coefficients.

    The count starts a little above the fifth root of the events. It falls until the fit is
    identified; then each term's rises for as long as Akaike's criterion gains by it.
    """
    events, rows = int(correction.sample.event.sum()), np.arange(len(linear))

    def fitted(knots: Sequence[int]) -> tuple[Floats | None, int]:
        model = AdditiveModel.of(linear, intercept, terms, knots, correction, level, control)
        size = model.matrix.shape[1]
        if max(knots) > 2 and (size - 4) * FEWEST_EVENTS > events:
            return None, size
        fit = model.fit()
        return (model.matrix @ fit.coefs[0] if fit.status[0] == FOUND else None), size

    per_stratum = [events / (len(term.bounds) - 1) for term in terms]
    knots = [
        max(round((2 + _KNOT_FACTOR * count**0.2) ** (1 / len(term.low) ** _START_POWER)), 2)
        for term, count in zip(terms, per_stratum, strict=True)
    ]
    best, size = fitted(knots)
    while best is None and max(knots) > 2:
        knots = [max(count - 1, 2) for count in knots]
        best, size = fitted(knots)
    if best is None:
        return knots
    check_loss = correction.check_loss(level, rows)
    for term in range(len(terms)):
        while knots[term] < _MOST_KNOTS ** (1 / len(terms[term].low) ** _MOST_POWER):
            more = [count + (count + 1) // 2 * (k == term) for k, count in enumerate(knots)]
            trial, larger = fitted(more)
            if trial is None or larger == size:
                break
            gain = -np.diff(check_loss.losses(np.array([best, trial])).sum(axis=1))[0]
            if not gain > (larger - size) * check_loss.dispersion(trial):
                break
            knots, best, size = more, trial, larger
    return knots
