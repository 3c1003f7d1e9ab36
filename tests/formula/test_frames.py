import decimal
import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from survquant import datasets
from survquant.errors import SurvquantError, SurvquantWarning
from survquant.formula import read_frame

FORMULA = "Surv(t, d) ~ I(x^4) + scale(z) + g"
FORMS = {
    "nullable": lambda data: data.convert_dtypes(),
    "arrow dtypes": lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
    "object": lambda data: data.astype(object).where(data.notna(), None),
    "narrow": lambda data: data.astype({"x": "int8", "d": "uint8", "z": "float32"}),
    "decimal": lambda data: data.assign(t=data.t.map(decimal.Decimal)),
    "unused category": lambda data: data.astype({"g": pd.CategoricalDtype(["0", "a", "c", "b"])}),
    "arrow dictionary": lambda data: pa.table(data.astype({"g": "category"})).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "repeated index": lambda data: data.set_axis([3, 3, 1, 1, 3, 0, 0, 1]),
    "multi-index": lambda data: data.set_index(["g", "d"], drop=False),
    "polars": pl.from_pandas,
    "polars NaN": lambda data: pl.from_pandas(data, nan_to_null=False),
    "polars enum": lambda data: pl.from_pandas(data).cast({"g": pl.Enum(["a", "b"])}),
    "polars categorical": lambda data: pl.from_pandas(data).cast({"g": pl.Categorical}),
    "pyarrow": pa.table,
    "pyarrow dictionary": lambda data: pa.table(data.astype({"g": "category"})),
    "dict": lambda data: data.to_dict("list"),
    "dict of arrays": lambda data: {name: data[name].to_numpy() for name in data},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_storage_gives_the_same_frame(small, form, assert_same):
    small.loc[1, "z"] = small.loc[4, "g"] = None
    small["unused"] = np.nan
    frame = read_frame(FORMULA, FORMS[form](small))
    assert frame.dropped == {"missing values": 2}
    assert_same(frame, read_frame(FORMULA, small))
    assert_array_equal(frame.encode(FORMS[form](small)).linear, frame.encode(small).linear)


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, pa.table, FORMS["arrow dtypes"], FORMS["object"]]
)
def test_dates_and_durations_in_every_storage(convert):
    start = pd.to_datetime(["2020-01-01", "2020-01-02", None])
    data = pd.DataFrame({"start": start, "span": pd.to_timedelta([1, None, 3], unit="D")})
    data["end"] = [day.date() for day in pd.to_datetime(["2020-01-03"] * 3)]
    assert list(read_frame("end - start ~ 1", convert(data)).response.time) == [2, 1]
    assert list(read_frame("span ~ 1", convert(data)).response.time) == [1, 3]


@pytest.mark.parametrize("odd", ["12.5", "12,5", "<0.5", ".", " "])
@pytest.mark.parametrize("formula", ["t ~ x", "t ~ s(x)", "t ~ log(x)", "x ~ 1", "t ~ I(x == 2)"])
def test_numbers_held_as_text(small, odd, formula):
    small["x"] = [odd, *"1234567"]
    with pytest.raises(SurvquantError, match=f"x holds numbers as text.*'{odd}'"):
        read_frame(formula, small)


def test_factor_accepts_digits_as_levels(small):
    small["g"] = ["01", "02"] * 4
    assert read_frame("t ~ factor(g)", small).design.names[1] == "factor(g)[T.02]"


@pytest.mark.parametrize(
    ("odd", "message"), [("A", "'a' and 'A'"), ("a ", "'a' and 'a '"), (".", "na_values")]
)
def test_doubtful_levels(small, odd, message):
    small.loc[0, "g"] = odd
    with pytest.warns(SurvquantWarning, match=message) as caught:
        read_frame("t ~ g + x:I(g == 'b')", small)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.iloc[:0], "no rows"),
        (lambda data: data.assign(x=np.nan), "missing for x in 8 rows"),
        (lambda data: data.assign(x=[[1]] * 8), "containers"),
        (lambda data: data.assign(x=1j), "complex"),
        (lambda data: data.assign(x="2020-01-31"), "pd.to_datetime"),
        (lambda data: data.rename(columns={"z": "x"}), "2 columns named 'x'"),
        (lambda data: data.set_index("x"), "reset_index"),
        (lambda data: data.rename(columns={"t": "\ufefft"}), "byte-order mark"),
        (lambda data: data.to_numpy(), "not ndarray"),
        (lambda data: pl.from_pandas(data).lazy(), "collect"),
        (lambda data: {"t": [1, 2], "x": [1]}, "differ in length"),
        (lambda data: {"t": data.t, "x": data.x[::-1]}, "different indexes"),
    ],
)
def test_unusable_data(small, change, message):
    with pytest.raises(SurvquantError, match=message):
        read_frame("t ~ x", change(small))


def test_nothing_is_shared_with_the_caller(small, assert_same):
    data = small.astype({"x": float, "d": bool}).assign(w=1.0)
    before = data.copy(deep=True)
    arrays = {name: data[name].to_numpy(copy=True) for name in data}
    frame = read_frame("Surv(t, d) ~ s(x) + z", arrays, weights="w")
    pd.testing.assert_frame_equal(pd.DataFrame(arrays), before)
    for array in arrays.values():
        array[:] = array[0]
    assert_same(frame, read_frame("Surv(t, d) ~ s(x) + z", before, weights="w"))
    assert_array_equal(frame.columns().x, before.x)
    assert frame.response.time.flags.writeable


def test_weights_in_every_form(small):
    small["case weight"] = weights = small.x - 1.0
    for given in ["case weight", "x - 1", list(weights), weights[::-1], pl.Series(weights)]:
        frame = read_frame("t ~ 1", small, weights=given)
        assert (frame.weighted, frame.dropped) == (True, {"zero weight": 1})
        assert_array_equal(frame.weights, weights[1:])


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ("z", "negative.*2 rows"),
        ("1 / (x - 1)", "infinite"),
        ("g", "holds text"),
        ([1, 2], "each of the 8 rows"),
        (2, "each of the 8 rows"),
        (pd.Series(1.0, index=range(1, 9)), "index"),
    ],
)
def test_bad_weights(small, weights, message):
    with pytest.raises(SurvquantError, match=message):
        read_frame("t ~ 1", small, weights=weights)


def test_subset_in_every_form(small):
    small.loc[0, "z"] = np.nan
    small["chosen"] = chosen = small.z.astype("Float64") > 0
    for given in ["z > limit", "chosen", chosen[::-1], (small.z > 0).to_numpy()]:
        frame = read_frame("t ~ x", small, subset=given, context={"limit": 0})
        assert (list(frame.index), frame.dropped) == ([2, 4, 6, 7], {"outside the subset": 4})
    assert 0 in read_frame("t ~ x", small, subset="!(z %in% 2)").index
    with pytest.raises(SurvquantError, match="true or false"):
        read_frame("t ~ x", small, subset=[0, 1, 2, 3, 4, 5, 6, 7])


def test_long_cluster_identifiers_stay_apart(small):
    small["id"] = 2**60 + np.arange(8) // 2
    assert list(read_frame("t ~ cluster(id)", small).cluster) == [0, 0, 1, 1, 2, 2, 3, 3]


SHIPPED = {
    "lung": "Surv(time, status) ~ s(wt.loss) + inst",
    "stanford2": "Surv(time, status) ~ s(t5) + id",
    "pbc": "Surv(time, status == 2) ~ log(bili) + chol + factor(edema)",
    "melanoma": "Surv(time, status == 1) ~ s(thickness)",
    "channing": "Surv(time, cens) ~ s(entry, by = sex)",
}


def with_blank_rows(data):
    header, *rows = data.to_csv(index=False).splitlines()
    return "\n".join([header, "", *rows[:5], "," * header.count(","), *rows[5:], "", ""])


@pytest.mark.parametrize("name", SHIPPED)
@pytest.mark.parametrize(
    "save",
    [
        lambda data: "\ufeff" + data.to_csv(index=False),
        lambda data: data.to_csv(index=False, na_rep="NA", lineterminator="\r\n"),
        with_blank_rows,
    ],
    ids=["byte-order mark", "NA", "blank rows"],
)
def test_saved_files_that_read_the_same(name, save, assert_same):
    data = datasets.load(name)
    again = pd.read_csv(io.BytesIO(save(data).encode()))
    assert_same(read_frame(SHIPPED[name], again), read_frame(SHIPPED[name], data))


@pytest.mark.parametrize("name", ["lung", "stanford2", "pbc"])
@pytest.mark.parametrize(
    ("save", "options", "cause"),
    [
        ({"sep": ";", "decimal": ","}, {"on_bad_lines": "skip"}, "sep=';'"),
        ({"sep": ";"}, {}, "sep=';'"),
        ({"sep": "\t"}, {}, r"sep='\\t'"),
        ({"sep": ";", "decimal": ","}, {"sep": ";"}, "decimal=','"),
        ({"na_rep": "."}, {}, r"na_values=\['.'\]"),
    ],
)
def test_saved_files_whose_fault_is_named(name, save, options, cause):
    text = datasets.load(name).to_csv(index=False, **save)
    with pytest.raises(SurvquantError, match=cause):
        read_frame(SHIPPED[name], pd.read_csv(io.StringIO(text), **options))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text.replace(",", ", ", 9), "stray spaces"),
        (lambda text: "Lung study" + "," * 9 + "\n" + text, "skiprows"),
        (lambda text: "Lung study\n" + text, "skiprows"),
    ],
)
def test_spoiled_headers(lung, spoil, cause):
    with pytest.raises(SurvquantError, match=cause):
        read_frame(SHIPPED["lung"], pd.read_csv(io.StringIO(spoil(lung.to_csv(index=False)))))
