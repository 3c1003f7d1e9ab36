import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import survquant as sq
from survquant.estimators import local
from tests.support import FIXED, reference, simulate

METHODS, GRID = ["rdw", "ipcw", "lbt", "naive"], {"x": np.linspace(0.2, 1.8, 7)}


@pytest.mark.parametrize("method", METHODS)
def test_complete_data_equal_lprq(method):
    stored = reference("local")
    data = {"x": stored["x"], "y": stored["y"], "d": np.ones(200)}
    for case in stored["fits"]:
        fit = sq.cqr(
            "Surv(y, d) ~ s(x)", data, case["tau"], method, bandwidth=stored["h"], kernel="gaussian"
        )
        np.testing.assert_allclose(fit.predict({"x": case["xx"]}), case["fv"], atol=1e-8)
        np.testing.assert_allclose(fit.predict({"x": case["xx"]}, deriv=1), case["dv"], atol=1e-7)


@pytest.mark.parametrize("degree", range(4))
def test_redistribution_equals_the_published_program(degree):
    """Kong and Xia's eq. 9, with its far pseudo-observations, solved by HiGHS."""
    data, tau = simulate(), 0.4
    curves = sq.beran("Surv(z, d) ~ s(x)", data, bandwidth=0.9).survival(data, data.z)
    risen = 1 - np.diag(curves)
    kept = np.where((data.d == 0) & (risen < tau), (tau - risen) / np.maximum(1 - risen, 1e-9), 1)
    kernel = np.tile(np.maximum(1 - ((data.x - 1.1) / 0.9) ** 2, 0), 2) * np.append(kept, 1 - kept)
    design = np.vander(np.tile(data.x - 1.1, 2), degree + 1, increasing=True)
    dual = linprog(
        np.append(data.z, np.full(200, 1e3)), A_eq=design.T, b_eq=tau * kernel @ design,
        bounds=np.column_stack((0 * kernel, kernel)),
    )  # fmt: skip
    fit = sq.cqr("Surv(z, d) ~ s(x)", data, tau, degree=degree, **FIXED)
    found = [fit.predict({"x": [1.1]}, deriv=k).item() for k in range(degree + 1)]
    np.testing.assert_allclose(found, dual.eqlin.marginals * [1, 1, 2, 6][: degree + 1], atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("right", ["s(x)", "x"])
def test_mm_agrees_with_the_exact_solver(method, right):
    options = FIXED if right == "s(x)" else {"pilot_bandwidth": 0.9}
    exact, mm = (
        sq.cqr(f"Surv(z, d) ~ {right}", simulate(), 0.43, method, control=control, **options)
        for control in (sq.Control(), sq.Control(solver="mm"))
    )
    np.testing.assert_allclose(mm.predict(GRID), exact.predict(GRID), atol=1e-3)


def test_a_polynomial_is_reproduced_with_its_derivatives():
    data = simulate().eval("y = 9 + x * w - x ** 2")
    fit, at = sq.cqr("y ~ s(x, w)", data, degree=2, bandwidth=0.7), {"x": [0.5], "w": [1.5]}
    assert fit.predict(at).item() == pytest.approx(9.5)
    np.testing.assert_allclose(fit.predict(at, deriv=1), [[0.5, 0.5]])
    np.testing.assert_allclose(fit.predict(at, deriv=2), [[-2, 0]], atol=1e-8)


@pytest.mark.parametrize(
    ("left", "method"),
    [
        ("z, d", "rdw"),
        ("z, d", "ipcw"),
        ("entry, z, d", "ipcw"),
        ("entry, time, seen", "lynden-bell"),
    ],
)
def test_recovers_the_truth_that_naive_misses(left, method):
    data = simulate(30_000, only_x=True)
    data = data[data.entry < data["time" if "time" in left else "z"]] if "entry" in left else data
    fit = sq.cqr(f"Surv({left}) ~ s(x)", data.assign(seen=True), method=method, bandwidth=0.6)
    np.testing.assert_allclose(fit.predict(GRID), 5 + GRID["x"], atol=0.025)
    naive = sq.cqr(f"{'time' if 'time' in left else 'z'} ~ s(x)", data, bandwidth=0.6)
    assert np.abs(naive.predict(GRID) - 5 - GRID["x"]).max() > 0.025


def test_by_equals_separate_fits():
    data = simulate()
    together = sq.cqr("Surv(z, d) ~ s(x, by=g)", data, **FIXED)
    alone = sq.cqr("Surv(z, d) ~ s(x)", data[data.g == "b"], **FIXED)
    np.testing.assert_allclose(together.predict(GRID | {"g": ["b"] * 7}), alone.predict(GRID))


def test_noncrossing_sorts_each_row():
    fit = sq.cqr("time ~ s(x)", simulate(60), [0.55, 0.45, 0.5], bandwidth=0.3)
    raw = fit.predict()[[0.45, 0.5, 0.55]].to_numpy()
    assert np.any(np.diff(raw) < 0)
    np.testing.assert_array_equal(fit.predict(noncrossing=True)[[0.45, 0.5, 0.55]], np.sort(raw))


@pytest.mark.parametrize("method", ["rdw", "ipcw"])
def test_follow_up_that_ends_hides_the_quantile(method):
    data = simulate(1000).eval("d = time < 5.8").assign(z=lambda rows: rows.time.clip(upper=5.8))
    fit = sq.cqr("Surv(z, d) ~ s(x)", data, method=method, bandwidth=0.4, pilot_bandwidth=0.3)
    with pytest.warns(sq.SurvquantWarning, match="1 of 2 points.*largest identified") as caught:
        found = fit.predict({"x": [0.3, 1.7]})
    assert len(caught) == 1 and found.isna().tolist() == [False, True]


def test_an_empty_window_has_its_own_reason():
    data = simulate().query("x < 0.6 or x > 1.4")
    with pytest.warns(sq.SurvquantWarning, match="larger bandwidth"):
        assert sq.cqr("z ~ s(x)", data, bandwidth=0.3).predict({"x": [1]}).isna().all()


def test_a_fit_below_zero_is_kept_with_a_warning():
    fit = sq.cqr("Surv(time, status) ~ s(age)", sq.datasets.load("stanford2"), bandwidth=25)
    with pytest.warns(sq.SurvquantWarning, match="link='log'"):
        assert fit.predict({"age": [64]}).item() < 0


def test_shared_fits_on_many_rows_are_close_to_exact():
    data = simulate(8000).assign(z=lambda rows: rows.z + np.sin(4 * rows.x))
    fit = sq.cqr("Surv(z, d) ~ s(x)", data, bandwidth=0.25, pilot_bandwidth=0.2)
    assert len(data) > local.EXACT_POINTS
    exact = fit.confint(data.head(200))
    gaps = np.abs(fit.predict().head(200) - exact.estimate) / exact.std_error
    assert 0 < gaps.mean() < 0.05 and gaps.max() < 0.3


def test_average_derivative():
    found = sq.cqr("Surv(z, d) ~ s(x, w)", simulate(600), **FIXED).average_derivative()
    assert list(found) == ["estimate", "std_error", "lower", "upper"]
    assert np.all(np.abs(found.estimate - pd.Series({"x": 1, "w": -0.5})) < 3 * found.std_error)
    assert found.std_error.between(0.02, 0.1).all()  # a linear median regression's is 0.045
