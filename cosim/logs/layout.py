"""Works out how a text log is laid out, from its beginning."""

import codecs
import csv
import re
from dataclasses import dataclass
from pathlib import Path

from fmu_detector.errors import InputError
from fmu_detector.files import read_head, sniff_encoding

from .cells import FALSE, MISSING, TRUE
from .columns import recognised
from .dates import looks_like_date
from .options import MOST_COLUMNS

_HEAD = 2**22
_TITLE_LINES = 200
_SAMPLE_ROWS = 2000
_SEPARATORS = (",", ";", "\t", "|", " ")


@dataclass(frozen=True)
class Layout:
    encoding: str
    separator: str
    headings: list[str]  # with the unit from a row of units, where there is one
    skipped: int  # lines before the data
    sample: list[list[str]]


def split(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def read_layout(path: Path, names: list[str], encoding: str | None) -> Layout:
    """The header is the row, and the separator the one, that show the most of ``names``."""
    head = read_head(path, _HEAD)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(path, "is a workbook or an archive; save or unpack it as CSV")
    try:
        encoding = codecs.lookup(encoding or sniff_encoding(head)).name
        text = head.decode(encoding, errors="replace")
    except LookupError:
        raise InputError("--encoding", f"'{encoding}' is not known; try utf-8 or cp1252") from None
    lines = re.split(r"\r\n|\r|\n", text, maxsplit=_TITLE_LINES + _SAMPLE_ROWS)
    if len(head) == _HEAD or len(lines) > _TITLE_LINES + _SAMPLE_ROWS:
        lines.pop()
    if not any(line.strip() for line in lines):
        raise InputError(path, "is empty, or has no line ends; is it the right file?")

    def merit(choice: tuple[int, str]) -> tuple[int, bool, bool]:
        cells = split(lines[choice[0]], choice[1])
        return recognised(names, cells), choice[1] != " ", len(cells) > 1

    wordy = [at for at, line in enumerate(lines[:_TITLE_LINES]) if re.search(r"[^\W\deE_]", line)]
    choices = [
        (at, mark)
        for at in wordy or [0]
        for mark in _SEPARATORS
        if mark in lines[at] or mark == ","
    ]
    at, separator = max(choices, key=merit)
    headings = split(lines[at], separator)
    if len(headings) > MOST_COLUMNS:
        raise InputError(path, f"has more than {MOST_COLUMNS} columns, the limit; export fewer")
    rows = [split(line, separator) for line in lines[at + 1 :]]
    above = next((index for index, row in enumerate(rows[:20]) if _is_data(row)), 0)
    for row in rows[:above]:
        if len(row) >= len(headings) - 1 and all(len(cell) < 12 for cell in row):
            units = [cell.strip().strip("[]()") for cell in row] + [""]
            headings = [
                f"{h} [{u}]" if u.strip("-") else h for h, u in zip(headings, units, strict=False)
            ]
            break
    return Layout(
        encoding, separator, headings, at + 1 + above, [row for row in rows[above:] if any(row)]
    )


def _is_data(row: list[str]) -> bool:
    """Rows of units, types or dashes under the header are not."""
    cells = [cell.strip().lower() for cell in row if cell.strip().lower() not in MISSING]
    values = [
        c for c in cells if re.match(r"[-+−]?[.,]?\d", c) or c in TRUE + FALSE or looks_like_date(c)
    ]
    return 2 * len(values) > len(cells) or len([c for c in values if c != "1"]) > 1
