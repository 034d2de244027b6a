"""The library and the FMU in OpenModelica's compiler. Without one, these skip even under CI."""

import shutil
import subprocess
from itertools import product

import numpy as np
import pytest
from fmpy import simulate_fmu

import cosim
from fmu_detector import make_model

from support.tools import ROOT

pytestmark = pytest.mark.skipif(not shutil.which("omc"), reason="needs OpenModelica's omc")
PIPE = {
    "name": "Pipe",
    "sample_time": 1,
    "states": {"level": {"disturbance": 0.001, "noise": 0.01}},
    "inputs": {"flow": {"range": [0, 1]}},
    "dynamics": {"A": [[0.9]], "B": [[0.1]]},
}


def omc(folder, script):
    (folder / "script.mos").write_text(script + "\ngetErrorString();\n")
    done = subprocess.run(["omc", "script.mos"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0 and "Error" not in done.stdout, done.stdout + done.stderr
    return done.stdout


def with_benches(folder, command):
    for name, model in {
        "Gate": "train-gate",
        "Room": "thermostat",
        "Pipe": make_model(PIPE),
    }.items():
        cosim.modelica(model, folder / name)
    files = [folder / name / "package.mo" for name in ("Gate", "Room", "Pipe")]
    files += [ROOT / "examples/Thermostat.mo", ROOT / "tests/hosts/modelica/Benches.mo"]
    return omc(folder, "".join(f'loadFile("{file.as_posix()}");\n' for file in files) + command)


@pytest.fixture(scope="module")
def simulate(tmp_path_factory):
    """Runs Benches.Together for a minute. Each column has the last value of each sample time."""
    folder = tmp_path_factory.mktemp("omc")
    printed = with_benches(
        folder, 'buildModel(Benches.Together, outputFormat = "csv", cflags = "-O0");'
    )
    assert "Warning" not in printed

    def run(start=0, solver="dassl", **parameters):
        flags = [f"-startTime={start}", f"-stopTime={start + 60.05}", "-stepSize=1", f"-s={solver}"]
        if parameters:
            pairs = (f"{name.replace('_', '.')}={value}" for name, value in parameters.items())
            flags.append(f"-override={','.join(pairs)}")
        done = subprocess.run(
            [folder / "Benches.Together", *flags], cwd=folder, capture_output=True, text=True
        )
        # A block's warnings open with its name.
        assert done.returncode == 0 and "Together" not in done.stdout, done.stdout
        with (folder / "Benches.Together_res.csv").open() as file:
            names, table = file.readline().strip().split(","), np.loadtxt(file, delimiter=",")
        rows = np.searchsorted(table[:, 0], start + np.arange(601) * 0.1 + 1e-5) - 1
        return {name.strip('"'): column for name, column in zip(names, table[rows].T, strict=True)}

    return run


def test_the_example_equals_the_run_of_the_fmus(simulate):
    ours = simulate()
    theirs = cosim.simulate(cosim.load_scenario("train-gate-fail-safe").changed(stop_time=60))
    assert theirs["detector.alarm"][-1]
    for name in theirs:
        if name not in ("time", "detector.acknowledge") and "evidence" not in name:
            # omc prints 16 digits.
            np.testing.assert_allclose(ours[f"example.{name}"], theirs[name], 1e-14, err_msg=name)


@pytest.mark.parametrize(
    ("start", "solver"), [(0, "dassl"), (-2000, "dassl"), (1234.56, "dassl"), (10, "gbode")]
)
def test_attacks_and_nothing_else_raise_alarms(simulate, start, solver):
    def alarms(result):
        names = "train.detector", "train.honest", "room.detector", "pipe"
        times = [result[f"{name}.alarm_time"][-1] for name in names]
        return [None if time == -1 else round(time - start, 6) for time in times]

    quiet, attacked = (
        simulate(start, solver),
        simulate(start, solver, train_drift=0.02, room_offset=3),
    )
    assert alarms(quiet)[:3] == [None] * 3
    assert quiet["train.detector.mode"][-1] == quiet["train.honest.mode"][-1] == 2
    assert quiet["train.speed"][-1] == pytest.approx(0.2, abs=0.01)
    train, honest, room, pipe = alarms(attacked)
    assert 45 < train < 48 and honest is None and room == 50 and 55 <= pipe <= 56
    assert attacked["train.speed"][-1] < 0.01


def test_a_pulse_in_the_wrong_place_raises_the_alarm(simulate):
    result = simulate(train_early=10)
    assert result["train.detector.alarm_time"][-1] == result["train.honest.alarm_time"][-1] > 0


def test_a_model_that_holds_the_blocks_exports_as_an_fmu(tmp_path):
    with_benches(
        tmp_path, 'buildModelFMU(Benches.Heated, fmuType = "me_cs", fileNamePrefix = "Heated");'
    )
    for kind, offset in product(("ModelExchange", "CoSimulation"), (0, 3)):
        result = simulate_fmu(
            str(tmp_path / "Heated.fmu"),
            fmi_type=kind,
            start_time=100,
            stop_time=1000,
            output_interval=1,
            start_values={"offset": offset},
        )
        assert result["alarm_time"][-1] == (150 if offset else -1)
        assert offset or result["status"][-1] == 0


def test_the_example_script_imports_the_fmu(exported, tmp_path):
    shutil.copy(exported(), tmp_path / "detector.fmu")
    printed = omc(tmp_path, (ROOT / "examples/train_gate.mos").read_text())
    assert "\n46.5\n" in printed
    quiet = [tmp_path / "MonitoredTrain", "-override=drift=0", "-output=detector.alarm_time"]
    done = subprocess.run(quiet, cwd=tmp_path, capture_output=True, text=True)
    assert "detector.alarm_time=-1" in done.stdout
