"""CSV logs: fast while the rows are regular, and row by row once they are not."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from fmu_detector.errors import InputError, Problem
from fmu_detector.phrases import counted

from ..options import LogOptions
from ..table import BATCH, Batch, Table, row_numbers
from .layout import HEAD, Layout, read_layout

_BLOCK = 2**20  # bytes
_BATCH = BATCH
_COMMENT = r"#($|[^N]|N[^/V])"  # but #N/A and #NV are missing values

Opener = Callable[[], Any]  # gives the text's bytes as a file, from their start


def text_table(path: Path, opened: Opener, names: Sequence[str], options: LogOptions) -> Table:
    with opened() as file:
        head = file.read(HEAD)
        if head.count(b"\n") + head.count(b"\r") < 3:
            head += file.read(7 * HEAD)
    layout = read_layout(path, head, names, options)

    def batches(wanted: list[int]) -> Iterator[Batch]:
        read = sorted({0, *wanted})  # the first column tells a comment
        for lines, columns in _batches(path, opened, layout, read):
            by_place = dict(zip(read, columns, strict=True))
            yield lines, [by_place[at] for at in wanted]

    found = layout.header_row if options.header_row is None else 0
    headed = bool(layout.header)
    return Table(
        path, layout.headings, batches, "line", layout.sample, headed, layout.header, found
    )


def _batches(path: Path, opened: Opener, layout: Layout, wanted: list[int]) -> Iterator[Batch]:
    """Line numbers, and the wanted columns as text."""
    done = 0
    width = len(layout.sample[0]) if layout.sample else 0
    if layout.separator != " " and wanted[-1] < width <= len(layout.headings):
        try:
            for batch in _regular(opened, layout, wanted, width):
                if _has_comment(batch.column(0)):
                    break
                yield row_numbers(layout.skipped + done, batch.num_rows), batch.columns
                done += batch.num_rows
            else:
                return
        except (pa.ArrowInvalid, UnicodeError):
            pass
    rows = _irregular(path, opened, layout, wanted, done)
    while batch := list(islice(rows, _BATCH)):
        lines, *columns = zip(*batch, strict=True)
        yield np.array(lines, float), [pa.array(column, pa.string()) for column in columns]


def _is_comment(row: list[str], layout: Layout) -> bool:
    """A header may begin as a comment does. One that differs from the first must be seen."""
    header = layout.header[0] if layout.header else [""]
    is_other_header = row[0] == header[0] and len(row) == len(header) and row != header
    return bool(re.match(_COMMENT, row[0])) and not (is_other_header and row[0].strip("# "))


def _has_comment(first: Any) -> bool:
    marked = first.filter(pc.starts_with(first, "#"))
    return bool(pc.any(pc.match_substring_regex(marked, f"^{_COMMENT}")).as_py())


def _regular(opened: Opener, layout: Layout, wanted: list[int], width: int) -> Iterator[Any]:
    names = [str(at) for at in wanted]
    with opened() as file:
        yield from arrow_csv.open_csv(
            file,
            arrow_csv.ReadOptions(
                skip_rows=layout.skipped,
                column_names=[str(at) for at in range(width)],
                block_size=_BLOCK,
                encoding="utf8" if layout.encoding.startswith("utf-8") else layout.encoding,
                use_threads=False,
            ),
            arrow_csv.ParseOptions(
                delimiter=layout.separator, newlines_in_values=True, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), include_columns=names
            ),
        )


def _irregular(
    path: Path, opened: Opener, layout: Layout, wanted: list[int], done: int
) -> Iterator[tuple[Any, ...]]:
    """Short rows lack their last values. A short last row was cut off in mid-write, so it goes."""
    width = (
        max((at for at, heading in enumerate(layout.headings) if heading.strip()), default=0) + 1
    )
    with io.TextIOWrapper(opened(), layout.encoding, errors="replace", newline="") as file:
        lines = (
            line.replace("\0", "").rstrip("\x1a") for line in islice(file, layout.skipped, None)
        )
        if layout.separator == " ":
            lines = (line.strip() for line in lines)
        reader = csv.reader(lines, delimiter=layout.separator, skipinitialspace=True)
        pending, before = None, 0
        try:
            for row in islice(reader, done, None):
                line = layout.skipped + reader.line_num
                if any(cell.strip() for cell in row[width:]):
                    message = (
                        f"has {counted(len(row), 'cell')}, but the header has {width}; quote "
                        "numbers with decimal commas, or give the header's line with --header-row"
                    )
                    raise InputError(path, [Problem(f"line {line}", message)])
                if not any(cell.strip() for cell in row) or _is_comment(row, layout):
                    continue
                if pending:
                    yield pending
                pending = (line, *(row[at] if at < len(row) else "" for at in wanted))
                # Its last wanted cell is whole if another follows, or if rows end there anyway.
                if len(row) > wanted[-1] + (len(row) < before):
                    yield pending
                    pending = None
                before = len(row)
        except csv.Error as error:
            place = f"line {layout.skipped + reader.line_num}"
            raise InputError(
                path, [Problem(place, f"{error}; is a quote left open above it?")]
            ) from None
