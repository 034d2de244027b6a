"""Compiles C into shared libraries, with zig or the system's compiler, and caches them."""

import ctypes
import hashlib
import importlib.util
import logging
import os
import platform
import shutil
import struct
import subprocess
import sys
import sysconfig
import tempfile
import uuid
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..errors import InputError
from ..files import cache_folder, replacing

log = logging.getLogger("fmu_detector")

C_FOLDER = Path(__file__).parent / "c"
RUNTIME_FOLDER = Path(__file__).parents[1] / "runtime"
RUNTIME_FOLDERS = sorted(path.parent for path in RUNTIME_FOLDER.rglob("__init__.py"))
LOCAL = "local"
SUFFIXES = {"linux64": ".so", "win64": ".dll", "darwin64": ".dylib"}
# The oldest that zig's builds run on.
SYSTEMS = {"linux64": "linux-gnu.2.17", "win64": "windows-gnu", "darwin64": "macos.11.0"}
# Fused multiply-adds would round differently from Python.
FLAGS = ("-std=c99", "-O2", "-ffp-contract=off", "-fPIC", "-fvisibility=hidden")
INSTALL_ZIG = "install the 'native' extra, as in: pip install \".[native]\""
_SLOW = 2.0  # seconds after which a build says that it is still going
# It needs the headers, the linker and the maths library, as real builds do.
_PROBE = {"probe.c": b"#include <math.h>\ndouble probe(double x) { return sin(x); }\n"}

Command = tuple[str, ...]


def local_platform() -> str:
    return {"win32": "win64", "darwin": "darwin64"}.get(sys.platform, "linux64")


def package_folder(name: str) -> Path | None:
    """Where a package is installed, without importing it."""
    spec = importlib.util.find_spec(name)
    return Path(spec.origin).parent if spec and spec.origin else None


def fmi_headers() -> Path:
    folder = package_folder("fmpy")
    assert folder is not None
    return folder / "c-code"


def zig() -> str | None:
    folder = package_folder("ziglang")
    return shutil.which("zig", path=folder) if folder else None


def system_compiler() -> str | None:
    """``CC`` or the first of the usual names, if it works."""
    names = [os.environ["CC"]] if os.environ.get("CC") else ["cc", "gcc", "clang"]
    found = filter(None, map(shutil.which, names))
    command = _first_working(*((name, *FLAGS, "-shared") for name in found))
    return command[0] if command else None


def can_compile() -> bool:
    return _local_command() is not None


def local_processor() -> str:
    """That of this Python, which on Windows may be emulated."""
    name = sysconfig.get_platform() if sys.platform == "win32" else platform.machine()
    name = name.removeprefix("win-").lower()
    return {"amd64": "x86_64", "arm64": "aarch64", "win32": "x86"}.get(name, name)


def content_digest(files: Mapping[str, bytes], *extra: str) -> str:
    digest = hashlib.sha256("\0".join(extra).encode(errors="backslashreplace"))
    for name in sorted(files):
        digest.update(f"\0{name}\0{len(files[name])}\0".encode() + files[name])
    return digest.hexdigest()


def guid_of(digest: str) -> str:
    return f"{{{uuid.UUID(digest[:32])}}}"


def compile_library(sources: Mapping[str, bytes], main: str, target: str = LOCAL) -> Path:
    """Build ``main`` for ``LOCAL`` or a zig target, and return the library's place in the cache."""
    command = _local_command() if target == LOCAL else _zig_command(target)
    if command is None:
        need = "a C compiler that works" if target == LOCAL else f"zig, to build for {target}"
        raise InputError("the native back end", f"needs {need}; {INSTALL_ZIG}")
    try:
        return _build(command, sources, main, target)
    except InputError:
        if target != LOCAL:
            raise
        # The compiler may have broken since its probe was cached.
        with suppress(OSError):
            _cached(command, _PROBE, "probe.c", LOCAL).unlink()
        _first_working.cache_clear()
        if _local_command() == command:
            raise
    return compile_library(sources, main, target)


def _local_command() -> Command | None:
    if compiler := system_compiler():
        return (compiler, *FLAGS, "-shared")
    command = _zig_command(LOCAL)
    return _first_working(command) if command else None


@cache
def _first_working(*commands: Command) -> Command | None:
    """A Mac with no developer tools has a ``cc`` that only fails, so each must build a library."""
    for command in commands:
        try:
            ctypes.CDLL(str(_build(command, _PROBE, "probe.c", LOCAL)))
            return command
        except (InputError, OSError) as error:
            reason = str(error).strip().rpartition("\n")[2]
            log.warning("Passing over %s, which cannot build a library: %s", command[0], reason)
    return None


def _zig_command(target: str) -> Command | None:
    if (cross := zig()) is None:
        return None
    if target == LOCAL:
        # Left to itself, zig builds for this very processor and system, and FMUs travel.
        system = SYSTEMS[local_platform()]
        if "linux" in system and platform.libc_ver()[0] != "glibc":
            system = "native"
        target = f"{local_processor()}-{system}"
    # Without this, the path of the build folder would end up in the library.
    named = ["-Wl,-install_name,@rpath/library.dylib"] if "macos" in target else []
    return (cross, "cc", "-target", target, *FLAGS, "-shared", "-s", *named)


def _cached(command: Command, sources: Mapping[str, bytes], main: str, target: str) -> Path:
    compiler = Path(command[0]).stat()
    key = content_digest(sources, main, *command, str(compiler.st_size), str(compiler.st_mtime_ns))
    windows = "windows" in target or (target == LOCAL and sys.platform == "win32")
    return cache_folder() / f"{key[:32]}{'.dll' if windows else '.so'}"


def _build(command: Command, sources: Mapping[str, bytes], main: str, target: str) -> Path:
    cached = _cached(command, sources, main, target)
    if cached.is_file():
        return cached
    name = f"library{cached.suffix}"
    with tempfile.TemporaryDirectory(prefix="fmu-detector-") as folder:
        for file, content in sources.items():
            Path(folder, file).write_bytes(content)
        libraries = [] if cached.suffix == ".dll" else ["-lm"]
        if main == "loader.c":
            libraries += _loader_libraries(command)
        headers = [f"-I{fmi_headers()}", "-DFMI2_OVERRIDE_FUNCTION_PREFIX"]
        _run([*command, *headers, main, "-o", name, *libraries], folder, target)
        # Another process may have built and loaded it meanwhile, and then Windows locks it.
        if not cached.is_file():
            with replacing(cached) as partial:
                shutil.copyfile(Path(folder, name), partial)
    return cached


def _loader_libraries(command: Command) -> list[str]:
    """Before glibc 2.34, dlopen lies in libdl, which a newer system's linker would leave out."""
    if command[0] == zig() or platform.libc_ver()[0] != "glibc":
        return ["-ldl", "-lpthread"]
    return ["-Wl,--no-as-needed", "-l:libdl.so.2", "-l:libpthread.so.0"]


def _run(command: list[str], folder: str, target: str) -> None:
    with subprocess.Popen(
        command,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
    ) as process:
        waited = 0.0
        while True:
            try:
                output, _ = process.communicate(timeout=15 if waited else _SLOW)
                break
            except subprocess.TimeoutExpired:
                waited += 15 if waited else _SLOW
                log.info(
                    "Compiling for %s (%.0f s; a first build can take two minutes, and is cached)",
                    target,
                    waited,
                )
    if process.returncode:
        raise InputError(
            command[0],
            f"could not compile the C runtime; set CC to another compiler.\n{output[-2000:]}",
        )


def universal_binary(intel: bytes, apple: bytes) -> bytes:
    """Two Mach-O libraries as one fat file, which is all that ``lipo`` does."""
    page = 14
    header, body = struct.pack(">II", 0xCAFEBABE, 2), b""
    for library in (intel, apple):
        cpu, subtype = struct.unpack_from("<II", library, 4)
        header += struct.pack(">5I", cpu, subtype, 2**page + len(body), len(library), page)
        body += library + bytes(-len(library) % 2**page)
    return header.ljust(2**page, b"\0") + body
