"""``check`` and ``bounds`` with their measured figures."""

import json

import numpy as np
import pytest

import cosim
from cosim.runs.attack_free import AttackFreeRuns
from fmu_detector import Detector, check_model, make_model, save_model
from fmu_detector.fmi import compiler
from plant_models import load_model

from support.tools import command


@pytest.fixture
def no_compiler(monkeypatch):
    monkeypatch.setattr(compiler, "can_compile", lambda: False)


def plant(equation, state, **more):
    dynamics = {"time": "continuous", "equations": {"x": equation}}
    content = {"name": "plant", "sample_time": 1, "states": {"x": state}, "dynamics": dynamics}
    return make_model(content | more)


def write(path, **columns):
    rows = np.column_stack([np.arange(len(next(iter(columns.values())))), *columns.values()])
    np.savetxt(path, rows, delimiter=",", header=",".join(["time", *columns]), comments="")
    return path


def test_an_upright_pendulum_is_steered_within_its_ranges_and_raises_no_alarm():
    model = make_model(
        {
            "name": "pendulum",
            "sample_time": 0.02,
            "input_acts": "after",
            "states": {
                "angle": {"noise": 0.002, "disturbance": 0.001, "range": [-0.5, 0.5]},
                "speed": {"disturbance": 0.05, "range": [-3, 3]},
            },
            "inputs": {"u": {"range": [-10, 10]}},
            "dynamics": {
                "time": "continuous",
                "equations": {"angle": "speed", "speed": "20*sin(angle) + u"},
            },
        }
    )
    angle, u = AttackFreeRuns(model, 150, 300).first.signals
    assert len(angle) == 300
    assert 0.05 < np.ptp(angle) < 0.5
    assert not Detector(model).run({"angle": angle, "u": u})["alarm"].any()
    jumped = angle + 0.02 * (np.arange(300) >= 200)
    assert Detector(model).run({"angle": jumped, "u": u})["alarm"].argmax() == 200


def test_a_steered_plant_passes_its_switch_which_then_catches_the_drift(no_compiler):
    state = {"noise": 0.01, "disturbance": 0.002, "range": [0, 2]}
    more = {"inputs": {"u": {"range": [-1, 1]}}}
    free, guarded = (
        cosim.check(plant("0.05*u", state, **more, **switch))
        for switch in ({}, {"switches": {"s": {"on": "x >= 1.6"}}})
    )
    assert guarded.measured.sensors["x"].drift < 0.1
    assert guarded.measured.sensors["x"].offset <= guarded.sudden_offsets["x"]
    assert guarded.findings[-1].holds
    assert free.findings[-1].needs_attention
    assert "the smallest drift caught in x" in free.findings[-1].detail


def test_a_plant_with_no_proof_is_judged_by_what_is_measured(no_compiler, tmp_path):
    outputs = {"y": {"equals": "x^2", "noise": 0.01}}
    log = write(tmp_path / "log.csv", y=np.ones(150))
    model = plant("0", {"disturbance": 1e-4, "range": [0.5, 10]}, outputs=outputs)
    found = cosim.check(model, log=log)
    assert found.sudden_offsets == {"y": None}
    assert 0.02 < found.measured.sensors["y"].offset < 0.022
    assert found.findings[-1].holds


def test_a_blind_detector_is_a_warning(no_compiler, tmp_path):
    model = plant("0", {"noise": 0.01, "disturbance": 0.6, "range": [0, 1]})
    found = cosim.check(model, log=write(tmp_path / "log.csv", x=np.full(150, 0.5)))
    assert "blind in 100% of the run" in found.findings[-1].detail


def test_a_plant_that_cannot_be_kept_in_its_model_asks_for_a_log_and_takes_one(tmp_path):
    path = tmp_path / "model.toml"
    save_model(plant("0.01", {"noise": 0.1, "disturbance": 0.001, "range": [0, 2]}), path)
    text = command("check", path)
    assert "leaves its model" in text
    assert "--log FILE" in text
    log = write(tmp_path / "log.csv", level=np.append(0.01 * np.arange(180), [0] * 20))
    found = json.loads(command("bounds", path, "--json", "--log", log, "--map", "x=level"))
    measured = found["measured"]
    assert (measured["source"], measured["false_alarms"]) == ("log.csv", [180])
    assert (measured["shortened"], measured["drift_samples"]) == (True, 120)
    assert 0.201 <= measured["sensors"]["x"]["offset"] <= 0.201 * 1.05
    assert any("at 180 s by itself" in note for note in found["notes"])


@pytest.mark.parametrize("name", ["reactor", "rover"])
def test_the_promise_holds_for_the_bundled_nonlinear_plants(name):
    assert check_model(load_model(name)).promise_holds
