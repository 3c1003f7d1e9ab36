"""A summary in the manner of statsmodels', in which every name stays text."""

from __future__ import annotations

import csv
import html
import io
import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

_WIDTH = 78
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def latex_text(text: str) -> str:
    """Escape text for LaTeX."""
    escaped = "".join(_LATEX.get(character, character) for character in text)
    return "{}" + escaped if escaped.startswith(("[", "*")) else escaped


def _csv_text(text: str) -> str:
    """Stop a spreadsheet from reading text as a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _one_line(text: str) -> str:
    return re.sub(r"\s*[\x00-\x1f]\s*", " ", text)


def _number(value: float, decimals: int) -> str:
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else f"{value}"
    if value != 0 and not 1e-4 <= abs(value) < 1e9 and not (decimals <= 6 and abs(value) < 1):
        return f"{value:.3e}"
    return f"{value + 0.0:.{min(decimals, 8)}f}"


def _cells(table: pd.DataFrame) -> list[list[str]]:
    """Return the header and rows as text.

    The estimates in a row share their decimals: enough for four digits of the estimate, or three
    of its standard error.
    """
    rows = [[_one_line(str(name)) for name in table.columns]]
    for values in table.itertuples(index=False, name=None):
        estimates = [
            abs(value)
            for name, value in zip(table.columns, values, strict=True)
            if name in ("estimate", "std err")
            and isinstance(value, float)
            and 0 < abs(value) < np.inf
        ]
        digits = 3 if len(estimates) == 2 else 4
        decimals = max(digits - 1 - math.floor(math.log10((estimates or [1.0])[-1])), 0)
        row = []
        for name, value in zip(table.columns, values, strict=True):
            if isinstance(value, str):
                row.append(_one_line(value))
            elif name in ("P>|z|", "P>|t|"):
                row.append("<0.001" if value < 0.001 else _number(value, 3))
            elif name in ("z", "t"):
                row.append(_number(value, 2))
            elif name in ("estimate", "std err", "[0.025", "0.975]"):
                row.append(_number(value, decimals))
            else:
                row.append(
                    "NaN" if np.isnan(value) else f"{value:.{4 if abs(value) < 1e4 else 7}g}"
                )
        rows.append(row)
    return rows


def _textual(table: pd.DataFrame) -> list[bool]:
    return [isinstance(value, str) for value in table.iloc[0]]


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """What a fit prints. It shows as text in a terminal, and as tables in a notebook.

    Attributes
    ----------
    title : str
    facts : sequence of (str, str)
        Labelled lines on the model and the data.
    tables : sequence of (str, pandas.DataFrame)
        Captioned tables, with unrounded numbers.
    notes : sequence of str
    """

    title: str
    facts: Sequence[tuple[str, str]]
    tables: Sequence[tuple[str, pd.DataFrame]]
    notes: Sequence[str]

    def as_text(self) -> str:
        """Return plain text."""
        grids = [_cells(table) for _, table in self.tables]
        sizes = [[max(map(len, column)) for column in zip(*grid, strict=True)] for grid in grids]
        width = max([_WIDTH, *(sum(size) + 2 * len(size) - 2 for size in sizes)])
        indent = max(len(label) for label, _ in self.facts) + 3

        def wrapped(head: str, text: str) -> str:
            return textwrap.fill(
                _one_line(text), width, initial_indent=head, subsequent_indent=" " * len(head),
                break_long_words=False, break_on_hyphens=False,
            )  # fmt: skip

        lines = [self.title.center(width).rstrip(), "=" * width]
        lines += [wrapped(f"{label}:".ljust(indent), value) for label, value in self.facts]
        for (caption, table), grid, size in zip(self.tables, grids, sizes, strict=True):
            textual = _textual(table)
            spare, rest = divmod(width - sum(size) - 2 * len(size) + 2, len(size))
            size = [s + spare + rest * (k == 0) for k, s in enumerate(size)]
            header, *rows = (
                "  ".join(
                    cell.ljust(s) if text else cell.rjust(s)
                    for cell, s, text in zip(row, size, textual, strict=True)
                ).rstrip()
                for row in grid
            )
            lines += ["=" * width, wrapped("", caption), header, "-" * width, *rows]
        lines.append("=" * width)
        lines += [wrapped(f"[{k}] ", note) for k, note in enumerate(self.notes, start=1)]
        return "\n".join(lines)

    def as_html(self) -> str:
        """Return HTML tables."""

        def cell(tag: str, text: str, left: bool) -> str:
            side = "left" if left else "right"
            return f'<{tag} style="text-align: {side}">{html.escape(text)}</{tag}>'

        def table(caption: str, rows: list[str]) -> str:
            style = "caption-side: top; text-align: left"
            title = f'<caption style="{style}">{html.escape(caption)}</caption>'
            return "\n".join(
                [
                    '<table class="simpletable">',
                    title,
                    *(f"<tr>{row}</tr>" for row in rows),
                    "</table>",
                ]
            )

        facts = [
            cell("th", f"{label}:", True) + cell("td", text, True) for label, text in self.facts
        ]
        parts = [table(self.title, facts)]
        for caption, frame in self.tables:
            rows = [
                "".join(
                    cell("td" if k else "th", *pair)
                    for pair in zip(row, _textual(frame), strict=True)
                )
                for k, row in enumerate(_cells(frame))
            ]
            parts.append(table(caption, rows))
        parts += [f"<p>[{k}] {html.escape(note)}</p>" for k, note in enumerate(self.notes, start=1)]
        # The classes keep MathJax from reading two dollar signs in a name as mathematics.
        return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])

    def as_latex(self) -> str:
        """Return LaTeX tables; they need the booktabs package."""

        def table(caption: str, columns: str, rows: Sequence[Sequence[str]], header: bool) -> str:
            lines = [
                " & ".join(latex_text(_one_line(cell)) for cell in row) + r" \\" for row in rows
            ]
            if header:
                lines.insert(1, r"\midrule")
            return "\n".join([
                r"\begin{center}", rf"\textbf{{{latex_text(_one_line(caption))}}}\par\smallskip",
                rf"\begin{{tabular}}{{{columns}}}", r"\toprule", *lines, r"\bottomrule",
                r"\end{tabular}", r"\end{center}",
            ])  # fmt: skip

        parts = [table(self.title, r"lp{0.65\linewidth}", self.facts, False)]
        for caption, frame in self.tables:
            columns = "".join("l" if text else "r" for text in _textual(frame))
            parts.append(table(caption, columns, _cells(frame), True))
        parts += [
            rf"\noindent {k}. {latex_text(_one_line(note))}\par"
            for k, note in enumerate(self.notes, 1)
        ]
        return "\n".join(parts)

    def as_csv(self) -> str:
        """Return comma-separated values, with unrounded numbers."""
        rows: list[Sequence[object]] = [[self.title], *self.facts]
        for caption, table in self.tables:
            rows += [[], [caption], list(table.columns), *table.itertuples(index=False, name=None)]
        rows += [[], *([note] for note in self.notes)]
        out = io.StringIO()
        csv.writer(out, lineterminator="\n").writerows(
            [_csv_text(_one_line(cell)) if isinstance(cell, str) else cell for cell in row]
            for row in rows
        )
        return out.getvalue()

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def interval_table(intervals: pd.DataFrame, labels: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return the rows of `confint` or `tidy` under the summary's headings, led by their index."""
    headings = {"std_error": "std err", "lower": "[0.025", "upper": "0.975]"}
    labels = intervals.index.to_frame(index=False) if labels is None else labels
    body = intervals.drop(columns="tau", errors="ignore").rename(columns=headings)
    return pd.concat([labels, body.reset_index(drop=True)], axis=1)
