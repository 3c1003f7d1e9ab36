"""Linear restrictions on coefficients, as `wald_test` takes them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from survquant.errors import SurvquantError, suggestion

_NUMBER = r"(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def read_constraints(
    hypothesis: Any, names: Sequence[str], terms: Mapping[str, Sequence[int]]
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``R`` (r, p) and ``q`` (r,) for ``R b = q``."""
    if hypothesis is None:
        hypothesis = [name for name in names if name != "Intercept"] or list(names)
    texts = [hypothesis] if isinstance(hypothesis, str) else hypothesis
    if isinstance(texts, list | tuple) and texts and all(isinstance(text, str) for text in texts):
        matrices, values = zip(*(_from_text(text, names, terms) for text in texts), strict=True)
        hypothesis = (np.vstack(matrices), np.concatenate(values))
    paired = isinstance(hypothesis, tuple) and len(hypothesis) == 2 and np.ndim(hypothesis[0]) > 0
    try:
        matrix = np.atleast_2d(np.asarray(hypothesis[0] if paired else hypothesis, dtype=float))
        wanted = np.broadcast_to(
            np.ravel(hypothesis[1] if paired else 0).astype(float), len(matrix)
        )
    except (TypeError, ValueError):
        matrix, wanted = np.empty((0, 0)), np.empty(0)
    valid = matrix.ndim == 2 and matrix.shape[1] == len(names) and matrix.size > 0
    if not (valid and matrix.any(axis=1).all() and np.isfinite(matrix.sum() + wanted.sum())):
        raise SurvquantError(
            "The hypothesis must be names, equations such as 'x1 = x2', or a matrix with a column "
            f"for each of the {len(names)} coefficients and no row of zeros."
        )
    return matrix, wanted


def _equations(text: str) -> list[str]:
    """Split a list of equations, bracketed or not, and read ``a = b = c`` as ``a = b, b = c``."""
    equations = []
    for chain in re.sub(r"\(((?:[^()]|\([^()]*\))*=(?:[^()]|\([^()]*\))*)\)", r"\1", text).split(
        ","
    ):
        equations += [f"{a} = {b}" for a, b in pairwise(chain.split("="))] or [chain]
    return equations


def _from_text(
    text: str, names: Sequence[str], terms: Mapping[str, Sequence[int]]
) -> tuple[np.ndarray, np.ndarray]:
    from formulaic.errors import FormulaicError
    from formulaic.utils.constraints import LinearConstraints

    known = {**terms, **{name: (k,) for k, name in enumerate(names)}}
    whole = text.strip() if text.strip() in known else re.sub(r"\s*=\s*0\s*$", "", text).strip()
    if whole in known:
        return np.eye(len(names))[list(known[whole])], np.zeros(len(known[whole]))

    # Names may hold any character, so each is swapped for a plain alias before parsing.
    aliases = {name: f"b{k}_" for k, name in enumerate(names)}
    choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    token = re.compile(rf"(?<![\w.])({choices})(?![\w.])|({_NUMBER})")
    problem = (
        f"Cannot read the hypothesis {text!r}.{suggestion(whole, known)} Write linear equations "
        f"in the coefficients, which are {', '.join(names)}."
    )
    if re.search(r"[^\s=,+*/()-]", token.sub("", text)):
        raise SurvquantError(problem)
    plain = token.sub(
        lambda m: aliases[m[1]] if m[1] else np.format_float_positional(float(m[2]), trim="0"), text
    )
    plain = re.sub(r"(^|[=,(])\s*-", r"\1 0 -", ", ".join(_equations(plain)))
    try:
        found = LinearConstraints.from_spec(plain, list(aliases.values()))
    except (FormulaicError, ArithmeticError, LookupError, RuntimeError, TypeError, ValueError):
        raise SurvquantError(problem) from None
    return found.constraint_matrix, found.constraint_values
