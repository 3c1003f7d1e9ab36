"""Bandwidth selectors. All are deterministic, and follow a change of units."""

from collections.abc import Callable

from ..arrays import Floats, Ints
from ..estimators.local import LocalModel
from .cross_validation import blended, cross_validated
from .published import median_cv, yu_jones
from .search import Search

# Each takes the model, and labels for the rows that must be left out together.
SELECTORS: dict[str, Callable[[LocalModel, Ints | None], Search]] = {
    "auto": blended,
    "cv": cross_validated,
    "yu-jones": yu_jones,
    "median-cv": median_cv,
}


def select(model: LocalModel, bandwidth: str | Floats, groups: Ints | None) -> Search:
    """Return the search for a selector's name, or for fixed bandwidths."""
    return SELECTORS[bandwidth](model, groups) if isinstance(bandwidth, str) else Search(bandwidth)
