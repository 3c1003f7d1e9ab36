"""Numbers and names as text that stays text."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..formula.values import level_label
from ..responses.base import Response

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # pdflatex stops at these, which names often hold.
    "\N{GREATER-THAN OR EQUAL TO}": r"$\geq$",
    "\N{LESS-THAN OR EQUAL TO}": r"$\leq$",
    "\N{MINUS SIGN}": "$-$",
    "\N{GREEK CAPITAL LETTER DELTA}": r"$\Delta$",
    **{
        unicodedata.lookup(f"GREEK SMALL LETTER {name.replace('mb', 'm')}"): f"$\\{name}$"
        for name in ("alpha", "beta", "gamma", "delta", "epsilon", "kappa", "lambda", "mu", "tau")
    },
}


def latex_text(text: str) -> str:
    """Escape text for LaTeX."""
    escaped = "".join(_LATEX.get(character, character) for character in text)
    return "{}" + escaped if escaped.startswith(("[", "*")) else escaped


def csv_text(text: str) -> str:
    """Stop a spreadsheet from reading text as a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def one_line(text: str) -> str:
    return re.sub(r"\s*[\x00-\x1f]\s*", " ", text)


def as_dates(days: np.ndarray) -> pd.DatetimeIndex:
    """Return days since 1970 as dates, to the second."""
    return pd.to_datetime(np.round(np.asarray(days) * 86400), unit="s")


def value_label(value: object, digits: int = 6) -> str:
    """Write one value of a covariate."""
    if isinstance(value, pd.Timestamp | np.datetime64):
        return str(pd.Timestamp(value).round("s")).removesuffix(" 00:00:00")
    return f"{value:.{digits}g}" if isinstance(value, float) else level_label(value)


def distinct_labels(values: Sequence[Any]) -> list[str]:
    """Write a covariate's values as briefly as keeps the different ones apart."""
    count = len(set(map(repr, values)))
    if all(isinstance(value, pd.Timestamp) for value in values):
        days = [str(value.date()) for value in values]
        return days if len(set(days)) == count else list(map(value_label, values))
    for digits in range(4, 18):
        labels = [
            "NaN" if pd.isna(value) else value_label(value, max(digits, 7 * (abs(value) >= 1e4)))
            for value in values
        ]
        if len(set(labels)) == count:
            break
    return labels


def shown_values(values: Any) -> list[str]:
    """Write a column of any type, with its different values kept apart."""
    column = pd.Series(values)
    if column.dtype.kind in "fiM":
        return distinct_labels(column.tolist())
    return [value_label(value, 4) for value in column]


def plain_name(response: Response) -> str:
    """Name the response for a reader. The two ends of an interval give the name that they share."""
    ends = response.label.split(" to ")
    if response.kind != "interval" or len(ends) != 2:
        return response.label
    call = re.fullmatch(r"([\w.]+)\(([^()]*)\)", ends[0])
    first, second = (
        re.findall(r"[^\W\d_]{3,}", end.partition("(")[2] if call else end) for end in ends
    )
    name = " ".join(word for word in first if word in second) or "event time"
    return f"{call[1]}({name})" if call else name


def transformed_name(name: str, transform: Any) -> str:
    """Return what a quantity is called under the user's transform."""
    if transform is None:
        return name
    function = getattr(transform, "__name__", "")
    inner = re.fullmatch(r"(?:np\.)?log\(([^()]*)\)", name)
    if inner and function == "exp":
        return inner[1]
    return f"{function if function.isidentifier() else 'transformed'}({name})"


def _number(value: float, decimals: int) -> str:
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else f"{value}"
    if value != 0 and not 1e-4 <= abs(value) < 1e9 and not (decimals <= 6 and abs(value) < 1):
        return f"{value:.3e}"
    return f"{value + 0.0:.{min(decimals, 8)}f}"


def cells(table: pd.DataFrame) -> list[list[str]]:
    """Return the header and rows as text.

    The estimates in a row share their decimals: enough for four digits of the estimate, or three
    of its standard error. The columns before "estimate" are covariates, whatever their names.
    """
    rows, names = [[one_line(str(name)) for name in table.columns]], list(table.columns)
    first = max((j for j, name in enumerate(names) if name == "estimate"), default=0)
    names[:first] = [""] * first
    labels = [shown_values(column) for _, column in table.items()]
    for i, values in enumerate(table.itertuples(index=False, name=None)):
        estimates = [
            abs(value)
            for name, value in zip(names, values, strict=True)
            if name in ("estimate", "std err")
            and isinstance(value, float)
            and 0 < abs(value) < np.inf
        ]
        digits = 3 if len(estimates) == 2 else 4
        decimals = max(digits - 1 - math.floor(math.log10((estimates or [1.0])[-1])), 0)
        row = []
        for j, (name, value) in enumerate(zip(names, values, strict=True)):
            if isinstance(value, str):
                row.append(one_line(value))
            elif str(name).startswith("P>"):
                row.append("<0.001" if value < 0.001 else _number(value, 3))
            elif name in ("z", "t", "chi2", "F", "df", "fmi"):
                row.append(_number(value, 2))
            elif re.fullmatch(r"estimate|std err|\[0[\d.]*|[\d.]+\]", str(name)):
                row.append(_number(value, decimals))
            else:
                row.append(labels[j][i])
        rows.append(row)
    return rows


def interval_table(
    intervals: pd.DataFrame, alpha: float, labels: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Return the rows of `confint` or `tidy` under the summary's headings, led by their index."""
    headings = {"std_error": "std err", "lower": f"[{alpha / 2:g}", "upper": f"{1 - alpha / 2:g}]"}
    labels = intervals.index.to_frame(index=False) if labels is None else labels
    body = intervals.drop(columns="tau", errors="ignore").rename(columns=headings)
    return pd.concat([labels, body.reset_index(drop=True)], axis=1)
