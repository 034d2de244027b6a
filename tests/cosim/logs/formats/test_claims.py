"""What a binary file says of itself: its sizes, its errors and its invalid channels."""

import struct
import zipfile
import zlib

import numpy as np
import openpyxl
import pytest
import scipy.io

from cosim.logs.log import Log
from fmu_detector import InputError

from support.tank_logs import NAMES, readings, tank
from support.tools import need_module

HEADER = ["time", *NAMES]
ROWS = [[k, *row] for k, row in enumerate(readings(10))]


def signals(path):
    return Log(path, tank()).whole(100, "a test").signals


def xlsx(path, rows, stray=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if stray:
        book.active[stray] = "note"
    book.save(path)


def ods(path, rows, stray=None):
    def cell(value):
        kind = f'office:value-type="float" office:value="{value}"'
        if value == "#DIV/0!":  # as LibreOffice writes it
            kind = 'office:value-type="string" office:string-value="" calcext:value-type="error"'
        elif isinstance(value, str):
            kind = 'office:value-type="string"'
        filled = f"<table:table-cell {kind}><text:p>{value}</text:p></table:table-cell>"
        return "<table:table-cell/>" if value is None else filled

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    blanks = '<table:table-cell table:number-columns-repeated="700"/>'
    body += f'<table:table-row table:number-rows-repeated="500000">{blanks}</table:table-row>'
    body += f"<table:table-row>{blanks}{cell('note')}</table:table-row>" if stray else ""
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        file.writestr("content.xml", f'<table:table table:name="Log">{body}</table:table>')


@pytest.mark.parametrize("write", [xlsx, ods])
def test_an_error_in_a_sheet_is_missing_and_is_not_held_over(tmp_path, write):
    pumps = {0: 1, 4: "#DIV/0!", 7: 0.5}
    write(
        tmp_path / "log", [HEADER, *([k, level, pumps.get(k), high] for k, level, _, high in ROWS)]
    )
    np.testing.assert_equal(signals(tmp_path / "log")[1], [1] * 4 + [np.nan] * 3 + [0.5] * 3)


@pytest.mark.parametrize("write", [xlsx, ods])
def test_a_stray_cell_far_out_is_named(tmp_path, write):
    write(tmp_path / "log", [HEADER, *ROWS], stray="ZY500012")
    with pytest.raises(InputError, match="45 cells reach to row 500012 and column 701"):
        signals(tmp_path / "log")


@pytest.mark.parametrize("compressed", [False, True])
def test_the_limit_holds_for_a_vector_within_a_structure(tmp_path, compressed):
    path = tmp_path / "log.mat"
    scipy.io.savemat(path, {"rig": {"inner": {"level": np.zeros(77)}}})
    content = path.read_bytes().replace(struct.pack("<2i", 1, 77), struct.pack("<2i", 1, 2**28))
    if compressed:
        packed = zlib.compress(content[128:])
        content = content[:128] + struct.pack("<2I", 15, len(packed)) + packed
    path.write_bytes(content)
    with pytest.raises(InputError, match="holds over 1024 MiB"):
        signals(path)


def mdf(path, flags=0, **master):
    library, (times, *columns) = need_module("asammdf"), np.array(ROWS, float).T
    with library.MDF(version="4.10") as file:
        file.append(
            [
                library.Signal(v, times, name=n, **master)
                for n, v in zip(NAMES, columns, strict=True)
            ]
        )
        file.groups[0].channels[2].flags |= flags
        return file.save(path / "log.mf4")


def test_an_mdf_file_has_only_the_records_that_it_holds(tmp_path):
    path = mdf(tmp_path)
    content = bytearray(path.read_bytes())
    group = content.index(b"##CG")
    (links,) = struct.unpack_from("<Q", content, group + 16)
    struct.pack_into("<Q", content, group + 24 + 8 * links + 8, 2**44)
    path.write_bytes(content)
    np.testing.assert_equal(signals(path).T, readings(10))


def test_a_channel_that_is_invalid_throughout_is_missing(tmp_path):
    assert np.isnan(signals(mdf(tmp_path, flags=1))).mean(axis=1).tolist() == [0, 1, 0]


def test_an_angle_is_no_time(tmp_path):
    with pytest.raises(InputError, match="has no time column"):
        signals(mdf(tmp_path, master_metadata=("crank", 2)))
