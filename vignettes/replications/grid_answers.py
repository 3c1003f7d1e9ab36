"""The grid's answers: each makes one call on a fit, and knows what it should have found."""

import inspect
import re
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd
from grid_designs import SLOPES, invert
from harness import SERIAL

import survquant as sq

# Both lie between two whole numbers, where recorded and interpolated times have the same curve.
AFTER, HORIZON = 4.5, 8.5


@cache
def points(design):
    """Return six real rows from the 10th to the 90th percentile of x, with g's levels in turn."""
    rows = design.rows.sort_values("x").iloc[np.linspace(27, 248, 6).astype(int)]
    rows = rows.assign(g=np.resize(sorted(set(design.rows.g)), 6)).reset_index(drop=True)
    terms = design.form.terms
    return rows if "x" in terms else rows.drop_duplicates("g") if terms else rows[:1]


def _quantile(design, chance, level, exact=False):
    """Return the quantile on the formula's scale: of the times before rounding if `exact`."""

    def interpolated(time):
        low = np.floor(time - 0.5) + 0.5
        return chance(low.clip(0)) * (1 + low - time) + chance(low + 1) * (time - low)

    rounded = design.rounded and not exact
    time = invert(interpolated if rounded else chance, level)
    time = design.recorded(time) if rounded and design.form.steps else time
    return np.log(time) if design.logged else time


def conditional(design, rows, exact=False):
    """Return what the model estimates at `rows`: a quantile, or a trimmed mean."""
    signal = design.signal(rows)[:, None]
    low, high = design.options.get("trim", (design.tau, design.tau))
    levels = np.unique(low + (high - low) * (np.arange(300) + 0.5) / 300)
    return _quantile(design, lambda t: design.chance(t, signal), levels + 0 * signal, exact).mean(1)


def _coefficients(design):
    slopes, right = design.slopes, design.form.right
    if right.startswith("si("):
        direction = pd.Series({"x": SLOPES["x"]} | slopes)
        # Where only x acts its entry is 1, the end of its range, and so is not scored.
        return (direction / np.linalg.norm(direction))[int(design.null) :]
    zero = (0 * design.rows[:1].drop(columns="g")).assign(g="a")
    scale = np.log if design.linked else float
    base = scale(conditional(design, zero, exact=bool(slopes))[0])
    straight = [*slopes] if "s(" in right else ["x", *slopes] if slopes else []
    moved = {
        name: zero.assign(**{name: 1.0} if name in zero else {"g": name[4]}) for name in straight
    }
    found = {
        name: scale(conditional(design, row, exact=True)[0]) - base for name, row in moved.items()
    }
    return pd.Series(found if "s(" in right else {"Intercept": base} | found)


def _contrasted(design):
    """Return the variable that is compared or set, and its values."""
    return ("g", sorted(set(design.rows.g))) if "g" in design.form.terms else ("x", [-8.0, 2.0])


def _compare(fit, design):
    name, values = _contrasted(design)
    others = points(design)[1:2].drop(columns=name) if len(design.form.terms) > 1 else None
    return fit.compare(name, others, values=values)


def _differences(design):
    name, values = _contrasted(design)
    found = conditional(design, points(design).iloc[[1] * len(values)].assign(**{name: values}))
    return found[1:] - found[0]


def _remaining(design):
    signal = design.signal(points(design))
    level = design.chance(AFTER, signal) + design.tau * (1 - design.chance(AFTER, signal, True))
    return _quantile(design, lambda t: design.chance(t, signal), level)


def _mean_slope(design):
    """Return the true slope's mean over the rows that `trim` keeps, averaged over samples."""
    rng, means = np.random.default_rng(0), []
    for _ in range(50):
        rows = design.sample(rng)
        x, far = rows.x.to_numpy(), np.empty(len(rows))
        for own in rows.groupby("g").indices.values() if "g" in design.form.terms else [rows.index]:
            gaps = np.sort(np.abs(x[own, None] - x[own]), axis=1)
            far[own] = gaps[:, round(len(own) ** 0.5) - 1]
        means.append(rows[far <= np.quantile(far, 0.9) * (1 + 1e-9)])
    kept = pd.concat(means).groupby(["x", "g"]).size().reset_index(name="count")
    high, low = (conditional(design, kept.assign(x=kept.x + h), True) for h in (1e-4, -1e-4))
    return np.array([np.average((high - low) / 2e-4, weights=kept["count"])])


def _marginal(design, any_cause=False):
    """Return the population's chance of an event by times (v, k), with each value set for all."""
    name, values = _contrasted(design)
    signals = np.array([design.signal(design.rows.assign(**{name: value})) for value in values])
    return lambda time: design.chance(time[..., None], signals[:, None], any_cause).mean(
        axis=-1
    ), len(values)


def _standardised(design):
    chance, count = _marginal(design)
    return _quantile(design, chance, np.full((count, 1), design.tau))[:, 0]


def _risk(design):
    chance, count = _marginal(design)
    return chance(np.full((count, 1), HORIZON))[:, 0]


def _lost(design, any_cause=False):
    """Return the area under the curve. Rounded times have the curve's values at the halves."""
    chance, count = _marginal(design, any_cause)
    times = HORIZON * (np.arange(340) + 0.5) / 340
    times = np.floor(times) + 0.5 if design.rounded else times
    return HORIZON * chance(np.tile(times, (count, 1))).mean(axis=1)


def _measure(name, truth):
    def ask(fit, design):
        return fit.standardize(*_contrasted(design), measure=name, time=_written(design, HORIZON))

    return Answer(
        "standardize", ask, truth, lambda d: _has_terms(d) and (name == "risk" or not d.logged)
    )


def _true_hypotheses(fit, design):
    table = fit.anova()
    of_x = table.index.str.fullmatch(r"x|s\(x\b.*")
    return table[~(of_x & (table.hypothesis == "no effect"))].pvalue


@dataclass(frozen=True)
class Answer:
    """A member of a result, a call of it, and the `truth` for its intervals; a test has none."""

    member: str
    ask: Callable
    truth: Callable | None = None
    applies: Callable = lambda design: True


def _has_terms(design):
    return bool(design.form.terms)


def _has_coefficients(design):
    return (design.form.door == "cqr" and not design.form.terms) or "w" in design.form.terms


def _written(design, time):
    return np.log(time) if design.logged else time


ANSWERS = {
    "coefficients": Answer(
        "tidy", lambda fit, d: fit.tidy(), _coefficients, applies=_has_coefficients
    ),
    "predictions": Answer(
        "predictions",
        lambda fit, d: fit.predictions(points(d)),
        lambda d: conditional(d, points(d)),
    ),
    "compare": Answer("compare", _compare, _differences, applies=_has_terms),
    "anova": Answer("anova", _true_hypotheses, applies=lambda d: d.null),
    "check": Answer(
        "check", lambda fit, d: fit.check().pvalue[:1], None, lambda d: "x" in d.form.terms
    ),
    "after=": Answer(
        "predictions",
        lambda fit, d: fit.predictions(points(d), after=_written(d, AFTER)),
        _remaining,
    ),
    "mean slope": Answer(
        "average_derivative",
        lambda fit, d: fit.average_derivative(),
        _mean_slope,
        applies=lambda d: d.form.right.startswith("s(") and "w" not in d.form.terms,
    ),
    "standardised": Answer(
        "standardize", lambda fit, d: fit.standardize(*_contrasted(d)), _standardised, _has_terms
    ),
    "risk": _measure("risk", _risk),
    "rmst": _measure("rmst", lambda d: HORIZON - _lost(d, any_cause=True)),
    "time lost": _measure("time_lost", _lost),
}


@cache
def truth(design, answer):
    return ANSWERS[answer].truth(design)


def _scored(fit, design, answer):
    """Return, for each number in the answer: whether it errs, whether it is open, and its z."""
    if not hasattr(fit, ANSWERS[answer].member):
        raise sq.SurvquantError(f"The result has no {ANSWERS[answer].member}().")
    found = ANSWERS[answer].ask(fit, design)
    if ANSWERS[answer].truth is None:
        pvalue = found.to_numpy(float)
        return np.array(
            [np.where(np.isnan(pvalue), np.nan, pvalue < 0.05), 0 * pvalue, np.nan * pvalue]
        )
    true = truth(design, answer)
    if isinstance(true, pd.Series):
        found, true = found.reindex(true.index), true.to_numpy()
    estimate, error, lower, upper = (
        found[["estimate", "std_error", "lower", "upper"]].to_numpy(float).T
    )
    missed = np.where(
        np.isnan(lower) | np.isnan(upper), np.nan, (lower > true + 1e-9) | (upper < true - 1e-9)
    )
    with np.errstate(all="ignore"):
        return np.array([missed, np.isinf(lower) | np.isinf(upper), (estimate - true) / error])


def fitted(design, rng):
    door = getattr(sq, design.form.door)
    for name in design.options.keys() - inspect.signature(door).parameters.keys():
        raise sq.SurvquantError(f"{design.form.door}() has no {name}=.")
    rows, fit = design.sample(rng), partial(door, design.formula, control=SERIAL, **design.options)
    return sq.pool(map(fit, design.imputations(rng, rows))) if design.setting.imputed else fit(rows)


def _attempt(function, *arguments):
    """Return the value, or why it was refused, or the fault; and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            outcome = {"value": function(*arguments)}
        except sq.SurvquantError as error:
            outcome = {"refused": str(error)}
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            outcome = {"fault": f"{error!r} in {place.name}"}
    return outcome | {"warnings": {_opening(one) for one in caught}}


def _opening(warning):
    """Return a warning's first words, without its numbers."""
    words = re.sub(r"\b(For|At) tau = [\d.]+, ", "", str(warning.message))
    words = re.sub(r"\d[\d.,]*\d|\d", "#", words).split()[:6]
    foreign = not issubclass(warning.category, sq.SurvquantWarning)
    return f"{warning.category.__name__}: " * foreign + " ".join(words).rstrip(",.:")


def run(rng, design, answers):
    """Fit one sample, and return each answer's outcome. The fit's warnings count for them all."""
    fit = _attempt(fitted, design, rng)
    if "value" not in fit:
        return dict.fromkeys(answers, fit)
    found = {answer: _attempt(_scored, fit["value"], design, answer) for answer in answers}
    return {
        name: one | {"warnings": one["warnings"] | fit["warnings"]} for name, one in found.items()
    }
