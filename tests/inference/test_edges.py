"""Limits at the edge of what visits, or late entries, let the data show."""

import numpy as np
import pandas as pd
import pytest

import survquant as sq

pytestmark = pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")


@pytest.mark.parametrize("right", ["1", "g", "s(x)"])
def test_a_level_just_under_a_plateau_of_intervals_has_no_upper_limit(right):
    rng = np.random.default_rng(0)
    phase, cured = rng.uniform(0, 4, 400), np.arange(400) % 4 < 2
    upper = phase + 4 * np.ceil((rng.lognormal(2.3, 0.4, 400) - phase) / 4)
    rows = pd.DataFrame({
        "l": np.where(cured, phase + 40, (upper - 4).clip(0)), "r": np.where(cured, np.nan, upper),
        "g": np.arange(400) % 2, "x": np.arange(400) // 4,
    })  # fmt: skip
    fit = sq.cqr(f"Surv(l, r, type='interval2') ~ {right}", rows, [0.25, 0.47])
    table = fit.confint({"g": [0], "x": [50]})  # half have the event, give or take 0.05
    assert np.isfinite(table.estimate).all()
    assert np.isinf(table.upper).tolist() == [False, True]


def test_the_largest_level_of_intervals_does_not_depend_on_the_levels_asked():
    rng = np.random.default_rng(0)
    g, time = np.arange(600) % 2, rng.lognormal(size=600)
    upper = np.ceil(time * np.where(g, 3, 0.5))  # most of one group lie before the first visit
    rows = {"l": np.where(upper > 1, np.minimum(upper - 1, 5), np.nan), "g": g}
    rows["r"] = np.where(upper > 5, np.nan, upper)
    low, high = (
        sq.cqr("Surv(l, r, type='interval2') ~ g", rows, tau).identified_tau
        for tau in (0.123, np.arange(1, 100) / 100)
    )
    assert low == high


def test_the_first_cohort_with_an_answer_allows_for_the_deaths_before_its_entry():
    def covers(seed):
        rng = np.random.default_rng(seed)
        born, death = (
            rng.uniform(1790, 1812, 3000),
            60 + 10 * np.log1p(5 * rng.exponential(size=3000)),
        )
        rows = pd.DataFrame({"born": born, "entry": np.maximum(1860 - born, 60), "age": death})
        fit = sq.cqr("Surv(entry, age, age > 0) ~ s(born)", rows.query("entry < age"), 0.25)
        first = fit.confint({"born": np.arange(1794, 1802, 0.5)}).dropna().iloc[0]
        return first.lower < 60 + 10 * np.log1p(-5 * np.log(0.75)) < first.upper

    assert sum(map(covers, range(8))) >= 6
