"""Bias and coverage of the coefficients, with every default.

x is uniform on (0, 2) and g is a fair coin. About 30% of the rows are censored, more where x is
large and where g is 1. The linear quantile model has errors whose spread grows with x. The bias
is in standard deviations of the estimate, and each entry lists the coefficients in order.
"""

from itertools import product

import numpy as np
from harness import SERIAL, Study
from models import NORMAL, covers, observe

import survquant as sq

TRIMMED = (NORMAL.pdf(NORMAL.ppf(0.1)) - NORMAL.pdf(NORMAL.ppf(0.7))) / 0.6  # of the normal


def sample(rng, n, centre, slope=0.0, entry=False):
    size = 3 * n if entry else n
    x, g = rng.uniform(0, 2, size), rng.integers(2, size=size)
    time = centre(x, g) + (0.5 + slope * x) * rng.normal(size=size)
    censoring = centre(x, g) + rng.normal(1.0 - 0.3 * x - 0.2 * g, 1.0)
    data = observe(time, censoring, x=x, g=g, entry=centre(x, g) + rng.normal(-1.6, 1.0, size))
    return data[data.entry < data.z].head(n) if entry else data


def plane(x, g):
    return 1 + x - 0.5 * g


def linear(method, entry=False):
    def fit(rng, n):
        formula, data = f"Surv({'entry, ' * entry}z, d) ~ x + g", sample(rng, n, plane, 0.2, entry)
        return sq.cqr(formula, data, 0.5, method, control=SERIAL), (1, 1, -0.5)

    return fit


def partially_linear(rng, n):
    data = sample(rng, n, lambda x, g: 1 + np.sin(np.pi * x) - 0.5 * g)
    intercept = 1 + np.sin(np.pi * data.x).mean()  # the smooth term has mean zero over the rows
    return sq.cqr("Surv(z, d) ~ s(x) + g", data, control=SERIAL), (intercept, -0.5)


def location(rng, n):
    fit = sq.location_reg("Surv(z, d) ~ x + g", sample(rng, n, plane), control=SERIAL)
    return fit, (1 + 0.5 * TRIMMED, 1, -0.5)


def nonlinear_location(rng, n):
    data = sample(rng, n, lambda x, g: 1.5 * np.exp(0.4 * x) - 0.5 * TRIMMED)
    start = {"a": 1.0, "b": 0.1}
    fit = sq.location_reg("Surv(z, d) ~ a * exp(b * x)", data, start=start, control=SERIAL)
    return fit, (1.5, 0.4)


MODELS = {
    **{method: linear(method) for method in ("peng-huang", "portnoy", "rdw", "ipcw")},
    "peng-huang, delayed entry": linear("peng-huang", entry=True),
    "s(x) + g": partially_linear,
    "location": location,
    "nonlinear location": nonlinear_location,
}


def run(rng, name, n):
    fit, truth = MODELS[name](rng, n)
    table = fit.tidy()
    return table.estimate - np.array(truth), table.std_error, covers(table, truth)


def listed(values, digits):
    return ", ".join(f"{value:.{digits}f}" for value in values)


if __name__ == "__main__":
    study, rows, coverages = Study(runs=500), [], []
    for name, n in product(MODELS, (200, 1000)):
        errors, std_errors, covered = study.repeat(run, name, n).transpose(1, 0, 2)
        spread = np.nanstd(errors, axis=0)
        coverages += list(np.nanmean(covered, axis=0))
        rows.append({
            "model": name, "n": n, "bias": listed(np.nanmean(errors, axis=0) / spread, 2),
            "std. error / spread": listed(np.nanmean(std_errors, axis=0) / spread, 2),
            "coverage": listed(np.nanmean(covered, axis=0), 3),
            "unidentified": np.isnan(errors[:, 0]).mean(),
        })  # fmt: skip
    study.table("95% Wald intervals", rows)
    study.say(f"Coverage runs from {min(coverages):.3f} to {max(coverages):.3f}.")
    study.save()
