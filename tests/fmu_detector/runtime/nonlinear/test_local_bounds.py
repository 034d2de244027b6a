"""Nonlinear plants are judged where they are, whatever their declared ranges."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from fmu_detector import Detector, make_model
from fmu_detector.runtime.snapshot import restore, save

from support.hybrid_plants import hybrid_case
from support.tools import need_compiler


def assert_within(verdicts, states, stop=None):
    for name, truth in states.items():
        low, high = verdicts[f"{name}_lower"], verdicts[f"{name}_upper"]
        assert (np.maximum(low - truth, truth - high)[:stop] < 1e-8).all(), name


@pytest.mark.parametrize("seed", range(14))
def test_random_hybrid_plants_never_alarm_keep_their_bounds_and_show_an_offset(seed):
    model, signals, states = hybrid_case(seed, 40)
    signals["x0"][-1] += 0.15
    verdicts = Detector(model).run(signals)
    assert np.flatnonzero(verdicts["alarm"]).tolist() == [39]
    assert not verdicts["residual_alarm"][:-1].any()
    assert_within(verdicts, states, -1)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_c_agrees(seed):
    need_compiler()
    model, signals, states = hybrid_case(seed, 40)
    signals["x0"][30:] += 0.1
    signals["u"][20] = signals["x0"][22] = np.nan
    python, native = (Detector(model, engine).run(signals) for engine in ("python", "native"))
    assert python["alarm"].any()
    for name in python:
        np.testing.assert_allclose(python[name], native[name], 1e-5, 1e-5, err_msg=name)
    assert_within(native, states, 30)


def test_a_saved_state_goes_on_as_the_detector_would():
    model, signals, _ = hybrid_case(1, 24)
    one, other = Detector(model), Detector(model)
    one.run({name: values[:12] for name, values in signals.items()})
    other.run({name: values[:12] * 0 for name, values in signals.items()})
    other._judge.block = restore(json.loads(json.dumps(save(one._judge.block))), other._judge.block)
    other._judge.values = one._judge.values.copy()  # an FMU saves its ports as well
    ends = [each.run({k: v[12:] for k, v in signals.items()}) for each in (one, other)]
    np.testing.assert_equal(*ends)


def plant(states, equations, period=0.05, **more):
    dynamics = {"time": "continuous", "equations": equations}
    return make_model(
        {"name": "plant", "sample_time": period, "states": states, "dynamics": dynamics} | more
    )


def integrated(rates, start, count, period=0.05):
    times = period * np.arange(count)
    return solve_ivp(rates, (0, times[-1]), start, t_eval=times, rtol=1e-11, atol=1e-12).y


def corners(count, bound, seed=0):
    return bound * np.random.default_rng(seed).choice([-0.999, 0.999], count)


@pytest.mark.parametrize("start", [0.5, 3.1, -40.0])
def test_a_compass_as_sine_and_cosine_is_held_to_its_heading(start):
    outputs = {name: {"equals": f"{name[:3]}(psi)", "noise": 0.03} for name in ("sine", "cosine")}
    model = plant({"psi": {"disturbance": 0.01, "range": [-99, 99]}}, {"psi": "1"}, outputs=outputs)
    psi = start + 0.05 * np.arange(150)

    def verdicts(offset):
        read = psi + offset * (np.arange(150) >= 140)
        noisy = np.sin(read) + corners(150, 0.03), np.cos(read) + corners(150, 0.03, 1)
        return Detector(model).run(dict(zip(outputs, noisy, strict=True)))

    quiet = verdicts(0)
    assert not quiet["alarm"].any()
    assert not quiet["status"][4:].any()
    assert_within(quiet, {"psi": psi})
    assert np.cos(quiet["psi_estimate"] - psi)[10:].min() > np.cos(0.05)
    assert [verdicts(offset)["alarm"][140:].any() for offset in (np.pi, 0.05)] == [True, True]


def test_a_sensor_that_could_show_most_of_its_scale_is_blind():
    outputs = {"y": {"equals": "cos(psi)", "noise": 0.03}}
    for disturbance, blind in ((40, True), (0.1, False)):
        model = plant({"psi": {"disturbance": disturbance}}, {"psi": "0"}, outputs=outputs)
        verdicts = Detector(model).run({"y": [0.5] * 30 + [-0.5]})
        assert (verdicts["blind"][29], verdicts["alarm"][30]) == (blind, not blind)


@pytest.mark.parametrize("ends", [[-1, 1], [-np.pi, np.pi], [-np.inf, np.inf]])
def test_an_unmeasured_tilt_is_found_whatever_its_range(ends):
    """Thrust at a tilt, with the position measured: only the split set can tell the tilt."""
    position = {"disturbance": 0, "noise": 0.01}
    states = {"y": position, "z": position, "tilt": {"disturbance": 1e-3, "range": ends}}
    states |= {"vy": {"disturbance": 0.05}, "vz": {"disturbance": 0.05}}
    equations = {"y": "vy", "z": "vz", "vy": "10*sin(tilt)", "vz": "10*cos(tilt) - 10", "tilt": "0"}
    fallen, late = (0.05 * np.arange(90)) ** 2 / 2, np.maximum(np.arange(90) - 70, 0) * 0.05
    y, z = 10 * np.sin(0.4) * fallen + corners(90, 0.01), (10 * np.cos(0.4) - 10) * fallen
    verdicts = Detector(plant(states, equations)).run({"y": y + 0.2 * late**2, "z": z})
    assert 70 < verdicts["alarm"].argmax()
    assert verdicts["tilt_estimate"][70] == pytest.approx(0.4, abs=0.02)
    assert verdicts["vy_upper"][70] - verdicts["vy_lower"][70] < 0.02 * 10 * np.sin(0.4) * 3.5


def test_a_speed_with_no_range_is_found_and_one_too_fast_to_follow_is_no_alarm():
    states = {"x": {"disturbance": 0, "noise": 0.001}, "v": {"disturbance": 0.01}}
    model = plant(states, {"x": "v", "v": "-0.3*v*abs(v)"})
    for speed, found in ((2.0, True), (1e4, False)):
        x, v = integrated(lambda _, s: [s[1], -0.3 * s[1] ** 2], [0, speed], 40)
        verdicts = Detector(model).run({"x": x + 0.02 * (np.arange(40) == 39)})
        assert not verdicts["alarm"][:-1].any()
        assert_within(verdicts, {"v": v}, -1)
        assert verdicts["alarm"][-1] or verdicts["status"][-1] in (5, 6)
        assert verdicts["alarm"][-1] or not found


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_a_parameter_has_one_value_in_all_equations(time):
    """The load may do anything, but the difference of the two states cannot change."""
    states = {name: {"disturbance": 0, "noise": 0.01} for name in "ab"}
    equations = {name: f"{name} + load" if time == "discrete" else "load" for name in "ab"}
    model = plant(
        states, {}, 1, parameters={"load": [-1, 1]}, dynamics={"time": time, "equations": equations}
    )
    a = np.cumsum(corners(40, 1))
    signals = {"a": a + corners(40, 0.01, 1), "b": a + corners(40, 0.01, 2)}
    assert not Detector(model).run(signals)["alarm"].any()
    signals["b"] += 0.002 * np.arange(40)
    assert Detector(model).run(signals)["alarm"].any()


@pytest.mark.parametrize(
    ("rate", "offset", "engine"),
    [
        (0.1, 0.012, "python"),
        (0.13, 0.025, "python"),
        (0.13, 0.025, "native"),
        (0.02, 0.06, "python"),
    ],
)
def test_a_parameter_may_change_within_a_sample_at_the_cost_of_the_rates_difference(
    rate, offset, engine
):
    """The load turns over in mid-sample, which moves each state by rate/4 from its plain mean."""
    if engine == "native":
        need_compiler()
    states = {name: {"disturbance": 0, "noise": 1e-4} for name in "ab"}
    equations = {"a": "load - 0.1*a", "b": f"load - {rate}*b"}
    model = plant(states, equations, 1, parameters={"load": [-1, 1]})
    rates, x, rows = np.array([0.1, rate]), np.zeros(2), []
    for load in corners(24, 1):
        rows.append(x)
        for half in (load, -load):
            x = half / rates + (x - half / rates) * np.exp(-rates / 2)
    a, b = np.transpose(rows)
    b[-1] += offset
    assert np.flatnonzero(Detector(model, engine).run({"a": a, "b": b})["alarm"]).tolist() == [23]


def test_a_parameter_has_one_value_in_all_outputs():
    outputs = {name: {"equals": "x + zero", "noise": 0.01} for name in "ab"}
    model = plant(
        {"x": {"disturbance": 0.01}}, {"x": "0"}, parameters={"zero": [-1, 1]}, outputs=outputs
    )
    zero = corners(30, 0.9)
    verdicts = Detector(model).run({"a": zero, "b": zero + 0.03 * (np.arange(30) >= 20) - 0.005})
    assert verdicts["alarm"].argmax() == 20


def test_a_fixed_parameter_is_narrowed_and_may_not_change():
    parameters = {"k": {"range": [0.5, 1.5], "constant": True}}
    model = plant({"x": {"disturbance": 0, "noise": 0.001}}, {"x": "-k*x"}, parameters=parameters)
    times = 0.05 * np.arange(40)
    quiet = Detector(model).run({"x": np.exp(-1.2 * times)})
    assert not quiet["alarm"].any()
    assert 1.17 < quiet["k_lower"][-1] <= 1.2 <= quiet["k_upper"][-1] < 1.23
    slower = np.exp(-1.2 * times + 0.3 * np.maximum(times - 1, 0))
    assert Detector(model).run({"x": slower})["alarm"].argmax() > 20


def test_a_switch_between_samples_needs_no_range():
    """A tank drains by Torricelli's law, and faster once a second valve has opened at 0.6."""
    modes = {"one": {}, "two": {"dynamics": {"equations": {"h": "-0.4*sqrt(h)"}}}}
    opens = {"from": "one", "to": "two", "guard": "h <= 0.6", "event": {"rising": "open"}}
    model = plant(
        {"h": {"disturbance": 0, "noise": 0.001}},
        {"h": "-0.1*sqrt(h)"},
        0.5,
        events="continuous",
        modes=modes,
        transitions=[opens],
    )
    times, switched = 0.5 * np.arange(13), (1 - 0.6**0.5) / 0.05
    h = (1 - 0.05 * times - 0.15 * np.maximum(times - switched, 0)) ** 2
    at = int(np.argmax(times > switched))
    for offset, caught in ((0, False), (0.015, True)):
        verdicts = Detector(model).run(
            {"h": h + offset * (times > switched), "open": times > switched}
        )
        assert (verdicts["alarm"][at], verdicts["alarm"].any()) == (caught, caught)


def test_conflict_f_is_quiet_on_a_swinging_pendulum_and_sees_a_drift_inside_the_bounds():
    need_compiler()
    states = {
        "angle": {"disturbance": 0, "noise": {"sigma": 0.003}},
        "speed": {"disturbance": {"sigma": 0.02}},
    }
    model = plant(states, {"angle": "speed", "speed": "-9.81*sin(angle)"}, 0.02)
    rng, x, angles = np.random.default_rng(0), np.array([1.0, 0.0]), []
    for push in rng.normal(0, 0.02, 4000):
        angles.append(x[0])

        def rate(s, push=push):
            return 0.02 * np.array([s[1], push - 9.81 * np.sin(s[0])])

        a = rate(x)
        c = rate(x + (b := rate(x + a / 2)) / 2)
        x = x + (a + 2 * b + 2 * c + rate(x + c)) / 6
    read = angles + rng.normal(0, 0.003, 4000)
    assert not Detector(model, "native").run({"angle": read})["alarm"].any()
    drifting = {"angle": (read + 0.003 * np.maximum(np.arange(4000) - 200, 0) / 500)[:800]}
    python, native = (Detector(model, engine).run(drifting) for engine in ("python", "native"))
    assert python["conflict_f"].argmax() == native["conflict_f"].argmax() > 200
    assert not native["conflict_d"].any()


def test_c_agrees_where_the_generators_outnumber_the_one_state():
    need_compiler()
    model = make_model(
        {
            "name": "kiln",
            "sample_time": 2,
            "parameters": {"loss": [0.9e-12, 1.1e-12]},
            "states": {"T": {"range": [0, 900], "disturbance": 1e-3, "noise": 0.5}},
            "dynamics": {"time": "continuous", "equations": {"T": "0.1296 - loss*T^4"}},
        }
    )
    signals = {"T": 600 + np.random.default_rng(0).choice([-0.5, 0.5], 100)}
    python, native = (Detector(model, engine).run(signals) for engine in ("python", "native"))
    assert not native["alarm"].any()
    assert np.allclose(python["residual_level"], native["residual_level"], rtol=1e-6)
    assert (
        Detector(model, "native")
        .run({"T": signals["T"] + 1.2 * (np.arange(100) > 50)})["alarm"]
        .any()
    )
