"""Where the header is, what the rows around it say, and what a second one means."""

import numpy as np
import pytest

from cosim import LogOptions
from cosim.logs.survey import survey
from fmu_detector import InputError

from support.log_text import read
from support.tank_logs import NAMES, lines, readings, tank

HEADER = ["time", *NAMES]
ROWS = [[k, *row] for k, row in enumerate(readings(12))]
IN_CM = lines(None, [[k, 100 * level, *rest] for k, level, *rest in ROWS])
HEADS = {
    "units above": "s,cm,,\ntime,level,pump,high\n",
    "a line break in a heading": 'time,"level\n[cm]",pump,high\n',
    "several line breaks": '"time\n(s)","level\n\n[cm]",pump,high\n',
    "the unit twice": "time,level [cm],pump,high\n,cm,-,-\n",
    "types before the units": "time,level,pump,high\nREAL,REAL,BOOL,BOOL\ns,cm,,\n",
    "properties": "Name,Rig\n\nName,level,pump,high\nType,REAL,BIT,BIT\nSampleTime[s],1,1,1\n"
    "Port,851,851,851\nUnit,cm,(None),(None)\n\n",
}


def assert_read(tmp_path, content, **options):
    samples = read(tmp_path, tank(), content, **options)
    np.testing.assert_allclose(np.vstack([samples.times, samples.signals]).T, ROWS, rtol=1e-12)


@pytest.mark.parametrize("head", HEADS)
def test_the_unit_is_found_around_the_names(tmp_path, head):
    assert_read(tmp_path, HEADS[head] + IN_CM)


def test_two_units_for_one_column_are_refused(tmp_path):
    with pytest.raises(InputError, match="level: is in m by its heading, but in cm by the row"):
        read(tmp_path, tank(), "time,level [m],pump,high\ns,cm,,\n" + IN_CM)


def test_between_spaces_a_unit_and_a_comments_mark_are_no_columns(tmp_path):
    assert_read(tmp_path, "# time [s] level [cm] pump high\n" + IN_CM.replace(",", "  "))


def test_the_rows_of_the_header_may_come_again(tmp_path):
    head, rows = "time,level,pump,high\ns,cm,,\n", IN_CM.splitlines(keepends=True)
    assert_read(tmp_path, "".join([head, *rows[:6], head, *rows[6:]]))


@pytest.mark.parametrize("mark", ["", "# "])
@pytest.mark.parametrize("second", ["level [cm],tank.pump,tank.high", "level,tank.high,tank.pump"])
def test_a_second_header_that_differs_is_refused(tmp_path, mark, second):
    content = lines([f"{mark}time,level,tank.pump,tank.high"], ROWS[:6])
    with pytest.raises(InputError, match="line 8: is a second header"):
        read(tmp_path, tank(), content + lines([f"{mark}time,{second}"], ROWS[6:]))


def test_a_second_header_is_seen_among_rows_that_are_not_read(tmp_path):
    cells = [[k, name, v] for k, *row in ROWS for name, v in zip(NAMES, row, strict=True)]
    content = lines(["time", "tag", "value"], cells[:18])
    assert_read(tmp_path, content + lines(["time", "tag", "value"], cells[18:]))
    with pytest.raises(InputError, match="line 20: is a second header"):
        read(tmp_path, tank(), content + lines(["tag", "time", "value"], [["level", 6, 1]]))
    other = lines(["plant", *HEADER], [["A", *row] for row in ROWS])
    own = lines(["plant", "time", *NAMES[::-1]], [["B", k, *row[::-1]] for k, *row in ROWS])
    with pytest.raises(InputError, match="line 14: is a second header"):
        read(tmp_path, tank(), other + own, where={"plant": "B"})


def test_the_headers_row_can_be_stated(tmp_path):
    content = "a note\n" * 300 + lines(HEADER, ROWS)
    with pytest.raises(InputError, match="--header-row"):
        read(tmp_path, tank(), content)
    assert_read(tmp_path, content, header_row=301)
    assert_read(tmp_path, lines(["time", *NAMES[::-1]], []) + lines(HEADER, ROWS), header_row=2)
    numbered = {name: str(at) for at, name in enumerate(HEADER, 1)}
    assert_read(tmp_path, "time,of,the,day\n" + lines(None, ROWS), header_row=0, columns=numbered)
    with pytest.raises(InputError, match=r"--header-row: line 999 of .* is empty"):
        read(tmp_path, tank(), content, header_row=999)


def test_a_title_is_no_header_and_a_log_with_no_time_asks_for_the_rate(tmp_path):
    rows = "".join(f" {level}  {2 * level}\n" for _, level, *_ in ROWS)
    (tmp_path / "log").write_text("Two levels over a long time\n\n" + rows)
    with pytest.raises(InputError, match=r"no time column.*ROW with --sample-time.*has no header"):
        survey(tmp_path / "log")
    by_row = LogOptions(columns={"time": "ROW"})
    assert "give --sample-time" in survey(tmp_path / "log", by_row).warnings[0]
    found = survey(tmp_path / "log", by_row, sample_time=0.5)
    assert (found.names, found.samples.times[-1], found.warnings) == (("1", "2"), 5.5, ())
