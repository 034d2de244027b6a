"""Numeric CSV files, written a chunk at a time."""

import csv
import io
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from fmu_detector.detector import Columns
from fmu_detector.errors import InputError
from fmu_detector.files import read_head

_AHEAD = 2  # chunks that may wait to be written


def _cells(column: np.ndarray) -> Any:
    return pc.cast(pa.array(column.view(np.int8) if column.dtype == bool else column), pa.string())


def _formatted(columns: Columns) -> Any:
    """Flags and modes seldom change, so their text is made once for each stretch."""
    changes = {name: column[1:] != column[:-1] for name, column in columns.items()}
    parts = []
    for steady, group in groupby(
        columns, lambda name: 20 * np.count_nonzero(changes[name]) < len(changes[name])
    ):
        names = list(group)
        if steady:
            starts = np.append(True, np.logical_or.reduce([changes[name] for name in names]))
            cells = (_cells(columns[name][starts]) for name in names)
            parts.append(pc.binary_join_element_wise(*cells, ",").take(starts.cumsum() - 1))
        else:
            parts += [_cells(columns[name]) for name in names]
    ends = pc.binary_join_element_wise(parts.pop(), "", "\n")
    lines = pc.binary_join_element_wise(*parts, ends, ",")
    _, offsets, text = lines.buffers()
    return text[: np.frombuffer(offsets, np.int32)[len(lines)]]


@contextmanager
def table_writer(path: Path) -> Iterator[Callable[[Columns], None]]:
    """Yields a function that appends rows. Numbers are formatted beside the caller's work."""
    waiting: deque[Future[int]] = deque()
    with (
        path.open("wb") as file,
        ThreadPoolExecutor(_AHEAD) as formatters,
        ThreadPoolExecutor(1) as writer,
    ):

        def append(columns: Columns) -> None:
            if not waiting:
                header = io.StringIO()
                csv.writer(header, lineterminator="\n").writerow(columns)
                file.write(header.getvalue().encode())
            text = formatters.submit(_formatted, columns)
            waiting.append(writer.submit(lambda: file.write(text.result())))
            if len(waiting) > _AHEAD:
                waiting.popleft().result()

        yield append
        for written in waiting:
            written.result()


def read_table(path: Path) -> Columns:
    read_head(path, 0)
    try:
        table = arrow_csv.read_csv(path)
    except pa.ArrowInvalid as error:
        raise InputError(path, f"is not a trace that fmu-detector wrote ({error})") from None
    return {name: table[name].to_numpy() for name in table.column_names}
