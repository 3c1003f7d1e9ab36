"""`Survey`, and how its strata and replicate weights are read from the data."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from survquant.errors import SurvquantError
from survquant.formula.operators import numbers_of
from survquant.formula.rows import Selection, read_codes
from survquant.formula.scope import Scope
from survquant.formula.syntax import Node
from survquant.formula.table import DataTable
from survquant.formula.text import count_rows, listing
from survquant.formula.values import Value
from survquant.inference.survey import Sampling
from survquant.options import check_numbers

_SCALES = (
    "1 / R for R balanced half-samples or bootstrap replicates, 4 / R for successive differences "
    "or Fay's method at 0.5, and (R - 1) / R for the delete-one jackknife"
)
_ENOUGH = 5000  # rows, from which to tell the spread of replicate weights
_MISTAKEN = 3.5  # to confuse two of those scales is to be out by a factor of 4 or more


@dataclass(frozen=True, eq=False)
class Survey:
    """The design of a survey sample, for ``survey=``.

    Give the sampling weights as ``weights=``, and the primary sampling units as ``cluster(psu)``
    in the formula; their codes may repeat across strata. Without it each row is its own unit.
    Pass the whole sample and choose rows with ``subset=``, which keeps the whole design. Units are
    taken as drawn with replacement, so there is no finite population correction.

    Parameters
    ----------
    strata
        A column's name, a list of names, an expression, or a value for each row.
    replicates
        Instead of strata, the columns of replicate weights: a list of their names, or a regular
        expression that each whole name matches. They are full weights, not multipliers.
    scale
        What multiplies the replicates' squared deviations from the estimate, as the survey's guide
        gives it: one number, or one for each replicate. By default it is worked out from how far
        the replicate weights vary, with a warning unless that is exact.

    Examples
    --------
    >>> Survey(strata="SDMVSTRA")
    Survey(strata='SDMVSTRA', replicates=None, scale=None)
    >>> census = Survey(replicates="PWGTP[0-9]+", scale=4 / 80)
    """

    strata: Any = None
    replicates: Any = None
    scale: Any = None

    def __post_init__(self) -> None:
        if self.replicates is None:
            if self.scale is not None:
                raise SurvquantError("scale is for replicate weights. Name them with replicates=.")
            return
        if self.strata is not None:
            raise SurvquantError(
                "Give strata or replicates, not both: replicate weights allow for the strata."
            )
        if not isinstance(self.replicates, str):
            names = tuple(self.replicates) if np.iterable(self.replicates) else (None,)
            if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
                raise SurvquantError(
                    "replicates must name columns of the data, each once, as in "
                    "replicates=['w1', 'w2', 'w3'] or replicates='w[0-9]+'."
                )
            object.__setattr__(self, "replicates", names)
        if self.scale is not None:
            scale = check_numbers("scale", self.scale)
            if not (np.isfinite(scale).all() and scale.min() >= 0 and scale.any()):
                raise SurvquantError(f"scale must be positive, not {self.scale!r}: {_SCALES}.")


def _strata(survey: Survey, table: DataTable) -> list[Any]:
    """Return each variable that defines the strata."""
    given = survey.strata
    if isinstance(given, list | tuple) and 0 < len(given) < len(table.given):
        return list(given) if all(isinstance(name, str) for name in given) else [given]
    return [] if given is None else [given]


def _replicates(survey: Survey, table: DataTable, weights: Any) -> list[str]:
    """Return the names of the columns of replicate weights."""
    names = survey.replicates
    if isinstance(names, str):
        try:
            names = [name for name in table.names if re.fullmatch(names, name)]
        except re.error as error:
            raise SurvquantError(f"replicates is not a regular expression: {error}.") from None
        names = [name for name in names if not (isinstance(weights, str) and name == weights)]
    if names is not None and len(names) < 2:
        raise SurvquantError(
            f"replicates={survey.replicates!r} names {len(names)} of the columns, and a variance "
            "needs several. Give a list of names, or a pattern for the whole name, as 'w[0-9]+'."
        )
    return list(names or ())


class SurveyColumns:
    """A `Survey` evaluated on every row of the data.

    Attributes
    ----------
    strata : the expressions that define the strata, with their codes
    replicates : the names of the columns of replicate weights
    names : the columns that describe the design, for which ``.`` does not stand
    """

    def __init__(self, survey: Any, scope: Scope, weights: Any) -> None:
        if not isinstance(survey, Survey):
            raise SurvquantError(
                f"survey must be a survquant.Survey(...), not {type(survey).__name__}. Write "
                "survey=survquant.Survey(strata='stratum')."
            )
        assert scope.table is not None
        self._scale, self._table = survey.scale, scope.table
        self.strata = [read_codes("strata", one, scope) for one in _strata(survey, scope.table)]
        self.replicates = _replicates(survey, scope.table, weights)
        self.names = [name for node, _ in self.strata for name in node.names()] + self.replicates
        self.names += [weights] if isinstance(weights, str) else []

    def sampling(
        self, cluster: tuple[Node, Value] | None, weights: np.ndarray, selection: Selection
    ) -> tuple[Sampling, np.ndarray | None]:
        """Return the design of the rows in use, and their clusters, told apart by stratum."""
        if self.replicates:
            codes = None if cluster is None else selection.take(cluster[1].data)
            return self._replicated(weights, selection), codes
        stratum = np.zeros(len(self._table), np.int64)
        for _, value in self.strata:
            stratum = _crossed(stratum, value.data)
        unit = _crossed(stratum, np.arange(len(stratum)) if cluster is None else cluster[1].data)
        found, first = np.unique(unit, return_index=True)
        sizes, used = np.bincount(stratum[first[found >= 0]]), selection.take(stratum)
        if (sizes[used] == 1).any():
            lonely = np.unique(used[sizes[used] == 1])
            raise self._lonely([int(np.argmax(stratum == one)) for one in lonely], cluster)
        units = f"{sizes.sum():,} {'rows' if cluster is None else 'clusters'}"
        if self.strata:
            labels = " and ".join(node.label for node, _ in self.strata)
            units += f" in {np.count_nonzero(sizes):,} strata, by {labels}"
        sampling = Sampling(units if self.strata else f"{units}, with no strata", used, sizes)
        return sampling, None if cluster is None else selection.take(unit)

    def _lonely(self, rows: list[int], cluster: tuple[Node, Value] | None) -> SurvquantError:
        if not self.strata:
            return SurvquantError("The survey has only one cluster, and a variance needs several.")
        names = (
            " and ".join(f"{node.label} = {one.levels[one.data[row]]}" for node, one in self.strata)
            for row in rows
        )
        unit, recode = ("row", "") if cluster is None else ("cluster", ", keeping clusters apart")
        return SurvquantError(
            f"A stratum needs two {unit}s for a variance, and there is only one where "
            f"{listing(names, 5)}. If you left rows out beforehand, pass the whole sample and "
            f"choose them with subset=. Otherwise give each such stratum the code of a similar "
            f"one{recode}."
        )

    def _replicated(self, weights: np.ndarray, selection: Selection) -> Sampling:
        changes = np.empty((len(self.replicates), len(weights)))
        rows, inverse, size = selection.positions(), 1 / weights, 0.0
        for name, row in zip(self.replicates, changes, strict=True):
            column = numbers_of(name, self._table.column(name))
            column = column if rows is None else column[rows]
            size += column.sum()
            if not np.isfinite(size):
                raise SurvquantError(
                    f"The replicate weight {name} is missing or infinite in "
                    f"{count_rows(int(np.sum(~np.isfinite(column))))}. A row that a replicate "
                    "leaves out has the weight 0."
                )
            np.multiply(column - weights, inverse, out=row)
        size /= len(changes) * weights.sum()
        if not 0.5 < size < 1.5:
            raise SurvquantError(
                f"The replicate weights are {size:.3g} times the weights on average, and should be "
                "like them. Give the full sample's weights as weights=; if the replicates are "
                "multipliers, multiply them by it first."
            )
        scale, source = _settle_scale(self._scale, changes, selection.notes)
        changes *= np.sqrt(scale)[:, None]
        description = f"{len(changes):,} replicate weights, {source}"
        sampling = Sampling(description, changes=changes.T, scale=scale)
        if not np.any(sampling.units):
            raise SurvquantError(
                "Every replicate moves the weights of all these rows together, so they lie in one "
                "cluster, and a variance needs several. Use more of the rows."
            )
        return sampling


def _crossed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Code each pair of codes; -1 where either is missing."""
    known, codes = (first >= 0) & (second >= 0), np.full(len(first), -1)
    codes[known] = pd.factorize(first[known] * (int(second.max()) + 1) + second[known])[0]
    return codes


def _settle_scale(given: Any, changes: np.ndarray, notes: list[str]) -> tuple[np.ndarray, str]:
    """Return each replicate's multiplier, and words for it.

    With replacement, the variance of a total that one row makes up is that total's square. So in
    every method of replication ``sum_r scale_r (w_r / w - 1)^2`` is 1 for each row, until the
    weights are adjusted for non-response.
    """
    scale = np.ones(1) if given is None else check_numbers("scale", given)
    if len(scale) not in (1, len(changes)):
        raise SurvquantError(
            f"scale has {len(scale)} numbers. Give one, or one for each of the {len(changes)} "
            "replicates."
        )
    scale = np.resize(scale, len(changes))
    some = changes[:, :: changes.shape[1] // _ENOUGH + 1]
    squares = scale @ some**2
    if not (size := float(squares.mean())) > 1e-20:
        raise SurvquantError("The replicate weights all equal the weights. Check their names.")
    if given is None:
        if np.ptp(squares) > 0.01 * size:
            notes.append(
                f"No scale was given for the replicate weights, so {1 / size:.3g} was estimated "
                f"from their spread. Give the survey's own as Survey(scale=): it is {_SCALES}."
            )
        return scale / size, f"with the scale {1 / size:.4g}, taken from their spread"
    if not 1 / _MISTAKEN < size < _MISTAKEN:
        notes.append(
            f"The spread of the replicate weights suggests a scale near {scale.mean() / size:.3g}, "
            f"not {scale.mean():.3g}. Check it: it is {_SCALES}."
        )
    return scale, "each with its own scale" if np.ptp(scale) else f"with the scale {scale[0]:.4g}"
