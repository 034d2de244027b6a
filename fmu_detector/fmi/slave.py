"""PythonFMU's view of a block. A copy of this file travels inside each FMU.

A call fails only by an exception: a step that returns False reads to hosts as a regular end. No
exception but that of ``_refuse`` may leave a method, or the host crashes on freeing the instance.
"""

import ctypes
import json
from typing import Any, ClassVar, NoReturn
from xml.etree.ElementTree import Element, fromstring

from pythonfmu import Fmi2Slave
from pythonfmu.enums import Fmi2Status

from fmu_detector.runtime.instance import Instance
from fmu_detector.runtime.snapshot import restore, save


class Refusal(Exception):
    def __repr__(self) -> str:
        """What PythonFMU logs."""
        return str(self)


class Slave(Fmi2Slave):  # type: ignore[misc]
    """A generated subclass gives the class variables."""

    IDENTIFIER: ClassVar[str]
    GUID: ClassVar[str]
    DESCRIPTION: ClassVar[bytes]
    BLOCK: ClassVar[type]
    TABLES: ClassVar[Any]
    PERIOD: ClassVar[float]
    STARTS: ClassVar[tuple[float, ...]]
    MESSAGES: ClassVar[tuple[str, ...]]
    KINDS: ClassVar[str]  # a letter for each port: Real, Integer or Boolean
    CAUSALITIES: ClassVar[str]  # parameter, input, output or local

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.modelName = self.IDENTIFIER
        self.instance = Instance(self.BLOCK(self.TABLES), self.STARTS, self.PERIOD)
        self.start_time = 0.0
        self.started = False
        kinds = list(enumerate(zip(self.KINDS, self.CAUSALITIES, strict=True)))
        self.ports = {k: {at for at, (kind, _) in kinds if kind == k} for k in "RIB"}
        self.inputs = {k: {at for at, pair in kinds if pair == (k, "i")} for k in "RIB"}

    def to_xml(self, model_options: object = None) -> Element:
        return fromstring(self.DESCRIPTION)

    def setup_experiment(self, start_time: float, stop_time: object, tolerance: object) -> None:
        self.start_time, self.started = start_time, False

    def exit_initialization_mode(self) -> None:
        if problem := self._start():
            self._refuse(self.MESSAGES[problem])

    def do_step(self, current_time: float, step_size: float) -> bool:
        if not self.started:
            self.exit_initialization_mode()
        try:
            stepped = self.instance.do_step(current_time, step_size)
        except BaseException as error:  # Ctrl-C in a Python host arrives here too
            self._refuse(f"The step at t = {current_time:g} failed: {error!r}")
        if not stepped:
            self._refuse(
                f"fmi2DoStep expected a step forward but was given t = {current_time:g}, "
                f"step {step_size:g}."
            )
        while self.instance.notices:
            self.log(_as_format(self.MESSAGES[self.instance.notices.pop(0)]), Fmi2Status.warning)
        return True

    def get_real(self, vrs: list[int]) -> list[float]:
        return self._get(vrs, "R")

    def get_integer(self, vrs: list[int]) -> list[int]:
        return list(map(int, self._get(vrs, "I")))

    def get_boolean(self, vrs: list[int]) -> list[bool]:
        return list(map(bool, self._get(vrs, "B")))

    def get_string(self, vrs: list[int]) -> list[str]:
        self.set_string(vrs, [])
        return []

    def set_real(self, vrs: list[int], values: list[float]) -> None:
        self._set(vrs, "R", values)

    def set_integer(self, vrs: list[int], values: list[float]) -> None:
        self._set(vrs, "I", values)

    def set_boolean(self, vrs: list[int], values: list[float]) -> None:
        self._set(vrs, "B", values)

    def set_string(self, vrs: list[int], values: list[str]) -> None:
        if vrs:
            self._refuse("This FMU has no String variables.")

    def _start(self) -> int:
        problem = 0 if self.started else self.instance.start(self.start_time)
        self.started = not problem
        return problem

    def _get(self, references: list[int], kind: str) -> list[float]:
        if not self.ports[kind].issuperset(references):
            self._refuse(f"{references} are not all value references of variables of that type.")
        if not self.started:
            self._start()
        values = self.instance.values
        return [values[reference] for reference in references]

    def _set(self, references: list[int], kind: str, given: list[float]) -> None:
        values, inputs = self.instance.values, self.inputs[kind]
        for reference, value in zip(references, given, strict=False):
            if reference in inputs:
                values[reference] = value
            elif reference not in self.ports[kind] or self.CAUSALITIES[reference] != "p":
                self._refuse(f"{reference} is not the value reference of an input of that type.")
            elif self.instance.clock.number == 0:
                values[reference], self.started = value, False
            elif values[reference] != value:
                self._refuse("Parameters are fixed once the first sample is taken.")

    def _get_fmu_state(self) -> dict[str, Any]:
        flags = [self.start_time, self.started]
        return {"guid": self.GUID, "flags": flags, "instance": save(self.instance)}

    def _set_fmu_state(self, state: dict[str, Any]) -> None:
        try:
            if state["guid"] != self.GUID:
                raise ValueError("another FMU saved it")
            self.instance = restore(state["instance"], self.instance)
            self.start_time, self.started = state["flags"]
        except Exception as error:
            self._refuse(f"The state is damaged or foreign ({error!r}).")

    @staticmethod
    def _fmu_state_from_bytes(state: bytes) -> Any:
        try:
            return json.loads(state)
        except (ValueError, RecursionError):
            return {}

    def _refuse(self, message: str) -> NoReturn:
        # On an exception PythonFMU lets go of these three, yet uses and releases them again.
        for held in (type(self), self, self.log_queue):
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(held))
        raise Refusal(_as_format(message))


def _as_format(message: str) -> str:
    """PythonFMU hands the text to the host as a printf format."""
    return message.replace("%", "%%")
