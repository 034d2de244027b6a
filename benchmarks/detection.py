"""How well the detector detects: python benchmarks/detection.py [PART ...]

The parts are quiet, oracle, attackers, response and gaussian. Nearly every run is
a co-simulation of the native FMUs.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import product
from typing import Any

import numpy as np
from scipy.signal import lfilter

import cosim
from cosim.campaigns.plan import PAPER_CONFLICTS
from cosim.orchestrator.simulation import Simulation, gathered
from cosim.runs.opening import opened
from cosim.runs.views import detector_view
from cosim.scenarios.assembly import set_parameters
from fmu_detector import Detector, make_model
from fmu_detector.model.scope import Scope
from fmu_detector.oracle.earliest import earliest_alarm

PLANTS = ("train-gate", "water-tank", "thermostat", "carriage", "track", "gantry")
NOISES = ("none", "gaussian", "uniform", "bounds")
PAPER = {"block": "detector", "detector": {"conflicts": PAPER_CONFLICTS}}


@contextmanager
def rig(scenario: cosim.Scenario) -> Iterator[Callable[..., tuple[dict, Any, Any]]]:
    """Yields a function that runs the scenario with some keys changed, on FMUs loaded once."""
    with opened(scenario, backend="native") as system, Simulation(system) as simulation:

        def run(**keys: Any) -> tuple[dict, Any, Any]:
            set_parameters(system, scenario.changed(**keys), Scope([]))
            trace = gathered(simulation.chunks())
            return trace, *detector_view(system, system.members["detector"], trace)

        yield run


def first(trace: dict, column: str) -> float | None:
    return float(trace["time"][trace[column].argmax()]) if trace[column].any() else None


def quiet(runs: int = 1000) -> None:
    print("plant        attack-free runs  with an alarm  with the true state outside its bounds")
    others = ("four-tanks-ramp", "train-gate-gaussian-ramp", "reactor-ramp", "rover-spoofing")
    for plant in (*(f"{each}-ramp" for each in PLANTS), *others):
        alarms = escapes = 0
        for lag, stepping in enumerate(("gauss-seidel", "jacobi")):
            scenario = cosim.load_scenario(plant).changed(attacks=[], stepping=stepping)
            with rig(scenario) as run:
                for seed in range(runs // 2):
                    trace, view, _ = run(seed=seed, noise=NOISES[seed % 4])
                    alarms += trace["detector.alarm"].any()
                    inside = True
                    for name in scenario.model.document["states"]:
                        truth = view[f"true_{name}"][: len(trace["time"]) - lag]
                        inside &= np.all(
                            (view[f"{name}_lower"][lag:] <= truth)
                            & (truth <= view[f"{name}_upper"][lag:])
                        )
                    escapes += not inside
        print(f"{plant:24} {runs:4} {alarms:14} {escapes:39}")


def random_attack(rng: np.random.Generator, scenario: cosim.Scenario) -> dict[str, Any]:
    """Any kind on any sensor or switch, from far below the noise to far above it."""
    model, duration = scenario.model, scenario.file.stop_time
    attack: dict[str, Any] = {"start": float(rng.uniform(0.05, 0.6) * duration)}
    samples = float(rng.integers(1, 30) * model.sample_time)
    if rng.random() < 0.15 and model.switches:
        kind = str(rng.choice(["suppress", "spoof", "delay"]))
        return attack | {
            "signal": str(rng.choice([s.name for s in model.switches])),
            "kind": kind,
            "size": samples,
        }
    sensors = [real for real in model.reals if not real.is_input]
    sensor = sensors[rng.integers(len(sensors))]
    size = float(sensor.noise * 10 ** rng.uniform(-0.7, 0.7) * rng.choice([-1, 1]))
    sizes = {
        "offset": size,
        "ramp": size / (10 ** rng.uniform(1, 2.5) * model.sample_time),
        "scale": 1 + size / sensor.noise * 0.005,
        "sine": size,
        "noise": abs(size),
        "freeze": 0.0,
        "replay": samples,
        "delay": samples,
    }
    kind = str(rng.choice([*sizes, "ramp", "ramp", "offset"]))
    period = float(rng.uniform(20, 400) * model.sample_time)
    return attack | {
        "signal": sensor.name,
        "kind": kind,
        "size": float(sizes[kind]),
        "period": period,
    }


def for_programs(plant: str) -> cosim.Scenario:
    """A plant's ramp scenario. A linear program over the gantry's whole run takes minutes."""
    scenario = cosim.load_scenario(f"{plant}-ramp")
    return scenario.changed(stop_time=20) if plant == "gantry" else scenario


def lateness(plant: str, count: int, sets: str | None = None) -> list[float]:
    """For each attack that the oracle detects, the samples by which the detector is later."""
    scenario, rng, late = for_programs(plant), np.random.default_rng(0), []
    if sets:
        scenario = scenario.changed(components={"detector": {"detector": {"sets": sets}}})
    with rig(scenario) as run:
        for seed in range(count):
            trace, _, samples = run(
                seed=seed, noise=NOISES[1 + seed % 3], attacks=[random_attack(rng, scenario)]
            )
            online = first(trace, "detector.alarm")
            exact = earliest_alarm(scenario.model, samples, online)
            if online is not None or exact is not None:
                ends = [np.inf if time is None else time for time in (online, exact)]
                late.append(float(np.round((ends[0] - ends[1]) / scenario.model.sample_time)))
    return late


def oracle(count: int = 200) -> None:
    print("plant                attacks  oracle detects  earlier  same sample  within 2  missed")
    for plant, sets in [*((plant, None) for plant in PLANTS), ("train-gate", "box")]:
        late = np.array(lateness(plant, count, sets))
        print(
            f"{plant:11} {sets or '':8} {count:7} {len(late):15} {(late < 0).sum():8} "
            f"{(late == 0).sum():12} "
            f"{(late <= 2).mean():9.1%} {np.isinf(late).sum():7}",
            flush=True,
        )


def attackers() -> None:
    print(
        "plant        attack    sign  largest error  error at our alarm  residual   paper    "
        "ours  unsafe"
    )
    for plant, kind, sign in product(PLANTS, ("kalman", "optimal"), (1, -1)):
        scenario = for_programs(plant)
        signal = scenario.file.attacks[0].signal
        attack = {
            "signal": signal,
            "kind": kind,
            "size": sign * (0.5 if kind == "kalman" else 1),
            "start": scenario.file.stop_time / 20,
        }
        scenario = scenario.changed(attacks=[attack], components={"detector": {}, "paper": PAPER})
        trace = cosim.simulate(scenario, backend="native")
        error = np.abs(trace[f"attack.{signal}_out"] - trace[f"plant.{signal}"])
        unseen = (
            error[: trace["detector.alarm"].argmax() + 1].max()
            if trace["detector.alarm"].any()
            else np.nan
        )
        columns = (
            "detector.residual_alarm",
            "paper.alarm",
            "detector.alarm",
            "plant.safety_violation",
        )
        times = "".join(f"{first(trace, column) or '-':>8}" for column in columns)
        print(
            f"{plant:12} {kind:9} {sign:+4} {error.max():14.3g} {unseen:19.3g}  {times}", flush=True
        )


def violations(source: str | None, seeds: int) -> int:
    """Runs of the paper's attack that violate safety, with ``source`` wired to ``fail_safe``."""
    scenario = cosim.load_scenario("train-gate-ramp").changed(
        components={"detector": {}, "paper": {"block": "detector", "model": "train-gate-paper"}},
        connections={"plant.fail_safe": source} if source else {},
    )
    with rig(scenario) as run:
        return sum(bool(run(seed=seed)[0]["plant.safety_violation"].any()) for seed in range(seeds))


def response(seeds: int = 100) -> None:
    print(f"wired to fail_safe       safety violations in {seeds} runs")
    for source in (
        None,
        "detector.residual_alarm",
        "paper.residual_alarm",
        "paper.alarm",
        "detector.alarm",
    ):
        print(f"{source or 'nothing':24} {violations(source, seeds)}")


def gaussian(seeds: int = 200, count: int = 2_000_000) -> None:
    """The paper's attack with sigmas stated; then false alarms where one in 1,000 is allowed."""
    for name in ("train-gate", "train-gate-gaussian"):
        with rig(cosim.load_scenario(f"{name}-ramp").changed(stop_time=60)) as run:
            times = [first(run(seed=seed)[0], "detector.alarm") or np.inf for seed in range(seeds)]
        print(f"{name:20} alarm at 5%, 50%, 95%: {np.percentile(times, [5, 50, 95])} s")
    rng = np.random.default_rng(0)
    walk, white = rng.normal(0, 0.01, count).cumsum(), rng.normal(0, 0.1, count)
    coloured = lfilter([0.75**0.5], [1, -0.5], white)
    cases = {
        "as stated": (walk + white, 0.1),
        "noise 20% larger": (walk + 1.2 * white, 0.1),
        "correlation 0.5": (walk + coloured, 0.1),
        "the same, sigma times √3": (walk + coloured, 0.1 * 3**0.5),
        "model off by 0.1 sigma": (walk + white + 0.001 * np.arange(count), 0.1),
    }
    for label, (x, sigma) in cases.items():
        state = {"noise": {"sigma": sigma}, "disturbance": {"sigma": 0.01}}
        content = {
            "name": "walk",
            "sample_time": 1,
            "states": {"x": state},
            "dynamics": {"A": [[1]]},
        }
        model = make_model(content | {"alarm": {"false_alarm_interval": 1000, "hold": 0}})
        alarms = Detector(model, "native").run({"x": x})["alarm"].sum()
        print(f"{label:26} {alarms:6} alarms, one in {count / max(alarms, 1):.3g} samples")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (quiet, oracle, attackers, response, gaussian)}
    for name in sys.argv[1:] or parts:
        parts[name]()
        print()
