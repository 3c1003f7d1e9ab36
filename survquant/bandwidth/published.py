"""The selectors of the papers, as published."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Floats, Ints
from ..censoring.beran import Beran
from ..censoring.cells import extent
from ..censoring.subsets import canonical_order, thinned
from ..censoring.weights import Correction
from ..estimators.local import LeaveOut, LocalModel, fit_local
from ..options import LocalCV
from ..parallel import distribute
from .cells import mean_regression_search
from .search import Search, ladder, least

_MOST_PREDICTED = 500  # rows whose left-out predictions make a criterion


def _inverse_weights(model: LocalModel) -> Floats:
    correction = model.correction
    if correction.rule.reads == "censored":
        correction = Correction("ipcw", correction.pilot)
    return correction.own.inverse


def yu_jones(model: LocalModel, groups: Ints | None) -> Search:
    """Return ``h_mean * (tau (1 - tau) / phi(Phi^-1(tau))^2)^(1/5)`` (Yu and Jones, 1998).

    ``h_mean`` cross-validates a local linear mean of the event times, each weighted by one over
    its chance of being observed.
    """
    from statistics import NormalDist

    sample, level, normal = model.correction.sample, model.level, NormalDist()
    weights = _inverse_weights(model) * sample.weights
    seen = weights > 0
    candidates, criterion = mean_regression_search(
        model.windows.rows.take(seen), sample.time[seen, None], weights[seen], linear=True,
        clusters=None if groups is None else groups[seen],
    )  # fmt: skip
    ratio = level * (1 - level) / normal.pdf(normal.inv_cdf(level)) ** 2
    candidates = candidates * ratio**0.2 * model.smoothing.kernel.equivalent
    chosen = least(candidates, criterion)
    return Search(chosen, "yu-jones", model.fewest_events, candidates, criterion)


def median_error(model: LocalModel, groups: Ints | None) -> float:
    """Return the median of ``|left-out fit - z * a|`` (Bücher et al., section 4)."""
    sample, rows = model.correction.sample, model.windows.rows
    chosen = thinned(canonical_order(rows, sample), _MOST_PREDICTED)
    labels = np.arange(len(sample)) if groups is None else groups
    fit = fit_local(
        model.windows, sample, model.correction.loss(model.level), rows.take(chosen),
        model.smoothing, model.control, LeaveOut(labels, labels[chosen], labels[chosen]),
    )  # fmt: skip
    errors = np.abs(fit.values() - (sample.time * _inverse_weights(model))[chosen])
    return float(np.median(np.where(np.isnan(errors), np.inf, errors)))


def common_candidates(model: LocalModel) -> Floats:
    """Return candidates (k, d) in which every covariate is smoothed alike."""
    values, events = model.windows.rows.values, int(model.correction.sample.event.sum())
    rungs = ladder(events, values.shape[1], model.fewest_events)
    return rungs[:, None] * extent(values) * model.smoothing.kernel.equivalent


def median_cv(model: LocalModel, groups: Ints | None) -> Search:
    """Return the candidate with the least `median_error`."""
    candidates, fewest = common_candidates(model), model.fewest_events
    models = [model.with_bandwidth(candidate, fewest) for candidate in candidates]
    score = partial(median_error, groups=groups)
    criterion = np.array(distribute(score, models, "Choosing the bandwidth", model.control))
    return Search(least(candidates, criterion), "median-cv", fewest, candidates, criterion)


def local_cv(
    model: LocalModel, rule: LocalCV, pilots: Floats | None, clusters: Ints | None
) -> Search:
    """Return both bandwidths by El Ghouch and Van Keilegom's section 6, for one covariate.

    For each row near `x0`, the pilot and the fit are both computed without the rows within `r` of
    it, and the fit is compared with the observed time. The paper's losses are for the median,
    so any other level takes the check loss. The row's cluster is left out too, if there are
    `clusters`. `pilots` overrides the pilot's candidates.
    """
    rows, sample, kernel = model.windows.rows, model.correction.sample, model.smoothing.kernel
    x, unit = rows.values[:, 0], extent(rows.values)[0] * kernel.equivalent
    widths = np.array(rule.bandwidths or unit * np.geomspace(0.07, 1.0, 10))
    if pilots is None:
        pilots = np.array(rule.pilot_bandwidths or unit * np.geomspace(0.07, 1.0, 6))
    nearest = np.argsort(np.abs(x - (np.median(x) if rule.x0 is None else rule.x0)), kind="stable")
    predicted = thinned(nearest[: max(int(len(x) * rule.k), 1)], _MOST_PREDICTED)
    smoothing = replace(model.smoothing, bandwidth=widths[:1], fewest=0)
    estimates = (Beran(sample, rows, np.array([h]), kernel, model.control) for h in pilots)
    corrections = [Correction(model.correction.method, one) for one in estimates]

    def errors(row: int) -> Floats:
        kept = np.ones(len(x)) if clusters is None else 1.0 * (clusters != clusters[row])
        kept[max(row - rule.r, 0) : row + rule.r + 1] = 0.0
        at = rows.take(np.full(len(widths), row))
        fits = [
            fit_local(
                model.windows, sample, correction.reweighted(kept).loss(model.level), at,
                smoothing, model.control, widths=widths[:, None].copy(),
            ).values()
            for correction in corrections
        ]  # fmt: skip
        residuals = sample.time[row] - np.array(fits).T
        if rule.loss == "L2" and model.level == 0.5:
            return residuals**2
        return 2 * residuals * (model.level - (residuals < 0))

    losses = np.array(
        distribute(errors, predicted.tolist(), "Choosing the bandwidth", model.control)
    )
    worst = np.nan_to_num(np.fmax.reduce(losses.reshape(len(losses), -1), axis=1))
    table = np.where(np.isnan(losses), worst[:, None, None], losses).mean(axis=0)
    scores = table.min(axis=1)
    if rule.method == "II":
        scores = table.mean(axis=1) + rule.lam * table.std(axis=1, ddof=int(len(pilots) > 1))
    best = int(np.flatnonzero(scores == scores.min())[-1])
    return Search(
        widths[best : best + 1], f"LocalCV, Method {rule.method}", 0,
        np.repeat(widths, len(pilots))[:, None], table.ravel(), np.tile(pilots, len(widths)),
        float(pilots[np.argmin(table[best])]),
    )  # fmt: skip
