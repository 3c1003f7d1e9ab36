"""A new response takes one class, and its entry in the formula reader."""

import pickle

import numpy as np
import pytest

import survquant as sq
from survquant.censoring.sample import Sample
from survquant.formula.response import RESPONSES
from survquant.responses.base import Response
from tests.support import NEW, simulate


class Flagged(Response):
    """The status marks the censored rows."""

    kind, surv_type, roles, setting = "flagged", "flagged", ("time", "event"), "with flags"
    methods = {"linear": ("rdw",), "local": ("rdw",)}  # noqa: RUF012

    def sample(self, weights):
        return Sample(self.time, ~self.event, None, weights)


@pytest.fixture
def registered():
    RESPONSES.append(Flagged)
    yield
    RESPONSES.remove(Flagged)


@pytest.mark.parametrize("right", ["x + g", "s(x)"])
def test_a_registered_response_is_fitted_and_stored(registered, right):
    data = simulate()
    found = sq.cqr(f"Surv(z, 1 - d, type='flagged') ~ {right}", data)
    wanted = sq.cqr(f"Surv(z, d) ~ {right}", data, method="rdw")
    np.testing.assert_allclose(pickle.loads(pickle.dumps(found)).confint(NEW), wanted.confint(NEW))
    assert found.n_events == wanted.n_events
    with pytest.raises(sq.SurvquantError, match="not available with flags"):
        sq.cqr("Surv(z, 1 - d, type='flagged') ~ si(x, w)", data)


def test_a_name_that_holds_log_is_not_a_logarithm():
    data = {"x": np.arange(20.0), "oncology_days": np.arange(20.0) + 1}
    with pytest.warns(sq.SurvquantWarning, match="below zero"):
        sq.cqr("oncology_days ~ x", data).predict({"x": [-5]})
    assert sq.cqr("log(oncology_days) ~ x", data).predict({"x": [-50]}).item() < 0
