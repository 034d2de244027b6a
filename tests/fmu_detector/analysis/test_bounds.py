"""The paper's Theorem 1, and our guarantee from both sides."""

import json
from itertools import product

import numpy as np
import pytest

import cosim
from fmu_detector import Detector, InputError, detection_bounds, make_model
from fmu_detector.analysis import theorem
from fmu_detector.design.automata import design
from fmu_detector.model.file import with_settings
from plant_models import load_model

from support.tools import command


@pytest.mark.parametrize(("lookahead", "d", "bound"), [("free", 1.25, 1.5), ("ball", 2.065, 2.315)])
def test_theorem_1_on_the_train_gate(lookahead, d, bound):
    model = with_settings(load_model("train-gate-paper"), detector={"lookahead": lookahead})
    found = detection_bounds(model)["guards"][0]["paper"]
    assert found == pytest.approx({"z": 0.59, "d": d, "bound": bound}, abs=5e-4)


@pytest.mark.parametrize("seed", range(12))
def test_the_duals_equal_the_robust_primal_over_vertices(seed):
    rng = np.random.default_rng(seed)
    sign, level, delta = (1, -1)[seed % 2], rng.uniform(-50, 20), int(rng.integers(1, 6))
    A = np.eye(3) * [1, 0.9, 0.8] + np.triu(rng.normal(size=(3, 3)) * 0.1, 1)
    others = [np.sort(rng.uniform(-3, 1, (2, 2))) for _ in range(2)]
    spans = [sorted([level - 20 * sign, level + sign]), sorted([level, level + 30 * sign])]
    model = make_model(
        {
            "name": "random",
            "sample_time": 1,
            "states": {name: {"disturbance": 0.02, "noise": 0.1} for name in "xyz"},
            "inputs": {"u": {"range": [-2, 1]}},
            "dynamics": {"A": A, "B": [[0], [0.05], [0]]},
            "modes": {
                name: {"invariant": dict(zip("xyz", [span, *box], strict=True)), "delta": delta}
                for name, span, box in zip("ab", spans, others, strict=True)
            },
            "transitions": [
                {
                    "from": "a",
                    "to": "b",
                    "guard": f"x {'>=' if sign > 0 else '<='} {level!r}",
                    "event": {"rising": "s"},
                }
            ],
            "detector": {"theta": 0.05, "lookahead": "ball"},
        }
    )

    def values(span, box, power):
        return [
            sign * (np.linalg.matrix_power(A, power) @ vertex)[0] for vertex in product(span, *box)
        ]

    push, doubt, c = 0.05 * 2 + 0.02, 0.25, sign * level
    epsilon = max(values([level], others[0], 1)) + push
    z = max(0, max(values([level, sign * epsilon], others[1], 1)) + push + doubt - c)
    sigma = sum(np.abs(A).sum(axis=1).max() ** k for k in range(delta)) * push
    # The first state integrates, so moving the initial set by d moves its image by d.
    d = max(0, c + 1 + sigma - min(values([level - doubt, level + doubt], others[0], delta)))
    (each,) = design(model)
    found = theorem.paper_bound(theorem.setting(model, each, each.automaton.transitions[0]))
    assert found == pytest.approx((z, d, max(z, d) + doubt), abs=1e-6)


def test_the_json_gives_each_sensor_its_worst_figure_or_null():
    found = json.loads(command("bounds", "train-gate", "--json", "--try-switch", "position >= 60"))
    assert found["guaranteed_offset"] == {"position": 0.33, "speed": None}
    assert found["attackable"] == [["position"]]
    (added,) = found["added_switches"]
    assert (added["offset"], added["drift_without"], added["drift_with"]) == (0.31, 30.2, 15.2)
    assert "speed: no guarantee" in command("bounds", "train-gate")


def test_a_switch_that_no_mode_crosses_is_refused(train_gate):
    with pytest.raises(InputError, match="no mode can cross"):
        detection_bounds(train_gate, ["position >= -5"])


def test_a_stable_plant_or_an_honest_twin_leaves_no_hidden_attack(train_gate):
    assert detection_bounds(load_model("thermostat"))["attackable"] == []
    twin = make_model(
        {**train_gate.document, "outputs": {"odometer": {"equals": "position", "noise": 0.3}}}
    )
    assert detection_bounds(twin)["attackable"] == [["position", "odometer"]]


def crossing_is_caught(model, offset, speed, push, before, noise):
    """The train is ``before`` short of the sensor at the last sample before it trips."""
    position = 45 - before + (0.1 * speed + push) * np.arange(-60, 2)
    signals = {
        "position": position + offset + noise,
        "speed": np.full(62, speed),
        "reference_speed": np.full(62, min(speed, 1)),
        "sensor_1": position >= 45,
        "sensor_2": np.zeros(62),
    }
    return Detector(model).run(signals)["alarm"].any()


@pytest.mark.parametrize("sign", [1, -1])
def test_an_offset_just_above_the_bound_is_caught_whatever_the_noise_and_timing(train_gate, sign):
    for speed, push, share, noise in product(
        (0.2, 1.0, 1.2), (-0.01, 0.01), (1e-6, 0.5, 1 - 1e-6), (-0.1, 0, 0.1)
    ):
        before = share * (0.1 * speed + push)
        assert not crossing_is_caught(train_gate, 0, speed, push, before, noise)
        assert crossing_is_caught(train_gate, sign * 0.3301, speed, push, before, noise)


@pytest.mark.parametrize(("sign", "before"), [(1, 0.1299), (-1, 0.0001)])
def test_an_offset_within_1_percent_of_the_bound_can_pass(train_gate, sign, before):
    """Its readings are those of an attack-free train, so no detector could promise less."""
    assert not crossing_is_caught(train_gate, sign * 0.328, 1.2, 0.01, before, -sign * 0.1)


@pytest.mark.parametrize("plant", ["water-tank", "thermostat", "carriage", "track"])
@pytest.mark.parametrize("sign", [1, -1])
def test_each_plants_bound_is_caught_by_its_first_crossing(plant, sign):
    model = load_model(plant)
    signal, bound = next(iter(detection_bounds(model)["guaranteed_offset"].items()))
    attack = {"signal": signal, "kind": "offset", "size": sign * 1.001 * bound}
    scenario = cosim.load_scenario(f"{plant}-ramp")
    trace = cosim.simulate(
        scenario.changed(attacks=[attack], noise="bounds", stop_time=scenario.file.stop_time / 2)
    )
    changes = np.diff([trace[f"plant.{switch.name}"] for switch in model.switches]).any(axis=0)
    assert changes.any()
    assert trace["detector.alarm"][changes.argmax() + 1]
