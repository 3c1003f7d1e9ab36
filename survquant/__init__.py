"""Quantile regression for censored and truncated responses, with R's formulas."""

from . import datasets
from .api import beran, cqr, load, location_reg, pool, sdr
from .errors import SurvquantError, SurvquantWarning
from .formula.survey import Survey
from .options import Control, LocalCV
from .results import (
    BeranResult,
    LocationResult,
    PooledResult,
    QuantileResult,
    ReductionResult,
    Result,
)
from .results.checks import cross_validate

__version__ = "0.3.0"
__all__ = [
    "BeranResult",
    "Control",
    "LocalCV",
    "LocationResult",
    "PooledResult",
    "QuantileResult",
    "ReductionResult",
    "Result",
    "Survey",
    "SurvquantError",
    "SurvquantWarning",
    "beran",
    "cqr",
    "cross_validate",
    "datasets",
    "load",
    "location_reg",
    "pool",
    "sdr",
]
