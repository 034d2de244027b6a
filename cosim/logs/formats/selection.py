"""One series out of a table that holds several: the rows that ``--where`` chooses."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from fmu_detector.errors import InputError, suggest

from ..cells import distinct, trimmed
from ..headings import candidates, tidy
from ..table import SAMPLE_ROWS, Batch, Table, as_text

_SHOWN = 50  # values of a column, from which a message suggests one


def selected(table: Table, where: Mapping[str, str]) -> Table:
    for column, value in where.items():
        table = _selected(table, _place(table, column), str(value))
    if where and table.first_rows is not None:
        rows: list[list[str]] = []
        for _, columns in table.batches(list(range(len(table.headings)))):
            cells = (column[:SAMPLE_ROWS].to_pylist() for column in columns)
            rows += map(list, zip(*cells, strict=True))
            if len(rows) >= SAMPLE_ROWS:
                break
        table.first_rows = rows[:SAMPLE_ROWS]
    return table


def _place(table: Table, column: str) -> int:
    places = candidates(column, table.headings)
    if not places and column.isdecimal() and 0 < int(column) <= len(table.headings):
        return int(column) - 1
    if not places:
        hint = suggest(column, map(tidy, table.headings))
        raise InputError("--where", f"'{column}' is no column of {table.path}; {hint}")
    if places[1:]:
        numbers = ", ".join(str(at + 1) for at in places[:5])
        raise InputError("--where", f"'{column}' could be column {numbers}; give its number")
    return places[0]


def _selected(table: Table, place: int, value: str) -> Table:
    values = {value, *map(str.strip, value.split(","))}
    # A second header stays, so that it is compared with the first.
    headers = {tidy(cell) for row in table.header for cell in row} - {""}

    def batches(wanted: list[int]) -> Iterator[Batch]:
        read, found = list(dict.fromkeys([*wanted, place])), False
        others: dict[str, None] = {}
        for numbers, columns in table.batches(read):
            by_place = dict(zip(read, columns, strict=True))
            texts, which = distinct(trimmed(as_text(by_place[place])))
            found |= not values.isdisjoint(texts)
            if len(others) < _SHOWN:
                others |= dict.fromkeys(filter(None, texts[:_SHOWN]))
            kept = np.array([text in values or text in headers for text in texts], bool)[which]
            if kept.any():
                yield numbers[kept], [by_place[at].filter(kept) for at in wanted]
        if not found:
            name, hint = tidy(table.headings[place]), suggest(value, map(tidy, others))
            raise InputError("--where", f"no row of {table.path} has {name} = {value}; {hint}")

    return replace(table, batches=batches, chosen=table.chosen | {place}, _samples={})
