"""Mixed derivatives, the pilot's own kernel, a given direction, and the entry's distribution."""

import pickle

import numpy as np
import pandas as pd
import pytest

import survquant as sq
from tests.support import NEW, simulate


@pytest.mark.parametrize(
    ("right", "options"),
    [
        ("s(x, w)", {"degree": 2, "bandwidth": 1.5}),
        ("s(x, w)", {"degree": 2}),
        ("s(x, w, k=49)", {}),
    ],
)
def test_a_mixed_derivative_is_the_true_one(right, options):
    rows = simulate(2000).eval("y = 3 * x * w + x**2 + (time - 5 - x + w / 2) / 5")
    result, point = sq.cqr(f"y ~ {right}", rows, **options), {"x": [1.0], "w": [1.0]}
    for deriv, truth in ((("x", "w"), 3), (["x", "x"], 2)):
        row = result.confint(point, deriv=deriv).iloc[0]
        assert abs(row.estimate - truth) < 3.5 * row.std_error and row.std_error < 1


def test_the_pilot_has_a_kernel_of_its_own():
    def weights(kernel, **control):
        result = sq.cqr(
            "Surv(z, d) ~ s(x)",
            simulate(),
            kernel=kernel,
            bandwidth=1,
            pilot_bandwidth=0.3,
            control=sq.Control(**control),
        )
        return pickle.loads(pickle.dumps(result))._model.pilot.corrections[0].loss(0.5).hinge

    found = weights("epanechnikov", pilot_kernel="gaussian")
    assert np.array_equal(found, weights("gaussian")) and not np.allclose(
        found, weights("epanechnikov")
    )


def test_a_fixed_direction_is_a_curve_along_that_index():
    data, options = simulate(), {"bandwidth": 0.7, "method": "ipcw", "pilot_bandwidth": np.inf}
    found = sq.cqr("Surv(z, d) ~ si(x, w)", data, direction={"w": -3, "x": 4}, **options)
    wanted = sq.cqr("Surv(z, d) ~ s(I(0.8 * x - 0.6 * w))", data, **options)
    np.testing.assert_allclose(found.confint(NEW), wanted.confint(NEW))
    assert found.params.tolist() == pytest.approx([0.8, -0.6]) and not found.bse.any()
    assert "as given" in dict(pickle.loads(pickle.dumps(found)).summary().facts)["Direction"]


def test_a_start_leads_to_the_same_direction():
    found, wanted = (
        sq.cqr("Surv(z, d) ~ si(x, w)", simulate(600), start=start) for start in ([1, 0], None)
    )
    assert np.all(np.abs(found.params - wanted.params) < wanted.bse)
    with pytest.raises(sq.SurvquantError, match="a number for each of x, w"):
        sq.cqr("Surv(z, d) ~ si(x, w)", simulate(), start=[1])


def test_the_entrys_distribution_is_lynden_bells():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {"entry": rng.uniform(0, 2, 400), "t": rng.exponential(size=400), "x": rng.random(400)}
    ).query("entry < t")
    result = sq.cqr("Surv(entry, t, TRUE) ~ x", rows, 0.7, "lynden-bell")
    at_risk = np.array([((rows.entry <= one) & (rows.t > one)).sum() for one in rows.entry])
    wanted = [np.prod(1 - 1 / at_risk[rows.entry > time]) for time in (0.5, 1, 1.5)]
    np.testing.assert_allclose(result.entry_distribution([0.5, 1, 1.5]), wanted)
