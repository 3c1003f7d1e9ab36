"""Rubin's rules: one set of estimates, or one test, from those of several imputations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from .joint import Joint, WaldTest

_MOST_FREEDOM = 1e9  # keeps a pooled test an F test, where the imputations all agree


def _with_complete(large: Any, complete: Any, share: Any) -> Any:
    """Return Barnard and Rubin's (1999) degrees of freedom, from the inverse of the `large` ones.

    They lie between 1 and those of the `complete` data. `share` is the part of the variance that is
    between the imputations.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        observed = np.where(np.isinf(complete), np.inf, complete * (1 - 2 / (complete + 3)))
        return np.maximum(1 / (large + 1 / (observed * np.maximum(1 - share, 1e-12))), 1.0)


def _any(marks: list[Any]) -> Any:
    given = [one for one in marks if one is not None]
    return np.any(given, axis=0) if given else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Rubin(Joint):
    """The mean of m imputations' estimates, with the covariance ``W + (1 + 1 / m) B``.

    ``W`` is the mean of their covariances, and ``B`` the covariance between them (Rubin 1987). What
    is NaN in any of the `members` is NaN, and a limit that is open in any is open.
    """

    members: Sequence[Joint]

    @classmethod
    def of(cls, members: Sequence[Joint]) -> Rubin:
        """Pool the same estimates from each imputation."""
        count, estimates = len(members), np.array([one.estimate for one in members])
        ends = _any([one.open_ends for one in members])
        if ends is not None:  # a mean of lower bounds and upper bounds is neither
            both = [one.open_ends.all(axis=0) for one in members if one.open_ends is not None]
            estimates[:, ends.all(axis=0) & ~np.any(both, axis=0)] = np.nan
        estimate = estimates.mean(axis=0)
        with np.errstate(invalid="ignore"):
            gaps = (estimates - estimate) * np.sqrt((1 + 1 / count) / (count - 1))
        between = (gaps**2).sum(axis=0)
        total = np.mean([one.std_error**2 for one in members], axis=0) + between
        share = np.nan_to_num(between / np.where(total > 0, total, np.inf))
        complete = np.mean([np.broadcast_to(one.df, len(total)) for one in members], axis=0)

        def covariance(chosen: Ints) -> Floats:
            within = np.mean([one.covariance(chosen) for one in members], axis=0)
            return within + gaps[:, chosen].T @ gaps[:, chosen]

        def draws(chosen: Ints) -> Floats:
            errors = np.vstack([
                (one.draws(chosen)[j::count] - one.estimate[chosen]) * np.sqrt(one.shortfall)
                for j, one in enumerate(members)
            ])  # fmt: skip
            normal = np.random.default_rng(1).normal(size=(len(errors), count))
            return estimate[chosen] + errors + normal @ gaps[:, chosen]

        return cls(
            estimate=estimate, std_error=np.sqrt(total), covariance=covariance, draws=draws,
            df=_with_complete(share**2 / (count - 1), complete, share), members=members,
            open_ends=None if ends is None else ends & ~np.isnan(estimate),
            untestable=_any([one.untestable for one in members]),
        )  # fmt: skip

    @property
    def _within(self) -> Floats:
        return np.mean([one.std_error**2 for one in self.members], axis=0)

    @property
    def missing_information(self) -> Floats:
        """The fraction ``1 - (df + 1) / (df + 3) W / T`` of each, for the total variance ``T``."""
        known = self._within / np.where(self.std_error > 0, self.std_error**2, np.nan)
        return 1 - (1 - 2 / (self.df + 3)) * np.minimum(known, 1)

    def take(self, rows: Ints) -> Rubin:
        """Return the chosen entries."""
        return Rubin.of([one.take(rows) for one in self.members])

    def mapped(self, values: Floats, slopes: Floats) -> Rubin:
        """Return a function of the pooled estimates: the pooling stays on the scale that it had."""
        with np.errstate(invalid="ignore"):
            moved = [values + slopes * (one.estimate - self.estimate) for one in self.members]
        return Rubin.of([one.mapped(v, slopes) for one, v in zip(self.members, moved, strict=True)])

    def differences(self, first: Ints, second: Ints) -> Rubin:
        """Return each of `first` less its `second`, with degrees of freedom of its own."""
        return Rubin.of([one.differences(first, second) for one in self.members])

    def test(self, wanted: Floats) -> WaldTest:
        """Test that the q estimates equal `wanted`, by D1 (Li, Raghunathan and Rubin 1991).

        Notes
        -----
        A few imputations say little of ``B``, so it is taken as proportional to ``W``. The test is
        that of complete data with the covariance ``(1 + r) W``, where
        ``r = (1 + 1 / m) tr(B / W) / q``.
        """
        q, members, every = len(wanted), self.members, np.arange(len(wanted))
        within = np.mean([one.covariance(every) for one in members], axis=0)
        each = [np.min(one.df) if one.pooled is None else one.pooled(every) for one in members]
        complete = replace(
            self, std_error=np.sqrt(self._within), covariance=lambda _: within,
            df=float(np.mean(each)),
        )  # fmt: skip
        plain = Joint.test(complete, wanted)
        if np.isnan(plain.statistic):
            return plain
        sizes = np.outer(complete.std_error, complete.std_error)
        ratios = np.linalg.solve(within / sizes, self.covariance(every) / sizes)
        rise, t = max(np.trace(ratios) / q - 1, 1e-12), q * (len(members) - 1)
        large = t * (1 + 1 / q) * (1 + 1 / rise) ** 2 / 2
        if t > 4:
            large = 4 + (t - 4) * (1 + (1 - 2 / t) / rise) ** 2
        left = float(_with_complete(1 / large, plain.residual_df, rise / (1 + rise)))
        statistic = plain.statistic / (q if plain.residual_df == np.inf else 1) / (1 + rise)
        return WaldTest(float(statistic), q, min(left, _MOST_FREEDOM))


def combined(tests: Sequence[WaldTest]) -> WaldTest:
    """Pool tests that have no estimates, by D2 (Li, Meng, Raghunathan and Rubin 1991).

    Each is first turned into the chi-square ``d`` with its p-value, on their mean q degrees of
    freedom. With ``r = (1 + 1 / m) var(sqrt d)``, ``(mean d / q - r (m + 1) / (m - 1)) / (1 + r)``
    is F on q and ``q^(-3 / m) (m - 1) (1 + 1 / r)^2``.
    """
    from scipy.special import chdtri

    m, q = len(tests), float(np.mean([one.df for one in tests]))
    squares = np.array([
        one.statistic if (one.df, one.residual_df) == (q, np.inf)
        else chdtri(q, np.maximum(one.pvalue, 1e-300))
        for one in tests
    ])  # fmt: skip
    rise = np.maximum((1 + 1 / m) * np.var(np.sqrt(squares), ddof=1), 1e-12)
    statistic = np.maximum(squares.mean() / q - rise * (m + 1) / (m - 1), 0) / (1 + rise)
    left = np.minimum(q ** (-3 / m) * (m - 1) * (1 + 1 / rise) ** 2, _MOST_FREEDOM)
    return WaldTest(float(statistic), q, float(left))
