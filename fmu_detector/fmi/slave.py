"""PythonFMU's view of a block. A copy of this file travels inside each FMU.

No exception may leave a method: PythonFMU would crash the host when the instance is freed. A
refused call is logged instead, and every later step fails.
"""

import json
from math import nan
from typing import Any, ClassVar
from xml.etree.ElementTree import Element, fromstring

from pythonfmu import Fmi2Slave
from pythonfmu.enums import Fmi2Status

from fmu_detector.runtime.instance import Instance
from fmu_detector.runtime.snapshot import restore, save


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
        self.started = self.failed = False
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
        if not self.started and not self.failed:
            self.exit_initialization_mode()
        if self.failed:
            return False
        try:
            if not self.instance.do_step(current_time, step_size):
                self._refuse(
                    f"fmi2DoStep expected a step forward but was given t = {current_time:g}, "
                    f"step {step_size:g}."
                )
        except BaseException as error:  # Ctrl-C in a Python host arrives here too
            self._refuse(f"The step at t = {current_time:g} failed: {error!r}")
        while self.instance.notices:
            self._say(self.MESSAGES[self.instance.notices.pop(0)], Fmi2Status.warning)
        return not self.failed

    def get_real(self, vrs: list[int]) -> list[float]:
        return self._get(vrs, "R", nan)

    def get_integer(self, vrs: list[int]) -> list[int]:
        return list(map(int, self._get(vrs, "I", 0)))

    def get_boolean(self, vrs: list[int]) -> list[bool]:
        return list(map(bool, self._get(vrs, "B", 0)))

    def get_string(self, vrs: list[int]) -> list[str]:
        self.set_string(vrs, [])
        return [""] * len(vrs)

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

    def _get(self, references: list[int], kind: str, otherwise: float) -> list[float]:
        if not self.ports[kind].issuperset(references):
            self._refuse(f"{references} are not all value references of variables of that type.")
            return [otherwise] * len(references)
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
        flags = [self.start_time, self.started, self.failed]
        return {"guid": self.GUID, "flags": flags, "instance": save(self.instance)}

    def _set_fmu_state(self, state: dict[str, Any]) -> None:
        try:
            if state["guid"] != self.GUID:
                raise ValueError("another FMU saved it")
            self.instance = restore(state["instance"], self.instance)
            self.start_time, self.started, self.failed = state["flags"]
        except Exception as error:
            self._refuse(f"The state is damaged or foreign ({error!r}).")

    @staticmethod
    def _fmu_state_from_bytes(state: bytes) -> Any:
        try:
            return json.loads(state)
        except (ValueError, RecursionError):
            return {}

    def _refuse(self, message: str) -> None:
        self.failed = True
        self._say(message, Fmi2Status.error)

    def _say(self, message: str, status: Fmi2Status) -> None:
        # PythonFMU hands the text to the host as a printf format.
        self.log(message.replace("%", "%%"), status)
