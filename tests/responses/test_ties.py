"""Spreading tied times: against life tables by hand, and the curve of the recorded times."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.duration.survfunc import SurvfuncRight

import survquant as sq
from survquant.formula import read_frame
from survquant.formula.spreading import spread_ties

NEW = pd.DataFrame({"x": [0.3, 0.7], "g": ["a", "b"]})


def months(n=400, seed=0):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"x": rng.random(n), "g": rng.choice(["a", "b"], n)})
    rows["exact"], end = rng.lognormal(1.5 + 0.4 * rows.x, 0.6), rng.integers(4, 25, n)
    time = np.ceil(rows.exact)
    rows = rows.assign(t=np.minimum(time, end), d=1 * (time <= end), id=np.arange(n) // 3)
    rows["entry"] = np.minimum(rng.integers(0, 3, n), rows.t - 1)
    return rows.assign(
        cause=rows.d * rng.choice([1, 2], n, p=[0.8, 0.2]), capped=time.clip(upper=9)
    )


def spread(formula, rows, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sq.SurvquantWarning)
        return spread_ties(read_frame(formula, rows, **options)).response


def is_spread(fit):
    return "spread evenly" in dict(fit.summary().facts).get("Ties", "")


@pytest.mark.parametrize(
    ("left", "rows", "options", "wanted"),
    [
        ("t", {"t": [1, 1, 2, 2, 6, 6]}, {}, [0.75, 1.25, 2.125, 3.375, 5, 7]),
        ("t", {"t": [0, 0, 1, 1, 2]}, {}, [0.125, 0.375, 0.75, 1.25, 2]),
        ("t", {"t": [-1, -1, 0, 0, 1]}, {}, [-1.25, -0.75, -0.25, 0.25, 1]),
        ("t", {"t": [0.5, 0.5, 1.5, 1.5]}, {}, [0.25, 0.75, 1.25, 1.75]),
        ("log(t)", {"t": [1, 1, 5]}, {}, np.log([0.75, 2.25, 5])),
        ("t", {"t": [3, 3, 3]}, {}, [3, 3, 3]),
        ("t", {"t": [2, 2, 3, 3]}, {"start_time": 2}, [2.125, 2.375, 2.75, 3.25]),
        ("Surv(t, d)", {"t": [1, 1, 1, 1.9, 2, 2], "d": [1, 1, 0, 0, 1, 1]}, {},
         [0.75, 1.25, 1.5, 1.5, 1.75, 2.25]),
        ("Surv(t, d, type='left')", {"t": [1, 1, 1, 2], "d": [1, 1, 0, 1]}, {},
         [0.5, 0.75, 1.25, 2]),
        ("Curv(t, 0.8)", {"t": [0.8, 0.8, 1, 1, 2]}, {}, [0.8, 0.8, 1.05, 1.35, 2]),
    ],
)  # fmt: skip
def test_cells_by_hand(left, rows, options, wanted):
    np.testing.assert_allclose(np.sort(spread(f"{left} ~ 1", rows, **options).time), wanted)


def test_the_quantile_is_that_of_a_life_table():
    table = {"t": [1, 2, 3, 4], "n": [100, 300, 400, 200]}
    fit = sq.cqr("t ~ 1", table, [0.25, 0.5, 0.9], counts="n", ties="spread")
    np.testing.assert_allclose(fit.params.to_numpy()[0], [2, 2.5 + 100 / 400, 4])


ROWS = st.lists(
    st.tuples(*(st.integers(0, top) for top in (5, 2, 8, 2, 2, 3))), min_size=4, max_size=40
).map(
    lambda rows: pd.DataFrame(
        [(0, 1, 0, 0, 0, 0), (0, 1, 0, 1, 0, 1), *rows], columns=["t", "d", "e", "x", "w", "id"]
    ).assign(t=lambda r: r.t + 1, e=lambda r: r.t * r.e / 9, w=lambda r: r.w + 1)
)


@settings(max_examples=40)
@given(ROWS)
def test_the_curve_between_cells_is_that_of_the_recorded_times(rows):
    found = spread("Surv(e, t, d > 0) ~ x", rows)
    assert np.all(found.entry < found.time) and np.all(found.time > 0)
    for time in np.unique(rows.t[rows.d > 0]):
        own = found.event & (rows.t == time)
        for moment in found.time[own]:  # those at risk, and those who had this time's event
            at_risk = (found.entry < moment) & (moment <= found.time) | own
            np.testing.assert_array_equal(at_risk, (rows.e < time) & (time <= rows.t))


@settings(max_examples=40)
@given(ROWS, st.randoms())
def test_the_order_of_the_rows_does_not_matter(rows, random):
    def subjects(rows):
        time = spread("Surv(e, t, d) ~ x + cluster(id)", rows, cause=1, weights="w").time
        table = rows.assign(time=time.round(9)).set_index("id")
        return sorted(sorted(map(tuple, one.to_numpy())) for _, one in table.groupby("id"))

    assert subjects(rows) == subjects(rows.iloc[random.sample(range(len(rows)), len(rows))])


@pytest.mark.parametrize(
    ("time", "back"),
    [
        ("log(t + 1)", np.expm1), ("log1p(t)", np.expm1), ("sqrt(t)", np.square),
        ("log10(t + 2)", lambda y: 10**y - 2), ("log(1 + t, 2)", lambda y: 2**y - 1),
        ("t / 12", lambda y: 12 * y),
    ],
)  # fmt: skip
def test_cells_are_those_of_the_times_own_scale(time, back):
    rows = months().eval("t = t - 2").query("t >= 0")
    found = spread(f"Surv({time}, d) ~ x", rows).time
    np.testing.assert_allclose(back(found), spread("Surv(t, d) ~ x", rows).time, atol=1e-9)


def test_a_first_month_has_its_whole_cell_under_a_logarithm():
    found = spread("log(t) ~ 1", {"t": [1, 1, 2, 2]}).time
    np.testing.assert_allclose(np.exp(np.sort(found)), [0.75, 1.25, 1.75, 2.25])


def test_each_group_gets_its_interpolated_curve():
    rows = months(2000)
    fit, edges = sq.beran("Surv(t, d) ~ g", rows, ties="spread"), np.arange(3, 10) + 0.5
    for g, own in rows.groupby("g"):
        curve = SurvfuncRight(own.t, own.d)
        wanted = np.interp(edges - 0.5, curve.surv_times, curve.surv_prob)
        np.testing.assert_allclose(fit.survival({"g": [g]}, edges).iloc[0], wanted)
        halfway = fit.survival({"g": [g]}, edges[1:] - 0.5).iloc[0]
        np.testing.assert_allclose(halfway, (wanted[1:] + wanted[:-1]) / 2, atol=3 / len(own))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("Surv(t, d) ~ x + g", {}), ("Surv(log(t), d) ~ s(x)", {}), ("Surv(t, d) ~ s(x) + g", {}),
        ("Surv(entry, t, d) ~ x + cluster(id)", {}), ("Surv(t, cause) ~ x", {"cause": 1}),
        ("Surv(-t, d, type='left') ~ x", {}), ("Curv(capped, 9, ctype='right') ~ x", {}),
        ("t ~ x", {}),
    ],
)  # fmt: skip
def test_a_default_fit_is_spread_stored_and_blind_to_order_and_seed(formula, options):
    rows = months()
    fit = sq.cqr(formula, rows, 0.4, **options)
    other = sq.cqr(formula, rows[::-1], 0.4, random_state=5, **options)
    opened = pickle.loads(pickle.dumps(fit))
    assert is_spread(fit) and opened.summary().as_csv() == fit.summary().as_csv()
    np.testing.assert_array_equal(opened.confint(NEW), fit.confint(NEW))
    np.testing.assert_allclose(other.predict(NEW), fit.predict(NEW), rtol=1e-6)


@pytest.mark.parametrize(
    ("right", "options", "kept"),
    [
        ("x", {"method": "peng-huang"}, True), ("g", {"method": "rdw"}, True),
        ("x", {"method": "rdw"}, False), ("x", {"method": "rdw", "pilot_bandwidth": 1}, True),
        ("s(x)", {"method": "rdw", "bandwidth": 0.5, "pilot_bandwidth": 1}, True),
        ("s(x)", {"bandwidth": 0.5, "pilot_bandwidth": 1}, False),
    ],
)  # fmt: skip
def test_a_call_that_names_everything_stays_exact_and_warns(right, options, kept):
    formula, rows = f"Surv(t, d) ~ {right}", months()
    wanted = sq.cqr(formula, rows, ties="exact" if kept else "spread", **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = sq.cqr(formula, rows, **options)
    assert ["ties='spread'" in str(one.message) for one in caught] == [True] * kept
    np.testing.assert_array_equal(fit.predict(NEW), wanted.predict(NEW))


def test_curves_and_lightly_tied_times_stay_exact(lung):
    assert not is_spread(sq.cqr("Surv(t, d) ~ 1", months()))
    assert not is_spread(sq.beran("Surv(t, d) ~ g", months()))
    assert "Ties" not in str(sq.cqr("Surv(time, status) ~ sex", lung))
    assert "none to spread" in str(sq.cqr("exact ~ x", months(), ties="spread"))


def test_a_heap_is_named_at_the_levels_that_it_affects():
    rows = months().eval("y = exact * (exact > 4)")
    with pytest.warns(sq.SurvquantWarning, match=rf"y = 0 \({(rows.y == 0).sum()} .* tau = 0.2 l"):
        assert not is_spread(sq.cqr("y ~ g", rows, [0.2, 0.8]))
    rows = months(2000)
    rows["t"] = rows.t.where(~rows.t.isin([5, 7]) | (rows.x < 0.3), 6)
    with pytest.warns(sq.SurvquantWarning, match="heaped at t = 6 "):
        assert is_spread(sq.cqr("Surv(t, d) ~ g", rows))


def test_counts_are_repeated_rows():
    rows = months()[["t", "d", "g"]]
    table = rows.value_counts().reset_index()
    found = sq.cqr("Surv(t, d) ~ g", table, counts="count").tidy()
    np.testing.assert_allclose(found, sq.cqr("Surv(t, d) ~ g", rows).tidy(), rtol=1e-6)


def test_the_data_are_shown_as_recorded():
    rows = months()
    fit = sq.cqr("Surv(entry, t, d) ~ s(x)", rows)
    np.testing.assert_allclose(fit.resid + fit.fittedvalues, rows.t)
    exact = sq.beran("Surv(entry, t, d) ~ 1", rows)
    pd.testing.assert_series_equal(fit.entry_distribution(), exact.entry_distribution())
    drawn = [one.get_offsets() for one in fit.plot(level=None).collections]
    assert set(np.vstack(drawn)[:, 1].tolist()) <= set(rows.t)
    curves = sq.beran("Surv(t, d) ~ 1", rows, ties="spread").survival({})
    assert set(curves.columns) == set(rows.t[rows.d == 1])


def test_remaining_life_is_read_off_the_interpolated_curve():
    table = {"t": [1, 2, 3, 4], "n": [100, 300, 400, 200]}
    fit = sq.beran("t ~ 1", table, counts="n", ties="spread")
    assert fit.predict({}, after=2.5).item() == pytest.approx(2.5 + 300 / 400)


def test_cross_validation_scores_every_model_on_the_same_times():
    rows = months()
    fits = {"none": sq.cqr("Surv(t, d) ~ 1", rows), "x": sq.cqr("Surv(log(t), d) ~ x", rows)}
    alike = fits | {"none": sq.cqr("Surv(t, d) ~ 1", rows, ties="spread")}
    pd.testing.assert_frame_equal(sq.cross_validate(fits, 3), sq.cross_validate(alike, 3))


def test_errors():
    rows = months()
    with pytest.raises(sq.SurvquantError, match="Did you mean 'spread'"):
        sq.beran("Surv(t, d) ~ g", rows, ties="spred")
    with pytest.raises(sq.SurvquantError, match="An interval already"):
        sq.cqr("Surv(t - 1, t, type='interval2') ~ 1", rows, ties="spread")


@pytest.mark.parametrize(("noise", "warned"), [(0.2, True), (2.0, False)])
def test_a_fit_that_is_finer_than_the_unit_is_told_to_use_intervals(noise, warned):
    rng = np.random.default_rng(0)
    x = rng.uniform(10, 20, 2000)
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        sq.cqr("y ~ x", {"x": x, "y": np.round(x + noise * rng.normal(size=2000))}, 0.75)
    assert any("interval2" in str(one.message) for one in given) == warned
