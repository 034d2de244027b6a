import numpy as np
import pytest

import cosim
from cosim.logs.headings import candidates
from cosim.logs.survey import survey
from fmu_detector import InputError

from support.log_text import ROWS, text
from support.tools import SIGNALS, command, write_log


def test_a_log_is_surveyed_with_no_model(tmp_path):
    header = ["time", "Position [m]", *SIGNALS[1:], "note"]
    (tmp_path / "log").write_text(text(header, [[*row, "fine"] for row in ROWS]))
    found = survey(tmp_path / "log", ignore=["speed"])
    assert found.names == ("Position", *SIGNALS[2:])
    assert (found.units[0], found.sample_time) == ("m", 0.1)
    np.testing.assert_equal(found.samples.signals, np.array(ROWS, float).T[[1, 3, 4, 5]])


def result_file(path, drift=0.0):
    """As OpenModelica writes one: with aliases, derivatives, parameters and rows at events."""
    events = np.arange(25.37, 1200, 50)
    times = np.sort(np.concatenate([np.arange(1200.0), events, events]))
    phase = (times - 0.37) % 100
    level = 1 + 0.02 * np.abs(phase - 50)
    signals = {
        "plant.tank.y": level,
        "der(plant.tank.y)": np.where(phase < 50, -0.02, 0.02),
        "level": level + drift * times,
        "plant.drain.y": -level,
        "plant.inner": np.cos(phase * np.pi / 50),
        "plant.low.y": level < 1.5,
        "high": level >= 1.5,
        "pump": phase >= 50,
        "plant.gain": np.full(len(times), 0.02),
    }
    return write_log(path, times, {name: np.array(row, float) for name, row in signals.items()})


def test_only_what_can_be_a_signal_is_read_from_a_simulation(tmp_path):
    log = result_file(tmp_path / "res.csv")
    found = survey(log)
    assert found.names == ("level", "plant.inner", "high", "pump")
    assert found.sample_time == 1
    assert "--only" in found.warnings[0]
    chosen = survey(log, only=["plant.gain", "der(plant.tank.y)"])
    assert (chosen.names, chosen.units) == (("plant.gain", "der(plant.tank.y)"), ("", ""))
    with pytest.raises(InputError, match="--only: 'levle' is no column; did you mean 'level'"):
        survey(log, only=["levle"])


def test_a_historians_twin_sensors_and_constants_are_kept(tmp_path):
    level = np.sin(np.arange(100.0))
    log = write_log(tmp_path / "log.csv", np.arange(100), {"a": level, "b": level, "c": 0 * level})
    assert survey(log).names == ("a", "b", "c")


def test_a_model_learnt_from_results_catches_a_drift_in_another(tmp_path):
    logs = [result_file(tmp_path / f"{name}.csv") for name in ("a", "b")]
    model = tmp_path / "m.toml"
    assert len(cosim.learn(logs, model, report=False).signals) == 4
    arguments = "--only", "level", "high", "pump", "--noise", "level=0.01", "--no-report"
    command("learn", logs[0], "--out", model, *arguments)
    assert "plant_inner" not in model.read_text()
    attacked = result_file(tmp_path / "attacked.csv", drift=2e-4)
    assert cosim.monitor(model, logs[1], tmp_path / "v.csv", report=False).alarm_time is None
    assert cosim.monitor(model, attacked, tmp_path / "v.csv", report=False).alarm_time < 600


def test_a_quoted_name_is_the_detectors_own_input():
    assert candidates("flow", ["'flow'", "detector.'flow'"], own=True) == [1]


def test_the_only_sensor_is_not_left_out_for_one_cell(tmp_path):
    rows = [[k, "Calibrating" if k == 5 else 1 + k / 8, k % 2] for k in range(20)]
    (tmp_path / "log").write_text(text(["time", "level", "pump"], rows))
    with pytest.raises(InputError, match=r"line 7, column level: 'Calibrating' .*--word"):
        survey(tmp_path / "log")
