"""Late entrants, strong signals and sharp changes of spread."""

import numpy as np
import pandas as pd
import pytest

import survquant as sq
from tests.support import real

pytestmark = pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")


def parish(n=6000):
    """Everyone has one law of death, and is seen from 1860 to 1880 if over 60."""
    rng = np.random.default_rng(0)
    born = rng.uniform(1770, 1812, n)
    death = 60 + np.log1p(rng.exponential(size=n) / 0.2) / 0.1
    rows = pd.DataFrame({"born": born, "entry": np.maximum(1860 - born, 60), "g": rng.random(n)})
    rows = rows.assign(age=np.minimum(death, 1880 - born), d=death <= 1880 - born)
    rows["cohort"] = np.array(["late", "middle", "early"])[np.searchsorted([-1798, -1785], -born)]
    return rows[rows.entry < rows.age]


@pytest.mark.parametrize("right", ["s(born)", "s(born) + g", "cohort"])
def test_old_entrants_invent_no_cohort_effect(right):
    with pytest.warns(sq.SurvquantWarning, match="entered late.*start_time"):
        fit = sq.cqr(f"Surv(entry, age, d) ~ {right}", parish(), 0.25)
    found = fit.confint({"born": [1778, 1803], "g": [0.5, 0.5], "cohort": ["early", "late"]})
    assert np.isnan(found.estimate[0])
    assert found.lower[1] < 60 + np.log1p(-np.log(0.75) / 0.2) / 0.1 < found.upper[1]


def test_a_late_start_that_all_share_hides_nothing():
    fit = sq.cqr("Surv(entry, age, d) ~ cohort", parish().query("born < 1796"), 0.2, start_time=76)
    assert fit.pvalues.notna().all()


def test_a_gap_far_past_the_quantile_is_not_mentioned():
    rows = {"entry": [0] * 20 + [30], "t": [*range(1, 21), 31], "d": [1] * 21}
    notes = [" ".join(sq.cqr("Surv(entry, t, d) ~ 1", rows, u).summary().notes) for u in (0.5, 0.9)]
    assert ["start_time" in text for text in notes] == [False, True]


def test_a_strong_signal_does_not_bias_a_linear_rdw_fit():
    def slope(seed):
        rng = np.random.default_rng(seed)
        rows = pd.DataFrame(rng.normal(size=(1000, 4)), columns=list("abce"))
        time, end = (rows.to_numpy() @ [4, 2, -2, 1] + rng.normal(size=1000) for _ in range(2))
        rows = rows.assign(z=np.minimum(time, end), d=time <= end)
        return sq.cqr("Surv(z, d) ~ a + b + c + e", rows, 0.5, "rdw").params[["Intercept", "a"]]

    errors = np.array([slope(seed) for seed in range(15)]) - [0, 4]
    assert (np.abs(errors.mean(axis=0)) < 3 * errors.std(axis=0, ddof=1) / np.sqrt(15)).all()


def test_censoring_that_follows_the_signal_does_not_lift_an_additive_tail():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.uniform(0, 2, (2000, 4)), columns=list("abce"))
    centre = rows.eval("3 * a + b**2 - c**2 + sin(c * e)")
    time, end = (centre + rng.normal(size=2000) for _ in range(2))
    rows = rows.assign(z=np.minimum(time, end), d=time <= end)
    errors = sq.cqr("Surv(z, d) ~ s(a) + s(b) + s(c) + s(e)", rows, 0.9).predict() - centre - 1.2816
    assert errors.notna().mean() > 0.3 and (errors**2).mean() < 0.5  # the noise's variance is 1


@pytest.mark.parametrize("tau", [0.1, 0.9])
def test_a_spline_follows_a_tail_where_the_spread_is_small(tau):
    rng, x = np.random.default_rng(0), np.linspace(0, 60, 200)
    y = np.where(x < 14, rng.normal(0, 1.5, 200), rng.normal(-110 * np.sin((x - 14) / 5), 25))
    fit = sq.cqr("y ~ s(x, bs='cr')", {"x": x, "y": np.where(x < 36, y, y / 3)}, tau)
    assert abs(fit.predict({"x": [5]}).item() - np.sign(tau - 0.5) * 1.92) < 3


@pytest.mark.parametrize("right", ["x", "s(x)", "s(x) + w"])
def test_a_level_beyond_the_rows_has_an_open_limit(right):
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 3)), columns=list("xwy"))
    with pytest.warns(sq.SurvquantWarning, match="too few rows to bound.* 0.01:"):
        fit = sq.cqr(f"y ~ {right}", rows, [0.01, 0.3])
    assert np.isinf(fit.confint({"x": [0], "w": [0]}).lower).tolist() == [True, False]
    if right != "s(x)":
        assert fit.pvalues.isna().all().tolist() == [True, False]


def test_a_late_group_has_no_curve_or_standardised_quantile():
    fit = sq.cqr("Surv(entry, age, d) ~ cohort + g", parish(), 0.25)
    new = {"cohort": ["early", "late"], "g": [0.5, 0.5]}
    with pytest.warns(sq.SurvquantWarning, match="start_time"):
        assert fit.survival(new, [70]).isna().to_numpy().ravel().tolist() == [True, False]
    assert fit.predict(new, after=62).isna().tolist() == [True, False]
    with pytest.raises(sq.SurvquantError, match="start_time"):
        fit.standardize("cohort")


def test_rdw_has_greenwoods_errors_for_groups_where_censoring_far_outruns_the_events():
    rows = real("flchain").query("futime > 0").eval("exit = age + futime / 365.25")
    ratios = []
    for seed in range(6):
        tossed = rows.assign(coin=np.random.default_rng(seed).integers(2, size=len(rows)))
        formula = "Surv(age, 5 * ceiling(exit / 5), death) ~ coin"
        errors = [
            sq.cqr(formula, tossed, 0.1, one, ties="spread").bse for one in ("rdw", "peng-huang")
        ]
        ratios.append((errors[0] / errors[1]) ** 2)
    assert np.mean(ratios) == pytest.approx(1, abs=0.22)


def test_powell_on_a_handful_of_rows_inside_the_limit_has_no_p_value():
    x, noise = np.random.default_rng(0).normal(size=(2, 20))
    with pytest.warns(sq.SurvquantWarning, match="inside their limit"):
        fit = sq.cqr("Curv(y, 0) ~ x", {"x": x, "y": np.maximum(x + noise - 0.5, 0)}, 0.75)
    assert fit.params.notna().all() and fit.pvalues.isna().all()


def test_tied_times_written_as_intervals_are_named():
    time = np.random.default_rng(0).integers(1, 8, 300)
    with pytest.warns(sq.SurvquantWarning, match="equal ends"):
        sq.cqr("Surv(t, t, type='interval2') ~ x", {"t": time, "x": np.arange(300.0)})


def test_entry_that_follows_the_signal_hides_nothing():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.uniform(0, 2, 3000), "d": 1})
    rows = rows.assign(t=rng.normal(5 + rows.x, 0.5), entry=rng.normal(4.5 + rows.x, 0.6))
    fit = sq.cqr("Surv(entry, t, d) ~ s(x)", rows.query("entry < t"), 0.25)
    assert fit.predict({"x": np.linspace(0.05, 1.95, 20)}).notna().all()
