"""Survey designs, against R's survey and against invariances."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import survquant as sq
from survquant.inference.dependence import Dependence
from survquant.inference.resampling import resample
from survquant.inference.survey import Sampling
from tests.support import MODELS, NEW, OTHER_RESPONSES, PREDICTING, fit, reference, simulate

R = reference("survey")
STRATA = sq.Survey(strata="h")


@pytest.fixture(scope="module")
def nhanes():
    rows = sq.datasets.load("nhanes2")
    number = np.arange(1, len(rows) + 1)
    return rows.assign(
        a=np.cos(number) + rows.highbp, b=rows.region - 2 * rows.psuid * (rows.race == 1),
        zone=rows.stratid % 7, unit=2 * rows.stratid + rows.psuid,
        zinc=rows.zinc + (number * 0.6180339887) % 1,
    )  # fmt: skip


def replicated(rows, name):
    factors = np.array(R[name]["factors"])[np.unique(rows.unit, return_inverse=True)[1]]
    weights = pd.DataFrame(factors * rows[["finalwgt"]].to_numpy()).add_prefix("w")
    return pd.concat([rows, weights], axis=1)


def agrees_with_r(rows, right, survey, name, part):
    subset = "race == 3" if part == "subset" else None
    found = sq.cqr(f"a ~ {right}", rows, weights="finalwgt", subset=subset, survey=survey)
    used, dependence = rows.query(subset or "race > 0"), found._problem.dependence
    influence = used[["a", "b"]].mul(used.finalwgt, axis=0).to_numpy()
    np.testing.assert_allclose(dependence.sandwich(influence), R[name][part]["covariance"], 1e-10)
    assert dependence.df == R[name][part]["df"]


@pytest.mark.parametrize("part", ["all", "subset"])
@pytest.mark.parametrize(
    ("name", "right", "strata"),
    [("pairs", "cluster(psuid)", "stratid"), ("zones", "cluster(unit)", "zone"),
     ("rows", "1", "stratid")],
)  # fmt: skip
def test_strata_give_rs_variances(nhanes, name, right, strata, part):
    agrees_with_r(nhanes, right, sq.Survey(strata=strata), name, part)


@pytest.mark.parametrize("part", ["all", "subset"])
@pytest.mark.parametrize("name", ["fay", "jackknife", "bootstrap"])
def test_replicate_weights_give_rs_variances(nhanes, name, part):
    survey = sq.Survey(replicates=r"w\d+", scale=R[name]["scale"])
    agrees_with_r(replicated(nhanes, name), "1", survey, name, part)


def test_the_scale_is_worked_out_in_silence_only_where_it_is_exact(nhanes):
    survey = sq.Survey(replicates=r"w\d+")
    agrees_with_r(replicated(nhanes, "fay"), "1", survey, "fay", "all")
    with pytest.warns(sq.SurvquantWarning, match=r"No scale was given.* 0\.0[45]"):
        sq.cqr("a ~ 1", replicated(nhanes, "bootstrap"), weights="finalwgt", survey=survey)
    with pytest.warns(sq.SurvquantWarning, match="suggests a scale near 0.0638, not 0.3"):
        sq.cqr("a ~ 1", replicated(nhanes, "fay"), weights="finalwgt",
               survey=sq.Survey(replicates=r"w\d+", scale=0.3))  # fmt: skip


@pytest.mark.parametrize(("part", "also"), [("all", ""), ("subset", " & highbp == 1")])
def test_a_quantiles_error_is_within_a_fifth_of_svyquantiles(nhanes, part, also):
    found = sq.cqr(
        "zinc ~ cluster(psuid)", nhanes, [0.1, 0.25, 0.5, 0.75, 0.9], weights="finalwgt",
        subset="!is.na(zinc)" + also, survey=sq.Survey(strata="stratid"),
    )  # fmt: skip
    np.testing.assert_allclose(found.tidy().std_error, R["quantiles"][part], rtol=0.2)


@settings(max_examples=25)
@given(st.lists(st.integers(2, 9), min_size=1, max_size=4), st.integers(0, 1000))
def test_every_route_gives_the_textbook_variance(sizes, seed):
    rng, of_unit = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    unit, values = rng.integers(len(of_unit), size=12), rng.normal(size=(12, 2))
    wanted = np.zeros((2, 2))
    for stratum, size in enumerate(sizes):
        sums = [values[unit == j].sum(axis=0) for j in np.flatnonzero(of_unit == stratum)]
        wanted += size * np.cov(sums, rowvar=False)
    sampling = Sampling("", of_unit[unit], np.array(sizes))
    dependence = Dependence(12, pd.factorize(unit)[0], survey=sampling)
    rows, cell = np.tile(np.arange(12), 2), np.repeat([0, 1], 12)
    table = dependence.tabulate(rows, cell, values.T.ravel()).toarray()
    loadings = dependence.loadings(rows, values.T.ravel(), cell)
    for found in (dependence.sandwich(values), table.T @ table, loadings.T @ loadings):
        np.testing.assert_allclose(found, wanted, atol=1e-10)


def test_resamples_vary_as_the_design_says(nhanes):
    rows, survey = nhanes.iloc[::20], sq.Survey(strata="zone")
    dependence = sq.cqr("a ~ cluster(unit)", rows, survey=survey)._problem.dependence
    values = rows[["a", "b"]].to_numpy()
    draws = resample(lambda w: w @ values, dependence, 2000, 0, sq.Control(n_jobs=1))
    np.testing.assert_allclose(draws.var(axis=0), np.diag(dependence.sandwich(values)), rtol=0.1)


@pytest.fixture(scope="module")
def paired():
    """Ten strata of two clusters. The strata differ much, and `w0` to `w9` each swap one pair."""
    data = simulate(400, responses=True)
    data["h"] = pd.qcut(data.time - data.x + data.w / 2, 10, labels=False)
    data["psu"] = np.arange(400) % 2
    data["id"], data["weight"] = 2 * data.h + data.psu, 1 + (data.index % 3) / 2
    for h in range(11):  # the last changes nothing, and makes the rank that of the strata
        data[f"w{h}"] = data.weight * np.where(data.h == h, 2 * data.psu, 1)
    return data


def errors(result):
    return pickle.loads(pickle.dumps(result)).confint(NEW).std_error.to_numpy()


def follows_the_design(make):
    plain, strata = make(" + cluster(id)", None), make(" + cluster(psu)", STRATA)
    replicates = make(" + cluster(id)", sq.Survey(replicates=r"w\d+", scale=1))
    assert np.mean(errors(strata) / errors(plain)) < 0.8
    np.testing.assert_allclose(errors(replicates), errors(strata), rtol=1e-6)


@pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")
@pytest.mark.parametrize(
    "model", [*(one for one in PREDICTING if one != "surface"), "default local", "default additive"]
)
def test_every_model_follows_the_design(paired, model):
    name, fixed = model.removeprefix("default "), model in MODELS
    follows_the_design(
        lambda extra, survey: fit(
            name, paired, fixed=fixed, extra=extra, weights="weight", survey=survey
        )
    )


@pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")
@pytest.mark.parametrize("name", [name for name in OTHER_RESPONSES if name.endswith("~ x + g")])
def test_every_response_follows_the_design(paired, name):
    door, formula, options = OTHER_RESPONSES[name]
    follows_the_design(
        lambda extra, survey: door(
            formula + extra, paired, 0.35, weights="weight", survey=survey, **options
        )
    )


@pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")
@pytest.mark.parametrize("survey", [STRATA, sq.Survey(replicates=r"w\d+", scale=1)])
def test_a_group_within_one_cluster_is_no_surer_than_its_rows_alone(paired, survey):
    formula = "Surv(z, d) ~ I(id == 8)" + " + cluster(psu)" * (survey is STRATA)
    found = sq.cqr(formula, paired, weights="weight", survey=survey)
    alone = sq.cqr("Surv(z, d) ~ I(id == 8)", paired, weights="weight")
    assert np.diff(found.conf_int())[1] > 3 * np.diff(alone.conf_int())[1]  # on 1 df


def test_replicates_reveal_their_clusters(paired):
    survey = sq.Survey(replicates=r"w\d+", scale=1)
    found, named = (
        sq.cqr(f"Surv(z, d) ~ x + g{more}", paired, weights="weight", survey=survey).tidy()
        for more in ("", " + cluster(id)")
    )
    pd.testing.assert_frame_equal(found, named)
    with pytest.raises(sq.SurvquantError, match="lie in one cluster"):
        sq.cqr("Surv(z, d) ~ 1", paired, weights="weight", survey=survey, subset="id == 8")


def test_no_strata_are_plain_clusters(paired):
    plain, surveyed = (
        sq.beran("Surv(z, d) ~ cluster(id)", paired, survey=survey)
        for survey in (None, sq.Survey())
    )
    np.testing.assert_allclose(errors(surveyed), errors(plain), rtol=0.01)


def test_rows_dropped_for_any_reason_stay_in_the_design(paired):
    formula, kept = "Surv(z, d) ~ x + cluster(psu)", paired.id != 3
    wanted = sq.cqr(formula, paired, subset=kept, weights="weight", survey=STRATA)
    for column, lost in (("x", np.nan), ("weight", np.nan), ("weight", 0)):
        data = paired.assign(**{column: paired[column].where(kept, lost)})
        found = sq.cqr(formula, data, weights="weight", survey=STRATA)
        pd.testing.assert_frame_equal(found.tidy(), wanted.tidy())
    with pytest.raises(sq.SurvquantError, match=r"only one where h = 1\. .*subset="):
        sq.cqr(formula, paired[kept], survey=STRATA)


def test_the_summary_and_the_dot_know_the_design(paired):
    data = paired[["z", "d", "x", "g", "h", "psu", "weight"]].assign(g=paired.index // 200)
    survey = sq.Survey(strata=["h", "g"])
    found = sq.cqr("Surv(z, d) ~ . - psu + cluster(psu)", data, weights="weight", survey=survey)
    assert list(found.params.index) == ["Intercept", "x"]
    assert dict(found.summary().facts)["Survey"] == "40 clusters in 20 strata, by h and g"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda: {"survey": "h"}, "must be a survquant.Survey"),
        (lambda: {"survey": sq.Survey("h", r"w\d")}, "not both"),
        (lambda: {"survey": sq.Survey("h", scale=1)}, "scale is for replicate"),
        (lambda: {"survey": sq.Survey("hh")}, "no column 'hh'"),
        (lambda: {"survey": sq.Survey(replicates="rep")}, "names 0 of the columns"),
        (lambda: {"survey": sq.Survey(replicates=[1, 2])}, "must name columns"),
        (lambda: {"survey": sq.Survey(replicates=r"w\d", scale=-1)}, "must be positive"),
        (lambda: {"survey": sq.Survey(replicates=r"w\d", scale=[1, 2])}, "each of the 10"),
        (lambda: {"survey": sq.Survey(replicates=["w1", "lower"])}, "lower is missing"),
        (lambda: {"survey": sq.Survey(replicates=r"w\d"), "weights": "9 * weight"}, "0.111 times"),
        (lambda: {"survey": STRATA, "block": 5}, "survey= or block="),
    ],
)
def test_a_faulty_design_is_refused(paired, options, message):
    with pytest.raises(sq.SurvquantError, match=message):
        sq.cqr("Surv(z, d) ~ x", paired, **options())
