"""Simulation results as logs: no noise, rows at events, and switches that act between samples."""

import numpy as np
import pytest
from scipy.io import savemat

import cosim
from fmu_detector import Detector, InputError

from support.tools import command, write_log


def learn(folder, period, signals, **keys):
    times = period * np.arange(len(next(iter(signals.values()))))
    log = write_log(folder / "log.csv", times, signals)
    return cosim.learn(log, folder / "m.toml", report=False, **keys)


def alarms(learnt, signals):
    return Detector(learnt.model).run(signals)["alarm"].any()


def result_file(path, times, signals, descriptions):
    """As OpenModelica writes one."""

    def texts(*lines):
        return np.array([list(line.ljust(60)) for line in lines])

    matrices = {
        "Aclass": texts("Atrajectory", "1.1", "", "binTrans")[:, :11],
        "name": texts("time", *signals).T,
        "description": texts("Simulation time [s]", *descriptions).T,
        "dataInfo": np.array([(2, at + 1, 0, 0) for at in range(len(signals) + 1)], np.int32).T,
        "data_1": np.array([[times[0], times[-1]]]),
        "data_2": np.array([times, *signals.values()], float),
    }
    savemat(path, {key: np.ascontiguousarray(value) for key, value in matrices.items()}, format="4")
    return path


def test_a_result_keeps_its_units_its_switches_and_its_spikes(tmp_path):
    k = np.arange(300)
    signals = {"tank.T": 300 + np.sin(k / 9), "flow": np.cos(k / 7) + 9.0 * (k == 200)}
    signals["relay.y"] = np.random.default_rng(0).integers(0, 2, 300)
    descriptions = "Temperature [K|degC]", "Flow [kg/s]", "Output [see the manual]"
    log = result_file(tmp_path / "res.mat", 0.5 * k, signals, descriptions)
    learnt = cosim.learn(log, tmp_path / "m.toml", report=False)
    ports = {signal.name: signal.unit for signal in learnt.model.signals}
    assert ports == {"tank_T": "K", "flow": "kg/s", "relay_y": ""}
    assert cosim.monitor(learnt.model, log, tmp_path / "v.csv", report=False).alarm_time is None
    signals["flow"][100] = 30
    log = result_file(tmp_path / "res.mat", 0.5 * k, signals, descriptions)
    assert cosim.monitor(learnt.model, log, tmp_path / "v.csv", report=False).alarm_time == 50


def test_the_sample_time_can_be_chosen(tmp_path):
    write_log(tmp_path / "a.csv", 0.1 * np.arange(596), {"a": np.sin(np.arange(596) / 20)})
    arguments = "--out", "m.toml", "--no-report", "--sample-time", 0.5
    assert "120 samples, one every 0.5 s" in command("learn", "a.csv", *arguments, cwd=tmp_path)
    with pytest.raises(InputError, match="--sample-time"):
        cosim.learn(tmp_path / "a.csv", tmp_path / "m.toml", sample_time=0)


def heater(looks, start=50.0, count=600):
    """dT/dt = 10·on − 0.1·(T − 20), whose thermostat looks this often in a sample of 0.05 s."""
    value, on, rows, decay = start, True, [], np.exp(-0.005 / looks)
    for k in range(count * looks):
        on = value <= 49 or (on and value < 51)
        rows += [(value, on)] * (k % looks == 0)
        value = (20 + 100 * on) * (1 - decay) + decay * value
    return dict(zip(("T", "heater"), np.array(rows, float).T, strict=True))


def test_dynamics_are_found_whether_a_switch_acts_at_the_samples_or_between_them(tmp_path):
    at, between = (learn(tmp_path, 0.05, heater(looks)) for looks in (1, 97))
    assert between.signals["T"].offset < 2 * at.signals["T"].offset < 0.02
    other = heater(97, 49.37, 200)
    assert not alarms(between, other)
    assert alarms(between, other | {"T": other["T"] + np.linspace(0, 0.4, 200) % 0.02})


def loop(noise):
    """dw/dt = u/3, under u = 100·(r − the reading)."""
    w, rows, errors = 0.0, [], np.random.default_rng(0).uniform(-noise, noise, 1200)
    for k, error in enumerate(errors):
        u = 100 * (1 - np.cos(0.016 * k) - w - error)
        rows.append((w + error, u))
        w += 0.008 * u / 3
    return dict(zip("wu", np.array(rows).T, strict=True))


def test_stated_noise_may_pass_through_a_controller(tmp_path):
    learnt, real = learn(tmp_path, 0.008, loop(0), noise={"w": 0.005}), loop(0.005)
    assert "A controller may compute u" in " ".join(learnt.notes)
    assert not alarms(learnt, real)
    assert alarms(learnt, real | {"w": real["w"] + 0.03 * (np.arange(1200) > 600)})
    assert alarms(learn(tmp_path, 0.008, loop(0), noise={"w": 0.005, "u": 0}), real)


def test_no_trip_is_tied_to_a_controllers_noise_free_output(tmp_path):
    def tank(noise):
        level, high, rows = 0.8, False, []
        for k, error in enumerate(np.random.default_rng(0).uniform(-noise, noise, 2500)):
            pump = 0.5 + 3 * (1.05 + 0.3 * np.sin(k / 30) - level - error)
            high = level > (1.15 if high else 1.2)
            rows.append((level + error, pump, high))
            level += 0.02 * pump - 0.011 * np.sqrt(level)
        return dict(zip(("level", "pump", "high"), np.array(rows, float).T, strict=True))

    learnt, real = learn(tmp_path, 1, tank(0), noise={"level": 0.02}), tank(0.02)
    assert not alarms(learnt, real)
    assert alarms(learnt, real | {"level": real["level"] + np.linspace(0, 0.08, 2500)})
