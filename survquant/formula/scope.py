"""Where an expression finds its names, and where it keeps what it learns from the data."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from survquant.errors import SurvquantError
from survquant.formula.syntax import Node
from survquant.formula.table import DataTable
from survquant.formula.values import Value, from_constant

_MISSING = ("NA", "NA_real_", "NA_integer_", "NA_character_", "NaN", "np.nan")
_RESERVED = {
    **dict.fromkeys(["TRUE", "True"], from_constant(True)),
    **dict.fromkeys(["FALSE", "False"], from_constant(False)),
    **dict.fromkeys(["Inf", "np.inf"], from_constant(math.inf)),
    **dict.fromkeys(["np.pi", "math.pi"], from_constant(math.pi)),
    **dict.fromkeys(_MISSING, Value("logical", np.array(math.nan))),
}
_DEFAULTS = {"T": True, "F": False, "pi": math.pi}
_MAX_CONSTANTS = 1_000


@dataclass
class Scope:
    """The names that expressions may read.

    While fitting there is a `table`, and the other fields fill up as expressions are evaluated.
    For new rows there is none, and the fields filled then are all there is to read.

    Attributes
    ----------
    columns : dict of str to Value
        The columns in use.
    constants : dict
        Plain copies of the caller's variables in use.
    learned : dict
        Means, knots and the like, as plain values, by the label of the call that needs them.
    notes : list of str
        Warnings, held back until it is known that no error follows.
    in_subset : bool
        Whether `%in%` is false for a missing value, as in R. Elsewhere it stays missing, or an
        unknown status would become "censored".
    """

    table: DataTable | None = None
    context: Mapping[str, object] = field(default_factory=dict)
    columns: dict[str, Value] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=dict)
    learned: dict[str, Any] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    in_subset: bool = False

    def look_up(self, name: str) -> Value:
        """Find a name among the parameters, then the columns, then the caller's variables."""
        if name in self.parameters:
            return Value("number", np.array(self.parameters[name], float))
        if name not in self.columns and self.table is not None and name in self.table:
            self.columns[name] = self.table.column(name)
        if name in self.columns:
            return self.columns[name]
        if name in _RESERVED:
            return _RESERVED[name]
        if name not in self.constants:
            self.constants[name] = self._capture(name)
        return from_constant(self.constants[name])

    def _capture(self, name: str) -> Any:
        assert self.table is not None
        if name not in self.context:
            if name in _DEFAULTS:
                return _DEFAULTS[name]
            raise self.table.not_found(name)
        found = self.context[name]
        constant = _plain(found)
        if constant is None:
            raise SurvquantError(
                f"{self.table.not_found(name)} Your variable {name!r} (of type "
                f"{type(found).__name__}) cannot stand in: only numbers, strings and short lists "
                "of them are kept with a fit. Add it to the data as a column."
            )
        return constant

    def learn(self, call: Node, compute: Callable[[], Any]) -> Any:
        """Compute something from the training rows once, and return the same for any new rows."""
        if call.label not in self.learned:
            if any(name in self.parameters for name in call.names()):
                raise SurvquantError(f"{call.label}: a parameter cannot go inside {call.value}().")
            self.learned[call.label] = compute()
        return self.learned[call.label]

    def not_a_column(self, node: Node) -> SurvquantError:
        """Make the error for an expression that should have one value for each row."""
        captured = [name for name in node.names() if name in self.constants]
        if captured and self.table is not None:
            return SurvquantError(
                f"{self.table.not_found(captured[0])} A variable of that name exists outside the "
                f"data, but {node.label} needs a value for each row. Add it as a column."
            )
        return SurvquantError(f"{node.label} must use a column, to have a value for each row.")

    def undefined(self, node: Node, value: Value) -> np.ndarray | None:
        """Mark the rows that are infinite, or NaN though no input is missing, as in log(-1).

        Returns None if there are none.
        """
        if value.kind not in ("number", "logical", "duration", "basis"):
            return None
        finite = np.isfinite(value.data)
        if finite.all():
            return None
        if value.kind == "basis":
            finite = finite.all(axis=1)
        excused = value.missing()
        if not any(part.calls("cut", "factor") or part.value in _MISSING for part in node.walk()):
            inputs = [self.columns[name].missing() for name in node.names() if name in self.columns]
            excused = excused & np.any(inputs, axis=0)
        undefined = ~finite & ~excused
        return undefined if undefined.any() else None


def _plain(found: object) -> Any:
    """Copy a scalar or a short list of like scalars. Return None for anything else."""
    if isinstance(found, np.ndarray) and found.ndim == 0:
        found = found[()]
    if isinstance(found, bool | np.bool_):
        return bool(found)
    if isinstance(found, str):
        return str(found)
    if isinstance(found, numbers.Real) and not isinstance(found, np.timedelta64):
        return float(found)
    containers = (list, tuple, range, set, frozenset, np.ndarray, pd.Series, pd.Index)
    if not isinstance(found, containers) or len(found) > _MAX_CONSTANTS:
        return None
    entries = [None if isinstance(entry, containers) else _plain(entry) for entry in found]
    if None in entries or len({type(entry) for entry in entries}) > 1:
        return None
    return sorted(entries) if isinstance(found, set | frozenset) else entries
