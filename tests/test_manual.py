"""The README, the manual and the docstrings run, and print what they show."""

import doctest
import re
from inspect import getdoc

import jupytext
import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell

import survquant as sq
from vignettes import reference
from vignettes.render import FOLDER, PAGES, rendered


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_shows_what_it_prints_and_its_links_exist(page):
    text = page.read_text(encoding="utf-8")
    assert rendered(page) == text, "Run python vignettes/render.py, and reread the prose."
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


@pytest.mark.parametrize("module", [sq.api, sq.datasets, sq.results.checks])
def test_docstrings(module):
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed


def test_the_reference_is_the_docstrings():
    assert (FOLDER / "reference.md").read_text(encoding="utf-8") == reference.page()


def test_every_argument_is_explained():
    for name, member in [*reference.FUNCTIONS.items(), *(one[::2] for one in reference.members())]:
        text = getdoc(member) + (
            getdoc(sq.cqr) if "those of `cqr`" in " ".join(getdoc(member).split()) else ""
        )
        for argument in reference.arguments(member):
            assert argument.kind is argument.VAR_KEYWORD or re.search(
                rf"\b{argument.name}\b", text
            ), name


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
