"""What happens to a value on its way along a connection: units, a line, or a table."""

from typing import Any, NamedTuple

from fmu_detector.units import Unit, conversion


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


class Deduced(Unit):
    """A connector's unit that was deduced across a transformation, which may change dimensions."""


def between(old: Unit | None, new: Unit | None, relative: bool = False) -> Conversion | None:
    """None if the units cannot be converted. A ``relative`` value is a difference."""
    if old is None or new is None:
        return UNCHANGED
    # Each file defines its own units, so two of one name may differ.
    alike = old.name == new.name and old.definition and new.definition
    found = conversion(old, new._replace(name=f"{new.name} ") if alike else new, relative)
    if found is None:
        return UNCHANGED if isinstance(old, Deduced) or isinstance(new, Deduced) else None
    return Conversion(*found)


def as_kind(value: Any, kind: str) -> Any:
    """A converted number as its port takes it. Some tools write −1 for true."""
    if kind == "Boolean":
        return bool(abs(value) >= 0.5)
    return round(value) if kind == "Integer" else float(value) if kind == "Real" else value
