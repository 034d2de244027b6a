"""Proved figures of nonlinear plants and of slow, wrapping or delayed signals, from both sides."""

import math
from itertools import product

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from fmu_detector import Detector, check_model, detection_bounds, make_model
from fmu_detector.analysis.jacobian import interval_jacobian

V = 0.005


def plant(equations, states, **more):
    dynamics = {"time": "continuous", "equations": equations}
    content = {"name": "plant", "sample_time": 1, "states": states, "dynamics": dynamics}
    return make_model(content | {"input_acts": "after"} | more)


def findings(model):
    return {each.assumption: each for each in check_model(model).findings}


def cone(**switch):
    return plant(
        {"h": "(0.02*u - 0.008*sqrt(h))/h^2"},
        {"h": {"noise": V, "disturbance": 0, "range": [0.3, 2]}},
        inputs={"u": {"range": [0, 1]}},
        switches={"float": {"on": "h >= 1.5", **switch}},
    )


def filling_is_caught(model, offset, noise, phase, delay=0.0):
    """The tank fills at full flow, and reaches its float ``phase`` seconds after sample 8."""
    times = np.arange(13) - 8 - phase

    def level(time):
        rate = lambda _, h: (0.02 - 0.008 * np.sqrt(h)) / h**2  # noqa: E731
        return solve_ivp(rate, (0, time), [1.5], rtol=1e-11, atol=1e-13).y[0, -1]

    signals = {"h": np.array(list(map(level, times))) + offset + noise, "u": np.ones(13)}
    return Detector(model).run(signals | {"float": times >= delay})["alarm"].any()


def test_a_conical_tanks_figure_takes_the_travel_at_its_float():
    model, travel = cone(), (0.02 - 0.008 * 1.5**0.5) / 1.5**2
    sure = detection_bounds(model)["switches"][0]["offsets"]["h"]
    assert 2 * V + travel <= sure <= 1.05 * (2 * V + travel)
    for sign, noise, phase in product((1, -1), (V, -V), (0.01, 0.99)):
        assert filling_is_caught(model, sign * sure, 0.999 * noise, phase)
    assert not filling_is_caught(model, 0.93 * sure, -0.999 * V, 0.99)


def test_it_holds_for_a_float_with_a_delay():
    model = cone(delay=[0, 2])
    sure = detection_bounds(model)["switches"][0]["offsets"]["h"]
    for sign, phase, delay in product((1, -1), (0.01, 0.99), (0, 2)):
        assert filling_is_caught(model, sign * sure, -sign * 0.999 * V, phase, delay)
    assert not filling_is_caught(model, 0.8 * sure, -0.999 * V, 0.99)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_it_holds_at_the_guard_of_a_transition(time):
    """The speed is 0.01·x², so 0.01 at the guard and 0.25 at the top of the range."""
    equation = "0.01*x^2" if time == "continuous" else "x + 0.01*x^2"
    model = plant(
        {},
        {"x": {"noise": V, "disturbance": 0, "range": [0, 5]}},
        dynamics={"time": time, "equations": {"x": equation}},
        modes={"low": {}, "high": {}},
        initial_mode="low",
        transitions=[{"from": "low", "to": "high", "guard": "x >= 1", "event": {"rising": "s"}}],
    )
    (guard,) = detection_bounds(model)["guards"]
    sure = guard["offsets"]["x"]
    assert 0.02 <= sure < 0.022
    assert guard["paper"] is None

    def caught(offset, start):
        x = [start]
        for _ in range(12):
            x.append(1 / (1 / x[-1] - 0.01) if time == "continuous" else x[-1] + 0.01 * x[-1] ** 2)
        x = np.array(x)
        signals = {"x": x + offset - np.sign(offset) * 0.999 * V, "s": x >= 1}
        return Detector(model).run(signals)["alarm"].any()

    starts = np.linspace(0.92, 0.93, 8)
    assert all(caught(sign * sure, start) for sign, start in product((1, -1), starts))
    assert not all(caught(0.8 * sure, start) for start in starts)


def test_a_sudden_offset_comes_from_the_steepest_part_of_the_range():
    """x⁺ = sin x + w has the slope 1 at 0, so a jump of 2·(2v + w) can pass there."""
    state = {"x": {"noise": V, "disturbance": 0.01, "range": [-3, 3]}}
    model = plant({}, state, dynamics={"equations": {"x": "sin(x)"}})
    sure = check_model(model).sudden_offsets["x"]
    assert 0.04 <= sure < 0.044
    for size, caught in ((0.0399, False), (sure, True)):
        x = np.array([0, 0, 0, 0, 0, -0.01])  # the truth
        signals = {"x": x + 0.9999 * V * np.array([1, 1, 1, 1, 1, -1]) + size * (x < 0)}
        assert Detector(model).run(signals)["alarm"][-1] == caught


def test_a_sudden_offset_is_caught_all_over_a_continuous_plants_range():
    states = {"x": {"noise": V, "disturbance": 0.01, "range": [-2, 2]}}
    model = plant({"x": "0.2*(u*cos(x) - x^3/4)"}, states, inputs={"u": {"range": [-1, 1]}})
    sure = check_model(model).sudden_offsets["x"]
    assert 0.04 < sure < 0.15  # u·cos x alone would add 0.28 to one linear bound
    for start, u, sign in product((-1.9, 0, 1.2), (-1, 1), (-1, 1)):

        def rate(_, x, u=u, sign=sign):
            return 0.2 * (u * np.cos(x) - x**3 / 4) - 0.00999 * sign

        x = solve_ivp(rate, (0, 5), [start], t_eval=range(6), rtol=1e-11, atol=1e-13).y[0]
        x += sign * np.array([0.999 * V] * 5 + [sure - 0.999 * V])
        alarm = Detector(model).run({"x": x, "u": np.full(6, u)})["alarm"]
        assert np.flatnonzero(alarm).tolist() == [5]


def test_a_slow_sensors_figures_grow_with_its_wait():
    def walker(**sensor):
        states = {"x": {"noise": V, "disturbance": 0.01, "range": [-5, 5], **sensor}}
        return plant({"x": "0"}, states, switches={"s": {"on": "x >= 0"}})

    model = walker(every=5)
    slow, fast = detection_bounds(model), detection_bounds(walker())
    x = np.maximum(0.00999 * (np.arange(31) - 22.1), 1e-5 * (np.arange(31) - 22.1))

    def caught(offset, switch=x >= 0):
        readings = np.where(np.arange(31) % 5, np.nan, x + offset)
        return Detector(model).run({"x": readings, "s": switch})["alarm"].any()

    for sign in (1, -1):
        assert caught(sign * slow["guaranteed_offset"]["x"])
        assert caught(
            sign * slow["sudden_offset"]["x"] * (np.arange(31) >= 15), np.full(31, np.nan)
        )
    assert not caught(-1.01 * fast["guaranteed_offset"]["x"])
    assert not caught(
        -1.01 * fast["sudden_offset"]["x"] * (np.arange(31) >= 15), np.full(31, np.nan)
    )


@pytest.mark.parametrize(("half", "proved"), [(1, True), (10, False)])
def test_a_wrapping_sensor_has_a_figure_only_if_its_turn_is_known(half, proved):
    state = {"noise": V, "disturbance": 0.01, "range": [-half, half], "wraps": 2 * math.pi}
    model = plant({"x": "0"}, {"x": state}, switches={"s": {"on": "x >= 0.5"}})
    found = detection_bounds(model)
    assert found["sudden_offset"]["x"] == (pytest.approx(0.04) if proved else None)
    assert found["guaranteed_offset"]["x"] == (pytest.approx(0.02) if proved else None)
    assert any("modulo" in note for note in found["notes"])
    for size, caught in ((0.0401, proved), (2 * math.pi, False)):
        signals = {"x": [0] * 5 + [size], "s": np.zeros(6)}
        assert Detector(model).run(signals)["alarm"][-1] == caught


def test_a_delay_of_part_of_a_sample_changes_no_figure():
    def lag(**delay):
        states = {"x": {"noise": V, "disturbance": 0.01, "range": [0, 1]}}
        modes = {"modes": {"a": {}, "b": {}}, "initial_mode": "a"}
        guard = {"from": "a", "to": "b", "guard": "x >= 0.5", "event": {"rising": "s"}}
        inputs = {"u": {"range": [0, 1], **delay}}
        return plant({"x": "(u - x)/10"}, states, inputs=inputs, transitions=[guard], **modes)

    late, prompt = detection_bounds(lag(delay=2.5)), detection_bounds(lag())
    for key in ("sudden_offset", "guaranteed_offset"):
        assert late[key] == prompt[key] != {"x": None}


def test_no_figure_is_given_for_a_saturating_sensor_or_past_half_the_scale():
    states = {"x": {"disturbance": 0.05, "range": [0, 100]}}
    meter = plant({"x": "-x"}, states, outputs={"y": {"equals": "min(x, 60)", "noise": 0.05}})
    assert check_model(meter).sudden_offsets == {"y": None}
    assert "proved or measured" in findings(meter)["Sensitivity"].detail
    wild = plant({"x": "0"}, {"x": {"disturbance": 30, "noise": 0.05, "range": [0, 100]}})
    assert check_model(wild).sudden_offsets == {"x": None}


@pytest.mark.parametrize(
    ("equation", "ends", "holds", "warns"),
    [
        ("-sin(v)", {}, True, False),
        ("-v*abs(v)", {"range": [-3, 3]}, True, False),
        ("-v*abs(v)", {}, False, False),
        ("1/v", {}, False, True),
        ("1/v", {"range": [-3, 3]}, False, True),
    ],
)
def test_a_range_is_asked_for_only_where_it_is_needed(equation, ends, holds, warns):
    states = {"x": {"noise": V, "disturbance": 0}, "v": {"disturbance": 0.01, **ends}}
    found = findings(plant({"x": "v", "v": f"{equation} - x^3"}, states))["Bounded equations"]
    assert (found.holds, found.needs_attention) == (holds, warns)
    assert holds or "v" in found.detail.split()


def test_a_varying_filter_runs_all_tests_with_an_approximate_rate_and_takes_no_theta():
    state = {"noise": {"sigma": V}, "disturbance": {"sigma": 0.01}, "range": [-2, 2]}
    model = plant({"x": "-sin(x)"}, {"x": state})
    check = check_model(model)
    assert check.promise_holds
    assert check.approximate_rate
    assert all(check.conflicts[letter].modes for letter in "ABDF")
    assert findings(model)["Convergent filter"].holds
    assert not check_model(plant({"x": "-x"}, {"x": state})).approximate_rate
    assert not check_model(make_model(model.document | {"detector": {"theta": 1}})).promise_holds


def bilinear(a, b):
    rows = [np.interp(b, [-1, 1], row) for row in ([0, 1], [2, -1], [0.5, 3])]
    return np.interp(a, [-1, 0, 2], rows)


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("tan(a)", lambda a, b: np.tan(a)),
        ("asin(a)", lambda a, b: np.arcsin(np.clip(a, -1, 1))),
        ("atan(a*b)", lambda a, b: np.arctan(a * b)),
        ("sign(a)", lambda a, b: np.sign(a)),
        ("sign(a)*sqrt(abs(a))", lambda a, b: np.sign(a) * np.sqrt(abs(a))),
        ("atan2(a, b)", np.arctan2),
        ("table(a, b)", bilinear),
    ],
)
def test_the_interval_jacobian_holds_each_chord_and_is_tight_on_small_boxes(text, truth):
    table = {"x": [-1, 0, 2], "y": [-1, 1], "z": [[0, 1], [2, -1], [0.5, 3]]}
    states = {name: {"noise": V, "disturbance": 0, "range": [-4, 9]} for name in "ab"}
    model = plant(
        {}, states, dynamics={"equations": {"a": text, "b": "b"}}, parameters={"table": table}
    )
    equations, rng, tight = model.automata[0].modes[0].state_equations, np.random.default_rng(0), 0
    for _ in range(60):
        low = rng.uniform(-3, 2.5, 2)
        high = low + 10 ** rng.uniform(-4, 0.7, 2)
        least, most = interval_jacobian(equations, low.tolist(), high.tolist())[:, 0, :2]
        for axis in (0, 1):
            one = rng.uniform(low, high)
            other = np.where(np.arange(2) == axis, rng.uniform(low, high), one)
            chord = (truth(*other) - truth(*one)) / (other - one)[axis]
            assert least[axis] - 1e-6 <= chord <= most[axis] + 1e-6
        tight += (most - least).max() < 0.1
    assert tight > 15
