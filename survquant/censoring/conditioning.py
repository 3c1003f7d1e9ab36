"""What the pilot estimate conditions on, when a model has factors or many covariates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from .product_limit import product_limit
from .sample import Sample
from .windows import Points

MOST_SMOOTHED = 3  # continuous covariates; past this the pilot smooths over fitted indices
_FEWEST_EVENTS = 10  # in every stratum


def strata_of(groups: Ints) -> Ints:
    """Return a code, from 0, for each distinct row of `groups` (n, f)."""
    codes = np.zeros(len(groups), dtype=np.int64)
    for column in groups.T:
        codes = codes * (column.max() + 1) + column
        codes = (np.cumsum(np.bincount(codes) > 0) - 1)[codes]
    return codes


def _cox_coefficients(columns: Floats, sample: Sample) -> Floats:
    """Return Cox's (1972) coefficients, with Breslow's ties and a slight ridge, for (n, q)."""
    curve, weights = product_limit(sample), sample.weights / sample.weights.mean()
    steps = curve.events > 0
    events = np.bincount(curve.exit_step, weights * sample.event, len(steps))
    coef = np.zeros(columns.shape[1])
    for _ in range(20):
        risk = weights * np.exp(np.clip(columns @ coef, -15, 15))
        totals = np.maximum(curve.risk_sums(risk), 1e-12)
        hazard = np.concatenate(([0.0], np.cumsum(events / totals)))
        expected = hazard[curve.exit_step + 1]
        if curve.entry_step is not None:
            expected = expected - hazard[curve.entry_step]
        expected = expected * risk
        means = np.array([(curve.risk_sums(risk * x) / totals)[steps] for x in columns.T])
        information = (columns.T * expected) @ columns - (means * events[steps]) @ means.T
        score = columns.T @ (weights * sample.event - expected) - coef
        step = np.linalg.solve(information + np.eye(len(coef)), score)
        coef = coef + step / max(np.abs(step).max(), 1.0)
        if np.abs(step).max() < 1e-6:
            break
    return coef


@dataclass(frozen=True)
class Conditioning:
    """Which of the groups are exact strata, and how the rest is smoothed.

    `loadings` (q, k) turns the numeric covariates and the other groups' indicators into k indices.
    If it is None the numeric covariates are smoothed as they are, and the other groups ignored.
    """

    strata: tuple[int, ...]
    loadings: Floats | None = None

    def _columns(self, numeric: Floats, groups: Ints) -> Floats:
        others = [column for k, column in enumerate(groups.T) if k not in self.strata]
        return np.hstack([numeric, *(g[:, None] == np.arange(1, g.max() + 1) for g in others)])

    def points(self, numeric: Floats, groups: Ints) -> Points:
        """Return the rows as the pilot sees them."""
        strata = strata_of(groups[:, list(self.strata)])
        if self.loadings is None:
            return Points(numeric, strata)
        return Points(self._columns(numeric, groups) @ self.loadings, strata)

    def with_indices(self, numeric: Floats, groups: Ints, sample: Sample) -> Conditioning:
        """Return the conditioning on one index each for the event, the censoring and the entry.

        The first two are Cox's linear predictors and the last is from least squares. The weights
        are right if either the event time, or else the censoring and the entry, depend on the
        covariates through the indices alone.
        """
        columns = self._columns(numeric, groups)
        sizes = np.where(np.ptp(columns, axis=0) > 0, columns.std(axis=0), 1.0)
        columns = (columns - columns.mean(axis=0)) / sizes
        found = [_cox_coefficients(columns, sample)]
        if not sample.event.all():
            censorings = Sample(sample.time, ~sample.event, sample.entry, sample.weights)
            found.append(_cox_coefficients(columns, censorings))
        if sample.entry is not None:
            found.append(
                np.linalg.lstsq(columns, sample.entry - sample.entry.mean(), rcond=None)[0]
            )
        # Uncorrelated indices of unit variance, without any that the earlier ones already give.
        triangle = np.linalg.qr(columns @ np.column_stack(found), mode="r")
        kept = np.abs(np.diag(triangle)) > 1e-6 * np.linalg.norm(triangle, axis=0)
        if not kept.any():
            return self
        loadings = np.column_stack(found)[:, kept]
        triangle = np.linalg.qr(columns @ loadings, mode="r")
        triangle *= np.sign(np.diag(triangle))[:, None] / np.sqrt(len(sample))
        return Conditioning(self.strata, loadings @ np.linalg.inv(triangle) / sizes[:, None])


def choose_conditioning(
    numeric: Floats, groups: Ints, sample: Sample, forced: int, indices: bool
) -> Conditioning:
    """Take groups as strata while each stratum keeps enough events, and smooth over the rest.

    The first `forced` groups are always strata. Fitted indices are used only if `indices`.
    """
    strata, events = list(range(forced)), sample.counts * sample.event
    for k in range(forced, groups.shape[1]):
        if np.bincount(strata_of(groups[:, [*strata, k]]), events).min() >= _FEWEST_EVENTS:
            strata.append(k)
    plain = Conditioning(tuple(strata))
    if indices and (numeric.shape[1] > MOST_SMOOTHED or len(strata) < groups.shape[1]):
        return plain.with_indices(numeric, groups, sample)
    return plain
