"""How cost grows with states, modes and length."""

import time
from ctypes import c_void_p
from pathlib import Path

import numpy as np
from scipy.linalg import expm
from timing import Timer, each, filterpy, peak_megabytes, quiet_signals, race, timed, write_log

import cosim
from fmu_detector import Detector, Model, make_model
from fmu_detector.detector import Judge

SAMPLES = 2000


def rotating(states: int) -> tuple[Model, dict[str, np.ndarray]]:
    """Dense, rotating dynamics with every other state measured."""
    rng, names = np.random.default_rng(0), [f"x{at}" for at in range(states)]
    spin = rng.normal(size=(states, states)) * 0.3 / states**0.5
    A, x = expm(spin - spin.T - 0.02 * np.eye(states)), np.zeros((SAMPLES, states))
    for k in range(SAMPLES - 1):
        x[k + 1] = A @ x[k] + rng.uniform(-0.01, 0.01, states)
    bounds = {
        name: {"disturbance": 0.01, "noise": None if at % 2 else 0.1}
        for at, name in enumerate(names)
    }
    model = make_model(
        {"name": "rotating", "sample_time": 1, "states": bounds, "dynamics": {"A": A}}
    )
    return model, {
        name: x[:, at] + rng.uniform(-0.1, 0.1, SAMPLES) for at, name in enumerate(names)
    }


def chain(modes: int) -> tuple[Model, dict[str, np.ndarray]]:
    """A belt that passes one mark after another, starting in an unknown mode."""
    x, gap = np.arange(SAMPLES) + 0.5, SAMPLES / modes
    model = make_model(
        {
            "name": "chain",
            "sample_time": 1,
            "states": {"x": {"disturbance": 0.01, "noise": 0.1}},
            "dynamics": {"A": [[1]], "f": [1]},
            "modes": {
                f"m{at}": {"invariant": {"x": [at * gap, (at + 1) * gap + 2]}}
                for at in range(modes)
            },
            "transitions": [
                {
                    "from": f"m{at - 1}",
                    "to": f"m{at}",
                    "guard": f"x >= {at * gap}",
                    "event": {"rising": "mark"},
                }
                for at in range(1, modes)
            ],
        }
    )
    return model, {"x": x, "mark": np.diff(x // gap, prepend=0)}


def gantry() -> tuple[Model, dict[str, np.ndarray]]:
    scenario = cosim.load_scenario("gantry-ramp").changed(attacks=[], noise="uniform")
    trace = cosim.simulate(scenario, backend="native")
    names = [signal.name for signal in scenario.model.signals]
    return scenario.model, {name: trace[f"detector.{name}"][:SAMPLES] for name in names}


def slowest_sample(model: Model, signals: dict[str, np.ndarray]) -> float:
    """Each sample's time is its best of three runs, which leaves out the machine's own pauses."""
    rows = np.array([signals[signal.name] for signal in model.signals], float).T.copy()
    first, times = rows.ctypes.data, np.full(len(rows), np.inf)
    places = [
        (c_void_p(at), c_void_p(at + 8 * len(model.reals)))
        for at in range(first, first + rows.nbytes, rows.strides[0])
    ]
    for _ in range(3):
        judge = Judge(model, "native")
        step, memory = judge.library.fd_step, c_void_p(judge.memory.ctypes.data)
        for at, (reals, switches) in enumerate(places):
            began = time.perf_counter()
            step(memory, reals, switches)
            times[at] = min(times[at], time.perf_counter() - began)
    return float(times.max())


def _row(label: str, model: Model, signals: dict[str, np.ndarray]) -> None:
    verdicts = Detector(model, "native").run(signals)
    if verdicts["alarm"].any() or verdicts["blind"][100:].any():
        raise AssertionError(f"a false alarm or a blind detector with {label}")

    def run(engine: str) -> Timer:
        return each(SAMPLES, timed(lambda: Detector(model, engine).run(signals)))

    peer = filterpy(500, len(model.states), sum(not real.is_input for real in model.reals))
    native, theirs = race(5, run("native"), peer)
    costs = [native, slowest_sample(model, signals), theirs, run("python")()]
    print(
        f"{label:12}",
        *(f"{1e6 * cost:10.4g}" for cost in costs),
        f"{native / theirs:12.3g}",
        flush=True,
    )


def scaling(_: Path) -> None:
    print("µs a sample      native  its worst   filterpy     Python  native ÷ peer")
    for states in (2, 3, 5, 10, 20, 30, 50):
        _row(f"{states} states", *rotating(states))
    _row("gantry", *gantry())
    for modes in (3, 20, 200):
        _row(f"{modes} modes", *chain(modes))


def lengths(folder: Path) -> None:
    signals = quiet_signals(1_000_000)
    for repeats in (1, 10):
        (folder / "s.toml").write_text(
            f'format = 1\nmodel = "train-gate"\nstop_time = {20_000 * repeats}\n'
        )
        log = write_log(folder / "log.csv", signals, repeats)
        for label, arguments in (
            (
                f"run, {200_000 * repeats:,} steps",
                ("run", folder / "s.toml", "--backend", "native", "--out", folder),
            ),
            (
                f"monitor, {10**6 * repeats:,} rows",
                ("monitor", "train-gate", log, "--out", folder / "x.csv"),
            ),
        ):
            began, peak = time.perf_counter(), peak_megabytes(*arguments)
            print(f"{label:24} {time.perf_counter() - began:10.3g} s {peak:17.0f} MB", flush=True)
