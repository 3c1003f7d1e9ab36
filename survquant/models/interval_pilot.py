"""The pilot that spreads a problem's intervals."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..estimators.spread import PilotTerms, Spread
from ..estimators.visits import Visits
from .problem import Covariates, Problem

_OWN_SHAPE = 40  # events in a level: five for each of a shape's eight parameters
_MOST_SHAPES = 12  # columns, which bounds the pilot's time; the factors with fewest levels go first


def _shape_columns(groups: Ints, event: Bools) -> list[Floats]:
    """Return contrasts (n, c) among each factor's levels with enough events, and its other rows.

    They are orthonormal in the levels, so that a ridge on them favours no baseline.
    """
    from scipy.linalg import helmert

    found, left = [], _MOST_SHAPES
    for codes in sorted(groups.T, key=np.max):
        events = np.bincount(codes, event)
        own = np.argsort(-events, kind="stable")[: min(left, np.sum(events >= _OWN_SHAPE))]
        cells = np.unique(np.where(np.isin(codes, own), codes, -1), return_inverse=True)[1]
        if len(own) > 1:
            found.append(helmert(cells.max() + 1).T[cells])
            left -= found[-1].shape[1]
    return found


def spread_of(problem: Problem, matrix: Floats, owner: Ints) -> Spread:
    """Return the intervals with a pilot that holds a model `matrix`, penalised as `owner` says."""
    design, covariates, sample = problem.frame.design, Covariates.of(problem.frame), problem.sample
    assert sample.bounds is not None
    numeric, groups = covariates.split(design)
    smoothed = {name for smooth in design.smooths for name in smooth.names}
    bent = [j for j, name in enumerate(covariates.names) if name not in smoothed]
    terms = PilotTerms.of(matrix[:, owner < 0], numeric, bent, sample.weights)
    rows, shapes = terms.at(matrix[:, owner < 0], numeric), _shape_columns(groups, sample.event)
    rows = replace(
        rows,
        location=np.hstack((rows.location, matrix[:, owner >= 0])),
        shape=np.hstack([rows.shape, *shapes]),
        height=np.hstack([rows.height, *shapes]),
    )
    fit = partial(
        terms.pilot, sample, rows, problem.frame.response.logged, owner[owner >= 0],
        [one.shape[1] for one in shapes],
    )  # fmt: skip
    return Spread(sample, fit, Visits(sample.bounds, groups), problem.levels)
