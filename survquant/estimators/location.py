"""Heuchenne and Van Keilegom's regression of a location ``integral of F^-1(s | x) J(s) ds``."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..censoring.beran import Beran
from ..compiled.location import locations_at_own_times, read_location
from ..errors import SurvquantError
from ..options import Control

Function = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Score:
    """A score function ``J``, as its integral from 0, which is linear between `levels`."""

    levels: Floats
    integral: Floats

    def mirrored(self) -> Score:
        """Return ``J(1 - s)``, the score for the negated response."""
        return Score(1.0 - self.levels[::-1], 1.0 - self.integral[::-1])


@dataclass(frozen=True)
class Synthetic:
    """Eq. 2.1 as weighted least squares; every array is (n,).

    Attributes
    ----------
    weights, response : a censored row's are sums over the later jumps of its Beran estimate
    local : the location of the row's Beran estimate
    influence : ``-integral of xi(z, d, y | X) J(F(y | X)) dy``
    unreached : the share of ``J`` beyond what the row's Beran estimate identifies
    reach : the largest level that it identifies
    """

    weights: Floats
    response: Floats
    local: Floats
    influence: Floats
    unreached: Floats
    reach: Floats


def synthetic(pilot: Beran, score: Score) -> Synthetic:
    """Return each row's weight, response and influence, with the mean of ``J`` over each jump."""
    n, shape = len(pilot.sample), (score.levels.copy(), score.integral.copy())
    values, position = np.zeros((6, n)), np.zeros(n, dtype=np.int64)
    every = np.ones(n, dtype=bool)
    if pilot.local and not pilot.control.pilot_degree:
        for rows, _, found, _ in pilot.sweeps(every, locations_at_own_times, 6, *shape):
            values[:, rows] = found
    else:
        for readers, shares, rows, curve in pilot.neighbourhoods(every):
            position[rows], total = curve.exit_step, curve.sample.weights.sum()
            steps = curve.times, curve.events, curve.at_risk, curve.survival
            table, event = read_location(*steps, total, *shape), 1 * pilot.sample.event[readers]
            values[:, readers] += shares * table[event, :, position[readers]].T
    values[1] = np.divide(values[1], values[0], out=np.zeros(n), where=values[0] > 0)
    return Synthetic(*values)


def jacobian(function: Function, at: Floats) -> Floats:
    """Return the derivatives (m, p) of `function` by central differences."""
    steps = np.diag(1e-6 * np.where(at == 0, 1.0, np.abs(at)))
    return np.column_stack([(function(at + h) - function(at - h)) / (2 * h.sum()) for h in steps])


def _check_rank(slopes: Floats, names: tuple[str, ...]) -> None:
    sizes = np.linalg.norm(slopes, axis=0)
    _, values, vectors = np.linalg.svd(slopes / np.where(sizes > 0, sizes, 1), full_matrices=False)
    if len(values) < len(names) or values[-1] < 1e-8 * max(values[0], 1):
        blamed = [name for name, size in zip(names, vectors[-1], strict=True) if abs(size) > 0.05]
        raise SurvquantError(
            f"The rows that the score function weights do not determine {', '.join(blamed)}. "
            "Simplify the formula, widen the trimming or, for a nonlinear model, try another start."
        )


def fit_linear(matrix: Floats, response: Floats, weights: Floats, names: tuple[str, ...]) -> Floats:
    """Return the weighted least-squares coefficients."""
    root = np.sqrt(weights)
    scaled = matrix * root[:, None]
    _check_rank(scaled, names)
    sizes = np.linalg.norm(scaled, axis=0)
    return np.linalg.lstsq(scaled / sizes, response * root, rcond=None)[0] / sizes


def fit_nonlinear(
    function: Function,
    start: Floats,
    response: Floats,
    weights: Floats,
    names: tuple[str, ...],
    control: Control,
) -> Floats:
    """Return the parameters that minimise the weighted squares, by a trust-region method."""
    from scipy.optimize import least_squares

    root = np.sqrt(weights / (weights @ response**2 or 1.0))
    undefined = int(np.sum(~np.isfinite(function(start))))
    if undefined:
        raise SurvquantError(
            f"At the starting values the right side is not finite in {undefined} rows. "
            "Give other values in start=."
        )
    tolerance = max(control.tol or 1e-12, 1e-15)
    with np.errstate(all="ignore"):
        found = least_squares(
            lambda at: root * (function(at) - response), start, jac="3-point", x_scale="jac",
            ftol=tolerance, xtol=tolerance, gtol=None, max_nfev=control.max_iter or 1000,
        )  # fmt: skip
        slopes = jacobian(function, found.x) * root[:, None]
    if not found.success or not np.isfinite(slopes).all():
        raise SurvquantError(
            "The nonlinear fit did not converge. Give values in start= that are nearer the "
            "answer, or raise Control(max_iter=...)."
        )
    _check_rank(slopes, names)
    return found.x


def influence_on_parameters(
    slopes: Floats, fitted: Floats, data: Synthetic, case_weights: Floats
) -> Floats:
    """Return each row's part (n, p) in the estimation error; their cross-product is the variance.

    It is ``Omega^-1 dm(X)`` times the row's influence on the local location plus that location's
    distance from the model, which keeps the variance right when the model is only approximate.
    """
    n, p = slopes.shape
    root, sizes = np.sqrt(case_weights), np.linalg.norm(slopes, axis=0)
    solver = np.linalg.pinv(slopes / sizes * root[:, None], rcond=1e-14).T / sizes
    residual = (data.influence + data.local - fitted) * np.sqrt(n / max(n - p, 1))
    return solver * (root * residual)[:, None]
