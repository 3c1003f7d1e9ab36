"""Model matrices and start times against R's, stored by reference/formula/model_matrix.R."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from survquant import datasets
from survquant.formula import read_frame
from survquant.storage import problems

REFERENCE = Path(__file__).parents[1] / "reference" / "formula"
TYPES = {"grade": pd.CategoricalDtype(["low", "mid", "high"], ordered=True)}
TRAIN = pd.read_csv(REFERENCE / "train.csv", dtype=TYPES)
NEW = pd.read_csv(REFERENCE / "new.csv")


def stored(name):
    return [json.loads(line) for line in (REFERENCE / name).read_text().splitlines()]


def parts(name):
    """Reduce a column's name to what R's spelling and ours have in common."""
    plain = re.sub(r"\[T\.|[\[\]()\"' ]", "", name).lower()
    return sorted(plain.split(":"))


@pytest.mark.parametrize("case", stored("model_matrix.jsonl"), ids=lambda case: case["right"])
def test_model_matrix(case):
    frame = read_frame(f"y ~ {case['right']}", TRAIN)
    design = frame.design
    if case["right"] != "1":
        assert frame.kind == "linear"
    assert list(frame.index) == case["rows"]
    assert_allclose(design.linear, case["matrix"], rtol=1e-11, atol=1e-12)
    assert [list(columns) for columns in design.terms.values()] == [
        [column for column, term in enumerate(case["assign"]) if term == number]
        for number in range(1, max(case["assign"]) + 1)
    ]
    if case["right"] != "ns(x)":
        assert list(map(parts, design.names)) == list(map(parts, case["names"]))

    assert_allclose(frame.encode(frame.columns()).linear, design.linear, rtol=0, atol=1e-14)
    for fitted in (frame, problems.read_frame(problems.write_frame(frame))):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "bs.* is extrapolated")
            assert_allclose(fitted.encode(NEW).linear, case["new"], rtol=1e-11, atol=1e-12)


def product_limit(frame, times):
    hazards = [
        np.sum(frame.response.event & (frame.response.time == time))
        / np.sum((frame.response.entry < time) & (time <= frame.response.time))
        for time in times
    ]
    return np.cumprod(1 - np.array(hazards))


@pytest.mark.parametrize("case", stored("start_time.jsonl"), ids=lambda case: case["start"])
def test_start_time(case):
    frame = read_frame(
        "Surv(entry, exit, cens) ~ 1",
        datasets.load("channing"),
        subset="sex == 'Male' & entry < exit",
        start_time=case["start"],
    )
    times = np.unique(frame.response.time)
    survival = product_limit(frame, times)
    assert list(times) == case["time"]
    assert_allclose(survival, case["survival"], rtol=1e-11)
    assert frame.response.entry.min() == pytest.approx(case["start"], rel=1e-15)
    if case["start"] == 816:
        assert times[survival <= 0.5][0] == 1009
        assert frame.dropped["ended before start_time"] == 2
