"""Cens(...) against the same rows coded by hand."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import survquant as sq
from survquant.formula import read_frame

pytestmark = pytest.mark.filterwarnings("ignore:Missing values")
INF = np.inf


@pytest.fixture(scope="module")
def assay():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.random(150), "lod": rng.choice([0.5, 0.8], 150)})
    level = np.exp(rows.x + rng.normal(0, 0.8, 150)).round(3)
    rows["low"], rows["high"], rows["y"] = level < rows.lod, level > 5, level.clip(rows.lod, 5)
    rows["result"] = np.select([rows.low, rows.high], ["<", ">"], "") + rows.y.astype(str)
    return rows.assign(worded=rows.result.mask(rows.low, "ND"))


def ends(results, **columns):
    left = "Cens(r, limit=lod)" if columns else "Cens(r)"
    data = {"r": [*results, "<-9", ">999"]} | columns  # the two more make it an interval response
    response = read_frame(f"{left} ~ 1", data).response
    return list(zip(response.lower[:-2], response.upper[:-2], strict=True))


@pytest.mark.parametrize("link", ["identity", "log"])
@pytest.mark.parametrize(
    ("subset", "by_hand"),
    [
        ("!high", "Surv(y, !low, type='left')"),
        ("!low", "Surv(y, !high)"),
        ("!low & !high", "y"),
        (None, "Surv(ifelse(low, NA, y), ifelse(high, NA, y), type='interval2')"),
    ],
)
def test_the_rows_used_decide_the_kind(assay, subset, by_hand, link):
    wanted = sq.cqr(f"{by_hand} ~ x", assay, subset=subset, link=link)
    found = sq.cqr("Cens(worded, limit=lod) ~ x", assay, subset=subset, link=link)
    assert found.method == wanted.method
    assert_allclose(pickle.loads(pickle.dumps(found)).tidy(), wanted.tidy())
    typed = sq.cqr("Cens(result) ~ x", pl.from_pandas(assay), subset=subset, link=link)
    assert_allclose(typed.predict(), wanted.predict())


@pytest.mark.parametrize(
    ("results", "wanted"),
    [
        ([" < 0.5", "<=.5", "≤0.5", "\uff1c0.5", "<5E-1", "<0,5"], [(-INF, 0.5)] * 6),
        ([">100", "≥ 100", ">=1e2"], [(100, INF)] * 3),
        ([0.7, "0,7", "\u22122", "2-5", "2 to 5"], [(0.7, 0.7)] * 2 + [(-2, -2)] + [(2, 5)] * 2),
        (["0.7", ">1,000", "1,234.5"], [(0.7, 0.7), (1000, INF), (1234.5, 1234.5)]),
        (["0,7", "1,250", "1.234,5"], [(0.7, 0.7), (1.25, 1.25), (1234.5, 1234.5)]),
        (["1.250", "", "NA", None], [(1.25, 1.25)]),
    ],
)
def test_spellings(results, wanted):
    assert ends(results) == wanted


def test_words_take_the_limit():
    words = ["ND", "n.d.", "Not detected", "non-detect", "<LOD", "< loq", "BLQ", "BDL", "<LLOQ"]
    assert ends([*words, "<2"], lod=0.3) == [(-INF, 0.3)] * len(words) + [(-INF, 2)]


@given(st.lists(st.tuples(st.sampled_from("<> "), st.floats(-1e9, 1e9)), min_size=1, max_size=9))
def test_printed_numbers_read_back(rows):
    wanted = [(-INF if sign == "<" else y, INF if sign == ">" else y) for sign, y in rows]
    assert_array_equal(ends([f"{sign}{y!r}" for sign, y in rows]), wanted)


@pytest.mark.parametrize(
    ("left", "odd", "message"),
    [
        ("Cens(r)", "ND", r"'ND' in 1 row whose limit is not known.*Cens\(r, limit="),
        ("Cens(r, limit=lod)", "BLQ", "Fill the limit in"),
        *(("Cens(r)", odd, f"cannot be read in 1 row: it holds '{odd}'")
          for odd in ("0.5 U", "haemolysed", ">ULOQ", "5-2", ">1,000", "1.2.3", "<")),
        *(("r", odd, r"censored, not missing.*Cens\(r, limit=") for odd in ("ND", "<LOD", "BLQ")),
        ("log(r)", ">100", r"Cens\(r\) as the whole left side, with link='log'"),
        ("log(Cens(r))", "<1", "add link='log'"),
    ],
)  # fmt: skip
def test_refusals(left, odd, message):
    data = pd.DataFrame({"r": [odd, "1", "2", "3"], "lod": [np.nan, 1, 1, 1]})
    with pytest.raises(sq.SurvquantError, match=message):
        sq.cqr(f"{left} ~ 1", data)
    if left.startswith("Cens"):
        assert sq.beran(f"{left} ~ 1", data, subset="!is.na(lod)").nobs == 3


def test_nothing_measured_and_nothing_censored():
    with pytest.raises(sq.SurvquantError, match="below a limit in every row"):
        sq.cqr("Cens(r) ~ 1", {"r": ["<1", "<2"]})
    with pytest.warns(sq.SurvquantWarning, match=r"Curv\(pmax\(r, 2\), 2\)"):
        sq.cqr("Cens(r, limit=2) ~ 1", {"r": np.arange(30.0)})


def test_results_with_only_a_ceiling_take_start_time(assay):
    rows = assay.query("~low")
    found = sq.cqr("Cens(result) ~ x", rows, start_time=1)
    assert_allclose(found.params, sq.cqr("Surv(y, !high) ~ x", rows, start_time=1).params)


@pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")
def test_a_floor_bounds_a_coefficient_as_a_ceiling_does():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"g": np.arange(400) % 2})
    level = 3 - 1.9 * rows.g + rng.normal(size=400)
    rows["low"], rows["high"] = level.where(level > 1).clip(upper=5), level.clip(lower=1)
    rows["high"] = rows.high.where(level < 5)
    floor = sq.cqr("Surv(low, high, type='interval2') ~ g", rows).tidy().loc["g"]
    ceiling = sq.cqr("Surv(-high, -low, type='interval2') ~ g", rows).tidy().loc["g"]
    assert np.isinf(floor.lower) and np.isinf(ceiling.upper)
    assert floor.upper == pytest.approx(-ceiling.lower, abs=0.1)
