"""Coverage of pooled 95% intervals, with 30% of a covariate missing at random.

There are 500 rows, about 30% censored. Log time is `1 + 0.5 x + 0.3 z + 0.3 g` plus an error that
is normal or, in the Weibull design, extreme-valued; x and z correlate at 0.5. Whether x is missing
depends on z, the status and the time. Each of 10 imputations is drawn from a normal regression on
z, g, the status and the Nelson-Aalen hazard. Each entry is the coverage, and in brackets the bias
in standard deviations. The surveys are those of `surveys.py`. There x has a strong effect, so its
imputation also uses the log time, by status, with the weight and the stratum. Timings are CPU
seconds.
"""

import time

import numpy as np
import pandas as pd
import surveys
from harness import SERIAL, Study
from scipy.special import expit

import survquant as sq

N, IMPUTATIONS, SLOPES = 500, 10, np.array([0.5, 0.3, 0.3])
LINEAR = "Surv(time, status) ~ x + z + g"
THIN = "the same, imputed without the log time"


def sample(rng, design, n=N):
    z, g = rng.normal(size=n), rng.integers(2, size=n)
    x = 0.5 * z + np.sqrt(0.75) * rng.normal(size=n)
    error = (
        rng.normal(size=n)
        if design == "log-normal"
        else np.log(rng.exponential(size=n) / np.log(2))
    )
    event, end = 1 + np.column_stack((x, z, g)) @ SLOPES + 0.7 * error, rng.normal(1.9, 1, n)
    data = pd.DataFrame({"time": np.exp(np.minimum(event, end)), "status": 1 * (event <= end)})
    return lose(rng, data.assign(x=x, z=z, g=g))


def lose(rng, data):
    odds = -1.3 + 0.6 * data.z + 0.5 * data.status - 2 * (data.time.rank(pct=True) - 0.5)
    return data.assign(x=data.x.where(rng.random(len(data)) > expit(odds)))


def imputed(rng, data, count=IMPUTATIONS, also=()):
    """Yield frames with x drawn from its posterior predictive distribution."""
    at_risk = data.time.rank(ascending=False, method="max")
    hazard = data.time.map((data.status / at_risk).groupby(data.time).sum().cumsum())
    matrix = np.column_stack((np.ones(len(data)), data[["z", "g", "status"]], hazard, *also))
    seen = data.x.notna().to_numpy()
    coef, (squares,), rank, _ = np.linalg.lstsq(matrix[seen], data.x[seen], rcond=None)
    root = np.linalg.cholesky(np.linalg.inv(matrix[seen].T @ matrix[seen]))
    for _ in range(count):
        sigma = np.sqrt(squares / rng.chisquare(seen.sum() - rank))
        mean = matrix @ (coef + sigma * root @ rng.normal(size=rank))
        yield data.assign(x=np.where(seen, data.x, mean + sigma * rng.normal(size=len(data))))


def scored(table, truth):
    covered = (table.lower <= truth) & (truth <= table.upper)
    return np.column_stack((table.estimate - truth, covered))


def run(rng, design):
    data = sample(rng, design)
    complete, *fits = (
        sq.cqr(LINEAR, frame, link="log", control=SERIAL) for frame in (data, *imputed(rng, data))
    )
    point, truth = {"x": 1, "z": 0, "g": 1}, np.exp(1.8)
    return [
        np.vstack((scored(fit.tidy()[1:], SLOPES), scored(fit.predictions(point), truth)))
        for fit in (complete, sq.pool(fits))
    ]


def run_other(rng, kind):
    if kind == "s(x) + z + g":
        frames = imputed(rng, sample(rng, "Weibull"), 5)
        formula = LINEAR.replace("x", "s(x)")
        pooled = sq.pool(sq.cqr(formula, frame, link="log", control=SERIAL) for frame in frames)
        return scored(pooled.predictions({"x": 1, "z": 0, "g": 1}), np.exp(1.8))
    data = surveys.sample(rng)
    data = lose(rng, data.assign(time=data.y))
    also = [data.weight, surveys.EFFECTS[data.stratum]]
    frames = imputed(rng, data, 5, also if kind == THIN else [*also, data.y, data.y * data.status])
    pooled = sq.pool(surveys.fitted(sq.cqr, "x + g", one, "strata and clusters") for one in frames)
    return scored(pooled.tidy().loc[["x"]], 0.5)


def entries(found):
    errors, covered = np.moveaxis(found, -1, 0)
    bias = np.nanmean(errors, axis=0) / np.nanstd(errors, axis=0)
    return [
        f"{share:.1%} ({size:+.2f})" for share, size in zip(covered.mean(axis=0), bias, strict=True)
    ]


def seconds(work):
    start = time.process_time()
    return work(), time.process_time() - start


def summarised(fit):
    str(fit.summary())
    return fit


def pooling_time(right, n):
    rng, formula = np.random.default_rng(0), f"Surv(time, status) ~ {right}"
    frames = list(imputed(rng, sample(rng, "Weibull", n), 21))
    fit = lambda frame: summarised(sq.cqr(formula, frame, link="log", control=SERIAL))  # noqa: E731
    fit(frames.pop())
    fits, alone = seconds(lambda: list(map(fit, frames)))
    added = seconds(lambda: summarised(sq.pool(fits)))[1]
    return {"model": f"`{right}`", "rows": n, "20 fits, s": alone, "added": f"{added / alone:.0%}"}


def replicate_time(right, n):
    rng, formula = np.random.default_rng(0), f"Surv(time, status) ~ {right}"
    data = next(imputed(rng, sample(rng, "Weibull", n))).assign(w=rng.uniform(1, 3, n))
    halves = pd.DataFrame(rng.choice((0.5, 1.5), (80, n)).T * data[["w"]].to_numpy())
    data = pd.concat([data, halves.add_prefix("w")], axis=1)

    def timed(survey):
        options = {"link": "log", "weights": "w", "survey": survey, "control": SERIAL}
        return seconds(lambda: summarised(sq.cqr(formula, data, **options)))[1]

    survey = sq.Survey(replicates="w[0-9]+", scale=4 / 80)
    alone, both = np.min([(timed(None), timed(survey)) for _ in range(4)], axis=0)
    return {
        "model": f"`{right}`",
        "rows": n,
        "one fit, s": alone,
        "added": f"{both / alone - 1:.0%}",
    }


if __name__ == "__main__":
    study, rows = Study(runs=300), []
    for design in ("log-normal", "Weibull"):
        found = study.repeat(run, design)
        for k, fit in enumerate(("complete rows", "pooled")):
            cells = zip(("x", "z", "g", "a median"), entries(found[:, k]), strict=True)
            rows.append({"design": design, "fit": fit} | dict(cells))
    study.table("The linear model", rows)
    rows = [
        {"model": kind, "of": of, "pooled": entries(study.repeat(run_other, kind))[0]}
        for kind, of in (("s(x) + z + g", "a median"), ("linear, in a survey", "x"), (THIN, "x"))
    ]
    study.table("Other models, with 5 imputations", rows)
    models = ("x + z + g", "s(x) + z + g", "s(x)")
    rows = [pooling_time(right, n) for right in models for n in (500, 5000)]
    study.table("What pooling adds to the time of 20 fits with their summaries", rows)
    rows = [replicate_time(right, n) for right in models for n in (2000, 50_000)]
    study.table("What 80 replicate weights add to the time of a fit with its summary", rows)
    study.save()
