"""A direction's tests and intervals, where the covariates' units differ."""

import warnings

import numpy as np
import pandas as pd

import survquant as sq
from survquant.inference.direction import UnitVector
from survquant.inference.joint import Joint


def test_the_p_values_of_a_direction_do_not_depend_on_the_units():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"age": rng.normal(size=300), "sex": rng.integers(2, size=300)})
    rows["y"] = 0.35 * rows.age + 0.5 * rng.normal(size=300)
    fits = [sq.cqr("y ~ si(age, sex)", rows.assign(age=unit * rows.age)) for unit in (1, 365)]
    np.testing.assert_allclose(fits[0].tvalues, fits[1].tvalues, rtol=1e-3)
    for table in (fit.tidy() for fit in fits):
        assert ((table.lower * table.upper > 0) == (table.pvalue < 0.05)).all()
        assert table[["lower", "upper"]].abs().max().max() <= 1


def test_the_limits_of_a_unit_vector_are_those_of_its_angle():
    # It errs along its tangent, so it turns by up to arctan(1.96 * 0.5) either way.
    angle, turn = 0.3, np.arctan(1.959964 * 0.5)
    tangent = 0.5 * np.array([[-np.sin(angle)], [np.cos(angle)]])
    direction = np.array([np.cos(angle), np.sin(angle)])
    joint = UnitVector.of(Joint.from_loadings(direction, tangent), signal=np.inf)
    wanted = [[np.cos(angle + turn), np.sin(angle - turn)], [1, np.sin(angle + turn)]]
    np.testing.assert_allclose(joint.wald(0.95), wanted, atol=1e-4)


def test_a_direction_with_a_flat_link_is_not_tested():
    found = []
    for seed in range(10):
        rows = dict(zip("yxw", np.random.default_rng(seed).normal(size=(3, 300)), strict=True))
        with warnings.catch_warnings(record=True) as given:
            warnings.simplefilter("always")
            pvalues = sq.cqr("y ~ si(x, w)", rows).pvalues
        assert pvalues.isna().all() == any("no clear effect" in str(w.message) for w in given)
        found.append(np.any(pvalues < 0.05))
    assert sum(found) <= 2
