"""The files of an FMU made with PythonFMU."""

import importlib
import inspect
import logging
import re
import sys
import sysconfig
import tempfile
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from . import compiler
from .block import BlockSpec
from .description import describe_fmi2
from .literals import python_tables
from .native_backend import TARGETS

log = logging.getLogger("fmu_detector")

PLATFORMS = ("linux64", "win64")
# What PythonFMU's own binary needs. The loader needs less.
_LINUX = "Linux (glibc 2.32 or later, and the libstdc++ of GCC 12 or later)"

# PythonFMU runs this module again for each instance, and each time drops a reference to its
# globals that it never took. Keeping one more makes up for that.
_ENTRY = """\
import sys
from {package} import generated

generated.kept.append(globals())


class {package}_slave(generated.Generated):
    def __init__(self, **arguments):
        super().__init__(**arguments)
        # A host puts the folder on the search path for each instance, and never takes it off.
        while "logger" in arguments and self.resources in sys.path:
            sys.path.remove(self.resources)
        sys.path_importer_cache.pop(self.resources, None)
"""

_GENERATED = """\
from .{module} import {block}
from .generated_tables import TABLES
from .slave import Slave

kept = []


class Generated(Slave):
    BLOCK = {block}
    TABLES = TABLES
{constants}"""


def runs_here() -> bool:
    """PythonFMU has binaries for x86-64 Linux and Windows only."""
    return sys.platform in ("linux", "win32") and compiler.local_processor() == "x86_64"


def python_files(
    spec: BlockSpec, platforms: Sequence[str] | None
) -> tuple[dict[str, bytes], list[str]]:
    """The FMU's files, and what it needs where it runs."""
    wanted = [
        compiler.local_platform() if p == compiler.LOCAL else p for p in platforms or PLATFORMS
    ]
    if others := [name for name in wanted if name not in PLATFORMS]:
        message = (
            f"PythonFMU has binaries for linux64 and win64, not {others[0]}; use --backend native"
        )
        raise InputError("--platform", message)
    modules = _modules(spec)
    digest = compiler.content_digest(
        modules, spec.identifier, repr(spec.ports), repr(spec.messages)
    )
    guid = compiler.guid_of(digest)
    description = describe_fmi2(spec, guid, native=False)
    modules["generated.py"] = _generated(spec, guid, description)
    # Two FMUs with one module name would both run the code of the first.
    files = _build(f"fd_{digest[:20]}", modules)
    files = {
        name: content
        for name, content in files.items()
        if not name.startswith("binaries/") or name.split("/")[1] in wanted
    }
    files["modelDescription.xml"] = description
    needs = ["Needs Python 3.11 or later with numpy where it runs."]
    if "linux64" in wanted:
        needs.append(_add_loader(spec, files))
    if "win64" in wanted:
        needs.append(
            "Windows: python3.dll must be on PATH, and other hosts must unpack it in a folder "
            "with no accent or bracket in its path."
        )
    return files, [*needs, "For macOS, Simulink or a machine with no Python, use --backend native."]


def _modules(spec: BlockSpec) -> dict[str, bytes]:
    """The runtime as one package, with the block's own modules and the slave at its top."""
    folders = (Path(inspect.getfile(spec.block)).parent, *compiler.RUNTIME_FOLDERS)
    paths = [path for folder in folders for path in folder.glob("*.py")]
    modules = {
        _packaged(path).as_posix(): re.sub(
            r"(?m)^from fmu_detector\.runtime\.", "from .", path.read_text(encoding="utf-8")
        ).encode()
        for path in [*paths, Path(__file__).with_name("slave.py")]
    }
    return modules | {"generated_tables.py": python_tables(spec.tables).encode()}


def _packaged(path: Path) -> Path:
    inside = path.is_relative_to(compiler.RUNTIME_FOLDER)
    return path.relative_to(compiler.RUNTIME_FOLDER if inside else path.parent)


def _generated(spec: BlockSpec, guid: str, description: bytes) -> bytes:
    constants = {
        "IDENTIFIER": spec.identifier,
        "GUID": guid,
        "DESCRIPTION": description,
        "PERIOD": spec.period,
        "STARTS": spec.starts,
        "MESSAGES": spec.messages,
        "KINDS": "".join(port.kind[0] for port in spec.ports),
        "CAUSALITIES": "".join(port.causality[0] for port in spec.ports),
    }
    return _GENERATED.format(
        module=".".join(_packaged(Path(inspect.getfile(spec.block))).with_suffix("").parts),
        block=spec.block.__name__,
        constants="".join(f"    {name} = {value!r}\n" for name, value in constants.items()),
    ).encode()


def _builder() -> Any:
    """PythonFMU's builder. An FMU run earlier may have imported its own copy, with no binaries."""
    loaded = sys.modules.get("pythonfmu")
    if loaded is not None and not Path(loaded.__file__ or "").with_name("resources").is_dir():
        for name in [name for name in sys.modules if name.partition(".")[0] == "pythonfmu"]:
            del sys.modules[name]
    return importlib.import_module("pythonfmu").FmuBuilder


def _build(package: str, modules: dict[str, bytes]) -> dict[str, bytes]:
    builder, search_path = _builder(), sys.path.copy()
    with tempfile.TemporaryDirectory(prefix="fmu-detector-") as temporary:
        folder = Path(temporary)
        for name, content in modules.items():
            (folder / package / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / package / name).write_bytes(content)
        entry = folder / f"{package}_entry.py"
        entry.write_text(_ENTRY.format(package=package), encoding="utf-8", newline="\n")
        try:
            built = builder.build_FMU(entry, folder / "built.fmu", [folder / package])
        finally:
            sys.path[:] = search_path
        with zipfile.ZipFile(built) as archive:
            return {name: archive.read(name) for name in archive.namelist()}


def _add_loader(spec: BlockSpec, files: dict[str, bytes]) -> str:
    """Put the loader in the place of PythonFMU's Linux binary, if it can be compiled."""
    on_linux = sys.platform == "linux" and runs_here()
    if not (compiler.can_compile() if on_linux else compiler.zig()):
        log.warning(
            "No C compiler was found, so the Linux FMU loads only in hosts that run Python."
        )
        return (
            "Linux: loads only in hosts that run Python, such as FMPy, as no C compiler was found "
            f"to build its loader; {compiler.INSTALL_ZIG}."
        )
    target = compiler.LOCAL if on_linux else TARGETS["linux64"]["x86_64-linux"]
    source = {"loader.c": (compiler.C_FOLDER / "loader.c").read_bytes()}
    binary = f"binaries/linux64/{spec.identifier}.so"
    files["binaries/linux64/libpythonfmu-export.so"] = files[binary]
    files[binary] = compiler.compile_library(source, "loader.c", target).read_bytes()
    library = _shared_python() if on_linux else None
    override = "set FMU_DETECTOR_PYTHON and FMU_DETECTOR_LIBPYTHON"
    if library is None:
        return f"{_LINUX}: in hosts that do not run Python, {override}."
    settings = f"{sys.executable}\n{library}\n{inspect.getfile(re)}\n"
    files["resources/python.txt"] = settings.encode(errors="surrogateescape")
    return (
        f"{_LINUX}: hosts that do not run Python start {sys.executable}; "
        f"on another machine, {override}."
    )


def _shared_python() -> Path | None:
    version = sysconfig.get_config_var("LDVERSION")
    folders = (sysconfig.get_config_var("LIBDIR"), Path(sys.base_prefix, "lib"))
    names = (f"libpython{version}.so.1.0", f"libpython{version}.so")
    places = (Path(folder, name) for folder in folders if folder for name in names)
    return next((place for place in places if place.is_file()), None)
