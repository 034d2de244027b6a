"""One FMU's binary, loaded by FMPy, behind calls that are the same for FMI 2 and 3."""

import ctypes
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import fmpy
from fmpy import fmi2
from fmpy.fmi1 import FMICallException
from fmpy.simulation import instantiate_fmu

from fmu_detector.errors import InputError
from fmu_detector.fmi.python_hosting import instantiate_pythonfmu, made_with_pythonfmu

from ..scenarios.system import Member
from ..scenarios.variables import Variable
from . import messages

if TYPE_CHECKING:
    from .exchange import Integrator

NO_REASON = "it gave no reason"
_DISCARD, _FATAL = 2, 4
_TROUBLE = re.compile("warning|discard|error|fatal", re.IGNORECASE)


def missing_binary(member: Member) -> str | None:
    folder = fmpy.platform if member.is_fmi2 else fmpy.platform_tuple
    name = member.interface.modelIdentifier + fmpy.sharedLibraryExtension
    binaries = member.folder / "binaries"
    if (binaries / folder / name).is_file():
        return None
    if held := sorted(path.name for path in binaries.glob(f"{folder}/*")):
        return (
            f"{member.fmu.name} holds {', '.join(held[:5])} in binaries/{folder}, where its "
            f"modelIdentifier calls for {name}; rename the file, or export it again"
        )
    others = sorted({path.parent.name for path in binaries.glob("*/*")})
    has = f"only for {', '.join(others)}" if others else "none at all"
    return f"{member.fmu.name} has no binary for {folder} ({has}); export it for this platform"


def label(member: Member) -> str:
    return f"{member.name} ({member.fmu.name})"


class Loaded:
    """``mark`` is called before each call outside the loops, so that a crash can be traced."""

    def __init__(self, member: Member, mark: Callable[[], None]) -> None:
        self.member, self._mark = member, mark
        self.is_fmi2 = member.is_fmi2
        self.fmu: Any = None
        self.healthy, self._fatal = True, False
        self.integrator: Integrator | None = None
        self._start, self._said, self._erred = 0.0, "", False
        self._stop: float | None = None
        self._tolerance: float | None = None  # of our solver, for Model Exchange
        self._end: float | None = None  # the time at which it ended the run

    @property
    def has_ended(self) -> bool:
        return self._end is not None

    def failure(self, doing: str, cause: object = "") -> InputError:
        self.healthy, self._erred, self._said = False, messages.erred(), messages.take()
        self._fatal = getattr(cause, "status", None) == _FATAL
        reason = self._said or str(cause) or NO_REASON
        return InputError(label(self.member), f"failed {doing}: {reason}")

    @contextmanager
    def guarded(self, doing: str) -> Iterator[None]:
        self._mark()
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # FMPy raises bare exceptions
            raise self.failure(doing, error) from None

    def begin(
        self, start_time: float, stop_time: float | None, tolerance: float | None = None
    ) -> None:
        """Get a fresh instance, set its parameters and enter initialisation."""
        member, self._start, self._stop, self._end = self.member, start_time, stop_time, None
        if member.exchange:
            from .exchange import tolerance_for

            self._tolerance = tolerance or tolerance_for(member)
        messages.take()
        with self.guarded("to start"):
            if self.fmu is not None and member.role and self.healthy:
                self.fmu.reset()
            else:  # other tools' resets are not always complete
                self.close()
                self._instantiate()
            given = [member.variables[name] for name in member.parameters]
            if structural := [variable for variable in given if variable.structural]:
                self.fmu.fmi3EnterConfigurationMode(self.fmu.component)
                self._set_parameters(structural)
                self.fmu.fmi3ExitConfigurationMode(self.fmu.component)
            # FMI 2 takes no input before initialisation.
            late = [each for each in given if self.is_fmi2 and each.causality == "input"]
            self._set_parameters([v for v in given if not v.structural and v not in late])
            if self.is_fmi2:
                self.fmu.setupExperiment(self._tolerance, start_time, stop_time)
                self.fmu.enterInitializationMode()
            else:
                self.fmu.enterInitializationMode(self._tolerance, start_time, stop_time)
            self._set_parameters(late)

    def _set_parameters(self, variables: list[Variable]) -> None:
        arrays: dict[tuple[str, int], list[Variable]] = {}
        for variable in variables:
            arrays.setdefault((variable.type, variable.reference), []).append(variable)
        for group in arrays.values():
            values: list[Any] = [self.member.parameters[each.name] for each in group]
            items: dict[Any, int] = dict(group[0].items)
            self.setter(group)([items.get(value, value) for value in values])

    def end_initialisation(self) -> None:
        with self.guarded("to initialise"):
            self.fmu.exitInitializationMode()
            if self._tolerance:
                from .exchange import Integrator

                self.integrator = Integrator(
                    self.fmu, self.member, self._start, self._stop, self._tolerance
                )

    def _instantiate(self) -> None:
        member, here = self.member, Path.cwd()
        try:
            if self.is_fmi2 and made_with_pythonfmu(member.folder):
                self.fmu = instantiate_pythonfmu(
                    member.folder, member.description, messages.on_message, apart=not member.role
                )
            else:
                self.fmu = instantiate_fmu(
                    str(member.folder),
                    member.description,
                    "ModelExchange" if member.exchange else "CoSimulation",
                    debug_logging=True,
                    logger=messages.on_message,
                )
        except AttributeError as error:
            kind = "Model Exchange" if member.exchange else "co-simulation"
            detail = str(error).rpartition(": ")[2]
            raise ValueError(
                f"it is declared as {kind}, but its binary lacks {detail}; export it again"
            ) from None
        finally:
            messages.keep_listening()
            # FMPy changes folder to load a binary, and stays there if that fails.
            os.chdir(here)
        self.healthy, self._fatal = True, False
        # Left to itself, many an FMU logs each call.
        wanted = [c.name for c in member.description.logCategories if _TROUBLE.search(c.name)]
        if wanted and not member.role:
            with suppress(Exception):
                self.fmu.setDebugLogging(True, wanted)

    def getter(self, variables: list[Variable]) -> Callable[[], list[Any]]:
        """Reads variables of one type. An array's elements must all be there, in order."""
        read = self._reader(variables)

        def read_after_inputs() -> list[Any]:
            if self.integrator:
                self.integrator.apply_inputs()
            return read()

        return read_after_inputs if self.member.exchange else read

    def _reader(self, variables: list[Variable]) -> Callable[[], list[Any]]:
        references = [variable.reference for variable in variables if variable.place == 0]
        get = getattr(self.fmu, f"get{variables[0].type}")
        if not self.is_fmi2:
            return partial(get, references, len(variables))
        if variables[0].kind == "String":
            return lambda: [(text or b"").decode(errors="replace") for text in get(references)]
        return partial(get, references)

    def setter(self, variables: list[Variable]) -> Callable[[list[Any]], None]:
        """Writes variables of one type. An array's other elements stay as they are."""
        first, fmu = variables[0], self.fmu
        sizes = {variable.reference: variable.size for variable in variables}
        starts, count = {}, 0
        for reference, size in sizes.items():
            starts[reference], count = count, count + size
        places = [starts[variable.reference] + variable.place for variable in variables]
        references, put = list(sizes), getattr(fmu, f"set{first.type}")
        cast: Any = {"Real": float, "String": str}.get(first.kind, int)
        whole: list[Any] = [None] * count
        low, high = first.limits if first.kind == "Integer" else (0, 0)

        def write(values: list[Any]) -> None:
            if len(places) < count and whole[0] is None:
                whole[:] = getattr(fmu, f"get{first.type}")(references, count)
            for variable, place, value in zip(variables, places, values, strict=True):
                if high and not low <= value <= high:
                    raise ValueError(f"{value} does not fit its {first.type} {variable.name}")
                whole[place] = cast(value)
            if self.integrator:
                self.integrator.set_inputs(put, references, list(whole))
            else:
                put(references, whole)

        return write

    def step(self, time: float, size: float) -> None:
        """An FMU that ends the run stops the loop as FMI 2 has it do, with a discard."""
        if self.integrator:
            self._end = self.integrator.advance(time + size)
        elif self.is_fmi2:
            self.fmu.doStep(time, size)
        else:
            event, ends, early = (ctypes.c_bool() for _ in range(3))
            reached = ctypes.c_double(time + size)
            answers = (*map(ctypes.byref, (event, ends, early)), ctypes.byref(reached))
            try:
                self.fmu.fmi3DoStep(self.fmu.component, time, size, True, *answers)
            except FMICallException as error:
                if error.status != _DISCARD or not ends:
                    raise
            self._end = reached.value if ends else None
        if self._end is not None:
            raise FMICallException("doStep", _DISCARD)

    def ended(self, status: int, time: float) -> float | None:
        """After a step from ``time`` stopped: when the FMU ended the run, or None if it failed."""
        self._fatal = status == _FATAL
        # PythonFMU reports each failed step as the end, and others end on an error that they log.
        ambiguous = (self.member.description.generationTool or "").startswith("PythonFMU")
        if status != _DISCARD or self.member.role or self._erred or ambiguous:
            return None
        if self.is_fmi2 and not self.integrator:
            with suppress(Exception):
                if self.fmu.getBooleanStatus(fmi2.fmi2Terminated):
                    self._end = time
                    self._end = self.fmu.getRealStatus(fmi2.fmi2LastSuccessfulTime)
        self.healthy = self._end is not None
        if self._end is None:
            return None
        return self._end if time <= self._end < float("inf") else time

    def ending(self, end: float, stop_time: float) -> str:
        said = f" It said: {self._said}" if self._said else ""
        return (
            f"{label(self.member)} ended the run at {end:g} s, before the stop time of "
            f"{stop_time:g} s. The results go up to then.{said}"
        )

    def close(self) -> None:
        self.integrator = None
        # After a fatal error the standard allows no further call.
        if self.fmu is not None and not self._fatal:
            self._mark()
            with suppress(Exception):
                if self.healthy:
                    self.fmu.terminate()
            self.fmu.freeInstance()
        self.fmu = None
