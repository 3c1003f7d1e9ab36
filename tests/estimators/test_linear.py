import numpy as np
import pytest

import survquant as sq
from tests.support import reference, simulate

TRUTH = [5, 1, -0.5, 0.5]
stored = pytest.mark.parametrize("case", reference("linear"), ids=lambda case: case["data"])


def censored_fit(case, method, tau=None, **options):
    formula = f"Surv({case['left']}, {case['event']}) ~ {case['right']}"
    return sq.cqr(formula, sq.datasets.load(case["data"]), tau or case["taus"], method, **options)


@stored
def test_complete_data_reach_the_objective_of_rq(case):
    fit = sq.cqr(f"{case['left']} ~ {case['right']}", sq.datasets.load(case["data"]), case["taus"])
    objective = (fit.resid * (np.array(case["taus"]) - (fit.resid < 0))).sum()
    np.testing.assert_allclose(objective, case["rq_objective"], rtol=0, atol=1e-8)


@stored
@pytest.mark.parametrize("method", ["PengHuang", "Portnoy"])
def test_agrees_with_crq(case, method):
    # R labels each Peng-Huang solution one step of its grid early, as the next test shows.
    shift, expected = 0.01 * (method == "PengHuang"), case[method]
    fit = censored_fit(case, method, [tau + shift for tau in case["taus"]])
    gaps = np.abs(fit.params.T.to_numpy() - expected["coef"]) / expected["se"]
    assert np.median(gaps) < 0.1 and gaps.max() < 0.5
    assert np.median(fit.bse.T.to_numpy() / expected["se"]) == pytest.approx(1, abs=0.2)


@stored
def test_peng_huang_takes_the_steps_of_crq(case):
    """The rest differ through events on the previous fit, whose side R decides by rounding."""
    grid = case["grid"]
    ours = censored_fit(case, "peng-huang", grid[6:41], control=sq.Control(grid=grid)).params
    theirs = np.array(case["peng_huang_on_grid"][5:40], dtype=float)
    assert np.mean(np.abs(ours.T.to_numpy() - theirs).max(axis=1) < 1e-6) > 0.75


@pytest.mark.parametrize(
    ("left", "method"),
    [
        *[("z, d", method) for method in ("peng-huang", "portnoy", "rdw", "ipcw", "lbt")],
        *[("entry, z, d", method) for method in ("peng-huang", "ipcw")],
    ],
)
def test_recovers_the_truth(left, method):
    data = simulate(10_000, entry="entry" in left)
    fit = sq.cqr(f"Surv({left}) ~ x + w + g", data, 0.5, method)
    np.testing.assert_allclose(fit.params, TRUTH, atol=0.06)


def test_lynden_bell_recovers_the_truth_and_the_chance_of_being_observed():
    population = simulate(20_000)
    data = population.query("entry < time").assign(seen=True)
    fit = sq.cqr("Surv(entry, time, seen) ~ x + w + g", data, method="lynden-bell")
    np.testing.assert_allclose(fit.params, TRUTH, atol=0.04)
    chance = float(dict(fit.summary().facts)["Chance of being observed"])
    assert chance == pytest.approx(len(data) / len(population), abs=0.01)


@pytest.mark.parametrize("method", ["peng-huang", "portnoy", "rdw", "ipcw"])
def test_an_unidentified_level_is_nan(pbc, method):
    with pytest.warns(sq.SurvquantWarning, match="largest identified tau"):
        fit = sq.cqr("Surv(time, status == 2) ~ sex", pbc, [0.3, 0.9], method)
    assert fit.params[0.9].isna().all() and fit.params[0.3].notna().all()
    assert 0.5 < fit.identified_tau[1] < 0.7  # the women's Kaplan-Meier curve ends at 0.35


def test_wald_tests():
    data = simulate(600).assign(k=lambda rows: np.resize(list("pqr"), len(rows)))
    data["y"] = data.time + data.x * (data.time - 5 - data.x + data.w / 2)
    fit = sq.cqr("Surv(z, d) ~ x + w + k", data)
    assert fit.wald_test("x").pvalue == pytest.approx(fit.pvalues["x"])
    assert fit.wald_test("x = 1").statistic == pytest.approx(((fit.params.x - 1) / fit.bse.x) ** 2)
    levels = fit.params.index[-2:]
    by_hand = fit.params[levels] @ np.linalg.solve(
        fit.cov_params().loc[levels, levels], fit.params[levels]
    )
    assert fit.wald_test("k").statistic == pytest.approx(by_hand)
    fanning = sq.cqr("y ~ x + w", data, [0.25, 0.75])
    assert fanning.wald_test("x", equal_slopes=True).pvalue < 0.001
    assert fanning.wald_test("w", equal_slopes=True).pvalue > 0.001


def test_standard_errors_match_the_asymptotic_ones():
    data = simulate(3000)
    fit, design = (
        sq.cqr("time ~ x + w + g", data),
        np.c_[np.ones(3000), data.x, data.w, data.g == "b"],
    )
    wanted = 0.4 * np.sqrt(np.pi / 2 * np.diag(np.linalg.inv(design.T @ design)))
    np.testing.assert_allclose(fit.bse, wanted, rtol=0.3)
