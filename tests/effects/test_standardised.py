"""The standardised curve, against known truths, plain estimates and its own sampling spread."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit

import survquant as sq
from survquant.censoring.product_limit import product_limit
from survquant.censoring.sample import Sample
from survquant.effects.doubly_robust import DoublyRobust
from survquant.effects.standardisation import Population
from tests.support import simulate

quiet = pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")
MEASURES = [{}, {"measure": "risk", "time": 1}, {"measure": "rmst", "time": 2}]
FORMULA = "Surv(z, d) ~ g + x"


def study(n, seed, wrong="outcome", g=None):
    """Confounded rows, of which the working models get the `wrong` part wrong."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    odds = {"propensity": x + np.abs(x) - 0.8, "overlap": 8 * x}.get(wrong, 0.8 * x)
    g = 1 * (rng.random(n) < expit(odds)) if g is None else np.full(n, g)
    log = 0.5 * x + np.log(rng.exponential(size=n)) / 2
    if wrong == "outcome":
        log = 0.5 * x + 0.6 * np.abs(x) - 0.6 + 0.3 * rng.normal(size=n)
    time, limit = np.exp(log + 0.3 * g), 5 * rng.exponential(size=n) * np.exp(-0.4 * x)
    z = np.minimum(time, limit)
    return pd.DataFrame({"x": x, "g": g, "time": time, "z": z, "d": 1 * (time <= limit)})


def truths(wrong):
    times = [study(200_000, 0, wrong, g).time for g in (0, 1)]
    return np.transpose([(t.median(), (t <= 1).mean(), t.clip(upper=2).mean()) for t in times])


@quiet
@pytest.mark.parametrize("wrong", ["outcome", "propensity"])
def test_one_wrong_model_does_no_harm(wrong):
    """Twelve answers are checked, so each may be off by 4 standard errors."""
    data = study(10_000, 1, wrong)
    fit, crude = sq.cqr(FORMULA, data), sq.beran("Surv(z, d) ~ g", data)
    for options, truth in zip(MEASURES, truths(wrong), strict=True):
        found, plain = (one.standardize("g", **options) for one in (fit, crude))
        assert np.all(np.abs(found.estimate - truth) < 4 * found.std_error)
        assert np.all(np.abs(plain.estimate - truth) > 6 * found.std_error)


def test_with_right_models_the_variances_are_the_efficient_ones():
    """Without censoring that is var F + E[F (1 - F) / p]; for a quantile, over f squared."""
    fit = sq.cqr("time ~ g + x", study(8000, 0, "neither"), [0.2, 0.35, 0.5, 0.65, 0.8])
    x = stats.norm.ppf(np.linspace(0, 1, 2001)[1:-1, None])

    def efficient(g, time):
        hazard, chance = time**2 * np.exp(-x - 0.6 * g), expit(0.8 * x * (2 * g - 1))
        risk, density = 1 - np.exp(-hazard), np.mean(2 * hazard * np.exp(-hazard), axis=0) / time
        return (risk.var(axis=0) + np.mean(risk * (1 - risk) / chance, axis=0)) / 8000, density

    risks, quantiles = fit.standardize("g", measure="risk", time=[0.5, 1]), fit.standardize("g")
    variance, _ = efficient(risks.g.to_numpy(), risks.time.to_numpy())
    np.testing.assert_allclose(risks.std_error**2, variance, rtol=0.15)
    variance, density = efficient(quantiles.g.to_numpy(), quantiles.estimate.to_numpy())
    assert np.mean(quantiles.std_error**2 * density**2 / variance) == pytest.approx(1, abs=0.18)


@quiet
@pytest.mark.parametrize(
    ("left", "options", "method"),
    [
        ("Surv(entry, z, d)", {}, "hazard regression"),
        ("Surv(entry, z, cause)", {"cause": 1}, "hazard regression"),
        ("Surv(z, cause)", {"cause": 1}, "doubly robust"),
        ("Surv(lower, upper, type='interval2')", {}, "interval regression"),
    ],
)
def test_the_influences_are_the_derivatives_by_the_case_weights(left, options, method):
    data = simulate(600, entry="entry" in left, responses=True)
    fit = sq.cqr(f"{left} ~ g + x", data, 0.3, **options)
    problem, arm = fit._problem, 1 * (data.g == "b").to_numpy()

    def area(factors):
        sample, design = (
            problem.sample.times_weights(factors),
            problem.frame.encode(data.assign(g="b")),
        )
        (curve,) = Population(problem, sample, np.arange(600), False).curves(
            method, arm, [1], [design]
        )
        widths = np.diff(np.append(curve.times, 6.3).clip(max=6.3))
        return curve.risen @ widths, curve.influence(widths[:, None])[:, 0]

    found = fit.standardize("g", ["b"], measure="time_lost", time=6.3).iloc[0]
    influence = area(np.ones(600))[1]
    step = 0.1 * influence / np.abs(influence).max()
    slope = (area(1 + step)[0] - area(1 - step)[0]) / 2 / (step @ influence)
    least = 0.85 if "interval" in method else 0.95  # its many parameters have leverage
    assert found.method == method and least < slope < 1.05
    gaps = found.std_error**2 / (influence @ influence) - 1
    if "interval" in method or "entry" in left:  # between visits, or for those who cannot enter
        assert 0 < gaps < (np.inf if "interval" in method else 0.1)
    else:
        assert gaps == pytest.approx(0, abs=1e-6)


@quiet
def test_other_responses_and_a_continuous_variable_find_the_truth():
    data = simulate(1500, responses=True)
    rest = 5 + (data.g == "b") / 2 - data.w / 2
    by_g = [stats.norm.cdf(5.8, 5 + data.x - data.w / 2 + b, 0.4).mean() for b in (0, 0.5)]
    by_x = [stats.norm.cdf(5.8, rest + x, 0.4).mean() for x in (0.5, 1.5)]
    for left, options, variable, values, truth in (
        ("Surv(z, d)", {}, "x", [0.5, 1.5], by_x),
        ("Surv(lower, upper, type='interval2')", {}, "g", None, by_g),
        ("Surv(z, cause)", {"cause": 1}, "g", None, 0.8 * np.array(by_g)),
        ("Surv(-z, d, type='left')", {}, "g", None, 1 - np.array(by_g)),
    ):
        fit, time = sq.cqr(f"{left} ~ g + x + w", data, **options), -5.8 if "left" in left else 5.8
        found = fit.standardize(variable, values, measure="risk", time=time)
        assert np.all(np.abs(found.estimate - truth) < 3 * found.std_error.clip(upper=0.025)), left


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(st.integers(1, 6), st.integers(0, 2), st.floats(0.5, 2)), min_size=2, max_size=25
    )
)
def test_with_idle_covariates_the_curve_is_aalen_and_johansens(rows):
    time, status, weights = np.array(rows * 2).T
    sample = Sample(time, status == 1, None, weights / weights.mean(), status == 2)
    arm, columns = np.arange(len(time)) // len(rows), np.zeros((len(time), 1))
    curve = DoublyRobust(sample, np.arange(len(time)), arm, None, columns, columns).curve(
        1, columns
    )
    np.testing.assert_allclose(curve.risen, 1 - product_limit(sample).at(curve.times), atol=1e-6)


def test_a_thinned_grid_keeps_to_kaplan_meier():
    rng = np.random.default_rng(0)
    time, limit = rng.exponential(size=40_000), 0.5 * rng.exponential(size=40_000)
    sample = Sample(np.minimum(time, limit), time <= limit, None, np.ones(40_000))
    arm, columns = np.arange(40_000) % 2, np.zeros((40_000, 1))
    curve = DoublyRobust(sample, np.arange(40_000), arm, None, columns, columns).curve(1, columns)
    plain = product_limit(sample.take(arm == 1))
    error = np.interp(curve.times, plain.times, plain.survival * np.sqrt(plain.greenwood()))
    assert np.all(np.abs(1 - curve.risen - plain.at(curve.times)) <= 0.25 * error + 1e-4)


def test_the_answer_is_free_of_the_link_the_coding_the_order_and_the_scale_of_weights():
    data = study(400, 0).assign(h=np.resize(list("uvw"), 400), w=np.resize([1.0, 2.0], 400))
    other = data.iloc[::-1].assign(x=lambda d: 7 - 100 * d.x, w=lambda d: 50 * d.w)
    plain = sq.cqr(f"{FORMULA} + h", data, weights="w")
    coded = sq.cqr(f"{FORMULA} + relevel(factor(h), 'w')", other, weights="w", link="log")
    for options in MEASURES:
        found, wanted = (one.standardize("g", **options) for one in (coded, plain))
        np.testing.assert_allclose(found.estimate, wanted.estimate, rtol=1e-5)
        np.testing.assert_allclose(
            found.std_error, wanted.std_error, rtol=1e-4 if options else 0.06
        )


@pytest.mark.parametrize("scale", ["difference", "ratio"])
@pytest.mark.parametrize("standardize", [False, True])
def test_under_the_link_a_comparison_needs_no_transform(scale, standardize):
    data, options = simulate(), {"scale": scale, "standardize": standardize}
    found = sq.cqr(FORMULA, data, link="log").compare("g", **options)
    wanted = sq.cqr("Surv(log(z), d) ~ g + x", data).compare("g", transform=np.exp, **options)
    pd.testing.assert_frame_equal(found, wanted, rtol=1e-6)


def test_times_lost_to_each_cause_and_the_restricted_mean_add_up():
    data = simulate(400, responses=True)
    fits = [sq.cqr("Surv(z, cause) ~ g + x", data, 0.05, cause=cause) for cause in (1, 2)]
    lost = sum(fit.standardize("g", measure="time_lost", time=6).estimate for fit in fits)
    np.testing.assert_allclose(
        6 - lost, fits[0].standardize("g", measure="rmst", time=6).estimate, atol=0.01
    )


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_subgroups_are_separate_analyses_with_cochrans_test(scale):
    data, options = (
        study(900, 0).assign(h=np.resize(list("uvw"), 900)),
        MEASURES[2] | {"scale": scale},
    )
    found = sq.cqr(f"{FORMULA} + h", data).compare("g", by="h", **options)
    wanted = pd.concat(
        sq.cqr(FORMULA, part).compare("g", **options) for _, part in data.groupby("h")
    )
    columns = ["estimate", "std_error", "lower", "upper"]
    np.testing.assert_allclose(found[columns], wanted[columns], rtol=1e-5)
    effects, errors = found.estimate, found.std_error
    if scale == "ratio":
        effects, errors = np.log(effects), errors / effects
    gaps = (effects - np.average(effects, weights=errors**-2)) / errors
    assert found.h.tolist() == list("uvw")
    np.testing.assert_allclose(found.interaction_pvalue, stats.chi2.sf(gaps @ gaps, 2), atol=0.01)


def test_copies_of_a_row_in_its_cluster_add_no_precision():
    data = study(400, 0).assign(id=range(400))
    found = sq.cqr(f"{FORMULA} + cluster(id)", data.loc[data.index.repeat(3)])
    found, wanted = (one.compare("g", **MEASURES[2]) for one in (found, sq.cqr(FORMULA, data)))
    assert found.std_error.item() == pytest.approx(wanted.std_error.item(), rel=0.05)


def test_poor_overlap_gets_a_warning_and_a_wide_interval():
    poor, fair = (sq.cqr(FORMULA, study(2000, 0, wrong)) for wrong in ("overlap", ""))
    with pytest.warns(sq.SurvquantWarning, match=r"overlap poorly.* worth \d+ effective rows"):
        found = poor.compare("g", **MEASURES[1]).iloc[0]
    assert found.std_error > 5 * fair.compare("g", **MEASURES[1]).std_error.item()
    assert found.lower < np.diff(truths("overlap")[1]) < found.upper


def test_a_lack_of_overlap_that_the_propensity_misses_is_found():
    """No row with a low x is treated, but beyond that x has nothing to do with treatment."""
    data = study(3000, 0, "neither").assign(g=lambda d: (d.x > -0.3) & (d.index % 5 == 0))
    data["x"] = np.exp(2 * data.x)
    with pytest.warns(sq.SurvquantWarning, match="of the population has next to none") as caught:
        assert sq.cqr(FORMULA, data, 0.1, link="log").compare("g", **MEASURES[1]).std_error[0] > 0.1
    share = re.search(r"(\d+)%", str(caught[0].message))[1]
    assert int(share) == pytest.approx(100 * stats.norm.cdf(-0.3), abs=5)


@quiet
def test_a_group_without_events_has_the_exact_binomial_limit():
    data = study(200, 0).eval("d = d * g")
    fit, followed = sq.beran("Surv(z, d) ~ g", data), len(data.query("g == 0 and z >= 1"))
    with pytest.warns(sq.SurvquantWarning, match="no events for g = 0"):
        found = fit.standardize("g", **MEASURES[1]).iloc[0]
    exact = stats.binomtest(0, followed).proportion_ci().high
    assert [found.estimate, found.lower, found.upper] == pytest.approx([0, 0, exact])
    found = sq.cqr(FORMULA, data).standardize("g", **MEASURES[2]).iloc[0]
    assert found.lower < 1.9 and found.estimate == found.upper == 2


@quiet
def test_delayed_entry_gives_the_whole_population_and_not_its_survivors():
    data = study(6000, 0, "neither").assign(entry=np.resize([0, 0.5, 1, 1.5], 6000))
    found = sq.cqr("Surv(entry, z, d) ~ g + x", data.query("entry < z")).standardize(
        "g", **MEASURES[1]
    )
    truth = truths("neither")[1]
    assert np.all((found.lower < truth) & (truth < found.upper))
    assert np.all(found.lower > truth - 0.1)  # the survivors' risks are lower by that


@quiet
def test_an_interval_spans_the_gap_between_shared_visits():
    data = study(600, 0, "neither").eval("lower = time // 1.5 * 1.5").eval("upper = lower + 1.5")
    fit = sq.cqr("Surv(lower, upper, type='interval2') ~ g + x", data)
    inside, at_visit = (fit.standardize("g", [1], measure="risk", time=t).iloc[0] for t in (1, 1.5))
    assert inside.std_error > 0.15 and inside.upper > at_visit.estimate
    assert at_visit.std_error < 0.04


@quiet
def test_a_rare_outcome_does_not_pass_for_few_clusters():
    data = pd.DataFrame(
        {"g": np.arange(300) // 150, "id": np.arange(300) // 3, "z": np.arange(300) % 50 + 1.0}
    )
    data["d"] = data.index.isin([0, 60]) | (data.g == 1)
    found = sq.beran("Surv(z, d) ~ g + cluster(id)", data, 0.01).standardize(
        "g", [0], measure="risk", time=20
    )
    assert found.lower[0] > 0.002 and found.upper[0] < 0.08


def test_the_output_names_its_method_and_pickles_as_a_plain_frame():
    found = sq.cqr(FORMULA, study(200, 0)).standardize("g")
    assert set(found.round(2).method) == {"doubly robust"}
    for text in (repr(found), found._repr_html_()):
        assert "not the fitted quantile model" in " ".join(text.split())
    assert b"survquant" not in pickle.dumps(found)


@quiet
@pytest.mark.parametrize(
    ("left", "options", "words"),
    [
        ("z, d", {"measure": "rsmt", "time": 5}, "Did you mean 'rmst'"),
        ("z, d", {"measure": "risk"}, "needs time="),
        ("z, d", {"time": 5}, "time= goes with"),
        ("z, d", {"measure": "risk", "time": np.nan}, "finite"),
        ("z, d", {"measure": "risk", "time": 99}, "past the end of follow-up"),
        ("z, d", {"measure": "risk", "time": 5, "newdata": {"x": [1]}}, "leave newdata out"),
        ("z, d", {"by": "x", "standardize": True}, "by needs groups"),
        ("z, d", {"by": "g", "standardize": True}, "another variable"),
        ("z, d", {"by": "x"}, "add standardize=True"),
        ("log(z), d", {"measure": "risk", "time": 5}, "on the scale of log"),
        ("log(z), d", {"measure": "rmst", "time": 1.7}, "not a mean time"),
        ("z, d, type='left'", {"measure": "rmst", "time": 6}, "left censoring hides"),
    ],
)
def test_a_bad_request_is_named(left, options, words):
    with pytest.raises(sq.SurvquantError, match=words):
        sq.cqr(f"Surv({left}) ~ g + x", simulate()).compare("g", **options)


@quiet
def test_a_population_that_late_entry_partly_hides_gets_a_warning():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.normal(size=2000), "g": rng.integers(2, size=2000), "d": 1})
    rows["z"] = np.exp(rows.x + 0.15 * rng.normal(size=2000))
    rows["entry"] = rng.uniform(0, 1, 2000) * (rng.random(2000) < 0.9)
    fit = sq.cqr("Surv(entry, z, d) ~ g + x", rows.query("z > entry"), link="log")
    with pytest.warns(sq.SurvquantWarning, match="could hardly have entered"):
        fit.standardize("g")


@pytest.mark.parametrize("wave", [0, 1])
def test_a_hazard_regression_that_misses_a_wave_says_so_and_widens(wave):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.uniform(0, 1, 4000), "w": rng.normal(size=4000)})
    rows["y"] = wave * np.cos(10 * np.pi * rows.x) + rng.normal(size=4000)
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        found = sq.cqr("y ~ x + w", rows).standardize("x", [0.4]).iloc[0]
    assert any("does not fit the rows" in str(one.message) for one in given) == wave
    assert found.lower < wave < found.upper


def test_a_value_outside_a_subgroup_has_no_answer_there():
    fit = sq.cqr("Surv(z, d) ~ x + high", study(600, 0).eval("high = x > 0"))
    with pytest.warns(sq.SurvquantWarning, match="outside the rows with high"):
        found = fit.standardize("x", [-0.5, 0.5], by="high")
    assert found.estimate.isna().tolist() == [False, True, True, False]


@quiet
def test_copies_in_a_cluster_do_not_narrow_the_bound_for_no_events():
    rows = pd.DataFrame({"z": np.arange(2.0, 22), "g": [0, 1] * 10, "id": range(20)})
    uppers = [
        sq.beran(formula, data).standardize("g", measure="risk", time=1).upper
        for formula, data in (("z ~ g", rows), ("z ~ g + cluster(id)", pd.concat([rows] * 30)))
    ]
    assert np.all(uppers[1] >= uppers[0]) and np.all(uppers[1] < 1.3 * uppers[0])
