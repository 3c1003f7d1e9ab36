import numpy as np
import pandas as pd
import pytest

import survquant as sq
from survquant.inference.dependence import Dependence
from survquant.inference.resampling import standard_errors
from tests.support import FIXED, NEW, PREDICTING, fit, simulate

GRID = {"x": np.linspace(0.3, 1.7, 8)}


def test_wald_error_is_the_asymptotic_one():
    rng = np.random.default_rng(0)
    data = {"x": rng.uniform(0, 2, 20_000), "y": rng.normal(9, 1, 20_000)}
    local, rows = sq.cqr("y ~ s(x)", data, bandwidth=0.3), 20_000 * 0.3 / 2
    for deriv, roughness in ((0, 3 / 5), (1, 15 / 7 / 0.3**2)):
        found = local.confint(GRID, deriv=deriv, bias_correct=False).std_error.mean()
        assert found == pytest.approx(np.sqrt(np.pi / 2 * roughness / rows), rel=0.06)


@pytest.mark.parametrize(
    ("left", "method"), [("z, d", "rdw"), ("z, d", "ipcw"), ("entry, z, d", "ipcw")]
)
def test_the_three_methods_agree_on_many_rows(left, method):
    local = sq.cqr(
        f"Surv({left}) ~ s(x)", simulate(3000, entry="entry" in left), 0.5, method, **FIXED
    )
    tables = [local.confint(GRID, method=name, n_boot=200) for name in ("wald", "el", "bootstrap")]
    lengths = [(table.upper - table.lower).mean() for table in tables]
    assert max(lengths) < 1.25 * min(lengths)


def test_bias_correction_holds_the_peak_that_the_fit_misses():
    data = simulate(5000).eval("z = z - x - 2 * (x - 1) ** 2 + 2")
    local = sq.cqr("Surv(z, d) ~ s(x)", data, bandwidth=0.7)
    corrected, plain = (
        local.confint({"x": [1]}, 0.999, bias_correct=b).iloc[0] for b in (True, False)
    )
    assert corrected.estimate == plain.estimate == pytest.approx((plain.lower + plain.upper) / 2)
    assert plain.upper < 6.75 and corrected.lower < 6.75 < corrected.upper


@pytest.mark.parametrize("method", ["wald", "el", "bootstrap"])
def test_simultaneous_bands_are_wider(method):
    local = sq.cqr("Surv(z, d) ~ s(x)", simulate(), **FIXED)
    narrow, wide = (
        local.confint(GRID, method=method, simultaneous=s, n_boot=200) for s in (False, True)
    )
    assert 1.1 < (wide.upper - wide.lower).mean() / (narrow.upper - narrow.lower).mean() < 1.7


@pytest.mark.parametrize("model", PREDICTING)
@pytest.mark.parametrize("how", [{"extra": " + cluster(id)"}, {"block": 12}])
def test_copies_of_a_row_add_no_information(model, how):
    data = simulate(300).assign(id=range(300))
    copies = data.loc[data.index.repeat(4)]
    once, robust = fit(model, data, fixed=True), fit(model, copies, fixed=True, **how)
    ratios = robust.confint(NEW).std_error / once.confint(NEW).std_error
    assert 0.7 < ratios.mean() < 1.4  # it would be 0.5 if the copies counted


def test_automatic_block_follows_the_dependence():
    rng = np.random.default_rng(0)
    noise = pd.Series(rng.normal(size=2000))
    lengths = [
        sq.cqr("y ~ 1", {"y": y}, block="auto")._problem.block
        for y in (noise, noise.ewm(alpha=0.2).mean())
    ]
    assert lengths[0] <= 6 and lengths[1] >= 30


def test_one_runaway_draw_does_not_swamp_a_standard_error():
    draws = np.random.default_rng(0).normal(size=(200, 1))
    found = standard_errors(np.vstack((draws, [[1e4]])), Dependence(0))
    assert found.item() == pytest.approx(draws.std(ddof=1))
