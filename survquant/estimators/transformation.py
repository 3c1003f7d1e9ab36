"""A smooth model for the whole distribution of a time that is known only to an interval.

``F(t | x) = Phi(h((g(t) - m(x)) / s(x)))``, where ``g`` is the identity or the logarithm, ``m`` and
``log s`` are penalised splines, and ``h`` is a monotone spline, from which groups may depart. A
constant in ``h`` lets a curve level off at any height, as it does where some never have the event.
It is fitted by penalised likelihood.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..caching import cached_property, carried
from .penalised import inverse, normal_density, profile, ridge_of

_KNOTS = np.array([-3, -2, -1.2, -0.6, 0, 0.6, 1.2, 2, 3])  # of log h', which is 0 at the middle
# Adds a shape's parameters up, from the middle knot outwards, to give log h' at each knot.
_OUTWARD = np.hstack((np.triu(np.ones((9, 4))), np.tril(np.ones((9, 4)), -5)))
_FAR, SHAPE = 60.0, _OUTWARD.shape[1]  # the largest residual, and the parameters of one shape
_FREE, _SPREAD = 0.01, 4.0  # prior precisions of a standardised column, in m and in log s
_HEIGHT = 1.0  # and of a constant in h: curves that level off anywhere from 5% to 95% are likely
_WARMING, _CHOOSING, _STEPS = 3, 8, 200  # steps before the penalties are chosen, while, and after


@cache
def _hats() -> tuple[Any, Any, Any]:
    """Return the broken lines that are 1 at one knot each: integrals, values and slopes."""
    from scipy.interpolate import PPoly

    knots, values = np.concatenate(([-_FAR], _KNOTS, [_FAR])), np.eye(9)[[0, *range(9), 8]]
    hats = PPoly(np.array([np.diff(values, axis=0) / np.diff(knots)[:, None], values[:-1]]), knots)
    integrals = hats.antiderivative()
    integrals.c[-1] -= integrals(0.0)
    return integrals, hats, hats.derivative()


def _integrals(residual: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """Return the part (m, 9) of ``h`` from each knot's slope in `heights`, and ``h'`` (m,)."""
    integrals, hats, _ = _hats()
    if len(heights) == 1:
        return integrals(residual) * heights, np.interp(residual, _KNOTS, heights[0])
    return integrals(residual) * heights, np.einsum("ij,ij->i", hats(residual), heights)


@dataclass(frozen=True)
class Predictors:
    """Columns for the `location` (m, a) and the `spread` (m, c), each with a constant.

    Each column of `shape` (m, g) multiplies a departure from the common ``log h'``, and each of
    `height` (m, e) a constant that is added to ``h``.
    """

    location: Floats
    spread: Floats
    shape: Floats
    height: Floats

    def take(self, rows: Ints | slice) -> Predictors:
        """Return the chosen rows."""
        return Predictors(*(columns[rows] for columns in vars(self).values()))


@dataclass(frozen=True)
class _Score:
    """``h`` at m times, and its derivatives (11, m) by ``m``, ``log s``, its height and shape."""

    value: Floats
    slope: Floats
    gradient: Floats
    residual: Floats
    spread: Floats


@dataclass(frozen=True)
class Transformation:
    """The model for rows with `bounds` (n, 2).

    Attributes
    ----------
    owner : (q,) the block that penalises each parameter, or -1; the common shape's is last
    logged, centre, unit : ``g``, and what standardises it
    """

    bounds: Floats
    weights: Floats
    predictors: Predictors
    owner: Ints
    logged: bool
    centre: float
    unit: float
    theta: Floats
    penalties: Floats

    @classmethod
    def of(
        cls, bounds: Floats, weights: Floats, predictors: Predictors, owner: Ints, may_log: bool
    ) -> Transformation:
        """Return the fit on whichever scale has the better penalised likelihood."""
        owner, fits = np.append(owner, np.full(SHAPE, owner.max() + 1)), []
        positive = bounds[:, 1].min() > 0 and not np.any((bounds < 0) & np.isfinite(bounds))
        for logged in (False, True)[: 1 + (may_log and positive)]:
            blank = cls(
                bounds, weights / weights.mean(), predictors, owner, logged, 0.0, 1.0,
                np.zeros(len(owner)), np.full(owner.max() + 1, 1e3),
            )  # fmt: skip
            ends = blank._scaled(bounds)
            known = np.isfinite(ends)
            middles = np.where(known, ends, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
            middles, weight = middles[known.any(axis=1)], weights[known.any(axis=1)]
            centre = np.average(middles, weights=weight)
            unit = np.sqrt(np.average((middles - centre) ** 2, weights=weight))
            fits.append(replace(blank, centre=centre, unit=unit or 1.0)._with_penalties())
        return max(fits, key=lambda fit: fit._likelihood[0] - fit.df.sum()).fitted()

    def _scaled(self, times: Floats) -> Floats:
        if self.logged:
            with np.errstate(divide="ignore"):
                times = np.log(np.maximum(times, 0))
        return (times - self.centre) / self.unit

    def _parts(self, at: Predictors) -> tuple[Floats, Floats, Floats]:
        """Return ``m``, ``s`` and the slopes of ``h`` at its knots: (m, 9), or (1, 9) if shared."""
        location, spread, _, own, shape = self._split(at)
        scale, logs = np.exp(np.clip(at.spread @ spread, -12, 12)), (_OUTWARD @ shape)[None]
        if len(own):
            logs = logs + at.shape @ (own.reshape(-1, SHAPE) @ _OUTWARD.T)
        return at.location @ location, scale, np.exp(np.clip(logs, -12, 12))

    def _split(self, at: Predictors) -> list[Floats]:
        sizes = [at.location.shape[1], at.spread.shape[1], at.height.shape[1]]
        return np.split(self.theta, [*np.cumsum(sizes), -SHAPE])

    @property
    def _first_shape(self) -> int:
        return len(self.theta) - SHAPE * (1 + self.predictors.shape.shape[1])

    def _score(self, times: Floats, at: Predictors, parts: Sequence[Floats] = ()) -> _Score:
        (location, spread, heights), scaled = parts or self._parts(at), self._scaled(times)
        residual = np.clip((scaled - location) / spread, -_FAR, _FAR)
        areas, slope = _integrals(residual, heights)
        gradient = np.empty((3 + SHAPE, len(slope)))
        gradient[0], gradient[1], gradient[2] = -slope / spread, -slope * residual, 1
        np.matmul(_OUTWARD.T, areas.T, out=gradient[3:])
        value = areas @ np.ones(9) + at.height @ self._split(at)[2]
        value = np.where(np.isinf(scaled), np.sign(scaled) * _FAR, value)
        return _Score(value, slope, gradient, residual, spread)

    @staticmethod
    def _factors(gradient: Floats, at: Predictors) -> list[tuple[Floats, Floats]]:
        """Return pairs, (m,) and (c, m), whose products turn `gradient` into that by `theta`."""
        pairs = zip(gradient[:3], (at.location.T, at.spread.T, at.height.T), strict=True)
        return [*pairs, *((one, gradient[3:]) for one in (*at.shape.T, np.ones(len(at.shape))))]

    def _expanded(self, gradient: Floats, at: Predictors) -> Floats:
        """Return derivatives (11, m) as those by every parameter, (m, q)."""
        return np.vstack([one * other for one, other in self._factors(gradient, at)]).T

    @cached_property
    def _likelihood(self) -> tuple[float, Floats]:
        """The log-likelihood, and each row's derivatives (11, n)."""
        from scipy.special import ndtr

        parts = self._parts(self.predictors)
        low, high = (self._score(end, self.predictors, parts) for end in self.bounds.T)
        side = np.where(low.value > 0, -1, 1)  # the nearer tail keeps its precision
        chance = np.maximum(side * (ndtr(side * high.value) - ndtr(side * low.value)), 1e-100)
        logs, exact = np.log(chance), np.flatnonzero(self.bounds[:, 0] == self.bounds[:, 1])
        gradient = normal_density(high.value) / chance * high.gradient
        gradient -= normal_density(low.value) / chance * low.gradient
        h, slope = high.value[exact], high.slope[exact]
        residual, spread = high.residual[exact], high.spread[exact]
        heights, (_, hats, slopes) = self._parts(self.predictors.take(exact))[2], _hats()
        bend = (slopes(residual) * heights).sum(axis=1) / slope
        shape = (hats(residual) * heights @ _OUTWARD).T / slope
        own = np.vstack((-bend / spread, -bend * residual - 1, np.zeros(len(exact)), shape))
        gradient[:, exact] = own - h * high.gradient[:, exact]
        logs[exact] = -(h**2) / 2 + np.log(slope / spread / self.unit)
        logs[exact] -= np.log(self.bounds[exact, 0]) if self.logged else 0
        return float(self.weights @ logs), gradient

    @cached_property
    def scores(self) -> Floats:
        """Each row's derivatives (n, q) of its log-likelihood, without its case weight."""
        return self._expanded(self._likelihood[1], self.predictors)

    @cached_property
    def information(self) -> Floats:
        """The outer product (q, q) of the scores."""
        return (self.scores.T * self.weights) @ self.scores

    @property
    def ridge(self) -> Floats:
        """Each parameter's prior precision."""
        fixed, first = np.full(len(self.owner), _FREE), self.predictors.location.shape[1]
        shape = np.arange(len(fixed)) >= self._first_shape
        fixed[first + 1 :], fixed[shape] = _SPREAD, 1.0
        fixed[first + self.predictors.spread.shape[1] : self._first_shape] = _HEIGHT
        chosen = np.maximum(ridge_of(self.penalties, self.owner), fixed * shape)
        return np.where(self.owner < 0, fixed, chosen)

    @cached_property
    def bread(self) -> Floats:
        """The posterior covariance (q, q) of the parameters, for equal case weights."""
        return inverse(self.information + np.diag(self.ridge))

    @property
    def df(self) -> Floats:
        """The degrees of freedom of each block, and last of the rest."""
        leverage = np.einsum("ij,ji->i", self.bread, self.information)
        return np.bincount(self.owner % (len(self.penalties) + 1), leverage).astype(np.float64)

    @property
    def _objective(self) -> float:
        return self._likelihood[0] - float(self.ridge @ self.theta**2) / 2

    @property
    def _pull(self) -> Floats:
        """The gradient (q,) of the penalised log-likelihood."""
        pairs = self._factors(self._likelihood[1], self.predictors)
        total = np.hstack([other @ (self.weights * one) for one, other in pairs])
        return total - self.ridge * self.theta

    def _climb(self, step: Floats, pull: Floats) -> Transformation:
        """Return the model some way along `step`, by Armijo's rule."""
        for size in 0.4 ** np.arange(12):
            trial = replace(self, theta=self.theta + size * step)
            if trial._objective >= self._objective + 0.2 * size * pull @ step:
                break
        return trial

    def _with_penalties(self) -> Transformation:
        """Return the model after some scoring steps, each of which chooses the penalties anew."""
        fit = self
        for count in range(_WARMING + _CHOOSING):
            target = fit.information @ fit.theta + self.weights @ fit.scores
            for k in range(len(fit.penalties)) if count >= _WARMING else ():
                own = profile(fit.information, target, fit.ridge, fit.owner == k)
                penalties = fit.penalties.copy()
                penalties[k] = own.at(own.mean_df)
                fit = carried(fit, replace(fit, penalties=penalties))  # `bread` is not yet cached
            pull = fit._pull
            fit = fit._climb(fit.bread @ pull, pull)
        return fit

    def fitted(self) -> Transformation:
        """Return the model at the penalised maximum, by BFGS from `theta` and the information."""
        fit, bread, pull = self, self.bread, self._pull
        for _ in range(_STEPS):
            if pull @ bread @ pull < 1e-6:
                break
            trial = fit._climb(bread @ pull, pull)
            move, fall = trial.theta - fit.theta, pull - trial._pull
            if not move @ fall > 0:
                break
            turn = np.eye(len(move)) - np.outer(move, fall) / (move @ fall)
            fit, pull = trial, pull - fall
            bread = turn @ bread @ turn.T + np.outer(move, move) / (move @ fall)
        return fit

    def reweighted(self, factors: Floats) -> Transformation:
        """Return the fit under other case weights, with the same penalties."""
        return replace(self, weights=self.weights * factors).fitted()

    def loosened(self) -> Transformation:
        """Return the fit with light penalties that the response did not choose, for tests."""
        blocks = [
            profile(self.information, self.theta, self.ridge, self.owner == k)
            for k in range(self.owner[self._first_shape])
        ]
        penalties = [own.at(min(own.df.max() / 2, 3.0)) for own in blocks]
        return replace(self, penalties=np.append(penalties, self.penalties[len(blocks) :])).fitted()

    def chance(self, times: Floats, at: Predictors) -> Floats:
        """Return ``F`` (m,), each row at its own time."""
        from scipy.special import ndtr

        return ndtr(self._score(times, at).value)

    def probit(self, times: Floats, at: Predictors) -> tuple[Floats, Floats, Floats]:
        """Return ``h`` (m,), its slope by the time, and its gradient (m, q) by `theta`."""
        score = self._score(times, at)
        unit = self.unit * (np.maximum(times, 1e-100) if self.logged else 1)
        slope = score.slope / score.spread / unit
        return score.value, slope, self._expanded(score.gradient, at)

    def quantiles(self, levels: Floats, at: Predictors) -> Floats:
        """Return the quantiles (m, j) at `levels`, (m, j) or (j,)."""
        from scipy.special import ndtri

        location, spread, heights = self._parts(at)
        grid = np.concatenate(([-_FAR], np.linspace(-3, 3, 601), [_FAR]))
        residual = ndtri(levels) - (at.height @ self._split(at)[2])[:, None]
        areas = _hats()[0](grid)
        _, firsts, kinds = np.unique(at.shape, axis=0, return_index=True, return_inverse=True)
        for kind, first in enumerate(firsts):
            rows = kinds.ravel() == kind
            residual[rows] = np.interp(residual[rows], areas @ heights[first], grid)
        scaled = self.centre + self.unit * (location[:, None] + spread[:, None] * residual)
        return np.exp(np.minimum(scaled, 700)) if self.logged else scaled

    @cached_property
    def leverage_factors(self) -> Floats:
        """What makes up (n, 1) for each row's pull on its own fit, as in the jackknife."""
        leverage = self.weights * np.einsum("ij,ij->i", self.scores @ self.bread, self.scores)
        return 1 / (1 - np.minimum(leverage, 0.5))[:, None]

    def influence(self, slopes: Floats) -> tuple[Floats, Floats]:
        """Return each row's influence (n, c) on ``theta @ slopes``, and its bias's loadings."""
        solved, prior = self.bread @ slopes, np.sqrt(self.ridge * (self.owner >= 0))[:, None]
        rows = self.weights[:, None] * self.leverage_factors * (self.scores @ solved)
        return rows, prior * solved
