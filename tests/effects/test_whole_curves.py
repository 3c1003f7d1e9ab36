"""Restricted means, log-rank tests and nested fits, against R and against the other tests."""

import numpy as np
import pytest

import survquant as sq
from tests.support import reference, simulate

R = reference("standardised")
LUNG, PBC = sq.datasets.load("lung"), sq.datasets.load("pbc")
COLON = sq.datasets.load("colon").query("etype == 2")
MONTHS = LUNG.assign(time=np.ceil(LUNG.time / 30))
pytestmark = pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")


def curves(right, data, **options):
    return sq.beran(f"Surv(time, status) ~ {right}", data, 0.1, **options)


@pytest.mark.parametrize(
    ("name", "right", "data", "time", "new", "options"),
    [
        ("lung", "1", LUNG, 365, None, {}),
        ("sex", "sex", LUNG, 730, {"sex": [1, 2]}, {}),
        ("months", "sex", MONTHS, 12, {"sex": [1, 2]}, {"ties": "spread"}),
        ("colon", "rx", COLON, 1826, {"rx": ["Lev", "Lev+5FU", "Obs"]}, {}),
        ("pbc", "sex", PBC, 3000, {"sex": ["f", "m"]}, {"cause": 2}),
    ],
)
def test_restricted_means_equal_survfits(name, right, data, time, new, options):
    found = curves(right, data, **options).restricted_mean(time, new)
    for column, wanted in R["rmean"][name].items():
        np.testing.assert_allclose(found[column], wanted, rtol=1e-8)
    np.testing.assert_allclose(found.upper - found.estimate, 1.959964 * found.std_error, rtol=1e-6)


def test_the_link_leaves_a_marginal_curve_in_its_own_units():
    fit, plain = (sq.cqr("Surv(time, status) ~ 1", LUNG, link=one) for one in ("log", "identity"))
    assert fit.restricted_mean(365).estimate.item() == pytest.approx(
        R["rmean"]["lung"]["estimate"][0]
    )
    for member in ("survival", "survival_confint"):
        found, wanted = (getattr(one, member)(times=[0, 180, 365]) for one in (fit, plain))
        np.testing.assert_allclose(found, wanted)


def test_time_lost_to_a_cause_equals_survfits():
    fit = curves("sex", PBC, cause=2)
    found = fit.standardize("sex", ["f", "m"], measure="time_lost", time=3000)
    np.testing.assert_allclose(found.estimate, R["lost"], rtol=1e-8)


def test_groups_are_compared_by_their_own_restricted_means():
    (men, women), errors = R["rmean"]["sex"].values()
    for new in (None, {"unused": [0]}):
        gap, ratio = (
            curves("sex", LUNG).compare("sex", new, measure="rmst", time=730, scale=scale).iloc[0]
            for scale in ("difference", "ratio")
        )
        assert [gap.estimate, gap.std_error] == pytest.approx([women - men, np.hypot(*errors)])
        assert ratio.estimate == pytest.approx(women / men)


def test_a_smoothed_restricted_mean_is_the_area_under_its_curve_and_has_its_variance():
    new, found = {"x": [1.0]}, []
    for seed in range(80):
        fit = sq.beran("Surv(z, d) ~ s(x)", simulate(300, seed, only_x=True), bandwidth=0.5)
        found.append(fit.restricted_mean(6.2, new).iloc[0].to_numpy())
    times = np.linspace(0, 6.2, 20001)
    assert found[-1][0] == pytest.approx(6.2 * fit.survival(new, times).to_numpy().mean(), abs=1e-3)
    _, errors, lower, upper = np.transpose(found)
    assert np.mean(errors**2) / np.var((lower + upper) / 2) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    ("name", "right", "data"),
    [
        ("sex", "sex", LUNG),
        ("months", "sex", MONTHS),
        ("colon", "rx", COLON),
        ("cells", "rx + sex", COLON),
    ],
)
def test_logrank_equals_survdiff(name, right, data):
    found = curves(right, data).logrank()
    assert list(found) == ["statistic", "df", "pvalue"]
    np.testing.assert_allclose(found.iloc[0, [0, 2]], list(R["logrank"][name].values()), rtol=1e-8)


def test_logrank_equals_coxs_score_test_with_entry_and_with_weights():
    rows = sq.datasets.load("channing").query("entry < exit and exit > 816")
    found = sq.beran("Surv(entry, exit, cens) ~ sex", rows).logrank()
    assert found.statistic.item() == pytest.approx(R["entry"], rel=1e-8)
    found = curves("rx", COLON.assign(w=1 + COLON.age % 3), weights="w").logrank()
    assert found.statistic.item() == pytest.approx(R["weighted"], rel=0.02)  # ours is centred


def test_copies_of_a_row_in_its_cluster_add_nothing_to_a_logrank_test():
    rows = PBC.assign(id=range(len(PBC)))
    found = curves("sex + cluster(id)", rows.loc[rows.index.repeat(3)], cause=2).logrank()
    assert found.statistic.item() == pytest.approx(R["gray"]["pbc"]["stat"], rel=0.25)


@pytest.mark.parametrize(
    ("name", "right", "data", "cause"),
    [
        ("pbc", "sex", PBC, 2),
        ("transplant", "factor(edema)", PBC, 1),
        ("years", "factor(edema)", PBC.assign(time=np.ceil(PBC.time / 365)), 2),
        ("melanoma", "ulcer", sq.datasets.load("melanoma").replace({"status": {2: 0}}), 1),
    ],
)
def test_grays_test_equals_cumincs(name, right, data, cause):
    found = curves(right, data, cause=cause).logrank().iloc[0]
    assert found.statistic == pytest.approx(R["gray"][name]["stat"], rel=1e-6)
    assert found.df == R["gray"][name]["df"]


def nested(larger, smaller, data, door=sq.cqr):
    return door(f"Surv(z, d) ~ {larger}", data).anova(door(f"Surv(z, d) ~ {smaller}", data))


def test_a_nested_linear_fit_has_walds_test_however_it_is_written():
    data = simulate(300)
    wanted = sq.cqr("Surv(z, d) ~ x + w + g", data).wald_test(np.eye(4)[2:])
    found = nested("x + w + g", "I(3 * x - 1)", data)
    assert [found.statistic.item(), found.df.item()] == pytest.approx([float(wanted.statistic), 2])
    square = sq.cqr("Surv(z, d) ~ x + I(x^2)", data).anova().pvalue.iloc[1]
    assert nested("poly(x, 2)", "x", data).pvalue.item() == pytest.approx(square, rel=1e-3)
    assert nested("x * g", "1", data).df.item() == 3


def test_a_nested_smooth_fit_has_a_score_test():
    data = simulate(300)
    linear = sq.cqr("Surv(z, d) ~ s(x) + w", data).anova().query("hypothesis == 'linear'")
    assert nested("s(x) + w", "x + w", data).pvalue.item() == pytest.approx(linear.pvalue.item())
    assert nested("s(x) + s(w)", "s(x)", data).pvalue.item() < 1e-4
    assert nested("s(x, by=g)", "s(x)", data).pvalue.item() < 1e-4
    assert nested("g", "1", data, sq.beran).pvalue.item() < 0.01


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda d: nested("x", "x + w", d), "not nested"),
        (lambda d: nested("s(x)", "w", d), "not nested"),
        (lambda d: nested("x", "s(x)", d), "not nested"),
        (lambda d: nested("x + w", "w + x", d), "nothing to test"),
        (lambda d: nested("x + w", "x", d.assign(w=d.w.where(d.x > 0.1))), "different rows"),
        (lambda d: sq.cqr("z ~ x", d).anova(sq.cqr("time ~ 1", d)), "differ in their response"),
        (lambda d: sq.cqr("z ~ x", d).anova("x"), "another fit"),
        (lambda d: sq.beran("Surv(z, d) ~ s(x) + g", d).logrank(), "compares groups"),
        (
            lambda d: curves("sex", LUNG).restricted_mean(1000),
            "follow-up for sex = 2, which is 965",
        ),
        (lambda d: curves("sex", LUNG).restricted_mean([1, 2]), "one time"),
    ],
)
def test_a_bad_request_is_named(call, words):
    with pytest.raises(sq.SurvquantError, match=words):
        call(simulate())


@pytest.mark.parametrize("name", ["overall", "fitted"])
def test_a_covariates_name_changes_no_check(name):
    data = simulate()
    found = sq.cqr(f"Surv(z, d) ~ {name} + w", data.assign(**{name: data.x})).check()
    np.testing.assert_array_equal(found, sq.cqr("Surv(z, d) ~ x + w", data).check())
    assert found.index.is_unique and found.index[0] == "overall"


def test_long_codes_keep_distinct_labels():
    data = simulate().assign(code=1000001 + np.arange(200) % 3)
    found = sq.cqr("Surv(z, d) ~ factor(code)", data).compare("code")
    assert found.contrast.tolist() == ["1000002 - 1000001", "1000003 - 1000001"]


@pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")
def test_logrank_keeps_its_size_with_few_unequal_clusters():
    rng, rejected = np.random.default_rng(0), 0
    for _ in range(150):
        member = np.repeat(np.arange(20), np.ceil(rng.lognormal(2.5, 1, 20)).astype(int))
        time = np.exp(rng.normal(size=len(member)) + 0.6 * rng.normal(size=20)[member])
        rows = {"z": time.clip(max=4), "d": time < 4, "g": member < 4, "id": member}
        rejected += sq.beran("Surv(z, d) ~ g + cluster(id)", rows).logrank().pvalue.item() < 0.05
    assert rejected <= 0.08 * 150
