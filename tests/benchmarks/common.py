"""Data and measurements that the benchmarks share."""

import json
import re
import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd


def curve_data(n):
    """A cubic on [0, 3], about 30% censored."""
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 3, n)
    centre = 12.5 + 3 * x - 4 * x**2 + x**3
    event, censoring = centre + 0.5 * rng.normal(size=n), centre + rng.normal(0.5, 0.8, n)
    return pd.DataFrame({"z": np.minimum(event, censoring), "d": 1 * (event <= censoring), "x": x})


def linear_data(n, p, censored=True):
    """A linear model in x1 to xp, about 25% censored."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, p)), columns=[f"x{k + 1}" for k in range(p)])
    event = 5 + data.to_numpy() @ np.linspace(0.6, -0.2, p) + rng.normal(size=n)
    if not censored:
        return data.assign(z=event)
    censoring = rng.normal(6.3, 1.5, n)
    return data.assign(z=np.minimum(event, censoring), d=1 * (event <= censoring))


def best_time(function, runs=3):
    """Return the least seconds over `runs` calls, and the last value."""
    times = []
    for _ in range(runs):
        started = time.perf_counter()
        value = function()
        times.append(time.perf_counter() - started)
    return min(times), value


def report(**values):
    """Print what `in_own_process` reads, with this process's peak memory in MB."""
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    print(json.dumps(values | {"peak": int(peak) / 1024}))


def in_own_process(*command):
    """Run a command that prints a JSON object."""
    return json.loads(subprocess.check_output(list(map(str, command))))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*names):
    row(*names)
    row(*["---"] * len(names))
