"""Bücher, El Ghouch and Van Keilegom's Tables 1 and 2.

Table 1 is ten times the median absolute error of the link at three values of the index, at the
best of the bandwidths 0.2, 0.3, 0.45 and 0.7; the paper takes the best of 15. An unidentified
value counts as an infinite error. Table 2 is that least error over the error under a selector,
for Model 1 with 25% censoring. Each entry is ours, then the paper's. A fit is wild if its
direction is more than 45 degrees from the truth.
"""

from itertools import product

import numpy as np
from harness import SERIAL, Study
from models import INDEX, bucher, bucher_spread

import survquant as sq

TAUS, AT, BANDWIDTHS = (0.3, 0.5, 0.7), np.array([0.6, 0.8, 1.0]), (0.2, 0.3, 0.45, 0.7)
TABLE_1 = {  # (n, censored %): for each tau, Model 1 and then Model 2
    (100, 25): [
        (0.782, 0.758, 0.943, 1.339, 1.163, 1.695),
        (1.218, 1.286, 1.598, 2.094, 2.041, 2.86),
        (2.144, 2.212, 3.036, 3.858, 3.416, 5.624),
    ],
    (100, 50): [
        (0.991, 1.015, 1.212, 1.606, 1.621, 2.163),
        (1.651, 1.84, 2.292, 2.766, 3.018, 3.983),
        (3.448, 3.997, 5.601, 5.742, 6.025, 10.066),
    ],
    (200, 25): [
        (0.532, 0.561, 0.695, 0.939, 0.817, 1.222),
        (0.877, 0.922, 1.113, 1.528, 1.267, 1.973),
        (1.549, 1.618, 2.048, 2.621, 2.474, 3.797),
    ],
    (200, 50): [
        (0.627, 0.684, 0.845, 1.056, 0.977, 1.49),
        (1.082, 1.266, 1.579, 1.86, 1.984, 2.693),
        (2.323, 2.727, 3.719, 3.959, 4.381, 6.915),
    ],
}
TABLE_2 = {
    100: [(0.820, 0.772, 0.857), (0.834, 0.821, 0.887), (0.951, 0.992, 1.101)],
    200: [(0.780, 0.814, 0.864), (0.829, 0.826, 0.916), (0.992, 1.013, 1.145)],
}


def run(rng, model, n, censored, bandwidths):
    """For each bandwidth and tau: the three errors, and whether the fit is wild."""
    data, found = bucher(rng, model, n, censored), []
    truth = np.exp(AT) - np.log1p(-np.array(TAUS))[:, None] * bucher_spread(model, AT)
    for bandwidth in bandwidths:
        fit = sq.cqr(
            "Surv(z, d) ~ si(x1, x2, x3)", data, TAUS, "ipcw", bandwidth=bandwidth, control=SERIAL
        )
        cosines = INDEX @ fit.params.to_numpy()
        # The sign of a direction is a convention, and the link is mirrored with it.
        links = fit.link([*AT, *-AT]).to_numpy().T
        errors = np.abs(np.where(cosines[:, None] < 0, links[:, 3:], links[:, :3]) - truth)
        errors = np.where(np.isnan(errors), np.inf, 10 * errors)
        found.append(np.column_stack((errors, ~(np.abs(cosines) > np.sqrt(0.5)))))
    return found


def beside(ours, paper):
    cells = zip(AT, ours, paper, strict=True)
    return {f"v = {v:g}": f"{one:.2f} / {other:.2f}" for v, one, other in cells}


if __name__ == "__main__":
    study, first, second, ratios, efficiencies = Study(runs=200), [], [], {1: [], 2: []}, []
    for model, (n, censored) in product((1, 2), TABLE_1):
        selectors = ("median-cv", "auto") if (model, censored) == (1, 25) else ()
        found = study.repeat(run, model, n, censored, BANDWIDTHS + selectors)
        errors, wild = np.median(found[..., :3], axis=0), found[..., 3].mean(axis=0)
        for k, tau in enumerate(TAUS):
            best, paper = errors[:4, k].min(axis=0), TABLE_1[n, censored][k][3 * model - 3 :][:3]
            ratios[model].append(best / paper)
            first.append(
                {"model": model, "n": n, "censored %": censored, "tau": str(tau)}
                | beside(best, paper)
                | {"wild": wild[:4, k].mean()}
            )
            if selectors:
                efficiencies.append(best / errors[4:, k])
                second.append(
                    {"n": n, "tau": str(tau)}
                    | beside(best / errors[4, k], TABLE_2[n][k])
                    | {"auto": ", ".join(f"{e:.2f}" for e in best / errors[5, k])}
                    | {"wild, median-cv": wild[4, k], "wild, auto": wild[5, k]}
                )
    study.table("Table 1", first)
    study.say(
        f"Our error is on average {np.mean(ratios[1]):.2f} times the paper's for Model 1, and "
        f"{np.mean(ratios[2]):.2f} times for Model 2."
    )
    study.table('Table 2: "median-cv" at each v, then "auto"', second)
    published, auto = np.mean(efficiencies, axis=(0, 2))
    study.say(
        f'The mean efficiency is {published:.2f} for "median-cv" and {auto:.2f} for "auto"; the '
        f"paper's is {np.mean(list(TABLE_2.values())):.2f}."
    )
    study.save()
