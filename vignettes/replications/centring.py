"""When the pilot of a linear "rdw" fit should be centred on a first fit.

There are 400 rows, half of them censored by a time that follows the signal. The first column moves
the median by `signal` standard deviations of the error. The pilot is centred if the first fit's
noise is under the share `_MOST_NOISE` of its variance: at 0 never, and at infinity always.
"""

from unittest.mock import patch

import numpy as np
import pandas as pd
from harness import SERIAL, Study

import survquant as sq

SHARES = {"never": 0.0, "0.3 (the default)": 0.3, "always": np.inf}


def squared_errors(rng, columns, signal):
    data = pd.DataFrame(rng.normal(size=(400, columns))).add_prefix("x")
    time, end = (signal * data.x0 + rng.normal(size=400) for _ in range(2))
    data, found = data.assign(z=np.minimum(time, end), d=time <= end), []
    for share in SHARES.values():
        with patch("survquant.models.first_fit._MOST_NOISE", share):
            coefs = sq.cqr("Surv(z, d) ~ .", data, method="rdw", control=SERIAL).params
        found.append(np.sum((coefs - signal * (coefs.index == "x0")) ** 2))
    return found


if __name__ == "__main__":
    study, rows = Study(runs=100), []
    for columns, signal in ((3, 0.0), (3, 0.5), (3, 5.0), (8, 0.0), (8, 5.0)):
        errors = np.sqrt(study.repeat(squared_errors, columns, signal).mean(axis=0))
        rows.append({"columns": columns, "signal": signal} | dict(zip(SHARES, errors, strict=True)))
    study.table("The coefficients' root summed squared error", rows)
    study.save()
