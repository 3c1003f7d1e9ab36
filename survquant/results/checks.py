"""Tests of terms, checks of fit, and the comparison of models."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..caching import cached_property
from ..effects import nested, scoring
from ..effects.calibration import calibration
from ..effects.lack_of_fit import lack_of_fit
from ..effects.steps import group_tests
from ..effects.terms import TermTest, linear_tests, smooth_tests
from ..errors import SurvquantError, warn
from ..formula.values import level_label
from ..models.base import Predictor
from ..options import check_integer, check_probability
from .comparisons import Comparing
from .plots import effects as plots
from .regression import warned

_EVENTS_IN_GROUP = 25


class Checking(Comparing):
    """A regression whose terms and fit can be tested."""

    @property
    def _scored(self) -> Predictor:
        """The fit at which score tests are made."""
        return self._model

    @cached_property
    def _smooth_tests(self) -> list[list[TermTest]]:
        return [smooth_tests(self._scored, k) for k in range(len(self._problem.tau))]

    def _test_table(self, tests: Sequence[Sequence[TermTest]]) -> pd.DataFrame:
        levels = self._long(pd.RangeIndex(1)).tau
        response = self._problem.frame.response
        scales = [response.label, f"log({response.label})"]
        rows = [
            (
                one.term, tau, one.hypothesis, one.test.statistic, one.test.df, one.test.pvalue,
                scales[one.logged or response.link == "log"],
            )
            for tau, own in zip(levels, tests, strict=True)
            for one in own
        ]  # fmt: skip
        columns = ["term", "tau", "hypothesis", "statistic", "df", "pvalue", "scale"]
        return pd.DataFrame(rows, columns=columns).astype({"df": float}).set_index("term")

    def _smooth_tables(self) -> list[tuple[str, pd.DataFrame]]:
        """Return the summary's table of the smooth terms' tests."""
        table = self._test_table(self._smooth_tests).dropna(subset="pvalue").reset_index()
        letter = "chi2" if self._problem.dependence.independent else "F"
        table = table.rename(columns={"statistic": letter, "pvalue": f"P>{letter}"})
        table = table.drop(columns="tau") if self._problem.scalar else table
        return [("Tests of the smooth terms", table)] if len(table) else []

    def anova(self, smaller: Any = None) -> pd.DataFrame:
        """Test each term, given all the others; or all that a `smaller` fit lacks, together.

        A linear term has Wald's test of "no effect", as in `wald_test`; beside an interaction, that
        is for the other variable's first level. A smooth term has score tests of "no effect", of
        being "linear" and, with `by=`, of "equal curves", on the scale that its curve was fitted
        on. On tied times, the groups of `beran` have a likelihood-ratio test of equal quantiles.

        Parameters
        ----------
        smaller
            A fit to the same rows, whose terms this one's include: ``x`` lies within ``ns(x, 3)``
            and ``s(x)``. Where they differ in linear terms only, the test is Wald's. Otherwise it
            is a score test. It is made at this fit's `tau`.

        Returns
        -------
        A frame indexed by term, with `tau`, `hypothesis`, `statistic`, `df`, `pvalue` and that
        `scale`. The statistic is a chi-square or, with clusters, blocks or imputations, an F.
        """
        if smaller is None:
            self._variables.find(next(iter(self._variables.names), None))
        table = self._test_table(self._term_tests() if smaller is None else self._against(smaller))
        lacking = ", ".join(dict.fromkeys(table.index[table.pvalue.isna()]))
        message = (
            f"There is no test for {lacking} at some tau: censoring hides a quantile that it "
            "needs, or too few events, values or clusters bear on it."
        )
        return warned(table, [message] if lacking else [])

    def _term_tests(self) -> list[list[TermTest]]:
        """Return each level's test of each term."""
        return [
            [*(group_tests(self._model, k) or linear_tests(self._model, k)), *own]
            for k, own in enumerate(self._smooth_tests)
        ]

    def _lacking(self, smaller: Any) -> str:
        """Name the terms that a fit lacks, or refuse it if the two cannot be compared."""
        if not isinstance(smaller, Checking):
            raise SurvquantError("smaller must be another fit, as in full.anova(reduced).")
        frames = own, other = self._problem.frame, smaller._problem.frame
        if not own.index.equals(other.index):
            raise SurvquantError(
                f"The fits use different rows ({self.nobs:,} and {smaller.nobs:,}). Fit both to "
                "the same rows, without missing values in the larger model's columns."
            )
        samples = (vars(fit._problem.recorded).values() for fit in (self, smaller))
        if not all(map(np.array_equal, *samples)):
            raise SurvquantError(
                "The fits differ in their response, link or weights. Use the same."
            )
        if "nonlinear" in (own.kind, other.kind):
            raise SurvquantError("A nonlinear model has no terms to compare. Use wald_test.")
        mine, theirs = ([*f.design.terms, *(one.label for one in f.design.smooths)] for f in frames)
        return " + ".join(one for one in mine if one not in theirs) or "the rest"

    def _against(self, smaller: Any) -> list[list[TermTest]]:
        """Return each level's test of the terms that a smaller fit lacks."""
        label, found = self._lacking(smaller), []
        linear = nested.restrictions(self._model, smaller._model) is not None
        for k in range(len(self._problem.tau)):
            if not (linear or nested.contains(self._model, smaller._model, k)):
                raise SurvquantError(
                    f"{smaller.formula} is not nested in {self.formula}. Call anova on the larger "
                    "fit, or compare the two with cross_validate."
                )
            if (test := nested.nested_test(self._scored, smaller._model, k)) is None:
                raise SurvquantError(
                    "The two fits have the same terms, so there is nothing to test."
                )
            found.append([TermTest(label, "adds nothing", test)])
        return found

    def check(self) -> pd.DataFrame:
        """Test for a pattern that the model misses. A small p-value is evidence against the model.

        The rows' scores are cumulated along each covariate and along the fit, and summed against
        the product of each pair of covariates. A pattern that the model cannot miss has no row.

        Returns
        -------
        A frame indexed by "overall" and by pattern, with `tau`, `statistic` and `pvalue`. The
        overall test allows for there being several.
        """
        self._check_quantiles("check")
        self._variables.find(next(iter(self._variables.names), None))
        rows = [
            (name, tau, *test)
            for k, tau in enumerate(self._problem.tau)
            for name, test in lack_of_fit(self._scored, k).items()
        ]
        table = pd.DataFrame(rows, columns=["term", "tau", "statistic", "pvalue"]).set_index("term")
        message = (
            "There is nothing to check at some tau: the quantile is not identified, or the model "
            "has one for each group and so cannot miss anything."
        )
        return warned(table, [message] if table.pvalue.isna().any() else [])

    def _shared_plots(self) -> dict[str, Callable[..., Any]]:
        own = {} if self.tau is None else {"calibration": self._plot_calibration}
        return own | super()._shared_plots()

    def _plot_calibration(
        self, ax: Any, term: str | None = None, groups: int | None = None, level: float = 0.95
    ) -> Any:
        model, problem, level = self._model, self._problem, check_probability("level", level)
        usual = int(np.clip(problem.sample.event.sum() // _EVENTS_IN_GROUP, 2, 8))
        count = usual if groups is None else check_integer("groups", groups, 1, 100)
        name = None if term is None else self._variables.find(term)
        query, tables = model.locate(problem.frame.design), []
        shown = problem.frame.response.shown
        for k, tau in enumerate(problem.tau):
            fitted = model.evaluate(query, k)[0]
            along = pd.Series(
                shown(problem.sign * fitted)
                if name is None
                else self._variables.columns[name].array
            )
            along = along[~np.isnan(fitted)].dropna()
            named = name is not None and self._variables.is_group(name)
            bins = (
                along
                if named or along.nunique() <= count
                else pd.qcut(along, count, False, duplicates="drop")
            )
            for _, part in along.groupby(bins, observed=True):
                rows = part.index.to_numpy()
                where = level_label(part.iloc[0]) if named else part.median()
                tables.append((tau, where, *calibration(problem, fitted[rows], rows, level)))
        if not tables:
            raise SurvquantError("No quantile is identified, so there is nothing to draw.")
        table = pd.DataFrame(tables, columns=["tau", "x", "estimate", "lower", "upper"])
        return plots.calibration(ax, problem, table, name, level)


def cross_validate(fits: Mapping[str, Any], folds: int = 10) -> pd.DataFrame:
    """Compare models of one response by the check loss of their predictions for unseen rows.

    Each model is refitted without each fold, and chooses its bandwidths anew. Clusters and blocks
    are left out whole. All the models are scored with one set of censoring weights. A logged
    response is taken back to the scale of an unlogged one, if any model has that. If any
    model spreads its ties, all are refitted and scored on spread times.

    Parameters
    ----------
    fits
        Results of `cqr` or `beran` by name, with the same rows and the same `tau`.
    folds
        How many parts the rows are dealt into.

    Returns
    -------
    A frame indexed by name, with `tau`, `loss`, its `difference` from the best, and the `std_error`
    of that. A difference under two standard errors does not separate two models.

    Examples
    --------
    >>> from survquant import cqr, datasets
    >>> lung = datasets.load("lung")
    >>> fits = {right: cqr(f"Surv(time, status) ~ {right}", lung) for right in ("1", "sex")}
    >>> cross_validate(fits).loss.idxmin()
    'sex'
    """
    if not isinstance(fits, Mapping) or not fits:
        raise SurvquantError("Give the fits by name, as in cross_validate({'a': fit1, 'b': fit2}).")
    for name, fit in fits.items():
        if not isinstance(fit, Checking):
            raise SurvquantError(f"{name!r} is not a result of cqr() or beran().")
        fit._check_quantiles("cross_validate")
        if fit._problem.sample.bounds is not None:
            raise SurvquantError(
                "An interval has no check loss, so there is nothing to score. Use anova() and "
                "check()."
            )
    models = {name: fit._model for name, fit in fits.items()}
    found = scoring.cross_validate(models, check_integer("folds", folds, 2))
    for name, share in zip(fits, found.unanswered, strict=True):
        if share == 1:
            raise SurvquantError(f"{name!r} could not be fitted without a fold. Use fewer terms.")
        if share > 0.01:
            warn(
                f"{name!r} has no prediction for {share:.0%} of the rows, and is charged the worst "
                "loss of any model on those."
            )
    tau = next(iter(models.values())).problem.tau
    columns = {
        "tau": np.repeat(tau, len(fits)),
        "loss": found.loss.T.ravel(),
        "difference": (found.loss - found.loss.min(axis=0)).T.ravel(),
        "std_error": found.std_error.T.ravel(),
    }
    return pd.DataFrame(columns, pd.Index(list(fits) * len(tau), name="model"))
