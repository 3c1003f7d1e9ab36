"""Intervals for product-limit estimates: their quantiles and their survival curves."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..caching import cached_property
from ..censoring.beran import Beran
from ..censoring.curve import Curve
from ..censoring.windows import Points
from .dependence import Dependence
from .distributions import critical_value
from .evidence import Evidence, curve_evidence
from .joint import Auxiliary
from .likelihood import Profile
from .steps import Steps, std_error


@dataclass(frozen=True)
class CurveInference:
    """Inference for the quantile of the curves at `points`, whose bandwidths are `widths`.

    With `stepped`, the times are so tied that there is no density to rest a standard error on.
    """

    beran: Beran
    points: Points
    widths: Floats
    level: float
    dependence: Dependence
    stepped: bool = False

    def _quantiles(self, beran: Beran, hidden: float) -> Floats:
        found = beran.curves(self.points, self.widths)
        return np.array([
            np.nan if pair is None else np.nan_to_num(pair[1].quantile(self.level), nan=hidden)
            for pair in found
        ])  # fmt: skip

    @cached_property
    def centres(self) -> Floats:
        """The quantiles."""
        return self._quantiles(self.beran, np.nan)

    def refit(self, factors: Floats) -> Floats:
        """Return the quantiles under random case weights."""
        return self._quantiles(self.beran.reweighted(factors), np.inf)

    def evidence(self, j: int) -> Evidence | None:
        """Return the evidence at point `j`, or None if its window is empty."""
        found = self.beran.curve(self.points.take(slice(j, j + 1)), self.widths[j])
        return None if found is None else curve_evidence(*found, self.level, self.dependence)

    def std_error(self, j: int, evidence: Evidence) -> float:
        """Return the standard error at point `j`, from Greenwood's variance."""
        if np.isnan(self.centres[j]):
            return np.nan
        if self.stepped:
            return float(std_error(self.centres[j], steps_of(evidence).limits(0.95)))
        return evidence.std_error(self.centres[j], evidence.greenwood())

    def profile(self, evidence: Evidence, auxiliary: Auxiliary | None = None) -> Profile | None:
        """Return Owen's profile on complete data, else Thomas and Grunkemeier's."""
        found: Profile | None
        if not self.beran.sample.complete or (self.stepped and auxiliary is None):
            found = evidence.censored_profile()
        else:
            conditions = None if auxiliary is None else auxiliary(evidence.rows)
            found = evidence.weighted_profile(np.ones(len(evidence.rows)), conditions)
        return found and replace(found, stepped=self.stepped)


def steps_of(evidence: Evidence) -> Steps:
    """Return the statistic for each value of a curve's quantile."""
    return Steps.of(evidence.censored_profile(), 1 / evidence.unit_variance)


def survival_limits(
    rows: Ints,
    curve: Curve,
    equivalent: Floats | None,
    times: Floats,
    confidence: float,
    dependence: Dependence,
) -> Floats:
    """Return standard errors, lower limits and upper limits, (3, t), of the curve at `times`.

    The interval is Greenwood's on the log-log scale. With `equivalent`, the weights of a local
    polynomial, it is moved and widened as those weights would move the curve, to first order.
    """
    weights = curve.sample.weights
    shares = weights / weights.sum()
    used = shares if equivalent is None else equivalent
    steps, position = np.unique(np.searchsorted(curve.times, times, "right"), return_inverse=True)
    survival = np.append(1.0, curve.survival)[steps]
    variance = np.append(0.0, curve.greenwood())[steps] * (used @ used) / (shares @ shares)
    shift, critical = np.zeros(len(steps)), np.full(len(steps), critical_value(confidence))
    if equivalent is not None or not dependence.independent:
        for k, step in enumerate(steps):
            influence = curve.influence(np.arange(len(curve.times)) < step) * weights.sum()
            if dependence.survey is None:  # Greenwood's variance is steadier than the sandwich
                inflation, df = dependence.inflation(rows, influence, used)
                variance[k] *= inflation
            else:
                variance[k], df = dependence.variance(rows, influence, used)
            shift[k], critical[k] = (used - shares) @ influence, critical_value(confidence, df)
    inside = (survival > 0) & (survival < 1)
    hazard = -np.log(np.where(inside, survival, 0.5))
    logs = np.log(hazard) + (shift + np.outer((1, -1), critical * np.sqrt(variance))) / hazard
    limits = np.vstack((survival * np.sqrt(variance), np.exp(-np.exp(np.minimum(logs, 50)))))
    limits[:, survival == 1] = [[0.0], [1.0], [1.0]]
    limits[:, survival == 0] = np.nan
    return limits[:, position]
