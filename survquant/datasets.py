"""Small real data sets, with R's column names. `data/README.md` gives their sources and terms."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from survquant.errors import check_choice

__all__ = ["load", "names"]

# Each data set, with its factors' levels in R's order.
_FACTORS: dict[str, dict[str, list[str]]] = {
    "bcdeter": {},
    "channing": {"sex": ["Female", "Male"]},
    "colon": {"rx": ["Obs", "Lev", "Lev+5FU"]},
    "gbsg": {},
    "lung": {},
    "melanoma": {},
    "nhanes2": {},
    "pbc": {"sex": ["m", "f"]},
    "pbcseq": {"sex": ["m", "f"]},
    "rotterdam": {"size": ["<=20", "20-50", ">50"]},
    "stanford2": {},
}


def names() -> list[str]:
    """List the data sets that `load` knows."""
    return list(_FACTORS)


def load(name: str) -> pd.DataFrame:
    """Read a data set into a new data frame.

    Parameters
    ----------
    name
        One of `names()`.

    Returns
    -------
    pandas.DataFrame
        R's factors are Categoricals with R's levels, so that a model has the same baseline.

    Examples
    --------
    >>> load("lung").shape
    (228, 10)
    """
    check_choice("data set", name, _FACTORS)
    package = Path(__file__).resolve().parent
    # A wheel holds the files inside the package, and a checkout holds them beside it.
    folder = package / "data" if (package / "data").is_dir() else package.parent / "data"
    types = {column: pd.CategoricalDtype(levels) for column, levels in _FACTORS[name].items()}
    return pd.read_csv(folder / f"{name}.csv", dtype=types)
