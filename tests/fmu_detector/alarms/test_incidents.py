"""One attack is one incident, whose suspects hold the signal that lies."""

import numpy as np
import pytest

import cosim
from cosim.results.digest import Digest
from fmu_detector import make_model
from fmu_detector.alarms import reruns
from fmu_detector.alarms.diagnosis import diagnosis_text
from fmu_detector.alarms.incidents import Incidents
from fmu_detector.detector import Judge

from support.random_plants import random_case
from support.tools import incidents_of, samples_of, signals_of, write_log


def names(incident):
    return [suspect.signal for suspect in incident.suspects]


def assert_band_holds(suspect, error):
    times, low, high = suspect.band
    assert np.isfinite(high - low).any()
    assert (low - 1e-9 <= error(times)).all() and (error(times) <= high + 1e-9).all()


def test_at_the_alarm_sensor_and_switch_cannot_be_told_apart(train_gate, ramp_trace):
    signals = {name: values[:470] for name, values in signals_of(ramp_trace).items()}
    (incident,) = incidents_of(train_gate, signals)
    assert names(incident) == ["position", "sensor_1"]


@pytest.mark.parametrize("chunk", [7, 333, 10_000])
def test_the_next_guard_clears_the_switch_however_the_log_is_cut(train_gate, ramp_trace, chunk):
    (incident,) = incidents_of(train_gate, signals_of(ramp_trace), chunk)
    (suspect,) = incident.suspects
    assert suspect.signal == "position" and incident.start < 47 and incident.end > 180
    assert_band_holds(suspect, lambda times: 0.02 * (times - 0.05) + 0.001)
    _, time, low, high = suspect.errors.worst
    assert time > 180 and high - low < 0.4


def test_a_spoofed_switch_is_named_alone(train_gate, quiet_trace):
    signals = signals_of(quiet_trace)
    signals["sensor_2"][200:205] = 1
    assert [names(each) for each in incidents_of(train_gate, signals)] == [["sensor_2"]]


def test_two_faults_at_once_are_named_as_a_pair(train_gate, quiet_trace):
    signals = signals_of(quiet_trace)
    signals["position"][200:] += 3
    signals["speed"][200:] += 3
    (incident,) = incidents_of(train_gate, signals)
    assert incident.pairs == [["position", "speed"]]


def test_a_later_fault_is_a_second_incident_and_each_ends_with_its_cause(train_gate, quiet_trace):
    signals = signals_of(quiet_trace)
    signals["speed"][100:400] += 3
    signals["sensor_2"][200:205] = 1
    first, second = incidents_of(train_gate, signals)
    assert (names(first), first.first) == (["speed"], 100) and 400 <= first.last < 430
    assert diagnosis_text(train_gate, second, str).startswith("If just one more signal is false")
    assert (names(second), second.first) == (["sensor_2"], 200) and second.last < 230


def test_sensors_that_are_forged_one_by_one_are_not_put_down_to_as_many_inputs():
    """Each input alone would explain the two sensors of its state."""
    states = {f"x{at}": {"disturbance": 0.001} for at in range(3)}
    outputs = {f"{y}{at}": {"equals": f"x{at}", "noise": 0.01} for at in range(3) for y in "ab"}
    model = make_model(
        {"name": "three", "sample_time": 1, "states": states, "outputs": outputs}
        | {"inputs": {f"u{at}": {"range": [-0.2, 0.2]} for at in range(3)}}
        | {"dynamics": {"A": 0.5 * np.eye(3), "B": np.eye(3)}}
    )
    signals = {signal.name: np.zeros(250) for signal in model.signals}
    for at in range(3):
        signals[f"a{at}"][50 + 60 * at :] = signals[f"b{at}"][50 + 60 * at :] = 0.1
    assert [names(each) for each in incidents_of(model, signals)] == [[]]


def limits(count, **alarm):
    """Signals that each keep within ±1, and have nothing to do with each other."""
    signals = [f"y{at}" for at in range(count)]
    automata = {f"{y}_limits": {"outputs": {y: {"equals": "0", "noise": 1}}} for y in signals}
    document = {"name": "limits", "sample_time": 1, "automata": automata, "alarm": alarm}
    model = make_model(document | {"outputs": {y: {} for y in signals}})
    return model, {y: np.zeros(3000) for y in signals}


@pytest.mark.parametrize("told", [True, False])
def test_a_standing_alarm_masks_no_other_fault(told):
    model, signals = limits(3)
    signals["y0"][200:] = 5
    signals["y1"][1000:1200] = signals["y1"][2000:2100] = signals["y2"][2050:2060] = -9
    found = incidents_of(model, signals, 700, told)
    assert [(names(each), each.first, each.last) for each in found] == [
        (["y0"], 200, 2999),
        (["y1"], 1000, 1199),
        (["y1"], 2000, 2099),
        (["y2"], 2050, 2059),
    ]
    assert_band_holds(found[1].suspects[0], lambda times: -9 * ((times >= 1000) & (times < 1200)))


def test_three_faults_at_once_are_several_and_mask_no_fourth():
    model, signals = limits(4)
    for name in ("y0", "y1", "y2"):
        signals[name][200:] = 5
    signals["y3"][1000:1010] = 5
    several, fourth = incidents_of(model, signals)
    assert (names(several), several.signals, names(fourth)) == ([], ["y0", "y1", "y2"], ["y3"])


def test_a_standing_alarm_gives_no_votes_to_an_outlier():
    model, signals = limits(2, k=2, n=3)
    signals["y0"][200:] = 5
    signals["y1"][[100, 500, 1000, 1001]] = 5
    assert [(names(each), each.first) for each in incidents_of(model, signals)] == [
        (["y0"], 201),
        (["y1"], 1001),
    ]


def test_votes_are_remembered_however_the_log_is_cut():
    model, signals = limits(2, k=3, n=200)
    signals["y0"][200:] = 5
    signals["y1"][[1000, 1060, 1120]] = 5
    for chunk in (10, 3000):
        assert [each.first for each in incidents_of(model, signals, chunk)] == [202, 1120]


def test_a_gap_in_the_samples_ends_no_incident():
    model, signals = limits(2)
    signals["y0"][200:] = 5
    samples, judge, incidents = samples_of(model, signals), Judge(model), Incidents(model)
    for part in (samples.part(0, 300), samples.part(900, 1000)):
        incidents.add(judge.run(part), part, judge.failed)
    assert [(case.first, case.last) for case in incidents.cases] == [(200, 999)]


def test_each_episode_has_the_suspects_of_its_own_incident():
    model, signals = limits(2)
    signals["y0"][[100, 250]] = signals["y1"][[180, 330]] = 5
    samples, judge, digest = samples_of(model, signals), Judge(model), Digest(model, False)
    digest.add(judge.run(samples), samples, judge.failed)
    blamed = [each["suspects"][0]["signal"] for each in digest.summary()["episodes"]]
    assert blamed == ["y0", "y1", "y0", "y1"]


@pytest.mark.parametrize("liar", ["limit", "flow"])
def test_an_input_that_only_a_switch_reads_or_that_acts_late_can_be_a_suspect(liar):
    inputs = {"limit": {"range": [-9, 9]}, "flow": {"range": [-1, 1], "delay": 2.5}}
    model = make_model(
        {"name": "tank", "sample_time": 1, "inputs": inputs}
        | {"states": {"level": {"disturbance": 0.001, "noise": 0.01}}}
        | {"dynamics": {"time": "continuous", "equations": {"level": "flow - 0.1*level"}}}
        | {"switches": {"high": {"on": "level - limit >= 0"}}}
    )
    signals = {name: np.zeros(60) for name in ("level", "flow", "high")} | {"limit": np.ones(60)}
    signals[liar][30:] = -1
    (incident,) = incidents_of(model, signals)
    assert liar in names(incident)


def test_the_work_grows_with_the_automata_in_conflict_and_not_with_the_model(monkeypatch):
    judged, run = [], reruns.Rerun.run
    monkeypatch.setattr(
        reruns.Rerun, "run", lambda *given: judged.append(len(given[1].numbers)) or run(*given)
    )
    work = []
    for count in (2, 4):
        model, signals = limits(count)
        signals["y1"][1000:1100] = 5
        judged.clear()
        assert [names(each) for each in incidents_of(model, signals)] == [["y1"]]
        work.append(sum(judged))
    assert 0 < work[0] == work[1] < 1000


def test_a_signal_that_explains_only_by_blinding_is_ranked_last():
    """With no input, nothing says where the level may go."""
    states = {name: {"disturbance": 0.001, "noise": 0.01} for name in ("level", "heat")}
    model = make_model(
        {"name": "tank", "sample_time": 1, "states": states}
        | {"inputs": {"flow": {"range": [-50, 50]}}, "dynamics": {"A": np.eye(2), "B": [[1], [0]]}}
    )
    signals = {name: np.zeros(100) for name in ("level", "heat", "flow")}
    signals["level"][50:] = 1
    (incident,) = incidents_of(model, signals)
    ranked = [(each.signal, each.weak) for each in incident.suspects]
    assert ranked == [("level", False), ("flow", True)]
    assert "level or flow. The evidence against flow is weak" in diagnosis_text(
        model, incident, str
    )


@pytest.mark.parametrize(("again", "count"), [(600, 1), (1500, 2)])
def test_a_lie_that_nothing_shows_to_be_over_may_recur_for_longer(again, count):
    states = {"level": {"disturbance": 0.001, "noise": 0.01}}
    model = make_model(
        {"name": "tank", "sample_time": 1, "states": states, "dynamics": {"A": [[1]]}}
    )
    level = np.cumsum(np.isin(np.arange(1600), (100, again)))
    assert len(incidents_of(model, {"level": level})) == count


@pytest.mark.parametrize("seed", range(12))
def test_the_attacked_sensor_is_a_suspect_and_its_band_holds_the_offset(seed, monkeypatch):
    monkeypatch.setattr("fmu_detector.fmi.compiler.can_compile", lambda: False)
    case = random_case(seed, 100, votes=1, time="discrete", missing=0, skew=0)
    sensor, offset = case.model.reals[0].name, (-1) ** seed * 6.0
    signals = {**case.signals, sensor: case.signals[sensor] + offset * (np.arange(100) >= 50)}
    (incident,) = incidents_of(case.model, signals)
    assert incident.first >= 50
    (suspect,) = (each for each in incident.suspects if each.signal == sensor)
    assert_band_holds(suspect, lambda times: offset * (times > 49.5 * case.model.sample_time))


def test_the_summary_has_one_incident_beside_its_episodes(ramp_trace, tmp_path):
    log = write_log(tmp_path / "log.csv", ramp_trace["time"], signals_of(ramp_trace))
    summary = cosim.monitor("train-gate", log, tmp_path / "x.csv", report=False).summary
    detector = summary["detectors"]["detector"]
    (incident,), (first, last) = detector["incidents"], detector["episodes"]
    assert (incident["start"], incident["end"]) == (first["start"], last["end"])
    assert (incident["suspects"], incident["explanation"]) == (["position"], first["explanation"])
    assert incident["diagnosis"].startswith(
        "If just one signal is false, it is position. It read 3."
    )
    low, high = first["suspects"][0]["offset"]
    assert low <= 0.02 * first["start"] <= high
