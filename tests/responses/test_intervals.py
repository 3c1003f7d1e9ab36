from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import survquant as sq
from survquant.censoring.sample import Sample
from survquant.censoring.turnbull import turnbull
from tests.support import NEW, reference, simulate

R, ENDS = reference("responses"), "Surv(lower, upper, type='interval2')"


def chances(times, survival, lower, upper):
    """Each row's probability under a step curve."""
    steps = np.append(1, survival)
    start = np.where(
        lower == upper, np.searchsorted(times, lower), np.searchsorted(times, lower, "right")
    )
    return steps[start] - np.where(
        np.isinf(upper), 0, steps[np.searchsorted(times, upper, "right")]
    )


def test_the_curve_is_at_least_as_likely_as_survfits():
    rows = sq.datasets.load("bcdeter")
    times, ends = (
        np.arange(0, 61, 0.25),
        (rows.lower.to_numpy(), rows.upper.fillna(np.inf).to_numpy()),
    )
    ours = chances(times, sq.cqr(f"{ENDS} ~ 1", rows).survival({}, times).iloc[0], *ends)
    theirs = chances(np.array(R["turnbull"]["time"]), R["turnbull"]["survival"], *ends)
    assert np.log(theirs).sum() - 1e-6 <= np.log(ours).sum() < np.log(theirs).sum() + 0.5


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(st.integers(0, 8), st.sampled_from([0, 1, 2, 5, np.inf])), min_size=2, max_size=25
    )
)
def test_no_point_would_raise_turnbulls_likelihood(rows):
    lower, width = np.array(rows, dtype=float).T
    upper = lower + width
    curve = turnbull(
        Sample(lower, upper < np.inf, None, np.ones(len(rows)), bounds=np.c_[lower, upper])
    )
    points = np.arange(0, 15, 0.5)[:, None]
    inside = (points > lower) & (points <= upper) | (points == lower) & (width == 0)
    assert (inside / chances(curve.times, curve.survival, lower, upper)).mean(
        axis=1
    ).max() < 1 + 1e-5


def test_exact_and_right_censored_rows_give_kaplan_and_meiers_curve(lung):
    rows = lung.assign(lower=lung.time, upper=lung.time.where(lung.status == 2))
    found, wanted = (
        sq.cqr(f"{left} ~ 1", rows).survival({}, [100, 400, 800])
        for left in (ENDS, "Surv(time, status)")
    )
    np.testing.assert_allclose(found, wanted, atol=1e-5)


def test_exact_rows_give_the_plain_regression_and_its_variance():
    rows = simulate(4000).eval("lower = time").eval("upper = time")
    found, wanted = (sq.cqr(f"{left} ~ x + w + g", rows) for left in (ENDS, "time"))
    np.testing.assert_allclose(found.params, wanted.params, rtol=1e-8)
    matrix = np.column_stack([np.ones(4000), rows.x, rows.w, rows.g == "b"])
    np.testing.assert_allclose(
        found.bse**2, np.diag(np.linalg.inv(matrix.T @ matrix)) * 0.4**2 * np.pi / 2, rtol=0.15
    )


def test_current_status_has_the_probits_variance():
    """With normal errors it cannot be less, and the pilot's freedom should cost little."""
    import statsmodels.api as sm

    ratios = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        x, visit = rng.normal(size=(2, 3000)) * [[1], [1.5]]
        ended = 0.5 * x + rng.normal(size=3000) <= visit
        rows = {
            "x": x,
            "lower": np.where(ended, np.nan, visit),
            "upper": np.where(ended, visit, np.nan),
        }
        fit, probit = (
            sq.cqr(f"{ENDS} ~ x", rows),
            sm.Probit(ended, np.c_[np.ones(3000), x, visit]).fit(disp=0),
        )
        (_, slope, scale), covariance = probit.params, probit.cov_params()
        gradient = np.array([0, -1 / scale, slope / scale**2])
        assert fit.params["x"] == pytest.approx(-slope / scale, abs=fit.bse["x"])
        ratios.append(fit.bse["x"] ** 2 / (gradient @ covariance @ gradient))
    assert 0.95 < np.mean(ratios) < 1.25


def test_the_pilots_scores_are_its_likelihoods_derivatives():
    pilot = sq.cqr(f"{ENDS} ~ x + g", simulate(150, responses=True))._model.spread.pilot
    pilot = replace(pilot, theta=pilot.theta + 0.02)
    steps = 1e-6 * np.eye(len(pilot.theta))
    slopes = [
        replace(pilot, theta=pilot.theta + one)._likelihood[0]
        - replace(pilot, theta=pilot.theta - one)._likelihood[0]
        for one in steps
    ]
    np.testing.assert_allclose(
        pilot.scores.sum(axis=0), np.array(slopes) / 2e-6, rtol=1e-4, atol=1e-4
    )


def test_the_breast_cosmesis_effect_is_ctqrs():
    rows = sq.datasets.load("bcdeter").eval("lower = lower.where(lower > 0)")
    fit = sq.cqr(f"{ENDS} ~ factor(treat)", rows)
    assert np.all(np.abs(fit.params - [41.9, -20.2]) < [5.3, 5.7])
    assert "2 exact, 5 left-censored, 51 interval-censored, 37" in str(fit.summary())


def test_rs_two_codings_agree():
    rows = simulate(responses=True)
    code = np.select([rows.upper.isna(), rows.lower.isna(), rows.lower == rows.upper], [0, 2, 1], 3)
    coded = rows.assign(code=code, first=rows.lower.fillna(rows.upper))
    found = sq.cqr("Surv(first, upper, code, type='interval') ~ x", coded)
    np.testing.assert_allclose(found.predict(NEW), sq.cqr(f"{ENDS} ~ x", rows).predict(NEW))


def test_a_survival_band_holds_the_true_curve():
    table = sq.beran(f"{ENDS} ~ g", simulate(2000, only_x=True, responses=True)).survival_confint(
        {"g": ["a"]}, [5.4, 6.0, 6.6]
    )
    truth = stats.norm.sf(table.time.to_numpy()[:, None], 5 + np.linspace(0, 2, 999), 0.4).mean(
        axis=1
    )
    assert np.all(
        (table.lower < truth) & (truth < table.upper) & (table.upper - table.lower < 0.12)
    )


def test_a_group_that_is_never_seen_to_end_is_hidden():
    rows = simulate(responses=True)
    rows.loc[rows.g == "b", ["lower", "upper"]] = 4.0, np.nan
    with pytest.warns(sq.SurvquantWarning, match="g = "):
        assert sq.cqr(f"{ENDS} ~ x + g", rows).params.isna().tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("Surv(upper, lower, type='interval2') ~ x", {}, "upper is above lower in"),
        ("Surv(log(lower - 6), upper, type='interval2') ~ x", {}, "undefined"),
        ("Surv(lower, upper, x, type='interval') ~ w", {}, "must be 0"),
        (f"{ENDS} ~ s(x)", {"bandwidth": 1}, "pspline"),
        (f"{ENDS} ~ si(x, w)", {}, "Use ~ 1 or a linear model"),
        (f"{ENDS} ~ x", {"cause": 1}, "cause is for"),
    ],
)
def test_a_bad_request_is_named(formula, options, words):
    with pytest.raises(sq.SurvquantError, match=words):
        sq.cqr(formula, pd.DataFrame(simulate(responses=True)), **options)
