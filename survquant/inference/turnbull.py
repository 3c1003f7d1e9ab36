"""Intervals for Turnbull's curve where the rows share their visits, so that it is multinomial."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from ..censoring.curve import Curve
from ..estimators.penalised import inverse
from .dependence import Dependence


def shares_visits(bounds: Floats) -> bool:
    """Say whether n rows have at most ``2 sqrt(n)`` distinct ends.

    With many more, few rows bear on each, and the estimate is not normal.
    """
    return len(np.unique(bounds[np.isfinite(bounds)])) <= 2 * np.sqrt(len(bounds))


def _variances(
    curve: Curve, support: Floats, risen: Floats, nodes: Ints, dependence: Dependence
) -> Floats:
    """Return the sandwich variance of ``F``, which is `risen`, after so many `support` points.

    A row's likelihood is ``p = F[last] - F[first]``. With ``d`` its gradient by ``F``, the
    information is ``I = sum w d d' / p^2``, and the row's influence is ``w I^-1 d / p``.
    """
    assert curve.sample.bounds is not None
    (lower, upper), weights, size = curve.sample.bounds.T, curve.sample.weights, len(risen)
    first = np.searchsorted(support, lower, "right") - (lower == upper)
    last = np.searchsorted(support, upper, "right")
    pull = 1 / np.maximum(risen[last] - risen[first], 1e-12)
    links = np.bincount(first * size + last, weights * pull**2, size**2).reshape(size, size)
    information = np.diag((links + links.T).sum(axis=1)) - links - links.T
    bread = np.pad(inverse(information[1:-1, 1:-1]), 1)
    wanted, position = np.unique(nodes, return_inverse=True)
    influence = (weights * pull)[:, None] * (bread[:, wanted][last] - bread[:, wanted][first])
    return np.diag(dependence.sandwich(influence))[position.reshape(nodes.shape)]


def shared_limits(
    curve: Curve, times: Floats, visits: Floats, critical: float, dependence: Dependence
) -> Floats:
    """Return the standard errors, lower limits and upper limits (3, t) of the curve at `times`.

    The curve may fall anywhere between the `visits` (2, t) before and after a time. So the upper
    limit is that at the first, and the lower limit that at the second. The standard error
    takes the curve to be uniform between its two values.

    Notes
    -----
    Each is Wilson's, on ``S (1 - S) / variance`` rows. If every row is seen at every visit, that is
    the binomial interval. Where ``S`` is 0 or 1, it is on the rows that are seen to be so.
    """
    assert curve.sample.bounds is not None
    (lower, upper), falls = curve.sample.bounds.T, curve.jumps > 0
    support, risen = curve.times[falls], np.append(0, 1 - curve.survival[falls])
    if risen[-1] < 1:
        support, risen = np.append(support, np.inf), np.append(risen, 1)
    at = np.array([times, visits[1], visits[0]])
    nodes = np.searchsorted(support, at, "right")
    nodes[1] -= (at[1] > times) & np.isin(
        at[1], np.setdiff1d(lower[lower == upper], upper[lower < upper])
    )
    variance, value = _variances(curve, support, risen, nodes, dependence), 1 - risen[nodes]
    seen = np.where(
        value == 1, len(lower) - np.searchsorted(np.sort(lower), at),
        np.searchsorted(np.sort(upper), at, "right"),
    )  # fmt: skip
    inside = (value > 0) & (value < 1)
    pull = critical**2 * np.divide(
        variance, value * (1 - value), out=1 / (seen + 1e-9), where=inside
    )
    margin = np.sqrt(pull * (value * (1 - value) + pull / 4)) * [[0], [-1], [1]]
    limits = ((value + pull / 2 + margin) / (1 + pull)).clip(0, 1)
    return np.array([np.sqrt(variance[0] + (value[2] - value[1]) ** 2 / 12), limits[1], limits[2]])
