"""Changes of the clocks, names of zones and stated formats, against ``zoneinfo``'s own times."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from fmu_detector import InputError

from support.tank_logs import NAMES, lines, monitored, readings, verdict

AUTUMN, SPRING = datetime(2024, 10, 27, 1, tzinfo=UTC), datetime(2024, 3, 31, 1, tzinfo=UTC)
LOCAL = "%Y-%m-%d %H:%M:%S"


def rows_around(change, period, zone="Europe/Berlin", form=LOCAL, before=10):
    moments = (change + timedelta(seconds=period * (k - before)) for k in range(48))
    stamps = (moment.astimezone(ZoneInfo(zone)).strftime(form) for moment in moments)
    return [[stamp, *row] for stamp, row in zip(stamps, readings(), strict=True)]


def wide(rows):
    return lines(["time", *NAMES], rows)


def long(rows, by_tag=False):
    cells = [[r[0], name, v] for r in rows for name, v in zip(NAMES, r[1:], strict=True) if v != ""]
    return lines(["time", "tag", "value"], sorted(cells, key=lambda c: c[1]) if by_tag else cells)


def assert_whole(result, first, period):
    assert (verdict(result), result.summary["origin"]) == ("pass", first.timestamp())
    np.testing.assert_equal(result.trace()["time"], period * np.arange(48))


@pytest.mark.parametrize("change", [AUTUMN, SPRING])
@pytest.mark.parametrize("period", [900, 1800, 3600])
def test_a_change_of_the_clocks_is_followed_or_asks_for_the_zone(tmp_path, change, period):
    rows = rows_around(change, period)
    for content in (wide(rows), wide(rows[::-1]), long(rows), long(rows, by_tag=True)):
        result = monitored(tmp_path, content, period, time_zone="Europe/Berlin")
        assert_whole(result, change - timedelta(seconds=10 * period), period)
        with pytest.raises(InputError, match="give --time-zone"):
            monitored(tmp_path, content, period)


def test_the_order_of_day_and_month_is_asked_for_if_the_clocks_change_by_one(tmp_path):
    change, zone = datetime(2024, 11, 3, 7, tzinfo=UTC), "America/Chicago"
    content = wide(rows_around(change, 60, zone, "%m/%d/%Y %H:%M"))
    with pytest.raises(InputError, match="--date-order"):
        monitored(tmp_path, content, 60, time_zone=zone)
    result = monitored(tmp_path, content, 60, time_zone=zone, date_order="mdy")
    assert_whole(result, change - timedelta(minutes=10), 60)


def test_a_log_may_begin_in_the_second_pass(tmp_path):
    content = wide(rows_around(AUTUMN, 900, before=-1))
    result = monitored(tmp_path, content, 900, time_zone="Europe/Berlin")
    assert_whole(result, AUTUMN + timedelta(seconds=900), 900)


def test_a_change_within_the_doubled_hour_takes_its_pass_from_the_other_rows(tmp_path):
    rows = rows_around(AUTUMN, 900, before=20)
    for k, row in enumerate(rows):
        row[2] = row[2] if k in (0, 21, 42) else ""
    for content in (wide(rows), long(rows)):
        result = monitored(tmp_path, content, 900, time_zone="Europe/Berlin")
        assert (verdict(result), result.summary["warnings"]) == ("pass", [])
    alone = monitored(tmp_path, long(rows, by_tag=True), 900, time_zone="Europe/Berlin")
    assert alone.alarm_time is None
    assert any("1 value could be from either pass" in each for each in alone.summary["warnings"])


@pytest.mark.parametrize(
    ("zone", "change"), [("Europe/Dublin", AUTUMN), ("Asia/Jerusalem", AUTUMN - timedelta(hours=2))]
)
def test_an_ambiguous_name_yields_to_the_zone_or_asks_for_it(tmp_path, zone, change):
    content = wide(rows_around(change, 60, zone, f"{LOCAL} %Z"))
    assert_whole(
        monitored(tmp_path, content, 60, time_zone=zone), change - timedelta(minutes=10), 60
    )
    with pytest.raises(InputError, match=r"line 12, .* I[SD]T alone .*--time-zone"):
        monitored(tmp_path, content, 60)


def test_one_ambiguous_name_throughout_only_shifts_the_dates(tmp_path):
    content = wide(rows_around(AUTUMN, 60, "Asia/Shanghai", f"{LOCAL} %Z", before=0))
    assert "CST was read as UTC-6" in monitored(tmp_path, content, 60).summary["warnings"][0]
    assert_whole(monitored(tmp_path, content, 60, time_zone="Asia/Shanghai"), AUTUMN, 60)


@pytest.mark.parametrize("form", ["%j of %Y at %H-%M", "%Hh%M|%d|%m|%y|%z"])
def test_a_time_format_can_be_stated(tmp_path, form):
    content = wide(rows_around(SPRING, 900, "UTC", form, before=0))
    with pytest.raises(InputError, match="--time-format"):
        monitored(tmp_path, content, 900)
    assert_whole(monitored(tmp_path, content, 900, time_format=form), SPRING, 900)
    with pytest.raises(InputError, match=r"line 2, column time: .* does not fit --time-format"):
        monitored(tmp_path, content, 900, time_format="%Y-%m-%d")
    with pytest.raises(InputError, match=r"--time-format: 'dd.MM.yyyy' is no format"):
        monitored(tmp_path, content, 900, time_format="dd.MM.yyyy")


def test_a_stated_clock_of_twelve_hours_rolls_over(tmp_path):
    content = wide(rows_around(SPRING, 1800, "UTC", "%I:%M"))
    result = monitored(tmp_path, content, 1800, time_format="%I:%M")
    assert verdict(result) == "pass"
    np.testing.assert_equal(np.diff(result.trace()["time"]), [1800] * 47)
