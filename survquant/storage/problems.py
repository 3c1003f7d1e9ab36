"""The data and the options of a fit, as plain values."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ..formula import ModelFrame
from ..formula.encoder import Encoder
from ..formula.response import RESPONSES, is_logged
from ..formula.terms import make_plan
from ..formula.values import Value
from ..inference.survey import Sampling
from ..models.problem import Problem
from ..options import Control
from .labels import index_from_state, index_to_state

State = dict[str, Any]
_RESPONSE = {  # each stored key, and the field that it fills
    "time": "time", "event": "event", "entry": "entry", "response": "label", "coding": "coding",
    "unit": "unit", "start_time": "start_time",
}  # fmt: skip
_APART = (*_RESPONSE.values(), "logged", "recorded")  # every other field is stored as "extra"
_SPREAD = ("time", "entry", "limit")  # that spreading ties moves
_FRAME = ("formula", "cluster", "cluster_name", "dropped", "dot")
_SURVEY = ("description", "stratum", "sizes", "changes", "scale")
_OPTIONS = ("tau", "scalar", "method", "kernel_name", "degree", "block", "seed")
_CONTROL = (
    "solver", "tol", "max_iter", "grid", "pilot_degree", "pilot_smoothing", "n_jobs", "progress",
    "pilot_kernel",
)  # fmt: skip


def write_frame(frame: ModelFrame) -> State:
    """Describe the rows in use."""
    used, spread = vars(frame.response), None
    if frame.response.recorded is not None:
        spread = {name: used[name] for name in _SPREAD if name in used}
    joined, few_values, frame = frame.split is not None, frame.few_values, frame.as_given
    encoder = frame.encoder
    state = {key: getattr(frame.response, field) for key, field in _RESPONSE.items()}
    state |= {key: getattr(frame, key) for key in _FRAME}
    state |= {
        "format": 1,
        "joined": joined,
        "spread": spread,
        "extra": {name: v for name, v in vars(frame.response).items() if name not in _APART},
        "few_values": few_values,
        "missing": frame.missing,
        "survey": frame.survey and {key: getattr(frame.survey, key) for key in _SURVEY},
        "censoring": frame.response.kind,
        "weights": frame.weights if frame.weighted else None,
        "index": index_to_state(frame.index),
        "parameters": encoder.plan.parameters,
        "columns": {
            name: {
                "kind": value.kind,
                "data": value.data,
                "levels": value.levels,
                "zone": value.zone,
            }
            for name, value in encoder.columns.items()
        },
        "constants": encoder.constants,
        "learned": encoder.learned,
        "levels": encoder.levels,
        "force_intercept": encoder.plan.intercept or frame.kind == "single_index",
    }
    return copy.deepcopy(state)


def read_frame(state: State) -> ModelFrame:
    """Rebuild what `write_frame` described."""
    state, formula, kind = copy.deepcopy(state), state["formula"], state["censoring"]
    plan = make_plan(formula, state["dot"], state["parameters"], state["force_intercept"])
    columns = {
        name: Value(
            column["kind"], column["data"], tuple(column["levels"]), zone=column.get("zone")
        )
        for name, column in state["columns"].items()
    }
    encoder = Encoder(plan, columns, state["constants"], state["learned"], state["levels"])
    if kind == "right" and state["entry"] is not None:  # as 0.1.1 wrote it
        kind = "entry"
    response = next(one for one in RESPONSES if one.kind == kind)(
        **{field: state[key] for key, field in _RESPONSE.items()},
        logged=is_logged(state["response"]) or state.get("extra", {}).get("link") == "log",
        **state.get("extra", {}),
    )
    index, weighted = index_from_state(state["index"]), state["weights"] is not None
    frame = ModelFrame(
        **{key: state[key] for key in _FRAME},
        kind=plan.kind,
        response=response,
        weights=state["weights"] if weighted else np.ones(len(index)),
        weighted=weighted,
        index=index,
        design=encoder.encode_columns(columns, index, notes=[]),
        encoder=encoder,
        few_values=state.get("few_values", 2),
        missing=state.get("missing", {}),
        survey=Sampling(**state["survey"]) if state.get("survey") else None,
    )
    frame = frame.joined() if state.get("joined") else frame
    if state.get("spread") is None:
        return frame
    return frame.with_spread(replace(frame.response, **state["spread"], recorded=frame.response))


def write_problem(problem: Problem) -> State:
    """Describe what was asked."""
    return {key: getattr(problem, key) for key in _OPTIONS} | {
        "ties": problem.ties,
        "frame": write_frame(problem.frame),
        "control": {key: getattr(problem.control, key) for key in _CONTROL},
    }


def read_problem(state: State) -> Problem:
    """Rebuild what `write_problem` described."""
    frame, control = read_frame(state["frame"]), Control(**state["control"])
    options = {key: state[key] for key in _OPTIONS}
    return Problem(frame=frame, control=control, ties=state.get("ties", "exact"), **options)
