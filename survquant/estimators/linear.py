"""Linear quantile regression under a weight rule."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..censoring.weights import Correction, Loss
from ..compiled.screening import minimise
from ..compiled.simplex import solver
from ..options import Control
from .mm import majorize_minimize
from .status import CENSORED, FOUND, largest_level


@dataclass(frozen=True)
class Columns:
    """A design with orthogonal columns of unit mean square, so that units do not matter.

    Attributes
    ----------
    design : (p, n)
    transform : (p, p) turns coefficients of `design` into those of the original columns
    """

    design: Floats
    transform: Floats

    @classmethod
    def of(cls, matrix: Floats) -> Columns:
        """Return the columns of a full-rank matrix (n, p)."""
        gram = matrix.T @ matrix
        sizes = np.sqrt(np.diag(gram))
        gram /= np.outer(sizes, sizes)
        if np.linalg.eigvalsh(gram)[0] > 1e-9:
            triangle = np.linalg.cholesky(gram).T
        else:
            triangle = np.asarray(np.linalg.qr(matrix / sizes, mode="r"))
            triangle *= np.sign(np.diag(triangle))[:, None]
        transform = np.linalg.inv(triangle) * np.sqrt(len(matrix)) / sizes[:, None]
        return cls(transform.T @ matrix.T, transform)


@dataclass(frozen=True)
class LinearFit:
    """Coefficients (k, p) at k levels, NaN unless `status` (k,) is `FOUND`."""

    coefs: Floats
    status: Ints


def pinned(design: Floats, time: Floats, ended: Bools, coef: Floats) -> bool:
    """Say whether the rows that are seen to end at or above the fit pin every coefficient."""
    slack = 1e-9 * np.abs(time[np.isfinite(time)]).max()
    above = design[:, ended & (time >= coef @ design - slack)]
    return bool(np.linalg.eigvalsh(above @ above.T)[0] > 1e-8)


def solve(
    design: Floats, time: Floats, loss: Loss, start: Floats | None = None
) -> tuple[Floats, int]:
    """Return the minimiser of the loss for a design (p, n), and its status.

    `start` should be within a few standard errors of it. Without one, a large problem starts from
    its own solution on a fraction of the rows, and a small one from least squares. The rows
    that may change sides number about ``sqrt(n) p^(3/4)`` (Portnoy and Koenker 1997); the factors
    below were set by the benchmarks, and affect only the time taken.
    """
    p, n = design.shape
    near = int(4 * np.sqrt(n) * p**0.75) + 10 * p
    if start is None:
        stride = min(int((n / p) ** (1 / 3) / 2.5), 10)
        status = CENSORED
        if stride >= 3:
            part = slice(None, None, stride)
            start, status = solve(
                np.ascontiguousarray(design[:, part]), time[part].copy(), loss.take(part)
            )
            near = int(2.2 * np.sqrt(n * stride) * p**0.75)
        if start is None or status != FOUND:
            start, near = design @ time / n, n
    coef, hinge = start.copy(), np.ascontiguousarray(loss.hinge)
    status = minimise(
        solver(), design, time, hinge, n, design @ loss.linear, coef, near, np.empty((2, n))
    )
    return coef, status


class LevelByLevel(ABC):
    """An estimator that fits each level on its own, and so has to search for the last one."""

    @abstractmethod
    def fit(self, levels: Floats, start: Floats | None = None) -> LinearFit:
        """Return the fits at `levels`; `start` (k, p) holds earlier fits to resume from."""

    def _trial(self, level: float) -> LinearFit:
        """Return the fit at one level, by the quickest means that tells whether there is one."""
        return self.fit(np.array([level]))

    def largest_level(self, below: float = 1.0) -> float:
        """Return the largest identified level, to 0.01."""
        return largest_level(
            lambda level: self._trial(level).status[0] == FOUND, int(np.ceil(100 * below))
        )

    def last_fit(self, below: float) -> Floats:
        """Return the coefficients at the largest identified level under `below`, or NaN."""
        return self._trial(max(self.largest_level(below), 1e-3)).coefs[0]


@dataclass(frozen=True)
class WeightedLinear(LevelByLevel):
    """The linear model with "rdw" (Wang and Wang, 2009), "ipcw" or another rule."""

    columns: Columns
    correction: Correction
    control: Control

    def reweighted(self, factors: Floats) -> WeightedLinear:
        """Return the model, pilot included, under random case weights."""
        return replace(self, correction=self.correction.reweighted(factors))

    def restricted(self, matrix: Floats, rows: Ints) -> WeightedLinear:
        """Return the model for the chosen rows, whose design is `matrix`."""
        return WeightedLinear(Columns.of(matrix), self.correction.restricted(rows), self.control)

    def _identified(self, coef: Floats, level: float) -> bool:
        """Say whether a minimum that exists is also the quantile.

        Past the last events the redistributed loss is level, so the events at or above the fit
        must pin every coefficient. The whole-loss rules always have a minimum, so the events must
        carry at least the level's share of the weight.
        """
        sample, design = self.correction.sample, self.columns.design
        if sample.event.all():
            return True
        if self.correction.rule.whole_loss:
            return self.correction.observed_mass >= level - 1e-9
        return pinned(design, sample.time, sample.event, coef)

    def fit(self, levels: Floats, start: Floats | None = None) -> LinearFit:
        design, time = self.columns.design, self.correction.sample.time
        coefs, statuses = np.full((len(levels), len(design)), np.nan), np.zeros(len(levels), int)
        for k, level in enumerate(levels):
            loss, warm = self.correction.loss(level), None
            if start is not None and np.isfinite(start[k]).all():
                warm = np.linalg.solve(self.columns.transform, start[k])
            coef, status = solve(design, time, loss, warm)
            if status == FOUND and not self._identified(coef, level):
                status = CENSORED
            if status == FOUND and self.control.solver == "mm":
                coef, status = majorize_minimize(
                    design.T, time, loss.hinge, design @ loss.linear, self.control
                )
            statuses[k] = status
            if status == FOUND:
                coefs[k] = self.columns.transform @ coef
        return LinearFit(coefs, statuses)

    def _trial(self, level: float) -> LinearFit:
        return replace(self, control=replace(self.control, solver="exact")).fit(np.array([level]))

    def largest_level(self, below: float = 1.0) -> float:
        return 1.0 if self.correction.sample.complete else super().largest_level(below)
