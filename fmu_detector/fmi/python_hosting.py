"""Starts an FMU that PythonFMU made, in FMPy, from a folder of any name.

PythonFMU decodes only the spaces of a resource URI, and crashes when it then finds no folder. On
Windows it cannot open a path beyond ASCII at all. So it is given a plain path, or a relative one.
"""

import ctypes
import sys
from collections.abc import Callable
from contextlib import chdir, suppress
from pathlib import Path
from typing import Any

from fmpy import calloc, fmi2, free

from .python_modules import OwnModules


def made_with_pythonfmu(folder: Path) -> bool:
    return (folder / "resources" / "slavemodule.txt").is_file()


class FMU2Apart(fmi2.FMU2Slave):  # type: ignore[misc]
    """Each call sees only this FMU's modules. FMPy reads the FMI version from the class' name."""

    modules: OwnModules | None = None

    def _call(self, name: str, *arguments: Any) -> Any:
        if self.modules:
            self.modules.enter()
        try:
            return super()._call(name, *arguments)
        finally:
            if self.modules and name == "fmi2FreeInstance":
                self.modules.leave()


def instantiate_pythonfmu(
    folder: Path, description: Any, logger: Callable[..., None], apart: bool = False
) -> Any:
    """As FMPy's ``instantiate_fmu``. Logging is on, as PythonFMU else keeps its errors quiet.

    An FMU whose modules' names may not be unique must be kept ``apart``.
    """
    folder = folder.absolute()
    OwnModules.leave()
    fmu = FMU2Apart(
        guid=description.guid,
        modelIdentifier=description.coSimulation.modelIdentifier,
        unzipDirectory=str(folder),
    )
    fmu.callbacks = fmi2.fmi2CallbackFunctions(
        logger=fmi2.fmi2CallbackLoggerTYPE(logger),
        allocateMemory=fmi2.fmi2CallbackAllocateMemoryTYPE(calloc),
        freeMemory=fmi2.fmi2CallbackFreeMemoryTYPE(free),
    )
    with suppress(OSError):  # where FMPy has no proxy, messages arrive unformatted
        from fmpy.logging import addLoggerProxy

        addLoggerProxy(ctypes.byref(fmu.callbacks))
    resources = str(folder / "resources")
    if not resources.isascii() or "%20" in resources:
        resources = "resources"
    try:
        with chdir(folder):
            if apart:
                fmu.modules = OwnModules.of(folder / "resources")
                fmu.modules.prepare_instance()
            fmu.component = fmu.fmi2Instantiate(
                fmu.instanceName.encode(),
                fmi2.fmi2CoSimulation,
                fmu.guid.encode(),
                resources.encode(),
                ctypes.byref(fmu.callbacks),
                False,
                True,
            )
    finally:
        OwnModules.leave()
        # Python would look for the next FMU's modules in this one's folder.
        sys.path_importer_cache.pop("resources", None)
        sys.path[:] = [entry for entry in sys.path if entry != "resources"]
    if fmu.component is None:
        raise RuntimeError("PythonFMU could not start it")
    return fmu
