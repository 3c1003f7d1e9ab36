import datetime
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from survquant.errors import SurvquantError, SurvquantWarning
from survquant.formula import read_frame
from survquant.storage import problems


def test_missing_input_gives_a_row_in_place(small):
    frame = read_frame("Surv(t, d) ~ s(x, by = g) + z + cluster(d)", small, weights="t")
    new = pd.DataFrame({"z": [1, None, 2], "g": ["b", "a", None], "x": 3}, index=[7, 7, 0])
    design = frame.encode(new)
    assert (list(design.index), list(design.complete)) == ([7, 7, 0], [True, False, False])
    assert_array_equal(design.linear, [[1, 1], [np.nan] * 2, [np.nan] * 2])
    assert_array_equal(design.smooths[0].values[:, 0], [3, np.nan, np.nan])
    assert list(design.smooths[0].codes) == list(design.factors[:, 0]) == [1, -1, -1]
    assert not frame.encode({"x": None, "z": None, "g": None}).complete.any()
    assert frame.encode(new.iloc[:0]).linear.shape == (0, 2)


@pytest.mark.parametrize(
    "right",
    [
        *("scale(x) + g", "poly(x, 2):g", "bs(x) + z", "ns(x, 2)", "I(x - mean(x)) + I(z / sd(z))"),
        *("cut(x, 3)", "as.numeric(factor(x))", "relevel(g, 2)", "factor(g, labels = 1:2)"),
        "cut(x, quantile(x), include.lowest = TRUE)",
    ],
)
def test_one_row_gets_its_training_value(small, right):
    frame = read_frame(f"t ~ {right}", small.astype({"g": pd.CategoricalDtype(["b", "a"])}))
    for row in range(8):
        for new in (small.iloc[[row], ::-1], small.iloc[row].to_dict(), small.iloc[row]):
            assert_allclose(frame.encode(new).linear[0], frame.design.linear[row], atol=1e-14)


@pytest.mark.parametrize(
    ("right", "new", "message"),
    [
        ("g", {"g": "c"}, "'c'.*not seen"),
        ("g", {"g": 1}, "numbers cannot stand"),
        ("I(g == 'a')", {"g": "A"}, "Did you mean 'a'"),
        ("factor(d)", {"d": 2}, "'2'"),
        ("s(x, by = d)", {"x": 1, "d": 0.5}, "'0.5'"),
        ("x", {"x": "3"}, "numbers as text"),
        ("x", {"x": pd.Timedelta(days=1)}, "duration"),
        ("x", {"X": 3}, "newdata has no column 'x'"),
        ("x", [1, 2], "not list"),
    ],
)
def test_refusals(small, right, new, message):
    frame = read_frame(f"t ~ {right}", small)
    with pytest.raises(SurvquantError, match=message):
        frame.encode(new)


def test_level_only_in_dropped_rows_is_unseen(small):
    small.loc[0, "g"] = "c"
    frame = read_frame("t ~ g", small, subset="x > 1")
    assert list(frame.columns().g.cat.categories) == ["a", "b"]
    with pytest.raises(SurvquantError, match="not seen"):
        frame.encode(small)


def test_undefined_new_values_are_nan_with_one_warning(small):
    frame = read_frame("t ~ log(x) + sqrt(x)", small)
    with pytest.warns(SurvquantWarning, match=r"log\(x\) in 2 rows") as caught:
        design = frame.encode({"x": [0, -1, 1]})
    assert (list(design.complete), len(caught)) == ([False, False, True], 1)
    assert np.isnan(design.numeric[:2]).all()


def is_plain(state):
    if type(state) is dict:
        return all(map(is_plain, [*state, *state.values()]))
    if type(state) in (list, tuple):
        return all(map(is_plain, state))
    if type(state) is np.ndarray:
        return state.dtype != object
    return state is None or type(state) in (str, int, float, bool)


DAYS = pd.date_range("2020-03-25", periods=8, name="day")
INDEXES = {
    "range": pd.RangeIndex(2, 18, 2),
    "strings": pd.Index(list("abcdefga"), name="id"),
    "mixed": pd.Index([1, "a", 2.5, None, (1, "b"), b"x", datetime.date(2020, 1, 1), True]),
    "nullable": pd.Index([1, None, 3, 4, 5, 6, 7, 8], dtype="Int64"),
    "dates": DAYS,
    "zoned": DAYS.tz_localize("Europe/Paris"),
    "utc": DAYS.tz_localize("UTC"),
    "offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=5.5))),
    "periods": DAYS.to_period("M"),
    "durations": DAYS - DAYS[0],
    "intervals": pd.interval_range(0, 8),
    "categories": pd.CategoricalIndex(list("abababab"), list("bca"), ordered=True),
    "multi": pd.MultiIndex.from_arrays([list("aabbccdd"), DAYS.tz_localize("Asia/Tokyo")]),
}


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize("subset", [None, "x != 3"])
def test_state_keeps_the_index(small, index, subset):
    frame = read_frame("t ~ x", small.set_axis(INDEXES[index]), subset=subset)
    state = problems.write_frame(frame)
    assert is_plain(state)
    rebuilt = problems.read_frame(state).index
    assert rebuilt.equals(frame.index)
    assert (rebuilt.names, str(rebuilt.dtype)) == (frame.index.names, str(frame.index.dtype))


@pytest.mark.parametrize(
    ("right", "options"),
    [
        ("s(x, by = g) + scale(z) + cluster(g)", {"weights": "x", "start_time": 2}),
        ("si(x, I(z > limit))", {"context": {"limit": 0}}),
        ("g + bs(x, Boundary.knots = c(0, 10)) - 1", {}),
        (". - 1", {"covariates_only": True}),
        ("a * (x - mean(x))", {"parameters": ["a"]}),
    ],
)
def test_state_rebuilds_an_equal_frame(small, right, options, assert_same):
    frame = read_frame(f"Surv(t - 2, t, d) ~ {right}", small, **options)
    state = problems.write_frame(frame)
    assert is_plain(state)
    rebuilt = problems.read_frame(state)
    assert_same(rebuilt, frame)
    for name in ("coding", "start_time"):
        assert getattr(rebuilt.response, name) == getattr(frame.response, name)
    for name in ("kind", "dropped", "weighted", "cluster_name"):
        assert getattr(rebuilt, name) == getattr(frame, name)


def test_state_opens_in_a_new_process(small):
    frame = read_frame("t ~ poly(x, degree) + g", small, context={"degree": 2})
    script = (
        "import pickle, sys; from survquant.storage import problems;"
        "frame = problems.read_frame(pickle.load(sys.stdin.buffer));"
        "pickle.dump(frame.encode({'x': 2.5, 'g': 'b'}).linear, sys.stdout.buffer)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        input=pickle.dumps(problems.write_frame(frame)),
        capture_output=True,
        check=True,
        cwd=Path(__file__).parents[2],
    )
    assert_array_equal(pickle.loads(done.stdout), frame.encode({"x": 2.5, "g": "b"}).linear)
