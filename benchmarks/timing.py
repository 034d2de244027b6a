"""What the speed benchmarks share."""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from filterpy.kalman import KalmanFilter

import cosim
from cosim.results.table import table_writer

Timer = Callable[[], float]

# A child of a small process, since a process inherits the peak memory of its parent.
_PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, "
    "capture_output=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def timed(work: Callable[..., object], *arguments: object, **options: object) -> Timer:
    def seconds() -> float:
        began = time.perf_counter()
        work(*arguments, **options)
        return time.perf_counter() - began

    return seconds


def race(rounds: int, *timers: Timer) -> list[float]:
    """Each timer's best time. They take turns, so that a busy spell slows them alike."""
    times = [[timer() for timer in timers] for _ in range(rounds)]
    return [min(own) for own in zip(*times, strict=True)]


def filterpy(count: int, states: int = 2, sensors: int = 2) -> Timer:
    """One predict + update, timed over ``count``, which should last about as long as our work."""
    peer, reading = KalmanFilter(dim_x=states, dim_z=sensors), np.ones(sensors)
    peer.F, peer.H = np.eye(states), np.eye(sensors, states)

    def steps() -> None:
        for _ in range(count):
            peer.predict()
            peer.update(reading)

    return each(count, timed(steps))


def each(count: int, timer: Timer) -> Timer:
    return lambda: timer() / count


def _call(arguments: tuple[object, ...]) -> list[str]:
    return [sys.executable, "-m", "cosim", *map(str, arguments)]


def command(*arguments: object) -> None:
    subprocess.run(_call(arguments), check=True, capture_output=True)


def peak_megabytes(*arguments: object) -> float:
    return (
        int(
            subprocess.run(
                [sys.executable, "-c", _PEAK, *_call(arguments)], check=True, capture_output=True
            ).stdout
        )
        / 1024
    )


def quiet_signals(count: int) -> dict[str, np.ndarray]:
    """An attack-free Train-Gate run."""
    scenario = cosim.load_scenario("train-gate-nominal").changed(stop_time=(count - 1) / 10)
    trace = cosim.simulate(scenario, backend="native")
    return {signal.name: trace[f"detector.{signal.name}"] for signal in scenario.model.signals}


def write_log(path: Path, signals: dict[str, np.ndarray], repeats: int = 1) -> Path:
    """Repeats jump back to the start, which the detector rightly alarms on."""
    count = len(next(iter(signals.values())))
    with table_writer(path) as append:
        for repeat in range(repeats):
            append({"time": (repeat * count + np.arange(count)) / 10, **signals})
    return path
