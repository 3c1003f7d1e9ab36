"""Hide part of real exact times, and recover the answer.

Each of twelve SurvSet data sets gives at most 1,500 rows, and its two numbers that are most
correlated with the time, as `x` and `w`. The times are then rounded to the nearest of 15 equal
steps; top-coded, where 60% of the events have come; or given a random entry, which a third of the
rows have at 0 and the rest up to the median event time. Each model is fitted to the exact and to
the hidden times, at 20% and 40% of the share that has the event, and read at the quartiles of `x`.
The verdicts are as in [the study of visits](visits.md), which also has limits of detection.

The simulated designs follow. Powell's has `y = max(0, -0.7 + 0.3 (x1 + ... + x5) + N(0, 1))` on 600
rows, so that a sixth of the medians lie above the floor. The additive one has four uniform
covariates on (0, 2) and 2,000 rows; the time and the censoring are each
`3 x1 + x2^2 - x3^2 + sin(x3 x4) + N(0, 1)`, and tau is 0.9. No additive model holds its last term,
so it is also run with `sin(x4)` there. In the last design, 6,000 people born from 1770 to 1812
share one law of death, and are seen from 1860 to 1880 if over 60. Coverage is among the answers
that are given.
"""

from itertools import product

import numpy as np
import pandas as pd
from harness import SERIAL, Study
from real import survset, usable
from visits import verdicts

import survquant as sq

SETS = (
    "TRACE", "LeukSurv", "whas500", "veteran", "GBSG2", "rott2", "support2", "flchain", "mgus",
    "Framingham", "prostate", "uis",
)  # fmt: skip
WAYS = ("rounding", "top-coding", "entry")
MODELS = {
    "~ 1": (sq.cqr, "1"), "beran": (sq.beran, "x"), "linear": (sq.cqr, "x + w"),
    "s(x)": (sq.cqr, "s(x)"), "additive": (sq.cqr, "s(x) + w"), "si()": (sq.cqr, "si(x, w)"),
}  # fmt: skip


def exact_rows(name):
    data = usable(survset(name))
    data = data.sample(min(len(data), 1500), random_state=0)
    numeric = data.filter(like="num_").loc[:, lambda columns: columns.nunique() > 10]
    x, w = numeric.corrwith(data.time, method="spearman").abs().nlargest(2).index
    return pd.DataFrame({"time": 1.0 * data.time, "event": data.event, "x": data[x], "w": data[w]})


def hidden(rng, rows, how):
    ended = rows.time[rows.event == 1]
    if how == "rounding":
        step = ended.quantile(0.9) / 15
        return rows.assign(time=(np.floor(rows.time / step) + 0.5) * step)
    if how == "top-coding":
        top = ended.quantile(0.6)
        return rows.assign(time=rows.time.clip(upper=top), event=rows.event * (rows.time <= top))
    entry = ended.median() * rng.uniform(-0.5, 1, len(rows)).clip(1e-9)
    return rows.assign(entry=entry).query("entry < time")


def recovered(rng, name):
    """Return the exact and the hidden estimate and limits, (models, ways, 2, 3, answers)."""
    rows, found = exact_rows(name), np.full((len(MODELS), len(WAYS), 2, 3, 6), np.nan)
    tau, others = rows.event.mean() * np.array([0.2, 0.4]), [hidden(rng, rows, way) for way in WAYS]
    new = pd.DataFrame({"x": rows.x.quantile([0.25, 0.5, 0.75]), "w": rows.w.median()})
    for j, (model, (door, right)) in enumerate(MODELS.items()):
        scale, tables = "log" if model in ("linear", "additive") else "I", []
        for data in (rows, *others):
            left = f"Surv({f'{scale}(entry), ' * ('entry' in data)}{scale}(time), event)"
            table = door(f"{left} ~ {right}", data, tau, control=SERIAL).confint(new)
            table = table.iloc[::3] if right == "1" else table
            tables.append(table[["estimate", "lower", "upper"]].to_numpy().T)
        found[j, :, :, :, : tables[0].shape[1]] = [(tables[0], one) for one in tables[1:]]
    return found


def powell(rng):
    rows = pd.DataFrame(rng.normal(size=(600, 5))).add_prefix("x")
    rows["y"] = np.maximum(0, -0.7 + 0.3 * rows.sum(axis=1) + rng.normal(size=600))
    return sq.cqr("Curv(y, 0) ~ .", rows, control=SERIAL).tidy().iloc[1:], 0.3


def additive(rng, last="sin(c * e)"):
    rows = pd.DataFrame(rng.uniform(0, 2, (2000, 4)), columns=list("abce"))
    centre = rows.eval(f"3 * a + b**2 - c**2 + {last}")
    time, end = (centre + rng.normal(size=2000) for _ in range(2))
    rows = rows.assign(z=np.minimum(time, end), d=time <= end)
    fit = sq.cqr("Surv(z, d) ~ s(a) + s(b) + s(c) + s(e)", rows, 0.9, control=SERIAL)
    return fit.confint(rows[:50]), centre[:50] + 1.2816


def entrants(rng):
    born, death = rng.uniform(1770, 1812, 6000), 60 + 10 * np.log1p(5 * rng.exponential(size=6000))
    rows = pd.DataFrame({"born": born, "entry": np.maximum(1860 - born, 60)})
    rows = rows.assign(age=np.minimum(death, 1880 - born), d=death <= 1880 - born)
    fit = sq.cqr("Surv(entry, age, d) ~ s(born)", rows.query("entry < age"), 0.25, control=SERIAL)
    return fit.confint({"born": np.arange(1772, 1811, 2)}), 60 + 10 * np.log1p(-5 * np.log(0.75))


DESIGNS = {
    "Powell's slopes": powell,
    "additive, tau 0.9": additive,
    "additive, tau 0.9, with sin(x4)": lambda rng: additive(rng, "sin(e)"),
    "old entrants": entrants,
}


def run(rng, name):
    table, truth = DESIGNS[name](rng)
    covered = 1.0 * ((table.lower <= truth) & (truth <= table.upper))
    return table.estimate - truth, covered.where(table.estimate.notna())


def simulated(study, name):
    errors, covered = study.repeat(run, name).transpose(1, 0, 2)
    return {
        "design": name, "bias / spread": np.nanmean(errors) / np.nanstd(errors),
        "squared error": np.nanmean(errors**2), "coverage": np.nanmean(covered),
        "NaN": np.isnan(errors).mean(),
    }  # fmt: skip


if __name__ == "__main__":
    study = Study(runs=100)
    found = np.array([study.repeat(recovered, name, runs=1)[0] for name in SETS])
    cells = product(enumerate(MODELS), enumerate(WAYS))
    study.table(
        "Real",
        [{"model": m, "hidden by": w} | verdicts(found[:, j, k]) for (j, m), (k, w) in cells],
    )
    study.table("Simulated: 95% intervals", [simulated(study, name) for name in DESIGNS])
    study.save()
