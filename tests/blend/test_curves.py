"""What every default curve promises."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import survquant as sq
from tests.support import simulate

pytestmark = pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")
LIMITS = ["estimate", "lower", "upper"]


def roughness(table):
    values = table[LIMITS].replace(np.inf, np.nan)
    return values.diff().diff().abs().div(values.estimate - values.lower, axis=0).max(axis=None)


@settings(max_examples=15)
@given(
    seed=st.integers(0, 999),
    design=st.sampled_from(["uniform", "skewed", "few values"]),
    right=st.sampled_from(["s(x)", "s(x, k=8)"]),
)
def test_curves_are_positive_ordered_and_inside_their_intervals(seed, design, right):
    rng = np.random.default_rng(seed)
    x = {"uniform": rng.uniform(0, 3, 150), "skewed": rng.lognormal(size=150)}.get(
        design, rng.poisson(2, 150)
    )
    time, end = np.exp(-x / 2) * rng.exponential(size=150), rng.exponential(2, 150)
    rows = {"x": x, "z": np.minimum(time, end), "d": time < end}
    fit = sq.cqr(f"Surv(z, d) ~ {right}", rows, [0.3, 0.35, 0.5])
    grid = {"x": np.linspace(x.min(), x.max(), 40)}
    table = fit.confint(grid).dropna(subset="estimate")
    assert len(table) > 60 and (table.lower >= 0).all()
    assert table.estimate.between(table.lower, table.upper).all()
    assert not (fit.predict(grid).diff(axis=1) < 0).any(axis=None)


@pytest.mark.parametrize("method", ["wald", "el", "bootstrap"])
def test_each_kind_of_interval_is_built_around_the_curve(lung, method):
    fit, grid = sq.cqr("Surv(time, status) ~ s(age)", lung), {"age": np.linspace(44, 80, 9)}
    table, wald = fit.confint(grid, method=method, n_boot=100), fit.confint(grid)
    np.testing.assert_array_equal(table.estimate, fit.predict(grid))
    assert ((table.lower > 0) & (table.lower < table.estimate)).all()
    assert 0.7 < np.mean((table.upper - table.lower) / (wald.upper - wald.lower)) < 1.3


def test_a_band_is_smooth_across_gaps_between_clumps_of_rows():
    rng = np.random.default_rng(0)
    for _ in range(5):
        x = rng.integers(4, size=200) + rng.uniform(0, 0.15, 200)
        fit = sq.cqr("y ~ s(x)", {"x": x, "y": np.exp(x / 4) * rng.weibull(1.5, 200)})
        table = fit.confint({"x": np.linspace(0.05, 3.1, 150)})
        assert roughness(table) < 0.2 and table.std_error.max() < 10 * table.std_error.min()


@pytest.mark.parametrize("right", ["s(x)", "s(x) + g"])
def test_a_derivative_is_the_slope_of_the_curve(right):
    rows = simulate(400).eval("z = z + sin(3 * x)")
    fit, at = sq.cqr(f"Surv(z, d) ~ {right}", rows), pd.DataFrame({"x": [0.4, 1, 1.5], "g": "a"})
    rise = fit.predict(at.eval("x = x + 0.001")) - fit.predict(at.eval("x = x - 0.001"))
    np.testing.assert_allclose(fit.predict(at, deriv=1), rise / 0.002, atol=0.01)


def test_the_scale_follows_the_data_and_is_stated():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=2000)
    rows = {"x": x, "steep": np.exp(3 * x + rng.normal(0, 0.3, 2000))}
    rows["line"] = 1 + 9 * x + rng.normal(0, 0.2, 2000)
    steep, line = (str(sq.cqr(f"{y} ~ s(x)", rows).summary()) for y in ("steep", "line"))
    assert re.search(r"Scale: +log", steep) and re.search(r"Scale: +linear", line)
    assert "Windows" in line and "Effective df" in line


def test_a_spline_has_the_degrees_of_freedom_that_pspline_asks_for(lung):
    fit = sq.cqr("Surv(time, status) ~ pspline(age, df=4) + sex", lung)
    assert fit._model.df(0, 0) == pytest.approx(4, abs=0.1)
    with pytest.raises(sq.SurvquantError, match="no bandwidth"):
        sq.cqr("Surv(time, status) ~ s(age, k=5)", lung, bandwidth=3)


def test_a_plot_leaves_out_an_empty_tail_and_its_legend_is_above_the_curve():
    rows = simulate(300, only_x=True)
    rows.loc[0, "x"] = 6
    fit = sq.cqr("Surv(z, d) ~ s(x)", rows)
    ax = fit.plot()
    x, y = ax.lines[0].get_data()
    assert x.max() <= 2 < fit.plot(tails=True).lines[0].get_xdata().max()
    ax.figure.canvas.draw()
    assert ax.get_legend().get_window_extent().y0 > ax.transData.transform((0, np.nanmax(y)))[1]


def test_a_legend_explains_a_blank_stretch_and_an_open_band(pbc):
    def plot(tau, **options):
        return sq.cqr("Surv(time, status == 2) ~ s(age)", pbc, tau).plot(**options)

    assert plot(0.1).get_legend().get_title().get_text() == "with 95% bands"
    bare = plot(0.5, level=None).get_legend().get_title().get_text()
    assert bare == "blank: not identified"
    ax = plot(0.1, ax=plot(0.5))
    assert all(words in ax.get_legend().get_title().get_text() for words in ("blank", "no limit"))
    ax.clear()
    assert plot(0.1, ax=ax).get_legend().get_title().get_text() == "with 95% bands"
