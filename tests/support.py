"""Data and references that the tests share."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import survquant as sq


def reference(name):
    """Return stored output of R."""
    (path,) = (Path(__file__).parent / "reference" / name).glob("*.json")
    return json.loads(path.read_text())


def real(name):
    """Return a data set of R's that the package does not ship."""
    return pd.read_csv(Path(__file__).parent / "reference" / "answers" / f"{name}.csv.gz")


def simulate(n=200, seed=0, entry=False, only_x=False, responses=False):
    """The median of `time` is 5 + x - w / 2 + [g is "b"] / 2; `z` is it, about 20% censored.

    With `only_x` the median is 5 + x. Else censoring is independent only given all three.
    """
    rng, size = np.random.default_rng(seed), 2 * n
    data = pd.DataFrame({"x": rng.uniform(0, 2, size), "w": rng.uniform(0, 2, size)})
    data["g"] = rng.choice(["a", "b"], size)
    centre = 5 + data.x + (0 if only_x else (data.g == "b") / 2 - data.w / 2)
    data["time"], censoring = rng.normal(centre, 0.4), rng.normal(centre + 0.8, 0.8)
    data["z"], data["d"] = np.minimum(data.time, censoring), 1 * (data.time <= censoring)
    data["entry"] = rng.normal(4, 0.8, size)
    if responses:
        data["cause"] = data.d * rng.choice([1, 2], size, p=[0.8, 0.2])
        visit, exact = (
            0.5 * (np.floor(2 * data.time - (phase := rng.random(size))) + phase),
            rng.random(size) < 0.2,
        )
        data["lower"] = data.time.where(exact, visit.clip(upper=7).where(visit > 4.8))
        data["upper"] = data.time.where(exact, (visit + 0.5).where(visit < 7))
        data["capped"] = data.time.clip(upper=6.6)
    return (data[data.entry < data.z] if entry else data).head(n).reset_index(drop=True)


# One of each model: its front door, its right side, and options that fix its bandwidths.
FIXED = {"bandwidth": 0.9, "pilot_bandwidth": 0.9}
MODELS = {
    "marginal": (sq.cqr, "1", {}),
    "local": (sq.cqr, "s(x)", FIXED),
    "surface": (sq.cqr, "s(x, w)", FIXED),
    "by": (sq.cqr, "s(x, by=g)", FIXED),
    "linear": (sq.cqr, "x + w + g", {}),
    "weighted_linear": (
        lambda formula, data, **options: sq.cqr(formula, data, method="rdw", **options),
        "x + g",
        {"pilot_bandwidth": 0.9},
    ),
    "additive": (sq.cqr, "s(x) + s(w) + g", FIXED),
    "single_index": (sq.cqr, "si(x, w, g)", FIXED),
    "beran": (sq.beran, "s(x)", {"bandwidth": 0.9}),
    "location": (sq.location_reg, "x + g", {"pilot_bandwidth": 0.9}),
    "reduction": (sq.sdr, "x + w + g", {}),
}
PREDICTING = [name for name in MODELS if name != "reduction"]
WITH_COEFFICIENTS = [
    "marginal",
    "linear",
    "weighted_linear",
    "additive",
    "single_index",
    "location",
]
NEW = pd.DataFrame({"x": [0.6, 1.0, 1.4], "w": [1.2, 0.8, 1.0], "g": list("aba")}, index=[7, 7, 3])


def fit(model, data, left="Surv(z, d)", fixed=False, extra="", **options):
    door, right, bandwidths = MODELS[model]
    return door(f"{left} ~ {right}{extra}", data, **(bandwidths if fixed else {}), **options)


OTHER_RESPONSES = {
    f"{name} ~ {right}": (door, f"{left} ~ {right}", options)
    for name, left, options in (
        ("competing", "Surv(z, cause)", {"cause": 1}),
        ("competing with entry", "Surv(entry, z, cause)", {"cause": 1}),
        ("interval", "Surv(lower, upper, type='interval2')", {}),
        ("limit", "Curv(capped, 6.6, ctype='right')", {}),
    )
    for door, right in (
        (sq.cqr, "1"), (sq.cqr, "x + g"), (sq.cqr, "s(x)"), (sq.cqr, "s(x) + g"), (sq.beran, "x"),
    )
    if name != "limit" or right == "x + g"
}  # fmt: skip


def other_fit(name, data, extra=""):
    door, formula, options = OTHER_RESPONSES[name]
    return door(formula + extra, data, 0.35, **options)


def answer(result, new=NEW):
    """The numbers that a model gives for new rows."""
    return (result.predict if hasattr(result, "predict") else result.transform)(new).to_numpy()
