import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from survquant import datasets
from survquant.errors import SurvquantError, SurvquantWarning
from survquant.formula import read_frame
from survquant.formula.ties import snap_ties


@pytest.mark.parametrize(
    "left",
    [
        *("Surv(t, d)", "Surv(t, two)", "Surv(t, flag)", "Surv(t, two == 2)", "Surv(t, 1 - CNSR)"),
        *("Surv(t, word == 'dead')", "Surv(t, !CNSR)", "Surv(t, two %in% c(2, 3))"),
        *("Surv(t, two == 2 & flag)", "Surv(event = d, time = t)", "survival::Surv(t,\n  d)\n"),
    ],
)
def test_status_spellings_drop_a_missing_status(small, left):
    d = small.d.astype("Int8").mask(small.index == 3)
    words = d.map({0: "alive", 1: "dead"})
    data = small.assign(d=d, two=d + 1.0, flag=d.astype("boolean"), CNSR=1 - d, word=words)
    frame = read_frame(f"{left} ~ 1", data)
    assert_array_equal(frame.response.event, small.d.drop(3) == 1)
    assert (frame.response.kind, frame.response.label) == ("right", "t")
    assert frame.dropped == {"missing values": 1}


def test_one_known_operand_can_settle_the_status():
    data = {"t": [1, 2, 3], "a": [None, None, 1], "b": [False, True, True]}
    assert list(read_frame("Surv(t, a == 1 & b) ~ 1", data).index) == [0, 2]
    assert list(read_frame("Surv(t, a == 1 | b) ~ 1", data).index) == [1, 2]


def test_lung(lung):
    frame = read_frame("Surv(time, status) ~ 1", lung)
    assert (frame.response.event.sum(), len(frame.response.time)) == (165, 228)
    assert frame.response.coding == "status: 2 = event, 1 = censored"


def test_subset_does_not_change_the_coding(lung):
    with pytest.raises(SurvquantError, match="no events in the 63 rows"):
        read_frame("Surv(time, status) ~ 1", lung, subset="status == 1")


def test_three_codes_are_refused():
    with pytest.raises(SurvquantError, match=r"holds 0, 1, 2.*status == 2"):
        read_frame("Surv(time, status) ~ 1", datasets.load("pbc"))


@pytest.mark.parametrize(
    ("left", "censoring", "events"),
    [
        ("t", "none", 8),
        ("Surv(t)", "none", 8),
        ("Surv(t, TRUE)", "right", 8),
        ("Surv(t, d, type = 'left')", "left", 6),
    ],
)
def test_censoring(small, left, censoring, events):
    frame = read_frame(f"{left} ~ 1", small.assign(t=small.t - 3))
    assert (frame.response.kind, frame.response.event.sum(), frame.response.entry) == (
        censoring,
        events,
        None,
    )
    assert_array_equal(frame.response.time, small.t - 3)
    assert (frame.response.coding == "") == (censoring == "none")


@pytest.mark.parametrize(
    ("left", "message"),
    [
        ("Surv(t, g)", "holds 'a', 'b'.*g == 'b'"),
        ("Surv(t, g == 'B')", "no events.*Did you mean 'b'"),
        ("Surv(t, g == 1)", "holds text"),
        ("Surv(t, 0 * d)", "no events"),
        ("Surv(z, t, d, type = 'left')", "does not go with"),
        ("Surv(t, status = d)", "no argument 'status'"),
        ("Surv(log(t - 1), d)", "undefined in 1 row"),
        ("Surv(t, t - 1, d)", "No rows are left"),
        ("log(Surv(t, d))", "whole left side"),
        ("", "no response"),
    ],
)
def test_refusals(small, left, message):
    with pytest.raises(SurvquantError, match=message):
        read_frame(f"{left} ~ 1", small)


def test_undefined_values_outside_the_subset_do_no_harm(small):
    frame = read_frame("log(t - 1) ~ scale(log(z))", small, subset="t > 1 & z > 0")
    assert list(frame.index) == [0, 2, 4, 6, 7]


def test_entry_not_before_exit_drops_weights_and_clusters_too():
    data = datasets.load("channing").assign(w=np.arange(1.0, 463), id=np.arange(462) // 2)
    with pytest.warns(SurvquantWarning, match="5 rows") as caught:
        frame = read_frame("Surv(entry, exit, cens) ~ sex + cluster(id)", data, weights="w")
    kept = data[data.entry < data.exit]
    assert (len(caught), frame.dropped) == (1, {"entry not before exit": 5})
    assert_array_equal(frame.response.entry, kept.entry)
    assert_array_equal(frame.weights, kept.w)
    assert_array_equal(frame.cluster, pd.factorize(kept.id)[0])


def test_start_time_without_entry(small):
    frame = read_frame("Surv(t, d) ~ 1", small, start_time=3)
    assert (frame.response.time.min(), frame.response.entry, frame.response.start_time) == (
        3,
        None,
        3.0,
    )
    assert frame.dropped == {"ended before start_time": 2}
    with pytest.raises(SurvquantError, match="left censoring"):
        read_frame("Surv(t, d, type = 'left') ~ 1", small, start_time=3)


@pytest.mark.parametrize("start", [np.nan, "3", [3], True, pd.Timedelta(days=1)])
def test_bad_start_time(small, start):
    with pytest.raises(SurvquantError, match="start_time"):
        read_frame("t ~ 1", small, start_time=start)


@pytest.mark.parametrize("unit", [1, 1e6, 1e-6, -1e-30])
def test_near_ties_in_any_unit(unit):
    times = np.array([0.1 + 0.2, 0.3, 2020.3 - 2020.1, 0.2, 0.3000001, 5]) * unit
    snapped = read_frame("t ~ 1", {"t": times}).response.time
    assert list(pd.factorize(snapped)[0]) == [0, 0, 1, 1, 2, 3]
    assert len(set(snap_ties(times[:2]))) == 1


def test_entries_tie_with_times():
    data = {"entry": [0, 0.3], "t": [0.1 + 0.2, 1]}
    frame = read_frame("Surv(entry, t, TRUE) ~ 1", data)
    assert frame.response.entry[1] == frame.response.time[0]


@pytest.mark.parametrize(
    "times",
    [
        lambda: np.random.default_rng(0).random(1_000_000),
        lambda: 1.7e9 + np.random.default_rng(0).random(100_000),
        lambda: np.random.default_rng(0).weibull(0.2, 100_000),
        lambda: np.append(1 + 1e-11 * np.arange(1000), np.arange(2, 500)),
    ],
    ids=["million", "offset", "heavy tail", "chain"],
)
def test_distinct_times_stay_apart(times):
    assert_array_equal(snap_ties(times()), times())


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
@pytest.mark.parametrize("time", ["span", "end - start", "difftime(end, start)"])
def test_durations_are_days(small, unit, time):
    span = pd.to_timedelta(small.t * 12, unit="h").dt.as_unit(unit)
    start = pd.Series(pd.date_range("2020-03-25", periods=8, tz="Europe/Paris", unit=unit))
    data = small.assign(span=span, start=start, end=(start + span).dt.tz_convert("UTC"))
    frame = read_frame(f"Surv({time}, d) ~ 1", data, subset="start > '2020-01-01'")
    assert frame.response.unit == "days"
    assert_allclose(frame.response.time, small.t / 2)
    with pytest.raises(SurvquantError, match="Subtract another date"):
        read_frame("Surv(end, d) ~ 1", data)
