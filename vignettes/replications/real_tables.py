"""Tables on real data: that there always is one, and its standard errors against a bootstrap's.

The first part fits `Surv(log(time), event) ~ .` to each of SurvSet's data sets with fixed
covariates and under 300 columns, at half of the level that its Kaplan-Meier curve reaches while
a tenth of the rows remain. Where the data are refused as they come, it gives the reason, and
fits their usable rows and columns.

The second takes 20 of those sets (at most 2,000 rows and 15 columns of each), and refits each to
resamples of its rows. The ratio is the standard error over the refits' interquartile range, divided
by 1.35. It is for the coefficients that have a p-value, and a value in nine refits of ten.
"""

import re
import warnings
from time import perf_counter

import numpy as np
import pandas as pd
from harness import SERIAL, Study
from real import survset, survset_names, usable

import survquant as sq

FORMULA = "Surv(log(time), event) ~ ."
COMPARED = """acath actg Aids2 colon cost dataDIVAT1 dataDIVAT2 divorce Framingham GBSG2 grace
nwtco pbc rdata rott2 scania TRACE uis whas500 zinc"""


def level(data):
    curve = sq.beran("Surv(time, event > 0) ~ 1", data)
    return round((1 - curve.survival({}, [data.time.quantile(0.9)]).to_numpy().item()) / 2, 3)


def table(name):
    data, refused = survset(name), ""
    tau, started = level(data), perf_counter()
    try:
        fit = sq.cqr(FORMULA, data, tau, control=SERIAL)
    except sq.SurvquantError as error:
        refused = re.split(r"(?<=[a-z)])[.,:] ", str(error))[0][:70].replace("|", "/")
        data, started = usable(data), perf_counter()
        fit = sq.cqr(FORMULA, data, tau, control=SERIAL)
    fit.summary()
    seconds, found = perf_counter() - started, fit.tidy()
    tested, given = found.pvalue.notna().sum(), found.estimate.notna().sum()
    return {
        "data": name, "rows": fit.nobs, "events": fit.n_events, "tau": tau, "tested": tested,
        "bounds": given - tested, "hidden": len(found) - given, "seconds": seconds,
        "refused as it comes": refused,
    }  # fmt: skip


def prepared(name):
    data = usable(survset(name))
    data = data.sample(min(len(data), 2000), random_state=0)
    return usable(pd.get_dummies(data, drop_first=True, dtype=float)).iloc[:, :17]


def refit(rng, data, tau):
    rows = data.iloc[rng.integers(len(data), size=len(data))]
    try:
        return sq.cqr(FORMULA, rows, tau, "peng-huang", control=SERIAL).params
    except sq.SurvquantError:  # a rare level was not drawn
        return np.full(data.shape[1] - 1, np.nan)


def ratios(name, runs):
    data = prepared(name)
    tau, rng = level(data), np.random.default_rng(0)
    found = sq.cqr(FORMULA, data, tau, "peng-huang").tidy()
    draws = np.array([refit(rng, data, tau) for _ in range(runs)])
    kept = found.pvalue.notna().to_numpy() & (np.isnan(draws).mean(axis=0) <= 0.1)
    low, high = pd.DataFrame(draws[:, kept]).quantile([0.25, 0.75]).to_numpy()
    return found.std_error[kept] / ((high - low) / 1.349)


def described(name, found):
    return {
        "data": name, "coefficients": len(found), "median": found.median(), "least": found.min(),
        "most": found.max(), "within a factor 1.5": found.between(1 / 1.5, 1.5).mean(),
    }  # fmt: skip


if __name__ == "__main__":
    warnings.simplefilter("ignore", sq.SurvquantWarning)
    study = Study(runs=400)
    study.table("Every covariate", [table(name) for name in survset_names()], 2)
    each = {name: ratios(name, study.runs) for name in COMPARED.split()}
    each = {"all": pd.concat(each.values())} | each
    study.table("Standard errors over a bootstrap's", [described(*one) for one in each.items()], 2)
    study.save()
