"""Fills reference.md from the docstrings.

The page itself holds the order and the examples. Under a heading that lists names in backticks,
everything up to the first example is rewritten here, and so is the table of contents.
"""

import inspect
import re
import textwrap

import survquant as sq
from survquant.results.base import RESULTS

EXPORTED = {name: getattr(sq, name) for name in sq.__all__}
TYPES = [name for name in EXPORTED if name.endswith(("Result", "Error", "Warning"))]
FUNCTIONS = {name: one for name, one in EXPORTED.items() if callable(one) and name not in TYPES}
FUNCTIONS |= {f"datasets.{name}": getattr(sq.datasets, name) for name in sq.datasets.__all__}
KINDS = list(RESULTS.values())
MEMBERS = {name for kind in [*KINDS, sq.PooledResult] for name in dir(kind) if name[0] != "_"}
ENTRY = re.compile(r"^### (`[\w.`, ]+`)\n.*?(?=^```python)", re.MULTILINE | re.DOTALL)
CONTENTS = re.compile(r"(?<=\| Task \| Calls \|\n\|---\|---\|\n)(\|.*\n)*")
_AMBIGUOUS = {"link", "index", "load", "transform"}


def arguments(member):
    if not callable(member):
        return []
    return [one for one in inspect.signature(member).parameters.values() if one.name != "self"]


def versions(name):
    """Return what `name` is, with the models that have it so: one pair for each docstring."""
    if name in FUNCTIONS:
        return [(FUNCTIONS[name], KINDS)]
    found = {}
    for kind in [kind for kind in KINDS if hasattr(kind, name)] or [sq.PooledResult]:
        member = getattr(kind, name)
        found.setdefault(inspect.getdoc(member), (member, []))[1].append(kind)
    return sorted(found.values(), key=lambda version: -len(version[1]))


def models(kinds):
    lacking = [kind for kind in KINDS if kind not in kinds]
    shown = [kind._example for kind in (kinds if len(lacking) > 2 else lacking)]
    text = ", ".join(one if one.startswith("a ") else f"`{one}`" for one in shown)
    return text if len(lacking) > 2 else f"every model but {text}" if text else "every model"


def signature(name, member):
    parts = []
    for one in arguments(member):
        if one.kind is one.KEYWORD_ONLY and "*" not in parts:
            parts.append("*")
        default = "Control()" if isinstance(one.default, sq.Control) else repr(one.default)
        stars = "**" if one.kind is one.VAR_KEYWORD else ""
        parts.append(stars + one.name + ("" if one.default is one.empty else f"={default}"))
    call = f"{'sq' if name in FUNCTIONS else 'fit'}.{name}({', '.join(parts)})"
    return textwrap.fill(call, 96, subsequent_indent="    ")


def prose(name, member, anchors):
    """Return a NumPy-style docstring as Markdown, with links and without its examples."""
    text = inspect.getdoc(member).partition("\nExamples\n")[0].replace("``", "`")
    text = re.sub(r"Parameters\n-+\n", "", text)
    text = re.sub(r"Returns\n-+\n([\w.]+\n +)?", "**Returns:** ", text)
    text = re.sub(r"(?m)^([\w, ]+)\n    ", lambda found: f"- **{found[1]}**: ", text)
    plain = _AMBIGUOUS | {one.name for one in arguments(member)}

    def linked(found):
        target = found[1]
        if target not in anchors or target in plain or anchors[target] == anchors[name]:
            return found[0]
        return f"[{found[0]}](#{anchors[target]})" if callable(versions(target)[0][0]) else found[0]

    return re.sub(r"`([^`]+)`", linked, re.sub(r"(?m)^    ", "  ", text)).strip()


def names(heading):
    return re.findall(r"`([\w.]+)`", heading)


def anchor(heading):
    """Return GitHub's name for a heading."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def described(name, anchors):
    """Return a call's signature and text, or an attribute's line."""
    (member, _), *others = versions(name)
    texts = [prose(name, member, anchors)]
    texts += [f"With {models(kinds)}: {prose(name, one, anchors)}" for one, kinds in others]
    if not callable(member):
        return f"- **{name}**: " + "\n  - ".join(texts)
    return "\n\n".join([f"```text\n{signature(name, member)}\n```", *texts])


def owners(group):
    """Return the sentences that say which models have each of a heading's names."""
    found = {}
    for name in group:
        having = [kind for _, kinds in versions(name) for kind in kinds]
        found.setdefault(models(sorted(having, key=lambda kind: kind._example)), []).append(name)
    subjects = {
        which: "For" if own == group else f"`{'`, `'.join(own)}`: for"
        for which, own in found.items()
    }
    return " ".join(f"{subjects[which]} {which}." for which in found if which != "every model")


def contents(text):
    rows = ""
    for section in text.split("\n## ")[1:]:
        title, headings = section.partition("\n")[0], re.findall(r"(?m)^### (.*)", section)
        links = ", ".join(f"[{heading}](#{anchor(heading)})" for heading in headings)
        rows += f"| [{title}](#{anchor(title)}) | {links} |\n"
    return rows


def filled(text):
    """Return the page with today's docstrings."""
    anchors = {name: anchor(heading) for heading in ENTRY.findall(text) for name in names(heading)}

    def entry(found):
        group = names(found[1])
        parts = [f"### {found[1]}", owners(group), *(described(name, anchors) for name in group)]
        return "".join(f"{part}\n\n" for part in parts if part)

    return CONTENTS.sub(lambda _: contents(text), ENTRY.sub(entry, text))
