import json

import numpy as np
import pytest

from tests.released.calls import FITS, STORED, numbers
from tests.support import NEW

RELEASED = json.loads(STORED.read_text())
WITH_COEFFICIENTS = ("linear", "weighted_linear", "additive", "single_index")
ESTIMATES = {"tidy": slice(1, None, 7), "average": slice(-4, None, 1000)}


def resampled_then(name, question):
    """Whether the release took the answer from refits, or from a variance since corrected."""
    model = name.split(",")[0]
    if model == "single_index" and question in ("el", "el_test", "bootstrap"):
        return True
    if model == "location" and question == "wald":  # it is asked with n_boot
        return True
    corrected = ("uncorrected", "tidy", "covariance", "test", "bootstrap")
    if name == "location, clusters" and question in corrected:  # for the clusters' leverage
        return True
    asked = ("wald", "uncorrected", "slope", "tidy", "covariance", "test")
    return question in ("band", "average") or (model in WITH_COEFFICIENTS and question in asked)


REPILOTED = "weighted_linear, auto"  # its automatic pilot now works on residuals


def test_the_pilot_that_the_release_chose_gives_its_estimates():
    wanted = RELEASED[REPILOTED]
    fit = FITS[REPILOTED](pilot_bandwidth=wanted["pilot"][0])
    np.testing.assert_allclose(fit.predict(NEW), wanted["predict"], rtol=1e-6)


@pytest.mark.parametrize("name", [name for name in FITS if name != REPILOTED])
def test_the_numbers_are_those_of_the_release(name):
    kept = [one for one in RELEASED[name] if one in ESTIMATES or not resampled_then(name, one)]
    found = numbers(name, kept)
    for question in kept:
        wanted = RELEASED[name][question]
        if (name, question) == ("additive, cv", "bootstrap"):
            wanted = [*wanted[:-1], np.inf]  # the release closed it at 15.5, past the last event
        part = ESTIMATES[question] if resampled_then(name, question) else slice(None)
        np.testing.assert_allclose(
            found[question][part], wanted[part], rtol=1e-6, atol=1e-9, err_msg=question
        )
