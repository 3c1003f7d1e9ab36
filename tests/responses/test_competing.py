import numpy as np
import pandas as pd
import pytest

import survquant as sq
from tests.support import reference

R = reference("responses")


def test_incidence_is_cumincs(pbc):
    found = sq.beran("Surv(time, status) ~ sex", pbc, 0.2, cause=2).incidence(
        {"sex": ["m", "f"]}, R["times"]
    )
    np.testing.assert_allclose(found, [R["cuminc"]["m"], R["cuminc"]["f"]], atol=1e-10)


@pytest.mark.parametrize("entry", [False, True])
def test_incidence_and_its_error_are_survfits(pbc, entry):
    rows = pbc.assign(entry=pbc.id % 7 * 60 * entry).query("entry < time")
    found = sq.cqr("Surv(entry, time, status) ~ 1", rows, 0.2, cause=2).incidence_confint(
        times=R["times"]
    )
    wanted = R["states_with_entry" if entry else "states"]
    np.testing.assert_allclose(found.estimate, wanted["estimate"], atol=1e-10)
    np.testing.assert_allclose(found.std_error, wanted["std_error"], rtol=0.02)
    assert ((found.lower < found.estimate) & (found.estimate < found.upper)).all()


def test_a_robust_error_on_copies_is_that_of_the_rows(pbc):
    once, twice = (
        sq.cqr(f"Surv(time, status) ~ {right}", rows, 0.2, cause=2).incidence_confint(
            times=R["times"]
        )
        for right, rows in (("1", pbc), ("cluster(id)", pd.concat([pbc, pbc])))
    )
    np.testing.assert_allclose(twice.std_error, once.std_error, rtol=0.01)


def test_coefficients_are_cmprskqrs(pbc):
    fit = sq.cqr(
        "Surv(log(time), status) ~ age + log(bili)", pbc, 0.2, cause=2, pilot_bandwidth=np.inf
    )
    np.testing.assert_allclose(fit.params, [11.35892, -0.06402, -1.04211], atol=1e-5)


def test_without_censoring_a_competing_event_is_an_infinite_time():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.random(4000), "cause": rng.choice([1, 2], 4000, p=[0.7, 0.3])})
    rows["t"] = rng.exponential(1 + rows.x)
    rows.loc[0, "cause"], rows.loc[0, "t"] = 0, 1e-9
    found = sq.cqr("Surv(t, cause) ~ x", rows, 0.3, "ipcw", cause=1)
    wanted = sq.cqr("ifelse(cause == 1, t, 1e3) ~ x", rows[1:], 0.3)
    np.testing.assert_allclose(found.params, wanted.params, atol=0.003)
    np.testing.assert_allclose(found.bse**2, wanted.bse**2, rtol=0.2)
    process = sq.cqr("Surv(t, cause) ~ x", rows, 0.3, cause=1)
    assert (np.abs(process.params - wanted.params) < wanted.bse / 2).all()
    np.testing.assert_allclose(process.bse**2, wanted.bse**2, rtol=0.2)
    curve = sq.cqr("Surv(t, cause) ~ s(x)", rows, 0.3, cause=1, bandwidth=0.3)
    plain = sq.cqr("ifelse(cause == 1, t, 1e3) ~ s(x)", rows[1:], 0.3, bandwidth=0.3)
    grid = {"x": [0.3, 0.5, 0.7]}
    np.testing.assert_allclose(
        curve.confint(grid).std_error ** 2, plain.confint(grid).std_error ** 2, rtol=0.2
    )


def test_a_level_past_the_incidence_is_nan(pbc):
    with pytest.warns(sq.SurvquantWarning, match=r"largest identified tau is 0\.08"):
        assert sq.cqr("Surv(time, status) ~ 1", pbc, 0.5, cause=1).params.isna().all()


def test_a_factors_first_level_is_censoring(pbc):
    named = pbc.assign(
        end=pd.Categorical.from_codes(pbc.status, ["under study", "transplant", "death"])
    )
    found = sq.cqr("Surv(time, end) ~ 1", named, 0.2, cause="death")
    assert found.params.item() == sq.cqr("Surv(time, status) ~ 1", pbc, 0.2, cause=2).params.item()


@pytest.mark.parametrize(
    ("right", "options", "words"),
    [
        ("1", {"cause": 3}, "no row has it. The causes are 1"),
        ("1", {"cause": 0}, "marks censoring"),
        ("1", {"cause": 1, "subset": "status != 1"}, "no events"),
        ("age", {"cause": 2, "method": "rdw"}, "Use 'ipcw'"),
        ("si(age, bili)", {"cause": 2}, "Use ~ 1 or a linear model"),
        ("1", {}, "cause=2"),
    ],
)
def test_a_bad_request_is_named(pbc, right, options, words):
    with pytest.raises(sq.SurvquantError, match=words):
        sq.cqr(f"Surv(time, status) ~ {right}", pbc, 0.1, **options)
