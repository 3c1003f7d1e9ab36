"""link="log" against the same model of Surv(log(time), ...), taken back by hand."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survquant as sq
from tests.support import FIXED, NEW, simulate

pytestmark = pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")
LIMITS = ["estimate", "lower", "upper"]
RESPONSES = {
    "right": ("Surv({z}, d)", {}),
    "left": ("Surv({z}, d, type='left')", {}),
    "entry": ("Surv({entry}, {z}, d)", {}),
    "competing": ("Surv({z}, cause)", {"cause": 1}),
    "interval": ("Surv({lower}, {upper}, type='interval2')", {}),
    "limit": ("Curv({capped}, {cap}, ctype='right')", {}),
    "tied": ("Surv({whole}, d)", {"ties": "spread"}),
}
TIMES = ["z", "entry", "lower", "upper", "capped", "cap", "whole"]
CASES = [(name, right) for name in RESPONSES for right in ("1", "x + g")] + [
    ("right", "s(x)"), ("right", "s(x) + g"), ("right", "si(x, w)"), ("left", "s(x)"),
    ("entry", "s(x) + g"), ("interval", "s(x)"), ("tied", "s(x)"),
]  # fmt: skip


@pytest.fixture(scope="module")
def data():
    rows = simulate(150, entry=True, responses=True).assign(cap=6.6)
    rows[TIMES[:-1]] = np.exp(rows[TIMES[:-1]])
    return rows.assign(whole=np.ceil(rows.z / 60))


def both(data, response, right, **options):
    left, own = RESPONSES[response]
    plain, logs = (left.format(**{t: form % t for t in TIMES}) for form in ("%s", "log(%s)"))
    start = {name: np.log(options[name]) for name in options if name == "start_time"}
    return (
        sq.cqr(f"{plain} ~ {right}", data, 0.4, link="log", **own, **options),
        sq.cqr(f"{logs} ~ {right}", data, 0.4, **own, **options | start),
    )


@pytest.mark.parametrize(("response", "right"), CASES)
def test_answers_are_those_of_the_logged_response(data, response, right):
    linked, logged = both(data, response, right)
    if right != "s(x)":
        assert_allclose(linked.params, logged.params, 1e-9)
    found, wanted = linked.confint(NEW), logged.confint(NEW)
    assert found.estimate.notna().any()
    assert_allclose(found[LIMITS], np.exp(wanted[LIMITS]), 1e-9)
    assert_allclose(found.std_error, wanted.std_error * found.estimate, 1e-9)
    assert_allclose(pickle.loads(pickle.dumps(linked)).predict(NEW), found.estimate, 1e-9)


@pytest.mark.parametrize("right", ["1", "x + g", "s(x)"])
def test_times_are_given_in_their_own_units(data, right):
    linked, logged = both(data, "entry", right, start_time=100)
    found, wanted = linked.confint(NEW, after=250), logged.confint(NEW, after=np.log(250))
    assert (found.estimate > 250).all()
    assert_allclose(found[LIMITS], np.exp(wanted[LIMITS]), 1e-9)
    assert_allclose(linked.predict(NEW, after=0), linked.predict(NEW))
    assert_allclose(linked.resid, data.z[linked.resid.index] - np.exp(logged.predict()))
    if right != "s(x)":
        curves = linked.survival(NEW, [0, 200, 300])
        assert curves.columns.tolist() == [0, 200, 300]
        assert_allclose(curves, logged.survival(NEW, [-9, np.log(200), np.log(300)]))
    if right != "x + g":
        assert_allclose(linked.el_test(NEW, 260), logged.el_test(NEW, np.log(260)))


def test_a_recorded_time_comes_back_exactly(lung):
    assert sq.cqr("Surv(time, status) ~ 1", lung, link="log").predict().iloc[0] == 310
    curves = sq.cqr("Surv(time, status) ~ age", lung, link="log").survival({"age": [60]})
    assert curves.columns.tolist() == sorted(set(lung.time[lung.status == 2]))


@pytest.mark.parametrize("response", ["right", "left"])
def test_derivatives_are_those_of_the_prediction(data, response):
    fit = both(data, response, "s(x) + s(w)", degree=2)[0]
    step = 1e-4

    def slope(read, name):
        high, low = (read(NEW.assign(**{name: NEW[name] + s})) for s in (step, -step))
        return (high - low) / (2 * step)

    assert_allclose(fit.predict(NEW, "x"), slope(fit.predict, "x"), 1e-4)
    for name in "xw":
        wanted = slope(lambda rows: fit.predict(rows, "x"), name)
        assert_allclose(fit.predict(NEW, (name, "x")), wanted, 1e-3)


def test_a_slope_errs_through_the_level_too(data):
    linked, logged = both(data, "right", "s(x)", **FIXED)
    found, level, slope = (
        linked.confint(NEW, deriv=1),
        *(logged.confint(NEW, deriv=order) for order in (0, 1)),
    )
    error = np.hypot(slope.std_error, slope.estimate * level.std_error)
    assert_allclose(found.std_error, np.exp(level.estimate) * error)
    assert (np.sign(found[LIMITS]) == np.sign(slope[LIMITS])).all(axis=None)


@pytest.mark.parametrize("tiny", [1e-3, 1e-30])
def test_zero_lies_below_every_fit(lung, tiny):
    lung = lung.assign(time=lung.time.where(lung.index % 40 > 0, 0), entry=0)
    fit = sq.cqr("Surv(time, status) ~ age + sex", lung, link="log")
    wanted = sq.cqr(f"Surv(log(pmax(time, {tiny})), status) ~ age + sex", lung)
    assert fit.nobs == len(lung)
    assert_allclose(fit.params, wanted.params, 1e-8)
    assert_allclose(fit.bse, wanted.bse, 0.05)
    assert_allclose((fit.resid + fit.predict()), lung.time, atol=1e-9)


def test_a_quantile_of_zero_is_zero_and_is_flagged():
    costs = pd.DataFrame({"cost": np.maximum(np.arange(-30.0, 70), 0), "g": ["a", "b"] * 50})
    with pytest.warns(sq.SurvquantWarning, match="cost is zero in 31 rows, and for tau = 0.2 the"):
        fit = sq.cqr("cost ~ g", costs, [0.2, 0.7], link="log", ties="exact")
    assert (fit.predict()[0.2] == 0).all()


def test_zero_may_open_an_interval_or_start_the_time_at_risk(data):
    formula = "Surv(lower, upper, type='interval2') ~ x"
    opened = sq.cqr(formula, data, link="log")
    zeroed = sq.cqr(formula, data.fillna({"lower": 0}), link="log")
    assert_allclose(zeroed.params, opened.params)
    entered = sq.cqr("Surv(0, z, d) ~ x", data, link="log")
    assert_allclose(entered.params, sq.cqr("Surv(z, d) ~ x", data, link="log").params)


@pytest.mark.parametrize(
    ("left", "link", "message"),
    [
        ("Surv(time - 6, status)", "log", "time - 6 is negative in 1 row"),
        ("Surv(time - 6, time, type='interval2')", "log", "negative in 1 row"),
        ("Surv(log(time), status)", "log", "takes the logarithm itself"),
        ("Surv(time, status)", "Log", "Did you mean 'log'"),
    ],
)
def test_refusals(lung, left, link, message):
    with pytest.raises(sq.SurvquantError, match=message):
        sq.cqr(f"{left} ~ age", lung, link=link)


def test_warnings_name_times_in_their_own_units(channing):
    def said(link):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            sq.cqr("Surv(entry, exit, cens) ~ 1", channing.query("sex == 'Male'"), link=link)
        return [str(one.message) for one in caught]

    assert "exit = 781" in said("log")[0]
    assert said("log")[0] == said("identity")[0]


def test_after_names_the_scale_of_a_logged_response(lung):
    fit = sq.cqr("Surv(log(time), status) ~ sex", lung)
    with pytest.warns(sq.SurvquantWarning, match=r"on the scale of log\(time\).*link='log'"):
        fit.predict({"sex": [1]}, after=365)


def test_cross_validation_scores_in_the_own_units(data):
    linked, logged = both(data, "right", "x + g")
    plain = sq.cqr("Surv(z, d) ~ x + g", data, 0.4)
    table = sq.cross_validate({"linked": linked, "logged": logged, "plain": plain}, 3)
    assert table.loss["linked"] == pytest.approx(table.loss["logged"])
    alone = sq.cross_validate({"linked": linked}, 3)
    assert alone.loss.item() == pytest.approx(table.loss["linked"])


@pytest.mark.parametrize("right", ["x + w + g", "s(x) + w + g"])
def test_the_summary_notes_terms_that_multiply(right):
    rows = simulate(600)
    for left, noted in (("Surv(exp(z), d)", True), ("Surv(z, d)", False)):
        assert ('link="log"' in str(sq.cqr(f"{left} ~ {right}", rows).summary())) == noted


@pytest.mark.parametrize("options", [{}, FIXED])
def test_the_average_slope_is_in_the_own_units(options):
    rows = simulate(400, only_x=True).eval("z = exp(z)")
    fit = sq.cqr("Surv(z, d) ~ s(x)", rows, link="log", **options)
    found = fit.average_derivative(trim=0).iloc[0]
    assert found.estimate == pytest.approx(fit.predict(deriv=1).mean(), 0.02)
    assert abs(found.estimate - np.exp(5) * (np.exp(2) - 1) / 2) < 3 * found.std_error
    # Where the quantile is flat, the slope's error is the logarithm's, times the quantile.
    linked, logged = both(rows, "right", "s(w)", **options)
    wanted = logged.average_derivative().std_error * linked.predict().mean()
    assert_allclose(linked.average_derivative().std_error, wanted, 0.1)
