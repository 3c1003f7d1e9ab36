"""The rows that a model uses, ready for an estimator."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from survquant.formula.design import Design
from survquant.formula.encoder import Encoder
from survquant.formula.rows import missing_counts
from survquant.formula.spells import Spells, find_spells
from survquant.formula.terms import Kind
from survquant.formula.values import to_column
from survquant.inference.survey import Sampling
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
    split : ModelFrame or None
        The rows as given, if some of them were `joined` or their ties were spread.
    few_values : int
        A number outside `s(...)` with at most so many values marks groups.
    missing : dict of str to int
        Of the rows dropped for missing values, how many lack each column, the most first.
    survey : Sampling or None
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
    split: ModelFrame | None = field(default=None, repr=False)
    few_values: int = 2
    missing: dict[str, int] = field(default_factory=dict)
    survey: Sampling | None = field(default=None, repr=False)

    @property
    def as_given(self) -> ModelFrame:
        """The rows as the user knows them."""
        return self.split or self

    def facts(self) -> list[tuple[str, str]]:
        """Return the summary's lines on missing values and on a survey's design."""
        facts = [("Missing", missing_counts(self.missing, 20))] if self.missing else []
        return [*facts, ("Survey", self.survey.description)] if self.survey else facts

    def spells(self) -> Spells | None:
        """Return how the rows divide their subjects' time, if the clusters are subjects."""
        response = self.response.as_recorded
        columns = (value.data for value in self.encoder.columns.values())
        return find_spells(
            self.cluster, response.entry, response.time, response.event, self.weights, columns
        )

    def joined(self) -> ModelFrame:
        """Return the frame with one row for each stretch of time in which nothing changes."""
        spells, response = self.spells(), self.response
        if spells is None or not spells.continues.any():
            return self
        first, last = spells.ends()
        joined = self.take(first)
        ended = replace(response.take(last), entry=joined.response.entry)
        return replace(joined, response=ended, split=self)

    def with_spread(self, response: Response) -> ModelFrame:
        """Return the frame with a response whose ties are spread. `as_given` keeps them."""
        if response is self.response:
            return self
        return replace(self, response=response, split=self.as_given)

    def take(self, rows: np.ndarray) -> ModelFrame:
        """Return the chosen rows, with the levels, centres and knots of all."""
        columns = {name: value.take(rows) for name, value in self.encoder.columns.items()}
        encoder, index = replace(self.encoder, columns=columns), self.index[rows]
        return replace(
            self, response=self.response.take(rows), weights=self.weights[rows], index=index,
            cluster=None if self.cluster is None else pd.factorize(self.cluster[rows])[0],
            design=encoder.encode_columns(columns, index, notes=[]), encoder=encoder, split=None,
            survey=self.survey and self.survey.take(rows),
        )  # fmt: skip

    def encode(self, newdata: Any) -> Design:
        """Build the design of new rows, with the training levels, centres and knots."""
        return self.encoder.encode(newdata)

    def columns(self) -> pd.DataFrame:
        """Copy the columns that the right side reads, for the rows used.

        Numbers come as floats, durations as days, and text as a Categorical of the levels in use.
        """
        columns = {name: to_column(value) for name, value in self.encoder.columns.items()}
        return pd.DataFrame(columns, index=self.index.copy())
