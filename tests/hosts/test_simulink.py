"""The FMUs in the call order of FMI Kit for Simulink, and the wiring of the example script."""

import re

import pytest
from fmpy.fmi1 import FMICallException

from cosim.scenarios.assembly import block_spec

from support.driven import driven
from support.tools import ROOT, signals_of

CASES = pytest.mark.parametrize("expected", [46.5, -1])


@pytest.fixture
def samples(expected, ramp_trace, quiet_trace):
    signals = signals_of(ramp_trace if expected > 0 else quiet_trace)
    return [{name: values[k] for name, values in signals.items()} for k in range(480)]


@CASES
@pytest.mark.parametrize("fmi", [2, 3])
def test_co_simulation(exported, samples, expected, fmi):
    """Initialisation lasts until the first step, and only inputs that change are set."""
    with driven(exported(fmi=fmi)) as block:
        fmu, last = block.fmu, {}
        if fmi == 2:
            fmu.setupExperiment()
        else:
            fmu.enterConfigurationMode()
            with pytest.raises(FMICallException):
                fmu.enterInitializationMode()
            fmu.exitConfigurationMode()
        fmu.enterInitializationMode()
        for k, sample in enumerate(samples):
            if k == 1:
                fmu.exitInitializationMode()
            if k:
                fmu.doStep(0.1 * (k - 1), 0.1)
            alarm_time = block.get("alarm_time")
            block.set(**dict(sample.items() - last.items()))
            last = sample
        assert (alarm_time, block.get("status")) == (expected, 0)


@CASES
def test_model_exchange_at_a_finer_fixed_step(exported, samples, expected):
    """Only inputs that some output depends on are set within an event. The solver's times fall a
    rounding error short of some samples.
    """
    with driven(exported(), kind="ModelExchange") as block:
        fmu, statuses = block.start().fmu, set()
        direct = {v.name for output in block.description.outputs for v in output.dependencies}
        assert direct == {name for name, v in block.variables.items() if v.causality == "input"}
        block.set(**samples[0])
        following = fmu.newDiscreteStates()[-1]
        fmu.enterContinuousTimeMode()
        for tick in range(10 * len(samples)):
            fmu.setTime(0.01 * tick)
            if fmu.completedIntegratorStep()[0] or 0.01 * tick >= following:
                fmu.enterEventMode()
                block.set(**samples[tick // 10])
                following = fmu.newDiscreteStates()[-1]
                fmu.enterContinuousTimeMode()
                statuses.add(block.get("status"))
        assert (block.get("alarm_time"), statuses) == (expected, {0, 1})


def test_the_example_wires_the_ports_that_it_names(train_gate):
    def port(end, causality):
        role, number = end.split("/")
        ports = block_spec(role, train_gate).ports
        return [p.name for p in ports if p.causality == causality][int(number) - 1]

    script = (ROOT / "examples/train_gate.m").read_text()
    lines = re.findall(r"add_line\(model, '(\S+)', '(\S+)'\); *% (\w+)", script)
    assert len(lines) == 4
    for source, target, name in lines:
        assert name == (port(source, "output") if "detector" in source else port(target, "input"))
    for at, signal in enumerate(train_gate.signals, 1):
        assert port(f"plant/{at}", "output") == port(f"attack/{at}", "input") == signal.name
        assert port(f"attack/{at}", "output") == port(f"detector/{at}", "input") + "_out"
