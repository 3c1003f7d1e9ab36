"""Checks on what a front door is asked for, and the choice of method."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .compiled.kernels import KERNELS
from .errors import SurvquantError, check_choice
from .estimators.process import PROCESS_METHODS
from .formula import ModelFrame
from .inference.dependence import automatic_block
from .options import Control, check_integer, check_probabilities
from .results.problem import Problem

_MOST_ROWS = 20_000_000
_MOST_TERMS = 120
_R_SPELLINGS = {"PengHuang": "peng-huang", "Portnoy": "portnoy"}
_SMOOTH = ("rdw", "ipcw", "lbt", "naive"), ("ipcw", "lynden-bell")
# For each model, its name and its methods without and with delayed entry, the default first.
_METHODS = {
    "intercept": (
        "~ 1",
        ("product-limit", "rdw", "ipcw", "peng-huang", "portnoy", "naive"),
        ("product-limit", "ipcw", "peng-huang", "lynden-bell"),
    ),
    "local": ("a smooth model", *_SMOOTH),
    "additive": ("an additive model", *_SMOOTH),
    "linear": (
        "a linear model",
        ("peng-huang", "portnoy", "rdw", "ipcw", "lbt", "naive"),
        ("peng-huang", "ipcw", "lynden-bell"),
    ),
    "single_index": ("a single index", ("ipcw", "rdw", "naive"), ("ipcw",)),
}
_ALL_METHODS = dict.fromkeys(
    name for _, *lists in _METHODS.values() for names in lists for name in names
)


def choose_method(frame: ModelFrame, kind: str, method: Any) -> str:
    """Return the method for this kind of model and response, or name those that work."""
    model, plain, with_entry = _METHODS[kind]
    offered = plain if frame.entry is None else with_entry
    if method is None:
        return (
            "naive"
            if kind == "linear" and frame.entry is None and frame.event.all()
            else offered[0]
        )
    method = check_choice(
        "method",
        _R_SPELLINGS.get(method, method) if isinstance(method, str) else method,
        _ALL_METHODS,
    )
    if method not in offered:
        raise SurvquantError(
            f"method={method!r} is not available for {model} "
            f"{'without' if frame.entry is None else 'with'} "
            f"delayed entry. Use {' or '.join(map(repr, offered))}."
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
    if frame.cluster is not None:
        raise SurvquantError("Give cluster(id) or block=, not both.")
    if block == "auto":
        return automatic_block(frame.time, frame.design.numeric)
    if 2 * block > len(frame.time):
        raise SurvquantError(
            f"block={block} is more than half of the {len(frame.time):,} rows. Use a shorter one, "
            "or 'auto'."
        )
    return int(block)


def _check_control(control: Control, frame: ModelFrame, method: str) -> None:
    if control.solver == "mm" and method in PROCESS_METHODS:
        raise SurvquantError(
            f"solver='mm' is not available for {method!r}. Use method='rdw' or 'ipcw'."
        )
    if control.pilot_smoothing and method not in ("rdw", "product-limit"):
        raise SurvquantError("pilot_smoothing is for method='rdw' and for beran(); leave it at 0.")
    if control.pilot_degree and method == "location":
        raise SurvquantError(
            "location_reg() needs a pilot with positive weights; leave pilot_degree at 0."
        )
    if len(frame.time) > _MOST_ROWS:
        raise SurvquantError(
            f"There are {len(frame.time):,} rows, and the limit is {_MOST_ROWS:,}. Fit a random "
            "sample."
        )


def settings(
    tau: Any, kernel: Any, degree: Any, block: Any, random_state: Any, control: Any
) -> Callable[[ModelFrame, str], Problem]:
    """Check the options that need no data; return what poses the problem for a frame and method."""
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

    def pose(frame: ModelFrame, method: str) -> Problem:
        _check_control(control, frame, method)
        return Problem(
            frame,
            levels,
            scalar,
            str(method),
            str(kernel),
            degree,
            _block_length(frame, block),
            seed,
            control,
        )

    return pose
