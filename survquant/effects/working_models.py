"""The regressions behind a doubly robust curve: hazards on a grid of times, and a propensity.

Each has a ridge that the data choose, so that a model of mere noise, such as the propensity in a
randomised trial, shrinks to a constant. Each also predicts every row as it would have without it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints

Likelihood = Callable[[Floats], tuple[float, Floats, Floats]]
"""Takes coefficients (q,); gives the log-likelihood, the scores (n, q) and the information."""
_VARIANCES = np.geomspace(1e-6, 4, 60)  # the prior variances that are tried
_FAR = 15.0  # a linear predictor is cut here, so that an outlying row cannot overflow


def sums_by(labels: Ints, values: Floats, size: int) -> Floats:
    """Return the sums (size, q) of the rows of `values` that share a label."""
    from scipy import sparse

    n = len(labels)
    return sparse.csc_array((np.ones(n), labels, np.arange(n + 1)), (size, n)) @ values


def _maximum(likelihood: Likelihood, ridge: Floats, coef: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the penalised maximum, with its scores and information, by Newton's method."""
    value, scores, information = likelihood(coef)
    for _ in range(30):
        pull = scores.sum(axis=0) - ridge * coef
        step = np.linalg.solve(information + np.diag(ridge), pull)
        if pull @ step < 1e-6:
            break
        before = value - ridge @ coef**2 / 2
        for size in 0.5 ** np.arange(12):
            trial = coef + size * step
            value, scores, information = likelihood(trial)
            if value - ridge @ trial**2 / 2 >= before:
                break
        coef = trial
    return coef, scores, information


def _shrunk(likelihood: Likelihood, q: int, groups: Ints | None) -> tuple[Floats, Floats]:
    """Return the coefficients (q,), and what each row, or its group, adds to them (n, q).

    Notes
    -----
    The prior variance ``v`` maximises the marginal likelihood, in its quadratic approximation. A
    coefficient ``b`` that stands out has ``b^2`` instead, so that one strong confounder among many
    idle covariates keeps its size.
    """
    coef, _, information = _maximum(likelihood, np.ones(q), np.zeros(q))
    sizes, vectors = np.linalg.eigh(information)
    rotated = (information @ coef + coef) @ vectors
    growth = 1 + np.outer(_VARIANCES, sizes.clip(0))
    best = np.argmax(np.sum(_VARIANCES[:, None] * rotated**2 / growth - np.log(growth), axis=1))
    coef = vectors @ (_VARIANCES[best] * rotated / growth[best])
    ridge = 1 / np.maximum(_VARIANCES[best], coef**2)
    coef, scores, information = _maximum(likelihood, ridge, coef)
    if groups is not None:
        scores = sums_by(groups, scores, groups.max() + 1)[groups]
    return coef, scores @ np.linalg.inv(information + np.diag(ridge))


@dataclass(frozen=True)
class Hazard:
    """Cox's model on steps, with a baseline for each arm.

    Attributes
    ----------
    coef, moves : (q,), and each row's part (n, q) in it
    baseline : (arms, steps) the cumulative hazard where every column is zero
    """

    coef: Floats
    moves: Floats
    baseline: Floats

    @classmethod
    def of(
        cls, columns: Floats, arm: Ints, weights: Floats, groups: Ints | None, size: int,
        step: Ints, event: Bools,
    ) -> Hazard:  # fmt: skip
        """Fit rows that are at risk up to their `step`, of `size` steps, with Breslow's ties."""
        arms, observed = int(arm.max()) + 1, weights * event
        slot = arm * size + step
        events = np.bincount(slot, observed, arms * size).reshape(arms, size, 1)

        def at_risk(values: Floats) -> Floats:
            sums = sums_by(slot, values, arms * size).reshape(arms, size, -1)
            return np.cumsum(sums[:, ::-1], axis=1)[:, ::-1]

        def exposure(steps: Floats) -> Floats:
            return np.cumsum(steps, axis=1).reshape(arms * size, -1)[slot]

        def likelihood(coef: Floats) -> tuple[float, Floats, Floats]:
            index = np.clip(columns @ coef, -_FAR, _FAR)
            risk = (weights * np.exp(index))[:, None]
            totals = np.maximum(at_risk(risk), 1e-100)
            means, hazard = at_risk(risk * columns) / totals, events / totals
            flat, expected = means.reshape(arms * size, -1), risk * exposure(hazard) * columns
            scores = observed[:, None] * (columns - flat[slot]) - expected
            scores += risk * exposure(hazard * means)
            information = expected.T @ columns - (flat.T * events.ravel()) @ flat
            return float(observed @ index - np.sum(events * np.log(totals))), scores, information

        coef, moves = _shrunk(likelihood, columns.shape[1], groups)
        risk = weights * np.exp(np.clip(columns @ coef, -_FAR, _FAR))
        plain, totals = (np.maximum(at_risk(one[:, None]), 1e-100) for one in (weights, risk))
        # A step h among all those at risk counts as -log(1 - h), as in the product limit.
        steps = -np.log(np.maximum(1 - events / plain, 1e-12)) * plain / totals
        return cls(coef, moves, np.cumsum(steps[:, :, 0], axis=1))

    def cumulative(self, columns: Floats, rows: Ints, arm: int, unseen: bool) -> Floats:
        """Return the hazards (m, steps) of `rows` in an arm; if `unseen`, each left out."""
        index = columns @ self.coef
        if unseen:
            index -= np.einsum("ij,ij->i", columns, self.moves[rows])
        return np.minimum(np.outer(np.exp(index.clip(-_FAR, _FAR)), self.baseline[arm]), _FAR)


def _log_odds(
    columns: Floats, rows: Ints, chosen: Bools, weights: Floats, groups: Ints | None
) -> Floats:
    """Return a logistic regression on `rows` at every row (2, n): as fitted, and without it."""
    from scipy.special import expit

    own, share = columns[rows], np.average(chosen, weights=weights)

    def intercept(index: Floats) -> float:
        value = np.log(share / (1 - share)) - np.average(index, weights=weights)
        for _ in range(50):
            chance = expit(value + index)
            step = weights @ (chosen - chance) / max(weights @ (chance * (1 - chance)), 1e-12)
            value += np.clip(step, -2, 2)
            if abs(step) < 1e-9:
                break
        return float(value)

    def likelihood(coef: Floats) -> tuple[float, Floats, Floats]:
        index = own @ coef
        index += intercept(index)
        chance = expit(index)
        variance = weights * chance * (1 - chance) + 1e-300
        centred = own - variance @ own / variance.sum()
        value = float(weights @ (chosen * index - np.logaddexp(0, index)))
        scores = centred * (weights * (chosen - chance))[:, None]
        return value, scores, (centred.T * variance) @ centred

    coef, moves = _shrunk(likelihood, columns.shape[1], groups)
    found = np.tile(columns @ coef + intercept(own @ coef), (2, 1))
    found[1, rows] -= np.einsum("ij,ij->i", own - own.mean(axis=0), moves)
    return found


def propensity(columns: Floats, arm: Ints, weights: Floats, groups: Ints | None) -> Floats:
    """Return each row's chance (2, arms, n) of each arm: as fitted, and fitted without the row.

    The model is the multinomial logit, fitted to each arm against the largest (Begg and Gray 1984).
    """
    from scipy.special import softmax

    sizes = np.bincount(arm, weights)
    odds, largest = np.zeros((2, len(sizes), len(arm))), np.argmax(sizes)
    for other in np.delete(np.arange(len(sizes)), largest):
        rows = np.flatnonzero((arm == largest) | (arm == other))
        own = None if groups is None else groups[rows]
        odds[:, other] = _log_odds(columns, rows, arm[rows] == other, weights[rows], own)
    return softmax(odds, axis=1)
