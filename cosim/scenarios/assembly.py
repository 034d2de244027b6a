"""From a scenario to a system: exports our blocks, opens other FMUs, and wires them by name."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from fmu_detector.errors import InputError, Problem
from fmu_detector.fmi.block import BlockSpec
from fmu_detector.fmi.compiler import LOCAL
from fmu_detector.fmi.detector_block import detector_block
from fmu_detector.fmi.export import export_block
from fmu_detector.model.scope import Scope
from fmu_detector.model.types import Model
from plant_models.plant_block import NOISES, plant_block

from ..attacks.block import FOREVER, HISTORY, KINDS, SLOTS, attack_block
from .file import SYNTHESISED, Attack, Scenario
from .steps import choose_steps
from .system import (
    ANSWERING_ROLES,
    Member,
    System,
    Value,
    check_connections,
    check_parameters,
    needed_inputs,
    open_member,
    warn_of_open_inputs,
)

Profiles = Mapping[int, Sequence[float]]


def longest_memory(attacks: Sequence[Attack]) -> float:
    """The seconds of a signal's past that an attack block must store."""
    return max((a.amount for a in attacks if a.kind in ("replay", "delay")), default=0)


def block_spec(
    role: str, model: Model, attacks: Sequence[Attack] = (), profiles: Profiles | None = None
) -> BlockSpec:
    """One of the three blocks. An attack block gets room for ``attacks``."""
    if role == "attack":
        history = max(HISTORY, math.ceil(longest_memory(attacks) / model.sample_time))
        return attack_block(model, max(SLOTS, len(attacks)), history, profiles)
    return plant_block(model) if role == "plant" else detector_block(model)


def assemble(
    scenario: Scenario,
    workspace: Path,
    backend: str | None = None,
    platforms: Sequence[str] | None = (LOCAL,),
    profiles: Profiles | None = None,
    preset: bool = False,
) -> System:
    """Every FMU ends up unpacked in ``workspace``, and every mismatch is reported at once.

    ``preset`` also makes our blocks' parameters their start values, for hosts that ignore an
    SSP's parameters and would else run with no attack.
    """
    file, members, problems = scenario.file, {}, []
    for name, component in scenario.components.items():
        if component.block:
            fmu = workspace / f"{name}.fmu"
            spec = block_spec(component.block, scenario.models[name], file.attacks, profiles)
            if preset:
                values = _parameters(scenario, name, component.block, scenario.models[name])
                spec = spec.preset({k: v for k, v in values.items() if not isinstance(v, str)})
            needs = export_block(spec, fmu, backend, platforms).needs
        else:
            needs = ()
            fmu = scenario.folder / (component.fmu or "").replace("\\", "/")
        try:
            members[name] = member = open_member(name, fmu, workspace)
        except InputError as error:
            problems.append(Problem(f"components.{name}.fmu", str(error)))
            continue
        member.step, member.known_model = component.step, scenario.models.get(name)
        member.needs = needs
    if problems:
        raise InputError(scenario.source, problems)
    system = System(
        name=scenario.name,
        description=file.description,
        source=scenario.source,
        members=members,
        connections=dict(file.connections),
        start_time=file.start_time,
        stop_time=file.stop_time,
        step=scenario.step,
        jacobi=file.stepping == "jacobi",
    )
    scope = Scope(problems)
    set_parameters(system, scenario, scope)
    _wire(system, scope)
    check_connections(system, scope)
    if problems:
        raise InputError(scenario.source, problems)
    warn_of_open_inputs(system)
    choose_steps(system)
    return system


def set_parameters(system: System, scenario: Scenario, scope: Scope) -> None:
    for name, member in system.members.items():
        model = member.model if member.role == "attack" else None
        member.parameters = _parameters(scenario, name, member.role, model)
        check_parameters(member, scope)


def _parameters(scenario: Scenario, name: str, role: str, model: Model | None) -> dict[str, Value]:
    """The seed, the noise and the attacks are parameters too; a component's own come last."""
    file, values = scenario.file, dict[str, Value]()
    if role == "plant":
        values = {"seed": file.seed, "noise": NOISES.index(file.noise)}
    elif role == "attack" and model is not None:
        values = {"seed": file.seed}
        for index, attack in enumerate(file.attacks):
            values |= attack_parameters(attack, index + 1, model)
    return values | scenario.components[name].parameters


def attack_parameters(attack: Attack, number: int, model: Model) -> dict[str, Value]:
    synthesised = attack.kind in SYNTHESISED
    values: dict[str, Value] = {
        "kind": KINDS.index("profile" if synthesised else attack.kind),
        "signal": [signal.name for signal in model.signals].index(attack.signal) + 1,
        "size": float(abs(attack.amount) if synthesised else attack.amount),
        "start": attack.start,
        "end": FOREVER if attack.end is None else attack.end,
    }
    if attack.period is not None:
        values["period"] = attack.period
    return {f"attack{number}_{key}": value for key, value in values.items()}


def _wire(system: System, scope: Scope) -> None:
    """Signals go from their source, through the attack block, to detectors and controller."""
    attackers = system.with_role("attack")
    sources = [member for member in system.members.values() if member.role not in ANSWERING_ROLES]
    for member in system.in_order():
        for port, signal in (needed_inputs(member) or _feedback_inputs(member)).items():
            target = f"{member.name}.{port}"
            if target in system.connections:
                continue
            offers = _offers(sources, signal)
            if member.role != "attack":
                offers = _offers(attackers, f"{signal}_out") or offers
            if len(offers) == 1:
                system.connections[target] = offers[0]
            elif member.role:
                found = f"could come from {' or '.join(offers)}" if offers else "has no source"
                scope.report(
                    "connections", f'{target} {found}; add "{target}" = "component.output"'
                )


def _feedback_inputs(member: Member) -> dict[str, str]:
    """Those of another tool's FMU that the user has given no value."""
    return {
        port.name: port.name.removesuffix("_feedback")
        for port in member.having("input")
        if port.name.endswith("_feedback") and port.name not in member.parameters
    }


def _offers(members: list[Member], name: str) -> list[str]:
    return [f"{m.name}.{name}" for m in members if any(v.name == name for v in m.having("output"))]
