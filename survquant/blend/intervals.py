"""Wald, likelihood and bootstrap intervals, all built around the blended curve."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..censoring.windows import Points
from ..estimators.fields import in_parts
from ..estimators.status import OUTSIDE
from ..inference.joint import Joint, Request
from ..inference.likelihood import Profile
from ..inference.resampling import resample
from ..parallel import with_progress
from .curve import place_anchors
from .scales import Scale
from .smoother import Smoother

_MOST_IN_BAND = 1000  # points from which a band's critical value is found


@dataclass(frozen=True)
class BlendInference:
    """Inference at distinct `points`, around their `centres`, which are NaN where hidden.

    Attributes
    ----------
    position : the point that each row of the query is at
    added : (m, r) the loadings of another error in the times, by which every interval is widened
    """

    smoother: Smoother
    points: Points
    position: Ints
    centres: Floats
    axes: tuple[int, ...]
    seed: int
    added: Floats | None = None

    def _mapped(self, function: Callable[[Scale, Floats], Floats], values: Floats) -> Floats:
        """Apply a method of each point's scale to values (..., m). A derivative has no scale."""
        mapped = np.empty(values.shape)
        for _, chosen, curve, _ in self.smoother.each(self.points):
            scale = Scale() if self.axes else curve.scale
            mapped[..., chosen] = function(scale, values[..., chosen])
        return mapped

    def _added(self) -> Floats:
        """Return `added` on the curves' scales."""
        if self.added is None:
            return np.zeros((len(self.centres), 0))
        slopes = self._mapped(Scale.slope, self._mapped(Scale.forward, self.centres))
        return self.added / np.maximum(slopes, 1e-300)[:, None]

    def _loadings(self, rows: Ints, request: Request) -> Floats:
        """Return ``L`` for the chosen points, whose strata share only clusters or blocks."""
        blocks, shared = [self._added()[rows]], None
        for stratum, chosen, _, x in self.smoother.each(self.points.take(rows)):
            variance = self.smoother.variances[stratum]
            found = variance.loadings(x, self.axes, request)[0]
            if not self.smoother.settings.dependence.independent:
                by_group, found = variance.by_group(found)
                shared = np.zeros((len(rows), by_group.shape[1])) if shared is None else shared
                shared[chosen] = by_group
            blocks.append(np.zeros((len(rows), found.shape[1])))
            blocks[-1][chosen] = found
        return np.hstack(blocks if shared is None else [*blocks, shared])

    def _on_scale(self, request: Request) -> Joint:
        """Return the estimates on their curves' scales."""
        found = np.full((len(self.points), 2), np.nan)
        known = np.flatnonzero(~np.isnan(self.centres))
        for stratum, chosen, _, x in self.smoother.each(self.points.take(known)):

            def errors(part: Floats, stratum: int = stratum) -> Floats:
                variance = self.smoother.variances[stratum]
                loadings, df = variance.loadings(part, self.axes, request)
                return np.column_stack((np.linalg.norm(loadings, axis=1), 1 / df))

            found[known[chosen]] = in_parts(errors, x)
        estimate, inverse = self._mapped(Scale.forward, self.centres), np.nan_to_num(found[:, 1])

        def part(rows: Ints) -> Joint:
            seen = ~np.isnan(estimate[rows])
            some = self._loadings(rows[seen], request)
            loadings = np.full((len(rows), some.shape[1]), np.nan)
            loadings[seen] = some
            return Joint.from_loadings(estimate[rows], loadings)

        return Joint(
            estimate=estimate,
            std_error=np.hypot(found[:, 0], np.linalg.norm(self._added(), axis=1)),
            df=np.divide(1, inverse, out=np.full(len(inverse), np.inf), where=inverse > 0),
            covariance=lambda rows: part(rows).covariance(np.arange(len(rows))),
            draws=lambda rows: part(rows).draws(np.arange(len(rows))),
        )

    def joint(self, request: Request) -> Joint:
        """Return the estimates of the query's rows, on the scale of the times."""
        joint = self._on_scale(request)
        slopes = self._mapped(Scale.slope, joint.estimate)
        return joint.mapped(self.centres, slopes).take(self.position)

    def _bootstrap(self, joint: Joint, request: Request) -> Joint:
        """Return the estimates with the errors of refits, pilot included, at the mean bandwidth.

        The errors are widened for bias in the ratio that a Wald interval is.
        """
        smoother, known = self.smoother, np.flatnonzero(~np.isnan(self.centres))
        settings, parts = smoother.settings, []
        for stratum, chosen, curve, x in smoother.each(self.points.take(known)):
            variance = smoother.variances[stratum]
            layer = place_anchors(curve.windows, variance.rows.cells, curve.bandwidth)
            parts.append((known[chosen], x, variance, curve, layer))

        def refit(factors: Floats) -> Floats:
            loss = smoother.correction.reweighted(factors).steady_loss(smoother.level)
            values = np.full(len(self.points), np.nan)
            for chosen, x, variance, curve, layer in parts:
                own = loss.take(variance.rows.positions)
                drawn = curve.alone(variance.rows.fit(layer, variance.scores, curve.reach, own))
                if len(drawn.layers[0].anchors):
                    values[chosen] = drawn.derivative(x, self.axes) if self.axes else drawn.at(x)
            return values

        draws = resample(refit, settings.dependence, request.resamples, self.seed, settings.control)
        usable = ~np.isnan(draws).all(axis=0)
        draws[:, usable] -= np.nanmedian(draws[:, usable], axis=0)
        added = self._added().T
        draws += np.random.default_rng(self.seed).normal(size=(len(draws), len(added))) @ added
        plain = self._on_scale(replace(request, bias_correct=False, cautious=False)).std_error
        draws = joint.estimate + draws * joint.std_error / np.maximum(plain, 1e-300)
        drawn = Joint.from_draws(joint.estimate, lambda rows: draws[:, rows], settings.dependence)
        return replace(drawn, df=joint.df)

    def _profiles(self, joint: Joint, points: Ints) -> Iterator[tuple[int, Profile]]:
        smoother, df = self.smoother, np.broadcast_to(joint.df, len(self.points))
        points = points[smoother.predict(self.points.take(points))[1] != OUTSIDE]
        control = smoother.settings.control
        for j in with_progress(points.tolist(), len(points), "Intervals", control):
            variance = smoother.variances[self.points.strata[j]]
            x = variance.curve.standardised(self.points.values[j : j + 1])
            if profile := variance.profile(x, joint.estimate[j], joint.std_error[j], df[j]):
                yield j, profile

    def profiles(self, points: Ints, request: Request) -> Iterator[tuple[int, Profile]]:
        """Yield those of `points` that have a likelihood, with it."""
        return self._profiles(self._on_scale(request), points)

    def limits(self, estimates: Floats, request: Request) -> Floats:
        """Return the standard errors, lower limits and upper limits (3, r) of the query's rows."""
        joint, confidence, m = self._on_scale(request), request.confidence, len(self.points)
        if request.method == "bootstrap":
            joint = self._bootstrap(joint, request)
        if request.simultaneous:
            spread = joint.take(np.arange(0, m, m // _MOST_IN_BAND + 1))
            confidence = spread.band_confidence(confidence)
        percentile = request.method == "bootstrap" and not request.simultaneous
        limits = joint.percentiles(confidence) if percentile else joint.wald(confidence)
        limits = self._mapped(Scale.back, limits)
        if request.method == "el":
            for j, profile in self._profiles(joint, np.arange(m)):
                limits[:, j] = profile.limits(confidence)
        for _, chosen, curve, _ in () if self.axes else self.smoother.each(self.points):
            centres, (lower, upper) = self.centres[chosen], limits[:, chosen]
            lower, upper = np.fmin(lower, centres), np.fmax(upper, centres)
            limits[:, chosen] = (
                np.maximum(lower, 0) if curve.scale.sign > 0 else lower,
                (np.minimum(upper, 0) if curve.scale.sign < 0 else upper),
            )
        errors = joint.std_error * self._mapped(Scale.slope, joint.estimate)
        return np.vstack((errors, limits))[:, self.position]
