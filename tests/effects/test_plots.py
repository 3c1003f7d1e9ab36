"""What the plots of effects draw, and the options that every plot takes."""

from inspect import signature

import matplotlib.pyplot as plt
import numpy as np
import pytest

import survquant as sq
from tests.support import MODELS, fit, simulate


def estimates(ax):
    return [line for line in ax.lines if line.get_gid() == "survquant"]


def test_an_effect_is_the_prediction_along_the_covariate():
    result = sq.cqr("Surv(log(z), d) ~ ns(x, 3) + g", simulate())
    ax = result.plot("effect", term="x", by="g", transform=np.exp)
    for line, group in zip(estimates(ax), "ab", strict=True):
        wanted = np.exp(result.predict(result.datagrid(x=line.get_xdata(), g=group)))
        np.testing.assert_allclose(line.get_ydata(), wanted)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "z")


def test_a_comparison_is_drawn_along_the_smoothed_covariate():
    result = fit("by", simulate())
    (line,) = estimates(result.plot("compare"))
    np.testing.assert_allclose(
        line.get_ydata(), result.compare("g", {"x": line.get_xdata()}).estimate
    )


def test_calibration_on_complete_data_counts_the_rows_below_the_fit():
    data = simulate(301)
    result = sq.cqr("time ~ x + w", data, 0.3)
    (line,) = estimates(result.plot("calibration", term="w", groups=1))
    assert line.get_ydata().item() == pytest.approx(((result.resid < -1e-9).sum() + 1.5) / 301)


def test_the_numbers_at_risk_are_survfits():
    ax = sq.beran("Surv(time, status) ~ sex", sq.datasets.load("lung")).plot(risk_table=True)
    words = [text.get_text() for text in ax.texts]
    assert words[1:8] == ["sex = 1", "138", "78", "31", "13", "6", "2"]


def test_a_second_fit_is_visible_and_distinct():
    data, ax = simulate(), plt.subplots()[1]
    sq.cqr("Surv(z, d) ~ s(x)", data).plot(ax=ax, label="first", data=False)
    sq.cqr("Surv(z + 20, d) ~ s(x)", data).plot(ax=ax, label="second", data=False)
    first, second = estimates(ax)
    assert (
        ax.get_ylim()[0] < first.get_ydata().min() and second.get_ydata().max() < ax.get_ylim()[1]
    )
    assert first.get_color() != second.get_color()
    assert [text.get_text() for text in ax.get_legend().texts] == ["first", "second"]


@pytest.mark.parametrize("model", MODELS)
def test_every_kind_takes_the_shared_options_and_is_in_the_help(model):
    result = fit(model, simulate(120))
    for kind, draw in (result._plots() | result._shared_plots()).items():
        listed = " ".join(result.plot.__doc__.split()).partition(f'"{kind}"')[2]
        assert listed and all(
            name in listed.split(")")[0] for name in list(signature(draw).parameters)[1:]
        )
        if kind != "profile":
            ax = np.ravel(result.plot(kind, color="red", lw=4, xlim=(0.5, 3), label="mine"))[0]
            assert ax.get_xlim() == (0.5, 3)
            assert all((one.get_color(), one.get_lw()) == ("red", 4) for one in estimates(ax))
            plt.close("all")
