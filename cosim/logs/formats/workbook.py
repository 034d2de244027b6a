"""A workbook's sheet as CSV text, so that titles, units and notes are read as in any log."""

import csv
import io
import re
import shlex
import zipfile
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time
from pathlib import Path

from python_calamine import CalamineWorkbook

from fmu_detector.errors import InputError
from fmu_detector.phrases import abridged

from ..headings import recognised, tidy

_TITLE_ROWS = 50
_SUMMARY_ROWS = 20  # a sheet with no more, beside a longer one, is no log of its own
# A sheet is held as the rectangle around its cells, at 32 bytes for each, empty or not.
_ANY_AREA, _LARGEST_AREA = 2**22, 2**25
_LEAST_FILLED = 0.05
_XLSX_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>\s*<[^/]""")
_XLSX_ERROR = re.compile(rb"""(\st=["'])e(?=["'])""")
_ODS_PART = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(\s[^>]*|/)?>")
_ODS_REPEATS = re.compile(rb'number-(?:rows|columns)-repeated="(\d+)"')
_ODS_ERROR = re.compile(rb'office:string-value=""(?=[^>]*calcext:value-type="error")')
_DAY_ZERO = datetime(1899, 12, 31)

Extent = tuple[int, int, int]  # the last row and the last column that are used, and the cells


def sheet_text(path: Path, names: Sequence[str], chosen: str | None) -> tuple[str, bytes]:
    """The name and the text of the ``chosen`` sheet, or else of the one that holds the log."""
    book = CalamineWorkbook.from_filelike(_prepared(path))
    name = chosen if chosen in book.sheet_names else _log_sheet(path, book, names, chosen)
    sheet = book.get_sheet_by_name(name)
    text = io.TextIOWrapper(content := io.BytesIO(), "utf-8", newline="")
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    if sheet.height:
        writer.writerows(map(_cell, row) for row in sheet.iter_rows())
    text.flush()
    return name, content.getvalue()


def _log_sheet(path: Path, book: CalamineWorkbook, names: Sequence[str], chosen: str | None) -> str:
    """The one that shows the most of ``names``. A second log beside it would go unjudged."""

    def score(name: str) -> tuple[int, int]:
        sheet = book.get_sheet_by_name(name)
        rows = sheet.to_python(nrows=_TITLE_ROWS)
        known = (recognised(names, [c for c in row if isinstance(c, str)]) for row in rows)
        return max(known, default=0), sheet.height

    if len(book.sheet_names) == 1:
        return book.sheet_names[0]
    scores = {name: score(name) for name in book.sheet_names}
    best = max(scores, key=scores.__getitem__)
    logs = [tidy(name) for name, own in scores.items() if own > (scores[best][0], _SUMMARY_ROWS)]
    if logs[1:]:
        hint = f"; there is no sheet {chosen!r}" if chosen else ""
        raise InputError(
            path,
            f"has a log in each of the sheets {abridged(logs)}{hint}; choose one, as in "
            f"--where {shlex.quote(f'sheet={logs[0]}')}",
        )
    return best


def _prepared(path: Path) -> io.BytesIO:
    """A copy whose sheets are within the limit, with errors as text: calamine gives them as empty,
    and an empty cell would hold the value before it.
    """
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            return io.BytesIO(path.read_bytes())
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(copy := io.BytesIO(), "w") as new:
        for name in dict.fromkeys(old.namelist()):
            part = old.read(name)
            if name == "content.xml":
                for extent in _ods_extents(part):
                    _check_extent(path, *extent)
                part = _ODS_ERROR.sub(b'office:string-value="#ERROR"', part)
                part = part.replace(b'calcext:value-type="error"', b"")
            elif b"sheetData" in part:
                _check_extent(path, *_xlsx_extent(part))
                part = _XLSX_ERROR.sub(rb"\1str", part)
            new.writestr(name, part)
    copy.seek(0)
    return copy


def _check_extent(path: Path, rows: int, columns: int, cells: int) -> None:
    if rows * columns > min(max(_ANY_AREA, cells / _LEAST_FILLED), _LARGEST_AREA):
        raise InputError(
            path,
            f"has a sheet whose {cells} cells reach to row {rows} and column {columns}, too large "
            "a range to read; clear any stray cell far from the table, or save the table as CSV",
        )


def _xlsx_extent(sheet: bytes) -> Extent:
    last_row, cells, letters = 0, 0, set()
    for found in _XLSX_CELL.finditer(sheet):
        letters.add(found[1])
        last_row, cells = max(last_row, int(found[2])), cells + 1
    last = max(letters, key=lambda each: (len(each), each), default=b"")[:8]
    return last_row, sum((code - 64) * 26**at for at, code in enumerate(last[::-1])), cells


def _ods_extents(content: bytes) -> Iterator[Extent]:
    """A row or a cell may stand for any number of equal ones."""
    row = column = height = last_row = last_column = cells = 0
    for found in _ODS_PART.finditer(content):
        attributes = found[2] or b""
        count = int(repeats[1]) if (repeats := _ODS_REPEATS.search(attributes)) else 1
        if found[1] == b"table":
            yield last_row, last_column, cells
            row = last_row = last_column = cells = 0
        elif found[1] == b"table-row":
            row, column, height = row + count, 0, count
        else:
            column += count
            if b"value-type" in attributes:
                last_row, last_column = row, max(last_column, column)
                cells += count * height
    yield last_row, last_column, cells


def _cell(value: object) -> str:
    if isinstance(value, float):
        # Seventeen digits in this form cannot be mistaken for grouped thousands.
        return f"{value:.0f}" if value.is_integer() else f"{value:.16e}"
    if isinstance(value, date) and value.year == 1900:  # a clock that has run past 24 hours
        moment = value if isinstance(value, datetime) else datetime.combine(value, time())
        return str(moment - _DAY_ZERO)
    return " ".join(str(value).split())
