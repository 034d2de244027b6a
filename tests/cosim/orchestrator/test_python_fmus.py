"""Users' PythonFMUs in one process, with the same names for their scripts and modules."""

import subprocess
import sys

import pytest

import cosim
from fmu_detector.fmi.python_backend import runs_here

from support.foreign import scenario, traced

pytestmark = pytest.mark.skipif(not runs_here(), reason="PythonFMU has no binary here")
SCRIPT = """
import importlib

import helper
from pythonfmu import Fmi2Causality, Fmi2Slave, Real


class Slave(Fmi2Slave):
    def __init__(self, **arguments):
        super().__init__(**arguments)
        self.own, self.early, self.late = {0}.0, helper.VALUE, 0.0
        for name in ("own", "early", "late"):
            self.register_variable(Real(name, causality=Fmi2Causality.output))

    def do_step(self, time, step):
        tally = importlib.import_module("parts.tally")
        tally.total += {0}
        self.late = tally.total
        return True
"""


@pytest.fixture(scope="module")
def fmus(tmp_path_factory):
    built = {}
    for name, number in (("a", 1), ("b", 2)):
        folder = tmp_path_factory.mktemp(name)
        (folder / "parts").mkdir()
        (folder / "parts/tally.py").write_text(f"total = {100 * number}")
        (folder / "helper.py").write_text(f"VALUE = {10 * number}")
        (folder / "slave.py").write_text(SCRIPT.format(number))
        command = [sys.executable, "-m", "pythonfmu", "build", "-f", "slave.py"]
        subprocess.run([*command, "helper.py", "parts"], cwd=folder, check=True)
        built[name] = {"fmu": folder / "Slave.fmu"}
    return built


def lasts(trace, name):
    return [trace[f"{name}.{port}"][-1] for port in ("own", "early", "late")]


def test_each_runs_its_own_script_and_modules(fmus, tmp_path):
    trace = cosim.run(scenario(fmus | {"c": fmus["a"]}), tmp_path, report=False).trace()
    assert [lasts(trace, name) for name in "abc"] == [[1, 10, 106], [2, 20, 212], [1, 10, 106]]


@pytest.mark.parametrize("loop", ["plain", "compiled"])
def test_one_run_leaves_no_module_to_the_next(fmus, loop):
    path = sys.path.copy()
    assert lasts(traced(scenario({"x": fmus["a"]}), loop), "x") == [1, 10, 106]
    assert lasts(traced(scenario({"x": fmus["b"]}), loop), "x") == [2, 20, 212]
    assert sys.path == path and not {"slave", "helper", "parts.tally"} & sys.modules.keys()
