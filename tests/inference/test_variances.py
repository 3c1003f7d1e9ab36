"""Each variance, degree of freedom and confidence level, against theory or a simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import survquant as sq
from survquant.inference.dependence import Dependence
from survquant.inference.joint import Joint, Request
from tests.support import simulate

pytestmark = pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")


def within(found, wanted, share=0.22):
    """Variances agree; one that is 30% off, either way, does not."""
    np.testing.assert_allclose(found, wanted, rtol=share)


def normal_rows(n, seed=0, columns="x"):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.normal(size=(n, len(columns) + 1)), columns=[*columns, "e"])


def quantile_covariance(tau, n):
    """That of a normal sample's quantiles (Mosteller 1946)."""
    density = stats.norm.pdf(stats.norm.ppf(tau))
    return (np.minimum.outer(tau, tau) - np.outer(tau, tau)) / np.outer(density, density) / n


def test_marginal_quantiles_have_mostellers_covariance():
    tau = np.array([0.25, 0.5, 0.7])
    found = sq.cqr("e ~ 1", normal_rows(20_000), tau).cov_params()
    within(found, quantile_covariance(tau, 20_000), 0.15)


def test_linear_coefficients_have_koenker_and_bassetts_covariance():
    tau = np.array([0.35, 0.5])
    fits = [sq.cqr("e ~ x", normal_rows(2000, k), tau, random_state=k) for k in range(15)]
    found = np.mean([fit.cov_params().xs("x", level="term").xs("x", 1, "term") for fit in fits], 0)
    within(found, quantile_covariance(tau, 2000))


def test_an_additive_coefficient_has_the_linear_models_variance():
    fits = [
        sq.cqr("e ~ s(x) + w", normal_rows(1500, k, "xw"), bandwidth=2, random_state=k)
        for k in range(12)
    ]
    within(np.mean([fit.bse["w"] ** 2 for fit in fits]), np.pi / 2 / 1500)


def test_the_direction_of_a_linear_link_has_the_linear_models_variance():
    variances = []
    for seed in range(10):
        rows = normal_rows(1500, seed, "xw").eval("y = 2 * x + e")
        variances.append(
            sq.cqr("y ~ si(x, w)", rows, bandwidth=1.5, random_state=seed).bse["w"] ** 2
        )
    within(np.mean(variances), np.pi / 2 / 1500 / 2**2)


def test_the_direction_adds_its_variance_to_a_prediction():
    added = []
    for seed in range(10):
        rows = normal_rows(1500, seed, "xw").eval("y = 2 * x + e")
        fit, new = (
            sq.cqr("y ~ si(x, w)", rows, bandwidth=1.5, random_state=seed),
            {"x": [0], "w": [2]},
        )
        link = fit.link_confint(fit.index(new)).std_error.item()
        added.append(fit.confint(new).std_error.item() ** 2 - link**2)
    within(np.mean(added), 2**2 * np.pi / 2 / 1500)


def test_a_mean_has_the_sandwich_variance_of_least_squares():
    fit = sq.location_reg("e ~ x", normal_rows(3000), trim=(0, 1))
    within(fit.bse**2, [1 / 3000] * 2, 0.1)


def test_a_censored_mean_has_the_variance_that_it_shows_over_samples():
    fits = [sq.location_reg("Surv(z, d) ~ x", simulate(400, k, only_x=True)) for k in range(200)]
    spread = np.var([fit.params for fit in fits], axis=0)
    within(np.mean([fit.bse**2 for fit in fits[:30]], axis=0), spread)


def test_an_average_slope_has_the_variance_that_it_shows_over_samples():
    def average(seed, n_boot):
        rng = np.random.default_rng(seed)
        fit = sq.cqr(
            "y ~ s(x)", {"x": rng.uniform(size=600), "y": rng.normal(size=600)}, bandwidth=0.5
        )
        return fit.average_derivative(n_boot=n_boot).iloc[0]

    spread = np.var([average(seed, 0).estimate for seed in range(600)])
    within(np.mean([average(seed, 60).std_error ** 2 for seed in range(30)]), spread)


@pytest.mark.parametrize(("pilot", "known"), [(np.inf, True), (0.15, False)])
def test_inverse_weights_have_the_papers_variance_until_the_pilot_is_local(pilot, known):
    """Exponential times, censored at twice their rate: G(t) = S(t)^2, and the density is 1/2."""
    rng, n = np.random.default_rng(0), 60_000
    time, limit = rng.exponential(size=n), rng.exponential(0.5, n)
    data = {"x": rng.uniform(0, 3, n), "z": np.minimum(time, limit), "d": time <= limit}
    fit = sq.cqr("Surv(z, d) ~ s(x)", data, method="ipcw", bandwidth=0.3, pilot_bandwidth=pilot)
    found = fit.confint({"x": np.linspace(0.4, 2.6, 12)}, bias_correct=False).std_error ** 2
    score = 1 - 0.25 if known else 0.25 * (2**3 - 1) / 3  # int dF / G - tau^2; Greenwood's
    within(found.mean(), score / 0.5**2 * 0.6 / (n * 0.1), 0.1)


def test_corrected_intervals_under_ipcw_rest_on_the_steadier_weights():
    data, grid = simulate(300, only_x=True), {"x": [0.4, 1.0, 1.6]}
    inverse, redistributed = (
        sq.cqr("Surv(z, d) ~ s(x)", data, method=name, bandwidth=0.7).confint(grid)
        for name in ("ipcw", "rdw")
    )
    assert not np.allclose(inverse.estimate, redistributed.estimate)
    np.testing.assert_allclose(inverse[["lower", "upper"]], redistributed[["lower", "upper"]])


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_bootstrap_limits_are_the_percentiles_asked_for(level):
    draws = np.random.default_rng(0).normal(size=(40_000, 1))
    joint = Joint.from_draws(np.zeros(1), lambda part: draws[:, part], Dependence(10))
    limits = joint.limits(Request(confidence=level, method="bootstrap"))
    np.testing.assert_allclose(limits[1:, 0], stats.norm.interval(level), atol=0.03)


def test_a_bootstrap_interval_is_as_long_as_a_wald_one():
    fit = sq.cqr("e ~ x + w + v", normal_rows(3000, 0, "xwv"))
    table = fit.confint(method="bootstrap", n_boot=1000)
    ratio = ((table.upper - table.lower) / table.std_error).mean()
    assert ratio == pytest.approx(2 * 1.96, rel=0.05)  # a 90% interval is 16% shorter


def test_a_band_over_independent_estimates_is_sidaks():
    joint = Joint.from_covariance(np.zeros(8), np.eye(8), np.eye(8), np.inf)
    upper = joint.limits(Request(confidence=0.9, simultaneous=True))[2]
    np.testing.assert_allclose(upper, stats.norm.isf((1 - 0.9 ** (1 / 8)) / 2), rtol=0.02)


def test_a_smooth_on_clusters_has_their_degrees_of_freedom():
    data = pd.DataFrame({"x": np.tile(np.linspace(0, 1, 40), 6), "id": np.repeat(range(6), 40)})
    data["y"] = np.random.default_rng(0).normal(size=240)
    row = sq.cqr("y ~ s(x) + cluster(id)", data, bandwidth=0.3).confint({"x": [0.5]}).iloc[0]
    assert (row.upper - row.lower) / 2 / row.std_error == pytest.approx(stats.t.isf(0.025, 5))


def test_a_blocked_sandwich_is_newey_and_wests():
    import statsmodels.api as sm

    rows = normal_rows(2000).ewm(alpha=0.4).mean()
    found = sq.location_reg("e ~ x", rows, trim=(0, 1), block=10).bse
    wanted = sm.OLS(rows.e, sm.add_constant(rows.x)).fit(cov_type="HAC", cov_kwds={"maxlags": 9})
    np.testing.assert_allclose(found, wanted.bse, rtol=0.01)
