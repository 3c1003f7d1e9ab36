"""A coin as a covariate, on real times that are tied.

A fair coin is tossed for each row of a real data set, so any effect that a fit finds for it is
false. The times are used as recorded, and rounded up to 30, 12 and 5 equal steps of their range.
Of a larger data set, 2,000 rows are drawn once. The levels come from the pooled product-limit
curve, near 30% and 60% of the level that it reaches: one "on" a step, where the quantile jumps from
one time to the next, and one "between" two steps. A cell is one data set, rounding and level. Each
share is of the draws that give a p-value, and counts those under 0.05. The target is at most 7% on
average, and 10% in any cell. "Warned" cells are those where the fit names a heap at that level.

The smooth models take the data set's age, or another number, as `x`. They are slow, so they have
fewer draws and only the rounding to 12 steps: their cells are too small to be read one by one.
"""

import warnings
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from harness import SERIAL, Study
from real import load

import survquant as sq

DATA = {  # the time, the event, and a continuous covariate
    "survival::lung": ("time", "status == 2", "age"),
    "survival::veteran": ("time", "status == 1", "age"),
    "survival::mgus2": ("futime", "death == 1", "age"),
    "survival::gbsg": ("rfstime", "status == 1", "age"),
    "survival::rotterdam": ("dtime", "death == 1", "age"),
    "KMsurv::bfeed": ("duration", "delta == 1", "agemth"),
    "KMsurv::std": ("time", "rinfct == 1", "age"),
    "carData::Rossi": ("week", "arrest == 1", "age"),
    "modeldata::wa_churn": ("tenure", "churn == 'Yes'", "monthly_charges"),
    "MASS::Aids2": ("death - diag", "status == 'D'", "age"),
    "SurvSet::UnempDur": ("time", "event == 1", "num_age"),
    "SurvSet::prostate": ("time", "event == 1", "num_age"),
}
STEPS = (None, 30, 12, 5)
PLACES = ("on", "between") * 2
FITS = {  # the front door, the right side, the options, the roundings, and the share of the draws
    "linear": (sq.cqr, "coin", {}, STEPS, 1),
    "beran": (sq.beran, "coin", {}, STEPS, 1),
    'linear, ties="exact"': (sq.cqr, "coin", {"ties": "exact"}, (12,), 0.1),
    "linear, with x": (sq.cqr, "x + coin", {}, (12,), 0.2),
    'beran, ties="spread"': (sq.beran, "coin", {"ties": "spread"}, (12,), 0.2),
    "s(x) + coin": (sq.cqr, "s(x) + coin", {}, (12,), 0.05),
    "s(x, by=coin)": (sq.cqr, "s(x, by=coin)", {}, (12,), 0.05),
    "si(x, coin)": (sq.cqr, "si(x, coin)", {}, (12,), 0.05),
    "beran with s(x)": (sq.beran, "s(x) + coin", {}, (12,), 0.05),
}


@cache
def prepared(name, steps):
    """Return the rows, and the four levels."""
    if name.startswith("SurvSet"):
        from SurvSet.data import SurvLoader

        data = SurvLoader().load_dataset(name.split("::")[1])["df"]
    else:
        data = load(name)
    rows = pd.DataFrame(dict(zip("tdx", map(data.eval, DATA[name]), strict=True))).dropna()
    rows = rows.sample(min(len(rows), 2000), random_state=0)
    if steps:
        rows["t"] = np.ceil(steps * (rows.t / rows.t.max())).clip(1)
    risen = 1 - sq.beran("Surv(t, d) ~ 1", rows).survival({}).to_numpy()[0]
    places, levels = (risen[:-1], risen - np.diff(risen, prepend=0) / 2), []
    for share, place in product((0.3, 0.6), places):
        free = np.setdiff1d(place, levels)
        levels.append(free[np.argmin(np.abs(free - share * risen[-1]))])
    return rows, levels


def toss(rng, fit, name, steps):
    (door, right, options, *_), (rows, levels) = FITS[fit], prepared(name, steps)
    rows = rows.assign(coin=rng.integers(2, size=len(rows)))
    result = door(f"Surv(t, d) ~ {right}", rows, levels, control=SERIAL, **options)
    if door is sq.cqr and "(" not in right:
        return result.pvalues.loc["coin"]
    return result.compare("coin").pvalue


def warned(name, steps):
    """Say at which levels a default fit warns of a heap."""
    rows, levels = prepared(name, steps)
    found = []
    for tau in levels:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            sq.cqr("Surv(t, d) ~ x", rows, tau)
        found.append(any("heaped" in str(one.message) for one in caught))
    return found


def months(rng, n, median, gain, door, ties):
    """Two arms of log-normal times, rounded up to months, with follow-up ending at 6 to 36."""
    arm, end = rng.integers(2, size=n), rng.integers(6, 37, n)
    time = np.ceil(rng.lognormal(np.log(median * (1 + gain * arm)), 0.8))
    rows = {"t": np.minimum(time, end), "d": time <= end, "arm": arm}
    fit = getattr(sq, door)("Surv(t, d) ~ arm", rows, ties=ties, control=SERIAL)
    return fit.compare("arm").pvalue.item() < 0.05


def near_the_line(rng, size):
    """Complete exponential times, rounded so that a tie at the median is `size` times sqrt(n)."""
    n, width = 1000, 2 * size / np.sqrt(1000)
    rows = {"t": np.ceil(rng.exponential(size=n) / width + rng.random()), "arm": np.arange(n) % 2}
    return sq.cqr("t ~ arm", rows, ties="exact", control=SERIAL).pvalues["arm"] < 0.05


def summarise(cells):
    tested, shares = cells.tested.sum(), cells.rejected / cells.tested.where(cells.tested >= 100)
    return {
        "cells": len(cells),
        "draws a cell": cells.draws.max(),
        "no p-value": 1 - tested / cells.draws.sum(),
        "average": cells.rejected.sum() / tested,
        "worst cell": shares.max(),
        "cells over 10%": (shares > 0.1).sum() if shares.notna().any() else "",
    }


def coin_cells(study):
    for fit, (*_, roundings, share) in FITS.items():
        draws = max(round(share * study.runs), 1)
        for name, steps in product(DATA, roundings):
            pvalues = study.repeat(toss, fit, name, steps, runs=draws).T
            levels, heaps = prepared(name, steps)[1], warned(name, steps)
            for tau, place, heap, p in zip(levels, PLACES, heaps, pvalues, strict=True):
                yield {
                    "fit": fit, "data": name, "steps": steps or "as recorded", "tau": tau,
                    "place": place, "warned": heap, "draws": draws,
                    "tested": np.isfinite(p).sum(), "rejected": (p < 0.05).sum(),
                }  # fmt: skip


def report(study):
    cells = pd.DataFrame(coin_cells(study))
    main = cells[cells.fit.isin(["linear", "beran"])]
    for title, part, by in (
        ("False positives", cells, ["fit"]),
        ("With and without the warning on heaps", main[main.fit == "linear"], ["fit", "warned"]),
        ("By rounding and level", main, ["fit", "steps", "place"]),
        ("By data set", main, ["fit", "data"]),
    ):
        groups = part.groupby(by, sort=False)
        study.table(title, [dict(zip(by, k, strict=True)) | summarise(one) for k, one in groups])
    over = main.assign(share=main.rejected / main.tested).query("share > 0.1 and tested >= 100")
    if len(over):
        study.table("Cells over 10%", over.drop(columns=["draws", "rejected"]).to_dict("records"))

    rows, medians = [], (4, 5, 6, 7, 8)
    for door, ties in (("cqr", "auto"), ("cqr", "exact"), ("beran", "auto"), ("beran", "spread")):
        rows.append({"fit": f'{door}, ties="{ties}"'})
        for title, n, gain in (("no gain, n = 1,000", 1000, 0), ("8% gain, n = 5,000", 5000, 0.08)):
            runs = max(study.runs // len(medians), 1)
            each = [study.repeat(months, n, m, gain, door, ties, runs=runs) for m in medians]
            rows[-1][title] = np.mean(each)
    study.table("Share significant, for medians of 4 to 8 whole months", rows)
    rows = [
        {"tied events over sqrt(n)": str(size), "share": study.repeat(near_the_line, size).mean()}
        for size in (0.125, 0.25, 0.5, 1, 2)
    ]
    study.table('False positives with ties="exact"; a tie is heavy from 0.5 on', rows)


if __name__ == "__main__":
    study = Study(runs=500)
    report(study)
    study.save()
