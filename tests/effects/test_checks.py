"""Tests of terms, checks of fit and cross-validation."""

import numpy as np
import pytest
from scipy import stats

import survquant as sq
from survquant.effects.terms import quadratic_test
from tests.support import PREDICTING, fit, simulate


def bent(n, seed=0, size=0.5):
    data = simulate(n, seed)
    return data.assign(z=data.z + size * np.sin(np.pi * data.x))


def test_a_linear_terms_test_is_walds():
    result = sq.cqr("Surv(z, d) ~ ns(x, 3) + g", simulate(400), [0.3, 0.5])
    table = result.anova()
    assert list(table) == ["tau", "hypothesis", "statistic", "df", "pvalue", "scale"]
    wanted = result.wald_test("ns(x, 3)", tau=0.5)
    row = table.query("tau == 0.5").loc["ns(x, 3)"]
    assert (row.statistic, row.df) == pytest.approx((wanted.statistic, 3))


def test_a_weighted_sum_of_squares_has_the_simulated_tail():
    weights = 1 / np.arange(1, 7)
    draws = np.random.default_rng(0).chisquare(1, (200_000, 6)) @ weights
    sums = np.sqrt([np.quantile(draws, 0.95), 0, 0, 0, 0, 0])
    assert quadratic_test(sums, np.diag(weights), np.inf).pvalue == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize("model", ["local", "by", "additive", "beran", "surface"])
@pytest.mark.parametrize("fixed", [False, True])
def test_a_bend_is_found_in_every_smooth_model(model, fixed):
    table = fit(model, bent(500), fixed=fixed).anova()
    assert (table.loc[table.index.str.contains("x")].pvalue < 0.01).all()
    assert ("equal curves" in set(table.hypothesis)) == (model == "by")


def test_true_hypotheses_have_uniform_p_values():
    """A variance that is 30% off moves the mean of a chi-square by that much."""
    found = []
    for seed in range(100):
        data = simulate(300, seed, only_x=True)
        smooth = sq.cqr(
            "Surv(z, d) ~ s(x) + s(w)", data, bandwidth=1.5, pilot_bandwidth=0.8
        ).anova()
        check = sq.cqr("Surv(z, d) ~ x + w + g", data).check()
        found.append([*smooth.pvalue.iloc[1:], *check.pvalue[["x", "w", "x:w", "x:g", "w:g"]]])
    squares = stats.chi2.isf(found, 1)
    assert squares[:, :3].mean() == pytest.approx(1, abs=0.25)
    assert squares[:, 3:].mean() == pytest.approx(1, abs=0.2)


def test_the_summary_has_the_smooth_terms_tests():
    result = fit("additive", bent(300))
    np.testing.assert_allclose(
        result.summary().tables[-1].frame["P>chi2"], result.anova().pvalue[1:]
    )


def test_a_covariate_in_small_units_is_not_significant_for_that():
    data = simulate(400, only_x=True).eval("w = w / 1e4")
    assert sq.cqr("Surv(z, d) ~ si(x, w)", data).anova().pvalue["w"] > 0.01


def test_groups_are_tested_within_each_other():
    data = simulate(600, only_x=True).assign(high=lambda rows: rows.x > 1)
    table = sq.beran("Surv(z, d) ~ high + g", data).anova()
    assert table.df.tolist() == [2, 2] and table.pvalue["high"] < 1e-6 < 0.01 < table.pvalue["g"]


@pytest.mark.parametrize("right", ["x + w + g", "s(x) + s(w) + g", "si(x, w, g)"])
def test_a_check_names_a_missing_interaction(right):
    data = simulate(1000)
    data["z"] += 1.5 * (data.w - 1) * ((data.g == "b") - 0.5)
    table = sq.cqr(f"Surv(z, d) ~ {right}", data).check()
    assert table.pvalue["overall"] < 0.01 and table.statistic.iloc[1:].idxmax() == "w:g"


def test_a_check_finds_a_bend_that_a_line_misses():
    table = sq.cqr("Surv(z, d) ~ x + w + g", bent(600)).check()
    assert table.pvalue["x"] < 0.01 and table.statistic.iloc[1:].idxmax() == "x"


def test_cross_validation_ranks_the_right_model_first():
    data = bent(500)
    rights = {"right": "s(x) + w + g", "straight": "x + w + g", "empty": "1"}
    fits = {name: sq.cqr(f"Surv(z, d) ~ {right}", data) for name, right in rights.items()}
    table = sq.cross_validate(fits, 5)
    assert list(table.sort_values("loss").index) == list(rights)
    assert (table.difference > 2 * table.std_error).tolist() == [False, True, True]
    assert table.loss["right"] == pytest.approx(0.4 * stats.norm.pdf(0), rel=0.12)


def test_leaving_one_out_is_the_loss_by_hand():
    y = np.random.default_rng(0).normal(size=12)
    wanted = np.mean([abs(value - np.median(np.delete(y, k))) / 2 for k, value in enumerate(y)])
    assert sq.cross_validate({"a": sq.cqr("y ~ 1", {"y": y})}, 12).loss.item() == pytest.approx(
        wanted
    )


def test_a_logged_fit_is_scored_on_the_scale_of_the_times():
    data = simulate()
    fits = {left: sq.beran(f"Surv({left}, d) ~ g", data, 0.4321) for left in ("log(z)", "z")}
    assert sq.cross_validate(fits).difference.max() < 1e-9
    fits["other"] = sq.beran("Surv(z * 2, d) ~ g", data, 0.4321)
    with pytest.raises(sq.SurvquantError, match="different responses"):
        sq.cross_validate(fits)


def test_copies_in_a_cluster_are_left_out_together():
    data = simulate(60, only_x=True).assign(id=np.arange(60))
    data = data.loc[data.index.repeat(4)]
    fits = {r: sq.cqr(f"time ~ {r} + cluster(id)", data) for r in ("x", "ns(x, 8) + ns(w, 8)")}
    assert sq.cross_validate(fits).loss.idxmin() == "x"


@pytest.mark.parametrize("model", [name for name in PREDICTING if name != "location"])
def test_every_model_of_quantiles_can_be_refitted(model):
    fits = {"fixed": fit(model, simulate(), fixed=True), "auto": fit(model, simulate())}
    assert sq.cross_validate(fits, 3).loss.between(0.1, 0.35).all()
