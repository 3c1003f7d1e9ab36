import numpy as np
import pandas as pd
import pytest

import survquant as sq
from tests.support import reference, simulate

R = reference("responses")


@pytest.mark.parametrize("case", R["powell"])
def test_the_objective_is_no_worse_than_crqs(case):
    rows = pd.DataFrame(case["rows"])
    fit = sq.cqr("Curv(y, floor, ctype='left') ~ x + w", rows, method="Powell")

    def objective(coef):
        return np.abs(rows.y - np.maximum(coef[0] + rows[["x", "w"]] @ coef[1:], rows.floor)).sum()

    assert objective(fit.params.to_numpy()) <= objective(np.array(case["coef"])) + 1e-8


def test_a_limit_that_no_fit_reaches_changes_nothing():
    rows = simulate().eval("y = time.clip(upper=7.2)")
    found = sq.cqr("Curv(y, 7.2, ctype='right') ~ x + w", rows, 0.25)
    np.testing.assert_allclose(found.params, sq.cqr("time ~ x + w", rows, 0.25).params)


def test_the_variance_is_that_of_the_rows_inside_the_limit():
    variances = []
    for seed in range(20):
        x, noise = np.random.default_rng(seed).normal(size=(2, 4000))
        variances.append(
            sq.cqr("Curv(y, 0) ~ x", {"x": x, "y": np.maximum(2 * x + noise, 0)}).bse ** 2
        )
    moments = np.array([[0.5, (2 * np.pi) ** -0.5], [(2 * np.pi) ** -0.5, 0.5]])
    np.testing.assert_allclose(
        np.mean(variances, 0), np.diag(np.linalg.inv(moments)) * np.pi / 2 / 4000, rtol=0.2
    )


@pytest.mark.parametrize(
    ("left", "words"),
    [("Curv(time, 5.5)", "time is below its limit 5.5 in"), ("Surv(z, d)", r"as in Curv\(y, yc\)")],
)
def test_a_bad_request_is_named(left, words):
    with pytest.raises(sq.SurvquantError, match=words):
        sq.cqr(f"{left} ~ x", simulate(), method="powell")
