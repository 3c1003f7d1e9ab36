"""The rows' censoring-corrected scores at a fit, and their sums in directions that it leaves out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..censoring.weights import RULES
from ..inference.dependence import Dependence
from ..inference.influence import residuals, share_below
from ..inference.nuisance import Scores, cosine_basis, estimate_nuisance
from ..models.base import Predictor
from ..models.pilot import Pilot
from ..models.problem import Covariates

MOST_ROWS = 100_000  # past this many, a test uses a random part of the rows, clusters or blocks


@dataclass(frozen=True)
class Working:
    """A fit as a linear regression, on the `rows` at which it is identified.

    The response is ``fitted + score / slope``, which to first order does not depend on the fit.

    Attributes
    ----------
    slope : the derivative of a row's expected score by its quantile, case weight included
    precision : the weight that makes the scores of rows with unequal spreads alike
    influence : takes directions (m, q), and gives each row's influence on the scores' sums in them
    dependence : that among the rows of `influence`
    """

    rows: Ints
    fitted: Floats
    score: Floats
    slope: Floats
    precision: Floats
    influence: Callable[[Floats], Floats]
    dependence: Dependence

    @property
    def root(self) -> Floats:
        """The square root (m, 1) of each row's information."""
        return np.sqrt(self.slope * self.precision)[:, None]

    def orthonormal(self, columns: Floats, basis: Floats | None = None) -> Floats:
        """Return a basis for what `columns` (m, q) add to an orthonormal `basis`, both times `root`."""
        scaled = columns * self.root
        scaled = scaled / np.maximum(np.linalg.norm(scaled, axis=0), 1e-300)
        for _ in range(0 if basis is None else 2):
            scaled = scaled - basis @ (basis.T @ scaled)  # type: ignore[union-attr]
        sizes, vectors = np.linalg.eigh(scaled.T @ scaled)
        return scaled @ (vectors[:, sizes > 1e-10] / np.sqrt(sizes[sizes > 1e-10]))

    def sums(self, directions: Floats) -> tuple[Floats, Floats]:
        """Return the response's products (q,) with directions times `root`, and their covariance."""
        weights = directions / self.root * self.precision[:, None]
        sums = (self.slope * (self.fitted - self.fitted.mean()) + self.score) @ weights
        return sums, self.dependence.sandwich(self.influence(weights))


def part_of(dependence: Dependence) -> Ints | slice:
    """Return the rows that a test uses."""
    if dependence.rows <= MOST_ROWS:
        return slice(None)
    groups = np.arange(dependence.rows) if dependence.groups is None else dependence.groups
    chosen = np.random.default_rng(0).random(groups.max() + 1) < MOST_ROWS / dependence.rows
    return np.flatnonzero(chosen[groups]) if chosen.sum() > 1 else slice(None)


def working_model(model: Predictor, k: int) -> Working | None:
    """Return the model around level `k`, or None if too little of it is identified."""
    problem, design = model.problem, model.problem.frame.design
    part, pilot = part_of(problem.dependence), model.pilot
    if problem.method not in RULES:
        pilot = Pilot.choose(replace(problem, method="rdw"), "auto", regression=True)
    correction, level = pilot.corrections[k], float(problem.levels[k])
    if not isinstance(part, slice):
        correction, design = correction.restricted(part), problem.frame.take(part).design
    query = model.locate(design)
    fitted = model.evaluate(query, k)[0]
    seen = np.flatnonzero(~np.isnan(fitted) & ~model.unseen(query, k, fitted))
    scores, fitted = Scores.of(correction, level).take(seen), fitted[seen]
    if scores.sample.event.sum() < 10:
        return None
    numeric, groups = (one[seen] for one in Covariates.of(problem.frame).split(design))
    levels = [codes[:, None] == np.arange(1, codes.max() + 1) for codes in groups.T]
    basis = np.hstack([cosine_basis(numeric, np.ones(len(seen))), *levels])
    nuisance = estimate_nuisance(
        scores, fitted, np.arange(len(seen)), basis, np.ones(len(seen), bool)
    )
    below, case = np.zeros(len(correction.sample)), scores.sample.weights
    below[seen] = share_below(residuals(scores.sample.time, fitted))

    def influence(directions: Floats) -> Floats:
        full = np.zeros((len(below), directions.shape[1]))
        full[seen] = directions
        return correction.influence([(level, below, full)], steady=True)

    precision = 1 / (nuisance.slope * nuisance.efficient)
    return Working(
        rows=np.arange(len(problem.sample))[part][seen], fitted=fitted,
        score=scores.loss.linear - scores.loss.hinge * below[seen], slope=nuisance.slope * case,
        precision=precision,
        influence=influence, dependence=problem.dependence.take(part),
    )  # fmt: skip
