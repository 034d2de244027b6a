"""The Model Exchange FMUs, as the model that OpenModelica's importFMU writes would call them."""

import ctypes
import zipfile

import numpy as np
import pytest
from fmpy import read_model_description, simulate_fmu
from fmpy.validation import validate_fmu

import cosim
from fmu_detector import Detector, InputError, make_model

from support.driven import driven
from support.tools import need_compiler, signals_of


class Imported:
    """It holds no event at the start, and later only when one of its three conditions rises."""

    def __init__(self, driver, start, **parameters):
        self.driver, self.fmu = driver, driver.fmu
        driver.start(start).set(**parameters)  # parameters come after initialisation
        self.next_event, self.continuous = 0.0, False
        self.before = self.conditions(start)

    def conditions(self, time):
        count = self.driver.description.numberOfEventIndicators
        indicators = (ctypes.c_double * count)()
        self.fmu.setTime(time)
        self.fmu.getEventIndicators(indicators, count)
        asked = self.continuous and self.fmu.completedIntegratorStep()[0]
        return [z > 0 for z in indicators], asked, self.next_event < time

    def evaluate(self, time, inputs):
        (signs, asked, late), (old_signs, had_asked, was_late) = self.conditions(time), self.before
        if signs != old_signs or asked > had_asked or late > was_late:
            self.fmu.enterEventMode()
            self.driver.set(**inputs)
            self.next_event = self.fmu.newDiscreteStates()[-1]
            self.fmu.enterContinuousTimeMode()
            self.continuous = True
        self.before = self.conditions(time)


@pytest.mark.parametrize("start", [0, 10, -2000, 1.6e7])
@pytest.mark.parametrize("slope", [0, 0.02])
def test_it_judges_from_any_start_time(exported, train_gate, quiet_trace, start, slope):
    signals = {name: values[:200] for name, values in signals_of(quiet_trace).items()}
    attacked = signals | {"position": signals["position"] + slope * 0.1 * np.arange(200)}
    expected = Detector(train_gate, start_time=start).run(attacked)["alarm_time"]
    with (
        driven(exported("attack"), kind="ModelExchange") as attack,
        driven(exported(), kind="ModelExchange") as detector,
    ):
        first = Imported(attack, start, attack1_kind=2, attack1_size=slope)
        second = Imported(detector, start)
        for k in range(200):
            time = start + 0.1 * k + 1e-8  # a solver finds events a little late
            first.evaluate(time, {name: values[k] for name, values in signals.items()})
            second.evaluate(time, {name: attack.get(f"{name}_out") for name in signals})
        assert detector.get("status") == 0
        assert detector.get("alarm") == bool(slope)
        assert detector.get("alarm_time") == pytest.approx(expected[-1], abs=1e-6)


def event(driver, time, **inputs):
    driver.fmu.setTime(time)
    driver.fmu.enterEventMode()
    driver.set(**inputs)
    driver.fmu.newDiscreteStates()
    driver.fmu.enterContinuousTimeMode()


def test_a_sample_is_taken_again_when_its_inputs_settle_within_the_event(exported, ramp_trace):
    signals = signals_of(ramp_trace)
    with driven(exported(), kind="ModelExchange") as detector:
        detector.start()
        for k in range(490):
            event(detector, 0.1 * k + 1e-10)
            event(detector, 0.1 * k + 1e-10, **{name: v[k] for name, v in signals.items()})
        assert (detector.get("alarm_time"), detector.get("status")) == (46.5, 0)


@pytest.mark.parametrize("block", ["detector", "attack", "plant"])
def test_the_declared_dependencies_are_those_that_an_event_shows(exported, ramp_trace, block):
    signals = signals_of(ramp_trace)
    if block == "plant":
        signals = {"position_feedback": signals["position"]}
    with driven(exported(block), kind="ModelExchange") as fmu:
        declared = {
            (need.name, output.variable.name)
            for output in fmu.description.outputs
            for need in output.dependencies
        }
        inputs = [v for v in fmu.variables.values() if v.causality == "input"]
        fmu.start()
        seen = set()
        for k in range(481):
            sample = {name: values[k] for name, values in signals.items()}
            if k in (300, 480):  # before the alarm, and in it
                state = fmu.fmu.getFMUstate()
                event(fmu, 0.1 * k, **sample)
                plain = fmu.outputs()
                for port in inputs:
                    fmu.fmu.setFMUstate(state)
                    value = sample.get(port.name, 0)
                    changed = value + 50 if port.type == "Real" else not value
                    event(fmu, 0.1 * k, **sample | {port.name: changed})
                    seen |= {(port.name, n) for n, v in fmu.outputs().items() if v != plain[n]}
                fmu.fmu.setFMUstate(state)
                fmu.fmu.freeFMUstate(state)
            event(fmu, 0.1 * k, **sample)
    assert seen <= declared
    # Where loops close, a needless dependency would make one algebraic.
    assert seen == declared or block == "detector"
    assert bool(seen) == (block != "plant")


@pytest.mark.parametrize(("backend", "fmi"), [("pythonfmu", 2), ("native", 3)])
def test_with_co_simulation_alone_no_output_depends_on_an_input(exported, backend, fmi):
    outputs = read_model_description(str(exported(backend=backend, fmi=fmi))).outputs
    assert {len(output.dependencies) for output in outputs} == {0}


def test_a_native_fmu_for_co_simulation_alone_makes_no_algebraic_loop(tmp_path):
    """OMSimulator fails on a loop through the alarm, as with a plant that stops at once."""
    need_compiler()
    options = {"backend": "native", "platforms": ["local"]}
    cosim.export("train-gate", tmp_path / "alone.fmu", model_exchange=False, **options)
    ssp = cosim.export_ssp("train-gate-fail-safe", tmp_path / "x.ssp", **options).path
    zipfile.ZipFile(ssp).extractall(tmp_path)
    descriptions = [read_model_description(str(path)) for path in tmp_path.rglob("*.fmu")]
    assert [each.modelExchange for each in descriptions] == [None] * 4
    assert all(output.dependencies == [] for each in descriptions for output in each.outputs)


@pytest.mark.parametrize(("name", "warned"), [("flow", 1), ("logLevel", 1), ("inflow", 0)])
def test_a_name_that_the_importer_cannot_take_is_warned_of(tmp_path, caplog, name, warned):
    model = make_model(
        {
            "name": "Basin",
            "sample_time": 2,
            "states": {"depth": {"disturbance": 0.02, "noise": 0.05}},
            "inputs": {name: {"range": [0, 3]}},
            "dynamics": {"A": [[0.8]], "B": [[0.2]]},
        }
    )
    assert cosim.export(model, tmp_path / "x.fmu", backend="pythonfmu").path.exists()
    assert caplog.text.count(f"'{name}' is a reserved name") == warned


def test_outputs_that_are_not_asked_for_lose_only_their_connector(exported, tmp_path):
    need_compiler()
    options = {"backend": "native", "platforms": ["local"]}
    assert "--outputs alarm," in cosim.export("train-gate", tmp_path / "x.fmu", **options).needs[-1]
    few = cosim.export("train-gate", tmp_path / "x.fmu", outputs=["status", "alarm"], **options)
    paths = str(exported()), str(few.path)
    whole, kept = map(read_model_description, paths)
    assert validate_fmu(paths[1]) == []
    assert [output.variable.name for output in kept.outputs] == ["alarm", "status"]
    names = [output.variable.name for output in whole.outputs]
    np.testing.assert_array_equal(
        *(simulate_fmu(p, stop_time=30, start_values={"speed": 1}, output=names) for p in paths)
    )
    with pytest.raises(InputError, match="no output 'alarn'; did you mean 'alarm'"):
        cosim.export("train-gate", tmp_path / "x.fmu", outputs=["alarn"])
