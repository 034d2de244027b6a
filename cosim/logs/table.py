"""What every format is read as: headings, and columns that come a batch at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fmu_detector.errors import InputError, Problem
from fmu_detector.model.types import Array

from .headings import tidy

MOST_COLUMNS = 100_000
LARGEST_IN_MEMORY = 2**30  # bytes, for formats that cannot stream
SAMPLE_ROWS = 2000
BATCH = 16384  # rows
PADDING = "= \t\r\n\0\"'\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"

# The rows' numbers in the file, and an Arrow array of text or numbers for each column asked for.
Batch = tuple[Array, list[Any]]


@dataclass
class Table:
    path: Path
    headings: list[str]
    batches: Callable[[list[int]], Iterator[Batch]]
    place: str = "row"
    first_rows: list[list[str]] | None = None
    headed: bool = True
    header: Sequence[list[str]] = ()  # of a text: the rows of names and units, as they are written
    header_row: int = 0  # the number of the row of names, if it had to be found
    chosen: frozenset[int] = frozenset()  # the columns by which its rows were chosen
    simulated: bool = False  # a solver may repeat a step, and then its later rows count
    negated: frozenset[int] = frozenset()  # negated aliases; for a switch, the logical not
    open_ended: bool = False  # the last line has no end, so it may be cut off
    sheet: str | None = None  # of a workbook
    _samples: dict[int, list[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if len(self.headings) > MOST_COLUMNS and not self.simulated:
            raise too_wide(self.path)

    def sample(self, at: int) -> list[str]:
        """The first cells of a column, without the empty ones."""
        if at not in self._samples:
            if self.first_rows is not None:
                cells = [row[at] for row in self.first_rows if at < len(row)]
            else:
                _, (column,) = next(self.batches([at]), (None, [pa.nulls(0)]))
                cells = as_text(column[:SAMPLE_ROWS]).to_pylist()
            self._samples[at] = [text for cell in cells if (text := cell.strip(PADDING))]
        return self._samples[at]

    def wrong_cell(self, row: float, at: int, cell: object, message: str) -> InputError:
        place = f"{self.place} {row:.0f}, column {tidy(self.headings[at])}"
        shown = "" if cell is None else str(cell)[:40]
        return InputError(self.path, [Problem(place, f"{shown!r} {message}")])


def too_wide(path: Path) -> InputError:
    return InputError(path, f"has more than {MOST_COLUMNS} columns, the limit; export fewer")


def too_large(path: Path, kind: str, limit: int = LARGEST_IN_MEMORY) -> InputError:
    return InputError(
        path, f"holds over {limit >> 20} MiB, the limit for {kind}; save it as CSV or Parquet"
    )


def row_numbers(before: int, count: int) -> Array:
    return np.arange(before + 1, before + 1 + count, dtype=float)


def is_text(column: Any) -> bool:
    return bool(pa.types.is_string(column.type))


def as_text(column: Any) -> Any:
    """Whole numbers keep all their digits, as they may spell a date."""
    if pa.types.is_floating(column.type):
        values = column.to_numpy(zero_copy_only=False)
        if np.all(np.abs(values) < 2**62) and np.all(values % 1 == 0):
            column = pa.array(values.astype(np.int64))
    return pc.fill_null(pc.cast(column, pa.string()), "")


def side_by_side(columns: Sequence[Any]) -> Iterator[Batch]:
    """Batches of columns that lie in memory. A short one ends in empty cells."""
    longest = max(map(len, columns), default=0)
    for first in range(0, longest, BATCH):
        count = min(BATCH, longest - first)
        parts = [pa.array(column[first : first + count]) for column in columns]
        yield (
            row_numbers(first, count),
            [pa.concat_arrays([part, pa.nulls(count - len(part), part.type)]) for part in parts],
        )
