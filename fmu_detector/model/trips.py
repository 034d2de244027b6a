"""Gives each switch that senses a quantity to the automata that hold that quantity."""

from dataclasses import replace

from . import schema
from .algebra import Form
from .automata import AutomatonBuilder
from .expressions import format_expression
from .quantities import switch_zones
from .scope import Scope
from .types import Automaton, Quantity, Trip


def with_trips(
    file: schema.ModelFile,
    switches: list[str],
    scope: Scope,
    builders: list[AutomatonBuilder],
    automata: list[Automaton],
) -> list[Automaton]:
    trips: list[list[Trip]] = [[] for _ in automata]
    units = {
        k: v.unit for table in (file.states, file.inputs, file.outputs) for k, v in table.items()
    }
    for name, spec in file.switches.items():
        place, index = f"switches.{name}", switches.index(name)
        if not spec.on:
            _check_unsensed(scope, place, spec, index, automata)
        elif found := switch_zones(scope, place, spec):
            subject, on, off = found
            unit = units.get(next(iter(subject)), "") if list(subject.values()) == [1] else ""
            for at in _holders(builders, list(subject)):
                if quantity := builders[at].quantity(place, Form(subject.items())):
                    _check_sampled(scope, place, spec, builders[at], quantity)
                    trips[at].append(
                        Trip(index, quantity, format_expression(subject), unit, on, off)
                    )
    return [replace(each, trips=tuple(own)) for each, own in zip(automata, trips, strict=True)]


def _holders(builders: list[AutomatonBuilder], names: list[str]) -> list[int]:
    """Those that explain the most of its names; the first alone, if none explains any."""
    counts = [
        sum(
            name in each.states or name in next(iter(each.parts.relations.values()))
            for name in names
        )
        for each in builders
    ]
    return [at for at, count in enumerate(counts) if count == max(counts)][
        : None if max(counts) else 1
    ]


def _check_sampled(
    scope: Scope, place: str, spec: schema.Switch, builder: AutomatonBuilder, quantity: Quantity
) -> None:
    """Between samples an input is held, but nothing is known of another automaton's sensor."""
    remembers = spec.off or spec.delay[1] or spec.bounce
    read = [
        builder.reals[at] for at in quantity.drives.nonzero()[0] if not builder.reals[at].is_input
    ]
    if remembers and read and builder.continuous_time:
        message = f"needs {read[0].name} between samples; put all that it compares in one automaton"
        scope.report(place, message)


def _check_unsensed(
    scope: Scope, place: str, spec: schema.Switch, index: int, automata: list[Automaton]
) -> None:
    reports = [t for a in automata for t in a.transitions if index in dict(t.edges)]
    if spec.off:
        scope.report(f"{place}.on", "is missing; say where the switch turns on")
    elif spec.tolerance and not any(transition.guard for transition in reports):
        scope.report(f"{place}.tolerance", "is of nothing; give 'on', or a guard that it reports")
