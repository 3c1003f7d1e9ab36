"""Held-out quantiles on real data, beside Cox's model and a survival forest.

It takes each of SurvSet's data sets with fixed covariates, at least 150 complete rows, and five
events for each column; at most 2,000 rows of each, with every covariate. Times are cut off where
under a fifth of the rows would still be followed. The levels are a quarter, a half and three
quarters of the Kaplan-Meier curve's by then. Predictions from four folds are scored by the
inverse-weighted check loss, and a NaN counts as later than the cut. Each figure is the cut in that
loss, in percent, against no covariates. Our models are in log time; the additive one has s(x) for
each of up to six numbers with over 20 values. Cox's model (with a slight ridge) and the forest (100
trees, 15 rows a leaf) are scikit-survival's.
"""

import warnings

import numpy as np
import pandas as pd
from harness import SERIAL, Study
from real import survset, survset_names, usable
from sksurv.ensemble import RandomSurvivalForest
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.nonparametric import kaplan_meier_estimator
from sksurv.util import Surv

import survquant as sq

FOLDS = 4


def columns(data):
    return pd.get_dummies(data.drop(columns=["time", "event"]), drop_first=True, dtype=float)


def prepared(name):
    data = usable(survset(name))
    data = usable(data.sample(min(len(data), 2000), random_state=0))
    return data if len(data) >= 150 and data.event.sum() >= 5 * columns(data).shape[1] else None


def inverted(times, survival, levels):
    passed = 1 - np.atleast_2d(survival)[:, :, None] >= levels
    return np.where(passed.any(axis=1), times[passed.argmax(axis=1)], np.nan)


def nothing(train, test, levels):
    return inverted(*kaplan_meier_estimator(train.event > 0, train.time), levels)


def peer(model):
    def predict(train, test, levels):
        x = columns(pd.concat([train, test]))
        x = ((x - x.mean()) / x.std()).to_numpy()
        fit = model.fit(x[: len(train)], Surv.from_arrays(train.event > 0, train.time))
        curves = fit.predict_survival_function(x[len(train) :], return_array=True)
        return inverted(fit.unique_times_, curves, levels)

    return predict


def ours(smooths):
    def predict(train, test, levels):
        train, test = usable(train), test.copy()
        names = train.columns.drop(["time", "event"])
        numbers = [name for name in names if train[name].dtype.kind in "fi"]
        for name in names.drop(numbers):  # a level that the fit has not seen gets the commonest
            test[name] = test[name].where(test[name].isin(train[name]), train[name].mode()[0])
        curved = [name for name in numbers if train[name].nunique() > 20][:smooths]
        test[curved] = test[curved].clip(train[curved].min(), train[curved].max(), axis=1)
        right = " + ".join(f"s(`{name}`)" if name in curved else f"`{name}`" for name in names)
        fit = sq.cqr(f"Surv(log(time), event) ~ {right}", train, levels, control=SERIAL)
        return np.exp(fit.predict(test).to_numpy().clip(max=50))

    return predict


MODELS = {
    "linear": ours(0),
    "additive": ours(6),
    "Cox": peer(CoxPHSurvivalAnalysis(alpha=1.0)),
    "forest": peer(RandomSurvivalForest(100, min_samples_leaf=15, random_state=0)),
}


def gains(data, models):
    time, event = data.time.to_numpy(float), data.event.to_numpy() > 0
    times, followed = kaplan_meier_estimator(event, time, reverse=True)
    followed = np.append(1, followed)  # just before each of the times
    cut = times[followed[:-1] >= 0.2][-1]
    survival = kaplan_meier_estimator(event, time)[1]
    levels = (1 - survival[times <= cut][-1]) * np.array([0.25, 0.5, 0.75])
    seen = np.minimum(time, cut)
    weights = (event | (time >= cut)) / followed[np.searchsorted(times, seen)]
    fold = np.random.default_rng(0).permutation(len(data)) % FOLDS

    def loss(model):
        predictions = np.empty((len(data), 3))
        for k in range(FOLDS):
            predictions[fold == k] = model(data[fold != k], data[fold == k], levels)
        excess = seen[:, None] - np.fmin(predictions, cut)
        return weights @ (excess * (levels - (excess < 0)))

    base = loss(nothing)
    return {name: 100 * np.mean(1 - loss(model) / base) for name, model in models.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    study, rows = Study(runs=1), []
    for name in survset_names():
        if (data := prepared(name)) is not None:
            sizes = {
                "rows": len(data),
                "events": data.event.sum(),
                "columns": columns(data).shape[1],
            }
            rows.append({"data": name} | sizes | gains(data, MODELS))
    found = pd.DataFrame(rows)[list(MODELS)].agg(["mean", "median", "min"])
    study.table(f"Over {len(rows)} data sets", found.reset_index(names=""), 1)
    study.table("Each data set", rows, 1)
    study.save()
