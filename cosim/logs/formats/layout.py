"""Works out how a text log is laid out, from its beginning."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fmu_detector.errors import InputError
from fmu_detector.files import sniff_encoding

from ..headings import TIMES, letters, recognised
from ..options import LogOptions
from ..table import MOST_COLUMNS, SAMPLE_ROWS, too_wide
from .header import Row, full_headings, is_data, rows_before_data

HEAD = 2**22  # bytes
_TITLE_LINES = 200
_SEPARATORS = (",", ";", "\t", "|", " ")
_OPEN_QUOTE = re.compile(r'(^|[,;\t|]) *"[^"]*$')
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f\ufffd]")


@dataclass(frozen=True)
class Layout:
    encoding: str
    separator: str
    headings: list[str]  # with the unit from a row of units; the columns' numbers if there are none
    header: list[Row]  # the rows that gave the headings
    header_row: int  # counted from 1, or 0
    skipped: int  # lines before the data
    sample: list[list[str]]


def split(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def read_layout(path: Path, head: bytes, names: Sequence[str], options: LogOptions) -> Layout:
    """The header is the row, and the separator the one, that show the most of ``names``."""
    stated = options.header_row
    encoding, lines = _lines(path, head, options.encoding, max(stated or 0, _TITLE_LINES))
    _join_broken_cells(lines, (stated or 0) + _TITLE_LINES)
    if stated and (stated > len(lines) or not lines[stated - 1].strip()):
        raise InputError("--header-row", f"line {stated} of {path} is empty; count from 1")
    usual, width = _usual_shape(lines[max((stated or 0) - 1, 0) :])

    def score(choice: tuple[int, str]) -> tuple[int, bool, bool, bool]:
        cells = _names(lines[choice[0]], choice[1])
        fits = choice[1] == usual and abs(len(cells) - width) <= (width > 2)
        # Words such as "time" turn up in titles too.
        known = recognised(names, cells) if choice[1] != " " or usual == " " else 0
        return known, fits, choice[1] != " ", len(cells) > 1

    rows = [split(line, usual) for line in lines[:_TITLE_LINES]]
    start = next((at for at, row in enumerate(rows) if len(row) == width and is_data(row)), None)
    if stated is None:
        best = max(_choices(lines, usual, width), key=score, default=None)
        if best and start is not None and score(best)[0] < 2 and not _is_header(best, start, rows):
            best = None
    else:
        best = max(((stated - 1, mark) for mark in _SEPARATORS), key=score) if stated else None
    if best is None and (start is not None or stated == 0):
        sample = [row for line in lines[start:] if any(row := split(line, usual))]
        numbers = [str(at + 1) for at in range(width)]
        return Layout(encoding, usual, numbers, [], 0, start or 0, sample)
    at, separator = best or (0, usual)
    above, own = split(lines[at - 1], separator) if at else [], _names(lines[at], separator)
    rows = [split(line, separator) for line in lines[at + 1 :]]
    between = rows_before_data(rows)
    sample = [row for row in rows[between:] if any(row)]
    if _has_row_names(lines[at + 1 + between :], separator, len(own)):
        own = ["", *own]
    headings = full_headings(path, own, above, rows[:between], sample[0] if sample else [])
    header = [split(lines[at], separator), *filter(any, [above, *rows[:between]])]
    return Layout(encoding, separator, headings, header, at + 1, at + 1 + between, sample)


def _has_row_names(lines: list[str], separator: str, width: int) -> bool:
    """R's ``write.table`` puts a quoted name before each row, and no heading over those."""
    filled = [line for line in lines[:_TITLE_LINES] if line.strip()]
    return (
        bool(filled)
        and all(
            line.startswith('"') and len(split(line, separator)) == width + 1 for line in filled
        )
        and all(split(line, separator)[-1] for line in filled[:1])
    )


def _choices(lines: list[str], usual: str, width: int) -> list[tuple[int, str]]:
    """Where spaces separate the columns, a line with more words than those is a title."""
    return [
        (at, mark)
        for at, line in enumerate(lines[:_TITLE_LINES])
        if re.search(r"[^\W\deE_]", line) and (usual != " " or len(_names(line, " ")) <= width)
        for mark in _SEPARATORS
        if (mark in line or mark == ",") and _may_be_header(split(line, mark), split(line, usual))
    ]


def _names(line: str, separator: str) -> Row:
    """Between spaces, neither a comment's mark nor a unit in brackets is a column."""
    if separator == " ":
        line = re.sub(r"(?<=\S) +(?=[\[(]\S*[\])]( |$))", "", re.sub(r"^\s*[#%]", "", line))
    return split(line, separator)


def _join_broken_cells(lines: list[str], among: int) -> None:
    """A quoted heading may hold line breaks. Its further lines stay, empty, to keep the count."""
    for at, line in enumerate(lines[:among]):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line) and lines[at]:
            later = range(at + 1, min(len(lines), at + _TITLE_LINES))
            last = next((each for each in later if lines[each].count('"') % 2), at)
            if all('"' in each or not re.search(r"[,;\t|]", each) for each in lines[at:last]):
                lines[at : last + 1] = [" ".join(lines[at : last + 1])] + [""] * (last - at)


def _is_header(choice: tuple[int, str], start: int, rows: list[Row]) -> bool:
    """Whether a row with few known names still stands above the data as a header does."""
    cells = rows[choice[0]]
    return any(letters(cell) in TIMES for cell in cells) or (
        choice[0] < start and 2 * len(cells) > len(rows[start])
    )


def _lines(path: Path, head: bytes, encoding: str | None, titles: int) -> tuple[str, list[str]]:
    try:
        encoding = codecs.lookup(encoding or sniff_encoding(head)).name
        text = head.decode(encoding, errors="replace")
    except LookupError:
        raise InputError("--encoding", f"'{encoding}' is not known; try utf-8 or cp1252") from None
    start = text[:4096].rstrip("\0")
    if 50 * len(_CONTROL.findall(start)) > len(start) + 50 or (text and not start):
        raise InputError(
            path, "is a binary file of no known format; export it as CSV, Parquet, xlsx or .mat"
        )
    lines = re.split(r"\r\n|\r|\n", text, maxsplit=titles + SAMPLE_ROWS)
    if any(lines[0].count(mark) >= MOST_COLUMNS for mark in _SEPARATORS[:-1]):
        raise too_wide(path)
    if (head and len(head) % HEAD == 0) or len(lines) > titles + SAMPLE_ROWS:
        lines.pop()
    if not lines:
        raise InputError(path, "has a first line of over 32 MiB, the limit; is it a log?")
    if not any(line.strip() for line in lines):
        raise InputError(path, "is empty; is it the right file?")
    return encoding, lines


def _usual_shape(lines: list[str]) -> tuple[str, int]:
    """The separator that gives most rows one width, and that width. Commas and spaces also occur
    within numbers and dates, so they come last.
    """
    filled = [line for line in lines if line.strip() and not line.startswith("#")][-40:]
    for mark in "\t;|, ":
        widths = Counter(len(split(line, mark)) for line in filled)
        if 2 * widths[1] < len(filled):
            del widths[1]
            return mark, widths.most_common(1)[0][0]
    return ",", 1


def _may_be_header(cells: list[str], as_usual: list[str]) -> bool:
    named = any(letters(cell) in TIMES and len(letters(cell)) > 1 for cell in cells)
    return named or not (is_data(cells) or is_data(as_usual))
