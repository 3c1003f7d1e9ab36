"""What the default interval promises: a faint bend, a surface, and slopes.

The faint bend is `y = 0.25 cos(4 pi x) + N(0, 0.7^2)`, with a uniform x and 200 rows: most
selectors take it for a line. "across" is the mean coverage at 19 points from 0.05 to 0.95, and
"worst" the lowest of them; its peak is at 0.5. The surface is Kong and Xia's Model A, `x1 x2` plus
noise whose spread grows with x1, on 300 rows, at 49 points. The slopes are those of the wavy
Weibull lifetimes on 300 rows, at 25 points. All are for the median.
"""

import numpy as np
from harness import SERIAL, Study
from models import BANDWIDTH_MODELS, TUNING_LIFETIMES, covers

import survquant as sq

GRID = np.linspace(0.05, 0.95, 19)


def faint(rng):
    x = rng.uniform(size=200)
    rows = {"x": x, "y": rng.normal(0.25 * np.cos(4 * np.pi * x), 0.7)}
    return sq.cqr("y ~ s(x)", rows, control=SERIAL), {"x": GRID}, 0.25 * np.cos(4 * np.pi * GRID), 0


def surface(rng):
    model = BANDWIDTH_MODELS["Kong"]
    fit = sq.cqr(model.formula, model.sample(rng, 300), control=SERIAL)
    return fit, model.points, model.quantile(0.5), 0


def slopes(rng):
    model = TUNING_LIFETIMES["wavy, Weibull"]
    fit = sq.cqr("Surv(z, d) ~ s(x)", model.sample(rng, 300), control=SERIAL)
    return fit, {"x": model.grid}, model.quantile(0.5) * np.pi * np.cos(2 * np.pi * model.grid), 1


MODELS = {"faint bend": faint, "surface": surface, "slopes": slopes}


def run(rng, name):
    fit, points, truth, deriv = MODELS[name](rng)
    tables = [fit.confint(points, deriv=deriv, cautious=cautious) for cautious in (False, True)]
    return [(covers(table, truth), table.upper - table.lower) for table in tables]


if __name__ == "__main__":
    study, rows = Study(runs=300), []
    for name in MODELS:
        found = study.repeat(run, name).transpose(1, 2, 0, 3)
        for interval, (covered, lengths) in zip(("default", "cautious"), found, strict=True):
            rates = np.nanmean(covered, axis=0)
            rows.append({
                "model": name, "interval": interval, "across": rates.mean(), "worst": rates.min(),
                "peak": rates[9] if name == "faint bend" else np.nan,
                "median length": np.nanmedian(lengths),
            })  # fmt: skip
    study.table("Coverage of 95% intervals", rows)
    study.save()
