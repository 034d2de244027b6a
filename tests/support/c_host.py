"""Builds and runs tests/hosts/host.c."""

import subprocess

import numpy as np

from fmu_detector.fmi import compiler

from .tools import ROOT, need

SOURCE = ROOT / "tests" / "hosts" / "host.c"
STRICT = ("-std=c99", "-Wall", "-Wextra", "-Werror")


def build(source, out, *flags, command=None):
    command = command or [need(compiler.system_compiler(), "a system C compiler")]
    done = subprocess.run(
        [*command, f"-I{compiler.fmi_headers()}", str(source), "-o", str(out), *flags],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return out


def write_script(path, spec, signals, printed, parameters=None):
    parameters, rows = parameters or {}, np.column_stack(list(signals.values()))
    words = [len(parameters), len(signals), len(rows), spec.period, spec.places[printed]]
    words += [
        f"{spec.ports[spec.places[name]].kind[0]} {spec.places[name]}"
        for name in (*parameters, *signals)
    ]
    path.write_text(" ".join(map(str, [*words, *parameters.values(), *rows.ravel().tolist()])))
    return path


def play(
    host, library, guid, script, cycles=1, threads=1, env=None, status=0, resources="file:///"
):
    """With an empty environment unless one is given. Returns the results and the output."""
    arguments = [*host, library, guid, resources, script, cycles, threads]
    done = subprocess.run(
        list(map(str, arguments)), capture_output=True, text=True, env=env or {}, errors="replace"
    )
    assert done.returncode == status, done.stdout[-2000:] + done.stderr[-4000:]
    return [
        float(line.split()[1]) for line in done.stdout.splitlines() if line.startswith("result")
    ], done.stdout
