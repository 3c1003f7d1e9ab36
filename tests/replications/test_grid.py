"""A seeded slice of the grid of vignettes/replications/grid.py, its plan, and its harness."""

import importlib
import sys
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).parents[2] / "vignettes" / "replications"
SLICE = [
    ("right", "linear", "20 covariates", "coefficients", 25),
    ("complete", "additive", "20 covariates", "coefficients", 12),
    ("left", "location_reg", "20 covariates", "coefficients", 15),
    ("interval", "linear", "rare levels", "coefficients", 20),
    ("entry", "beran(g)", "uneven weights", "predictions", 60),
    ("limit", "~ 1", "survey", "predictions", 120),
    ("right", "by=", "whole numbers", "predictions", 20),
    ("competing", "beran(g)", "cured share", "risk", 50),
]


@pytest.fixture
def grid(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    return importlib.import_module("grid")


@pytest.fixture
def study(grid, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["grid.py"])
    return grid.Study(runs=25)


def test_the_errors_have_the_size_of_their_standard_errors(grid, study, tmp_path):
    """The log of the mean square of n standard normal errors has a variance of about 2 / n.

    So a cell fails if its variance is about twice or half what it should be, and the slice as a
    whole if all are 30% off. A cell has four deviations, as one fit's errors are not independent.
    """
    logs, variances = [], []
    for *settings, answer, runs in SLICE:
        design = grid.Design(*settings)
        found = study.resume(grid.run, {design: (answer,)}, tmp_path, runs)[design]
        row = grid.summarise(design, answer, found)
        assert row["faults"] == 0 and row["NaN"] < 5 and row["errs"] < grid.WORST, row
        logs.append(2 * np.log(row["z"]))
        variances.append(2 / runs / found[0][answer]["value"].shape[1])
        assert abs(logs[-1]) < 4 * np.sqrt(variances[-1]), row
    assert abs(np.sum(logs)) < 3 * np.sqrt(np.sum(variances))


def test_every_pair_that_has_a_meaning_meets_in_a_cell_that_is_not_refused(grid):
    offered = {
        pair: dict.fromkeys(grid.ANSWERS, pair != ("interval", "si()"))
        for pair in product(grid.RESPONSES, grid.MODELS)
    }
    possible = [
        (*settings, name)
        for settings in product(grid.RESPONSES, grid.MODELS, grid.CONDITIONS)
        for design in (grid.Design(*settings, null) for null in (False, True))
        for name, answer in grid.ANSWERS.items()
        if design.meaningful and offered[settings[:2]][name] and answer.applies(design)
    ]
    planned = [
        (one.response, one.model, one.condition, name)
        for one, own in grid.plan(offered).items()
        for name in own
    ]
    wanted, met = (
        {pair for cell in cells for pair in combinations(cell, 2)} for cells in (possible, planned)
    )
    assert met == wanted and len(planned) < len(possible) / 20


def test_a_study_resumes_and_a_run_that_raises_is_a_fault(grid, study, tmp_path):
    design, calls = grid.Design("right", "linear", "plain"), []

    def run(rng, cell, answers):
        calls.append(rng.random())
        if len(calls) == 3:
            raise ZeroDivisionError("in the third run")
        return {"check": {"value": np.array([[calls[-1] < 0.5], [0], [np.nan]]), "warnings": ()}}

    study.resume(run, {design: ()}, tmp_path, runs=10)
    found = study.resume(run, {design: ()}, tmp_path)[design]
    assert len(found) == len(set(calls)) == len(calls) == 25
    row = grid.summarise(design, "check", found)
    assert row["faults"] == 1 and "in the third run" in row["said"]
    assert row["errs"] == pytest.approx(100 * np.mean(np.delete(calls, 2) < 0.5))
