"""Derivatives of a quantile ``Q = exp(g)``, from those of its logarithm."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from ..arrays import Floats
from ..models.base import Axes


def splits(axes: Axes) -> Iterator[tuple[Axes, Axes]]:
    """Yield each way of taking some of `axes`, with the rest. Both are sorted."""
    for size in range(len(axes) + 1):
        for chosen in combinations(range(len(axes)), size):
            rest = (axis for j, axis in enumerate(axes) if j not in chosen)
            yield tuple(sorted(axes[j] for j in chosen)), tuple(sorted(rest))


def relative(logs: Mapping[Axes, Floats], axes: Axes) -> Floats:
    """Return the derivative of ``Q`` over ``Q``, by Leibniz's rule on ``Q' = g' Q``."""
    if not axes:
        return np.ones_like(logs[()])
    terms = [logs[(axes[0], *some)] * relative(logs, rest) for some, rest in splits(axes[1:])]
    return np.sum(terms, axis=0)


def relative_limits(
    logs: Mapping[Axes, Floats], limits: Mapping[Axes, Floats], axes: Axes
) -> Floats:
    """Return the standard error and both limits, (3, ...), of ``Q``'s derivative, over ``Q``.

    Notes
    -----
    An error in the derivative of ``g`` along some of the axes moves the result by `relative` of
    the rest. These errors are taken as independent, as a smooth's level and slope are away from
    its ends. Each limit starts from that of ``g``'s highest derivative, and is widened by the
    other errors as they are there. So a slope's interval holds zero just when that of ``g'`` does.
    """

    def inflation(at: Mapping[Axes, Floats]) -> Floats:
        loadings = dict.fromkeys(logs, 0.0 * logs[()])
        for some, rest in splits(axes):
            loadings[some] = loadings[some] + relative(at, rest)
        others = sum((loadings[some] * limits[some][0]) ** 2 for some in logs if some != axes)
        return np.sqrt(1 + others / np.maximum(error, 1e-150) ** 2)

    error, *ends = limits[axes]
    found = [error * inflation(logs)]
    with np.errstate(invalid="ignore"):
        centre = np.where(np.isfinite(ends).all(axis=0), np.mean(ends, axis=0), logs[axes])
        for end in ends:
            moved = centre + (end - centre) * inflation({**logs, axes: end})
            found.append(np.where(np.isinf(end), end, relative({**logs, axes: moved}, axes)))
    return np.array(found)
