"""statsmodels' summary and tables, rendered so that every name stays text."""

from __future__ import annotations

import csv
import html
import io
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from ..errors import SurvquantError
from .text import cells, csv_text, latex_text, one_line

_WIDTH = 78


def _csv(rows: Iterable[Sequence[object]]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(
        [csv_text(one_line(cell)) if isinstance(cell, str) else cell for cell in row]
        for row in rows
    )
    return out.getvalue()


def _wrapped(head: str, text: str, width: int) -> str:
    return textwrap.fill(
        one_line(text), width, initial_indent=head, subsequent_indent=" " * len(head),
        break_long_words=False, break_on_hyphens=False,
    )  # fmt: skip


class Table(SimpleTable):
    """A `SimpleTable` of rounded text. `frame` holds the same table with unrounded numbers."""

    def __init__(self, title: str, frame: pd.DataFrame, headed: bool = True) -> None:
        header, *rows = cells(frame)
        self.frame, self.headed = frame, headed
        self.textual = [isinstance(value, str) for value in frame.iloc[0]]
        aligns = "".join("l" if text else "r" for text in self.textual)
        super().__init__(rows, header if headed else None, title=title, data_aligns=aligns)

    @classmethod
    def of(cls, table: SimpleTable) -> Table:
        """Return any table that a user has added to a summary as one of these."""
        if isinstance(table, cls):
            return table
        rows = [[str(cell).strip() for cell in row] for row in table.data]
        if len(rows) < 2 or table[0].datatype != "header":
            return cls(table.title or "", pd.DataFrame(rows).fillna(""), headed=False)
        return cls(table.title or "", pd.DataFrame(rows[1:], columns=rows[0]))

    @property
    def sizes(self) -> list[int]:
        """The width of each column."""
        return [max(len(str(cell)) for cell in column) for column in zip(*self.data, strict=True)]

    def lines(self, width: int) -> list[str]:
        """Return the table as text of a given width."""
        sizes = self.sizes
        if not self.headed:
            head = [self.title.center(width).rstrip(), "=" * width]
            return head + [
                _wrapped(f"{label}:".ljust(sizes[0] + 3), "  ".join(rest), width)
                for label, *rest in self.data
            ]
        spare, rest = divmod(width - sum(sizes) - 2 * len(sizes) + 2, len(sizes))
        sizes = [sizes[0] + spare + rest, *(size + spare for size in sizes[1:])]
        header, *rows = (
            "  ".join(
                str(cell).ljust(size) if text else str(cell).rjust(size)
                for cell, size, text in zip(row, sizes, self.textual, strict=True)
            ).rstrip()
            for row in self.data
        )
        return [_wrapped("", self.title, width), header, "-" * width, *rows]

    def as_html(self, **ignored: Any) -> str:
        """Return an HTML table."""
        # The classes keep MathJax from reading two dollar signs in a name as mathematics.
        lines = [
            '<table class="simpletable tex2jax_ignore mathjax_ignore">',
            f'<caption style="caption-side: top; text-align: left">{html.escape(self.title)}'
            "</caption>",
        ]
        for k, row in enumerate(self.data):
            line = ""
            for j, (cell, text) in enumerate(zip(row, self.textual, strict=True)):
                tag = "th" if (k if self.headed else j) == 0 else "td"
                side = "left" if text else "right"
                line += f'<{tag} style="text-align: {side}">{html.escape(str(cell))}</{tag}>'
            lines.append(f"<tr>{line}</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **ignored: Any) -> str:
        """Return a LaTeX table; it needs the booktabs package."""
        rows = [" & ".join(latex_text(str(cell)) for cell in row) + r" \\" for row in self.data]
        columns = "".join("l" if text else "r" for text in self.textual)
        if self.headed:
            rows.insert(1, r"\midrule")
        else:
            columns = columns[:-1] + r"p{0.65\linewidth}"
        lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", *rows, r"\bottomrule"]
        lines.append(r"\end{tabular}")
        title = rf"\textbf{{{latex_text(one_line(self.title))}}}\par\smallskip"
        return "\n".join([r"\begin{center}", title, *lines, r"\end{center}"] if center else lines)

    def as_csv(self, **ignored: Any) -> str:
        """Return comma-separated values, with unrounded numbers."""
        header = [list(self.frame.columns)] if self.headed else []
        return _csv([[self.title], *header, *self.frame.itertuples(index=False, name=None)])


class Summary(summary.Summary):
    """What a fit prints. It shows as text in a terminal, and as tables in a notebook.

    Attributes
    ----------
    title : str
    facts : labelled lines on the model and the data
    tables : list of `SimpleTable`: the facts, and then the estimates
    notes : list of str
    """

    def __init__(
        self,
        title: str,
        facts: Sequence[tuple[str, str]],
        tables: Sequence[tuple[str, pd.DataFrame]],
        notes: Sequence[str],
    ) -> None:
        super().__init__()
        self.title, self.facts, self.notes = title, facts, notes
        self.tables = [Table(title, pd.DataFrame(facts), False), *(Table(*pair) for pair in tables)]

    def add_table_params(
        self,
        res: Any,
        yname: Any = None,
        xname: Any = None,
        alpha: float = 0.05,
        use_t: bool = True,
    ) -> None:
        """Add the coefficients of `res`, a result of ours or of statsmodels, named `xname`."""
        if not hasattr(res, "_coefficient_tables"):
            super().add_table_params(res, yname=yname, xname=xname, alpha=alpha, use_t=use_t)
            return
        terms = list(res.params.index)
        if xname is not None and len(xname) != len(terms):
            raise SurvquantError(f"xname must name each of the {len(terms)} coefficients.")
        names = dict(zip(terms, terms if xname is None else xname, strict=True))
        for caption, frame in res._coefficient_tables(alpha):
            self.tables.append(Table(caption, frame.assign(term=frame.term.map(names))))

    @property
    def _footnotes(self) -> list[tuple[int, str]]:
        return list(enumerate([*self.notes, *(self.extra_txt or "").splitlines()], start=1))

    def as_text(self) -> str:
        """Return plain text."""
        tables = [Table.of(table) for table in self.tables]
        width = max([_WIDTH, *(sum(t.sizes) + 2 * len(t.sizes) - 2 for t in tables if t.headed)])
        lines = [line for table in tables for line in (*table.lines(width), "=" * width)]
        return "\n".join(lines + [_wrapped(f"[{k}] ", note, width) for k, note in self._footnotes])

    def as_html(self) -> str:
        """Return HTML tables."""
        parts = [Table.of(table).as_html() for table in self.tables]
        parts += [f"<p>[{k}] {html.escape(note)}</p>" for k, note in self._footnotes]
        return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])

    def as_latex(self) -> str:
        """Return LaTeX tables; they need the booktabs package."""
        parts = [Table.of(table).as_latex_tabular() for table in self.tables]
        parts += [rf"\noindent {k}. {latex_text(one_line(n))}\par" for k, n in self._footnotes]
        return "\n".join(parts)

    def as_csv(self) -> str:
        """Return comma-separated values, with unrounded numbers."""
        parts = [Table.of(table).as_csv() for table in self.tables]
        return "\n".join([*parts, _csv([note] for _, note in self._footnotes)])

    def __repr__(self) -> str:
        return self.as_text()
