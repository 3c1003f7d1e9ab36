"""The standardised curve in harder settings, and the estimates that are not doubly robust.

The log time is `2 + 0.3 g + 0.5 x - 0.3 w + 0.6 N(0, 1)`, which no Cox model fits, and n = 500. The
log odds of g are `0.7 x`, or `2.5 x` under poor overlap. "clusters" has 25 of them, which share
their g and a fifth of the error's variance. "intervals" has visits every 3 units of time. For the
continuous variable, x = 0.5 is compared with x = -0.5. The quantile is at tau = 0.4, the risk at
time 10, and the time lost up to time 15. The subgroups of w > 0 have equal ratios of quantiles.
"""

from functools import cache

import numpy as np
import pandas as pd
from harness import SERIAL, Study
from models import covers
from scipy.special import expit

import survquant as sq

SETTINGS = (
    "competing risks", "clusters", "poor overlap", "delayed entry", "continuous", "intervals",
)  # fmt: skip
MEASURES = {"quantile": None, "risk": 10, "time_lost": 15}


def draw(rng, setting, n, value=None):
    unit = np.arange(n) // (20 if setting == "clusters" else 1)
    x, w = rng.normal(size=(2, n))
    odds = {"poor overlap": 2.5, "clusters": 0}.get(setting, 0.7) * x
    g = (rng.random(n) < expit(odds))[unit]
    if value is not None:
        x, g = (0 * x + value - 0.5, g) if setting == "continuous" else (x, np.full(n, value))
    noise = (rng.normal(size=n)[unit] + 2 * rng.normal(size=n)) / np.sqrt(5)
    time = np.exp(2 + 0.3 * g + 0.5 * x - 0.3 * w + 0.6 * noise)
    other = rng.exponential(60, n) * np.exp(0.4 * x) if setting == "competing risks" else np.inf
    return pd.DataFrame({"x": x, "w": w, "g": g, "id": unit, "time": time, "other": other})


@cache
def truth(setting):
    rows = (draw(np.random.default_rng(0), setting, 2_000_000, value) for value in (0, 1))
    times = (one.time.where(one.time < one.other, np.inf).to_numpy() for one in rows)
    found = [(np.sort(t)[800_000], np.mean(t <= 10), 15 - t.clip(max=15).mean()) for t in times]
    return np.subtract(*found[::-1])


def observed(rng, setting):
    data = draw(rng, setting, 500)
    first, limit = data[["time", "other"]].min(axis=1), rng.uniform(0, 50, 500)
    phase = rng.uniform(0, 3, 500)
    visit = (data.time - phase) // 3 * 3 + phase
    return data.assign(
        z=np.minimum(first, limit), d=(first <= limit) * (1 + (data.other < data.time)),
        entry=rng.uniform(-3, 3, 500).clip(0), high=data.w > 0,
        lower=visit.clip(0, 24), upper=(visit + 3).where(visit < 24),
    )  # fmt: skip


def compared(rng, setting):
    data, left, options = observed(rng, setting), "z, d", {}
    if setting == "delayed entry":
        data, left = data.query("entry < z"), "entry, z, d"
    elif setting == "intervals":
        left = "lower, upper, type='interval2'"
    elif setting == "competing risks":
        options = {"cause": 1}
    right = "g + x + w" + " + cluster(id)" * (setting == "clusters")
    fit = sq.cqr(f"Surv({left}) ~ {right}", data, 0.4, control=SERIAL, **options)
    variable, values = ("x", [-0.5, 0.5]) if setting == "continuous" else ("g", None)
    return [
        covers(
            fit.compare(variable, values=values, standardize=True, measure=m, time=t), wanted
        ).item()
        for (m, t), wanted in zip(MEASURES.items(), truth(setting), strict=True)
    ]


def interaction(rng):
    fit = sq.cqr("Surv(z, d) ~ g + x + high", observed(rng, ""), 0.4, link="log", control=SERIAL)
    return fit.compare("g", standardize=True, scale="ratio", by="high").interaction_pvalue[0] < 0.05


if __name__ == "__main__":
    study, rows = Study(runs=200), []
    for setting in SETTINGS:
        found = np.nanmean(study.repeat(compared, setting), axis=0)
        rows.append({"setting": setting} | dict(zip(MEASURES, found, strict=True)))
    study.table("Coverage of 95% intervals for a difference", rows)
    study.say(
        f"The test of equal effects rejects in {study.repeat(interaction).mean():.1%} of runs."
    )
    study.save()
