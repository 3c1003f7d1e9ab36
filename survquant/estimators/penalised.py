"""Quantile regression with ridge penalties, whose sizes come from the restricted likelihood."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..censoring.weights import Loss
from .fields import softmax

_PENALTIES = 21  # tried for each block
_STEPS = 40  # of Newton's method, at most


def normal_density(z: Floats) -> Floats:
    """Return the standard normal density."""
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


@dataclass(frozen=True)
class SmoothedLoss:
    """The rows' `loss`, with each hinge convolved with a normal kernel of its own `width` (n,).

    That makes it twice differentiable (Fernandes, Guerre and Horta 2021). `information` (q, q) is
    its expected second derivative.
    """

    matrix: Floats
    time: Floats
    loss: Loss
    width: Floats
    information: Floats

    def at(self, coef: Floats) -> tuple[float, Floats, Floats]:
        """Return the loss, and each row's first and second derivative by its fitted value."""
        from scipy.special import ndtr

        excess, loss = self.matrix @ coef - self.time, self.loss
        scaled = excess / self.width
        below, density = ndtr(scaled), normal_density(scaled)
        value = loss.hinge @ (excess * below + self.width * density) - loss.linear @ excess
        return float(value), loss.hinge * below - loss.linear, loss.hinge * density / self.width

    def minimise(self, ridge: Floats, coef: Floats) -> Floats:
        """Minimise the loss plus ``ridge'b^2 / 2``, by Newton's method from `coef`.

        A little of the expected curvature keeps the steps short where few rows lie near the fit.
        """
        value, slopes, bends = self.at(coef)
        for _ in range(_STEPS):
            gradient = slopes @ self.matrix + ridge * coef
            hessian = 0.9 * (self.matrix.T * bends) @ self.matrix + 0.1 * self.information
            step = -inverse(hessian + np.diag(ridge)) @ gradient
            if -gradient @ step < 1e-7:
                break
            before = value + ridge @ coef**2 / 2
            for _ in range(20):
                value, slopes, bends = self.at(coef + step)
                if value + ridge @ (coef + step) ** 2 / 2 <= before:
                    break
                step /= 2
            coef = coef + step
        return coef


def inverse(matrix: Floats) -> Floats:
    """Invert a positive matrix whose columns may differ in size, or be nearly dependent."""
    sizes = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1.0))
    scale = np.outer(sizes, sizes)
    return np.linalg.inv(matrix / scale + 1e-10 * np.eye(len(matrix))) / scale


def ridge_of(penalties: Floats, owner: Ints) -> Floats:
    """Return each column's penalty, from each block's."""
    return np.append(penalties, 0.0)[owner]


@dataclass(frozen=True)
class PenaltyPath:
    """One block's `penalties`, with their `df` and -2 log restricted likelihood."""

    penalties: Floats
    df: Floats
    criterion: Floats

    def at(self, df: float) -> float:
        """Return the penalty that gives so many degrees of freedom."""
        return float(np.exp(np.interp(-df, -self.df, np.log(self.penalties))))

    @property
    def mean_df(self) -> float:
        """The degrees of freedom, averaged over the restricted likelihood."""
        return float(softmax(-self.criterion / 2) @ self.df)


def profile(information: Floats, target: Floats, ridge: Floats, own: np.ndarray) -> PenaltyPath:
    """Return the profile of the columns `own`, for the normal equations ``(I + ridge) b = target``.

    Notes
    -----
    With the other columns integrated out, let ``a_j`` be the eigenvalues of the block's information
    and ``u_j`` its scores. The criterion is ``sum log(1 + a_j / p) - u_j^2 / (a_j + p)``, and the
    degrees of freedom are ``sum a_j / (a_j + p)``.
    """
    if not own.any():
        return PenaltyPath(np.ones(1), np.zeros(1), np.zeros(1))
    across = information[np.ix_(own, ~own)]
    taken = across @ inverse((information + np.diag(ridge))[np.ix_(~own, ~own)])
    sizes, vectors = np.linalg.eigh(information[np.ix_(own, own)] - taken @ across.T)
    sizes = np.maximum(sizes, 1e-9 * max(sizes[-1], 1e-9))
    scores = (target[own] - taken @ target[~own]) @ vectors
    penalties = np.geomspace(np.median(sizes) / 30, 30 * sizes[-1], _PENALTIES)[:, None]
    criterion = (np.log1p(sizes / penalties) - scores**2 / (sizes + penalties)).sum(axis=1)
    return PenaltyPath(penalties[:, 0], (sizes / (sizes + penalties)).sum(axis=1), criterion)


def choose_penalties(
    loss: SmoothedLoss,
    coef: Floats,
    owner: Ints,
    penalties: Floats,
    wanted: Sequence[float | None],
    inflation: float,
) -> tuple[Floats, list[PenaltyPath]]:
    """Return each block's penalty and profile, in the linear model that a scoring step solves.

    A block gets its `wanted` degrees of freedom if there are any. `inflation` is the factor by
    which dependent rows overstate their information.
    """
    information = loss.information / inflation
    target = information @ coef - loss.at(coef)[1] @ loss.matrix / inflation
    penalties, profiles = penalties / inflation, []
    for k, df in enumerate(wanted):
        profiles.append(profile(information, target, ridge_of(penalties, owner), owner == k))
        penalties[k] = profiles[k].at(profiles[k].mean_df if df is None else df)
    return penalties * inflation, profiles
