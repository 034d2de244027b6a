"""A conversion is shown, and a signal in a unit that the log does not state is not judged."""

import pytest

import cosim
from cosim.results.wording import verdict_rows

from support.tank_logs import NAMES, lines, monitored, readings, verdict


def log(level=lambda k, v: v, pump=1, header=("time", *NAMES), step=1):
    rows = [[step * k, level(k, v), pump * u, high] for k, (v, u, high) in enumerate(readings())]
    return lines(header, rows)


def test_each_conversion_shows_in_the_summary_the_terminal_and_the_report(tmp_path):
    header = "time [ms]", "level [cm]", "pump [%]", "high"
    result = monitored(tmp_path, log(lambda _, v: 100 * v, 100, header, 1000), report=True)
    signals = result.summary["detectors"]["detector"]["coverage"]["signals"]
    assert verdict(result) == "pass"
    assert signals["level"]["conversions"] == [
        {"from": "cm", "to": "m", "factor": 0.01, "offset": 0}
    ]
    assert signals["high"]["conversions"] == []
    for text in (str(verdict_rows(result.summary)), (tmp_path / "v.report.html").read_text()):
        for units in ("cm to m", "% to 1", "ms to s"):
            assert f"converted from {units}" in text


@pytest.mark.parametrize(
    ("content", "name", "cause"),
    [
        (log(lambda _, v: 100 * v), "level", "'level [cm]'"),
        (log(lambda _, v: 1000 * v), "level", "'level [mm]'"),
        (log(lambda _, v: v / 1000), "level", "'level [km]'"),
        (log(lambda _, v: -9999), "level", "--word=-9999=missing"),
        (log(pump=80), "pump", "'pump [%]'"),
    ],
    ids=range(5),
)
def test_a_signal_out_of_scale_is_not_judged(tmp_path, content, name, cause):
    result = monitored(tmp_path, content)
    (reason,) = result.summary["detectors"]["detector"]["not_judged"]
    assert verdict(result) == "not judged"
    assert reason.startswith(f"{name} lies orders of magnitude")
    assert any(cause in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize("factor", [100, 1e-4, 1e20])
@pytest.mark.parametrize("onset", [1, 30])
def test_an_attack_that_changes_the_scale_alarms(tmp_path, factor, onset):
    result = monitored(tmp_path, log(lambda k, v: v * factor if k >= onset else v))
    assert onset <= result.alarm_time <= max(onset, 4)  # the first samples are for settling


def test_the_modes_invariants_give_a_range_too(tmp_path):
    rows = [[k, 150, 0.4, 1, 0] for k in range(20)]
    rows[3][1] = 151
    (tmp_path / "log").write_text(lines(["time", "level", "pump", "low_float", "high_float"], rows))
    result = cosim.monitor("water-tank", tmp_path / "log", tmp_path / "v.csv", report=False)
    assert verdict(result) == "not judged"
    assert any("range of -0.02 to 3.22 m" in warning for warning in result.summary["warnings"])
