"""Steps a system from start to stop, and yields its trace in chunks."""

from collections.abc import Callable, Iterable, Iterator
from typing import Literal, Self

import numpy as np

from fmu_detector.detector import DTYPES, Columns
from fmu_detector.errors import InputError, Problem
from fmu_detector.fmi.compiler import can_compile
from fmu_detector.model.times import tidy_times
from fmu_detector.model.types import Array

from ..scenarios.system import ANSWERING_ROLES, System
from .compiled import CompiledLoop, library
from .interrupts import interrupts_deferred
from .loaded import Loaded, missing_binary
from .messages import stop_listening
from .program import GET, RECORD, SET, Operation, Program

Loop = Literal["auto", "plain", "compiled"]
CHUNK = 4096  # rows; also how soon Ctrl-C is heard


class Simulation:
    """Keeps the FMUs loaded, so that ``chunks`` can run again with other parameters."""

    def __init__(self, system: System, loop: Loop = "auto") -> None:
        problems = [
            Problem(f"components.{name}", problem)
            for name, member in system.members.items()
            if (problem := missing_binary(member))
        ]
        if problems:
            raise InputError(system.source, problems)
        self.system = system
        self.program = Program(system)
        self.loaded = {name: Loaded(member) for name, member in system.members.items()}
        only_fmi2 = all(each.is_fmi2 for each in self.loaded.values())
        self.compiled = only_fmi2 and (loop == "compiled" or (loop == "auto" and can_compile()))
        self._kept: tuple[list[object], CompiledLoop | PlainLoop] | None = None
        self.last = int((system.stop_time - system.start_time) / system.step + 1e-6)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for each in self.loaded.values():
            each.close()
        stop_listening()

    def prepare(self) -> None:
        """Compile the loop now, and not within the first run."""
        if self.compiled:
            library()

    def chunks(self, names: Iterable[str] | None = None) -> Iterator[Columns]:
        """Start a run. Each chunk holds ``time`` and the named columns, by default all."""
        system, program = self.system, self.program
        with interrupts_deferred():
            bus = self._initialise()
        fill = self._loop().fill
        for first in range(0, self.last + 1, CHUNK):
            table = np.empty((min(CHUNK, self.last + 1 - first), len(bus)))
            with interrupts_deferred():
                fill(table, bus, first, self.last)
            times = system.start_time + (first + np.arange(len(table))) * system.step
            columns: Columns = {
                name: table[:, program.slots[name]].astype(DTYPES[program.columns[name]])
                for name in names or program.columns
            }
            yield {"time": tidy_times(times, system.step), **columns}

    def _loop(self) -> "CompiledLoop | PlainLoop":
        """The last run's loop still serves if every FMU was merely reset."""
        instances = [each.fmu for each in self.loaded.values()]
        if self._kept is None or self._kept[0] != instances:
            kind = CompiledLoop if self.compiled else PlainLoop
            self._kept = instances, kind(self.program, self.loaded)
        return self._kept[1]

    def _initialise(self) -> Array:
        """Start every FMU, and let those outside the detector's path see each other's outputs."""
        program, bus = self.program, [0.0] * len(self.program.columns)
        plain = PlainLoop(program, self.loaded)
        for each in self.loaded.values():
            each.begin(self.system.start_time)
        others = [m for m in self.system.in_order() if m.role not in ANSWERING_ROLES]
        if len(others) > 1:
            plain.once([op for member in others for op in program.getting(member)], bus)
            for member in others:
                plain.once(program.setting(member) + program.getting(member), bus)
        for each in self.loaded.values():
            with each.guarded("to initialise"):
                each.fmu.exitInitializationMode()
        plain.once([op for op in program.operations if op.code == GET], bus)
        return np.array(bus)


class PlainLoop:
    """The loop in Python, through FMPy's calls."""

    def __init__(self, program: Program, loaded: dict[str, Loaded]) -> None:
        self.program, self.loaded = program, loaded

    def once(self, operations: list[Operation], bus: list[float]) -> None:
        for operation in operations:
            with self.loaded[operation.member.name].guarded("to initialise"):
                self._bind(operation, bus, [])(0.0)

    def fill(self, table: Array, bus: Array, first: int, last: int) -> None:
        system, values, row = self.program.system, bus.tolist(), bus.tolist()
        bound = [(op, self._bind(op, values, row)) for op in self.program.operations]
        for number in range(first, first + len(table)):
            time = system.start_time + number * system.step
            for operation, perform in bound:
                if number % operation.every != operation.phase:
                    continue
                if number == last and not operation.in_last_row:
                    continue
                try:
                    perform(time)
                except InputError:
                    raise
                except Exception as error:  # FMPy raises bare exceptions
                    raise self.loaded[operation.member.name].failure(
                        f"at {time:g} s", error
                    ) from None
            table[number - first] = row
        bus[:] = values

    def _bind(self, op: Operation, bus: list[float], row: list[float]) -> Callable[[float], None]:
        loaded, slots = self.loaded[op.member.name], op.slots
        references = [variable.reference for variable in op.variables]
        if op.variables:
            call = loaded.call("get" if op.code == GET else "set", op.variables[0])
            convert = float if op.variables[0].kind == "Real" else int

        def record(_: float) -> None:
            for slot in slots:
                row[slot] = bus[slot]

        def set_inputs(_: float) -> None:
            call(references, [convert(bus[slot]) for slot in slots])
            for slot, echo in zip(slots, op.echoes, strict=False):
                bus[echo] = bus[slot]

        def get_outputs(_: float) -> None:
            for slot, value in zip(slots, call(references), strict=True):
                bus[slot] = value

        def step(time: float) -> None:
            for part in range(op.repeats):
                loaded.step(time + part * op.step, op.step)

        return {RECORD: record, SET: set_inputs, GET: get_outputs}.get(op.code, step)


def gathered(chunks: Iterator[Columns]) -> Columns:
    parts = list(chunks)
    return (
        {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        if parts[1:]
        else parts[0]
    )
