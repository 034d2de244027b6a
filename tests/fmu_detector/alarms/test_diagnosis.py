import numpy as np
import pytest

import cosim
from fmu_detector import Detector
from fmu_detector.alarms import budget, diagnosis
from fmu_detector.alarms.diagnosis import diagnose

from support.random_plants import random_case
from support.tools import samples_of, signals_of, write_log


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


def test_a_budget_bounds_the_work_and_still_names_the_sensor(train_gate, ramp_trace, monkeypatch):
    samples, judged, run = samples_of(train_gate, signals_of(ramp_trace)), [], diagnosis.Judge.run
    monkeypatch.setattr(
        diagnosis.Judge,
        "run",
        lambda self, part: judged.append(len(part.numbers)) or run(self, part),
    )
    widths = []
    for work in (1e7, 12_000):
        allowed = budget.Budget(work)
        judged.clear()
        found = {
            s.signal: s.offset for s in diagnose(train_gate, samples, 465, 465, budget=allowed)
        }
        assert sum(judged) * budget.sample_work(train_gate) <= work
        assert bool(allowed.cuts) == (work < 1e7)
        assert found["position"][0] <= 0.02 * 46.5 <= found["position"][1]
        widths.append(found["position"][1] - found["position"][0])
    assert widths[0] < widths[1]
    assert diagnose(train_gate, samples, 465, 465, budget=budget.Budget(100)) is None


def test_the_summary_says_when_diagnosis_was_cut_short(quiet_trace, tmp_path, monkeypatch):
    signals = signals_of(quiet_trace)
    signals["position"][200:] += 3
    signals = {name: values[:260] for name, values in signals.items()}
    log = write_log(tmp_path / "log.csv", quiet_trace["time"][:260], signals)
    for cut in (False, True):
        summary = cosim.monitor("train-gate", log, tmp_path / "x.csv", report=False).summary
        assert summary["detectors"]["detector"]["episodes"][0]["diagnosis_cut_short"] is cut
        assert any("cut short" in warning for warning in summary["warnings"]) is cut
        monkeypatch.setattr(budget, "_ALWAYS", 0)
