"""Puts a log's rows on the model's sample grid, which starts at the first row."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from fmu_detector.errors import InputError, Problem
from fmu_detector.model.samples import Samples
from fmu_detector.model.times import tidy_times
from fmu_detector.model.types import Array, Model
from fmu_detector.runtime.clock import DRIFT, TOLERANCE
from fmu_detector.runtime.signals import PULSED

from .options import Rows

_WIDEST = 1.5  # samples between two rows, up to which a sample between them is still bounded
_LONGEST = 2**38  # samples


class Grid:
    """Of rows with one time stamp the last counts, as it follows the event. A sample between two
    rows takes the nearer one, with slack for the distance; a switch that differs is missing there.
    """

    def __init__(self, model: Model, source: object) -> None:
        self.model, self.source = model, source
        self.real_count = len(model.reals)
        self.noise = np.array([real.noise for real in model.reals])[:, None]
        self.start = self.precision = 0.0
        self.origin: float | None = None
        self.interval: float | None = None  # between the first rows, if it is steady
        self.next_number = self.rows = self.between = 0
        self.times = np.zeros(0)
        self.values = np.zeros((len(model.signals), 0))
        self.changes = np.zeros((len(model.switches), 0), np.int64)  # counted up to each row
        self.changes_used = np.zeros((len(model.switches), 1), np.int64)

    def samples(self, chunks: Iterator[Rows]) -> Iterator[Samples]:
        for rows in chunks:
            self._take(rows)
            if len((ready := self._ready(final=False)).numbers):
                yield ready
        if not self.rows:
            raise InputError(self.source, "holds no rows of data under its header")
        if len((ready := self._ready(final=True)).numbers):
            yield ready

    def _refuse(self, rows: Rows, index: int, message: str) -> InputError:
        return InputError(self.source, [Problem(f"line {rows.lines[index]:.0f}", message)])

    def _take(self, rows: Rows) -> None:
        if not self.rows:
            self.start, self.precision = float(rows.times[0]), rows.precision
            self.interval = _interval(rows.times)
        self.rows += len(rows.times)
        self.origin = rows.origin
        steps = np.diff(rows.times, prepend=self.times[-1:] if len(self.times) else rows.times[0])
        if len(back := np.flatnonzero(~(steps >= -DRIFT * self.model.sample_time))):
            message = (
                "its time is before the last row's; sort the rows, and use UTC if the "
                "clocks changed"
            )
            raise self._refuse(rows, int(back[0]), message)
        if len(far := np.flatnonzero(rows.times - self.start > _LONGEST * self.model.sample_time)):
            raise self._refuse(
                rows,
                int(far[0]),
                "its time is absurdly far from the first row's; check --time-unit",
            )
        switches = rows.values[self.real_count :]
        odd = np.argwhere((switches.T != 0) & (switches.T != 1) & ~np.isnan(switches.T))
        if len(odd):
            index, switch = odd[0]
            message = (
                f"{self.model.switches[switch].name} is {switches[switch, index]:g}, but a "
                "switch must be 0 or 1"
            )
            raise self._refuse(rows, int(index), message)
        before = self.values[self.real_count :, -1:] if len(self.times) else switches[:, :1]
        flips = np.abs(np.diff(switches, prepend=before, axis=1)) == 1
        counted = self.changes[:, -1:] if len(self.times) else 0
        self.changes = np.hstack([self.changes, counted + flips.cumsum(axis=1)])
        self.times = np.maximum.accumulate(np.concatenate([self.times, rows.times]))
        self.values = np.hstack([self.values, rows.values])

    def _ready(self, final: bool) -> Samples:
        """The samples that no later row can change."""
        period = self.model.sample_time
        places = (self.times - self.start) / period
        rounding = min(
            2 * self.precision * max(abs(self.start), abs(self.times[-1])) / period, 0.25
        )
        tight, loose = DRIFT + rounding, TOLERANCE + rounding
        last = places[-1] + loose if final else places[-1] - 2 * loose
        numbers = _nearby(places)
        numbers = numbers[(numbers >= self.next_number) & (numbers <= last)]
        below = np.maximum(np.searchsorted(places, numbers + tight, "right") - 1, 0)
        above = np.minimum(below + 1, len(places) - 1)
        back, forth = np.abs(numbers - places[below]), np.abs(places[above] - numbers)
        nearest = np.where((back <= tight) | (back <= forth), below, above)
        distance, width = np.abs(places[nearest] - numbers), places[above] - places[below]
        kept = (distance <= loose) | (width <= _WIDEST)
        numbers, below, above, nearest, distance, width = (
            a[kept] for a in (numbers, below, above, nearest, distance, width)
        )
        signals, slack = self.values[:, nearest], None
        changes = self.changes[:, nearest]
        signals[self.real_count :] += PULSED * (
            np.diff(changes, prepend=self.changes_used, axis=1) > 1
        )
        if len(off := np.flatnonzero(distance > loose)):
            self.between += len(off)
            jumps = np.abs(self.values[:, above[off]] - self.values[:, below[off]])
            slack = np.zeros((self.real_count, len(numbers)))
            share = np.minimum(1, 2 * distance[off] / width[off])
            slack[:, off] = share * (jumps[: self.real_count] + 2 * self.noise)
            doubtful = np.vstack(
                [np.isnan(jumps[: self.real_count]), jumps[self.real_count :] != 0]
            )
            signals[:, off] = np.where(doubtful, np.nan, signals[:, off])
            slack = np.nan_to_num(slack)
        if len(numbers):
            self.next_number, self.changes_used = int(numbers[-1]) + 1, changes[:, -1:]
        self._forget(places, max(self.next_number, np.floor(last)) - loose)
        return Samples(numbers, tidy_times(self.start + numbers * period, period), signals, slack)

    def _forget(self, places: Array, before: float) -> None:
        """Drop the rows that no sample to come needs."""
        first = max(int(np.searchsorted(places, before)) - 1, 0)
        self.times, self.values, self.changes = (
            self.times[first:],
            self.values[:, first:],
            self.changes[:, first:],
        )


def _nearby(places: Array) -> NDArray[np.int64]:
    """The sample numbers on either side of each row."""
    floors = np.floor(places + TOLERANCE).astype(np.int64)
    floors = floors[np.diff(floors, prepend=floors[0] - 1) > 0]
    both = np.column_stack([floors, floors + 1]).ravel()
    return both[np.diff(both, prepend=both[0] - 1) > 0]


def _interval(times: Array) -> float | None:
    steps = np.diff(times)
    steps = steps[steps > 0]
    if len(steps) < 3:
        return None
    usual = float(np.median(steps))
    return usual if np.mean(np.abs(steps / usual - 1) < TOLERANCE) > 0.5 else None
