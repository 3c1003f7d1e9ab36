"""The variances of linear fits, against formulas and against their spread over samples."""

import numpy as np
import pandas as pd
import pytest

import survquant as sq
from survquant.censoring.sample import Sample
from survquant.inference.hazard import hazard_at_fit

pytestmark = pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")


@pytest.mark.parametrize("entry", [False, True])
def test_the_hazard_regression_finds_each_rows_hazard(entry):
    rng, n = np.random.default_rng(0), 20_000
    x = rng.normal(size=(3, n)).clip(-2, 2)
    rate = np.exp(0.5 * x[0])
    time, end = rng.exponential(1 / rate), rng.exponential(2, n)
    start = rng.uniform(-0.5, 1, n) if entry else np.full(n, -1.0)
    sample = Sample(np.minimum(time, end), time <= end, start if entry else None, np.ones(n))
    seen = start < sample.time
    design = np.vstack((np.ones(n), x))[:, seen]
    found = hazard_at_fit(design, sample.take(seen), 0.5 / rate[seen], 0)
    assert np.abs(np.log(found / rate[seen])).mean() < 0.06


def test_the_covariance_across_levels_is_greenwoods():
    """For exponential groups it is the integral of dH / (n S G) to the lower level, over h^2."""

    def one(seed):
        rng, x = np.random.default_rng(seed), np.arange(2000) % 2
        time, end = rng.exponential(1 + x), rng.exponential(1.5, 2000)
        data = {"x": x, "z": np.minimum(time, end), "d": time <= end}
        return sq.cqr("Surv(z, d) ~ 0 + factor(x)", data, [0.2, 0.53]).cov_params().to_numpy()

    means, lower = np.array([1, 2]), np.array([[0.8, 0.8], [0.8, 0.47]])[:, :, None]
    rates = 1 + means / 1.5
    wanted = (lower**-rates - 1) / rates * means**2 / 1000
    found = np.mean([one(seed) for seed in range(20)], axis=0).reshape(2, 2, 2, 2)
    np.testing.assert_allclose(np.einsum("igjg->ijg", found), wanted, rtol=0.2)
    assert np.abs(found[:, 0, :, 1]).max() < 1e-10


def sampled(seed, twist, n=500, p=12):
    rng = np.random.default_rng(seed)
    x = np.column_stack((rng.normal(size=(n, p - 2)), rng.random((n, 2)) < 0.05))
    noise = rng.normal(size=n)
    if twist in ("clusters", "blocks"):
        x[:, :-2], noise = (
            np.repeat(x[::5, :-2], 5, axis=0),
            noise + np.repeat(noise[::5], 5) ** 3 / 3,
        )
    time, end = 0.3 * x[:, 0] + noise, rng.normal(0.8, 1.5, n)
    rows = pd.DataFrame(x).add_prefix("x")
    right, left, options = " + ".join(rows.columns), "z, d", {}
    rows = rows.assign(z=np.minimum(time, end), d=1 * (time <= end), id=np.arange(n) // 5)
    if twist == "weights":  # every event, and half of the rest
        rows, options = rows[(rows.d == 1) | (rng.random(n) < 0.5)], {"weights": "2 - d"}
    elif twist == "competing":
        rows["d"], options = rows.d * rng.choice([1, 2], n, p=[0.7, 0.3]), {"cause": 1}
    elif twist.startswith("entry"):
        rows, left = rows.assign(entry=rng.normal(-2, 1.2, n)).query("entry < z"), "entry, z, d"
        options = {"method": twist.partition(" ")[2] or None}
    elif twist in ("rdw", "ipcw", "portnoy", "naive"):
        options = {"method": twist}
    elif twist == "blocks":
        options = {"block": 15}
    right += " + cluster(id)" * (twist == "clusters")
    return sq.cqr(f"Surv({left}) ~ {right}", rows, 0.3, **options)


@pytest.mark.parametrize(
    "twist",
    [
        "plain", "weights", "clusters", "blocks", "competing", "entry", "entry peng-huang", "rdw",
        "portnoy", "naive",
    ],
)  # fmt: skip
def test_many_coefficients_have_the_variance_that_they_show_over_samples(twist):
    fits = [sampled(seed, twist, 1000 if twist == "competing" else 500) for seed in range(50)]
    spread = np.nanvar([fit.params for fit in fits], axis=0, ddof=1)
    ratios = np.nanmedian([fit.bse**2 for fit in fits], axis=0) / spread
    assert 1 / 1.25 < np.exp(np.log(ratios[1:]).mean()) < 1.25


def test_influences_and_the_risk_sets_give_one_variance():
    fit = sampled(0, "plain", n=5000)._model
    influence = fit.linearised(0).influence()
    np.testing.assert_allclose((influence**2).sum(axis=0), np.diag(fit.block(0)), rtol=0.15)
