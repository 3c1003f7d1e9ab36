"""Product-limit estimates against R's survfit, and the tiny examples of the validation page."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import survquant as sq
from survquant.censoring.product_limit import product_limit
from survquant.censoring.sample import Sample
from tests.support import reference, simulate

R = reference("product_limit")


@pytest.mark.parametrize("case", R["beran"], ids=lambda case: f"{case['kernel']}-{case['age']}")
def test_beran_equals_weighted_survfit(lung, case):
    fit = sq.beran(
        "Surv(time, status) ~ s(age)", lung.assign(time=np.ceil(lung.time / 30)),
        bandwidth=8, kernel=case["kernel"],
    )  # fmt: skip
    found = fit.survival({"age": [case["age"]]}, case["time"]).iloc[0]
    np.testing.assert_allclose(found, case["surv"], rtol=0, atol=1e-10)


@pytest.mark.filterwarnings("ignore:Censoring hides")
@pytest.mark.parametrize(
    ("name", "status"),
    [
        ("lung", "status"),
        ("stanford2", "status"),
        ("pbc", "status == 2"),
        ("melanoma", "status == 1"),
    ],
)
def test_quantiles_equal_survfit(name, status):
    fit = sq.cqr(f"Surv(time, {status}) ~ 1", sq.datasets.load(name), R["taus"])
    np.testing.assert_allclose(fit.params.iloc[0], np.array(R["quantiles"][name], dtype=float))


def assert_curve(fit, expected):
    band = fit.survival_confint({}, expected["time"])
    np.testing.assert_allclose(band.estimate, expected["surv"], atol=1e-10)
    inside = (band.estimate.between(1e-9, 1 - 1e-9)).to_numpy()
    for end in ("lower", "upper"):
        wanted = np.array(expected[end], dtype=float)
        np.testing.assert_allclose(band[end][inside], wanted[inside], atol=1e-8)


def test_curve_and_band_equal_survfit(lung):
    assert_curve(sq.beran("Surv(time, status) ~ 1", lung), R["lung"])


def test_delayed_entry_equals_survfit(channing):
    formula = "Surv(entry, exit, cens) ~ 1"
    assert_curve(sq.beran(formula, channing, subset="sex == 'Female'"), R["women"])
    with pytest.warns(sq.SurvquantWarning, match="start_time"):
        men = sq.beran(formula, channing, subset="sex == 'Male'")
    assert_curve(men, R["men"])
    later = sq.beran(formula, channing, subset="sex == 'Male'", start_time=816)
    assert_curve(later, R["men_from_816"])
    assert later.quantile({}).item() == 1009


@pytest.mark.parametrize(
    ("time", "status", "median"),
    [([1, 2, 3, 4], [1, 1, 1, 1], 2.5), ([1, 2, 3, 10], [1, 1, 0, 0], 6)],
)
def test_midpoint_rule(time, status, median):
    assert sq.cqr("Surv(t, d) ~ 1", {"t": time, "d": status}).params.item() == median


def test_unreached_median_names_the_largest_level():
    with pytest.warns(sq.SurvquantWarning, match=r"largest identified tau is 0\.25"):
        fit = sq.cqr("Surv(t, d) ~ 1", {"t": [1, 2, 3, 4], "d": [1, 0, 0, 0]})
    assert np.isnan(fit.params.item())


def test_a_row_is_not_at_risk_at_its_entry():
    fit = sq.beran("Surv(a, b, d) ~ 1", {"a": [0, 0, 2], "b": [2, 3, 4], "d": [1, 1, 1]})
    np.testing.assert_allclose(fit.survival({}, [2, 3, 4]).iloc[0], [0.5, 0.25, 0])


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_higher_order_weights_keep_a_survival_curve(degree):
    control = sq.Control(pilot_degree=degree)
    fit = sq.beran("Surv(z, d) ~ s(x)", simulate(), bandwidth=0.6, control=control)
    curves = fit.survival({"x": [0.02, 1.0, 1.98]}).to_numpy()
    assert np.all(np.diff(curves) <= 0) and curves.min() >= 0 and curves.max() <= 1


def test_linear_weights_remove_the_bias_at_an_edge():
    data = simulate(20_000, only_x=True)
    errors = [
        sq.beran("Surv(z, d) ~ s(x)", data, bandwidth=0.6, control=sq.Control(pilot_degree=degree))
        .quantile({"x": [0.0]}).item() - 5
        for degree in (0, 1)
    ]  # fmt: skip
    assert errors[0] == pytest.approx(3 / 8 * 0.6, abs=0.05)  # the half kernel's mean offset
    assert errors[1] == pytest.approx(0, abs=0.06)


def test_smoothing_convolves_the_jumps():
    from scipy.stats import norm

    fit = sq.beran("t ~ 1", {"t": [1.0, 3.0]}, control=sq.Control(pilot_smoothing=0.5))
    wanted = (norm.sf(1.5, 1, 0.5) + norm.sf(1.5, 3, 0.5)) / 2
    assert fit.survival({}, [1.5]).iloc[0, 0] == pytest.approx(wanted)


@given(st.lists(st.tuples(st.integers(1, 6), st.booleans(), st.integers(1, 3)), min_size=1))
def test_equals_the_definition(rows):
    time, event, weight = map(np.array, zip(*rows, strict=True))
    curve, survival = product_limit(Sample(1.0 * time, event, None, 1.0 * weight)), 1.0
    for t, found in zip(np.unique(time), curve.survival, strict=True):
        survival *= 1 - weight[event & (time == t)].sum() / weight[time >= t].sum()
        assert found == pytest.approx(survival)
