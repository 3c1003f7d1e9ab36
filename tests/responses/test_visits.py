"""What is, and is not, shown by visits that end, start late or lie far apart."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

import survquant as sq
from survquant.estimators.linear import Columns
from survquant.estimators.visits import Visits

ENDS = "Surv(lower, upper, type='interval2')"
NEW = pd.DataFrame({"x": [-1.5, -0.5, 0.3], "g": [0, 1, 0]})


def seen_at(time, visits, **columns):
    before = visits < time[:, None]
    lower, upper = np.where(before, visits, -np.inf), np.where(before, np.inf, visits)
    ends = pd.DataFrame({"lower": lower.max(axis=1), "upper": upper.min(axis=1)})
    return ends.replace([-np.inf, np.inf], np.nan).assign(**columns)


def monthly(seed, n=1000, sign=1):
    """The log time has the median 2.5 + x, and the last visit is at month 24."""
    rng = np.random.default_rng(seed)
    x, visits = rng.normal(size=n), np.log(np.arange(1, 25))
    return seen_at(sign * rng.normal(2.5 + x, 0.5), sign * visits, x=x, g=rng.integers(2, size=n))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("right", ["x", "s(x)", "s(x) + g"])
def test_rows_past_the_visits_do_not_pull_the_fit(right, sign):
    table = sq.cqr(f"{ENDS} ~ {right}", monthly(0, 4000, sign)).confint(NEW)
    assert np.all(np.abs(table.estimate - sign * (2.5 + NEW.x)) < 3 * table.std_error)
    assert table.std_error.max() < 0.03


def test_a_curve_bends_although_its_pilot_is_straight_in_the_log():
    rows = monthly(0, 4000).eval("lower = exp(lower)").eval("upper = exp(upper)")
    fit = sq.cqr(f"{ENDS} ~ s(x)", rows.fillna({"lower": 0}))
    table = fit.confint(NEW)
    assert np.all(np.abs(table.estimate - np.exp(2.5 + NEW.x)) < 3 * table.std_error)
    with pytest.warns(sq.SurvquantWarning, match=r"largest identified tau there is 0\.0[3-7]"):
        assert fit.predict({"x": [1.5]}).isna().all()  # 5% have the event by month 24


@pytest.mark.parametrize("right", ["x", "pspline(x, df=1.01)"])
def test_the_variance_is_that_of_a_censored_normal_quantile(right):
    """The sandwich for exact times, on the rows whose median is seen."""
    rows = monthly(0, 8000)
    matrix = np.column_stack((np.ones(8000), rows.x))[rows.x.between(-2.5, np.log(24) - 2.5)]
    exact = np.linalg.inv(matrix.T @ matrix) * 0.5**2 * np.pi / 2
    points = np.column_stack((np.ones(3), NEW.x))
    fit = sq.cqr(f"{ENDS} ~ {right}", rows)
    ratios = fit.confint(NEW).std_error ** 2 / np.diag(points @ exact @ points.T)
    assert 0.8 < ratios.mean() < 1.2


def test_turnbulls_variance_on_exact_times_is_the_medians():
    """The smooth median's variance and the square of its distance add up to the sample median's."""
    found = []
    for seed in range(60):
        time = np.random.default_rng(seed).normal(size=400)
        found.append(sq.cqr(f"{ENDS} ~ 1", {"lower": time, "upper": time}).bse.item() ** 2)
    assert np.mean(found) == pytest.approx(np.pi / 2 / 400, rel=0.17)


def test_groups_level_off_at_heights_of_their_own():
    rng, shares, n = np.random.default_rng(0), np.array([0.8, 0.5]), 30_000
    g = rng.integers(2, size=n)
    time = np.where(rng.random(n) < shares[g], rng.lognormal(np.log(10), 0.6, n), np.inf)
    fit = sq.cqr(f"{ENDS} ~ g", seen_at(time, rng.uniform(0, 40, (n, 1)), g=g), 0.3)
    truth = np.diff(10 * np.exp(0.6 * stats.norm.ppf(0.3 / shares))).item()
    assert abs(fit.params["g"] - truth) < 3 * fit.bse["g"] < 1.3


@pytest.mark.parametrize("door", [sq.cqr, sq.beran])
def test_a_quantile_below_every_limit_is_hidden(door):
    upper = np.append(np.full(12, 2.0), np.arange(3, 11))
    rows = {"lower": np.where(upper > 2, upper, np.nan), "upper": upper}
    with pytest.warns(sq.SurvquantWarning, match="hides the quantile for tau = 0.5"):
        found = door(f"{ENDS} ~ 1", rows, [0.5, 0.72]).predict({})
    np.testing.assert_array_equal(found, [[np.nan, 5]])


def test_a_group_below_the_limit_is_hidden_and_the_other_is_not():
    g = np.arange(400) % 2
    time = np.random.default_rng(0).normal(2 * g, 0.5)
    rows = {"lower": np.where(time > 0.5, time, np.nan), "upper": time.clip(0.5), "g": g}
    with pytest.warns(sq.SurvquantWarning, match="g = 0"):
        fit = sq.cqr(f"{ENDS} ~ g", rows)
        found = fit.predict({"g": [0, 1]})
    assert np.isnan(found[0]) and found[1] == pytest.approx(np.median(time[g == 1]), abs=0.02)
    assert fit.survival({"g": [0]}, [0.8]).iloc[0, 0] == pytest.approx(stats.norm.sf(1.6), abs=0.05)


@pytest.mark.parametrize(
    ("door", "right"), [(sq.cqr, "1"), (sq.beran, "g"), (sq.cqr, "g"), (sq.cqr, "x + g")]
)
def test_an_interval_spans_the_gap_between_visits(door, right):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.uniform([55, 160, -1], [60, 165, 1], (2000, 3)))
    rows = rows.set_axis(["lower", "upper", "x"], axis=1).assign(g=np.arange(2000) % 2)
    fit, new = door(f"{ENDS} ~ {right}", rows), {"x": [0.0], "g": [1]}
    row = fit.confint(new).iloc[0]
    assert 30 < row.lower < 60 and 160 < row.upper < 190
    drawn = fit.confint(new, method="bootstrap", n_boot=20).std_error.item()
    assert 0.5 < drawn / row.std_error < 2


def test_the_unseen_moves_of_groups_are_uniform_over_their_gaps():
    g, matrix = np.arange(200) % 2, np.column_stack((np.arange(200) % 2 == 0, np.arange(200) % 2))
    visits = Visits(np.array([[0.0, 6], [10, 12]])[g], g[:, None])
    columns = Columns.of(1.0 * matrix)
    moves = columns.transform @ visits.unseen_moves(columns.design, np.array([1.0, 11])[g], 0.5)
    np.testing.assert_allclose((moves**2).sum(axis=1), [2**2 + 6**2 / 12, 2**2 / 12], rtol=0.03)


@pytest.mark.parametrize(("door", "right"), [(sq.cqr, "s(x)"), (sq.beran, "x")])
def test_a_curve_before_the_first_visit_could_be_anywhere_before_it(door, right):
    rows = monthly(0).eval("lower = exp(lower)").eval("upper = exp(upper)").fillna({"lower": 0})
    row = door(f"{ENDS} ~ {right}", rows, 0.1).confint({"x": [-2.3]}).iloc[0]
    assert row.lower == 0 < row.estimate < 1 <= row.upper


def test_shared_inspections_give_binomial_intervals():
    """The counts are survival's `cracks`."""
    days = [186, 606, 902, 1077, 1209, 1377, 1592, 1932]
    counts = np.array([5, 16, 12, 18, 18, 2, 6, 17, 73])
    rows = {
        "lower": np.repeat([np.nan, *days], counts),
        "upper": np.repeat([*days, np.nan], counts),
    }
    table = sq.beran(f"{ENDS} ~ 1", rows).survival_confint({}, [*days, 1100])
    left = 167 - counts.cumsum()[:-1]
    lower, upper = proportion_confint(left, 167, method="wilson")
    np.testing.assert_allclose(table.lower, [*lower, lower[4]], rtol=1e-4)
    np.testing.assert_allclose(table.upper, [*upper, upper[3]], rtol=1e-4)
    np.testing.assert_allclose(table.std_error[:8] ** 2, left * (167 - left) / 167**3, rtol=1e-4)
