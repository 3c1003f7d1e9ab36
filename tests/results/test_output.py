"""Summaries, plots and the progress bar."""

import csv
import io

import matplotlib.pyplot as plt
import numpy as np
import pytest

import survquant as sq
from survquant import parallel
from tests.support import MODELS, NEW, fit, simulate

KINDS = {
    "marginal": ["survival", "profile"],
    "local": ["curve", "bandwidth", "profile"],
    "surface": ["surface", "curve", "bandwidth"],
    "by": ["curve"],
    "linear": ["coefficients"],
    "additive": ["components", "coefficients", "bandwidth"],
    "single_index": ["link", "coefficients", "bandwidth", "profile"],
    "beran": ["survival", "curve", "bandwidth", "profile"],
    "location": ["coefficients"],
    "reduction": ["summary", "scree"],
}


@pytest.mark.parametrize("model", KINDS)
def test_every_kind_of_plot_draws_on_the_given_axes(model):
    result = fit(model, simulate())
    for kind in KINDS[model]:
        ax = plt.subplots()[1]
        assert result.plot(kind, ax, **({"newdata": NEW} if kind == "profile" else {})) is ax
        assert ax.has_data() and ax.get_xlabel()
    with pytest.raises(sq.SurvquantError, match=KINDS[model][0]):
        result.plot("pie")


def test_the_curve_is_the_prediction_and_is_absent_where_unidentified(pbc):
    result = sq.cqr("Surv(time, status == 2) ~ s(bili)", pbc)
    ax = result.plot(tails=True)
    x, y = ax.lines[0].get_data()
    with pytest.warns(sq.SurvquantWarning, match="not identified"):
        np.testing.assert_array_equal(y, result.predict({"bili": x}))
    assert np.isnan(y[0]) and (ax.get_xlabel(), ax.get_ylabel()) == ("bili", "time")
    assert [len(points.get_offsets()) for points in ax.collections[:2]] == [161, 257]


def test_plots_follow_the_users_style():
    with plt.rc_context({"axes.prop_cycle": plt.cycler(color=["black"])}):
        assert fit("local", simulate()).plot().lines[0].get_color() == "black"


@pytest.mark.parametrize("model", [m for m in MODELS if m != "marginal"])
@pytest.mark.parametrize("name", ["<b>x</b>", "cost_$ & y_$ ^~{}", "=1+1, a"])
def test_names_stay_text(model, name):
    door, right, options = MODELS[model]
    data = simulate(80).rename(columns={"x": name})
    result = door(f"Surv(z, d) ~ {right.replace('x', f'`{name}`')}", data, **options)
    summary = result.summary()
    assert name in summary.as_text() and "<b>" not in summary.as_html()
    assert "$" not in summary.as_latex().replace(r"\$", "") and "^" not in summary.as_latex()
    cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
    assert any(name in cell for cell in cells) and not any(cell[:1] == "=" for cell in cells)
    np.ravel(result.plot())[0].figure.canvas.draw()  # mathtext would refuse the second name


@pytest.mark.parametrize(("wanted", "terminal"), [(True, True), (False, True), (True, False)])
def test_slow_work_shows_a_progress_bar_on_a_terminal(monkeypatch, capsys, wanted, terminal):
    monkeypatch.setattr(parallel, "PATIENCE", 0.0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    result = fit("linear", simulate(), control=sq.Control(progress=wanted))
    result.confint(method="bootstrap", n_boot=40)
    assert ("Resampling" in capsys.readouterr().err) == (wanted and terminal)
