import pytest

from survquant import datasets
from survquant.errors import SurvquantError

# Rows, columns, missing cells and the sum of `time`, as R counts them.
EXPECTED = {
    "channing": (462, 5, 0, 37115),
    "colon": (1858, 16, 82, 2856760),
    "lung": (228, 10, 67, 69593),
    "melanoma": (205, 7, 0, 441324),
    "pbc": (418, 20, 1033, 801633),
    "stanford2": (184, 5, 27, 128237.5),
}


def test_names():
    assert datasets.names() == list(EXPECTED)


@pytest.mark.parametrize("name", EXPECTED)
def test_contents(name):
    data = datasets.load(name)
    assert (*data.shape, data.isna().sum().sum(), data.time.sum()) == EXPECTED[name]


def test_factors_keep_rs_level_order():
    assert list(datasets.load("pbc").sex.cat.categories) == ["m", "f"]


def test_each_load_is_fresh():
    first = datasets.load("lung")
    first.loc[0, "time"] = -1
    assert datasets.load("lung").time[0] == 306


def test_misspelt_name():
    with pytest.raises(SurvquantError, match="Did you mean 'stanford2'"):
        datasets.load("stanford")
