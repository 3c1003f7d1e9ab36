"""Labelled results, their summaries and their plots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..models.base import Model
from .additive import AdditiveResult
from .base import RESULTS, Result
from .coefficients import Coefficients
from .linear import LinearResult
from .local import LocalResult
from .location import LocationResult
from .pooled import Pooled
from .pooled_coefficients import PooledCoefficients
from .product_limit import BeranResult, MarginalResult
from .reduction import ReductionResult
from .single_index import SingleIndexResult

if TYPE_CHECKING:

    class QuantileResult(  # type: ignore[misc]
        MarginalResult, LocalResult, LinearResult, AdditiveResult, SingleIndexResult
    ):
        """What `cqr` returns. The formula decides which of these members it has."""

    class PooledResult(PooledCoefficients):
        """What `pool` returns. It has coefficients if its fits have."""

else:
    QuantileResult, PooledResult = Result, Pooled

__all__ = [
    "AdditiveResult",
    "BeranResult",
    "LinearResult",
    "LocalResult",
    "LocationResult",
    "MarginalResult",
    "PooledResult",
    "QuantileResult",
    "ReductionResult",
    "Result",
    "SingleIndexResult",
]


def wrap(model: Model) -> Any:
    """Return the result that presents a model."""
    return next(RESULTS[kind] for kind in type(model).__mro__ if kind in RESULTS)(model)


def wrap_pooled(fits: Sequence[Result]) -> Any:
    """Return the result that presents fits to several imputations."""
    return (PooledCoefficients if isinstance(fits[0], Coefficients) else Pooled)(fits)
