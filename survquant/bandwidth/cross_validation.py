"""Ten-fold cross-validation of the censoring-corrected check loss: "cv" and "auto"."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..censoring.cells import extent
from ..censoring.subsets import canonical_order, dense_rows, thinned
from ..censoring.windows import Points, Windows
from ..estimators.local import LeaveOut, LocalModel, fit_local
from ..parallel import distribute
from .search import FOLDS, STEP, Search, averaged, ladder, least, walk

_MOST_ROWS = (20_000, 4000, 2000)  # for one, two, and more covariates
_SPARSEST = 0.15  # with several covariates, this share of the rows is too lonely to judge by
_TEMPERATURE, _TILT = 2.0, 0.25  # as in Akaike's weights, and the charge for a degree of freedom
_LOWER_LEVEL = 0.6  # as a share of one that is hard to judge
_PAST_HORIZON = 0.1  # a level is hard to judge if this share of its predictions lie there


class CrossValidation:
    """The held-out loss of a local model at any bandwidth.

    The weights come from one pilot on all the rows, so every candidate is judged by the same
    loss. `groups` labels rows that must be left out together. On very many rows the search runs
    on an evenly spread subset, and `factor` carries its answer to the full size.
    """

    def __init__(self, model: LocalModel, groups: Ints | None) -> None:
        rows, sample = model.windows.rows, model.correction.sample
        n, d = rows.values.shape
        chosen = thinned(canonical_order(rows, sample), _MOST_ROWS[min(d, 3) - 1])
        self.factor = (len(chosen) / n) ** (1 / (d + 4 * (model.smoothing.degree // 2 + 1)))
        self.rows, self.sample, self.control = rows.take(chosen), sample.take(chosen), model.control
        self.windows, self.extent = Windows(self.rows, self.sample.event), extent(self.rows.values)
        self.smoothing = replace(model.smoothing, fewest=model.fewest_events)
        self.loss = model.correction.loss(model.level).take(chosen)
        self.check_loss = model.correction.check_loss(model.level, chosen)
        self.folds = (np.arange(len(chosen)) if groups is None else groups[chosen]) % FOLDS
        self.scored = dense_rows(self.rows, _SPARSEST * (d > 1))
        self.predictions: list[Floats] = []

    def predict(self, bandwidth: Floats) -> Floats:
        """Return each row's prediction from the other folds; close rows share one fit."""
        smoothing = replace(self.smoothing, bandwidth=bandwidth)
        size = np.minimum(bandwidth / smoothing.kernel.equivalent, 0.5 * self.extent)
        held = Points(self.rows.values, self.rows.strata * FOLDS + self.folds)
        anchors, cell = held.pooled(size / (3 if smoothing.degree else 8))
        strata, fold = np.divmod(anchors.strata, FOLDS)
        fit = fit_local(
            self.windows, self.sample, self.loss, Points(anchors.values, strata),
            smoothing, self.control, LeaveOut(self.folds, fold, fold),
        )  # fmt: skip
        return fit.read(cell, self.rows.values - anchors.values[cell])

    def _score(self, candidates: Sequence[Floats]) -> Floats:
        fresh = candidates[len(self.predictions) :]
        self.predictions += distribute(self.predict, fresh, "Choosing the bandwidth", self.control)
        return self.check_loss.losses(np.array(self.predictions))[:, self.scored].mean(axis=1)

    def search(self) -> Search:
        """Return the search, settled on its least criterion."""
        d, strata = self.rows.values.shape[1], len(self.windows.bounds) - 1
        fewest, unit = self.smoothing.fewest, self.extent * self.smoothing.kernel.equivalent
        rungs = ladder(int(self.sample.event.sum()) // strata + 1, d, fewest)
        candidates, criterion = walk(self._score, unit, rungs)
        candidates = self.factor * candidates
        return Search(least(candidates, criterion), "cv", fewest, candidates, criterion)


def cross_validated(model: LocalModel, groups: Ints | None) -> Search:
    """Return the candidate with the least held-out loss."""
    return CrossValidation(model, groups).search()


def _blend(model: LocalModel, groups: Ints | None) -> tuple[Search, float]:
    """Return the blended search, and the share of the best predictions that cannot be judged."""
    validation = CrossValidation(model, groups)
    search, check_loss = replace(validation.search(), rule="auto"), validation.check_loss
    best = validation.predictions[int(np.argmin(search.criterion))]
    dispersion, hidden = check_loss.dispersion(best), float(np.mean(~(best <= check_loss.horizon)))
    if np.isnan(dispersion):
        return search, hidden
    unit = validation.factor * validation.extent * model.smoothing.kernel.equivalent
    df = np.prod(1 + unit / search.candidates, axis=1) * (len(model.windows.bounds) - 1)
    deviance = len(validation.scored) * search.criterion / dispersion
    scores = deviance + _TILT * df / len(unit) ** 1.5
    return replace(search, bandwidth=averaged(search.candidates, -scores / _TEMPERATURE)), hidden


def blended(model: LocalModel, groups: Ints | None) -> Search:
    """Return the geometric mean of the candidates, weighted by how well each predicts.

    The minimum of a cross-validation curve is noisy, and errs towards small bandwidths. So the
    loss is put on the scale of a log-likelihood, charged a little for each degree of freedom, and
    turned into tempered Akaike weights.

    Past the horizon a fit that is too high costs nothing, which favours wide windows. Where that
    is common, the bandwidth may not much exceed that of a lower, better observed level.
    """
    search, hidden = _blend(model, groups)
    if hidden <= _PAST_HORIZON or model.correction.sample.event.all():
        return search
    lower = _blend(replace(model, level=_LOWER_LEVEL * model.level), groups)[0]
    capped = np.minimum(search.bandwidth, STEP * lower.bandwidth)
    if np.array_equal(capped, search.bandwidth):
        return search
    return replace(search, bandwidth=capped, rule="auto, capped")
