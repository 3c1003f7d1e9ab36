import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.stats import norm, trim_mean

import survquant as sq
from tests.support import simulate


def test_the_mean_of_complete_data_is_least_squares():
    import statsmodels.formula.api as smf

    data = simulate()
    fit = sq.location_reg("time ~ x + g", data, trim=(0, 1), pilot_bandwidth=np.inf)
    wanted = smf.ols("time ~ x + g", data).fit(cov_type="HC1")
    np.testing.assert_allclose(fit.params, wanted.params.iloc[[0, 2, 1]])
    np.testing.assert_allclose(fit.bse, wanted.bse.iloc[[0, 2, 1]], rtol=0.1)


def test_the_nonlinear_mean_is_nonlinear_least_squares():
    data = simulate()
    fit = sq.location_reg("time ~ a * exp(b * x)", data, trim=(0, 1), start={"a": 1, "b": 0})
    wanted = curve_fit(lambda x, a, b: a * np.exp(b * x), data.x, data.time)[0]
    np.testing.assert_allclose(fit.params, wanted, rtol=1e-6)


def test_without_covariates_it_is_the_trimmed_mean():
    data = simulate()
    fit = sq.location_reg("time ~ 1", data, trim=(0.2, 0.8))
    assert fit.params.item() == pytest.approx(trim_mean(data.time, 0.2))


def test_a_score_function_equals_the_same_trimming():
    formula, data = "Surv(z, d) ~ x", simulate()
    scored = sq.location_reg(formula, data, score=lambda s: 1.0 if 0.25 < s < 0.625 else 0.0)
    np.testing.assert_allclose(scored.params, sq.location_reg(formula, data, (0.25, 0.625)).params)


@pytest.mark.parametrize(("left", "trim"), [("Surv(z, d)", (0.1, 0.7)), ("time", (0.9, 1))])
def test_recovers_the_truth(left, trim):
    data = simulate(8000).eval("z = z + w / 2").eval("time = time + w / 2")
    shift = -0.4 * np.diff(norm.pdf(norm.ppf(trim)))[0] / np.diff(trim)[0]
    fit = sq.location_reg(f"{left} ~ x + g", data, trim)
    assert np.all(np.abs(fit.params - [5 + shift, 1, 0.5]) < 3.5 * fit.bse) and fit.bse.max() < 0.03


def test_warns_past_what_is_identified(pbc):
    with pytest.warns(sq.SurvquantWarning, match="reaches past what is identified"):
        sq.location_reg("Surv(time, status == 2) ~ age", pbc, trim=(0, 1))
