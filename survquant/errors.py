"""The root error and the root warning, and the one way that both are raised."""

from __future__ import annotations

import difflib
import os
import sys
import warnings
from collections.abc import Iterable

_PACKAGE = os.path.dirname(os.path.abspath(__file__)) + os.sep


class SurvquantError(ValueError):
    """The input or the request cannot be answered. Every survquant error descends from this."""


class SurvquantWarning(UserWarning):
    """The result needs a second look. Every survquant warning descends from this."""


def warn(message: str) -> None:
    """Issue a `SurvquantWarning` that points at the user's line, however deep the call."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SurvquantWarning, stacklevel=level)


def suggestion(name: object, known: Iterable[object]) -> str:
    """Return " Did you mean ...?" with the known name nearest to `name`, or "" if none is near."""
    by_folded = {str(option).strip().casefold(): option for option in known}
    nearest = difflib.get_close_matches(str(name).strip().casefold(), by_folded, n=1, cutoff=0.6)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def check_choice(what: str, value: object, known: Iterable[str]) -> str:
    """Return `value` if it is one of `known`; otherwise raise, naming the nearest and the rest."""
    options = list(known)
    if isinstance(value, str) and value in options:
        return value
    listed = ", ".join(repr(option) for option in options)
    raise SurvquantError(
        f"Unknown {what} {value!r}.{suggestion(value, options)} The choices are {listed}."
    )
