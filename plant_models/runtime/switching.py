"""When the plant takes a transition: by its guard, on command, or at an instant of its own."""

from math import inf
from typing import Protocol

from fmu_detector.runtime.forms import evaluate
from fmu_detector.runtime.noise import Noise
from fmu_detector.runtime.tables import Strip

from . import flow
from .plant_tables import COMMANDED, FOLLOWING, FREE, URGENT, Jump, Machine, Regime


class Panel(Protocol):
    """What the choice of a transition depends on."""

    before: list[int]  # the switches' levels at the last sample
    levels: list[int]
    requests: list[int]
    hosted: list[int]  # the host has raised this switch's command, and so taken charge of it
    signals: list[float]
    chance: Noise
    lean: float  # the share of its tolerance by which the next guard is off


def patience(chance: Noise) -> float:
    """Samples to wait in a guard: from 1/16 to 256, and as likely in each octave."""
    octave = 1 << int(12 * chance.uniform())
    return octave * (1 + chance.uniform()) / 16


def guard(panel: Panel, jump: Jump) -> tuple[Strip, ...]:
    if not jump.thresholds:
        return jump.guard
    return tuple(
        Strip(
            form.terms,
            panel.lean * form.radius - evaluate(form._replace(terms=()), [], panel.signals),
            inf,
        )
        for form in jump.thresholds
    )


def landing(jump: Jump, x: list[float]) -> list[float]:
    return [evaluate(form, x, []) for form in jump.reset] if jump.reset else x


def is_safe(panel: Panel, regime: Regime, x: list[float]) -> bool:
    """Whether the next sample is sure to lie in the invariant."""
    return all(evaluate(form, x, panel.signals) <= 0 for form in regime.excesses)


def _can_show(panel: Panel, jump: Jump) -> bool:
    return all(panel.before[s] != level != panel.levels[s] for s, level in jump.edges)


def _is_hosted(panel: Panel, jump: Jump) -> bool:
    return any(panel.hosted[switch] for switch, _ in jump.edges)


def is_due(panel: Panel, jump: Jump, x: list[float]) -> bool:
    """Whether its guard forces it, the host asks for it, or another automaton has led the way."""
    if jump.kind != URGENT and not (
        (jump.kind != FREE or _is_hosted(panel, jump))
        and _can_show(panel, jump)
        and all(panel.requests[s] == level for s, level in jump.edges)
        and all(panel.before[s] != level == panel.levels[s] for s, level in jump.led)
    ):
        return False
    return flow.holds(guard(panel, jump), x)


def _is_open(panel: Panel, jump: Jump, x: list[float]) -> bool:
    return (
        jump.kind != FOLLOWING
        and _can_show(panel, jump)
        and flow.nearly_holds(guard(panel, jump), x)
    )


def _lands(panel: Panel, machine: Machine, jump: Jump, x: list[float]) -> bool:
    target, there = machine.regimes[jump.target], landing(jump, x)
    if machine.sub_steps and not flow.nearly_holds(target.invariant, there):
        return False
    return bool(machine.sub_steps and jump.kind != COMMANDED) or is_safe(panel, target, there)


def on_offer(panel: Panel, machine: Machine, regime: Regime, x: list[float]) -> list[Jump]:
    """The transitions that the plant may take of its own accord."""
    return [
        jump
        for jump in regime.jumps
        if jump.kind == FREE
        and not _is_hosted(panel, jump)
        and _is_open(panel, jump, x)
        and _lands(panel, machine, jump, x)
    ]


def way_out(panel: Panel, machine: Machine, regime: Regime, x: list[float]) -> Jump | None:
    """At the invariant's edge: one that lands well, or else any whose guard is reached."""
    last_resort = None
    for jump in regime.jumps:
        if _is_open(panel, jump, x):
            if _lands(panel, machine, jump, x):
                return jump
            if jump.guard and last_resort is None:
                last_resort = jump
    return last_resort
