import numpy as np
import pytest

from fmu_detector import Detector
from fmu_detector.alarms.diagnosis import diagnose

from support.random_plants import random_case
from support.tools import samples_of, signals_of


def suspects(model, signals, length=None):
    signals = {name: values[:length] for name, values in signals.items()}
    at = int(Detector(model).run(signals)["alarm"].argmax())
    assert at > 0
    return at, {s.signal: s.offset for s in diagnose(model, samples_of(model, signals), at, at)}


def test_at_the_alarm_sensor_and_switch_cannot_be_told_apart(train_gate, ramp_trace):
    _, found = suspects(train_gate, signals_of(ramp_trace), 470)
    assert set(found) == {"position", "sensor_1"}
    assert found["position"][0] <= 0.02 * 46.5 <= found["position"][1]


def test_the_next_guard_clears_the_switch_and_hindsight_narrows_the_offset(train_gate, ramp_trace):
    _, found = suspects(train_gate, signals_of(ramp_trace))
    ((low, high),) = found.values()
    assert list(found) == ["position"]
    assert 0.4 < low <= 0.02 * 46.5 <= high < 1.5


def test_a_spoofed_switch_is_named_alone(train_gate, quiet_trace):
    signals = signals_of(quiet_trace)
    signals["sensor_2"][200:205] = 1
    assert suspects(train_gate, signals)[1] == {"sensor_2": None}


def test_two_faults_leave_no_single_suspect(train_gate, quiet_trace):
    signals = signals_of(quiet_trace)
    signals["position"][200:] += 3
    signals["speed"][200:] += 3
    assert suspects(train_gate, signals)[1] == {}


@pytest.mark.parametrize("seed", range(12))
def test_the_attacked_sensor_is_a_suspect_and_its_interval_holds_the_offset(seed):
    case = random_case(seed, 100, votes=1, time="discrete", missing=0, skew=0)
    sensor, offset = case.model.reals[0].name, (-1) ** seed * 6.0
    signals = {**case.signals, sensor: case.signals[sensor] + offset * (np.arange(100) >= 50)}
    at = int(Detector(case.model).run(signals)["alarm"].argmax())
    found = {
        s.signal: s.offset
        for s in diagnose(case.model, samples_of(case.model, signals), at, at, "python")
    }
    assert at >= 50
    assert found[sensor][0] <= offset <= found[sensor][1]
