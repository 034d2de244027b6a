"""Each speed, beside its peer in the same run: python benchmarks/speed.py [PART ...]

It needs x86-64 Linux, the dev extra and a C compiler. Each time is the best of several, with builds
cached.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from fmpy.ssp.simulation import simulate_ssp
from scaling import lengths, scaling
from timing import Timer, command, each, filterpy, quiet_signals, race, timed, write_log

import cosim
from fmu_detector import Detector, Model
from fmu_detector.fmi import compiler
from fmu_detector.fmi.detector_block import detector_block
from fmu_detector.fmi.native_backend import TARGETS, c_sources
from plant_models import load_model

HERE = Path(__file__).parent
TRAIN_GATE = load_model("train-gate")
BUILDERS = {"cc": compiler.LOCAL, "zig": TARGETS["linux64"]["x86_64-linux"]}
CAMPAIGN = """format = 1
scenario = "train-gate-ramp"
seeds = 9780
attack_free_runs = 100
"""  # with its 120 calibration runs, 10,000


def shown(seconds: float) -> str:
    scale, unit = (1e6, "µs") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{seconds * scale:.3g} {unit}"


def row(work: str, ours: float, peer: str, theirs: float) -> None:
    ratio = f"{theirs / ours:.3g}× as fast" if ours <= theirs else f"{ours / theirs:.3g}× the cost"
    print(f"{work:40} {shown(ours):>9}  {peer:13} {shown(theirs):>9}  {ratio}", flush=True)


def orchestrator(folder: Path) -> None:
    ecos = Path(shutil.copy(compiler.package_folder("ecospy") / "binaries" / "ecos", folder))
    ecos.chmod(0o755)
    for backend, stop, rounds in (("native", 200, 20), ("native", 2000, 4), ("pythonfmu", 200, 4)):
        scenario = cosim.load_scenario("train-gate-ramp").changed(stop_time=stop, stepping="jacobi")
        ssp = cosim.export_ssp(
            scenario, folder / "x.ssp", backend=backend, platforms=["local"]
        ).path
        peers = {"simulate_ssp": timed(simulate_ssp, str(ssp), stop_time=stop, step_size=0.1)}
        if backend == "native":
            call = [ecos, "simulate", "--path", ssp, "--stopTime", str(stop)]
            call += ["--stepSize", "0.1", "--noCsv", "--noParallel"]
            peers["ecos"] = timed(subprocess.run, call, check=True, capture_output=True)
        ours, *others = race(rounds, timed(cosim.simulate, ssp), *peers.values())
        for peer, theirs in zip(peers, others, strict=True):
            row(f"orchestrator, {backend}, {stop} s", ours, peer, theirs)


def steps(folder: Path) -> None:
    signals = quiet_signals(100_000)
    rows = np.column_stack(list(signals.values()))[:2001].copy()
    rows.tofile(folder / "samples.bin")
    host = folder / "host"
    subprocess.run(
        ["cc", "-O2", f"-I{compiler.fmi_headers()}", HERE / "step_host.c", "-o", host, "-ldl"],
        check=True,
    )

    def from_c(model: Model, target: str, **changes: object) -> Timer:
        spec = replace(detector_block(model), **changes)
        sources, guid = c_sources(spec, 2)
        call = [
            host,
            compiler.compile_library(sources, "all.c", target),
            guid,
            folder / "samples.bin",
            str(spec.places["alarm"]),
        ]
        return lambda: float(subprocess.run(call, check=True, capture_output=True).stdout)

    def over_arrays(model: Model) -> None:
        Detector(model, "native").run(signals)

    def in_python(model: Model, samples: list[list[float]]) -> None:
        instance = detector_block(model).instantiate()
        for k, sample in enumerate(samples):
            instance.values[:5] = sample
            instance.do_step(0.1 * k, 0.1)

    for builder, target in BUILDERS.items():
        # An empty FMU's time flips between two levels, so many rounds find the lower one.
        empty = from_c(TRAIN_GATE, target, role="empty", c_file=HERE / "empty.c")
        ours, theirs = race(60, from_c(TRAIN_GATE, target), empty)
        row(f"set + step + get from C, {builder}", ours, "an empty FMU", theirs)
    ours, theirs = race(20, each(100_000, timed(over_arrays, TRAIN_GATE)), filterpy(1000))
    row("native detector over arrays", ours, "filterpy", theirs)
    step = each(len(rows), timed(in_python, TRAIN_GATE, rows.tolist()))
    ours, theirs = race(20, step, filterpy(4000))
    row("Python detector's step", ours, "filterpy", theirs)


def fresh(out: str, *arguments: object) -> Timer:
    """A whole command, which finds nothing of its last run to resume or to replace."""

    def seconds() -> float:
        with tempfile.TemporaryDirectory() as folder:
            return timed(command, *arguments, "--out", Path(folder, out))()

    return seconds


def monitor(folder: Path) -> None:
    log, flags = (
        write_log(folder / "log.csv", quiet_signals(1_000_000)),
        ("--report", "--no-report"),
    )

    timers = [fresh("x.csv", "monitor", "train-gate", log, flag) for flag in flags]
    theirs, *ours = race(8, filterpy(60_000), *timers)
    for flag, seconds in zip(flags, ours, strict=True):
        row(f"monitor, a million rows, {flag}", seconds, "filterpy", theirs * 1e6)


def campaign(folder: Path) -> None:
    (folder / "campaign.toml").write_text(CAMPAIGN)
    two, one = race(
        2, *(fresh("x", "campaign", folder / "campaign.toml", "--jobs", n) for n in (2, 1))
    )
    row("10,000 runs on two cores", two, "one core", one)


def start(_: Path) -> None:
    bare = timed(subprocess.run, [sys.executable, "-c", "pass"], check=True)
    ours, theirs = race(7, timed(command, "--help"), bare)
    row("--help", ours, "Python alone", theirs)


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (orchestrator, steps, monitor, campaign, start, scaling, lengths)
    }
    for chosen in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as temporary:
            parts[chosen](Path(temporary))
