"""The rows that a model uses, ready for an estimator."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from survquant.formula.design import Design
from survquant.formula.encoder import Encoder
from survquant.formula.terms import Kind
from survquant.formula.values import to_column
from survquant.responses.base import Response


@dataclass(frozen=True, eq=False)
class ModelFrame:
    """The n rows in use, in the data's order. No array is shared with the caller.

    Attributes
    ----------
    formula : str
        As typed.
    kind : str
        The model that the right side asks for.
    response : Response
        Times that differ only by rounding are made equal.
    weights : ndarray of shape (n,)
        Positive case weights; ones unless `weighted`.
    cluster : ndarray of shape (n,), or None
        Codes from 0, in order of first appearance.
    index : pandas.Index
    dropped : dict of str to int
        How many rows were left out, for each reason that applied.
    design : Design
    dot : tuple of str
        The columns that `.` stands for.
    """

    formula: str
    kind: Kind
    response: Response
    weights: np.ndarray
    weighted: bool
    cluster: np.ndarray | None
    cluster_name: str | None
    index: pd.Index
    dropped: dict[str, int]
    design: Design
    encoder: Encoder = field(repr=False)
    dot: tuple[str, ...] = field(repr=False)

    def encode(self, newdata: Any) -> Design:
        """Build the design of new rows, with the training levels, centres and knots."""
        return self.encoder.encode(newdata)

    def columns(self) -> pd.DataFrame:
        """Copy the columns that the right side reads, for the rows used.

        Numbers come as floats, durations as days, and text as a Categorical of the levels in use.
        """
        columns = {name: to_column(value) for name, value in self.encoder.columns.items()}
        return pd.DataFrame(columns, index=self.index.copy())
