"""From a problem to its model, and the same model for other rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..bandwidth import SELECTORS, Search
from ..errors import SurvquantError
from ..formula import ModelFrame
from .additive import AdditiveQuantiles, fit_additive_quantiles
from .base import Predictor
from .blended import BlendedIndex, fit_beran, fit_blended_quantiles
from .curves import Curves, Marginal
from .index import Given, IndexQuantiles, fit_index_quantiles
from .interval_curves import IntervalMarginal
from .interval_splines import IntervalSplines
from .linear import fit_linear_quantiles
from .local import LocalQuantiles, fit_local_quantiles, local_estimators
from .penalised import PenalisedQuantiles, fit_penalised_quantiles
from .pilot import Pilot
from .problem import Problem


def fit_quantiles(
    problem: Problem, bandwidth: Any, pilot_bandwidth: Any, given: Given | None = None
) -> Predictor:
    """Fit the model that the right side asks for."""
    kind, automatic = problem.frame.kind, isinstance(bandwidth, str) and bandwidth == "auto"
    intervals = problem.sample.bounds is not None
    if intervals and not (automatic and isinstance(pilot_bandwidth, str)):
        raise SurvquantError(
            "With interval censoring the curves and the pilot are splines, which have no "
            "bandwidth. Set the smoothness with pspline(x, df=), or use beran() for a kernel."
        )
    if intervals and kind in ("local", "additive"):
        return fit_penalised_quantiles(problem, pilot_bandwidth, IntervalSplines)
    if kind == "intercept":
        return (IntervalMarginal if intervals else Marginal)(
            problem, Pilot(problem), Search(np.empty(0))
        )
    if kind == "linear":
        return fit_linear_quantiles(problem, pilot_bandwidth)
    if kind == "single_index":
        index = fit_index_quantiles(problem, bandwidth, pilot_bandwidth, given)
        return BlendedIndex.of(index) if automatic else index
    if kind == "additive" and automatic:
        return fit_penalised_quantiles(problem, pilot_bandwidth, PenalisedQuantiles)
    if kind == "additive":
        return fit_additive_quantiles(problem, bandwidth, pilot_bandwidth)
    if automatic:
        return fit_blended_quantiles(problem, pilot_bandwidth)
    return fit_local_quantiles(problem, bandwidth, pilot_bandwidth)


def _searches(model: Predictor) -> list[Search]:
    """Return the searches behind the first level's bandwidths, if the call named them."""
    if model.adaptive:
        return []
    if isinstance(model, AdditiveQuantiles):
        return list(model.searches[0])
    return [model.searches[0]] if isinstance(model, LocalQuantiles | IndexQuantiles) else []


def fit_again(model: Predictor, frame: ModelFrame) -> Predictor:
    """Fit a model of the quantiles to other rows, and choose anew whatever the data chose.

    The bandwidths of a `LocalCV`, whose settings a result does not hold, are kept.
    """
    problem, pilot, searches = replace(model.problem, frame=frame), model.pilot, _searches(model)
    if isinstance(model, Curves) and not isinstance(model, Marginal):
        named = model.search.rule == "fixed" and len(model.search.bandwidth)
        return fit_beran(problem, model.search.bandwidth if named else "auto")
    bandwidth: Any = "auto"
    if searches and searches[0].rule == "fixed":
        bandwidth = np.concatenate([search.bandwidth for search in searches])
    elif searches and searches[0].rule in SELECTORS:
        bandwidth = searches[0].rule
    elif searches and isinstance(model, LocalQuantiles):
        pilot = replace(pilot, problem=problem)
        return replace(
            model, problem=problem, pilot=pilot, unsmoothed=local_estimators(problem, pilot)
        )
    widths: Any = "auto"
    if pilot.rule == "as given" and pilot.conditioning is not None:
        stratified = 1.0 if pilot.conditioning.strata else np.inf
        widths = pilot.bandwidths[0] if pilot.bandwidths.size else stratified
    given = (
        Given(model.coefs[0], True) if isinstance(model, IndexQuantiles) and model.fixed else None
    )
    return fit_quantiles(problem, bandwidth, widths, given)
