"""Kong and Xia's Tables 1 and 2.

Table 1 is the mean absolute error of s(x1, x2) over an 11 by 11 grid. The three methods share the
bandwidth that the Yu-Jones rule gives for `rdw`, and are compared on the points that all three
identify. The paper fills unidentified points in, so its errors cover more points than ours.
Table 2 is the error in the direction of `average_derivative()` for s(x1, x2, x3), at the bandwidth
that "auto" gives for `rdw`. Each entry is ours, then the paper's. The constants c that give the
paper's censoring rates are ours: it does not print them.
"""

from itertools import product

import numpy as np
from harness import SERIAL, Study
from models import NORMAL, kong_xia_a, kong_xia_b

import survquant as sq

METHODS, TAUS = ("naive", "lbt", "rdw"), (0.3, 0.5, 0.8)
SHIFTS = {60: (-0.365, 0.653), 40: (0.839, 1.806), 15: (3.575, 3.651)}  # c for Models A and B
PAPER = [  # a line for each n and censoring rate: the three methods at each tau, in thousandths
    [
        (1321, 1093, 847, 1377, 1189, 890, 1618, 1589, 1288),
        (992, 880, 751, 1007, 945, 780, 1195, 1214, 996),
        (750, 718, 666, 756, 738, 655, 872, 895, 773),
        (1219, 923, 731, 1272, 1004, 789, 1493, 1348, 1111),
        (911, 782, 659, 940, 847, 670, 1092, 1040, 758),
        (663, 619, 572, 676, 633, 551, 747, 730, 598),
    ],
    [
        (284, 237, 150, 339, 287, 178, 318, 313, 168),
        (200, 158, 111, 217, 190, 137, 205, 194, 121),
        (107, 94, 89, 107, 102, 100, 110, 110, 90),
        (291, 218, 111, 338, 242, 102, 254, 231, 111),
        (188, 124, 68, 206, 144, 82, 145, 127, 74),
        (95, 72, 60, 84, 75, 67, 83, 79, 65),
    ],
]
X1, X2 = np.array(list(product(np.linspace(-2, 2, 11), repeat=2))).T


def fits(formula, data, bandwidth):
    """Yield each tau with the three methods' fits, at the bandwidths chosen for `rdw`."""
    chosen = sq.cqr(formula, data, TAUS, bandwidth=bandwidth, control=SERIAL)
    for tau in TAUS:
        given = {"bandwidth": chosen.bandwidth[tau], "pilot_bandwidth": chosen.pilot_bandwidth}
        yield tau, [sq.cqr(formula, data, tau, m, **given, control=SERIAL) for m in METHODS]


def surface(rng, n, c):
    found = []
    for tau, three in fits("Surv(z, d) ~ s(x1, x2)", kong_xia_a(rng, n, c), "yu-jones"):
        truth = X1 * X2 + NORMAL.ppf(tau) * np.sqrt(0.1 + X1**2)
        errors = np.abs([fit.predict({"x1": X1, "x2": X2}) - truth for fit in three])
        common = ~np.isnan(errors).any(axis=0)
        found.append([errors[:, common].mean(axis=1), np.isnan(errors).mean(axis=1)])
    return found


def direction(rng, n, c):
    slope, found = np.exp(0.25) / np.sqrt(2), []
    for tau, three in fits("Surv(z, d) ~ s(x1, x2, x3)", kong_xia_b(rng, n, c), "auto"):
        truth = np.array([slope, -slope, NORMAL.ppf(tau)])
        averages = np.array([fit.average_derivative(n_boot=0).estimate for fit in three])
        cosines = averages @ truth / np.linalg.norm(truth) / np.linalg.norm(averages, axis=1)
        found.append([np.sqrt(1 - np.abs(cosines)), np.isnan(cosines)])
    return found


if __name__ == "__main__":
    study = Study(runs=50)
    for number, run in enumerate((surface, direction)):
        rows, ratios, ahead = [], [], 0
        for (n, rate), printed in zip(product((200, 500), SHIFTS), PAPER[number], strict=True):
            found = np.nanmean(study.repeat(run, n, SHIFTS[rate][number]), axis=0)
            for tau, (errors, hidden), paper in zip(
                TAUS, found, np.reshape(printed, (3, 3)) / 1000, strict=True
            ):
                row = {"n": n, "censored %": rate, "tau": str(tau)}
                for method, error, share, other in zip(METHODS, errors, hidden, paper, strict=True):
                    row |= {method: f"{error:.3f} / {other:.3f}", f"{method} unidentified": share}
                rows.append(row)
                ratios.append(errors[2] / paper[2])
                ahead += errors[2] < errors[:2].min()
        study.table(f"Table {number + 1}", rows, digits=2)
        study.say(
            f"`rdw` is ahead in {ahead} of {len(rows)} cells. Its error is on average "
            f"{np.mean(ratios):.2f} times the paper's."
        )
    study.save()
