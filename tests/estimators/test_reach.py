"""The short cut past the map of what the data reach never contradicts the map."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from survquant.censoring.sample import Sample
from survquant.censoring.windows import Points
from survquant.estimators.reach import ReachMap, plainly_reached


def verdicts(seed, n, level, digits):
    """Censor a random stretch of x more heavily than the rest, and judge it both ways."""
    rng = np.random.default_rng(seed)
    x = np.sort(rng.exponential(size=n).round(digits))
    heavy = np.abs(np.linspace(0, 1, n) - rng.uniform(-0.2, 1.2)) < rng.uniform(0, 0.25)
    time, limit = rng.exponential(size=n), np.where(heavy, rng.uniform(0, 1.5), rng.uniform(1, 4))
    sample = Sample(np.minimum(time, limit), time <= limit, None, rng.uniform(1, 3, n))
    reach = ReachMap(Points.of(x[:, None]), sample, level).at(Points.of(x[:, None]))
    return plainly_reached(sample, level), bool(reach.reached.min() >= level)


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(20, 2000), st.floats(0.1, 0.9), st.integers(0, 4))
def test_what_is_plainly_reached_is_reached(seed, n, level, digits):
    plainly, mapped = verdicts(seed, n, level, digits)
    assert mapped or not plainly


def test_the_short_cut_is_often_taken_and_sometimes_refused():
    found = {verdicts(seed, 500, 0.5, 4) for seed in range(30)}
    assert found == {(True, True), (False, True), (False, False)}
