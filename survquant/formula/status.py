"""What a status column means."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from survquant.errors import SurvquantError, suggestion
from survquant.formula.operators import numbers_of
from survquant.formula.syntax import Node
from survquant.formula.text import listing, refuse_disguised
from survquant.formula.values import CATEGORICAL, Value, as_factor, level_label

_CENSORING_WORDS = ("0", "cens", "alive", "none")
_CENSORED = re.compile(r"(?<![a-z])(?<!not[_.])(?<!non[_.])(?:is)?(?:cnsr|censor)")
_MOST_CAUSES = 20


def decode_status(node: Node, status: Value) -> tuple[np.ndarray, str]:
    """Apply R's rule to the whole column, so that a subset cannot change what 1 means."""
    label = node.label
    if status.kind in CATEGORICAL:
        refuse_disguised(label, status)
        levels = status.present_levels()
        likely = [level for level in levels if level.lower().startswith(("dea", "die", "ev", "y"))]
        example = (likely or levels or ["dead"])[-1]
        raise SurvquantError(
            f"The status {label} holds {listing(map(repr, levels))}. Say which is the event, as "
            f"in Surv(time, {label} == {example!r}); or for competing risks add cause={example!r}."
        )
    codes = numbers_of(label, status)
    if status.kind == "logical":
        return codes, f"{label}: true = event, false = censored"
    settled = (codes == 1) | np.isnan(codes)
    if np.all(settled | (codes == 0)):
        return codes, f"{label}: 1 = event, 0 = censored"
    if np.all(settled | (codes == 2)):
        return codes - 1, f"{label}: 2 = event, 1 = censored"
    found = [level_label(code) for code in np.unique(codes[~np.isnan(codes)])]
    if len(found) > 8:
        advice = "The order is Surv(time, status), or Surv(entry, time, status)."
    else:
        example = "2" if "2" in found else found[-1]
        advice = (
            f"Say which is the event, as in Surv(time, {label} == {example}), which takes the "
            f"other events as censoring. For competing risks, add cause={example} instead."
        )
    raise SurvquantError(
        f"The status {label} holds {listing(found)}, but must be 0/1, 1/2 or true/false. {advice}"
    )


def doubts_about_status(node: Node, status: Value) -> list[str]:
    """Return a warning if a column whose name speaks of censoring is taken to mark the events.

    "cens" is the usual name of an event indicator in R's data sets, so it passes.
    """
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", str(node.value)).lower()
    if node.kind != "name" or not _CENSORED.search(words) or np.nanmax(status.data, initial=0) > 1:
        return []
    return [
        f"Does {node.label} = 1 mean censored? As in R, it is taken as the event. If it marks "
        f"censoring, write Surv(time, {node.label} == 0); if it marks the event, {node.label} == 1 "
        "says so."
    ]


def decode_causes(
    node: Node, status: Value, cause: Any, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, str, str]:
    """Return the events of `cause` (NaN if missing), the competing ones, its name and coding."""
    label, factor = node.label, as_factor(status)
    levels = list(factor.levels)
    if len(factor.present_levels()) > _MOST_CAUSES:
        raise SurvquantError(
            f"The status {label} has {len(levels):,} values, too many for causes. The order is "
            "Surv(time, status), or Surv(entry, time, status)."
        )
    if status.kind == "text":  # it has no order of its own
        likely = [level for level in levels if level.lower().startswith(_CENSORING_WORDS)]
        if len(likely) != 1:
            raise SurvquantError(
                f"The status {label} holds {listing(map(repr, levels))}. Make it a Categorical "
                "whose first level is censoring."
            )
        censored = likely[0]
    else:
        censored = "0" if status.kind in ("number", "duration") else levels[0]
    if censored not in levels:
        notes.append(
            f"The status {label} is never 0, so no row is censored and every other value is a "
            "competing event. If one of them means censoring, recode it as 0."
        )
    causes, name = [level for level in levels if level != censored], level_label(cause)
    if name not in causes:
        why = "it marks censoring" if name == censored else "no row has it"
        raise SurvquantError(
            f"cause={cause!r} is not a cause in {label}: {why}.{suggestion(name, causes)} The "
            f"causes are {listing(causes)}."
        )
    own = factor.data == levels.index(name)
    competing = ~own & (factor.codes_in([censored]) < 0)
    others = ", ".join(level for level in causes if level != name) or "none"
    coding = f"{label}: {name} = event, {others} = competing, {censored} = censored"
    return np.where(factor.data < 0, np.nan, own), competing, f"{label} = {name}", coding
