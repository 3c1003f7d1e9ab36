"""The log-rank test that groups share a curve, and Gray's (1988) for a cause's incidence."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..censoring.curve import Curve
from ..censoring.incidence import Incidence
from ..censoring.product_limit import product_limit
from ..censoring.sample import Sample
from ..inference.dependence import Dependence
from ..inference.joint import WaldTest
from ..inference.linearised import Linearised


def _ratio(top: Floats, bottom: Floats) -> Floats:
    top, bottom = np.broadcast_arrays(top, bottom)
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 1e-9)


def _untied(events: Floats, at_risk: Floats) -> Floats:
    """Return the hypergeometric variance of tied events over their Poisson variance."""
    return np.clip(1 - _ratio(events - 1, at_risk - 1), 0, 1)


def _gray_covariance(curves: list[Incidence]) -> Floats:
    """Return the scores' covariance under equal incidences: Gray's, with his weight of 1.

    Notes
    -----
    Each group's risk set is scaled up to ``h = Y / S(t-)``, and the common incidence ``F`` rises by
    the events over the sum of those. An event of either kind in group ``r`` also changes that
    group's later risk sets, by ``c``, the part of the scores' exposure that is still to come.
    """
    free = np.array([curve.any_cause.survival for curve in curves])
    before = np.column_stack((np.ones(len(free)), free[:, :-1]))
    scaled = _ratio(np.array([curve.any_cause.at_risk for curve in curves]), before)
    events, total = np.sum([curve.events for curve in curves], axis=0), scaled.sum(axis=0)
    jumps = _ratio(events, total)
    spared, found = 1 - np.cumsum(jumps), np.zeros((len(curves), len(curves)))
    for r, curve in enumerate(curves):
        direct = scaled * ((np.arange(len(curves)) == r)[:, None] - _ratio(scaled[r], total))
        exposure = np.cumsum(direct * _ratio(jumps, spared + jumps), axis=1)
        later, growth = exposure[:, -1:] - exposure, _ratio(spared, free[r])
        others = curve.any_cause.events - curve.events
        own = _ratio(jumps, scaled[r]) * _untied(events, total * before[r])
        rest = _ratio(others, scaled[r] ** 2) * _untied(others, curve.any_cause.at_risk)
        for slopes, variance in ((direct + (1 - growth) * later, own), (growth * later, rest)):
            found += (slopes * variance) @ slopes.T
    return found


def _residuals(curves: list[Curve], group: Ints, shares: Floats, hazard: Floats) -> Floats:
    """Return each row's influence (n, g) on the scores, under the common `hazard`."""
    found = np.zeros((len(group), len(curves)))
    for r, curve in enumerate(curves):
        for k, share in enumerate(shares):
            gap, sample = (k == r) - share, curve.sample
            residual = sample.event * gap[curve.exit_step] - curve.exposure(gap * hazard)
            found[:, k] += sample.weights * residual
    return found


def logrank(sample: Sample, group: Ints, dependence: Dependence) -> WaldTest:
    """Test that the groups, coded from 0, have the same curve.

    Notes
    -----
    A group's score is its events less those expected of its share in the risk sets; with competing
    risks, those of the subdistribution. Independent rows of equal weight have the hypergeometric
    variance, or Gray's. Any others have the robust one, from the rows' residuals, with the
    clusters' leverage of a regression on the groups.
    """
    codes, weights = range(group.max() + 1), sample.weights
    curves = [product_limit(sample.times_weights((group == r) / weights.mean())) for r in codes]
    events, at_risk = np.array([(one.events, one.at_risk) for one in curves]).transpose(1, 0, 2)
    total, everyone = events.sum(axis=0), at_risk.sum(axis=0)
    shares = _ratio(at_risk, everyone)
    scores = (events - shares * total).sum(axis=1)
    error = None
    if not dependence.independent or np.ptp(weights) > 0:
        residuals = _residuals(curves, group, shares, _ratio(total, everyone))
        members = group[:, None] == np.arange(len(curves))
        centred = (members - np.average(members, axis=0, weights=weights)) * weights[:, None]
        influence = residuals - np.outer(weights / weights.sum(), scores)
        error = replace(Linearised.of(influence, dependence), design=lambda: centred)
        covariance = error.covariance
    elif sample.competing is not None:
        covariance = _gray_covariance(curves)  # type: ignore[arg-type]
    else:
        spread = shares * total * _untied(total, everyone)
        covariance = np.diag(spread.sum(axis=1)) - spread @ shares.T
    # The scores sum to zero, and a group that is never at risk beside another has none.
    sizes, vectors = np.linalg.eigh(covariance)
    kept = sizes > 1e-10 * max(sizes[-1], 1)
    df = int(kept.sum())
    left = (np.inf if error is None else float(error.df(vectors.T[kept], True))) - df + 1
    if not df or left <= 0:
        return WaldTest(np.nan, len(curves) - 1, np.inf)
    statistic = float(np.sum((scores @ vectors[:, kept]) ** 2 / sizes[kept]))
    return WaldTest(
        statistic if left == np.inf else statistic * left / (df * (left + df - 1)), df, left
    )
