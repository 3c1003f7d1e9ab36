"""What every model with coefficients has, under statsmodels' names."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..errors import SurvquantError, check_choice
from ..formula.constraints import read_constraints
from ..inference.distributions import critical_value, two_sided_pvalue
from ..inference.intervals import Request, resampled_limits
from ..inference.resampling import RESAMPLES, covariance, resample
from ..options import check_flag, check_probability
from . import notices
from .plots import coefficients as plots
from .regression import Axes, Regression
from .summary import interval_table


class Coefficients(Regression):
    """A regression with coefficients. Their covariance comes from resampling, on first use."""

    @property
    def _names(self) -> tuple[str, ...]:
        return self._problem.frame.design.names

    @property
    @abstractmethod
    def _coefs(self) -> Floats:
        """The coefficients (k, p), for the response as it was given."""

    def _refit(self, factors: Floats) -> Floats:
        """Return `_coefs` under random case weights."""
        raise NotImplementedError

    def _unidentified(self) -> list[str]:
        """Return the warnings on coefficients that are NaN."""
        return []

    def _doubts(self) -> list[str]:
        return [*super()._doubts(), *self._unidentified()]

    def _draws(self, count: int = RESAMPLES) -> Floats:
        """Return `count` resampled coefficients (b, k, p). A pickle keeps those already drawn."""
        problem, known = self._problem, self._estimates.get("draws", ())
        if len(known) < count:
            known = resample(self._refit, problem.dependence, count, problem.seed, problem.control)
            self._estimates["draws"] = known
        return known[:count]

    def _covariance(self, chosen: Ints) -> Floats:
        """Return the covariance of the chosen entries of the flattened `_coefs`."""
        if np.isnan(self._coefs.ravel()[chosen]).any():
            return np.full((len(chosen), len(chosen)), np.nan)
        draws = self._draws().reshape(RESAMPLES, self._coefs.size)[:, chosen]
        return covariance(draws, self._problem.dependence)

    @cached_property
    def _blocks(self) -> Floats:
        """The covariance (k, p, p) at each level."""
        positions = np.arange(self._coefs.size).reshape(self._coefs.shape)
        return np.array(
            [self._covariance(row) if len(row) else np.empty((0, 0)) for row in positions]
        )

    @property
    def _errors(self) -> Floats:
        return np.sqrt(np.einsum("kii->ki", self._blocks))

    @property
    def _index(self) -> pd.Index:
        return pd.Index(list(self._names), name="term", dtype=object)

    @property
    def _joint_index(self) -> pd.Index:
        if self._problem.scalar:
            return self._index
        return pd.MultiIndex.from_product((self._problem.tau, self._index), names=("tau", "term"))

    @property
    def params(self) -> pd.Series | pd.DataFrame:
        """The coefficients: a Series for a single tau, else a column for each."""
        return self._by_tau(self._coefs, self._index, "estimate")

    @property
    def bse(self) -> pd.Series | pd.DataFrame:
        """Their standard errors."""
        return self._by_tau(self._errors, self._index, "std_error")

    def _tests(self) -> tuple[Floats, Floats]:
        errors = self._errors
        statistics = self._coefs / np.where(errors > 0, errors, np.nan)
        return statistics, two_sided_pvalue(statistics, self._problem.dependence.freedom)

    @property
    def pvalues(self) -> pd.Series | pd.DataFrame:
        """The two-sided p-values for their being zero."""
        return self._by_tau(self._tests()[1], self._index, "pvalue")

    def cov_params(self) -> pd.DataFrame:
        """Return the coefficients' covariance; with several tau, the joint one, by tau and term."""
        levels, p = self._coefs.shape
        joint = np.empty((levels * p, levels * p))
        for j, k in combinations_with_replacement(range(levels if p else 0), 2):
            first, second = np.arange(j * p, j * p + p), np.arange(k * p, k * p + p)
            block = (
                self._blocks[j] if j == k else self._covariance(np.append(first, second))[:p, p:]
            )
            joint[np.ix_(first, second)], joint[np.ix_(second, first)] = block, block.T
        return pd.DataFrame(joint, self._joint_index, self._joint_index)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the coefficient table as a long frame indexed by term, with Wald intervals."""
        level, coefs = 1 - check_probability("alpha", alpha), self._coefs
        margin = critical_value(level, self._problem.dependence.freedom) * self._errors
        statistic, pvalue = self._tests()
        return self._long(
            self._index, estimate=coefs, std_error=self._errors, statistic=statistic,
            pvalue=pvalue, lower=coefs - margin, upper=coefs + margin,
        )  # fmt: skip

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the Wald limits in columns 0 and 1; with several tau, by tau and term."""
        return pd.DataFrame(self.tidy(alpha)[["lower", "upper"]].to_numpy(), self._joint_index)

    def _default_intervals(self, axes: Axes, request: Request) -> tuple[pd.DataFrame, list[str]]:
        if axes or request.method == "el":
            raise SurvquantError(
                "Without newdata the intervals are for the coefficients, by method='wald' or "
                "'bootstrap'. Give newdata for those of the quantiles or their derivatives."
            )
        identity = np.eye(len(self._names))
        limits = [self._linear_limits(identity, k, request) for k in range(len(self._coefs))]
        frame = self._interval_frame(self._index, self._coefs, np.array(limits))
        return frame, self._unidentified()

    def _linear_limits(self, matrix: Floats, k: int, request: Request) -> Floats:
        """Return the limits (3, m) of `matrix` times the coefficients, as `_limits` does."""
        problem = self._problem
        centres = problem.sign * (matrix @ self._coefs[k])
        if np.isnan(self._coefs[k]).any():
            return np.full((3, len(matrix)), np.nan)
        if request.method == "wald" and not request.simultaneous and request.resamples == RESAMPLES:
            errors = np.sqrt(np.maximum(np.einsum("ij,ij->i", matrix @ self._blocks[k], matrix), 0))
            margin = critical_value(request.level, problem.dependence.freedom) * errors
            return np.array([errors, centres - margin, centres + margin])
        draws = problem.sign * self._draws(request.resamples)[:, k]
        size = len(matrix) + 1 if request.simultaneous else 10_000
        parts = [slice(start, start + size) for start in range(0, max(len(matrix), 1), size)]
        return np.hstack([
            resampled_limits(centres[part], draws @ matrix[part].T, request, problem.dependence)
            for part in parts
        ])  # fmt: skip

    def wald_test(
        self, hypothesis: Any = None, *, tau: float | None = None, equal_slopes: bool = False
    ) -> Any:
        """Test linear restrictions on the coefficients.

        Parameters
        ----------
        hypothesis
            The name of a coefficient or of a whole term, such as a factor, to test that it is
            zero; equations such as ``"age = 0, x1 = 2 * x2"``; a list of those; a matrix ``R``
            for ``R b = 0``; or a tuple ``(R, q)``. By default every coefficient but the intercept.
        tau
            With several levels, the one to test. By default the test is joint over all of them.
        equal_slopes
            Test instead that what `hypothesis` names is the same at every tau.

        Returns
        -------
        statsmodels' `ContrastResults`, with `statistic` and `pvalue`: a chi-square test, or
        Hotelling's F test with clusters or blocks.
        """
        from statsmodels.stats.contrast import ContrastResults

        levels = len(self._coefs)
        terms = self._problem.frame.design.terms
        matrix, wanted = read_constraints(hypothesis, self._names, terms)
        across = np.eye(levels)
        if check_flag("equal_slopes", equal_slopes):
            if levels == 1 or tau is not None:
                raise SurvquantError(
                    "equal_slopes compares levels: fit with several tau, and test them all."
                )
            across, wanted = np.diff(across, axis=0), np.zeros(len(wanted))
        elif tau is not None:
            across = across[np.isclose(self._problem.tau, check_probability("tau", tau))]
            if not len(across):
                raise SurvquantError(f"tau={tau!r} is not among the levels that were fitted.")
        matrix, wanted = np.kron(across, matrix), np.tile(wanted, len(across))
        used = np.flatnonzero(matrix.any(axis=0))
        if 2 * len(matrix) > RESAMPLES:
            raise SurvquantError(f"At most {RESAMPLES // 2} restrictions can be tested together.")
        matrix, spread = matrix[:, used], self._covariance(used)
        if np.isnan(spread).any():
            raise SurvquantError(
                "The test involves coefficients that are not identified, or have no standard "
                "error. Choose a level that is, with tau=."
            )
        spread, miss = matrix @ spread @ matrix.T, matrix @ self._coefs.ravel()[used] - wanted
        sizes = np.sqrt(np.diag(spread))
        if not sizes.all() or np.linalg.eigvalsh(spread / np.outer(sizes, sizes))[0] < 1e-10:
            raise SurvquantError(
                "The restrictions cannot be tested together: one follows from the others, or "
                "involves coefficients that do not vary under resampling. Test fewer."
            )
        statistic = float(
            miss / sizes @ np.linalg.solve(spread / np.outer(sizes, sizes), miss / sizes)
        )
        df, freedom = len(miss), self._problem.dependence.freedom
        if freedom == np.inf:
            return ContrastResults(
                chi2=statistic, statistic=statistic, distribution="chi2", df_denom=df
            )
        left = freedom - df + 1
        if left <= 0:
            raise SurvquantError(f"There are too few clusters or blocks to test {df} restrictions.")
        return ContrastResults(F=statistic * left / (df * freedom), df_num=df, df_denom=left)

    def _coefficient_tables(self, caption: str = "Coefficients") -> list[tuple[str, pd.DataFrame]]:
        letter, p = "z" if self._problem.dependence.independent else "t", len(self._names)
        table = interval_table(self.tidy()).rename(
            columns={"statistic": letter, "pvalue": f"P>|{letter}|"}
        )
        return [
            (f"{caption} at tau = {tau:g}", table.iloc[k * p : k * p + p].reset_index(drop=True))
            for k, tau in enumerate(self._problem.tau if p else ())
        ]

    def _resampling_notes(self) -> list[str]:
        """Return notes on standard errors that resampling cannot be trusted with."""
        notes = notices.thin_columns(self._problem)
        for k, tau in enumerate(self._problem.tau):
            if not self._coefs[k].size or np.isnan(self._coefs[k]).any():
                continue
            lost = np.isnan(self._draws()[:, k]).any(axis=1).mean()
            if lost > 0.05:
                outcome = (
                    "there are no standard errors"
                    if lost >= 0.5
                    else "the standard errors are too small"
                )
                notes.append(
                    f"At tau = {tau:g} the fit is not identified in {lost:.0%} of the resamples, "
                    f"so {outcome}. Prefer a tau nearer the observed end."
                )
            elif np.any(self._errors[k] <= 1e-10 * np.abs(self._coefs[k])):
                notes.append(
                    f"At tau = {tau:g} a coefficient does not vary under resampling, as happens "
                    "when many times tie. Its standard error says nothing."
                )
        return notes

    def _terms_to_plot(self, term: Any) -> list[int]:
        """Return the coefficients that `term` names; by default all but the intercept."""
        names, terms = self._names, self._problem.frame.design.terms
        if term is None:
            return [k for k, name in enumerate(names) if name != "Intercept" or len(names) == 1]
        known = {name: (k,) for k, name in enumerate(names)} | terms
        wanted = term if isinstance(term, list | tuple) else [term]
        return [k for name in wanted for k in known[check_choice("term", name, known)]]

    def _plot_coefficients(self, ax: Any, term: Any = None, level: float = 0.95) -> Any:
        table, p = self.tidy(1 - check_probability("level", level)), len(self._names)
        chosen = {self._names[k]: table.iloc[k::p] for k in self._terms_to_plot(term)}
        if len(self._problem.tau) == 1:
            return plots.forest(ax, pd.concat(chosen.values()), level)
        return plots.against_tau(ax, chosen, level)
