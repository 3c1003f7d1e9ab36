"""From the fit to the paper: the table, the forest plot and the Methods paragraph."""

import csv
import io
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import survquant as sq
from survquant.results.entries import Entries
from survquant.results.methods.sources import SOURCES
from tests.answers.test_tables import briefly_followed
from tests.support import MODELS, OTHER_RESPONSES, fit, other_fit, simulate

pytestmark = pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")
NAMES = {"x": "=SUM(A1:A9)", "w": "<b>dose_mg</b> 5% \N{GREATER-THAN OR EQUAL TO}", "g": "#N/A"}


def numbers(text):
    return [float(one) for one in re.findall(r"-?\d+\.?\d*(?:e[-+]\d+)?", text)]


def marks(ax):
    return [line for line in ax.lines if line.get_gid() == "survquant"]


def rows(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


@pytest.fixture(scope="module")
def ratios():
    return sq.cqr("Surv(z, d) ~ x + w + g", simulate(), [0.25, 0.5], link="log")


def test_ratios_are_the_exponentials_of_a_fit_to_logs(ratios):
    logged = sq.cqr("Surv(log(z), d) ~ x + w + g", simulate(), [0.25, 0.5])
    table, wanted = ratios.table(digits=6), logged.tidy().loc["g[T.b]"]
    assert list(table.index[1:]) == ["x", "w", "g: a", "g: b"]
    assert list(table.loc["g: a"]) == ["1 (reference)"] * 2
    wanted = np.exp(wanted[["estimate", "lower", "upper"]])
    np.testing.assert_allclose([numbers(one) for one in table.loc["g: b"]], wanted, atol=1e-6)
    pd.testing.assert_frame_equal(table, logged.table(np.exp, digits=6))
    shown = [one.frame for one in ratios.summary().tables if one.title.startswith("Ratios")]
    np.testing.assert_allclose([one.iloc[-1, 1:].astype(float) for one in shown], wanted)


def test_reference_levels_interactions_and_labels():
    result = sq.cqr("Surv(z, d) ~ C(g, Treatment('b')) * x + s(w)", simulate())
    table = result.table(labels={"g": "Arm", "a": "Placebo", "g: b": "Drug", "x": "Dose"})
    assert list(table.index) == [
        "Intercept", "Arm: Placebo", "Drug", "Dose", "Arm: Placebo \N{MULTIPLICATION SIGN} Dose",
        "s(w)",
    ]  # fmt: skip
    assert table.iloc[[2, 5], 0].tolist() == ["0 (reference)", "smooth term"]
    assert "reference" not in sq.cqr("time ~ C(g, Sum)", simulate()).table().to_string()
    assert "reference" not in sq.cqr("time ~ 0 + g", simulate()).table().to_string()


def test_hidden_and_bounded_entries_read_as_such(colon):
    hidden = sq.cqr("Surv(time, status) ~ factor(extent) + age", colon, 0.25, link="log")
    assert hidden.table().loc["extent: 2"].item() == "not identified"
    assert "not identified" in [one.get_text() for one in hidden.plot("forest").texts]
    result = sq.cqr("Surv(z, d) ~ g", briefly_followed(), 0.3)
    lower = result.tidy().lower["g[T.d]"]
    assert result.table(digits=3).loc["g: d"].item() == f"at least {lower:.3f} (bound)"
    assert result.table(np.negative, digits=3).loc["g: d"].item() == f"at most {-lower:.3f} (bound)"
    assert np.isnan(marks(result.plot("forest"))[0].get_xdata()[-1])
    assert "1 was only bounded" in result.methods()


def test_groups_give_their_quantiles_as_survfit_does(lung):
    table = sq.beran("Surv(time, status) ~ sex", lung).table(labels={"sex: 2": "Women"})
    assert [numbers(one)[0] for one in table.loc[["sex: 1", "Women"], "tau = 0.5"]] == [270, 426]


def test_names_stay_text_in_html_latex_and_csv(ratios):
    table = ratios.table(labels=NAMES).iloc[1:]
    assert "&lt;b&gt;dose_mg" in table.to_html() and "<b>" not in table.to_html()
    for latex in (table.to_latex(), table.to_latex(escape=True)):
        assert r"\textless{}b\textgreater{}dose\_mg" in latex and r"5\% $\geq$" in latex
        assert not re.search(r"(?<!\\)[%_#]", latex)
    assert list(csv.reader(io.StringIO(table.to_csv())))[1][0] == "'=SUM(A1:A9)"


def test_names_stay_text_in_excel(ratios, tmp_path):
    openpyxl, table = pytest.importorskip("openpyxl"), ratios.table(labels=NAMES)
    table.to_excel(tmp_path / "table.xlsx", engine="openpyxl")
    sheet = openpyxl.load_workbook(tmp_path / "table.xlsx").active
    assert [row[0].value for row in sheet] == [table.columns.name, *table.index]
    assert {cell.data_type for row in sheet for cell in row} == {"s"}


@settings(max_examples=60)
@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e2), st.integers(-12, 12))
def test_rounding_moves_no_number_by_a_twentieth_of_its_interval(centre, arm, power):
    values = (centre + arm * np.array([0, -1, 1])) * 10.0**power
    frame = pd.DataFrame([values], columns=["estimate", "lower", "upper"])
    shown = numbers(Entries.of(frame, ["x"], "").texts()[0][0])
    assert np.abs(shown - values).max() <= 0.0501 * 2 * arm * 10.0**power


@pytest.mark.parametrize(
    ("options", "message"),
    [({"digits": -1}, "digits"), ({"labels": ["a"]}, "dict"), ({"transform": 2}, "function")],
)
def test_bad_options_of_a_table(ratios, options, message):
    with pytest.raises(sq.SurvquantError, match=message):
        ratios.table(**options)


def test_the_forest_shows_the_table(ratios):
    ax, table = ratios.plot("forest"), ratios.table().iloc[1:]
    assert rows(ax) == list(table.index) and ax.get_xscale() == "log"
    assert {one.get_text() for one in ax.texts} == set(table.to_numpy().ravel())
    for line, tau in zip(marks(ax), ratios.tau, strict=True):
        np.testing.assert_allclose(line.get_xdata()[[0, 1, 3]], np.exp(ratios.params[tau][1:]))


def test_the_forest_of_subgroups_shows_the_standardised_comparisons(colon):
    result = sq.cqr("Surv(time, status) ~ rx + sex + age", colon.query("rx != 'Lev'"), 0.25)
    asked = {"measure": "risk", "time": 1825}
    ax = result.plot("forest", variable="rx", by="sex", **asked)
    whole, parts = (result.compare("rx", standardize=True, by=by, **asked) for by in (None, "sex"))
    assert rows(ax) == ["All", "sex: 0", "sex: 1", "test of interaction"]
    np.testing.assert_allclose(marks(ax)[0].get_xdata()[:3], [*whole.estimate, *parts.estimate])
    assert ax.texts[-1].get_text() == f"p = {parts.interaction_pvalue[0]:.3f}"
    with pytest.raises(sq.SurvquantError, match="variable="):
        result.plot("forest", by="sex", term="age")


SAID = {
    "marginal": "Kaplan and Meier", "local": "bandwidth 0.9, set by", "surface": "x 0.9, w 0.9",
    "by": "each level of g", "linear": "Peng and Huang", "weighted_linear": "Beran",
    "additive": "Horowitz", "single_index": "Bücher", "beran": "Beran", "location": "Heuchenne",
    "reduction": "Kong and Xia", "competing": "incidence", "interval": "interval-censored",
    "limit": "Powell",
}  # fmt: skip


@pytest.mark.parametrize("name", [*MODELS, *(one for one in OTHER_RESPONSES if "entry" not in one)])
def test_every_model_has_a_paragraph_whose_citations_are_its_references(name):
    data = simulate(100, responses=True)
    result = fit(name, data, fixed=True) if name in MODELS else other_fit(name, data)
    text, _, listed = result.methods().partition("\n\nReferences\n")
    assert SAID[name.split()[0]] in text and "100 rows" in text and sq.__version__ in text
    years = set(re.findall(r"[ (]((?:19|20)\d\d)[);]", text))
    assert years == set(re.findall(r"\((\d{4})\)\.", listed))
    assert pickle.loads(pickle.dumps(result)).methods() == result.methods()
    if name == "reduction":
        with pytest.raises(sq.SurvquantError, match="directions"):
            result.table()
    else:
        assert any(" to " in one for one in result.table().to_numpy().ravel())


@pytest.mark.parametrize(
    ("formula", "options", "said", "unsaid"),
    [
        ("time ~ x", {}, "No response was censored", "Peng"),
        ("Surv(z, d) ~ x", {"method": "naive"}, "Censoring was ignored", "assumes"),
        ("Surv(z, d) ~ x", {"method": "portnoy"}, "Portnoy (2003)", "Peng"),
        ("Surv(z, d) ~ x", {"link": "log"}, "logarithmic scale", "sandwich"),
        ("Surv(z, d) ~ x", {"weights": "w"}, "sandwich", "risk sets"),
        ("Surv(z, d) ~ x", {"method": "ipcw", "pilot_bandwidth": np.inf}, "Kaplan", "Beran"),
        ("Surv(z, d) ~ x", {"subset": "x > 1"}, "of 200 rows, and left out", "all 200"),
        ("Surv(z, d, type='left') ~ x", {}, "left-censored", "right-censored"),
        ("Surv(round(z), d) ~ x", {}, "the spreading of ties", "as recorded"),
        ("Surv(round(z), d) ~ x", {"ties": "exact"}, "as recorded", "spread"),
        ("Surv(z, d) ~ x + cluster(round(9 * w))", {}, "19 clusters", "risk sets"),
        ("Surv(z, d) ~ x + cluster(round(9 * w))", {}, "McCaffrey (2002)", "Binder"),
        ("Surv(z, d) ~ x", {"weights": "w", "survey": sq.Survey("g")}, "Binder", "McCaffrey"),
        ("Surv(z, d) ~ x", {"block": 5}, "blocks of 5", "McCaffrey"),
        ("Surv(z, d) ~ s(x)", {}, "publications cited: the blend", "analyst"),
        ("Surv(z, d) ~ s(x)", {"bandwidth": "yu-jones"}, "Yu and Jones (1998)", "blend"),
        ("Surv(z, d) ~ s(x) + g", {}, "Cox regression", "Beran"),
        ("Surv(z - w, z, d) ~ x", {}, "the extension to delayed entry", "Peng"),
    ],
)
def test_the_paragraph_follows_the_call(formula, options, said, unsaid):
    text = sq.cqr(formula, simulate(), **options).methods()
    assert said in text and unsaid not in text


def test_a_loaded_fit_does_not_claim_this_version():
    stored = Path(__file__).parents[1] / "stored" / "format1" / "linear.pickle"
    again = pickle.loads(pickle.dumps(pickle.loads(stored.read_bytes())["result"]))
    assert "version 0.2.0 or earlier" in again.methods()


def test_every_source_can_be_cited():
    from survquant.results import methods

    code = "".join(
        (Path(methods.__file__).parent / name).read_text(encoding="utf-8")
        for name in ("__init__.py", "estimation.py")
    )
    code = re.sub(r'"\s+f?"|\(', "", code)
    assert [key for key in SOURCES if key not in code] == []


def test_a_mistyped_label_is_named_and_an_idle_one_is_not(ratios):
    with pytest.warns(sq.SurvquantWarning, match=r"'intercep' is not used.*'Intercept'") as given:
        ratios.table(labels={"intercep": "Baseline", "age": "Age", "x": "Dose"})
    assert len(given) == 1


def test_a_caption_stays_text(ratios):
    assert r"\caption{95\% limits}" in ratios.table().to_latex(caption="95% limits")


def test_a_wide_ratio_keeps_three_digits_and_an_open_limit_none():
    from survquant.results.entries import Entries

    values = np.array([[[0.0123, 0.000412, 1234.5678]], [[2.5, 0.0, 7.123]]])
    entries = Entries(["a"], np.array([0.1, 0.5]), values, np.full((2, 1), ""), "Ratio", 1.0, True)
    assert entries.texts() == [["0.0123 (0.00041 to 1235)", "2.50 (0 to 7.12)"]]


def test_the_methods_count_the_zeros_under_the_log_link():
    rows = simulate().eval("z = z * (index > 2)")
    assert "zero (n = 3)" in " ".join(sq.cqr("Surv(z, d) ~ x", rows, link="log").methods().split())


def test_a_forest_plot_is_for_one_time_and_takes_an_open_range_and_any_name(ratios):
    with pytest.raises(sq.SurvquantError, match="one time"):
        ratios.plot("forest", variable="g", measure="risk", time=[4, 6])
    low, high = ratios.plot("forest", xlim=(None, 3)).get_xlim()
    assert 0 < low < 1 and high == 3
    fit = sq.cqr("Surv(z, d) ~ g + measure", simulate().eval("measure = x"))
    assert rows(fit.plot("forest", variable="g")) == ["g: b vs a"]


def test_names_for_a_summary_reach_its_table_of_ratios(ratios):
    summary = ratios.summary()
    summary.add_table_params(ratios, xname=["base", "dose", "width", "arm"])
    assert str(summary).count("dose") == 4 and str(summary).count("base ") == 2
