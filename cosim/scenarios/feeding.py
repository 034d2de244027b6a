"""A scenario's ``[sources]``: the inputs that each one feeds, and the signal that it stands for."""

from typing import NamedTuple

from fmu_detector.errors import suggest
from fmu_detector.fmi.block import Kind
from fmu_detector.model.scope import Scope
from fmu_detector.model.types import Variable as Signal
from fmu_detector.phrases import port_name

from ..sources.block import Waveform
from .file import Scenario, Source
from .matching import by_name, by_path, known_signals
from .system import FEEDTHROUGH_ROLES, System


class Feed(NamedTuple):
    waveform: Waveform
    targets: list[str]


def plan_feeds(system: System, scenario: Scenario, scope: Scope) -> list[Feed]:
    """An output that stands for a model's signal has its name, so the detector sees it too."""
    signals, feeds = known_signals(system, scenario), dict[str, Feed]()
    inputs = {name: _signal_inputs(system, signal) for name, signal in signals.items()}
    switches = {
        switch.name
        for member in system.members.values()
        if member.role in FEEDTHROUGH_ROLES
        for switch in member.model.switches
    }
    taken = dict.fromkeys(scenario.file.connections, "[connections]")
    for key, source in scenario.file.sources.items():
        place = f"sources.{key}"
        targets = inputs[key] if key in signals else _named_inputs(system, key)
        own = (name for name, found in inputs.items() if targets and found == targets)
        signal = signals.get(key) or signals.get(next(own, ""))
        if not targets and signal is None:
            names = [port.name for m in system.with_role("") for port in m.having("input")]
            scope.report(place, f"is no input of an FMU; {suggest(key, [*names, *system.inlets])}")
            continue
        if len(targets) > 1 and signal is None:
            scope.report(place, f"could be {' or '.join(targets)}; write component.input")
        for target in targets:
            if target in taken:
                scope.report(place, f"feeds {target}, as {taken[target]} does; remove one")
            taken[target] = place
        name = signal.name if signal else _free_name(key, {*signals, *feeds})
        ports = [system.port(p)[1] for target in targets for p in _behind(system, target)]
        kinds = {port.kind for port in ports} | ({"Boolean"} if name in switches else set())
        kind: Kind = (
            "Boolean" if "Boolean" in kinds else "Integer" if "Integer" in kinds else "Real"
        )
        unit = signal.unit if signal and kind == "Real" else ""
        feeds[name] = Feed(_waveform(name, kind, unit, source, scope, place), targets)
    return list(feeds.values())


def _signal_inputs(system: System, signal: Signal) -> list[str]:
    return _named_inputs(system, signal.path) or _named_inputs(system, signal.name, flat=True)


def _named_inputs(system: System, name: str, flat: bool = False) -> list[str]:
    if outer := [path for path in system.inlets if name in (path, path.partition(".")[2])]:
        return outer
    member, port = system.locate(name) or (None, "")
    if member and any(each.name == port for each in member.having("input")):
        return [name]
    found = (by_name if flat else by_path)(system, name, ["input"])
    return [path for path in found if path not in system.connections]


def _behind(system: System, target: str) -> list[str]:
    return [tap.path for tap in system.inlets[target]] if target in system.inlets else [target]


def _free_name(key: str, taken: set[str]) -> str:
    name = port_name(key)
    while name in taken:
        name += "_"
    return name


def _waveform(
    name: str, kind: Kind, unit: str, source: Source, scope: Scope, place: str
) -> Waveform:
    value, size = float(source.value), source.size
    if kind == "Boolean":
        if source.kind == "sine" or size is not None or value not in (0, 1):
            message = "feeds a switch; give true or false, or a step or a square with no size"
            scope.report(place, message)
        size = 1 - 2 * value
    elif size is None and source.kind != "constant":
        scope.report(f"{place}.size", f"is missing; a {source.kind} needs one")
    elif kind == "Integer" and not (value.is_integer() and abs(value) + abs(size or 0) < 2**31):
        scope.report(place, "feeds an Integer; give a whole number that fits in 32 bits")
    if source.period is None and source.kind in ("sine", "square"):
        scope.report(f"{place}.period", f"is missing; a {source.kind} needs one")
    numbers = value, size or 0.0, source.start, source.period or 1.0
    return Waveform(name, kind, unit, source.kind, *numbers)
