"""One model's fits to several imputed frames, and their pooled coefficients."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats
from ..caching import cached_property
from ..errors import SurvquantError
from ..inference.pooling import Rubin
from .base import Model
from .curves import Curves
from .index import IndexQuantiles
from .location import Location


def _settings(model: Any) -> Iterator[tuple[str, Any]]:
    """Yield what must be alike in fits that estimate the same thing, under the user's names."""
    problem, frame = model.problem, model.problem.frame
    response = frame.response
    yield "formula", frame.formula
    yield "columns for the formula's dot", list(frame.dot)
    yield "values for the formula's constants", frame.encoder.constants
    yield "levels (tau)", problem.tau.tolist()
    yield "link", response.link
    yield "method", problem.method
    yield "kind of response", response.kind
    yield "cause", getattr(response, "cause", None)
    yield "start_time", None if (start := response.start_time) is None else response.shown(start)
    yield "use of weights", frame.weighted
    yield "survey design", frame.survey and frame.survey.description.partition(",")[0]
    yield "use of block", problem.block is not None
    for name, levels in frame.encoder.levels.items():
        yield f"levels of the factor {name}", list(levels)
    if isinstance(model, Curves):
        groups = model.covariates
        yield "factor levels", dict(zip(groups.group_names, groups.group_levels, strict=True))
    yield "terms", list(getattr(model, "names", frame.design.names))
    yield "trim or score", model.score.integral.tolist() if isinstance(model, Location) else None
    yield "trim", model.description if isinstance(model, Location) else None


def check_alike(models: Sequence[Any]) -> None:
    """Refuse fits that do not estimate the same thing, and name the difference."""
    first = dict(_settings(models[0]))
    for number, model in enumerate(models[1:], 2):
        for name, value in _settings(model):
            one, other = first.get(name), value
            if name == "formula":
                one, other = "".join(first[name].split()), "".join(value.split())
            if one != other:
                advice = "Fit the same call to each imputed frame."
                if "factor" in name:
                    advice = "Impute only values that were seen, or merge the rare levels."
                raise SurvquantError(
                    f"The fits differ in their {name}: fit 1 has {first.get(name)!r:.200}, and fit "
                    f"{number} has {value!r:.200}. {advice}"
                )


def unlike_imputations(models: Sequence[Any]) -> list[str]:
    """Return a warning if the fits' rows are all the same, or are not the same people's."""
    frames = [model.problem.frame.as_given for model in models]
    times = [frame.response.time for frame in frames]
    for number, own in enumerate(times[1:], 2):
        if len(own) != len(times[0]):
            difference = f"Fit 1 uses {len(times[0]):,} rows and fit {number} uses {len(own):,}"
        elif max(np.mean(own == times[0]), np.mean(np.sort(own) == np.sort(times[0]))) < 0.5:
            difference = f"Most of the responses differ between fits 1 and {number}"
        else:
            continue
        return [
            f"{difference}. Rubin's rules are for imputations of one sample, and do not combine "
            "separate samples or resamples. Ignore this if the imputed values cause it."
        ]
    columns = [
        [own, frame.weights, *(column.data for column in frame.encoder.columns.values())]
        for own, frame in zip(times, frames, strict=True)
    ]
    same = all(all(map(np.array_equal, own, columns[0])) for own in columns[1:])
    return [
        "Every fit has the same rows and values, so pooling adds nothing for what was missing. "
        "Either nothing in this model was imputed, or one frame was given several times."
    ] * same


@dataclass(frozen=True, eq=False)
class Pool(Model):
    """The `members`, with the problem of the first for its formula and its levels.

    It is no `Predictor`: each member has its own knots and centres, so its own form of a query.
    """

    members: Sequence[Any]

    @property
    def adaptive(self) -> bool:
        """Whether they chose their own smoothness."""
        return all(one.adaptive for one in self.members)

    @property
    def smoothed_names(self) -> tuple[str, ...]:
        """The covariates along which they have derivatives."""
        return self.members[0].smoothed_names

    @property
    def highest_derivative(self) -> int:
        """The highest order of derivative that all support."""
        return min(one.highest_derivative for one in self.members)

    @property
    def names(self) -> tuple[str, ...]:
        """The coefficients' names."""
        return self.members[0].names

    @cached_property
    def _signs(self) -> Floats:
        """What (m, k, p) turns every member's coefficients the same way.

        A single index has no sign, and is given that of its first entry, which may be near zero.
        """
        coefs = np.nan_to_num([one.coefs for one in self.members])
        if not isinstance(self.members[0], IndexQuantiles):
            return np.ones(coefs.shape)
        spread = np.cov(self.problem.frame.design.linear, rowvar=False)
        signs = np.where(np.sum(coefs @ spread * coefs[0], axis=2, keepdims=True) < 0, -1.0, 1.0)
        signs *= np.where(np.sum(signs * coefs, axis=0)[:, :1] < 0, -1.0, 1.0)
        return signs * np.ones(coefs.shape)

    @cached_property
    def each(self) -> Floats:
        """Each member's coefficients, (m, k, p)."""
        return self._signs * [one.coefs for one in self.members]

    def contrast(self, matrix: Floats) -> Rubin:
        """Return `matrix` (q, k p) times the flattened coefficients."""
        pairs = zip(self.members, self._signs, strict=True)
        return Rubin.of([one.contrast(matrix * signs.ravel()) for one, signs in pairs])

    @cached_property
    def _levels(self) -> list[Rubin]:
        return [
            Rubin.of([
                one.coefficients(k) if signs.min() > 0
                else one.coefficients(k).mapped(signs * one.coefs[k], signs)
                for one, signs in zip(self.members, self._signs[:, k], strict=True)
            ])
            for k in range(len(self.problem.tau))
        ]  # fmt: skip

    def coefficients(self, k: int) -> Rubin:
        """Return the coefficients at one level."""
        return self._levels[k]

    @cached_property
    def coefs(self) -> Floats:
        """The pooled coefficients, (k, p)."""
        lacking = np.isnan([joint.estimate for joint in self._levels])
        return np.where(lacking, np.nan, self.each.mean(axis=0))

    def full_covariance(self) -> Floats:
        """Return the covariance of the flattened `coefs`."""
        every = np.arange(self.coefs.size)
        return self.contrast(np.eye(len(every))).covariance(every)
