"""Pooled fits, against R's mice and against Rubin's rules by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import survquant as sq
from survquant.inference.joint import Joint, WaldTest
from survquant.inference.pooling import Rubin, combined
from tests.support import MODELS, NEW, PREDICTING, fit, reference, simulate

R = reference("pooling")
FORMULA = "Surv(z, d) ~ x + w + g"


def from_r(case, df):
    pairs = zip(R[case]["estimates"], R[case]["covariances"], strict=True)
    return Rubin.of(
        [Joint.from_covariance(np.array(b), np.eye(5), np.array(v), df) for b, v in pairs]
    )


@pytest.mark.parametrize("case", R)
@pytest.mark.parametrize(("size", "df"), [("large", np.inf), ("small", 15)])
def test_estimates_are_pooled_as_in_mice(case, size, df):
    joint = from_r(case, df)
    found = {"estimate": joint.estimate, "std_error": joint.std_error, "df": joint.df}
    found |= {"fmi": joint.missing_information, "pvalue": joint.pvalue}
    for name, values in (found | {"lower": joint.wald(0.95)[0]}).items():
        np.testing.assert_allclose(values, R[case][size][name], rtol=1e-8, err_msg=name)


@pytest.mark.parametrize("case", R)
def test_tests_are_pooled_as_in_mice(case):
    test = from_r(case, np.inf).take(np.array([3, 4])).test(np.zeros(2))
    found = test.statistic, test.df, test.residual_df, test.pvalue
    np.testing.assert_allclose(found, R[case]["d1"], rtol=1e-8)
    test = combined([WaldTest(square, 2, np.inf) for square in R[case]["d2"]["squares"]])
    np.testing.assert_allclose((test.statistic, test.residual_df), R[case]["d2"]["test"], rtol=1e-8)


@settings(max_examples=20)
@given(st.integers(2, 6), st.integers(0, 1000))
def test_a_difference_of_pooled_estimates_is_the_pooled_difference(count, seed):
    rng, pair = np.random.default_rng(seed), np.array([[0], [1]])
    estimates, loadings = rng.normal(size=(count, 2)), rng.normal(size=(count, 2, 3))
    joint = Rubin.of(list(map(Joint.from_loadings, estimates, loadings)))
    within = np.mean(np.sum(np.diff(loadings, axis=1) ** 2, axis=2))
    between = (1 + 1 / count) * np.diff(estimates).var(ddof=1)
    gap = joint.differences(*pair)
    assert gap.std_error**2 == pytest.approx(within + between)
    assert gap.df == pytest.approx((count - 1) * (1 + within / between) ** 2)
    assert np.diff(joint.draws(np.arange(2))).var() == pytest.approx(within + between, rel=0.1)


@pytest.fixture(scope="module")
def frames():
    data, rng = simulate(250), np.random.default_rng(0)
    lost, data["h"], data["psu"] = rng.random(250) < 0.3, data.index // 25, data.index % 2
    return [
        data.assign(
            x=np.clip(data.x + lost * rng.normal(0, 0.3, 250), 0, 2),
            g=data.g.where(rng.random(250) > 0.1, "a"),
        )
        for _ in range(3)
    ]


@pytest.fixture(scope="module")
def fits(frames):
    return [sq.cqr(FORMULA, frame, [0.3, 0.5]) for frame in frames]


def obeys_rubin(pooled, tables):
    estimates = np.array([table.estimate for table in tables])
    within = np.mean([table.std_error**2 for table in tables], axis=0)
    np.testing.assert_allclose(pooled.estimate, estimates.mean(axis=0))
    np.testing.assert_allclose(pooled.std_error**2, within + 4 / 3 * estimates.var(axis=0, ddof=1))


@pytest.mark.parametrize(
    "ask",
    [
        lambda one: one.tidy(),
        lambda one: one.predictions(NEW),
        lambda one: one.compare("x", values=[0.5, 1.5]),
        lambda one: one.standardize("g"),
        lambda one: one.compare("g", measure="rmst", time=6),
    ],
)
def test_each_answer_obeys_rubins_rules(fits, ask):
    table, each = ask(sq.pool(fits)), list(map(ask, fits))
    obeys_rubin(table, each)
    share = 1 - np.mean([one.std_error**2 for one in each], axis=0) / table.std_error**2
    excess = table.fmi - 1 + (1 - share) * (1 - 2 / (2 / share**2 + 3))
    assert excess.between(-1e-9, 2 / 50).all()  # a standardised curve has 50 or more df of its own


@pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")
@pytest.mark.parametrize("model", [one for one in PREDICTING if one not in ("surface", "by")])
def test_every_model_is_pooled_and_saved(frames, model):
    fits = [fit(model, frame, fixed=True) for frame in frames]
    pooled = pickle.loads(pickle.dumps(sq.pool(fits)))
    plain = {} if model == "marginal" else {"bias_correct": False}
    obeys_rubin(pooled.confint(NEW, **plain), [one.confint(NEW, **plain) for one in fits])
    assert isinstance(pooled, sq.PooledResult)
    assert "3, pooled by Rubin's rules" in str(pooled)
    assert "Barnard and Rubin" in pooled.methods()
    assert " to " in pooled.table().iloc[0, 0]
    assert np.ravel(pooled.plot())[0].lines
    if MODELS[model][1] != "1":
        assert pooled.anova().pvalue.between(0, 1).all()


def test_copies_of_one_fit_give_its_own_answers(frames):
    one = sq.cqr("Surv(z, d) ~ s(x) + g", frames[0])
    with pytest.warns(sq.SurvquantWarning, match="same rows and values"):
        pooled = sq.pool([one, one])
    np.testing.assert_allclose(pooled.conf_int(), one.conf_int())
    np.testing.assert_allclose(pooled.anova().pvalue, one.anova().pvalue, rtol=1e-4)
    slope = [result.confint(NEW, deriv=1).iloc[:, :5] for result in (pooled, one)]
    pd.testing.assert_frame_equal(*slope)


@pytest.mark.parametrize(
    ("parts", "message"),
    [((slice(100), slice(100, 200)), "Most of the responses differ"),
     ((slice(100), slice(120)), "uses 100 rows and fit 2 uses 120")],
)  # fmt: skip
def test_separate_samples_do_not_pass_for_imputations(parts, message):
    with pytest.warns(sq.SurvquantWarning, match=message):
        sq.pool(sq.cqr(FORMULA, simulate(200)[part]) for part in parts)


def test_a_smooths_tests_keep_their_scale():
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(0, 3, 300), rng.normal(0, 0.4, 300)
    logged, plain = (
        sq.cqr("y ~ s(x)", {"x": x, "y": y}) for y in (np.exp(x + noise), x + noise - 1)
    )
    other = sq.cqr("y ~ s(x)", {"x": x.round(2), "y": np.exp(x + noise)})
    assert set(sq.pool([logged, other]).anova().scale) == {"log(y)"}
    with pytest.warns(sq.SurvquantWarning) as given:
        table = sq.pool([logged, plain]).anova().set_index("hypothesis")
    assert any("different scales" in str(one.message) for one in given)
    assert table.pvalue.isna().to_dict() == {"no effect": False, "linear": True}


def test_the_order_of_the_imputations_does_not_matter(fits):
    forward, backward = sq.pool(fits), sq.pool(fits[::-1])
    pd.testing.assert_frame_equal(forward.compare("x"), backward.compare("x"))
    pd.testing.assert_frame_equal(forward.predictions(), backward.predictions())


def test_a_log_link_pools_logarithms(frames):
    fits = [sq.cqr(FORMULA, frame, link="log") for frame in frames]
    pooled, logs = sq.pool(fits), [np.log(one.predict(NEW)) for one in fits]
    np.testing.assert_allclose(pooled.predictions(NEW).estimate, np.exp(np.mean(logs, axis=0)))
    ratio, row = pooled.compare("g", scale="ratio").iloc[0], pooled.tidy().loc["g[T.b]"]
    assert (ratio.lower, ratio.pvalue) == pytest.approx((np.exp(row.lower), row.pvalue))


def test_a_left_censored_response_keeps_its_sign(frames):
    left, right = (
        sq.pool(sq.cqr(f"{response} ~ x + g", frame) for frame in frames).predictions(NEW)
        for response in ("Surv(-z, d, type='left')", "Surv(z, d)")
    )
    np.testing.assert_allclose(left[["estimate", "lower"]], -right[["estimate", "upper"]])


def test_a_smaller_fit_is_tested_by_d1(frames, fits):
    pooled, smaller = sq.pool(fits), [sq.cqr("Surv(z, d) ~ x", one, [0.3, 0.5]) for one in frames]
    wanted = pooled.wald_test(["w", "g"], tau=0.3).statistic
    assert pooled.anova(sq.pool(smaller)).statistic.iloc[0] == pytest.approx(wanted)
    with pytest.raises(sq.SurvquantError, match="must be pooled too"):
        pooled.anova(smaller[0])


def test_a_surveys_degrees_of_freedom_cap_the_pooled_ones(frames):
    fits = [sq.cqr(f"{FORMULA} + cluster(psu)", one, survey=sq.Survey("h")) for one in frames]
    table = sq.pool(fits).tidy()
    obeys_rubin(table, [one.tidy() for one in fits])
    assert table.df.max() < 10
    margin = stats.t.ppf(0.975, table.df) * table.std_error
    np.testing.assert_allclose(table.upper - table.estimate, margin)


def test_an_index_is_turned_the_same_way_in_each(frames):
    turned = [frames[0].assign(u=sign * np.cos(frames[0].index)) for sign in (1, -1)]
    fits = [sq.cqr("Surv(z, d) ~ si(u, x, w)", frame, bandwidth=0.9) for frame in turned]
    assert fits[0].params["x"] * fits[1].params["x"] < 0
    assert np.linalg.norm(sq.pool(fits).params) > 0.95


@pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")
def test_what_one_imputation_hides_is_not_averaged_over_the_rest(frames):
    data = frames[0].assign(k=frames[0].index < 12)
    hidden = data.assign(k=(data.d == 0) & (data.index < 100))
    fits = [sq.cqr("Surv(z, d) ~ x + k", frame) for frame in (data, data, hidden)]
    with pytest.warns(sq.SurvquantWarning, match=r"\(k.*hidden in some of the 3 imputations"):
        pooled = sq.pool(fits)
    assert pooled.params.isna().tolist() == [False, False, True]
    assert pooled.predict({"x": 1, "k": [False, True]}).isna().tolist() == [False, True]
    assert pooled.compare("k").pvalue.isna().all()
    assert pooled.table().iloc[-1, 0] == "not identified"


def test_knots_that_move_are_each_fits_own(frames):
    fits = [sq.cqr("Surv(z, d) ~ ns(x, 3)", frame) for frame in frames]
    with pytest.warns(sq.SurvquantWarning, match=r"knots or the centre of ns\(x, 3\) differ"):
        pooled = sq.pool(fits)
    obeys_rubin(pooled.confint(NEW), [one.confint(NEW) for one in fits])


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda data: sq.cqr("Surv(z, d) ~ x", data, [0.3, 0.5]), "their formula"),
        (lambda data: sq.cqr(FORMULA, data, [0.3, 0.6]), r"levels \(tau\).*0\.6"),
        (lambda data: sq.cqr(FORMULA, data, [0.3, 0.5], link="log"), "their link"),
        (lambda data: sq.cqr(FORMULA, data.replace("b", "c"), [0.3, 0.5]), "factor g.*'c'"),
        (lambda data: sq.sdr(FORMULA, data, tau=0.5), "no standard errors"),
        (lambda data: data, "not a DataFrame"),
    ],
)
def test_unlike_fits_are_refused_by_name(frames, fits, other, message):
    with pytest.raises(sq.SurvquantError, match=message):
        sq.pool([fits[0], other(frames[1])])


def test_nothing_answers_from_the_first_fit_alone(fits):
    pooled = sq.pool(fits)
    with pytest.raises(AttributeError, match="survival is not pooled"):
        pooled.survival(NEW)
    for call in (
        pooled.check, lambda: pooled.predict(NEW, after=5), lambda: pooled.el_test(NEW, 5),
        lambda: pooled.confint(NEW, method="bootstrap"), lambda: pooled.plot("calibration"),
        lambda: sq.cross_validate({"pooled": pooled}), lambda: sq.pool(fits[:1]),
        lambda: sq.pool(fits[0]), lambda: fits[0].anova(pooled),
    ):  # fmt: skip
        with pytest.raises(sq.SurvquantError):
            call()
