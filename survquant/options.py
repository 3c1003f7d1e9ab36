"""Option types, and the checks that run before any work."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, get_args

import numpy as np

from .arrays import Floats, as_meant
from .errors import SurvquantError, check_choice

KernelName = Literal["epanechnikov", "biweight", "triweight", "tricube", "uniform", "gaussian"]
IntervalMethod = Literal["wald", "el", "bootstrap"]
LinkName = Literal["identity", "log"]
TiesName = Literal["auto", "spread", "exact"]
Numbers = float | Sequence[float] | Floats


def check_integer(name: str, value: Any, lowest: int, highest: float = math.inf) -> int:
    """Return `value` as an int, or raise unless it is a whole number in the range."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or not lowest <= value <= highest:
        span = f"of at least {lowest}" if highest == math.inf else f"from {lowest} to {highest}"
        raise SurvquantError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def check_transform(transform: Any) -> Callable[[Floats], Floats] | None:
    """Return the user's function as one of arrays, which it cannot change."""
    if transform is None:
        return None
    if not callable(transform):
        raise SurvquantError(f"transform must be a function, such as np.exp, not {transform!r}.")

    def applied(values: Floats) -> Floats:
        try:
            found = np.asarray(transform(np.array(values)), dtype=np.float64)
        except (TypeError, ValueError):
            found = np.empty((0, 0, 0))
        if found.shape != np.shape(values):
            raise SurvquantError(
                "transform must take an array and give a number for each entry, as np.exp does."
            )
        return found

    return applied


def check_flag(name: str, value: Any) -> bool:
    """Return `value` as a bool, or raise: the text "False" must not count as true."""
    if not isinstance(value, bool | np.bool_):
        raise SurvquantError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_numbers(name: str, value: Any) -> Floats:
    """Return one number or a flat list of them as a new one-dimensional array."""
    try:
        given = np.atleast_1d(np.asarray(value))
        numbers = np.array(as_meant(given)) if given.dtype.kind in "iufO" else None
    except (TypeError, ValueError):
        numbers = None
    if numbers is None or numbers.ndim != 1 or numbers.size == 0:
        raise SurvquantError(f"{name} must be a number or a list of numbers, not {value!r}.")
    return numbers


def check_probabilities(name: str, value: Any) -> Floats:
    """Return distinct probabilities strictly between 0 and 1, in the order given."""
    numbers = check_numbers(name, value)
    for number in numbers:
        if not 0 < number < 1:
            hint = f" For {number:g}%, write {number / 100:g}." if 1 < number < 100 else ""
            raise SurvquantError(f"{name} must lie strictly between 0 and 1, not {number:g}.{hint}")
    if len(set(numbers)) < len(numbers):
        raise SurvquantError(f"{name} holds the same value twice; give each once.")
    return numbers


def check_probability(name: str, value: Any) -> float:
    """Return a single probability strictly between 0 and 1."""
    numbers = check_probabilities(name, value)
    if np.ndim(value) != 0:
        raise SurvquantError(f"{name} must be a single number, not {value!r}.")
    return float(numbers[0])


def check_bandwidths(name: str, value: Any) -> Floats:
    """Return positive bandwidths; infinity is allowed."""
    numbers = check_numbers(name, value)
    if not np.all(numbers > 0):
        raise SurvquantError(f"{name} must be positive, not {value!r}.")
    return numbers


def per_covariate(name: str, value: Any, names: Sequence[str]) -> Floats:
    """Return one bandwidth for each of `names`, from a number, a list, a dict or a Series."""
    listed = ", ".join(names)
    if isinstance(value, Mapping) or (hasattr(value, "keys") and set(value.keys()) == {*names}):
        if set(value.keys()) != set(names):
            raise SurvquantError(f"{name} must have exactly these keys: {listed}.")
        value = [value[covariate] for covariate in names]
    numbers = check_bandwidths(name, value)
    if len(numbers) not in (1, len(names)):
        raise SurvquantError(
            f"{name} has {len(numbers)} values. Give one number, or one for each covariate that "
            f"is smoothed: {listed or 'there is none'}."
        )
    return np.resize(numbers, len(names))


def _check_size(name: str, value: Any, zero: bool) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf or (value == 0 and not zero):
        need = "zero or more" if zero else "positive"
        raise SurvquantError(f"{name} must be a number that is {need}, not {value!r}.")
    return float(value)


@dataclass(frozen=True, kw_only=True)
class Control:
    """Options that are rarely needed.

    Parameters
    ----------
    solver
        "exact", or "mm" for El Ghouch and Van Keilegom's majorize-minimize algorithm.
    tol, max_iter
        When the iterative steps stop: the MM algorithm, the single index, `sdr` and nonlinear
        location models. None takes each one's own default.
    grid
        The increasing levels through which "peng-huang" and "portnoy" step, like R's ``grid``.
    pilot_kernel
        The kernel of the Beran estimate behind the weights; by default the fit's own.
    pilot_degree
        0 for Beran's kernel weights; 1 to 3 for Kong and Xia's higher-order weights (eq. 11).
    pilot_smoothing
        Standard deviation, in units of the response, of the normal kernel that smooths the Beran
        estimate over time (Kong and Xia's eq. 12). 0 leaves it a step function.
    n_jobs
        Threads to use; -1 takes joblib's setting, or else every core that is allowed. Results do
        not depend on it.
    progress
        Whether to show a progress bar on work that runs for more than two seconds, in a terminal
        or a notebook.
    """

    solver: Literal["exact", "mm"] = "exact"
    tol: float | None = None
    max_iter: int | None = None
    grid: Sequence[float] | None = None
    pilot_kernel: KernelName | None = None
    pilot_degree: int = 0
    pilot_smoothing: float = 0.0
    n_jobs: int = -1
    progress: bool = True

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "solver": str(check_choice("solver", self.solver, ("exact", "mm"))),
            "pilot_degree": check_integer("pilot_degree", self.pilot_degree, 0, 3),
            "pilot_smoothing": _check_size("pilot_smoothing", self.pilot_smoothing, zero=True),
            "n_jobs": check_integer("n_jobs", self.n_jobs, -1),
            "progress": check_flag("progress", self.progress),
        }
        if self.n_jobs == 0:
            raise SurvquantError("n_jobs must be at least 1, or -1 for every core.")
        if self.pilot_kernel is not None:
            checked["pilot_kernel"] = check_choice(
                "pilot_kernel", self.pilot_kernel, get_args(KernelName)
            )
        if self.tol is not None:
            checked["tol"] = _check_size("tol", self.tol, zero=False)
        if self.max_iter is not None:
            checked["max_iter"] = check_integer("max_iter", self.max_iter, 1)
        if self.grid is not None:
            grid = check_numbers("grid", self.grid)
            if not (np.all(np.diff(grid) > 0) and grid[0] >= 0 and 0 < grid[-1] < 1):
                raise SurvquantError("grid must be increasing levels, from 0 up to less than 1.")
            checked["grid"] = tuple(grid.tolist())
        for name, value in checked.items():
            object.__setattr__(self, name, value)


@dataclass(frozen=True)
class LocalCV:
    """El Ghouch and Van Keilegom's local leave-block-out choice of both bandwidths (section 6).

    Pass it as ``bandwidth=``. It suits a model with one ``s(x)``, and takes the rows' order as
    their order in time.

    Parameters
    ----------
    x0
        The covariate value around which the fit is judged. The default is the median.
    r
        Rows left out on each side of the row being predicted.
    k
        The share of rows, nearest to `x0`, that are predicted.
    method
        "I" minimises the criterion over both bandwidths. "II" first picks the fit's bandwidth by
        the mean plus `lam` standard deviations of the criterion over the pilot's.
    loss
        "L1" or "L2".
    lam
        The paper's lambda.
    bandwidths, pilot_bandwidths
        The candidates. The defaults span the covariate's range.
    """

    x0: float | None = None
    r: int = 3
    k: float = 0.25
    method: Literal["I", "II"] = "II"
    loss: Literal["L1", "L2"] = "L2"
    lam: float = 3.5
    bandwidths: Sequence[float] | None = None
    pilot_bandwidths: Sequence[float] | None = None

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "r": check_integer("r", self.r, 0),
            "k": _check_size("k", self.k, zero=False),
            "method": str(check_choice("LocalCV method", self.method, ("I", "II"))),
            "loss": str(check_choice("LocalCV loss", self.loss, ("L1", "L2"))),
            "lam": _check_size("lam", self.lam, zero=True),
        }
        if self.k > 1:
            raise SurvquantError(f"k is a share of the rows, at most 1, not {self.k!r}.")
        if self.x0 is not None:
            if not isinstance(self.x0, Real) or not math.isfinite(self.x0):
                raise SurvquantError(f"x0 must be a finite number, not {self.x0!r}.")
            checked["x0"] = float(self.x0)
        for name in ("bandwidths", "pilot_bandwidths"):
            if getattr(self, name) is not None:
                values = np.unique(check_bandwidths(name, getattr(self, name)))
                checked[name] = tuple(values.tolist())
        for name, value in checked.items():
            object.__setattr__(self, name, value)
