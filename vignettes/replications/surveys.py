"""Coverage of 95% intervals in a stratified cluster sample with informative weights.

Log time is `1 + 0.5 x + 0.3 g` plus the effects of a stratum (SD 0.3) and a cluster (0.2), and a
row's own error (0.5); about 25% is censored. Each of 20 strata gives 2 or 3 clusters of 24 rows
on average. Rows whose own error is below -0.3 are sampled at three times the rate, and the strata
at different rates. The level is 0.3. "Replicates" are the sample's jackknife weights. Each entry
is the coverage, and in brackets the root mean square standard error over the true spread. With a
bandwidth, that error is of the fit of higher degree on which the interval is centred.
"""

import numpy as np
import pandas as pd
from harness import SERIAL, Study
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

import survquant as sq

TAU, STRATA = 0.3, 20
EFFECTS = 0.3 * ndtri((np.arange(STRATA) + 0.5) / STRATA)
CLUSTERS, RATES = 2 + np.arange(STRATA) % 2, np.linspace(0.7, 1.3, STRATA)
POINT = pd.DataFrame({"x": [0.3], "z": [0.0], "g": [1]})
MODELS = {  # the front door, the right side, which effects are in the times, and the options
    "~ 1": (sq.cqr, "1", (0, 0), {}),
    "linear": (sq.cqr, "x + g", (1, 1), {}),
    "linear, rdw": (sq.cqr, "x + g", (1, 1), {"method": "rdw"}),
    "s(x)": (sq.cqr, "s(x)", (1, 0), {}),
    "s(x), bandwidth 1": (sq.cqr, "s(x)", (1, 0), {"bandwidth": 1.0}),
    "s(x) + g": (sq.cqr, "s(x) + g", (1, 1), {}),
    "si(x, z)": (sq.cqr, "si(x, z)", (1, 0), {}),
    "beran, groups": (sq.beran, "g", (0, 1), {}),
}
SLOWER = {"linear, rdw": 1, "s(x)": 2, "s(x), bandwidth 1": 1, "s(x) + g": 2, "si(x, z)": 4}
DESIGNS = ("weights alone", "strata and clusters")
ANSWERS = (
    "a slope", "a slope, by replicates", "a standardised difference", "a survival curve",
    "a quantile, by replicates",
)  # fmt: skip


def distribution(error):
    return ndtr((error - EFFECTS) / np.hypot(0.2, 0.5)).mean()


QUANTILE = brentq(lambda error: distribution(error) - TAU, -5, 5)


def sample(rng, slopes=(1, 1), size=48):
    stratum = np.repeat(np.arange(STRATA), CLUSTERS)
    psu = np.concatenate([np.arange(count) for count in CLUSTERS])
    unit = np.repeat(np.arange(len(psu)), size)
    own = 0.5 * rng.normal(size=len(unit))
    chance = np.where(own < -0.3, 0.75, 0.25) * RATES[stratum[unit]]
    kept = rng.random(len(unit)) < chance * 1.3 / RATES.max()
    unit, own, n = unit[kept], own[kept], kept.sum()
    x = 0.4 * rng.normal(size=len(psu))[unit] + rng.uniform(-1.5, 1.5, n)
    g = rng.integers(2, size=n)
    time = 1 + 0.5 * slopes[0] * x + 0.3 * slopes[1] * g + own
    time += EFFECTS[stratum[unit]] + 0.2 * rng.normal(size=len(psu))[unit]
    end = rng.normal(1.8, 0.9, n)
    return pd.DataFrame({
        "y": np.minimum(time, end), "status": 1 * (time <= end), "x": x, "z": rng.normal(size=n),
        "g": g, "stratum": stratum[unit], "psu": psu[unit],
        "weight": 1 / chance[kept] / CLUSTERS[stratum[unit]],
    })  # fmt: skip


def jackknife(data):
    """Return the data with a column of weights for each cluster left out, and their scales."""
    columns, scales = {}, []
    for stratum, count in enumerate(CLUSTERS):
        for psu in range(count):
            factor = np.where(data.stratum == stratum, (data.psu != psu) * count / (count - 1), 1)
            columns[f"w{len(columns)}"] = data.weight * factor
            scales.append((count - 1) / count)
    return pd.concat([data, pd.DataFrame(columns)], axis=1), scales


def fitted(door, right, data, design, **options):
    survey = None
    if design == "replicates":
        data, scales = jackknife(data)
        survey = sq.Survey(replicates="w[0-9]+", scale=scales)
    elif design != "weights alone":
        right, survey = f"{right} + cluster(psu)", sq.Survey(strata="stratum")
    formula = f"Surv(y, status) ~ {right}"
    return door(formula, data, TAU, weights="weight", survey=survey, control=SERIAL, **options)


def scored(row, truth):
    return row["estimate"] - truth, row["std_error"], row["lower"] <= truth <= row["upper"]


def run(rng, model, design):
    door, right, slopes, options = MODELS[model]
    fit = fitted(door, right, sample(rng, slopes), design, **options)
    truth = 1 + 0.5 * slopes[0] * POINT.x[0] + 0.3 * slopes[1] + QUANTILE
    return scored(fit.predictions(POINT).iloc[0], truth)


def run_other(rng):
    data, design = sample(rng, (1, 1)), DESIGNS[1]
    fit, replicated = (fitted(sq.cqr, "x + g", data, one) for one in (design, "replicates"))
    curve = fitted(sq.beran, "1", sample(rng, (0, 0)), design)
    found = [
        (fit.tidy().loc["x"], 0.5),
        (replicated.tidy().loc["x"], 0.5),
        (fit.compare("g", standardize=True).iloc[0], 0.3),
        (curve.survival_confint(times=[1 + QUANTILE]).iloc[0], 1 - TAU),
        (replicated.predictions(POINT).iloc[0], 1.45 + QUANTILE),
    ]
    return [scored(*one) for one in found]


def run_bootstrap(rng):
    fit = fitted(sq.cqr, "x + g", sample(rng), DESIGNS[1])
    return scored(fit.confint(POINT, method="bootstrap", n_boot=99).iloc[0], 1.45 + QUANTILE)


def entry(found):
    errors, std_errors, covered = found[~np.isnan(found[:, 0])].T
    return f"{covered.mean():.1%} ({np.sqrt(np.mean(std_errors**2)) / errors.std():.2f})"


if __name__ == "__main__":
    study, rows = Study(runs=400), []
    for model in MODELS:
        runs, row = study.runs // SLOWER.get(model, 1), {"model": model}
        for design in DESIGNS[model in SLOWER :]:
            row[design] = entry(study.repeat(run, model, design, runs=runs))
        rows.append({"model": model, "runs": runs, DESIGNS[0]: ""} | row)
    study.table("A fitted quantile", rows)
    found = study.repeat(run_other)
    rows = [
        {"answer": name, "runs": study.runs, "coverage": entry(found[:, k])}
        for k, name in enumerate(ANSWERS)
    ]
    found = study.repeat(run_bootstrap, runs=study.runs // 4)
    rows.append(
        {"answer": "a quantile, by 99 resamples", "runs": len(found), "coverage": entry(found)}
    )
    study.table("Other answers, of the linear model unless it is a curve", rows)
    study.save()
