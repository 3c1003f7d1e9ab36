"""Each model's estimates, as plain values. Intervals are not stored, but computed afresh."""

from __future__ import annotations

import numpy as np

from ..censoring.conditioning import Conditioning
from ..errors import SurvquantError
from ..estimators.hidden import whole
from ..estimators.location import Score
from ..models.additive import AdditiveQuantiles, first_stages
from ..models.base import Model
from ..models.blended import BlendedCurves, BlendedIndex, BlendedQuantiles
from ..models.curves import Curves, Marginal
from ..models.index import IndexQuantiles
from ..models.interval_curves import IntervalCurves, IntervalMarginal
from ..models.interval_splines import IntervalSplines
from ..models.linear import LinearQuantiles, linear_estimator
from ..models.local import LocalQuantiles, local_estimators
from ..models.location import Location, Unreached
from ..models.penalised import PenalisedQuantiles
from ..models.pilot import Pilot
from ..models.problem import Covariates, Problem
from ..models.reduction import Reduction
from .problems import State, read_problem, write_problem
from .records import from_plain, to_plain

FORMAT = 3
_BLEND = ("curves", "trials")
# Each model's stored name, its class, and the fields that are stored under their own names.
_MODELS: dict[str, tuple[type[Model], tuple[str, ...]]] = {
    "local": (LocalQuantiles, ("searches",)),
    "beran": (Curves, ("search",)),
    "marginal": (Marginal, ("search",)),
    "linear": (LinearQuantiles, ("coefs", "status", "solutions")),
    "additive": (AdditiveQuantiles, ("knots", "searches", "coefs", "status")),
    "single_index": (IndexQuantiles, ("coefs", "searches", "iterations", "converged")),
    "blended local": (BlendedQuantiles, ("searches", *_BLEND)),
    "blended beran": (BlendedCurves, ("search", *_BLEND)),
    "blended index": (BlendedIndex, ("coefs", "searches", "iterations", "converged", *_BLEND)),
    "penalised": (PenalisedQuantiles, ("searches", "coefs", "status", "basis", "fits")),
    "interval splines": (IntervalSplines, ("searches", "coefs", "status", "basis", "fits")),
    "interval beran": (IntervalCurves, ("search",)),
    "interval marginal": (IntervalMarginal, ("search",)),
    "location": (Location, ("coefs",)),
    "reduction": (
        Reduction,
        ("directions", "eigenvalues", "signal", "suggested", "tau", "converged", "refined_pilot"),
    ),
}


def write(model: Model) -> State:
    """Describe a model."""
    name = next(name for name, (kind, _) in _MODELS.items() if type(model) is kind)
    estimates, pilot = {key: to_plain(getattr(model, key)) for key in _MODELS[name][1]}, model.pilot
    estimates["pilot"] = pilot.conditioning and {
        "strata": pilot.conditioning.strata,
        "loadings": pilot.conditioning.loadings,
        "rare": pilot.conditioning.rare,
        "bandwidths": pilot.bandwidths,
        "rule": pilot.rule,
        "offset": pilot.offset,
    }
    if isinstance(model, Location):
        score, lost = (
            {"levels": model.score.levels, "integral": model.score.integral},
            model.unreached,
        )
        estimates |= {
            "names": model.names,
            "score": score | {"description": model.description},
            "unreached": {"mass": lost.mass, "rows": lost.rows, "reach": lost.reach},
        }
    problem = write_problem(model.problem)
    return {"format": FORMAT, "model": name, "estimates": estimates, "problem": problem}


def _pilot(problem: Problem, state: State | None) -> Pilot:
    if state is None:
        return Pilot(problem)
    conditioning = Conditioning(state["strata"], state["loadings"], state.get("rare", ()))
    return Pilot(problem, conditioning, state["bandwidths"], state["rule"], state.get("offset"))


def _with_rows(problem: Problem, fit: State) -> State:
    """Return a spline fit of format 2, which named its hidden groups, with their rows instead."""
    hidden = np.zeros(len(problem.sample), dtype=bool)
    for name, rows in Covariates.of(problem.frame).subgroups(problem.frame.design):
        hidden |= rows & (name in fit["hidden"])
    return fit | {"hidden": np.flatnonzero(hidden)}


def read(state: State) -> Model:
    """Rebuild what `write` described, in this release or an earlier one."""
    if state["format"] > FORMAT:
        raise SurvquantError("This fit was saved by a later survquant. Upgrade to open it.")
    (kind, keys), stored = _MODELS[state["model"]], state["estimates"]
    problem = read_problem(state["problem"])
    pilot = _pilot(problem, stored.get("pilot"))
    if kind is LinearQuantiles and state["format"] == 1:  # it left no group out
        stored = stored | {"solutions": whole(problem.sign * stored["coefs"])}
    if issubclass(kind, PenalisedQuantiles) and state["format"] == 2:
        stored = stored | {"fits": [_with_rows(problem, fit) for fit in stored["fits"]]}
    fields = {key: from_plain(stored[key]) for key in keys}
    if issubclass(kind, LocalQuantiles):
        fields["unsmoothed"] = local_estimators(problem, pilot)
    elif kind is LinearQuantiles:
        fields["estimator"] = linear_estimator(problem, pilot)
    elif kind is AdditiveQuantiles:
        fields["stages"] = first_stages(problem, pilot, stored["knots"])
    elif kind is Location:
        score, lost = stored["score"], stored["unreached"]
        fields |= {
            "score": Score(score["levels"], score["integral"]),
            "description": score["description"],
            "unreached": Unreached(lost["mass"], lost["rows"], lost["reach"]),
        }
    return kind(problem, pilot, **fields)
