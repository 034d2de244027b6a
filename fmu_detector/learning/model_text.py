"""Writes what was learnt as a model file, with each finding as a comment above its automaton."""

import re
import textwrap
from collections.abc import Iterator

from ..documents import Document, format_value
from .checks import Check, Topic

HEADINGS: dict[Topic, str] = {
    "limits": "Ranges and rates",
    "constants": "What never moved",
    "trips": "Where the switches trip",
    "dynamics": "Dynamics",
    "relations": "Relations between signals",
    "states": "States of the switches",
}
_ABOUT = {
    "states": "Each signal stays in its range, and moves at most its disturbance in one sample.",
    "alarm": "The alarm stays up this many seconds after its last conflict. To pass over lone\n"
    "outliers add k = 2 and n = 3, which also passes over one wrong edge of a switch.",
}


def comment(text: str) -> list[str]:
    printable = "".join(c if c.isprintable() or c == "\n" else " " for c in text)
    return [f"# {line}" for part in printable.split("\n") for line in textwrap.wrap(part, 98)]


def model_text(head: str, document: Document, checks: list[Check]) -> str:
    lines = comment(head)
    for key, value in document.items():
        if not isinstance(value, dict):
            lines.append(f"{key} = {format_value(value)}")
        elif value:
            lines += ["", *comment(_ABOUT.get(key, "")), f"[{key}]"]
            lines += [f"{name} = {format_value(item)}" for name, item in value.items()]
    for topic, heading in HEADINGS.items():
        own = [check for check in checks if check.topic == topic]
        lines += ["", f"# ---- {heading} ----"] if own else []
        for check in own:
            lines += ["", *comment(check.finding), f"[automata.{check.name}]"]
            lines += _keys(check.table, "")
    return "\n".join(lines) + "\n"


def _keys(table: Document, prefix: str) -> Iterator[str]:
    for key, value in table.items():
        path = prefix + (key if re.fullmatch(r"[\w-]+", key, re.ASCII) else format_value(key))
        if isinstance(value, dict) and (
            key == "equations" or any(isinstance(v, dict) for v in value.values())
        ):
            yield from _keys(value, f"{path}.")
        elif key == "transitions":
            yield from (f"{path} = [", *(f"    {format_value(each)}," for each in value), "]")
        elif value != {}:
            yield f"{path} = {format_value(value)}"
