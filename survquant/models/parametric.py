"""What a model with coefficients offers: their covariance, contrasts, bounds and refits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Bools, Floats
from ..caching import cached_property
from ..estimators.carriers import Carriers
from ..estimators.hidden import read, whole
from ..estimators.support import Support
from ..inference.joint import Joint, Request
from ..inference.linearised import Linearised, contrasts, stacked
from ..inference.resampling import RESAMPLES
from . import notices
from .base import Predictor
from .notices import Notice


class Parametric(Predictor):
    """A model with `coefs` (k, p), which are for the response as it was written."""

    coefs: Floats

    @property
    def names(self) -> tuple[str, ...]:
        """The coefficients' names."""
        return self.problem.frame.design.names

    def _linearise(self, k: int, request: Request) -> Linearised:
        """Return the coefficients at a level that has a fit, and then any other parameters.

        Hidden ones are finite too, so that they serve their identified contrasts.
        """
        raise NotImplementedError

    @cached_property
    def _linearisations(self) -> dict[int, Linearised]:
        return {}

    def linearised(self, k: int) -> Linearised:
        """Return the coefficients at one level, to first order; no error if it has no fit."""
        if k not in self._linearisations:
            shape = len(self.problem.sample), self.coefs.shape[1]
            self._linearisations[k] = (
                self._linearise(k, Request())
                if np.isfinite(self.solved()[k, 0]).all()
                else Linearised(lambda: np.zeros(shape), self.problem.dependence)
            )
        return self._linearisations[k]

    def _stacked(self, levels: Sequence[int]) -> Floats:
        return stacked(list(map(self.linearised, levels)), self.coefs.shape[1])

    def refit(self, factors: Floats) -> Floats:
        """Return `coefs` with the case weights, the pilot's included, multiplied by `factors`."""
        raise NotImplementedError

    def solved(self, factors: Floats | None = None) -> Floats:
        """Return the fit, or a refit, as solutions (k, 3, p) that `hidden.read` takes."""
        return whole(self.coefs if factors is None else self.refit(factors))

    @cached_property
    def _supports(self) -> dict[int, Support | None]:
        return {}

    def support(self, k: int) -> Support | None:
        """Return what the rows at risk identify at a level that has a fit, if the model says."""
        return self._supports.get(k)

    @cached_property
    def _floors(self) -> dict[int, Support | None]:
        """Each `support` of the negated response, if intervals are open below too."""
        return {}

    @cached_property
    def _carriers(self) -> dict[int, Carriers]:
        """Each level's rows that carry the coefficients, if they are those of a linear quantile."""
        return {}

    def unbounded(self, matrix: Floats, k: int) -> Bools:
        """Say which contrasts (m, p) keep their estimate, but have no limit on either side."""
        carriers = self._carriers.get(k)
        return np.zeros(len(matrix), bool) if carriers is None else carriers.too_few(matrix)

    def open_limits(self, matrix: Floats, k: int, quantiles: bool = False) -> Bools:
        """Say which limits (2, m) of contrasts of the right-censored response are open.

        Contrasts that are `quantiles` can only be too low at the end, and too high at a floor.
        """
        ends = np.zeros((2, len(matrix)), dtype=bool)
        for support, order in ((self.support(k), 1), (self._floors.get(k), -1)):
            if support is not None:
                rest = len(support.columns.design) - matrix.shape[1]  # a smooth's further columns
                padded = np.pad(matrix, ((0, 0), (0, rest))) if rest else matrix
                if quantiles:
                    ends[::order][1] |= support.bounded(padded)
                else:
                    ends[::order] |= support.open_ends(padded)
        return ends

    @cached_property
    def _drawn(self) -> dict[int, Floats]:
        return {}

    def _refits(self, count: int) -> Floats:
        drawn = self._drawn
        if count > max(drawn, default=0):
            drawn[count] = self.problem.resample(self.solved, count)
        return drawn[max(drawn)][:count]

    def draws(self, count: int = RESAMPLES) -> Floats:
        """Return `count` refits (b, k, p) under random case weights."""
        return read(self._refits(count), np.eye(self.coefs.shape[1]))

    @cached_property
    def _blocks(self) -> dict[tuple[int, ...], Floats]:
        return {}

    def block(self, *levels: int) -> Floats:
        """Return that of all the coefficients at these levels; 0 where a level has no fit."""
        if levels not in self._blocks:
            self._blocks[levels] = self._stacked(levels) if levels else np.empty((0, 0))
        return self._blocks[levels]

    def full_covariance(self) -> Floats:
        """Return that of the flattened `coefs`."""
        lacking = np.isnan(self.coefs.ravel())
        matrix = self.block(*range(len(self.coefs)))
        return np.where(lacking[:, None] | lacking, np.nan, matrix)

    def contrast(self, matrix: Floats) -> Joint:
        """Return `matrix` (q, k p) times the flattened `coefs`. It may compare hidden ones."""
        parts, sign = matrix.reshape(len(matrix), *self.coefs.shape), self.problem.sign
        levels = np.flatnonzero(parts.any(axis=(0, 2)))
        estimate, ends = np.zeros(len(matrix)), np.zeros((2, len(matrix)), dtype=bool)
        both = np.zeros(len(matrix), dtype=bool)
        for k in levels.tolist():
            both |= self.unbounded(parts[:, k], k) | self.outrun(k).any()
            own = finite(read(self.solved()[k], parts[:, k]))
            estimate += np.where(parts[:, k].any(axis=1), own, 0)
            ends |= self.open_limits(sign * parts[:, k], k)
        each = list(map(self.linearised, levels.tolist()))
        joint = contrasts(each, estimate, parts[:, levels], self.block(*levels.tolist()))
        return joint.opened(ends, both)

    def coefficients(self, k: int) -> Joint:
        """Return the coefficients at one level."""
        p = self.coefs.shape[1]
        return self.contrast(np.eye(p, self.coefs.size, k * p))

    def combination(
        self, matrix: Floats, k: int, request: Request, quantiles: bool = False
    ) -> Joint:
        """Return `matrix` (m, p) times the coefficients, for the right-censored response."""
        dependence, signed = self.problem.dependence, self.problem.sign * matrix
        estimate = finite(read(self.solved()[k], signed))
        if request.method == "wald" or np.isnan(estimate).all():
            joint = self.linearised(k).joint(estimate, signed)
        else:
            refits = self._refits(request.resamples)[:, k]
            joint = Joint.from_draws(estimate, lambda part: read(refits, signed[part]), dependence)
            if dependence.clustered:
                joint = replace(joint, df=self.linearised(k).df(signed))
        both = self.unbounded(matrix, k)
        if self.outrun(k).any():  # a quantile then has its one open side from `opened`
            both[:] = not quantiles
        return joint.opened(self.open_limits(matrix, k, quantiles), both)

    def _in_data_order(self, values: Bools) -> Bools:
        """Return values for the estimator's rows as values for the problem's."""
        return values

    def hidden_rows(self, k: int) -> Bools:
        """Say which of the fitted rows a level leaves out."""
        return np.zeros(len(self.problem.sample), dtype=bool)

    def censored_rows(self, k: int) -> Bools:
        """Say which of those are hidden by censoring, and not by late entry."""
        return self.hidden_rows(k) & ~self.late.rows(self.judged_level(k))

    def _limits_of_coefs(self) -> Bools:
        identity = np.eye(self.coefs.shape[1])
        return np.array([self.open_limits(identity, k) for k in range(len(self.coefs))])

    def shown(self, coefs: Floats) -> Floats:
        """Return `coefs`, with NaN for any that the rows at risk bound on neither side."""
        return np.where(self._limits_of_coefs().all(axis=1), np.nan, coefs)

    def bounds(self) -> Bools:
        """Say which coefficients (k, p) have a value that is only a bound."""
        return self._limits_of_coefs().any(axis=1) & ~np.isnan(self.coefs)

    def untested(self) -> list[Notice]:
        """Return which coefficients too few rows, or the end of follow-up, leave with no test."""
        found, identity = [], np.eye(self.coefs.shape[1])
        for k, ends in enumerate(self._limits_of_coefs()):
            if (carriers := self._carriers.get(k)) is not None and not self.outrun(k).any():
                few = carriers.too_few(identity) & ~np.isnan(self.coefs[k])
                found += notices.few_carriers(self.problem, k, few)
            loose = ends.any(axis=0) & np.isfinite(read(self.solved()[k], identity))
            if loose.any():
                each = [one.loose_rows() for one in (self.support(k), self._floors.get(k)) if one]
                lost, rows = np.isnan(self.coefs[k]), self._in_data_order(np.any(each, axis=0))
                found += notices.bounds(
                    self.problem, k, loose & ~lost, loose & lost, rows & ~self.hidden_rows(k)
                )
        return found


def finite(values: Floats) -> Floats:
    """Return estimates with NaN for those that are infinite."""
    return np.where(np.isinf(values), np.nan, values)
