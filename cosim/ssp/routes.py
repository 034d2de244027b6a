"""Composes the unit conversions and transformations along a chain of connections."""

from typing import Any, NamedTuple

from fmu_detector.units import Unit

from ..scenarios.conversions import UNCHANGED, Conversion, Deduced, between
from .document import Document

Items = tuple[tuple[str, int], ...]


class Hop(NamedTuple):
    """One link of a chain: to a connector in ``unit``, by the connection or mapping ``element``.

    With no element it is the step between a component's connector and its FMU's variable. It is
    ``inward`` if the connector passes the value on into a system.
    """

    unit: Unit | None
    document: Document
    element: Any = None
    inward: bool = False

    @property
    def transformation(self) -> Conversion:
        return UNCHANGED if self.element is None else _transformation(self.document, self.element)

    @property
    def suppressed(self) -> bool:
        key = "suppressUnitConversion"
        return self.element is not None and self.document.boolean(
            self.element, self.element.get(key, "false"), key
        )


class Route(NamedTuple):
    conversion: Conversion
    first: Unit | None  # the unit of its input
    last: Unit | None  # the unit of its output
    warnings: list[str]


def compose(
    unit: Unit | None,
    hops: list[Hop],
    relative: bool = False,
    source_items: Items = (),
    target_items: Items = (),
) -> Route:
    """Units are converted before each transformation. Enumerations are matched by their names."""
    conversion, first, warnings = UNCHANGED, unit, []
    for at, hop in enumerate(hops):
        _, document, element, _ = hop
        own, suppressed = hop.transformation, hop.suppressed
        new = hop.unit or (_unit_within(hops[at + 1 :]) if hop.inward else None)
        if new and unit and new.name == unit.name and not new.definition:
            new = new._replace(definition=unit.definition)
        if first is None and conversion == UNCHANGED and not suppressed:
            first = new
        units = UNCHANGED if suppressed else between(unit, new, relative)
        if units is None and unit and new and element is not None and own == UNCHANGED:
            text = f"{unit.name} cannot be converted to {new.name}"
            text += ", as its two ends define that name differently" * (unit.name == new.name)
            if unit.is_certain and new.is_certain:
                raise document.refuse(
                    element, f"{text}; correct a unit, or set suppressUnitConversion"
                )
            warnings.append(f"{document.place(element)}: {text}. Such a value passes as it is.")
        conversion = conversion.then(units or UNCHANGED).then(own)
        unit = new or (None if suppressed else Deduced(*unit) if unit and own.is_linear else unit)
    if not conversion.table:
        conversion = _by_name(hops, dict(source_items), dict(target_items)).then(conversion)
    return Route(conversion, first, unit, warnings)


def _unit_within(hops: list[Hop]) -> Unit | None:
    """SSP: a system's connector with no unit has that of the connector behind it."""
    transformed = False
    for hop in hops:
        if hop.suppressed:
            break
        transformed |= hop.transformation.is_linear
        if hop.unit:
            return Deduced(*hop.unit) if transformed else hop.unit
    return None


def renamed(item: str, hops: list[Hop]) -> str:
    for hop in hops:
        if hop.element is not None:
            entries = hop.element.iterfind("{*}EnumerationMappingTransformation/{*}MapEntry")
            item = next((e.get("target", "") for e in entries if e.get("source") == item), item)
    return item


def _by_name(
    hops: list[Hop], source_items: dict[str, int], target_items: dict[str, int]
) -> Conversion:
    for _, document, element, _ in hops:
        mapping = None if element is None else element.find("{*}EnumerationMappingTransformation")
        if mapping is not None and source_items and not target_items:
            raise document.refuse(
                mapping, "maps names, but its target is no enumeration; correct it"
            )
    pairs = (
        (value, target_items.get(renamed(item, hops), value))
        for item, value in source_items.items()
    )
    return Conversion(table=tuple((old, new) for old, new in pairs if old != new))


def _transformation(document: Document, element: Any) -> Conversion:
    if (line := element.find("{*}LinearTransformation")) is not None:
        return Conversion(document.number(line, "factor", 1), document.number(line, "offset", 0))
    pairs = [
        (read(entry, entry.get("source"), "source"), read(entry, entry.get("target"), "target"))
        for kind, read in (("Boolean", document.boolean), ("Integer", document.integer))
        for entry in element.iterfind(f"{{*}}{kind}MappingTransformation/{{*}}MapEntry")
    ]
    return Conversion(table=tuple(pairs))
