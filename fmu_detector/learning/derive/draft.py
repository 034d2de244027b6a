"""A model on its way to its file: the document, and the comments that go with it."""

import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ...documents import Document, format_value
from ...model.builder import build_model
from ...model.types import Model
from ...phrases import printable
from ..rounding import rounded_up
from .levels import Levels
from .plant import Plant, Role, Variable
from .ranges import Box

MARGIN = 1.25  # on the largest error that was found
_WIDTH = 100


@dataclass
class Draft:
    """``comments`` go above the key with that path. ``notes`` are for the user, in both places.

    ``scales`` has, for each state, a disturbance that moves some sensor by its noise bound.
    """

    box: Box
    document: Document
    comments: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    scales: dict[str, float] = field(default_factory=dict)
    unfollowed: list[str] = field(default_factory=list)  # what only a bound covers

    def model(self) -> Model:
        return build_model(self.document, self.box.plant.source)

    def text(self, head: str) -> str:
        return "\n".join([*_comment(head), *self._table(self.document, ())]) + "\n"

    def _table(self, table: Document, path: tuple[str, ...]) -> Iterator[str]:
        later = {key: value for key, value in table.items() if _is_section((*path, key), value)}
        if path and (len(later) < len(table) or not table):
            yield from ("", *_comment(self.comments.get(".".join(path), "")), f"[{'.'.join(path)}]")
        for key, value in table.items():
            if key not in later:
                yield from _comment(self.comments.get(".".join((*path, key)), ""))
                yield from _assignment(key, value)
        for key, value in later.items():
            if isinstance(value, list):
                for entry in value:
                    yield from (
                        "",
                        f"[[{key}]]",
                        *(s for e in entry.items() for s in _assignment(*e)),
                    )
            elif value or path:
                yield from self._table(value, (*path, key))


def _is_section(path: tuple[str, ...], value: Any) -> bool:
    if len(path) == 1:
        return isinstance(value, dict) or path == ("transitions",)
    return len(path) == 2 and isinstance(value, dict) and path[0] in ("modes", "parameters")


def _comment(text: str) -> list[str]:
    paragraphs = map(printable, text.split("\n"))
    return [f"# {line}" for part in paragraphs for line in textwrap.wrap(part, _WIDTH - 2)]


def _assignment(key: str, value: Any) -> Iterator[str]:
    if isinstance(value, dict) and key.endswith(("dynamics", "equations", "outputs")):
        for name, item in value.items():
            yield from _assignment(f"{key}.{name}", item)
    elif isinstance(value, list) and len(format_value(value)) > _WIDTH - 10:
        rows = (
            map(format_value, value) if isinstance(value[0], list) else [format_value(value)[1:-1]]
        )
        lines = (
            line
            for row in rows
            for line in textwrap.wrap(f"{row},", _WIDTH - 4, break_on_hyphens=False)
        )
        yield from (f"{key} = [", *(f"    {line}" for line in lines), "]")
    else:
        yield f"{key} = {format_value(value)}"


def new_draft(box: Box, sample_time: float) -> Draft:
    """With the inputs, and a switch for each Boolean."""
    plant = box.plant
    document: Document = {"format": 1, "name": printable(plant.name).strip() or "Derived"}
    if description := printable(plant.description).strip():
        document["description"] = description
    document |= {"sample_time": sample_time, "input_acts": "after", "derived": True}
    if not plant.is_open:
        document["fitted"] = True
    document |= {table: {} for table in ("parameters", "states", "inputs", "outputs", "switches")}
    draft = Draft(box, document)
    for at in plant.columns(Role.INPUT, Role.KNOWN):
        each = plant.variables[at]
        document["inputs"][each.name] = entry(
            each,
            range=[float(box.low[at]), float(box.high[at])],
            noise=each.noise or None,
            held=False if each.moves else None,
        )
    for at in plant.columns(Role.COMMAND, Role.SWITCH):
        document["switches"][plant.variables[at].name] = entry(plant.variables[at])
    return draft


def entry(variable: Variable, **keys: Any) -> Document:
    """A state's or a signal's keys, with its unit first and its description last."""
    named = {"path": variable.path if variable.path != variable.name else ""}
    keys = {"unit": variable.unit, **keys, **named, "description": variable.description}
    return {
        key: printable(value) if isinstance(value, str) else value
        for key, value in keys.items()
        if value not in ("", None)
    }


def sensing(sensor: Variable, error: float) -> Document:
    return {"noise": sensor.noise, "equation_error": rounded_up(error) or None}


def trip(levels: Levels, leeway: float) -> Document:
    """A switch's keys. ``leeway`` is how far the model's quantity can be from the plant's."""
    on, off = (" or ".join(levels.conditions(value)) for value in (True, False))
    return {"on": on, "off": off, "tolerance": rounded_up(levels.tolerance + leeway)}


def mode_name(plant: Plant, booleans: list[int], values: tuple[bool, ...]) -> str:
    words = (
        f"{plant.variables[at].name}_{'on' if value else 'off'}"
        for at, value in zip(booleans, values, strict=True)
    )
    return re.sub("_+", "_", "_".join(words)) or "free"
