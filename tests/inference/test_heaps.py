"""Tests of a coin where the recorded times have heaps and lulls."""

import numpy as np
import pytest

import survquant as sq

pytestmark = pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")
WEEKS = np.repeat(np.arange(1, 21), np.tile([10, 5, 5, 150], 5))  # most are given in whole months


def test_a_coin_between_two_heaps_is_seldom_significant():
    def pvalue(seed):
        coin = np.random.default_rng(seed).integers(2, size=len(WEEKS))
        return sq.cqr("t ~ coin", {"t": WEEKS, "coin": coin}, 0.412).pvalues["coin"]

    # A test at 5% rejects 12 of 100 once in 200 tries. A smooth hazard alone rejects 70.
    assert sum(pvalue(seed) < 0.05 for seed in range(100)) < 12


def test_a_real_effect_keeps_its_own_variance():
    arm = np.arange(2 * len(WEEKS)) % 2
    rows = {"t": np.repeat(WEEKS, 2) + 40 * arm, "arm": arm}
    assert sq.cqr("t ~ arm", rows, 0.412)._model.linearised(0).factor == 1


def test_a_level_within_the_first_recorded_time_is_questioned():
    rng = np.random.default_rng(0)
    rows = {"t": np.ceil(rng.exponential(4, 1000)), "x": rng.normal(size=1000)}  # 22% in month 1
    with pytest.warns(sq.SurvquantWarning, match="tau = 0.1 lies within the first recorded time"):
        sq.cqr("t ~ x", rows, [0.1, 0.5])
