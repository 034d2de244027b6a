"""Counts, stamps, warnings and incidents, as the terminal shows them."""

from datetime import datetime, timedelta

import numpy as np
import pytest

import cosim
from cosim.cli import display
from cosim.results.result import Result
from cosim.results.stamps import StampFormat
from fmu_detector import make_model
from fmu_detector.phrases import counted

from support.tools import write_log


def twins(period=1):
    states = {name: {"noise": 0.02, "disturbance": 0.0, "unit": "m"} for name in "ab"}
    dynamics = {"A": [[1, 0], [0, 1]]}
    return make_model({"name": "T", "sample_time": period, "states": states, "dynamics": dynamics})


def monitored(log, model):
    return cosim.monitor(model, log, log.with_name("x.csv"), report=False, backend="pythonfmu")


def test_counts():
    assert [counted(n, "sample") for n in (0, 1, 2)] == ["0 samples", "1 sample", "2 samples"]
    assert counted(2, "more stretch") == "2 more stretches"
    assert [counted(n, "row is", "rows are") for n in (1, 3)] == ["1 row is", "3 rows are"]


@pytest.mark.parametrize(
    ("period", "first", "digits", "jitter", "expected"),
    [
        (86400, 0, 10, 0, "2024-03-24"),
        (86400, 6 * 3600, 19, 0, "2024-03-24 06:00"),
        (3600, 0, 16, 0, "2024-03-01 23:00"),
        (60, 7, 19, 0, "2024-03-01 00:23:07"),
        (0.1, 0.7, 21, 0, "2024-03-01 00:00:03.0"),
        (0.25, 0, 23, 0, "2024-03-01 00:00:05.75"),
        (0.25, 0, 19, 0, "2024-03-01 00:00:05"),  # four rows share each stamp
        (10, 0.5, 23, 0.001, "2024-03-01 00:03:50.50"),
    ],
)
def test_a_stamp_has_no_more_digits_than_the_log(tmp_path, period, first, digits, jitter, expected):
    rows = ["time,a,b"]
    for k in range(40):
        date = datetime(2024, 3, 1) + timedelta(seconds=first + k * period + jitter * (k % 2))
        rows.append(f"{date.isoformat(' ', 'microseconds')[:digits]},{1 + (k >= 23)},1")
    (tmp_path / "log.csv").write_text("\n".join(rows) + "\n")
    summary = monitored(tmp_path / "log.csv", twins(period)).summary
    stamp = StampFormat.of(summary).text(summary["alarm_time"])
    assert stamp[: -1 if jitter else None] == expected
    assert summary["detectors"]["detector"]["incidents"][0]["explanation"].startswith(
        f"at {stamp} a"
    )


def test_stamps_of_older_summaries_and_of_seconds():
    assert StampFormat.of({"origin": 1709251200.7}).text(0.1 + 0.2) == "2024-03-01 00:00:01"
    assert StampFormat.of({"origin": 1709251200.7}).text(0.1) == "2024-03-01 00:00:00.8"
    assert StampFormat.of({}).text(0.1 + 0.2) == "0.3 s"
    assert StampFormat(resolution=0.001).text(12.3456789) == "12.346 s"


def test_warnings_of_one_kind_are_one_line(tmp_path):
    a, b = np.ones((2, 100))
    a[30], b[60:62] = np.nan, np.nan
    log = write_log(tmp_path / "log.csv", np.arange(100), {"a [blips]": a, "b [blops]": b})
    missing, units = monitored(log, twins()).summary["warnings"]
    assert missing.endswith(
        "a at 1 of 100 samples, at 30 s; b at 2 of 100 samples, from 60 s to 61 s."
    )
    assert "a in 'blips' (the model in 'm') and b in 'blops'" in units


def test_the_terminal_lists_incidents_or_else_an_older_summarys_episodes(tmp_path):
    def shown(summary):
        with display.console.capture() as capture:
            display.result(Result(tmp_path / "summary.json", summary), False)
        return capture.get()

    a = np.ones(120)
    a[[30, 60]] = 2
    log = write_log(tmp_path / "log.csv", np.arange(120), {"a": a, "b": np.ones(120)})
    summary = monitored(log, twins()).summary
    assert shown(summary).count("Alarm:") == 1
    detector = summary["detectors"]["detector"]
    del detector["incidents"], detector["incident_count"], detector["ignored"], summary["stamps"]
    assert shown(summary).count("Alarm:") == 2
    detector["episode_count"] = 11
    assert "1 more incident is in the summary" in shown(summary)
