"""Trips that hold only at times: under other switches, against a set point, or on most passes.

For an edge of a switch, and x = ±(y − r) with a sensor y and a set point r or none, a threshold is
a level c at which most of those edges come while x is rising, and for which

    x[k] ≤ c   at each k before the edge, where the enabling switches have their levels.

Enabling switches are added greedily until no sample breaks that. The other edges may have any
cause, such as a timer or a stop command. If none comes early while enabled, the edge also gets the
guard x ≥ c. Both have a margin from ``margins``, and are empirical.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...documents import Document
from ...model.expressions import format_expression
from ...model.types import Array
from ...phrases import listed
from ..margins import block_maxima, tail_margin
from ..rounding import outward
from ..signals import Mask, Recording, Signal
from .checks import Check, modes_of, output_band
from .detectability import UndetectedOffsets
from .limits import Limits
from .trips import EdgeBand, dwell_times, edge_samples, guarded_edges, is_timers_level, word

_FEWEST = 6  # edges at the level
_MOST_ENABLING = 2
_LEAD = 3  # samples over which an approach is measured, or a quarter of the time before the edge
_WIDEST = 0.1  # of the span: the spread of the readings at a threshold, and its margin
_SHARP = 0.15  # of the span: a plain trip with a narrower band needs no other explanation


class _Threshold(NamedTuple):
    """x = direction·(sensor − set point) is ≤ ``limit`` untripped, and ≥ ``guard`` at an edge."""

    sensor: Signal
    set_point: Signal | None
    direction: int
    enabling: dict[Signal, bool]
    untripped: Mask  # and enabled
    edges: NDArray[np.int64]  # while enabled
    passes: int
    extreme: float
    limit: float
    guard: float | None

    @property
    def values(self) -> Array:
        return self.sensor.values - (self.set_point.values if self.set_point else 0.0)


def threshold_checks(
    switch: Signal,
    bands: list[EdgeBand],
    recording: Recording,
    limits: Mapping[Signal, Limits],
    undetected: UndetectedOffsets,
) -> Iterator[Check]:
    """For each edge that the plain trips among ``bands`` do not explain sharply."""
    for level in (True, False):
        trips = [band for band in bands if band.level == level and band.direction]
        edges = edge_samples(switch, level, recording)
        lead = max(_LEAD, int(np.median(dwell_times(switch, edges))) // 4) if len(edges) > 1 else 0
        edges = edges[edges > lead]
        if len(edges) < _FEWEST or any(trip.relative_width < _SHARP for trip in trips):
            continue
        found = [
            each
            for sensor in recording.quiet_sensors
            for set_point in (None, *_set_points(sensor, recording))
            if (each := _threshold(switch, level, edges, lead, sensor, set_point, recording))
            if each.enabling or set_point or not trips
        ]
        if found:
            best = max(found, key=lambda each: (each.passes, -len(each.enabling)))
            yield from _checks(switch, level, best, limits, undetected)


def _set_points(sensor: Signal, recording: Recording) -> list[Signal]:
    low, high = sensor.valid.min() - sensor.span / 4, sensor.valid.max() + sensor.span / 4
    return [
        each
        for each in recording.of("command")
        if low <= each.valid[0] <= high and each.span < high - low
        if each.unit == sensor.unit or not (each.unit and sensor.unit)
    ]


def _threshold(
    switch: Signal,
    level: bool,
    edges: NDArray[np.int64],
    lead: int,
    sensor: Signal,
    set_point: Signal | None,
    recording: Recording,
) -> _Threshold | None:
    places = edges[:, None] + np.array([-lead - 1, -3, -2, -1, 0])
    around = sensor.values[places] - (set_point.values[places] if set_point else 0.0)
    complete = np.isfinite(around.sum(axis=1))
    edges, around = edges[complete], around[complete]
    if len(edges) < _FEWEST:
        return None
    moves, noise = (
        around[:, -2] - around[:, 0],
        float(np.median(np.abs(np.diff(around[:, 1:-1], 2)))),
    )
    direction = 1 if np.sign(moves).sum() > 0 else -1
    if (approaching := direction * moves > 2 * noise).sum() < _FEWEST:
        return None
    before, after = direction * around[:, -2], direction * around[:, -1]
    speed = float(np.median(np.abs(moves[approaching]))) / lead
    width = 1.5 * speed + 2 * noise + 2 * sensor.quantum
    ranked = np.sort(before[approaching])
    counts = np.searchsorted(ranked, ranked + width, "right") - np.arange(len(ranked))
    bottom = ranked[counts.argmax()]
    at_level = (bottom - width / 2 <= before) & (before <= bottom + 1.5 * width)
    if width > _WIDEST * sensor.span or counts.max() < max(_FEWEST, len(edges) / 4):
        return None
    values = direction * (sensor.values - (set_point.values if set_point else 0.0))
    untripped = (switch.values == (not level)) & np.isfinite(values)
    beyond = np.flatnonzero(untripped & (values > bottom + 1.5 * width))
    enabling = _enabling(switch, beyond, edges[at_level], recording)
    if enabling is None or is_timers_level(switch, edges[at_level], before[at_level], speed):
        return None
    enabled = np.ones(len(values), bool)
    for other, needed in enabling.items():
        enabled &= other.values == needed
    untripped &= enabled
    # An edge within a sample of its enabling switch's may be caused by that.
    eligible = enabled[edges] & enabled[edges - 1]
    passes = int((at_level & approaching & eligible & enabled[edges - 2]).sum())
    # A sensor that is usually near the level is there at the edges by chance.
    if passes < max(_FEWEST, eligible.sum() / 2) or np.median(values[untripped]) > bottom - width:
        return None
    least = max(speed * min(1, 12 / passes) ** 2, 1.5 * sensor.quantum, 0.01 * sensor.span)
    high, low = float(values[untripped].max()), float(after[eligible].min())
    above, below = (
        recording.caution * max(least, tail_margin(block_maxima(side[at_level & eligible])))
        for side in (before, -after)
    )
    if above > _WIDEST * sensor.span * recording.caution:
        return None
    guard, limit = outward(min(low, high) - below, high + above)
    is_guarded = low > bottom - 2 * width and len(enabling) < 2
    return _Threshold(
        sensor, set_point, direction, enabling, untripped, edges[eligible], passes, high, limit,
        guard if is_guarded else None,
    )  # fmt: skip


def _enabling(
    switch: Signal, beyond: NDArray[np.intp], edges: NDArray[np.int64], recording: Recording
) -> dict[Signal, bool] | None:
    """Levels that hold at nearly all the edges, and never all together at a sample ``beyond``."""
    options = [
        (other, needed)
        for other in (recording.switches if len(beyond) else ())
        if other is not switch and not (other.mode_of and other.mode_of == switch.mode_of)
        for needed in (True, False)
        if np.mean((other.values[edges] == needed) & (other.values[edges - 1] == needed)) > 0.8
    ]
    found: dict[Signal, bool] = {}
    while len(beyond):
        if not options or len(found) == _MOST_ENABLING:
            return None
        left = [beyond[other.values[beyond] == needed] for other, needed in options]
        best = int(np.argmin(list(map(len, left))))
        other, found[other] = options.pop(best)
        beyond = left[best]
    return found


def _checks(
    switch: Signal,
    level: bool,
    found: _Threshold,
    limits: Mapping[Signal, Limits],
    undetected: UndetectedOffsets,
) -> Iterator[Check]:
    sensor, set_point, direction = found.sensor, found.set_point, found.direction
    reals = [sensor, set_point] if set_point else [sensor]
    subject = format_expression(dict(zip((s.name for s in reals), (1, -1), strict=False)))
    modes = dict(modes_of([switch, *found.enabling]))
    waiting = {switch.name: not level} | {s.name: on for s, on in found.enabling.items()}
    signals, name = (switch, *found.enabling, *reals), f"{switch.name}_{word(level)}"
    when = listed([f"{s.name} is {word(on)}" for s, on in found.enabling.items()])
    opening = f"While {when}, {switch.name}" if when else switch.name
    way, further = ("rises", "above") if direction > 0 else ("falls", "below")

    def note_room(samples: Mask | NDArray[np.int64], end: float, side: int) -> None:
        room = np.full(len(sensor.values), np.nan)
        room[samples] = side * (end - found.values[samples]) + sensor.stated_error
        undetected.add(sensor, room, np.full(len(room), np.inf), side, side)

    # The other end is past any value that the ranges allow.
    reach = sum(limits[s].high - limits[s].low for s in reals)
    limit = direction * found.limit + 0.0
    low, high = sorted((limit, limit - direction * 2 * reach))
    output = output_band(low, high, sensor.noise)
    if set_point:
        output["equals"] = format_expression({set_point.name: 1, "": float(output["equals"])}, 12)
    note_room(found.untripped, limit, direction)
    table: Document = {
        "modes": {
            mode: {"when": levels}
            | ({"outputs": {sensor.name: output}} if levels == waiting else {})
            for mode, levels in modes.items()
        }
    }
    finding = (
        f"{opening} turns {word(level)} as {subject} {way} to "
        f"{sensor.amount(direction * found.extreme)}, and is never {word(not level)} {further} "
        f"{sensor.amount(limit, 12)} (seen {found.passes} times)."
    )
    yield Check("trips", f"{name}_level", finding, signals, table)
    if found.guard is None:
        return
    guard = direction * found.guard + 0.0
    note_room(found.edges, guard, -direction)
    text = f"{subject} {'>=' if direction > 0 else '<='} {guard!r}"
    table = guarded_edges(switch, reals, {level: (text, found.enabling)})
    finding = (
        f"{opening} turns {word(level)} only with {subject} {further} {sensor.amount(guard, 12)}."
    )
    yield Check("trips", f"{name}_edge", finding, signals, table)
