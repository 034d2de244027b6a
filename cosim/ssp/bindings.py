"""Parameter bindings: values from SSV, renamed and transformed by SSM, given to variables."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from fmu_detector.phrases import counted
from fmu_detector.units import Unit

from ..scenarios.conversions import as_kind
from ..scenarios.system import Member
from ..scenarios.variables import Value, Variable
from .document import Document, tag
from .routes import Hop, compose, renamed
from .structure import Element


class BoundValue(NamedTuple):
    """A parameter's values, in row-major order, with their unit and where they are written."""

    values: list[Value]
    unit: Unit | None
    document: Document
    xml: Any
    entry: tuple[Document, Any]  # the mapping entry, or the parameter itself
    level: tuple[Element, int]  # the element that binds it, and which of its binding holders

    def overrides(self, other: "BoundValue") -> bool:
        """Whether it is bound at a higher level of the hierarchy."""
        (own, rank), (theirs, their_rank) = self.level, other.level
        return rank > their_rank if own is theirs else theirs in own.walk()


Bound = dict[tuple[Element, str], BoundValue]


def read_bindings(top: Element) -> tuple[Bound, list[str]]:
    """Each bound variable or connector, and the names that match none.

    Outer bindings override inner ones, and later ones earlier.
    """
    bound: Bound = {}
    unmatched = []
    for element in top.walk():
        for rank, (document, xml) in enumerate(element.binding_holders):
            for binding in xml.iterfind("{*}ParameterBindings/{*}ParameterBinding"):
                for name, given in _binding(element, rank, document, binding):
                    targets = list(_matches(element, name))
                    for target in targets:
                        bound.pop(target, None)  # the order tells an array from its elements
                        bound[target] = given
                    if not targets:
                        unmatched.append(f"{element.name}.{name}" if element.name else name)
    return bound, list(dict.fromkeys(unmatched))


def _binding(
    element: Element, rank: int, document: Document, binding: Any
) -> Iterator[tuple[str, BoundValue]]:
    if "parameter-set" not in (kind := binding.get("type", "parameter-set")):
        raise document.refuse(
            binding, f"parameters of type {kind} cannot be read; write them as SSV"
        )
    holder, content = _content(element, document, binding)
    parameters = {}
    for parameter in content.iterfind(".//{*}Parameter"):
        typed = next((e for e in parameter.iterfind("{*}*") if _texts(e)), None)
        if typed is not None:
            name = binding.get("prefix", "") + parameter.get("name", "")
            values = _values(holder, typed)
            parameters[name] = BoundValue(
                values, holder.unit(typed), holder, typed, (holder, parameter), (element, rank)
            )
    if (mapping := binding.find("{*}ParameterMapping")) is None:
        yield from parameters.items()
        return
    holder, content = _content(element, document, mapping)
    for entry in content.iterfind(".//{*}MappingEntry"):
        if (given := parameters.get(entry.get("source"))) is not None:
            yield entry.get("target", ""), given._replace(entry=(holder, entry))


def _content(element: Element, document: Document, xml: Any) -> tuple[Document, Any]:
    if xml.get("sourceBase") != "component":
        return document.content(xml)
    return document.content(
        xml, element.member.folder if element.member else element.document.file.parent
    )


def _texts(typed: Any) -> list[str]:
    if (text := typed.get("value")) is not None:
        return [text]
    return [each.get("value", "") for each in typed.iterfind("{*}Value")]


def _values(document: Document, typed: Any) -> list[Value]:
    kind, texts = tag(typed), _texts(typed)
    words = texts[0].split() or texts
    if kind == "Boolean":
        return [document.boolean(typed, word) for word in words]
    if re.fullmatch(r"U?Int(eger|\d+)", kind):
        return [document.integer(typed, word) for word in words]
    if kind in ("Real", "Float32", "Float64"):
        return [document.real(typed, word) for word in words]
    return [*texts]


def _matches(element: Element, name: str) -> Iterator[tuple[Element, str]]:
    """Names of elements and of variables may hold dots, so each reading is tried."""
    if element.member:
        # An array's size may yet change, so an element is known by its array.
        stems = (name, name.rpartition("[")[0])
        known = element.member.variables
        found = element.member.elements(name) or [
            v for v in element.member.elements(stems[1]) if name not in known and v.name != stems[1]
        ]
        if any(variable.settable for variable in found):
            yield element, name
    elif name in element.connectors:
        yield element, name
    for key, child in element.children.items():
        if name.startswith(f"{key}."):
            yield from _matches(child, name[len(key) + 1 :])


def assign(
    member: Member, variables: list[Variable], given: BoundValue, hops: list[Hop]
) -> list[str]:
    """Set variables after the ``hops`` that follow the mapping entry. Returns any warnings."""
    values = given.values * len(variables) if len(given.values) == 1 else given.values
    if len(values) != len(variables):
        raise given.document.refuse(
            given.xml,
            f"has {len(values)} values for {counted(len(variables), 'element')} of "
            f"{member.name}; correct it",
        )
    warnings = []
    for variable, value in zip(variables, values, strict=True):
        route = compose(given.unit, hops, variable.relative)
        warnings += route.warnings
        if isinstance(value, str):
            value = renamed(value, hops)
            value = dict(variable.items).get(value, value)
            if variable.items and isinstance(value, str) and re.fullmatch(r"-?\d{1,18}", value):
                value = int(value)
        if not isinstance(value, str):
            value = _as_number(route.conversion(value), variable)
        member.parameters[variable.name] = value
    return warnings


def _as_number(value: Any, variable: Variable) -> Value:
    """Tools are loose about 1, 1.0 and true. Any other mismatch is left to be reported."""
    exact = {"Boolean": value in (0, 1), "Integer": value % 1 == 0, "Real": abs(value) < 1e308}
    return as_kind(value, variable.kind) if exact.get(variable.kind) else value  # type: ignore[no-any-return]
