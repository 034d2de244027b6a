"""Plants that keep to their models in ways that the random ones do not cover."""

from itertools import product

import numpy as np
import pytest

from fmu_detector import Detector, InputError, detection_bounds, make_model
from fmu_detector.fmi.compiler import can_compile
from fmu_detector.oracle.earliest import earliest_alarm

from support.tools import samples_of

K = np.arange(30)
X = {"x": {"disturbance": 0.001, "noise": 0.01}}


def model(**content):
    return make_model({"name": "awkward", "sample_time": 1, "states": X, **content})


def assert_quiet(plant, **signals):
    """And that a jump in the last reading of x is caught."""
    jumped = signals | {"x": np.append(signals["x"][:-1], signals["x"][-1] + 3)}
    for engine in ("python", "native") if can_compile() else ("python",):
        assert not Detector(plant, engine).run(signals)["alarm"].any()
        assert Detector(plant, engine).run(jumped)["alarm"][-1]
    assert earliest_alarm(plant, samples_of(plant, signals)) is None


def rate(value, **mode):
    return {"dynamics": {"f": [value]}, **mode}


FLOWING = {"events": "continuous", "dynamics": {"time": "continuous", "A": [[0]]}}


def test_two_switches_change_within_one_sample():
    modes = {
        f"m{a}{b}": rate(a - b, when={"fill": bool(a), "drain": bool(b)})
        for a, b in product((0, 1), repeat=2)
    }
    assert_quiet(model(modes=modes, **FLOWING), x=0.6 * (K > 10), fill=K > 10, drain=K > 10)


def test_a_command_follows_a_guard_within_one_sample():
    transitions = [
        {"from": "a", "to": "b", "guard": "x >= 10.2", "event": {"rising": "full"}},
        {"from": "b", "to": "c", "event": {"rising": "stop"}},
    ]
    plant = model(
        modes={"a": rate(1), "b": rate(2), "c": rate(0)},
        transitions=transitions,
        initial_mode="a",
        **FLOWING,
    )
    assert_quiet(plant, x=np.minimum(K, 11.4) + 0.4 * (K == 11), full=K > 10, stop=K > 10)


def test_a_sensors_local_noise_counts_where_it_drives_another_automaton():
    plant = model(
        inputs={"u": {}},
        outputs={"q": {}},
        automata={
            "meter": {"outputs": {"q": {"equals": "u", "noise": 0.5}}},
            "tank": {"states": ["x"], "inputs": ["q"], "dynamics": {"A": [[1]], "B": [[1]]}},
        },
    )
    assert_quiet(plant, x=K, u=np.ones(30), q=np.full(30, 1.5))


def test_a_level_may_lag_by_the_skew_with_no_event_written():
    plant = model(
        skew=3,
        dynamics={"A": [[1]], "f": [1]},
        modes={"a": {"when": {"s": False}}, "b": {"when": {"s": True}}},
        transitions=[{"from": "a", "to": "b", "guard": "x >= 9.5"}],
    )
    assert_quiet(plant, x=K, s=K >= 12)


def test_a_very_large_state_that_is_missing_at_first():
    plant = model(states={**X, "e": {"disturbance": 1, "noise": 100}}, dynamics={"A": np.eye(2)})
    assert_quiet(plant, x=np.zeros(30), e=np.where(K < 5, np.nan, 5e9))


def test_no_noise_at_all():
    x = np.round(np.abs(np.arange(90) - 45) * 22.3, 1)
    plant = model(
        states={"x": {"disturbance": 0, "noise": 0}},
        inputs={"u": {}},
        dynamics={"A": [[1]], "B": [[1]]},
    )
    assert_quiet(plant, x=x, u=np.round(np.diff(x, prepend=x[0]), 1))


@pytest.mark.parametrize("size", [1e-12, 1, 1e9])
def test_the_units_change_no_verdict(size):
    plant = model(
        states={"x": {"disturbance": 0.001 * size, "noise": 0.01 * size}}, dynamics={"A": [[1]]}
    )
    signals = {"x": size * (1 + 0.0025 * K)}  # the drift gains 0.0015 a sample on a slack of 0.02
    assert Detector(plant).run(signals)["alarm_time"][-1] == 17
    assert earliest_alarm(plant, samples_of(plant, signals)) == 17


def test_conflicts_that_can_judge_nothing_are_refused():
    plant = model(
        states={**X, "v": {"disturbance": 0.1}},
        dynamics={"A": [[1, 1], [0, 0.5]]},
        detector={"conflicts": ["A", "B", "C"]},
    )
    with pytest.raises(InputError, match="nothing would be judged"):
        Detector(plant)


@pytest.mark.parametrize(
    ("first", "words"),
    [
        ({"guard": "x >= 2", "event": {"rising": "mark"}}, "same event"),
        ({"event": {"rising": "go"}}, "already past the guard"),
    ],
)
def test_no_guarantee_is_given_where_an_offset_could_pass(first, words):
    transitions = [
        {"from": "a", "to": "b", **first},
        {"from": "b", "to": "c", "guard": "x >= 10", "event": {"rising": "mark"}},
    ]
    found = detection_bounds(
        model(
            dynamics={"A": [[1]], "f": [0.1]},
            modes={name: {} for name in "abc"},
            transitions=transitions,
        )
    )
    assert found["guaranteed_offset"] == {"x": None}
    assert words in found["guards"][1]["no_guarantee"]


def test_a_mode_that_is_entered_by_a_guard_keeps_its_guarantee_with_no_invariants():
    transitions = [
        {"from": a, "to": b, "guard": f"x >= {level}", "event": {"rising": b}}
        for a, b, level in (("a", "b", 2), ("b", "c", 10))
    ]
    plant = model(
        dynamics={"A": [[1]], "f": [0.1]},
        modes={name: {} for name in "abc"},
        transitions=transitions,
        initial_mode="a",
    )
    offsets = [guard["offsets"] for guard in detection_bounds(plant)["guards"]]
    assert offsets == [{"x": pytest.approx(2 * 0.01 + 0.101)}] * 2


def test_one_event_at_two_places_has_a_guarantee_where_readings_tell_the_modes_apart():
    transitions = [
        {"from": a, "to": b, "guard": f"x >= {level}", "event": {edge: "mark"}}
        for a, b, level, edge in [
            ("a", "b", 2, "rising"),
            ("b", "c", 5, "falling"),
            ("c", "d", 10, "rising"),
        ]
    ]
    spans = {"a": [0, 2.5], "b": [2, 5.5], "c": [5, 10.5], "d": [10, 20]}
    modes = {name: {"invariant": {"x": span}} for name, span in spans.items()}
    found = detection_bounds(
        model(dynamics={"A": [[1]], "f": [0.1]}, modes=modes, transitions=transitions)
    )
    assert [guard["offsets"] for guard in found["guards"]] == 3 * [{"x": pytest.approx(0.121)}]
    assert any("from the start" in note for note in found["notes"])
