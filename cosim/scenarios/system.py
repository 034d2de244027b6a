"""A system ready to run: FMU files, parameters and wiring, checked against each other."""

import logging
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from fmu_detector.documents import read_document
from fmu_detector.errors import InputError, suggest
from fmu_detector.fmi.archive import unpack
from fmu_detector.fmi.description import role_of
from fmu_detector.fmi.export import MODEL_RESOURCE
from fmu_detector.fmi.units import same_unit
from fmu_detector.model.builder import build_model
from fmu_detector.model.scope import Scope
from fmu_detector.model.types import Model

log = logging.getLogger("fmu_detector")

Value = bool | int | float | str
# Their step from t gives their answer to the sample of t, so they go first and are recorded after.
ANSWERING_ROLES = ("attack", "detector")
_NOT_RUN = ("sources/", "documentation/", "resources/fmu-detector/")


class Variable(NamedTuple):
    name: str
    reference: int
    causality: str
    kind: str  # Real, Integer, Boolean or String; anything else cannot be connected
    type: str  # FMI's own name for it, such as Float32
    unit: str
    settable: bool


@dataclass(eq=False)
class Member:
    """One FMU of a system. ``role`` is empty for other tools' FMUs."""

    name: str
    fmu: Path
    folder: Path
    description: Any
    role: str
    step: float | None = None
    known_model: Model | None = None
    needs: tuple[str, ...] = ()  # what its export said of the machine that runs it
    parameters: dict[str, Value] = field(default_factory=dict)

    @cached_property
    def variables(self) -> dict[str, Variable]:
        return {each.name: _variable(each) for each in self.description.modelVariables}

    def having(self, causality: str) -> list[Variable]:
        return [each for each in self.variables.values() if each.causality == causality]

    @property
    def model(self) -> Model:
        """The model that one of our blocks was exported from."""
        if self.known_model is None:
            folder = unpack(self.fmu, self.folder, lambda name: name == MODEL_RESOURCE)
            self.known_model = build_model(read_document(folder / MODEL_RESOURCE), str(self.fmu))
        return self.known_model


@dataclass(eq=False)
class System:
    """``connections`` maps each ``member.input`` to the ``member.output`` that feeds it."""

    name: str
    description: str
    source: str
    members: dict[str, Member]
    connections: dict[str, str]
    start_time: float
    stop_time: float
    step: float
    jacobi: bool
    warnings: list[str] = field(default_factory=list)

    def warn(self, text: str) -> None:
        """Say it now, and keep it for the summary."""
        if text not in self.warnings:
            self.warnings.append(text)
            log.warning("%s", text)

    def in_order(self) -> list[Member]:
        rank = {role: place for place, role in enumerate(ANSWERING_ROLES)}
        return sorted(self.members.values(), key=lambda member: rank.get(member.role, len(rank)))

    def with_role(self, role: str) -> list[Member]:
        return [member for member in self.members.values() if member.role == role]


def open_member(name: str, fmu: Path, workspace: Path) -> Member:
    from fmpy import read_model_description

    folder = unpack(fmu, workspace / name, lambda entry: not entry.startswith(_NOT_RUN))
    try:
        description = read_model_description(str(folder), validate=False)
    except Exception as error:  # FMPy raises bare exceptions
        raise InputError(
            fmu, f"has no readable modelDescription.xml ({error}); export it again"
        ) from None
    if description.fmiVersion[0] not in "23" or description.coSimulation is None:
        raise InputError(fmu, "is not an FMI 2 or 3 co-simulation FMU; export it as one")
    if (
        not description.coSimulation.modelIdentifier.replace(".", "_")
        .replace("-", "_")
        .isidentifier()
    ):
        raise InputError(fmu, "has a modelIdentifier that is no plain name; do not trust it")
    role = role_of(description.generationTool or "", description.coSimulation.modelIdentifier)
    return Member(name, fmu, folder, description, role)


def _variable(source: Any) -> Variable:
    kind = {"Float32": "Real", "Float64": "Real", "Enumeration": "Integer"}.get(
        source.type, source.type
    )
    if "Int" in kind:
        kind = "Integer"
    if source.dimensions:
        kind = "array"
    unit = source.unit or getattr(source.declaredType, "unit", None) or ""
    settable = source.variability != "constant" and source.start is not None
    causality = "parameter" if source.causality == "structuralParameter" else source.causality
    return Variable(
        source.name, source.valueReference, causality, kind, source.type, unit, settable
    )


def needed_inputs(member: Member) -> dict[str, str]:
    """The inputs that must not stay open, each with the signal that it takes."""
    inputs = [variable.name for variable in member.having("input")]
    if member.role == "plant":
        return {
            name: name.removesuffix("_feedback") for name in inputs if name.endswith("_feedback")
        }
    return {name: name for name in inputs if name != "acknowledge"} if member.role else {}


def warn_of_open_inputs(system: System) -> None:
    """Our blocks' open inputs are optional; another tool's may be a loop left open."""
    for member in system.with_role(""):
        paths = [
            path
            for port in member.having("input")
            if (path := f"{member.name}.{port.name}") not in system.connections
            and port.name not in member.parameters
        ]
        if paths:
            system.warn(
                f"Nothing feeds {', '.join(paths)}: an open input keeps its start value. "
                "Connect it, or give it a value as a parameter."
            )


def find_port(
    system: System, scope: Scope, place: str, path: str, causality: str
) -> Variable | None:
    owner, _, name = path.partition(".")
    if scope.find(place, owner, list(system.members), "a component") is None:
        return None
    ports = {each.name: each for each in system.members[owner].having(causality)}
    if name not in ports:
        scope.report(place, f"{owner} has no {causality} '{name}'; {suggest(name, ports)}")
    return ports.get(name)


def check_connections(system: System, scope: Scope) -> None:
    for target, source in system.connections.items():
        place = f'connections."{target}"'
        taker = find_port(system, scope, place, target, "input")
        giver = find_port(system, scope, place, source, "output")
        if taker is None or giver is None:
            continue
        if taker.kind != giver.kind:
            scope.report(
                place, f"is {taker.kind}, but {source} is {giver.kind}; connect like to like"
            )
        elif taker.kind not in ("Real", "Integer", "Boolean"):
            scope.report(
                place, f"is of type {taker.kind}; connect Real, Integer or Boolean scalars"
            )
        elif taker.unit and giver.unit and not same_unit(taker.unit, giver.unit):
            scope.report(
                place, f"is in {taker.unit}, but {source} is in {giver.unit}; make the units agree"
            )


def check_parameters(
    member: Member, scope: Scope, values: dict[str, Value] | None = None, table: str | None = None
) -> None:
    """Check the member's own parameters, or else ``values``, which stand in ``table``."""
    settable = {each.name: each for each in member.variables.values() if each.settable}
    if member.role:
        settable = {k: v for k, v in settable.items() if v.causality in ("parameter", "input")}
    accepted = {"Real": (int, float), "Integer": (int,), "Boolean": (bool,), "String": (str,)}
    for name, value in (values or member.parameters).items():
        place = f"{table or f'components.{member.name}.parameters'}.{name}"
        if name not in settable:
            scope.report(
                place, f"is not a parameter of {member.fmu.name}; {suggest(name, settable)}"
            )
        elif type(value) not in accepted.get(settable[name].kind, ()):
            scope.report(place, f"must be {settable[name].kind}, but is {value!r}")
        elif settable[name].type in ("Integer", "Int32") and not -(2**31) <= int(value) < 2**31:
            scope.report(place, f"must fit in 32 bits, but is {value}")
