import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def small():
    return pd.DataFrame(
        {
            "t": [5.0, 3, 8, 1, 9, 4, 7, 2],
            "d": [1, 0, 1, 1, 0, 1, 1, 1],
            "x": [1, 2, 3, 4, 5, 6, 7, 9],
            "z": [0.5, -1, 2, 0, 3, -2, 1, 4],
            "g": list("abababab"),
        }
    )


@pytest.fixture
def assert_same():
    """Compare what an estimator reads from two frames."""

    def compare(first, second):
        for name in ("time", "event", "entry"):
            np.testing.assert_array_equal(
                getattr(first.response, name), getattr(second.response, name)
            )
        for name in ("weights", "cluster"):
            np.testing.assert_array_equal(getattr(first, name), getattr(second, name))
        for name in ("linear", "numeric", "factors", "names", "factor_names"):
            np.testing.assert_array_equal(getattr(first.design, name), getattr(second.design, name))
        assert first.design.factor_levels == second.design.factor_levels
        for one, other in zip(first.design.smooths, second.design.smooths, strict=True):
            np.testing.assert_array_equal(one.values, other.values)
            np.testing.assert_array_equal(one.codes, other.codes)

    return compare
