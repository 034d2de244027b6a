"""The FMUs in a host that has no Python, with an empty environment."""

import os
import shutil
import subprocess
import sys
import venv
import zipfile

import fmpy
import pytest

import cosim
from fmu_detector.fmi import compiler
from fmu_detector.fmi.detector_block import detector_block

from support.c_host import SOURCE, build, play, write_script
from support.tools import command, need, need_program, signals_of

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the host is written for Linux")


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    return [build(SOURCE, tmp_path_factory.mktemp("host") / "host", "-ldl", "-lpthread")]


@pytest.fixture
def scripts(train_gate, ramp_trace, quiet_trace, tmp_path):
    def script(name, trace, length):
        signals = {key: values[:length] for key, values in signals_of(trace).items()}
        return write_script(tmp_path / name, detector_block(train_gate), signals, "alarm_time")

    return {
        name: script(name, *how)
        for name, how in {
            "ramp": (ramp_trace, 600),
            "quiet": (quiet_trace, 2001),
            "short": (quiet_trace, 4),
        }.items()
    }


def unpacked(fmu, folder, binary="linux64/TrainGate_detector.so"):
    zipfile.ZipFile(fmu).extractall(folder)
    return folder / "binaries" / binary, fmpy.read_model_description(str(fmu)).guid


@pytest.mark.parametrize("folder", ["plain", "a b+c é %20 100%"])
def test_it_detects_from_any_folder_on_several_threads(
    exported, backend, host, scripts, tmp_path, folder
):
    fmu = unpacked(exported(backend=backend), tmp_path / folder)
    uri = (tmp_path / folder / "resources").as_uri()
    assert play(host, *fmu, scripts["ramp"], 2, 4, resources=uri)[0] == [46.5] * 8
    assert play(host, *fmu, scripts["quiet"], resources=uri)[0] == [-1]


def test_a_thousand_load_cycles(exported, backend, host, scripts, tmp_path):
    assert (
        play(host, *unpacked(exported(backend=backend), tmp_path / "x"), scripts["short"], 1000)[0]
        == [-1] * 1000
    )


def test_a_missing_python_or_numpy_is_logged(exported, host, scripts, tmp_path):
    fmu = unpacked(exported(backend="pythonfmu"), tmp_path / "x")
    venv.create(tmp_path / "bare", symlinks=True)
    for variable, value, words in (
        (
            "FMU_DETECTOR_PYTHON",
            "/nowhere/python",
            "needs Python, but '/nowhere/python' is not there",
        ),
        ("FMU_DETECTOR_LIBPYTHON", "/nowhere/lib.so", "needs Python's shared library"),
        ("FMU_DETECTOR_LIBPYTHON", "libm.so.6", "is not Python's shared library"),
        ("FMU_DETECTOR_PYTHON", str(tmp_path / "bare/bin/python"), "needs numpy"),
    ):
        assert words in play(host, *fmu, scripts["short"], env={variable: value}, status=3)[1]


def test_the_fmu_carries_its_own_code_and_needs_only_numpy(exported, host, scripts, tmp_path):
    venv.create(tmp_path / "bare", symlinks=True)
    (packages,) = (tmp_path / "bare/lib").glob("python*/site-packages")
    for folder in compiler.package_folder("numpy").parent.glob("numpy*"):
        (packages / folder.name).symlink_to(folder)
    environment = {
        "FMU_DETECTOR_PYTHON": str(tmp_path / "bare/bin/python"),
        "PYTHONHOME": "/some/other/python",
    }
    fmu = unpacked(exported(backend="pythonfmu"), tmp_path / "x")
    assert play(host, *fmu, scripts["ramp"], env=environment)[0] == [46.5]


def test_with_no_compiler_the_export_works_and_says_what_it_lacks(tmp_path):
    (tmp_path / "ziglang.py").touch()  # hides the real package
    bare = {"PATH": str(tmp_path), "CC": "", "PYTHONPATH": str(tmp_path)}
    assert "loads only in hosts that run Python" in command(
        "export", "train-gate", "--out", tmp_path / "x.fmu", env=bare
    )
    assert len(fmpy.simulate_fmu(str(tmp_path / "x.fmu"), stop_time=1, output_interval=0.1)) == 11
    assert "at 46.6 s" in command(
        "run", "train-gate-ramp", "--out", tmp_path, "--no-report", env=bare
    )
    refusal = command(
        "export",
        "train-gate",
        "--backend",
        "native",
        "--out",
        tmp_path / "y.fmu",
        env=bare,
        status=2,
    )
    assert "'native' extra" in refusal


WITH_NO_LOADER = """
import sys
from pathlib import Path
import fmpy
from fmu_detector.fmi.python_hosting import instantiate_pythonfmu

for folder in map(Path, sys.argv[1:]):
    description = fmpy.read_model_description(str(folder))
    fmu = instantiate_pythonfmu(folder, description, lambda *heard: print(heard[-1].decode()))
    ports = {variable.name: [variable.valueReference] for variable in description.modelVariables}
    for kind in (99, 1):
        fmu.reset()
        fmu.setInteger(ports["attack1_kind"], [kind])
        fmu.enterInitializationMode()
        try:
            fmu.exitInitializationMode()
        except fmpy.fmi1.FMICallException:
            continue
        fmu.doStep(0, 0.1)
        print("sent on", fmu.getReal(ports[description.outputs[0].variable.name]))
    fmu.freeInstance()
"""


def test_pythonfmus_own_binary_runs_from_any_folder_and_survives_a_refusal(exported, tmp_path):
    """As on Windows, which has no loader."""
    folders = {"Jürgen": "train-gate", "a [1] (x86)+": "train-gate", "é %20": "thermostat"}
    for name, model in folders.items():
        zipfile.ZipFile(exported("attack", "pythonfmu", model)).extractall(tmp_path / name)
        (loader,) = (tmp_path / name).glob("binaries/linux64/*_attack.so")
        loader.with_name("libpythonfmu-export.so").replace(loader)
    done = subprocess.run(
        [sys.executable, "-c", WITH_NO_LOADER, *(tmp_path / name for name in folders)],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("kind must be") == done.stdout.count("sent on [1.0]") == 3


def test_the_demo_runs_for_jurgen_on_a_machine_whose_cc_only_fails(tmp_path):
    (tmp_path / "ziglang.py").touch()  # hides the real package
    (temporary := tmp_path / "Jürgen (x86)").mkdir()
    staged = {
        "CC": need_program("false"),
        "TMPDIR": str(temporary),
        "PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path]),
    }
    assert "at 46.6 s" in command("demo", cwd=tmp_path, env=staged)


def test_one_fmu_holds_every_platform_and_its_dll_runs_under_wine(scripts, tmp_path, monkeypatch):
    zig, wine = need(compiler.zig(), "the native extra"), need_program("wine")
    fmu = cosim.export("train-gate", tmp_path / "all.fmu", backend="native").path
    assert set(fmpy.supported_platforms(str(fmu))) == {"c-code", "darwin64", "linux64", "win64"}
    monkeypatch.setenv("FMU_DETECTOR_CACHE", str(tmp_path / "empty cache"))
    assert (
        cosim.export("train-gate", tmp_path / "again.fmu", backend="native").path.read_bytes()
        == fmu.read_bytes()
    )

    library, guid = unpacked(fmu, tmp_path / "x", "win64/TrainGate_detector.dll")
    fat = (tmp_path / "x/binaries/darwin64/TrainGate_detector.dylib").read_bytes()
    for at, processor in ((8, 0x01000007), (28, 0x0100000C)):
        start = int.from_bytes(fat[at + 8 : at + 12], "big")
        assert fat[start : start + 8] == b"\xcf\xfa\xed\xfe" + processor.to_bytes(4, "little")
    linux = tmp_path / "x/binaries/linux64/TrainGate_detector.so"
    needed = subprocess.run(
        [need_program("readelf"), "-d", linux], capture_output=True, text=True
    ).stdout
    libraries = {line.split("[")[1][:-1] for line in needed.splitlines() if "NEEDED" in line}
    assert {"libc.so.6"} <= libraries <= {"libc.so.6", "libm.so.6"}

    flags = [*compiler.FLAGS, "-s"]  # as the export's, so that zig reuses its C library
    program = build(
        SOURCE, tmp_path / "host.exe", *flags, command=[zig, "cc", "-target", "x86_64-windows-gnu"]
    )
    environment = {
        **os.environ,
        "WINEPREFIX": str(tmp_path / "wine"),
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "mscoree,mshtml=",
    }
    assert play([wine, program], library, guid, scripts["ramp"], env=environment)[0] == [46.5]
    assert play([wine, program], library, guid, scripts["quiet"], env=environment)[0] == [-1]
    shutil.rmtree(tmp_path / "wine", ignore_errors=True)
