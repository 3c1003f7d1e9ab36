"""Tests of a model's terms."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..censoring.conditioning import strata_of
from ..errors import SurvquantError
from ..inference.joint import Joint, Request, WaldTest
from ..models.base import Predictor
from ..models.curves import Curves
from ..models.index import IndexQuantiles
from ..models.parametric import Parametric
from .scores import ScoreModel, working_model
from .spans import Term, spans

UNTESTED = WaldTest(np.nan, np.nan, np.inf)


@dataclass(frozen=True)
class TermTest:
    """The `test` of a `hypothesis` about a `term`; `logged` if the fit chose the log scale."""

    term: str
    hypothesis: str
    test: WaldTest
    logged: bool = False


def zero_test(joint: Joint) -> WaldTest:
    """Return Wald's test that all the estimates are zero, or `UNTESTED` if there is none."""
    try:
        return joint.test(np.zeros(len(joint.estimate)))
    except SurvquantError:
        return UNTESTED


def coefficient_test(model: Parametric, k: int, contrasts: Floats) -> WaldTest:
    """Return Wald's test that `contrasts` (q, p) of one level's coefficients are zero."""
    return zero_test(model.contrast(np.kron(np.eye(len(model.coefs))[k], contrasts)))


def coefficient_tests(model: Parametric, k: int) -> list[TermTest]:
    """Return Wald's test of each linear term."""
    identity, terms = np.eye(len(model.names)), model.problem.frame.design.terms
    if model.problem.frame.kind == "nonlinear":
        terms = {name: (j,) for j, name in enumerate(model.names)}
    return [
        TermTest(name, "no effect", coefficient_test(model, k, identity[list(columns)]))
        for name, columns in terms.items()
    ]


def linear_tests(model: Predictor, k: int) -> list[TermTest]:
    """Return Wald's test of each linear term, or of each variable that marks groups in `beran`."""
    if isinstance(model, Parametric):
        return coefficient_tests(model, k)
    if not isinstance(model, Curves) or model.covariates.names:
        return []
    cells, found = model.combinations, []
    points = model.rows.take(np.unique(model.rows.strata, return_index=True)[1])
    joint = model.joint(points, k, (), Request())
    for j, name in enumerate(model.covariates.group_names):
        alike = strata_of(np.delete(cells, j, axis=1))
        first = np.unique(alike, return_index=True)[1][alike]
        later = np.flatnonzero(first != np.arange(len(cells)))
        test = zero_test(joint.differences(later, first[later])) if len(later) else UNTESTED
        found.append(TermTest(name, "no effect", test))
    return found


def _hypotheses(term: Term, index: bool) -> Iterator[tuple[str, Floats, list[Floats]]]:
    """Yield each hypothesis, the term's columns under it, and the sets that it denies."""
    bends = [term.each(columns) for columns in term.bends]
    if not index:
        yield "no effect", term.constants, [term.each(term.line)]
    if bends:
        yield "linear", np.hstack((term.constants, term.each(term.line))), bends
    if term.codes.max() > 0:
        common = np.hstack([term.line, *term.bends])
        yield "equal curves", common, [term.constants, term.each(term.line), *bends]


def directions_from(
    working: ScoreModel, null: Floats, denied: Sequence[Floats]
) -> tuple[Floats, Floats]:
    """Return the null model's basis, and directions that leave it; the j-th set weighs 1 / j."""
    kept = basis = working.orthonormal(null)
    found = [np.empty((len(null), 0))]
    for columns in denied:
        fresh = working.orthonormal(columns, basis)
        if fresh.shape[1]:
            basis = np.hstack((basis, fresh))
            found.append(fresh / np.sqrt(len(found)))
    return kept, np.hstack(found)


def quadratic_test(sums: Floats, covariance: Floats, residual_df: float) -> WaldTest:
    """Return the test of the sum of squares, as the chi-square that has its first three moments.

    Notes
    -----
    With ``c_r`` the trace of the r-th power of the covariance, it has ``c_2^3 / c_3^2`` degrees of
    freedom (Pearson 1959; Imhof 1961).
    """
    sizes = np.linalg.eigvalsh(covariance).clip(0)
    if not sizes.any():
        return UNTESTED
    first, second, third = (np.sum((sizes / sizes[-1]) ** power) for power in (1, 2, 3))
    df = float(second**3 / third**2)
    statistic = max(df + (sums @ sums / sizes[-1] - first) * np.sqrt(df / second), 0.0)
    return WaldTest(statistic if residual_df == np.inf else statistic / df, df, residual_df)


def _agreeing(line: WaldTest, bends: WaldTest) -> tuple[WaldTest, WaldTest]:
    """Return the tests of "no effect" and of "linear", from those of the line and of the bends.

    Notes
    -----
    The first has Simes's p-value for the two. A term without an effect is linear, so the second is
    never more significant than that. Each is shown as the statistic that has its p-value.
    """
    if np.isnan(line.pvalue + bends.pvalue):
        return (bends if np.isnan(line.pvalue) else line), bends
    low, high = sorted((line.pvalue, bends.pvalue))
    both, df = min(2 * low, high), line.df + bends.df
    whole = WaldTest.with_pvalue(both, df, line.residual_df)
    if np.isinf(whole.statistic):  # the p-value is below what a float holds
        whole = replace(whole, statistic=line.statistic + bends.statistic)
    return whole, bends if bends.pvalue >= both else WaldTest.with_pvalue(
        both, bends.df, bends.residual_df
    )


def smooth_tests(model: Predictor, k: int) -> list[TermTest]:
    """Return score tests of each smooth term, which do not depend on its fitted smoothness."""
    design, index = model.problem.frame.design, isinstance(model, IndexQuantiles)
    if not (design.smooths or index or (isinstance(model, Curves) and model.covariates.names)):
        return []
    working = working_model(model, k)
    if working is None:
        labels = ["link"] if index else [smooth.label for smooth in design.smooths]
        return [TermTest(label, "linear", UNTESTED) for label in labels]
    working = working.on(model.fit_scale(k))
    linear, terms = spans(model, k, working.rows)
    names, directions = [], []
    for term in terms:
        others = [other.whole for other in terms if other is not term]
        for hypothesis, kept, denied in _hypotheses(term, index):
            names.append((term.label, hypothesis))
            directions.append(directions_from(working, np.hstack([linear, kept, *others]), denied))
    sums, covariance = working.sums(directions)
    ends = np.cumsum([0, *(one.shape[1] for _, one in directions)])
    parts = map(slice, ends[:-1], ends[1:])
    tests = {
        name: quadratic_test(sums[part], covariance[part, part], working.dependence.df)
        for name, part in zip(names, parts, strict=True)
    }
    for label in (term.label for term in terms):
        none, straight = (label, "no effect"), (label, "linear")
        if none in tests and straight in tests:
            tests[none], tests[straight] = _agreeing(tests[none], tests[straight])
    logged = working.scale.name == "log"
    return [TermTest(*name, test, logged) for name, test in tests.items()]
