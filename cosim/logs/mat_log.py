"""Dymola's and OpenModelica's result files: MATLAB 4 matrices, read a chunk at a time."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from fmu_detector.errors import InputError
from fmu_detector.model.types import Array, Model

from .columns import match_columns
from .options import LogOptions, Rows

_TYPES = {0: "<f8", 1: "<f4", 2: "<i4", 3: "<i2", 4: "<u2", 5: "u1"}
_BLOCK = 2**23  # bytes
_LARGEST_INDEX = 2**28  # bytes of names


class _Matrix(NamedTuple):
    """Stored column by column from ``start``."""

    start: int
    rows: int
    columns: int
    type: np.dtype


def is_mat(head: bytes) -> bool:
    return head[20:26] == b"Aclass" or head.startswith(b"MATLAB ")


def read_mat_log(path: Path, model: Model, options: LogOptions) -> Iterator[Rows]:
    with path.open("rb") as file:
        try:
            yield from _Result(path, file).rows(model, options)
        except InputError:
            raise
        except (LookupError, ValueError, struct.error):
            raise InputError(
                path, "is not a whole Dymola or OpenModelica result file; save the signals as CSV"
            ) from None


class _Result:
    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.path, self.file = path, file
        self.matrices: dict[str, _Matrix] = {}
        size = path.stat().st_size
        while header := file.read(20):
            code, rows, columns, _, length = struct.unpack("<5I", header)
            name = file.read(min(length, 256)).rstrip(b"\0").decode("ascii")
            matrix = _Matrix(file.tell(), rows, columns, np.dtype(_TYPES[code // 10]))
            stated, present = rows * columns * matrix.type.itemsize, size - matrix.start
            if name == "data_2" and (stated > present or not columns):
                # A simulation that was stopped leaves fewer samples than its header says.
                matrix = matrix._replace(columns=present // max(rows * matrix.type.itemsize, 1))
                stated = present
            self.matrices[name] = matrix
            file.seek(min(matrix.start + stated, size))
        kind = self._whole("Aclass").astype("u1")
        self.transposed = b"binTrans" in (kind[3].tobytes() if len(kind) > 3 else b"")

    def _read(self, matrix: _Matrix, offset: int, count: int) -> np.ndarray:
        self.file.seek(matrix.start + offset * matrix.type.itemsize)
        return np.frombuffer(self.file.read(count * matrix.type.itemsize), matrix.type, count)

    def _whole(self, name: str) -> np.ndarray:
        matrix = self.matrices[name]
        if matrix.rows * matrix.columns > _LARGEST_INDEX:
            raise ValueError(name)
        return (
            self._read(matrix, 0, matrix.rows * matrix.columns)
            .reshape(matrix.columns, matrix.rows)
            .T
        )

    def _by_variable(self, name: str) -> np.ndarray:
        return self._whole(name).T if self.transposed else self._whole(name)

    def rows(self, model: Model, options: LogOptions) -> Iterator[Rows]:
        names = [
            row.astype("u1").tobytes().rstrip(b"\0 ").decode(errors="replace")
            for row in self._by_variable("name")
        ]
        _, signals = match_columns(model, names, {"time": "1", **options.columns}, self.path)
        info, data = self._by_variable("dataInfo").astype(int), self.matrices["data_2"]
        width, count = (data.rows, data.columns) if self.transposed else (data.columns, data.rows)
        size = max(1, _BLOCK // (8 * max(width, 32)))
        for first in range(0, count, size):
            length = min(size, count - first)
            block = (
                self._read(data, first * width, length * width).reshape(length, width)
                if self.transposed
                else None
            )

            def column(
                index: int,
                first: int = first,
                length: int = length,
                block: np.ndarray | None = block,
            ) -> Array:
                stored = (
                    self._read(data, index * count + first, length)
                    if block is None
                    else block[:, index]
                )
                return stored.astype(float)

            values = np.empty((len(signals), length))
            for row, variable in enumerate(signals):
                place, index = info[variable, :2]
                constant = place == 1
                values[row] = (
                    self._by_variable("data_1")[0, abs(index) - 1]
                    if constant
                    else column(abs(index) - 1)
                )
                if index < 0:  # an alias that is the other's negative, or its logical opposite
                    values[row] = -values[row] if row < len(model.reals) else 1 - values[row]
            precision = 2.0**-23 if data.type.itemsize == 4 else 2.0**-52
            yield Rows(
                column(0), values, np.arange(first + 1, first + 1 + length, dtype=float), precision
            )
