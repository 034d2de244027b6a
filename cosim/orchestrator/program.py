"""One communication step as a list of operations, which the Python and the C loop both follow.

Values travel on a *bus*, an array with a slot for each column of the trace.
"""

from dataclasses import dataclass, field
from itertools import groupby

from ..scenarios.system import ANSWERING_ROLES, Member, System, Variable

RECORD, SET, STEP, GET = range(4)
NUMERIC = ("Real", "Integer", "Boolean")


@dataclass
class Operation:
    """It runs in the steps whose number is ``phase`` modulo ``every``."""

    code: int
    member: Member
    variables: list[Variable] = field(default_factory=list)  # all of one FMI type
    slots: list[int] = field(default_factory=list)
    echoes: list[int] = field(default_factory=list)  # where a SET also notes what it set
    every: int = 1
    phase: int = 0
    repeats: int = 1
    step: float = 0.0

    @property
    def in_last_row(self) -> bool:
        """The last row needs only the answers to its sample; nothing else steps past the end."""
        return self.code == RECORD or self.member.role in ANSWERING_ROLES


class Program:
    def __init__(self, system: System) -> None:
        self.system = system
        self.columns: dict[str, str] = {}  # each slot's name, and its kind
        for member in system.members.values():
            for variable in _recorded(member):
                self.columns[f"{member.name}.{variable.name}"] = variable.kind
        self.slots = {name: slot for slot, name in enumerate(self.columns)}
        self.operations = self._operations()

    def setting(self, member: Member, every: int = 1) -> list[Operation]:
        connections = self.system.connections
        wired = [v for v in member.having("input") if f"{member.name}.{v.name}" in connections]
        operations = []
        for group in _by_type(wired):
            names = [f"{member.name}.{variable.name}" for variable in group]
            slots = [self.slots[connections[name]] for name in names]
            echoes = [self.slots[name] for name in names] if member.role == "detector" else []
            operations.append(Operation(SET, member, group, slots, echoes, every))
        return operations

    def getting(self, member: Member, every: int = 1, phase: int = 0) -> list[Operation]:
        groups = _by_type([v for v in _recorded(member) if v.causality != "input"])
        return [Operation(GET, member, g, self._slots(member, g), [], every, phase) for g in groups]

    def _slots(self, member: Member, variables: list[Variable]) -> list[int]:
        return [self.slots[f"{member.name}.{variable.name}"] for variable in variables]

    def _operations(self) -> list[Operation]:
        """A row holds each plant's outputs at its time, and the answers to that sample."""
        system = self.system
        first: list[Operation] = []
        steps: list[Operation] = []
        last: list[Operation] = []
        for member in system.in_order():
            own = member.step or system.step
            every, repeats = max(1, round(own / system.step)), max(1, round(system.step / own))
            answering = member.role in ANSWERING_ROLES
            record = Operation(RECORD, member, slots=self._slots(member, _recorded(member)))
            (last if answering else first).append(record)
            (first if system.jacobi else steps).extend(self.setting(member, every))
            size = system.step * every / repeats
            steps.append(Operation(STEP, member, every=every, repeats=repeats, step=size))
            if answering or every == 1:
                steps += self.getting(member, every)
            else:  # a slow member's outputs belong to the end of its step
                last += self.getting(member, every, every - 1)
        return first + steps + last


def _recorded(member: Member) -> list[Variable]:
    causalities = ("input", "output", "local") if member.role == "detector" else ("output",)
    return [
        v for v in member.variables.values() if v.causality in causalities and v.kind in NUMERIC
    ]


def _by_type(variables: list[Variable]) -> list[list[Variable]]:
    ordered = sorted(variables, key=lambda variable: variable.type)
    return [list(group) for _, group in groupby(ordered, key=lambda variable: variable.type)]
