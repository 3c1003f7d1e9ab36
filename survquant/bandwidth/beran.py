"""The bandwidth of a Beran estimate, for its own sake or as a pilot."""

from __future__ import annotations

import numpy as np

from ..arrays import Ints
from ..censoring.sample import Sample
from ..censoring.subsets import canonical_order, thinned
from ..censoring.windows import Points
from ..compiled.kernels import Kernel
from .cells import mean_regression_search
from .search import Search, averaged

_MOST_ROWS = 5000  # that are searched; the usual rate carries the answer to more
_FEWEST_ROWS = 20  # to which a sparse window is widened


def undersmoothing(n: int, d: int) -> float:
    """Return what turns a Beran estimate's own bandwidth into a pilot's."""
    return min(1.0, (100 / n) ** (1 / (d + 2) - 1 / (d + 4)))


def beran_bandwidth(
    rows: Points, sample: Sample, kernel: Kernel, undersmooth: bool, clusters: Ints | None = None
) -> Search:
    """Choose the bandwidth that best predicts who has had an event, or been censored, by a time.

    Beran's estimate is a function of the conditional distributions of the observed events,
    censorings and entries, all of which are seen in full. The criterion is their left-out
    Brier score at five times. Candidates are averaged with Akaike-type weights, which steadies
    the choice. A pilot's bias reaches the final fit undiminished while its noise averages out,
    so with `undersmooth` the bandwidth falls faster with the rows, like ``n^(-1/3)`` for one
    covariate.
    """
    n, d = rows.values.shape
    chosen = np.arange(n) if n <= _MOST_ROWS else thinned(canonical_order(rows, sample), _MOST_ROWS)
    part = sample.take(chosen)
    cuts = np.quantile(part.time, [0.1, 0.3, 0.5, 0.7, 0.9], method="lower")
    ended = part.time[:, None] <= cuts
    targets = [ended & part.event[:, None], ended & ~part.event[:, None]]
    if part.competing is not None:
        targets[1:] = [ended & other[:, None] for other in (part.competing, ~part.any_cause.event)]
    if part.entry is not None:
        targets.append(part.entry[:, None] < cuts)
    candidates, criterion = mean_regression_search(
        rows.take(chosen), np.hstack(targets).astype(np.float64), part.weights, linear=False,
        clusters=None if clusters is None else clusters[chosen],
    )  # fmt: skip
    excess = (criterion - criterion.min()) / (criterion.min() + 1e-12)
    factor = kernel.equivalent * (len(chosen) / n) ** (1 / (d + 4))
    bandwidth = factor * averaged(candidates, -len(chosen) * excess)
    if undersmooth:
        bandwidth = bandwidth * undersmoothing(n, d)
    return Search(bandwidth, "auto", _FEWEST_ROWS, factor * candidates, criterion)
