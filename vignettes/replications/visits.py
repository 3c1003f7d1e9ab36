"""Times that are seen only at visits, or above a limit.

**Simulated.** In design A, x is normal, `log t = 2.5 + x + 0.5 N(0, 1)`, and 1,000 rows are seen
monthly until month 24, which 27% outlast; g is a coin with no effect. The mirror is `-log t`, whose
rows are open to the left. Curves are read at x = -1.5, -0.5 and 0.3. In the cured design, 4,000
rows have one visit each, uniform on (0, 40); 20% of one group and 50% of the other never have the
event, the rest are log-normal (median 10, 0.6), and the level is 0.3. The inspections are the eight
days of survival's `cracks`, for 167 Weibull lifetimes. In the last two designs the visits are years
apart, and the curve between them is not identified, so a right interval covers more than 95%.

**Real.** Each of twelve SurvSet data sets gives at most 1,500 rows and its numeric covariate that
is most correlated with the time. Follow-up ends at the 80th percentile of the event times, and rows
censored before then are dropped. The times are then hidden in three ways: by six visits that all
rows share, by visits as far apart that start at random, and by a limit of detection below which a
third of the events lie. Each model is fitted to the exact and to the hidden times, at a quarter, a
half and three quarters of the share that has the event. It is read at the covariate's quartiles;
`beran` by halves has a curve for each side of its median. Each data set is hidden once in each way.
An answer counts if the exact times give one. Its 95% interval from the hidden times holds the exact
estimate, only overlaps the exact interval, or is apart from it. A linear model is for the log time.
It is not right for these data, so it changes with the rows that bear on it. `UnempDur` is recorded
in whole fortnights, so its "exact" times are coarse too.
"""

from itertools import product

import numpy as np
import pandas as pd
from harness import SERIAL, Study
from models import NORMAL
from real import survset, usable

import survquant as sq

ENDS = "Surv(lower, upper, type='interval2')"
NEW = pd.DataFrame({"x": [-1.5, -0.5, 0.3], "g": [0, 1, 0]})
DAYS = np.array([186, 606, 902, 1077, 1209, 1377, 1592, 1932.0])
SETS = (
    "TRACE", "LeukSurv", "whas500", "veteran", "cancer", "GBSG2", "colon", "rott2", "support2",
    "flchain", "mgus", "UnempDur",
)  # fmt: skip
WAYS = ("shared visits", "staggered visits", "limit")
MODELS = {
    "~ 1": (sq.cqr, "1"), "beran by halves": (sq.beran, "half"), "beran": (sq.beran, "x"),
    "linear": (sq.cqr, "x"), "s(x)": (sq.cqr, "s(x)"),
}  # fmt: skip


def seen_at(time, visits):
    """Return the last visit before each time, or 0, and the next one, or infinity."""
    before = visits < time[:, None]
    return {
        "lower": np.where(before, visits, 0).max(axis=1),
        "upper": np.where(before, np.inf, visits).min(axis=1),
    }


def design_a(rng, scale, right):
    x = rng.normal(size=1000)
    ends = seen_at(rng.lognormal(2.5 + x, 0.5), np.arange(1.0, 25))
    rows, sign = pd.DataFrame(ends | {"x": x, "g": rng.integers(2, size=1000)}), 1
    if scale != "time":
        with np.errstate(divide="ignore"):
            rows[["lower", "upper"]] = np.log(rows[["lower", "upper"]])
    if scale == "mirror":
        rows, sign = rows.assign(lower=-rows.upper, upper=-rows.lower), -1
    fit = sq.cqr(f"{ENDS} ~ {right}", rows.replace([-np.inf, np.inf], np.nan), control=SERIAL)
    if right == "x":
        return fit.tidy(), sign * np.array([2.5, 1])
    truth = sign * (2.5 + NEW.x.to_numpy())
    return fit.confint(NEW), np.exp(truth) if scale == "time" else truth


def cured(rng):
    g, shares = rng.integers(2, size=4000), np.array([0.8, 0.5])
    time = np.where(rng.random(4000) < shares[g], rng.lognormal(np.log(10), 0.6, 4000), np.inf)
    rows = seen_at(time, rng.uniform(0, 40, (4000, 1))) | {"g": g}
    first, second = 10 * np.exp(0.6 * NORMAL.ppf(0.3 / shares))
    return sq.cqr(f"{ENDS} ~ g", rows, 0.3, control=SERIAL).tidy(), [first, second - first]


def inspections(rng):
    fit = sq.beran(f"{ENDS} ~ 1", seen_at(2180 * rng.weibull(1.5, 167), DAYS), control=SERIAL)
    return fit.survival_confint({}, DAYS[[1, 4, 7]]), np.exp(-((DAYS[[1, 4, 7]] / 2180) ** 1.5))


def far_apart(rng, right):
    g = rng.integers(2, size=1000)
    rows = seen_at(rng.lognormal(0.2 + 0.4 * g * (right == "g"), 1.5), np.arange(2.0, 9, 2))
    fit = sq.cqr(f"{ENDS} ~ {right}", rows | {"g": g}, control=SERIAL)
    return fit.tidy(), np.diff(np.exp([-np.inf, 0.2, 0.6]))[: len(fit.params)]


TERMS, POINTS = ("intercept", "slope"), [f"x = {x}" for x in NEW.x]
DESIGNS = {
    "A, log t ~ x": (design_a, ("log", "x"), TERMS),
    "A, mirror ~ x": (design_a, ("mirror", "x"), TERMS),
    "A, log t ~ s(x)": (design_a, ("log", "s(x)"), POINTS),
    "A, t ~ s(x)": (design_a, ("time", "s(x)"), POINTS),
    "A, log t ~ s(x) + g": (design_a, ("log", "s(x) + g"), POINTS),
    "A, mirror ~ s(x) + g": (design_a, ("mirror", "s(x) + g"), POINTS),
    "cured, ~ g": (cured, (), ("intercept", "difference")),
    "inspections, survival": (inspections, (), [f"day {day:,.0f}" for day in DAYS[[1, 4, 7]]]),
    "two years apart, ~ 1": (far_apart, ("1",), ("median",)),
    "two years apart, ~ g": (far_apart, ("g",), ("intercept", "difference")),
}


def run(rng, name):
    table, truth = DESIGNS[name][0](rng, *DESIGNS[name][1])
    return table.estimate - truth, table.std_error, (table.lower <= truth) & (truth <= table.upper)


def simulated(study):
    for name, (*_, labels) in DESIGNS.items():
        for label, (errors, std_errors, covered) in zip(
            labels, study.repeat(run, name).transpose(2, 1, 0), strict=True
        ):
            spread = np.nanstd(errors) if np.nanstd(errors) > 1e-9 else np.nan
            yield {
                "design": name, "at": label, "bias": np.nanmean(errors),
                "spread": np.nanstd(errors), "bias / spread": np.nanmean(errors) / spread,
                "std. error / spread": np.sqrt(np.nanmean(std_errors**2)) / spread,
                "coverage": covered.mean(), "NaN": np.isnan(errors).mean(),
            }  # fmt: skip


def followed(name):
    """Return a data set's rows that are followed to the event or to a common end, and that end."""
    data = usable(survset(name))
    data = data.sample(min(len(data), 1500), random_state=0)
    numeric = data.filter(like="num_").loc[:, lambda columns: columns.nunique() > 20]
    x = numeric[numeric.corrwith(data.time, method="spearman").abs().idxmax()]
    end = data.time[data.event == 1].quantile(0.8)
    rows = pd.DataFrame({"time": data.time.clip(upper=end), "x": x, "half": x > x.median()})
    rows["event"] = (data.event == 1) & (data.time <= end)
    return rows[rows.event | (data.time >= end)], end


def hidden(rng, rows, end, how):
    time = rows.time.where(rows.event, np.inf).to_numpy()
    if how == "limit":
        limit = np.quantile(time[rows.event], 1 / 3)
        lower = np.where(time < limit, np.nan, rows.time)
        return rows.assign(lower=lower, upper=np.maximum(time, limit))
    early = rng.random((len(rows), 1)) * (how == "staggered visits")
    return rows.assign(**seen_at(time, (np.arange(1, 7) - early) / 6 * end))


def recovered(rng, name):
    """Return the exact and the hidden estimate and limits, (models, ways, 2, 3, answers)."""
    (rows, end), found = followed(name), np.full((len(MODELS), len(WAYS), 2, 3, 9), np.nan)
    tau, coarse = rows.event.mean() * np.arange(1, 4) / 4, [hidden(rng, rows, end, w) for w in WAYS]
    for j, (model, (door, right)) in enumerate(MODELS.items()):
        new = {"1": {}, "half": {"half": [False, True]}}.get(
            right, {"x": rows.x.quantile([0.25, 0.5, 0.75]).to_numpy()}
        )
        scale = "log" if model == "linear" else "I"

        def answers(left, data, door=door, right=right, new=new):
            table = door(f"{left} ~ {right}", data, tau, control=SERIAL).confint(new)
            return table[["estimate", "lower", "upper"]].to_numpy().T

        exact = answers(f"Surv({scale}(time), event)", rows)
        for k, data in enumerate(coarse):
            left = f"Surv({scale}(lower), {scale}(upper), type='interval2')"
            found[j, k, :, :, : exact.shape[1]] = exact, answers(left, data)
    return found


def verdicts(found):
    """Count the answers, from their estimates and limits (..., 2, 3, answers)."""
    (exact, low, high), (estimate, lower, upper) = np.moveaxis(found, (-3, -2), (0, 1))
    given = ~np.isnan(exact + estimate)
    holds, apart = (lower <= exact) & (exact <= upper), (lower > high) | (upper < low)
    counts = {
        "answers": ~np.isnan(exact), "cannot tell": ~np.isnan(exact) & ~given,
        "holds the exact estimate": given & holds, "only overlaps": given & ~holds & ~apart,
        "apart": given & apart,
    }  # fmt: skip
    return {name: int(chosen.sum()) for name, chosen in counts.items()}


if __name__ == "__main__":
    study = Study(runs=400)
    study.table("Simulated: 95% intervals", list(simulated(study)))
    found = np.array([study.repeat(recovered, name, runs=1)[0] for name in SETS])
    cells = product(enumerate(MODELS), enumerate(WAYS))
    study.table(
        "Real: by model",
        [{"model": m, "hidden by": w} | verdicts(found[:, j, k]) for (j, m), (k, w) in cells],
    )
    study.table(
        "Real: by data set",
        [{"data": name} | verdicts(one) for name, one in zip(SETS, found, strict=True)],
    )
    study.save()
