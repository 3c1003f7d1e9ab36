import numpy as np
import pytest

import survquant as sq
from tests.support import simulate


@pytest.mark.parametrize("left", ["z, d", "entry, z, d"])
def test_recovers_the_components_and_the_coefficient(left):
    data = simulate(4000, entry="entry" in left)
    data[["z", "entry"]] = data[["z", "entry"]].add(np.sin(3 * data.x) / 2, axis=0)
    fit = sq.cqr(f"Surv({left}) ~ s(x) + s(w) + g", data)
    assert fit.params.iloc[1] == pytest.approx(0.5, abs=0.07)
    x = np.linspace(0.2, 1.8, 9)
    new, truth = {"x": x, "w": x[::-1], "g": ["a"] * 9}, 5 + x + np.sin(3 * x) / 2 - x[::-1] / 2
    np.testing.assert_allclose(fit.predict(new), truth, atol=0.15)
    np.testing.assert_allclose(fit.predict(new, deriv="w"), -0.5, atol=0.25)


def test_a_component_has_mean_zero_and_a_band_that_holds_it():
    data = simulate(400)
    table = sq.cqr("Surv(z, d) ~ s(x) + w + g", data).component("s(x)", simultaneous=True)
    truth = table.index.to_numpy() - data.x.mean()
    assert np.all((table.lower < truth) & (truth < table.upper))
    assert (table.upper - table.lower).median() < 0.6
