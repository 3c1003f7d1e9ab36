"""The fit behind a bias-corrected interval."""

import numpy as np
import pandas as pd
import pytest

import survquant as sq
from tests.support import simulate

pytestmark = pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")


def hits(draw, formula, point, truth, runs, **options):
    """How often each kind of interval holds the truth."""
    found = []
    for seed in range(runs):
        local = sq.cqr(formula, draw(np.random.default_rng(seed)), **options)
        tables = [local.confint(point, method=method) for method in ("wald", "el")]
        found.append([np.mean((table.lower <= truth) & (truth <= table.upper)) for table in tables])
    return np.mean(found, axis=0)


def test_only_a_chosen_bandwidth_is_narrowed():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": np.linspace(0, 3, 600), "y": rng.normal(9, 1, 600)})
    chosen, middle = sq.cqr("y ~ s(x)", data, bandwidth="cv"), {"x": [1.5]}
    assert chosen.bandwidth > 1.5
    given, third = (sq.cqr("y ~ s(x)", data, bandwidth=h) for h in (chosen.bandwidth, 1.0))
    columns = ["std_error", "lower", "upper"]
    found = chosen.confint(middle)
    np.testing.assert_allclose(found[columns], third.confint(middle)[columns], rtol=0.03)
    assert found.estimate.item() == given.predict(middle).item()
    assert given.confint(middle).std_error.item() < 0.9 * found.std_error.item()


def test_delayed_entry_with_a_spread_that_varies_is_covered_across_the_curve():
    def draw(rng):
        x = rng.uniform(size=600)
        time = np.exp(0.5 * np.sin(2 * np.pi * x)) * rng.weibull(1.5, 600)
        entry = rng.uniform(0, 0.8, 600) * (rng.uniform(size=600) < 0.7)
        rows = pd.DataFrame({"x": x, "entry": entry, "time": time, "d": True})
        return rows[entry < time].head(200)

    grid = np.linspace(0.05, 0.95, 7)
    median = np.exp(0.5 * np.sin(2 * np.pi * grid)) * np.log(2) ** (1 / 1.5)
    rates = hits(draw, "Surv(entry, time, d) ~ s(x)", {"x": grid}, median, 150)
    np.testing.assert_allclose(rates, 0.95, atol=0.03)  # three standard errors


def test_censored_rows_at_the_edge_do_not_carry_an_interval_past_the_data():
    lung = sq.datasets.load("lung")
    table = sq.cqr("Surv(time, status) ~ s(age)", lung).confint({"age": np.arange(39, 83)})
    assert (table.lower < lung.time.max()).all()


def test_a_hidden_quantile_has_a_likelihood_limit_but_no_wald_interval():
    data = simulate(400, only_x=True).eval("d = d * (z < 6)").eval("z = z.clip(upper=6)")
    local = sq.cqr("Surv(z, d) ~ s(x)", data)
    grid = np.linspace(0.5, 1.9, 57)
    wald, likelihood = (local.confint({"x": grid}, method=name) for name in ("wald", "el"))
    hidden = wald.estimate.isna()
    assert hidden[grid > 1.3].all()
    assert wald[hidden].drop(columns="tau").isna().all(axis=None)
    assert likelihood.lower[hidden].notna().all()
    assert (likelihood.lower < 5 + grid)[grid > 1.3].all()


def test_summary_says_when_an_estimate_lies_outside_its_interval():
    data = simulate(3000, only_x=True)
    bent = data.eval("z = z - 2 * (x - 1) ** 2 + 2")
    straight, oversmoothed = (
        " ".join(str(sq.cqr("Surv(z, d) ~ s(x)", rows, bandwidth=1).summary()).split())
        for rows in (data, bent)
    )
    assert "outside its interval" in oversmoothed and "outside its interval" not in straight
