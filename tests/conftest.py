import os

# The tests run in parallel already.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

import cosim
from fmu_detector.fmi import compiler
from plant_models import load_model

from support.tools import need_compiler


def pytest_collection_modifyitems(items):
    """A first build for Windows takes minutes, in which the other worker should not be idle."""
    items.sort(key=lambda item: "under_wine" not in item.name)


@pytest.fixture(autouse=True)
def quick_builds(request, monkeypatch):
    """Tests that build hundreds of models for a short run each leave out the optimiser."""
    if {"runtime", "analysis", "plant_models", "attacks", "learn"} & set(
        request.node.nodeid.split("/")
    ):
        monkeypatch.setattr(compiler, "FLAGS", (*compiler.FLAGS, "-O0"))


@pytest.fixture(scope="session")
def train_gate():
    return load_model("train-gate")


@pytest.fixture(params=["pythonfmu", "native"])
def backend(request):
    if request.param == "native":
        need_compiler()
    return request.param


@pytest.fixture(scope="session")
def exported(tmp_path_factory):
    """Exports an FMU for this machine, once for each set of arguments and compiler flags."""
    made = {}

    def export(block="detector", backend="native", model="train-gate", fmi=2):
        key = block, backend, model, fmi, compiler.FLAGS
        if backend == "native":
            need_compiler()
        if key not in made:
            path = tmp_path_factory.mktemp("fmu") / f"{block}.fmu"
            made[key] = cosim.export(
                model, path, block=block, backend=backend, platforms=["local"], fmi=fmi
            ).path
        return made[key]

    return export


@pytest.fixture(scope="session")
def ramp_trace():
    """The paper's attack with no noise."""
    return cosim.simulate(cosim.load_scenario("train-gate-ramp").changed(noise="none"))


@pytest.fixture(scope="session")
def quiet_trace():
    return cosim.simulate(cosim.load_scenario("train-gate-nominal").changed(noise="bounds"))
