"""What product-limit curves say as a whole: restricted means, and the test that they are equal."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..censoring.windows import Points, equivalent_weights
from ..effects.contrasts import Quantiles
from ..effects.logrank import logrank
from ..effects.measures import Distribution, Reading, joined
from ..effects.standardisation import Population
from ..errors import SurvquantError
from .regression import Target, warned
from .remaining import COLUMNS
from .standardised import Measure
from .steps import Stepping
from .times import check_table_size

_MOST_NOTES = 3  # on single points of a smoothed curve


class WholeCurves(Stepping):
    """A result whose curves can be read at any time, and not only at its levels."""

    def _distribution(
        self, point: Points, measure: Measure
    ) -> tuple[Distribution | None, Floats | None]:
        """Return a point's curve, and what turns its rows' weights into a local quadratic's."""
        model, problem, sample = self._model, self._problem, measure.sample(self._problem)
        if sample.bounds is not None:
            if model.covariates.names:
                raise SurvquantError(
                    "With intervals, a smoothed curve has no such measure. Use standardize(...), "
                    "with measure= and time=."
                )
            rows, arm = np.flatnonzero(model.rows.strata == point.strata), 0 * model.rows.strata
            population = Population(problem, sample, rows, False)
            curves = population.curves("interval regression", arm, [0], [problem.frame.design])
            return next(curves) if len(rows) else None, None
        (width,), (outside,) = model.widths(point)
        if outside or (found := model.beran.curve(point, width)) is None:
            return None, None
        rows, weights, factors = found[0], found[1].sample.weights, None
        if model.beran.local:
            rows, offsets, kernel = model.windows.window(point, width, problem.kernel)
            design, weights = (
                model.windows.polynomial(width, 2).design(offsets),
                sample.weights[rows] * kernel,
            )
            quadratic = equivalent_weights(design, weights, np.eye(design.shape[1])[0])
            if quadratic is None:
                return None, None
            factors = np.zeros(len(sample))
            factors[rows] = quadratic / (weights / weights.sum())
        return Distribution.of(replace(sample.take(rows), weights=weights), rows), factors

    def _readings(
        self, points: Points, measure: Measure, messages: list[str]
    ) -> Iterator[tuple[Reading, Floats]]:
        """Yield each point's answers and their smoothing bias, and add the warnings to `messages`.

        As in `survival_confint`, a smoothed curve has the interval of a local quadratic.
        """
        problem, strict = self._problem, not self._model.beran.local
        for j in range(len(points)):
            point = points.take(slice(j, j + 1))
            curve, factors = self._distribution(point, measure)
            reading = measure.read(problem, curve)
            if curve is None:
                messages.append(
                    "Some answers are NaN: they lie far outside the data, or too few rows are "
                    "within the bandwidth."
                )
            elif len(messages) < _MOST_NOTES or strict:
                messages += measure.notes(
                    problem, curve, reading, self._where(point, np.ones(1, bool)), strict
                )
            influence = reading.influence * (1 if factors is None else factors[:, None])
            yield replace(reading, influence=influence), (reading.influence - influence).sum(axis=0)

    def _measured(self, target: Target, measure: Measure) -> tuple[list[Quantiles], list[str]]:
        (points, position), messages = target.query.distinct(), list[str]()
        check_table_size(len(points), len(self._problem.sample))
        readings, biases = zip(*self._readings(points, measure, messages), strict=True)
        found = []
        for one, bias in zip(
            joined(readings, self._problem.dependence), np.transpose(biases), strict=True
        ):
            joint = replace(one.joint, estimate=one.values - bias).take(position)
            found.append(Quantiles(one.values[position], joint, one.open_ends[:, position]))
        return found, messages

    def restricted_mean(self, time: Any, newdata: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Return the mean lifetime up to `time`: the area under the survival curve.

        With competing risks it is the mean time free of any event. `compare` has its differences
        and ratios, and the time lost to the cause.

        Parameters
        ----------
        time
            One time within follow-up.
        newdata
            By default each group, at a few typical values of any smoothed covariates.
        level
            The confidence level. A smoothed curve's interval allows for its bias.

        Returns
        -------
        A frame with `estimate`, `std_error`, `lower` and `upper`, and a row for each of `newdata`.

        Examples
        --------
        >>> from survquant import beran, datasets
        >>> curves = beran("Surv(time, status) ~ sex", datasets.load("lung"))
        >>> curves.restricted_mean(365).estimate.round().tolist()
        [241.0, 297.0]
        """
        measure, request = Measure.of(self._problem, "rmst", time, None), self._request(level)
        if np.size(measure.times) > 1:  # type: ignore[arg-type]
            raise SurvquantError("restricted_mean takes one time. Call it once for each.")
        target, messages = self._tested(newdata), list[str]()
        points, position = target.query.distinct()
        tables = np.empty((len(points), 6))
        for j, (reading, bias) in enumerate(self._readings(points, measure, messages)):
            (one,) = joined([reading], self._problem.dependence)
            centred = replace(one, joint=replace(one.joint, estimate=one.values - bias))
            tables[j] = measure.table(centred, 0, request)[:, 0]
        values = target.filled(tables[position].T[[0, 1, 4, 5]]).T
        return warned(pd.DataFrame(values, target.index, COLUMNS), list(dict.fromkeys(messages)))

    def logrank(self) -> pd.DataFrame:
        """Test that all the groups have the same curve: the log-rank test, or with `cause` Gray's.

        With case weights, clusters, blocks or a survey, the scores have a robust variance.

        Returns
        -------
        One row with `statistic`, `df` and `pvalue`. The statistic is a chi-square or, with
        clusters or blocks, an F.
        """
        model, problem = self._model, self._problem
        if model.covariates.names or len(model.combinations) < 2:
            raise SurvquantError(
                "logrank compares groups, with nothing smoothed: fit beran(...) with ~ group, or "
                "~ factor(x) for a number. anova() tests a smoothed covariate."
            )
        if problem.sample.bounds is not None:
            raise SurvquantError("Intervals have no risk sets for a log-rank test. Use anova().")
        test = logrank(problem.recorded, model.rows.strata, problem.dependence)
        name = "log-rank" if problem.sample.competing is None else "Gray"
        table = pd.DataFrame(
            {"statistic": test.statistic, "df": test.df, "pvalue": test.pvalue}, [name]
        )
        message = (
            "There is no test: no two groups are at risk at any event, or the clusters are too few."
        )
        return warned(table, [message] if np.isnan(test.statistic) else [])
