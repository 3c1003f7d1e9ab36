"""A table of adjusted coefficients: what is hidden or bounded, and that the rest is given."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import survquant as sq

pytestmark = pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")
FORMULA = "Surv(z, d) ~ x + w + g"


def cohort(n=600, seed=0, **ends):
    """The log time is x / 2 plus an exponential's; `ends` cuts the follow-up of some levels."""
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"x": rng.normal(size=n), "w": rng.normal(size=n)})
    rows["g"] = rng.choice(list("abcd"), n)
    time = rows.x / 2 + np.log(rng.exponential(size=n))
    end = np.log(rng.uniform(0, 1, n) * rows.g.map(lambda level: ends.get(level, 5)))
    return rows.assign(time=time, z=np.minimum(time, end), d=time <= end)


def barren(n=600, seed=0):
    """The baseline level has no events."""
    return cohort(n, seed).eval("d = d & (g != 'a')")


def design_a(seed, n=1000):
    """A fifth of the first quartiles lie past the end of follow-up."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    time = 2.5 + x + 0.5 * rng.normal(size=n)
    status = (time < np.log(24)) * rng.choice([1, 2], n, p=[0.95, 0.05])
    return pd.DataFrame({"x": x, "z": time.clip(max=np.log(24)), "status": status})


@pytest.mark.parametrize("method", ["peng-huang", "portnoy", "rdw", "ipcw"])
def test_a_level_without_events_is_as_good_as_left_out(method):
    rows, options = barren(), {"method": method, "pilot_bandwidth": np.inf}
    control = sq.Control(grid=np.arange(200) / 200)
    found = sq.cqr(FORMULA, rows, 0.3, control=control, **options)
    wanted = sq.cqr(FORMULA, rows[rows.g != "a"], 0.3, control=control, **options)
    assert found.params.isna().tolist() == [True, False, False, True, True, True]
    np.testing.assert_allclose(found.params[["x", "w"]], wanted.params[["x", "w"]], atol=1e-6)
    np.testing.assert_allclose(found.bse[["x", "w"]], wanted.bse[["x", "w"]], rtol=0.1)
    between = found.t_test("g[T.c] - g[T.b] = 0")
    assert between.effect.item() == pytest.approx(wanted.params["g[T.c]"], abs=1e-6)
    assert between.sd.item() == pytest.approx(wanted.bse["g[T.c]"], rel=0.1)


@settings(max_examples=15)
@given(seed=st.integers(0, 1000), tau=st.sampled_from([0.1, 0.3, 0.5, 0.7]))
def test_the_coding_of_a_factor_does_not_matter(seed, tau):
    rows = cohort(300, seed, a=0.2, c=0.8)
    rows = rows.assign(**{level: 1 * (rows.g == level) for level in "bcd"})
    rights = ("x + g", "relevel(g, ref='d') + x", "b + c + d2 + x", "0 + g + x")
    rows = rows.assign(d2=rows.d, d=rows.time == rows.z)
    first, *others = (sq.cqr(f"Surv(z, d) ~ {one}", rows, tau).confint(rows[:40]) for one in rights)
    for other in others:
        pd.testing.assert_frame_equal(other, first, rtol=1e-4, atol=1e-5)


def test_a_comparison_within_a_hidden_level_is_still_known():
    fit, row = sq.cqr(FORMULA, barren(), 0.3), {"w": [0.0], "g": ["a"]}
    found = fit.compare("x", row, values=(0, 1))
    assert found.estimate.item() == pytest.approx(fit.params["x"])
    assert found.std_error.item() == pytest.approx(fit.bse["x"])
    ratio = fit.compare("x", row, values=(0, 1), scale="ratio", transform=np.exp)
    assert ratio.upper.item() == pytest.approx(np.exp(found.upper.item()))


def briefly_followed():
    """Level "d" is followed to 0.2, short of its 0.3 quantile, and its last few rows end there."""
    rows = cohort(2000, d=0.2).assign(x=0.0)
    last = rows[rows.g == "d"].z.nlargest(6).index
    rows.loc[last[1:], "d"] = True
    return rows


@pytest.mark.parametrize("right", ["w + g", "s(w) + g"])
def test_a_fit_that_marks_the_end_of_follow_up_is_a_bound(right):
    with pytest.warns(sq.SurvquantWarning, match=r"g = d.*only a bound.*g\[T\.d\]"):
        fit = sq.cqr(f"Surv(z, d) ~ {right}", briefly_followed(), 0.3)
    table = fit.tidy()
    assert table.pvalue.isna().tolist() == (table.index == "g[T.d]").tolist()
    assert table.lower["g[T.d]"] < 0 and table.upper["g[T.d]"] == np.inf
    assert fit.anova().pvalue.isna()["g"]
    compared = fit.compare("g", values=["d", "b"])
    assert compared.pvalue.isna().item() and compared.lower.item() == -np.inf


def test_predict_warns_of_a_bound_and_the_summary_counts_the_rows():
    rows = briefly_followed()
    fit = sq.cqr("Surv(z, d) ~ w + g", rows, 0.3)
    with pytest.warns(sq.SurvquantWarning, match="1 of 2 points.*only a lower bound"):
        fit.predict({"w": [0, 0], "g": ["a", "d"]})
    counted = dict(fit.summary().facts)["At risk at the fit"].split(", of")[0].replace(",", "")
    assert int(counted) == pytest.approx((rows.z >= fit.predict() - 1e-9).sum(), rel=0.02)


def test_a_bound_on_a_left_censored_response_is_an_upper_one():
    rows = briefly_followed()
    fit = sq.cqr("Surv(-z, d, type='left') ~ w + g", rows, 0.7)
    mirrored = sq.cqr("Surv(z, d) ~ w + g", rows, 0.3).tidy()
    np.testing.assert_allclose(fit.tidy()[["lower", "upper"]], -mirrored[["upper", "lower"]])
    with pytest.warns(sq.SurvquantWarning, match="only an upper bound"):
        fit.predict({"w": [0], "g": ["d"]})


@pytest.mark.parametrize("seed", range(3))
def test_a_quantile_past_the_cured_share_does_not_exist(seed):
    rng, rows = np.random.default_rng(seed), cohort(20_000, seed)
    time, end = (
        rows.time.where(rng.random(20_000) > 0.4, np.inf),
        np.log(rng.uniform(0, 60, 20_000)),
    )
    fit = sq.cqr(FORMULA, rows.assign(z=np.minimum(time, end), d=time <= end), [0.4, 0.65, 0.7])
    assert fit.params[[0.65, 0.7]].isna().all(axis=None)
    assert abs(fit.params[0.4]["x"] - 0.5) < 4 * fit.bse[0.4]["x"]


def test_too_many_coefficients_for_the_events_are_named():
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 31))).add_prefix("x")
    with pytest.warns(sq.SurvquantWarning, match="31 coefficients, but there are only 20 events"):
        fit = sq.cqr("Surv(x0, d) ~ .", rows.assign(d=np.arange(100) < 20), 0.3)
    assert fit.params.isna().all()


@pytest.mark.parametrize(
    ("status", "options"),
    [
        ("status", {"cause": 1}),
        ("status", {"cause": 1, "method": "ipcw"}),
        ("status > 0", {"method": "ipcw"}),
        ("status > 0", {"method": "ipcw", "pilot_bandwidth": np.inf}),
    ],
)
def test_rows_whose_quantile_lies_past_follow_up_do_not_bias_a_slope(status, options):
    fits = [sq.cqr(f"Surv(z, {status}) ~ x", design_a(seed), 0.25, **options) for seed in range(15)]
    slopes = np.array([fit.params["x"] for fit in fits])
    assert abs(slopes.mean() - 1) < 3 * slopes.std(ddof=1) / np.sqrt(15)


def test_ipcw_is_corrected_although_the_last_time_is_an_event():
    rows = pd.concat([design_a(0), pd.DataFrame({"x": [0.0], "z": 3.2, "status": 1})])
    fit = sq.cqr("Surv(z, status > 0) ~ x", rows, 0.5, "ipcw")
    assert fit.params["x"] == pytest.approx(1, abs=0.1)  # three standard errors


@pytest.mark.parametrize("entry", [False, True])
def test_the_process_with_competing_risks_is_aalen_johansens_for_groups(entry):
    rng, rows = np.random.default_rng(1), cohort(8000, a=2)
    rows = rows.assign(status=rows.d * rng.choice([1, 2], 8000), entry=rng.normal(-4, 2, 8000))
    rows, left = rows[rows.entry < rows.z], f"Surv({'entry, ' * entry}z, status)"
    new = {"g": list("abcd")}
    found = sq.cqr(f"{left} ~ g", rows, 0.25, cause=1).confint(new)
    wanted = sq.beran(f"{left} ~ g", rows, 0.25, cause=1).confint(new)
    assert (np.abs(found.estimate - wanted.estimate) < wanted.std_error / 2).all()
    assert (found.std_error**2 / wanted.std_error**2).mean() == pytest.approx(1, abs=0.22)


def test_each_row_has_curves_and_remaining_life_as_far_as_its_own_quantiles():
    rows, new = cohort(4000, a=0.1), {"g": ["a", "b"]}
    fit, curves = sq.cqr("Surv(z, d) ~ g", rows, 0.3), sq.beran("Surv(z, d) ~ g", rows, 0.3)
    assert fit.identified_tau[1] < 0.3
    found, wanted = (one.survival(new, [-3.5, 0]).to_numpy() for one in (fit, curves))
    np.testing.assert_allclose(found, [[wanted[0, 0], np.nan], wanted[1]], atol=0.01)
    found, wanted = (one.confint(new, after=-1) for one in (fit, curves))
    assert np.isnan(found.estimate[0])
    assert abs(found.estimate[1] - wanted.estimate[1]) < wanted.std_error[1] / 2
    lines = [panel.lines[1].get_xydata() for panel in sq.cqr(FORMULA, rows, 0.05).plot()]
    ends = [line[np.isfinite(line[:, 1]), 0].max() for line in lines]
    assert ends[0] > 0.7 and ends[-1] < 0.3


@pytest.mark.parametrize("right", ["x + w + g", "s(x) + w + g"])
def test_a_fit_with_a_hidden_level_is_stored_whole(right):
    fit, new = sq.cqr(f"Surv(z, d) ~ {right}", barren(), 0.3), barren()[:20]
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).confint(new), fit.confint(new))
    assert fit.predict(new).isna().tolist() == (new.g == "a").tolist()


@pytest.mark.parametrize("right", ["x + rare", "s(x) + rare"])
@pytest.mark.parametrize(
    ("size", "tau", "tested"), [(8, 0.9, False), (8, 0.5, True), (14, 0.9, True)]
)
def test_a_level_is_tested_only_if_a_row_is_expected_on_each_side(right, size, tau, tested):
    rows = cohort().assign(rare=np.arange(600) < size)
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        table = sq.cqr(f"time ~ {right}", rows, tau).tidy()
    assert table.estimate.notna().all() and table.pvalue[:-1].notna().all()
    assert np.isfinite(table.iloc[-1][["pvalue", "lower", "upper"]]).tolist() == [tested] * 3
    assert any("so few rows carry" in str(one.message) for one in given) != tested


def test_other_covariates_do_not_hide_that_a_level_rests_on_a_handful():
    right = "factor(grade) + hormon + meno + age + size + nodes + pgr + er"
    fit = sq.cqr(f"Surv(rfstime, status) ~ {right}", sq.datasets.load("gbsg"), 0.39, link="log")
    untested = fit.pvalues.index[fit.pvalues.isna()]
    assert list(untested) == ["Intercept", "factor(grade)[T.2]", "factor(grade)[T.3]"]
