"""What a model with coefficients offers: their refits, covariance and contrasts."""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..caching import cached_property
from ..estimators.hidden import read, whole
from ..inference.joint import Joint, Request
from ..inference.resampling import RESAMPLES, covariance, resample
from . import notices
from .base import Predictor
from .notices import Notice

# Shares of the resamples that fail. Past the first the others understate the variance, and past the
# second by a quarter or more, if they are the draws from one tail of a normal distribution.
_NOTED_LOSS, _TESTABLE_LOSS = 0.05, 0.2
_FRAIL = 0.1


class Parametric(Predictor):
    """A model with `coefs` (k, p), which are for the response as it was written."""

    coefs: Floats

    @property
    def names(self) -> tuple[str, ...]:
        """The coefficients' names."""
        return self.problem.frame.design.names

    @cached_property
    def refitted(self) -> Bools:
        """For each level, whether too few events lie around its fit for influences to serve."""
        return np.zeros(len(self.coefs), dtype=bool)

    def influence(self, loadings: Floats) -> Floats:
        """Return each row's influence (n, q) on ``sum_k coefs_k @ loadings_k``, for (k, p, q)."""
        raise NotImplementedError

    def refit(self, factors: Floats) -> Floats:
        """Return `coefs` with the case weights, the pilot's included, multiplied by `factors`."""
        raise NotImplementedError

    def solved(self, factors: Floats | None = None) -> Floats:
        """Return the fit, or a refit, as solutions (k, 3, p) that `hidden.read` takes."""
        return whole(self.coefs if factors is None else self.refit(factors))

    @cached_property
    def _drawn(self) -> dict[int, Floats]:
        return {}

    def _refits(self, count: int) -> Floats:
        problem, drawn = self.problem, self._drawn
        if count > max(drawn, default=0):
            drawn[count] = resample(
                self.solved, problem.dependence, count, problem.seed, problem.control
            )
        return drawn[max(drawn)][:count]

    def draws(self, count: int = RESAMPLES) -> Floats:
        """Return `count` refits (b, k, p) under random case weights."""
        return read(self._refits(count), np.eye(self.coefs.shape[1]))

    def _flat_draws(self, chosen: Ints) -> Floats:
        return self.draws().reshape(RESAMPLES, self.coefs.size)[:, chosen]

    def covariance(self, chosen: Ints) -> Floats:
        """Return the covariance of the chosen entries of the flattened `coefs`."""
        matrix, known = np.full((len(chosen),) * 2, np.nan), ~np.isnan(self.coefs.ravel()[chosen])
        if known.any():
            matrix[np.ix_(known, known)] = self._known_covariance(chosen[known])
        return matrix

    def _known_covariance(self, chosen: Ints) -> Floats:
        """Return it from influences; if a level needs refits, they give every correlation."""
        dependence, refitted = self.problem.dependence, self.refitted[chosen // len(self.names)]
        if not refitted.any():
            loadings = np.zeros((self.coefs.size, len(chosen)))
            loadings[chosen, np.arange(len(chosen))] = 1
            return dependence.sandwich(self.influence(loadings.reshape(*self.coefs.shape, -1)))
        matrix = covariance(self._flat_draws(chosen), dependence)
        if refitted.all():
            return matrix
        ratios = self._errors[chosen] / np.sqrt(np.diag(matrix) + 1e-300)
        return matrix * np.outer(ratios, ratios)

    @cached_property
    def _joint_blocks(self) -> dict[bytes, Floats]:
        return {}

    def _kept_covariance(self, chosen: Ints) -> Floats:
        """Return `covariance`, from what is known where that will do."""
        levels, columns = np.divmod(chosen, len(self.names))
        if np.all(levels == levels[0]):
            return self._blocks[levels[0]][np.ix_(columns, columns)]
        if chosen.tobytes() not in self._joint_blocks:
            self._joint_blocks[chosen.tobytes()] = self.covariance(chosen)
        return self._joint_blocks[chosen.tobytes()]

    @cached_property
    def _blocks(self) -> list[Floats]:
        positions = np.arange(self.coefs.size).reshape(self.coefs.shape)
        return [self.covariance(row) for row in positions]

    @cached_property
    def _errors(self) -> Floats:
        return np.sqrt(np.hstack([np.diag(block) for block in self._blocks]))

    def _judged(self, joint: Joint) -> Joint:
        """Return estimates that have no test where too many of their refits fail."""
        if not self.refitted.any() or np.isnan(joint.estimate).all():
            return joint
        joint = joint.with_hidden_draws()
        lost = ~np.isfinite(joint.draws(np.arange(len(joint.estimate))))
        return replace(joint, untestable=lost.mean(axis=0) > _TESTABLE_LOSS)

    @cached_property
    def coefficients(self) -> Joint:
        """The flattened `coefs`."""
        dependence = self.problem.dependence
        joint = Joint.from_draws(self.coefs.ravel(), self._flat_draws, dependence, self._errors)
        return self._judged(replace(joint, covariance=self._kept_covariance))

    def full_covariance(self) -> Floats:
        """Return it for all levels, pair by pair, so that a hidden level spoils no other."""
        levels, p = self.coefs.shape
        full = np.empty((levels, p, levels, p))
        for j, k in combinations_with_replacement(range(levels), 2):
            pair = np.append(j * p + np.arange(p), k * p + np.arange(p))
            block = self._blocks[j] if j == k else self._kept_covariance(pair)[:p, p:]
            full[j, :, k], full[k, :, j] = block, block.T
        return full.reshape(levels * p, levels * p)

    def _partial(self, levels: Bools) -> bool:
        """Say whether a group is hidden at any of these levels, in the fit or in a refit."""
        if not self.refitted[levels].any() or np.isnan(self.solved()[levels, 0]).all():
            return False
        return bool(self._refits(RESAMPLES)[:, levels, 1:].any())

    def contrast(self, matrix: Floats) -> Joint:
        """Return `matrix` (q, k p) times the flattened `coefs`. It may compare hidden ones."""
        parts = matrix.reshape(len(matrix), *self.coefs.shape)
        used = np.abs(parts).sum(axis=(0, 2)) > 0
        if not self._partial(used):
            return self._judged(self.coefficients.contrast(matrix))

        def total(solutions: Floats) -> Floats:
            sums = np.zeros((*solutions.shape[:-3], len(matrix)))
            for k in np.flatnonzero(used):
                with np.errstate(invalid="ignore"):
                    own = read(solutions[..., k, :, :], parts[:, k])
                    sums += np.where(parts[:, k].any(axis=1), own, 0)
            return sums

        estimate, draws = finite(total(self.solved())), total(self._refits(RESAMPLES))
        dependence = self.problem.dependence
        return self._judged(Joint.from_draws(estimate, lambda part: draws[:, part], dependence))

    def combination(self, matrix: Floats, k: int, request: Request) -> Joint:
        """Return `matrix` (m, p) times the coefficients, for the right-censored response."""
        dependence, matrix = self.problem.dependence, self.problem.sign * matrix
        estimate = finite(read(self.solved()[k], matrix))
        if np.isnan(estimate).all():
            return Joint.from_draws(estimate, lambda part: estimate[None, part], dependence)
        partial = self._partial(np.arange(len(self.coefs)) == k)
        usual = request.method == "wald" and request.resamples == RESAMPLES
        linear = request.method == "wald" and not self.refitted[k]
        if linear or (usual and not request.simultaneous and not partial):
            known = ~np.isnan(self.coefs[k])
            block = self._blocks[k][np.ix_(known, known)]
            return Joint.from_covariance(estimate, matrix[:, known], block, dependence.freedom)
        refits = self._refits(request.resamples)[:, k]
        joint = Joint.from_draws(estimate, lambda part: read(refits, matrix[part]), dependence)
        return joint.with_hidden_draws() if partial else joint

    def _losses(self) -> list[tuple[int, float, list[str]]]:
        """Return each level that has refits, the most that fail, and the untestable terms."""
        found, p = [], self.coefs.shape[1]
        for k, known in enumerate(~np.isnan(self.coefs)):
            if self.refitted[k] and known.any():
                lost = np.where(known, (~np.isfinite(self.draws()[:, k])).mean(axis=0), 0)
                names = [self.names[j] for j in range(p) if lost[j] > _TESTABLE_LOSS]
                found.append((k, float(lost.max()), names))
        return found

    def frail(self) -> Bools:
        """Say which coefficients (k, p) lie at the edge of the data, so that many refits fail."""
        if not self.refitted.any():
            return np.zeros(self.coefs.shape, dtype=bool)
        return self.refitted[:, None] & ((~np.isfinite(self.draws())).mean(axis=0) > _FRAIL)

    def untested(self) -> list[Notice]:
        """Return why coefficients that have an estimate have no p-value."""
        return [
            Notice("untestable", {"tau": self.problem.tau[k], "lost": lost, "names": names})
            for k, lost, names in self._losses()
            if names
        ]

    def resampling_remarks(self) -> list[Notice]:
        """Return notices of standard errors that cannot be trusted."""
        found = notices.thin_columns(self.problem) + self.untested()
        for k, lost, names in self._losses():
            tau, errors = self.problem.tau[k], np.sqrt(np.diag(self._blocks[k]))
            if lost > _NOTED_LOSS and not names:
                found.append(Notice("resamples_lost", {"tau": tau, "lost": lost}))
            elif np.any(errors <= 1e-10 * np.abs(self.coefs[k])):
                found.append(Notice("constant_draws", {"tau": tau}))
        return found


def finite(values: Floats) -> Floats:
    """Return estimates with NaN for those that are infinite."""
    return np.where(np.isinf(values), np.nan, values)
