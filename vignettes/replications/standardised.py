"""The standardised curve: coverage under wrong models, and a coin on real data.

Every fit is `Surv(z, d) ~ g + x + w + b` with the defaults: x is normal, w uniform and b binary.
In "trial", g is a coin; the log time bends in x, and its spread depends on b. In "wrong outcome",
the times are the same, and the log odds of g are linear. In "wrong propensity", the times are
Weibull with proportional hazards, and the log odds of g bend in x and have an interaction. A
quarter to a third of the rows are censored. The quantile is the median, the risk is at time 10, and
the restricted mean and the time lost are up to time 15. The truth is from 2,000,000 draws.
"""

from functools import cache

import numpy as np
import real
from harness import SERIAL, Study
from models import covers, observe
from scipy.special import expit

import survquant as sq

DESIGNS = ("trial", "wrong outcome", "wrong propensity")
MEASURES = {
    "quantile": {},
    "risk": {"measure": "risk", "time": 10},
    "rmst": {"measure": "rmst", "time": 15},
    "time_lost, ratio": {"measure": "time_lost", "time": 15, "scale": "ratio"},
}
DATA = (
    "rhc",
    "support2",
    "GBSG2",
    "rott2",
    "whas500",
    "LeukSurv",
    "TRACE",
    "flchain",
    "veteran",
    "Dialysis",
)


def draw(rng, design, n, g=None):
    x, w, b = rng.normal(size=n), rng.uniform(-1, 1, n), 1 * (rng.random(n) < 0.4)
    odds = {
        "trial": 0 * x,
        "wrong outcome": 0.6 * x + 0.8 * w - 0.5 * b,
        "wrong propensity": 0.5 * x + 0.9 * np.abs(x) - 0.7 + 1.2 * w * b,
    }[design]
    g = 1 * (rng.random(n) < expit(odds)) if g is None else np.full(n, g)
    if design == "wrong propensity":
        log = 2.4 + 0.5 * x + 0.4 * w - 0.3 * b + 0.3 * g + np.log(rng.exponential(size=n)) / 1.5
    else:
        centre = 1.8 + 0.6 * x + 0.4 * np.abs(x) + 0.5 * w * (1 + b) + 0.3 * g
        log = centre + (0.4 + 0.4 * b) * rng.normal(size=n)
    return np.exp(log), {"x": x, "w": w, "b": b, "g": g}


@cache
def truth(design):
    times = [draw(np.random.default_rng(0), design, 2_000_000, g)[0] for g in (0, 1)]
    median, risk, mean = np.transpose(
        [(np.median(t), np.mean(t <= 10), np.minimum(t, 15).mean()) for t in times]
    )
    return [*np.diff([median, risk, mean]).ravel(), (15 - mean[1]) / (15 - mean[0])]


def compared(rng, design, n):
    """Return each measure's coverage, error, standard error and crude standard error."""
    time, columns = draw(rng, design, n)
    data = observe(time, rng.uniform(0, 50, n), **columns)
    fit = sq.cqr("Surv(z, d) ~ g + x + w + b", data, control=SERIAL)
    crude, found = sq.beran("Surv(z, d) ~ g", data, control=SERIAL), []
    for options, wanted in zip(MEASURES.values(), truth(design), strict=True):
        row = fit.compare("g", standardize=True, **options)
        plain = crude.compare("g", **options).std_error.item() if design == "trial" else np.nan
        found.append(
            [covers(row, wanted).item(), row.estimate.item() - wanted, row.std_error.item(), plain]
        )
    return found


def coin(name):
    """Return how far each formula's answers lie from Kaplan-Meier's, in their standard errors."""
    data = real.usable(real.survset(name))
    covariates = list(data.columns[2:])
    number = next(c for c in covariates if c.startswith("num_") and data[c].nunique() > 20)
    data["coin"] = np.random.default_rng(0).integers(2, size=len(data))
    reach = 1 - sq.beran("Surv(time, event) ~ 1", data, 0.01).survival({}).min().min()
    tau, time, arms = min(0.5, round(reach / 2, 2)), data.time.median(), {"coin": [0, 1]}
    curves = sq.beran("Surv(time, event) ~ coin", data, tau)
    wanted = [curves.predict(arms), curves.restricted_mean(time, arms).estimate]
    row = {"data": name, "rows": len(data), "covariates": len(covariates), "tau": str(tau)}
    few, every = (" + ".join(f"`{c}`" for c in some) for some in (covariates[:3], covariates))
    for label, right, link in (
        ("three", few, "identity"),
        ("all, log", every, "log"),
        ("smooth", f"s(`{number}`)", "identity"),
    ):  # fmt: skip
        fit = sq.cqr(f"Surv(time, event) ~ coin + {right}", data, tau, link=link, control=SERIAL)
        found = [fit.standardize("coin"), fit.standardize("coin", measure="rmst", time=time)]
        for measure, own, plain in zip(("quantile", "rmst"), found, wanted, strict=True):
            row[f"{measure}: {label}"] = np.max(
                np.abs(own.estimate - plain.to_numpy()) / own.std_error
            )
    return row


if __name__ == "__main__":
    import warnings

    warnings.simplefilter("ignore", sq.SurvquantWarning)
    study, rows = Study(runs=600), []
    for design in DESIGNS:
        for n in (300, 2000):
            found = study.repeat(compared, design, n).transpose(1, 2, 0)
            for measure, (covered, error, own, crude) in zip(MEASURES, found, strict=True):
                rows.append({
                    "design": design, "n": n, "measure": measure, "coverage": covered.mean(),
                    "bias / SD": error.mean() / error.std(), "SE / SD": own.mean() / error.std(),
                    "SE / crude SE": own.mean() / crude.mean(),
                })  # fmt: skip
    study.table("95% intervals for the effect of g", rows)
    title = "A coin on real data: the two arms' larger gap from Kaplan-Meier, in SEs"
    study.table(title, map(coin, DATA), 2)
    study.save()
