"""The cross-validated check loss of several models of one response."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Floats, Ints
from ..bandwidth.beran import beran_bandwidth
from ..censoring.beran import Beran
from ..censoring.conditioning import choose_conditioning, strata_of
from ..censoring.weights import Correction
from ..errors import SurvquantError
from ..estimators.status import CENSORED
from ..formula.response import is_logged
from ..models.base import Predictor
from ..models.fitting import fit_again
from ..models.problem import Covariates, Problem
from ..parallel import distribute
from ..responses.base import Response

_UNDO: tuple[Callable[[Floats], Floats], ...] = (
    lambda y: y, np.exp, np.expm1, np.exp2, lambda y: 10**y
)  # fmt: skip


@dataclass(frozen=True)
class Losses:
    """For each of v models and k levels: the mean `loss`, and the `std_error` of its excess.

    Attributes
    ----------
    unanswered : (v,) the share of the rows that a model could not predict
    """

    loss: Floats
    std_error: Floats
    unanswered: Floats


def _common_scale(
    models: Mapping[str, Predictor],
) -> tuple[Problem, list[Callable[[Floats], Floats]]]:
    """Return the problem on whose scale all are judged, and what takes each model to it."""
    name = min(models, key=lambda name: is_logged(models[name].problem.frame.response.label))
    first = models[name].problem
    found: list[Callable[[Floats], Floats]] = []
    for other, model in models.items():
        problem, own = model.problem, model.problem.frame
        if not own.index.equals(first.frame.index):
            raise SurvquantError(
                f"{name!r} and {other!r} were fitted to different rows ({len(first.frame.index):,} "
                f"and {len(own.index):,}). Drop the rows with missing values first, so that all "
                "the fits use the same ones."
            )
        if not np.array_equal(problem.tau, first.tau):
            raise SurvquantError(f"{name!r} and {other!r} have different tau. Fit them alike.")
        time, wanted = own.response.times_as_given, first.frame.response.times_as_given
        with np.errstate(over="ignore"):
            matches = [undo for undo in _UNDO if np.allclose(undo(time), wanted, 1e-6, 0)]
        alike = type(own.response) is type(first.frame.response)
        if not (
            matches and alike and np.array_equal(own.response.event, first.frame.response.event)
        ):
            raise SurvquantError(
                f"{name!r} and {other!r} have different responses. Only a response and its "
                "logarithm can be compared."
            )
        if not np.array_equal(own.weights, first.frame.weights):
            raise SurvquantError(f"{name!r} and {other!r} have different weights. Fit them alike.")
        found.append(partial(_undone, matches[0], own.response))
    return replace(
        first, frame=replace(first.frame, response=first.frame.response.unlinked())
    ), found


def _undone(undo: Callable[[Floats], Floats], response: Response, values: Floats) -> Floats:
    return undo(response.shown(values))


def _all_covariates(models: Mapping[str, Predictor]) -> tuple[Floats, Ints]:
    """Return the continuous covariates, and the groups, of any of the models."""
    numeric: dict[bytes, Floats] = {}
    groups: dict[bytes, Ints] = {}
    for model in models.values():
        values, codes = Covariates.of(model.problem.frame).split(model.problem.frame.design)
        for column in values.T:  # x and log(x) are one covariate
            numeric.setdefault(np.argsort(column, kind="stable").tobytes(), column)
        groups |= {column.tobytes(): column for column in codes.T}
    n = len(values)
    return (
        np.column_stack([np.empty((n, 0)), *numeric.values()]),
        np.column_stack([np.empty((n, 0), np.int64), *groups.values()]),
    )


def _weights(problem: Problem, numeric: Floats, groups: Ints) -> Correction:
    """Return one set of inverse weights, given all the covariates."""
    sample = problem.sample
    rows = choose_conditioning(numeric, groups, sample, 0, indices=True).points(numeric, groups)
    if rows.values.shape[1] and not sample.complete:
        widths = beran_bandwidth(rows, sample, problem.kernel, undersmooth=True).bandwidth
    else:
        widths = np.full(rows.values.shape[1], np.inf)
    return Correction("ipcw", Beran(sample, rows, widths, problem.kernel, problem.control))


def _folds(problem: Problem, groups: Ints, count: int) -> Ints:
    """Return each row's fold. Clusters and blocks stay whole, and other rows are dealt by group."""
    rng, dependence = np.random.default_rng(problem.seed), problem.dependence
    if dependence.block:
        return np.arange(dependence.rows) * count // dependence.rows
    if dependence.cluster is not None:
        return rng.permutation(dependence.cluster.max() + 1)[dependence.cluster] % count
    order = np.lexsort((rng.random(dependence.rows), problem.sample.event, strata_of(groups)))
    return np.argsort(order) % count


def cross_validate(models: Mapping[str, Predictor], count: int) -> Losses:
    """Return the losses of predictions from the other folds.

    Notes
    -----
    The loss is ``rho(min(T, h) - min(q, h))`` for the check function ``rho``, and the last time
    ``h`` at which rows like this one are well observed. It is estimated by inverse weights. A
    quantile that censoring hides counts as ``h``; any other that is missing is charged the worst
    loss that a model makes on the row.
    """
    if any(model.problem.frame.response.recorded for model in models.values()):
        # A step quantile wins on recorded times and loses on spread ones, whatever its covariates.
        models = {name: replace(one, problem=one.problem.spread()) for name, one in models.items()}
    problem, undo = _common_scale(models)
    grouped = max(
        (model.problem for model in models.values()), key=lambda one: not one.dependence.independent
    )
    numeric, groups = _all_covariates(models)
    fold, sample, sign = _folds(grouped, groups, count), problem.sample, problem.sign
    if fold.max() + 1 < count:
        raise SurvquantError(f"There are too few rows or clusters for {count} folds. Use fewer.")
    for codes in (*groups.T, strata_of(groups)):  # a group that lies in one fold is never left out
        first = fold[np.unique(codes, return_index=True)[1]][codes]
        fold = np.where((np.bincount(codes, fold != first) == 0)[codes], -1, fold)

    def predictions(task: tuple[Predictor, int]) -> Floats:
        model, frame, out = task[0], task[0].problem.frame, fold == task[1]
        found = np.full((len(problem.tau), out.sum()), np.nan)
        try:
            fitted = fit_again(model, frame.take(np.flatnonzero(~out)))
            query = fitted.locate(frame.take(np.flatnonzero(out)).design)
        except (SurvquantError, np.linalg.LinAlgError):
            return found
        for k in range(len(found)):
            values, status = fitted.evaluate(query, k)
            found[k] = np.where(status == CENSORED, np.inf, values)
        return found

    used = np.unique(fold[fold >= 0]).tolist()
    tasks = [(model, j) for model in models.values() for j in used]
    parts = iter(distribute(predictions, tasks, "Cross-validation", problem.control))
    predicted = np.full((len(models), len(problem.tau), len(fold)), np.nan)
    for v, back in enumerate(undo):
        for j in used:
            with np.errstate(over="ignore"):
                predicted[v][:, fold == j] = sign * back(sign * next(parts))
    correction, rows = _weights(problem, numeric, groups), np.flatnonzero(fold >= 0)
    if not len(rows):
        raise SurvquantError("Every group lies within one fold, so no row can be left out.")
    horizon = np.minimum(correction.horizon, sample.time.max())[rows]
    time, shares = sample.time[rows], sample.weights[rows] / sample.weights[rows].sum()
    inverse, dependence = correction.inverse[rows], grouped.dependence.take(rows)
    loss, errors = np.empty((2, len(models), len(problem.tau)))
    for k, level in enumerate(problem.levels):
        cut = np.minimum(predicted[:, k, rows], horizon)
        each = inverse * (np.maximum(cut - time, 0) - level * np.maximum(horizon - time, 0))
        each += level * (horizon - cut)
        each = np.where(np.isnan(each), np.nan_to_num(np.fmax.reduce(each, axis=0)), each)
        loss[:, k] = each @ shares
        excess = each - each[np.argmin(loss[:, k])]
        influence = (excess - (excess @ shares)[:, None]) * shares
        errors[:, k] = np.sqrt(np.diag(dependence.sandwich(influence.T)))
    return Losses(loss, errors, np.isnan(predicted[:, :, rows]).any(axis=1).mean(axis=1))
