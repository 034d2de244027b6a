"""Opens an SSP of one flat system of FMUs. What it cannot honour, it refuses by name."""

import math
import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from lxml import etree

from fmu_detector.documents import check_format
from fmu_detector.errors import InputError, Problem
from fmu_detector.fmi.archive import unpack
from fmu_detector.fmi.units import same_unit
from fmu_detector.model.scope import Scope

from ..scenarios.file import MOST_STEPS
from ..scenarios.system import (
    Member,
    System,
    Value,
    check_connections,
    check_parameters,
    needed_inputs,
    open_member,
)
from .write import FORMAT

_UNSUPPORTED = {
    "{*}Elements/{*}System": "nested systems",
    "{*}Elements/{*}SignalDictionaryReference": "signal dictionaries",
    ".//{*}ParameterMapping": "parameter mappings",
    "{*}Connections/{*}Connection/{*}LinearTransformation": "transformed connections",
    "{*}Connections/{*}Connection/{*}BooleanMappingTransformation": "transformed connections",
    "{*}Connections/{*}Connection/{*}IntegerMappingTransformation": "transformed connections",
}


def read_ssp(path: Path, workspace: Path) -> System:
    return _Reader(path, workspace).system()


class _Reader:
    def __init__(self, path: Path, workspace: Path) -> None:
        self.path, self.workspace = path, workspace
        self.folder = unpack(path, workspace / "ssp.content")
        self.scope = Scope([])

    def refuse(self, element: Any, message: str) -> InputError:
        return InputError(self.path, [Problem(f"line {element.sourceline} of its XML", message)])

    def parse(self, file: Path) -> Any:
        parser = etree.XMLParser(resolve_entities=False, no_network=True)
        try:
            return etree.fromstring(file.read_bytes(), parser)
        except (OSError, etree.XMLSyntaxError) as error:
            raise InputError(
                self.path, f"has no readable {file.name} ({error}); export it again"
            ) from None

    def resource(self, element: Any) -> Path:
        source = element.get("source", "")
        file = (self.folder / unquote(source).replace("\0", "")).resolve()
        if not file.is_relative_to(self.folder.resolve()) or not file.is_file():
            raise self.refuse(element, f"'{source}' is not a file inside the SSP; pack it in")
        return file

    def number(self, element: Any, key: str, default: float | None = None) -> float:
        try:
            value = float(element.get(key, default))
        except (TypeError, ValueError):
            value = math.nan
        if not math.isfinite(value):
            raise self.refuse(element, f"{key} must be a number, but is {element.get(key)!r}")
        return value

    def system(self) -> System:
        root = self.parse(self.folder / "SystemStructure.ssd")
        top, experiment = root.find("{*}System"), root.find("{*}DefaultExperiment")
        if top is None or top.find("{*}Elements/{*}Component") is None:
            raise self.refuse(root, "needs a System with components")
        for pattern, feature in _UNSUPPORTED.items():
            if (found := top.find(pattern)) is not None:
                raise self.refuse(found, f"{feature} are not supported; flatten the system")
        members = {m.name: m for m in map(self.member, top.iterfind("{*}Elements/{*}Component"))}
        for name, value in self.parameters(top).items():
            owner, _, variable = name.partition(".")
            if (
                self.scope.find(f"parameter {name}", owner, list(members), "a component")
                is not None
            ):
                self.bind(members[owner], variable, value)
        stepping = top.find(".//{*}Stepping")
        if stepping is not None:
            check_format({"format": int(self.number(stepping, "format"))}, self.path, FORMAT)
        for each in top.iterfind(".//{*}Stepping/{*}Step"):
            if each.get("component") in members and self.number(each, "size") > 0:
                members[each.get("component")].step = self.number(each, "size")
        system = System(
            name=self.path.stem,
            description=root.get("description", ""),
            source=str(self.path),
            members=members,
            connections=self.connections(top, members),
            start_time=0.0 if experiment is None else self.number(experiment, "startTime", 0),
            stop_time=self.stop_time(root if experiment is None else experiment, members),
            step=self.step(top, members),
            jacobi=stepping is None or stepping.get("order") == "jacobi",
        )
        if (
            system.step <= 0
            or not 0 < (system.stop_time - system.start_time) / system.step <= MOST_STEPS
        ):
            raise self.refuse(root, "needs a stop time 1 to 10¹⁰ steps after its start time")
        check_connections(system, self.scope)
        for member in members.values():
            check_parameters(member, self.scope)
            for port in needed_inputs(member).keys() - member.parameters.keys():
                if (target := f"{member.name}.{port}") not in system.connections:
                    self.scope.report(target, "has no source; connect it")
        if self.scope.problems:
            raise InputError(self.path, self.scope.problems)
        return system

    def member(self, element: Any) -> Member:
        name = element.get("name", "")
        if not re.fullmatch(r"\w[\w -]*", name):
            raise self.refuse(
                element, f"the name {name!r} is not usable; use letters, digits and _"
            )
        member = open_member(name, self.resource(element), self.workspace)
        for variable, value in self.parameters(element).items():
            self.bind(member, variable, value)
        return member

    def bind(self, member: Member, name: str, element: Any) -> None:
        given, own = (
            element.get("unit"),
            member.variables[name].unit if name in member.variables else "",
        )
        if given and own and not same_unit(given, own):
            raise self.refuse(element, f"{member.name}.{name} is in {own}, not {given}; convert it")
        member.parameters[name] = self.value(element)

    def parameters(self, owner: Any) -> dict[str, Any]:
        """The element that holds each one's value."""
        values = {}
        for binding in owner.iterfind("{*}ParameterBindings/{*}ParameterBinding"):
            holder = self.parse(self.resource(binding)) if binding.get("source") else binding
            for parameter in holder.iterfind(".//{*}Parameter"):
                for value in parameter.iterfind("{*}*[@value]"):
                    values[binding.get("prefix", "") + parameter.get("name", "")] = value
        return values

    def value(self, element: Any) -> Value:
        kind, text = etree.QName(element).localname, str(element.get("value"))
        if kind == "Boolean":
            return text in ("true", "1")
        if kind == "Integer":
            return int(self.number(element, "value"))
        return self.number(element, "value") if kind == "Real" else text

    def connections(self, top: Any, members: dict[str, Member]) -> dict[str, str]:
        found: dict[str, str] = {}
        for element in top.iterfind("{*}Connections/{*}Connection"):
            target, source = self.connection(element, members)
            if found.setdefault(target, source) != source:
                raise self.refuse(element, f"{target} is fed by {found[target]} too; keep one")
        return found

    def connection(self, element: Any, members: dict[str, Member]) -> tuple[str, str]:
        """SSP lets a connection be written in either direction."""
        ends = [
            (element.get(f"{e}Element"), element.get(f"{e}Connector")) for e in ("end", "start")
        ]
        if any(owner is None for owner, _ in ends):
            raise self.refuse(
                element, "the system's own connectors are not supported; join components"
            )
        owner, name = ends[0]
        port = members[owner].variables.get(name) if owner in members else None
        if port is not None and port.causality == "output":
            ends.reverse()
        return f"{ends[0][0]}.{ends[0][1]}", f"{ends[1][0]}.{ends[1][1]}"

    def step(self, top: Any, members: dict[str, Member]) -> float:
        if (master := top.find(".//{*}FixedStepMaster")) is not None:
            return self.number(master, "stepSize")
        return min(self.defaults(top, members, "stepSize"))

    def stop_time(self, experiment: Any, members: dict[str, Member]) -> float:
        if experiment.get("stopTime") is not None:
            return self.number(experiment, "stopTime")
        return max(self.defaults(experiment, members, "stopTime"))

    def defaults(self, element: Any, members: dict[str, Member], key: str) -> list[float]:
        """What the FMUs' default experiments say, where the SSP is silent."""
        given = (getattr(m.description.defaultExperiment, key, None) for m in members.values())
        if not (found := [float(value) for value in given if value]):
            raise self.refuse(
                element, f"names no {key}, nor do its FMUs; run them from a scenario file"
            )
        return found
