"""Columns that could be read the wrong way round, and messages that must fit their case."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import survquant as sq
from survquant.formula import read_frame
from survquant.formula.response import RESPONSES
from survquant.responses.right import RightCensored


@pytest.fixture
def melanoma():
    return sq.datasets.load("melanoma")


def incidence(data, cause):
    return sq.cqr("Surv(time, status) ~ 1", data, 0.1, cause=cause).incidence({}, 3000).iloc[0, 0]


def advised(caught):
    """The call that a message recommends."""
    return re.search(r"write (Surv\(.*\))[.;]", str(caught))[1]


@pytest.mark.parametrize(
    "names",
    [
        ("Relapse", "No event", "Death"),
        ("Cardiac death", "Censored", "Other death"),
        ("Alive with relapse", "Event-free", "Dead"),
        ("1 = melanoma", "2 = still alive", "3 = other"),
    ],
)
def test_censoring_is_found_among_sorted_levels(melanoma, names, tmp_path):
    wanted = incidence(melanoma.assign(status=melanoma.status.replace(2, 0)), 1)
    assert wanted == pytest.approx(0.310, abs=5e-4)  # as cmprsk's cuminc gives
    labels, path = dict(enumerate(names, 1)), str(tmp_path / "trial.sav")
    pyreadstat.write_sav(melanoma, path, variable_value_labels={"status": labels})
    text = melanoma.assign(status=melanoma.status.map(labels))
    for data in (pd.read_spss(path), text, text.astype({"status": "category"})):
        assert incidence(data, names[0]) == wanted


@pytest.mark.parametrize(
    ("levels", "chosen", "outcome", "message"),
    [
        (["Death", "Relapse", "Well"], False, pytest.raises, "Which level is censoring"),
        (["Alive", "Accident", "Censored"], False, pytest.raises, "Which level is censoring"),
        (["Krebs", "Lebt", "Unfall"], False, pytest.warns, "'Krebs' is taken as censoring"),
        (["Tumour", "Alive", "Other"], True, pytest.warns, "'Alive' is taken as censoring"),
        (["Alive", "Lost to follow-up", "Dead"], False, pytest.warns, "as a competing event"),
    ],
)
def test_a_doubtful_censoring_level_is_questioned(melanoma, levels, chosen, outcome, message):
    status = pd.Categorical.from_codes(melanoma.status - 1, levels)
    status = status if chosen else status.reorder_categories(sorted(levels))
    with outcome(sq.SurvquantError if outcome is pytest.raises else UserWarning, match=message):
        read_frame("Surv(time, status) ~ 1", melanoma.assign(status=status), cause=levels[2])


def test_a_chosen_first_level_is_censoring(melanoma):
    status = pd.Categorical.from_codes(melanoma.status.map({2: 0, 1: 1, 3: 2}), ["z", "m", "o"])
    assert incidence(melanoma.assign(status=status), "m") == pytest.approx(0.310, abs=5e-4)


@pytest.mark.parametrize(
    ("status", "options", "message"),
    [
        ([None] * 2, {"cause": 1}, "missing in every row"),
        ([0, 0], {"cause": 1}, "is 0 in every row"),
        (["Cardiac death", "Censored"], {}, "status == 'Cardiac death'"),
    ],
)
def test_unusable_statuses(status, options, message):
    with pytest.raises(sq.SurvquantError, match=message):
        read_frame("Surv(t, status) ~ 1", {"t": [1, 2], "status": status}, **options)


@pytest.mark.parametrize(
    ("name", "limits"),
    [("nondetect", 60), ("ND", 60), ("HgCen", 60), ("below_lod", 60), ("flag", 2), ("ND", 1)],
)
def test_a_flag_for_results_below_the_limit(name, limits):
    rng = np.random.default_rng(0)
    level, limit = rng.lognormal(size=100), rng.choice(rng.uniform(0.4, 0.8, limits), 100)
    data = {"y": np.maximum(level, limit), name: level < limit, "detected": level >= limit}
    with pytest.warns(sq.SurvquantWarning, match="below the limit") as caught:
        read_frame(f"Surv(y, {name}, type='left') ~ 1", data)
    for left in (advised(caught[0].message), "Surv(y, detected, type='left')"):
        response = read_frame(f"{left} ~ 1", data).response
        assert response.kind == "left" and (response.event == data["detected"]).all()


def test_events_that_all_lie_at_the_end_of_the_study():
    weeks = np.arange(1.0, 80).clip(max=52)
    with pytest.warns(sq.SurvquantWarning, match=r"all at 52.*Surv\(weeks, flag == 0\)"):
        read_frame("Surv(weeks, flag) ~ 1", {"weeks": weeks, "flag": weeks == 52})


def test_two_limits_get_a_call_that_works():
    data = {"y": np.arange(-3.0, 16).clip(0, 12)}
    with pytest.raises(sq.SurvquantError, match="a floor and a ceiling") as caught:
        sq.cqr("Curv(y, 0, 12) ~ 1", data)
    response = read_frame(f"{advised(caught.value)} ~ 1", data).response
    assert response.lower.tolist() == [-np.inf] * 4 + list(range(1, 12)) + [12] * 4
    assert response.upper.tolist() == [0] * 4 + list(range(1, 12)) + [np.inf] * 4


@pytest.mark.parametrize("left", ["Curv(y, 0)", "Surv(y, y > 0, type='left')"])
def test_a_floor_is_not_called_follow_up(left):
    x = np.linspace(-1, 2, 200)
    data = {"x": x, "y": np.maximum(x + np.random.default_rng(0).normal(0, 0.3, 200), 0)}
    with pytest.warns(sq.SurvquantWarning) as caught:
        sq.cqr(f"{left} ~ x", data).confint({"x": [-0.8, 1]})
    said = " ".join(str(one.message) for one in caught)
    assert "clip(lower=0)" in said and not re.search("follow-up|at risk|log", said)


@pytest.mark.parametrize("right", ["g", "factor(g)", "I(g == 'Zürich')", "relevel(g, 'Zürich')"])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_unicode_forms_are_one_level(lung, right, dtype):
    plain = lung.assign(g=np.where(lung.sex == 1, "Zürich", "Genève"))
    apart = plain.g.map(lambda name: unicodedata.normalize("NFD", name))
    wanted = sq.cqr(f"Surv(time, status) ~ {right}", plain)
    for spelt in (apart, apart.where(lung.age > 60, plain.g)):
        found = sq.cqr(f"Surv(time, status) ~ {right}", plain.assign(g=spelt.astype(dtype)))
        assert_allclose(found.params, wanted.params)
        assert_allclose(found.predict(plain), wanted.predict(plain.assign(g=spelt)))


def test_a_response_keeps_a_column_of_its_own(monkeypatch):
    @dataclass(frozen=True, eq=False, kw_only=True)
    class Dosed(RightCensored):
        dose: np.ndarray
        kind, surv_type, roles = "dosed", "dosed", ("time", "event", "dose")

    monkeypatch.setattr("survquant.formula.response.RESPONSES", [*RESPONSES, Dosed])
    data = {"t": [1, 2, 3], "d": [1, 1, 0], "mg": [5, 6, 7]}
    frame = read_frame("Surv(t, d, mg, type='dosed') ~ 1", data, subset="t != 2")
    assert frame.response.dose.tolist() == [5, 7]


@pytest.mark.parametrize("other", ["Not arrested", "Never arrested", "Lost to follow-up"])
def test_the_recommended_event_is_not_its_opposite(other):
    rows = {"t": [1, 2, 3, 4], "s": ["Arrested", other] * 2}
    with pytest.raises(sq.SurvquantError, match="s == 'Arrested'"):
        sq.cqr("Surv(t, s) ~ 1", rows)


def test_a_cause_that_sorts_first_is_told_why_it_is_refused():
    rows = pd.DataFrame({"t": [1, 2, 3, 4], "s": pd.Categorical(["Arrested", "Released"] * 2)})
    with pytest.raises(sq.SurvquantError, match=r"as the first level.*rename_categories"):
        sq.cqr("Surv(t, s) ~ 1", rows, cause="Arrested")


def test_alive_with_something_is_not_taken_as_censoring():
    rows = {"t": [1, 2, 3, 4, 5, 6], "s": ["Alive with transplant", "Dead", "In follow-up"] * 2}
    with pytest.raises(sq.SurvquantError, match="Which level is censoring"):
        sq.cqr("Surv(t, s) ~ 1", rows, cause="Dead")


def test_events_that_come_after_nearly_all_the_censoring_are_doubted():
    rng = np.random.default_rng(0)
    time, end = rng.exponential(30, 600), rng.uniform(70, 81, 600)
    rows = {"t": np.minimum(time, end), "cens": 1 * (time > end)}
    with pytest.warns(sq.SurvquantWarning, match=r"nine in ten.*cens == 0"):
        sq.cqr("Surv(t, cens) ~ 1", rows)
