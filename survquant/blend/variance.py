"""The uncertainty of one blended curve, from each cell's influence on it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..caching import cached_property
from ..censoring.product_limit import product_limit
from ..censoring.windows import Points
from ..compiled.kernels import KERNELS
from ..estimators.fields import softmax
from ..estimators.reach import HIDDEN_WEIGHT, reach_windows
from ..inference.evidence import curve_evidence
from ..inference.joint import Request, scaled_to
from ..inference.likelihood import Profile, censored_profile
from ..inference.local import pilot_overlaps
from ..inference.nuisance import Nuisance, Scores
from .curve import BlendedCurve, Layer, place_anchors
from .rows import Stratum

# Empirical; vignettes/methods.md names the models on which they were set.
_NARROWER = 0.45  # the bandwidth of the blend that shows the bias, as a share of the curve's
_CAP, _CAUTIOUS_CAP = 0.22, 0.15  # on that bandwidth, in extents
_GAP = 12.0  # the weight of the squared gap to it; see `_gap_weight`
_GAP_WIDTH = 0.6  # of its window: the standard deviation of the kernel that smooths that gap


@dataclass(frozen=True)
class CurveVariance:
    """Inference for `curve` from its `rows`. `pilot` (d,) is the pilot's bandwidth, in extents."""

    curve: BlendedCurve
    rows: Stratum
    pilot: Floats

    @cached_property
    def scores(self) -> Scores:
        """The rows, on the curve's scale."""
        return self.rows.on(self.curve.scale)

    @cached_property
    def fitted(self) -> Floats:
        """The curve at the rows."""
        return self.curve.at(self.rows.x)

    @cached_property
    def _seen(self) -> np.ndarray:
        curve, centres = self.curve, self.rows.cells.centres
        times = curve.scale.back(curve.at(centres))
        return ~curve.reach_at(centres).hides(self.scores.level, times)

    @cached_property
    def _information(self) -> Floats:
        """How much a row in each cell counts."""
        return np.where(self._seen, 1, HIDDEN_WEIGHT)

    @cached_property
    def nuisance(self) -> Nuisance:
        """The nuisance functions."""
        return self.rows.nuisance(self.scores, self.fitted, self._seen)

    @cached_property
    def _mass(self) -> Floats:
        case = self.rows.cells.sums(self.scores.sample.weights)
        return case * self.nuisance.slope * self._information

    def _narrower(self, cap: float) -> Layer:
        """Return the anchors of a blend with less bias than the curve has."""
        curve, d = self.curve, len(self.curve.unit)
        cap = cap ** (1 / d) * (1 + self.rows.settings.degree // 2)
        bandwidth = np.minimum(_NARROWER ** (1 / d) * curve.bandwidth, cap)
        return place_anchors(curve.windows, self.rows.cells, bandwidth)

    @cached_property
    def _rival(self) -> BlendedCurve:
        """That blend, fitted."""
        layer = self.rows.fit(self._narrower(_CAP), self.scores, self.curve.reach)
        return self.curve.alone(layer) if len(layer.anchors) else self.curve

    def _responses(self, layer: Layer) -> Floats:
        centres, kernel = self.rows.cells.centres, self.rows.settings.kernel
        return layer.responses(centres, self._mass, self.curve.polynomial, kernel)

    @cached_property
    def _own_responses(self) -> list[Floats]:
        return [self._responses(layer) for layer in self.curve.layers]

    @cached_property
    def _rival_responses(self) -> list[Floats]:
        return [self._responses(layer) for layer in self._rival.layers]

    @cached_property
    def _gap_weight(self) -> float:
        """The weight of the squared gap in an interval's variance.

        A mistaken bandwidth adds about the same to the summed squared error whatever the curve,
        while the variance sums to its degrees of freedom. So the weight falls with those, counted
        along one covariate. It rises with ``R / (1 + R)``, where ``R`` is the mean squared gap over
        what noise alone would give.
        """
        curve, centres = self.curve, self.rows.cells.centres
        logs, errors = curve.windows.at(centres), self._unit_errors(curve.bandwidth)

        def equivalent(blend: BlendedCurve, responses: list[Floats]) -> Floats:
            each = [
                layer.readers(centres, logs, curve.polynomial) @ response
                for layer, response in zip(blend.layers, responses, strict=True)
            ]
            return np.tensordot(blend.akaike_weights, each, 1)

        own = equivalent(curve, self._own_responses)
        rival = equivalent(self._rival, self._rival_responses)
        squares = (self._rival.at(centres) - curve.at(centres)) ** 2
        noise = (rival - own) ** 2 @ errors**2 * self._robust(own)[0]
        counts = self.rows.cells.sizes * self._information
        weights = counts / (own**2 @ errors**2 + 1e-250)
        share = weights @ squares / (weights @ (squares + noise) + 1e-300)
        return float(_GAP * share**2 / max(curve.df ** (1 / len(curve.unit)), 2))

    def _gap(self, x: Floats, axes: tuple[int, ...]) -> Floats:
        """Return the difference (m,) between the rival and the curve, or their derivatives."""
        curve = self.curve

        def gap(at: Floats) -> Floats:
            value = curve.at(at)
            slope = curve.scale.slope(value) if axes else 1
            return ((self._rival.at(at) - value) * slope)[:, None]

        return curve.differences(gap, x, axes)[:, 0]

    def _squared_gap(self, x: Floats, axes: tuple[int, ...]) -> Floats:
        """Return the local mean (m,) of the square of that."""
        cells, widths = self.rows.cells, _GAP_WIDTH * self._rival.widths(x)
        offsets = (x[:, None, :] - cells.centres) / widths[:, None, :]
        weights = softmax(np.log(cells.sizes * self._information) - (offsets**2).sum(axis=2) / 2)
        return weights @ self._gap(cells.centres, axes) ** 2

    def _squared_bias(self, gap: Floats, noise: Floats) -> Floats:
        """Return that of an average, from its `gap` and the variance of that.

        Biases mostly cancel in an average, so only a gap beyond two standard errors counts. The
        rival keeps a share of the bias, which falls as the square of the bandwidth.
        """
        kept = _NARROWER ** (2 / len(self.curve.unit))
        return (gap**2 - 4 * noise).clip(0) / (1 - kept) ** 2

    def _unit_errors(self, bandwidth: Floats) -> Floats:
        """Return the standard deviation (c,) of each cell's score."""
        sample, nuisance, kernel = self.scores.sample, self.nuisance, self.rows.settings.kernel
        ratios = self.pilot / np.minimum(bandwidth, 1) / KERNELS[kernel].equivalent
        shared, own = pilot_overlaps(KERNELS[kernel], 2, ratios)
        variance = nuisance.variance(1 - 2 * shared + own) * self._information
        return nuisance.slope * np.sqrt(variance * self.rows.cells.sums(sample.weights**2))

    def loadings(
        self, x: Floats, axes: tuple[int, ...], request: Request, mean: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return ``L`` (m, q), such that ``L L'`` is the covariance, and the degrees of freedom.

        A value is on the curve's scale, and a derivative on that of the times. With `mean` (m,),
        the one row is for that weighted sum of the points.

        Notes
        -----
        To first order the error is ``sum_i l_i(x) psi_i``, for the blend's equivalent weights ``l``
        and the scores ``psi``. The variance between the layers is added. The correction for bias
        adds a multiple of the local mean square of the gap to a narrower blend, which takes the
        correlation of that gap. A cautious interval counts it at least once, and also adds the
        excess variance of a still narrower blend.
        """
        curve, shares, c = self.curve, self.curve.akaike_weights, len(self.rows.cells.centres)
        layers, responses, count = list(curve.layers), list(self._own_responses), len(curve.layers)
        if request.bias_correct:
            layers.append(self._rival.layers[0])
            responses.append(self._rival_responses[0])
            if request.cautious:
                layers.append(self._narrower(_CAUTIOUS_CAP))
                responses.append(self._responses(layers[-1]))

        def weights(at: Floats) -> Floats:
            logs = curve.windows.at(at)
            readers = [layer.readers(at, logs, curve.polynomial) for layer in layers]
            pairs = zip(readers, curve.layers, strict=False)
            each = np.column_stack([reader @ layer.coefs.ravel() for reader, layer in pairs])
            equivalent = [r @ response for r, response in zip(readers, responses, strict=True)]
            own, value = np.tensordot(shares, equivalent[:count], 1), each @ shares[:, None]
            found = np.hstack((own, *equivalent[count:], (each - value) * np.sqrt(shares)))
            return found * (curve.scale.slope(value) if axes else 1)

        found = curve.differences(weights, x, axes)
        found = found if mean is None else mean[None] @ found
        inflation, df = self._robust(found[:, :c])
        *blends, between = np.split(found, c * np.arange(1, len(layers) - count + 2), axis=1)
        errors = self._unit_errors(curve.bandwidth) * np.sqrt(inflation)[:, None]
        own, *rivals = (blend * errors for blend in blends)
        if not request.bias_correct:
            return np.hstack((own, between)), df
        gap = rivals[0] - own
        if mean is None:
            weight = max(self._gap_weight, 1) if request.cautious else self._gap_weight
            size = weight * self._squared_gap(x, axes)
        else:
            size = self._squared_bias(mean[None] @ self._gap(x, axes), (gap**2).sum(axis=1))
        if request.cautious:
            size += np.abs((rivals[1] ** 2 - own**2).sum(axis=1))
        gap *= np.sqrt(size / ((gap**2).sum(axis=1) + 1e-300))[:, None]
        return np.hstack((own, gap, between)), df

    @cached_property
    def _group_scores(self) -> Floats:
        rows, influence = self.rows, self.nuisance.influence
        return rows.settings.dependence.loadings(rows.positions, influence, rows.cells.of_row)

    def by_group(self, loadings: Floats) -> tuple[Floats, Floats]:
        """Split `loadings` into those of the noise, by cluster or block, and those of the bias."""
        errors = self._unit_errors(self.curve.bandwidth)
        own, rest = np.split(loadings, [len(errors)], axis=1)
        grouped = own / np.maximum(errors, 1e-300) @ self._group_scores.T
        return scaled_to(grouped, np.linalg.norm(own, axis=1)), rest

    @cached_property
    def _score_covariance(self) -> Floats:
        return self.rows.score_covariance(self.nuisance.influence)

    def _robust(self, equivalent: Floats) -> tuple[Floats, Floats]:
        """Return `Dependence.inflation` for each row of equivalent weights (m, c)."""
        rows, dependence = self.rows, self.rows.settings.dependence
        if dependence.independent:
            return np.ones(len(equivalent)), np.full(len(equivalent), np.inf)
        case, nuisance = self.scores.sample.weights, self.nuisance
        squares = rows.cells.sums(nuisance.influence**2)
        if np.ptp(case):  # they may depend on the outcome; `_unit_errors` takes them not to
            squares = (
                (squares > 0) * rows.cells.sums(case**2) * nuisance.slope**2 * nuisance.efficient
            )
        plain = equivalent**2 @ squares + 1e-300
        robust = np.einsum("ij,ij->i", equivalent @ self._score_covariance, equivalent)
        groups = dependence.effective_groups(rows.positions, rows.cells.of_row, case, equivalent)
        factor, df = dependence.absorbed(groups)
        return robust / plain * factor, df

    def profile(self, x: Floats, centre: float, error: float, df: float) -> Profile | None:
        """Return the likelihood profile at one point (1, d), for times on their own scale.

        It is Thomas and Grunkemeier's ratio for the nearby residuals, which are rescaled to the
        point's sparsity and placed so that their quantile is `centre`. It is calibrated to the
        curve's effective number of rows there, which the standard `error` implies. Where `centre`
        is NaN, it is the ratio for the nearby times themselves.
        """
        curve, rows, level = self.curve, self.rows, self.scores.level
        dependence = rows.settings.dependence
        width = np.repeat(reach_windows(rows.cells, x, level), x.shape[1])
        if not np.isnan(centre):
            width = np.maximum(width, np.minimum(curve.widths(x)[0], 1))
        near, _, kernel = rows.windows.window(Points.of(x), width, KERNELS["epanechnikov"])
        if not len(near):
            return None
        if np.isnan(centre):
            pooled = product_limit(rows.scores.sample.take(near).times_weights(kernel), True)
            evidence = curve_evidence(rows.positions[near], pooled, level, dependence)
            return evidence.censored_profile()
        nuisance, here = self.nuisance, np.argmin(((rows.cells.centres - x) ** 2).sum(axis=1))
        residual = self.scores.sample.take(near).minus(self.fitted[near])
        ratio = nuisance.sparsity[here] / nuisance.sparsity[rows.cells.of_row[near]]
        entry = None if residual.entry is None else ratio * residual.entry
        weights = residual.weights * kernel
        rescaled = replace(residual, time=ratio * residual.time, entry=entry, weights=weights)
        pooled = product_limit(rescaled, bridge_gaps=True)
        scale = weights.sum() * (error / nuisance.sparsity[here]) ** 2
        scale /= max(curve_evidence(near, pooled, level, dependence).greenwood(), 1e-12)
        profile = censored_profile(pooled, level, max(scale, 1e-300), df)
        times = profile.times - np.nan_to_num(pooled.quantile(level)) + centre
        return replace(profile, times=curve.scale.back(times))
