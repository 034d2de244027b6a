"""Rows that jump back, or share a time: what is sorted, what is an event, and what is refused."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from cosim import LogOptions
from cosim.logs.formats import text as text_log
from cosim.logs.sampling import series
from cosim.logs.survey import survey
from cosim.results.wording import verdict_rows
from fmu_detector import InputError

from support.tank_logs import NAMES, lines, monitored, readings, verdict
from support.tools import command

HEADER = ["time", *NAMES]


def timed(stamps, rows=None):
    return [[stamp, *row] for stamp, row in zip(stamps, rows or readings(), strict=False)]


def dates(start, seconds, form="%Y-%m-%d %H:%M:%S", count=48):
    return [(start + timedelta(seconds=seconds * k)).strftime(form) for k in range(count)]


def with_stale_midnight(start, seconds, count=48):
    stamps = dates(start, seconds, count=count)
    return timed([s.replace("05-15 00:00:00", "05-14 00:00:00") for s in stamps], readings(count))


BACK = {
    "a counter wraps": (timed([(70 + k) % 100 for k in range(48)]), 1, "line 32: .* back by 99 s"),
    "no AM or PM": (
        timed(dates(datetime(2024, 5, 14, 12), 600, "%Y-%m-%d %I:%M")), 600, "line 8: .* 42600 s",
    ),
    "midnight falls before the start": (
        with_stale_midnight(datetime(2024, 5, 14, 23, 50), 60), 60, "line 12: .* 86340 s",
    ),
    "midnight fits just before the start": (
        with_stale_midnight(datetime(2024, 5, 14, 1), 3600), 3600, "line 25: .* wrong day",
    ),
    "midnight meets the one before": (
        with_stale_midnight(datetime(2024, 5, 13, 22), 3600), 3600, "line 28: .* other values",
    ),
    "a clock is set back between rows": (
        timed([k - 2.5 * (k >= 20) for k in range(48)]), 1, "line 22: .* already cover",
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", BACK)
@pytest.mark.parametrize("tiny_chunks", [False, True])
def test_a_row_is_not_judged_in_the_past(tmp_path, monkeypatch, case, tiny_chunks):
    if tiny_chunks:
        monkeypatch.setattr(text_log, "_BLOCK", 256)
        monkeypatch.setattr(series, "BLOCK", 6)
    rows, period, words = BACK[case]
    with pytest.raises(InputError, match=f"{words}.*--map time=ROW"):
        monitored(tmp_path, lines(HEADER, rows), period)
    with pytest.raises(InputError, match="goes forward"):
        monitored(tmp_path, lines(HEADER, rows[::-1]), period)
    mended = monitored(tmp_path, lines(HEADER, rows), period, columns={"time": "ROW"})
    assert verdict(mended) == "pass"


def test_parts_that_close_up_are_sorted_and_it_is_said(tmp_path):
    rows = timed(range(48))
    rows[40][1] += 0.3
    result = monitored(tmp_path, lines(HEADER, rows[20:] + rows[:20]))
    assert result.alarm_time == 40
    assert "steps back once, so its rows were sorted" in result.summary["warnings"][-1]


def two_plants(shift=0, labels="AB"):
    attacked = [[level + 0.2 * (k >= 30), *rest] for k, (level, *rest) in enumerate(readings())]
    rows = [[k + shift, *row, labels[0]] for k, row in enumerate(attacked)]
    rows += [[k, *row, labels[1]] for k, row in enumerate(readings(seed=1))]
    return sorted(rows, key=lambda row: row[0])


@pytest.mark.parametrize(
    ("heading", "labels", "shift"), [("site", "AB", 0), ("device_id", (7, 9), 0), ("x", "AB", 0.5)]
)
def test_two_plants_are_refused_until_one_is_chosen(tmp_path, heading, labels, shift):
    content = lines([*HEADER, heading], two_plants(shift, labels))
    with pytest.raises(InputError, match=f"several series.*--where {heading}="):
        monitored(tmp_path, content)
    with pytest.raises(InputError, match=f"--where {heading}="):
        survey(tmp_path / "log")
    first, second = (monitored(tmp_path, content, where={heading: each}) for each in labels)
    assert (first.alarm_time, verdict(second)) == (30 + shift, "pass")
    with pytest.raises(InputError, match=f"no row of .* has {heading} = Z; choose from"):
        monitored(tmp_path, content, where={heading: "Z"})


def test_two_plants_with_no_label_show_in_their_values(tmp_path):
    with pytest.raises(InputError, match=r"line 63: has the same time as line 62.*--where"):
        monitored(tmp_path, lines(HEADER, [row[:-1] for row in two_plants()]))


def test_a_series_that_begins_late_can_be_chosen_and_learnt_from(tmp_path):
    rows = [[k, *row, name] for name in "AB" for k, row in enumerate(readings(2500, ord(name)))]
    (tmp_path / "log").write_text(lines([*HEADER, "plant"], rows))
    arguments = "learn", tmp_path / "log", "--out", tmp_path / "m.toml", "--no-report"
    assert "--where plant=A" in command(*arguments, status=2)
    found = survey(tmp_path / "log", LogOptions(where={"plant": "B"}))
    np.testing.assert_equal(found.samples.signals.T, readings(2500, ord("B")))


def test_a_simulations_events_are_counted_in_the_coverage(tmp_path):
    rows = timed(range(48))
    rows.insert(21, [21, rows[21][1], 1, 1])  # the pump, just before it stops
    result = monitored(tmp_path, lines(HEADER, rows))
    assert (verdict(result), result.summary["warnings"]) == ("pass", [])
    assert "1 value gave way to a later row" in dict(verdict_rows(result.summary))["  pump"]


def test_rows_that_are_finer_than_their_stamps_and_the_samples_are_one_series(tmp_path):
    stamps, rows = dates(datetime(2024, 5, 14), 1), readings()
    both = [
        row
        for stamp, before, now in zip(stamps[1:], rows, rows[1:], strict=False)
        for row in ([stamp, (before[0] + now[0]) / 2, *now[1:]], [stamp, *now])
    ]
    result = monitored(tmp_path, lines(HEADER, both))
    assert verdict(result) == "pass"
    assert "47 values of level gave way" in result.summary["warnings"][0]
