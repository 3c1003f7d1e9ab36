"""Ten-fold cross-validation of the censoring-corrected check loss."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..censoring.windows import Points, Smoothing, Windows
from ..estimators.local import LeaveOut, LocalModel, fit_local
from ..parallel import spread
from .search import canonical_order, extent, ladder, thinned, walk

_FOLDS = 10
_MOST_ROWS = (20_000, 4000, 2000)  # for one, two, and more covariates


def fewest_events(model: LocalModel) -> int:
    """Return how many events every window must hold under a bandwidth that was chosen."""
    smoothing = model.smoothing
    terms = len(model.windows.polynomial(smoothing.bandwidth, smoothing.degree))
    tail = min(model.level, 1.0 - model.level)
    return int(max(4 + 4 * terms, (1 + terms) / tail))


class CrossValidation:
    """The held-out loss of a local model at any bandwidth.

    The weights come from one pilot on all the rows, so every candidate is judged by the same
    loss. A prediction is cut off at the last time at which its row is still well observed, past
    which the loss says nothing. A row that a candidate cannot predict is charged the worst loss
    that any candidate makes on it, so that leaving hard rows out never pays.

    `groups` labels rows that must be left out together. On very many rows the search runs on an
    evenly spread subset, and `factor` carries its answer to the full size.
    """

    def __init__(self, model: LocalModel, groups: Ints | None) -> None:
        rows, sample = model.windows.rows, model.correction.sample
        n, d = rows.values.shape
        chosen = thinned(canonical_order(rows, sample), _MOST_ROWS[min(d, 3) - 1])
        self.factor = (len(chosen) / n) ** (1 / (d + 4 * (model.smoothing.degree // 2 + 1)))
        self.rows, self.sample, self.control = rows.take(chosen), sample.take(chosen), model.control
        self.windows = Windows(self.rows, self.sample.event)
        self.smoothing = replace(model.smoothing, fewest=fewest_events(model))
        self.fitted_loss = model.correction.loss(model.level).take(chosen)
        self.judged_loss = model.correction.proper_loss(model.level).take(chosen)
        self.horizon = model.correction.horizon[chosen]
        self.folds = (np.arange(len(chosen)) if groups is None else groups[chosen]) % _FOLDS
        self.predictions: list[Floats] = []

    def predict(self, bandwidth: Floats) -> Floats:
        """Return each row's prediction from the other folds; close rows share one fit."""
        smoothing: Smoothing = replace(self.smoothing, bandwidth=bandwidth)
        size = np.minimum(bandwidth / smoothing.kernel.equivalent, 0.5 * extent(self.rows.values))
        held = Points(self.rows.values, self.rows.strata * _FOLDS + self.folds)
        anchors, cell = held.pooled(size / (3 if smoothing.degree else 8))
        strata, fold = np.divmod(anchors.strata, _FOLDS)
        fit = fit_local(
            self.windows, self.sample, self.fitted_loss, Points(anchors.values, strata),
            smoothing, self.control, LeaveOut(self.folds, fold, fold),
        )  # fmt: skip
        return fit.read(cell, self.rows.values - anchors.values[cell])

    def losses(self) -> Floats:
        """Return the loss (k, n) of every candidate so far on every row."""
        time = np.minimum(self.sample.time, self.horizon)
        predicted = np.minimum(np.array(self.predictions), self.horizon)
        hinge, linear = self.judged_loss.hinge, self.judged_loss.linear
        losses = hinge * np.maximum(predicted - self.sample.time, 0) - linear * (predicted - time)
        worst = np.nan_to_num(np.fmax.reduce(losses, axis=0))
        return np.where(np.isnan(losses), worst, losses) / self.sample.weights.mean()

    def _score(self, candidates: Sequence[Floats]) -> Floats:
        fresh = candidates[len(self.predictions) :]
        self.predictions += spread(self.predict, fresh, "Choosing the bandwidth", self.control)
        return self.losses().mean(axis=1)

    def search(self) -> tuple[Floats, Floats]:
        """Return the candidates (k, d), for the full sample, and their mean held-out loss."""
        d, strata = self.rows.values.shape[1], len(self.windows.bounds) - 1
        rungs = ladder(int(self.sample.event.sum()) // strata + 1, d, self.smoothing.fewest)
        unit = extent(self.rows.values) * self.smoothing.kernel.equivalent
        candidates, criterion = walk(self._score, unit, rungs)
        return self.factor * candidates, criterion
