"""New rows that hold some variables at chosen values, and the rest at typical ones."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..caching import cached_property
from ..errors import SurvquantError, check_choice
from ..formula import ModelFrame
from ..formula.table import DataTable
from ..formula.values import level_label, to_column
from ..models.problem import Covariates

FACTORS = ("factor", "as.factor", "C", "relevel", "ordered")
_MOST_ROWS = 5_000_000
_RESERVED = ("contrast", "tau", "estimate", "std_error", "statistic", "pvalue", "lower", "upper")


def as_list(values: Any) -> list[Any]:
    """Return one value, or any collection of them, as a list."""
    return list(values) if pd.api.types.is_list_like(values) else [values]


class Variables:
    """The columns that the right side of a formula reads."""

    def __init__(self, frame: ModelFrame) -> None:
        self.frame, self.columns = frame, frame.columns()
        self.names = list(self.columns)

    def find(self, variable: Any) -> str:
        """Return the column that a name, or a term such as "s(age)", stands for."""
        if not self.names:
            raise SurvquantError("The model has no covariates. Fit one that has, such as ~ group.")
        plan = self.frame.encoder.plan
        terms = {node.label: [node] for node in plan.variables}
        terms |= {smooth.label: list(smooth.covariates) for smooth in plan.smooths}
        if isinstance(variable, str) and variable not in self.names and variable in terms:
            read = {name for node in terms[variable] for name in node.names()} & set(self.names)
            variable = read.pop() if len(read) == 1 else variable
        return check_choice("variable", variable, self.names)

    @cached_property
    def _groups(self) -> set[str]:
        encoder = self.frame.encoder
        found = set(Covariates.of(self.frame).group_names)
        for node in encoder.plan.variables:
            if node.label in encoder.levels and node.calls(*FACTORS):
                found.update(node.names())
        return found

    def is_group(self, name: str) -> bool:
        """Say whether a column is a factor, marks groups in the formula, or has two values."""
        column = self.columns[name]
        numeric = column.dtype.kind in "fM"
        return not numeric or name in self._groups or column.nunique() <= 2

    def values(self, name: str) -> list[Any]:
        """Return a group's levels in their order, or a number's quartiles."""
        column = self.columns[name].dropna()
        if not self.is_group(name):
            quartiles = column.quantile([0.25, 0.75])
            return list(quartiles) if quartiles.nunique() == 2 else [column.min(), column.max()]
        present = list(column.drop_duplicates().sort_values())
        order = next(  # the formula may have chosen another first level
            (
                self.frame.encoder.levels[node.label]
                for node in self.frame.encoder.plan.variables
                if name in node.names() and node.label in self.frame.encoder.levels
            ),
            (),
        )
        by_label = {level_label(value): value for value in present}
        return [by_label[label] for label in order] if set(order) == set(by_label) else present

    def typical(self, name: str) -> Any:
        """Return a group's commonest value, or a number's median."""
        column = self.columns[name]
        return column.mode().iloc[0] if self.is_group(name) else column.median()

    def grid(self, given: Mapping[str, Any]) -> pd.DataFrame:
        """Return every combination of the `given` values, the last changing fastest."""
        chosen = {self.find(name): as_list(values) for name, values in given.items()}
        size = np.prod([float(len(values)) for values in chosen.values()])
        if not 0 < size <= _MOST_ROWS:
            raise SurvquantError(
                f"The grid would have {size:,.0f} rows; give from 1 to {_MOST_ROWS:,}."
            )
        grid = pd.DataFrame(list(product(*chosen.values())), columns=list(chosen))
        rest = {name: self.typical(name) for name in self.names if name not in chosen}
        return pd.concat([grid, pd.DataFrame(rest, index=grid.index)], axis=1)

    def read(self, newdata: Any, without: str | None = None) -> pd.DataFrame:
        """Return the columns of `newdata` that the formula reads, but for one."""
        table = DataTable(newdata, "newdata")
        names = [name for name in self.names if name != without]
        for name in names:
            if name not in table:
                raise SurvquantError(
                    f"newdata has no column {name!r}. datagrid(...) fills in the covariates that "
                    "you leave out."
                )
        return pd.DataFrame({name: to_column(table.column(name)) for name in names}, table.index)


def in_front(covariates: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Return a long `table` led by the `covariates`, which it has a block of rows for each of."""
    repeated = covariates.iloc[np.resize(np.arange(len(covariates)), len(table))]
    repeated = repeated.rename(columns={n: f"{n} (covariate)" for n in (*_RESERVED, *table)})
    joined = pd.concat([repeated.reset_index(drop=True), table.reset_index(drop=True)], axis=1)
    return joined.set_axis(table.index)
