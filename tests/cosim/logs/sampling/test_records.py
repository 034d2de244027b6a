"""Which cells become a signal's values, and which count as missing."""

import numpy as np
import pytest

from fmu_detector import InputError

from support.log_text import HEADER, LONG, ROWS, changed, long_text, read, text


def test_columns_can_be_mapped_and_empty_cells_are_missing(train_gate, tmp_path):
    content = changed(2, 1, "").replace("position", "POS=1").replace("time", "n")
    samples = read(tmp_path, train_gate, content, columns={"position": "POS=1", "time": "ROW"})
    assert np.flatnonzero(np.isnan(samples.signals[0])).tolist() == [2]


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("Quality", 192, 24), ("Quality", "Good", "Bad_NoCommunication"), ("Validity", 1, 0),
        ("StatusCode", 0, 2**31), ("Questionable", "False", "True"), ("quality", "0xC0", "0x40"),
    ],
)  # fmt: skip
def test_bad_quality_is_missing_and_is_not_held_over(train_gate, tmp_path, heading, good, bad):
    rows = [[*row, good] for row in LONG if row[0] != "reference_speed" or row[1] in (0, 0.6)]
    rows += [["reference_speed", 0.4, 0, bad], ["position", 0.2, "???", bad]]
    missing = np.argwhere(np.isnan(read(tmp_path, train_gate, long_text(heading, rows)).signals))
    assert missing.tolist() == [[0, 2], [2, 4], [2, 5]]


def test_quality_beside_a_column_state_words_and_words_of_ones_own(train_gate, tmp_path):
    rows = [[*row, "Good"] for row in ROWS]
    rows[1][6], rows[2][1], rows[3][1], rows[4][1] = "Bad", "I/O Timeout", "Pt Created", -9999
    rows[6][4], rows[7][4] = "Belegt", 2
    words = {"-9999": "missing", "belegt": 1, "sensor_1:2": 1}
    samples = read(tmp_path, train_gate, text([*HEADER, "speed.Quality"], rows), words=words)
    assert np.argwhere(np.isnan(samples.signals)).tolist() == [[0, 2], [0, 3], [0, 4], [1, 1]]
    assert samples.signals[3].tolist() == [row[4] for row in ROWS]


def test_rows_are_counted_for_each_tag(train_gate, tmp_path):
    content = long_text(rows=[[name, "soon", value] for name, _, value in LONG])
    samples = read(tmp_path, train_gate, content, columns={"time": "ROW"})
    np.testing.assert_equal(np.vstack([samples.times, samples.signals]), np.array(ROWS, float).T)


def with_status(heading, good=0, bad=2):
    return text([*HEADER, heading], [[*row, bad if k == 2 else good] for k, row in enumerate(ROWS)])


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (with_status("position::status"), {}),
        (with_status("position_status"), {"status": {"position": "position_status"}}),
        (with_status("ok", 5, 0), {"status": {"position": "ok"}, "words": {"5": "good"}}),
        (with_status("status", 1, 0), {"status": {"position": "7"}, "words": {"1": "good"}}),
    ],
    ids=range(4),
)
def test_a_column_of_status_codes_marks_bad_values(train_gate, tmp_path, content, options):
    samples = read(tmp_path, train_gate, content, **options)
    assert np.argwhere(np.isnan(samples.signals)).tolist() == [[0, 2]]


@pytest.mark.parametrize(
    ("heading", "good"), [("position_status", 0), ("position.status", 1), ("position.Quality", 3)]
)
def test_codes_that_may_be_a_status_are_asked_about(train_gate, tmp_path, heading, good):
    with pytest.raises(InputError, match=r"line 4, .*--status position=.*--status position=none"):
        read(tmp_path, train_gate, with_status(heading, good))
    unused = read(tmp_path, train_gate, with_status(heading, good), status={"position": "none"})
    steady = read(tmp_path, train_gate, with_status(heading, good, good))
    assert np.isfinite([unused.signals, steady.signals]).all()
