"""One call of a function in a formula, with its arguments evaluated and checked on demand."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from survquant.errors import SurvquantError
from survquant.formula.operators import factor_of, numbers_of
from survquant.formula.scope import Scope
from survquant.formula.syntax import Node, match_arguments
from survquant.formula.values import Value, as_days


@dataclass
class Call:
    """What a function is given. It starts with `takes` or `variadic`, to name its arguments."""

    node: Node
    scope: Scope
    evaluate: Callable[[Node, Scope], Value]

    def takes(self, *parameters: str, required: int = 1) -> None:
        """Match the arguments to `parameters`, of which the first `required` must be given."""
        self.arguments = match_arguments(self.node, parameters, required)

    def variadic(self, *keywords: str) -> list[tuple[str, Value]]:
        """Accept `keywords`, and return the label and value of each positional argument."""
        pairs = list(zip(self.node.tags, self.node.arguments, strict=True))
        self.arguments = {tag: node for tag, node in pairs if tag}
        for tag in self.arguments:
            if tag not in keywords:
                raise self.error(f"{self.node.value}() has no argument {tag!r}.")
        found = [(node.label, self.evaluate(node, self.scope)) for tag, node in pairs if not tag]
        if not found:
            raise self.error("an argument is missing.")
        return found

    def __contains__(self, name: str) -> bool:
        return name in self.arguments

    def error(self, problem: str) -> SurvquantError:
        """Make an error that starts with the call as typed."""
        return SurvquantError(f"{self.node.label}: {problem}")

    def learn(self, compute: Callable[[], Any]) -> Any:
        """Return what `compute` gave for the training rows."""
        return self.scope.learn(self.node, compute)

    def label(self, name: str) -> str:
        """Return an argument as typed."""
        return self.arguments[name].label

    def value(self, name: str) -> Value:
        """Evaluate an argument."""
        return self.evaluate(self.arguments[name], self.scope)

    def column(self, name: str) -> Value:
        """Evaluate an argument that must have one value for each row."""
        value = self.value(name)
        if value.listed or value.data.ndim == 0:
            raise self.scope.not_a_column(self.arguments[name])
        return value

    def numbers(self, name: str) -> np.ndarray:
        """Evaluate an argument that must be a numeric column, or dates."""
        return numbers_of(self.label(name), as_days(self.column(name)))

    def constants(self, name: str) -> Value:
        """Evaluate an argument that must not vary by row, and has no missing entry."""
        value = self.value(name)
        if (value.data.ndim and not value.listed) or value.missing().any():
            raise self.error(f"{name} must be a constant, not {self.label(name)}.")
        return Value(value.kind, value.data.ravel(), value.levels, listed=True)

    def floats(self, name: str) -> np.ndarray:
        """Evaluate a list of numbers."""
        return numbers_of(self.label(name), as_days(self.constants(name)))

    def strings(self, name: str) -> list[str]:
        """Evaluate a list of levels."""
        value = factor_of(self.label(name), self.constants(name))
        return [value.levels[code] for code in value.data]

    def number(self, name: str, default: float = 0) -> float:
        """Evaluate a single number."""
        if name not in self:
            return default
        found = self.floats(name)
        if len(found) != 1 or not np.isfinite(found[0]):
            raise self.error(f"{name} must be one finite number.")
        return float(found[0])

    def whole(self, name: str, default: int, least: int, most: int) -> int:
        """Evaluate a whole number in a range."""
        number = self.number(name, default)
        if number != int(number) or not least <= number <= most:
            raise self.error(f"{name} must be a whole number from {least} to {most}.")
        return int(number)

    def flag(self, name: str, default: bool = False) -> bool:
        """Evaluate TRUE or FALSE."""
        return bool(self.whole(name, default, 0, 1))
