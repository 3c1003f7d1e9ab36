"""Laboratory results as they are typed: 0.7, <0.5, >100, 2-5, ND."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from survquant.arrays import Floats
from survquant.formula.text import BELOW_LIMIT, is_placeholder, listing
from survquant.formula.values import Value

_NUMBER = r"[-+]?(?:\d[\d,.]*|[.,]\d+)(?:e[-+]?\d+)?"
_RESULT = re.compile(rf"([<>]?)=?\s*({_NUMBER})(?:\s*(?:-|to)\s*({_NUMBER}))?")
_SIGNS = str.maketrans({"≤": "<", "⩽": "<", "≥": ">", "⩾": ">", "\u2212": "-", "\u2013": "-"})
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?")
            for mark, other in (",.", ".,")}  # fmt: skip


def _decimal_marks(numbers: Sequence[str]) -> set[str]:
    """Return the marks that some number shows to be decimal: "0,5" does, and "1,500" does not."""
    return {
        mark for number in numbers for mark in ",."
        if mark in number and not _GROUPED[mark].fullmatch(number)
    }  # fmt: skip


def _number(text: str, decimal: set[str]) -> float:
    """Read a number among those with these `decimal` marks. It is NaN if it has two readings."""
    own = _decimal_marks([text])
    if not own and (("," in text and len(decimal) != 1) or ("." in text and len(decimal) == 2)):
        return np.nan
    comma = (own or decimal) == {","}
    if not own and comma and "." in text:  # a spreadsheet's own numbers come with a point
        return np.nan
    try:
        return float(text.replace(".", "").replace(",", ".") if comma else text.replace(",", ""))
    except ValueError:
        return np.nan


def _ends(match: re.Match[str] | None, decimal: set[str]) -> tuple[float, float]:
    """Return the least and the most that one result can be; NaN if it cannot be read."""
    if match is None or (match[1] and match[3]):
        return np.nan, np.nan
    low, high = (_number(text, decimal) for text in (match[2], match[3] or match[2]))
    if not (np.isfinite(low + high) and low <= high):
        return np.nan, np.nan
    return -np.inf if match[1] == "<" else low, np.inf if match[1] == ">" else high


def read_results(
    label: str, results: Value, limit: Floats | None
) -> tuple[Floats, Floats, dict[str, np.ndarray]]:
    """Return each row's lower and upper end, and the rows that each complaint is about."""
    texts = [unicodedata.normalize("NFKC", level).translate(_SIGNS) for level in results.levels]
    matches = [_RESULT.fullmatch(text.strip().lower()) for text in texts]
    decimal = _decimal_marks([part for one in matches if one for part in one.groups()[1:] if part])
    ends = np.array([*(_ends(one, decimal) for one in matches), (np.nan, np.nan)])
    lower, upper = ends[results.data].T
    below = np.array([*(bool(BELOW_LIMIT.fullmatch(text.strip())) for text in texts), False])
    unread = np.isnan(ends[:, 0]) & ~below & ~np.array([*map(is_placeholder, texts), True])
    lower[below[results.data]] = -np.inf
    upper = np.where(below[results.data], np.nan if limit is None else limit, upper)

    def named(marked: np.ndarray) -> str:
        return listing((repr(results.levels[j]) for j in np.flatnonzero(marked)), 4)

    advice = (
        f"Give it as a number or a column, as in Cens({label}, limit=0.5)"
        if limit is None
        else "Fill the limit in: to leave such rows out would bias the quantiles upwards"
    )
    faults = {
        f"{label} cannot be read in {{rows}}: it holds {named(unread)}. Write each result as 0.7, "
        "<0.5, >100, 2-5 or ND, with no units, flags or separators of thousands; and make a result "
        "that is unknown missing": unread[results.data],
        f"{label} is {named(below)} in {{rows}} whose limit is not known. {advice}": (
            below[results.data] & ~np.isfinite(upper)
        ),
    }
    return lower, upper, faults
