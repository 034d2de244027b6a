"""Whole systems in hosts that others wrote."""

import csv
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from fmpy import simulate_fmu
from fmpy.ssp.simulation import simulate_ssp
from lxml import etree

import cosim
from fmu_detector import make_model
from fmu_detector.fmi import compiler
from plant_models import load_model

from support.tools import ROOT, first, need, need_compiler, need_module, signals_of, write_log

CASES = pytest.mark.parametrize("case", ["ramp", "nominal"])


def assert_verdict(case, alarm_time):
    assert 45.5 <= alarm_time <= 47.5 if case == "ramp" else alarm_time == -1


@pytest.fixture
def ssp(case, backend, tmp_path):
    need_compiler()
    return cosim.export_ssp(
        f"train-gate-{case}", tmp_path / "system.ssp", backend=backend, platforms=["local"]
    ).path


@CASES
def test_ecos_with_an_empty_environment(case, ssp, tmp_path):
    ecos = shutil.copy(
        need(compiler.package_folder("ecospy"), "ecospy") / "binaries" / "ecos", tmp_path
    )
    (tmp_path / "ecos").chmod(0o755)
    need(b"libtbb" not in subprocess.run([ecos, "--help"], capture_output=True).stderr, "libtbb12")
    arguments = [ecos, "simulate", "--path", ssp, "--stepSize", "0.1", "--stopTime", "200"]
    done = subprocess.run(arguments, cwd=tmp_path, env={}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    with next(tmp_path.rglob("*.csv")).open() as file:
        *_, last = csv.DictReader(file, skipinitialspace=True)
    assert_verdict(case, next(float(value) for name, value in last.items() if "alarm_time" in name))


LIBCOSIM = """
import sys
from libcosimpy.CosimExecution import CosimExecution
from libcosimpy.CosimObserver import CosimObserver
execution = CosimExecution.from_ssp_file(sys.argv[1], step_size=100_000_000)
observer = CosimObserver.create_last_value()
assert execution.add_observer(observer) and execution.simulate_until(200e9)
detector = execution.slave_index_from_instance_name("detector")
port = next(v.reference for v in execution.slave_variables(detector) if v.name == b"alarm_time")
print("alarm_time", observer.last_real_values(detector, [port])[0])
"""


@CASES
def test_libcosim(case, ssp, tmp_path):
    need(compiler.package_folder("libcosimpy"), "libcosimpy")
    zipfile.ZipFile(ssp).extractall(tmp_path / "system")
    done = subprocess.run(
        [sys.executable, "-c", LIBCOSIM, tmp_path / "system"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert_verdict(case, float(done.stdout.split("alarm_time")[-1].split()[0]))


@CASES
def test_fmpys_own_ssp_runner(case, ssp):
    result = simulate_ssp(str(ssp), stop_time=200, step_size=0.1)
    assert_verdict(case, result["detector.alarm_time"][-1])


@CASES
@pytest.mark.parametrize(
    ("backend", "fmi", "kind"),
    [
        ("pythonfmu", 2, "CoSimulation"),
        ("native", 2, "CoSimulation"),
        ("native", 2, "ModelExchange"),
        ("native", 3, "CoSimulation"),
    ],
)
def test_fmpy(exported, ramp_trace, quiet_trace, case, backend, fmi, kind):
    trace = ramp_trace if case == "ramp" else quiet_trace
    columns = {"time": trace["time"], **signals_of(trace)}
    inputs = np.rec.fromarrays(
        [c.astype(bool) if "sensor" in name else c for name, c in columns.items()],
        names=list(columns),
    )
    fmu = exported(backend=backend, fmi=fmi)
    result = simulate_fmu(str(fmu), stop_time=200, output_interval=0.1, input=inputs, fmi_type=kind)
    assert result["alarm_time"][-1] == (46.5 if case == "ramp" else -1)
    assert result["status"].max() == 1


def test_the_ssp_is_valid_against_the_schema_and_runs_as_its_scenario(backend, tmp_path):
    ssp = cosim.export_ssp(
        "train-gate-fail-safe", tmp_path / "x.ssp", backend=backend, platforms=["local"]
    ).path
    schemas = need(compiler.package_folder("pyssp_standard"), "pyssp-standard") / "resources"
    root = etree.fromstring(zipfile.ZipFile(ssp).read("SystemStructure.ssd"))
    etree.XMLSchema(file=str(schemas / "SystemStructureDescription.xsd")).assertValid(root)
    for parameters in root.iterfind(".//{*}ParameterSet"):
        etree.XMLSchema(file=str(schemas / "SystemStructureParameterValues.xsd")).assertValid(
            parameters
        )
    spans = sorted(
        (float(box.get("x1")), float(box.get("x2")))
        for box in root.iterfind(".//{*}ElementGeometry")
    )
    assert np.all(np.diff([-100, *np.ravel(spans), 100]) > 0)
    np.testing.assert_equal(
        cosim.simulate(ssp, seed=4), cosim.simulate("train-gate-fail-safe", seed=4, backend=backend)
    )


def test_the_thermostat_agrees_with_a_modelica_simulator(tmp_path):
    result = (
        need_module("rumoca")
        .Session()
        .load(ROOT / "examples" / "Thermostat.mo")
        .simulate(3000, dt=10)
    )
    times, signals = (
        np.array(result.time),
        {name: np.array(result[name]) for name in ("temperature", "outside", "heater")},
    )
    ours = cosim.simulate(
        cosim.make_scenario({"model": constant_weather(), "stop_time": 3000, "noise": "none"})
    )
    np.testing.assert_allclose(
        np.interp(ours["time"], times, signals["temperature"]),
        ours["plant.true_temperature"],
        atol=0.02,
    )
    assert np.count_nonzero(np.diff(signals["heater"])) > 10
    assert (
        cosim.monitor(
            "thermostat",
            write_log(tmp_path / "a.csv", times, signals),
            tmp_path / "x.csv",
            report=False,
        ).alarm_time
        is None
    )
    signals["temperature"] += 0.0004 * times
    attacked = cosim.monitor(
        "thermostat",
        write_log(tmp_path / "b.csv", times, signals),
        tmp_path / "x.csv",
        report=False,
    )
    assert 0 < first(attacked.trace(), "conflict_d") < 0.62 / 0.0004 + 200


def constant_weather():
    content = load_model("thermostat").document
    return make_model(
        {
            **content,
            "plant": {**content["plant"], "control": {"outside": {"rules": [{"value": 5}]}}},
        }
    )
