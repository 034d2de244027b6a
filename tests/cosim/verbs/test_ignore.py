"""Judging without a sensor that is known to be bad."""

import numpy as np
import pytest

import cosim
from cosim.results.redundancy import can_contradict
from cosim.results.wording import not_judged, verdict_rows
from fmu_detector import InputError, make_model
from fmu_detector.documents import format_document

from support.tools import command, write_log

TANK = {
    "format": 1,
    "name": "Tank",
    "sample_time": 1,
    "states": {"level": {"noise": 0.02, "disturbance": 0.002}},
    "outputs": {"spare": {"equals": "level", "noise": 0.02}},
    "inputs": {"pump": {"range": [0, 5]}},
    "dynamics": {"A": [[0.9]], "B": [[0.1]]},
}
GOOD, BAD = np.ones(100), 1.0 + (np.arange(100) >= 50)


def monitored(tmp_path, ignore, report=False, **signals):
    log = write_log(tmp_path / "log.csv", np.arange(100), {"pump": GOOD} | signals)
    return cosim.monitor(
        make_model(TANK), log, tmp_path / "x.csv", ignore=ignore, report=report, backend="pythonfmu"
    )


@pytest.mark.parametrize("column", [{}, {"level": BAD}], ids=["no column", "false readings"])
def test_an_all_clear_says_what_was_not_watched(tmp_path, column):
    summary = monitored(tmp_path, ["level"], report=not column, spare=GOOD, **column).summary
    detector, rows = summary["detectors"]["detector"], dict(verdict_rows(summary))
    assert not (summary["alarm"] or summary["warnings"] or not_judged(detector))
    assert detector["ignored"] == ["level"]
    assert detector["coverage"]["signals"]["level"] == {"share": 0, "gaps": [], "ignored": True}
    assert rows["  level"] == "ignored"
    assert rows["  spare"] == "100% judged, from spare"
    assert rows["Alarm"] == "none, but level was ignored, and so not watched"
    if not column:
        assert "But level was ignored" in (tmp_path / "x.report.html").read_text("utf-8")


def test_the_other_signals_are_still_judged(tmp_path):
    assert monitored(tmp_path, [], level=BAD, spare=GOOD).alarm_time == 50
    assert monitored(tmp_path, "level", report=True, spare=BAD).alarm_time == 50


def test_with_nothing_left_to_contradict_the_model_there_is_no_all_clear(tmp_path):
    (tmp_path / "m.toml").write_text(format_document(TANK, ""))
    log = write_log(tmp_path / "log.csv", np.arange(100), {"pump": GOOD})
    shown = command(
        "monitor", tmp_path / "m.toml", log, "--ignore", "level", "spare", "--fail-on-alarm",
        "--out", tmp_path / "x.csv", "--no-report", "--backend", "pythonfmu", status=2,
    )  # fmt: skip
    assert "not judged: with level and spare ignored" in shown
    with pytest.raises(InputError, match="names every signal"):
        monitored(tmp_path, ["level,spare", "pump"])


def test_a_switch_that_senses_the_plant_can_contradict_the_model(train_gate):
    assert can_contradict(train_gate, [real.name for real in train_gate.reals])
    assert not can_contradict(train_gate, [s.name for s in train_gate.signals if not s.is_input])


def test_an_unknown_name_gets_a_suggestion(tmp_path):
    with pytest.raises(InputError, match="'levle' is no signal of Tank; did you mean 'level'"):
        monitored(tmp_path, ["levle"], spare=GOOD)


@pytest.mark.parametrize("ignored", [False, True])
def test_a_scenario_ignores_by_the_detectors_parameter(tmp_path, ignored):
    scenario = {
        "model": make_model(TANK),
        "stop_time": 60,
        "attacks": [{"signal": "spare", "kind": "offset", "size": 1, "start": 30}],
        "components": {"detector": {"parameters": {"spare_ignored": ignored}}},
    }
    summary = cosim.run(
        cosim.make_scenario(scenario), tmp_path, backend="pythonfmu", report=False
    ).summary
    assert summary["alarm"] != ignored
    assert dict(verdict_rows(summary)).get("  spare") == ("ignored" if ignored else None)
    assert not not_judged(summary["detectors"]["detector"])
