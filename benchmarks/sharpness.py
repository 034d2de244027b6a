"""The detector against the oracle on plants of 3 to 10 states: python benchmarks/sharpness.py

Each attack is an offset or a ramp on one sensor that reaches 0.3 to 4 times its noise bound.
With MODEL LOG [LOG ...] it attacks those attack-free logs instead.
"""

import sys
from collections.abc import Callable

import numpy as np
from scipy.linalg import expm

from cosim.logs.log import Log
from fmu_detector import Model, load_model, make_model
from fmu_detector.detector import Judge
from fmu_detector.model.samples import Samples
from fmu_detector.oracle.earliest import earliest_alarm

SAMPLES, ATTACKS = 300, 40
NOISE = 0.01
Case = tuple[Model, Callable[[np.random.Generator], np.ndarray]]


def servo() -> tuple[np.ndarray, np.ndarray, list[int]]:
    """Rates, disturbances and measured states: angle, speed and current."""
    rates = np.array([[0, 1, 0], [0, -0.5, 4], [0, -2, -10.0]])
    return rates, np.array([0, 0.002, 0.004]), [0, 2]


def masses(count: int) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """Masses on springs, measured at both ends."""
    springs = 2 * np.eye(count) - np.eye(count, k=1) - np.eye(count, k=-1)
    rates = np.block([[0 * springs, np.eye(count)], [-4 * springs, -0.1 * np.eye(count)]])
    return rates, np.repeat([0, 0.002], count), [0, count - 1]


def case(rates: np.ndarray, pushes: np.ndarray, read: list[int], hybrid: bool) -> Case:
    """If ``hybrid``, the plant is stiffer past a switch, and loses speed as it trips."""
    n = len(rates)
    names, speed = [f"x{at}" for at in range(n)], 1 if n == 3 else n // 2
    steps = [expm(0.1 * rates), expm(0.13 * rates)]
    document = {
        "name": "plant",
        "sample_time": 0.1,
        "states": {
            name: {"disturbance": pushes[at], "noise": NOISE if at in read else None}
            for at, name in enumerate(names)
        },
        "inputs": {"u": {"range": [-1, 1]}},
        "dynamics": {"A": steps[0], "B": 0.1 * np.eye(n)[:, [speed]]},
    }
    if hybrid:
        document["modes"] = {
            "free": {"when": {"stop": False}},
            "pressed": {"when": {"stop": True}, "dynamics": {"A": steps[1]}},
        }
        press = {"from": "free", "to": "pressed", "guard": "x0 >= 0.1", "event": {"rising": "stop"}}
        leave = {
            "from": "pressed",
            "to": "free",
            "guard": "x0 <= 0.05",
            "event": {"falling": "stop"},
        }
        document["transitions"] = [press | {"reset": {names[speed]: f"0.5*{names[speed]}"}}, leave]

    def simulate(rng: np.random.Generator) -> np.ndarray:
        x, pressed, rows = np.zeros(n), False, []
        for u in np.cos(np.arange(SAMPLES) * rng.uniform(0.08, 0.15)):
            x = steps[pressed] @ x + pushes * rng.uniform(-1, 1, n) + 0.1 * u * np.eye(n)[speed]
            readings = x[read] + rng.uniform(-NOISE, NOISE, 2)
            if hybrid and (x[0] <= 0.05 if pressed else x[0] >= 0.1):
                x[speed], pressed = x[speed] * (1 if pressed else 0.5), not pressed
            rows.append([*readings, u, pressed][: 3 + hybrid])
        return np.array(rows).T

    return make_model(document), simulate


def lateness(model: Model, simulate: Callable) -> np.ndarray:
    """For each attack that either detects, the samples by which the detector is later."""
    rng, late = np.random.default_rng(0), []
    sensors = model.automata[0].modes[0].outputs
    for number in range(ATTACKS):
        signals = simulate(rng)
        count = signals.shape[1]
        sensor, start = sensors[rng.integers(len(sensors))], rng.integers(count // 10, count // 2)
        size = sensor.noise * 0.3 * (4 / 0.3) ** rng.random()
        shape = np.linspace(0, 1, count - start) if number % 2 else 1
        signals[sensor.signal, start:] += rng.choice([-1, 1]) * size * shape
        samples = Samples(np.arange(count), np.arange(count) * model.sample_time, signals)
        online = Judge(model, "native").run(samples)["alarm_time"][-1]
        exact = earliest_alarm(model, samples, online if online >= 0 else None)
        if online >= 0 or exact is not None:
            apart = (online if online >= 0 else np.inf) - (np.inf if exact is None else exact)
            late.append(np.round(apart / model.sample_time))
    return np.array(late)


def row(name: str, late: np.ndarray) -> None:
    print(
        f"{name:28} {len(late):14} {(late < 0).sum():8} {(late == 0).sum():12} "
        f"{(late <= 2).sum():9} {np.isposinf(late).sum():7}",
        flush=True,
    )


def recorded(path: str, *logs: str) -> Case:
    model = load_model(path)
    runs = [Log(log, model).whole(10**5, "this benchmark").signals for log in logs]
    return model, lambda rng: runs[rng.integers(len(runs))].copy()


if __name__ == "__main__":
    plants = {"servo, 3": servo()} | {f"masses, {2 * n}": masses(n) for n in (2, 3, 5)}
    print("plant, states                oracle detects  earlier  same sample  within 2  missed")
    if sys.argv[1:]:
        row("the logs", lateness(*recorded(*sys.argv[1:])))
    for hybrid in () if sys.argv[1:] else (False, True):
        for name, parts in plants.items():
            row(name + hybrid * ", modes, reset", lateness(*case(*parts, hybrid)))
