"""The default curve on lifetimes, beside release 0.1.1 and R.

The models are `TUNING_LIFETIMES` and `FRESH_LIFETIMES` in models.py; the fresh ones played no part
in setting any constant. All methods see the same samples, and estimate the first quartile and the
median at 25 points from the covariate's 3rd to its 97th percentile. "error" is the mean absolute
error and "length" the median length of the 95% intervals, each over that of 0.1.1. Coverage is the
mean over the points that have an interval. R's methods run on the first 30 samples: `coxph` with
`pspline`, mgcv's `cnorm` on the logarithm, and `crq` (Portnoy) with `ns(x, 4)` on the logarithm,
whose intervals come from 50 resamples of the first 10.

It needs git, and R with survival, quantreg and mgcv. Their answers are kept in the temporary
folder.
"""

import os
import subprocess
import sys
import tempfile
import warnings
import zlib
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from harness import SERIAL, Study
from models import FRESH_LIFETIMES, TUNING_LIFETIMES

import survquant as sq

MODELS, TAUS, RELEASE = TUNING_LIFETIMES | FRESH_LIFETIMES, (0.25, 0.5), "d1e5411"
PEERS, R_RUNS, RESAMPLED_RUNS = ("coxph", "cnorm", "crq"), 30, 10
HERE, KEPT = Path(__file__).resolve().parent, Path(tempfile.gettempdir()) / "survquant-lifetimes"


def samples(name, n, runs):
    seed = zlib.crc32(f"{name}{n}".encode())
    return (MODELS[name].sample(np.random.default_rng((seed, k)), n) for k in range(runs))


def ours(name, n, runs):
    """The estimates and both limits: (runs, points, 3)."""
    warnings.simplefilter("ignore", sq.SurvquantWarning)
    fits = (
        sq.cqr("Surv(z, d) ~ s(x)", data, TAUS, control=SERIAL) for data in samples(name, n, runs)
    )
    tables = (fit.confint({"x": MODELS[name].grid}) for fit in fits)
    return np.array([table[["estimate", "lower", "upper"]] for table in tables])


def released(name, n, runs):
    path, source = KEPT / f"{name}-{n}-{runs}.npy", KEPT / RELEASE
    if not source.exists():
        source.mkdir(parents=True)
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=HERE.parents[1])
        subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
    if not path.exists():
        code = f"import lifetimes as l; l.np.save({str(path)!r}, l.ours({name!r}, {n}, {runs}))"
        first = os.environ | {"PYTHONPATH": str(source)}
        subprocess.run([sys.executable, "-c", code], cwd=HERE, env=first, check=True)
    return np.load(path)


def in_r(name, n):
    """Each peer's answers."""
    rows, grid, path = (KEPT / f"{name}-{n}-{part}.csv" for part in ("rows", "grid", "R"))
    if not path.exists():
        runs = pd.concat(samples(name, n, R_RUNS), keys=range(R_RUNS), names=["run"])
        runs.astype(float).reset_index(0).to_csv(rows, index=False)
        pd.DataFrame({"x": MODELS[name].grid}).to_csv(grid, index=False)
        script = [HERE / "lifetimes.R", rows, grid, path, str(RESAMPLED_RUNS)]
        subprocess.run(["Rscript", *script], check=True)
    return np.split(pd.read_csv(path).to_numpy(float).reshape(R_RUNS, -1, 9), 3, axis=2)


def scored(name, found, old):
    """Error and length against `old`, where both have an estimate; and coverage."""
    truth, old = np.concatenate([MODELS[name].quantile(tau) for tau in TAUS]), old[: len(found)]
    both, has = ~np.isnan(found[..., 0] + old[..., 0]), ~np.isnan(found[..., 0] + found[..., 1])
    error, length = zip(*(
        (np.abs(one[..., 0] - truth)[both].mean(),
         np.nanmedian(one[..., 2] - one[..., 1], axis=0).mean())
        for one in (found, old)
    ), strict=True)  # fmt: skip
    covered = (found[..., 1] <= truth) & ~(found[..., 2] < truth)
    return error[0] / error[1], length[0] / length[1], covered[has].mean()


if __name__ == "__main__":
    study, rows, peers = Study(runs=100), [], []
    for name, n in product(MODELS, (300, 2000)):
        runs = study.runs if n == 300 else study.runs * 6 // 10
        old, found = released(name, n, runs), ours(name, n, runs)
        cell = {
            "model": name,
            "used in tuning": "yes" if name in TUNING_LIFETIMES else "no",
            "n": n,
        }
        rows.append(
            cell | dict(zip(("error", "length", "coverage"), scored(name, found, old), strict=True))
            | {"0.1.1's coverage": scored(name, old, old)[2]}
            | {"hidden": np.isnan(found[..., 0]).mean()}
        )  # fmt: skip
        peers.append({"model": name, "n": n})
        for peer, answers in zip(PEERS, in_r(name, n), strict=True):
            error, _, coverage = scored(name, answers, old)
            peers[-1] |= {f"{peer} error": error, f"{peer} coverage": coverage}
    study.say("With 2,000 rows there are six tenths as many runs.")
    means = pd.DataFrame(rows).groupby(["used in tuning", "n"]).mean(numeric_only=True)
    study.table("Means over the models", means.reset_index())
    study.table("Each model", rows)
    study.table(
        "R: means over the models",
        pd.DataFrame(peers).groupby("n").mean(numeric_only=True).reset_index(),
    )
    study.table("R: each model", peers)
    study.save()
