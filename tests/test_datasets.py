import pytest

from survquant import datasets
from survquant.errors import SurvquantError

# Rows, columns, missing cells and the sum of the times, as R counts them.
EXPECTED = {
    "bcdeter": (95, 3, 37, 2122),
    "channing": (462, 5, 0, 37115),
    "colon": (1858, 16, 82, 2856760),
    "gbsg": (686, 11, 0, 771400),
    "lung": (228, 10, 67, 69593),
    "melanoma": (205, 7, 0, 441324),
    "nhanes2": (10337, 8, 1150, 794988),
    "pbc": (418, 20, 1033, 801633),
    "pbcseq": (1945, 19, 1133, 5719763),
    "rotterdam": (2982, 15, 0, 7769124),
    "stanford2": (184, 5, 27, 128237.5),
}


def test_names():
    assert datasets.names() == list(EXPECTED)


@pytest.mark.parametrize("name", EXPECTED)
def test_contents(name):
    data = datasets.load(name)
    time = data.filter(["time", "lower", "rfstime", "futime", "dtime", "zinc"]).iloc[:, 0]
    assert (*data.shape, data.isna().sum().sum(), time.sum()) == EXPECTED[name]


def test_factors_keep_rs_level_order():
    assert list(datasets.load("pbc").sex.cat.categories) == ["m", "f"]


def test_each_load_is_fresh():
    first = datasets.load("lung")
    first.loc[0, "time"] = -1
    assert datasets.load("lung").time[0] == 306


def test_misspelt_name():
    with pytest.raises(SurvquantError, match="Did you mean 'stanford2'"):
        datasets.load("stanford")
