"""The box in which a plant is probed: the ranges of its states, inputs and parameters.

A range that nobody states is found by simulation, so it is empirical.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ...errors import InputError
from ...model.types import Array
from ..rounding import outward
from .excitation import Excitation, Range
from .plant import CLOCK, Plant, Role, Run, Variable

SAMPLES = 1500  # in a run at the sample time
SIMULATED, GUESSED, STATED = "simulated", "guessed", "the FMU's min and max"
_ROOM = 0.5  # on each side of what was simulated, as a share of its width
_ROWS = 250  # in a long run
_TIME_CONSTANTS, _LONGEST = 8, 100  # a long run lasts that many, but at most so many short ones
_MEANT = 1e7  # a min and max that are further apart only exclude nonsense
_ZOOMS = 7  # towards a pole, each by a factor of 4
_SETTINGS = 48  # of time and parameters in one batch, as each may start the plant again


@dataclass
class Box:
    """``low`` and ``high`` are rows. ``sources`` says where each range came from.

    A state is ``drifting`` if the simulations did not show it to settle.
    """

    plant: Plant
    low: Array
    high: Array
    sources: dict[int, str]
    runs: list[Run] = field(default_factory=list)
    drifting: set[int] = field(default_factory=set)
    is_timed: bool = True

    @property
    def width(self) -> Array:
        return self.high - self.low

    @property
    def driven(self) -> dict[int, Range]:
        columns = self.plant.columns(Role.PARAMETER, Role.INPUT)
        return {at: (float(self.low[at]), float(self.high[at])) for at in columns}

    @property
    def seen(self) -> Array:
        return np.vstack([run.rows for run in self.runs])

    def visited(self, count: int, rng: np.random.Generator) -> Array:
        """Rows of the simulations, as they were there."""
        seen = self.seen
        rows = seen[rng.choice(len(seen), count)]
        if not self.is_timed:
            rows[:, CLOCK] = self.plant.start_time
        return rows

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Half are uniform, a quarter lie on faces, and a quarter near where the plant has been."""
        plant, quarter = self.plant, count // 4
        rows = rng.uniform(self.low, self.high, (count, len(self.low)))
        ends = np.where(rng.random(rows[:quarter].shape) < 0.5, self.low, self.high)
        rows[:quarter] = np.where(rng.random(ends.shape) < 0.4, ends, rows[:quarter])
        settings = plant.columns(Role.TIME, Role.PARAMETER)
        rows[:, settings] = rows[rng.choice(count, _SETTINGS)[rng.choice(_SETTINGS, count)]][
            :, settings
        ]
        free = plant.columns(Role.STATE, Role.INPUT)
        near = self.visited(quarter, rng) + 0.02 * self.width * rng.normal(size=ends.shape)
        rows[count - quarter :, free] = near[:, free]
        rows[:, plant.columns(Role.COMMAND)] = rng.integers(
            2, size=(count, len(plant.columns(Role.COMMAND)))
        )
        if not self.is_timed:
            rows[:, CLOCK] = plant.start_time
        return self.clipped(rows)

    def clipped(self, rows: Array) -> Array:
        for at in self.plant.columns(Role.STATE, Role.INPUT):
            rows[:, at] = rows[:, at].clip(self.low[at], self.high[at])
            if self.plant.variables[at].is_whole:
                rows[:, at] = rows[:, at].round()
        return rows

    def jacobians(self, rows: Array) -> Array:
        """Of every column by each state, as [row, state, column]; where a probe fails, 0."""
        states = self.plant.columns(Role.STATE)
        moved = np.repeat(rows, 2 * len(states), 0).reshape(len(rows), -1, 2, rows.shape[1])
        steps = 1e-5 * self.width[states]
        for place, at in enumerate(states):
            moved[:, place, :, at] += steps[place] * np.array([1, -1])
        found = self.plant.probe(moved.reshape(-1, rows.shape[1])).reshape(moved.shape)
        return np.nan_to_num((found[:, :, 0] - found[:, :, 1]) / (2 * steps[:, None]))


def input_box(plant: Plant) -> Box:
    box = Box(plant, plant.blank(1)[0], plant.blank(1)[0], {})
    for at in plant.columns(Role.PARAMETER, Role.INPUT):
        (box.low[at], box.high[at]), box.sources[at] = _input_range(plant.variables[at])
    return box


def _input_range(variable: Variable) -> tuple[Range, str]:
    low, high = variable.limits
    if variable.given:
        return variable.given, variable.source
    if high - low < _MEANT:
        return (low, high), STATED
    reach = max(
        abs(variable.start) / 2, variable.nominal if not variable.start else 0, variable.is_whole
    )
    return (max(low, variable.start - reach), min(high, variable.start + reach)), GUESSED


def explored(plant: Plant, sample_time: float) -> Box:
    box = input_box(plant)
    excitation = Excitation(plant, box.driven, 1)
    is_driven = bool(box.driven or plant.columns(Role.COMMAND))
    short = [
        excitation.long_run(kind, SAMPLES, sample_time)
        for kind in ("steps", "square")[: 1 + is_driven]
    ]
    if (best := max(len(run.rows) for run in short)) < 2:
        why = short[0].failure or "it starts outside a --range"
        raise InputError(plant.source, f"cannot be simulated: {why}. Check each --range")
    _enclose(box, short, [])
    span = max(plant.duration, SAMPLES * sample_time)
    span = np.clip(_TIME_CONSTANTS * _slowest(box), span, max(span, _LONGEST * best * sample_time))
    inputs = len(box.driven) + len(plant.columns(Role.COMMAND))
    kinds = [
        "low",
        *["high", "steps", "square", "sines"] * is_driven,
        *["corner"] * 3 * (inputs > 1),
    ]
    _enclose(box, short, [excitation.run(kind, _ROWS, span / _ROWS) for kind in kinds])
    _avoid_failures(box)
    return box


def _slowest(box: Box) -> float:
    """The longest time constant, integrators aside."""
    rates = box.plant.columns(Role.RATE)
    if not rates:
        return 0.0
    rows = np.array([run.rows[-1] for run in box.runs])
    poles = np.linalg.eigvals(box.jacobians(rows)[:, :, rates]).ravel()
    decays = -poles.real[-poles.real > 1e-7 * np.abs(poles).max()]
    return float(1 / decays.min()) if len(decays) else 0.0


def _enclose(box: Box, short: list[Run], long: list[Run]) -> None:
    plant = box.plant
    box.runs = [run for run in short + long if len(run.rows)]
    seen = np.vstack([box.seen, *(run.jumps.reshape(-1, len(box.low)) for run in box.runs)])
    early = np.vstack([run.rows[: len(run.rows) // 2 + 1] for run in box.runs])
    box.low[CLOCK], box.high[CLOCK], box.drifting = plant.start_time, seen[:, CLOCK].max(), set()
    for at in plant.columns(Role.STATE, Role.KNOWN):
        each, low, high = plant.variables[at], seen[:, at].min(), seen[:, at].max()
        room = _ROOM * (high - low)
        if room <= 1e-9 * abs(high):
            room = 0.1 * abs(high) or each.nominal
        ends, box.sources[at] = outward(low - room, high + room), SIMULATED
        ends = max(ends[0], min(each.limits[0], low)), min(ends[1], max(each.limits[1], high))
        if each.given:
            ends, box.sources[at] = each.given, each.source
        elif each.limits[0] <= low <= high <= each.limits[1] < each.limits[0] + 20 * room:
            ends, box.sources[at] = each.limits, STATED
        elif high - low > 1.25 * np.ptp(early[:, at]) > 0:
            box.drifting.add(at)
        box.low[at], box.high[at] = ends


def _avoid_failures(box: Box) -> None:
    """Cut off the room in which the plant cannot be evaluated, such as a negative level."""
    plant, seen = box.plant, box.seen
    for at in plant.columns(Role.STATE):
        for ends, row in ((box.low, seen[:, at].argmin()), (box.high, seen[:, at].argmax())):

            def works(value: float, row: Array = seen[row], at: int = at) -> bool:
                tried = np.array([row])
                tried[0, at] = value
                return math.isfinite(plant.probe(tried)[0, at])

            good, bad = float(seen[row, at]), float(ends[at])
            if works(bad):
                continue
            if good * bad < 0 and works(0.0) and not works(1e-3 * bad):
                good = 0.0
            else:
                for _ in range(4):
                    middle = float(f"{(good + bad) / 2:.4g}")
                    good, bad = (middle, bad) if works(middle) else (good, middle)
            ends[at] = good


def cut_at_poles(box: Box, states: list[int]) -> set[int]:
    """Cuts off room that holds a pole, as below a conical tank's bottom. Returns those states."""
    seen, rows, cut = box.seen, box.sample(8, np.random.default_rng(0)), set()
    for at in (at for at in states if box.sources[at] == SIMULATED):
        for ends, reached in ((box.low, seen[:, at].min()), (box.high, seen[:, at].max())):
            if (pole := _pole(box.plant, rows, at, reached, ends[at])) is not None:
                ends[at] = float(f"{(reached + pole) / 2:.6g}")
                cut.add(at)
    return cut


def _pole(plant: Plant, rows: Array, at: int, start: float, stop: float) -> float | None:
    """Where a rate or a reading keeps growing, however closely its peak is looked at."""
    columns, scales, last = plant.columns(Role.RATE, Role.SENSOR), None, 0.0
    for _ in range(_ZOOMS):
        places, tried = np.linspace(start, stop, 9), np.repeat(rows[None], 9, 0)
        tried[:, :, at] = places[:, None]
        found = plant.probe(tried.reshape(-1, rows.shape[1])).reshape(tried.shape)
        sizes = np.abs(np.nan_to_num(found[:, :, columns], posinf=0, neginf=0)).max(1)
        if scales is None:
            scales = np.median(sizes, 0) + 1e-6 * sizes.max(0) + 1e-300
        sizes = (sizes / scales).max(1)
        if (usual := float(np.median(sizes))) <= 1.5 * last:
            return None
        peak, last = int(sizes.argmax()), usual
        start, stop = places[max(peak - 1, 0)], places[min(peak + 1, 8)]
    return float(places[peak])
