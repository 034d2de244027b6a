"""A block's declaration. Model description, value references and result columns derive from it."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from ..errors import InputError, Problem, suggest
from ..runtime.instance import Instance

Causality = Literal["parameter", "input", "output", "local"]
Kind = Literal["Real", "Integer", "Boolean"]


@dataclass(frozen=True)
class Port:
    """Its value reference is its place in the block's list. No ``start`` means calculated."""

    name: str
    causality: Causality
    kind: Kind
    description: str
    unit: str = ""
    start: float | None = 0.0


class PortList:
    """Gathers ports in named groups, and remembers where each group starts."""

    def __init__(self) -> None:
        self.ports: list[Port] = []
        self.firsts: dict[str, int] = {}

    def add(self, group: str, *ports: Port) -> None:
        self.firsts[group] = len(self.ports)
        self.ports += ports


@dataclass(frozen=True, eq=False)
class BlockSpec:
    """``block`` is the Python class; ``c_file`` mirrors it and is sized by ``sizes``."""

    role: str
    model_name: str
    description: str
    source: str
    period: float
    ports: tuple[Port, ...]
    tables: Any
    block: type
    c_file: Path
    sizes: dict[str, int]
    messages: tuple[str, ...]
    model_text: str

    def __post_init__(self) -> None:
        repeated = [name for name, n in Counter(p.name for p in self.ports).items() if n > 1]
        if repeated:
            message = f"is also the name of a port that the {self.role} adds; rename the signal"
            raise InputError(self.source, [Problem(name, message) for name in repeated])

    @cached_property
    def identifier(self) -> str:
        """A C and Modelica name, such as ``TrainGate_detector``."""
        kept = "".join(c if c.isascii() and c.isalnum() else "_" for c in self.model_name[:60])
        return f"{kept if kept[0].isalpha() else 'Model' + kept}_{self.role}"

    @cached_property
    def starts(self) -> tuple[float, ...]:
        return tuple(float(port.start or 0) for port in self.ports)

    @cached_property
    def places(self) -> dict[str, int]:
        return {port.name: index for index, port in enumerate(self.ports)}

    def preset(self, values: Mapping[str, float]) -> "BlockSpec":
        """The same block, with other start values for some parameters."""
        ports = (replace(p, start=values[p.name]) if p.name in values else p for p in self.ports)
        return replace(self, ports=tuple(ports))

    def showing(self, outputs: Collection[str]) -> "BlockSpec":
        """The same block, with all other outputs as local variables, which get no connector."""
        present = [port.name for port in self.ports if port.causality == "output"]
        if problems := [
            Problem("", f"the {self.role} has no output '{name}'; {suggest(name, present)}")
            for name in outputs
            if name not in present
        ]:
            raise InputError("--outputs", problems)
        hidden = set(present).difference(outputs)
        ports = (replace(p, causality="local") if p.name in hidden else p for p in self.ports)
        return replace(self, ports=tuple(ports))

    def feeding(self, output: Port) -> list[int]:
        """The inputs that can change an output within one Model Exchange event."""
        if self.role == "attack":
            passed = output.name.endswith("_out")
            return [self.places[output.name.removesuffix("_out")]] if passed else []
        if self.role == "detector":
            return [
                at
                for at, port in enumerate(self.ports)
                if port.causality == "input"
                and (port.name != "acknowledge" or output.name == "alarm")
            ]
        return []  # a plant answers at the next sample

    def is_difference(self, port: Port) -> bool:
        """Whether a unit's offset is left out in converting it: 1 degC of residual is 1 K."""
        residual = port.causality != "input" and port.name.endswith("_residual")
        return self.role == "detector" and residual

    def instantiate(self) -> Instance:
        return Instance(self.block(self.tables), self.starts, self.period)
