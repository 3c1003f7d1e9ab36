"""Time R and survquant on the same data, each in a process of its own, and compare the answers.

Run `python tests/benchmarks/against_r.py` on Linux. It needs R with quantreg, mgcv and jsonlite,
and the package SurvSet. Our times run from the formula to the numbers, after a first call that
compiles.
"""

import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import best_time, curve_data, header, in_own_process, linear_data, report, row

import survquant as sq

TAUS = [0.1, 0.25, 0.5]
CURVE, LINEAR = "Surv(z, d) ~ s(x)", "Surv(z, d) ~ x1 + x2 + x3 + x4 + x5"
ADDITIVE = "Surv(z, d) ~ s(x1) + s(x2) + x3"
BREAST = "Surv(dtime, death) ~ s(age) + s(nodes) + size + hormon"


def local_fit(data):
    return sq.cqr(CURVE, data, method="rdw", bandwidth=0.3, pilot_bandwidth=0.3)


def grid(data):
    return {"x": np.linspace(data.x.min(), data.x.max(), 100)}


def curve(data):
    return local_fit(data).predict(grid(data))


def with_weights(data):
    """R is given the censoring weights, and not charged for them."""
    return data.assign(w=local_fit(data)._model.pilot.corrections[0].loss(0.5).hinge)


def as_lprq(data):
    """lprq ignores censoring and has a Gaussian kernel, so the answers are compared on that."""
    return sq.cqr("z ~ s(x)", data, bandwidth=0.3 * 0.4517, kernel="gaussian").predict(grid(data))


def process(data, method):
    """The whole process, on the grid that R uses for Peng-Huang, which is finer than Portnoy's."""
    n = len(data)
    levels = np.arange(1 / n, 1 - 1 / n, min(0.01, 0.5 / n**0.7))
    fit = sq.cqr(LINEAR, data, [*TAUS, levels[-1]], method, control=sq.Control(grid=levels))
    return fit.params[TAUS]


def table(data, method):
    return sq.cqr(LINEAR, data, TAUS, method).tidy().std_error


def complete(data):
    return sq.cqr("z ~ .", data).params


def summarised(formula, data, tau=0.5, terms=()):
    fit = sq.cqr(formula, data, tau)
    fit.summary()
    for term in terms:
        fit.component(term)
    return fit.params


def rotterdam():
    return pd.read_csv(Path(__file__).parents[1] / "reference" / "answers" / "rotterdam.csv.gz")


def dialysis():
    from SurvSet.data import SurvLoader

    data = SurvLoader().load_dataset(ds_name="Dialysis")["df"].drop(columns="pid")
    return data.assign(fac_center="at " + data.fac_center.astype(str))  # a factor in R too


def quantreg_in_statsmodels(data):
    import statsmodels.formula.api as smf

    return smf.quantreg("z ~ " + " + ".join(data.columns[:-1]), data).fit(0.5).params


# Each job's data, our call, and the largest difference that counts as agreement. For a process
# that is about half a standard error. Resampled standard errors are noisy, so their means are
# compared, as a ratio. A Cox model answers another question, so nothing is compared with it.
JOBS = {
    "windows": (partial(curve_data, 100_000), curve, 1e-6),
    "lprq": (partial(curve_data, 10_000), curve, 1e-6),
    "peng_huang": (partial(linear_data, 10_000, 5), partial(process, method="peng-huang"), 0.008),
    "portnoy": (partial(linear_data, 10_000, 5), partial(process, method="portnoy"), 0.008),
    "peng_huang_table": (partial(linear_data, 1000, 5), partial(table, method="peng-huang"), 0.15),
    "portnoy_table": (partial(linear_data, 1000, 5), partial(table, method="portnoy"), 0.15),
    "complete": (partial(linear_data, 100_000, 10, False), complete, 1e-5),
    "cox_table": (partial(linear_data, 100_000, 5), partial(summarised, LINEAR), None),
    "wide_table": (partial(linear_data, 100_000, 22), partial(summarised, "Surv(z, d) ~ ."), None),
    "dialysis": (dialysis, partial(summarised, "Surv(log(time), event) ~ .", tau=0.25), None),
    "additive_table": (partial(linear_data, 10_000, 3), partial(summarised, ADDITIVE), None),
    "rotterdam": (rotterdam, partial(summarised, BREAST, tau=0.25, terms=("age", "nodes")), None),
}


def measure(job, peer=None):
    make, call, _ = JOBS[job]
    data, call = make(), quantreg_in_statsmodels if peer else call
    call(data)
    seconds, answer = best_time(partial(call, data), 3 if peer else 5)
    answer = as_lprq(data) if job == "lprq" else answer
    report(seconds=seconds, answer=np.ravel(answer, order="F").tolist())


def compare(job, folder):
    make, _, tolerance = JOBS[job]
    data = with_weights(make()) if job == "windows" else make()
    data.to_csv(folder / "data.csv", index=False)
    script = Path(__file__).with_suffix(".R")
    peers = {"R": in_own_process("Rscript", script, job, folder / "data.csv")}
    if job == "complete":
        peers["statsmodels"] = in_own_process(sys.executable, __file__, job, "statsmodels")
    ours, agreed = in_own_process(sys.executable, __file__, job), True
    for name, peer in peers.items():
        mine, theirs = np.array(ours["answer"]), np.array(peer["answer"])
        gap = np.nan
        if tolerance is not None:
            gap = np.abs(mine.sum() / theirs.sum() - 1 if "table" in job else mine - theirs).max()
            agreed &= name != "R" or gap <= tolerance
        row(
            job, name, f"{peer['seconds']:.3g}", f"{ours['seconds']:.3g}",
            f"{peer['seconds'] / ours['seconds']:.1f}", f"{gap:.1e}",
            f"{peer['peak']:.0f}", f"{ours['peak']:.0f}",
        )  # fmt: skip
    return agreed


if __name__ == "__main__":
    warnings.simplefilter("ignore", sq.SurvquantWarning)
    if sys.argv[1:]:
        measure(*sys.argv[1:])
    else:
        header("job", "peer", "its s", "our s", "ratio", "largest gap", "its MB", "our MB")
        with tempfile.TemporaryDirectory() as scratch:
            failed = [job for job in JOBS if not compare(job, Path(scratch))]
        sys.exit(f"The answers differ: {', '.join(failed)}" if failed else 0)
