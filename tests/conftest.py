import os

import matplotlib
import pytest
from hypothesis import settings

import survquant as sq

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# For the workers of `pytest -n`, whose BLAS threads would otherwise fight over the cores.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


def pytest_collection_modifyitems(items):
    """In the small frames of most tests, one missing value is a tenth of the rows."""
    for item in items:
        if item.path.name not in ("test_missing.py", "test_manual.py"):
            item.add_marker(pytest.mark.filterwarnings("ignore:Missing values removed"))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def lung():
    return sq.datasets.load("lung")


@pytest.fixture
def colon():
    return sq.datasets.load("colon").query("etype == 2")


@pytest.fixture
def pbc():
    return sq.datasets.load("pbc")


@pytest.fixture
def channing():
    return sq.datasets.load("channing").query("entry < exit")
