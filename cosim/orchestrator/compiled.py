"""Hands a program to the compiled loop, with the function pointers that FMPy loaded."""

import ctypes
from functools import cache
from itertools import chain
from pathlib import Path

import numpy as np

from fmu_detector.fmi.compiler import compile_library
from fmu_detector.fmi.python_hosting import made_with_pythonfmu
from fmu_detector.model.types import Array

from .loaded import Loaded
from .program import CONVERT, GET, RECORD, STEP, Operation, Program


class _Operation(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("code", "is_real", "since", "every", "phase")),
        *((name, ctypes.c_int64) for name in ("repeats", "in_last_row", "count")),
        ("step", ctypes.c_double),
        *((name, ctypes.c_void_p) for name in ("function", "component", "buffer")),
        *((name, ctypes.c_void_p) for name in ("references", "slots", "echoes")),
    )


@cache
def library() -> ctypes.CDLL:
    source = Path(__file__).with_name("stepper.c")
    built = ctypes.CDLL(str(compile_library({source.name: source.read_bytes()}, source.name)))
    whole, real, pointer = ctypes.c_int64, ctypes.c_double, ctypes.c_void_p
    built.run_steps.restype = whole
    built.run_steps.argtypes = [pointer, *[whole] * 4, real, real, pointer, pointer, whole]
    return built


def can_follow(program: Program) -> bool:
    """The C loop knows FMI 2 co-simulation, and numbers that a double holds.

    It cannot switch between the modules of several users' PythonFMUs.
    """
    in_python = [m for m in program.system.with_role("") if made_with_pythonfmu(m.folder)]
    return len(in_python) < 2 and all(
        op.member.is_fmi2
        and not op.member.exchange
        and all(variable.kind != "String" for variable in op.variables)
        and not (op.conversion.is_linear and op.variables[0].kind == "Integer")
        for op in program.operations
    )


class CompiledLoop:
    def __init__(self, program: Program, loaded: dict[str, Loaded]) -> None:
        self.program, self.loaded = program, loaded
        self.arrays: list[np.ndarray] = []  # what the operations point into
        described = [self._describe(operation) for operation in program.operations]
        self.operations = (_Operation * len(described))(*described)

    def _keep(self, values: list[int] | list[float], dtype: type) -> int | None:
        self.arrays.append(np.array(values, dtype))
        return int(self.arrays[-1].ctypes.data) if values else None

    def _describe(self, op: Operation) -> _Operation:
        fmu = self.loaded[op.member.name].fmu
        kind = op.variables[0].kind if op.variables else ""
        name = (
            "fmi2DoStep" if op.code == STEP else f"fmi2{'Get' if op.code == GET else 'Set'}{kind}"
        )
        calls = op.code not in (RECORD, CONVERT)
        function = ctypes.cast(getattr(fmu.dll, name), ctypes.c_void_p) if calls else None
        count, buffer = len(op.slots), [0.0] * len(op.slots)
        if op.code == CONVERT:
            factor, offset, table = op.conversion
            count, buffer = len(table), [kind == "Boolean", factor, offset, *chain(*table)]
        return _Operation(
            op.code, kind == "Real", op.since, op.every, op.phase, op.repeats, op.in_last_row,
            count, op.step, function, fmu.component,
            self._keep(buffer, np.float64),
            self._keep([variable.reference for variable in op.variables], np.uint32),
            self._keep(op.slots, np.int32),
            self._keep(op.echoes, np.int32),
        )  # fmt: skip

    def fill(self, table: Array, bus: Array, first: int, last: int) -> None:
        system, count = self.program.system, len(self.operations)
        failed = library().run_steps(
            self.operations, count, first, len(table), last, system.start_time, system.step,
            bus.ctypes.data, table.ctypes.data, len(bus),
        )  # fmt: skip
        if failed >= 0:
            row, at = divmod(failed, count)
            time = system.start_time + (first + row) * system.step
            raise self.loaded[self.program.operations[at].member.name].failure(f"at {time:g} s")
