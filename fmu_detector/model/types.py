"""A validated hybrid model. Build one with ``load_model`` or ``make_model``."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..runtime.tables import LINEAR, Equations, Standstill, VirtualSensor
from .algebra import is_whole
from .expressions import format_expression

Array = NDArray[np.float64]
Zones = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Variable:
    """A state or a signal. ``noise`` includes half of ``resolution``, which covers equation_error.

    ``sigma``, ``dead_time`` and ``held`` are an input's; ``tolerance``, ``delay`` and ``bounce`` a
    switch's, with the times in seconds. A sensor reads modulo ``wraps`` unless that is 0, and once
    in ``every`` samples. A ``constant`` state is a parameter that is unknown but fixed. ``path`` is
    its name in the user's own model or log, such as ``tank[2].level``, if stated.
    """

    name: str
    unit: str = ""
    description: str = ""
    noise: float = 0.0
    resolution: float = 0.0
    range: tuple[float, float] = (-np.inf, np.inf)
    is_input: bool = False
    sigma: float = 0.0
    tolerance: float = 0.0
    delay: tuple[float, float] = (0.0, 0.0)
    bounce: float = 0.0
    wraps: float = 0.0
    every: int = 1
    dead_time: float = 0.0
    held: bool = True
    constant: bool = False
    codes: tuple[tuple[float, bool], ...] = ()  # that a log has for a switch's levels
    path: str = ""


@dataclass(frozen=True, eq=False)
class Constraint:
    """low ≤ row·x ≤ high. The row's first non-zero entry is positive."""

    row: Array
    low: float
    high: float

    def subject(self, names: tuple[str, ...]) -> str:
        return format_expression(dict(zip(names, self.row.tolist(), strict=True)))

    def describe(self, names: tuple[str, ...]) -> str:
        subject = self.subject(names)
        if self.high == np.inf:
            return f"{subject} >= {self.low:g}"
        if self.low == -np.inf:
            return f"{subject} <= {self.high:g}"
        return f"{self.low:g} <= {subject} <= {self.high:g}"

    @property
    def level(self) -> float:
        """Where a one-sided constraint lies."""
        return self.low if self.high == np.inf else self.high

    def sides(self) -> list[tuple[Array, float]]:
        """Each finite side as c·x ≤ b."""
        both = [(-self.row, -self.low), (self.row, self.high)]
        return [(row, level) for row, level in both if level < np.inf]

    def rising(self) -> tuple[Array, float]:
        """A one-sided constraint as g·x ≥ b."""
        return (self.row, self.low) if self.high == np.inf else (-self.row, -self.high)


@dataclass(frozen=True, eq=False)
class Relation:
    """y = C·x + D·u + offset ± noise for one signal. D spans all the model's Real signals.

    The part ``random`` of the noise has a ``sigma``.
    """

    signal: int
    C: Array
    D: Array
    offset: float
    noise: float
    sigma: float = 0.0
    random: float = 0.0


@dataclass(frozen=True, eq=False)
class Mode:
    """x⁺ (or dx/dt) = A·x + B·u + f ± disturbance. B spans all the model's Real signals.

    The part ``random`` of the disturbance has ``sigmas``. Where there are nonlinear
    ``state_equations`` or ``output_equations``, the linear ones are outer bounds on them over the
    plant's whole range.
    """

    name: str
    A: Array
    B: Array
    f: Array
    disturbance: Array
    outputs: tuple[Relation, ...]
    invariant: tuple[Constraint, ...]
    levels: dict[int, bool]
    delta: int | None
    sigmas: Array
    random: Array
    state_equations: Equations = LINEAR
    output_equations: Equations = LINEAR

    @property
    def is_linear(self) -> bool:
        return not (self.state_equations.nodes or self.output_equations.nodes)


@dataclass(frozen=True, eq=False)
class Quantity:
    """row·x + drives·u + offset, over an automaton's states and all the Real signals."""

    row: Array
    drives: Array
    offset: float


@dataclass(frozen=True, eq=False)
class Trip:
    """A switch that turns on where a quantity is in a zone of ``on``, and off in one of ``off``."""

    switch: int
    quantity: Quantity
    subject: str
    unit: str
    on: Zones
    off: Zones


@dataclass(frozen=True, eq=False)
class Transition:
    """``edges`` are (switch, rising) pairs, all seen together. A reset is x ← R·x + r.

    The guard as written is that each of ``thresholds`` is at least 0, give or take ``tolerance``.
    For any input, it can fire only within ``guard`` and, if urgent, must within ``forced``.
    """

    number: int  # its place among all the model's written transitions; −1 if implied
    source: int
    target: int
    edges: tuple[tuple[int, bool], ...]
    guard: tuple[Constraint, ...] = ()
    reset: tuple[Array, Array] | None = None
    urgent: bool = False
    forced: tuple[Constraint, ...] = ()
    thresholds: tuple[Quantity, ...] = ()
    tolerance: float = 0.0
    wording: tuple[str, ...] = ()  # of each threshold

    @property
    def is_driven(self) -> bool:
        return any(each.drives.any() for each in self.thresholds)

    @property
    def is_compound(self) -> bool:
        """It stands for several changes within one sample, through modes that are not known."""
        return self.number < 0 and len(self.edges) > 1


@dataclass(frozen=True, eq=False)
class Automaton:
    name: str
    states: tuple[int, ...]
    state_names: tuple[str, ...]
    inputs: tuple[int, ...]
    modes: tuple[Mode, ...]
    transitions: tuple[Transition, ...]
    initial_mode: int | None
    continuous_time: bool
    continuous_events: bool
    limits: tuple[tuple[float, float], ...] = ()  # of each state, in every mode
    trips: tuple[Trip, ...] = ()
    constant_in_log: bool = False  # its outputs never moved in the log that the model came from
    virtuals: tuple[VirtualSensor, ...] = ()
    standstills: tuple[Standstill, ...] = ()

    @property
    def is_linear(self) -> bool:
        return all(mode.is_linear for mode in self.modes)

    def leaving(self, mode: int) -> list[Transition]:
        return [transition for transition in self.transitions if transition.source == mode]

    def initial_modes(self) -> tuple[int, ...]:
        return tuple(range(len(self.modes))) if self.initial_mode is None else (self.initial_mode,)

    def watched(self) -> set[tuple[int, bool]]:
        return {edge for transition in self.transitions for edge in transition.edges}

    def guard_text(self, transition: Transition) -> str:
        if transition.tolerance or transition.is_driven:
            return " and ".join(transition.wording)
        return " and ".join(each.describe(self.state_names) for each in transition.guard)

    def label(self, transition: Transition) -> str:
        return f"{self.modes[transition.source].name} → {self.modes[transition.target].name}"


@dataclass(frozen=True)
class Settings:
    """How the detector judges. Times are in samples."""

    conflicts: str
    lookahead: Literal["free", "zonotope", "ball"]
    theta: float | dict[str, float] | None
    settling: int
    skew: int
    sets: Literal["auto", "box", "polygon", "window"]
    votes: int
    window: int
    hold: int | None
    false_alarm_interval: float | None = None  # seconds; None where no noise has a sigma
    isolated: tuple[int, ...] = ()  # the signals that may lie, for the bank of estimators


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Hybrid automata over shared signals.

    ``name``, ``sample_time`` and ``document`` (the file's content) are public.
    """

    name: str
    description: str
    sample_time: float
    input_acts_after: bool
    states: tuple[Variable, ...]
    reals: tuple[Variable, ...]
    switches: tuple[Variable, ...]
    automata: tuple[Automaton, ...]
    settings: Settings
    fitted: bool
    document: dict[str, Any]
    source: str
    path: Path | None = None
    derived: bool = False  # its bounds were sampled from an FMU
    nearest_rows: bool = False  # a sample takes a log's nearest row, and does not interpolate
    cache: dict[str, Any] = field(default_factory=dict, init=False)

    def __repr__(self) -> str:
        return f"<Model {self.name!r} from {self.source}>"

    @property
    def signals(self) -> tuple[Variable, ...]:
        return self.reals + self.switches

    @property
    def has_feedthrough(self) -> bool:
        """Whether a reading or a switch can answer to an input within the same sample."""
        modes = [mode for automaton in self.automata for mode in automaton.modes]
        rows = [relation.D for mode in modes for relation in mode.outputs]
        rows += [trip.quantity.drives for automaton in self.automata for trip in automaton.trips]
        used = {index for row in rows for index in row.nonzero()[0].tolist()}
        used |= {index for mode in modes for index in mode.output_equations.signals}
        switched = any(mode.levels and mode.outputs for mode in modes)
        return switched or any(self.reals[index].is_input for index in used)

    def delay_of(self, signal: int) -> tuple[int, float]:
        """An input's dead time, as whole samples and the share of one more."""
        samples = self.reals[signal].dead_time / self.sample_time
        return (round(samples), 0.0) if is_whole(samples) else (int(samples), samples % 1)

    def mode_port(self, automaton: int) -> str:
        return "mode" if automaton == 0 else f"mode_{self.automata[automaton].name}"

    def free_name(self, name: str) -> str:
        """A port's name, with underscores added where the model has a signal of that name."""
        while any(signal.name == name for signal in self.signals):
            name += "_"
        return name

    def edge_text(self, edge: tuple[int, bool]) -> str:
        return f"{self.switches[edge[0]].name} {'rises' if edge[1] else 'falls'}"
