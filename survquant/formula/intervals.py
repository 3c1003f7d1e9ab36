"""The ends of an interval-censored response, coded as in R."""

from __future__ import annotations

import numpy as np

from survquant.errors import SurvquantError
from survquant.formula.operators import numbers_of
from survquant.formula.scope import Scope
from survquant.formula.syntax import Node
from survquant.formula.text import listing
from survquant.formula.values import Value, level_label


def read_ends(parts: list[tuple[Node, Value]], scope: Scope) -> tuple[np.ndarray, ...]:
    """Return each row's lower end, upper end, and whether an end is undefined, as log(-1) is.

    With two parts a missing end is open. A third is R's status: 0 right-censored, 1 exact,
    2 left-censored, and 3 between the two times.
    """
    (first, second), undefined = (numbers_of(node.label, value) for node, value in parts[:2]), []
    for (node, value), ends in zip(parts, (first, second), strict=False):
        wrong = scope.undefined(node, value)
        undefined.append(np.isnan(ends) & (False if wrong is None else wrong))
    if len(parts) == 2:
        lower = np.where(np.isnan(first), -np.inf, first)
        return lower, np.where(np.isnan(second), np.inf, second), undefined[0] | undefined[1]
    node, status = parts[2][0], numbers_of(parts[2][0].label, parts[2][1])
    if not np.isin(status[~np.isnan(status)], range(4)).all():
        found = listing(level_label(code) for code in np.unique(status[~np.isnan(status)]))
        raise SurvquantError(
            f"The status {node.label} holds {found}, but with type='interval' it must be 0 "
            "(right-censored), 1 (exact), 2 (left-censored) or 3 (between the two times)."
        )
    lower = np.select([status == 2, status >= 0], [-np.inf, first], np.nan)
    upper = np.select([status == 0, status == 3, status >= 0], [np.inf, second, first], np.nan)
    return lower, upper, undefined[0] | (undefined[1] & (status == 3))
