"""The hinge solver against HiGHS, which solves the dual problem."""

import numpy as np
import pytest
from scipy.optimize import linprog

from survquant.compiled.screening import minimise
from survquant.compiled.simplex import DEFICIENT, OPTIMAL, UNBOUNDED, solver


def problem(rng):
    """A problem in plain units, with ties, duplicate rows, zero weights or dependent columns."""
    p = int(rng.choice([1, 2, 3, 5, 10, 20]))
    n = int(rng.integers(p, 25 * p + 60))
    x, z = np.column_stack((np.ones(n), rng.normal(size=(n, p - 1)))), rng.normal(size=n)
    if rng.random() < 0.5:
        x, z = np.rint(x), np.rint(z)
    if rng.random() < 0.3:
        rows = rng.integers(max(n // 3, 1), size=n)
        x, z = x[rows], z[rows]
    if p > 2 and rng.random() < 0.15:
        x[:, -1] = 2 * x[:, 1] - x[:, 0]
    kernel = rng.uniform(size=n) * (rng.random(n) > 0.1) if rng.random() < 0.7 else np.ones(n)
    hinge = kernel * (rng.random(n) > rng.choice([0, 0.2, 0.4]))
    return x, z, hinge, rng.choice([0.1, 0.25, 0.5, 0.75]) * (kernel @ x)


@pytest.mark.parametrize("batch", range(10))
def test_reaches_the_objective_of_highs(batch):
    rng, unbounded = np.random.default_rng(batch), 0
    for _ in range(300):
        x, z, hinge, linear = problem(rng)
        (n, p), bounds = x.shape, np.column_stack((0 * hinge, hinge))
        dual = linprog(z, A_eq=x.T, b_eq=linear, bounds=bounds, method="highs")
        columns, unit = 10.0 ** rng.integers(-8, 9, p), 10.0 ** rng.integers(-8, 9)
        coef = rng.normal(size=p) * unit / columns * rng.choice([0, 1])
        status = minimise(
            solver(),
            np.ascontiguousarray((x * columns).T), z * unit, hinge, n, linear * columns, coef,
            int(rng.choice([n, 3 * p])), np.empty((2, n)),
        )  # fmt: skip
        if dual.status == 2:
            unbounded += 1
            assert status == UNBOUNDED
            continue
        full_rank = hinge.any() and np.linalg.matrix_rank(x[hinge > 0]) == p
        assert status == (OPTIMAL if full_rank else DEFICIENT)
        coef = coef * columns / unit
        objective = hinge @ np.maximum(x @ coef - z, 0) - linear @ coef
        assert objective == pytest.approx(-dual.fun, abs=1e-7 * (1 + hinge.sum()))
    assert 0 < unbounded < 200
