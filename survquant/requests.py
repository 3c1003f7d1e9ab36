"""Checks on what a front door is asked for, and the choice of method."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from .compiled.kernels import KERNELS
from .errors import SurvquantError, check_choice
from .estimators.location import Score
from .estimators.process import PROCESS_METHODS
from .formula import ModelFrame
from .formula.response import RESPONSES
from .formula.rows import MOST_ROWS
from .inference.dependence import automatic_block
from .models.index import Given
from .models.pilot import smooths_covariates
from .models.problem import Problem
from .options import Control, LocalCV, TiesName, check_integer, check_numbers, check_probabilities

_MOST_TERMS = 120
_CELLS = 8192  # in which a score function is tabulated
_R_SPELLINGS = {"PengHuang": "peng-huang", "Portnoy": "portnoy", "Powell": "powell"}
_MODELS = {
    "intercept": "~ 1",
    "local": "a smooth model",
    "additive": "an additive model",
    "linear": "a linear model",
    "single_index": "a single index",
}


def choose_method(frame: ModelFrame, kind: str, method: Any) -> str:
    """Return the method for this kind of model and response, or name those that work."""
    response = frame.response
    if kind not in response.methods:
        raise SurvquantError(
            f"{_MODELS[kind].capitalize()} is not available {response.setting}. Use "
            f"{' or '.join(_MODELS[other] for other in response.methods)}."
        )
    if method is None:
        return response.default_method(kind)
    offered = response.methods[kind]
    known = {name: None for one in RESPONSES for names in one.methods.values() for name in names}
    spelt = _R_SPELLINGS.get(method, method) if isinstance(method, str) else method
    method = check_choice("method", spelt, known)
    if method not in offered:
        raise SurvquantError(
            f"method={method!r} is not available for {_MODELS[kind]} {response.setting}. "
            f"Use {' or '.join(map(repr, offered))}."
            + (" Powell's needs the limits, as in Curv(y, yc)." if method == "powell" else "")
        )
    return offered[0] if kind == "intercept" and method != "naive" else method  # they all agree


def check_size(label: str, covariates: int, degree: int, most: int) -> None:
    """Refuse a smooth in too many covariates."""
    advice = "Use an additive model, s(x1) + s(x2), or a single index, si(x1, x2)"
    if covariates > most:
        raise SurvquantError(
            f"{label} smooths over {covariates} covariates, and the limit here is {most}. {advice}."
        )
    terms = math.comb(covariates + degree, degree)
    if terms > _MOST_TERMS:
        raise SurvquantError(
            f"{label} with degree={degree} fits {terms} terms at each point, and the limit is "
            f"{_MOST_TERMS}. Lower the degree. {advice}."
        )


def _block_length(frame: ModelFrame, block: Any) -> int | None:
    if block is None:
        return None
    if frame.cluster is not None or frame.survey is not None:
        other = "cluster(id)" if frame.survey is None else "survey="
        raise SurvquantError(f"Give {other} or block=, not both.")
    if block == "auto":
        return automatic_block(frame.response.time, frame.design.numeric)
    if 2 * block > len(frame.weights):
        raise SurvquantError(
            f"block={block} is more than half of the {len(frame.weights):,} rows. Use a shorter "
            "one, or 'auto'."
        )
    return int(block)


def _check_control(control: Control, frame: ModelFrame, method: str) -> None:
    if control.solver == "mm" and method in (*PROCESS_METHODS, "powell", "spread"):
        raise SurvquantError(
            f"solver='mm' is not available for {method!r}. Use method='rdw' or 'ipcw'."
        )
    if control.pilot_smoothing and method not in ("rdw", "product-limit"):
        raise SurvquantError("pilot_smoothing is for method='rdw' and for beran(); leave it at 0.")
    if control.pilot_degree and method == "location":
        raise SurvquantError(
            "location_reg() needs a pilot with positive weights; leave pilot_degree at 0."
        )
    if len(frame.weights) > MOST_ROWS:
        raise SurvquantError(
            f"There are {len(frame.weights):,} rows, and the limit is {MOST_ROWS:,}. Fit a "
            "random sample."
        )


def settings(
    tau: Any, kernel: Any, degree: Any, block: Any, random_state: Any, control: Any
) -> Callable[[ModelFrame, str], Problem]:
    """Check the options that need no data; return what makes a problem of a frame and method."""
    levels, scalar = check_probabilities("tau", tau), np.ndim(tau) == 0
    kernel, degree = check_choice("kernel", kernel, KERNELS), check_integer("degree", degree, 0, 3)
    if block is not None:
        block = (
            check_choice("block", block, ["auto"])
            if isinstance(block, str)
            else check_integer("block", block, 1)
        )
    if random_state is None or isinstance(random_state, np.random.Generator):
        random_state = np.random.default_rng(random_state).integers(2**63)
    seed = check_integer("random_state", random_state, 0)
    if not isinstance(control, Control):
        raise SurvquantError(
            f"control must be a survquant.Control(...), not {type(control).__name__}."
        )

    def make_problem(frame: ModelFrame, method: str) -> Problem:
        _check_control(control, frame, method)
        return Problem(
            frame, tau=levels, scalar=scalar, method=str(method), kernel_name=str(kernel),
            degree=degree, block=_block_length(frame, block), seed=seed, control=control,
        )  # fmt: skip

    return make_problem


def names_everything(problem: Problem, method: Any, bandwidth: Any, pilot_bandwidth: Any) -> bool:
    """Say whether a call names its method, and every bandwidth that its model has."""
    frame, automatic = problem.frame, isinstance(bandwidth, str) and bandwidth == "auto"
    windows = frame.kind == "single_index" or not all(one.spline for one in frame.design.smooths)
    if method is None or (windows and automatic):
        return False
    named = not isinstance(pilot_bandwidth, str) or isinstance(bandwidth, LocalCV)
    return named or not smooths_covariates(problem)


def settle_ties(problem: Problem, ties: Any, keep: bool) -> Problem:
    """Spread the ties if `ties` asks for it. With `keep`, "auto" does not."""
    problem = replace(problem, ties=str(check_choice("ties", ties, get_args(TiesName))))
    if ties == "spread" or (ties == "auto" and not keep and problem.tied.coarse):
        return problem.spread()
    return problem


def read_direction(frame: ModelFrame, start: Any, direction: Any) -> Given | None:
    """Return the direction that the user gave for a single index."""
    if start is None and direction is None:
        return None
    if frame.kind != "single_index" or not (start is None or direction is None):
        raise SurvquantError("start and direction are for si(...); give one of them.")
    name, value = ("start", start) if direction is None else ("direction", direction)
    names = frame.design.names
    if hasattr(value, "keys") and set(value.keys()) == set(names):
        value = [value[column] for column in names]
    vector = np.empty(0) if hasattr(value, "keys") else check_numbers(name, value)
    if len(vector) != len(names) or not np.isfinite(vector).all() or not vector.any():
        raise SurvquantError(
            f"{name} must have a number for each of {', '.join(names)}, and not all 0."
        )
    return Given(vector, fixed=direction is not None)


def read_score(trim: Any, score: Any) -> tuple[Score, str]:
    """Return the score function, scaled to integrate to 1, and its description."""
    if score is None:
        ends = check_numbers("trim", trim)
        if len(ends) != 2 or not 0 <= ends[0] < ends[1] <= 1:
            raise SurvquantError(
                "trim must be two increasing levels from 0 to 1, such as (0.1, 0.7), not "
                f"{trim!r}. (0, 1) is the mean."
            )
        levels = np.union1d([0.0, 1.0], ends)
        text = (
            "mean"
            if ends[1] - ends[0] == 1
            else f"mean of the quantiles from {ends[0]:g} to {ends[1]:g}"
        )
        return Score(levels, np.clip((levels - ends[0]) / (ends[1] - ends[0]), 0, 1)), text
    if not callable(score):
        raise SurvquantError(
            "score must be a function of the level, such as lambda s: 6 * s * (1 - s)."
        )
    middles = (np.arange(_CELLS) + 0.5) / _CELLS
    try:
        heights = score(middles.copy())
    except (TypeError, ValueError):  # written for one number at a time
        heights = [score(level) for level in middles.tolist()]
    try:
        heights = np.broadcast_to(np.asarray(heights, dtype=np.float64), middles.shape)
    except (TypeError, ValueError):
        heights = np.array([np.nan])
    if not (np.isfinite(heights).all() and heights.min() >= 0 and heights.max() > 0):
        raise SurvquantError(
            "score must give a finite number of at least 0 for each level in (0, 1), and not 0 for "
            "all."
        )
    integral = np.append(0.0, np.cumsum(heights))
    tabulated = Score(np.linspace(0, 1, _CELLS + 1), integral / integral[-1])
    return tabulated, "quantiles weighted by the score function"
