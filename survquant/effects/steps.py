"""Comparisons of product-limit quantiles that move in steps, or lie beyond the rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..censoring.conditioning import strata_of
from ..inference.joint import Joint, Request, WaldTest
from ..inference.steps import Steps, difference_limits, equality_test, std_error
from ..models.base import Predictor
from ..models.curves import Curves
from .contrasts import Quantiles, Transform
from .terms import UNTESTED, TermTest


def _inflation(joint: Joint, rows: Ints) -> float:
    """Return the most by which correlation raises the variance of a contrast of these estimates.

    It is the largest eigenvalue of their centred correlation: ``1 - r`` for two. A positive
    correlation, as between the arms of paired data, is not credited.
    """
    rows = rows[joint.std_error[rows] > 0]
    if len(rows) < 2:
        return 1.0
    centred = (np.eye(len(rows)) - 1 / len(rows)) / joint.std_error[rows]
    return max(float(np.linalg.eigvalsh(centred @ joint.covariance(rows) @ centred.T)[-1]), 1.0)


def equal_quantiles(steps: Sequence[Steps], joint: Joint | None, sets: Sequence[Ints]) -> WaldTest:
    """Test that the quantiles within each set are equal. Independent ones need no `joint`."""
    inflation = 1.0 if joint is None else max(_inflation(joint, rows) for rows in sets)
    return equality_test([[steps[j] for j in rows] for rows in sets], inflation)


def group_tests(model: Predictor, k: int) -> list[TermTest]:
    """Return the test of each variable that marks groups, if their quantiles have no Wald test."""
    if not isinstance(model, Curves) or not model.covariates.group_names:
        return []
    points = model.rows.take(np.unique(model.rows.strata, return_index=True)[1])
    if not model.inverts(points, k, 0.95).any() or np.isnan(model.evaluate(points, k)[0]).any():
        return []
    steps, found = model.steps(points, k), []
    joint = None if model.problem.dependence.independent else model.joint(points, k, (), Request())
    for j, name in enumerate(model.covariates.group_names):
        alike = strata_of(np.delete(model.combinations, j, axis=1))
        sets = [np.flatnonzero(alike == one) for one in np.flatnonzero(np.bincount(alike) > 1)]
        test = equal_quantiles(steps, joint, sets) if sets else UNTESTED
        found.append(TermTest(name, "no effect", test))
    return found


@dataclass(frozen=True, kw_only=True)
class StepQuantiles(Quantiles):
    """Quantiles whose limits and tests come from their `steps`.

    Attributes
    ----------
    correlated : the quantiles' joint distribution, unless they are independent
    pairs : (2, m) if these are differences, the positions in `steps` of both terms of each
    """

    steps: Sequence[Steps]
    correlated: Joint | None
    pairs: Ints | None = None

    def transformed(self, function: Transform) -> StepQuantiles:
        with np.errstate(all="ignore"):
            values = function(self.values)
        return replace(self, values=values, steps=[one.mapped(function) for one in self.steps])

    def signed(self, sign: float) -> StepQuantiles:
        return self.transformed(lambda values: sign * values)

    def differences(self, first: Ints, second: Ints) -> StepQuantiles:
        with np.errstate(invalid="ignore"):
            values = self.values[first] - self.values[second]
        return replace(self, values=values, pairs=np.array([first, second]))

    def _limits(self, j: int, confidence: float) -> Floats:
        if self.pairs is None:
            return self.steps[j].limits(confidence)
        pair = self.pairs[:, j]
        inflation = 1.0 if self.correlated is None else _inflation(self.correlated, pair)
        return difference_limits(self.steps[pair[0]], self.steps[pair[1]], confidence, inflation)

    def table(self, request: Request) -> Floats:
        """Return the usual table. The statistic is the signed root of the likelihood ratio."""
        table, known = np.full((6, len(self.values)), np.nan), np.isfinite(self.values)
        confidence = 1 - (1 - request.confidence) / max(request.simultaneous * known.sum(), 1)
        for j in np.flatnonzero(known).tolist():
            value = self.values[j]
            table[:2, j] = value, std_error(value, self._limits(j, 0.95))
            table[4:, j] = self._limits(j, confidence)
            if self.pairs is not None:
                test = equal_quantiles(self.steps, self.correlated, [self.pairs[:, j]])
                table[2:4, j] = np.sign(value) * np.sqrt(test.statistic), test.pvalue
        return table


def recentred(quantiles: Quantiles, values: Floats) -> Quantiles:
    """Return the uncertainty of interpolated `quantiles` around `values` of the recorded times.

    Notes
    -----
    The gaps ``g`` between the two are taken as one more error, with covariance ``g g'``. So a
    contrast's variance gains the square of its own gap, and no step is significant by itself.
    """
    joint, gaps = quantiles.joint, values - quantiles.values

    def draws(part: Ints) -> Floats:
        found = joint.draws(part)
        return found + gaps[part] * np.random.default_rng(1).normal(1, 1, (len(found), 1))

    moved = replace(
        joint, estimate=joint.estimate + gaps, std_error=np.hypot(joint.std_error, gaps),
        covariance=lambda part: joint.covariance(part) + np.outer(gaps[part], gaps[part]),
        draws=draws,
    )  # fmt: skip
    return replace(quantiles, values=values, joint=moved)
