"""What the rows of one window say about a quantile: its standard error and likelihood."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..caching import cached_property
from ..censoring.curve import Curve
from ..censoring.product_limit import product_limit
from .dependence import Dependence
from .distributions import NORMAL
from .likelihood import Profile, censored_profile, weighted_profile

_HALL_SHEATHER = 5.76  # 1.5 times 1.96 squared


def effective_rows(weights: Floats) -> float:
    """Return how many equally weighted rows give a mean as steady as these weights do."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


@dataclass(frozen=True)
class Core:
    """The middle of a window.

    Where the spread changes across a window, so do the detrended entries: the early risk sets hold
    only the most variable rows, and their hazard is taken for that of all. The middle has less
    of that bias.

    Attributes
    ----------
    factors : (k,) what turns the window's weights into the middle's
    variance : that of the middle's quantile, over the fit's
    """

    factors: Floats
    variance: float


@dataclass(frozen=True)
class Evidence:
    """A window's rows, with the fitted trend taken out of their times.

    Attributes
    ----------
    rows : (k,) positions in the whole sample
    curve : the kernel-weighted product-limit estimate of the detrended times
    equivalent : (k,) the weights with which the fit averages the rows
    terms : the number of coefficients fitted
    core : the part of the window on which the likelihood rests, if not all of it
    """

    rows: Ints
    curve: Curve
    equivalent: Floats
    terms: int
    level: float
    dependence: Dependence
    core: Core | None = None

    @cached_property
    def _scores(self) -> Floats:
        return self.curve.influence(self.curve.before > 1.0 - self.level)

    def influence(self, std_error: float) -> Floats:
        """Return each row's influence (k,) on the fit, given its standard error."""
        parts = -self._scores * self.equivalent
        return parts * std_error / (np.sqrt(parts @ parts * self.robust[0]) + 1e-300)

    @cached_property
    def robust(self) -> tuple[float, float]:
        """The factor by which dependence raises the variance, and the degrees of freedom."""
        if self.dependence.independent:
            return 1.0, np.inf
        return self.dependence.inflation(self.rows, self._scores, self.equivalent)

    def inflated(self, factor: float) -> Evidence:
        """Return the evidence with its variance multiplied by `factor`."""
        return replace(self, equivalent=self.equivalent * np.sqrt(factor))

    @cached_property
    def unit_variance(self) -> float:
        """The variance of the fit's average, per unit variance of a row."""
        return float(self.equivalent @ self.equivalent) * self.robust[0]

    def steps_to_quantile(self) -> tuple[Floats, Floats]:
        """Return, for each step up to the quantile, ``(1 - level)^2 d(1 / S)`` and ``1 / Gbar``."""
        curve, beyond = self.curve, 1.0 - self.level
        survival = np.concatenate(([1.0], curve.survival))
        rises = beyond**2 * np.diff(1.0 / np.maximum(survival, beyond))
        used = rises > 0
        return rises[used], survival[:-1][used] * curve.sample.weights.sum() / curve.at_risk[used]

    def greenwood(self) -> float:
        """Return ``(1 - level)^2`` times the integral of ``dF / ((1 - F)^2 Gbar)`` up to it."""
        rises, inverse = self.steps_to_quantile()
        curve = self.curve
        if curve.sample.competing is None:
            return float(rises @ inverse)
        step = min(int(np.searchsorted(-curve.survival, self.level - 1)), len(curve.times) - 1)
        variance = curve.greenwood()[step] * curve.survival[step] ** 2
        return float(variance * effective_rows(curve.sample.weights))

    def sparsity(self, fitted: float) -> float:
        """Return one over the density at the quantile, as a difference of the curve's quantiles.

        Notes
        -----
        The span is Hall and Sheather's (1988), ``(1.5 z^2 phi(q)^2 / (2 q^2 + 1) / n)^(1/3)`` for
        the normal quantile ``q`` and ``z = 1.96``, with ``n`` the effective rows. On few
        rows it is wide, so the difference is taken against normal scores, on which quantiles bend
        less. The fit passes through `terms` rows by construction; they are left out. A difference
        over ``m`` rows is itself noisy, and ``1 + 1 / m`` allows for that as Student's t would.
        Where censoring cuts the span short, the density above the quantile is a guess from below,
        and the variance rises in proportion.
        """
        curve, level, sample = self.curve, self.level, self.curve.sample
        through = sample.time == fitted
        if self.terms > 1 and 0 < through.sum() <= self.terms < len(through) - 3:
            curve = product_limit(sample.take(~through), bridge_gaps=True)
        jumps = curve.jumps
        times, middles = curve.times[jumps > 0], (1.0 - curve.survival - jumps / 2)[jumps > 0]
        if len(times) < 2:
            return np.nan
        size = effective_rows(sample.weights)
        size *= level * (1.0 - level) / max(self.greenwood(), level * (1.0 - level))
        normal = NORMAL.inv_cdf(level)
        span = (_HALL_SHEATHER * NORMAL.pdf(normal) ** 2 / (2 * normal**2 + 1) / size) ** (1 / 3)
        centre = np.clip(level, middles[0], middles[-1])
        ends = np.clip([centre - span, centre + span], middles[0], middles[-1])
        low, high = (NORMAL.inv_cdf(end) for end in ends.clip(1e-12, 1 - 1e-12))
        rise = np.diff(np.interp(ends, middles, times))[0]
        allowance = 1 + 1 / max(size * (ends[1] - ends[0]), 2.0)
        wanted = span + min(span, 1.0 - level)
        allowance *= np.sqrt(wanted / np.clip(span + curve.reach - level, span, wanted))
        return float(allowance * rise / (high - low) / NORMAL.pdf(normal)) if high > low else np.nan

    def std_error(self, fitted: float, variance: float) -> float:
        """Return ``sqrt(sum l_i^2 * variance) / f``."""
        return float(np.sqrt(self.unit_variance * variance)) * self.sparsity(fitted)

    def censored_profile(self) -> Profile:
        """Return the Thomas-Grunkemeier profile, divided by ``sum K_i * sum l_i^2``.

        The trend was fitted to these same events, which makes the ratio a little too large. As in
        a Bartlett correction, the divisor grows by the trend's terms per event.
        """
        curve, sample = self.curve, self.curve.sample
        events = max(effective_rows(sample.weights[sample.event]), self.terms)
        scale = self.unit_variance * (1 + (self.terms - 1) / events)
        if self.core is not None:
            inner = sample.times_weights(self.core.factors).take(self.core.factors > 0)
            curve, scale = product_limit(inner, bridge_gaps=True), scale * self.core.variance
        scale *= float(curve.sample.weights.sum())
        return censored_profile(curve, self.level, scale, self.robust[1])

    def weighted_profile(self, inverse: Floats, auxiliary: Floats | None) -> Profile | None:
        """Return Owen's profile under the weights ``K_i * inverse_i``, taken as known.

        It calibrates itself for a local constant; a polynomial's larger variance divides it.
        """
        sample = self.curve.sample
        used, weights = inverse > 0, sample.weights
        if not used.any():
            return None
        scale = self.unit_variance * effective_rows(weights)
        auxiliary = None if auxiliary is None else auxiliary[used]
        return weighted_profile(
            sample.time[used], (weights * inverse)[used], self.level, auxiliary, scale,
            self.robust[1],
        )  # fmt: skip


def curve_evidence(rows: Ints, curve: Curve, level: float, dependence: Dependence) -> Evidence:
    """Return the evidence of a product-limit estimate by itself, with no trend to remove."""
    weights = curve.sample.weights
    equivalent = weights / weights.sum()
    if weights.min() < 0:  # a likelihood needs positive weights; the signed ones set its scale
        rows, equivalent = rows[weights > 0], equivalent[weights > 0]
        equivalent = (
            equivalent * np.linalg.norm(weights / weights.sum()) / np.linalg.norm(equivalent)
        )
        curve = product_limit(curve.sample.take(weights > 0))
    return Evidence(rows, curve, equivalent, 1, level, dependence)
