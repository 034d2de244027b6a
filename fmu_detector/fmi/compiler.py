"""Compiles C into shared libraries, with zig or the system's compiler, and caches them."""

import hashlib
import importlib.util
import logging
import os
import shutil
import struct
import subprocess
import sys
import tempfile
import uuid
from collections.abc import Mapping
from pathlib import Path

from ..errors import InputError
from ..files import cache_folder, replacing

log = logging.getLogger("fmu_detector")

C_FOLDER = Path(__file__).parent / "c"
RUNTIME_FOLDER = Path(__file__).parents[1] / "runtime"
LOCAL = "local"
SUFFIXES = {"linux64": ".so", "win64": ".dll", "darwin64": ".dylib"}
# Fused multiply-adds would round differently from Python.
FLAGS = ("-std=c99", "-O2", "-ffp-contract=off", "-fPIC", "-fvisibility=hidden")
INSTALL_ZIG = "install the 'native' extra, as in: pip install \".[native]\""
_SLOW = 2.0  # seconds after which a build says that it is still going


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
    names = [os.environ["CC"]] if os.environ.get("CC") else ["cc", "gcc", "clang"]
    return next(filter(None, map(shutil.which, names)), None)


def can_compile() -> bool:
    return bool(system_compiler() or zig())


def content_digest(files: Mapping[str, bytes], *extra: str) -> str:
    digest = hashlib.sha256("\0".join(extra).encode(errors="backslashreplace"))
    for name in sorted(files):
        digest.update(f"\0{name}\0{len(files[name])}\0".encode() + files[name])
    return digest.hexdigest()


def guid_of(digest: str) -> str:
    return f"{{{uuid.UUID(digest[:32])}}}"


def compile_library(sources: Mapping[str, bytes], main: str, target: str = LOCAL) -> Path:
    """Build ``main`` for ``LOCAL`` or a zig target, and return the library's place in the cache."""
    command = _command(target)
    compiler = Path(command[0]).stat()
    key = content_digest(sources, main, *command, str(compiler.st_size), str(compiler.st_mtime_ns))
    windows = "windows" in target or (target == LOCAL and sys.platform == "win32")
    name = "library.dll" if windows else "library.so"
    cached = cache_folder() / f"{key[:32]}{Path(name).suffix}"
    if cached.is_file():
        return cached
    with tempfile.TemporaryDirectory(prefix="fmu-detector-") as folder:
        for file, content in sources.items():
            Path(folder, file).write_bytes(content)
        libraries = [] if windows else ["-lm"]
        if main == "loader.c":
            libraries += ["-ldl", "-lpthread"]
        _run([*command, f"-I{fmi_headers()}", main, "-o", name, *libraries], folder, target)
        with replacing(cached) as partial:
            shutil.copyfile(Path(folder, name), partial)
    return cached


def _command(target: str) -> list[str]:
    if target == LOCAL and (compiler := system_compiler()):
        return [compiler, *FLAGS, "-shared"]
    if (cross := zig()) is None:
        need = "a C compiler" if target == LOCAL else f"zig, to build for {target}"
        raise InputError("the native back end", f"needs {need}; {INSTALL_ZIG}")
    chosen = [] if target == LOCAL else ["-target", target]
    # Without this, the path of the build folder would end up in the library.
    named = ["-Wl,-install_name,@rpath/library.dylib"] if "macos" in target else []
    return [cross, "cc", *chosen, *FLAGS, "-shared", "-s", *named]


def _run(command: list[str], folder: str, target: str) -> None:
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace"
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
