"""Default curves on real data.

Each is the default fit of one call, on data from R's survival, KMsurv, MASS, boot and quantreg.
It is evaluated at 150 points from the covariate's 2nd to its 98th percentile, in each group.
"roughness" is the largest second difference of the curve or of a limit, over the band's half-width
there. "hidden" is the share of the points at which censoring hides the quantile, and "open" the
share that have an estimate but no upper limit.

![The curves](../../figures/gallery.png)
"""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from harness import Study
from real import load

import survquant as sq

QUARTILES = (0.25, 0.5, 0.75)
# The data, the response, the covariate, any group, the levels, and any subset.
CURVES = [
    ("survival::lung", "Surv(time, status)", "age", None, 0.5, None),
    ("survival::lung", "Surv(time, status)", "ph.karno", None, 0.5, None),
    ("survival::lung", "Surv(time, status)", "meal.cal", None, (0.25, 0.5), None),
    ("survival::veteran", "Surv(time, status)", "karno", None, QUARTILES, None),
    ("survival::veteran", "Surv(time, status)", "diagtime", None, 0.5, None),
    ("survival::rotterdam", "Surv(dtime, death)", "nodes", None, 0.25, None),
    ("survival::rotterdam", "Surv(dtime, death)", "pgr", None, 0.25, None),
    ("survival::rotterdam", "Surv(dtime, death)", "age", None, (0.25, 0.5), None),
    ("survival::colon", "Surv(time, status)", "nodes", "rx", 0.25, "etype == 2"),
    ("survival::flchain", "Surv(age, exit, death)", "log(flc)", None, 0.5, None),
    ("survival::flchain", "Surv(futime, death)", "age", None, (0.1, 0.25), None),
    ("survival::mgus2", "Surv(futime, death)", "age", "sex", 0.5, None),
    ("survival::mgus2", "Surv(futime, death)", "hgb", None, 0.5, None),
    ("survival::pbc", "Surv(time, status == 2)", "age", None, 0.5, None),
    ("survival::pbc", "Surv(time, status == 2)", "bili", None, (0.25, 0.5), None),
    ("survival::stanford2", "Surv(time, status)", "age", None, 0.5, None),
    ("survival::gbsg", "Surv(rfstime, status)", "pgr", None, 0.25, None),
    ("survival::nwtco", "Surv(edrel, rel)", "age", None, 0.1, None),
    ("survival::nafld1", "Surv(age, age + futime / 365.25, status)", "bmi", None, 0.25, None),
    ("boot::melanoma", "Surv(time, status == 1)", "thickness", None, 0.25, None),
    ("KMsurv::kidtran", "Surv(time, delta)", "age", None, 0.1, None),
    ("KMsurv::bfeed", "Surv(duration, delta)", "yschool", None, QUARTILES, None),
    ("quantreg::engel", "foodexp", "income", None, (0.1, 0.5, 0.9), None),
    ("MASS::mcycle", "accel", "times", None, (0.1, 0.5, 0.9), None),
]


def grids(data, covariate, group):
    """Yield each group's 150 points."""
    name = covariate.removeprefix("log(").removesuffix(")")
    for level, rows in data.groupby(group) if group else [(None, data)]:
        space = np.linspace if name == covariate else np.geomspace
        points = pd.DataFrame({name: space(*rows[name].quantile([0.02, 0.98]), 150)})
        yield points.assign(**{group: level}) if group else points


def roughness(table):
    values = table[["estimate", "lower", "upper"]].replace(np.inf, np.nan)
    half = ((values.upper - values.lower) / 2).fillna(values.estimate - values.lower)
    return values.diff().diff().shift(-1).abs().div(half, axis=0).max(axis=None)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sq.SurvquantWarning)
    study, rows = Study(runs=1), []
    figure, panels = plt.subplots(6, 4, figsize=(18, 21), layout="constrained")
    for panel, (name, left, covariate, group, tau, subset) in zip(panels.flat, CURVES, strict=True):
        data = load(name).query(subset) if subset else load(name)
        right = f"s({covariate}, by={group})" if group else f"s({covariate})"
        fit = sq.cqr(f"{left} ~ {right}", data, tau)
        panel.set_title(name)
        fit.plot(ax=panel)
        tables = [fit.confint(points) for points in grids(data, covariate, group)]
        known = pd.concat(tables).dropna(subset="estimate")
        parts = [part for table in tables for _, part in table.groupby("tau")]
        inside = known.estimate.between(known.lower, known.upper)
        rows.append({
            "data": name, "term": right, "tau": ", ".join(map(str, np.atleast_1d(tau))),
            "roughness": pd.Series(map(roughness, parts)).max(),
            "outside their interval": int((~inside).sum()),
            "hidden": 1 - len(known) / sum(map(len, tables)),
            "open": np.isinf(known.upper).sum() / sum(map(len, tables)),
        })  # fmt: skip
    study.table("Every curve", rows)
    figure.savefig(Path(__file__).parents[1] / "figures" / "gallery.png", dpi=80)
    study.save()
