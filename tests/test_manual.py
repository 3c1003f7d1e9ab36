"""The README, the manual and the docstrings run, and print what they show."""

import doctest
import itertools
import random
import re
from importlib import import_module
from inspect import getdoc
from pathlib import Path

import jupytext
import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell

import survquant as sq
from vignettes import operations, reference
from vignettes.render import FOLDER, PAGES, rendered

PACKAGE = Path(sq.__file__).parent
WITH_EXAMPLES = [
    path for path in sorted(PACKAGE.rglob("*.py")) if ">>> " in path.read_text("utf-8")
]
REFERENCE = (FOLDER / "reference.md").read_text("utf-8")
PUBLIC = sorted({*reference.FUNCTIONS, *reference.MEMBERS})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_shows_what_it_prints(page):
    text = page.read_text(encoding="utf-8")
    found = rendered(page)
    if "si(age" in text:  # where that search stops depends on the libraries' rounding errors
        found, text = (re.split(r" +(-?\d+\.\d{3})\b", one) for one in (found, text))
        numbers = [list(map(float, one[1::2])) for one in (found, text)]
        assert numbers[0] == pytest.approx(numbers[1], rel=0.15, abs=0.002)
        found, text = found[::2], text[::2]
    assert found == text, "Run python vignettes/render.py, and reread the prose."


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_to_files_and_headings(page):
    for link, place in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / link if link else page
        assert target.exists(), link
        if place:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert [*map(reference.anchor, headings)].count(place) == 1, f"{link}#{place}"


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(vignettes/{page.name})" not in readme] == []


@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=lambda path: path.stem)
def test_docstrings(path):
    name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    failed, attempted = doctest.testmod(import_module(name))
    assert attempted and not failed


def test_the_reference_is_the_docstrings():
    assert reference.filled(REFERENCE) == REFERENCE, "Run python vignettes/render.py reference."


def test_the_reference_has_every_public_name_once_with_an_example():
    listed = []
    for entry in reference.ENTRY.finditer(REFERENCE):
        assert "\n#" not in entry[0], f"{entry[1]} has no example."
        example = REFERENCE[entry.end() :].partition("\n```\n")[0]
        for name in reference.names(entry[1]):
            assert re.search(rf"\.{name}\b", example), name
            listed.append(name)
    assert sorted(listed) == PUBLIC
    assert all(f"`{name}`" in REFERENCE for name in reference.TYPES)


def test_every_argument_is_explained():
    for name in PUBLIC:
        for member, _ in reference.versions(name):
            text = " ".join(getdoc(member).split())
            text += getdoc(sq.cqr) if "those of `cqr`" in text else ""
            for one in reference.arguments(member):
                assert one.kind is one.VAR_KEYWORD or re.search(rf"\b{one.name}\b", text), name


@pytest.mark.parametrize("model", operations.MODELS)
def test_a_slice_of_the_table_of_operations_is_what_happens(model):
    rng = random.Random(model)
    cases = rng.sample(list(operations.RESPONSES), 2) + rng.sample(list(operations.OPTIONS), 1)
    calls = itertools.cycle(rng.sample(list(operations.CALLS), len(operations.CALLS)))
    for case in cases:
        for call, refusal in operations.refusals(model, case, itertools.islice(calls, 8)):
            assert operations.promised(model, case, call) == (refusal is None), (
                f"{call} on {case}: {refusal or 'it answers'}. Run python vignettes/operations.py."
            )


def test_the_citation_names_this_version():
    assert f"\nversion: {sq.__version__}\n" in (FOLDER.parent / "CITATION.cff").read_text("utf-8")


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
def test_a_page_runs_in_a_jupyter_kernel(tmp_path, monkeypatch):
    from ipykernel.kernelspec import install

    install(prefix=str(tmp_path), kernel_name="tested")  # this interpreter, whatever is on PATH
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "share" / "jupyter"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = jupytext.read(FOLDER / "first_analysis.md")
    notebook.cells.append(new_code_cell("fit"))
    NotebookClient(notebook, kernel_name="tested", timeout=300).execute()
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])]
    assert sum("image/png" in data for data in shown) == 2
    assert "<table" in shown[-1]["text/html"]
