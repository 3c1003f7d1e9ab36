"""What the pilot estimate conditions on, when a model has factors or many covariates."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from .hazards import cox_coefficients
from .product_limit import product_limit
from .sample import FEWEST_EVENTS, Sample
from .windows import Points

MOST_SMOOTHED = 3  # continuous covariates; past this the pilot smooths over fitted indices
_RARE = 0.05  # a level is rare under this share of the rows, and a quarter of an equal share


def strata_of(groups: Ints) -> Ints:
    """Return a code, from 0, for each distinct row of `groups` (n, f)."""
    codes = np.zeros(len(groups), dtype=np.int64)
    for column in groups.T:
        codes = codes * (column.max() + 1) + column
        codes = (np.cumsum(np.bincount(codes) > 0) - 1)[codes]
    return codes


@dataclass(frozen=True)
class Conditioning:
    """Which of the groups are exact strata, and how the rest is smoothed.

    `loadings` (q, k) turns the numeric covariates and the other groups' indicators into k indices.
    If it is None the numeric covariates are smoothed as they are, and the other groups ignored.

    Each of the `rare` levels, a variable and a code, is one stratum that no other group divides,
    with windows as much wider as it is smaller. A curve from a handful of rows would miss the times
    at which none of them is at risk, and inverse weights would fall short of the whole.
    """

    strata: tuple[int, ...]
    loadings: Floats | None = None
    rare: tuple[tuple[int, int], ...] = ()

    def _columns(self, numeric: Floats, groups: Ints) -> Floats:
        others = [column for k, column in enumerate(groups.T) if k not in self.strata]
        return np.hstack([numeric, *(g[:, None] == np.arange(1, g.max() + 1) for g in others)])

    def points(self, numeric: Floats, groups: Ints) -> Points:
        """Return the rows as the pilot sees them."""
        strata = strata_of(groups[:, list(self.strata)])
        values = numeric
        if self.loadings is not None:
            values = self._columns(numeric, groups) @ self.loadings
        if not self.rare:
            return Points(values, strata)
        common = strata.max() + 1
        for k, (variable, code) in enumerate(self.rare):
            strata[groups[:, variable] == code] = common + k
        sizes = np.bincount(strata)
        closer = np.where(strata < common, 1, (sizes / sizes.max())[strata])[:, None]
        return Points(values * closer ** (1 / max(values.shape[1], 1)), strata_of(strata[:, None]))

    def with_indices(self, numeric: Floats, groups: Ints, sample: Sample) -> Conditioning:
        """Return the conditioning on one index each for the event, the censoring and the entry.

        The first two are Cox's linear predictors and the last is from least squares. The weights
        are right if either the event time, or else the censoring and the entry, depend on the
        covariates through the indices alone.
        """
        columns = self._columns(numeric, groups)
        sizes = np.where(np.ptp(columns, axis=0) > 0, columns.std(axis=0), 1.0)
        columns = (columns - columns.mean(axis=0)) / sizes
        # Uncorrelated, so that Cox's ridge does not depend on how a factor is coded.
        spreads, axes = np.linalg.eigh(columns.T @ columns / len(columns))
        white = axes[:, spreads > 1e-10] / np.sqrt(spreads[spreads > 1e-10])
        if not white.size:
            return self
        columns = columns @ white
        sample = sample.any_cause
        found = [cox_coefficients(columns, product_limit(sample))]
        if not sample.event.all():
            censorings = Sample(sample.time, ~sample.event, sample.entry, sample.weights)
            found.append(cox_coefficients(columns, product_limit(censorings)))
        if sample.entry is not None:
            entry = sample.entry - sample.entry.mean()
            found.append(np.linalg.lstsq(columns, entry, rcond=None)[0])
        # Uncorrelated indices of unit variance, without any that the earlier ones already give.
        triangle = np.linalg.qr(columns @ np.column_stack(found), mode="r")
        kept = np.abs(np.diag(triangle)) > 1e-6 * np.linalg.norm(triangle, axis=0)
        if not kept.any():
            return self
        loadings = np.column_stack(found)[:, kept]
        triangle = np.linalg.qr(columns @ loadings, mode="r")
        triangle *= np.sign(np.diag(triangle))[:, None] / np.sqrt(len(sample))
        return replace(self, loadings=white @ loadings @ np.linalg.inv(triangle) / sizes[:, None])


def choose_conditioning(
    numeric: Floats, groups: Ints, sample: Sample, forced: int, indices: bool
) -> Conditioning:
    """Take groups as strata while each stratum keeps enough events, and smooth over the rest.

    The first `forced` groups are always strata. Fitted indices are used, and rare levels set
    apart, only if `indices`.
    """
    strata, events = list(range(forced)), sample.counts * sample.event
    rare: list[tuple[int, int]] = []
    for k in range(forced, groups.shape[1]):
        sizes = np.bincount(groups[:, k], sample.counts)
        few = sizes < min(_RARE * sizes.sum(), sizes.mean() / 4) * indices
        apart = rare + [(k, int(code)) for code in np.flatnonzero(few)]
        rest: Bools = np.ones(len(groups), dtype=bool)
        for variable, code in apart:
            rest &= groups[:, variable] != code
        cells = strata_of(groups[rest][:, [*strata, k]]) if rest.any() else np.zeros(0, np.int64)
        if np.bincount(cells, events[rest], 1).min() >= FEWEST_EVENTS:
            strata, rare = [*strata, k], apart
    plain = Conditioning(tuple(strata), rare=tuple(rare))
    if indices and (numeric.shape[1] > MOST_SMOOTHED or len(strata) < groups.shape[1]):
        return plain.with_indices(numeric, groups, sample)
    return plain
