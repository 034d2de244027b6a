"""How cost grows with states, modes and length."""

import time
from pathlib import Path

import numpy as np
from scipy.linalg import expm
from timing import peak_megabytes, quiet_signals, race, timed, write_log

from fmu_detector import Detector, Model, make_model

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


def _row(label: str, model: Model, signals: dict[str, np.ndarray]) -> None:
    costs = []
    for engine in ("native", "python"):
        if Detector(model, engine).run(signals)["alarm"].any():
            raise AssertionError(f"a false alarm with {label}")
        (seconds,) = race(2, timed(lambda engine=engine: Detector(model, engine).run(signals)))
        costs.append(seconds / SAMPLES * 1e6)
    print(f"{label:24} {costs[0]:10.3g} µs native {costs[1]:10.4g} µs Python", flush=True)


def scaling(folder: Path) -> None:
    for states in (2, 5, 10, 20, 50):
        _row(f"{states} states", *rotating(states))
    for modes in (3, 20, 200):
        _row(f"{modes} modes", *chain(modes))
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
