"""Guards and invariants of the switches, from what the sensors read at and between their edges.

For a switch s and a sensor y, two kinds of condition are sought:

    edge band     low ≤ y[k] ≤ high   at each k where s turns on (or off)
    level bound   ±y[k] ≤ ±limit      at each k where s is on (or off)

An edge band is a trip if y comes to it from one direction, and seldom does so without the edge,
unless a timer explains the edge better.
Each end is the extreme in the log plus a margin from ``margins``. These are empirical rules: they
find coincidence, and cannot prove that y causes the edge.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from ...documents import Document
from ...model.types import Array
from ...phrases import listed
from ..margins import BLOCKS, block_maxima, tail_margin
from ..rounding import outward
from ..signals import Mask, Recording, Signal, zero_order_hold
from .checks import Check, modes_of, output_band
from .detectability import UndetectedOffsets
from .limits import Limits

_FEW = 4  # with fewer passes, a coincidence cannot be told from a rule by its repeating
_MANY = 10  # passes, for a finding that is no trip: machines that run side by side drift apart
_NEAR = 3  # samples on each side of an edge
_WIDEST_TRIP, _WIDEST_BAND, _WIDEST_MARGIN = 0.5, 0.15, 0.1  # of the sensor's span
_LEAST_CUT = 0.1  # of the span, that a level must rule out
_MOSTLY = 0.6  # of approaches and of edges, that must meet
_TIMER = 2  # samples by which the intervals of a timer differ in a log
_KEPT = 2  # bands, and bounds on each side, for one sensor: more would only add false alarms


@dataclass(frozen=True, eq=False)
class EdgeBand:
    """What a sensor reads at each edge of a switch to ``level``."""

    switch: Signal
    level: bool
    sensor: Signal
    samples: NDArray[np.int64]
    low: float
    high: float
    direction: int  # 1 or −1 for a trip on a rising or falling sensor, else 0
    threshold: float
    is_significant: bool  # seen often enough to rule out chance
    is_extrapolated: bool = False  # the samples are too far apart to show the threshold itself

    @property
    def relative_width(self) -> float:
        return (self.high - self.low) / self.sensor.span


@dataclass(frozen=True, eq=False)
class LevelBound:
    """While the switch has ``level``, side·sensor is at most side·limit."""

    switch: Signal
    level: bool
    sensor: Signal
    side: int
    extreme: float
    margin: float
    visits: int

    @property
    def limit(self) -> float:
        return self.extreme + self.side * self.margin


def edge_samples(switch: Signal, level: bool, recording: Recording) -> NDArray[np.int64]:
    """Those at which the switch turns to this level."""
    levels = zero_order_hold(switch.values)
    changed = (np.diff(levels, prepend=levels[0]) != 0) & np.isfinite(recording.steps)
    return np.flatnonzero(changed & (levels == level))


def dwell_times(switch: Signal, samples: NDArray[np.int64]) -> NDArray[np.int64]:
    """The samples from the switch's edge before each of these, where it had one."""
    changes = np.flatnonzero(np.diff(zero_order_hold(switch.values))) + 1
    places = np.searchsorted(changes, samples)
    dwells: NDArray[np.int64] = samples[places > 0] - changes[places[places > 0] - 1]
    return dwells


def _dwell_spread(switch: Signal, samples: NDArray[np.int64]) -> float:
    """How far the time before these edges varies, in samples; inf if more than a timer's would."""
    dwells = dwell_times(switch, samples)
    if len(dwells) < _FEW or np.ptp(dwells) > _TIMER or dwells.min() < _TIMER * _NEAR:
        return np.inf
    return float(np.ptp(dwells))


def is_timers_level(
    switch: Signal, samples: NDArray[np.int64], values: Array, speed: float
) -> bool:
    """Whether the time since the last edge predicts these far better than the readings do."""
    spread = _dwell_spread(switch, samples)
    return bool(spread < np.inf and np.ptp(values) > 2 * speed * (spread + 2))


def find_trips(recording: Recording) -> tuple[list[EdgeBand], list[LevelBound]]:
    bands: list[EdgeBand] = []
    bounds: list[LevelBound] = []
    sensors = recording.quiet_sensors
    filled = {sensor: zero_order_hold(sensor.values) for sensor in sensors}
    trips: list[EdgeBand] = []
    for switch in recording.switches:
        own: list[EdgeBand] = []
        own_bounds: list[LevelBound] = []
        is_timed = False
        for level in (True, False):
            samples = edge_samples(switch, level, recording)
            is_timed |= _dwell_spread(switch, samples) < np.inf
            found = (_edge_band(switch, level, s, filled[s], samples, recording) for s in sensors)
            own += filter(None, found)
            own_bounds += _level_bounds(switch, level, sensors, recording.caution)
        own_trips = _best_trips([band for band in own if band.direction])
        if is_timed and not own_trips:
            continue  # where a timer's ends find the sensors depends on its setting
        trips += own_trips
        bounds += own_bounds
        bands += [
            band for band in own if band.is_significant and band.relative_width < _WIDEST_BAND
        ]
    kept_bands, kept_bounds = list(trips), []
    for sensor in sensors:
        own = sorted((b for b in bands if b.sensor is sensor), key=lambda band: band.relative_width)
        if not any(trip.sensor is sensor for trip in trips):
            kept_bands += own[:_KEPT]
        for side in (1, -1):
            sided = [
                b for b in bounds if (b.sensor, b.side) == (sensor, side) and b.visits >= _MANY
            ]
            kept_bounds += sorted(sided, key=lambda bound: bound.margin)[:_KEPT]
    for trip in trips:
        key = trip.switch, not trip.level, trip.sensor, trip.direction
        same = [b for b in bounds if (b.switch, b.level, b.sensor, b.side) == key]
        kept_bounds += [b for b in same or _bound_before_trip(trip) if b not in kept_bounds]
    return kept_bands, kept_bounds


def _best_trips(bands: list[EdgeBand]) -> list[EdgeBand]:
    """For each edge, the narrowest band. A sensor that explains both edges is preferred."""

    def rank(band: EdgeBand) -> tuple[bool, float]:
        pair = [b for b in bands if b.sensor is band.sensor]
        opposed = len({b.direction for b in pair}) == 2
        width = np.mean([b.relative_width for b in pair]) if opposed else band.relative_width
        return not band.is_extrapolated, float(width) / (2 if opposed else 1)

    ranked = sorted(bands, key=rank)
    return [band for level in (True, False) for band in [b for b in ranked if b.level == level][:1]]


def _edge_band(
    switch: Signal,
    level: bool,
    sensor: Signal,
    filled: Array,
    samples: NDArray[np.int64],
    recording: Recording,
) -> EdgeBand | None:
    samples = samples[np.isfinite(sensor.values[samples])]
    if not (count := len(samples)):
        return None
    values = filled[samples]
    around = filled[(samples[:, None] + np.arange(-_NEAR, _NEAR + 1)).clip(0, len(filled) - 1)]
    lead_in, jump = np.median(np.abs(np.diff(around))[:, _NEAR - 2 : _NEAR], axis=0)
    if jump > np.clip(4 * lead_in, _LEAST_CUT * sensor.span, _WIDEST_TRIP * sensor.span):
        return None  # the switch moves the sensor, and not the other way round
    # An edge falls anywhere in its sample, which a few passes do not show.
    step = np.median(np.abs(np.diff(around)).max(axis=1)) * (
        2 if count < _FEW else min(1, 12 / count)
    )
    least = max(step, sensor.least_margin, np.ptp(values) * (0.15 + 6 / max(count, _FEW)))
    below, above = (
        recording.caution * max(least, tail_margin(block_maxima(side)) if count > BLOCKS else 0.0)
        for side in (-values, values)
    )
    low, high = outward(values.min() - below, values.max() + above)
    if count >= BLOCKS and (
        found := _extrapolated_threshold(sensor, switch.values == (not level), around)
    ):
        return EdgeBand(switch, level, sensor, samples, low, high, *found, True, True)
    if high - low > _WIDEST_TRIP * sensor.span:
        return None
    direction = _direction(filled, samples, around, min(step, (high - low) / 2))
    speed = abs(float(np.median(around[:, _NEAR - 1] - around[:, 0]))) / (_NEAR - 1)
    if direction and is_timers_level(switch, samples, values, speed):
        direction = 0
    # The threshold lies between the readings on either side of each edge.
    before, after = direction * around[:, _NEAR - 1], direction * values
    threshold = direction * (np.quantile(before, 0.9) + np.quantile(after, 0.1)) / 2
    is_significant = (
        count >= _FEW
        if direction
        else count >= _MANY and np.mean((low <= filled) & (filled <= high)) < 0.3
    )
    return EdgeBand(
        switch, level, sensor, samples, low, high, direction, float(threshold), bool(is_significant)
    )


def _extrapolated_threshold(
    sensor: Signal, untripped: Mask, around: Array
) -> tuple[int, float] | None:
    """A level that the sensor never passes untripped, and is about to reach before each edge.

    This finds the threshold where samples are too far apart to show the sensor there.
    """
    for direction in (1, -1):
        furthest = np.nanmax(direction * sensor.values[untripped], initial=-np.inf)
        earlier, last = (direction * around[:, _NEAR - back] for back in (2, 1))
        if np.mean(last > earlier) < _MOSTLY:
            continue
        rate = np.maximum(last - earlier, np.median((last - earlier)[last > earlier]))
        if np.mean(furthest - last < 1.5 * rate) > 0.8:
            return direction, direction * float(furthest)
    return None


def _direction(values: Array, samples: NDArray[np.int64], around: Array, step: float) -> int:
    """The direction from which the sensor comes to the edges, if it seldom does without one."""
    level = float(np.median(around[:, _NEAR]))
    lead = max(1.5 * step, 0.05 * float(np.ptp(values)))
    for direction in (1, -1):
        distance = direction * (level - values)
        # An approach runs from well short of the level to about the level.
        marks = np.flatnonzero((distance > lead) | (distance <= min(step, lead / 2)))
        far = distance[marks] > lead
        found = np.flatnonzero(far[:-1] & ~far[1:])
        starts, due = marks[found], marks[found] + 3 * np.diff(marks)[found] + _NEAR
        if not len(starts):
            continue
        # An edge meets the last approach before it, unless the sensor went past, turned or waited.
        approaches = np.searchsorted(starts, samples, "right") - 1
        met = {
            approach
            for approach, at in zip(approaches.tolist(), samples.tolist(), strict=True)
            if approach >= 0
            and at <= due[approach]
            and distance[starts[approach] : at].min(initial=np.inf)
            > max(distance[at] - step, -lead)
        }
        if len(met) >= _MOSTLY * max(len(starts), len(samples)):
            return direction
    return 0


def _level_bounds(
    switch: Signal, level: bool, sensors: list[Signal], caution: float
) -> Iterator[LevelBound]:
    inside = np.flatnonzero(switch.values == level)
    levels = zero_order_hold(switch.values)
    visits = np.cumsum(np.diff(levels, prepend=levels[0]) != 0)[inside]
    starts = np.flatnonzero(np.diff(visits, prepend=-1))
    if len(starts) < _FEW:
        return
    for sensor in sensors:
        for side in (1, -1):
            values = side * sensor.values[inside]
            peaks = np.fmax.reduceat(values, starts)
            peaks = peaks[np.isfinite(peaks)]
            ruled_out = (side * sensor.valid).max() - peaks.max(initial=-np.inf)
            if len(peaks) < _FEW or ruled_out < _LEAST_CUT * sensor.span:
                continue
            at = int(inside[np.nanargmax(values)])
            near = np.abs(np.diff(sensor.values[max(at - 1, 0) : at + 2]))
            step = np.nanmax(near, initial=0.0) * min(1, 12 / len(peaks)) ** 2
            margin = caution * max(
                tail_margin(block_maxima(peaks)), step, _least_margin(sensor, values)
            )
            if margin < min(caution * _WIDEST_MARGIN * sensor.span, ruled_out / 2):
                yield LevelBound(
                    switch, level, sensor, side, side * float(peaks.max()), margin, len(peaks)
                )


def _least_margin(sensor: Signal, values: Array) -> float:
    """A threshold that is met in passing is sharp, however fast the sensor moves."""
    rests = np.count_nonzero(values >= np.nanmax(values) - sensor.quantum) > 0.1 * len(values)
    return sensor.least_margin if rests else max(1.5 * sensor.quantum, 0.01 * sensor.span)


def _bound_before_trip(trip: EdgeBand) -> list[LevelBound]:
    """The level bound that a trip implies, if the sensor never passed it without the edge."""
    untripped = trip.direction * trip.sensor.values[trip.switch.values != trip.level]
    edge = trip.high if trip.direction > 0 else -trip.low
    extreme = float(np.nanmax(untripped, initial=-np.inf))
    if not -np.inf < extreme <= np.nanmax(trip.direction * trip.sensor.values[trip.samples]):
        return []
    return [
        LevelBound(
            trip.switch,
            not trip.level,
            trip.sensor,
            trip.direction,
            trip.direction * extreme,
            edge - extreme,
            len(trip.samples),
        )
    ]


def word(level: bool) -> str:
    return "on" if level else "off"


def guarded_edges(
    switch: Signal, reals: list[Signal], guards: Mapping[bool, tuple[str, dict[Signal, bool]]]
) -> Document:
    """An automaton in which each edge needs its guard, if the other switches keep their levels."""
    others = list(dict.fromkeys(other for _, levels in guards.values() for other in levels))
    modes, transitions = dict(modes_of([switch, *others])), []
    for (source, old), (target, new) in permutations(modes.items(), 2):
        rising, falling = ([k for k in new if new[k] == on != old[k]] for on in (True, False))
        event = {key: names for key, names in (("rising", rising), ("falling", falling)) if names}
        transition: Document = {"from": source, "to": target, "event": event}
        guard, levels = guards.get(new[switch.name], ("", {}))
        enabled = all(old[other.name] == new[other.name] == on for other, on in levels.items())
        if guard and enabled and old[switch.name] != new[switch.name]:
            transition |= {"guard": guard, "urgent": False}
        transitions.append(transition)
    return {
        "states": [real.name for real in reals],
        "dynamics": {"equations": {real.name: real.name for real in reals}},
        "modes": {mode: {"when": levels} for mode, levels in modes.items()},
        "transitions": transitions,
    }


def _interlock(switch: Signal, level: bool, others: list[Signal]) -> dict[Signal, bool]:
    """A switch that always has one level before this edge, so that its change may force it."""
    waiting = switch.values == (not level)
    for other in sorted(others, key=lambda each: -np.count_nonzero(np.diff(each.valid))):
        levels = np.unique(other.values[waiting & np.isfinite(other.values)])
        if len(levels) == 1 and not (other.mode_of and other.mode_of == switch.mode_of):
            return {other: bool(levels[0])}
    return {}


def edges_check(
    switch: Signal, bands: list[EdgeBand], untripped: list[Signal], undetected: UndetectedOffsets
) -> Check:
    """``untripped`` are the switches that no sensor explains, such as those of timers."""
    sensors = list(dict.fromkeys(band.sensor for band in bands))
    guards: dict[bool, tuple[str, dict[Signal, bool]]] = {}
    clauses, others = [], list[Signal]()
    for level in (True, False):
        if own := [band for band in bands if band.level == level]:
            is_trip = any(band.direction for band in own)
            interlock = _interlock(switch, level, others or untripped) if is_trip else {}
            limits = [f"{band.low!r} <= {band.sensor.name} <= {band.high!r}" for band in own]
            guards[level], others = (" and ".join(limits), interlock), others or [*interlock]
            count = len(own[0].samples)
            times = "once" if count == 1 else f"{count} times"
            clauses.append(
                f"turns {word(level)} {listed(list(map(_place, own)))} (seen {times})"
                + "".join(f" or when {s.name} turns {word(not on)}" for s, on in interlock.items())
            )
    for band in bands:
        values = np.full(len(band.sensor.values), np.nan)
        values[band.samples] = band.sensor.values[band.samples]
        stated_error = band.sensor.stated_error
        undetected.add(
            band.sensor, band.high + stated_error - values, values + stated_error - band.low
        )
    table = guarded_edges(switch, sensors, guards)
    finding = f"{switch.name} {', and '.join(clauses)}."
    return Check("trips", f"{switch.name}_edges", finding, (switch, *others, *sensors), table)


def _place(band: EdgeBand) -> str:
    sensor, reads = band.sensor, band.sensor.between(band.low, band.high)
    if not band.direction:
        return f"with {sensor.name} at {reads}"
    level = round(band.threshold, 2 - int(np.floor(np.log10((band.high - band.low) / 2)))) + 0.0
    way = "rises" if band.direction > 0 else "falls"
    return f"as {sensor.name} {way} to {sensor.amount(level, 12)}, reading {reads}"


def levels_check(
    switch: Signal,
    bounds: list[LevelBound],
    limits: Mapping[Signal, Limits],
    undetected: UndetectedOffsets,
) -> Check:
    """Bands on outputs, which unlike invariants hold from the very sample that shows an edge."""
    modes: Document = {}
    clauses = []
    for level in (True, False):
        outputs, claims = {}, []
        for sensor in dict.fromkeys(bound.sensor for bound in bounds if bound.level == level):
            own = {b.side: b.limit for b in bounds if b.sensor is sensor and b.level == level}
            low, high = outward(own.get(-1, limits[sensor].low), own.get(1, limits[sensor].high))
            outputs[sensor.name] = output_band(low, high, sensor.noise)
            values = np.where(switch.values == level, sensor.values, np.nan)
            undetected.add(
                sensor, high + sensor.stated_error - values, values + sensor.stated_error - low
            )
            where = (
                f"below {sensor.amount(high, 12)}"
                if 1 in own
                else f"above {sensor.amount(low, 12)}"
            )
            claims.append(
                f"{sensor.name} is {sensor.between(low, high) if len(own) > 1 else where}"
            )
        modes[word(level)] = {"when": {switch.name: level}, "outputs": outputs}
        if claims:
            clauses.append(f"While {switch.name} is {word(level)}, {listed(claims)}.")
    signals = switch, *(bound.sensor for bound in bounds)
    return Check("trips", f"{switch.name}_levels", " ".join(clauses), signals, {"modes": modes})
