"""The sentences on the estimator, its smoothness and its pilot."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...censoring.weights import RULES, usual_rule
from ...models.additive import AdditiveQuantiles
from ...models.base import Model
from ...models.blended import Blended
from ...models.curves import Curves
from ...models.index import IndexQuantiles
from ...models.local import LocalQuantiles
from ...models.location import Location
from ...models.penalised import PenalisedQuantiles
from ...models.problem import Problem
from ...models.reduction import Reduction
from .. import bandwidths
from ..text import plain_name


class Own(str):
    """The name of a step that has not been published. It is listed, and is not a sentence."""


Text = Iterator[str]
_RULES = {
    "peng-huang": "the martingale estimating equations of Peng and Huang (2008)",
    "portnoy": "the recursive redistribution of Portnoy (2003)",
    "powell": "the estimator of Powell (1986), for limits that are known on every row",
    "rdw": "redistribution of mass (Wang and Wang 2009; Kong and Xia 2015)",
    "ipcw": (
        "weighting each event by its inverse chance of being seen (El Ghouch and Van Keilegom 2007)"
    ),
    "lbt": "inverse probability weights on the whole check loss (Kong and Xia 2015)",
    "lynden-bell": "the weights of Lynden-Bell (1971), as in Liang and de Uña-Álvarez (2011)",
}
_SELECTORS = {
    "fixed": "set by the analyst",
    "yu-jones": "chosen by the rule of Yu and Jones (1998)",
    "median-cv": "chosen by the cross-validation of Bücher, El Ghouch and Van Keilegom (2014)",
    "LocalCV": "chosen by the local cross-validation of El Ghouch and Van Keilegom (2007)",
}


def listed(items: Iterable[str]) -> str:
    """Join words as a sentence does."""
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def _quantiles(problem: Problem) -> str:
    """Name what was estimated."""
    levels, response = listed(f"{tau:g}" for tau in problem.tau), problem.frame.response
    scale = (
        ", on the logarithmic scale,"
        if response.link == "log" and problem.frame.kind != "intercept"
        else ""
    )
    what = "quantiles" if len(problem.tau) > 1 else "quantile"
    return f"the {levels} {what} of {plain_name(response)}{scale}"


def _within(groups: Sequence[str]) -> str:
    return f", within each level of {listed(groups)}" if groups else ""


def _product_limit(model: Curves) -> Text:
    problem, sample, covariates = model.problem, model.problem.sample, model.covariates
    curve = "the product-limit estimate of Kaplan and Meier (1958)"
    if sample.bounds is not None:
        curve = "the estimate of Turnbull (1976)"
    elif sample.competing is not None:
        curve = "the cumulative incidence of Aalen and Johansen (1978)"
    within = _within(covariates.group_names)
    mirrored = ", applied to the negated response" * (problem.sign < 0)
    yield (
        f"We estimated the distribution of {plain_name(problem.frame.response)} by "
        f"{curve}{mirrored}{within}."
    )
    if covariates.names:
        widths = bandwidths.in_words(model.search.bandwidth[None], covariates.names, problem.tau)
        fixed = model.search.rule == "fixed"
        how = _SELECTORS["fixed"] if fixed else "chosen by cross-validation"
        yield (
            f"The rows were weighted by a kernel in {listed(covariates.names)} (Beran 1981; "
            f"{problem.kernel_name} "
            f"kernel), with the bandwidth {widths}, {how}."
        )
        yield from () if fixed else [Own("the choice of bandwidth")]
    if isinstance(model, Blended):
        yield f"Local quantile regression gave {_quantiles(problem)}."
        yield from _blend(model, covariates.names)
        yield from _correction(problem, usual_rule(sample))
        yield from (
            () if sample.complete else ["Those weights came from the same curves, undersmoothed."]
        )
    else:
        yield f"From it we read {_quantiles(problem)}."
        yield from _correction(problem, "naive") if problem.method == "naive" else ()


def _blend(model: Blended, names: Sequence[str]) -> Text:
    facts = dict(bandwidths.blend_facts(model, names))
    yield (
        f"Each curve was a {facts['Smoother'].replace(', ', ' (')}), averaged over bandwidths with "
        "weights from a penalised "
        f"check loss; its effective degrees of freedom were {facts['Effective df']}."
    )
    scales = {
        curve.scale.name for curves in model.curves for curve in curves if curve and curve.layers
    }
    if "log" in scales:
        yield (
            f"{'It was' if len(scales) == 1 else 'Some were'} fitted to the logarithm of the "
            "response, a scale chosen from the data."
        )
    if len(model.problem.tau) > 1:
        yield "Quantiles that crossed were sorted (Chernozhukov, Fernández-Val and Galichon 2010)."
    yield Own("the blend of local fits, with its choice of smoothness")


def _local(
    model: LocalQuantiles | IndexQuantiles | AdditiveQuantiles, names: Sequence[str]
) -> Text:
    """Describe local polynomials: the default blend, or those at one bandwidth."""
    if isinstance(model, Blended):
        yield from _blend(model, names)
        return
    problem = model.problem
    levels = (
        model.searches
        if isinstance(model, AdditiveQuantiles)
        else [[one] for one in model.searches]
    )
    widths = np.array([np.concatenate([one.bandwidth for one in level]) for level in levels])
    rule = levels[0][0].rule.split(",")[0]
    how = _SELECTORS.get(rule, "chosen by cross-validation of the check loss")
    yield (
        f"The local polynomials had degree {problem.degree}, the {problem.kernel_name} kernel and "
        "the bandwidth "
        f"{bandwidths.in_words(widths, names, problem.tau)}, {how}."
    )
    if any(one.fewest for level in levels for one in level):
        yield "Windows were widened where events were sparse."
        yield Own("the widening of windows")
    yield from () if rule in _SELECTORS else [Own("the choice of bandwidth")]


def _splines(model: PenalisedQuantiles) -> Text:
    problem, smooths = model.problem, model.problem.frame.design.smooths
    given = [one.label for one in smooths if one.spline and one.spline.df is not None]
    how = "set by the analyst" if len(given) == len(smooths) else "chosen from the data"
    how += f", but for {listed(given)}" if 0 < len(given) < len(smooths) else ""
    yield (
        "Each smooth term was a penalised natural cubic spline, fitted to a smoothed check loss "
        f"(Fernandes, Guerre and Horta 2021). The smoothness was {how}; the effective degrees of "
        f"freedom were {bandwidths.spline_df(model)}."
    )
    yield Own(f"the penalised fit{'' if problem.sample.complete else ' to an incomplete response'}")


def _estimator(model: Model) -> Text:
    problem, what = model.problem, _quantiles(model.problem)
    formula = f"(formula: {problem.frame.formula})"
    if isinstance(model, Location):
        yield (
            f"We modelled the {model.description} of {plain_name(problem.frame.response)} "
            f"{formula} by weighted least squares "
            "on synthetic responses (Heuchenne and Van Keilegom 2011)."
        )
        return
    if isinstance(model, Reduction):
        yield (
            f"We reduced the covariates {formula} to dimension {model.directions.shape[1]} (the "
            "data suggested "
            f"{model.suggested}) by the outer product of local quantile gradients (Kong and Xia "
            f"2015), at {len(model.tau)} "
            f"levels from {model.tau.min():g} to {model.tau.max():g}."
        )
        yield Own("the refinement and weighting of the gradients, and the suggested dimension")
    elif isinstance(model, IndexQuantiles):
        yield f"We modelled {what} as a smooth function of one linear index {formula}, " + (
            "whose direction was set by the analyst."
            if model.fixed
            else "by the iteration of Bücher, El Ghouch and Van Keilegom (2014)"
            + ("." if all(model.converged) else ", which did not converge.")
        )
        yield from () if model.fixed else [Own("the starts and the damping of that iteration")]
        yield from _local(model, ["the index"])
    elif isinstance(model, LocalQuantiles):
        yield f"We estimated {what} by local polynomial quantile regression {formula}."
        yield from _local(model, model.smoothed_names)
    elif isinstance(model, PenalisedQuantiles):
        yield f"We modelled {what} by additive quantile regression {formula}."
        yield from _splines(model)
    elif isinstance(model, AdditiveQuantiles):
        yield (
            f"We modelled {what} by additive quantile regression {formula}, in the two stages of "
            "Horowitz and Lee (2005): "
            "a regression spline, and then a local polynomial for each smooth term."
        )
        yield from (
            ()
            if problem.sample.complete
            else [Own("the two stages' use on an incomplete response")]
        )
        yield from _local(model, model.smoothed_names)
    else:
        yield (
            f"We modelled {what} by linear quantile regression (Koenker and Bassett 1978), with "
            f"the formula {problem.frame.formula}."
        )
    yield from _correction(problem, problem.method)
    default = isinstance(model, Blended | PenalisedQuantiles) or model.pilot.offset is not None
    if default and problem.method == "rdw" and not problem.sample.complete:
        yield Own("the weight of a row that is censored past its quantile")
    if problem.control.solver == "mm":
        yield "The check loss was minimised by the MM algorithm (El Ghouch and Van Keilegom 2007)."


def _correction(problem: Problem, method: str) -> Text:
    """Say how the estimator allowed for what is incomplete."""
    sample, late = problem.sample, problem.sample.entry is not None
    if method == "spread":
        yield (
            "Each interval was spread over equally likely points by a smooth pilot model of the "
            "distribution, fitted by penalised likelihood, and the quantiles were fitted to those "
            "points."
        )
        yield Own("the estimator for interval-censored responses")
    elif method == "naive" and not sample.complete:
        yield "Censoring was ignored: every recorded value was treated as observed."
    elif method == "powell" or not sample.complete:
        causes = {
            "censoring": not sample.any_cause.event.all() or method == "powell",
            "delayed entry": late,
            "competing events": sample.competing is not None,
        }
        rule = _RULES[method]
        if sample.competing is not None and method == "ipcw":
            rule = "weighting each event by its inverse chance of being seen (Peng and Fine 2009)"
        present = [name for name, holds in causes.items() if holds]
        yield f"We allowed for {listed(present)} by {rule}."
        if sample.competing is not None and method == "peng-huang":
            yield (
                "After a competing event a row stayed at risk, weighted by its chance of "
                "remaining under "
                "observation as in Fine and Gray (1999); that chance came from Cox regression."
            )
            yield Own("the extension of those equations to competing risks")
        elif sample.competing is not None and problem.frame.kind != "linear":
            yield Own("the use of those weights in a smooth model")
        if late and method != "lynden-bell":
            yield Own("the extension to delayed entry")
        what = "censoring and entry were" if late else "censoring was"
        if method == "lynden-bell":
            yield "This assumes that entry was independent of the response and the covariates."
        elif method != "powell":
            given = "what the weights condition on" if method in RULES else "the covariates"
            yield f"This assumes that {what} independent of the response, given {given}."


def _pilot(model: Model) -> Text:
    pilot, control = model.pilot, model.problem.control
    if (conditioning := pilot.conditioning) is None:
        return
    if pilot.rule == "hazards":
        yield "The weights came from a Cox regression whose baseline and effects could vary."
        yield Own("the pilot Cox regression")
        return
    text = "the product-limit estimate (Kaplan and Meier 1958)"
    if np.isfinite(pilot.bandwidths).any():
        widths = bandwidths.in_words(pilot.bandwidths, pilot.names, model.problem.tau)
        over = (
            listed(pilot.names)
            if conditioning.loadings is None
            else "fitted indices of the covariates"
        )
        how = (
            "set by the analyst"
            if pilot.rule == "as given"
            else _SELECTORS.get(pilot.rule, "chosen from the data")
        )
        text = (
            f"the conditional product-limit estimate of Beran (1981), smoothed over {over} "
            f"(bandwidth {widths}, {how})"
        )
        yield from [Own("the pilot's choice of bandwidth")] * (pilot.rule == "auto")
        yield from [Own("the pilot's indices")] * (conditioning.loadings is not None)
    text += _within([pilot.covariates.group_names[k] for k in conditioning.strata])
    if pilot.offset is not None:
        text += ", applied to the residuals of a first fit"
        yield Own("the pilot on residuals")
    if control.pilot_degree or control.pilot_smoothing:
        text += (
            f", with weights of degree {control.pilot_degree} and a smoothing in time of "
            f"{control.pilot_smoothing:g} (Kong and Xia 2015)"
        )
    if isinstance(model, Reduction) and model.refined_pilot:
        text += ", and then from one smoothed over the reduced covariates"
    yield (
        f"The {'synthetic responses' if isinstance(model, Location) else 'weights'} came from "
        f"{text}."
    )


def estimation(model: Model) -> list[str]:
    """Say how the model was estimated."""
    return (
        [*_product_limit(model)]
        if isinstance(model, Curves)
        else [*_estimator(model), *_pilot(model)]
    )
