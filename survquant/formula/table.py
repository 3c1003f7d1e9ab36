"""The caller's data behind one face, and the reasons why a column may not be found in it."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from survquant.errors import SurvquantError, suggestion
from survquant.formula.text import listing
from survquant.formula.values import Value, alphabetical, from_column

_BYTE_ORDER_MARKS = ("\ufeff", "ï»¿", "ÿþ", "þÿ")


class DataTable:
    """A pandas, polars or Arrow frame, or a dict of columns. Only columns asked for are converted.

    Attributes
    ----------
    names : list of str
    index, given : pandas.Index
        The rows, and those of the data before any were repeated.
    converted : dict of str to Value
        The columns read so far.
    """

    def __init__(self, data: Any, what: str = "data") -> None:
        self.what = what
        self.converted: dict[str, Value] = {}
        self._fetch: Callable[[Any], Any]
        if isinstance(data, pd.Series) and what == "newdata":
            data = data.to_dict() if data.index.inferred_type == "string" else data.to_frame()
        if isinstance(data, pd.DataFrame):
            if data.columns.nlevels > 1:
                raise SurvquantError(f"The {what} has several header rows. Flatten its columns.")
            keys, self.index, self._fetch = data.columns.tolist(), data.index, data.__getitem__
        elif isinstance(data, Mapping):
            columns, self.index = _read_mapping(data, what)
            keys, self._fetch = list(columns), columns.__getitem__
        else:
            frame = _wrap_foreign(data, what)
            keys, self.index = list(frame.columns), pd.RangeIndex(len(frame))
            self._fetch = lambda key: _foreign_column(frame.get_column(key))
        self.names = [str(key) for key in keys]
        self._keys = dict(zip(self.names, keys, strict=True))
        self.given = self.index
        self._rows: np.ndarray | None = None

    def repeat(self, counts: np.ndarray) -> None:
        """Let each row stand for so many."""
        self._rows = np.repeat(np.arange(len(counts)), counts)
        self.index, self.converted = self.index[self._rows], {}

    def _repeated(self, column: Any) -> Any:
        return column if self._rows is None else column.take(self._rows)

    def __contains__(self, name: str) -> bool:
        return name in self._keys

    def __len__(self) -> int:
        return len(self.index)

    def raw(self, name: str) -> Any:
        """Return a column as a Series or an array, in its own type."""
        if name not in self:
            raise self.not_found(name)
        if len(self._keys) < len(self.names) and self.names.count(name) > 1:
            raise SurvquantError(
                f"The {self.what} has {self.names.count(name)} columns named {name!r}. Rename or "
                "drop the duplicates."
            )
        return self._repeated(self._fetch(self._keys[name]))

    def column(self, name: str) -> Value:
        """Return a column, converted."""
        if name not in self.converted:
            self.converted[name] = from_column(name, self.raw(name))
        return self.converted[name]

    def align(self, what: str, given: Any) -> Value:
        """Convert an array with one entry for each row. A Series is matched by its index."""
        if isinstance(given, pd.Series) and not given.index.equals(self.given):
            if not (given.index.is_unique and self.given.isin(given.index).all()):
                raise SurvquantError(
                    f"The index of {what} does not match the index of the data. Pass "
                    f"{what}.to_numpy() to match by position, or make it a column."
                )
            given = given.reindex(self.given)
        column = _as_column(what, given)
        if column.ndim != 1 or len(column) != len(self.given):
            raise SurvquantError(
                f"{what} must have one entry for each of the {len(self.given):,} rows of the "
                f"data, but has {column.size:,}."
            )
        return from_column(what, self._repeated(column))

    def not_found(self, name: str) -> SurvquantError:
        """Make the error for an absent column, naming the likeliest cause."""
        return SurvquantError(f"The {self.what} has no column {name!r}.{self._cause(name)}")

    def _cause(self, name: str) -> str:
        for header in self.names:
            pieces = [piece.strip(" \"'\ufeff") for piece in re.split(r"[;\t|,]", header)]
            separator = re.search(r"[;\t|,]", header)
            if separator and (len(self.names) == 1 or (name in pieces and len(pieces) > 2)):
                return (
                    f" The header {header[:60]!r} looks like a file read with the wrong "
                    f"separator: read it with sep={separator[0]!r}, and with decimal=',' if it "
                    "has decimal commas."
                )
            if header.startswith(_BYTE_ORDER_MARKS) and name in header:
                return (
                    f" The header {header!r} starts with a byte-order mark: read the file with "
                    "encoding='utf-8-sig'."
                )
            if header.strip().strip("\"'") == name:
                return (
                    f" The header {header!r} has stray spaces or quotes: clean the names with "
                    "data.columns.str.strip(), or read the file with skipinitialspace=True."
                )
            if len(self.names) == 1 and name in header.split() and len(header.split()) > 2:
                return (
                    f" The only header, {header[:60]!r}, looks like a title or the wrong "
                    "separator: read the file with skiprows= or sep=r'\\s+'."
                )
        if name in self.index.names:
            return " It is in the index: call reset_index() first."
        nearest = suggestion(name, self.names)
        unnamed = sum(header.startswith("Unnamed: ") for header in self.names)
        if not nearest and (2 * unnamed >= len(self.names) > 0 or self._lost_header()):
            return " The first line of the file may not be its header: read it with skiprows=."
        return f"{nearest} Its columns are {listing(map(repr, self.names), 12) or 'none'}."

    def _lost_header(self) -> bool:
        """pandas moves fields into the index when the first line has fewer than the others."""
        return len(self.names) == 1 and self.index.nlevels > 1 and not any(self.index.names)


def _as_column(name: str, given: Any) -> Any:
    """Make a Series or an array, which has no dimensions if `given` is a single value."""
    if isinstance(given, pd.Series):
        return given
    if isinstance(given, np.ma.MaskedArray) and given.ndim == 1:
        return pd.Series(given)
    if isinstance(given, np.ndarray):
        column = given
    elif isinstance(given, list | tuple | range | pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(given)
    elif type(given).__module__.startswith(("polars", "pyarrow")):
        import narwhals.stable.v2 as narwhals

        series = narwhals.from_native(given, series_only=True, pass_through=True)
        if isinstance(series, narwhals.Series):
            return _foreign_column(series)
        column = np.asarray(given)
    else:
        column = np.asarray(given)
    if column.ndim > 1:
        raise SurvquantError(f"{name} must be one-dimensional, but has shape {column.shape}.")
    return column


def _read_mapping(data: Mapping[Any, Any], what: str) -> tuple[dict[Any, Any], pd.Index]:
    columns = {key: _as_column(f"Column {key!r}", given) for key, given in data.items()}
    lengths = {key: len(column) for key, column in columns.items() if column.ndim}
    if len(set(lengths.values())) > 1:
        shown = listing(f"{key!r} has {length}" for key, length in lengths.items())
        raise SurvquantError(f"The columns of the {what} differ in length: {shown}.")
    indexes = [given.index for given in data.values() if isinstance(given, pd.Series)]
    if not all(index.equals(indexes[0]) for index in indexes[1:]):
        raise SurvquantError(
            f"The Series in the {what} have different indexes. Join them in a DataFrame first."
        )
    rows = next(iter(lengths.values()), 1)
    for key in columns.keys() - lengths.keys():
        columns[key] = np.repeat(columns[key], rows)
    return columns, indexes[0] if indexes else pd.RangeIndex(rows)


def _wrap_foreign(data: Any, what: str) -> Any:
    import narwhals.stable.v2 as narwhals

    try:
        frame = narwhals.from_native(data, eager_only=True, pass_through=True)
    except ValueError as error:
        raise SurvquantError(f"The {what} cannot be read: {error}") from None
    if not isinstance(frame, narwhals.DataFrame):
        advice = " Call .collect() on it first." if hasattr(data, "collect") else ""
        if isinstance(data, list | tuple) and data and hasattr(data[0], "columns"):
            advice = (
                " If these are imputations, fit each and combine the fits: "
                "survquant.pool([survquant.cqr(formula, frame) for frame in frames])."
            )
        raise SurvquantError(
            f"The {what} must be a pandas, polars or Arrow data frame, or a dict of columns, not "
            f"{type(data).__name__}.{advice}"
        )
    return frame


def _foreign_column(series: Any) -> Any:
    """Convert a narwhals Series without needing pyarrow for polars, or polars for pyarrow."""
    import narwhals.stable.v2 as narwhals

    dtype = series.dtype
    if dtype == narwhals.Categorical and series.implementation.is_pyarrow():
        return series.to_native().to_pandas()
    if dtype == narwhals.Enum:
        return pd.Series(pd.Categorical(series.to_list(), list(dtype.categories)))
    if dtype == narwhals.Categorical:
        entries = series.to_list()
        return pd.Series(pd.Categorical(entries, alphabetical(set(entries) - {None})))
    if dtype.is_integer() and (series.null_count() or dtype in (narwhals.Int128, narwhals.UInt128)):
        return pd.Series(series.to_list(), dtype=object)
    if dtype == narwhals.Datetime and dtype.time_zone:
        return pd.Series(series.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    if dtype.is_numeric() or dtype in (narwhals.Datetime, narwhals.Duration):
        return series.to_numpy()
    return pd.Series(series.to_list(), dtype=object)
