"""What a column of text may really be: numbers, dates, or one level spelled in two ways."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from survquant.errors import SurvquantError
from survquant.formula.values import Value, composed

_PLACEHOLDERS = {"", ".", "?", "na", "n/a", "#n/a", "nan", "null", "<na>"}
_DIGITS = r"[-+\u2212]?[$€£]?\s?(?:\d[\d,.'\s]*|[.,]\d+)(?:[eE][-+]?\d+)?\s?[%€]?"
_NUMBER = re.compile(_DIGITS)
_BOUND = re.compile(rf"(?:[<>]=?|[≤≥])\s*{_DIGITS}")
_LIMIT = r"(?:l?lo[dq]|[lm]?[dq]l|m?rl|pql)"
BELOW_LIMIT = re.compile(
    r"n[./]? ?d\.?|(?:not|non|un)[- ]?detect(?:s|ed|able)?|b(?:l?lo?[dq]|[dq]l)"
    rf"|(?:<=?|below) ?{_LIMIT}",
    re.IGNORECASE,
)
"""A laboratory's words for a result below a limit that they do not give."""
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}(?:[ T].*)?")


def listing(entries: Iterable[object], most: int = 8) -> str:
    """Join the first few entries with commas."""
    shown = [str(entry) for entry in entries]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def count_rows(count: int) -> str:
    """Write "1 row" or "5 rows"."""
    return f"{count:,} row{'' if count == 1 else 's'}"


def spelt_as(level: str, levels: Sequence[str]) -> str:
    """Return the one of `levels` that is `level` written otherwise: "TRUE", or "(1.0, 2.0]"."""

    def plain(text: str) -> str:
        if interval := re.fullmatch(r"([(\[])([-+.\w]+), ?([-+.\w]+)([)\]])", text):
            return "".join(part.removesuffix(".0").lower() + " " for part in interval.groups())
        return {"TRUE": "True", "FALSE": "False"}.get(text, composed(text))

    return (
        level
        if level in levels
        else next((one for one in levels if plain(one) == plain(level)), level)
    )


def is_placeholder(level: str) -> bool:
    """Say whether text stands for a missing value."""
    return level.strip().casefold() in _PLACEHOLDERS


def refuse_disguised(label: str, value: Value) -> None:
    """Raise if text that is about to be used as categories looks like numbers or dates."""
    if value.kind != "text" or value.data.ndim == 0 or value.listed:
        return
    filled = [level for level in value.levels if not is_placeholder(level)]
    dates = [level for level in filled if _DATE.fullmatch(level.strip())]
    if 2 * len(dates) > len(filled):
        raise SurvquantError(
            f"{label} holds dates as text, such as {dates[0]!r}. Convert the column with "
            "pd.to_datetime."
        )
    numbers = [level for level in filled if _NUMBER.fullmatch(level.strip())]
    words = [level for level in filled if BELOW_LIMIT.fullmatch(level.strip())]
    bounds = words + [level for level in filled if _BOUND.fullmatch(level.strip())]
    if not numbers or 2 * (len(numbers) + len(bounds)) < len(filled):
        return
    numeric = set(numbers)
    others = [level for level in value.levels if level not in numeric]
    commas = [level for level in numbers if "," in level]
    if bounds:
        shown = bounds[0]
        advice = (
            f"Those are censored, not missing. For the response, write Cens({label}"
            f"{', limit=...' if words else ''}) as the whole left side, with link='log' for its "
            "logarithm. For a covariate, keep the limit as a number and mark such rows in another "
            "column."
        )
    elif commas:
        shown, advice = commas[0], "Read the file with decimal=',' or thousands=','."
    elif others:
        shown = others[0]
        advice = f"If that means missing, read the file with na_values=[{shown!r}]."
    else:
        shown = max(numbers, key=len)
        advice = "Convert the column with pd.to_numeric."
    raise SurvquantError(
        f"{label} holds numbers as text, with values such as {shown!r}. {advice} If the values "
        f"are categories, write factor({label})."
    )


def doubts_about_levels(name: str, value: Value) -> list[str]:
    """Return warnings about levels that are probably duplicates or marks for missing."""
    levels = value.present_levels()
    spellings: dict[str, list[str]] = {}
    for level in levels:
        spellings.setdefault(level.strip().casefold(), []).append(level)
    doubts = []
    twins = [" and ".join(map(repr, group)) for group in spellings.values() if len(group) > 1]
    if twins:
        doubts.append(
            f"Column {name!r} has levels that differ only in case or outer spaces: "
            f"{listing(twins)}. They are kept apart; merge them with .str.strip().str.lower()."
        )
    blanks = [level for level in levels if is_placeholder(level)]
    if blanks and value.kind == "text":
        doubts.append(
            f"Column {name!r} holds {listing(map(repr, blanks))}, taken as a level. If that "
            f"means missing, read the file with na_values={blanks}."
        )
    return doubts
