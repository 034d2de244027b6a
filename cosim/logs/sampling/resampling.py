"""Resamples one irregular time series (tᵢ, yᵢ) at the sample times k = 0, 1, 2, …

Each sample gets an interval, as a value and a radius that widens its noise bound. The first of
these that applies gives it:

    tᵢ = k                          y(k) = yᵢ, of the last such point
    tᵢ < k < tᵢ₊₁, close together   linear interpolation, with the bound of ``interpolation``
    tᵢ < k, stored on change        zero-order hold, y(k) ∈ [yᵢ − d, yᵢ + d] for the deadband d
    otherwise                       y(k) is missing

A learnt model takes the nearest point's own value in place of the interpolation, so that its ranges
and relations judge a row as it was logged. The radius is then |tᵢ − k| times the steepest slope
nearby, and is marked by its sign as counting only for the dynamics.

The hold is an outer bound if the historian kept to its deadband, and the interpolation's bound is
empirical. Whether a signal is polled or stored on change is inferred from its first points, unless
the user says. All times here are in sample periods.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fmu_detector.model.types import Array
from fmu_detector.runtime.signals import PULSED

from .interpolation import BASELINE, Indices, interpolation_bounds
from .spacing import Points, spacing

LONGEST_INTERVAL = 1.5  # between two points, up to which a sample between them is interpolated
_EXTRAPOLATION = 0.25  # how far past the end of a stretch of points a sample still gets a value
_LATE = 0.5  # a change that is stamped this soon after a sample may have come before it
_ASYNCHRONOUS = 0.15  # points that are usually this far from the samples follow another clock
_STALE = 2.5  # usual intervals, after which the last value of a polled signal counts as missing
_CONTEXT = BASELINE + 2  # points kept on either side of the samples at hand


class Role(NamedTuple):
    """What a signal is to the model. ``noise`` is 0 if it is not known."""

    is_switch: bool = False
    is_input: bool = False
    noise: float = 0.0
    disturbance: float = 0.0  # the most that it moves the signal in one sample
    deadband: float | None = None  # if the user says that it is stored on change
    acts_after: bool = True  # an input acts on the step after its sample
    pulses: bool = True  # a switch that left its level and came back, or may have, is marked
    wraps: float = 0.0  # the period of its readings, or 0
    every: int = 1  # samples from one reading to the next
    travel: float = np.inf  # the most that it moves in one sample, if it wraps or is slow
    nearest: bool = False  # a sample takes the nearest point's value


class Resampler:
    """Streams through one signal's points. ``head`` has the first, which show how it was logged.

    A point within ``exact`` of a sample is at that sample. One within ``tolerance`` is too, as a
    rounded time stamp, unless the signal's stamps jitter.
    """

    def __init__(
        self, points: Iterator[Points], head: Points, role: Role, exact: float, tolerance: float
    ) -> None:
        self.points, self.role, self.exact, self.tolerance = points, role, exact, tolerance
        self.times = self.values = np.zeros(0)
        self.toggles = np.zeros(0, np.int64)  # of a switch, counted up to each point
        self.toggles_used: int | None = None
        self.ended = False
        self.held = self.widened = 0

        times, values = head
        self.step = spacing(times).step
        enough = len(times) >= 5
        self.dense = enough and self.step <= LONGEST_INTERVAL
        offset = float(np.median(np.abs(times - np.rint(times)))) if self.dense else 0.0
        self.jittery, self.asynchronous = offset > tolerance, offset > _ASYNCHRONOUS
        # A signal that repeats its value is not stored on change, so a gap in it is lost data.
        repeats = float(np.mean(np.diff(values) == 0)) if enough else 0.0
        self.repeats = repeats > 0.02
        self.polled = role.deadband is None and repeats >= 0.5
        sampled = self.dense and (self.repeats or role.noise > 0)
        self.holds = role.deadband is not None or (
            (role.is_switch or role.is_input) and not sampled
        )
        self.nearest = role.nearest and not self.holds
        self.noise = role.noise
        if not role.noise and not role.is_input and enough:
            second_differences = np.abs(np.diff(values, 2))
            self.noise = (
                float(np.median(second_differences[second_differences >= 0]))
                if (second_differences >= 0).any()
                else 0.0
            )

    @property
    def horizon(self) -> float:
        """The last sample that no point to come can change."""
        if self.ended:
            return np.inf
        return self.times[-_CONTEXT] - 2 if len(self.times) >= _CONTEXT else -np.inf

    def advance(self, number: int, ahead: int) -> None:
        """Drop what sample ``number`` does not need, and have ``ahead`` points past it."""
        first = max(int(np.searchsorted(self.times, number - 2)) - _CONTEXT, 0)
        self.times, self.values = self.times[first:], self.values[first:]
        self.toggles = self.toggles[first:]
        while not self.ended and (self.horizon < number or len(self.times) < ahead):
            if (points := next(self.points, None)) is None:
                self.ended = True
                break
            if self.role.is_switch:
                before = self.values[-1:] if len(self.values) else points[1][:1]
                toggles = np.cumsum(np.abs(np.diff(points[1], prepend=before)) == 1)
                self.toggles = np.append(self.toggles, toggles + self.toggles[-1:].sum())
            self.times = np.append(self.times, points[0])
            self.values = np.append(self.values, points[1])

    def covered(self, first: int, last: int) -> Indices:
        """The samples in a range that lie on or between the points; some may come twice."""
        start, stop = np.searchsorted(self.times, [first - 2, last + 2])
        times = self.times[start:stop]
        numbers = np.rint(times)
        if (off := np.abs(times - numbers) > self.tolerance).any():
            linked = (np.diff(times) <= LONGEST_INTERVAL) & (np.diff(times) > 0)
            beside = np.append(linked, False) | np.append(False, linked)
            lows, highs = np.ceil(times[:-1][linked]), np.floor(times[1:][linked])
            near = ~off | (beside & (np.abs(times - numbers) <= _EXTRAPOLATION)) | self.nearest
            numbers = np.concatenate([numbers[near], lows[lows <= highs], highs[lows <= highs]])
        return numbers[(numbers >= first) & (numbers <= last)].astype(np.int64)

    def at(self, numbers: Indices) -> tuple[Array, Array | None]:
        """The values at these samples, and by how much to widen their bounds."""
        if not len(self.times):
            return np.full(len(numbers), np.nan), None
        times, role = self.times, self.role
        below = np.searchsorted(times, numbers + self.exact, "right") - 1
        used = np.maximum(below, 0)
        values, slack = self.values[used], None
        off = np.flatnonzero(np.abs(times[used] - numbers) > self.exact)
        steps = self.holds and role.is_input and not self.dense
        if len(off) and self.nearest:
            slack = np.zeros(len(numbers))
            values[off], slack[off], used[off] = self._nearest(numbers[off], below[off])
        elif len(off) or steps:
            low, high = values.copy(), values.copy()
            low[off], high[off], used[off] = self._off_grid(numbers[off], below[off])
            if steps:
                self._cover_changes(numbers, low, high)
            elif role.is_input and self.asynchronous:
                with np.errstate(invalid="ignore"):
                    self._cover_jumps(numbers, low, high)
            values, slack = low + (high - low) / 2, np.nan_to_num((high - low) / 2)
            if role.is_switch:
                values, slack = np.where(low == high, low, np.nan), None
            else:
                self.widened += int(np.count_nonzero(slack > self.noise / 2 + (role.deadband or 0)))
        if role.is_switch and role.pulses:
            toggles = self.toggles[used]
            before = toggles[0] if self.toggles_used is None else self.toggles_used
            values += PULSED * (np.diff(toggles, prepend=before) > 1)
            self.toggles_used = int(toggles[-1])
        return values, slack

    def _nearest(self, numbers: Indices, below: Indices) -> tuple[Array, Array, Indices]:
        """The nearest point's value, the slack for its timing, and its index."""
        around = (below + np.arange(-1, 3)[:, None]).clip(0, len(self.times) - 1)
        times, values = self.times[around], self.values[around]
        since, until = np.abs(times[1:3] - numbers)
        nearest, apart = np.where(since <= until, around[1], around[2]), np.minimum(since, until)
        gaps = np.diff(times, axis=0)
        found = (apart <= 0.5) | ((gaps[1] > 0) & (gaps[1] <= LONGEST_INTERVAL))
        if self.role.is_switch:
            found &= (values[1] == values[2]) | (apart <= self.tolerance) | (not self.role.pulses)
            slack = np.zeros(len(numbers))
        else:
            slopes = np.abs(np.diff(values, axis=0)) / np.where(gaps > self.exact, gaps, np.nan)
            steepest = np.fmin(np.fmax.reduce(slopes), self.role.disturbance or np.nan)
            slack = np.nan_to_num(apart * steepest) * found
        return np.where(found, self.values[nearest], np.nan), -slack, nearest

    def _off_grid(self, numbers: Indices, below: Indices) -> tuple[Array, Array, Indices]:
        """Lower and upper bounds on the value, and the index of the point nearest to it."""
        padded = np.concatenate([[-np.inf] * 2, self.times, [np.inf] * 2])
        outer_left, left, right, outer_right = (padded[below + shift] for shift in (1, 2, 3, 4))
        since, until = numbers - left, right - numbers
        nearest = np.where(since <= until, below, below + 1)
        on = np.minimum(since, until) <= self.tolerance
        if self.jittery:  # then a point so near is no rounded stamp, and may be before an event
            on &= since + until > LONGEST_INTERVAL
        low = np.where(on, self.values[nearest], np.nan)
        high = low.copy()

        inside = ~on & (since + until <= LONGEST_INTERVAL) & (self.dense or not self.holds)
        segment, interpolated = below, inside
        if not self.role.is_switch and (self.dense or not self.holds):
            with np.errstate(invalid="ignore"):
                after = (
                    (since <= _EXTRAPOLATION)
                    & (left - outer_left <= LONGEST_INTERVAL)
                    & (not self.holds)
                )
                before = (until <= _EXTRAPOLATION) & (outer_right - right <= LONGEST_INTERVAL)
            segment = np.where(inside, below, np.where(after, below - 1, below + 1))
            interpolated = inside | (~on & (after | before))
        if interpolated.any():
            low[interpolated], high[interpolated] = self._interpolated(
                segment[interpolated], numbers[interpolated]
            )

        if self.holds and (held := ~on & ~interpolated & (below >= 0)).any():
            low[held], high[held] = self._held(below[held], since[held], until[held])
            nearest[held] = below[held]
            self.held += int(np.count_nonzero(np.isfinite(low[held])))
        return low, high, nearest

    def _interpolated(self, left: Indices, numbers: Indices) -> tuple[Array, Array]:
        if self.role.is_switch:
            return self.values[left], self.values[left + 1]
        jitter = abs(self.step - 1) < 0.1
        with np.errstate(all="ignore"):
            low, high = interpolation_bounds(
                self.times,
                self.values,
                left,
                numbers.astype(float),
                self.noise,
                self.role.disturbance,
                jitter,
            )
        return low - (self.role.deadband or 0), high + (self.role.deadband or 0)

    def _held(self, below: Indices, since: Array, until: Array) -> tuple[Array, Array]:
        last = self.values[below]
        following = self.values[np.minimum(below + 1, len(self.values) - 1)]
        uncertain = until < _LATE
        if self.polled:
            uncertain |= since + until >= 0.9 * self.step
            last = np.where(since > _STALE * self.step, np.nan, last)
        elif self.dense and self.role.is_input and self.role.deadband is None:
            uncertain[:] = True  # its blanks may as well be values that were lost
        other = np.where(uncertain & np.isfinite(following), following, last)
        deadband = 0 if self.role.is_switch else self.role.deadband or 0
        return np.minimum(last, other) - deadband, np.maximum(last, other) + deadband

    def _cover_jumps(self, numbers: Indices, low: Array, high: Array) -> None:
        """An input that jumped between two points may have done so within the sample's period."""
        moves = np.abs(np.diff(self.values))
        beside = np.maximum(np.append(0, moves[:-1]), np.append(moves[1:], 0))
        jumps = np.flatnonzero(moves > 2 * beside + 4 * self.noise)
        for end in (jumps, jumps + 1):
            touched = np.floor(self.times[end]) + (not self.role.acts_after)
            at = np.minimum(np.searchsorted(numbers, touched), len(numbers) - 1)
            found = numbers[at] == touched
            for side in (jumps[found], jumps[found] + 1):
                np.minimum.at(low, at[found], self.values[side])
                np.maximum.at(high, at[found], self.values[side])

    def _cover_changes(self, numbers: Indices, low: Array, high: Array) -> None:
        """An input that changed within a step had each of those values for a part of it."""
        begin = numbers - (not self.role.acts_after)
        starts = np.searchsorted(self.times, begin + self.tolerance, "right") - 1
        stops = np.searchsorted(self.times, begin + 1 - self.tolerance)
        changed = np.flatnonzero(stops - starts > 1)
        if len(changed):
            ends = np.column_stack([np.maximum(starts[changed], 0), stops[changed]]).ravel()
            values = np.append(self.values, np.nan)
            low[changed] = np.minimum(low[changed], np.minimum.reduceat(values, ends)[::2])
            high[changed] = np.maximum(high[changed], np.maximum.reduceat(values, ends)[::2])
