"""What is read off a curve: quantiles, risks, restricted means and time lost."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..censoring.curve import LEVEL_TOLERANCE
from ..censoring.product_limit import product_limit
from ..censoring.sample import Sample
from ..inference.dependence import Dependence
from ..inference.distributions import critical_value
from ..inference.evidence import effective_rows
from ..inference.linearised import Linearised
from ..inference.steps import beyond_rows
from .contrasts import Quantiles, Transform

MEASURES = ("quantile", "risk", "rmst", "time_lost")


@dataclass(frozen=True, kw_only=True)
class Distribution:
    """The chance of the event by each of its `times` (k,), for the right-censored response.

    Attributes
    ----------
    risen : (k,) the chances, which never fall
    influence : takes loadings (k, q), and gives the influences (m, q) of `rows` on ``risen @`` them
    start, end : the times between which the data show the curve
    own, effective : its group, and how many rows of equal weight that is worth
    shares : (m,) each of the `rows`' weight in it, whatever its outcome; None for a regression
    gaps : (2, k) how far the chances could fall and rise between visits, if there are any
    bias : (k,) how far they would rise, if the rows show that a regression misses them
    unmatched : the share of the population that has next to no rows like it in the group
    df : the most degrees of freedom that its variance has
    """

    times: Floats
    risen: Floats
    influence: Callable[[Floats], Floats]
    rows: Ints
    start: float = -np.inf
    end: float
    own: Sample
    effective: float
    shares: Floats | None = None
    gaps: Floats | None = None
    bias: Floats | None = None
    unmatched: float = 0.0
    df: float = np.inf

    @classmethod
    def of(cls, sample: Sample, rows: Ints) -> Distribution:
        """Return the product-limit estimate of a `sample`, which is the problem's `rows`."""
        curve = product_limit(sample)
        jumps = curve.events > 0

        def influence(loadings: Floats) -> Floats:
            slopes = np.zeros((len(jumps), loadings.shape[1]))
            slopes[jumps] = loadings * curve.survival[jumps, None]
            scores = np.cumsum(slopes[::-1], axis=0)[::-1]
            return np.transpose([curve.influence(one) * sample.weights for one in scores.T])

        return cls(
            times=curve.times[jumps], risen=1 - curve.survival[jumps], influence=influence,
            rows=rows, end=follow_up(sample), own=sample, shares=sample.weights,
            effective=effective_rows(sample.weights),
        )  # fmt: skip

    @property
    def reach(self) -> float:
        """The largest level that the curve identifies."""
        return float(self.risen.max(initial=0))

    def reading(
        self, values: Floats, influence: Floats, added: Floats, open_ends: Bools
    ) -> Reading:
        """Return answers that were read off the curve, with the design behind their influences."""
        design = influence
        if self.shares is not None:
            design, unit = np.zeros(influence.shape), self.shares / np.linalg.norm(self.shares)
            design[self.rows] = np.outer(unit, np.linalg.norm(influence, axis=0))
        return Reading(values, influence, design, added, open_ends, self.df)

    def influences(self, loadings: Floats, n: int) -> tuple[Floats, Floats]:
        """Return all n rows' influences (n, q), and the variances (q,) that those leave out.

        Notes
        -----
        The unmatched rest on the outcome model alone, so they count as one observation. A share
        ``u`` adds ``u^2`` times the variance of one row's outcome. At the median, a 95% interval
        then holds whatever became of them. The `gaps` add as much as makes such an interval span
        them.
        """
        found = np.zeros((n, loadings.shape[1]))
        if loadings.any():
            found[self.rows] = self.influence(loadings)
        outcomes, jumps = np.cumsum(loadings[::-1], axis=0)[::-1], np.diff(self.risen, prepend=0)
        added = self.unmatched**2 * (jumps @ outcomes**2 - (jumps @ outcomes) ** 2).clip(0)
        if self.gaps is not None:
            added += (np.abs(self.gaps @ loadings).max(axis=0) / critical_value(0.95)) ** 2
        return found, added if self.bias is None else added + (self.bias @ loadings) ** 2

    def unseen_risk(self, times: Floats, groups: Ints | None) -> Floats:
        """Return the exact upper 95% limit of a risk that none of the rows followed so long had.

        Nothing shows how alike the rows in one of the `groups` are, so each group counts as one.
        """
        own, units = self.own, self.effective
        if groups is not None:
            sizes = np.bincount(groups[self.rows], self.shares)
            units = min(units, effective_rows(sizes.astype(np.float64)))
        lost = np.searchsorted(np.sort(own.time[~own.any_cause.event]), times)
        late = 0 if own.entry is None else np.sum(own.entry[:, None] >= times, axis=0)
        followed = units * (1 - (lost + late) / len(own))
        return 1 - 0.025 ** (1 / np.maximum(followed, 1e-3))


def follow_up(sample: Sample) -> float:
    """Return the last time, or infinity if nobody is left event-free there."""
    last = sample.time == sample.time.max()
    return np.inf if sample.any_cause.event[last].all() else float(sample.time.max())


@dataclass(frozen=True)
class Reading:
    """q answers from one curve.

    Attributes
    ----------
    values, added : (q,) the estimates, and variances that no row's influence carries
    influence, design : (n, q) as in `Linearised`
    uniform : (q,) whether every row had the same outcome, so that the variance is only a bound
    open_ends : (2, q) as in `Quantiles`
    """

    values: Floats
    influence: Floats
    design: Floats
    added: Floats
    open_ends: Bools
    df: float = np.inf
    uniform: Bools | bool = False

    @classmethod
    def blank(cls, n: int, q: int) -> Reading:
        """Return answers that are not identified."""
        none = np.zeros((n, q))
        return cls(np.full(q, np.nan), none, none, none[0], np.zeros((2, q), dtype=bool))


def quantiles(curve: Distribution, levels: Floats, dependence: Dependence) -> Reading:
    """Return the quantiles, by R's rule; NaN where the curve does not show them.

    Notes
    -----
    A quantile's influence is the curve's, over the density. That is taken across the curve's own
    95% interval (Woodruff 1952). With ``m`` events inside, the quotient is noisy, and is widened
    by ``1 + 1 / m`` as Student's t would widen it.
    """
    times, risen, critical = curve.times, curve.risen, critical_value(0.95)
    if not len(times):
        return Reading.blank(dependence.rows, len(levels))
    first, past = np.searchsorted(risen, [levels - LEVEL_TOLERANCE, levels + LEVEL_TOLERANCE])
    values = (times.take(first, mode="clip") + times.take(past, mode="clip")) / 2
    values[(first == len(times)) | (values < curve.start)] = np.nan
    loadings = 1.0 * (np.arange(len(times))[:, None] == first) * np.isfinite(values)
    influence, added = curve.influences(loadings, dependence.rows)
    error = np.sqrt(np.diag(dependence.sandwich(influence)) + added)
    reach = critical * np.maximum(error, 1 / len(curve.own))
    ends = np.clip(levels + np.outer((-1, 1), reach), 0, curve.reach)
    width = np.maximum(np.diff(ends, axis=0)[0], 1e-12)
    limits = np.interp(ends, risen - np.diff(risen, prepend=0) / 2, times)
    sparsity = np.diff(limits, axis=0)[0] / width * (1 + 1 / np.maximum(width * len(curve.own), 1))
    open_ends = np.transpose([beyond_rows(one, curve.effective) <= critical**2 for one in levels])
    open_ends[0] |= (limits[0] < curve.start) | (levels < error)
    open_ends[1] |= curve.reach - levels < error  # the curve must pass it by a standard error
    return curve.reading(values, -influence * sparsity, added * sparsity**2, open_ends)


def at_times(
    curve: Distribution, measure: str, times: Floats, sign: float, scale: Transform,
    dependence: Dependence,
) -> Reading:  # fmt: skip
    """Return a risk, a restricted mean or the time lost, at `times` on the fit's scale.

    Notes
    -----
    The time lost before ``t`` is the area under the curve up to there, and the restricted mean is
    ``t`` less that. Both are in the units that `scale` gives. Where every row has had the same
    outcome by ``t``, the variance is that whose 95% interval reaches the exact binomial limit.
    """
    if measure == "risk":
        last = np.searchsorted(curve.times, sign * times, "right" if sign > 0 else "left") - 1
        loadings, offset = sign * (np.arange(len(curve.times))[:, None] == last), 1.0 * (sign < 0)
        values = offset + curve.risen @ loadings
        uniform, span = (values > 1 - 1e-6) | (values < 1e-6), np.ones(len(times))
    else:
        ends = scale(np.minimum.outer(np.append(curve.times, np.inf), times))
        loadings = np.diff(ends, axis=0)
        values = curve.risen @ loadings
        uniform = values <= 0
        span = (scale(times) - min(scale(curve.own.time).min(), 0)).clip(0)
        if measure == "rmst":
            values, loadings = scale(times) - values, -loadings
    hidden = sign * times > curve.end
    influence, added = curve.influences(loadings * ~hidden, dependence.rows)
    unseen = curve.unseen_risk(sign * times, dependence.cluster)
    added += uniform * (span * unseen / critical_value(0.95)) ** 2
    closed = np.zeros((2, len(times)), dtype=bool)
    found = curve.reading(np.where(hidden, np.nan, values), influence, added, closed)
    return replace(found, uniform=uniform & ~hidden)


def joined(readings: Sequence[Reading], dependence: Dependence) -> list[Quantiles]:
    """Return, for each of the q levels or times, the answers of all the curves together."""
    found = []
    for k in range(len(readings[0].values)):
        values, added = np.transpose([(one.values[k], one.added[k]) for one in readings])
        influence = np.column_stack([one.influence[:, k] for one in readings])
        design = partial(np.column_stack, [one.design[:, k] for one in readings])
        error = replace(Linearised.of(influence, dependence), extra=np.diag(added), design=design)
        joint = error.joint(values)
        joint = replace(
            joint, std_error=np.where(np.isnan(values), np.nan, joint.std_error),
            df=np.minimum(joint.df, [one.df for one in readings]),
        )  # fmt: skip
        found.append(Quantiles(values, joint, np.transpose([r.open_ends[:, k] for r in readings])))
    return found
