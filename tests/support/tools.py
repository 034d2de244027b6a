"""What many tests share."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from fmu_detector.alarms.diagnosis import diagnosed
from fmu_detector.alarms.incidents import Incidents
from fmu_detector.detector import Judge
from fmu_detector.fmi import compiler
from fmu_detector.model.samples import Samples

ROOT = Path(__file__).parents[2]
SIGNALS = ("position", "speed", "reference_speed", "sensor_1", "sensor_2")


def need(present, what):
    """A missing tool skips a test on a user's machine, and fails it under CI."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
    return present


def need_compiler():
    need(compiler.can_compile(), "a C compiler")


def need_program(name):
    return need(shutil.which(name), name)


def need_module(name):
    need(compiler.package_folder(name), f"the {name} package")
    return pytest.importorskip(name)


def shared(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"needs the reference data in ../shared/data/{name}")
    return path


def command(*arguments, cwd=None, status=0, env=None):
    """Run fmu-detector as a user would, and check its exit status."""
    done = subprocess.run(
        [sys.executable, "-m", "cosim", *map(str, arguments)],
        cwd=cwd,
        capture_output=True,
        text=True,
        env={**os.environ, "COLUMNS": "200", **(env or {})},
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


def first(trace, column, times=None):
    flags = np.asarray(trace[column], bool)
    return (
        float((trace["time"] if times is None else times)[flags.argmax()]) if flags.any() else None
    )


def signals_of(trace, names=SIGNALS):
    """What the detector was given."""
    return {name: trace[f"detector.{name}"].astype(float) for name in names}


def samples_of(model, signals):
    rows = np.array([signals[signal.name] for signal in model.signals], dtype=float)
    numbers = np.arange(rows.shape[1])
    return Samples(numbers, np.round(numbers * model.sample_time, 9), rows)


def write_log(path, times, signals, separator=","):
    rows = np.column_stack([times, *signals.values()]).tolist()
    lines = [separator.join(["time", *signals]), *(separator.join(map(repr, row)) for row in rows)]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def incidents_of(model, signals, chunk=10_000, told=True):
    """Unless ``told``, only the first automaton in conflict is known, as from an FMU."""
    samples, judge, incidents = samples_of(model, signals), Judge(model), Incidents(model)
    for start in range(0, len(samples.numbers), chunk):
        part = samples.part(start, start + chunk)
        incidents.add(judge.run(part), part, judge.failed if told else None)
    return diagnosed(incidents)
