"""ASAM MDF files, through asammdf. Each group of channels has a time of its own."""

import gc
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fmu_detector.errors import InputError

from .table import BATCH, Batch, Table, row_numbers

_RECORDS = 16 * BATCH


def mdf_table(path: Path) -> Table:
    places: list[tuple[int, int | None]] = []  # a group, and a channel or None for its time
    headings = []
    with _opened(path) as file:
        for number, group in enumerate(file.groups):
            places.append((number, None))
            headings.append("time [s]")
            for index, channel in enumerate(group.channels):
                if index != file.masters_db.get(number):
                    unit = file.get_channel_unit(group=number, index=index)
                    places.append((number, index))
                    headings.append(f"{channel.name} [{unit}]" if unit else channel.name)

    def batches(wanted: list[int]) -> Iterator[Batch]:
        with _opened(path) as file:
            for group in sorted({places[at][0] for at in wanted}):
                total = file.groups[group].channel_group.cycles_nr
                for first in range(0, total, _RECORDS):
                    part = {"record_offset": first, "record_count": min(_RECORDS, total - first)}
                    times = file.get_master(group, **part)
                    columns = [
                        pa.nulls(len(times), pa.float64())
                        if owner != group
                        else pa.array(times)
                        if index is None
                        else _channel(file, group, index, part)
                        for owner, index in (places[at] for at in wanted)
                    ]
                    yield row_numbers(first, len(times)), columns

    return Table(path, headings, batches, "record")


def _channel(file: Any, group: int, index: int, part: dict[str, int]) -> Any:
    values, invalid = file.get(
        group=group, index=index, samples_only=True, ignore_invalidation_bits=True, **part
    )
    if values.ndim != 1 or values.dtype.kind not in "biufSU":
        return pa.nulls(len(values), pa.float64())
    valid = True if invalid is None else ~np.asarray(invalid, bool)
    if values.dtype.kind == "S":
        values = np.char.decode(values, errors="replace")
    if values.dtype.kind == "U":
        return pa.array(np.where(valid, values, "bad"))
    return pa.array(np.where(valid, values.astype(float), np.inf))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        from asammdf import MDF
    except ImportError:
        raise InputError(
            path, "is an MDF file; to read it, pip install 'fmu-detector[mdf]'"
        ) from None
    # On a damaged file asammdf logs tracebacks, and its half-made objects fail again as they go.
    logging.getLogger("asammdf").setLevel(logging.CRITICAL)
    with path.open("rb") as stream:
        hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
        try:
            file = MDF(stream)
        except Exception:
            file = None
        finally:
            gc.collect()
            sys.unraisablehook = hook
        if file is None:
            raise ValueError(path)
        with file:
            yield file
