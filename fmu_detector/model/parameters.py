"""What each name under ``[parameters]`` stands for in an expression."""

import math
import re
from collections.abc import Iterator
from itertools import chain

from ..runtime.tables import RANGE
from . import schema
from .algebra import Form, Part
from .expressions import Grid, Parameters


def meanings(file: schema.ModelFile, switches: list[str]) -> Parameters:
    """A constant has none: it stays a name, as it is a state."""
    found: dict[str, Form | Grid | tuple[float, ...]] = {}
    if "pi" not in {*file.states, *file.inputs, *file.outputs, *switches}:
        found["pi"] = {"": math.pi}
    for place, (name, value) in enumerate(file.parameters.items()):
        if isinstance(value, schema.Table):
            x, y, z = value
            found[name] = (*x, *y) if z is None else Grid((float(len(x)), *x, *y, *chain(*z)))
        elif isinstance(value, schema.Constant):
            continue
        elif isinstance(value, tuple) and value[0] < value[1]:
            found[name] = {Part(RANGE, (), (*value, float(place))): 1.0}
        else:
            found[name] = {"": value[0] if isinstance(value, tuple) else value}
    return found


def add_constants(file: schema.ModelFile, parts: dict[str, schema.Automaton]) -> list[str]:
    """Make each parameter that is unknown but fixed a state that never moves, and name them.

    The readings then narrow it like any other state. It joins each automaton that names it, and
    else, if a shared output or a switch does, those that hold the states beside it there.
    """
    shared = [each.equals or "" for each in file.outputs.values()]
    shared += [text for switch in file.switches.values() for text in switch.on + switch.off]
    added = []
    for name, value in file.parameters.items():
        if not isinstance(value, schema.Constant) or name in file.states:
            continue
        beside = {word for text in shared if name in _words(text) for word in _words(text)}
        holders = [
            part
            for part in parts.values()
            if beside & set(part.states) or any(name in _words(text) for text in _texts(part))
        ]
        for part in holders or ([next(iter(parts.values()))] if beside else []):
            part.states = [*part.states, name]
        if holders or beside:
            file.states[name] = schema.State.model_construct(
                range=(value.low, value.high),
                disturbance=0,
                description="A parameter, unknown but fixed",
            )
            added.append(name)
    return added


def _words(text: str) -> list[str]:
    return re.findall(r"(?<![\w.])[A-Za-z_]\w*", text, re.ASCII)


def _texts(part: schema.Automaton) -> Iterator[str]:
    holders: list[schema.Automaton | schema.Mode] = [part, *part.modes.values()]
    for each in holders:
        yield from map(str, each.dynamics.equations.values())
        yield from (relation.equals or "" for relation in each.outputs.values())
    for mode in part.modes.values():
        yield from mode.invariant
    for transition in part.transitions:
        yield from (*transition.guard, *map(str, transition.reset.values()))
