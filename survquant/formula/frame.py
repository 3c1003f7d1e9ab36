"""The rows that a model uses, ready for an estimator."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from survquant.errors import SurvquantError
from survquant.formula.design import Design
from survquant.formula.encoder import Encoder
from survquant.formula.response import Censoring
from survquant.formula.storage import index_from_state, index_to_state
from survquant.formula.terms import Kind, make_plan
from survquant.formula.values import Value, to_column

_FORMAT = 1
_STORED_AS_IS = (
    "formula",
    "time",
    "event",
    "entry",
    "censoring",
    "response",
    "coding",
    "unit",
    "cluster",
    "cluster_name",
    "start_time",
    "dropped",
)


@dataclass(frozen=True, eq=False)
class ModelFrame:
    """The n rows in use, in the data's order. No array is shared with the caller.

    Attributes
    ----------
    formula : str
        As typed.
    kind : str
        The model that the right side asks for.
    time, event : ndarray of shape (n,)
        Times that differ only by rounding are made equal. Left-censored ones keep their sign.
    entry : ndarray of shape (n,), or None
        Always below `time`.
    censoring : {"none", "right", "left"}
    response, coding : str
        The time as typed, and how the status was read.
    unit : str or None
        "days" if the time was a duration.
    weights : ndarray of shape (n,)
        Positive case weights; ones unless `weighted`.
    cluster : ndarray of shape (n,), or None
        Codes from 0, in order of first appearance.
    index : pandas.Index
    dropped : dict of str to int
        How many rows were left out, for each reason that applied.
    design : Design
    """

    formula: str
    kind: Kind
    time: np.ndarray
    event: np.ndarray
    entry: np.ndarray | None
    censoring: Censoring
    response: str
    coding: str
    unit: str | None
    weights: np.ndarray
    weighted: bool
    cluster: np.ndarray | None
    cluster_name: str | None
    start_time: float | None
    index: pd.Index
    dropped: dict[str, int]
    design: Design
    _encoder: Encoder = field(repr=False)
    _dot: tuple[str, ...] = field(repr=False)

    def encode(self, newdata: Any) -> Design:
        """Build the design of new rows, with the training levels, centres and knots."""
        return self._encoder.encode(newdata)

    def columns(self) -> pd.DataFrame:
        """Copy the columns that the right side reads, for the rows used.

        Numbers come as floats, durations as days, and text as a Categorical of the levels in use.
        """
        columns = {name: to_column(value) for name, value in self._encoder.columns.items()}
        return pd.DataFrame(columns, index=self.index.copy())

    def to_state(self) -> dict[str, Any]:
        """Describe the frame in plain values. Every later release must open this format."""
        encoder = self._encoder
        state = {name: getattr(self, name) for name in _STORED_AS_IS}
        state |= {
            "format": _FORMAT,
            "weights": self.weights if self.weighted else None,
            "index": index_to_state(self.index),
            "dot": self._dot,
            "parameters": encoder.plan.parameters,
            "columns": {
                name: {"kind": value.kind, "data": value.data, "levels": value.levels}
                for name, value in encoder.columns.items()
            },
            "constants": encoder.constants,
            "learned": encoder.learned,
            "levels": encoder.levels,
            "force_intercept": encoder.plan.intercept or self.kind == "single_index",
        }
        return copy.deepcopy(state)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> ModelFrame:
        """Rebuild the frame that `to_state` described."""
        if state["format"] > _FORMAT:
            raise SurvquantError("This fit was saved by a later survquant. Upgrade to open it.")
        state = copy.deepcopy(state)
        dot, parameters = tuple(state["dot"]), tuple(state["parameters"])
        plan = make_plan(state["formula"], dot, parameters, state["force_intercept"])
        columns = {
            name: Value(column["kind"], column["data"], tuple(column["levels"]))
            for name, column in state["columns"].items()
        }
        levels = {label: tuple(found) for label, found in state["levels"].items()}
        encoder = Encoder(plan, columns, state["constants"], state["learned"], levels)
        index = index_from_state(state["index"])
        weighted = state["weights"] is not None
        return cls(
            **{name: state[name] for name in _STORED_AS_IS},
            kind=plan.kind,
            weights=state["weights"] if weighted else np.ones(len(index)),
            weighted=weighted,
            index=index,
            design=encoder.encode_columns(columns, index, notes=[]),
            _encoder=encoder,
            _dot=dot,
        )
