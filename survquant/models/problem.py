"""A model frame with its resolved options, as the estimators need it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..caching import cached_property
from ..censoring.conditioning import strata_of
from ..censoring.sample import Sample
from ..censoring.ties import Ties
from ..compiled.kernels import KERNELS, Kernel
from ..formula import Design, ModelFrame
from ..formula.spreading import spread_ties
from ..formula.values import level_label
from ..inference.dependence import Dependence
from ..inference.resampling import resample
from ..options import Control


@dataclass(frozen=True, eq=False)
class Problem:
    """What was asked. `scalar` says that `tau` (k,) was given as a single number."""

    frame: ModelFrame
    tau: Floats
    scalar: bool
    method: str
    kernel_name: str
    degree: int
    block: int | None
    seed: int
    control: Control
    ties: str = "exact"

    @property
    def sign(self) -> float:
        """What turns the response into a right-censored one, and back."""
        return self.frame.response.sign

    @property
    def levels(self) -> Floats:
        """The levels of the right-censored response."""
        return self.frame.response.levels(self.tau)

    @property
    def kernel(self) -> Kernel:
        """The smoothing kernel."""
        return KERNELS[self.kernel_name]

    @property
    def pilot_kernel(self) -> Kernel:
        """The kernel of the Beran estimate behind the weights."""
        return KERNELS[self.control.pilot_kernel or self.kernel_name]

    @cached_property
    def sample(self) -> Sample:
        """The right-censored response."""
        return self.frame.response.sample(self.frame.weights)

    @cached_property
    def recorded(self) -> Sample:
        """The right-censored response, before any ties were spread."""
        response = self.frame.response.recorded
        return self.sample if response is None else response.sample(self.frame.weights)

    @cached_property
    def tied(self) -> Ties:
        """The recorded event times, with the number at each."""
        return Ties.of(self.recorded)

    def spread(self) -> Problem:
        """Return the problem with its tied times spread over their cells."""
        return replace(self, frame=spread_ties(self.frame))

    @cached_property
    def dependence(self) -> Dependence:
        """How the rows depend on each other. Clusters of one row each are independent rows."""
        cluster, survey, rows = self.frame.cluster, self.frame.survey, len(self.frame.weights)
        cluster = survey.units if cluster is None and survey is not None else cluster
        alone = cluster is not None and cluster.max() + 1 == rows
        return Dependence(rows, None if alone else cluster, self.block, survey)

    def resample(self, statistic: Callable[[Floats], Floats], count: int) -> Floats:
        """Return `statistic` under `count` draws of case weights."""
        return resample(statistic, self.dependence, count, self.seed, self.control)

    def limiting_tau(self, reach: float) -> tuple[str, float]:
        """Return which end of tau censoring limits, and the tau that a largest level stands for."""
        reach = np.floor(reach * 1000 + 1e-6) / 1000
        return ("largest", reach) if self.sign > 0 else ("smallest", 1 - reach)


@dataclass(frozen=True, eq=False)
class Covariates:
    """The right side as continuous covariates and groups, whatever its terms make of them.

    A numeric variable with few values is a group, unless it is inside ``s()``.

    Attributes
    ----------
    names, group_names, group_levels : of the columns that `split` returns
    coded : the values of each numeric variable that is a group, by its position
    """

    local: bool
    continuous: list[int]
    coded: dict[int, Floats]
    names: tuple[str, ...]
    group_names: tuple[str, ...]
    group_levels: tuple[tuple[str, ...], ...]

    @classmethod
    def of(cls, frame: ModelFrame) -> Covariates:
        """Sort out the variables of the rows in use."""
        design = frame.design
        if frame.kind == "local":
            smooth = design.smooths[0]
            by, levels = ((smooth.by,), (smooth.levels,)) if smooth.by else ((), ())
            return cls(True, [], {}, smooth.names, by, levels)
        smoothed, coded = {name for smooth in design.smooths for name in smooth.names}, {}
        for k, (name, column) in enumerate(
            zip(design.numeric_names, design.numeric.T, strict=True)
        ):
            if name not in smoothed and len(values := np.unique(column[:200])) <= frame.few_values:
                values = np.union1d(values, column[~np.isin(column, values)])
                if len(values) <= frame.few_values:
                    coded[k] = values
        continuous = [k for k in range(len(design.numeric_names)) if k not in coded]
        return cls(
            False, continuous, coded, tuple(design.numeric_names[k] for k in continuous),
            (*design.factor_names, *(design.numeric_names[k] for k in coded)),
            (*design.factor_levels, *(tuple(map(level_label, some)) for some in coded.values())),
        )  # fmt: skip

    def split(self, design: Design) -> tuple[Floats, Ints]:
        """Return the continuous covariates (m, d) and group codes (m, f); -1 if unseen."""
        if self.local:
            smooth = design.smooths[0]
            return smooth.values, smooth.codes[:, None][:, : len(self.group_names)].astype(np.int64)
        codes = [
            sum((design.numeric[:, k] == value) * code for code, value in enumerate(values, 1)) - 1
            for k, values in self.coded.items()
        ]
        groups = np.column_stack([design.factors, *codes]).astype(np.int64)
        return design.numeric[:, self.continuous], groups

    def cells(self, codes: Ints, variables: Iterable[int]) -> Iterator[tuple[str, Bools]]:
        """Yield the name and the rows of each combination of the chosen group variables."""
        chosen = list(variables)
        strata = strata_of(codes[:, chosen])
        for stratum, row in enumerate(np.unique(strata, return_index=True)[1]):
            parts = (
                f"{self.group_names[j]} = {self.group_levels[j][codes[row, j]]}" for j in chosen
            )
            yield " and ".join(parts), strata == stratum

    def levels(self, codes: Ints) -> Iterator[tuple[str, Bools]]:
        """Yield the name and the rows of each level of each group variable."""
        for j in range(codes.shape[1]):
            yield from self.cells(codes, [j])

    def subgroups(self, design: Design) -> Iterator[tuple[str, Bools]]:
        """Yield each level, and each cell of two variables where the model has an interaction."""
        codes = self.split(design)[1]
        yield from self.levels(codes)
        for pair in combinations(range(codes.shape[1]), 2):
            first, second = (self.group_names[j] for j in pair)
            if any(":" in term and first in term and second in term for term in design.terms):
                yield from self.cells(codes, pair)
