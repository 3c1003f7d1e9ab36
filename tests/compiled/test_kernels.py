import numpy as np
import pytest

from survquant.compiled.kernels import KERNELS

U = np.linspace(-1.45, 1.45, 30)
PLAIN = {
    "epanechnikov": np.maximum(1 - U**2, 0),
    "biweight": np.maximum(1 - U**2, 0) ** 2,
    "triweight": np.maximum(1 - U**2, 0) ** 3,
    "tricube": np.maximum(1 - np.abs(U) ** 3, 0) ** 3,
    "uniform": np.abs(U) <= 1,
    "gaussian": np.exp(-(U**2) / 2),
}


@pytest.mark.parametrize("name", KERNELS)
def test_values_and_equivalent_bandwidth(name):
    kernel, u = KERNELS[name], np.linspace(-8, 8, 160_001)
    np.testing.assert_allclose(kernel(U), PLAIN[name], atol=1e-14)
    density = kernel(u) / kernel(u).sum()
    canonical = (density @ density / 1e-4 / (density @ u**2) ** 2) ** 0.2
    assert kernel.equivalent == pytest.approx(canonical / 15**0.2, rel=1e-3)
