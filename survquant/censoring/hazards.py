"""Cox's model, and the pilot that it gives for redistribution under delayed entry.

With delayed entry, "rdw" reads the pilot at every row, and inherits most of its error. A Beran
estimate is then too biased in wide windows, and too erratic in narrow ones or in a rare group,
where one early death can be a third of the risk set. A regression for the hazard lends every row
the whole sample's risk sets. It is left free to depart from proportional hazards in three ways: by
stratum, along its own linear predictor, and from one period to the next.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from .product_limit import Curve, product_limit
from .sample import Sample

# Empirical; replications/age_scale.py checks them.
_CUTS = (0.1, 0.3, 0.6)  # shares of the events between periods: hazard ratios change most early
_DRIFT = 0.25  # the prior deviation of a period's log hazard ratio, for each unit of a column
_ANCHORS = 0.55  # baselines in a stratum, times the cube root of its events
_OVERLAP = 1.5  # a baseline's window, in spacings of the anchors


def cox_coefficients(
    columns: Floats,
    curve: Curve,
    counted: Bools | None = None,
    start: Floats | None = None,
    ridge: float = 1.0,
) -> Floats:
    """Return Cox's (1972) coefficients for `columns` (n, q), with Breslow's ties.

    The risk sets are those of `curve`, and only the `counted` events enter. The `ridge` draws the
    coefficients towards `start`.
    """
    sample, prior = curve.sample, np.zeros(columns.shape[1]) if start is None else start
    weights = sample.weights / sample.weights.mean()
    observed = weights * (sample.event if counted is None else counted)
    events = np.bincount(curve.exit_step, observed, len(curve.times))
    steps, coef = events > 0, prior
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
        score = columns.T @ (observed - expected) - ridge * (coef - prior)
        step = np.linalg.solve(information + ridge * np.eye(len(coef)), score)
        coef = coef + step / max(np.abs(step).max(), 1.0)
        if np.abs(step).max() < (1e-6 if start is None else 0.05):
            break
    return coef


@dataclass(frozen=True)
class Hazards:
    """A hazard regression on `columns` (n, q), with a baseline for each of the `strata` (n,)."""

    sample: Sample
    columns: Floats
    strata: Ints

    def reweighted(self, factors: Floats) -> Hazards:
        """Return the model under other case weights."""
        return replace(self, sample=self.sample.times_weights(factors))

    def restricted(self, rows: Ints) -> Hazards:
        """Return the model for the chosen rows alone."""
        return Hazards(self.sample.take(rows), self.columns[rows], self.strata[rows])

    def survivals(self) -> Floats:
        """Return each row's chance (2, n) of surviving its own exit, and its own entry."""
        sample, curve = self.sample, product_limit(self.sample)
        common = cox_coefficients(self.columns, curve)
        cuts = np.quantile(sample.time[sample.event], _CUTS)
        period, hazards = np.searchsorted(cuts, sample.time), np.zeros((2, len(sample)))
        counted = [sample.event & (period == k) for k in range(len(cuts) + 1)]
        coefs = [cox_coefficients(self.columns, curve, one, common, _DRIFT**-2) for one in counted]
        risks = np.exp(np.clip(np.array(coefs) @ self.columns.T, -15, 15))
        index = (self.columns @ common).round(9)
        for stratum in np.unique(self.strata):
            rows = np.flatnonzero(self.strata == stratum)
            hazards[:, rows] = _cumulative(sample.take(rows), index[rows], risks[:, rows], cuts)
        return np.exp(-hazards)


def _cumulative(sample: Sample, index: Floats, risks: Floats, cuts: Floats) -> Floats:
    """Return each row's cumulative hazard (2, n) at its exit and at its entry.

    Notes
    -----
    Around each anchor on the ranks of `index` the baseline is Breslow's, ``sum K dN / sum K Y r``,
    for the relative risks ``r`` of the period. A row reads the two anchors beside it. A step ``h``
    of the hazard among all those at risk counts as ``-log(1 - h)``, as in the product limit.
    """
    curve, found = product_limit(sample), np.zeros((2, len(sample)))
    assert curve.entry_step is not None
    position = np.unique(index, return_inverse=True)[1]
    mass = np.bincount(position, sample.weights)
    rank = ((np.cumsum(mass) - mass / 2) / mass.sum())[position]
    spaces = max(round(_ANCHORS * float(sample.counts @ sample.event) ** (1 / 3)) - 1, 0)
    period = np.searchsorted(cuts, curve.times)
    ends = np.array([curve.exit_step + 1, curve.entry_step])
    for anchor in range(spaces + 1):
        distance = np.abs(rank * spaces - anchor)
        weights = sample.weights * np.maximum(1 - distance / _OVERLAP, 0)
        events = np.bincount(curve.exit_step, weights * sample.event, len(curve.times))
        at_risk = curve.risk_sums(weights)
        # One more row at risk keeps a lone death from ending the curve.
        steps = -np.log1p(-events / (np.maximum(at_risk, events) + sample.weights.mean())) * at_risk
        shares = np.maximum(1 - distance, 0)
        for k, risk in enumerate(risks):
            baseline = steps * (period == k) / np.maximum(curve.risk_sums(weights * risk), 1e-12)
            found += shares * risk * np.append(0, np.cumsum(baseline))[ends]
    return found
