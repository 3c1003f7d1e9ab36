"""Calls whose numbers must stay those of release 0.1.1.

`python -m tests.released.calls`, with that release first on the path, writes numbers.json.
"""

import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import survquant as sq
from tests.support import MODELS, NEW, fit, simulate

STORED = Path(__file__).with_name("numbers.json")
TIMES, RESAMPLES = [5.0, 5.8], {"n_boot": 30}


def _data(entry=False):
    return simulate(160, seed=3, entry=entry).assign(id=np.arange(160) // 4, y=lambda rows: -rows.z)


def _model(name, fixed=True, entry=False, **options):
    if name == "single_index":
        options = {"method": "ipcw", "bandwidth": 0.9} | options
        fixed = False
    return fit(name, _data(entry), fixed=fixed, **options)


def _smooth(left="Surv(z, d)", right="s(x)", **options):
    return sq.cqr(f"{left} ~ {right}", _data("entry" in left), **options)


FITS = {}
for model in MODELS:
    levels = {} if model in ("location", "reduction") else {"tau": [0.3, 0.5]}
    FITS[model] = partial(_model, model, **levels)
    if model in ("marginal", "linear", "weighted_linear", "location", "reduction"):
        FITS[f"{model}, auto"] = partial(_model, model, fixed=False)
    FITS[f"{model}, left"] = partial(_model, model, left="Surv(y, d, type='left')")
    FITS[f"{model}, weights"] = partial(_model, model, weights="w + 0.5")
    if model != "reduction":
        FITS[f"{model}, clusters"] = partial(_model, model, extra=" + cluster(id)")
        FITS[f"{model}, blocks"] = partial(_model, model, block=5)
    if model not in ("location", "weighted_linear"):
        method = {"marginal": None, "beran": None, "linear": "peng-huang"}.get(model, "ipcw")
        named = {"method": method} if method else {}
        FITS[f"{model}, entry"] = partial(
            _model, model, entry=True, left="Surv(entry, z, d)", **named
        )
for rule in ("cv", "yu-jones", "median-cv", sq.LocalCV(k=0.1)):
    name = rule if isinstance(rule, str) else "LocalCV"
    FITS[f"local, {name}"] = partial(_smooth, bandwidth=rule)
for method in ("ipcw", "lbt", "naive"):
    FITS[f"local, {method}"] = partial(_smooth, method=method, bandwidth=0.8)
    FITS[f"linear, {method}"] = partial(_smooth, right="x * g", method=method)
FITS |= {
    "linear, portnoy": partial(_smooth, right="ns(x, 2) + poly(w, 2) + g", method="portnoy"),
    "linear, complete": partial(_smooth, "time", "x + w"),
    "local, quadratic": partial(_smooth, bandwidth=0.4, degree=2, kernel="gaussian"),
    "local, lynden-bell": partial(_smooth, "Surv(entry, z, d)", method="lynden-bell", bandwidth=1),
    "additive, cv": partial(_smooth, right="s(x) + g", bandwidth="cv"),
    "single_index, cv": partial(_smooth, right="si(x, w)", method="ipcw", bandwidth="cv"),
    "beran, groups": lambda: sq.beran("Surv(z, d) ~ g", _data(), [0.3, 0.5]),
    "location, nonlinear": lambda: sq.location_reg(
        "Surv(z, d) ~ a * exp(b * x)", _data(), start={"a": 1, "b": 0}
    ),
}

QUESTIONS = {
    "predict": lambda fit: fit.predict(NEW),
    "wald": lambda fit: fit.confint(NEW, **RESAMPLES),
    "uncorrected": lambda fit: fit.confint(NEW, 0.9, bias_correct=False),
    "el": lambda fit: fit.confint(NEW, method="el"),
    "el_test": lambda fit: fit.el_test(NEW, 5.6),
    "bootstrap": lambda fit: fit.confint(NEW, method="bootstrap", **RESAMPLES),
    "band": lambda fit: fit.confint(NEW, simultaneous=True, **RESAMPLES),
    "slope": lambda fit: fit.confint(NEW, deriv="x", **RESAMPLES),
    "tidy": lambda fit: fit.tidy(),
    "covariance": lambda fit: fit.cov_params(),
    "test": lambda fit: [fit.wald_test().statistic, fit.wald_test().pvalue],
    "average": lambda fit: fit.average_derivative(**RESAMPLES),
    "link": lambda fit: fit.link_confint([0.2, 0.6]),
    "survival": lambda fit: fit.survival_confint(NEW, TIMES),
    "directions": lambda fit: fit.directions,
    "bandwidth": lambda fit: fit.bandwidth,
    "pilot": lambda fit: fit.pilot_bandwidth,
}


def numbers(name, questions=QUESTIONS):
    """Return the answer to each of the questions that the model takes."""
    found = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sq.SurvquantWarning)
        result = FITS[name]()
        for question in questions:
            try:
                values = np.asarray(QUESTIONS[question](result), dtype=float).ravel()
            except (AttributeError, sq.SurvquantError):
                continue
            found[question] = [float(f"{value:.10g}") for value in values]
    return found


if __name__ == "__main__":
    assert sq.__version__ == "0.1.1"
    lines = [f"{json.dumps(name)}: {json.dumps(numbers(name))}" for name in FITS]
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
