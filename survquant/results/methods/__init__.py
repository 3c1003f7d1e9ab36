"""A paragraph for a paper's Methods, written from what a model really did.

Each function yields sentences, and the name of any step among them that is survquant's own.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ...models.additive import AdditiveQuantiles
from ...models.base import Model
from ...models.blended import Blended
from ...models.curves import Curves
from ...models.index import IndexQuantiles
from ...models.linear import LinearQuantiles
from ...models.local import LocalQuantiles
from ...models.location import Location
from ...models.parametric import Parametric
from ...models.penalised import PenalisedQuantiles
from ...models.problem import Problem
from ...models.reduction import Reduction
from ...responses.competing import CompetingRisks
from ...responses.limited import UpperLimit
from .estimation import Own, Text, estimation, listed
from .sources import references


def _rows(problem: Problem) -> Text:
    frame, response = problem.frame, problem.frame.response.as_recorded
    n, lost = len(frame.as_given.index), sum(frame.dropped.values())
    reasons = "; ".join(f"{reason}: {count:,}" for reason, count in frame.dropped.items())
    yield (
        f"We analysed {n:,} of {n + lost:,} rows, and left out {lost:,} ({reasons})."
        if lost
        else f"We analysed all {n:,} rows."
    )
    if columns := [f"{name} (n = {count:,})" for name, count in frame.missing.items()]:
        yield f"Values were missing for {listed(columns)}."
    if len(frame.index) < n:
        yield f"Rows that only split a subject's time were joined, leaving {len(frame.index):,}."
    events, censored = int(response.event.sum()), int((~problem.recorded.any_cause.event).sum())
    if problem.sample.bounds is not None:
        yield f"The responses were {listed(response.facts()[0][1].split(', '))}."
    elif isinstance(response, CompetingRisks):
        yield (
            f"There were {events:,} events of the cause of interest ({response.cause}), "
            f"{response.competing.sum():,} competing events and {censored:,} right-censored times; "
            "quantiles are those of that cause's cumulative incidence."
        )
    elif censored and (problem.sign < 0 or isinstance(response, UpperLimit)):
        side = "left" if problem.sign < 0 else "right"
        yield f"Of the responses, {events:,} were observed and {censored:,} were {side}-censored."
    else:
        yield (
            f"There were {events:,} events and {censored:,} right-censored times."
            if censored
            else "No response was censored."
        )
    if zeros := int(problem.frame.response.zeros.sum()):
        yield f"Values of zero (n = {zeros:,}) have no logarithm, and were kept as the smallest."
    if problem.sample.entry is not None:
        yield "Entry was delayed: each row was at risk only after its time of entry."
    if response.start_time is not None:
        yield f"The results are conditional on survival to {response.shown(response.start_time):g}."
    if frame.weighted:
        yield "The rows were weighted, and the weights were treated as sampling weights."


def _ties(model: Model, pooled: bool) -> Text:
    problem, counts = model.problem, model.problem.tied.counts
    tied = (
        f"Tied values ({counts[counts > 1].sum():,} events at {(counts > 1).sum():,} values) were"
    )
    if problem.frame.response.recorded is not None:
        yield (
            f"{tied} spread evenly, halfway to the neighbouring values, so the quantiles are "
            "interpolated."
        )
        yield Own("the spreading of ties")
    elif isinstance(model, Curves) and model.stepped and not pooled:
        yield f"{tied} kept, and the intervals and tests allow for quantiles that move in steps."
        yield Own("the inference on tied values")
    elif isinstance(model, Curves) and model.borrows:
        yield f"{tied} kept, but spread evenly for the quantiles' intervals and tests."
        yield Own("the spreading of ties")
    elif problem.sample.bounds is None and (counts > 1).any():
        yield f"{tied} used as recorded."


def _errors(model: Model, pooled: bool) -> Text:
    problem = model.problem
    if isinstance(model, Curves) and not model.adaptive and problem.sample.bounds is None:
        if pooled:
            yield "The quantiles had Wald intervals."
            yield Own("the variance estimate")
            return
        yield (
            "The quantiles' intervals invert the empirical likelihood ratio (Thomas and "
            "Grunkemeier 1975)."
        )
        yield from [Own("the intervals' allowance for smoothing")] * bool(model.covariates.names)
        yield from [Own("that ratio's use with competing risks")] * (
            problem.sample.competing is not None
        )
        return
    if isinstance(model, Curves) and not model.adaptive:
        yield (
            "The quantiles' Wald intervals came from a smooth estimate, and allow for the gaps "
            "between visits."
        )
    elif isinstance(model, PenalisedQuantiles):
        yield (
            "Wald intervals used the posterior covariance (Nychka 1988), with each row's influence."
        )
    elif isinstance(model, LinearQuantiles) and any(
        model.linearised(k).formula for k in range(len(problem.tau))
    ):
        yield (
            "Standard errors for Wald intervals and tests came from the risk sets and the "
            "estimated hazard at the fit, without resampling."
        )
    elif isinstance(model, Parametric) and not (isinstance(model, IndexQuantiles) and model.fixed):
        pilot = ", including its share in the pilot" * (
            model.pilot.conditioning is not None or problem.method == "spread"
        )
        yield (
            "The coefficients' standard errors, for Wald intervals and tests, were sandwich "
            f"estimates from each row's influence{pilot}, without resampling."
        )
    if isinstance(model, Blended):
        yield (
            "The curves' Wald intervals were widened to allow for smoothing bias and for the "
            "choice of bandwidth."
        )
    elif isinstance(model, LocalQuantiles | IndexQuantiles | AdditiveQuantiles):
        yield (
            "The curves' Wald intervals came from a fit of higher degree, to allow for smoothing "
            "bias."
        )
    yield Own(
        "the variance's term for lack of fit"
        if isinstance(model, Location)
        else "the variance estimate"
    )


def _dependence(model: Model) -> Text:
    frame, dependence = model.problem.frame, model.problem.dependence
    if frame.survey is not None:
        yield (
            f"Variances follow the survey's design ({frame.survey.description}), by linearisation "
            "(Binder 1983), with Student's t."
        )
    elif dependence.block:
        yield (
            "The rows were treated as a time series: variances allow for dependence within moving "
            f"blocks of {dependence.block} rows, with Student's t."
        )
    elif dependence.cluster is not None:
        yield (
            f"Variances allow for dependence within {dependence.cluster.max() + 1:,} clusters "
            f"({frame.cluster_name}), with Student's t."
        )
    if dependence.clustered and isinstance(model, Parametric) and not isinstance(model, Curves):
        yield (
            "The coefficients' variances were corrected for each cluster's leverage, and each "
            "contrast had its own degrees of freedom (Bell and McCaffrey 2002)."
        )
        yield Own("the use of that correction, made for least squares, on the linearised fit")


def _identified(model: Model) -> Text:
    if not isinstance(model, Parametric) or isinstance(model, Curves):
        return
    counts = {
        "not identified by the data": np.isnan(model.coefs).sum(),
        "only bounded on one side": model.bounds().sum(),
    }
    if found := [
        f"{count} {'was' if count == 1 else 'were'} {what}"
        for what, count in counts.items()
        if count
    ]:
        yield f"Of the {model.coefs.size} coefficients, {listed(found)}."
        yield Own("the rules for what the data identify")


def paragraph(models: Sequence[Model], version: str | None = None) -> str:
    """Describe a model, or the pooled fits to several imputations, and list the references.

    `version` is that of the release which made the fit, if that was not this one.
    """
    from ... import __version__

    model = models[0]
    parts = [*_rows(model.problem), *estimation(model), *_ties(model, len(models) > 1)]
    if not isinstance(model, Reduction):
        parts += [*_errors(model, len(models) > 1), *_dependence(model), *_identified(model)]
    if len(models) > 1:
        parts.append(
            f"The model was fitted to each of {len(models)} imputed data sets (the counts and "
            "settings above are those of the first), "
            "and the results were pooled by the rules of Rubin (1987), with the degrees of "
            "freedom of Barnard and Rubin (1999)."
        )
    own = list(dict.fromkeys(part for part in parts if isinstance(part, Own)))
    sentences = [part for part in parts if not isinstance(part, Own)]
    if version in (None, __version__):
        sentences.append(f"We used the Python package survquant, version {__version__}.")
    else:
        sentences.append(
            f"The model was fitted by the Python package survquant, version {version}, and its "
            f"intervals by version {__version__}."
        )
    if own:
        sentences.append(
            "These parts are the package's own, described in its manual and not in the "
            f"publications cited: {'; '.join(own)}."
        )
    text = " ".join(sentences)
    cited = references(re.sub(r" \((\d{4})", r" \1", text))
    return "\n".join([text, *["", "References"] * bool(cited), *cited])
