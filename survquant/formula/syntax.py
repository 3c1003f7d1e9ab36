"""R's expression syntax: text in, a tree out. Nothing here is run as Python."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal, NamedTuple, NoReturn

from survquant.errors import SurvquantError, suggestion

MAX_LENGTH = 10_000
MAX_DEPTH = 50

# Curly quotes, dashes and tildes from word processors are kept out of names, so as to be reported.
_WIDE = r"[^\x00-\x7f\s\u2010-\u201f\u2212\u223c\u02dc]"
_TOKEN = re.compile(
    rf"""(?P<space>\s+|\#[^\n]*)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)
    |(?:[A-Za-z][A-Za-z0-9.]*:::?)?(?P<name>(?:[A-Za-z_.]|{_WIDE})(?:[A-Za-z0-9_.]|{_WIDE})*)
    |(?P<quoted>`(?:[^`\\]|\\.)+`)
    |(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<symbol>%in%|%/%|%%|\*\*|//|&&|\|\||[=!<>]=|[-+*/^:<>!&|~=(),\[\]])""",
    re.VERBOSE,
)
_SPELLINGS = {"**": "^", "//": "%/%", "&&": "&", "||": "|", "and": "&", "or": "|", "in": "%in%"}
_NOT, _COMPARISON, _SUM, _SIGN = 4, 5, 6, 10
_PRECEDENCE = {
    "|": 2,
    "&": 3,
    **dict.fromkeys(["==", "!=", "<", "<=", ">", ">="], _COMPARISON),
    **dict.fromkeys(["+", "-"], _SUM),
    **dict.fromkeys(["*", "/"], 7),
    **dict.fromkeys(["%in%", "%%", "%/%"], 8),
    ":": 9,
    "^": 11,
}
_HINTS = {
    "$": "Name the column alone: write age, not data$age.",
    "[": "Name the column alone, and choose rows with subset=.",
    "=": "Write == to compare.",
    "~": "A formula has one ~. Write ! for 'not'.",
    "{": "Write I(...) around arithmetic.",
    "%": "The operators of this form are %in%, %% and %/%.",
    **dict.fromkeys("\"'`", "The quotation is empty or never closed."),
    **dict.fromkeys("\u2018\u2019\u201c\u201d", "Use straight quotation marks."),
    **dict.fromkeys("\u2013\u2014\u2212\u223c\u02dc", "Retype it as a plain - or ~."),
}

NodeKind = Literal["number", "text", "name", "call", "unary", "binary", "sum"]


@dataclass(frozen=True)
class Node:
    """One expression. Two nodes are equal when they differ only in spacing and brackets.

    Attributes
    ----------
    value : str
        The literal, name, function or operator.
    tags : tuple of str
        One for each argument: its keyword in a call ("" if positional), or its sign in a sum.
        A sum is flat, so that a thousand terms do not count as a thousand levels of nesting.
    label : str
        The expression as typed.
    """

    kind: NodeKind
    value: str
    arguments: tuple[Node, ...] = ()
    tags: tuple[str, ...] = ()
    label: str = field(default="", compare=False)
    depth: int = field(default=0, compare=False)

    def walk(self) -> Iterator[Node]:
        """Yield this node and every node below it."""
        yield self
        for argument in self.arguments:
            yield from argument.walk()

    def names(self) -> list[str]:
        """List the distinct names that the expression reads, in order of appearance."""
        return list(dict.fromkeys(node.value for node in self.walk() if node.kind == "name"))

    def calls(self, *functions: str) -> bool:
        """Say whether this node is a call of one of `functions`."""
        return self.kind == "call" and self.value in functions


def name_node(name: str) -> Node:
    """Make the expression that reads one column."""
    return Node("name", name, label=name)


def match_arguments(call: Node, parameters: Sequence[str], required: int = 1) -> dict[str, Node]:
    """Pair a call's arguments with `parameters` as R does: keywords first, the rest in order."""
    matched: dict[str, Node] = {}
    for keyword, argument in zip(call.tags, call.arguments, strict=True):
        if keyword and keyword not in parameters:
            raise SurvquantError(
                f"{call.label}: {call.value}() has no argument {keyword!r}."
                f"{suggestion(keyword, parameters)} It takes {', '.join(parameters)}."
            )
        if keyword:
            matched[keyword] = argument
    free = [name for name in parameters if name not in matched]
    positional = [node for tag, node in zip(call.tags, call.arguments, strict=True) if not tag]
    if len(positional) > len(free):
        raise SurvquantError(
            f"{call.label} has too many arguments. {call.value}() takes {', '.join(parameters)}."
        )
    matched.update(zip(free, positional, strict=False))
    for name in parameters[:required]:
        if name not in matched:
            raise SurvquantError(f"{call.label} lacks its argument {name!r}.")
    return matched


@lru_cache(maxsize=256)
def parse_formula(text: str) -> tuple[Node | None, Node]:
    """Parse `left ~ right`. The left side is None if nothing stands before the tilde."""
    parser = _Parser(text)
    left = None if parser.at("~") else parser.expression()
    if parser.token.kind == "end":
        raise SurvquantError(
            f"The formula {text!r} has no ~. Write it like 'Surv(time, status) ~ s(age)'."
        )
    parser.expect("~")
    return left, parser.rest()


@lru_cache(maxsize=256)
def parse_expression(text: str) -> Node:
    """Parse one expression, such as a subset."""
    return _Parser(text).rest()


class _Token(NamedTuple):
    kind: str
    value: str
    start: int
    end: int


def _tokenize(text: str) -> list[_Token]:
    tokens, position = [], 0
    while position < len(text):
        found = _TOKEN.match(text, position)
        if found is None:
            tokens.append(_Token("unknown", text[position], position, position + 1))
            break
        kind = str(found.lastgroup)
        value = found[kind]
        if kind in ("quoted", "text"):
            value = re.sub(r"""\\([\\`"'])""", r"\1", value[1:-1])
        if kind != "space":
            tokens.append(_Token(kind, value, position, found.end()))
        position = found.end()
    return [*tokens, _Token("end", "", len(text), len(text))]


class _Parser:
    """Precedence climbing over R's operator table."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise SurvquantError(
                f"The formula has {len(text):,} characters and the limit is {MAX_LENGTH:,}. "
                "Select the columns first and write ~ . for all of them."
            )
        self.text = text
        self.tokens = _tokenize(text)
        self.position = 0
        self.nesting = 0

    @property
    def token(self) -> _Token:
        return self.tokens[self.position]

    def at(self, symbol: str) -> bool:
        return self.token.kind == "symbol" and self.token.value == symbol

    def accept(self, symbol: str) -> bool:
        found = self.at(symbol)
        self.position += found
        return found

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            self.fail(f"A {symbol!r} is missing." if self.token.kind == "end" else "")

    def fail(self, hint: str = "") -> NoReturn:
        token = self.token
        if token.kind == "end":
            problem, hint = "it ends too early", hint or "Something must follow."
        else:
            typed = self.text[token.start : token.end]
            problem = f"{typed!r} at character {token.start + 1} is unexpected"
            hint = hint or _HINTS.get(
                typed,
                "Check the operators and brackets, and put a column's name between backticks "
                "if it holds spaces or symbols.",
            )
        shown = self.text if len(self.text) <= 200 else self.text[:200] + "..."
        raise SurvquantError(f"Cannot read {shown!r}: {problem}. {hint}")

    def rest(self) -> Node:
        node = self.expression()
        if self.token.kind != "end":
            self.fail()
        return node

    def node(
        self,
        first: int,
        kind: NodeKind,
        value: str,
        arguments: Sequence[Node] = (),
        tags: Sequence[str] = (),
    ) -> Node:
        """Make the node that runs from token `first` to the last one read."""
        depth = 1 + max((argument.depth for argument in arguments), default=-1)
        _check_depth(depth)
        pieces, end = [], self.tokens[first].start
        for token in self.tokens[first : self.position]:
            pieces.append(" " * (token.start > end) + self.text[token.start : token.end])
            end = token.end
        return Node(kind, value, tuple(arguments), tuple(tags), "".join(pieces), depth)

    def operator(self) -> tuple[str, int]:
        """Return the binary operator ahead and its precedence, which is 0 if there is none."""
        if self.token.kind not in ("symbol", "name"):
            return "", 0
        symbol = _SPELLINGS.get(self.token.value, self.token.value)
        return symbol, _PRECEDENCE.get(symbol, 0)

    def expression(self, floor: int = 0) -> Node:
        """Read operands for as long as they are joined by operators that bind above `floor`."""
        _check_depth(self.nesting)
        self.nesting += 1
        first = self.position
        left = self.operand()
        while True:
            symbol, precedence = self.operator()
            if precedence <= floor:
                self.nesting -= 1
                return left
            if precedence == _SUM:
                parts, signs = [left], ["+"]
                while self.operator()[1] == _SUM:
                    signs.append(self.token.value)
                    self.position += 1
                    parts.append(self.expression(_SUM))
                left = self.node(first, "sum", "+", parts, signs)
                continue
            self.position += 1
            right = self.expression(precedence - (symbol == "^"))
            if precedence == self.operator()[1] == _COMPARISON:
                self.fail("Join two comparisons with &, as in 1 < x & x < 3.")
            left = self.node(first, "binary", symbol, [left, right])

    def operand(self) -> Node:
        first, token = self.position, self.token
        if self.accept("("):
            inner = self.expression()
            self.expect(")")
            return inner
        if self.accept("["):
            return self.call(first, "c", "]")
        if self.accept("-") or self.accept("+"):
            return self.node(first, "unary", token.value, [self.expression(_SIGN)])
        if self.accept("!"):
            return self.node(first, "unary", "!", [self.expression(_NOT)])
        if token.kind in ("symbol", "unknown", "end"):
            self.fail()
        self.position += 1
        if token.kind == "number":
            return self.node(first, "number", repr(float(token.value.rstrip("L"))))
        if token.kind == "text":
            return self.node(first, "text", token.value)
        if token[:2] == ("name", "not") and (self.at("(") or self.token.kind in ("name", "quoted")):
            return self.node(first, "unary", "!", [self.expression(_NOT)])
        if self.accept("("):
            return self.call(first, token.value, ")")
        return self.node(first, "name", token.value)

    def call(self, first: int, function: str, closing: str) -> Node:
        arguments: list[Node] = []
        keywords: list[str] = []
        while not self.accept(closing):
            if self.token.kind == "end":
                self.expect(closing)
            if arguments:
                self.expect(",")
            keyword = ""
            named = self.token.kind in ("name", "quoted")
            if named and self.tokens[self.position + 1][:2] == ("symbol", "="):
                keyword = self.token.value
                if keyword in keywords:
                    self.fail("That argument is given twice.")
                self.position += 2
            keywords.append(keyword)
            arguments.append(self.expression())
        if function == "Q" and [argument.kind for argument in arguments] == ["text"]:
            return self.node(first, "name", arguments[0].value)
        return self.node(first, "call", function, arguments, keywords)


def _check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise SurvquantError(
            f"The formula is nested more than {MAX_DEPTH} levels deep, which is the limit. "
            "Compute the expression as a column of the data."
        )
