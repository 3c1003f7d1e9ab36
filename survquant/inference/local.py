"""Wald and empirical-likelihood intervals for local polynomial fits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..arrays import Floats
from ..caching import cached_property
from ..censoring.curve import LEVEL_TOLERANCE
from ..censoring.product_limit import product_limit
from ..censoring.weights import Correction, Loss
from ..censoring.windows import Points, equivalent_weights
from ..compiled.kernels import Kernel
from ..estimators.local import LocalFit, LocalModel
from ..estimators.status import CENSORED, FOUND
from .dependence import Dependence
from .detrending import detrended
from .evidence import Core, Evidence, effective_rows
from .joint import Auxiliary
from .likelihood import Profile

_MOSTLY_EVENTS = 0.6  # below this share of events, a fit above all of them is no centre
_CORE = 0.7  # the share of a window on which a likelihood with delayed entry rests


@lru_cache(maxsize=256)
def _overlaps(kernel: Kernel, degree: int, ratio: float) -> tuple[float, float]:
    """Return ``<l, m> / <l, l>`` and ``<m, m> / <l, l>`` along one covariate.

    ``l`` is the fit's equivalent kernel and ``m`` its convolution with the kernel of a pilot whose
    bandwidth is `ratio` times the fit's.
    """
    if ratio > 20:
        return 0.0, 0.0
    half = 40 * min(int(kernel.support), 4)
    grid = np.arange(-half, half + 1) / 40
    design = np.vander(grid, degree + 1, increasing=True)
    own = equivalent_weights(design, kernel(grid), np.eye(degree + 1)[0])
    assert own is not None
    reach = int(half * ratio)
    pilot = kernel(np.arange(-reach, reach + 1) / (40 * ratio))
    smoothed = np.convolve(own, pilot / pilot.sum())
    total = own @ own
    shared = own @ smoothed[reach : reach + len(own)]
    return float(shared / total), float(smoothed @ smoothed / total)


def pilot_overlaps(kernel: Kernel, degree: int, ratios: Floats) -> tuple[float, float]:
    """Return the product of `_overlaps` over the covariates."""
    overlaps = [_overlaps(kernel, degree, max(round(min(r, 21), 2), 0.01)) for r in ratios]
    return tuple(np.prod(overlaps, axis=0))


def _core(design: Floats, weights: Floats, factors: Floats, equivalent: Floats) -> Core | None:
    """Return the middle of a window, whose weights are ``weights * factors``, unless it is bare.

    Its quantile errs by the mean of its rows, plus the error that the trend leaves across them.
    Under a quadratic trend the two together vary about as much as the fit does.
    """
    inner = weights * factors
    if 2 * effective_rows(inner) < effective_rows(weights):
        return None
    inner = inner / inner.sum()
    trend = equivalent_weights(design, weights, np.eye(design.shape[1])[0] - inner @ design)
    assert trend is not None
    return Core(factors, float((inner + trend) @ (inner + trend) / (equivalent @ equivalent)))


@dataclass(frozen=True)
class LocalInference:
    """Inference around `model`'s fits at `points`, for the derivative along `axes`."""

    model: LocalModel
    points: Points
    dependence: Dependence
    axes: tuple[int, ...] = ()

    @cached_property
    def fit(self) -> LocalFit:
        """The fits around which intervals are built.

        A polynomial can run off past every event in its window, if the rows that weigh most on it
        are censored. That is no centre for an interval, so it counts as hidden.
        """
        fit, event = self.model.fit(self.points), self.model.correction.sample.event
        for j in np.flatnonzero((fit.status == FOUND) & ~fit.supported & (not self.axes)):
            point, kernel = self.points.take(slice(j, j + 1)), self.model.smoothing.kernel
            rows, offsets, weights = self.model.windows.window(point, fit.widths[j], kernel)
            design = fit.polynomial.design(offsets)
            pull = equivalent_weights(design, weights, np.eye(design.shape[1])[0])
            near = 1.0 if pull is None else np.average(event[rows], weights=pull**2)
            if min(event[rows].mean(), near) < _MOSTLY_EVENTS:
                fit.status[j], fit.coefs[j] = CENSORED, np.nan
        return fit

    @property
    def centres(self) -> Floats:
        """Their values, or derivatives."""
        return self.fit.values(self.axes)

    def refit(self, factors: Floats) -> Floats:
        """Return the centres under random case weights, pilot included."""
        fit = self.model.reweighted(factors).fit(self.points)
        return np.where((fit.status == CENSORED) & (not self.axes), np.inf, fit.values(self.axes))

    @cached_property
    def _loss(self) -> Loss:
        return self.model.correction.loss(self.model.level)

    @cached_property
    def _trends(self) -> Floats:
        """The polynomials to remove. Where censoring hides one, a lower quantile's stands in."""
        model, trends = self.model, self.fit.coefs.copy()
        hidden = np.flatnonzero(self.fit.status == CENSORED)
        stand_ins = [replace(model, level=share * model.level) for share in (0.8, 0.6, 0.3)]
        naive = replace(model, correction=Correction("naive", model.correction.pilot))
        for stand_in in (*stand_ins, naive):
            if len(hidden):
                fit = stand_in.solve(self.points.take(hidden))
                usable = fit.supported | (stand_in is naive)
                trends[hidden[usable]], hidden = fit.coefs[usable], hidden[~usable]
        return trends

    def evidence(self, j: int) -> Evidence | None:
        """Return the evidence at point `j`, or None if its window cannot carry the polynomial."""
        model, trend, polynomial = self.model, self._trends[j], self.fit.polynomial
        if np.isnan(trend[0]):
            return None
        point = self.points.take(slice(j, j + 1))
        rows, offsets, kernel = model.windows.window(
            point, self.fit.widths[j], model.smoothing.kernel
        )
        correction, design = model.correction, polynomial.design(offsets)
        sample = correction.sample.take(rows).times_weights(kernel)
        contrast = polynomial.contrast(np.zeros(offsets.shape[1]), self.axes)
        equivalent = equivalent_weights(design, sample.weights, contrast)
        if equivalent is None:
            return None
        if len(trend) > 1:
            inverse = None if correction.rule.reads == "nothing" else correction.inverse[rows]
            sample = detrended(sample, design @ trend, trend[0], offsets, inverse)
        curve = product_limit(sample, bridge_gaps=True)
        core = None
        if sample.entry is not None and model.smoothing.degree > 1 and not self.axes:
            narrow = _CORE ** (1 / offsets.shape[1]) * self.fit.widths[j]
            factors = model.smoothing.kernel.product(offsets / narrow) / kernel
            core = _core(design, sample.weights, factors, equivalent)
        return Evidence(rows, curve, equivalent, len(trend), model.level, self.dependence, core)

    def _pilot_overlaps(self, width: Floats) -> tuple[float, float]:
        pilot, smoothing = self.model.correction.pilot, self.model.smoothing
        extent = self.model.windows.high - self.model.windows.low
        if not pilot.local or len(pilot.bandwidth) != len(width):
            return 0.0, 0.0
        ratios = np.minimum(pilot.bandwidth_as(smoothing.kernel), 20 * extent) / np.minimum(
            width, extent
        )
        return pilot_overlaps(smoothing.kernel, smoothing.degree, ratios)

    def _variance(self, j: int, evidence: Evidence) -> float:
        """Return the variance of one row's contribution, allowing for the pilot.

        Notes
        -----
        Known weights give the papers' variance ``K`` (El Ghouch and Van Keilegom's Theorem 2,
        Kong and Xia's Corollary 1, Bücher et al.'s Corollary 3.2). Estimating them on the fit's
        own window lowers it to Greenwood's, ``W``. A row's influence is the first kind, plus the
        difference between the two smoothed by the pilot's kernel. With ``a`` and ``b`` the two
        `_overlaps`, its variance is

        - ``W`` with no correction;
        - ``W + (1 - 2a + b) (K - W)`` under inverse weights;
        - ``(1 - tau)^2 int [u^2 + 2a u (w - u) + b (w - u)^2] / w d(1 / S)`` up to the quantile
          under "rdw", where ``w = 1 / Gbar`` and ``u`` is its value at the quantile.
        """
        rule, greenwood = self.model.correction.rule, evidence.greenwood()
        if rule.reads == "nothing":
            return greenwood
        shared, own = self._pilot_overlaps(self.fit.widths[j])
        if rule.reads == "censored":
            rises, inverse = evidence.steps_to_quantile()
            last = inverse[-1] if len(inverse) else 1.0
            squares = last**2 + 2 * shared * last * (inverse - last) + own * (inverse - last) ** 2
            return float(rises @ (squares / inverse))
        sample, loss = evidence.curve.sample, self._loss.take(evidence.rows)
        case = self.model.correction.sample.weights[evidence.rows]
        fitted, shares = self._trends[j, 0], sample.weights / sample.weights.sum()
        below = (sample.time < fitted) + 0.5 * (sample.time == fitted)
        scores = (loss.hinge * below - loss.linear) / case
        known = shares @ scores**2 * (self.model.level / (shares @ (loss.linear / case))) ** 2
        if rule.whole_loss and own == 0:
            return float(known)
        return greenwood + (1 - 2 * shared + own) * max(float(known) - greenwood, 0.0)

    def std_error(self, j: int, evidence: Evidence) -> float:
        """Return the standard error at point `j`; NaN if the window does not reach the level."""
        if evidence.curve.reach < evidence.level - LEVEL_TOLERANCE and not self.axes:
            return np.nan
        return evidence.std_error(self._trends[j, 0], self._variance(j, evidence))

    def profile(self, evidence: Evidence, auxiliary: Auxiliary | None = None) -> Profile | None:
        """Return the likelihood profile; a derivative has none."""
        if self.axes:
            return None
        correction = self.model.correction
        constant = correction.rule.reads == "nothing" and self.model.smoothing.degree == 0
        if correction.method != "lynden-bell" and not constant:
            return evidence.censored_profile()
        conditions = None if auxiliary is None else auxiliary(evidence.rows)
        return evidence.weighted_profile(correction.own.inverse[evidence.rows], conditions)
