import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from survquant.errors import SurvquantError, SurvquantWarning
from survquant.formula import read_frame


@pytest.mark.parametrize(
    ("right", "kind", "names"),
    [
        ("1", "intercept", ["Intercept"]),
        ("cluster(g)", "intercept", ["Intercept"]),
        ("s(x, z) + cluster(g)", "local", ["Intercept"]),
        ("s(x, by = g)", "local", ["Intercept"]),
        ("s(x) + g", "additive", ["Intercept", "g[T.b]"]),
        ("s(x) + s(z)", "additive", ["Intercept"]),
        ("x * g", "linear", ["Intercept", "x", "g[T.b]", "x:g[T.b]"]),
        ("g - 1", "linear", ["g[a]", "g[b]"]),
        ("si(x, log(z + 3), g)", "single_index", ["x", "log(z + 3)", "g[T.b]"]),
        ("si(. - z)", "single_index", ["x", "g[T.b]"]),
        (".", "linear", ["Intercept", "x", "z", "g[T.b]"]),
        (". - g + cluster(g)", "linear", ["Intercept", "x", "z"]),
    ],
)
def test_kind_and_names(small, right, kind, names):
    frame = read_frame(f"Surv(log(t), d == 1) ~ {right}", small)
    assert (frame.kind, list(frame.design.names)) == (kind, names)
    assert frame.design.has_intercept == ("Intercept" in names)
    assert frame.design.linear.flags.c_contiguous


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(x^2)", lambda data: data.x**2),
        ("I(x**2)", lambda data: data.x**2),
        ("np.log(x)", lambda data: np.log(data.x)),
        ("np.where((x > 2) & (z > 0), x, 0)", lambda data: data.x * ((data.x > 2) & (data.z > 0))),
        ("I(x > 2 and not g == 'a')", lambda data: (data.x > 2) & (data.g != "a")),
        ("I(x in [1, 3])", lambda data: data.x.isin([1, 3])),
        ("I((x > 3) == True)", lambda data: data.x > 3),
        ("C(g)", lambda data: data.g == "b"),
        ("Q('x')", lambda data: data.x),
        ("I(x - mean(x))", lambda data: data.x - 37 / 8),
        ("cut(x, 2)", lambda data: data.x > 5),
    ],
)
def test_expression(small, term, expected):
    assert_allclose(read_frame(f"t ~ {term}", small).design.linear[:, 1], expected(small))


@pytest.mark.parametrize(
    "typed",
    [
        *("wt.loss", "x.size", "class", "lambda", "C", "s", "log", "T", "not", "âge", "年齢", "आयु"),
        *("`a b`", "`a + b ~ c`", "`__import__('os').getcwd()`", "`<b>$x$</b>`"),
    ],
)
def test_any_column_name_works_and_prints_as_typed(small, typed):
    small[typed.strip("`")] = values = small.x + 0.5
    design = read_frame(f"t ~ s({typed}) + log({typed}):g", small).design
    assert design.smooths[0].names == (typed,)
    assert design.names[1] == f"log({typed}):g[a]"
    assert_array_equal(design.smooths[0].values[:, 0], values)


def test_level_that_looks_like_code_stays_text(small):
    small["g"] = ["1/0", "exit()"] * 4
    assert read_frame("t ~ g", small).design.names[1] == "g[T.exit()]"


def test_levels_are_alphabetical_whatever_their_case(small):
    small["g"] = ["Zinc", "éther", "acid", "Base"] * 2
    assert read_frame("t ~ g", small).design.factor_levels == (("acid", "Base", "éther", "Zinc"),)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("s(x, span = 0.5)", "bandwidth="),
        ("x + strata(g)", r"by = g"),
        ("offset(x)", "left side"),
        ("s(g)", "by = g"),
        ("s(x):g", "by = g"),
        ("s(x + z)", "commas"),
        ("s(x) - 1", "Remove the - 1"),
        ("si(x, z) + g", "only term"),
        ("x + x^2", r"I\(x\^2\)"),
        ("x / 10", r"inside I\(\)"),
        ("g %in% c('a')", r"Write I\("),
        ("x + (1 | g)", "cluster"),
        ("small$x", "column alone"),
        ("xx", "Did you mean 'x'"),
        (". - zz", "Did you mean 'z'"),
        ("lgo(x)", "Did you mean 'log'"),
        ("I(x == c(1, 2))", "%in%"),
        ("I(1 < x < 3)", "Join two comparisons"),
        ("I(g == \u201ca\u201d)", "straight quotation"),
        ("log(x", "is missing"),
        ("0", "no terms"),
        ("t", "also on the right"),
        ("x + I(2 * x)", r"I\(2 \* x\) is collinear with x in"),
        ("x + z + g + I(x - z + 1)", "collinear with x, z in"),
        ("s(x, I(2 * x))", "collinear with x"),
        ("s(x) + I(x^2)", r"collinear with s\(x\)"),
        ("s(I(0 * x + 1))", "is constant"),
        ("I(x > 0)", "is constant"),
        ("factor(x) + z", "9 coefficients but only 8 rows"),
        ("log(x - 1)", "undefined in 1 row"),
        ("I(sqrt(z) > 1)", "undefined in 2 rows"),
        ("poly(x, 8)", "9 distinct values"),
        ("x" + " + x" * 3000, "limit is 10,000"),
        ("(" * 60 + "x" + ")" * 60, "50 levels"),
        ("x" + ":x" * 60, "50 levels"),
        ("*".join(f"I(x + {shift})" for shift in range(30)), "2,000 terms"),
    ],
    ids=lambda text: text[:30],
)
def test_refusal_says_what_to_write(small, right, message):
    with pytest.raises(SurvquantError, match=message):
        read_frame(f"Surv(t, d) ~ {right}", small)


def test_long_sums_are_not_nesting(small):
    assert read_frame("t ~ x" + " + z" * 2000, small).design.names == ("Intercept", "x", "z")


def test_large_offset_is_not_collinearity(small):
    assert read_frame("t ~ I(x + 1e9) + I(z * 1e-12)", small).design.linear.shape == (8, 3)


def test_by_takes_few_numbers_as_groups(lung):
    design = read_frame("Surv(time, status) ~ s(age, by = sex)", lung).design
    assert (design.smooths[0].by, design.smooths[0].levels) == ("sex", ("1", "2"))
    assert_array_equal(design.smooths[0].codes, lung.sex - 1)
    with pytest.raises(SurvquantError, match=r"s\(x, wt.loss\)"):
        read_frame("Surv(time, status) ~ s(age, by = wt.loss)", lung)


@pytest.mark.parametrize(
    ("right", "numeric", "factors"),
    [
        ("I(x^2) + x", ("x",), ()),
        ("log(x) + I(log(x)^2)", ("log(x)",), ()),
        ("log(x) + sqrt(x)", ("x",), ()),
        ("poly(log(x), 2) + z:g", ("log(x)", "z"), ("g",)),
        ("x * z + I(z / x)", ("x", "z"), ()),
        ("factor(g) + I(z > 1) + s(x, by = g)", ("x",), ("factor(g)", "I(z > 1)")),
    ],
)
def test_distinct_variables(small, right, numeric, factors):
    design = read_frame(f"t ~ {right}", small).design
    assert (design.numeric_names, design.factor_names) == (numeric, factors)
    assert design.numeric.shape == (8, len(numeric))


def test_callers_constants_are_captured_by_value(small):
    context = {"cutoff": np.int64(4), "knots": [3, 5], "x": 100}
    frame = read_frame("t ~ I(x > cutoff) + ns(x, knots = knots)", small, context=context)
    context["knots"][0] = context["cutoff"] = 2
    assert_array_equal(frame.design.linear[:, 1], small.x > 4)
    assert_array_equal(frame.encode(small).linear, frame.design.linear)


@pytest.mark.parametrize("outside", [np.arange(8.0), np.arange(5000.0), pd.DataFrame(), len])
@pytest.mark.parametrize("right", ["w", "I(x * w)"])
def test_callers_other_objects_are_refused(small, outside, right):
    with pytest.raises(SurvquantError, match="as a column"):
        read_frame(f"t ~ {right}", small, context={"w": outside})


def test_nonlinear(small):
    small.loc[2, "x"] = np.nan
    frame = read_frame("t ~ -a * exp(b * x) + (g == 'b') + cluster(d)", small, parameters="ba")
    used = small.drop(2)
    assert (frame.kind, frame.cluster_name) == ("nonlinear", "d")
    assert (frame.design.numeric_names, frame.design.factor_names) == (("x",), ("g",))
    expected = -2 * np.exp(0.1 * used.x) + (used.g == "b")
    assert_allclose(frame.design.function(np.array([0.1, 2])), expected)
    assert_allclose(frame.encode(small).function([0.1, 2]), expected.reindex(small.index))


@pytest.mark.parametrize(
    ("right", "names", "message"),
    [("a * x", "ab", "not appear"), ("z * x", "z", "both"), ("mean(a * x)", "a", "inside mean")],
)
def test_nonlinear_refusals(small, right, names, message):
    with pytest.raises(SurvquantError, match=message):
        read_frame(f"t ~ {right}", small, parameters=list(names))


def test_covariates_only_ignores_the_coding(small):
    frame = read_frame("t ~ g:I(x > 4) - 1", small, covariates_only=True)
    assert frame.design.has_intercept
    assert frame.design.factor_names == ("g", "I(x > 4)")


def test_level_without_events(small):
    small["g"] = list("acbbcaab")
    with pytest.warns(SurvquantWarning, match="no events where g = 'c'") as caught:
        read_frame("Surv(t, d) ~ s(x, by = g) + g", small)
    assert len(caught) == 1


def test_too_many_levels():
    data = {"t": np.arange(500.0), "id": [f"p{row}" for row in range(500)]}
    with pytest.raises(SurvquantError, match=r"500 levels.*cluster"):
        read_frame("t ~ id", data)
