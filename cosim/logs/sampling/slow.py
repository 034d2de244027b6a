"""Places the readings of a sensor that has its own rate, and leaves the samples between missing.

A reading goes to the sample k nearest to it. If it was taken at some time from a to b, then

    |y(k) − y(taken)| ≤ max(|k − a|, |k − b|) · travel

widens its noise bound, with the bound of ``travel.py``. Nothing is interpolated. All times here are
in sample periods.

A log may repeat the last reading in every row. A reading is then a change of the value, and was
taken since the row before. A value that stays for longer than the sensor's period counts again in
each period, as a frozen sensor must not pass for a silent one.
"""

from collections.abc import Iterator

import numpy as np

from fmu_detector.design.blindness import GROSS
from fmu_detector.model.types import Array

from .interpolation import Indices
from .resampling import Resampler, Role
from .spacing import Points

OVERDUE = 1.5  # of its periods without a reading, after which a sensor counts as missing
_REPEATING = 0.2  # the share of rows that repeat a value within a period, in a log that holds it


class SlowResampler(Resampler):
    """``times`` has the sample of each reading. A row's true time may be ``tick`` after its stamp.

    ``left_out`` counts the readings whose time is too uncertain for them to say anything.
    """

    def __init__(
        self,
        points: Iterator[Points],
        head: Points,
        role: Role,
        exact: float,
        tolerance: float,
        tick: float,
    ) -> None:
        super().__init__(points, head, role, exact, tolerance)
        times, values = (each[np.isfinite(head[1])] for each in head)
        repeated = (
            (np.diff(values) == 0) & (np.diff(times) > exact) & (np.diff(times) < 0.75 * role.every)
        )
        self.repeating = role.deadband is None and repeated.sum() > _REPEATING * len(repeated)
        self.tick, self.offsets = tick, np.zeros(0)
        self.left_out, self.limit = 0, np.inf
        # The last row's time and value, and when that value first showed and was taken at earliest.
        self.last = np.array([-np.inf, np.nan, -np.inf, -np.inf])

    @property
    def horizon(self) -> float:
        return min(self._settled, self.limit)

    @property
    def _settled(self) -> float:
        return np.inf if self.ended else self.times[-1] - 1 if len(self.times) else -np.inf

    def advance(self, number: int, ahead: int) -> None:
        first = max(int(np.searchsorted(self.times, number)) - 1, 0)
        self.times, self.values, self.offsets = (
            each[first:] for each in (self.times, self.values, self.offsets)
        )
        while not self.ended and (self._settled < number or len(self.times) < ahead):
            if (points := next(self.points, None)) is None:
                self.ended = True
            elif (known := np.isfinite(points[1])).any():
                self._add(*self._readings(points[0][known], points[1][known]))
        # The silences count as samples too, so few readings may fill a chunk.
        coming = self.times[self.times + OVERDUE * self.role.every >= number]
        self.limit = max(coming[0], number) + 2 * ahead if len(coming) else np.inf

    def covered(self, first: int, last: int) -> Indices:
        """The readings, and the silence after each for as long as it is due."""
        following = np.append(self.times[1:], np.floor(self.last[0] + self.tolerance) + 1)
        stops = np.minimum(following, self.times + int(OVERDUE * self.role.every) + 1)
        stops = np.minimum(np.maximum(stops, self.times + 1), last + 1)
        starts = np.maximum(self.times, first)
        counts = np.maximum(stops - starts, 0).astype(np.int64)
        numbers: Indices = np.repeat(starts - np.cumsum(counts) + counts, counts).astype(np.int64)
        return numbers + np.arange(len(numbers))

    def at(self, numbers: Indices) -> tuple[Array, Array | None]:
        if not len(self.times):
            return np.full(len(numbers), np.nan), None
        role = self.role
        latest = np.maximum(np.searchsorted(self.times, numbers, "right") - 1, 0)
        since = numbers - self.times[latest]
        due = since == 0
        if role.deadband is not None:  # each later reading that was not stored lay within it
            until = np.append(self.times[1:], np.inf)[latest] - numbers
            kept = (since > 0) & (since % role.every == 0) & (2 * until > role.every)
            self.held += int(kept.sum())
            due |= kept
        offsets = np.where(due, self.offsets[latest], 0.0)
        slack = np.multiply(offsets, role.travel, out=np.zeros(len(numbers)), where=offsets > 0)
        vague = slack > GROSS * role.noise
        self.left_out += int(vague.sum())
        used = due & ~vague
        self.widened += int(np.count_nonzero(used & (slack > role.noise / 2)))
        return (
            np.where(used, self.values[latest], np.nan),
            np.where(used, slack + (role.deadband or 0.0), 0.0),
        )

    def _readings(self, times: Array, values: Array) -> tuple[Array, Array, Array]:
        """For each reading among these rows: its earliest and latest time, and its value."""
        every, (last_time, last_value, *last_change) = self.role.every, self.last
        if not self.repeating:
            self.last[0] = times[-1]
            return times, times + self.tick, values
        before = np.append(last_time, times[:-1])
        changed = values != np.append(last_value, values[:-1])
        # A sensor reads at samples, so between rows on the grid only those are in question.
        on_grid = np.abs(times - np.rint(times)) <= self.tolerance
        earliest = np.maximum(before, times - every)
        earliest = np.where(
            on_grid, np.minimum(np.floor(earliest + self.tolerance) + 1, times), earliest
        )
        change = np.maximum.accumulate(np.where(changed, np.arange(1, len(times) + 1), 0))
        shown, taken = (
            np.append(old, new)[change]
            for old, new in zip(last_change, (times, earliest), strict=True)
        )
        self.last = np.array([times[-1], values[-1], shown[-1], taken[-1]])
        periods, counted = (
            np.floor((each - shown) / every + 1 - OVERDUE) for each in (times, before)
        )
        kept = changed | ((periods > counted) & (periods > 0))
        later = every * np.maximum(periods, 0)
        return (taken + later)[kept], (shown + later + self.tick)[kept], values[kept]

    def _add(self, earliest: Array, latest: Array, values: Array) -> None:
        numbers = np.rint((earliest + latest) / 2)
        offsets = np.maximum(numbers - earliest, latest - numbers)
        # A stamp that is nearly on the grid was rounded, as for any other signal.
        self.offsets = np.append(self.offsets, np.where(offsets <= self.tolerance, 0.0, offsets))
        self.times, self.values = np.append(self.times, numbers), np.append(self.values, values)
