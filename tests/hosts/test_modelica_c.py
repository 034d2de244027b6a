"""The C of Modelica libraries, compiled together and called as omc does, against the FMUs."""

import platform
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import cosim
from cosim.scenarios.assembly import attack_parameters, block_spec
from plant_models import bundled_models, load_model

from support.c_host import STRICT, build
from support.tools import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the host is written for Linux")
HERE = ROOT / "tests" / "hosts" / "modelica"
SCENARIOS = {"train-gate": ("train-gate-fail-safe", 60), "thermostat": ("thermostat-ramp", 3600)}


class Host:
    """Finds the blocks' C as a tool does: by the annotations of their external functions."""

    def __init__(self, folder, blocks, *flags):
        self.blocks, self.program = blocks, folder / "host"
        includes, table, folders = [], [], []
        for model, role in blocks:
            library = folder / model.replace("-", "_")
            if not library.exists():
                cosim.modelica(model, library)
            text = (library / "package.mo").read_text("utf-8")
            calls = re.search(rf"package ({role.title()}Calls)\b.*end \1;", text, re.DOTALL)[0]
            table.append("{" + ", ".join(re.findall(r'external "C" (?:\w+ = )?(\w+)', calls)) + "}")
            includes += [
                f'#include "{name}"' for name in re.findall(r'#include \\"(.+?)\\"', calls)
            ]
            folders += [f"-I{folder / path}" for path in re.findall(r'modelica://(.+?)"', calls)]
        (folder / "blocks.h").write_text(
            "\n".join([*includes, f"#define BLOCKS {','.join(table)}\n"])
        )
        build(HERE / "host.c", self.program, f"-I{HERE}", f"-I{folder}", *folders, *flags, "-lm")

    def play(self, model, role, inputs, steps=None, start=0.0, parameters=None, status=0):
        """The outputs by name, and what the block said."""
        spec = block_spec(role, load_model(model)).preset(parameters or {})
        given, ins, outs = (
            [port for port in spec.ports if port.causality == causality]
            for causality in ("parameter", "input", "output")
        )
        count = len(next(iter(inputs.values())))
        steps = np.sign(np.arange(count)) if steps is None else steps
        rows = np.column_stack([steps, *(inputs.get(p.name, np.zeros(count)) for p in ins)])
        sizes = self.blocks.index((model, role)), start, spec.period, *map(len, (given, ins, outs))
        done = subprocess.run(
            [self.program, *map(str, sizes)],
            input=np.r_[[port.start for port in given], rows.ravel()].astype(float).tobytes(),
            capture_output=True,
        )
        assert done.returncode == status, done.stderr.decode()
        columns = np.frombuffer(done.stdout).reshape(-1, len(outs)).T
        said = [line for line in done.stderr.decode().splitlines() if line.startswith("top.block")]
        return {port.name: column for port, column in zip(outs, columns, strict=True)}, said


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    blocks = [("train-gate", role) for role in ("detector", "attack", "plant")]
    flags = "-fsanitize=address,undefined", "-fno-sanitize-recover=all"
    return Host(tmp_path_factory.mktemp("host"), [*blocks, ("thermostat", "detector")], *flags)


@pytest.fixture(scope="module")
def traces():
    return {
        model: cosim.simulate(cosim.load_scenario(name).changed(stop_time=stop))
        for model, (name, stop) in SCENARIOS.items()
    }


def signals(trace, model, pattern="detector.{}"):
    return {s.name: trace[pattern.format(s.name)].astype(float) for s in load_model(model).signals}


def assert_equal_to_the_fmu(outputs, trace, role):
    for name, column in outputs.items():
        np.testing.assert_array_equal(column, trace[f"{role}.{name}"], err_msg=name)


@pytest.mark.parametrize("start", [0, -2000, 1.6e7])
@pytest.mark.parametrize("model", SCENARIOS)
def test_detectors_equal_their_fmus_from_any_start_time(host, traces, model, start):
    trace = traces[model]
    outputs, said = host.play(model, "detector", signals(trace, model), start=start)
    alarm_time = outputs.pop("alarm_time")[-1]
    assert trace["detector.alarm"][-1] and not said
    assert alarm_time - start == pytest.approx(trace["detector.alarm_time"][-1], abs=1e-6)
    assert_equal_to_the_fmu(outputs, trace, "detector")


def test_the_attack_and_the_plant_equal_their_fmus(host, traces):
    trace, scenario = traces["train-gate"], cosim.load_scenario("train-gate-fail-safe")
    ramp = attack_parameters(scenario.file.attacks[0], 1, scenario.model)
    honest = signals(trace, "train-gate", "plant.{}")
    assert_equal_to_the_fmu(
        host.play("train-gate", "attack", honest, parameters=ramp)[0], trace, "attack"
    )
    fed = {"position_feedback": trace["attack.position_out"], "fail_safe": trace["detector.alarm"]}
    assert_equal_to_the_fmu(host.play("train-gate", "plant", fed)[0], trace, "plant")


def test_a_compiler_that_fuses_multiplications_changes_nothing(traces, tmp_path):
    fused = platform.machine() == "x86_64" and " fma " in Path("/proc/cpuinfo").read_text()
    host = Host(tmp_path, [("train-gate", "plant")], "-O2", *(["-mfma"] if fused else []))
    trace = traces["train-gate"]
    fed = {"position_feedback": trace["attack.position_out"], "fail_safe": trace["detector.alarm"]}
    assert_equal_to_the_fmu(host.play("train-gate", "plant", fed)[0], trace, "plant")


@pytest.mark.parametrize(("early", "alarm"), [(0, False), (100, True)])
def test_a_pulse_between_samples_is_an_event(host, quiet_trace, early, alarm):
    inputs = {name: column[:600] for name, column in signals(quiet_trace, "train-gate").items()}
    at = int(inputs["sensor_1"].argmax()) - early
    inputs = {name: np.insert(column, at, [column[at]] * 2) for name, column in inputs.items()}
    inputs["sensor_1"] = np.arange(602) == at
    steps = np.insert(np.sign(np.arange(600.0)), at, [0.3, 0.4])
    outputs, _ = host.play("train-gate", "detector", inputs, steps)
    assert outputs["alarm"][-1] == alarm
    assert alarm or outputs["mode"][-1] == 2


def test_a_tool_that_passes_over_samples_is_told_once(host, traces):
    inputs = {name: c[::2] for name, c in signals(traces["thermostat"], "thermostat").items()}
    steps = 2 * np.sign(np.arange(len(inputs["heater"])))
    outputs, said = host.play("thermostat", "detector", inputs, steps)
    assert outputs["status"][-1] == 3
    assert len([line for line in said if "passes over samples" in line]) == 1


def test_a_bad_parameter_and_a_rollback_stop_the_simulation(host):
    inputs = {"position": np.zeros(4)}
    _, said = host.play("train-gate", "attack", inputs, parameters={"attack1_kind": 99}, status=3)
    assert "kind must be" in said[0]
    _, said = host.play("train-gate", "detector", inputs, [0, 1, 1, -2], status=3)
    assert "went back" in said[-1]


def test_the_bundled_models_compile_as_one_unit_without_a_warning(tmp_path):
    models = [model for model in bundled_models() if model != "c-town"]  # which is slow to design
    blocks = [(model, role) for model in models for role in ("detector", "attack", "plant")]
    Host(tmp_path, blocks, *STRICT, "-fsyntax-only")
