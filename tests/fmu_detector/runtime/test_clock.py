"""Whatever steps a host takes, on the real FMUs."""

from itertools import pairwise

import numpy as np
import pytest

import cosim

from support.driven import driven
from support.tools import first, signals_of

LENGTH = 520


def play(fmu, signals, times, start=0.0):
    """Hold each sample on the inputs, as a host would, and step from each time to the next."""
    fmu.start(start)
    statuses = []
    for time, following in pairwise(times):
        k = min(int((time - start) / 0.1 + 1e-3), 2000)
        fmu.set(**{name: values[k] for name, values in signals.items()})
        fmu.fmu.doStep(time, following - time)
        statuses.append(fmu.get("status"))
    return fmu.outputs(), statuses


CLOCKS = {
    "finer": np.arange(4 * LENGTH + 1) * 0.025,
    "drifting": np.concatenate([[0], np.cumsum(np.full(LENGTH, 0.1 * (1 + 1e-9)))]),
    "single precision": (np.arange(LENGTH + 1) * np.float32(0.1)).astype(np.float32).astype(float),
    "last step of 1e-16": np.append(np.arange(LENGTH + 1) * 0.1, np.nextafter(LENGTH * 0.1, 99)),
    "uneven but on each sample": np.sort(
        np.append(np.arange(LENGTH + 1) * 0.1, np.random.default_rng(0).uniform(0, 51, 300))
    ),
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_these_clocks_change_no_verdict(exported, backend, ramp_trace, clock):
    with driven(exported(backend=backend)) as fmu:
        outputs, statuses = play(fmu, signals_of(ramp_trace), CLOCKS[clock])
    assert max(statuses) == 1
    assert outputs == {
        name: pytest.approx(float(ramp_trace[f"detector.{name}"][LENGTH - 1]), rel=1e-12)
        for name in outputs
    }


@pytest.mark.parametrize("start", [1e4, 1.7e9])
def test_a_late_start_shifts_only_the_time(exported, backend, ramp_trace, start):
    with driven(exported(backend=backend)) as fmu:
        outputs, statuses = play(
            fmu, signals_of(ramp_trace), np.cumsum([start, *[0.1] * LENGTH]), start
        )
    assert max(statuses) == 1
    assert outputs["alarm_time"] - start == pytest.approx(46.5, abs=1e-5)


@pytest.mark.parametrize(
    "steps", [[0.2], [0.25], [0.03], [1.0], [0.1, 0.3, 0.1, 0.1, 0.17, 0.03], [np.pi / 10]]
)
def test_coarse_or_uneven_steps_say_so_and_raise_no_alarm(exported, backend, quiet_trace, steps):
    times = np.cumsum([0, *np.resize(steps, 7000)])
    with driven(exported(backend=backend)) as fmu:
        outputs, statuses = play(fmu, signals_of(quiet_trace), times[times < 60])
        assert (
            sum("Use a fixed step that divides 0.1 s" in message for message in fmu.messages) == 1
        )
    assert not outputs["alarm"]
    assert 3 in statuses


@pytest.mark.parametrize("stepping", ["gauss-seidel", "jacobi"])
@pytest.mark.parametrize("step", [0.025, 0.07, 0.2, 0.25])
def test_a_whole_system_at_another_step_is_quiet_and_still_detects(stepping, step):
    keys = {"step": step, "stepping": stepping, "stop_time": 60, "noise": "uniform"}
    quiet, ramp = (
        cosim.simulate(cosim.load_scenario(f"train-gate-{k}").changed(**keys))
        for k in ("nominal", "ramp")
    )
    assert first(quiet, "detector.alarm") is None
    assert 45.5 < first(ramp, "detector.alarm") < 50


def test_nan_is_logged_and_raises_no_alarm(exported, backend, quiet_trace):
    signals = signals_of(quiet_trace)
    signals["position"][100:490] = signals["reference_speed"][150:200] = np.nan
    with driven(exported(backend=backend)) as fmu:
        outputs, statuses = play(fmu, signals, np.arange(LENGTH + 1) * 0.1)
        assert "NaN" in fmu.messages[0]
    assert (outputs["alarm"], statuses[99], statuses[100], statuses[-1]) == (False, 0, 2, 0)


@pytest.mark.parametrize(("early", "alarm"), [(0, False), (100, True)])
def test_a_pulse_between_samples_is_an_event(exported, backend, quiet_trace, early, alarm):
    signals, event = signals_of(quiet_trace), quiet_trace["detector.sensor_1"].argmax() - early
    with driven(exported(backend=backend)) as fmu:
        fmu.start()
        for step in range(4 * LENGTH):
            fmu.set(
                **{name: values[step // 4] for name, values in signals.items()}
                | {"sensor_1": step == 4 * event - 2}
            )
            fmu.fmu.doStep(step * 0.025, 0.025)
        assert fmu.get("alarm") == alarm
        assert alarm or fmu.get("mode") == 2
