"""Cox's model, and the pilot that it gives for redistribution under delayed entry.

With delayed entry, "rdw" reads the pilot at every row, and inherits most of its error. A Beran
estimate is then too biased in wide windows, and too erratic in narrow ones or in a rare group,
where one early death can be a third of the risk set. A regression for the hazard lends every row
the whole sample's risk sets. It is left free to depart from proportional hazards in three ways: by
stratum, along its own linear predictor, and from one period to the next.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..caching import cached_property
from .curve import Curve
from .product_limit import product_limit
from .sample import Sample
from .sensitivity import HazardSlopes, step_scores

# Empirical; replications/age_scale.py checks them.
_CUTS = (0.1, 0.3, 0.6)  # shares of the events between periods: hazard ratios change most early
_DRIFT = 0.25  # the prior deviation of a period's log hazard ratio, for each unit of a column
_ANCHORS = 0.55  # baselines in a stratum, times the cube root of its events
_OVERLAP = 1.5  # a baseline's window, in spacings of the anchors


def relative_risks(predictor: Floats) -> Floats:
    """Return the exponential of Cox's linear predictor, cut off so that no outlier overflows."""
    return np.exp(np.clip(predictor, -15, 15))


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
        risk = weights * relative_risks(columns @ coef)
        totals = np.maximum(curve.risk_sums(risk), 1e-12)
        expected = risk * curve.exposure(events / totals)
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
    anchors: float = _ANCHORS

    def reweighted(self, factors: Floats) -> Hazards:
        """Return the model under other case weights."""
        return replace(self, sample=self.sample.times_weights(factors))

    def restricted(self, rows: Ints) -> Hazards:
        """Return the model for the chosen rows alone."""
        return Hazards(self.sample.take(rows), self.columns[rows], self.strata[rows], self.anchors)

    @cached_property
    def _fit(self) -> tuple[Curve, Floats, Floats, Floats]:
        """The risk sets, the times between periods, and the common and periods' coefficients."""
        sample, curve = self.sample, product_limit(self.sample)
        common = cox_coefficients(self.columns, curve)
        cuts = np.quantile(sample.time[sample.event], _CUTS)
        period = np.searchsorted(cuts, sample.time)
        counted = [sample.event & (period == k) for k in range(len(cuts) + 1)]
        coefs = [cox_coefficients(self.columns, curve, one, common, _DRIFT**-2) for one in counted]
        return curve, cuts, common, np.array(coefs)

    def _baselines(self, columns: Floats, strata: Ints) -> Iterator[_Baseline]:
        """Yield a baseline for each stratum, and each anchor on the ranks of the index.

        Notes
        -----
        It is Breslow's, ``sum K dN / sum K Y r``, for the relative risks ``r`` of the period. A row
        reads the two anchors beside it. A step ``h`` of the hazard among all those at risk counts
        as ``-log(1 - h)``, as in the product limit.
        """
        _, cuts, common, coefs = self._fit
        index, read_index = ((one @ common).round(9) for one in (self.columns, columns))
        risks, read_risks = (relative_risks(coefs @ one.T) for one in (self.columns, columns))
        for stratum in np.unique(strata):
            rows = np.flatnonzero(self.strata == stratum)
            sample = self.sample.take(rows)
            distinct, position = np.unique(index[rows], return_inverse=True)
            mass = np.bincount(position, sample.weights)
            marks = (np.cumsum(mass) - mass / 2) / mass.sum()
            rank, readers = marks[position], np.flatnonzero(strata == stratum)
            ranks = np.interp(read_index[readers], distinct, marks)
            anchors = self.anchors * float(sample.counts @ sample.event) ** (1 / 3)
            spaces = max(round(anchors) - 1, 0)
            for anchor in range(spaces + 1):
                closeness = 1 - np.abs(rank * spaces - anchor) / _OVERLAP
                window = np.flatnonzero(closeness > 0)
                if not len(window):  # a heap of equal indices spans it
                    continue
                curve = product_limit(sample.take(window).times_weights(closeness[window]))
                shares = np.maximum(1 - np.abs(ranks * spaces - anchor), 0)
                near, shares = readers[shares > 0], shares[shares > 0]
                # One more row at risk keeps a lone death from ending the curve.
                steps = -np.log1p(-curve.events / (curve.at_risk + sample.weights.mean()))
                period, own = np.searchsorted(cuts, curve.times), risks[:, rows[window]]
                totals = np.choose(period, [curve.risk_sums(curve.sample.weights * r) for r in own])
                totals = np.maximum(totals, 1e-12)
                yield _Baseline(
                    rows=rows[window], curve=curve, period=period, risks=own, totals=totals,
                    hazard=steps * curve.at_risk / totals,
                    readers=near, factors=shares * read_risks[:, near],
                )  # fmt: skip

    def survivals(self, before: bool = False) -> Floats:
        """Return each row's chance (2, n) of surviving its exit, or just `before`, and entry."""
        sample = self.sample
        time = np.nextafter(sample.time, -np.inf) if before else sample.time
        entry = np.full(len(sample), -np.inf) if sample.entry is None else sample.entry
        hazards, ends = np.zeros((2, len(sample))), np.array([time, entry])
        for base in self._baselines(self.columns, self.strata):
            hazards[:, base.readers] += np.sum(base.factors.T * base.at(ends[:, base.readers]), -1)
        return np.exp(-hazards)

    def cumulative(self, columns: Floats, strata: Ints, times: Floats) -> Floats:
        """Return the cumulative hazards (m, t) of other rows."""
        hazards = np.zeros((len(columns), len(times)))
        for base in self._baselines(columns, strata):
            hazards[base.readers] += (base.at(times) @ base.factors).T
        return hazards

    def _score_residuals(self, coef: Floats, inside: Bools) -> tuple[Floats, Floats]:
        """Return each row's part (n, c) in Cox's score over some steps, and the information."""
        curve, columns = self._fit[0], self.columns
        unit = self.sample.weights.mean()
        weights, risk = self.sample.weights / unit, relative_risks(columns @ coef)
        totals = np.maximum(curve.risk_sums(weights * risk), 1e-12)
        means = np.array([curve.risk_sums(weights * risk * x) / totals for x in columns.T]).T
        events = curve.events / unit * inside
        hazard = (events / totals)[:, None]
        expected = (weights * risk)[:, None] * curve.exposure(hazard)
        observed = (weights * self.sample.event * inside[curve.exit_step])[:, None]
        residuals = observed * (columns - means[curve.exit_step]) - expected * columns
        residuals += (weights * risk)[:, None] * curve.exposure(hazard * means)
        return residuals, (columns * expected).T @ columns - (means.T * events) @ means

    def influence(
        self,
        readings: Sequence[HazardSlopes],
        columns: Floats | None = None,
        strata: Ints | None = None,
    ) -> Floats:
        """Return each row's influence (n, q) on the `readings`, by baselines and coefficients.

        The readers are the rows themselves, unless others' `columns` and `strata` are given.
        """
        if columns is None or strata is None:
            columns, strata = self.columns, self.strata
        curve, cuts, common, coefs = self._fit
        found = np.zeros((len(self.sample), readings[0].slopes.shape[1]))
        slopes, identity = np.zeros((*coefs.shape, found.shape[1])), np.eye(len(common))
        for base in self._baselines(columns, strata):
            parts = [one.take(base.readers) for one in readings]
            own, moves = base.influence(parts, columns[base.readers], self.columns[base.rows])
            found[base.rows] += own
            slopes += moves
        period, carried = np.searchsorted(cuts, curve.times), np.zeros(slopes.shape[1:])
        for k, coef in enumerate(coefs):
            residuals, information = self._score_residuals(coef, period == k)
            solved = np.linalg.solve(information + identity / _DRIFT**2, slopes[k])
            found, carried = found + residuals @ solved, carried + solved / _DRIFT**2
        residuals, information = self._score_residuals(common, period >= 0)
        return found + residuals @ np.linalg.solve(information + identity, carried)


@dataclass(frozen=True, kw_only=True)
class _Baseline:
    """One anchor's `hazard` (t,), on the `curve` of the `rows` in its window.

    Attributes
    ----------
    period, totals : (t,) each time's period, and the sum of its relative risks over the risk set
    risks : (k, m) the rows' relative risks in each period
    readers, factors : the rows that read it, and (k, r) their shares times their relative risks
    """

    rows: Ints
    curve: Curve
    period: Ints
    risks: Floats
    totals: Floats
    hazard: Floats
    readers: Ints
    factors: Floats

    def at(self, times: Floats) -> Floats:
        """Return the hazard (..., k) that each period has added by `times`."""
        steps = self.hazard[:, None] * (self.period[:, None] == np.arange(len(self.risks)))
        running = np.cumsum(np.vstack((0 * steps[:1], steps)), axis=0)
        return running[np.searchsorted(self.curve.times, times, "right")]

    def influence(
        self, readings: Sequence[HazardSlopes], read_columns: Floats, columns: Floats
    ) -> tuple[Floats, Floats]:
        """Return the rows' influence (m, q) on the `readings`, and their slopes (k, c, q).

        The first holds the coefficients fixed. The second is by each period's coefficients, which
        move the readers' risks, and the baseline too.
        """
        curve, weights, slopes = self.curve, self.curve.sample.weights, []
        spans = list(pairwise(np.searchsorted(self.period, range(len(self.risks) + 1))))
        scores = np.vstack([
            step_scores(curve.times[start:stop], readings, factors)
            for (start, stop), factors in zip(spans, self.factors, strict=True)
        ]) / self.totals[:, None]  # fmt: skip
        running = np.cumsum(np.vstack((0 * scores[:1], scores * self.hazard[:, None])), axis=0)
        found = (weights * curve.sample.event)[:, None] * scores[curve.exit_step]
        entered = np.array(0) if curve.entry_step is None else curve.entry_step
        read = [self.at(one.time) * self.factors.T for one in readings]
        for k, (start, stop) in enumerate(spans):
            expected = running[np.clip(curve.exit_step + 1, start, stop)]
            expected -= running[np.clip(entered, start, stop)]
            expected *= (weights * self.risks[k])[:, None]
            found -= expected
            pairs = zip(read, readings, strict=True)
            direct = sum((read_columns.T * size[:, k]) @ one.slopes for size, one in pairs)
            slopes.append(direct - columns.T @ expected)
        return found, np.array(slopes)
