"""Chooses a curve's scale, and weighs its bandwidths by how well each predicts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ..arrays import Floats, Ints
from ..bandwidth.search import Search, walk
from ..caching import cached_property
from ..censoring.cells import extent
from ..censoring.subsets import canonical_order, thinned
from ..censoring.weights import CheckLoss
from ..censoring.windows import Points, Polynomial
from ..compiled.kernels import KERNELS
from ..estimators.fields import in_parts, softmax
from ..estimators.reach import reach_field
from ..inference.nuisance import Scores
from .curve import BlendedCurve, Layer, place_anchors
from .design import design_windows
from .rows import Settings, Stratum
from .scales import Scale

_MOST_ROWS = 20_000, 4000  # that are searched, with one covariate and with more
_STEP, _WIDEST = 1.4, 3.0  # the ratio of neighbouring bandwidths, and the last, in extents
# Empirical, from the tuning models of replications/lifetimes.py.
_PENALTY = 2.3  # for each degree of freedom; Akaike's 2 lets noise through
_LOG_BONUS = 2.0  # by which the linear scale must beat the logarithm
_LEAST_WEIGHT = 1e-3  # a layer with less is dropped, for speed


@dataclass(frozen=True)
class _Trial:
    """A layer on `scale`, its values (n,) on the first scale, and its smoother (c, c)."""

    layer: Layer
    scale: Scale
    fitted: Floats
    smoother: Floats


class _Contest:
    """The trials of one stratum. `curve` is the frame that they fill."""

    def __init__(self, rows: Stratum, curve: BlendedCurve) -> None:
        self.rows, self.curve, self.scores = rows, curve, rows.on(curve.scale)
        cells = rows.cells
        self.logs = curve.windows.at(cells.centres)
        self.mass = cells.sums(self.scores.sample.weights)
        self.seen = curve.reach.at(cells.centres)[:, 0] >= rows.scores.level - 1e-9
        self.trials: list[_Trial | None] = []
        self.temperature = 1.0

    def _at_rows(self, layer: Layer, centres: Floats) -> Floats:
        """Return the layer at the rows, from its values at the cells' `centres`."""
        x, cells, curve = self.rows.x, self.rows.cells, self.curve
        if x.shape[1] == 1 and len(centres) > 1:
            offsets = x[:, 0] - cells.centres[cells.of_row, 0]
            slopes = np.gradient(centres, cells.centres[:, 0])
            return centres[cells.of_row] + offsets * slopes[cells.of_row]
        both = np.hstack((x, self._row_logs))
        d, polynomial = x.shape[1], curve.polynomial
        return in_parts(lambda at: layer.at(at[:, :d], at[:, d:], polynomial)[:, None], both)[:, 0]

    @cached_property
    def _row_logs(self) -> Floats:
        return in_parts(self.curve.windows.at, self.rows.x)

    def trial(self, bandwidth: Floats, scale: Scale) -> _Trial | None:
        """Fit one layer; None if no anchor has a fit."""
        rows, curve, centres = self.rows, self.curve, self.rows.cells.centres
        scores = self.scores if scale is curve.scale else rows.on(scale)
        layer = rows.fit(place_anchors(curve.windows, rows.cells, bandwidth), scores, curve.reach)
        if not len(layer.anchors):
            return None
        readers = layer.readers(centres, self.logs, curve.polynomial)
        fitted = self._at_rows(layer, readers @ layer.coefs.ravel())
        if scale is not curve.scale:
            fitted = curve.scale.forward(scale.back(fitted))
        responses = layer.responses(centres, self.mass, curve.polynomial, rows.settings.kernel)
        return _Trial(layer, scale, fitted, readers[self.seen] @ responses[:, self.seen])

    def df(self, trial: _Trial) -> float:
        """Return the trace of the smoother."""
        return float(np.diag(trial.smoother) @ self.mass[self.seen])

    def rough(self, bandwidths: Sequence[Floats]) -> Floats:
        """Score the bandwidths as if the noise were the same everywhere, fitting any new ones."""
        self.trials += [self.trial(h, self.curve.scale) for h in bandwidths[len(self.trials) :]]
        counted, scores = self.seen[self.rows.cells.of_row], self.scores
        losses, df = np.full((2, len(self.trials)), np.inf)
        for k, trial in enumerate(self.trials):
            if trial is not None:
                losses[k] = scores.check_loss(trial.fitted) @ counted
                df[k] = self.df(trial)
        if np.isinf(losses).all():
            return losses
        check = CheckLoss(scores.sample.time, scores.loss, np.array(np.inf))
        criterion = losses
        for _ in range(2):
            best = self.trials[int(np.argmin(criterion))]
            assert best is not None
            dispersion = np.fmax(check.dispersion(np.where(counted, best.fitted, np.nan)), 1e-200)
            criterion = 2 * (losses - losses.min()) / dispersion / self.temperature
            criterion += _PENALTY * df
        return criterion

    def judge(self, best: _Trial) -> None:
        """Estimate, from a good trial's residuals, what `criterion` needs."""
        rows, weights = self.rows, self.scores.sample.weights
        nuisance = rows.nuisance(self.scores, best.fitted, self.seen)
        dispersion = nuisance.slope * nuisance.known * (weights @ weights) / weights.sum()
        self.precision = (self.seen / dispersion)[rows.cells.of_row]
        self.robust = None
        if not rows.settings.dependence.independent:
            sizes = nuisance.slope * np.sqrt(nuisance.known)
            scaled = nuisance.influence / sizes[rows.cells.of_row]
            self.robust = rows.score_covariance(scaled)[np.ix_(self.seen, self.seen)]
            self.plain = rows.cells.sums(scaled**2)[self.seen]
        self.temperature = self._inflation(best)

    def _inflation(self, trial: _Trial) -> float:
        """Return the factor by which dependent rows raise a trial's optimism."""
        if self.robust is None or not self.plain.any():
            return 1.0
        optimism = np.sum(trial.smoother * self.robust)
        return max(float(optimism / (np.diag(trial.smoother) @ self.plain)), 1.0)

    def criterion(self, trial: _Trial) -> float:
        """Return ``2 sum loss_i / (J_i sigma_i^2) + 2.3 trace``, on the scale of a deviance.

        ``J`` is the slope of a row's expected score, and ``sigma^2`` the variance of its influence.
        With few events the penalty grows, as in Hurvich, Simonoff and Tsai (1998), and twice as
        fast, since a close fit also shrinks the residuals that ``J`` comes from.
        """
        df = self.df(trial) * self._inflation(trial)
        events = float(self.scores.sample.counts @ self.scores.sample.event)
        penalty = _PENALTY * df / max(1 - 2 * df / events, 0.2)
        loss = 2 * self.scores.check_loss(trial.fitted) @ self.precision
        return float(loss + penalty) / self.temperature

    def akaike_weights(self, trials: Sequence[_Trial], criterion: Floats) -> Floats:
        """Return Akaike's weights. Trials whose windows are mostly the floor count as one."""
        floor = np.exp(np.median(self.logs[:, 1:]))
        sizes = np.array([trial.layer.bandwidth.mean() for trial in trials])
        return softmax(-criterion / 2 - np.log1p((floor / sizes) ** 2))


def _frame(rows: Stratum, origin: Floats, unit: Floats, scale: Scale) -> BlendedCurve:
    """Return a curve without layers."""
    sample, level, degree = rows.scores.sample, rows.scores.level, rows.settings.degree
    polynomial: Polynomial = rows.windows.polynomial(np.ones(len(unit)), degree)
    windows = design_windows(rows.x, rows.cells, sample.event, level, degree, len(polynomial))
    return BlendedCurve(
        origin=origin, unit=unit, recipe=polynomial.recipe, scale=scale, windows=windows,
        reach=reach_field(sample, rows.cells, windows, level), layers=[],
        akaike_weights=np.empty(0), end=sample.end, df=np.nan,
    )  # fmt: skip


def _search(
    rows: Stratum, curve: BlendedCurve, scales: Sequence[Scale]
) -> tuple[BlendedCurve, Search]:
    contest, d = _Contest(rows, curve), len(curve.unit)
    lowest = max(float(np.exp(np.median(contest.logs[:, 1:]))) / 2, 0.012)
    first = min(np.ceil(np.log(lowest) / np.log(_STEP)), -1)
    rungs = np.append(_STEP ** np.arange(first, 2), _WIDEST)
    rough = walk(contest.rough, np.ones(d), rungs)[1]
    best, trials = contest.trials[int(np.argmin(rough))], list(filter(None, contest.trials))
    if best is None:
        return curve, Search(np.full(d, np.nan), "blend")
    if not rows.settings.dependence.independent:
        # Dependent rows flatter a close fit, whose residuals then hide the dependence.
        contest.judge(min(trials, key=contest.df))
        best = contest.trials[int(np.argmin(contest.rough([])))] or best
    contest.judge(best)
    criterion = np.array([contest.criterion(trial) for trial in trials])
    if trials[int(np.argmin(criterion))] is not best:
        contest.judge(trials[int(np.argmin(criterion))])
        criterion = np.array([contest.criterion(trial) for trial in trials])
    tried = np.array([trial.layer.bandwidth for trial in trials])
    for scale in scales[1:]:  # another scale can only help by allowing the same or wider windows
        sizes = np.log(tried).sum(axis=1)
        wide = tried[sizes >= sizes[softmax(-criterion / 2) > 0.01].min()]
        others = list(filter(None, (contest.trial(bandwidth, scale) for bandwidth in wide)))
        rival = np.array([contest.criterion(trial) for trial in others])
        if others and rival.min() + _LOG_BONUS < criterion.min():
            trials, criterion = others, rival
            tried = np.array([trial.layer.bandwidth for trial in trials])
    search = Search(np.full(d, np.nan), "blend", 0, tried * curve.unit, criterion)
    weights = contest.akaike_weights(trials, criterion)
    kept = weights > _LEAST_WEIGHT
    trials, weights = list(compress(trials, kept)), weights[kept] / weights[kept].sum()
    return replace(
        curve, scale=trials[0].scale, layers=[trial.layer for trial in trials],
        akaike_weights=weights, df=float(weights @ list(map(contest.df, trials))),
    ), search  # fmt: skip


def fit_curve(
    values: Floats, scores: Scores, positions: Ints, settings: Settings
) -> tuple[BlendedCurve, Search]:
    """Return one stratum's curve, and its search.

    The search uses the exact solver and, on very many rows, an even subset of them. The layers
    that keep any weight are then refitted, at bandwidths that shrink as ``n^(-1 / (d + 6))``:
    between the rates for a local line and for a blend away from the edges.
    """
    (n, d), origin, unit = values.shape, values.min(axis=0), extent(values)
    rows = Stratum((values - origin) / unit, scores, positions, settings)
    scales = Scale.options(scores.sample.time, settings.logged)
    exact = replace(settings, control=replace(settings.control, solver="exact"))
    subset, most = replace(rows, settings=exact), _MOST_ROWS[d > 1]
    if n > most:
        subset = subset.take(thinned(canonical_order(Points.of(values), scores.sample), most))
    curve, search = _search(subset, _frame(subset, origin, unit, scales[0]), scales)
    if curve.layers and (n > most or settings.control.solver != "exact"):
        factor, full = min(most / n, 1) ** (1 / (d + 6)), _frame(rows, origin, unit, curve.scale)
        scaled = rows.on(curve.scale)
        placed = [
            place_anchors(full.windows, rows.cells, factor * one.bandwidth) for one in curve.layers
        ]
        layers = [rows.fit(layer, scaled, full.reach) for layer in placed]
        kept = np.array([len(layer.anchors) > 0 for layer in layers])
        curve = replace(
            full, layers=[layer for layer in layers if len(layer.anchors)],
            akaike_weights=curve.akaike_weights[kept] / curve.akaike_weights[kept].sum(),
            df=len(curve.recipe) + (curve.df - len(curve.recipe)) / factor**d,
        )  # fmt: skip
        search = replace(search, candidates=factor * search.candidates)
    equivalent = KERNELS[settings.kernel].equivalent
    return curve, replace(search, candidates=search.candidates * equivalent)
