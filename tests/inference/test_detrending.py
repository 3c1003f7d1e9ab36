"""Carrying a window's times to its centre."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import survquant as sq
from survquant.censoring.sample import Sample
from survquant.inference.detrending import detrended, relative_scale


def test_the_spread_is_recovered_from_the_residuals_below_the_fit():
    rng = np.random.default_rng(0)
    offsets = rng.uniform(-1, 1, (40_000, 2))
    spread = np.exp(offsets @ [0.5, -0.2])
    residuals = spread * rng.normal(size=len(spread))
    found = relative_scale(residuals, offsets, np.ones(len(spread)))
    np.testing.assert_allclose(found, spread, rtol=0.06)
    cut_off = np.minimum(residuals, 0.1)
    np.testing.assert_array_equal(relative_scale(cut_off, offsets, np.ones(len(spread))), found)


@given(st.integers(0, 10_000), st.floats(1e-6, 1e6), st.floats(1e-6, 1e6), st.integers(1, 60))
def test_the_spread_is_bounded_and_free_of_units(seed, time_unit, x_unit, n):
    rng = np.random.default_rng(seed)
    offsets, weights = rng.uniform(-1, 1, (n, 1)), rng.exponential(size=n)
    residuals = np.exp(3 * offsets[:, 0]) * rng.standard_cauchy(n)
    found = relative_scale(residuals, offsets, weights)
    assert (np.abs(np.log(found)) <= 2 + 1e-12).all()
    rescaled = relative_scale(residuals * time_unit, offsets * x_unit, weights * 7)
    np.testing.assert_allclose(rescaled, found, rtol=1e-6)


def test_tied_times_under_a_flat_trend_stay_tied():
    rng = np.random.default_rng(0)
    offsets = rng.uniform(-1, 1, (500, 1))
    time = np.rint(9 + np.exp(offsets[:, 0]) * rng.normal(size=500))
    ones = np.ones(500)
    found = detrended(Sample(time, ones > 0, None, ones), 9 * ones, 9.0, offsets, ones)
    np.testing.assert_allclose(found.time, time, atol=1e-8)


def test_interval_on_a_steep_trend_with_delayed_entry_is_as_theory_says():
    """The variance is Greenwood's at the point, times the local quadratic kernel's 5/4."""
    rng, size, h, error = np.random.default_rng(0), 200_000, 0.3, stats.weibull_min(1.5)
    x, entry = rng.uniform(size=size), rng.uniform(0, 0.8, size) * (rng.uniform(size=size) < 0.7)
    time = np.exp(0.7 - 1.4 * x) * error.rvs(size, random_state=rng)
    data = pd.DataFrame({"x": x, "entry": entry, "time": time, "d": True})[entry < time]
    fit = sq.cqr("Surv(entry, time, d) ~ s(x)", data, 0.75, bandwidth=h, pilot_bandwidth=0.05)

    t = np.linspace(0, error.ppf(0.75), 2000)  # the scale is 1 at x = 0.5
    entered = 0.3 + 0.7 * np.minimum(t / 0.8, 1)
    greenwood = 0.25**2 * np.mean(error.pdf(t) / error.sf(t) ** 2 / entered) * t[-1]
    theory = np.sqrt(1.25 * greenwood / (size * h)) / error.pdf(t[-1])
    table = fit.confint({"x": [0.5]}, method="el")
    assert (table.upper - table.lower).item() / 3.92 == pytest.approx(theory, rel=0.25)
    assert table.lower.item() - 2 * theory < t[-1] < table.upper.item() + 2 * theory
