"""While at most one listed signal lies, it stays a suspect and the truth stays within bounds."""

import numpy as np
import pytest

import cosim
from cosim.results.coverage import Coverage
from fmu_detector import Detector, InputError, make_model
from fmu_detector.fmi.detector_block import detector_block
from fmu_detector.model.file import with_settings

from support.hybrid_plants import hybrid_case
from support.random_plants import random_case
from support.tools import need_compiler, signals_of


def isolating(model, signals=True):
    return with_settings(model, detector={"isolate": signals})


def lying(model, signals, rng):
    """One signal of any kind goes wrong, at once or by degrees."""
    liar = model.signals[rng.integers(len(model.signals))]
    values, since = np.array(signals[liar.name], float), np.arange(len(signals[liar.name])) - 20
    if liar in model.switches:
        values[since >= 0] = rng.random((since >= 0).sum()) < 0.5
    else:
        values += (since >= 0) * rng.choice([-3, 3]) * (since / 30 if rng.random() < 0.5 else 1)
    return liar.name, signals | {liar.name: values}


def assert_promise(verdicts, liar, states):
    alarmed = np.logical_or.accumulate(verdicts["alarm"])
    assert verdicts[f"{liar}_suspect"].tolist() == alarmed.tolist()
    assert (verdicts["status"] != 8).all()
    for name, truth in states.items():
        low, high = verdicts[f"{name}_lower"], verdicts[f"{name}_upper"]
        assert (np.maximum(low - truth, truth - high)[3:] < 1e-8).all(), name
    return alarmed.any()


def test_the_promise_holds_on_random_linear_plants():
    caught = 0
    for seed in range(16):
        case = random_case(seed, 60, time="discrete", missing=0, skew=0)
        liar, signals = lying(case.model, case.signals, np.random.default_rng(seed))
        states = dict(zip((state.name for state in case.model.states), case.states.T, strict=True))
        caught += assert_promise(Detector(isolating(case.model)).run(signals), liar, states)
    assert caught >= 10


@pytest.mark.parametrize("seed", [1, 2])
def test_the_promise_holds_on_nonlinear_plants_and_c_agrees(seed):
    need_compiler()
    model, signals, states = hybrid_case(seed, 30)
    signals["x0"][20:] += 0.5
    model = isolating(model, ["x0", "u"])
    python, native = (Detector(model, engine).run(signals) for engine in ("python", "native"))
    assert assert_promise(native, "x0", states)
    for name in python:
        np.testing.assert_allclose(python[name], native[name], 1e-5, 1e-5, err_msg=name)


@pytest.mark.parametrize("engine", ["python", "native"])
def test_a_trusted_reading_is_the_reading_until_it_is_a_suspect(train_gate, ramp_trace, engine):
    if engine == "native":
        need_compiler()
    signals, truth = signals_of(ramp_trace), ramp_trace["plant.true_position"]
    verdicts = Detector(isolating(train_gate), engine).run(signals)
    assert assert_promise(verdicts, "position", {"position": truth})
    suspect, trusted = verdicts["position_suspect"], verdicts["position_trusted"]
    assert trusted[~suspect].tolist() == signals["position"][~suspect].tolist()
    assert np.abs(trusted - truth)[500:].max() < 1 < np.abs(signals["position"] - truth)[600:].min()
    assert verdicts["speed_trusted"].tolist() == signals["speed"].tolist()
    assert verdicts["sensor_1_suspect"][[470, -1]].tolist() == [True, False]


@pytest.mark.parametrize("engine", ["python", "native"])
def test_a_second_liar_is_reported_and_an_acknowledgement_starts_again(
    train_gate, quiet_trace, engine
):
    if engine == "native":
        need_compiler()
    signals = signals_of(quiet_trace)
    signals["speed"][100:200] += 3
    signals["position"][150:200] += 3
    signals["position"][350:] -= 3
    detector = Detector(isolating(train_gate), engine)
    before = detector.run({name: values[:300] for name, values in signals.items()})
    assert before["status"][[149, 150, 299]].tolist() == [0, 8, 8]
    assert before["speed_suspect"][100:].all() and not before["position_suspect"].any()
    detector.acknowledge()
    after = detector.run({name: values[300:400] for name, values in signals.items()})
    assert after["position_suspect"].tolist() == after["alarm"].tolist() == [0] * 50 + [1] * 50
    assert not after["speed_suspect"].any() and not after["status"].any()


@pytest.mark.parametrize("engine", ["python", "native"])
def test_a_forged_edge_leaves_no_trace_after_an_acknowledgement(train_gate, quiet_trace, engine):
    if engine == "native":
        need_compiler()
    signals, truth = signals_of(quiet_trace), quiet_trace["plant.true_position"][300:440]
    signals["sensor_1"][200] = 1
    signals["position"][400:] += 25
    detector = Detector(isolating(train_gate), engine)
    assert detector.run({name: values[:300] for name, values in signals.items()})["alarm"][-1]
    detector.acknowledge()
    after = detector.run({name: values[300:440] for name, values in signals.items()})
    assert after["alarm"].argmax() == 100 and assert_promise(after, "position", {"position": truth})
    assert np.abs(after["position_trusted"] - truth).max() < 0.5


def test_a_signal_can_be_taken_back_in_before_the_start(train_gate):
    spec = detector_block(train_gate)
    instance = spec.instantiate()
    for ignored in (1.0, 0.0):
        instance.values[spec.places["position_ignored"]] = ignored
        instance.start(0.0)
    for k in range(60):
        instance.values[spec.places["position"]] = 20.0 * (k == 59)
        instance.do_step(0.1 * k, 0.1)
    assert instance.values[spec.places["alarm"]]


@pytest.mark.parametrize("engine", ["python", "native"])
def test_the_status_says_when_ignoring_a_sensor_stops_the_test_for_drift(engine):
    if engine == "native":
        need_compiler()
    outputs = {name: {"equals": "x", "noise": {"sigma": 0.1}} for name in "ab"}
    model = make_model(
        {"name": "walk", "sample_time": 1, "states": {"x": {"disturbance": {"sigma": 0.01}}}}
        | {"outputs": outputs, "dynamics": {"A": [[1]]}}
    )
    signals = {name: np.zeros(20) for name in "ab"}
    statuses = [
        Detector(model, engine, ignore=each).run(signals)["status"][-1] for each in ([], ["b"])
    ]
    assert statuses == [0, 2]
    assert "(Conflict F) needs b" in Coverage(model, str, ["b"]).warnings("it")[0]


@pytest.mark.parametrize("engine", ["python", "native"])
def test_an_ignored_sensor_raises_no_alarm_and_hides_no_other(train_gate, quiet_trace, engine):
    if engine == "native":
        need_compiler()
    signals = signals_of(quiet_trace)
    del signals["speed"]
    signals["position"][300:] += 1
    verdicts = Detector(isolating(train_gate), engine, ignore=["speed"]).run(signals)
    assert verdicts["alarm"].argmax() == 300 and not verdicts["status"][50:300].any()
    errors = verdicts["speed_trusted"] - quiet_trace["plant.true_speed"]
    assert np.abs(errors[50:300]).max() < 0.1 and not verdicts["speed_suspect"].any()


@pytest.mark.parametrize("backend", ["pythonfmu", "native"])
def test_the_fmu_takes_a_signal_out_by_its_parameter(backend):
    if backend == "native":
        need_compiler()
    attack = {"signal": "speed", "kind": "offset", "size": 2, "start": 8}
    scenario = cosim.load_scenario("train-gate-ramp").changed(attacks=[attack], stop_time=10)
    for ignored in (False, True):
        parts = {"detector": {"parameters": {"speed_ignored": ignored}}}
        trace = cosim.simulate(scenario.changed(components=parts), backend=backend)
        assert trace["detector.alarm"].any() != ignored and trace["detector.status"][-1] == 0


def test_the_train_passes_the_crossing_on_its_trusted_position():
    trace = cosim.simulate("train-gate-isolated", backend=None)
    assert trace["detector.alarm"].any() and not trace["plant.safety_violation"].any()
    assert trace["plant.true_position"][-1] > 100


def test_only_listed_signals_get_ports_and_a_wrong_name_is_refused(train_gate):
    ports = Detector(isolating(train_gate, ["sensor_1", "position"])).step(
        {signal.name: 0 for signal in train_gate.signals}
    )
    assert list(ports)[-3:] == ["position_suspect", "sensor_1_suspect", "position_trusted"]
    with pytest.raises(InputError, match=r"detector.isolate.*did you mean 'position'"):
        isolating(train_gate, ["positon"])
    with pytest.raises(InputError, match=r"detector.isolate.*must be true, or a list"):
        isolating(train_gate, 3)
