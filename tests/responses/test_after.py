import numpy as np
import pandas as pd
import pytest
from scipy import stats

import survquant as sq
from tests.support import NEW, PREDICTING, fit, reference, simulate

R = reference("responses")["remaining"]


def test_groups_have_survfits_medians_of_those_at_risk(lung):
    result, new = (
        sq.beran("Surv(time, status) ~ sex", lung),
        {"sex": [1, 2, 1, 2], "t": [180, 180, 365, 365]},
    )
    np.testing.assert_allclose(result.predict(new, after="t"), R["180"] + R["365"])
    landmark = sq.beran("Surv(time, status) ~ sex", lung, subset="time > 180")
    np.testing.assert_allclose(
        result.confint(new, method="el", after=180), landmark.confint(new, method="el")
    )


def test_a_landmark_fit_has_the_reference_coefficients(lung):
    rows = lung.dropna(subset="wt.loss").assign(
        loss=lambda rows: stats.zscore(rows["wt.loss"], ddof=1)
    )
    result = sq.cqr(
        "Surv(log(time - 30), status) ~ I(sex == 2) + loss",
        rows.query("time > 30"),
        method="ipcw",
        pilot_bandwidth=np.inf,
    )
    np.testing.assert_allclose(result.params, [5.58099, 0.45331, -0.07190], atol=1e-5)


@pytest.mark.parametrize("model", [m for m in PREDICTING if m not in ("location", "marginal")])
def test_every_model_gives_the_true_quantile_of_the_survivors(model):
    result, after = fit(model, simulate(3000, only_x=True)), np.array([5.6, 5.8, 0.0])
    law = stats.norm(5 + NEW.x, 0.4)
    table = result.confint(NEW, after=after)
    assert table.index.equals(NEW.index)
    assert table.estimate.iloc[2] == pytest.approx(result.predict(NEW).iloc[2])
    assert np.all(np.abs(table.estimate - law.isf(law.sf(after) / 2)) < 3.5 * table.std_error)
    assert table.std_error.max() < 0.06


def test_an_exponential_time_forgets_and_has_the_survivors_variance():
    found = []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        result = sq.cqr("t ~ g", {"g": np.arange(4000) % 2, "t": rng.exponential(size=4000)})
        found.append(result.confint({"g": [0, 1]}, after=0.7))
    table = pd.concat(found)
    assert table.estimate.mean() == pytest.approx(0.7 + np.log(2), abs=0.02)
    assert (table.std_error**2).mean() == pytest.approx(1 / (2000 * np.exp(-0.7)), rel=0.2)


def test_many_times_are_interpolated_between_landmarks(lung):
    result, rows = sq.cqr("Surv(time, status) ~ s(age)", lung), {"age": [60]}
    after = np.linspace(10, 300, 40)
    found = result.confint(rows, after=after)
    exact = result.predict(rows, after=after[1]).item()
    assert abs(found.estimate.iloc[1] - exact) < found.std_error.iloc[1] / 2


def test_a_time_past_the_data_is_nan(lung):
    with pytest.warns(sq.SurvquantWarning, match="from after = 2000 on"):
        found = sq.cqr("Surv(time, status) ~ 1", lung).predict(after=[100, 2000])
    assert found.isna().tolist() == [False, True]
