import json

import numpy as np
import pytest

from tests.released.calls import FITS, STORED, numbers

RELEASED = json.loads(STORED.read_text())


@pytest.mark.parametrize("name", FITS)
def test_the_numbers_are_those_of_the_release(name):
    found = numbers(name, RELEASED[name])
    for question, wanted in RELEASED[name].items():
        if (name, question) == ("additive, cv", "bootstrap"):
            wanted = [*wanted[:-1], np.inf]  # the release closed it at 15.5, past the last event
        np.testing.assert_allclose(found[question], wanted, rtol=1e-6, atol=1e-9, err_msg=question)
