"""Tables of adjusted coefficients, on covariates resampled from real data.

The log time is linear in the columns of a SurvSet data set, whose levels under 2% are left out.
Censoring has a uniform end of follow-up that depends on the first column. A bound counts towards
coverage with its open interval. The ratio is the median standard error over the estimates' spread
(their interquartile range over 1.35), among those with a p-value; the table gives the mean over the
coefficients, and the extremes. "Bounds" and "hidden" are shares of all the estimates. The truth of
the misspecified model is its fit to 400,000 rows.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from harness import SERIAL, Study
from real import survset, usable
from scipy import stats

import survquant as sq

ERRORS = {"normal": stats.norm(), "Gumbel": stats.gumbel_l(0, 0.8), "t": stats.t(5, 0, 0.8)}


@dataclass(frozen=True)
class Design:
    source: str
    columns: int
    n: int
    censored: float
    tau: float
    errors: str = "Gumbel"
    twist: str = ""
    method: str | None = None


DESIGNS = {
    "few columns": Design("GBSG2", 3, 300, 0.2, 0.5, "normal"),
    "ten columns": Design("rott2", 10, 1000, 0.6, 0.25),
    "forty columns": Design("rhc", 40, 2000, 0.5, 0.25, "t"),
    "thirty columns, 500 events": Design("support2", 30, 1000, 0.5, 0.3, "normal"),
    "rare levels": Design("LeukSurv", 25, 1000, 0.3, 0.4),
    "few events": Design("flchain", 8, 3000, 0.9, 0.05),
    "three events a column": Design("Pbc3", 16, 330, 0.82, 0.1),
    "hidden reference level": Design("colon", 10, 1000, 0.4, 0.3, "normal", "hidden"),
    "changing spread": Design("TRACE", 6, 1000, 0.4, 0.3, "normal", "spread"),
    "a group with three times the spread": Design("uis", 12, 600, 0.3, 0.4, "t", "group"),
    "competing risks": Design("follic", 4, 1000, 0.35, 0.2, twist="competing"),
    "competing risks, 20 columns": Design("smarto", 20, 3000, 0.5, 0.15, twist="competing"),
    "competing risks, ipcw": Design("follic", 4, 1000, 0.35, 0.2, "Gumbel", "competing", "ipcw"),
    "delayed entry": Design("whas500", 10, 1000, 0.4, 0.4, "normal", "entry"),
    "delayed entry, peng-huang": Design("grace", 5, 1000, 0.4, 0.4, "normal", "entry", "peng-huang"),
    "competing risks with entry": Design("grace", 5, 1000, 0.3, 0.25, "normal", "competing entry"),
    "misspecified": Design("Framingham", 8, 1500, 0.5, 0.25, twist="bent"),
    "weights that follow the outcome": Design("nwtco", 6, 3000, 0.7, 0.15, twist="weights"),
    "100 clusters": Design("cost", 10, 1000, 0.4, 0.3, "normal", "clusters"),
    "left censoring": Design("prostate", 15, 800, 0.3, 0.6, "normal", "left"),
    "rdw": Design("rott2", 10, 1000, 0.4, 0.3, method="rdw"),
    "portnoy": Design("ova", 9, 400, 0.3, 0.4, method="portnoy"),
    "complete, rare levels": Design("LeukSurv", 25, 1000, 0.0, 0.75, "t"),
}  # fmt: skip


@cache
def population(design):
    """Return the real rows' columns, and slopes that give the log time a deviation of 0.6."""
    rows = pd.get_dummies(
        usable(survset(design.source)).drop(columns=["time", "event"]), drop_first=True, dtype=float
    )
    two = rows.nunique() == 2
    rows = rows.loc[:, ~two | (rows == rows.min()).mean().between(0.02, 0.98)]
    order = np.random.default_rng(0).permutation(rows.shape[1])[: design.columns]
    x = rows.iloc[:, np.sort(order)].to_numpy(float)
    two = np.array([len(np.unique(column)) == 2 for column in x.T])
    x = np.where(two, x > x.min(axis=0), (x - x.mean(axis=0)) / x.std(axis=0))
    slopes = np.random.default_rng(1).normal(size=x.shape[1])
    return x, slopes * 0.6 / np.std(x @ slopes), int(np.argmin(np.abs(x.mean(axis=0) - 0.3) + ~two))


def uncensored(rng, design, n):
    """Return columns, log times, and the true coefficients."""
    (rows, slopes, group), errors = population(design), ERRORS[design.errors]
    x, level = rows[rng.integers(len(rows), size=n)], design.tau
    level = level / 0.6 if "competing" in design.twist else level
    level = 1 - level if design.twist == "left" else level
    scale = np.append(1.0, np.zeros(len(slopes)))
    if design.twist == "spread":  # from 0.3 to 2.3, along the index
        low, high = np.quantile(rows @ slopes, [0, 1])
        scale = np.append(0.3 - 2 * low / (high - low), 2 * slopes / (high - low))
    if design.twist == "group":
        scale[0], scale[1 + group] = 0.5, 1.0
    noise = errors.rvs(n, random_state=rng)
    if design.twist == "clusters":
        noise = 0.8 * noise + 0.6 * np.repeat(rng.normal(size=n // 10), 10)
        x = x[np.argsort(x[:, 0] + x[:, 0].std() * rng.normal(size=n))]
    time = x @ slopes + (scale[0] + x @ scale[1:]) * noise
    if design.twist == "bent":
        time += 0.4 * np.minimum(x[:, 0] ** 2, 4) + 0.5 * x[:, group] * np.tanh(x[:, 1])
    return x, time, np.append(0, slopes) + scale * errors.ppf(level)


def follow_up(rng, x):
    return np.log(rng.uniform(0.15, 1, len(x))) + 0.2 * np.tanh(x[:, 0])


@cache
def length(design):
    """Return the log length of follow-up that censors the wanted share."""
    x, time, _ = uncensored(rng := np.random.default_rng(2), design, 50_000)
    gaps = time - follow_up(rng, x)
    return np.quantile(gaps, 1 - design.censored) if design.censored else np.inf


def fit(rng, design, n):
    twist, options, left = design.twist, {}, "Surv(time, status)"
    x, time, truth = uncensored(rng, design, 3 * n if "entry" in twist else n)
    status, end = np.ones(len(x), int), length(design) + follow_up(rng, x)
    if "competing" in twist:
        status, options = rng.choice([1, 2], len(x), p=[0.6, 0.4]), {"cause": 1}
        time = np.where(status == 1, time, rng.normal(0.3 * np.tanh(x[:, -1]), 1))
    data = pd.DataFrame(x).add_prefix("x")
    if twist == "hidden":  # a tenth of the rows never have the event
        data["level"] = rng.choice(list("abcd"), n, p=[0.1, 0.3, 0.3, 0.3])
        time, truth = np.where(data.level == "a", np.inf, time), np.append(truth, [np.nan] * 3)
        truth[0] = np.nan
    right = " + ".join(data.columns) + " + cluster(id)" * (twist == "clusters")
    data = data.assign(time=np.minimum(time, end), status=status * (time <= end))
    data["id"] = np.arange(len(data)) // 10
    if "entry" in twist:
        data["entry"], left = rng.normal(-2, 1.2, len(x)), "Surv(entry, time, status)"
        data = data[data.entry < data.time].head(n)
    if twist == "weights":  # every event, and a fifth of the rest
        data = data[(data.status == 1) | (rng.random(n) < 0.2)]
        options = {"weights": np.where(data.status == 1, 1, 5)}
    if twist == "left":
        left, truth = "Surv(-time, status, type='left')", -truth
    formula = f"{left} ~ {right}"
    return sq.cqr(formula, data, design.tau, design.method, control=SERIAL, **options), truth


@cache
def best_line(design):
    return fit(np.random.default_rng(3), design, 400_000)[0].params.to_numpy()


def run(rng, name):
    design = DESIGNS[name]
    result, truth = fit(rng, design, design.n)
    truth, table = best_line(design) if design.twist == "bent" else truth, result.tidy()
    table, truth = table[~np.isnan(truth)], truth[~np.isnan(truth)]
    covered = (1.0 * ((table.lower <= truth) & (truth <= table.upper))).where(
        table.estimate.notna()
    )
    return table.estimate - truth, table.std_error, covered, table.pvalue.notna()


def judged(name, found):
    errors, std_errors, covered, tested = found.transpose(1, 0, 2)
    kept = np.where(tested > 0, errors, np.nan)
    low, middle, high = np.nanquantile(kept, [0.25, 0.5, 0.75], axis=0)
    ratios = np.nanmedian(std_errors + 0 * kept, axis=0) / ((high - low) / 1.349)
    coverage, design = np.nanmean(covered, axis=0), DESIGNS[name]
    return {
        "design": name, "n": design.n, "columns": errors.shape[1] - 1,
        "censored": f"{design.censored:.0%}", "tau": f"{design.tau:g}",
        "coverage": coverage.mean(), "least": coverage.min(),
        "ratio": f"{ratios.mean():.2f} ({ratios.min():.2f} to {ratios.max():.2f})",
        "largest bias in SDs": f"{np.max(np.abs(middle) / (high - low) * 1.349):.2f}",
        "bounds": np.mean(~np.isnan(errors) & (tested == 0)), "hidden": np.isnan(errors).mean(),
    }  # fmt: skip


if __name__ == "__main__":
    study = Study(runs=500)
    study.table("95% Wald intervals", [judged(name, study.repeat(run, name)) for name in DESIGNS])
    study.save()
