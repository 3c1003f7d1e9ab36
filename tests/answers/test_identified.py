"""What follow-up hides is withheld, and the rest is given."""

import numpy as np
import pandas as pd
import pytest

import survquant as sq
from tests.support import real, reference, simulate

R = reference("answers")
quiet = pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")


@pytest.mark.parametrize("method", ["peng-huang", "portnoy", "rdw"])
def test_one_hidden_arm_leaves_the_others_their_medians(colon, method):
    with pytest.warns(sq.SurvquantWarning, match=r"rx = Lev\+5FU"):
        fit = sq.cqr("Surv(time, status) ~ rx", colon, method=method)
        medians = fit.predict({"rx": ["Obs", "Lev", "Lev+5FU"]})
    np.testing.assert_allclose(medians, R["colon"], rtol=0.035)  # the process has a grid


@quiet
def test_a_hidden_baseline_leaves_the_others_their_comparison(colon):
    fit = sq.cqr("Surv(time, status) ~ relevel(rx, ref='Lev+5FU')", colon, method="rdw")
    assert fit.params.isna().all()
    assert fit.t_test([[0, -1, 1]]).effect.item() == pytest.approx(np.diff(R["colon"])[0])


@pytest.mark.parametrize("age", ["age", "s(age)"])
def test_the_level_that_blocks_a_fit_is_named(colon, age):
    with pytest.warns(sq.SurvquantWarning, match=r"factor\(extent\) = 1"):
        fit = sq.cqr(f"Surv(time, status) ~ rx + {age} + factor(extent)", colon, 0.25)
    assert fit.params.filter(like="rx").notna().all()


def test_a_median_that_no_curve_reaches_is_neither_given_nor_drawn():
    with pytest.warns(sq.SurvquantWarning, match="not identified"):
        fit = sq.cqr("Surv(edrel, rel) ~ s(age)", real("nwtco"))
        assert fit.predict({"age": np.arange(0, 190, 5)}).isna().all()


@quiet
def test_a_location_that_is_mostly_hidden_has_no_p_values():
    fit = sq.location_reg("Surv(edrel, rel) ~ age", real("nwtco").head(1000))
    for read in (lambda: fit.pvalues, lambda: fit.tidy().pvalue):
        with pytest.warns(sq.SurvquantWarning, match="trim"):
            assert read().isna().all()


@quiet
def test_a_coefficient_whose_resamples_fail_has_no_p_value(colon):
    fit = sq.cqr("Surv(time, status) ~ rx", colon, 0.55)
    with pytest.warns(sq.SurvquantWarning, match="no p-value"):
        table = fit.tidy()
    assert table.estimate.notna().iloc[1] and table.pvalue.isna().iloc[1]


@quiet
@pytest.mark.parametrize("right", ["s(x)", "s(x) + g", "si(x, w)", "x + g"])
def test_no_interval_is_closed_past_the_end_of_follow_up(right):
    data = simulate(1000, only_x=True).eval("d = d * (z < 6)").eval("z = z.clip(upper=6)")
    new = pd.DataFrame({"x": [0.3, 0.6, 1.2, 1.5, 1.9], "w": 1.0, "g": "a"})
    table = sq.cqr(f"Surv(z, d) ~ {right}", data).confint(new)
    assert np.isfinite(table.upper).tolist() == [True, True, False, False, False]
    np.testing.assert_allclose(table.estimate[:2], [5.3, 5.6], atol=0.12)


@quiet
@pytest.mark.parametrize("right", ["s(x)", "s(x) + g"])
def test_a_cohort_with_few_events_has_no_downward_bias(right):
    def error(seed):
        rng, n = np.random.default_rng(seed), 6000
        rows = pd.DataFrame({"x": rng.normal(52, 14, n), "g": rng.integers(2, size=n)})
        time = 10.15 - 0.07 * (rows.x - 60) + 0.85 * np.log(rng.exponential(size=n))
        end = np.log(7000 * rng.beta(1.3, 2.5, n))
        fit = sq.cqr(
            f"Surv(z, d) ~ {right}", rows.assign(z=np.minimum(time, end), d=time <= end), 0.1
        )
        return fit.predict({"x": [65], "g": [0]}).item() - 9.8 - 0.85 * np.log(-np.log(0.9))

    errors = [error(seed) for seed in range(12)]
    assert abs(np.mean(errors)) < 3 * np.std(errors, ddof=1) / np.sqrt(12)


def test_a_curve_warns_past_its_data(lung):
    with pytest.warns(sq.SurvquantWarning, match="data end before"):
        sq.beran("Surv(time, status) ~ 1", lung).survival_confint(times=[5000])
    with pytest.warns(sq.SurvquantWarning, match="data end above"):
        low = {"y": [1, 2, 3, 4, 5], "seen": [0, 1, 1, 1, 1]}
        sq.beran("Surv(y, seen, type='left') ~ 1", low).survival_confint(times=[0.5])


def test_a_name_changes_no_warning():
    rows = sq.datasets.load("stanford2").rename(columns={"time": "oncology_days"})
    with pytest.warns(sq.SurvquantWarning) as caught:
        sq.cqr("Surv(oncology_days, status) ~ age", rows).predict({"age": [90]})
    assert any("below zero" in str(one.message) for one in caught)
