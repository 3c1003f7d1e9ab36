"""Slopes beside the end of follow-up."""

import numpy as np
import pytest

import survquant as sq


def ending(n=4000, end=2.0):
    """The median, 1 + 2 x, passes the end of follow-up at x = 0.5. It does not depend on w."""
    rng = np.random.default_rng(0)
    x, w = rng.uniform(size=(2, n))
    time = 1 + 2 * x + rng.normal(0, 0.2, n)
    return {"t": np.minimum(time, end), "d": time <= end, "x": x, "w": w}


@pytest.mark.parametrize("call", ["predict", "confint"])
def test_only_the_slope_whose_window_passes_the_end_is_named(call):
    fit = sq.cqr("Surv(t, d) ~ s(x)", ending(), tau=[0.01, 0.5], bandwidth=0.2)
    with pytest.warns(sq.SurvquantWarning, match=r"tau = 0.5 at 1 of 3 points \(x = 0.45\).*lower"):
        getattr(fit, call)({"x": [0.15, 0.45, 0.2]}, deriv=1)


def test_quantiles_and_well_observed_slopes_come_without_a_warning():
    short = sq.cqr("Surv(t, d) ~ s(x)", ending(), bandwidth=0.2)
    np.testing.assert_allclose(short.predict({"x": [0.45]}), 1.9, atol=0.05)
    long = sq.cqr("Surv(t, d) ~ s(x)", ending(end=3.2), bandwidth=0.2)
    np.testing.assert_allclose(long.predict({"x": [0.45]}, deriv=1), 2, atol=0.3)


def test_many_points_and_missing_ones():
    fit = sq.cqr("Surv(t, d) ~ s(x)", ending(), bandwidth=0.2)
    at = np.append(np.linspace(0.05, 0.45, 400), np.nan)
    with pytest.warns(sq.SurvquantWarning, match=r"\(x from 0\.3\d* to 0\.45\) rests partly"):
        slopes = fit.predict({"x": at}, deriv=1)
    assert slopes.isna().tolist() == [False] * 400 + [True]


def test_only_the_covariate_that_leads_to_the_end_is_doubted():
    fit, at = sq.cqr("Surv(t, d) ~ s(w, x)", ending(), bandwidth=0.2), {"w": [0.5], "x": [0.43]}
    np.testing.assert_allclose(fit.predict(at, deriv="w"), 0, atol=0.4)
    with pytest.warns(sq.SurvquantWarning, match="rests partly"):
        fit.predict(at, deriv="x")


def test_left_censoring_advises_a_higher_tau():
    data = ending()
    fit = sq.cqr("Surv(-t, d, type='left') ~ s(x)", data, bandwidth=0.2)
    with pytest.warns(sq.SurvquantWarning, match="Use a higher tau"):
        fit.predict({"x": [0.45]}, deriv=1)
