"""Input as analysts bring it, through every model. tests/formula/ has the reader's finer points."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import survquant as sq
from tests.support import MODELS, NEW, PREDICTING, answer, fit, simulate

every_model = pytest.mark.parametrize("model", MODELS)
with_covariates = pytest.mark.parametrize("model", [m for m in MODELS if m != "marginal"])
DOORS = pytest.mark.parametrize("door", [sq.cqr, sq.beran, sq.location_reg, sq.sdr])
DATA = simulate(150)


def same(first, second):
    np.testing.assert_allclose(answer(first), answer(second), rtol=1e-7)


@every_model
def test_storage_index_and_order_change_nothing(model):
    wanted, plain = fit(model, DATA), DATA.to_dict("list")
    forms = [
        plain, pl.DataFrame(plain), pa.table(plain), DATA.convert_dtypes(),
        DATA.convert_dtypes(dtype_backend="pyarrow"),
        DATA.astype({"d": "int8", "g": pd.CategoricalDtype(["a", "unused", "b"])}),
        DATA.set_index(np.zeros(150, dtype=int)), DATA.set_index(["g", "d"], drop=False),
    ]  # fmt: skip
    for data in [*forms, DATA.iloc[::-1]]:
        same(fit(model, data), wanted)


@every_model
def test_every_spelling_of_the_response(model):
    data = DATA.assign(
        code=DATA.d + 1, word=np.where(DATA.d, "dead", "alive"), censored=DATA.d == 0,
        span=pd.to_timedelta(DATA.z, unit="D"),
    )  # fmt: skip
    wanted = fit(model, DATA, fixed=True)
    for left in (
        "Surv(z, code)", "Surv(z, code == 2)", "Surv(z, word == 'dead')", "Surv(z, !censored)",
        "Surv(z, code %in% c(2, 3))", "survival::Surv(time = z,\n event = d)", "Surv(span, d)",
    ):  # fmt: skip
        same(fit(model, data, left, fixed=True), wanted)
    same(fit(model, DATA, "Surv(z, TRUE)", fixed=True), fit(model, DATA, "z", fixed=True))


@every_model
def test_missing_values_drop_rows_only_for_columns_in_use(model):
    data = DATA.assign(unused=np.nan, d=DATA.d.where(DATA.index >= 3))
    result = fit(model, data)
    same(result, fit(model, DATA.iloc[3:]))
    assert "147 used, 3 dropped" in str(result.summary())
    same(result, fit(model, DATA, subset=DATA.index >= 3))


@every_model
def test_the_callers_frame_is_neither_changed_nor_kept(model):
    data = DATA.copy()
    result = fit(model, data)
    pd.testing.assert_frame_equal(data, DATA)
    data.loc[:, ["x", "w", "z"]] = 0.0
    same(result, fit(model, DATA))


@pytest.mark.parametrize("model", PREDICTING)
@settings(max_examples=4)
@given(unit=st.sampled_from([1e-6, 1e6]), shift=st.sampled_from([0, -0.5]))
def test_units_only_rescale(model, unit, shift):
    # A default curve of a response of one sign may take its logarithm, which a shift changes.
    rows = DATA.assign(z=DATA.z - 5.5) if shift else DATA
    wanted = fit(model, rows).confint(NEW)[["estimate", "lower", "upper"]]
    moved = fit(model, rows.assign(z=(rows.z + shift) * unit, x=DATA.x / unit))
    found = moved.confint(NEW.assign(x=NEW.x / unit))[["estimate", "lower", "upper"]]
    np.testing.assert_allclose(found / unit - shift, wanted, atol=5e-5, rtol=0)


@pytest.mark.parametrize("model", PREDICTING)
def test_whole_weights_repeat_rows(model):
    counts = np.resize([1, 3, 0, 2], 150)
    repeated = DATA.loc[DATA.index.repeat(counts)]
    same(fit(model, DATA, fixed=True, weights=counts), fit(model, repeated, fixed=True))


@with_covariates
def test_new_rows(model):
    result = fit(model, DATA)
    whole = answer(result, DATA)
    np.testing.assert_allclose(answer(result, DATA.iloc[[5], ::-1]), whole[[5]])
    found = answer(result, NEW.assign(x=[0.6, np.nan, 1.4]))
    assert np.isnan(found[1]).all()
    np.testing.assert_allclose(found[[0, 2]], answer(result)[[0, 2]])
    if "g" in MODELS[model][1]:
        for wrong in ("c", 1):
            with pytest.raises(sq.SurvquantError, match="g"):
                answer(result, NEW.assign(g=wrong))
    if "(" in MODELS[model][1]:
        with pytest.warns(sq.SurvquantWarning, match="far outside"):
            assert np.isnan(answer(result, NEW.assign(x=50.0))).all()


@DOORS
@pytest.mark.parametrize(
    ("formula", "change", "options", "message"),
    [
        ("Surv(z, d) ~ x + w", {"d": np.resize([0, 1, 2], 150)}, {}, "== 2"),
        ("Surv(z, d) ~ x + w", {"d": 0}, {}, "no events"),
        ("Surv(log(z), d) ~ x + w", {"z": DATA.z.where(DATA.index > 1, 0)}, {}, "2 rows"),
        ("Surv(z, d) ~ x + w", {"x": DATA.x.astype(str).str.replace(".", ",")}, {}, "x.*text"),
        ("Surv(z, d) ~ x + w", {"w": 1.0}, {}, "w is constant"),
        ("Surv(z, d) ~ x + I(2*x)", {}, {}, "collinear"),
        ("Surv(z, d) ~ x + entyr", {}, {}, "entry"),
        ("Surv(z, d) ~ s(x, span = 0.5)", {}, {}, "bandwidth"),
        ("Surv(z, d) ~ x + strata(g)", {}, {}, "strata"),
        ("Surv(z, d) ~ x + offset(w)", {}, {}, "offset"),
        ("Surv(entry, z, type = 'interval2') ~ x + w", {}, {}, "entry is above z"),
        ("Surv(z, d) ~ x + w", {}, {"weights": -DATA.w}, "negative"),
    ],
)
def test_refusals_name_the_cause(door, formula, change, options, message):
    with pytest.raises(sq.SurvquantError, match=message):
        door(formula, DATA.assign(**change), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *[({"tau": tau}, "between 0 and 1") for tau in (0, 1, 50, np.nan)],
        ({"tau": "median"}, "number"),
        ({"bandwidth": 0}, "positive"),
        ({"bandwidth": [1, 2]}, "2 values"),
        ({"bandwidth": "yujones"}, "yu-jones"),
        ({"pilot_bandwidth": -1}, "positive"),
        ({"method": "rwd"}, "rdw"),
        ({"method": "portnoy"}, "Use 'rdw'"),
        ({"kernel": "normal"}, "gaussian"),
        ({"degree": 4}, "from 0 to 3"),
        ({"block": 100}, "more than half"),
        ({"control": {}}, "Control"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(sq.SurvquantError, match=message):
        sq.cqr("Surv(z, d) ~ s(x)", DATA, **options)


AWKWARD = {
    "four rows": DATA.head(4).assign(g=list("abab"), d=[1, 1, 0, 1]),
    "twelve rows": DATA.head(12),
    "two events": DATA.assign(d=1 * (DATA.index < 2)),
    "heavy ties": DATA.assign(z=DATA.z.round()),
    "one time": DATA.assign(z=5.0),
    "five values": DATA.assign(x=(2 * DATA.x).round() / 2),
    "far outlier": DATA.assign(x=DATA.x.where(DATA.index > 0, 1e6)),
    "far time": DATA.assign(z=DATA.z.where(DATA.index > 0, 1e9)),
    "no noise": DATA.assign(z=DATA.x + 1),
    "barren level": DATA.assign(d=DATA.d * (DATA.g == "a")),
}


@every_model
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_data_give_a_fit_or_a_message(model, case):
    data = AWKWARD[case]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sq.SurvquantWarning)
        try:
            result = fit(model, data)
        except sq.SurvquantError:
            assert case not in ("heavy ties", "five values", "far time")
            return
        found = answer(result)
        assert result.formula in str(result.summary())
        result.plot()
    assert caught or np.isfinite(found).all()
    if case in ("heavy ties", "five values", "far time") and model != "reduction":
        assert np.abs(found - answer(fit(model, DATA))).max() < 0.8


def test_limits_are_refused_at_once():
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 60))).add_prefix("x")
    for term, count in (("s", 11), ("si", 51)):
        with pytest.raises(sq.SurvquantError, match=f"{count - 1}.*Use"):
            sq.cqr(f"x59 ~ {term}({', '.join(wide.columns[:count])})", wide)
