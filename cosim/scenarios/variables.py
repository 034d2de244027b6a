"""An FMU's variables as scalars: each element of an FMI 3 array is one, named like y[1]."""

import math
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

Value = bool | int | float | str
NUMERIC = ("Real", "Integer", "Boolean")
MOST_ELEMENTS = 100_000


class Variable(NamedTuple):
    name: str
    reference: int
    causality: str
    kind: str  # Real, Integer, Boolean or String; anything else cannot be connected
    type: str  # FMI's own name for it, such as Float32
    unit: str
    settable: bool
    tunable: bool = False
    structural: bool = False
    relative: bool = False
    items: tuple[tuple[str, int], ...] = ()  # of an enumeration
    place: int = 0  # within its array, in row-major order
    size: int = 1  # of its array

    @property
    def limits(self) -> tuple[int, int]:
        """The least and the greatest value of an Integer."""
        bits = int(self.type.lstrip("UInt")) if self.type[-1].isdigit() else 32
        if self.type.startswith("U"):
            return 0, 2**bits - 1
        return -(2 ** (bits - 1)), 2 ** (bits - 1) - 1


def read_variables(description: Any, parameters: Mapping[str, Value]) -> dict[str, Variable]:
    """Structural ``parameters`` size the arrays. Raises ValueError for a size past the limit."""
    is_fmi2 = description.fmiVersion.startswith("2")
    return {
        each.name: each
        for source in description.modelVariables
        for each in _elements(source, _variable(source, is_fmi2), parameters)
    }


def _variable(source: Any, is_fmi2: bool) -> Variable:
    declared, name = source.declaredType, source.type
    if name == "Enumeration":
        name = "Integer" if is_fmi2 else "Int64"
    kind = "Real" if name.startswith("Float") else "Integer" if "Int" in name else name
    structural = source.causality == "structuralParameter"
    return Variable(
        source.name,
        source.valueReference,
        "parameter" if structural else source.causality,
        "clocked" if source.clocks else kind,
        name,
        source.unit or getattr(declared, "unit", None) or "",
        settable=source.variability != "constant"
        and (source.start is not None or source.causality in ("input", "parameter")),
        tunable=source.variability == "tunable" and not structural,
        structural=structural,
        relative=bool(source.relativeQuantity or getattr(declared, "relativeQuantity", False)),
        items=tuple((item.name, int(item.value)) for item in getattr(declared, "items", ())),
    )


def _elements(source: Any, whole: Variable, parameters: Mapping[str, Value]) -> Iterator[Variable]:
    if not source.dimensions:
        yield whole
        return
    shape = []
    for dimension, stated in zip(source.dimensions, source.shape, strict=True):
        given = parameters.get(dimension.variable.name) if dimension.start is None else None
        shape.append(given if type(given) is int and given >= 0 else stated)
    if max(size := math.prod(shape), *shape) > MOST_ELEMENTS:
        raise ValueError(f"{whole.name} has more than {MOST_ELEMENTS} elements, the limit")
    for place, index in enumerate(product(*(range(1, count + 1) for count in shape))):
        yield whole._replace(name=element_name(whole.name, index), place=place, size=size)


def element_name(array: str, index: tuple[int, ...]) -> str:
    return f"{array}[{','.join(map(str, index))}]"
