"""Makes the text of reference.md from the docstrings. render.py writes it."""

import inspect
import re
import textwrap

import survquant as sq
from survquant.results.base import RESULTS

FUNCTIONS = {
    name: getattr(sq, name)
    for name in (
        "cqr",
        "beran",
        "location_reg",
        "sdr",
        "cross_validate",
        "load",
        "Control",
        "LocalCV",
    )
} | {"datasets.load": sq.datasets.load, "datasets.names": sq.datasets.names}
HEAD = """# Reference

`python vignettes/render.py` makes this page from the docstrings, which `help()` shows too. Result
classes are not exported; use their members. Results are immutable. Errors descend from
`SurvquantError`, a `ValueError`, and warnings from `SurvquantWarning`.
"""


def arguments(member):
    if not callable(member):
        return []
    return [one for one in inspect.signature(member).parameters.values() if one.name != "self"]


def members():
    """Yield each public member of a result: its name, the models that have it, and itself."""
    kinds = list(RESULTS.values())
    for name in sorted({name for kind in kinds for name in dir(kind) if name[0] != "_"}):
        owners = {}
        for kind in kinds:
            if hasattr(kind, name):
                member = getattr(kind, name)
                owners.setdefault(inspect.getdoc(member), (member, []))[1].append(kind._example)
        for member, models in owners.values():
            lacking = [kind._example for kind in kinds if kind._example not in models]
            which = (
                ", ".join(models)
                if len(lacking) > 2
                else " but ".join(["every model", " and ".join(lacking)][: 1 + bool(lacking)])
            )
            yield name, which, member


def call(name, member):
    if not callable(member):
        return ""
    parts, starred = [], False
    for one in arguments(member):
        if one.kind is one.KEYWORD_ONLY and not starred:
            parts, starred = [*parts, "*"], True
        default = "Control()" if isinstance(one.default, sq.Control) else repr(one.default)
        stars = "**" if one.kind is one.VAR_KEYWORD else ""
        parts.append(stars + one.name + ("" if one.default is one.empty else f"={default}"))
    text = textwrap.fill(f"{name}({', '.join(parts)})", 96, subsequent_indent="    ")
    return f"```text\n{text}\n```\n\n"


def prose(member):
    """Return a NumPy-style docstring as Markdown, without its examples."""
    text = inspect.getdoc(member).partition("\nExamples\n")[0].replace("``", "`")
    text = re.sub(r"Parameters\n-+\n", "", text).replace("Returns\n-------\n", "**Returns:** ")
    text = re.sub(r"(?m)^([\w, ]+)\n    ", lambda found: f"- **{found[1]}**: ", text)
    return re.sub(r"(?m)^    ", "  ", text).strip()


def page():
    parts = [HEAD, "## Functions and options\n"]
    parts += [f"### {name}\n\n{call(name, one)}{prose(one)}\n" for name, one in FUNCTIONS.items()]
    parts.append("## Members of a result\n")
    parts += [
        f"### {name}\n\nFor {which}.\n\n{call(name, one)}{prose(one)}\n"
        for name, which, one in members()
    ]
    return "\n".join(parts)
