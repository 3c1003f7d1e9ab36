"""The table for a journal: a frame of text, which stays text in LaTeX and in a spreadsheet."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .entries import Entries
from .text import csv_text, latex_text, one_line


class JournalTable(pd.DataFrame):
    """A data frame whose `to_latex`, `to_excel` and `to_csv` keep names as they were typed.

    By its own defaults, pandas would let LaTeX read ``%`` as a comment, and a spreadsheet read
    ``=SUM(...)`` as a formula. Its `to_html` escapes them already.
    """

    @property
    def _constructor(self) -> type[JournalTable]:
        return JournalTable

    def _written(self, write: Any, cells: bool) -> pd.DataFrame:
        """Return a plain frame with `write` applied to the labels' text, and perhaps the cells'."""

        def text(value: Any) -> Any:
            return write(one_line(value)) if isinstance(value, str) else value

        plain = pd.DataFrame(self).rename(index=text, columns=text)
        plain = plain.rename_axis(index=text, columns=text)
        return plain.map(text) if cells else plain

    def _cornered(self, options: dict[str, Any]) -> dict[str, Any]:
        """Return a spreadsheet's options with the heading in the corner, where pandas omits it."""
        return options if self.index.name else {"index_label": self.columns.name, **options}

    def to_latex(self, *args: Any, escape: bool | None = None, **options: Any) -> Any:
        """As in pandas, but all text is escaped unless ``escape=False``."""
        if escape is False:
            return pd.DataFrame(self).to_latex(*args, escape=False, **options)
        if caption := options.get("caption"):
            whole = isinstance(caption, str)
            options["caption"] = latex_text(caption) if whole else tuple(map(latex_text, caption))
        return self._written(latex_text, True).to_latex(*args, escape=False, **options)

    def to_csv(self, *args: Any, **options: Any) -> Any:
        """As in pandas, but a name that looks like a formula is led by an apostrophe."""
        plain = JournalTable(self._written(csv_text, False))
        return pd.DataFrame(plain).to_csv(*args, **plain._cornered(options))

    def to_excel(self, excel_writer: Any, sheet_name: str = "Sheet1", **options: Any) -> None:
        """As in pandas, but no text becomes a formula or a link."""
        if not isinstance(excel_writer, pd.ExcelWriter):
            own = {
                key: options.pop(key, None)
                for key in ("engine", "engine_kwargs", "storage_options")
            }
            with pd.ExcelWriter(excel_writer, **own) as writer:
                return self.to_excel(writer, sheet_name, **options)
        plain = JournalTable(self._written(str, True))
        axes = (plain.index.to_frame(), plain.columns.to_frame(), plain)
        texts = {value for part in axes for value in part.to_numpy().ravel()}
        texts |= {*plain.index.names, *plain.columns.names}
        if excel_writer.engine == "xlsxwriter":
            sheet = excel_writer.sheets.get(sheet_name) or excel_writer.book.add_worksheet(
                sheet_name
            )
            sheet.add_write_handler(
                str, lambda _, *cell: sheet.write_string(*cell) if cell[2] in texts else None
            )
        pd.DataFrame(plain).to_excel(
            excel_writer, sheet_name=sheet_name, **plain._cornered(options)
        )
        for row in excel_writer.sheets[sheet_name] if excel_writer.engine == "openpyxl" else ():
            for cell in row:
                if isinstance(cell.value, str) and cell.value in texts:
                    cell.data_type = "s"
        return None


def table(entries: Entries, digits: Any = None, level: float = 0.95) -> JournalTable:
    """Return the entries as text, with a column for each tau."""
    columns = ["estimate" if np.isnan(tau) else f"tau = {tau:g}" for tau in entries.tau]
    return JournalTable(
        entries.texts(digits),
        pd.Index(entries.names, dtype=object),
        pd.Index(columns, name=entries.heading(level), dtype=object),
        dtype=object,
    )
