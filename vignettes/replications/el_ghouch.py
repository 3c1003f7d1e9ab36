"""El Ghouch and Van Keilegom's Tables 1 to 3.

The mean absolute error, times 100, of the `ipcw` median at x = 1.5 with 300 rows, at the paper's
bandwidths. The paper leaves the AR(1) series' scale open; here each has variance 1, and
X = 3 Phi(series).
"""

import numpy as np
from harness import SERIAL, Study
from models import cubic, el_ghouch, el_ghouch_cells

import survquant as sq


def run(rng, model, a0, b1, b0, pilot, bandwidth):
    fit = sq.cqr(
        "Surv(z, d) ~ s(x)", el_ghouch(rng, model, a0, b1, b0), method="ipcw",
        bandwidth=bandwidth, pilot_bandwidth=pilot, control=SERIAL,
    )  # fmt: skip
    return 100 * abs(fit.predict({"x": [1.5]}).item() - cubic(1.5))


if __name__ == "__main__":
    study, ratios = Study(runs=1000), []
    for model in (1, 2, 3):
        rows = []
        for *cell, paper in el_ghouch_cells(model):
            errors = study.repeat(run, model, *cell)
            ratios.append(np.nanmean(errors) / paper)
            rows.append({
                **dict(zip(("a0", "b1", "b0", "h0", "h1"), map(str, cell), strict=True)),
                "paper": paper, "ours": np.nanmean(errors), "ratio": ratios[-1],
                "unidentified runs": int(np.isnan(errors).sum()),
            })  # fmt: skip
        study.table(f"Table {model}", rows, digits=2)
    study.say(f"The ratios run from {min(ratios):.2f} to {max(ratios):.2f}.")
    study.save()
