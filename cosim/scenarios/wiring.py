"""Wires by name: signals go from their source, through the attack block, to their readers."""

from fmu_detector.model.scope import Scope
from fmu_detector.phrases import abridged

from .connections import connect, needed_inputs
from .file import Scenario
from .matching import by_name, by_path, known_signals
from .system import FEEDTHROUGH_ROLES, System

FEEDBACK = "_feedback"


def wire(system: System, scenario: Scenario, scope: Scope) -> None:
    """The scenario's own connections come first, and replace an SSP's."""
    inner, written = dict(system.connections), scenario.file.connections
    for target, source in written.items():
        connect(system, scope, target, source)
    for member in system.in_order():
        for port, signal in needed_inputs(member).items():
            target = f"{member.name}.{port}"
            if target in system.connections or target in written:
                continue
            offers = _offers(system, scenario, signal, attacked=member.role != "attack")
            if len(offers) == 1:
                connect(system, scope, target, offers[0])
            else:
                found = f"could come from {' or '.join(offers)}" if offers else "has no source"
                mend = f'add "{target}" = "component.output"'
                if not offers and _variables(system, scenario, signal, "input"):
                    mend = f"give {signal} a value under [sources], or {mend}"
                scope.report("connections", f"{target} {found}; {mend}")
    for target in _feedback_inputs(system, scenario):
        _feed_back(system, scenario, scope, target, inner)
    _warn_of_bypasses(system, scenario, inner)


def _offers(system: System, scenario: Scenario, signal: str, attacked: bool) -> list[str]:
    """By the signal's path, its name, or a name that flattens to it; outputs come first.

    An SSP's own connector stands for whatever inside it has the same name.
    """

    def having(name: str, *, attack: bool) -> list[str]:
        return [
            f"{m.name}.{name}"
            for m in system.members.values()
            if (m.role == "attack" if attack else m.role not in FEEDTHROUGH_ROLES)
            and name in m.variables
            and m.variables[name].causality == "output"
        ]

    if attacked and (sent := having(f"{signal}_out", attack=True)):
        return sent
    if made := [p for p in having(signal, attack=False) if system.port(p)[0].role == "source"]:
        return made
    stated = _path(system, scenario, signal)
    if found := by_path(system, stated, ["output"]) or by_path(system, stated, ["local"]):
        return found
    outer = [part for part in scenario.components if f"{part}.{signal}" in system.outlets]
    plain = [path for path in having(signal, attack=False) if path.partition(".")[0] not in outer]
    named = [f"{part}.{signal}" for part in outer] + plain
    # What drives a plant's input is the command that the detector has to know.
    inputs = _variables(system, scenario, signal, "input")
    drivers = {system.connections[path]: None for path in inputs if path in system.connections}
    return (
        named
        or [path for path in drivers if system.port(path)[0].role not in FEEDTHROUGH_ROLES]
        or by_name(system, signal, ["output"])
        or by_name(system, signal, ["local"])
    )


def _path(system: System, scenario: Scenario, signal: str) -> str:
    known = known_signals(system, scenario).get(signal)
    return known.path if known else ""


def _variables(system: System, scenario: Scenario, signal: str, causality: str) -> list[str]:
    stated = _path(system, scenario, signal)
    return by_path(system, stated, [causality]) or by_name(system, signal, [causality])


def _feedback_inputs(system: System, scenario: Scenario) -> list[str]:
    """Those of other tools' FMUs and SSPs that the scenario gives no value."""
    valued = {f"{k}.{name}" for k, c in scenario.components.items() for name in c.parameters}
    valued |= {tap.path for path in valued for tap in system.inlets.get(path, ())}
    ports = [f"{m.name}.{port.name}" for m in system.with_role("") for port in m.having("input")]
    return [p for p in (*system.inlets, *ports) if p.endswith(FEEDBACK) and p not in valued]


def _feed_back(
    system: System, scenario: Scenario, scope: Scope, target: str, inner: dict[str, str]
) -> None:
    signal = target.rpartition(".")[2].removesuffix(FEEDBACK)
    offers = _offers(system, scenario, signal, attacked=True)
    ports = [tap.path for tap in system.inlets[target]] if target in system.inlets else [target]
    feeds = {system.connections[port] for port in ports if port in system.connections}
    # A loop that an SSP closes straight from the sensor is opened, and the attack put in.
    direct = target not in scenario.file.connections and feeds == {inner.get(target)}
    if len(offers) == 1 and (not feeds or (direct and feeds <= _sensors(system, signal))):
        connect(system, scope, target, offers[0])


def _sensors(system: System, signal: str) -> set[str | None]:
    return {system.connections.get(f"{m.name}.{signal}") for m in system.with_role("attack")}


def _warn_of_bypasses(system: System, scenario: Scenario, inner: dict[str, str]) -> None:
    """Only the user knows whether an SSP's connection is a reading or the physics itself."""
    missed = {
        signal: targets
        for signal in dict.fromkeys(attack.signal for attack in scenario.file.attacks)
        if (
            targets := [
                target
                for target in inner
                if system.connections[target] in _sensors(system, signal)
                and target not in scenario.file.connections
            ]
        )
    }
    if missed:
        block, (signal, targets) = system.with_role("attack")[0].name, next(iter(missed.items()))
        found = "; that on ".join(f"{k} does not reach {abridged(v)}" for k, v in missed.items())
        system.warn(
            f"The attack on {found}, which the SSP connects directly. If that is a reading, add "
            f'"{targets[0]}" = "{block}.{signal}_out".'
        )
