"""Files that other libraries wrote give the same samples, and damaged ones one clean line."""

import bz2
import gzip
import lzma
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
import scipy.io
from pyarrow import parquet

from cosim import LogOptions
from cosim.logs.log import Log
from cosim.logs.survey import survey
from fmu_detector import InputError

from support.tools import SIGNALS, need_module, write_log

STEPS = np.arange(12)
TIMES = STEPS / 10
DATES = [datetime(2024, 3, 14, 9) + timedelta(seconds=time) for time in TIMES]
VALUES = dict(
    zip(
        SIGNALS, [1000.125 + STEPS, STEPS / 8, 2 + 0.0 * STEPS, STEPS >= 3, STEPS >= 7], strict=True
    )
)


def packed(pack):
    def write(path):
        path.write_bytes(pack(write_log(path, TIMES, VALUES).read_bytes()))

    return write


def zipped(path):
    content = write_log(path, TIMES, VALUES).read_bytes()
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/log.csv", content)


def workbook(path):
    book = openpyxl.Workbook()
    book.active.append(["Exported by", "someone"])
    sheet = book.create_sheet("Data")
    for row in (["Crossing 4"], [], ["Timestamp", *SIGNALS]):
        sheet.append(row)
    for row in zip(DATES, *(values.tolist() for values in VALUES.values()), strict=True):
        sheet.append(row)
    book.save(path)


def long_parquet(path):
    table = {
        "tag": pa.array(np.repeat(SIGNALS, len(STEPS))).dictionary_encode(),
        "time": pa.array(DATES * len(SIGNALS), pa.timestamp("ns", "Europe/Berlin")),
        "value": np.concatenate(list(VALUES.values())),
    }
    parquet.write_table(pa.table(table), path, row_group_size=7)


def matlab(content, **options):
    return lambda path: scipy.io.savemat(path, content, appendmat=False, **options)


def as_plotted(path):
    kind = [line.ljust(11) for line in ("Atrajectory", "1.0", "", "binNormal")]
    content = {
        "Aclass": np.array(kind),
        "names": np.array([name.ljust(20) for name in ("Time", *SIGNALS)]),
        "data": np.column_stack([TIMES, *VALUES.values()]),
    }
    matlab(content, format="4")(path)


def mdf(path):
    library = need_module("asammdf")
    with library.MDF() as file:
        position = library.Signal(1000 * VALUES["position"], TIMES, name="position", unit="mm")
        file.append([position, library.Signal(VALUES["speed"], TIMES, name="speed")])
        changes = [0, 3, 7]
        file.append(
            [library.Signal(1.0 * VALUES[n][changes], TIMES[changes], name=n) for n in SIGNALS[2:]]
        )
        file.save(path.with_suffix(".mf4")).rename(path)


STRUCTURE = np.array(
    [(1.0 * values, name) for name, values in VALUES.items()], [("values", "O"), ("label", "O")]
)
WRITERS = {
    "gzip": packed(gzip.compress),
    "bzip2": packed(lambda content: bz2.compress(content, 5)),
    "xz": packed(lzma.compress),
    "zip": zipped,
    "workbook": workbook,
    "Parquet": lambda path: parquet.write_table(pa.table({"time": TIMES, **VALUES}), path),
    "Parquet with durations": lambda path: parquet.write_table(
        pa.table({**VALUES, "time": pa.array(100 * STEPS, pa.duration("ms"))}), path
    ),
    "long Parquet": long_parquet,
    "MATLAB 4": matlab({"t": TIMES, **{k: 1.0 * v for k, v in VALUES.items()}}, format="4"),
    "MATLAB 7": matlab({**VALUES, "gain": 3, "tout": TIMES}, do_compression=True, oned_as="column"),
    "a MATLAB structure": matlab({"rig": {"time": TIMES, **VALUES}, "note": "dry run"}),
    "Simulink's structure with time": matlab({"out": {"time": TIMES, "signals": STRUCTURE}}),
    "as plotted": as_plotted,
    "MDF": mdf,
}


@pytest.mark.parametrize("form", WRITERS)
def test_each_format_gives_the_same_samples(train_gate, tmp_path, form):
    path = tmp_path / "log"
    WRITERS[form](path)
    found = survey(path, only=SIGNALS if form == "as plotted" else ())
    assert found.sample_time == 0.1
    assert [name.rpartition(".")[2] for name in found.names] == list(SIGNALS)
    samples = Log(path, train_gate).whole(100, "a test")
    np.testing.assert_allclose(samples.signals, np.array(list(VALUES.values())), rtol=1e-13)
    np.testing.assert_equal(samples.times, TIMES)

    path.write_bytes(path.read_bytes()[: path.stat().st_size // 3])
    with pytest.raises(InputError) as caught:
        Log(path, train_gate).whole(100, "a test")
    assert str(caught.value).replace("\n", "").isprintable()


def test_a_workbook_with_two_logs_asks_which(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "log.xlsx"
    for name, rows, level in (("Summary", 3, 0), ("Line 1", 60, 1), ("Line 2", 40, 2)):
        sheet = book.create_sheet(name)
        for row in [("time", "level"), *((k, level + k / 100) for k in range(rows))]:
            sheet.append(row)
    book.save(path)
    with pytest.raises(InputError, match=r"sheets Line 1, Line 2; .*--where 'sheet=Line 1'"):
        survey(path)
    assert survey(path, LogOptions(where={"sheet": "Line 2"})).samples.signals[0, 0] == 2
    del book["Line 2"]
    book.save(path)
    assert survey(path).samples.signals[0, 0] == 1


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (np.random.default_rng(0).bytes(5000), "binary file"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "binary file"),
        (bytes(4000), "binary file"),
        (gzip.compress(np.random.default_rng(1).bytes(5000)), "binary file"),
        (b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF", "with -v7"),
        (b"SQLite format 3\0", "SQLite"),
    ],
    ids=range(6),
)
def test_other_binary_files_get_one_line(train_gate, tmp_path, content, words):
    (tmp_path / "log").write_bytes(content)
    with pytest.raises(InputError, match=words) as caught:
        Log(tmp_path / "log", train_gate)
    assert str(caught.value).isprintable()
