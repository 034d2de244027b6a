"""Detects a log's format by its first bytes, and opens it as a table."""

import bz2
import gzip
import io
import lzma
import re
import struct
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from fmu_detector.errors import InputError
from fmu_detector.files import read_head, refuse_fmu

from ..options import LogOptions
from ..table import Batch, Table, too_large
from .modelica import result_table
from .selection import selected
from .text import text_table

LARGEST_LOG = 2**40
LARGEST_WORKBOOK = 2**28  # bytes, unpacked
_COMPRESSED: dict[bytes, tuple[str, Callable[[Path], object]]] = {
    b"\x1f\x8b": ("gzip file", gzip.open),
    rb"BZh\d1AY": ("bzip2 file", bz2.open),
    b"\xfd7zXZ": ("xz file", lzma.open),
}
_UNSUPPORTED = {
    b"MATLAB 7.3": "a MATLAB 7.3 file; save it again with -v7",
    b"\x89HDF": "an HDF5 file; export it as CSV or Parquet",
    b"SQLite format": "an SQLite database; export the log's table as CSV or Parquet",
    b"TDSm": "a TDMS file; export it as CSV or Parquet",
    b"ARROW1": "an Arrow file; save it as Parquet",
    b"%PDF": "a PDF document; export the log as CSV",
    b"7z\xbc\xaf": "a 7z archive; unpack it",
    b"Rar!": "a RAR archive; unpack it",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive; unpack it",
}


def open_table(path: Path, names: Sequence[str], options: LogOptions) -> Table:
    """``names`` help to find the header, and a workbook's sheet."""
    table = _whole_table(path, [*names, *options.where], options)
    where = {
        key: value for key, value in options.where.items() if (key, value) != ("sheet", table.sheet)
    }
    return selected(table, where)


def _whole_table(path: Path, names: Sequence[str], options: LogOptions) -> Table:
    if path.exists() and not path.is_file() and not path.is_dir():
        raise InputError(path, "is a pipe or a device; save the log to a file first")
    refuse_fmu(path, "log")
    head = read_head(path, 128)
    if path.stat().st_size > LARGEST_LOG:
        raise InputError(path, "is larger than 1 TiB, the limit; split it")
    for signature, what in _UNSUPPORTED.items():
        if head.startswith(signature):
            raise InputError(path, f"is {what}")
    kind, read = _reader(path, head, names, options)
    if kind is None:
        return replace(read(), open_ended=_open_ended(path))
    with _reporting_damage(path, kind):
        table = read()

    def batches(wanted: list[int]) -> Iterator[Batch]:
        with _reporting_damage(path, kind):
            yield from table.batches(wanted)

    return replace(table, batches=batches)


def _reader(
    path: Path, head: bytes, names: Sequence[str], options: LogOptions
) -> tuple[str | None, Callable[[], Table]]:
    """The name of a binary format, or None for plain text, and what reads it."""
    text = partial(text_table, path, names=names, options=options)
    if head[20:26] == b"Aclass":
        return "Dymola or OpenModelica result file", partial(result_table, path)
    if (head.startswith(b"MATLAB ") and head[126:] in (b"IM", b"MI")) or _is_matlab_4(head):
        from .matlab import matlab_table

        return "MATLAB file", partial(matlab_table, path)
    if head.startswith((b"PAR1\x15", b"PARE")) and not head[4:8].isalnum():
        from .parquet import parquet_table

        return "Parquet file", partial(parquet_table, path)
    if re.match(rb"(MDF {5}|UnFinMF )\d", head):
        from .mdf import mdf_table

        return "MDF file", partial(mdf_table, path)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "workbook or zip file", partial(_archived, path, names, options)
    for signature, (kind, unpack) in _COMPRESSED.items():
        if re.match(signature, head):
            return kind, partial(text, partial(unpack, path))
    return None, partial(text, partial(path.open, "rb"))


def _is_matlab_4(head: bytes) -> bool:
    """It has no signature, but begins with five small numbers and a name."""
    if len(head) < 22:
        return False
    code, _, _, imaginary, length = struct.unpack_from("<5I", head)
    named = re.fullmatch(rb"\w+\0", head[20 : 20 + length])
    return code < 53 and imaginary < 2 and named is not None


def _archived(path: Path, names: Sequence[str], options: LogOptions) -> Table:
    size = path.stat().st_size
    if read_head(path, 2) == b"PK":
        with zipfile.ZipFile(path) as archive:
            files = [
                f for f in archive.infolist() if not f.is_dir() and "__MACOSX" not in f.filename
            ]
        if len(files) == 1:
            return text_table(path, lambda: zipfile.ZipFile(path).open(files[0]), names, options)
        if not any(f.filename.startswith(("xl/", "content.xml")) for f in files):
            raise InputError(path, f"is a zip file of {len(files)} files; unpack the log from it")
        size = sum(f.file_size for f in files)
    if size > LARGEST_WORKBOOK:
        raise too_large(path, "a workbook when unpacked", LARGEST_WORKBOOK)
    from .workbook import sheet_text

    sheet, content = sheet_text(path, names, options.where.get("sheet"))
    table = text_table(path, lambda: io.BytesIO(content), names, replace(options, encoding="utf-8"))
    return replace(table, place="row", sheet=sheet)


def _open_ended(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 8, 0))
        return not file.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r"))


@contextmanager
def _reporting_damage(path: Path, kind: str) -> Iterator[None]:
    """Each library fails in its own ways on a damaged file, and may quote its bytes."""
    try:
        yield
    except InputError:
        raise
    except Exception:
        raise InputError(path, f"is not a whole {kind}; copy or export it again") from None
