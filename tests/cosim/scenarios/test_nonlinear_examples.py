"""The rover, the reactor and the larger examples, from the plant to the report."""

import numpy as np
import pytest

import cosim
from plant_models.plant_block import NOISES

from support.tools import first, need_compiler


@pytest.mark.parametrize("name", ["rover-spoofing", "reactor-ramp"])
def test_it_is_quiet_with_no_attack_and_alarms_in_time_with_one(name):
    need_compiler()
    scenario = cosim.load_scenario(name)
    for seed, noise in enumerate(NOISES):
        quiet = scenario.changed(
            attacks=[], noise=noise, seed=seed, stop_time=scenario.file.stop_time / 2
        )
        trace = cosim.simulate(quiet, backend="native")
        for flag in ("detector.alarm", "plant.left_model", "plant.safety_violation"):
            assert not trace[flag].any()
        assert trace["detector.status"].max() == 1
        for state in scenario.model.states:
            truth = trace[f"plant.true_{state.name}"]
            assert np.all(trace[f"detector.{state.name}_lower"] <= truth)
            assert np.all(truth <= trace[f"detector.{state.name}_upper"])
    trace = cosim.simulate(scenario, backend="native")
    flags = "attack.attack_active", "detector.alarm", "plant.safety_violation"
    start, alarm, unsafe = (first(trace, flag) for flag in flags)
    assert start < alarm < unsafe


def test_an_angle_is_explained_on_the_turn_of_its_reading(tmp_path):
    need_compiler()
    attack = {"signal": "compass", "kind": "offset", "size": -0.1, "start": 12}
    scenario = cosim.load_scenario("rover-spoofing").changed(attacks=[attack], stop_time=15)
    result = cosim.run(scenario, tmp_path, backend="native")
    episode = result.summary["detectors"]["detector"]["episodes"][0]
    assert episode["explanation"].startswith("at 12 s compass reads 6.1")
    assert "allows only 6.2" in episode["explanation"]
    assert "compass" in [suspect["signal"] for suspect in episode["suspects"]]
    assert "State plane" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["gantry-ramp", "four-tanks-ramp"])
def test_the_larger_examples_alarm_only_under_their_attack(name):
    need_compiler()
    scenario = cosim.load_scenario(name)
    attacked, quiet = (
        cosim.simulate(each, backend="native") for each in (scenario, scenario.changed(attacks=[]))
    )
    assert first(attacked, "attack.attack_active") < first(attacked, "detector.alarm")
    assert not quiet["detector.alarm"].any()
