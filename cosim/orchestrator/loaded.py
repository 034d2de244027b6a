"""One FMU's binary, loaded by FMPy, behind calls that are the same for FMI 2 and 3."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import fmpy
from fmpy.simulation import instantiate_fmu

from fmu_detector.errors import InputError
from fmu_detector.fmi.python_hosting import instantiate_pythonfmu, made_with_pythonfmu

from ..scenarios.system import Member, Variable
from . import messages


def missing_binary(member: Member) -> str | None:
    description = member.description
    folder = fmpy.platform if description.fmiVersion.startswith("2") else fmpy.platform_tuple
    name = description.coSimulation.modelIdentifier + fmpy.sharedLibraryExtension
    if (member.folder / "binaries" / folder / name).is_file():
        return None
    others = sorted(path.name for path in member.folder.glob("binaries/*") if path.name != folder)
    has = f"only for {', '.join(others)}" if others else "none at all"
    return f"{member.fmu.name} has no binary for {folder} ({has}); export it for this platform"


class Loaded:
    def __init__(self, member: Member) -> None:
        self.member = member
        self.is_fmi2 = member.description.fmiVersion.startswith("2")
        self.fmu: Any = None
        self.healthy = True

    def failure(self, doing: str, cause: object = "") -> InputError:
        self.healthy = False
        reason = " ".join(messages.errors) or str(cause) or "it gave no reason"
        messages.errors.clear()
        return InputError(
            f"{self.member.name} ({self.member.fmu.name})", f"failed {doing}: {reason}"
        )

    @contextmanager
    def guarded(self, doing: str) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # FMPy raises bare exceptions
            raise self.failure(doing, error) from None

    def begin(self, start_time: float) -> None:
        """Get a fresh instance, set its parameters and enter initialisation."""
        member = self.member
        messages.errors.clear()
        with self.guarded("to start"):
            if self.fmu is not None and member.role and self.healthy:
                self.fmu.reset()
            else:  # other tools' resets are not always complete
                self.close()
                self._instantiate()
            for name, value in member.parameters.items():
                variable = member.variables[name]
                self.call("set", variable)([variable.reference], [value])
            if self.is_fmi2:
                self.fmu.setupExperiment(startTime=start_time)
                self.fmu.enterInitializationMode()
            else:
                self.fmu.enterInitializationMode(startTime=start_time)

    def _instantiate(self) -> None:
        member, here = self.member, Path.cwd()
        try:
            if self.is_fmi2 and made_with_pythonfmu(member.folder):
                self.fmu = instantiate_pythonfmu(member.folder, member.description, messages.hear)
            else:
                self.fmu = instantiate_fmu(
                    str(member.folder),
                    member.description,
                    "CoSimulation",
                    debug_logging=bool(member.role),
                    logger=messages.hear,
                )
        finally:
            messages.keep_listening()
            # FMPy changes folder to load a binary, and stays there if that fails.
            os.chdir(here)
        self.healthy = True

    def call(self, verb: str, variable: Variable) -> Callable[..., Any]:
        """FMPy's ``set`` or ``get`` for a variable's type."""
        enumeration = "Integer" if self.is_fmi2 else "Int64"
        name = enumeration if variable.type == "Enumeration" else variable.type
        function: Callable[..., Any] = getattr(self.fmu, verb + name)
        return function

    def step(self, time: float, size: float) -> None:
        result = self.fmu.doStep(time, size)
        if not self.is_fmi2 and result[1]:
            raise self.failure(f"at {time:g} s", "it asked to end the simulation")

    def close(self) -> None:
        if self.fmu is not None:
            with suppress(Exception):
                if self.healthy:
                    self.fmu.terminate()
            self.fmu.freeInstance()
            self.fmu = None
