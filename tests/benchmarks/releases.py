"""Processor time of the benchmarks in this checkout and in earlier releases, on one thread.

Run `python tests/benchmarks/releases.py OLD... [--large] [--only PATTERN]`. Each OLD is a folder
that holds a release, as from `git worktree add`. A job that a release cannot do is nan, and one
that takes longer than `--limit` seconds is inf.
"""

import argparse
import json
import os
import re
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import joblib
import numpy as np
import scaling
from common import curve_data, header, linear_data, row

import survquant as sq


def fixed_curve(data):
    fit = sq.cqr("Surv(z, d) ~ s(x)", data, bandwidth=0.3, pilot_bandwidth=0.3)
    return fit.predict({"x": np.linspace(0.1, 2.9, 100)})


JOBS = scaling.JOBS | {"s(x) at fixed bandwidths, 100 points": (fixed_curve, 0, (1000, 10**5))}


def give_up(*_):
    raise TimeoutError


def seconds(job, large, limit):
    """Return the least time of as many runs as take half a second."""
    (call, covariates, sizes), times = JOBS[job], []
    small, data = (
        linear_data(n, covariates) if covariates else curve_data(n) for n in (300, sizes[large])
    )
    signal.signal(signal.SIGALRM, give_up)
    signal.setitimer(signal.ITIMER_REAL, limit)
    try:
        call(small)
        signal.setitimer(signal.ITIMER_REAL, limit)
        while sum(times) < 0.5:
            started = time.process_time()
            call(data)
            times.append(time.process_time() - started)
    except TimeoutError:
        times.append(np.inf)
    except (TypeError, AttributeError, sq.SurvquantError):
        return np.nan
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
    return min(times)


def measured(folder, options):
    command = [sys.executable, __file__, "--only", options.only, "--limit", str(options.limit)]
    command += ["--large"] * options.large
    settings = os.environ | {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output(command, env=settings))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("releases", nargs="*", type=Path)
    parser.add_argument("--large", action="store_true")
    parser.add_argument("--only", default="")
    parser.add_argument("--limit", type=float, default=60)
    options = parser.parse_args()
    jobs = [job for job in JOBS if re.search(options.only, job)]
    if options.releases:
        folders = [Path(__file__).parents[2], *options.releases]
        columns = [measured(folder, options) for folder in folders]
        header("job", "rows", "this checkout", *(folder.name for folder in options.releases))
        for job, *times in zip(jobs, *columns, strict=True):
            row(job, f"{JOBS[job][2][options.large]:,}", *(f"{t:.3g}" for t in times))
    else:
        warnings.simplefilter("ignore")
        with joblib.parallel_config(n_jobs=1):
            print(json.dumps([seconds(job, options.large, options.limit) for job in jobs]))
