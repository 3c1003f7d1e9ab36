"""What every model with coefficients has, under statsmodels' names."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..caching import cached_property
from ..errors import SurvquantError, check_choice
from ..formula.constraints import read_constraints
from ..inference.joint import Joint, Request
from ..models.base import Axes
from ..models.notices import thin_columns
from ..models.parametric import Parametric
from ..models.problem import Problem
from ..options import check_flag, check_probability
from . import bandwidths, entries, notices
from .checks import Checking
from .entries import Entries
from .grids import as_list
from .plots import coefficients as plots
from .plots import forest
from .regression import warned
from .text import interval_table, plain_name


@dataclass(frozen=True)
class Names:
    """The names of the coefficients and of the response, where statsmodels looks for them."""

    exog_names: list[str]
    endog_names: str


def coefficient_tables(
    tidy: pd.DataFrame, problem: Problem, alpha: float, caption: str, normal: bool
) -> list[tuple[str, pd.DataFrame]]:
    """Return a summary's table for each tau, each followed under the log link by its ratios."""
    letter, p = "z" if normal else "t", len(tidy) // len(problem.tau)
    headings, tables = {"statistic": letter, "pvalue": f"P>|{letter}|"}, []
    for k, tau in enumerate(problem.tau if p else ()):
        block = tidy.iloc[k * p : k * p + p]
        tables.append(
            (f"{caption} at tau = {tau:g}", interval_table(block, alpha).rename(columns=headings))
        )
        slopes = block.loc[block.index != "Intercept", ["estimate", "lower", "upper"]]
        if entries.multiplies(problem) and len(slopes):
            with np.errstate(over="ignore"):
                ratios = interval_table(np.exp(slopes), alpha)
            tables.append(
                (f"Ratios of {plain_name(problem.frame.response)} at tau = {tau:g}", ratios)
            )
    return tables


class Coefficients(Checking):
    """A regression with coefficients. Their covariance is computed on first use."""

    _model: Parametric

    def _unidentified(self) -> list[str]:
        """Return the warnings on coefficients that are NaN."""
        return []

    def _bounds(self) -> list[str]:
        """Return the warnings on coefficients that have no p-value."""
        return notices.worded(self._problem, self._model.untested())

    def _doubts(self) -> list[str]:
        return [*super()._doubts(), *self._unidentified(), *self._bounds()]

    def _baselines(self) -> str:
        names, found = " ".join(self._model.names), []
        for label, levels in self._problem.frame.encoder.levels.items():
            absent = [level for level in levels if f"{label}[T.{level}]" not in names]
            found += [f"{label} = {absent[0]}"] if len(absent) == 1 else []
        return ", ".join(found)

    @cached_property
    def _coefficients(self) -> list[Joint]:
        return [self._model.coefficients(k) for k in range(len(self._model.coefs))]

    def _each(self, name: str) -> Floats:
        return np.array([getattr(joint, name) for joint in self._coefficients])

    def _labelled(self, name: str) -> pd.Series | pd.DataFrame:
        return self._by_tau(self._each(name), self._index, name)

    @property
    def _index(self) -> pd.Index:
        return pd.Index(list(self._model.names), name="term", dtype=object)

    @property
    def _joint_index(self) -> pd.Index:
        if self._problem.scalar:
            return self._index
        return pd.MultiIndex.from_product((self._problem.tau, self._index), names=("tau", "term"))

    @property
    def model(self) -> Names:
        """The names of the coefficients, as `exog_names`, and of the response, as `endog_names`."""
        return Names(list(self._model.names), self._problem.frame.response.label)

    @property
    def df_model(self) -> int:
        """The number of coefficients at each tau, but for the intercept."""
        return len(self._model.names) - self._problem.frame.design.has_intercept

    @property
    def df_resid(self) -> int:
        """The rows less the coefficients at each tau."""
        return len(self._problem.sample) - len(self._model.names)

    @property
    def params(self) -> pd.Series | pd.DataFrame:
        """The coefficients, on the link's scale: a Series for one tau, else a column for each."""
        return self._by_tau(self._model.coefs, self._index, "estimate")

    @property
    def bse(self) -> pd.Series | pd.DataFrame:
        """The standard errors of `params`, in its shape; NaN where a coefficient is hidden."""
        return self._labelled("std_error")

    @property
    def tvalues(self) -> pd.Series | pd.DataFrame:
        """Each coefficient over its standard error, in the shape of `params`."""
        return self._with_caveats(self._labelled("statistic"))

    @property
    def pvalues(self) -> pd.Series | pd.DataFrame:
        """Two-sided Wald p-values of each coefficient being zero; NaN if hidden or a bound."""
        return self._with_caveats(self._labelled("pvalue"))

    def cov_params(self) -> pd.DataFrame:
        """Return the coefficients' covariance; with several tau, the joint one, by tau and term."""
        return pd.DataFrame(self._model.full_covariance(), self._joint_index, self._joint_index)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the coefficient table as a long frame indexed by term, with Wald intervals.

        Their confidence is ``1 - alpha``.
        """
        return self._with_caveats(self._table(alpha))

    def _with_caveats(self, answer: Any) -> Any:
        """Return an answer that rests on tests, and warn of any that cannot be made."""
        return warned(answer, self._bounds())

    def _table(self, alpha: float) -> pd.DataFrame:
        confidence = 1 - check_probability("alpha", alpha)
        lower, upper = np.hstack([joint.wald(confidence) for joint in self._coefficients])
        columns = {name: self._each(name) for name in ("std_error", "statistic", "pvalue")}
        return self._long(
            self._index, estimate=self._model.coefs, **columns, lower=lower, upper=upper
        )

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the Wald limits in columns 0 and 1; with several tau, by tau and term.

        Their confidence is ``1 - alpha``.
        """
        return pd.DataFrame(self.tidy(alpha)[["lower", "upper"]].to_numpy(), self._joint_index)

    def _default_intervals(self, axes: Axes, request: Request) -> tuple[pd.DataFrame, list[str]]:
        if axes or request.method == "el":
            raise SurvquantError(
                "Without newdata the intervals are for the coefficients, by method='wald' or "
                "'bootstrap'. Give newdata for those of the quantiles or their derivatives."
            )
        model, identity = self._model, np.eye(len(self._model.names))
        joints = [
            replace(model.combination(identity, k, request), untestable=one.untestable)
            for k, one in enumerate(self._coefficients)
        ]
        limits = self._signed(np.stack([one.limits(request) for one in joints], 1), model.coefs)
        messages = self._unidentified() + self._bounds()
        return self._interval_frame(self._index, [model.coefs, *limits]), messages

    def _restrictions(self, hypothesis: Any, tau: Any, equal_slopes: Any) -> tuple[Joint, Floats]:
        """Return the contrasts that a hypothesis names, and the values that it gives them."""
        terms, across = self._problem.frame.design.terms, np.eye(len(self._problem.tau))
        matrix, wanted = read_constraints(hypothesis, self._model.names, terms)
        if check_flag("equal_slopes", equal_slopes):
            if len(across) == 1 or tau is not None:
                raise SurvquantError(
                    "equal_slopes compares levels: fit with several tau, and test them all."
                )
            across, wanted = np.diff(across, axis=0), np.zeros(len(wanted))
        elif tau is not None:
            across = across[np.isclose(self._problem.tau, check_probability("tau", tau))]
            if not len(across):
                raise SurvquantError(f"tau={tau!r} is not among the levels that were fitted.")
        contrasts = self._model.contrast(np.kron(across, matrix))
        if contrasts.untested.any():
            self._with_caveats(None)
        return contrasts, np.tile(wanted, len(across))

    def wald_test(
        self,
        hypothesis: Any = None,
        *,
        tau: float | None = None,
        equal_slopes: bool = False,
        use_f: bool | None = None,
        scalar: bool = True,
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
        use_f, scalar
            As in statsmodels: whether to give an F test, and `statistic` as a number rather than as
            a matrix of one entry.

        Returns
        -------
        statsmodels' `ContrastResults`, with `statistic` and `pvalue`: a chi-square test, or
        Hotelling's F test with clusters or blocks.
        """
        from statsmodels.stats.contrast import ContrastResults

        contrasts, wanted = self._restrictions(hypothesis, tau, equal_slopes)
        test = contrasts.test(wanted)
        robust = test.residual_df < np.inf
        statistic = np.full((1, 1), test.statistic)[(0, 0) if check_flag("scalar", scalar) else ()]
        if robust if use_f is None else check_flag("use_f", use_f):
            if robust:
                return ContrastResults(F=statistic, df_num=test.df, df_denom=test.residual_df)
            return ContrastResults(F=statistic / test.df, df_num=test.df, df_denom=self.df_resid)
        statistic = statistic * test.df if robust else statistic
        return ContrastResults(statistic=statistic, distribution="chi2", df_denom=test.df)

    def f_test(self, hypothesis: Any = None, *, tau: float | None = None) -> Any:
        """Return `wald_test` as an F test. For independent rows it has `df_resid`.

        `hypothesis` and `tau` are as there.
        """
        return self.wald_test(hypothesis, tau=tau, use_f=True)

    def t_test(self, hypothesis: Any, *, tau: float | None = None) -> Any:
        """Test each of the restrictions by itself; they are written as for `wald_test`.

        `hypothesis` and `tau` are as there.

        Returns
        -------
        statsmodels' `ContrastResults`, with `effect`, `sd`, `pvalue` and `conf_int()`. With
        several tau, each has a block of rows.
        """
        from statsmodels.stats.contrast import ContrastResults

        joint, wanted = self._restrictions(hypothesis, tau, False)
        statistic = replace(joint, estimate=joint.estimate - wanted).statistic
        common = {"effect": joint.estimate, "sd": joint.std_error}
        if np.isfinite(joint.df).any():
            return ContrastResults(t=statistic, df_denom=joint.df, **common)
        return ContrastResults(statistic=statistic, distribution="norm", **common)

    def _coefficient_tables(
        self, alpha: float, caption: str = "Coefficients"
    ) -> list[tuple[str, pd.DataFrame]]:
        table, dependence = self._table(alpha), self._problem.dependence
        if dependence.clustered:
            each = [np.broadcast_to(one.df, one.estimate.shape) for one in self._coefficients]
            table.insert(4, "df", np.where(table.pvalue.isna(), np.nan, np.concatenate(each)))
        return coefficient_tables(table, self._problem, alpha, caption, dependence.independent)

    def _entries(self, transform: Any, labels: Any, level: float) -> Entries:
        return entries.coefficients(self.tidy(1 - level), self._problem, transform, labels)

    def _error_fact(self) -> tuple[str, str]:
        """Return the summary's line on where the standard errors come from."""
        return "Standard errors", "from each row's influence"

    def _risk_facts(self) -> list[tuple[str, str]]:
        """Return the summary's line on how many rows bear on each level."""
        model, counts = self._model, []
        for support in map(model.support, range(len(model.coefs))):
            counts.append("no fit" if support is None else
                f"{support.rows:,}, of which {support.events:,} have the event")  # fmt: skip
        if self._problem.sample.complete or self.method == "naive" or set(counts) == {"no fit"}:
            return []
        return [("At risk at the fit", bandwidths.by_level(counts, self._problem.tau))]

    def _thin_notes(self) -> list[str]:
        return notices.worded(
            self._problem,
            thin_columns(self._problem, self._model.bounds() | np.isnan(self._model.coefs)),
        )

    def _terms_to_plot(self, term: Any) -> list[int]:
        """Return the coefficients that `term` names; by default all but the intercept."""
        names = self._model.names
        if term is None:
            return [k for k, name in enumerate(names) if name != "Intercept" or len(names) == 1]
        known = {name: (k,) for k, name in enumerate(names)} | self._problem.frame.design.terms
        return [k for name in as_list(term) for k in known[check_choice("term", name, known)]]

    def _plot_coefficients(self, ax: Any, term: Any = None, level: float = 0.95) -> Any:
        if len(self._problem.tau) == 1:
            return forest.coefficients(self, ax, term, level)
        table, p = self._table(1 - check_probability("level", level)), len(self._model.names)
        chosen = {self._model.names[k]: table.iloc[k::p] for k in self._terms_to_plot(term)}
        return plots.against_tau(ax, chosen, level, ratios=entries.multiplies(self._problem))
