"""Summaries and plots under awkward names, axes and data."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import survquant as sq
from tests.support import fit, other_fit, simulate

pytestmark = pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")


def estimates(ax):
    return [line for line in ax.lines if line.get_gid() == "survquant"]


def heights(ax, line):
    """Where a line lies, as shares of the axes' height."""
    ax.autoscale_view()
    places = (ax.transData - ax.transAxes).transform(line.get_xydata())[:, 1]
    return places[np.isfinite(places)]


@pytest.mark.parametrize("name", ["t", "F", "df", "chi2", "estimate", "std err", "P>x", "[0"])
def test_a_covariates_name_does_not_change_how_it_is_printed(name):
    data = simulate(100).assign(x=lambda data: data.x / 1e4)
    plain, named = (
        sq.beran(f"Surv(z, d) ~ `{one}`", data.rename(columns={"x": one}), bandwidth=1e-4)
        for one in ("x", name)
    )
    assert named.summary().tables[1].data[1:] == plain.summary().tables[1].data[1:]


def test_added_coefficients_are_a_table():
    data = simulate()
    result = sq.cqr("Surv(z, d) ~ x", data, [0.3, 0.5])
    summary = result.summary()
    summary.add_table_params(result)
    assert [one.data for one in summary.tables[3:]] == [one.data for one in summary.tables[1:3]]
    ols = sm.OLS(data.time, sm.add_constant(data.x)).fit()
    summary.add_table_params(ols)
    head, _, _, slope = summary.as_text().splitlines()[-5:-1]
    assert head.split()[0] == "coef" and slope.split()[:2] == ["x", f"{ols.params.x:.4f}"]


def test_wald_test_takes_statsmodels_options():
    result = sq.cqr("Surv(z, d) ~ x + w + g", simulate())
    wanted = result.tvalues["g[T.b]"] ** 2
    assert result.wald_test("g", scalar=True).statistic == pytest.approx(wanted)
    assert np.ndim(result.wald_test("g", scalar=True).statistic) == 0
    assert result.wald_test("g", scalar=False).statistic.shape == (1, 1)
    assert result.wald_test("g", use_f=True).pvalue == pytest.approx(stats.f.sf(wanted, 1, 196))


def test_clusters_show_the_degrees_of_freedom_of_their_p_values(lung):
    table = sq.cqr("Surv(time, status) ~ age + sex + cluster(inst)", lung).summary().tables[1].frame
    np.testing.assert_allclose(table["P>|t|"], 2 * stats.t.sf(table.t.abs(), table.df))


@pytest.mark.parametrize(
    ("door", "right", "kind"),
    [(sq.cqr, "s(age)", "curve"), (sq.cqr, "age + sex", "effect"), (sq.beran, "sex", "survival")],
)
def test_a_log_axis_in_a_subfigure(lung, door, right, kind):
    ax = plt.figure().subfigures(1, 2)[1].subplots()
    door(f"Surv(time, status) ~ {right}", lung).plot(kind, ax).set_yscale("log")
    ax.figure.canvas.draw()
    assert 1e-3 < ax.get_ylim()[0] < ax.get_ylim()[1] < 1e4
    assert all(((heights(ax, one) > 0) & (heights(ax, one) < 1)).all() for one in estimates(ax))


def test_a_line_fills_xlim_and_a_survival_curve_its_follow_up(lung):
    result = sq.cqr("Surv(time, status) ~ age", lung)
    x, y = estimates(result.plot("effect", xlim=(20, 100)))[0].get_data()
    np.testing.assert_allclose(y[[0, -1]], result.predict({"age": [20, 100]}))
    x = estimates(sq.cqr("Surv(time, status) ~ s(age)", lung).plot(xlim=(60, 90)))[0].get_xdata()
    assert (x[0], x[-1]) == (60, 90)
    (line,) = estimates(sq.cqr("Surv(time, status) ~ 1", lung).plot(xlim=(0, 2000)))
    assert line.get_xdata()[-1] == lung.time.max()


def test_numbers_at_risk_do_not_collide_under_xlim():
    data = simulate(30_000).assign(z=lambda data: data.z - 2)
    ax = sq.beran("Surv(z, d) ~ g", data).plot(risk_table=True, xlim=(0, 4), level=None)
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) > 10
    assert not any(a.overlaps(b) for j, a in enumerate(boxes) for b in boxes[:j])


def test_a_few_long_times_do_not_flatten_the_curves():
    rng = np.random.default_rng(1)
    x = rng.uniform(size=400)
    ax = sq.cqr("y ~ s(x)", {"x": x, "y": np.exp(2 * x + 1.5 * rng.normal(size=400))}).plot()
    assert np.ptp(heights(ax, estimates(ax)[0])) > 0.15
    assert "off the scale" in ax.get_legend().get_title().get_text()


def test_many_levels_are_compared_in_a_forest_plot():
    data = simulate(400).assign(g=np.resize(list("abcdefghij"), 400))
    result = sq.cqr("Surv(z, d) ~ x + g", data)
    (line,) = estimates(result.plot("compare"))
    np.testing.assert_allclose(line.get_xdata(), result.compare("g").estimate)


def test_the_levels_and_groups_of_an_effect_differ():
    data = simulate().assign(h=lambda data: data.w > 1)
    ax = sq.cqr("Surv(z, d) ~ g + h", data, [0.3, 0.6]).plot("effect", term="g", by="h")
    assert len({(one.get_color(), one.get_marker()) for one in estimates(ax)}) == 4


def test_an_open_limit_fades_out_below_the_legend(lung):
    ax = sq.cqr("Surv(time, status) ~ s(age)", lung, 0.8).plot(data=False)
    ax.figure.canvas.draw()
    assert "fading" in ax.get_legend().get_title().get_text()
    solid, *fading = (
        max(ax.transData.transform(path.vertices)[:, 1].max() for path in band.get_paths())
        for band in ax.collections
    )
    assert solid < max(fading) and solid < ax.get_legend().get_window_extent().y0


def test_an_interval_has_a_plain_name():
    data = simulate(100, responses=True)
    assert other_fit("interval ~ x + g", data).plot("effect")[0].get_ylabel() == "event time"
    data = data.rename(columns={"lower": "conc_low", "upper": "conc_high"})
    result = sq.cqr("Surv(log(conc_low), log(conc_high), type='interval2') ~ x", data)
    assert result.plot("effect").get_ylabel() == "log(conc)"


def test_an_additive_term_has_a_surface():
    result = sq.cqr("Surv(z, d) ~ s(x, w) + g", simulate(), link="log")
    ax = result.plot("surface", data=False)
    levels, own = ax.collections[0].levels, np.exp(result.component("s(x, w)").estimate)
    assert 0.5 < levels[0] <= own.min() < 1 < own.max() <= levels[-1] < 2


@pytest.mark.parametrize("model", ["marginal", "local", "linear", "additive", "single_index"])
def test_plots_under_the_link_are_those_of_logs_taken_back(model):
    data = simulate(100)
    linked, logged = fit(model, data, link="log"), fit(model, data, "Surv(log(z), d)")
    for kind in {*linked._plots(), *linked._shared_plots()} - {"bandwidth", "profile"}:
        plain = model == "single_index" and kind in ("coefficients", "forest")
        ratio = {"scale": "ratio"} if kind == "forest" and model == "local" else {}
        ours, theirs = (
            np.ravel(one.plot(kind, plt.subplots()[1], **options))[0]
            for one, options in (
                (linked, {}),
                (logged, {} if plain else {"transform": np.exp, **ratio}),
            )
        )
        for a, b in zip(estimates(ours), estimates(theirs), strict=True):
            start = int(kind == "survival")  # the first point is only the axis's origin
            a, b = (pd.DataFrame(one.get_xydata()[start:]) for one in (a, b))
            # A calibration group lies at its median, which may average two rows on either scale.
            np.testing.assert_allclose(a, b, 1e-3 if kind == "calibration" else 1e-6, err_msg=kind)
        if kind in ("curve", "link"):
            dots = [one.collections[0].get_offsets() for one in (ours, theirs)]
            np.testing.assert_allclose(*dots)
        plt.close("all")
