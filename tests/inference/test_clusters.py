"""Few or unequal clusters: the correction for leverage, and each contrast's degrees of freedom."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import survquant as sq


def trial(seed, clusters=20, treated=4, size=40):
    """Clusters of log-normal sizes that share a fifth of the variance. The arm has no effect."""
    rng = np.random.default_rng(seed)
    sizes = np.maximum((size * rng.lognormal(-0.5, 1, clusters)).round().astype(int), 4)
    id = np.repeat(np.arange(clusters), sizes)
    y = rng.normal(size=clusters)[id] / 2 + rng.normal(size=len(id))
    end = rng.normal(1.5, 1.5, len(id))
    return pd.DataFrame({
        "y": y, "z": np.minimum(y, end), "d": y <= end, "arm": 1 * (id < treated), "id": id,
        "x": rng.normal(size=len(id)),
    })  # fmt: skip


def test_a_mean_has_bell_and_mccaffreys_variance_and_degrees_of_freedom():
    rows = trial(0, clusters=8, treated=3)
    fit = sq.location_reg("y ~ arm + x + cluster(id)", rows, trim=(0, 1))
    matrix = np.column_stack((np.ones(len(rows)), rows.arm, rows.x))
    reader = np.linalg.pinv(matrix)
    maker = np.eye(len(rows)) - matrix @ reader
    columns = []  # each cluster's corrected sum, as weights on the responses
    for own in (rows.id.to_numpy() == g for g in range(8)):
        sizes, axes = np.linalg.eigh(maker[np.ix_(own, own)])
        columns.append(reader[:, own] @ (axes / np.sqrt(sizes)) @ axes.T @ maker[own])
    sums = np.array(columns) @ rows.y.to_numpy()
    np.testing.assert_allclose(fit.cov_params(), sums.T @ sums, rtol=0.01, atol=1e-5)
    grams = np.einsum("gpi,hpi->pgh", columns, columns)
    df = np.einsum("pgg->p", grams) ** 2 / (grams**2).sum(axis=(1, 2))
    table = fit.tidy()
    np.testing.assert_allclose(table.pvalue, 2 * stats.t.sf(table.statistic.abs(), df), rtol=0.01)
    margins = (table.upper - table.estimate) / table.std_error
    np.testing.assert_allclose(margins, stats.t.isf(0.025, df), rtol=0.01)


def test_equal_clusters_give_t_intervals_and_hotellings_f():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(np.tile(rng.normal(size=(25, 2)), (8, 1)), columns=["x", "w"])
    rows = rows.assign(y=rng.normal(size=200), id=np.arange(200) // 25)
    fit, slopes = sq.cqr("y ~ x + w + cluster(id)", rows), ["x", "w"]
    table = fit.tidy()
    np.testing.assert_allclose(table.pvalue, 2 * stats.t.sf(table.statistic.abs(), 7))
    inverse = np.linalg.inv(fit.cov_params().loc[slopes, slopes])
    test = fit.wald_test()
    assert test.statistic == pytest.approx(
        fit.params[slopes] @ inverse @ fit.params[slopes] * 3 / 7
    )
    assert test.pvalue == pytest.approx(stats.f.sf(test.statistic, 2, 6))


@pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")
@pytest.mark.parametrize("treated", [1, 4])
def test_a_few_treated_clusters_seldom_give_a_false_positive(treated):
    fits = (sq.cqr("Surv(z, d) ~ arm + cluster(id)", trial(s, treated=treated)) for s in range(80))
    # A test at 5% rejects 10 of 80 once in 200 tries. Uncorrected, 42 or 16 are expected.
    assert sum(fit.pvalues["arm"] < 0.05 for fit in fits) < 10


@pytest.mark.parametrize("right", ["arm + x", "arm + s(x)"])
def test_a_comparison_and_its_coefficient_have_one_interval(right):
    fit = sq.cqr(f"Surv(z, d) ~ {right} + cluster(id)", trial(1))
    table, columns = fit.tidy().loc["arm"], ["std_error", "pvalue", "lower", "upper"]
    np.testing.assert_allclose(fit.compare("arm")[columns].iloc[0], table[columns], rtol=1e-6)
    assert (table.upper - table.estimate) / table.std_error > stats.t.isf(0.025, 6)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.floats(-50, 50), st.floats(1e-3, 1e3))
def test_the_coding_of_another_column_does_not_matter(seed, shift, unit):
    rows = trial(seed, clusters=10, size=20)
    first, second = (
        sq.location_reg("y ~ arm + x + cluster(id)", one, trim=(0, 1)).tidy().loc["arm"]
        for one in (rows, rows.assign(x=unit * (rows.x + shift)))
    )
    np.testing.assert_allclose(first, second, rtol=1e-5)


def test_clusters_are_not_mistaken_for_a_change_in_spread():
    from survquant.inference.nuisance import _shared_noise, cosine_basis, smooth_ratio

    rng, member = np.random.default_rng(0), np.repeat(np.arange(30), 40)
    basis, ones = cosine_basis(member[:, None], np.ones(1200)), np.ones(1200)
    counts = 1.0 * rng.poisson(rng.gamma(4, 1 / 4, 30)[member])
    shared = _shared_noise(counts, ones, 1.0, np.arange(1200), member, 1200)
    plain, clustered = (smooth_ratio(basis, counts, ones, 1.0, one) for one in (None, shared))
    assert np.log(clustered).std() < np.log(plain).std() / 2


def test_the_density_of_an_additive_fit_is_right_where_its_line_misses():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.uniform(-1, 1, 8000), "w": rng.random(8000)})
    rows["y"] = 2.5 * rows.x**2 + rng.normal(size=8000)
    fit = sq.cqr("y ~ x + s(w)", rows)
    gap = np.ravel(fit.predict()) - 2.5 * rows.x**2
    ratio = fit._model._workings[0].nuisance.slope / (np.exp(-(gap**2) / 2) / np.sqrt(2 * np.pi))
    assert np.median(ratio[abs(rows.x) < 0.2]) == pytest.approx(1, abs=0.25)
