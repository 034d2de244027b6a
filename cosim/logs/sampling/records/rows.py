"""A batch of a table's rows, and which of them are data."""

from typing import Any

import numpy as np
import pyarrow.compute as pc

from fmu_detector.errors import InputError, Problem
from fmu_detector.model.types import Array

from ...cells import Complain, Flags, flags, trimmed
from ...headings import letters
from ...table import PADDING, Table, as_text, is_text

_TOTAL = r"(?i)^(grand total|total|summe?|gesamt|average|avg|mean|min(imum)?|max(imum)?|count):?$"


class Rows:
    def __init__(self, table: Table, numbers: Array, columns: dict[int, Any]) -> None:
        self.table, self.numbers, self.columns = table, numbers, columns

    def where(self, kept: Flags) -> "Rows":
        if kept.all():
            return self
        columns = {at: column.filter(kept) for at, column in self.columns.items()}
        return Rows(self.table, self.numbers[kept], columns)

    def complaint(self, at: int) -> Complain:
        return lambda index, message: self.table.wrong_cell(
            self.numbers[index], at, self.columns[at][index].as_py(), message
        )

    def filled(self, at: int) -> Flags:
        column = self.columns[at]
        if is_text(column):
            return flags(pc.not_equal(column, ""))
        return ~flags(pc.is_null(column, nan_is_null=True))

    def has_heading_in(self, at: int) -> bool:
        """Whether a cell of this column is one of the header's names."""
        names = [cell.strip(PADDING) for row in self.table.header[:1] for cell in row]
        cells = trimmed(self.columns[at].unique()).to_pylist() if names else []
        return not {*filter(None, names)}.isdisjoint(cells)

    def are_data(self) -> Flags:
        """All but empty rows, comments, totals and exact repeats of the header's rows."""
        texts = {at: trimmed(as_text(column)) for at, column in sorted(self.columns.items())}
        filled = np.array([flags(pc.not_equal(text, "")) for text in texts.values()])
        first = next(iter(texts.values()))
        textual = flags(pc.match_substring_regex(first, r"^(#|\pL{3})"))
        kept = filled.any(axis=0) & ~(textual & ~filled[1:].any(axis=0))
        kept &= ~flags(pc.match_substring_regex(first, _TOTAL))
        for row in self.table.header:
            cells = {at: row[at].strip(PADDING) if at < len(row) else "" for at in texts}
            spaced = {at: pc.replace_substring_regex(texts[at], r"\r?\n", " ") for at in texts}
            kept &= ~np.all([flags(pc.equal(spaced[at], cells[at])) for at in texts], axis=0)
        self._refuse_other_header(texts, kept)
        return np.asarray(kept)

    def _refuse_other_header(self, texts: dict[int, Any], kept: Flags) -> None:
        names = {letters(cell) for row in self.table.header[:1] for cell in row} - {""}
        worded = [flags(pc.match_substring_regex(text, r"^\W*\pL")) for text in texts.values()]
        for index in np.flatnonzero(kept & np.all(worded, axis=0))[:100].tolist():
            if sum(letters(text[index].as_py()) in names for text in texts.values()) > 1:
                message = (
                    "is a second header, whose names, order or units differ from the first's; "
                    "split the log there"
                )
                place = f"{self.table.place} {self.numbers[index]:.0f}"
                raise InputError(self.table.path, [Problem(place, message)])
