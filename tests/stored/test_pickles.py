import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest

import survquant as sq
from survquant import _stored, storage
from tests.support import MODELS, NEW, answer, fit, simulate

FIXTURES = sorted(Path(__file__).parent.glob("format*/*.pickle"))


def test_the_current_format_has_a_fixture_for_every_model():
    assert set(MODELS) <= {p.stem for p in FIXTURES if p.parent.name == f"format{storage.FORMAT}"}


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_stored_results_open_and_predict(path):
    stored = pickle.loads(path.read_bytes())
    np.testing.assert_allclose(answer(stored["result"]), stored["answer"], rtol=1e-7)
    assert "100 used" in str(stored["result"].summary())


@pytest.mark.parametrize("model", MODELS)
def test_a_pickle_is_whole_and_names_no_internal_class(model):
    result = fit(model, simulate())
    pickled = pickle.dumps(result, protocol=3)
    named = {name for code, name, _ in pickletools.genops(pickled) if code.name == "GLOBAL"}
    assert {name for name in named if not name.startswith("numpy")} == {"survquant._stored load"}
    opened = pickle.loads(pickled)
    assert opened.summary().as_csv() == result.summary().as_csv()
    np.testing.assert_array_equal(answer(opened, NEW), answer(result, NEW))


def test_a_later_format_is_refused():
    with pytest.raises(sq.SurvquantError, match="Upgrade"):
        _stored.load({"format": storage.FORMAT + 1})
