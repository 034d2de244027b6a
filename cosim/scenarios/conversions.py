"""What happens to a value on its way along a connection: units, a line, or a table."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from fmu_detector.fmi.units import base_unit

# FMI leaves rad out when it compares dimensions.
_BASES = ("kg", "m", "s", "A", "K", "mol", "cd")


class Conversion(NamedTuple):
    """A value that ``table`` lists becomes its entry, and any other factor·value + offset."""

    factor: float = 1.0
    offset: float = 0.0
    table: tuple[tuple[float, float], ...] = ()

    def __call__(self, value: Any) -> Any:
        for old, new in self.table:
            if value == old:
                return new
        return self.factor * value + self.offset if self.is_linear else value

    @property
    def is_linear(self) -> bool:
        return (self.factor, self.offset) != (1, 0)

    def then(self, after: "Conversion") -> "Conversion":
        listed = [old for old, _ in self.table]
        if self.factor:
            listed += [
                (old - self.offset) / self.factor if self.is_linear else old
                for old, _ in after.table
            ]
        return Conversion(
            after.factor * self.factor,
            after.factor * self.offset + after.offset,
            tuple({old: after(self(old)) for old in listed}.items()),
        )


UNCHANGED = Conversion()


class Unit(NamedTuple):
    """``powers`` of the SI base units is None for a unit that is known only by name."""

    name: str
    powers: tuple[float, ...] | None = None
    factor: float = 1.0
    offset: float = 0.0


def make_unit(name: str, base: Mapping[str, Any] | None = None) -> Unit:
    """A unit from the attributes of its ``BaseUnit``, or else by its name."""
    unit = Unit(name) if base is None else _defined(name, base)
    # Tools write an empty definition for units that they do not know.
    if unit.powers is None or unit[1:] == ((0,) * len(_BASES), 1, 0):
        known = base_unit(name.strip("[] "))
        return unit if known is None else _defined(name, known)
    return unit


def _defined(name: str, base: Mapping[str, Any]) -> Unit:
    try:
        powers = tuple(float(base.get(key, 0)) for key in _BASES)
        factor, offset = float(base.get("factor", 1)), float(base.get("offset", 0))
    except (TypeError, ValueError):
        return Unit(name)
    sound = factor and math.isfinite(factor + offset)
    return Unit(name, powers, factor, offset) if sound else Unit(name)


def between(old: Unit | None, new: Unit | None, relative: bool = False) -> Conversion | None:
    """None if the units cannot be reconciled. A ``relative`` value is a difference."""
    if old is None or new is None or old.name == new.name:
        return UNCHANGED
    if old.powers is None or old.powers != new.powers:
        return None
    factor = old.factor / new.factor
    offset = 0.0 if relative else (old.offset - new.offset) / new.factor
    return UNCHANGED if abs(factor - 1) + abs(offset) < 1e-12 else Conversion(factor, offset)


def as_kind(value: Any, kind: str) -> Any:
    """A converted number as its port takes it. Some tools write −1 for true."""
    if kind == "Boolean":
        return bool(abs(value) >= 0.5)
    return round(value) if kind == "Integer" else float(value) if kind == "Real" else value
