"""Time and memory on many rows, start-up time, and how soon Ctrl-C stops work.

Run `python tests/benchmarks/scaling.py` on Linux. Each measurement has a process of its own.
"""

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from pathlib import Path

import numpy as np
from common import best_time, curve_data, header, in_own_process, linear_data, report, row

import survquant as sq

QUIET = sq.Control(progress=False)
TEN = ", ".join(f"x{k + 1}" for k in range(10))


def curve(data):
    return sq.cqr("Surv(z, d) ~ s(x)", data, control=QUIET)


def summary(door, right, **options):
    return lambda data: door(f"Surv(z, d) ~ {right}", data, control=QUIET, **options).summary()


def drawn(data):
    fit = curve(data)
    fit.predict()
    fit.plot().figure.canvas.draw()


def plotted(data):
    sq.cqr("Surv(z, d) ~ .", data, control=QUIET).plot()


def fixed_effects(left):
    def job(data):
        person = np.arange(len(data)) % min(150, len(data) // 8)
        data = data.assign(person=person, y=(data.z + np.sin(person) / 2).clip(upper=5.7))
        sq.cqr(f"{left} ~ x1 + x2 + factor(person)", data, control=QUIET).summary()

    return job


def resampled(data, threads):
    control = sq.Control(progress=False, n_jobs=threads)
    fit = sq.cqr("Surv(z, d) ~ .", data, method="rdw", control=control)
    return fit.confint(method="bootstrap", n_boot=100)


def derivative(data):
    return sq.cqr("Surv(z, d) ~ s(x1, x2)", data, control=QUIET).average_derivative()


def standardised(data):
    data = data.assign(g=data.x1 + np.random.default_rng(1).normal(size=len(data)) > data.x1.mean())
    return sq.cqr("Surv(z, d) ~ .", data, control=QUIET).compare("g", standardize=True)


def other_response(left, right, tau=0.5, cause=None, after=None):
    """A job on the same times, seen through competing causes, visits, a limit or a landmark."""

    def job(data):
        rng = np.random.default_rng(1)
        visit = np.floor(data.z - (start := rng.uniform(size=len(data)))) + start
        data = data.assign(
            cause=data.d * rng.choice([1, 1, 2], len(data)),
            left=visit, right=np.where(data.d, visit + 1, np.inf), y=data.z.clip(4), limit=4.0,
        )  # fmt: skip
        fit = sq.cqr(f"{left} ~ {right}", data, tau, cause=cause, control=QUIET)
        fit.summary()
        if after is not None:
            fit.confint(data.head(5), after=after)

    return job


RESPONSES = {
    "competing risks": {"left": "Surv(z, cause)", "tau": 0.25, "cause": 1},
    "intervals": {"left": "Surv(left, right, type='interval2')"},
    "`after=`, with `confint`": {"left": "Surv(z, d)", "after": 4.0},
}

# Each job's call, its covariates (0 for the curve), and the numbers of rows.
JOBS = {
    "s(x), confint at 100 points": (
        lambda data: curve(data).confint({"x": np.linspace(0, 3, 100)}), 0, (10**5, 10**6)
    ),
    "s(x), predict() and plot()": (drawn, 0, (10**5, 10**6)),
    "s(x1, x2)": (summary(sq.cqr, "s(x1, x2)"), 2, (10**4, 10**5)),
    "s(x1, x2), average derivative": (derivative, 2, (10**3, 10**4)),
    "beran": (summary(sq.beran, "s(x)"), 0, (10**4, 10**5)),
    "peng-huang, 5 covariates": (summary(sq.cqr, "."), 5, (10**5, 10**6)),
    "the same with plot(), not summary()": (plotted, 5, (10**5, 10**6)),
    "a linear fit, 20 covariates, and `standardize`": (standardised, 19, (10**4, 10**5)),
    "150 fixed effects, top-coded": (fixed_effects("Surv(y, y < 5.7)"), 2, (1200, 12_000)),
    "the same by Powell": (fixed_effects("Curv(y, 5.7, ctype='right')"), 2, (1200, 2400)),
    "linear rdw, 5 covariates": (summary(sq.cqr, ".", method="rdw"), 5, (10**4, 10**5)),
    "s(x1) + s(x2) + x3": (summary(sq.cqr, "s(x1) + s(x2) + x3"), 3, (10**4, 10**5)),
    "location_reg, 2 covariates": (summary(sq.location_reg, "."), 2, (10**4, 10**5)),
    "si(), 10 covariates": (summary(sq.cqr, f"si({TEN})"), 10, (10**4, 10**5)),
    "sdr, 10 covariates": (summary(sq.sdr, "."), 10, (10**4, 10**5)),
    **{
        f"{name}, {right}": (other_response(right=right, **options), 2, (3000, 30_000))
        for name, options in RESPONSES.items()
        for right in ("x1 + x2", "s(x1)")
    },
    "Powell, x1 + x2": (other_response("Curv(y, limit)", "x1 + x2"), 2, (3000, 30_000)),
}  # fmt: skip


def measure(job, n):
    call, covariates, _ = JOBS[job]
    small, data = (linear_data(k, covariates) if covariates else curve_data(k) for k in (300, n))
    call(small)
    report(seconds=best_time(lambda: call(data), 1)[0])


def start_up():
    script = Path(__file__).parents[2] / "vignettes" / "quick_start.py"
    with tempfile.TemporaryDirectory() as scratch:
        options = {"cwd": scratch, "env": os.environ | {"NUMBA_CACHE_DIR": scratch}}

        def seconds(*arguments, runs=5):
            command = [sys.executable, *arguments]
            return f"{best_time(lambda: subprocess.check_output(command, **options), runs)[0]:.2f}"

        row("first quick start, with compilation", seconds(script, runs=1))
        row("later quick starts", seconds(script))
        row("import statsmodels.api", seconds("-c", "import statsmodels.api"))


def interruption(name, work):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    timer = threading.Timer(2.0, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    started = time.perf_counter()
    try:
        while True:
            work()
    except KeyboardInterrupt:
        row(f"from Ctrl-C to the prompt, {name}", f"{time.perf_counter() - started - 2:.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sq.SurvquantWarning)
    if sys.argv[1:]:
        sys.exit(measure(sys.argv[1], int(sys.argv[2])))
    header("start-up and interruption", "seconds")
    start_up()
    many, wide = curve_data(10**6), linear_data(10**5, 5)
    curve(many.head(300))
    resampled(wide.head(300), 1)
    interruption("s(x) on 1,000,000 rows", lambda: curve(many))
    interruption("resampling 100,000 rows", lambda: resampled(wide, -1))
    part = wide.head(10**4)
    times = [best_time(lambda n=n: resampled(part, n))[0] for n in (1, 2)]
    row("refits of `rdw` on one thread, and on two", "{:.2f}, {:.2f}".format(*times))
    print()
    header("job", "rows", "seconds", "MB", "rows", "seconds", "MB")
    for job, (*_, sizes) in JOBS.items():
        cells = []
        for n in sizes:
            found = in_own_process(sys.executable, __file__, job, n)
            cells += [f"{n:,}", f"{found['seconds']:.2g}", f"{found['peak']:.0f}"]
        row(job, *cells)
