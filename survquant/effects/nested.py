"""The test of what a model has, and a smaller one within it lacks."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from ..inference.joint import WaldTest
from ..models.base import Predictor
from ..models.curves import Curves
from ..models.index import IndexQuantiles
from ..models.parametric import Parametric
from .scores import working_model
from .spans import spans
from .terms import UNTESTED, coefficient_test, directions_from, quadratic_test

_EXACT = 1e-10  # the share of a column's variation that rounding leaves outside a span
_CLOSE = 0.02  # and that splines with other knots leave


def _unit(columns: Floats) -> Floats:
    """Return the columns with a length of 1, and centred unless they are constant."""
    centred = columns - columns.mean(axis=0) * (np.ptp(columns, axis=0) > 0)
    return centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300)


def _outside(inner: Floats, outer: Floats) -> float:
    """Return the largest share of an `inner` column that the `outer` ones and a constant miss."""
    inner, outer = _unit(inner), _unit(np.column_stack((np.ones(len(outer)), outer)))
    left = inner - outer @ np.linalg.lstsq(outer, inner, rcond=1e-9)[0]
    return float((left**2).sum(axis=0).max(initial=0))


def _sets(model: Predictor, k: int, rows: Ints) -> list[Floats]:
    """Return the columns that a model spans at the rows, in sets from the smoothest on."""
    linear, terms = spans(model, k, rows)
    found = [np.hstack([linear, *(one for t in terms for one in (t.constants, t.each(t.line)))])]
    for j in range(max((len(term.bends) for term in terms), default=0)):
        found.append(np.hstack([t.each(t.bends[j]) for t in terms if j < len(t.bends)]))
    return found


def _shape(model: Predictor) -> tuple[bool, set[tuple[tuple[str, ...], str | None]]]:
    """Return whether a model has an index, and its smooth terms."""
    smooths = model.problem.frame.design.smooths
    return isinstance(model, IndexQuantiles), {(one.names, one.by) for one in smooths}


def restrictions(model: Predictor, smaller: Predictor) -> Floats | None:
    """Return contrasts (q, p) that are zero where the coefficients give the smaller model.

    There are none if the two differ in more than their linear terms, or are not nested in those.
    """
    from scipy.linalg import null_space

    outer, inner = (one.problem.frame.design.linear for one in (model, smaller))
    curved = isinstance(smaller, Curves) and bool(
        smaller.covariates.names or smaller.covariates.group_names
    )
    if (
        not isinstance(model, Parametric)
        or isinstance(model, Curves)
        or curved
        or _shape(model) != _shape(smaller)
    ):
        return None
    sizes, inner = np.linalg.norm(outer, axis=0), inner / np.linalg.norm(inner, axis=0)
    within = np.linalg.lstsq(outer / sizes, inner, rcond=None)[0]
    if np.sum((outer / sizes @ within - inner) ** 2) > _EXACT or _outside(inner, outer) > _EXACT:
        return None
    within[np.abs(within) < 1e-9] = 0
    # Those that the smaller model lacks outright stay apart from the rest, which may be hidden.
    lacking = ~within.any(axis=1)
    mixed = (
        null_space(within[~lacking].T).T @ np.eye(len(sizes))[~lacking] if within.size else within.T
    )
    return np.vstack((np.eye(len(sizes))[lacking], mixed * sizes))


def contains(model: Predictor, smaller: Predictor, k: int) -> bool:
    """Say whether a model's terms can do all that the smaller one's can."""
    rows = np.arange(len(model.problem.sample))
    if isinstance(smaller, IndexQuantiles) or (
        isinstance(model, IndexQuantiles) and np.isnan(model.coefs[k]).any()
    ):
        return False
    outer, inner = _sets(model, k, rows), _sets(smaller, k, rows)
    return _outside(np.hstack(inner[:2]), np.hstack(outer)) <= (
        _CLOSE if len(outer) > 1 else _EXACT
    )


def nested_test(model: Predictor, smaller: Predictor, k: int) -> WaldTest | None:
    """Return Wald's test of the `restrictions`, or else a score test; None if nothing lacks."""
    if (matrix := restrictions(model, smaller)) is not None:
        assert isinstance(model, Parametric)
        return coefficient_test(model, k, matrix) if len(matrix) else None
    if (working := working_model(model, k)) is None:
        return UNTESTED
    null = np.hstack([np.ones((len(working.rows), 1)), *_sets(smaller, k, working.rows)])
    basis, directions = directions_from(working, null, _sets(model, k, working.rows))
    if not directions.size:
        return None
    return quadratic_test(*working.sums([(basis, directions)]), working.dependence.df)
