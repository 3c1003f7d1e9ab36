"""The tests of a smooth term, and the variance of its average slope."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import survquant as sq

pytestmark = pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")


def lifetimes(seed, curve, n=400):
    rng = np.random.default_rng(seed)
    x, end = rng.uniform(size=n), rng.exponential(30, n)
    time = np.exp(curve(x) + 0.5 * rng.normal(size=n))
    return {"x": x, "t": np.minimum(time, end), "d": time <= end}


def test_a_curve_that_is_straight_on_the_log_scale_of_its_fit_is_linear_there():
    tables = [sq.cqr("Surv(t, d) ~ s(x)", lifetimes(s, lambda x: 3 * x)).anova() for s in range(6)]
    rows = [table[table.hypothesis == "linear"].iloc[0] for table in tables]
    assert {row.scale for row in rows} == {"log(t)"}
    assert sum(row.pvalue < 0.05 for row in rows) <= 1


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.floats(0, 0.3))
def test_linear_is_never_more_significant_than_no_effect(seed, height):
    rows = lifetimes(seed, lambda x: height * np.cos(4 * np.pi * x), n=200)
    table = sq.cqr("Surv(t, d) ~ s(x)", rows).anova().set_index("hypothesis")
    assert table.pvalue["linear"] >= table.pvalue["no effect"] * (1 - 1e-9)
    np.testing.assert_allclose(table.pvalue, stats.chi2.sf(table.statistic, table.df))


def test_the_default_average_slope_has_the_variance_that_it_shows_over_samples():
    def average(seed):
        rng = np.random.default_rng(seed)
        rows = {"x": rng.uniform(size=150), "y": rng.normal(size=150)}
        return sq.cqr("y ~ s(x)", rows).average_derivative().iloc[0][["estimate", "std_error"]]

    estimates, errors = np.array([average(seed) for seed in range(200)], dtype=float).T
    assert 1 / 1.25 < np.mean(errors**2) / np.mean(estimates**2) < 1.25


def test_a_splines_variances_add_up_to_its_degrees_of_freedom():
    """The posterior's do (Wahba 1983). Without the bias they add up to the trace of S squared."""
    rng = np.random.default_rng(0)
    rows = {"x": rng.uniform(size=30_000), "y": rng.normal(size=30_000)}
    fit, grid = sq.cqr("y ~ pspline(x, df=4)", rows), {"x": np.linspace(0.0025, 0.9975, 200)}
    whole, noise = (
        np.mean(fit.confint(grid, bias_correct=one).std_error ** 2) * 30_000 / (np.pi / 2)
        for one in (True, False)
    )
    assert whole == pytest.approx(1 + 4 + 0.5, rel=0.1)  # an interval has half a degree more
    assert 0.65 < noise / whole < 0.82


def test_terms_on_clusters_are_tested_on_their_degrees_of_freedom():
    rows = lifetimes(0, lambda x: x / 4) | {"id": np.arange(400) % 8}
    table = sq.cqr("Surv(t, d) ~ s(x) + cluster(id)", rows).anova()
    np.testing.assert_allclose(table.pvalue, stats.f.sf(table.statistic, table.df, 7))


@pytest.mark.parametrize(("units", "copies"), [(20_000, 1), (300, 10)])
def test_an_average_slope_varies_with_the_covariates_that_were_drawn(units, copies):
    rng = np.random.default_rng(0)
    x = np.repeat(rng.uniform(-1, 1, units), copies)
    rows = {"x": x, "y": 3 * x**2 + rng.normal(0, 0.1, len(x)), "id": np.arange(len(x)) // copies}
    fit = sq.cqr("y ~ s(x)" + " + cluster(id)" * (copies > 1), rows)
    variance = fit.average_derivative(trim=0).std_error.item() ** 2
    assert variance == pytest.approx(np.var(6 * x) / units, rel=0.15)


def test_the_error_of_an_average_slope_counts_a_clear_bias():
    rng = np.random.default_rng(0)
    x, w = rng.uniform(-1, 1, (2, 10_000))
    rows = {"x": x, "w": w, "y": x**3 + np.sin(2 * w) + rng.normal(0, 0.2, 10_000)}
    found = sq.cqr("y ~ s(x, w)", rows).average_derivative(trim=0).loc["x"]
    assert found.lower < 1 < found.upper
    assert 2 < found.std_error / np.sqrt(np.var(3 * x**2) / 10_000) < 8
