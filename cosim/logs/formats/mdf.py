"""ASAM MDF files, through asammdf. Each group of channels has a time of its own."""

import gc
import logging
import sys
import weakref
from collections.abc import Iterator
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fmu_detector.errors import InputError

from ..table import BATCH, Batch, Table, row_numbers

_RECORDS = 4 * BATCH
_ALL_INVALID = 1  # among a channel's flags, in MDF 4
_OTHER_MASTERS = {2: "angle", 3: "distance", 4: "index"}  # by their type of synchronisation


def mdf_table(path: Path) -> Table:
    places: list[tuple[int, int | None]] = []  # a group, and a channel or None for its time
    headings, file = [], _opened(path)
    for number, group in enumerate(file.groups):
        places.append((number, None))
        headings.append(_master_heading(file, number))
        for index, channel in enumerate(group.channels):
            if index != file.masters_db.get(number):
                unit = file.get_channel_unit(group=number, index=index)
                places.append((number, index))
                headings.append(f"{channel.name} [{unit}]" if unit else channel.name)

    def batches(wanted: list[int]) -> Iterator[Batch]:
        for group in sorted({places[at][0] for at in wanted}):
            total = file.groups[group].channel_group.cycles_nr
            for first in range(0, total, _RECORDS):
                part = {"record_offset": first, "record_count": min(_RECORDS, total - first)}
                times = pa.array(file.get_master(group, **part))
                if not len(times):  # the header's count is only a claim
                    break
                columns = []
                for owner, index in (places[at] for at in wanted):
                    if owner != group:
                        columns.append(pa.nulls(len(times), pa.float64()))
                    else:
                        columns.append(
                            times if index is None else _channel(file, group, index, part)
                        )
                yield row_numbers(first, len(times)), columns

    return Table(path, headings, batches, "record")


def _master_heading(file: Any, group: int) -> str:
    """A group may be recorded against an angle or a distance, or against nothing."""
    index = file.masters_db.get(group)
    if index is None:
        return "index"
    kind = getattr(file.groups[group].channels[index], "sync_type", 1)
    return _OTHER_MASTERS.get(kind, "time [s]")


def _channel(file: Any, group: int, index: int, part: dict[str, int]) -> Any:
    values, invalid = file.get(
        group=group, index=index, samples_only=True, ignore_invalidation_bits=True, **part
    )
    if values.ndim != 1 or values.dtype.kind not in "biufSU":
        return pa.nulls(len(values), pa.float64())
    valid = True if invalid is None else ~np.asarray(invalid, bool)
    if getattr(file.groups[group].channels[index], "flags", 0) & _ALL_INVALID:
        valid = np.zeros(len(values), bool)
    if values.dtype.kind == "S":
        values = np.char.decode(values, errors="replace")
    if values.dtype.kind == "U":
        return pa.array(np.where(valid, values, "bad"))
    return pa.array(np.where(valid, values.astype(float), np.inf))


def _opened(path: Path) -> Any:
    try:
        from asammdf import MDF
    except ImportError:
        raise InputError(
            path, "is an MDF file; to read it, pip install 'fmu-detector[mdf]'"
        ) from None
    # On a damaged file asammdf logs tracebacks, and its half-made objects fail again as they go.
    logging.getLogger("asammdf").setLevel(logging.CRITICAL)
    stream, hook = path.open("rb"), sys.unraisablehook
    sys.unraisablehook = lambda _: None
    try:
        with suppress(Exception), redirect_stdout(None):
            file = MDF(stream)
            weakref.finalize(file, stream.close)
            return file
        stream.close()
        gc.collect()
    finally:
        sys.unraisablehook = hook
    raise ValueError(path)
