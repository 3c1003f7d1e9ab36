import numpy as np
import pandas as pd
import pytest

import survquant as sq
from tests.support import NEW, simulate

DIRECTION = np.array([1, -0.5, 0.5]) / np.sqrt(1.5)


@pytest.mark.parametrize(
    ("method", "bandwidth"), [("ipcw", "auto"), ("rdw", "auto"), ("ipcw", 0.8)]
)
def test_single_index_recovers_a_link_that_turns(method, bandwidth):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(-1, 1, (1500, 3)), columns=["a", "b", "c"])
    time, censoring = 3 + rng.normal((data @ DIRECTION) ** 2, 0.2), rng.uniform(2, 8, 1500)
    data = data.assign(z=np.minimum(time, censoring), d=time <= censoring)
    fit = sq.cqr("Surv(z, d) ~ si(a, b, c)", data, method=method, bandwidth=bandwidth)
    assert fit.converged and np.linalg.norm(fit.params) == pytest.approx(1)
    np.testing.assert_allclose(fit.params, DIRECTION, atol=0.06)
    v, slack = np.array([-0.5, 0, 0.5]), 0.08 if bandwidth == "auto" else 0.2
    np.testing.assert_allclose(fit.link(v), 3 + v**2, atol=slack)
    np.testing.assert_allclose(fit.link(v, deriv=1), 2 * v, atol=4 * slack)


def test_the_direction_may_differ_between_levels():
    rng = np.random.default_rng(0)
    a, b = rng.uniform(0, 1, (2, 3000))
    fit = sq.cqr(
        "y ~ si(a, b)", {"a": a, "b": b, "y": 5 + a + (0.1 + b) * rng.normal(size=3000)}, 0.84
    )
    np.testing.assert_allclose(fit.params, np.sqrt([0.5, 0.5]), atol=0.08)


@pytest.mark.parametrize("bandwidth", ["auto", "median-cv"])
def test_a_covariates_units_do_not_change_the_predictions(bandwidth):
    first, second = (
        sq.cqr("Surv(z, d) ~ si(x, w, g)", simulate().eval(change), bandwidth=bandwidth).predict(
            NEW.eval(change)
        )
        for change in ("w = w", "w = 1000 * w + 50")
    )
    np.testing.assert_allclose(first, second, rtol=1e-6)


def test_prediction_is_the_link_of_the_index():
    fit = sq.cqr("Surv(z, d) ~ si(x, w, g)", simulate())
    np.testing.assert_allclose(fit.predict(NEW), fit.link(fit.index(NEW)))
    known, unknown = fit.link_confint(fit.index(NEW)), fit.confint(NEW)
    assert np.all(unknown.std_error.to_numpy() > known.std_error.to_numpy())
    likelihood = fit.link_confint(fit.index(NEW), method="el")
    np.testing.assert_allclose(likelihood.lower, known.lower, atol=0.1)


def test_sdr_finds_a_direction_that_changes_only_the_spread():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(1500, 10))).add_prefix("x")
    time, censoring = x.x0 + np.exp(0.7 * x.x1) * rng.normal(size=1500), rng.normal(2.5, 2, 1500)
    found = sq.sdr("Surv(z, d) ~ .", x.assign(z=np.minimum(time, censoring), d=time <= censoring))
    assert found.dim == found.suggested_dim == 2
    assert np.linalg.norm(found.directions.loc[["x0", "x1"]], axis=1).min() > 0.95
    np.testing.assert_allclose(found.transform(x), x @ found.directions)
    assert found.eigenvalues.is_monotonic_decreasing


def test_sdr_says_when_there_is_nothing_to_find():
    data = simulate(400).assign(y=np.random.default_rng(1).normal(size=400))
    with pytest.warns(sq.SurvquantWarning, match="No eigenvalue"):
        assert sq.sdr("y ~ x + w + g", data).suggested_dim == 0
