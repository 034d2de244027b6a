"""The C under the rules of MSVC's default mode, and the Linux binaries' needs by their symbols."""

import re
import subprocess
import sys
import zipfile

import pytest

import cosim
from cosim.scenarios.assembly import block_spec
from fmu_detector.fmi import compiler
from fmu_detector.fmi.modelica.sources import ENTRY, prefixed_sources
from fmu_detector.fmi.native_backend import c_sources
from fmu_detector.fmi.python_backend import runs_here
from plant_models import load_model

from support.tools import ROOT, need, need_program


def complaints_like_msvc(*sources):
    """MSVC itself is not at hand, so clang reads the files, with MinGW's headers."""
    zig = need(compiler.zig(), "the native extra")
    headers = compiler.package_folder("ziglang") / "lib"
    command = [
        *(zig, "clang", "--target=x86_64-windows-gnu", "-fsyntax-only", "-nostdinc", "-std=c99"),
        *(f"-isystem{headers / each}" for each in ("include", "libc/include/any-windows-any")),
        *("-pedantic-errors", "-Werror", "-Wvla", "-Wgnu", "-Wunknown-pragmas"),
        *("-fdeclspec", "-U__declspec", "-include", ROOT / "tests/support/like_msvc.h"),
        *(f"-isystem{each}" for each in (compiler.fmi_headers(), ROOT / "tests/hosts/modelica")),
    ]
    done = subprocess.run([*command, *sources], capture_output=True, text=True)
    return done.returncode and done.stderr


@pytest.mark.parametrize("model", ["train-gate", "thermostat", "rover", "four-tanks"])
def test_the_c_keeps_to_what_msvc_takes_by_default(model, tmp_path):
    mains = []
    for role in ("detector", "plant", "attack"):
        spec = block_spec(role, load_model(model))
        modelica = {name: text.encode() for name, text in prefixed_sources(spec).files.items()}
        for at, files in enumerate((c_sources(spec, 2)[0], c_sources(spec, 3)[0], modelica)):
            (folder := tmp_path / f"{role}{at}").mkdir()
            for name, content in files.items():
                assert content.isascii(), name  # MSVC reads a file in the system's code page
                assert not re.search(rb"\b0x[\da-f.]+p", content), name  # older ones lack these
                (folder / name).write_bytes(content)
            mains += [folder / name for name in (ENTRY, "embedded.c") if name in files]
    assert len(mains) == 11
    assert not complaints_like_msvc(*mains)


def test_that_check_refuses_what_msvc_refuses(tmp_path):
    refused = [
        "void f(double *restrict x);",
        "void f(int n) { double x[n]; }",
        "static const int n = 2; double x[n];",
        "static const double x = NAN;",
        "struct empty {};",
        "double x[0];",
        "double x[2] = {};",
        "void *f(void *x) { return x + 1; }",
        "int x __attribute__((unused));",
    ]
    for at, text in enumerate(refused):
        (tmp_path / f"{at}.c").write_text(f"{text}\n")
    said = complaints_like_msvc(*tmp_path.glob("*.c"))
    assert {int(at) for at in re.findall(r"(\d)\.c:1:\d+: error", said)} == {*range(len(refused))}


def newest(listing, library):
    versions = re.findall(rf"\b{library}_([\d.]+)", listing)
    return max((tuple(map(int, each.split("."))) for each in versions), default=())


@pytest.mark.skipif(sys.platform != "linux" or not runs_here(), reason="for x86-64 Linux")
@pytest.mark.parametrize("tool", ["system_compiler", "zig"])
def test_a_pythonfmu_needs_no_newer_libraries_than_stated(train_gate, tmp_path, monkeypatch, tool):
    need(getattr(compiler, tool)(), tool)
    if tool == "zig":
        monkeypatch.setattr(compiler, "system_compiler", lambda: None)
    made = cosim.export(train_gate, tmp_path / "x.fmu", backend="pythonfmu")
    zipfile.ZipFile(made.path).extractall(tmp_path)
    loader, pythonfmu = (
        subprocess.check_output([need_program("objdump"), "-p", binary], text=True)
        for binary in sorted((tmp_path / "binaries/linux64").iterdir())
    )
    for text in (" ".join(made.needs), (ROOT / "docs/hosts.md").read_text("utf-8")):
        assert "glibc 2.32" in text and "libstdc++ of GCC 12" in text
    assert () < newest(loader, "GLIBC") <= newest(pythonfmu, "GLIBC") <= (2, 32)
    assert newest(pythonfmu, "GLIBCXX") <= (3, 4, 30)
    assert re.search(r"NEEDED +libdl\.so\.2", loader)  # where an older glibc has dlopen
