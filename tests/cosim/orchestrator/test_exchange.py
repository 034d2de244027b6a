"""The Model Exchange loop against closed forms, on an FMU that enforces the calling sequence."""

import re
import zipfile

import fmpy
import numpy as np
import pytest
from fmpy import fmi2, fmi3

from fmu_detector import InputError
from fmu_detector.fmi.compiler import compile_library

from support.foreign import scenario, traced, vessel
from support.tools import ROOT, need_compiler

KINDS = (
    "decay",
    "delay",
    "root",
    "blind",
    "wall",
    "ticks",
    "stale",
    "resting",
    "rescaled",
    "ends",
    "open",
    "flicker",
)
REALS = ("x", "rate", "u", "events", "event_time", "tolerance", "discards")
ROLES = {"rate": "local", "u": "input"}


@pytest.fixture(scope="module")
def binary():
    need_compiler()
    source = (ROOT / "tests/support/strict.c").read_text()
    both = {f"fmi{v}{name}" for name in re.findall(r"BOTH\((\w+)", source) for v in (2, 3)}
    names = {n for n in dir(fmi2.FMU2Model) + dir(fmi3.FMU3Model) if re.match("fmi[23][A-Z]", n)}
    idle = sorted(name for name in names - both if f"{name}(" not in source)
    source += "".join(f"int {name}(void) {{ return 0; }}\n" for name in idle)
    source = f"#pragma GCC visibility push(default)\n{source}"
    return compile_library({"strict.c": source.encode()}, "strict.c").read_bytes()


def described(kind, fmi):
    variables = ""
    for at, name in enumerate(REALS):
        common = f'name="{name}" valueReference="{at}" causality="{ROLES.get(name, "output")}"'
        keys = {"rate": f'derivative="{int(fmi == 2)}"', "u": 'start="0"'}.get(name, "")
        variables += (
            f"<ScalarVariable {common}><Real {keys}/></ScalarVariable>"
            if fmi == 2
            else f"<Float64 {common} {keys}/>"
        )
    if fmi == 2:
        head, structure = 'numberOfEventIndicators="1" guid', '<Unknown index="2"/>'
        head = 'generationTool="OpenModelica" ' * (kind == "flicker") + head
        structure = f"<Derivatives>{structure}</Derivatives>"
    else:
        head, structure = "instantiationToken", '<ContinuousStateDerivative valueReference="1"/>'
        structure += '<EventIndicator valueReference="0"/>'
        variables += """<UInt64 name="size" valueReference="9" causality="structuralParameter"
        variability="fixed" start="1"/>"""
    completes = 'needsCompletedIntegratorStep="true"' * (fmi == 3)
    return f"""<fmiModelDescription fmiVersion="{fmi}.0" modelName="m" {head}="{KINDS.index(kind)}">
    <ModelExchange modelIdentifier="m" {completes}/><ModelVariables>{variables}</ModelVariables>
    <ModelStructure>{structure}</ModelStructure></fmiModelDescription>"""


@pytest.fixture(params=[2, 3])
def run(request, binary, tmp_path):
    def run(kind, others=None, links=None, parameters=None, **keys):
        platform = fmpy.platform if request.param == 2 else fmpy.platform_tuple
        with zipfile.ZipFile(tmp_path / "m.fmu", "w") as archive:
            archive.writestr("modelDescription.xml", described(kind, request.param))
            archive.writestr(f"binaries/{platform}/m{fmpy.sharedLibraryExtension}", binary)
        own = {"m": {"fmu": tmp_path / "m.fmu", "parameters": parameters or {}}}
        trace = traced(scenario(own | (others or {}), links, **({"stop_time": 3} | keys)))
        return {name.removeprefix("m."): column for name, column in trace.items()}

    return run


@pytest.mark.parametrize(("step", "stop"), [(1, 3), (0.1, 0.7), (0.07, 2.1)])
def test_it_keeps_within_the_stop_time_and_states_its_tolerance(run, step, stop):
    trace = run("decay", parameters={"u": 3}, step=step, stop_time=stop)
    assert trace["time"][-1] == pytest.approx(stop)
    np.testing.assert_allclose(trace["x"], 3 - 2 * np.exp(-trace["time"]), rtol=1e-6)
    assert (trace["tolerance"][0], trace["events"][-1]) == (1e-8, 0)


def test_inputs_change_within_events(run, tmp_path):
    trace = run("decay", {"ramp": {"fmu": vessel(tmp_path / "v.fmu")}}, {"m.u": "ramp.x"})
    expected = [1.0]
    for u in range(3):
        expected.append(u + (expected[-1] - u) / np.e)
    np.testing.assert_allclose(trace["x"], expected, rtol=1e-6)


def test_a_delay_sees_each_of_the_solvers_steps(run):
    """By the method of steps, x(t) = Σ (−1)ᵏ (t − (k − 1)/2)ᵏ / k! while t > (k − 1)/2."""
    exact = 1 - 2 + 1.5**2 / 2 - 1 / 6 + 0.5**4 / 24
    assert run("delay", step=2, stop_time=2)["x"][-1] == pytest.approx(exact, abs=3e-3)


def test_a_discarded_rate_or_indicator_shortens_the_step(run):
    trace = run("root", stop_time=5)
    np.testing.assert_allclose(trace["x"][:2], [1, 0.25], atol=2e-4)
    assert trace["discards"][-1] and 0 <= trace["x"][-1] < 3e-8
    trace = run("blind")
    assert trace["discards"][-1]
    np.testing.assert_allclose(trace["x"], np.exp(-trace["time"]), atol=1e-5)


def test_an_fmu_that_discards_every_step_is_named(run):
    with pytest.raises(InputError, match=r"failed at 1 s: it discards every step from 1\.5 s"):
        run("wall")


def test_a_time_event_for_the_present_comes_and_none_is_passed(run):
    trace = run("ticks")
    assert trace["events"].tolist() == [2, 4, 6, 10]
    assert trace["event_time"].tolist() == [0, 0.75, 1.5, 3]
    with pytest.raises(InputError, match="keeps announcing a time event for 0 s"):
        run("stale")


def test_an_indicator_at_zero_is_in_the_lower_domain(run):
    trace = run("resting")
    assert trace["events"].tolist() == [0, 0, 1, 1]
    assert 1.25 < trace["event_time"][-1] < 1.25 + 1e-9


@pytest.mark.parametrize("step", [1, 0.75])
def test_a_strict_relation_switches_though_its_indicator_meets_zero_exactly(run, step):
    assert run("open", step=step)["x"][-1] == pytest.approx(1 + (1 / np.e - 1) / np.e**2, rel=1e-6)


@pytest.mark.parametrize("run", [2], indirect=True)
def test_openmodelicas_indicator_may_cross_before_its_relation(run):
    trace = run("flicker", step=3)
    assert trace["events"][-1] == 2
    assert trace["x"][-1] == pytest.approx(1 + (1 / np.e - 1) / np.e**2, rel=1e-3)


def test_a_step_event_may_change_the_states_and_their_nominal_values(run):
    trace = run("rescaled")
    assert 0.1 < trace["event_time"][-1] < 0.5
    np.testing.assert_allclose(trace["x"][1:], 1e-12 * np.exp(-trace["time"][1:]), rtol=1e-5)


def test_a_completed_step_may_end_the_run(run):
    assert run("ends")["time"].tolist() == [0, 1]
