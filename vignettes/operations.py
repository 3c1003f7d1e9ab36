"""Makes the tables of operations.md by running every call on every model and response.

It also prints each refusal. Any error but a `SurvquantError` or a missing member stops it.
"""

import pickle
import re
import warnings
from collections import defaultdict
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import survquant as sq

PAGE = Path(__file__).with_suffix(".md")
TAU, TIME = 0.3, 5.5
NEW = pd.DataFrame({"x": [0.8, 1.2], "w": 1.0, "g": ["a", "b"], "h": "u"})


def simulate(n=160, seed=0):
    """Return one set of lifetimes, as each kind of response would record them."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.uniform(0, 2, n), "w": rng.uniform(0, 2, n)})
    data["g"], data["h"] = rng.choice(["a", "b"], n), rng.choice(["u", "v"], n)
    data["y"] = y = 5 + data.x - data.w / 2 + (data.g == "b") / 2 + rng.normal(0, 0.6, n)
    end, floor, phase = rng.normal(7, 0.8, n), rng.normal(4.2, 0.4, n), rng.random(n)
    data["time"], data["status"] = np.minimum(y, end), 1 * (y <= end)
    data["value"], data["seen"] = np.maximum(y, floor), 1 * (y >= floor)
    data["entry"] = np.minimum(rng.uniform(0, 5, n), data.time - 0.1)
    data["cause"] = data.status * rng.choice([1, 2], n, p=[0.8, 0.2])
    data["left"] = (np.floor(2 * y - phase) + phase) / 2
    data["right"], data["capped"] = data.left + 0.5, y.clip(upper=6.8)
    data["id"], data["stratum"] = np.arange(n) // 4, np.arange(n) // 40
    return data.assign(weight=rng.uniform(1, 2, n))


def pooled(formula, data, **options):
    frames = [data.assign(x=data.x.mask(data.index < 10, value)) for value in (0.9, 1.1)]
    return sq.pool(sq.cqr(formula, frame, **options) for frame in frames)


# Each model's call, its right side, and the smaller one that `anova` tests it against.
MODELS = {
    "`~ 1`": (sq.cqr, "1", "1"),
    "linear": (sq.cqr, "x + g + h", "g + h"),
    "`s(x)`": (sq.cqr, "s(x)", "x"),
    "additive": (sq.cqr, "s(x) + g + h", "x + g + h"),
    "`si()`": (sq.cqr, "si(x, w, g, h)", "x + w + g + h"),
    "`beran`, groups": (sq.beran, "g + h", "h"),
    "`beran`, `s(x)`": (sq.beran, "s(x)", "1"),
    "`location_reg`": (sq.location_reg, "x + g + h", "g + h"),
    "`sdr`": (sq.sdr, "x + w + g", "x + w"),
    "`pool`, linear": (pooled, "x + g + h", "g + h"),
}
# Each case's left side, what it adds to the right side, and its arguments.
RESPONSES = {
    "right": ("Surv(time, status)", "", {}),
    "complete": ("y", "", {}),
    "left": ("Surv(value, seen, type='left')", "", {}),
    "entry": ("Surv(entry, time, status)", "", {}),
    "competing": ("Surv(time, cause)", "", {"cause": 1}),
    "interval": ("Surv(left, right, type='interval2')", "", {}),
    "limit": ("Curv(capped, 6.8, ctype='right')", "", {}),
}
SURVEY = {"weights": "weight", "survey": sq.Survey(strata="stratum")}
OPTIONS = {
    "link": ("Surv(time, status)", "", {"link": "log"}),
    "clusters": ("Surv(time, status)", " + cluster(id)", {}),
    "blocks": ("Surv(time, status)", "", {"block": 4}),
    "survey": ("Surv(time, status)", " + cluster(id)", SURVEY),
}


def fitted(model, case, smaller=False):
    """Return the model's fit to one of `RESPONSES` or `OPTIONS`; None if it lacks the option."""
    door, *rights = MODELS[model]
    left, extra, options = (RESPONSES | OPTIONS)[case]
    if door is not pooled and not set(options) <= set(door.__kwdefaults__):
        return None
    level = {} if door in (sq.location_reg, sq.sdr) else {"tau": TAU}
    return door(f"{left} ~ {rights[smaller]}{extra}", simulate(), **level, **options)


def variable(fit):
    return "g" if " g" in fit.formula else "x"


def reopened(fit):
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit), "The saved fit has another summary."


# Each takes the fit, and a function that gives the smaller fit.
CALLS = {
    "the fit and `summary`": lambda fit, _: fit.summary(),
    "`tidy`, `wald_test`": lambda fit, _: (fit.tidy(), fit.wald_test(fit.params.index[-1])),
    "`predict`, `confint`": lambda fit, _: (fit.predict(NEW), fit.confint(NEW)),
    "`after=`": lambda fit, _: fit.confint(NEW, after=4.5),
    "`el_test`": lambda fit, _: fit.el_test(NEW, TIME),
    "`average_derivative`": lambda fit, _: fit.average_derivative(),
    "`survival`": lambda fit, _: fit.survival(NEW, TIME),
    "`incidence`": lambda fit, _: fit.incidence(NEW, TIME),
    "`restricted_mean`": lambda fit, _: fit.restricted_mean(TIME),
    "`compare`": lambda fit, _: fit.compare(variable(fit)),
    "`standardize`": lambda fit, _: fit.standardize(variable(fit)),
    "`measure=`": lambda fit, _: fit.compare(variable(fit), measure="rmst", time=TIME),
    "`by=`": lambda fit, _: fit.standardize(variable(fit), measure="risk", time=TIME, by="h"),
    "`anova()`": lambda fit, _: fit.anova(),
    "`anova(smaller)`": lambda fit, smaller: fit.anova(smaller()),
    "`logrank`": lambda fit, _: fit.logrank(),
    "`check`": lambda fit, _: fit.check(),
    "`cross_validate`": lambda fit, _: sq.cross_validate({"fit": fit}, folds=2),
    "`table`": lambda fit, _: fit.table(),
    "`plot()`": lambda fit, _: fit.plot(),
    '`plot("forest")`': lambda fit, _: fit.plot(
        "forest", **({} if hasattr(fit, "params") else {"variable": variable(fit)})
    ),
    "`methods`": lambda fit, _: fit.methods(),
    "`save`": lambda fit, _: reopened(fit),
}


def blank(answer):
    """Say whether a frame's estimates, standard errors or p-values are all NaN."""
    if isinstance(answer, tuple):
        return any(map(blank, answer))
    if not isinstance(answer, pd.DataFrame):
        return False
    return answer.filter(["estimate", "std_error", "pvalue"]).isna().all().any()


def refusals(model, case, calls=CALLS):
    """Yield each call with the message that refuses it, or with None if it answers."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", sq.SurvquantWarning)
        try:
            fit, refusal = fitted(model, case), "It does not take that argument."
        except sq.SurvquantError as error:
            fit, refusal = None, str(error)
        for call in calls:
            try:
                if fit is not None:
                    answer = CALLS[call](fit, lambda: fitted(model, case, smaller=True))
                    refusal = f"{call} is NaN, with a warning." if blank(answer) else None
            except sq.SurvquantError as error:
                refusal = str(error)
            except AttributeError as error:
                if not isinstance(error.obj, sq.Result) or error.name.startswith("_"):
                    raise
                refusal = str(error)
            plt.close("all")
            yield call, refusal


def cell(answered, among):
    """Say for which cases a call answers, `among` those that the model fits."""
    refused = [case for case in among if case not in answered]
    if not answered or not refused:
        return "yes" if answered else "no"
    if len(answered) < len(refused):
        return "only " + ", ".join(answered)
    return "not " + ", ".join(refused)


def table(cases, found):
    """Return the Markdown for `found`, which holds the refusals by model, case and call."""
    rows, among = [["", *MODELS], ["---"] * (1 + len(MODELS))], dict.fromkeys(MODELS, cases)
    for call in CALLS:
        answered = {m: [case for case in cases if not found[m, case][call]] for m in MODELS}
        rows.append([call, *(cell(answered[model], among[model]) for model in MODELS)])
        among = answered if len(rows) == 3 else among
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def promised(model, case, call):
    """Return whether the page says that the call answers."""
    text = re.findall(r"(?m)^\|  \|.*\n(?:\|.*\n)+", PAGE.read_text("utf-8"))[case in OPTIONS]
    rows = [line[2:-2].split(" | ") for line in text.splitlines()]
    cells = {row[0]: row[rows[0].index(model)] for row in rows}

    def holds(cell):
        word, *cases = re.split(",? ", cell)
        return (case in cases) == (word in ("only", "no"))

    return holds(cells[next(iter(CALLS))]) and holds(cells[call])


def write(found):
    tables = (table(cases, found) for cases in (RESPONSES, OPTIONS))
    text = re.sub(r"(?m)^\|  \|.*\n(?:\|.*\n)+", lambda _: next(tables), PAGE.read_text("utf-8"))
    PAGE.write_text(text, "utf-8")


if __name__ == "__main__":
    found = {(m, case): dict(refusals(m, case)) for m in MODELS for case in RESPONSES | OPTIONS}
    write(found)
    places = defaultdict(set)
    for (model, _), calls in found.items():
        for refusal in filter(None, calls.values()):
            places[refusal].add(model)
    for refusal, models in places.items():
        print(f"{'; '.join(sorted(models))}\n    {refusal}")
