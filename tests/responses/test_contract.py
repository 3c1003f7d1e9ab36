"""What every model promises, for each of the other responses."""

import pickle

import numpy as np
import pytest

from tests.support import NEW, OTHER_RESPONSES, other_fit, simulate


@pytest.mark.parametrize("extra", ["", " + cluster(id)"])
@pytest.mark.parametrize("name", OTHER_RESPONSES)
def test_every_member_works(name, extra):
    data = simulate(400, entry=True, only_x=True, responses=True).assign(id=np.arange(400) // 4)
    result = other_fit(name, data, extra)
    table, summary = result.confint(NEW), result.summary()
    np.testing.assert_allclose(table.estimate, result.predict(NEW))
    assert np.all((table.lower < table.estimate) & (table.estimate < table.upper))
    drawn = result.confint(NEW, method="bootstrap", n_boot=30)
    assert 0.5 < (drawn.std_error / table.std_error).mean() < 2
    opened = pickle.loads(pickle.dumps(result))
    assert opened.summary().as_csv() == summary.as_csv() and "400 used" in str(summary)
    np.testing.assert_allclose(opened.confint(NEW), table)
    for kind in [None, "calibration"] if name.endswith("~ 1") else [None, "effect", "calibration"]:
        assert np.ravel(result.plot(kind))[0].has_data()
    if not name.endswith("~ 1"):
        row = result.compare("x", values=(0.5, 1.5)).iloc[0]
        assert abs(row.estimate - 1) < 3.5 * row.std_error < 0.7
        tests = result.anova()
        assert tests.pvalue[tests.index.str.contains("x")].min() < 1e-4
        assert result.check().pvalue["overall"] > 0.001
