"""The arrays that the right side of a formula gives for a set of rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survquant.formula.terms import Spline


@dataclass(frozen=True, eq=False)
class Smooth:
    """One `s(...)` term, for m rows.

    Attributes
    ----------
    label : str
        The term as typed.
    names : tuple of str
        Its d covariates, as typed.
    values : ndarray of shape (m, d)
    by : str or None
    levels : tuple of str
        The groups of `by`; empty without it.
    codes : ndarray of shape (m,)
        Each row's position in `levels`; 0 without `by`.
    spline : Spline or None
        Set if the term asks for a penalised spline.
    dates : frozenset of str
        As in `Design`.
    """

    label: str
    names: tuple[str, ...]
    values: np.ndarray
    by: str | None
    levels: tuple[str, ...]
    codes: np.ndarray
    spline: Spline | None
    dates: frozenset[str]


@dataclass(frozen=True, eq=False)
class Design:
    """The right side for m rows. Incomplete rows hold NaN in float arrays and -1 in codes.

    Attributes
    ----------
    index : pandas.Index
    complete : ndarray of shape (m,)
    linear : ndarray of shape (m, p)
        R's model matrix of the linear terms, or the arguments of `si(...)` with no intercept.
        It has no columns for a nonlinear model.
    names : tuple of str
        The columns of `linear`.
    has_intercept : bool
        Whether the first of them is the intercept.
    terms : dict of str to tuple of int
        The columns of each term. The intercept is not a term.
    smooths : tuple of Smooth
    numeric : ndarray of shape (m, k)
        The distinct numeric variables of the whole right side, named by `numeric_names`.
    factors : ndarray of shape (m, f)
        Codes of its distinct categorical variables, named by `factor_names`, into
        `factor_levels`.
    function : callable or None
        For a nonlinear model, maps the parameters to the m values of the right side.
    dates : frozenset of str
        The variables that are dates, and enter as days since 1970.
    """

    index: pd.Index
    complete: np.ndarray
    linear: np.ndarray
    names: tuple[str, ...]
    has_intercept: bool
    terms: dict[str, tuple[int, ...]]
    smooths: tuple[Smooth, ...]
    numeric: np.ndarray
    numeric_names: tuple[str, ...]
    factors: np.ndarray
    factor_names: tuple[str, ...]
    factor_levels: tuple[tuple[str, ...], ...]
    function: Callable[[np.ndarray], np.ndarray] | None
    dates: frozenset[str]


def stack(columns: Sequence[np.ndarray], rows: int, dtype: type = np.float64) -> np.ndarray:
    """Copy columns into a new C-contiguous matrix, in blocks of rows that fit the cache."""
    matrix: np.ndarray = np.empty((rows, len(columns)), dtype)
    for start in range(0, rows, 8192):
        block = slice(start, start + 8192)
        for position, column in enumerate(columns):
            matrix[block, position] = column[block]
    return matrix
