"""Comparisons and standardised quantiles, against t_test, hand sums and known truths."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import survquant as sq
from tests.support import NEW, PREDICTING, fit, simulate

quiet = pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")
TABLE = ["estimate", "std_error", "statistic", "pvalue", "lower", "upper"]


def test_a_grid_holds_the_others_at_typical_values():
    data = simulate(101).assign(
        two=np.arange(101) % 3 == 0, code=np.arange(101) % 4 // 2 * 5 + (np.arange(101) < 9)
    )
    result = sq.cqr("Surv(z, d) ~ x + log(w) + g + two + factor(code)", data)
    grid = result.datagrid(x=[0.5, 1], g=["a", "b"])
    assert grid[["x", "g"]].values.tolist() == [[0.5, "a"], [0.5, "b"], [1, "a"], [1, "b"]]
    assert grid.iloc[0][["w", "two", "code"]].tolist() == [
        data.w.median(),
        False,
        data.code.mode()[0],
    ]
    with pytest.raises(sq.SurvquantError, match="Did you mean 'code'"):
        result.datagrid(cod=1)


def test_predictions_undo_a_logarithm():
    result = sq.cqr("Surv(log(z), d) ~ x + g", simulate())
    found, plain = result.predictions(NEW, np.exp), result.confint(NEW)
    assert list(found) == ["x", "g", *plain] and found.index.equals(NEW.index)
    ends = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(found[ends], np.exp(plain[ends]))
    np.testing.assert_allclose(found.std_error, found.estimate * plain.std_error, rtol=1e-6)


@pytest.mark.parametrize("extra", ["", " + cluster(id)"])
def test_comparisons_in_a_linear_model_equal_t_test(extra):
    result = sq.cqr(f"Surv(z, d) ~ x * g{extra}", simulate(400).assign(id=np.arange(400) // 10))
    found = result.compare("g", {"x": [0.0, 1.5]})
    wanted = result.t_test(np.array([[0, 0, 1, 0], [0, 0, 1, 1.5]]))
    assert list(found) == ["contrast", "x", "tau", *TABLE] and set(found.contrast) == {"b - a"}
    expected = [wanted.effect, wanted.sd, wanted.tvalue, wanted.pvalue, *wanted.conf_int().T]
    np.testing.assert_allclose(found[TABLE].T, expected, rtol=1e-8)


def test_a_ratio_of_times_is_the_exponent_of_a_coefficient():
    result = sq.cqr("Surv(log(z), d) ~ x + g", simulate(400))
    row, wanted = (
        result.compare("g", scale="ratio", transform=np.exp).iloc[0],
        result.tidy().iloc[2],
    )
    ends = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(row[ends].astype(float), np.exp(wanted[ends]), rtol=1e-6)
    assert row.contrast == "b / a" and row.statistic == pytest.approx(wanted.statistic, rel=1e-6)
    with pytest.raises(sq.SurvquantError, match=r"transform=np\.exp"):
        result.compare("g", scale="ratio")


@pytest.mark.parametrize("model", [name for name in PREDICTING if name != "marginal"])
def test_every_model_compares_its_own_predictions(model):
    result = fit(model, simulate(300))
    found = result.compare("x", NEW, values=(0.5, 1.5))
    wanted = result.predict(NEW.assign(x=1.5)) - result.predict(NEW.assign(x=0.5))
    np.testing.assert_allclose(found.estimate, wanted)
    assert found.index.equals(NEW.index) and (found.lower < found.upper).all()
    assert (found.pvalue < 0.01).all()


@pytest.mark.parametrize("right", ["x + g", "s(x, by=g)", "s(x) + g"])
def test_left_censoring_mirrors_a_comparison(right):
    data = simulate(300).eval("y = -z")
    wanted, found = (
        sq.cqr(f"Surv({left}) ~ {right}", data) for left in ("z, d", "y, d, type='left'")
    )
    for options in ({}, {"standardize": True}):
        np.testing.assert_allclose(
            found.compare("g", **options)[["estimate", "lower", "upper"]],
            -wanted.compare("g", **options)[["estimate", "upper", "lower"]], rtol=1e-5,
        )  # fmt: skip


def test_independent_groups_add_their_variances_and_matched_ones_cancel():
    rng = np.random.default_rng(0)
    pair = rng.normal(size=3000)
    data = pd.DataFrame(
        {"y": np.append(pair, 0.95 * pair + np.sqrt(1 - 0.95**2) * rng.normal(size=3000))}
    )
    data = data.assign(
        g=np.repeat(["a", "b"], 3000),
        id=np.tile(np.arange(3000), 2),
        x=np.tile(rng.random(3000), 2),
    )
    shared = 2 * np.arcsin(0.95) / np.pi  # the correlation of two medians (Sheppard's formula)
    for door, right, options in (
        (sq.beran, "g", {}), (sq.cqr, "g", {}), (sq.cqr, "s(x, by=g)", {"bandwidth": 0.5})
    ):  # fmt: skip
        for extra, factor in (("", 1), (" + cluster(id)", 1 - shared)):
            result = door(f"y ~ {right}{extra}", data, **options)
            each = result.confint({"g": ["a", "b"], "x": [0.5, 0.5]}).std_error
            both = result.compare("g", {"x": [0.5]}).std_error.item()
            assert both**2 == pytest.approx(factor * each @ each, rel=0.22)
    plain, matched = (  # the allowance for a default curve's bias does not cancel
        sq.cqr(f"y ~ s(x, by=g){extra}", data).compare("g").std_error.item() ** 2
        for extra in ("", " + cluster(id)")
    )
    assert 1 - shared < matched / plain < 0.7


def test_a_band_for_the_gap_between_curves_is_wider_than_its_intervals():
    result, grid = fit("by", simulate(400)), {"x": np.linspace(0.1, 1.9, 30)}
    band, plain = (result.compare("g", grid, simultaneous=flag) for flag in (True, False))
    ratios = (band.upper - band.lower) / (plain.upper - plain.lower)
    assert 1.05 < ratios.min() <= ratios.max() < stats.norm.isf(0.025 / 30) / 1.96


def test_a_hidden_group_spoils_only_its_own_comparisons(colon):
    with pytest.warns(sq.SurvquantWarning, match="Censoring hides"):
        found = sq.cqr("Surv(time, status) ~ rx", colon).compare("rx", pairs="all")
    assert found.contrast.tolist() == ["Lev - Obs", "Lev+5FU - Obs", "Lev+5FU - Lev"]
    assert found.estimate.notna().tolist() == [True, False, False]


@pytest.mark.parametrize("door", [sq.cqr, sq.beran])
def test_standardising_over_nothing_gives_the_groups_own_quantiles(door):
    result = door("Surv(z, d) ~ g", simulate(), [0.3, 0.5])
    found, wanted = result.standardize("g"), result.confint({"g": ["a", "b"]})
    np.testing.assert_allclose(found[list(wanted)], wanted)


@quiet
@pytest.mark.parametrize("right", ["rx + age", "rx + s(age)"])
def test_a_standardised_quantile_past_follow_up_is_nan(colon, right):
    result = sq.cqr(f"Surv(time, status) ~ {right}", colon, 0.75)
    with pytest.warns(sq.SurvquantWarning, match="hides the standardised quantile"):
        assert result.standardize("rx").estimate.isna().all()


def test_a_linear_models_survival_is_the_true_one():
    result, times = sq.cqr("Surv(z, d) ~ x + w + g", simulate(5000)), np.array([4.8, 5.4, 6.0])
    centre = (5 + NEW.x + (NEW.g == "b") / 2 - NEW.w / 2).to_numpy()[:, None]
    np.testing.assert_allclose(
        result.survival(NEW, times), stats.norm.sf(times, centre, 0.4), atol=0.03
    )
    assert np.diag(result.survival(NEW, result.predict(NEW))) == pytest.approx(0.5, abs=0.005)


def test_survival_past_the_last_identified_level_is_nan(colon):
    result = sq.cqr("Surv(time, status) ~ rx + age", colon, 0.25)
    with pytest.warns(sq.SurvquantWarning, match="chances are NaN"):
        assert result.survival(result.datagrid(), [500, 9000]).isna().values.tolist() == [
            [False, True]
        ]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: fit.compare("age"), "Unknown variable"),
        (lambda fit: fit.compare("x", values=[1, 1]), "different values"),
        (lambda fit: fit.compare("g", values=["a", "c"]), "has not seen"),
        (lambda fit: fit.compare("g", {"w": [1]}), "no column 'x'"),
        (lambda fit: fit.compare("g", NEW, standardize=True), "leave newdata out"),
        (lambda fit: fit.compare("g", transform="exp"), "must be a function"),
        (lambda fit: fit.compare("g", scale="odds"), "Unknown scale"),
    ],
)
def test_a_bad_request_is_named(call, words):
    with pytest.raises(sq.SurvquantError, match=words):
        call(sq.cqr("Surv(z, d) ~ x + g", simulate()))
