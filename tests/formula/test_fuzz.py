"""Formulas drawn from a grammar, with their values computed alongside, and then mangled."""

import operator
import re
import warnings
from itertools import combinations

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from survquant.errors import SurvquantError, SurvquantWarning
from survquant.formula import read_frame
from survquant.formula.functions import FUNCTIONS
from survquant.storage import problems

RANDOM = np.random.default_rng(0)
ROWS = 40
DATA = pd.DataFrame(RANDOM.uniform(0.5, 2, (ROWS, 5)), columns=["t", "x", "wt.loss", "a b", "s"])
DATA = DATA.assign(
    d=RANDOM.integers(0, 2, ROWS),
    g=RANDOM.choice(["p", "q", "r"], ROWS),
    m=DATA.x.mask(DATA.s > 1.7),
    o=pd.Categorical(RANDOM.choice(["p", "q", None], ROWS), ordered=True),
    day=pd.date_range("2020-01-01", periods=ROWS),
)
COLUMNS = {name: DATA[name.strip("`")].to_numpy() for name in ["x", "wt.loss", "`a b`", "s"]}


def fuzz(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


# An expression is (text, R's precedence of its outermost operator, value).
ATOM = 10
BINARY = {
    "|": (1, np.logical_or),
    "&": (2, np.logical_and),
    ">": (4, operator.gt),
    "<=": (4, operator.le),
    "+": (5, operator.add),
    "-": (5, operator.sub),
    "*": (6, operator.mul),
    "/": (6, operator.truediv),
    "^": (9, np.power),
}
PREFIX = {"!": (3, np.logical_not), "-": (8, operator.neg)}
CALLS = {"abs": np.abs, "sin": np.sin, "np.tanh": np.tanh, "floor": np.floor}


def bracket(expression, least):
    return expression[0] if expression[1] >= least else f"({expression[0]})"


def binary(symbol, left, right, space):
    rank, function = BINARY[symbol]
    first = bracket(left, rank + (symbol in ("^", ">", "<=")))
    second = bracket(right, rank + (symbol != "^"))
    with np.errstate(all="ignore"):
        value = np.asarray(function(left[2], right[2]), float)
    if not np.all(np.abs(value) < 1e6):
        return left
    return space.join([first, symbol, second]), rank, value


def prefix(symbol, inner):
    rank, function = PREFIX[symbol]
    return symbol + bracket(inner, rank), rank, np.asarray(function(inner[2]), float)


EXPRESSIONS = st.recursive(
    st.sampled_from(
        [(name, ATOM, column) for name, column in COLUMNS.items()]
        + [(text, ATOM, np.array(float(text.rstrip("L")))) for text in ["2", ".5", "3L", "1e-1"]]
    ),
    lambda inner: st.one_of(
        st.builds(
            binary, st.sampled_from(list(BINARY)), inner, inner, st.sampled_from(["", " \n"])
        ),
        st.builds(prefix, st.sampled_from(list(PREFIX)), inner),
        st.builds(
            lambda name, argument: (f"{name}({argument[0]})", ATOM, CALLS[name](argument[2])),
            st.sampled_from(list(CALLS)),
            inner,
        ),
    ),
    max_leaves=8,
)


@fuzz(300)
@given(EXPRESSIONS)
def test_expressions_follow_rs_precedence(expression):
    text, _, value = expression
    frame = read_frame(f"t ~ I(({text}) + 1e7 * t)", DATA)
    assert_allclose(frame.design.linear[:, 1], value + 1e7 * DATA.t, rtol=0, atol=1e-8)


# A model is (text, its set of terms), and a term is a set of columns.
def join(symbol, left, right):
    crossed = {first | second for first in left[1] for second in right[1]}
    terms = {
        "+": left[1] | right[1],
        "-": left[1] - right[1],
        ":": crossed,
        "*": left[1] | right[1] | crossed,
    }[symbol]
    return (f"({left[0]} {symbol} {right[0]})", terms) if terms else left


def square(model):
    if len(model[1]) < 2:
        return model
    return f"({model[0]}^2)", model[1] | {one | other for one, other in combinations(model[1], 2)}


MODELS = st.recursive(
    st.sampled_from([(name, {frozenset([name])}) for name in COLUMNS]),
    lambda inner: st.builds(join, st.sampled_from("+-:*"), inner, inner) | inner.map(square),
    max_leaves=7,
)


@fuzz(150)
@given(MODELS, st.booleans())
def test_terms_expand_to_their_products(model, intercept):
    design = read_frame(f"Surv(t, d) ~ {model[0]}{'' if intercept else ' - 1'}", DATA).design
    terms = [frozenset(label.split(":")) for label in design.terms]
    assert (set(terms), len(terms)) == (model[1], len(model[1]))
    assert terms == sorted(terms, key=len)
    products = [np.prod([COLUMNS[name] for name in term], axis=0) for term in terms]
    assert_allclose(design.linear, np.column_stack([np.ones(ROWS)] * intercept + products))


def check_sound_or_refused(formula, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SurvquantWarning)
        try:
            frame = read_frame(formula, DATA, **options)
        except SurvquantError:
            return
        design = frame.design
        assert len(frame.response.time) + sum(frame.dropped.values()) == ROWS
        assert np.isfinite(frame.response.time).all()
        assert np.isfinite(design.linear).all()
        assert np.isfinite(design.numeric).all()
        for again in (
            frame.encode(frame.columns()),
            frame.encode(DATA.loc[frame.index]),
            problems.read_frame(problems.write_frame(frame)).design,
        ):
            assert again.names == design.names
            assert_allclose(again.linear, design.linear, rtol=1e-12, atol=1e-12)


VALID = [
    "Surv(t, d == 1 & x > 0.6) ~ s(x, m, by = g) + cluster(d)",
    "Surv(t - 1, t, d, type = 'counting') ~ (x + g)^2 + log(`a b`, 2) - 1",
    "log(t) ~ si(scale(x), relevel(factor(g), ref = 'q'), pmin(m, s))",
    "t ~ poly(x, 2) + ns(m, knots = c(1, 1.2)):o + bs(s, df = 4) + I(g %in% c('p'))",
    "Surv(day - as.Date('2019-01-01'), d) ~ . - m + cut(x, 3) + ifelse(is.na(m), 0, m)",
]
ATOMS = [*DATA.columns.drop("a b"), "0", "1", "2", "-1", "1e999", "NA", "TRUE", "'p'", "''", "."]
ATOMS += ["c(1, 2)", "c('p', 'q')", "1:3", "poly(x, 2)", "(x > 1)", "(day - day)"]
OPERATORS = [*BINARY, ":", "==", "%in%", "%%"]
PIECES = [*ATOMS, *OPERATORS, *FUNCTIONS, *"(),~=`'\"[]$!#\\", "", "s", "si", "Surv", "cluster"]


@fuzz(600)
@given(
    st.sampled_from(VALID),
    st.lists(
        st.tuples(st.integers(0, 99), st.booleans(), st.sampled_from(PIECES) | st.characters()),
        max_size=2,
    ),
)
def test_mangled_formulas(formula, edits):
    tokens = re.findall(r"[\w.]+|'[^']*'|`[^`]*`|%in%|==|\S", formula)
    for place, replaces, piece in edits:
        place %= len(tokens)
        tokens[place : place + replaces] = [piece]
    check_sound_or_refused(" ".join(tokens))


KEYWORDS = ["x", "levels", "labels", "df", "knots", "degree", "by", "na.rm", "Boundary.knots"]
ILL_TYPED = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(OPERATORS), inner)
        | st.builds(
            lambda name, arguments, keyword: f"{name}({', '.join(arguments + keyword)})",
            st.sampled_from(list(FUNCTIONS)),
            st.lists(inner, min_size=1, max_size=3),
            st.lists(st.builds("{} = {}".format, st.sampled_from(KEYWORDS), inner), max_size=1),
        )
    ),
    max_leaves=4,
)
PLACES = ["t ~ I({})", "t ~ s({})", "t ~ s(x, by = {})", "Surv(t, {}) ~ 1", "t ~ cluster({})"]


@fuzz(600)
@given(ILL_TYPED, st.sampled_from([*PLACES, "{} ~ 1", "weights", "subset", "parameters"]))
def test_ill_typed_expressions(text, place):
    if place == "parameters":
        check_sound_or_refused(f"t ~ a * {text}", parameters=["a"])
    elif place in ("weights", "subset"):
        check_sound_or_refused("t ~ 1", **{place: text})
    else:
        check_sound_or_refused(place.format(text))
