"""Joins ports: checks their types, converts their units, and sees through an SSP's connectors."""

import logging

from fmu_detector.errors import suggest
from fmu_detector.model.scope import Scope
from fmu_detector.phrases import abridged, counted

from .conversions import UNCHANGED, Conversion, as_kind, between
from .system import Member, System, Tap
from .variables import NUMERIC, Value

log = logging.getLogger("fmu_detector")


def connect(system: System, scope: Scope, target: str, source: str) -> None:
    """Each end is a port, a whole array, or a connector of an SSP."""
    place = f'connections."{target}"'
    takers, givers = _ends(system, scope, place, target), _ends(system, scope, place, source, True)
    if takers is None or givers is None:
        return
    if len(takers) != len(givers):
        scope.report(
            place,
            f"has {counted(len(takers), 'element')}, but {source} has {len(givers)}; connect them "
            "singly",
        )
        return
    for branches, (giver,) in zip(takers, givers, strict=True):
        for taker in branches:
            relative = any(system.port(end.path)[1].relative for end in (giver, taker))
            units = between(giver.unit, taker.unit, relative)
            if giver.unit and taker.unit and units != UNCHANGED:
                old, new = giver.unit.name, taker.unit.name
                if units is None:
                    scope.report(
                        place, f"is in {new}, but {source} is in {old}; make the units agree"
                    )
                else:
                    log.info("Converting %s from %s to %s for %s", source, old, new, target)
            conversion = giver.conversion.then(units or UNCHANGED).then(taker.conversion)
            join(system, scope, place, taker.path, giver.path, conversion)


def _ends(
    system: System, scope: Scope, place: str, path: str, giving: bool = False
) -> list[list[Tap]] | None:
    """For each element, the ports that it stands for."""
    connectors = {k: [tap] for k, tap in system.outlets.items()} if giving else system.inlets
    if path in connectors:
        return [connectors[path]]
    if elements := [taps for name, taps in connectors.items() if name.rpartition("[")[0] == path]:
        return elements
    if (found := system.find(scope, place, path)) is None:
        return None
    (member, name), causality = found, "output" if giving else "input"
    # Another tool's FMU often keeps what a sensor would read in a local variable.
    allowed = ("output", "local") if giving and not member.role else (causality,)
    ports = [each for each in member.elements(name) if each.causality in allowed]
    if not ports:
        names = [each.name for each in member.having(causality)]
        scope.report(place, f"{member.name} has no {causality} '{name}'; {suggest(name, names)}")
        return None
    return [[Tap(f"{member.name}.{port.name}", unit=member.unit(port))] for port in ports]


def join(
    system: System, scope: Scope, place: str, target: str, source: str, conversion: Conversion
) -> None:
    """Connect two ports whose units are settled, if their types allow it."""
    (_, taker), (owner, giver) = system.port(target), system.port(source)
    kinds = {taker.kind, giver.kind}
    # A number can stand for a switch, unless it is known to be a measure or a count.
    measures = taker.kind == "Boolean" and (owner.role or giver.unit not in ("", "1"))
    lossy = measures or (giver.kind, taker.kind) == ("Real", "Integer")
    if len(kinds) > 1 and (lossy or not kinds <= set(NUMERIC)):
        scope.report(place, f"is {taker.kind}, but {source} is {giver.kind}; connect like to like")
    elif not kinds <= {*NUMERIC, "String"}:
        scope.report(place, f"is of type {taker.kind}; connect Real, Integer, Boolean or String")
    elif taker.structural:
        scope.report(place, "is a structural parameter; give it a value instead")
    elif taker.kind == "String" and conversion != UNCHANGED:
        scope.report(place, "is a String, which cannot be transformed; connect it directly")
    system.connections[target] = source
    system.conversions.pop(target, None)
    if conversion != UNCHANGED:
        system.conversions[target] = conversion


def assignments(
    system: System, scope: Scope, place: str, path: str, value: Value
) -> list[tuple[Member, str, Value]]:
    """What a value given to a parameter, or to an SSP's connector, sets."""
    if path not in system.inlets:
        found = system.find(scope, place, path)
        return [] if found is None else [(*found, value)]
    settings = []
    for tap in system.inlets[path]:
        member, port = system.port(tap.path)
        converts = tap.conversion != UNCHANGED and not isinstance(value, str)
        own = as_kind(tap.conversion(value), port.kind) if converts else value
        settings.append((member, port.name, own))
    return settings


def needed_inputs(member: Member) -> dict[str, str]:
    """The inputs of one of our blocks that must not stay open, each with its signal."""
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
                f"Nothing feeds {abridged(paths, 50)}: an open input keeps its start value. "
                "Connect it, or give it a value as a parameter or under [sources]."
            )
