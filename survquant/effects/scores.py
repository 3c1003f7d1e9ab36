"""The rows' censoring-corrected scores at a fit, and their sums in other directions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Floats, Ints
from ..blend.scales import Scale
from ..caching import cached_property
from ..censoring.sample import FEWEST_EVENTS, residuals, share_below
from ..censoring.weights import RULES, Correction, usual_rule
from ..estimators.spread import Spread
from ..inference.dependence import Dependence
from ..inference.nuisance import Scores, cosine_basis, estimate_nuisance
from ..inference.spread import SpreadScores
from ..models.base import Predictor
from ..models.interval_curves import IntervalCurves
from ..models.interval_pilot import spread_of
from ..models.pilot import Pilot
from ..models.problem import Covariates

MOST_ROWS = 100_000  # past this many, a test uses a random part of the rows, clusters or blocks


@dataclass(frozen=True)
class ScoreModel:
    """A fit as a linear regression, on the `rows` at which it is identified.

    The response is ``fitted + score / slope``, which to first order does not depend on the fit.

    Attributes
    ----------
    slope : the derivative of a row's expected score by its quantile, case weight included
    precision : the weight that makes the scores of rows with unequal spreads alike
    dependence : that among the rows of the `source`'s influence
    scale : that of `fitted`, on which the null models are linear
    """

    rows: Ints
    fitted: Floats
    slope: Floats
    precision: Floats
    source: WeightedScores | SpreadScores
    dependence: Dependence
    scale: Scale = field(default_factory=Scale)

    def on(self, scale: Scale) -> ScoreModel:
        """Return the same fit as a regression on another scale."""
        fitted = scale.forward(self.fitted)
        rise = scale.slope(fitted)
        return replace(
            self,
            fitted=fitted,
            slope=self.slope * rise,
            precision=self.precision * rise,
            scale=scale,
        )

    @property
    def root(self) -> Floats:
        """The square root (m, 1) of each row's information."""
        return np.sqrt(self.slope * self.precision)[:, None]

    def orthonormal(self, columns: Floats, basis: Floats | None = None) -> Floats:
        """Return a basis for what `columns` add to an orthonormal `basis`, both times `root`."""
        scaled = columns * self.root
        scaled = scaled / np.maximum(np.linalg.norm(scaled, axis=0), 1e-300)
        if basis is not None:
            for _ in range(2):  # the second pass removes what rounding left
                scaled = scaled - basis @ (basis.T @ scaled)
        sizes, vectors = np.linalg.eigh(scaled.T @ scaled)
        return scaled @ (vectors[:, sizes > 1e-10] / np.sqrt(sizes[sizes > 1e-10]))

    def sums(self, tests: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
        """Return the sums (q,) of the scores in some directions, and their covariance.

        Each of the `tests` has an orthonormal basis for its null model, and directions at right
        angles to that. The scores are taken one Newton step from the fit into the null model.
        """
        root, ends = self.root[:, 0], np.cumsum([0, *(one.shape[1] for _, one in tests)])
        response = root * (self.fitted + self.source.at(self.scale.back(self.fitted)) / self.slope)
        sums, parts = [], []
        for (basis, directions), start, stop in zip(tests, ends[:-1], ends[1:], strict=True):
            fitted, weights = (
                self.scale.back(basis @ (basis.T @ response) / root),
                directions * (self.precision / root)[:, None],
            )
            sums.append(self.source.at(fitted) @ weights)
            parts.append((fitted, weights, slice(start, stop)))
        return np.hstack(sums), self.dependence.sandwich(self.source.influence(parts, ends[-1]))


@dataclass(frozen=True)
class WeightedScores:
    """The scores of some `rows`, under a weight rule."""

    correction: Correction
    level: float
    rows: Ints

    @cached_property
    def scores(self) -> Scores:
        """The rows' times and weights."""
        return Scores.of(self.correction, self.level).take(self.rows)

    def _below(self, fitted: Floats) -> Floats:
        return share_below(residuals(self.scores.sample.time, fitted))

    def at(self, fitted: Floats) -> Floats:
        """Return each row's score (m,) at a fit."""
        return self.scores.loss.linear - self.scores.loss.hinge * self._below(fitted)

    def influence(self, parts: Sequence[tuple[Floats, Floats, slice]], size: int) -> Floats:
        """Return the influence (n, size) on sums, each of a fit, weights (m, q) and its columns."""
        n = len(self.correction.sample)
        below, directions = np.zeros((2, n, size))
        for fitted, weights, columns in parts:
            below[self.rows, columns], directions[self.rows, columns] = (
                self._below(fitted)[:, None],
                weights,
            )
        return self.correction.influence([(self.level, below, directions)], steady=True)


def part_of(dependence: Dependence) -> Ints | slice:
    """Return the rows that a test uses."""
    if dependence.rows <= MOST_ROWS:
        return slice(None)
    groups = np.arange(dependence.rows) if dependence.groups is None else dependence.groups
    chosen = np.random.default_rng(0).random(groups.max() + 1) < MOST_ROWS / dependence.rows
    return np.flatnonzero(chosen[groups]) if chosen.sum() > 1 else slice(None)


def _spread_model(model: Predictor, k: int, spread: Spread) -> ScoreModel | None:
    problem, query = model.problem, model.locate(model.problem.frame.design)
    fitted = model.evaluate(query, k)[0]
    seen = np.flatnonzero(~np.isnan(fitted) & ~model.unseen(query, k, fitted))
    if problem.sample.event[seen].sum() < FEWEST_EVENTS:
        return None
    source = SpreadScores(
        replace(spread, fit=spread.pilot.loosened), float(problem.levels[k]), seen
    )
    slope = source.density * problem.sample.weights[seen]
    return ScoreModel(seen, fitted[seen], slope, source.density, source, problem.dependence)


def working_model(model: Predictor, k: int) -> ScoreModel | None:
    """Return the model around level `k`, or None if too little of it is identified."""
    problem, design = model.problem, model.problem.frame.design
    if isinstance(model, IntervalCurves):
        matrix = 1.0 * (model.rows.strata[:, None] == np.arange(len(model.combinations)))
        return _spread_model(model, k, spread_of(problem, matrix, np.full(matrix.shape[1], -1)))
    if model.spread is not None:
        return _spread_model(model, k, model.spread)
    part, pilot = part_of(problem.dependence), model.pilot
    if problem.method not in RULES:
        pilot = Pilot.choose(replace(problem, method=usual_rule(problem.sample)), "auto")
    correction, level = pilot.corrections[k], float(problem.levels[k])
    if not isinstance(part, slice):
        correction, design = correction.restricted(part), problem.frame.take(part).design
    query = model.locate(design)
    fitted = model.evaluate(query, k)[0]
    seen = np.flatnonzero(~np.isnan(fitted) & ~model.unseen(query, k, fitted))
    source, fitted = WeightedScores(correction, level, seen), fitted[seen]
    scores = source.scores
    if scores.sample.event.sum() < FEWEST_EVENTS:
        return None
    numeric, groups = Covariates.of(problem.frame).split(design)
    numeric, groups = numeric[seen], groups[seen]
    levels = [codes[:, None] == np.arange(1, codes.max() + 1) for codes in groups.T]
    basis = np.hstack([cosine_basis(numeric, np.ones(len(seen))), *levels])
    rows = np.arange(len(problem.sample))[part][seen]
    nuisance = estimate_nuisance(
        scores, fitted, np.arange(len(seen)), basis, np.ones(len(seen), bool),
        problem.dependence.groups_of(rows),
    )  # fmt: skip
    return ScoreModel(
        rows=rows, fitted=fitted, source=source,
        slope=nuisance.slope * scores.sample.weights,
        precision=1 / (nuisance.slope * nuisance.efficient),
        dependence=problem.dependence.take(part),
    )  # fmt: skip
