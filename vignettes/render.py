"""Runs the manual's code, and rewrites its output, its figures and the reference.

Name pages, as in `python vignettes/render.py trial README`, to run only those.
"""

import contextlib
import io
import re
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

FOLDER = Path(__file__).parent
PAGES = [FOLDER.parent / "README.md", *sorted(FOLDER.glob("*.md"))]
CELL = re.compile(r"(```python\n(.*?)```\n)(?:\n```text\n.*?```\n)?", re.DOTALL)


def rendered(page):
    """Return the page's text with what each cell prints. Its figures stay open."""
    variables = {}

    def run(cell):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(cell[2], variables)
        lines = "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines())
        return cell[1] + (f"\n```text\n{lines}```\n" if lines else "")

    with warnings.catch_warnings():  # so that one page's filters do not reach the next
        return CELL.sub(run, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    import reference

    by_name = {page.stem: page for page in PAGES}
    for page in [by_name[Path(name).stem] for name in sys.argv[1:]] or PAGES:
        if page.stem == "reference":
            page.write_text(reference.filled(page.read_text(encoding="utf-8")), encoding="utf-8")
        page.write_text(text := rendered(page), encoding="utf-8")
        for number in plt.get_fignums():
            if (figure := f"figures/{page.stem}-{number}.png") in text:
                plt.figure(number).savefig(FOLDER / figure, dpi=90)
        plt.close("all")
