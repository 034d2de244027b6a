"""Which compiler builds for this machine, and for which processor."""

import ctypes
import shutil
import sys

import pytest

from fmu_detector import Detector, InputError
from fmu_detector.fmi import compiler
from fmu_detector.fmi.export import fastest_backend

from support.tools import need, need_program, signals_of

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it stages other systems on Linux")
EXPORTED = '__attribute__((visibility("default")))'


def built(body):
    source = f"{EXPORTED} int answer(void) {{\n{body}\n}}".encode()
    return ctypes.CDLL(str(compiler.compile_library({"x.c": source}, "x.c"))).answer()


@pytest.fixture
def tools(tmp_path, monkeypatch):
    """A ``cc`` that works only while this file exists, like a Mac's."""
    real, present = need_program("cc"), tmp_path / "developer tools"
    (tmp_path / "cc").write_text(
        f'#!/bin/sh\n[ -e "{present}" ] && exec {real} "$@"\necho no developer tools\nexit 1\n'
    )
    (tmp_path / "cc").chmod(0o755)
    monkeypatch.setenv("CC", str(tmp_path / "cc"))
    monkeypatch.setenv("FMU_DETECTOR_CACHE", str(tmp_path / "cache"))
    return present


def test_zig_stands_in_and_builds_for_any_processor_of_the_kind(tools, caplog):
    need(compiler.zig(), "the native extra")
    newer = "#if defined(__SSE3__) || defined(__ARM_FEATURE_ATOMICS)\nreturn 1;\n#endif\nreturn 2;"
    assert built(newer) == 2
    assert caplog.text.count("no developer tools") == 1


def test_zig_stands_in_for_a_compiler_that_breaks_later(tools):
    need(compiler.zig(), "the native extra")
    tools.touch()
    assert (built("return 3;"), compiler.system_compiler()) == (3, str(tools.with_name("cc")))
    with pytest.raises(InputError, match="could not compile"):
        built("no C at all")
    tools.unlink()
    assert (built("return 4;"), compiler.system_compiler()) == (4, None)


@pytest.mark.parametrize("zig", [None, "false"])
def test_python_stands_in_for_both(ramp_trace, train_gate, tools, monkeypatch, zig):
    monkeypatch.setattr(compiler, "zig", lambda: zig and shutil.which(zig))
    assert fastest_backend() == "pythonfmu"
    signals = {name: values[:470] for name, values in signals_of(ramp_trace).items()}
    assert Detector(train_gate, "auto").run(signals)["alarm_time"][-1] == 46.5
    with pytest.raises(InputError, match="'native' extra"):
        built("return 5;")
