"""Rows lost to missing values are counted, by the columns responsible."""

import pickle

import numpy as np
import pytest

import survquant as sq


def test_losing_over_a_tenth_of_the_rows_warns_and_names_the_columns(lung):
    lacking = "meal.cal in 47 rows, wt.loss in 14 rows"
    with pytest.warns(sq.SurvquantWarning, match=rf"57 of the 228 rows \(25%\): {lacking}\..*pool"):
        fit = sq.cqr("Surv(time, status) ~ wt.loss + log(meal.cal) + I(meal.cal / age)", lung)
    assert dict(pickle.loads(pickle.dumps(fit)).summary().facts)["Missing"] == lacking


def test_fewer_are_only_in_the_summary_and_a_subset_is_not_counted(lung):
    lung.loc[lung.sex == 2, "wt.loss"] = np.nan
    fit = sq.cqr("Surv(time, status) ~ wt.loss", lung, subset="sex == 1")
    assert dict(fit.summary().facts)["Missing"] == "wt.loss in 10 rows"


def test_an_expression_that_makes_its_own_missing_values_is_named(lung):
    with pytest.warns(sq.SurvquantWarning) as given:
        sq.cqr("Surv(time, status) ~ cut(age, c(0, 60, 70))", lung)
    assert f": cut(age, c(0, 60, 70)) in {sum(lung.age > 70)} rows." in str(given[-1].message)


def test_a_list_of_frames_points_to_pool(lung):
    with pytest.raises(sq.SurvquantError, match=r"survquant\.pool\(\["):
        sq.cqr("Surv(time, status) ~ age", [lung, lung])


def test_the_widest_integers_of_polars_are_read(lung):
    polars = pytest.importorskip("polars")
    narrow = polars.DataFrame({name: lung[name].to_numpy() for name in ("time", "status", "age")})
    wide, formula = narrow.cast(polars.Int128), "Surv(time, status) ~ age"
    assert sq.cqr(formula, wide).params.equals(sq.cqr(formula, narrow).params)
