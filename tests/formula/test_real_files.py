"""Data as SAS, Stata and trials deliver them, through every front door."""

import struct
from functools import partial

import numpy as np
import pandas as pd
import pytest

import survquant as sq
from tests.support import MODELS, NEW, answer, fit, simulate

every_model = pytest.mark.parametrize("model", MODELS)


def ibm(value):
    """A number in IBM's hexadecimal floating point."""
    if value == 0:
        return bytes(8)
    exponent = int(np.floor(np.log2(abs(value)) / 4)) + 1
    fraction = int(abs(value) / 16.0**exponent * 2**56)
    return bytes([(128 if value < 0 else 0) + 64 + exponent]) + fraction.to_bytes(7, "big")


def write_transport(frame, path):
    """Write SAS's version 5 transport format, with eight bytes to a value."""

    def header(name, tail="0" * 30):
        return f"HEADER RECORD*******{name:8}HEADER RECORD!!!!!!!{tail}  ".encode()

    def padded(data):
        return data + b" " * (-len(data) % 80)

    date, numeric = "01JAN20:00:00:00", [dtype.kind in "if" for dtype in frame.dtypes]
    described = b"".join(
        struct.pack(">hhhh8s40s8shhh2s8shhl52s", 1 if number else 2, 0, 8, k + 1,
        f"{name:8}".encode(), b" " * 40, b" " * 8, 0, 0, 0, b"", b" " * 8, 0, 0, 8 * k, b"")
        for k, (name, number) in enumerate(zip(frame, numeric, strict=True))
    )  # fmt: skip
    values = b"".join(
        f"{value:8}".encode() if isinstance(value, str) else ibm(value)
        for row in frame.itertuples(index=False)
        for value in row
    )
    path.write_bytes(b"".join([
        header("LIBRARY"), f"{'SAS     SAS     SASLIB  9.4     X64':64}{date}{date:80}".encode(),
        header("MEMBER", "0" * 17 + "1600000000140"), header("DSCRPTR"),
        f"{'SAS     TRIAL   SASDATA 9.4     X64':64}{date}{date:80}".encode(),
        header("NAMESTR", f"000000{frame.shape[1]:04}{'0' * 20}"), padded(described),
        header("OBS"), padded(values),
    ]))  # fmt: skip


@every_model
@pytest.mark.filterwarnings("ignore:The default value of 'encoding'")
def test_a_sas_transport_file_gives_the_same_fit(model, tmp_path):
    data = simulate().eval("CNSR = 1 - d")
    write_transport(data, tmp_path / "trial.xpt")
    read = pd.read_sas(tmp_path / "trial.xpt")
    assert isinstance(read.g[0], bytes)
    np.testing.assert_allclose(
        answer(fit(model, read, "Surv(z, CNSR == 0)")), answer(fit(model, data))
    )


@every_model
def test_a_stata_file_holds_the_decimals_that_it_prints(model, tmp_path):
    data = simulate().round(2).astype({"g": "category"})
    data.astype(dict.fromkeys("xwz", "float32")).to_stata(tmp_path / "trial.dta")
    read = pd.read_stata(tmp_path / "trial.dta")
    assert read.x.dtype == np.float32
    # A float32 that was taken as it is stored would err by 1e-8.
    np.testing.assert_allclose(answer(fit(model, read)), answer(fit(model, data)), rtol=1e-12)


@pytest.mark.parametrize("kind", ["float32", "Float32", "float16", "category"])
def test_short_floats_are_decimals_everywhere(kind):
    column = pd.Series([0.1, 0.2, 0.3, 0.4] * 2, dtype="float32").astype(kind)
    if kind == "category":
        assert list(sq.cqr("y ~ g", {"y": range(8), "g": column}).params.index)[1] == "g[T.0.2]"
        return
    curve = sq.beran("t ~ 1", {"t": column})
    assert curve.survival({}, [0.1, 0.2, 0.3, 0.4]).values.tolist() == [[0.75, 0.5, 0.25, 0]]
    assert sq.beran("t ~ 1", {"t": column}, subset="t == 0.1").nobs == 2


@every_model
@pytest.mark.parametrize("name", ["CNSR", "isCensored"])
def test_a_status_named_for_censoring_is_questioned(model, name):
    with pytest.warns(sq.SurvquantWarning, match=f"Does {name} = 1 mean censored"):
        fit(model, simulate().rename(columns={"d": name}), f"Surv(z, {name})")


@pytest.mark.parametrize("left", ["Surv(z, cens)", "Surv(z, uncensored)", "Surv(z, CNSR == 1)"])
def test_other_names_pass_in_silence(left):
    data = simulate()
    assert (
        sq.cqr(f"{left} ~ 1", data.assign(cens=data.d, uncensored=data.d, CNSR=data.d)).n_events
        == data.d.sum()
    )


@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Tokyo"])
@pytest.mark.parametrize("condition", ["a >= '2020-01-02'", "a < '2020-01-02 03:00+01:00'"])
def test_a_date_is_compared_in_its_own_time_zone(zone, condition):
    data = pd.DataFrame(
        {"a": pd.date_range("2020-01-01", periods=60, freq="h", tz=zone), "t": range(60)}
    )
    assert sq.cqr("t ~ 1", data, subset=condition).nobs == eval(condition, dict(data)).sum()
    assert sq.cqr("t ~ 1", data, subset="as.Date(a) == '2020-01-02'").params.item() == 35.5


def test_a_negative_difference_of_dates_is_counted():
    start = pd.Timestamp("2020-01-10")
    data = {"start": [start] * 9, "end": start + pd.to_timedelta(np.arange(-2, 7), "D")}
    with pytest.warns(sq.SurvquantWarning, match="negative in 2 rows"):
        sq.cqr("Surv(end - start) ~ 1", data)


def dated(rows):
    return rows.assign(x=pd.Timestamp("2015-01-01") + pd.to_timedelta((1000 * rows.x).round(), "D"))


@every_model
def test_a_date_is_a_covariate_in_days(model):
    days = partial(pd.DataFrame.assign, x=lambda rows: 16436 + (1000 * rows.x).round())
    found, wanted = fit(model, dated(simulate())), fit(model, days(simulate()))
    np.testing.assert_allclose(answer(found, dated(NEW)), answer(wanted, days(NEW)))


def test_tables_and_axes_show_dates():
    result = sq.cqr("Surv(z, d) ~ s(x)", dated(simulate()))
    assert "2018-" in str(result.summary()) and result.confint().index.dtype.kind == "M"
    assert result.predict({"x": ["2017-01-01"]}).notna().all()
    linear = sq.cqr("Surv(z, d) ~ ns(x, 2)", dated(simulate()))
    for ax in (result.plot(), linear.plot("effect"), result.plot("calibration", term="x")):
        ax.figure.canvas.draw()
        assert "2018" in [label.get_text() for label in ax.get_xticklabels()]
    assert linear.compare("x").contrast.item().startswith("201")


def test_new_data_may_hold_durations_and_intervals(lung):
    rows = lung.assign(time=pd.to_timedelta(lung.time, "D"), band=pd.cut(lung.age, [30.0, 60, 90]))
    result = sq.beran("Surv(time, status) ~ band", rows)
    found = result.survival({"band": [pd.Interval(60, 90)]}, [pd.Timedelta(weeks=52)])
    assert found.values == result.survival(rows.head(1), [364]).values


def test_a_duration_in_place_of_an_exit_is_recognised(channing):
    with pytest.raises(sq.SurvquantError, match=r"Surv\(entry, entry \+ time"):
        sq.cqr("Surv(entry, time, cens) ~ sex", channing)


@every_model
def test_counts_are_repeated_rows(model):
    data = simulate(120).assign(n=np.arange(120) % 4)
    found, wanted = fit(model, data, counts="n"), fit(model, data.loc[data.index.repeat(data.n)])
    assert found.nobs == 180 and str(found.summary()) == str(wanted.summary())


def test_counts_must_be_whole():
    with pytest.raises(sq.SurvquantError, match="use weights="):
        sq.cqr("z ~ 1", simulate(), counts="x")


def test_the_summary_names_each_baseline():
    data = simulate().assign(
        er=np.resize(["ER+", "ER-"], 200), age=np.resize(["<50", "65+", "50-64"], 200)
    )
    facts = dict(
        sq.cqr("Surv(z, d) ~ er + relevel(age, ref='<50') + C(g, Sum)", data).summary().facts
    )
    assert facts["Baselines"] == "er = ER+, relevel(age, ref='<50') = <50"


def test_brackets_in_a_list_of_hypotheses():
    result = sq.cqr("Surv(z, d) ~ x + w + g", simulate())
    found = result.wald_test("(x + w), Intercept = 1")
    assert found.statistic == pytest.approx(
        result.wald_test(([[0, 1, 1, 0], [1, 0, 0, 0]], [0, 1])).statistic
    )


def test_more_of_r():
    data = simulate().assign(h=np.resize(list("uvw"), 200), flag=np.arange(200) < 90)

    def names(right):
        return list(sq.cqr(f"time ~ {right}", data).params.index)

    assert names("0 + x:g + x:h") == ["x:g[a]", "x:g[b]", "x:h[T.v]", "x:h[T.w]"]
    assert names("relevel(factor(flag), ref='TRUE')")[1].endswith("[T.False]")
    assert len(names("cut(x, 3, labels=FALSE)")) == 2
    for value, digits, wanted in (
        (0.15, 1, 0.1),
        (0.25, 1, 0.2),
        (0.35, 1, 0.3),
        (2.5, 0, 2),
        (-0.15, 1, -0.1),
        (1250, -2, 1200),
    ):
        assert sq.cqr(f"round(y, {digits}) ~ 1", {"y": [value] * 3}).params.item() == wanted


def test_labels_that_are_close_still_differ():
    table = sq.cqr("time ~ s(year)", simulate().eval("year = 2019 + x")).summary().tables[1]
    assert len({row[0] for row in table.data[1:]}) == 5


@pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")
def test_a_failed_fit_has_no_bandwidth(colon):
    facts = dict(
        sq.cqr("Surv(time, status) ~ s(age) + rx", colon, 0.9, bandwidth="cv").summary().facts
    )
    assert "no fit" in facts["Bandwidth"] and "given" not in facts["Bandwidth"]
