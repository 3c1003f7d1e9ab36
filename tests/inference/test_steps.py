"""Quantiles that move in steps, against the binomial likelihood and by simulation."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import xlogy

import survquant as sq

CUT, VALUES = stats.chi2.ppf(0.95, 1), range(1, 7)
COUNTS = st.lists(st.integers(10, 60), min_size=6, max_size=6)


def binomial(counts, value, tau):
    """The likelihood ratio for F(value-) <= tau <= F(value), on complete times 1, 2, ..."""
    n, below, upto = sum(counts), sum(counts[: value - 1]), sum(counts[:value])
    k = np.clip(n * tau, below, upto)
    return 2 * (xlogy(k, k / (n * tau)) + xlogy(n - k, (n - k) / (n * (1 - tau))))


def table(*groups):
    rows = [(g, t, n) for g, counts in enumerate(groups) for t, n in enumerate(counts, 1)]
    return pd.DataFrame(rows, columns=["g", "t", "n"])


@settings(max_examples=25)
@given(COUNTS, COUNTS, COUNTS, st.sampled_from([0.25, 0.5, 0.7]))
def test_limits_and_tests_are_those_of_the_binomial_likelihood(first, second, third, tau):
    fit = sq.beran("t ~ g", table(first, second, third), tau, counts="n")
    a, b, c = ({v: binomial(one, v, tau) for v in VALUES} for one in (first, second, third))
    inside = [v for v in VALUES if a[v] <= CUT]
    assert fit.confint({"g": [0]}).iloc[0, -2:].tolist() == [min(inside), max(inside)]
    found = fit.el_test({"g": [0] * 6}, list(VALUES)).statistic
    np.testing.assert_allclose(found, list(a.values()), atol=1e-6)
    pairs = [(u, v) for u, v in product(VALUES, VALUES) if a[u] + b[v] <= CUT]
    for options, ends in (
        ({}, [v - u for u, v in pairs]),
        ({"scale": "ratio"}, [v / u for u, v in pairs]),
        ({"transform": np.reciprocal}, [1 / v - 1 / u for u, v in pairs]),
    ):
        row = fit.compare("g", values=[0, 1], **options).iloc[0]
        np.testing.assert_allclose([row.lower, row.upper], [min(ends), max(ends)], atol=1e-12)
        assert row.statistic**2 == pytest.approx(min(a[v] + b[v] for v in VALUES), abs=1e-6)
    test = fit.anova().iloc[0]
    assert test.df == 2
    assert test.statistic == pytest.approx(min(a[v] + b[v] + c[v] for v in VALUES), abs=1e-6)


def test_a_whole_step_between_like_arms_is_not_significant():
    rows = table([20_000, 30_050, 29_950, 20_000], [20_000, 29_950, 30_050, 20_000])
    row = sq.beran("t ~ g", rows, counts="n").compare("g").iloc[0]
    assert (row.estimate, row.lower, row.upper) == (1, -1, 1) and row.pvalue > 0.5


def test_left_censoring_mirrors_right_censoring():
    rng = np.random.default_rng(0)
    rows = {"t": rng.integers(1, 9, 300), "d": rng.random(300) < 0.8, "g": np.arange(300) % 2}
    right = sq.beran("Surv(t, d) ~ g", rows, 0.3).compare("g").iloc[0]
    left = sq.beran("Surv(-t, d, type='left') ~ g", rows, 0.7).compare("g").iloc[0]
    assert (left.lower, left.upper) == (-right.upper, -right.lower)
    assert left.statistic == pytest.approx(-right.statistic)


def test_copies_within_clusters_add_no_evidence():
    rows = table([30, 40, 50, 30, 20, 10], [10, 20, 30, 40, 50, 30])
    rows = rows.loc[rows.index.repeat(rows.n)].assign(id=lambda r: np.arange(len(r)))
    once = sq.beran("t ~ g", rows).anova().statistic.item()
    copied = sq.beran("t ~ g + cluster(id)", pd.concat([rows] * 4)).anova().statistic.item()
    assert copied == pytest.approx(once, rel=2 / 180)  # the correction for 180 clusters a group


def test_intervals_cover_a_censored_quantile_at_the_edge_of_its_step():
    rng, runs, missed = np.random.default_rng(0), 150, 0
    for _ in range(runs):
        time, end = rng.integers(1, 11, 400), rng.integers(1, 21, 400)
        rows = {"t": np.minimum(time, end), "d": time <= end}
        lower, upper = sq.cqr("Surv(t, d) ~ 1", rows, 0.499).conf_int().iloc[0]
        missed += not lower <= 5 <= upper
    assert missed <= stats.binom.ppf(0.999, runs, 0.05)


def test_a_quantile_inside_a_tie_has_no_p_value():
    row = sq.cqr("y ~ 1", {"y": [0.1 + 0.2 - 0.3] * 80 + list(range(1, 21))}).tidy().iloc[0]
    assert row.std_error == 0 and np.isnan(row.pvalue) and row.lower == row.upper


@pytest.mark.parametrize("method", ["wald", "el", "bootstrap"])
def test_a_limit_is_open_where_the_sign_test_cannot_close_it(method):
    levels = np.array([1e-6, 0.01, 0.085, 0.09, 0.5, 0.99])
    fit = sq.cqr("y ~ 1", {"y": np.arange(40.0)}, levels)
    with pytest.warns(sq.SurvquantWarning, match="too few rows to bound .* 0.085, 0.99"):
        found = fit.confint(method=method)
    np.testing.assert_array_equal(np.isinf(found.lower), stats.binom.pmf(0, 40, levels) > 0.025)
    np.testing.assert_array_equal(np.isinf(found.upper), stats.binom.pmf(40, 40, levels) > 0.025)


def test_no_test_rests_on_an_extreme_row():
    rows = {"y": np.arange(80.0) + 1, "g": np.arange(80) // 40}
    with pytest.warns(sq.SurvquantWarning, match="too few rows"):
        row = sq.cqr("y ~ 1", rows, 0.01).tidy().iloc[0]
    assert np.isnan(row.pvalue) and row.lower == -np.inf and row.upper > row.estimate
    fit = sq.beran("y ~ g", rows, 0.01)
    with pytest.warns(sq.SurvquantWarning, match="too few rows"):
        row = fit.compare("g").iloc[0]
    assert (row.lower, row.upper) == (-np.inf, np.inf)
    assert fit.anova().pvalue.item() == pytest.approx(row.pvalue) and row.pvalue > 0.05


@pytest.mark.parametrize("bandwidth", ["auto", 0.5])
def test_a_smooth_curve_keeps_its_estimates_and_borrows_its_intervals(bandwidth):
    rng, new = np.random.default_rng(0), {"x": [0.5, 0.5], "g": [0, 1]}
    rows = {"t": rng.integers(1, 9, 600), "x": rng.random(600), "g": np.arange(600) % 2}
    auto, exact, spread = (
        sq.beran("t ~ s(x) + g", rows, bandwidth=bandwidth, ties=ties)
        for ties in ("auto", "exact", "spread")
    )
    found, wanted = auto.confint(new), spread.confint(new)
    np.testing.assert_array_equal(found.estimate, exact.predict(new))
    np.testing.assert_allclose(found.lower, np.minimum(wanted.lower, found.estimate))
    np.testing.assert_allclose(found.upper, np.maximum(wanted.upper, found.estimate))
    pd.testing.assert_frame_equal(auto.anova(), spread.anova())
    for options in ({}, {"standardize": True}):
        found, kept, wanted = (fit.compare("g", **options).iloc[0] for fit in (auto, exact, spread))
        assert found.estimate == kept.estimate
        gap = found.estimate - wanted.estimate
        assert found.std_error == pytest.approx(np.hypot(wanted.std_error, gap))
