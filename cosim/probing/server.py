"""The child process that holds the FMU, and fills in the rows of a file that its parent shares.

A row's last column is set once it is done, so that the parent can go on after a crash.
"""

import logging
import os
import pickle
import sys
import threading
from collections.abc import Callable
from ctypes import POINTER, c_double
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import numpy as np

from fmu_detector.errors import InputError
from fmu_detector.learning.derive.plant import CLOCK, Role, Variable
from fmu_detector.model.types import Array

from ..orchestrator import messages
from ..orchestrator.isolated import take_pipes
from ..orchestrator.loaded import Loaded
from ..scenarios.system import Member

_MOST_EVALUATIONS = 150_000  # of the rates in one run, which then ends where it is
_MOST_JUMPS = 200
_SET, _READ = (
    (Role.INPUT, Role.COMMAND),
    (Role.SENSOR, Role.SWITCH, Role.KNOWN, Role.FLAG, Role.DISCRETE),
)


class Server:
    def __init__(self, member: Member, variables: list[Variable], start_time: float) -> None:
        self.member, self.variables, self.start_time = member, variables, start_time
        self.loaded = Loaded(member, lambda: None)
        self.parameters, self.states, self.rates = (
            self._columns(role) for role in (Role.PARAMETER, Role.STATE, Role.RATE)
        )
        self.vector = np.zeros(len(self.states))
        self.pointer = self.vector.ctypes.data_as(POINTER(c_double))
        self.setting: list[float] | None = (
            None  # the parameters of the instance, if it can be probed
        )
        self.setters: list[tuple[list[int], Callable[[list[Any]], None]]] = []
        self.getters: list[tuple[list[int], Callable[[], list[Any]]]] = []

    def _columns(self, *roles: Role) -> list[int]:
        return [at for at, each in enumerate(self.variables) if each.role in roles]

    def _by_type(self, roles: tuple[Role, ...]) -> list[list[int]]:
        """An element of an array is read with the whole array, so each is a group of its own."""
        groups: dict[object, list[int]] = {}
        for at in self._columns(*roles):
            each = self.member.variables[self.variables[at].path]
            groups.setdefault(at if each.size > 1 and roles is _READ else each.type, []).append(at)
        return list(groups.values())

    def _begin(self, row: Array, tolerance: float | None = None) -> None:
        loaded, member = self.loaded, self.member
        member.parameters |= {self.variables[at].path: float(row[at]) for at in self.parameters}
        self.setting = None
        loaded.close()
        loaded.begin(self.start_time, None, tolerance)

        def ports(columns: list[int]) -> list[Any]:
            return [member.variables[self.variables[at].path] for at in columns]

        def getter(columns: list[int]) -> Callable[[], list[Any]]:
            if (first := ports(columns)[0]).size == 1:
                return loaded.getter(ports(columns))
            whole = loaded.getter(member.elements(first.name.rpartition("[")[0]))
            return lambda: [whole()[first.place]]

        self.setters = [(each, loaded.setter(ports(each))) for each in self._by_type(_SET)]
        self.getters = [(each, getter(each)) for each in self._by_type(_READ)]
        self._set(row)
        loaded.end_initialisation()

    def _set(self, row: Array) -> None:
        for columns, write in self.setters:
            write(row[columns].tolist())

    def _read(self, row: Array) -> None:
        fmu = self.loaded.fmu
        if self.states:
            fmu.getContinuousStates(self.pointer, len(self.states))
            row[self.states] = self.vector
            rates = fmu.getDerivatives if self.member.is_fmi2 else fmu.getContinuousStateDerivatives
            rates(self.pointer, len(self.states))
            row[self.rates] = self.vector
        for columns, read in self.getters:
            row[columns] = read()
        if not np.isfinite(row).all():
            raise ValueError("a rate or an output is not a finite number")

    def _reason(self, error: Exception, doing: str) -> str:
        self.setting = None
        if isinstance(error, InputError):
            return f"it {error.problems[0]}"
        has_logged = messages.erred()
        problem = self.loaded.failure(doing, error).problems[0]
        return f"it {problem}" if has_logged else f"it failed {doing}: {error}"

    def probe(self, rows: Array) -> tuple[str, list[Array]]:
        reason = ""
        for row in rows[int(rows[:, -1].sum()) :]:
            try:
                integrator = self.loaded.integrator
                # No FMU can go back in time, or change a fixed parameter.
                if (
                    not integrator
                    or self.setting != row[self.parameters].tolist()
                    or row[CLOCK] < integrator.time
                ):
                    self._begin(row)
                    self.setting, integrator = row[self.parameters].tolist(), self.loaded.integrator
                assert integrator
                self._set(row)
                self.vector[:] = row[self.states]
                integrator.place(float(row[CLOCK]), self.pointer, len(self.states))
                self._read(row)
            except Exception as error:  # FMPy raises bare exceptions
                reason, row[:] = self._reason(error, "at a probe"), np.nan
            row[-1] = 1
        return reason, []

    def simulate(self, rows: Array, tolerance: float, placed: bool) -> tuple[str, list[Array]]:
        jumps: list[Array] = []
        row, step = rows[0], rows[1, CLOCK] - rows[0, CLOCK]
        parts = round(step / self.member.step) if self.member.step else 1

        def watch(handle: Callable[[], None]) -> None:
            pair = np.array([row, row])
            self._read(pair[0])
            handle()
            self._read(pair[1])
            if len(jumps) < _MOST_JUMPS and (pair[0, self.states] != pair[1, self.states]).any():
                jumps.append(pair[:, :-1])

        try:
            self._begin(row, tolerance)
            if integrator := self.loaded.integrator:
                integrator.around_crossing = watch
            for number, row in enumerate(rows):
                for part in range(parts if number else 0):
                    self.loaded.step(rows[number - 1, CLOCK] + part * step / parts, step / parts)
                self._set(row)
                start = row[self.states]
                if integrator:
                    integrator.apply_inputs()
                self._read(row)
                # A sampled block in the diagram, as the detector is, restarts the solver each time.
                if integrator and (placed or tolerance):
                    self.vector[:] = start if placed else row[self.states]
                    integrator.place(integrator.time, self.pointer, len(start))
                row[-1] = 1
                if integrator and integrator.evaluations > _MOST_EVALUATIONS:
                    return "its solver takes too many steps", jumps
        except Exception as error:  # FMPy raises bare exceptions
            if self.loaded.has_ended:
                return f"it ends its run at {row[CLOCK]:g} s", jumps
            return self._reason(error, f"at {row[CLOCK]:g} s"), jumps
        return "", jumps


def _listen(requests: int, queue: SimpleQueue[Any]) -> None:
    """When the parent is gone, so is this process, even if the FMU hangs."""
    try:
        with os.fdopen(requests, "rb") as stream:
            while True:
                queue.put(pickle.load(stream))
    finally:
        os._exit(0)


def _serve(path: Path) -> None:
    requests, answers = take_pipes()
    queue: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=(requests, queue), daemon=True).start()
    logging.disable()
    messages.begin(None)
    server = Server(*queue.get())
    with os.fdopen(answers, "wb") as stream:
        while True:
            task, shape, more = queue.get()
            rows = np.asarray(np.memmap(path, float, "r+", shape=shape))
            pickle.dump(getattr(server, task)(rows, *more), stream)
            stream.flush()


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
