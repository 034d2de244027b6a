"""The keys of a model file's ``[plant]`` table, which only the simulated plant reads."""

from pydantic import Field

from fmu_detector.documents import Finite, Positive, Schema
from fmu_detector.model.schema import Words


class Rule(Schema):
    when: Words = Field(default_factory=list)
    value: str | Finite


class Sine(Schema):
    amplitude: Finite
    period: Positive


class Control(Schema):
    rules: list[Rule] = Field(default_factory=list)
    sine: Sine | None = None
    fail_safe: Finite | None = None


class Plant(Schema):
    start: dict[str, Finite] = Field(default_factory=dict)
    start_mode: str | dict[str, str] = Field(default_factory=dict)
    unsafe: Words = Field(default_factory=list)
    flags: dict[str, Words] = Field(default_factory=dict)
    control: dict[str, Control] = Field(default_factory=dict)
