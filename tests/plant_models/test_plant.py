import copy
from itertools import product

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import cosim
from fmu_detector import InputError, make_model, save_model
from fmu_detector.fmi.compiler import can_compile
from plant_models import load_model
from plant_models.plant_block import NOISES, plant_block

from support.driven import driven
from support.tools import first, need_compiler, shared

PLANTS = ["train-gate", "water-tank", "thermostat", "carriage", "track"]


def test_the_papers_results_with_no_noise():
    trace = cosim.simulate("train-gate-paper-ramp")
    assert first(trace, "detector.conflict_c") == 48.2
    assert not trace["detector.residual_alarm"].any()
    assert first(trace, "plant.safety_violation") == 179.4
    assert first(trace, "plant.gate_down") == first(trace, "plant.sensor_1")


def test_the_loop_equals_an_independent_simulators(ramp_trace):
    theirs = np.genfromtxt(shared("train-gate") / "ramp-noise-free.csv", delimiter=",", names=True)[
        :2001
    ]
    for name in theirs.dtype.names[1:]:
        np.testing.assert_allclose(
            ramp_trace[f"detector.{name}"], theirs[name], atol=1e-9, err_msg=name
        )


@pytest.mark.parametrize(
    ("noise", "deviation"), list(zip(NOISES, (0, 0.329, 3**-0.5, 1), strict=True))
)
def test_each_noise_has_its_spread_and_keeps_its_bound(noise, deviation):
    trace = cosim.simulate(cosim.load_scenario("train-gate-nominal").changed(noise=noise))
    position, speed = trace["plant.true_position"], trace["plant.true_speed"]
    for share in (
        (trace["plant.position"] - position) / 0.1,
        (np.diff(position) - 0.1 * speed[:-1]) / 0.01,
    ):
        assert np.abs(share).max() <= 1 + 1e-9
        assert share.std() == pytest.approx(deviation, rel=0.05, abs=1e-9)


def test_the_seed_decides_the_noise():
    short = cosim.load_scenario("train-gate-nominal").changed(stop_time=1)
    one, same, other = (cosim.simulate(short, seed=seed)["plant.position"] for seed in (1, 1, 2))
    assert (one == same).all()
    assert (one != other).all()


@pytest.mark.parametrize(
    ("plant", "noise", "stepping"), list(product(PLANTS, NOISES, ["gauss-seidel", "jacobi"]))
)
def test_attack_free_runs_are_quiet_and_within_bounds(plant, noise, stepping):
    scenario = cosim.load_scenario(f"{plant}-ramp").changed(
        attacks=[], noise=noise, stepping=stepping
    )
    trace = cosim.simulate(scenario, backend="native" if can_compile() else None)
    assert not trace["detector.alarm"].any()
    assert trace["detector.status"][-1] == 0
    lag = stepping == "jacobi"  # the attack block then takes a step to pass a sample on
    for name in scenario.model.document["states"]:
        truth = trace[f"plant.true_{name}"][: len(trace["time"]) - lag]
        assert np.all(trace[f"detector.{name}_lower"][lag:] <= truth)
        assert np.all(truth <= trace[f"detector.{name}_upper"][lag:])


@pytest.mark.parametrize("plant", PLANTS)
def test_each_bundled_attack_passes_the_residual_test_but_not_ours(plant):
    trace = cosim.simulate(f"{plant}-ramp")
    assert not trace["detector.residual_alarm"].any()
    assert (
        first(trace, "attack.attack_active")
        < first(trace, "detector.alarm")
        < (first(trace, "plant.safety_violation") or np.inf)
    )


def test_the_alarm_wired_to_fail_safe_stops_the_train():
    trace = cosim.simulate("train-gate-fail-safe")
    assert not trace["plant.safety_violation"].any()
    assert not trace["plant.reference_speed"][trace["detector.alarm"].argmax() + 1 :].any()


TWO_TANKS = {
    "name": "two",
    "sample_time": 1,
    "states": {name: {"disturbance": 0.001, "noise": 0.01} for name in ("upper", "lower")},
    "inputs": {"pump": {"range": [0, 1]}},
    "automata": {
        "top": {
            "states": ["upper"],
            "inputs": ["pump"],
            "dynamics": {"A": [[0.95]], "B": [[0.1]]},
            "modes": {
                "shut": {"when": {"valve": False}},
                "open": {"when": {"valve": True}, "dynamics": {"A": [[0.8]]}},
            },
        },
        "bottom": {
            "states": ["lower"],
            "inputs": ["upper"],
            "initial_mode": "low",
            "dynamics": {"A": [[0.98]], "B": [[0.03]]},
            "modes": {"low": {}, "high": {}},
            "transitions": [
                {"from": "low", "to": "high", "guard": "lower >= 1", "event": {"rising": "full"}}
            ],
        },
    },
    "plant": {"control": {"pump": {"rules": [{"value": "1.5 - 0.5*upper"}]}}},
}


def test_several_automata_share_signals(backend):
    scenario = cosim.make_scenario(
        {"model": make_model(TWO_TANKS), "stop_time": 200, "noise": "bounds"}
    )
    trace = cosim.simulate(scenario, backend=backend)
    assert not trace["detector.alarm"].any()
    assert (trace["detector.mode"][-1], trace["detector.mode_bottom"][-1]) == (1, 2)
    attack = {"signal": "lower", "kind": "offset", "size": 0.1, "start": 100}
    trace = cosim.simulate(scenario.changed(attacks=[attack]), backend=backend)
    assert (first(trace, "detector.alarm"), trace["detector.conflict_state"][100]) == (100, 2)


def test_a_transition_with_no_guard_is_commanded(backend, tmp_path):
    with driven(
        cosim.export(
            make_model(TWO_TANKS),
            tmp_path / "p.fmu",
            block="plant",
            backend=backend,
            platforms=["local"],
        ).path
    ) as fmu:
        assert fmu.start().feed({}, range(5), 1)["true_mode"] == 1
        outputs = fmu.feed({"valve_command": [1] * 9}, range(5, 9), 1)
        assert (outputs["valve"], outputs["true_mode"]) == (True, 2)


def test_mistakes_in_the_plant_table_are_named():
    content = copy.deepcopy(load_model("train-gate").document)
    content["plant"].update(start={"positon": 1}, unsafe=["speed"], flag={})
    with pytest.raises(InputError) as caught:
        plant_block(make_model(content))
    assert set(dict(caught.value.problems)) == {"plant.start", "plant.unsafe", "plant.flag"}


REAL_PLANTS = {
    "real switches": {
        "switches": {
            "eye": {
                "on": "x >= 1",
                "off": "x <= 0.9",
                "tolerance": 0.03,
                "delay": [0.1, 0.35],
                "bounce": 0.3,
            },
            "zone": {"on": "0.2 <= y <= 0.5 or y >= 1.4", "tolerance": 0.02},
        }
    },
    "curves": {
        "parameters": {"k": [0.8, 1.2], "L": 1e-5},
        "dynamics": {
            "time": "continuous",
            "equations": {"x": "k*tanh(i) - 0.2*x*abs(x)", "i": "(u - i)/L"},
        },
        "outputs": {"y": {"equals": "x + 0.2*sin(k*x)", "noise": 0.01}},
    },
    "transitions": {
        "events": "continuous",
        "parameters": {"k": [0.09, 0.11]},
        "switches": {"stop": {"tolerance": 0.03, "delay": 0.2, "bounce": 0.2}},
        "modes": {
            "free": {"when": {"stop": False}},
            "braked": {"when": {"stop": True}, "dynamics": {"equations": {"x": "i - k*x^2"}}},
        },
        "transitions": [
            {"from": "free", "to": "braked", "guard": "y >= 1", "event": {"rising": "stop"}},
            {"from": "braked", "to": "free", "guard": "x <= 0.4", "event": {"falling": "stop"}},
        ],
    },
    "sigmas": {"inputs": {"u": {"range": [-1, 1], "noise": {"sigma": 0.01}}}},
}


@pytest.mark.parametrize("name", REAL_PLANTS)
def test_a_real_plant_keeps_to_its_model_in_both_back_ends_and_its_drift_is_caught(name, tmp_path):
    need_compiler()
    base = {
        "name": "slide",
        "sample_time": 0.1,
        "states": {
            "x": {"noise": 0.01, "disturbance": 0.01, "range": [-3, 3]},
            "i": {"disturbance": 0, "range": [-1.2, 1.2]},
        },
        "inputs": {"u": {"range": [-1, 1]}},
        "outputs": {"y": {"equals": "x + 0.1*u", "noise": 0.01}},
        "dynamics": {"time": "continuous", "equations": {"x": "i - 0.1*x", "i": "2*(u - i)"}},
        "plant": {
            "control": {
                "u": {"rules": [{"value": "0.3 - 0.3*x"}], "sine": {"amplitude": 0.7, "period": 9}}
            }
        },
    }
    save_model(make_model(base | REAL_PLANTS[name]), tmp_path / "m.toml")
    quiet = cosim.make_scenario({"model": tmp_path / "m.toml", "stop_time": 30})
    for noise in ("gaussian", "bounds"):
        trace = cosim.simulate(quiet.changed(noise=noise), backend="native")
        assert not (trace["detector.alarm"].any() or trace["plant.left_model"].any())
        assert all(np.diff(trace[f"plant.{s.name}"]).sum() >= 4 for s in quiet.model.switches)
    drift = [{"signal": "x", "kind": "ramp", "size": 0.1, "start": 5}]
    attacked = quiet.changed(noise="bounds", stop_time=12, attacks=drift)
    one, other = (cosim.simulate(attacked, backend=each) for each in ("native", "pythonfmu"))
    assert one["detector.alarm_time"][-1] == other["detector.alarm_time"][-1] > 5
    for column in (column for column in one if column.startswith("plant.")):
        np.testing.assert_allclose(one[column], other[column], 1e-9, 1e-12, err_msg=column)


def test_the_four_tanks_move_as_scipy_says():
    trace = cosim.simulate(
        cosim.load_scenario("four-tanks-ramp").changed(noise="none", stop_time=60)
    )
    area, hole = np.array([28, 32, 28, 32]), np.array([0.071, 0.057, 0.071, 0.057])
    truth = np.array([trace[f"plant.true_h{at}"] for at in (1, 2, 3, 4)]).T

    def rates(_, h, one, other):
        out = hole * np.sqrt(1962 * h)
        return (
            np.array([0.43 * one + out[2], 0.34 * other + out[3], 0.66 * other, 0.57 * one]) - out
        ) / area

    h = truth[0]
    for one, other in zip(
        3.14 * trace["plant.v1"][:-1], 3.29 * trace["plant.v2"][:-1], strict=True
    ):
        h = solve_ivp(rates, (0, 1), h, args=(one, other), rtol=1e-11, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(truth[-1], h, atol=2e-6)
