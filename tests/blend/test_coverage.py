"""The default curves' variances and coverage, against their spread over simulated samples."""

import numpy as np
import pandas as pd
import pytest

import survquant as sq
from tests.support import simulate

pytestmark = pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")


def wavy(seed, entry=False):
    """Rows whose median is 5 + x + sin(4 x), with every kind of response."""
    rows = simulate(400, seed, entry=entry, only_x=True, responses=True)
    times = ("z", "entry", "lower", "upper")
    return rows.assign(**{name: rows[name] + np.sin(4 * rows.x) for name in times})


def assert_the_variance_is_that_over_samples(tables):
    found = pd.concat(tables).groupby(level=0)
    # From the quartiles: this variance leaves out the rare choice of a far narrower window.
    spread = (found.estimate.quantile(0.75) - found.estimate.quantile(0.25)) / 1.349
    ratio = (found.std_error.median() ** 2).sum() / (spread**2).sum()
    assert 1 / 1.3 < ratio < 1.3


@pytest.mark.parametrize(
    ("formula", "options", "derivs"),
    [
        ("Surv(z, d) ~ s(x)", {}, (0, 1)),
        ("Surv(entry, z, d) ~ s(x)", {}, (0,)),
        ("Surv(z, d) ~ s(x, k=8)", {}, (0,)),
        ("Surv(z, cause) ~ s(x)", {"tau": 0.35, "cause": 1}, (0,)),
        ("Surv(lower, upper, type='interval2') ~ s(x)", {}, (0,)),
    ],
)
def test_the_variance_is_that_of_the_estimates_when_the_smoothness_is_clear(
    formula, options, derivs
):
    grid = {"x": np.linspace(0.2, 1.8, 9)}
    fits = [sq.cqr(formula, wavy(seed, "entry" in formula), **options) for seed in range(80)]
    for deriv in derivs:
        assert_the_variance_is_that_over_samples(
            [fit.confint(grid, deriv=deriv, bias_correct=False) for fit in fits]
        )


def test_a_surface_has_the_variance_that_it_shows_over_samples():
    grid = {"x": np.repeat(np.linspace(0.2, 1.8, 7), 3), "w": np.tile([0.3, 1, 1.7], 7)}
    fits = (sq.cqr("Surv(z, d) ~ s(x, w)", wavy(seed)) for seed in range(40))
    assert_the_variance_is_that_over_samples(
        [fit.confint(grid, bias_correct=False) for fit in fits]
    )


@pytest.mark.parametrize("right", ["s(x)", "s(x, k=8)"])
def test_copies_of_a_row_in_one_cluster_add_no_information(right):
    ratios, grid = [], {"x": np.linspace(0.2, 1.8, 9)}
    for seed in range(8):
        rows = simulate(300, seed, only_x=True).assign(id=np.arange(300))
        once = sq.cqr(f"Surv(z, d) ~ {right}", rows)
        thrice = sq.cqr(f"Surv(z, d) ~ {right} + cluster(id)", pd.concat([rows] * 3))
        ratios.append(np.mean(thrice.confint(grid).std_error / once.confint(grid).std_error))
    assert 1 / 1.3 < np.mean(ratios) ** 2 < 1.3


def test_a_faint_bend_is_covered_as_the_manual_says():
    grid, hits, squares = np.linspace(0.05, 0.95, 19), [], []
    truth = 9 + 0.25 * np.cos(4 * np.pi * grid)
    for seed in range(150):
        rng = np.random.default_rng(seed)
        x = rng.uniform(size=200)
        fit = sq.cqr("y ~ s(x)", {"x": x, "y": rng.normal(9 + 0.25 * np.cos(4 * np.pi * x), 0.7)})
        tables = [fit.confint({"x": grid}, cautious=cautious) for cautious in (False, True)]
        hits.append([(table.lower < truth) & (truth < table.upper) for table in tables])
        squares.append([tables[0].std_error ** 2, (tables[0].estimate - truth) ** 2])
    # With its allowance for bias, the variance stands for the whole squared error.
    claimed, actual = np.mean(squares, axis=(0, 2))
    assert 1 / 1.3 < claimed / actual < 1.3
    default, cautious = np.mean(hits, axis=0)
    # The rates are 91% across the curve, and 96% at its peak; the margins are three errors.
    assert default.mean() == pytest.approx(0.91, abs=0.035)
    assert cautious[9] == pytest.approx(0.96, abs=0.048) and cautious[9] > default[9]
