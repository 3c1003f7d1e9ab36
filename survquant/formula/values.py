"""The few types that a column or an expression can have, and the way to and from pandas."""

from __future__ import annotations

import datetime
import decimal
import numbers
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from survquant.arrays import as_meant
from survquant.errors import SurvquantError

ValueKind = Literal["number", "logical", "duration", "date", "text", "factor", "ordered", "basis"]
NUMERIC = ("number", "logical", "duration")
CATEGORICAL = ("text", "factor", "ordered")
_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class Value:
    """A column, a single value, or a short list such as `c(1, 2)`.

    Attributes
    ----------
    data : ndarray
        Floats with NaN for missing (0 and 1 if logical, days if a duration, one column for each
        function of a basis); codes into `levels` with -1 for missing; or datetime64. A single
        value has no dimensions. The array may be the caller's, and is never written to.
    listed : bool
        Whether the entries are a list of constants and not rows.
    zone : str or None
        The time zone of dates, which are held in UTC.
    dated : bool
        Whether the numbers are dates, as days since 1970.
    """

    kind: ValueKind
    data: np.ndarray
    levels: tuple[str, ...] = ()
    listed: bool = False
    zone: str | None = None
    dated: bool = False

    def missing(self) -> np.ndarray:
        """Mark the missing rows."""
        if self.kind in CATEGORICAL:
            return self.data < 0
        return np.isnan(self.data).any(axis=1) if self.kind == "basis" else np.isnan(self.data)

    def take(self, rows: np.ndarray | None) -> Value:
        """Copy the given rows, or all of them for None."""
        return replace(self, data=self.data.copy() if rows is None else self.data[rows])

    def present_levels(self) -> tuple[str, ...]:
        """Return the levels that occur, in their order."""
        counts = np.bincount(self.data.ravel() + 1, minlength=len(self.levels) + 1)[1:]
        return tuple(self.levels[code] for code in np.flatnonzero(counts))

    def codes_in(self, levels: Sequence[str]) -> np.ndarray:
        """Return each row's position in `levels`, or -1 if it is missing or not among them."""
        position = {composed(level): code for code, level in enumerate(levels)}
        position |= {level: code for code, level in enumerate(levels)}
        codes = (position.get(level, position.get(composed(level), -1)) for level in self.levels)
        return np.asarray(np.array([*codes, -1], np.int64)[self.data])


def composed(text: str) -> str:
    """Return Unicode's one spelling of text that can be stored in several ways, as "é" can."""
    return unicodedata.normalize("NFC", text)


def spelt_once(labels: Iterable[str]) -> tuple[str, ...]:
    """Return the distinct labels in order. One that is stored in two ways comes `composed`."""
    spellings: dict[str, str] = {}
    for label in labels:
        key = composed(label)
        spellings[key] = label if spellings.get(key, label) == label else key
    return tuple(spellings.values())


def local_dates(value: Value) -> np.ndarray:
    """Return dates as the clocks of their time zone show them."""
    if value.zone is None:
        return value.data
    moments = pd.DatetimeIndex(value.data.ravel(), tz="UTC").tz_convert(value.zone)
    return moments.tz_localize(None).to_numpy().astype("datetime64[us]").reshape(value.data.shape)


def as_days(value: Value) -> Value:
    """Turn dates into days since 1970, and leave anything else as it is."""
    if value.kind != "date":
        return value
    return Value("number", (local_dates(value) - np.datetime64(0, "us")) / _DAY, dated=True)


def level_label(value: object) -> str:
    """Write a value as a level, so that 2, 2.0 and "2" are one level."""
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("latin-1")
    if isinstance(value, float | np.floating):
        value = as_meant(np.array([value]))[0]
        whole = float(value).is_integer() and abs(float(value)) < 1e18
        return str(int(value)) if whole else f"{value:.15g}"
    return str(value)


def alphabetical(levels: Iterable[str]) -> tuple[str, ...]:
    """Sort as R does in an English locale: by letter, then by accent, then lower case first."""

    def key(level: str) -> tuple[str, str, str]:
        letters = folded = level.casefold()
        if not level.isascii():
            parts = unicodedata.normalize("NFD", folded)
            letters = "".join(part for part in parts if not unicodedata.combining(part))
        return letters, folded, level.swapcase()

    return tuple(sorted(spelt_once(levels), key=key))


def as_factor(value: Value) -> Value:
    """Treat the distinct entries of any one-column value as levels."""
    if value.kind in CATEGORICAL:
        return replace(value, kind="factor") if value.kind == "text" else value
    if value.kind == "logical":
        codes = np.where(np.isnan(value.data), -1, value.data).astype(np.int64)
        return Value("factor", codes, ("False", "True"), value.listed)
    codes, distinct = pd.factorize(value.data.ravel(), sort=True)
    if value.kind == "date":
        labels = [str(moment).removesuffix(" 00:00:00") for moment in pd.DatetimeIndex(distinct)]
    else:
        labels = [level_label(number) for number in distinct.tolist()]
    return replace(labelled("factor", codes.reshape(value.data.shape), labels), listed=value.listed)


def labelled(kind: ValueKind, codes: np.ndarray, labels: Sequence[str]) -> Value:
    """Make a categorical value, merging equal labels. Text is put in alphabetical order."""
    levels = alphabetical(labels) if kind == "text" else spelt_once(labels)
    return Value(kind, Value(kind, codes.astype(np.int64), tuple(labels)).codes_in(levels), levels)


def from_constant(constant: Any) -> Value:
    """Convert a number, a boolean, a string, or a list of one of these."""
    listed = isinstance(constant, list)
    entries = constant if listed else [constant]
    shape = (len(entries),) if listed else ()
    if entries and isinstance(entries[0], str):
        text = labelled("text", np.arange(len(entries)).reshape(shape), entries)
        return Value("text", text.data, text.levels, listed)
    logical = all(isinstance(entry, bool) for entry in entries)
    return Value("logical" if logical else "number", np.array(constant, float), listed=listed)


def from_column(name: str, column: Any) -> Value:
    """Convert a Series or a one-dimensional array, whatever its storage."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        return Value("logical" if dtype.kind == "b" else "number", as_meant(np.asarray(column)))
    series = column if isinstance(column, pd.Series) else pd.Series(column)
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        series = series.array.__arrow_array__().to_pandas()
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        labels = [level_label(level) for level in dtype.categories.array]
        return labelled("ordered" if dtype.ordered else "factor", series.array.codes, labels)
    if dtype.kind in "fiub":
        stored = (
            dtype.numpy_dtype if dtype.kind == "f" and hasattr(dtype, "numpy_dtype") else np.float64
        )
        data = as_meant(series.to_numpy(dtype=stored, na_value=np.nan))
        return Value("logical" if dtype.kind == "b" else "number", data)
    if isinstance(dtype, np.dtype) and dtype.kind == "m":
        return Value("duration", series.to_numpy() / _DAY)
    if dtype.kind == "M" and not isinstance(dtype, pd.ArrowDtype):
        return Value("date", _moments(series), zone=_zone(series.dropna().head(1)))
    return _from_objects(name, series)


def _zone(dates: Any) -> str | None:
    """Return the name of the first date's time zone, or its offset if pandas knows no such name."""
    moment = next(iter(dates), None)
    if getattr(moment, "tzinfo", None) is None:
        return None
    assert moment is not None
    try:
        return str(pd.Timestamp(0, tz=str(moment.tzinfo)).tz)
    except (KeyError, ValueError, OSError):
        return str(datetime.timezone(moment.utcoffset()))


def _moments(dates: Any) -> np.ndarray:
    moments = pd.DatetimeIndex(pd.to_datetime(dates, utc=True))
    return moments.tz_localize(None).to_numpy().astype("datetime64[us]")


def _from_objects(name: str, series: pd.Series) -> Value:
    try:
        codes, found = pd.factorize(series)
    except (TypeError, NotImplementedError):
        raise _unusable(name, "lists or other containers") from None
    distinct = list(found)

    def all_are(*types: type) -> bool:
        return all(isinstance(entry, types) for entry in distinct)

    if distinct and all_are(datetime.timedelta, np.timedelta64):
        days = pd.to_timedelta(distinct).to_numpy() / _DAY
        return Value("duration", np.append(days, np.nan)[codes])
    if all_are(numbers.Real, decimal.Decimal, np.bool_):
        data = as_meant(
            np.array(
                [*(float(str(v) if isinstance(v, np.float32) else v) for v in distinct), np.nan]
            )
        )[codes]
        return Value("logical" if all_are(bool, np.bool_) else "number", data)
    if all_are(datetime.date, np.datetime64):
        return Value("date", _moments([*distinct, None])[codes], zone=_zone(distinct[:1]))
    for entry in distinct:
        if not isinstance(
            entry, str | bytes | numbers.Real | decimal.Decimal | datetime.date | pd.Interval
        ):
            raise _unusable(name, f"values of type {type(entry).__name__}")
    return labelled("text", codes, [level_label(entry) for entry in distinct])


def _unusable(name: str, what: str) -> SurvquantError:
    return SurvquantError(
        f"Column {name!r} holds {what}. Convert it to numbers, booleans, strings or dates."
    )


def to_column(value: Value) -> Any:
    """Convert back to a new array that pandas can hold."""
    if value.kind in CATEGORICAL:
        levels = value.present_levels()
        return pd.Categorical.from_codes(value.codes_in(levels), levels, value.kind == "ordered")
    if value.kind == "logical":
        missing = value.missing()
        true = value.data == 1
        return pd.arrays.BooleanArray(true, missing) if missing.any() else true
    if value.zone is not None:
        return pd.DatetimeIndex(value.data, tz="UTC").tz_convert(value.zone).array
    return value.data.copy()
