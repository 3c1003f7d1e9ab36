"""Whether the scores show a pattern that the model leaves out (He and Zhu 2003)."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from ..arrays import Floats, Ints
from ..inference.distributions import NORMAL, two_sided_pvalue
from ..inference.joint import Joint
from ..models.base import Predictor
from ..models.index import IndexQuantiles
from ..models.problem import Covariates
from .scores import working_model
from .spans import spans

_CUTS = np.linspace(0.1, 0.9, 13)
_MOST_PAIRS = 45
_LEFT = 1e-3  # a pattern is tested if the model leaves this share of its variance


def _steps(column: Floats) -> Floats:
    cuts = np.unique(np.quantile(column, _CUTS, method="lower"))
    return (column[:, None] <= cuts).astype(np.float64)


def _patterns(model: Predictor, rows: Ints, fitted: Floats) -> Iterator[tuple[str, Floats]]:
    """Yield the name and the columns of each sum of scores that is looked at."""
    from scipy.stats import rankdata

    covariates = Covariates.of(model.problem.frame)
    numeric, groups = (one[rows] for one in covariates.split(model.problem.frame.design))
    trends = {}
    names = [
        f"{n} (covariate)" if n in ("overall", "fitted") else n
        for n in (*covariates.names, *covariates.group_names)
    ]
    for name, column in zip(names, numeric.T, strict=False):
        trends[name] = rankdata(column)[:, None] / len(rows) - 0.5
        yield name, _steps(column)
    for name, codes in zip(names[numeric.shape[1] :], groups.T, strict=True):
        levels = 1.0 * (codes[:, None] == np.unique(codes))
        trends[name] = (levels - levels.mean(axis=0))[:, :6]
        yield name, levels
    if len(trends) > 1:
        yield "fitted", _steps(fitted.round(9 - int(np.log10(np.abs(fitted).max() + 1e-300))))
    for first, second in islice(combinations(trends, 2), _MOST_PAIRS):
        products = trends[first][:, :, None] * trends[second][:, None, :]
        yield f"{first}:{second}", products.reshape(len(rows), -1)


def lack_of_fit(model: Predictor, k: int) -> dict[str, tuple[float, float]]:
    """Return the statistic and p-value overall, and for each pattern that the model could miss.

    A statistic is the largest excursion of the cumulated scores, in units of their largest standard
    deviation. The model's own columns are projected out first, which allows for its estimation.
    """
    working = working_model(model, k)
    if working is None:
        return {"overall": (np.nan, np.nan)}
    linear, terms = spans(model, k, working.rows)
    columns = [linear, *(term.whole for term in terms)]
    if isinstance(model, IndexQuantiles):  # a turn of the direction moves each row by its slope
        columns += [linear * bend for bend in terms[0].bends[:2]] + [linear * terms[0].line]
    basis = working.orthonormal(np.hstack([np.ones((len(linear), 1)), *columns]))
    directions = {}
    for name, pattern in _patterns(model, working.rows, working.fitted):
        whole = (pattern - pattern.mean(axis=0)) * working.root
        left = whole - basis @ (basis.T @ whole)
        if np.sum(left**2) > _LEFT * np.sum(whole**2):
            directions[name] = left
    if not directions:
        return {"overall": (np.nan, np.nan)}
    sums, covariance = working.sums([(basis, np.hstack(list(directions.values())))])
    null = Joint.from_covariance(0 * sums, np.eye(len(sums)), covariance, np.inf)
    values = np.abs(np.vstack((sums, null.draws(np.arange(len(sums))))))
    ends = np.cumsum([0, *(one.shape[1] for one in directions.values())])
    largest = {
        name: values[:, part].max(axis=1) / max(null.std_error[part].max(), 1e-300)
        for name, part in zip(directions, map(slice, ends[:-1], ends[1:]), strict=True)
    }
    largest = {"overall": np.max(list(largest.values()), axis=0)} | largest

    def pvalue(found: Floats) -> float:
        """Return the share of the draws, with a t's tail where clusters or blocks are few."""
        normal = NORMAL.inv_cdf(1 - np.mean(found >= found[0]) / 2)
        return two_sided_pvalue(np.array([normal]), working.dependence.df).item()

    return {name: (float(found[0]), pvalue(found)) for name, found in largest.items()}
