"""Numeric CSV files, written a chunk at a time."""

import csv
import io
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from fmu_detector.detector import Columns
from fmu_detector.errors import InputError
from fmu_detector.files import read_head

_AHEAD = 2  # chunks that may wait to be written


def _formatted(columns: Columns) -> Any:
    arrays = [pa.array(c.view(np.int8) if c.dtype == bool else c) for c in columns.values()]
    sink = pa.BufferOutputStream()
    options = arrow_csv.WriteOptions(include_header=False, batch_size=8192, quoting_style="none")
    arrow_csv.write_csv(pa.table(arrays, names=list(columns)), sink, options)
    return sink.getvalue()


@contextmanager
def table_writer(path: Path) -> Iterator[Callable[[Columns], None]]:
    """Yields a function that appends rows. Numbers are formatted beside the caller's work."""
    waiting: deque[Future[Any]] = deque()
    with path.open("wb") as file, ThreadPoolExecutor(_AHEAD) as pool:

        def append(columns: Columns) -> None:
            if file.tell() == 0:
                header = io.StringIO()
                csv.writer(header, lineterminator="\n").writerow(columns)
                file.write(header.getvalue().encode())
            waiting.append(pool.submit(_formatted, columns))
            if len(waiting) > _AHEAD:
                file.write(waiting.popleft().result())

        yield append
        while waiting:
            file.write(waiting.popleft().result())


def read_table(path: Path) -> Columns:
    read_head(path, 0)
    try:
        table = arrow_csv.read_csv(path)
    except pa.ArrowInvalid as error:
        raise InputError(path, f"is not a trace that fmu-detector wrote ({error})") from None
    return {name: table[name].to_numpy() for name in table.column_names}
