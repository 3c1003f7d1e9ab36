"""R's algebra of terms: what the right side of a formula asks for, before any data are read."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from survquant.errors import SurvquantError
from survquant.formula.syntax import Node, match_arguments, name_node, parse_formula

MAX_TERMS = 2_000

Kind = Literal["intercept", "local", "linear", "additive", "single_index", "nonlinear"]
Term = tuple[Node, ...]
"""The variables of a main effect or an interaction, in the order typed."""

SMOOTHS = ("s", "pspline")
SPECIALS = (*SMOOTHS, "si", "cluster")
_CUBIC = ("cr", "cs", "tp", "ts", "ps", "bs")  # mgcv's bases for which ours can stand
_DOT = name_node(".")


@dataclass(frozen=True)
class Spline:
    """A request for a penalised spline, with its `knots` or its `df` if given."""

    knots: int | None = None
    df: float | None = None


@dataclass(frozen=True)
class SmoothTerm:
    """One `s(...)`."""

    label: str
    covariates: tuple[Node, ...]
    by: Node | None
    spline: Spline | None


@dataclass(frozen=True)
class Plan:
    """The right side, expanded.

    Attributes
    ----------
    terms : tuple of Term
        The linear terms in R's order, or the arguments of `si(...)`.
    variables : tuple of Node
        Every distinct expression that the terms and smooths need, in order of appearance.
    removed : tuple of Node
        What follows a minus sign. It is never evaluated, but a misspelling must not pass.
    expression : Node or None
        The right side of a nonlinear model.
    """

    kind: Kind
    intercept: bool = False
    terms: tuple[Term, ...] = ()
    smooths: tuple[SmoothTerm, ...] = ()
    cluster: Node | None = None
    variables: tuple[Node, ...] = ()
    removed: tuple[Node, ...] = ()
    expression: Node | None = None
    parameters: tuple[str, ...] = ()


def term_label(term: Term) -> str:
    """Write a term as it is typed."""
    return ":".join(variable.label for variable in term)


@lru_cache(maxsize=256)
def uses_dot(formula: str) -> bool:
    """Say whether the right side holds a `.`."""
    return _DOT in parse_formula(formula)[1].walk()


@lru_cache(maxsize=256)
def make_plan(
    formula: str, dot: tuple[str, ...], parameters: tuple[str, ...], covariates_only: bool
) -> Plan:
    """Expand the right side of `formula`, with `.` standing for the columns in `dot`."""
    right = parse_formula(formula)[1]
    if parameters:
        return _nonlinear_plan(right, parameters)
    algebra = _Algebra(dot)
    terms = sorted(algebra.expand(right), key=len)
    for term in terms:
        if len(term) > 1 and any(variable.calls(*SPECIALS) for variable in term):
            raise SurvquantError(
                f"{term_label(term)}: s(), si() and cluster() cannot be part of an interaction. "
                "Write s(x, by = g) for one curve in each group, or s(x, z) for a surface."
            )
    smooths = [_smooth(term[0], algebra) for term in terms if term[0].calls(*SMOOTHS)]
    indexes = [term[0] for term in terms if term[0].calls("si")]
    cluster = _cluster([term[0] for term in terms if term[0].calls("cluster")])
    linear = [term for term in terms if not term[0].calls(*SPECIALS)]
    intercept = algebra.intercept or covariates_only
    if not intercept and (smooths or indexes):
        raise SurvquantError("A smooth term holds its own constant. Remove the - 1 or + 0.")

    kind: Kind
    if indexes:
        if len(indexes) > 1 or smooths or linear:
            raise SurvquantError(
                "si() must be the only term, apart from cluster(). Put every covariate inside "
                "it, as in si(x1, x2, g)."
            )
        kind, intercept = "single_index", False
        linear = [(covariate,) for covariate in _covariates(indexes[0], algebra, keywords=())]
    elif smooths:
        kind = "additive" if linear or len(smooths) > 1 or smooths[0].spline else "local"
    elif linear or intercept:
        kind = "linear" if linear else "intercept"
    else:
        raise SurvquantError("The right side has no terms. Write ~ 1 for no covariates.")

    needed = {variable for term in linear for variable in term}
    for smooth in smooths:
        needed.update(smooth.covariates, [smooth.by] if smooth.by else [])
    variables = tuple(variable for variable in algebra.seen if variable in needed)
    removed = tuple(algebra.removed)
    return Plan(kind, intercept, tuple(linear), tuple(smooths), cluster, variables, removed)


def _nonlinear_plan(right: Node, parameters: tuple[str, ...]) -> Plan:
    clusters = []
    if right.kind == "sum":
        kept = []
        for sign, part in zip(right.tags, right.arguments, strict=True):
            if sign == "+" and part.calls("cluster"):
                clusters.append(part)
            else:
                kept.append((sign, part))
        parts, signs = tuple(part for _, part in kept), tuple(sign for sign, _ in kept)
        right = Node("sum", "+", parts, signs, right.label)
    if len(set(parameters)) < len(parameters):
        raise SurvquantError(f"The parameters {list(parameters)} repeat a name.")
    for name in parameters:
        if name not in right.names():
            raise SurvquantError(
                f"The parameter {name!r} does not appear in {right.label}. Remove it from start."
            )
    return Plan("nonlinear", cluster=_cluster(clusters), expression=right, parameters=parameters)


def _cluster(calls: list[Node]) -> Node | None:
    if len(calls) > 1:
        raise SurvquantError("A formula takes one cluster() term. Keep the coarsest grouping.")
    return match_arguments(calls[0], ["id"])["id"] if calls else None


def _smooth(call: Node, algebra: _Algebra) -> SmoothTerm:
    keywords = ("by", "k", "bs") if call.value == "s" else ("df", "nterm")
    covariates = _covariates(call, algebra, keywords)
    given = dict(zip(call.tags, call.arguments, strict=True))
    if "by" in given:
        algebra.seen.setdefault(given["by"])
    if call.value == "pspline" and len(covariates) > 1:
        raise SurvquantError(f"{call.label}: name the argument, as in pspline(x, df = 4).")
    asked = call.value == "pspline" or "k" in given or "bs" in given
    return SmoothTerm(
        call.label,
        covariates,
        given.get("by"),
        _spline(call, given, len(covariates)) if asked else None,
    )


def _spline(call: Node, given: dict[str, Node], d: int) -> Spline:
    def number(name: str, least: float, most: float) -> float | None:
        if name not in given or given[name].label in ("-1", "0"):  # R's words for "choose it"
            return None
        if given[name].kind != "number" or not least <= float(given[name].value) <= most:
            raise SurvquantError(f"{call.label}: write {name} as a number from {least} to {most}.")
        return float(given[name].value)

    if "bs" in given and not (given["bs"].kind == "text" and given["bs"].value in _CUBIC):
        raise SurvquantError(
            f"{call.label}: the spline is a natural cubic one, which stands for bs = "
            f"{', '.join(map(repr, _CUBIC))}. There are no cyclic splines or random effects."
        )
    size = number("k", 3, 200) or number("nterm", 3, 200)
    return Spline(max(round(size ** (1 / d)), 3) if size else None, number("df", 1, 15))


def _covariates(call: Node, algebra: _Algebra, keywords: tuple[str, ...]) -> tuple[Node, ...]:
    """Return the positional arguments of `s(...)` or `si(...)`."""
    covariates: list[Node] = []
    for keyword, argument in zip(call.tags, call.arguments, strict=True):
        if keyword in keywords:
            continue
        if keyword:
            raise SurvquantError(
                f"{call.label}: {call.value}() has no argument {keyword!r}. Remove {keyword} = "
                f"{argument.label}. The smoothness is chosen from the data, or set by bandwidth= "
                "in the call."
            )
        if _DOT in argument.walk():
            terms = algebra.expand(argument)
            if any(len(term) > 1 for term in terms):
                raise SurvquantError(f"{call.label}: list covariates here, not interactions.")
            covariates += [term[0] for term in terms]
        elif argument.kind == "sum" and all(part.kind == "name" for part in argument.arguments):
            raise SurvquantError(
                f"{call.label}: separate covariates with commas, or write I({argument.label}) "
                "for the arithmetic."
            )
        else:
            covariates.append(argument)
            algebra.seen.setdefault(argument)
    if not covariates:
        raise SurvquantError(f"{call.label} needs a covariate, as in {call.value}(age).")
    if len(set(covariates)) < len(covariates):
        raise SurvquantError(f"{call.label} repeats a covariate. List each one once.")
    return tuple(covariates)


def _distinct(terms: Iterable[Term]) -> list[Term]:
    found: dict[frozenset[Node], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
        if len(found) > MAX_TERMS:
            raise SurvquantError(
                f"The formula expands to more than {MAX_TERMS:,} terms, which is the limit. "
                "Use fewer covariates or interactions."
            )
    return list(found.values())


def _cross(left: list[Term], right: list[Term]) -> list[Term]:
    return _distinct(first + second for first in left for second in right)


class _Algebra:
    """Expands `+ - : * / ^ %in%`, noting the intercept and the order in which variables appear."""

    def __init__(self, dot: tuple[str, ...]) -> None:
        self.dot = dot
        self.intercept = True
        self.seen: dict[Node, None] = {}
        self.removed: list[Node] = []

    def expand(self, node: Node, adding: bool = True) -> list[Term]:
        if node.kind == "number" and float(node.value) in (0, 1):
            self.intercept = (float(node.value) == 1) == adding
            return []
        if node.kind in ("number", "text"):
            raise SurvquantError(
                f"{node.label} is not a term. Put arithmetic inside I(), as in I(x / 10), and "
                "an unusual column name between backticks."
            )
        if node.kind == "sum":
            return self.add(zip(node.tags, node.arguments, strict=True), adding)
        if node.kind == "unary" and node.value != "!":
            return self.add([(node.value, node.arguments[0])], adding)
        if node.kind == "binary" and node.value == "^":
            return self.power(node, adding)
        if node.kind == "binary" and node.value in (":", "*", "/", "%in%"):
            return self.combine(node, adding)
        if node.kind == "binary" and node.value == "|":
            raise SurvquantError(
                f"{node.label}: there are no random effects or conditioning bars. Write "
                "+ cluster(id) for grouped rows, s(x, by = g) for curves, or I(a | b) for 'or'."
            )
        if node == _DOT and not self.dot:
            raise SurvquantError("The . stands for nothing: the response uses every column.")
        variables = [name_node(name) for name in self.dot] if node == _DOT else [node]
        self.seen.update(dict.fromkeys(variables))
        if not adding:
            self.removed += variables
        return [(variable,) for variable in variables]

    def add(self, parts: Iterable[tuple[str, Node]], adding: bool) -> list[Term]:
        terms: list[Term] = []
        for sign, part in parts:
            if sign == "+":
                terms += self.expand(part, adding)
            else:
                unwanted = {frozenset(term) for term in self.expand(part, not adding)}
                terms = [term for term in terms if frozenset(term) not in unwanted]
        return _distinct(terms)

    def combine(self, node: Node, adding: bool) -> list[Term]:
        left, right = (self.expand(side, adding) for side in node.arguments)
        if not left or not right or node.arguments[1].calls("c"):
            raise SurvquantError(
                f"In a formula, {node.value} combines terms. Write I({node.label}) to compute it."
            )
        if node.value == ":":
            return _cross(left, right)
        if node.value == "*":
            return _distinct(left + right + _cross(left, right))
        if node.value == "/":
            return _distinct(left + _cross([sum(left, ())], right))
        return _cross(left, [sum(right, ())])

    def power(self, node: Node, adding: bool) -> list[Term]:
        base, exponent = self.expand(node.arguments[0], adding), node.arguments[1]
        order = float(exponent.value) if exponent.kind == "number" else 0.0
        single = len(base) < 2 and node.arguments[0] != _DOT
        if single or order < 1 or not order.is_integer():
            raise SurvquantError(
                f"In a formula, ^ crosses terms, as in (a + b + c)^2. Write I({node.label}) for "
                "the power."
            )
        terms = base
        for _ in range(min(int(order), len(base)) - 1):
            terms = _cross(base, terms)
        return terms
