"""What users of statsmodels, and of type checkers, expect of a result."""

import io

import numpy as np
import pytest
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col
from statsmodels.iolib.table import SimpleTable

import survquant as sq
from tests.support import MODELS, NEW, WITH_COEFFICIENTS, answer, fit, simulate


@pytest.fixture
def linear(lung):
    return sq.cqr("Surv(time, status) ~ age + sex + ph.ecog", lung)


def test_the_summary_is_statsmodels_with_its_tables(linear):
    summary = linear.summary(alpha=0.1, title="Table 2")
    facts, table = summary.tables
    assert isinstance(summary, Summary) and isinstance(table, SimpleTable)
    assert facts.title == "Table 2" and facts.data[0] == ["Formula", linear.formula]
    assert table.data[0][-2:] == ["[0.05", "0.95]"]
    assert [row[0] for row in table.data[1:]] == linear.model.exog_names
    np.testing.assert_allclose(table.frame.iloc[:, -2:], linear.conf_int(0.1))
    summary.tables.append(SimpleTable([["<i>", 2.5]], ["a", "b"], title="Mine"))
    summary.add_extra_txt(["<u>note"])
    assert "Mine" in summary.as_text() and "&lt;u&gt;note" in summary.as_html()
    assert "<i>" not in summary.as_html()


def test_a_table_by_itself_escapes_names():
    data = simulate().rename(columns={"x": "=<b>$^"})
    table = sq.cqr("Surv(z, d) ~ `=<b>$^`", data).summary().tables[1]
    assert "<b>" not in table.as_html() + table._repr_html_() and "=<b>$^" in table.as_text()
    assert "^" not in table.as_latex_tabular() and "\n=" not in table.as_csv()


@pytest.mark.parametrize("model", WITH_COEFFICIENTS)
def test_summary_col_compares_fits(model):
    fits = [fit(model, simulate(seed=seed), fixed=True) for seed in (0, 1)]
    text = summary_col(fits).as_text()
    for one in fits:
        assert f"{one.params.iloc[-1]:.4f}" in text and f"({one.bse.iloc[-1]:.4f})" in text


def test_t_and_f_tests_follow_from_the_covariance(linear):
    weights = np.array([0, 1, -2, 0])
    test, error = (
        linear.t_test("age - 2 * sex = 3"),
        np.sqrt(weights @ linear.cov_params() @ weights),
    )
    assert test.effect.item() == pytest.approx(weights @ linear.params)
    assert test.sd.item() == pytest.approx(error, rel=0.02)
    assert test.tvalue.item() == pytest.approx((test.effect.item() - 3) / test.sd.item())
    np.testing.assert_allclose(linear.t_test(np.eye(4)).conf_int(), linear.conf_int())
    joint = linear.f_test("age, sex")
    assert joint.fvalue == pytest.approx(linear.wald_test("age, sex").statistic / 2)
    assert (joint.df_denom, linear.df_model, linear.model.endog_names) == (227 - 4, 3, "time")


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("age = sex = ph.ecog = 0", "age, sex, ph.ecog"),
        ("(age + sex), ph.ecog = 1", "age + sex = 0, ph.ecog = 1"),
        ("(age = -1), (2 * (sex + age) = ph.ecog)", "age + 1, 2 * sex + 2 * age - ph.ecog"),
    ],
)
def test_equations_are_read_as_in_statsmodels(linear, text, same):
    found, wanted = linear.wald_test(text), linear.wald_test(same)
    assert found.statistic == pytest.approx(wanted.statistic)
    assert found.df_denom == same.count(",") + 1


@pytest.mark.parametrize("model", MODELS)
def test_save_and_load(model, tmp_path):
    result = fit(model, simulate(), fixed=True)
    result.save(tmp_path / "fit.pickle")
    np.testing.assert_array_equal(answer(sq.load(tmp_path / "fit.pickle")), answer(result))


def test_exog_is_newdata():
    result = fit("linear", simulate())
    assert result.predict(exog=NEW).equals(result.predict(NEW))


def test_a_missing_member_names_a_model_that_has_it():
    result = fit("local", simulate(), fixed=True)
    with pytest.raises(AttributeError, match="a linear model"):
        _ = result.params
    with pytest.raises(AttributeError, match="'summary'"):
        result.sumary()


def test_a_type_checker_knows_the_members(tmp_path):
    from mypy import api

    script = "import survquant as sq\nfit = sq.cqr('y ~ x', {})\nfit.params, fit.link, fit.sumary()"
    (tmp_path / "user.py").write_text(script)
    report = api.run(
        [str(tmp_path / "user.py"), "--follow-imports=silent", f"--cache-dir={tmp_path}"]
    )[0]
    errors = [line for line in io.StringIO(report) if ": error:" in line]
    assert len(errors) == 1 and 'no attribute "sumary"' in errors[0]
