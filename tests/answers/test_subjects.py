"""Rows that divide a subject's time, and risk sets that empty."""

import numpy as np
import pandas as pd
import pytest

import survquant as sq
from tests.support import real


def split(rows, width):
    """Cut each subject's time into rows of this width."""
    rows = rows.assign(id=np.arange(len(rows)))
    rows = rows.loc[rows.index.repeat(np.ceil(rows.time / width))]
    start = width * rows.groupby("id").cumcount()
    stop = np.minimum(start + width, rows.time)
    return rows.assign(a=start, b=stop, ev=(stop == rows.time) & (rows.status == 2))


@pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")
@pytest.mark.parametrize(
    ("door", "right"),
    [(sq.beran, "s(age)")]
    + [(sq.cqr, r) for r in ("1", "s(age)", "ns(age, 2) + sex", "s(age) + sex", "si(age, sex)")],
)
def test_splitting_time_changes_nothing(lung, door, right):
    new = pd.DataFrame({"age": [55, 70], "sex": [1, 2]})
    whole = door(f"Surv(time, status) ~ {right}", lung)
    rows = split(lung, 30).sample(frac=1, random_state=0).sort_values("id", kind="stable")
    parts = door(f"Surv(a, b, ev) ~ {right} + cluster(id)", rows)
    pd.testing.assert_frame_equal(parts.confint(new), whole.confint(new), rtol=1e-7)
    assert parts.nobs == len(rows)


@pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")
@pytest.mark.parametrize(
    ("name", "formula", "word"),
    [
        ("heart", "Surv(start, stop, event) ~ transplant", "time-varying"),
        ("cgd", "Surv(tstart, tstop, status) ~ treat", "recurrent"),
    ],
)
def test_changing_covariates_and_repeated_events_are_named(name, formula, word):
    with pytest.warns(sq.SurvquantWarning, match=word):
        sq.cqr(f"{formula} + cluster(id)", real(name), 0.25)


@pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")
@pytest.mark.parametrize("right", ["sex", "sex + w", "s(w, by=sex)", "s(w) + sex", "si(w, sex)"])
def test_every_model_warns_of_a_group_whose_risk_set_empties(channing, right):
    rows = channing.assign(w=np.random.default_rng(0).normal(size=len(channing)))
    with pytest.warns(sq.SurvquantWarning, match="sex = Male.*start_time"):
        sq.cqr(f"Surv(entry, exit, cens) ~ {right}", rows)
