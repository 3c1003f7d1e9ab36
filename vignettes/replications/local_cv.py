"""El Ghouch and Van Keilegom's Table 4.

The mean distance, at x = 1.5, between the median at the chosen bandwidths and the median at the
best fixed ones, those of their Tables 2 and 3. `LocalCV` has the paper's settings and candidates.
Each entry is ours, then the paper's. "auto" chooses one bandwidth for the whole curve, not for
this point, where the curve is nearly straight.
"""

import numpy as np
from harness import SERIAL, Study
from models import el_ghouch, el_ghouch_cells

import survquant as sq

COLUMNS = ("I", "II, lambda 0", "II, lambda 1", "II, lambda 3.5")
PAPER = {  # in thousandths
    2: [
        (59, 60, 51, 35), (65, 58, 50, 42), (142, 83, 78, 58), (150, 79, 78, 57),
        (59, 54, 49, 37), (64, 58, 52, 38), (282, 133, 61, 61), (287, 143, 66, 67),
        (56, 51, 46, 31), (63, 59, 50, 42), (241, 138, 81, 71), (253, 122, 83, 74),
    ],
    3: [
        (60, 56, 54, 43), (65, 57, 54, 48), (143, 89, 77, 63), (145, 100, 76, 66),
        (57, 53, 52, 41), (55, 51, 51, 43), (278, 138, 67, 70), (275, 135, 69, 71),
        (53, 48, 50, 48), (49, 47, 45, 40), (202, 101, 84, 78), (201, 105, 75, 76),
    ],
}  # fmt: skip
RULE = sq.LocalCV(
    x0=1.5, bandwidths=np.arange(0.2, 2.8, 0.5), pilot_bandwidths=np.arange(0.2, 3, 0.25)
)


def run(rng, model, a0, b1, b0, best_pilot, best):
    data = el_ghouch(rng, model, a0, b1, b0)

    def fit(bandwidth, pilot="auto"):
        return sq.cqr(
            "Surv(z, d) ~ s(x)", data, method="ipcw",
            bandwidth=bandwidth, pilot_bandwidth=pilot, control=SERIAL,
        )  # fmt: skip

    # One search gives the criterion from which all four variants choose.
    searched = fit(RULE)
    table = searched.bandwidth_search.pivot(
        index="bandwidth", columns="pilot_bandwidth", values="criterion"
    )
    mean, spread = table.mean(axis=1), table.std(axis=1)
    chosen = [scores.idxmin() for scores in (table.min(axis=1), mean, mean + spread)]
    fits = [*(fit(h, table.loc[h].idxmin()) for h in chosen), searched, fit("auto")]
    *found, target = (one.predict({"x": [1.5]}).item() for one in [*fits, fit(best, best_pilot)])
    return np.abs(np.array(found) - target)


if __name__ == "__main__":
    study, means = Study(runs=100), []
    for model in (2, 3):
        rows = []
        for (*cell, _), paper in zip(el_ghouch_cells(model), PAPER[model], strict=True):
            found = study.repeat(run, model, *cell)
            *ours, auto = np.nanmean(found, axis=0)
            means.append([*ours, auto, *np.divide(paper, 1000)])
            pairs = zip(COLUMNS, ours, paper, strict=True)
            rows.append({
                **dict(zip(("a0", "b1", "b0"), map(str, cell), strict=False)),
                **{name: f"{one:.3f} / {other / 1000:.3f}" for name, one, other in pairs},
                "auto": auto, "unidentified": np.isnan(found).mean(),
            })  # fmt: skip
        study.table(f"Model {model}", rows)
    mean = np.mean(means, axis=0)
    study.table("Means over the cells", [
        {"source": "ours", **dict(zip((*COLUMNS, "auto"), mean[:5], strict=True))},
        {"source": "paper", **dict(zip(COLUMNS, mean[5:], strict=True))},
    ])  # fmt: skip
    study.save()
