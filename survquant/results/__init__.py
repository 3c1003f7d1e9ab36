"""Labelled results, their summaries and their plots."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..models.base import Model
from .additive import AdditiveResult
from .base import RESULTS, Result
from .linear import LinearResult
from .local import LocalResult
from .location import LocationResult
from .product_limit import BeranResult, MarginalResult
from .reduction import ReductionResult
from .single_index import SingleIndexResult

if TYPE_CHECKING:

    class QuantileResult(  # type: ignore[misc]
        MarginalResult, LocalResult, LinearResult, AdditiveResult, SingleIndexResult
    ):
        """What `cqr` returns. The formula decides which of these members it has."""

else:
    QuantileResult = Result

__all__ = ["BeranResult", "LocationResult", "QuantileResult", "ReductionResult", "Result", "wrap"]


def wrap(model: Model) -> Any:
    """Return the result that presents a model."""
    return next(RESULTS[kind] for kind in type(model).__mro__ if kind in RESULTS)(model)
