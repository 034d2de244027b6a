import re
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import cosim
from fmu_detector import InputError, make_model

from support.foreign import python_fmu, traced
from support.tools import first, need_compiler

CLOCK = """
from pythonfmu import Fmi2Causality, Fmi2Slave, Real


class Clock(Fmi2Slave):
    def __init__(self, **arguments):
        super().__init__(**arguments)
        self.given = self.now = self.steps = self.echo = 0.0
        self.stop = 1e9
        self.register_variable(Real("given", causality=Fmi2Causality.input))
        self.register_variable(Real("stop", causality=Fmi2Causality.input))
        for name in ("now", "steps", "echo"):
            self.register_variable(Real(name, causality=Fmi2Causality.output))

    def do_step(self, time, step):
        self.now, self.steps, self.echo = time + step, self.steps + 1, self.given
        return time < self.stop
"""


@pytest.fixture(scope="module")
def clock(tmp_path_factory):
    """An FMU that this project's exporter had no hand in."""
    return python_fmu(tmp_path_factory.mktemp("clock"), "foreign_clock", CLOCK)


def clocks(clock, **keys):
    components = {
        name: {"fmu": clock, "step": step}
        for name, step in (("fine", 0.25), ("slow", 3), ("even", 1))
    }
    connections = {"even.given": "fine.now", "fine.given": "slow.now"}
    return cosim.make_scenario(
        {"stop_time": 7, "step": 1, "components": components, "connections": connections, **keys}
    )


@pytest.mark.parametrize("loop", ["plain", "compiled"])
@pytest.mark.parametrize(("stepping", "lag"), [("gauss-seidel", 0), ("jacobi", 1)])
def test_step_sizes_and_stepping_orders(clock, loop, stepping, lag):
    need_compiler()
    trace = traced(clocks(clock, stepping=stepping), loop)
    assert trace["fine.steps"].tolist() == [4 * k for k in range(8)]
    assert trace["slow.now"].tolist() == [0, 0, 0, 3, 3, 3, 6, 6]
    assert trace["fine.echo"].tolist() == [0, 0, 0, 0, 3, 3, 3, 6]
    assert trace["even.echo"].tolist() == [max(k - lag, 0) for k in range(8)]


@pytest.mark.parametrize("loop", ["plain", "compiled"])
def test_pythonfmus_failed_step_is_an_error_and_not_the_end(clock, loop):
    need_compiler()
    scenario = cosim.make_scenario(
        {
            "stop_time": 9,
            "step": 1,
            "components": {"c": {"fmu": clock, "parameters": {"stop": 4.0}}},
        }
    )
    with pytest.raises(InputError, match=r"c \(Clock.fmu\): failed at 4 s"):
        traced(scenario, loop)


@pytest.mark.parametrize("stepping", ["gauss-seidel", "jacobi"])
def test_the_compiled_loop_gives_the_plain_loops_results(backend, stepping):
    need_compiler()
    scenario = cosim.load_scenario("train-gate-fail-safe").changed(
        stepping=stepping, stop_time=420, start_time=-3
    )
    np.testing.assert_equal(
        traced(scenario, "plain", backend), traced(scenario, "compiled", backend)
    )


def test_an_fmi_3_plant_with_its_own_step(exported):
    plant = {"fmu": exported("plant", fmi=3), "step": 0.05, "parameters": {"noise": 0}}
    scenario = cosim.load_scenario("train-gate-ramp").changed(
        components={"plant": plant}, stop_time=50
    )
    assert first(cosim.simulate(scenario), "detector.alarm") == 46.5


def problems(**content):
    with pytest.raises(InputError) as caught:
        cosim.simulate(cosim.make_scenario({"model": "train-gate", "stop_time": 1, **content}))
    return str(caught.value)


def test_wrong_ports_types_and_parameters_are_all_named_before_the_run():
    text = problems(
        connections={
            "plant.fail_safe": "detector.position_lower",
            "detector.acknowlege": "plant.gate_down",
            "attack.speed": "plnt.speed",
            "attack.position": "plant.speed",
        },
        components={"plant": {"parameters": {"sed": 1, "noise": "loud"}}},
    )
    for words in (
        "is Boolean, but detector.position_lower is Real",
        "'acknowledge'",
        "'plant'",
        "is in m, but plant.speed is in m/s",
        "'seed'",
        "must be Integer",
    ):
        assert words in text


def test_a_missing_source_file_or_binary_is_named(exported, clock, tmp_path):
    assert "attack.position has no source" in problems(components={"plant": {"fmu": clock}})
    assert "no such file" in problems(components={"plant": {"fmu": "gone.fmu"}})
    with (
        zipfile.ZipFile(exported("plant")) as whole,
        zipfile.ZipFile(tmp_path / "bare.fmu", "w") as bare,
    ):
        for name in whole.namelist():
            bare.writestr(name.replace("binaries/", "binaries/other-"), whole.read(name))
    assert "bare.fmu has no binary for" in problems(
        components={"plant": {"fmu": tmp_path / "bare.fmu"}}
    )


def test_mistakes_in_a_scenario_are_named_by_key():
    attacks = [
        {"signal": "sensor_1", "kind": "ramp", "size": 1},
        {"signal": "sped", "kind": "sine", "start": 2, "end": 1},
    ]
    text = problems(attacks=attacks, stop_time=-1)
    for place in (
        "attacks[1].kind",
        "attacks[2].signal",
        "attacks[2].size",
        "attacks[2].period",
        "attacks[2].end",
        "stop_time",
    ):
        assert f"{place}: " in text


def test_a_run_writes_its_three_files_with_users_text_as_text(train_gate, tmp_path):
    nasty = '<script>alert("$x^$")</script>'
    modes = {
        nasty if name == "approach" else name: mode
        for name, mode in train_gate.document["modes"].items()
    }
    transitions = [
        {**train_gate.document["transitions"][0], "from": nasty},
        train_gate.document["transitions"][1],
    ]
    model = make_model(
        {
            **train_gate.document,
            "name": nasty,
            "modes": modes,
            "transitions": transitions,
            "initial_mode": nasty,
        }
    )
    attack = {"signal": "position", "kind": "ramp", "size": 0.02}
    scenario = cosim.make_scenario(
        {"name": nasty, "model": model, "stop_time": 60, "noise": "none", "attacks": [attack]}
    )
    cosim.run(scenario, tmp_path / "a é")
    result, page = (
        cosim.load_result(tmp_path / "a é"),
        (tmp_path / "a é" / "report.html").read_text(),
    )
    (episode,) = result.summary["detectors"]["detector"]["episodes"]
    assert (
        episode["explanation"]
        == "at 46.5 s position is at least 45.03 m, but sensor_1, which trips at 45 m, is silent"
    )
    assert [suspect["signal"] for suspect in episode["suspects"]] == ["position", "sensor_1"]
    assert first(result.trace(), "detector.alarm") == result.alarm_time == 46.5
    assert episode["explanation"] in page
    assert episode["diagnosis"] in page
    assert nasty not in page
    markup, scripts = re.subn(r"(?s)<script.*?</script>", "", page)
    assert scripts == 3  # Bokeh, the plot's data, and the code that shows it
    assert markup.count('src="data:image') == markup.count("src=") == 2
    assert "script>" not in markup.replace("noscript>", "")


def test_fmpy_still_hears_its_own_fmus_afterwards(exported):
    script = (
        "import cosim, fmpy, gc, sys; cosim.simulate('thermostat-ramp'); gc.collect();"
        "fmpy.simulate_fmu(sys.argv[1], stop_time=3, output_interval=0.3, fmi_type='CoSimulation')"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, exported()], capture_output=True, text=True
    )
    assert (done.returncode, "passes over samples" in done.stdout) == (0, True)
