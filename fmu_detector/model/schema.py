"""The keys of a model file, format 1."""

import math
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field, PlainValidator

from ..documents import Finite, NonNegative, Positive, Schema, Text

FORMAT = 1
MOST_STATES = 100  # in one automaton
MOST_MODES = 1000  # in one automaton
MOST_IMPLIED_MODES = 64  # in an automaton whose modes follow its switches
MOST_TRANSITIONS = 10_000
MOST_AUTOMATA = 500
MOST_SIGNALS = 2000  # states and signals together
MOST_POINTS = 1000  # in a table
MOST_GRID_POINTS = 10_000  # in a table of two variables
MOST_DELAY = 10_000  # samples, of an input
MOST_SKEW = 1000  # samples
MOST_SAMPLES = 10**9  # in a settling or hold time


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and value == value


def _entry(value: Any) -> float:
    if value == "?":
        return math.nan
    if not _is_number(value) or abs(value) > 1e30:
        raise ValueError(f'must be a finite number, or "?" for fit to find, but is {value!r:.40}')
    return float(value)


def _interval(value: Any) -> tuple[float, float]:
    pair = isinstance(value, list) and len(value) == 2 and all(map(_is_number, value))
    if not pair or any(1e30 < abs(side) != math.inf for side in value):
        raise ValueError(f"must be [low, high], with inf for no limit, but is {value!r:.40}")
    if value[0] > value[1] or value[0] == math.inf or value[1] == -math.inf:
        raise ValueError(f"is empty, as {value[0]} is not below {value[1]}; write [low, high]")
    return float(value[0]), float(value[1])


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _invariant(value: Any) -> dict[str, tuple[float, float]] | list[str]:
    if isinstance(value, dict):
        intervals = {}
        for subject, interval in value.items():
            try:
                intervals[subject] = _interval(interval)
            except ValueError as error:
                raise ValueError(f"{subject} {error}") from None
        return intervals
    conditions = _listed(value)
    if not isinstance(conditions, list) or not all(isinstance(c, str) for c in conditions):
        raise ValueError('must be like { level = [0, 2] } or "0 <= level <= 2"')
    return conditions


class Bound(float):
    """A bound on noise. With a ``sigma`` it may be left open, as NaN, to be derived."""

    sigma = 0.0


def sigma_of(bound: float | None) -> float:
    return bound.sigma if isinstance(bound, Bound) else 0.0


def _size(value: Any, least: str = "0 or more") -> float:
    if not _is_number(value) or not 0 <= value <= 1e30 or (value == 0 and least != "0 or more"):
        raise ValueError(f"must be a number, {least}, but is {value!r:.40}")
    return float(value)


def _bound(value: Any) -> float:
    if not isinstance(value, dict):
        return _size(value)
    if not value or not value.keys() <= {"bound", "sigma"}:
        raise ValueError(
            f"takes bound, sigma or both, as in {{ sigma = 0.01 }}, but is {value!r:.40}"
        )
    bound = Bound(_size(value["bound"]) if "bound" in value else math.nan)
    bound.sigma = _size(value["sigma"], "above 0") if "sigma" in value else 0.0
    return bound


def _delay(value: Any) -> tuple[float, float]:
    low, high = _interval(value) if isinstance(value, list) else (0.0, _size(value))
    return _size(low), _size(high)


class Constant(NamedTuple):
    """A parameter that is unknown but fixed."""

    low: float
    high: float


class Table(NamedTuple):
    """y(x) or, with ``z``, z(x, y) with a row for each x."""

    x: list[float]
    y: list[float]
    z: list[list[float]] | None = None


def _numbers(value: Any, rising: bool = False) -> list[float] | None:
    listed = isinstance(value, list) and 2 <= len(value) <= MOST_POINTS
    if not listed or not all(_is_number(each) and abs(each) <= 1e30 for each in value):
        return None
    return list(map(float, value)) if not rising or sorted(set(value)) == value else None


def _table(value: dict[str, Any]) -> Table:
    x, y = _numbers(value.get("x"), True), _numbers(value.get("y"), "z" in value)
    if "z" not in value:
        if x and y and len(x) == len(y) and len(value) == 2:
            return Table(x, y)
        raise ValueError(
            "must be like { x = [0, 1, 2], y = [0, 5, 7] }, with x rising, as many y, and "
            f"2 to {MOST_POINTS} points"
        )
    z = [_numbers(row) or [] for row in value["z"]] if isinstance(value["z"], list) else []
    if not x or not y or len(value) != 3 or len(x) * len(y) > MOST_GRID_POINTS:
        raise ValueError(
            "must be like { x = [0, 1], y = [0, 5], z = [[1, 2], [3, 4]] }, with x and y rising, "
            f"and at most {MOST_GRID_POINTS} values in z"
        )
    if [len(row) for row in z] != [len(y)] * len(x):
        raise ValueError(f"z must have {len(x)} rows, one for each x, of {len(y)} numbers each")
    return Table(x, y, z)


def _parameter(value: Any) -> float | tuple[float, float] | Constant | Table:
    if isinstance(value, dict) and value.keys() & {"range", "constant"}:
        ends, constant = value.get("range"), value.get("constant", False)
        if value.keys() - {"range", "constant"} or not (_numbers(ends) and type(constant) is bool):
            raise ValueError("must be like { range = [0.9, 1.1], constant = true }")
        low, high = _interval(ends)
        return Constant(low, high) if constant and low < high else (low, high)
    if isinstance(value, dict):
        return _table(value)
    ends = value if isinstance(value, list) else [value]
    if not all(_is_number(end) and abs(end) <= 1e30 for end in ends):
        raise ValueError(f"must be a number, [low, high] or a table, but is {value!r:.40}")
    return _interval(value) if isinstance(value, list) else float(value)


Noise = Annotated[float, PlainValidator(_bound)]
Parameter = Annotated[Any, PlainValidator(_parameter)]
Entry = Annotated[float, PlainValidator(_entry)]
Interval = Annotated[tuple[float, float], PlainValidator(_interval)]
Words = Annotated[list[str], BeforeValidator(_listed)]
Invariant = Annotated[dict[str, tuple[float, float]] | list[str], PlainValidator(_invariant)]
Steps = Annotated[int, Field(ge=0, le=1000)]


class Described(Schema):
    description: Text = ""


class Located(Described):
    path: Text = ""


class Quantity(Located):
    unit: Text = ""
    resolution: NonNegative = 0.0


class Sensed(Quantity):
    equation_error: NonNegative = 0.0
    wraps: Positive | None = None
    every: Positive | None = None


class State(Sensed):
    range: Interval = (-math.inf, math.inf)
    disturbance: Noise | None = None
    noise: Noise | None = None


class Input(Quantity):
    range: Interval = (-math.inf, math.inf)
    noise: Noise = 0.0
    delay: NonNegative = 0.0
    held: bool = True


class Output(Sensed):
    equals: str | None = None
    noise: Noise | None = None


class Codes(Schema):
    off: list[Finite] = Field(default_factory=list)
    on: list[Finite] = Field(default_factory=list)


class Switch(Located):
    codes: Codes = Field(default_factory=Codes)
    on: Words = Field(default_factory=list)
    off: Words = Field(default_factory=list)
    tolerance: NonNegative = 0.0
    delay: Annotated[tuple[float, float], PlainValidator(_delay)] = (0.0, 0.0)
    bounce: NonNegative = 0.0


class Relation(Schema):
    equals: str | None = None
    noise: Noise | None = None


class Dynamics(Schema):
    time: Literal["discrete", "continuous"] | None = None
    equations: dict[str, str | Finite] = Field(default_factory=dict)
    A: list[list[Entry]] | None = None
    B: list[list[Entry]] | None = None
    f: list[Entry] | None = None
    C: list[list[Entry]] | None = None
    D: list[list[Entry]] | None = None
    c: list[Entry] | None = None


class Mode(Described):
    invariant: Invariant = Field(default_factory=list)
    when: dict[str, bool] = Field(default_factory=dict)
    dynamics: Dynamics = Field(default_factory=Dynamics)
    disturbance: dict[str, Noise] = Field(default_factory=dict)
    outputs: dict[str, Relation] = Field(default_factory=dict)
    delta: Steps | None = None


class Event(Schema):
    rising: Words = Field(default_factory=list)
    falling: Words = Field(default_factory=list)


class Transition(Described):
    source: str = Field(alias="from")
    to: str
    guard: Words = Field(default_factory=list)
    event: Event = Field(default_factory=Event)
    command: Event = Field(default_factory=Event)
    reset: dict[str, str | Finite] = Field(default_factory=dict)
    urgent: bool | None = None


class Behaviour(Described):
    initial_mode: str | None = None
    events: Literal["sampled", "continuous"] | None = None
    dynamics: Dynamics = Field(default_factory=Dynamics)
    modes: dict[Text, Mode] = Field(default_factory=dict)
    transitions: list[Transition] = Field(default_factory=list)


class Regressor(Schema):
    signal: str
    lag: NonNegative = 0.0
    range: Interval = (0.0, 1.0)


class Average(Schema):
    over: NonNegative = 0.0
    bound: Positive


class Condition(Schema):
    signal: str
    range: Interval
    after: NonNegative = 0.0


class VirtualSensor(Schema):
    sensor: str
    when: Condition | None = None
    regressors: dict[str, Regressor] = Field(default_factory=dict, max_length=MOST_STATES)
    equals: str
    alternatives: list[str] = Field(default_factory=list, max_length=MOST_STATES)
    residual: list[Average] = Field(min_length=1, max_length=MOST_STATES)


class Standstill(Schema):
    sensor: str
    longest: Positive
    rests: list[Finite] = Field(default_factory=list, max_length=MOST_POINTS)


class Automaton(Behaviour):
    states: Words = Field(default_factory=list)
    inputs: Words = Field(default_factory=list)
    outputs: dict[str, Relation] = Field(default_factory=dict)
    constant_in_log: bool = False
    virtual: VirtualSensor | None = None
    standstill: Standstill | None = None


def _isolate(value: Any) -> bool | list[str]:
    names = _listed(value)
    if isinstance(value, bool):
        return value
    if isinstance(names, list) and all(isinstance(name, str) for name in names):
        return names
    raise ValueError('must be true, or a list of the signals that may lie, as in ["level"]')


class Detector(Schema):
    conflicts: list[Literal["A", "B", "C", "D", "E", "F"]] = Field(
        default=["A", "B", "C", "D", "E", "F"], min_length=1
    )
    lookahead: Literal["free", "zonotope", "ball"] = "free"
    theta: Positive | dict[str, Positive] | None = None
    settling_time: NonNegative | None = None
    sets: Literal["auto", "box", "polygon", "window", "trail", "zonotope"] = "auto"
    isolate: Annotated[bool | list[str], PlainValidator(_isolate)] = False


class Alarm(Schema):
    k: Annotated[int, Field(ge=1, le=1000)] = 1
    n: Annotated[int, Field(ge=1, le=MOST_SAMPLES)] | None = None
    hold: NonNegative | None = None
    false_alarm_interval: Positive | None = None


class ModelFile(Behaviour):
    format: Literal[1]
    name: Annotated[Text, Field(min_length=1)]
    sample_time: Annotated[float, Field(ge=1e-9, le=1e9)]
    input_acts: Literal["before", "after"] = "before"
    skew: NonNegative = 0.0
    fitted: bool = False
    derived: bool = False
    resampling: Literal["linear", "nearest"] = "linear"
    parameters: dict[str, Parameter] = Field(default_factory=dict)
    states: dict[str, State] = Field(default_factory=dict)
    inputs: dict[str, Input] = Field(default_factory=dict)
    outputs: dict[str, Output] = Field(default_factory=dict)
    switches: dict[str, Switch] = Field(default_factory=dict)
    automata: dict[str, Automaton] = Field(default_factory=dict)
    detector: Detector = Field(default_factory=Detector)
    alarm: Alarm = Field(default_factory=Alarm)
    plant: dict[str, Any] | None = None
