"""How rows depend on each other: not at all, within clusters, by a survey, or in a series."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..caching import cached_property
from ..censoring.cells import partition
from ..censoring.windows import Points
from .survey import Sampling

_MOST_SHIFTS = 16  # of the blocks, that stand in for all their positions
_MOST_LOADINGS = 4096
_BARTLETT = 1.5  # moving sums are worth this many times the separate blocks (Kiefer and Vogelsang)
_FAY = 0.5  # the share of a survey's variation that its case weights get (Judkins 1990)


@dataclass(frozen=True)
class Dependence:
    """The dependence among `rows` rows: `cluster` codes (n,), a `block` length, or neither.

    With a `survey`, the clusters are its primary units; without them, each row is one.
    """

    rows: int
    cluster: Ints | None = None
    block: int | None = None
    survey: Sampling | None = None

    @property
    def independent(self) -> bool:
        """Whether the rows are taken as independent."""
        return self.cluster is None and self.block is None and self.survey is None

    @property
    def clustered(self) -> bool:
        """Whether the rows fall in clusters, which may be a survey's."""
        return self.cluster is not None

    @cached_property
    def groups(self) -> Ints | None:
        """Labels of the rows that cross-validation leaves out together."""
        return np.arange(self.rows) // self.block if self.block else self.cluster

    def groups_of(self, rows: Ints | slice) -> Ints | None:
        """Return the `groups` of the chosen rows."""
        return None if self.groups is None else self.groups[rows]

    @property
    def _labels(self) -> Ints:
        return np.arange(self.rows) if self.groups is None else self.groups

    @cached_property
    def _terms(self) -> Any:
        """A survey's map from the rows' influences to the terms of their variance, (n, t)."""
        assert self.survey is not None
        return self.survey.terms(self._labels)

    @cached_property
    def _terms_by_row(self) -> Any:
        """The same, laid out so that rows are quick to pick."""
        terms = self._terms
        return np.ascontiguousarray(terms) if isinstance(terms, np.ndarray) else terms

    @cached_property
    def df(self) -> float:
        """The degrees of freedom: ``G - 1`` for G clusters, ``1.5 n / block - 1`` for a series."""
        if self.survey is not None:
            return self.survey.df(self._labels)
        if self.cluster is not None:
            return float(self.cluster.max())
        return max(_BARTLETT * self.rows / self.block - 1, 1.0) if self.block else np.inf

    @property
    def shortfall(self) -> float:
        """The factor that makes up for centring, which few clusters or blocks feel most."""
        if self.clustered and self.survey is None:
            return 1.0 + 1.0 / self.df
        return self.rows / (self.rows - self.block) if self.block else 1.0

    @property
    def damping(self) -> float:
        """The spread of the weights that `draw` gives, over the spread that they stand for."""
        return 1.0 if self.survey is None else _FAY

    def take(self, rows: Ints | slice) -> Dependence:
        """Return the dependence among the chosen rows."""
        if isinstance(rows, slice):
            return self
        cluster = (
            None if self.cluster is None else np.unique(self.cluster[rows], return_inverse=True)[1]
        )
        return Dependence(len(rows), cluster, self.block, self.survey and self.survey.take(rows))

    def draw(self, rng: np.random.Generator) -> Floats:
        """Return standard exponential case weights that are as dependent as the rows.

        For a series, each is a moving sum of gamma variables, so that their correlation falls
        linearly to zero at the block length: a smooth moving-block bootstrap.

        A survey's terms get random signs. In full that would take some weights to zero or below, so
        the change is shrunk by `damping`, as in Fay's method.
        """
        if self.survey is not None:
            signs = rng.choice((-1.0, 1.0), self._terms.shape[1])
            return np.maximum(1 + self.damping * (self._terms @ signs), 1e-9)
        if self.cluster is not None:
            return rng.standard_exponential(self.cluster.max() + 1)[self.cluster]
        if self.block is None:
            return rng.standard_exponential(self.rows)
        sums = np.cumsum(rng.standard_gamma(1 / self.block, self.rows + self.block))
        return np.maximum(sums[self.block :] - sums[: -self.block], 1e-9)

    def _group_sums(self, rows: Ints, values: Floats) -> Floats:
        """Return sums whose squares add up to the robust variance of the sum of `values`.

        A series takes moving sums, which give Bartlett's weights.
        """
        if self.survey is not None:
            return values @ self._terms_by_row[rows]
        if self.cluster is not None:
            return np.bincount(self.cluster[rows], values).astype(np.float64)
        if self.block is None:
            return values
        running = np.cumsum(np.bincount(rows + self.block, values, self.rows + 2 * self.block))
        return (running[self.block :] - running[: -self.block]) / np.sqrt(self.block)

    def sandwich(self, influence: Floats) -> Floats:
        """Return the covariance (p, p) of the sum of every row's `influence` (n, p)."""
        if self.independent:
            return influence.T @ influence
        if self.survey is not None:
            sums = influence.T @ self._terms
        else:
            sums = np.array([self._group_sums(np.arange(self.rows), one) for one in influence.T])
        return sums @ sums.T * self.shortfall

    def tabulate(self, rows: Ints, cell: Ints, values: Floats) -> Any:
        """Return `_group_sums` for the rows of each cell, as the columns of a sparse matrix."""
        from scipy import sparse

        if self.survey is not None:
            cells = sparse.csr_array((values, (cell, rows)), shape=(cell.max() + 1, self.rows))
            return sparse.csr_array((cells @ self._terms_by_row).T)
        if self.cluster is not None:
            return sparse.csr_array((values, (self.cluster[rows], cell)))
        block = self.block or 1
        stride = block // _MOST_SHIFTS + 1
        shifts = np.arange(0, block, stride)
        labels = (
            (rows + shifts[:, None]) // block * len(shifts) + shifts[:, None] // stride
        ).ravel()
        entries = np.tile(values, len(shifts)) / np.sqrt(len(shifts))
        return sparse.csr_array((entries, (labels, np.tile(cell, len(shifts)))))

    @cached_property
    def _folds(self) -> tuple[Ints, Floats]:
        """A place and a sign for each row that `tabulate` can have."""
        count = self.rows if self.cluster is None else self.cluster.max() + 1
        count += 0 if self.block is None else 2 * self.block
        count = count if self.survey is None else self._terms.shape[1]
        if count <= _MOST_LOADINGS:
            return np.arange(count), np.ones(count)
        rng = np.random.default_rng(0)
        return rng.integers(_MOST_LOADINGS, size=count), rng.choice((-1.0, 1.0), count)

    def loadings(self, rows: Ints, values: Floats, cell: Ints | None = None) -> Floats:
        """Return columns (g, c) whose products are the covariances of the cells' sums of `values`.

        Past `_MOST_LOADINGS` groups, they are added up at random, with random signs. That puts an
        error of about 0.015 in a correlation.
        """
        cell = np.zeros(len(rows), np.int64) if cell is None else cell
        table, (place, sign) = self.tabulate(rows, cell, values).tocoo(), self._folds
        size, c = min(len(place), _MOST_LOADINGS), table.shape[1]
        sums = np.bincount(place[table.row] * c + table.col, table.data * sign[table.row], size * c)
        return sums.reshape(size, c).astype(np.float64)

    def effective_groups(self, rows: Ints, cell: Ints, case: Floats, weights: Floats) -> Floats:
        """Return how many equal groups carry each sum with `weights` (m, c) on the cells."""
        from scipy import sparse

        if self.groups is None:
            squares, fourths = (weights**k @ np.bincount(cell, case**k) for k in (2, 4))
            return squares**2 / (fourths + 1e-300)
        members = sparse.csr_array((case, (self.groups[rows], cell)))
        parts = np.array_split(np.abs(weights), len(weights) * members.shape[0] // 10**7 + 1)
        sizes = ((members @ part.T) ** 2 for part in parts)
        groups = np.hstack(
            [size.sum(axis=0) ** 2 / ((size**2).sum(axis=0) + 1e-300) for size in sizes]
        )
        return (_BARTLETT if self.block else 1.0) * groups

    def absorbed(self, groups: Floats | float) -> tuple[Floats, Floats]:
        """Return what raises the robust variance of a fit to so many `groups`, and its `df`.

        The fit absorbs part of each group's sum, more so when few groups carry the weight. A
        survey's terms already make up for as much as a fit to all of its clusters absorbs.
        """
        left = np.asarray(np.maximum(groups - 1, 1e-9))
        if self.survey is None:
            return groups / left, np.maximum(left, 1)
        allowed = 1 - 1 / (self._labels.max() + 1)
        return np.maximum(groups / left * allowed, 1), np.clip(left, 1, self.df)

    def variance(self, rows: Ints, influence: Floats, weights: Floats) -> tuple[float, float]:
        """Return the robust variance of a weighted sum, and its degrees of freedom.

        `influence` is that of `rows` on a fit with equivalent `weights`.
        """
        contributions = influence * weights
        plain = float(contributions @ contributions)
        if self.independent or plain == 0:
            return plain, np.inf
        sums = self._group_sums(rows, contributions)
        robust, sizes = float(sums @ sums), np.bincount(self._labels[rows], np.abs(weights)) ** 2
        robust = robust if robust > 1e-12 * plain else plain  # tied rows can cancel exactly
        groups = float((_BARTLETT if self.block else 1.0) * sizes.sum() ** 2 / (sizes @ sizes))
        if groups < 1 + 1e-9:
            return np.inf, 1.0
        factor, df = self.absorbed(groups)
        return float(robust * factor), float(df)

    def inflation(self, rows: Ints, influence: Floats, weights: Floats) -> tuple[float, float]:
        """Return that `variance` over the one for independent rows, and its degrees of freedom.

        A model's own formula gives every row the same variance, whatever its weight. A survey's
        weights may depend on the outcome, so its ratio is to that formula.
        """
        plain = float(np.sum((influence * weights) ** 2))
        if self.independent or plain == 0:
            return 1.0, np.inf
        if self.survey is not None:
            plain = float(weights @ weights * np.average(influence**2, weights=np.abs(weights)))
        robust, df = self.variance(rows, influence, weights)
        return robust / plain, df


def automatic_block(time: Floats, covariates: Floats) -> int:
    """Return a block length from the lag-one correlation of the response given the covariates.

    It is twice Andrews's (1991) length for an AR(1) series under Bartlett's weights,
    ``1.1447 (4 rho^2 n / (1 - rho^2)^2)^(1/3)``. His minimises the variance estimate's squared
    error; intervals need less bias than that.
    """
    n = len(time)
    ranks = np.searchsorted(np.sort(time), time) / n
    if covariates.shape[1]:
        cell = partition(Points.of(covariates), max(n // 15, 2))
        ranks = ranks - (np.bincount(cell, ranks) / np.bincount(cell))[cell]
    ranks = ranks - ranks.mean()
    rho = min(abs(float(ranks[1:] @ ranks[:-1])) / max(float(ranks @ ranks), 1e-300), 0.97)
    length = 2 * 1.1447 * (4 * rho**2 / (1 - rho**2) ** 2 * n) ** (1 / 3)
    return int(np.clip(np.ceil(length), 1, max(n // 8, 1)))
