"""Resamples every signal's time series on one uniform grid, a chunk at a time."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fmu_detector.errors import InputError
from fmu_detector.model.samples import Samples
from fmu_detector.model.times import tidy_times
from fmu_detector.model.types import Array
from fmu_detector.runtime.clock import DRIFT, TOLERANCE

from ..timestamps.resolution import shown_resolution
from .angles import AngleResampler
from .interpolation import Indices
from .records.checks import check_rows
from .records.columns import ROW
from .records.reader import Records
from .resampling import LONGEST_INTERVAL, Resampler, Role
from .series import Series
from .slow import OVERDUE, SlowResampler
from .spacing import Points, grid_phase, is_tick, spacing, spread

_LONGEST = 2**38  # samples
_MOST_HELD = 10**5  # samples for each point, on average
_SPARSE = 10  # samples between rows


class Grid:
    """Its phase is that of the sensor with the most rows. Sample 0 is the log's first.

    A sensor that has its own rate ranks only with the inputs and switches.
    """

    def __init__(
        self, records: Records, series: Sequence[Series], roles: Sequence[Role], period: float
    ) -> None:
        self.records, self.rows, self.period = records, records.rows, period
        self.series, self.roles = [*series, records.empty], [*roles, Role()]
        self.resamplers: list[Resampler] = []
        spread = [self._tick(each) is not None for each in records.series]
        self._order_notes = check_rows(records, period, spread)
        filled = [each for each in self.series if each.count]
        first, last = min(s.first for s in filled), max(s.last for s in filled)
        if last - first > _LONGEST * period:
            raise InputError(
                records.table.path,
                f"its times run from {first:.6g} to {last:.6g} s, too far apart for a log; "
                "check them, and --time-unit",
            )
        rounding = min(2 * records.precision * max(abs(first), abs(last)) / period, 0.25)
        self.exact, self.tolerance = DRIFT + rounding, TOLERANCE + rounding
        self.heads = [self._head(each) for each in self.series]
        reference = max(
            range(len(self.series)),
            key=lambda at: (
                self.series[at].count > 0,
                at < len(roles)
                and not (roles[at].is_switch or roles[at].is_input or roles[at].every > 1),
                self.series[at].count,
            ),
        )
        self.reference, self._leading = self.roles[reference], self.series[reference]
        self.spacing = spacing(self.heads[reference][0])
        self.start = grid_phase(self.heads[reference][0], period, 0.0, self.tolerance)
        self.start += self._first_number() * period
        for each in filter(self._coarse_clock, filled):
            last = max(last, *(times[-1] for times, _ in self._points(each)))
        self.last = math.floor((last - self.start) / period + self.tolerance)
        self.origin: float | None = None  # for dates: the Unix time of sample 0
        if records.calendar.origin is not None:
            self.origin = round(records.calendar.origin + self.start, 6)

    def time(self, stamp: float) -> float:
        """A row's time as the samples count it."""
        return stamp - self.start if self.records.dated else stamp

    def samples(self, reals: int) -> Iterator[Samples]:
        """The samples that have a row of the log near them; or all, if a sensor is held."""
        self.resamplers = resamplers = self._resamplers()
        sensors = [t for t in resamplers[:-1] if not (t.role.is_switch or t.role.is_input)]
        throughout = any(resampler.holds for resampler in sensors or resamplers)
        if throughout and self.last > _MOST_HELD * sum(each.count for each in self.series):
            raise InputError(
                self.records.table.path,
                f"its few rows would be held for {self.last} samples; check its times, and "
                "--time-unit",
            )
        block, number, end = self.series[0].spool.block, 0, max(self.last, 0)
        while number <= end + 1:
            for resampler in resamplers:
                resampler.advance(number, block // 2)
            last = int(min(end + 1, *(resampler.horizon for resampler in resamplers)))
            last = min(last, number + block) if throughout else last
            if throughout:
                numbers = np.arange(number, min(last, end) + 1)
            else:
                ends = np.array([n for n in (0, end) if number <= n <= last], np.int64)
                numbers = _union(
                    [ends, *(resampler.covered(number, last) for resampler in resamplers)]
                )
            number = last + 1
            if len(numbers):
                yield self._chunk(numbers, reals)

    def offsets(self, numbers: Indices) -> Array:
        """In sample times, how far each sample lies before the leading sensor's nearest row."""
        stamps = np.concatenate([times for times, _ in self._points(self._leading)])
        times = (stamps - self.start) / self.period
        after = np.searchsorted(times, numbers)
        early, late = (times[at.clip(0, len(times) - 1)] - numbers for at in (after - 1, after))
        offsets = np.where(np.abs(early) <= np.abs(late), early, late)
        is_off = (np.abs(offsets) > self.tolerance) & (np.abs(offsets) <= LONGEST_INTERVAL / 2)
        return np.where(is_off & (self.reference.deadband is None), offsets, 0.0)

    @property
    def shares_stamps(self) -> bool:
        """Whether the clock is so coarse that the rows of several samples have one stamp."""
        return any(map(self._coarse_clock, self.series))

    @property
    def resolution(self) -> float | None:
        """The seconds in the last digit that a sample's time should be shown with, if known."""
        digit = self.records.last_digit
        if self.shares_stamps:
            return digit or None
        return shown_resolution(digit, self.period, self.origin)

    def notes(self) -> list[str]:
        return [*self.records.notes(), *self._order_notes]

    def superseded(self, series: Series) -> int:
        """The values that gave way to a later row with the same time."""
        return 0 if self._coarse_clock(series) else series.superseded

    def interval_note(self) -> str | None:
        """A warning if the rows are evenly spaced, but not so that each sample has one."""
        step, regular, _ = self.spacing
        rows = self.period / step  # to a sample
        if not regular or self.reference.deadband is not None or self.reference.is_switch:
            return None
        if self.reference.every > 1 and 1 <= step / self.period <= OVERDUE * self.reference.every:
            return None
        others = (spacing(times) for times, _ in self.heads)
        if any(other.regular and other.step < 0.6 * step for other in others):
            return None
        if abs(rows - round(rows)) <= 0.01 * rows or rows > _SPARSE:
            return None
        note = (
            f"The log's interval is {float(f'{step:.4g}'):.10g} s, but the model's sample time is "
            f"{self.period:g} s. "
        )
        if step >= _SPARSE * self.period * (1 - TOLERANCE):
            return f"{note}Its rows are {1 / rows:.0f} samples apart; check both, and --time-unit."
        return f"{note}Record or simulate with an interval of {self.period:g} s."

    def _chunk(self, numbers: Indices, reals: int) -> Samples:
        values, slacks = zip(
            *(resampler.at(numbers) for resampler in self.resamplers[:-1]), strict=True
        )
        slack = None
        if any(each is not None and each.any() for each in slacks):
            slack = np.array([np.zeros(len(numbers)) if s is None else s for s in slacks[:reals]])
        times = tidy_times(self.time(self.start) + numbers * self.period, self.period)
        return Samples(numbers, times, np.array(values), slack)

    def _resamplers(self) -> list[Resampler]:
        def in_periods(points: Points) -> Points:
            return (points[0] - self.start) / self.period, points[1]

        clocks = filter(None, map(self._coarse_clock, self.series))
        lateness = max((tick - tick / rows for tick, rows in clocks), default=0.0) / self.period

        def resampler(series: Series, head: Points, role: Role) -> Resampler:
            points = map(in_periods, self._points(series))
            shared = points, in_periods(head), role, self.exact, self.tolerance
            if role.every > 1:  # alone under a coarse stamp, a reading may be in any of its rows
                return SlowResampler(*shared, 0.0 if self._coarse_clock(series) else lateness)
            return AngleResampler(*shared) if role.wraps else Resampler(*shared)

        return [
            resampler(series, head, role)
            for series, head, role in zip(self.series, self.heads, self.roles, strict=True)
        ]

    def _first_number(self) -> int:
        """A held value may have been stored long before the stretch that the log covers."""
        starts = []
        for resampler, (times, _) in zip(self._resamplers(), self.heads, strict=True):
            if len(times):
                periods = (times[:2] - self.start) / self.period
                margin = (
                    0.25 if 0 < periods[-1] - periods[0] <= LONGEST_INTERVAL else self.tolerance
                )
                held = resampler.holds and (resampler.role.is_switch or resampler.role.is_input)
                starts.append((held and not resampler.dense, math.ceil(periods[0] - margin)))
        return int(min(starts)[1])

    def _head(self, series: Series) -> Points:
        return series.head if self._coarse_clock(series) is None else next(self._points(series))

    def _points(self, series: Series) -> Iterator[Points]:
        if (coarse := self._coarse_clock(series)) is None:
            return series.points()
        return spread(series.points(), *coarse, lambda: self._uneven(series))

    def _tick(self, series: Series) -> float | None:
        """The resolution of the stamps, if it is too coarse for the samples and rows share them."""
        times, values = series.head
        step, _, repeats = spacing(times)
        if self.records.table.simulated or step <= self.period * 1.01 or not is_tick(step):
            return None
        even = repeats > 1 and step / repeats <= self.period * 1.01
        often = self.records.dated and np.mean((np.diff(times) == 0) & (np.diff(values) != 0)) > 0.2
        return step if even or often else None

    def _coarse_clock(self, series: Series) -> tuple[float, int] | None:
        """The tick of a clock that is too coarse for the samples, and the rows in each."""
        if (tick := self._tick(series)) is None:
            return None
        repeats = spacing(series.head[0]).repeats
        if tick / repeats > self.period * 1.01:
            raise self._uneven(series)
        return float(f"{tick:.3g}"), repeats

    def _uneven(self, series: Series) -> InputError:
        times = series.head[0]
        return InputError(
            self.records.table.path,
            f"its stamps are coarser than the samples of {self.period:g} s: "
            f"{np.count_nonzero(np.diff(times) == 0)} of the first {len(times)} rows repeat one, "
            f"and not evenly; export finer stamps, or give --map time={ROW} for a row a sample",
        )


def _union(parts: list[Indices]) -> Indices:
    longest = max(parts, key=len)
    others = [part for part in parts if len(part) and not np.array_equal(part, longest)]
    numbers = np.sort(np.concatenate([longest, *others]), kind="stable")
    return numbers[np.diff(numbers, prepend=-1) > 0]
