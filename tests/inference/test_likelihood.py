import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import chi2
from statsmodels.emplike.descriptive import DescStat

import survquant as sq
from tests.support import simulate

pytestmark = pytest.mark.filterwarnings("ignore:DescStat.*tuple:FutureWarning")
AT = {"x": [1.0]}


def constant_fit(data, right="s(x)", **options):
    return sq.cqr(f"time ~ {right}", data, 0.4, degree=0, bandwidth=0.6, **options)


def test_complete_data_equal_statsmodels():
    data = simulate()
    kernel = np.maximum(1 - ((data.x - 1) / 0.6) ** 2, 0).to_numpy()
    scores = ((data.time <= 5.5) - 0.4).to_numpy()
    marginal = sq.cqr("time ~ 1", data, 0.4).el_test({}, 5.5)
    np.testing.assert_allclose(marginal[["statistic", "pvalue"]], [DescStat(scores).test_mean(0)])
    local = constant_fit(data).el_test(AT, 5.5, bias_correct=False)
    assert local.statistic.item() == pytest.approx(DescStat(kernel * scores).test_mean(0)[0])


@pytest.mark.parametrize("count", [1, 2])
def test_auxiliary_conditions_equal_statsmodels(count):
    data = simulate()

    def aux(y):
        return np.column_stack((y - 5.75, (y - 5.75) ** 2 - 0.38))[:, :count]

    kernel = np.maximum(1 - ((data.x - 1) / 0.6) ** 2, 0).to_numpy()[:, None]
    terms = kernel * np.column_stack((aux(data.time), (data.time <= 5.5) - 0.4))
    known = DescStat(terms[:, :-1])
    baseline = known.test_mean(0) if count == 1 else known.mv_test_mean(np.zeros(2))
    wanted = DescStat(terms).mv_test_mean(np.zeros(count + 1))[0] - baseline[0]
    assert constant_fit(data).el_test(AT, 5.5, aux).statistic.item() == pytest.approx(wanted, 1e-5)


def test_lynden_bell_weights_enter_as_in_the_paper():
    data = simulate(400).query("entry < time").assign(seen=True)
    y, entry = data.time.to_numpy(), data.entry.to_numpy()
    at_risk = ((entry[:, None] >= entry) & (entry[:, None] <= y)).sum(axis=1)
    chance = np.array([np.prod(1 - 1 / at_risk[entry > value]) for value in y])  # G_n(Y)
    terms = np.maximum(1 - ((data.x - 1) / 0.6) ** 2, 0) / chance * ((y <= 5.6) - 0.5)
    fit = sq.cqr(
        "Surv(entry, time, seen) ~ s(x)", data, 0.5, "lynden-bell", degree=0, bandwidth=0.6
    )
    found = fit.el_test(AT, 5.6, bias_correct=False).statistic.item()
    assert found == pytest.approx(DescStat(terms.to_numpy()).test_mean(0)[0])


def test_censored_ratio_equals_a_constrained_maximum():
    data = {"t": [1, 2, 2, 3, 4, 5, 6, 7, 8, 9], "d": [1, 1, 1, 0, 1, 0, 1, 1, 1, 1]}
    events, at_risk = np.array([1, 2, 1]), np.array([10, 9, 6])

    def deviance(hazard):
        return -2 * (events @ np.log(hazard) + (at_risk - events) @ np.log1p(-hazard))

    best = minimize(
        deviance, [0.3] * 3, bounds=[(0.01, 0.99)] * 3, tol=1e-12,
        constraints={"type": "eq", "fun": lambda hazard: np.prod(1 - hazard) - 0.3},
    )  # fmt: skip
    found = sq.cqr("Surv(t, d) ~ 1", data, 0.7).el_test({}, 4.5).statistic.item()
    assert found == pytest.approx(best.fun - deviance(events / at_risk), 1e-6)


@pytest.mark.parametrize("door", [sq.cqr, sq.beran])
@pytest.mark.parametrize("left", ["z, d", "entry, z, d", "-z, d, type='left'"])
def test_the_interval_is_what_the_test_accepts(door, left):
    fit = door(f"Surv({left}) ~ s(x)", simulate(entry="entry" in left), bandwidth=0.8)
    row = fit.confint(AT, 0.9, "el").iloc[0]
    values = np.repeat([row.lower, row.upper], 2) + np.tile([-1e-7, 1e-7], 2)
    accepted = fit.el_test({"x": [1.0] * 4}, values).statistic <= chi2.ppf(0.9, 1)
    assert accepted.tolist() == [False, True, True, False]


def test_an_unreached_limit_is_infinite_and_the_other_is_given(pbc):
    fit = sq.cqr("Surv(time, status == 2) ~ s(log(bili))", pbc, bandwidth=0.8)
    with pytest.warns(sq.SurvquantWarning, match="not identified"):
        row = fit.confint({"bili": [0.5]}, method="el").iloc[0]
    assert np.isnan(row.estimate) and 3000 < row.lower < 6000 and row.upper == np.inf


def test_aux_refuses_other_settings_by_name():
    fit = sq.cqr("Surv(z, d) ~ s(x)", simulate(), bandwidth=0.8)
    with pytest.raises(sq.SurvquantError, match=r"degree=0.*bias_correct=False.*lynden-bell"):
        fit.confint(AT, method="el", aux=lambda y: y - 5)
