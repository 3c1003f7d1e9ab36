"""One result from the fits to several imputed frames."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _stored
from ..arrays import Floats, Ints
from ..caching import cached_property
from ..effects.contrasts import Quantiles
from ..effects.steps import StepQuantiles
from ..effects.terms import UNTESTED, TermTest
from ..errors import SurvquantError, warn
from ..inference.joint import Joint, Request
from ..inference.pooling import Rubin, combined
from ..models.base import Axes
from ..models.curves import Curves
from ..models.pooled import Pool, unlike_imputations
from ..options import check_probability
from . import entries, methods, notices, ties
from .base import Facts, Report
from .checks import Checking
from .comparisons import Comparing
from .entries import Entries
from .grids import Variables
from .regression import Target, warned
from .standardised import Asked, Measure
from .text import interval_table

if TYPE_CHECKING:
    from .summary import Summary

Answers = tuple[list[Quantiles], list[str]]
_NOT_POOLED = (
    "is not pooled. Use it on each imputation's fit, as pooled.fits[0]; or use predictions, "
    "compare or standardize, which has risks and restricted means."
)


@dataclass(frozen=True)
class _Queries:
    """Each fit's own form of some rows, and the missing information of what was asked there."""

    targets: list[Target]
    missing: dict[Axes, Floats] = field(default_factory=dict)


def merged(each: Sequence[Iterable[str]]) -> list[str]:
    """Return the fits' messages once each, whatever their numbers, and say if only some had one."""
    found: dict[str, list[str]] = {}
    for messages in each:
        for kind, message in {re.sub(r"\d[\d.,]*", "", one): one for one in messages}.items():
            found.setdefault(kind, []).append(message)
    return [
        f"In {len(some)} of the {len(each)} imputations: " * (len(some) < len(each))
        + some[0]
        + " These figures are one imputation's." * (len(set(some)) > 1)
        for some in found.values()
    ]


def partly_hidden(values: Floats, what: str = "estimates") -> list[str]:
    """Return the warning for entries that only some of the imputations (m, ...) have."""
    counts = np.isnan(values).sum(axis=0)
    partly = counts[(counts > 0) & (counts < len(values))]
    return [
        f"{len(partly):,} pooled {what} are NaN, being hidden in some of the {len(values)} "
        f"imputations (up to {partly.max(initial=0)}). A mean of the others would be biased."
    ] * bool(len(partly))


class Pooled(Checking):
    """Fits to several imputations, pooled by Rubin's rules on the scale of the fit."""

    _model: Any  # a Pool, so that nothing that is inherited can answer from one fit alone
    _fits: tuple[Any, ...]
    _title, _example = "Pooled", "pool()"
    _headings = (*Comparing._headings, "fmi")

    def __init__(self, fits: Sequence[Any]) -> None:
        first = fits[0]._model
        super().__init__(Pool(first.problem, first.pilot, [fit._model for fit in fits]))
        vars(self).update(_fits=tuple(fits), _version=fits[0]._version)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name.startswith("_") or hasattr(type(self), name):
                return object.__getattribute__(self, name)
            if hasattr(type(self._fits[0]), name):
                raise AttributeError(f"{name} {_NOT_POOLED}")
            return getattr(self._fits[0], name)  # which fails, and says what has it

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[dict[str, Any]]]:
        return _stored.load, ({"fits": [fit.__reduce__()[1][0] for fit in self._fits]},)

    @property
    def fits(self) -> tuple[Any, ...]:
        """The fit to each imputation, for what is not pooled: checks, curves and bandwidths."""
        return self._fits

    @property
    def tau(self) -> Any:
        """The level, or levels, of the quantiles."""
        return self._fits[0].tau

    @property
    def pilot_bandwidth(self) -> None:
        """None: each of `fits` has its own."""
        return None

    def entry_distribution(self, times: Any = None) -> pd.Series:
        """Return the mean over the fits of the chance of entering by each of `times`."""
        first = self._fits[0].entry_distribution(times)
        rest = (fit.entry_distribution(first.index.to_numpy()) for fit in self._fits[1:])
        return sum(rest, first) / len(self._fits)

    @property
    def resid(self) -> pd.Series | pd.DataFrame:
        """Each fit's observed times, less the pooled fit, averaged."""
        times = [fit._problem.frame.as_given.response.times_as_given for fit in self._fits]
        return self.predict().rsub(np.mean(times, axis=0), axis=0)

    def _check_quantiles(self, member: str) -> None:
        if member != "standardize":
            raise SurvquantError(f"{member} {_NOT_POOLED}")
        self._fits[0]._check_quantiles(member)

    def _request(self, level: Any = 0.95, method: Any = "wald", **options: Any) -> Request:
        if method in ("el", "bootstrap"):
            raise SurvquantError("Rubin's rules give Wald intervals. Use confint() with no method.")
        return super()._request(level, method, **options)

    def _long(self, index: pd.Index, **columns: Floats) -> pd.DataFrame:
        return self._fits[0]._long(index, **columns)

    @cached_property
    def _variables(self) -> Variables:
        """The imputed frames stacked, so that typical values do not depend on their order."""
        variables = Variables(self._problem.frame)
        stacked = [fit._variables.columns for fit in self._fits]
        variables.columns = pd.concat(stacked, ignore_index=True)
        return variables

    def _target(self, newdata: Any) -> Target:
        targets = [fit._target(newdata) for fit in self._fits]
        if not all(one.index.equals(targets[0].index) for one in targets):
            raise SurvquantError("The fits use different rows, so give newdata: see datagrid().")
        return replace(targets[0], query=_Queries(targets))

    def _rows_used(self) -> pd.DataFrame:
        """Return the rows with each imputed value at its median, or its commonest level."""
        self._target(None)
        frames = [fit._rows_used() for fit in self._fits]
        rows = frames[0]
        for name in rows:
            stacked = pd.concat([one[name] for one in frames], ignore_index=True)
            codes = pd.factorize(stacked, sort=True)[0].reshape(len(frames), -1)
            if self._variables.is_group(name):
                counts = np.array([(codes == one).sum(axis=0) for one in codes])
                chosen = np.lexsort((codes, -counts), axis=0)[0]
            else:
                chosen = np.argsort(codes, axis=0)[(len(frames) - 1) // 2]
            rows[name] = stacked.array[chosen * len(rows) + np.arange(len(rows))]
        return rows

    def _pairs(self, target: Target) -> Iterable[tuple[Any, Target]]:
        return zip(self._fits, target.query.targets, strict=True)

    def _fitted(self, target: Target, axes: Axes) -> tuple[Floats, list[str]]:
        values, each = zip(
            *(fit._fitted(own, axes) for fit, own in self._pairs(target)), strict=True
        )
        return np.mean(values, axis=0), merged(each) + partly_hidden(np.array(values))

    def _pooled(self, answers: Iterable[Answers]) -> Answers:
        """Pool each fit's answers for each tau or time, and their warnings."""
        (each, notes), found, messages = zip(*answers, strict=True), [], []
        for same in zip(*each, strict=True):
            values, ends = np.array([q.values for q in same]), [q.open_ends for q in same]
            joint = Rubin.of([q.joint for q in same])
            found.append(Quantiles(values.mean(axis=0), joint, np.any(ends, axis=0)))
            messages += partly_hidden(values)
            if any(isinstance(q, StepQuantiles) for q in same):
                messages += ties.for_wald(self._problem)
        return found, list(dict.fromkeys(merged(notes) + messages))

    def _quantiles(self, target: Target, request: Request, shift: bool = False) -> Answers:
        return self._pooled(fit._quantiles(own, request, shift) for fit, own in self._pairs(target))

    def _measured(self, target: Target, measure: Measure) -> Answers:
        return self._pooled(fit._measured(own, measure) for fit, own in self._pairs(target))

    def _standardised(self, asked: Asked, request: Request) -> Answers:
        return self._pooled(fit._standardised(asked, request) for fit in self._fits)

    def _shift(self, target: Target, first: Ints, second: Ints, k: int) -> Joint | None:
        each = [fit._shift(own, first, second, k) for fit, own in self._pairs(target)]
        return None if any(one is None for one in each) else Rubin.of(each)

    def _limits(self, target: Target, axes: Axes, request: Request, fitted: Floats) -> Floats:
        found = np.full((4, *fitted.shape), np.nan)
        if target.complete.any():
            levels: Sequence[Any] = (
                [self._derivative(target, k, axes, request) for k in range(len(fitted))]
                if axes
                else self._quantiles(target, request)[0]
            )
            each = [[*q.table(request)[[1, 4, 5]], q.joint.missing_information] for q in levels]
            found = np.where(np.isnan(fitted), np.nan, target.filled(np.swapaxes(each, 0, 1)))
        target.query.missing[axes] = found[3]
        return found[:3]

    def _derivative(self, target: Target, k: int, axes: Axes, request: Request) -> Quantiles:
        joints, ends = [], []
        for fit, own in self._pairs(target):
            joints.append(joint := fit._model.joint(own.query, k, axes, request))
            ends.append(np.isinf(fit._model.opened(own.query, k, axes, joint.limits(request))[1:]))
        pooled = Rubin.of(joints)
        return Quantiles(pooled.estimate, pooled, np.any(ends, axis=0)).signed(self._problem.sign)

    def _intervals(
        self, target: Target, axes: Axes, request: Request
    ) -> tuple[pd.DataFrame, list[str]]:
        frame, messages = super()._intervals(target, axes, request)
        if any(isinstance(one, Curves) and one.stepped for one in self._model.members):
            messages = list(dict.fromkeys(messages + ties.for_wald(self._problem)))
        return frame.assign(fmi=target.query.missing[axes].ravel()), messages

    def _default_intervals(self, axes: Axes, request: Request) -> tuple[pd.DataFrame, list[str]]:
        return self._intervals(self._landmarks(), axes, request)

    def _landmarks(self) -> Target:
        """Return each group, at the quartiles of each number with the others at their medians."""
        variables = self._variables
        groups = list(filter(variables.is_group, variables.names))
        numbers = variables.columns.drop(columns=groups)
        marks = [numbers[name].quantile([0.25, 0.5, 0.75], "lower").tolist() for name in numbers]
        points = dict.fromkeys(
            tuple(own[j if k == moving else 1] for k, own in enumerate(marks))
            for moving, j in product(range(max(len(marks), 1)), range(3))
        )
        grid = pd.DataFrame(list(points), columns=numbers.columns)
        if groups:
            cells = variables.columns[groups].drop_duplicates().sort_values(groups)
            grid = cells.merge(grid, how="cross") if marks else cells
        index = pd.MultiIndex.from_frame(grid) if variables.names else pd.Index(["All"], name="")
        return replace(self._target(grid if variables.names else {}), index=index)

    @cached_property
    def _smooth_tests(self) -> list[list[TermTest]]:
        return _combined([fit._smooth_tests for fit in self._fits])

    def _smooth_tables(self) -> list[tuple[str, pd.DataFrame]]:
        headings = {"chi2": "F", "P>chi2": "P>F"}
        return [(name, table.rename(columns=headings)) for name, table in super()._smooth_tables()]

    def _term_tests(self) -> list[list[TermTest]]:
        each = [fit._term_tests() for fit in self._fits]
        if len({tuple(any(one.logged for one in tests) for tests in own) for own in each}) > 1:
            warn("The fits chose different scales on which to be linear. Fit with link='log'.")
        return _combined(each)

    def _against(self, smaller: Any) -> list[list[TermTest]]:
        if not isinstance(smaller, Pooled) or len(smaller._fits) != len(self._fits):
            raise SurvquantError(
                "smaller must be pooled too, from the same imputed frames in the same order."
            )
        pairs = zip(self._fits, smaller._fits, strict=True)
        return _combined([fit._against(other) for fit, other in pairs])

    def _own_doubts(self) -> list[str]:
        """Return the warnings that none of the fits has given."""
        return unlike_imputations(self._model.members)

    def _doubts(self) -> list[str]:
        each = [
            fit._doubts() + notices.worded(fit._problem, fit._model.remarks()) for fit in self._fits
        ]
        return merged(each) + self._own_doubts()

    def _report(self, alpha: float) -> Report:
        frame, notes = self._default_intervals((), Request(confidence=1 - alpha))
        labels = pd.concat([frame.tau.reset_index(drop=True), frame.index.to_frame(False)], axis=1)
        caption = f"Quantiles, with {100 - 100 * alpha:g}% Wald intervals"
        return [], [(caption, interval_table(frame, alpha, labels)), *self._smooth_tables()], notes

    def _data_facts(self) -> Facts:
        first, *rest = (fit._data_facts() for fit in self._fits)
        facts = [
            (name, text if all((name, text) in one for one in rest) else f"{text} (in the first)")
            for name, text in first
        ]
        # However a single fit treats its ties, a pooled one has Wald's intervals.
        facts = [(name, re.sub("(kept as recorded), with .*", r"\1", text)) for name, text in facts]
        return [*facts, ("Imputations", f"{len(self._fits)}, pooled by Rubin's rules")]

    def summary(self, *, alpha: float = 0.05, title: str | None = None) -> Summary:
        """Describe the pooled estimates, with `fmi`, the fraction of information that is missing.

        `alpha` and `title` are as for a single fit.
        """
        from .summary import Summary

        _, tables, notes = self._report(check_probability("alpha", alpha))
        shares = np.hstack([table["fmi"] for _, table in tables if "fmi" in table] or [0.0])
        most, note = (
            np.fmax.reduce(shares, initial=0),
            "fmi is the fraction of missing information.",
        )
        if len(self._fits) < round(100 * most):  # the rule of White, Royston and Wood (2011)
            note += (
                f" For results that other imputations would repeat, make about {100 * most:.0f}: "
                "as many as its largest percentage."
            )
        notes = list(dict.fromkeys([*self._doubts(), *notes, note]))
        title = f"{self._fits[0]._title}, pooled" if title is None else str(title)
        return Summary(title, self._data_facts(), tables, notes)

    def _entries(self, transform: Any, labels: Any, level: float) -> Entries:
        frame = warned(*self._intervals(self._landmarks(), (), self._request(level)))
        return entries.quantiles(frame, self._problem, transform, labels)

    def methods(self) -> str:
        """Return a paragraph for a paper's Methods. Add how you made the imputations."""
        return methods.paragraph(self._model.members, self._version)

    def _plots(self) -> dict[str, Callable[..., Any]]:
        return {}

    def _shared_plots(self) -> dict[str, Callable[..., Any]]:
        return Comparing._shared_plots(self)


def _combined(each: Sequence[list[list[TermTest]]]) -> list[list[TermTest]]:
    """Pool each level's tests by their statistics.

    One that some fit lacks is NaN, and so is "linear" if the fits chose different scales.
    """
    found: list[list[TermTest]] = []
    for level in zip(*each, strict=True):
        same: dict[tuple[str, str], list[TermTest]] = {}
        for one in chain(*level):
            same.setdefault((one.term, one.hypothesis), []).append(one)
        found.append([])
        for (term, hypothesis), tests in same.items():
            logged = sum(one.logged for one in tests)
            unlike = len(tests) < len(each) or (hypothesis == "linear" and 0 < logged < len(each))
            test = UNTESTED if unlike else combined([one.test for one in tests])
            found[-1].append(TermTest(term, hypothesis, test, 2 * logged > len(tests)))
    return found
