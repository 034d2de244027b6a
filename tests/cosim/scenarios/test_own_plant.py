"""Another tool's FMU in the bundled plant's place."""

import pytest

import cosim
from fmu_detector import make_model

from support.foreign import ROOM, python_fmu

MODEL = {
    "name": "Room",
    "sample_time": 1,
    "input_acts": "after",
    "states": {"heat": {"noise": 0.02, "disturbance": 0.1}},
    "inputs": {"burner": {"range": [0, 1]}},
    "dynamics": {"time": "continuous", "A": [[-0.3]], "B": [[4]]},
}


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    return python_fmu(tmp_path_factory.mktemp("room"), "foreign_room", ROOM)


def guarded(out, plant, **keys):
    content = {"model": make_model(MODEL), "stop_time": 60, "components": {"plant": plant}}
    return cosim.run(cosim.make_scenario(content | keys), out, report=False)


def test_feedback_is_wired_through_the_attack_and_open_inputs_are_named(room, tmp_path, caplog):
    quiet = guarded(tmp_path, {"fmu": room})
    assert quiet.alarm_time is None
    assert quiet.trace()["plant.heat"].max() < 11  # with the loop open it reaches 13.3
    (warning,) = quiet.summary["warnings"]
    assert "Nothing feeds plant.draught:" in warning
    assert warning in caplog.text
    attack = {"signal": "heat", "kind": "offset", "size": -9, "start": 30}
    attacked = guarded(tmp_path, {"fmu": room, "parameters": {"draught": 0}}, attacks=[attack])
    assert attacked.alarm_time == 30
    assert attacked.trace()["plant.heat"].max() > 13
    assert attacked.summary["warnings"] == []


def test_a_coarse_step_is_the_users_choice_or_is_warned_of(room, tmp_path):
    assert guarded(tmp_path, {"fmu": room, "step": 1}).alarm_time is not None
    rigid = python_fmu(tmp_path, "rigid_room", ROOM, canHandleVariableCommunicationStepSize=False)
    result = guarded(tmp_path, {"fmu": rigid})
    assert result.alarm_time is not None
    assert "plant does not offer steps finer than 1 s" in result.summary["warnings"][1]
