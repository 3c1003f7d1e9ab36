"""What every model promises, run over all of them."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

from tests.support import MODELS, NEW, PREDICTING, WITH_COEFFICIENTS, answer, fit, simulate

COLUMNS = ["tau", "estimate", "std_error", "lower", "upper"]
QUANTILES = [model for model in PREDICTING if model != "location"]


@pytest.mark.parametrize("model", MODELS)
def test_describes_itself(model):
    data = simulate()
    result = fit(model, data)
    assert (result.nobs, result.n_events) == (200, data.d.sum())
    summary = result.summary()
    for text in (summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()):
        assert "200 used" in text and "1 = event" in text
    assert repr(result) == summary.as_text() and result._repr_html_() == summary.as_html()
    assert ["Formula", result.formula] in list(csv.reader(io.StringIO(summary.as_csv())))
    with pytest.raises(AttributeError):
        result.nobs = 3


@pytest.mark.parametrize("model", PREDICTING)
def test_predictions_and_their_intervals(model):
    data = simulate()
    result = fit(model, data)
    predicted, table = result.predict(NEW), result.confint(NEW)
    assert isinstance(predicted, pd.Series) and list(table) == COLUMNS
    assert predicted.index.equals(NEW.index) and table.index.equals(NEW.index)
    np.testing.assert_allclose(table.estimate, predicted)
    narrow = result.confint(NEW, 0.5)
    assert np.all((table.lower < narrow.lower) & (narrow.lower < narrow.upper))
    named = result.get_prediction(NEW).summary_frame()
    np.testing.assert_allclose(named, table.drop(columns="tau"))
    np.testing.assert_allclose(result.fittedvalues + result.resid, data.z)
    assert result.predict(NEW.iloc[:0]).empty and result.confint(NEW.iloc[:0]).empty
    resampled = result.confint(NEW, method="bootstrap", n_boot=60)
    assert 0.5 < (resampled.std_error / table.std_error).mean() < 2


@pytest.mark.parametrize("model", QUANTILES)
def test_several_levels_equal_one_at_a_time(model):
    both, one = (fit(model, simulate(), tau=tau) for tau in ([0.6, 0.3], 0.3))
    assert list(both.predict(NEW)) == [0.6, 0.3]
    np.testing.assert_allclose(both.confint(NEW).query("tau == 0.3"), one.confint(NEW))


@pytest.mark.parametrize("model", WITH_COEFFICIENTS)
def test_coefficients(model):
    from scipy.stats import norm

    result = fit(model, simulate())
    params, errors, table = result.params, result.bse, result.tidy()
    np.testing.assert_allclose(np.diag(result.cov_params().loc[params.index]), errors**2)
    np.testing.assert_allclose(result.pvalues, 2 * norm.sf(np.abs(table.statistic)))
    if model == "single_index":  # the link's slope is uncertain too
        assert np.all(np.abs(table.statistic) < np.abs(params / errors))
    else:
        np.testing.assert_allclose(table.statistic, params / errors)
    bend = errors.max() ** 2 * (model == "single_index")  # its limits follow the unit sphere
    upper = params + norm.ppf(0.95) * errors
    np.testing.assert_allclose(result.conf_int(0.1)[1], upper, atol=bend)
    np.testing.assert_allclose(result.confint()[COLUMNS], table[COLUMNS])
    assert table.index.equals(params.index)
    params.iloc[0] = 99
    assert result.params.iloc[0] != 99


@pytest.mark.parametrize("model", PREDICTING)
def test_left_censoring_mirrors_right_censoring(model):
    data = simulate().eval("y = -z")
    levels = (
        [{"trim": (0.1, 0.7)}, {"trim": (0.3, 0.9)}]
        if model == "location"
        else [{"tau": 0.4}, {"tau": 0.6}]
    )
    right = fit(model, data, **levels[0])
    left = fit(model, data, "Surv(y, d, type='left')", **levels[1])
    for new in (NEW, None):
        wanted, found = right.confint(new), left.confint(new)
        if model == "single_index" and new is None:  # the direction keeps its positive first entry
            np.testing.assert_allclose(found[COLUMNS[1:]], wanted[COLUMNS[1:]], rtol=1e-6)
            continue
        np.testing.assert_allclose(
            found[["estimate", "lower", "upper"]],
            -wanted[["estimate", "upper", "lower"]],
            rtol=1e-6,
        )


def test_left_censoring_gives_the_same_directions():
    data = simulate().eval("y = -z")
    left = fit("reduction", data, "Surv(y, d, type='left')")
    np.testing.assert_allclose(left.directions, fit("reduction", data).directions, atol=1e-6)


@pytest.mark.parametrize("model", [m for m in MODELS if m not in ("location", "weighted_linear")])
def test_an_entry_before_every_time_changes_nothing(model):
    method = {} if model in ("marginal", "linear", "beran") else {"method": "ipcw"}
    options = method | {"fixed": True} | ({"pilot_bandwidth": 2} if model == "reduction" else {})
    data = simulate().assign(entry=-50)
    entered = fit(model, data, "Surv(entry, z, d)", **options)
    np.testing.assert_allclose(answer(entered), answer(fit(model, data, **options)))
