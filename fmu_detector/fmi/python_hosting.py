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


def made_with_pythonfmu(folder: Path) -> bool:
    return (folder / "resources" / "slavemodule.txt").is_file()


def instantiate_pythonfmu(folder: Path, description: Any, logger: Callable[..., None]) -> Any:
    """As FMPy's ``instantiate_fmu``. Logging is on, as PythonFMU else keeps its errors quiet."""
    folder = folder.absolute()
    fmu = fmi2.FMU2Slave(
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
        # Python would look for the next FMU's modules in this one's folder.
        sys.path_importer_cache.pop("resources", None)
        sys.path[:] = [entry for entry in sys.path if entry != "resources"]
    if fmu.component is None:
        raise RuntimeError("PythonFMU could not start it")
    return fmu
