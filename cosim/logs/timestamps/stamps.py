"""Works out what a log's time columns hold, and turns them into seconds."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fmu_detector.errors import InputError
from fmu_detector.model.types import Array

from ..cells import Complain, flags, floats, read_cells, trimmed
from ..headings import MILLISECONDS, key, letters, unit_of
from ..options import SECONDS, LogOptions, as_number, time_unit
from ..table import Table, as_text
from .dates import DAY, Calendar, has_date, looks_like_date

_OF_DAY = r"(?P<clock>.*[:a-z#]|\d{6}$|\d\d\.\d\d\.\d\d$)|\W*([01]?\d|2[0-4])\W*$"
_MONTH_DAY = r"(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
_HOUR, _SIXTY = r"([01]\d|2[0-3])", r"[0-5]\d"
_DIGITS = rf"(19|20)\d\d{_MONTH_DAY}({_HOUR}{_SIXTY}({_SIXTY}(\d\d\d|\d{{6}}|[.,]\d+)?)?)?"
# The first day of 1970 in a spreadsheet's count of days, and in MATLAB's.
_SERIAL_EPOCHS = (25569, 719529)
# The same in ticks of 100 ns: Windows' file times, and .NET's.
_TICK_EPOCHS = (116444736 * 10**9, 621355968 * 10**9)
WINCC_DAYS = r"[3-6]\d{10}([.,]\d+)?"  # its Time_ms is a spreadsheet's days, in millionths
_PARTS = {"d": DAY, "h": 3600, "m": 60, "s": 1, "ms": 1e-3}
_DURATION = (
    r"^(?:l?t(?:ime)?#|p)?"
    + "".join(rf"(?:t?(?P<{part}>\d+(?:\.\d+)?){part}[ _]?)?" for part in _PARTS)
    + "$"
)
NO_TIME = (
    "is no time; give each row of values its time, as seconds or like 2024-01-31 13:00:00, or give "
    "--time-format"
)


class Stamps:
    """One time column; or several, from the date or year down; or none, to count rows.

    ``period`` is the model's sample time, if there is a model. It settles what the file cannot.
    """

    def __init__(
        self,
        table: Table,
        columns: Sequence[int],
        options: LogOptions,
        period: float | None,
        calendar: Calendar,
    ) -> None:
        self.columns, self.period, self.calendar = list(columns), period, calendar
        self.notes: list[str] = []
        self.dated = self.in_minutes = self.is_duration = self.descending = False
        self.respelling: tuple[str, str] | None = None
        self.scale, self.serial_epoch = 1.0, 0
        self.cycle, self.last = 0.0, np.nan  # of a clock with no date, which rolls over
        self.count, self.precision = 0, 2.0**-52
        self.milliseconds = None
        self.form = options.time_format
        if not columns:
            if period is None:
                self.notes.append("The rows were taken as 1 s apart; if not, give --sample-time.")
            return
        if len(columns) > 1 and letters(table.headings[columns[-1]]) in MILLISECONDS:
            self.milliseconds = self.columns.pop()
        if self.form:
            self.dated = True
            self._infer_cycle(self.form, table.sample(self.columns[-1]))
            return
        if len(self.columns) > 2:
            self.dated = True
            return
        heading = table.headings[self.columns[-1]]
        stated = options.time_unit or unit_of(heading)
        self.unit = time_unit(stated or key(heading).rpartition("_")[2])
        sample = [cell for cell in table.sample(self.columns[0]) if re.search(r"\d", cell)]
        self.dated = bool(sample) and (
            (len(self.columns) == 1 and self._dotted_clock(sample))
            or looks_like_date(sample[0])
            or self._compact_date(sample)
        )
        if len(self.columns) == 2:  # beside a date, a bare number is the hour or else the time
            of_day = (re.match(_OF_DAY, c, re.IGNORECASE) for c in table.sample(self.columns[1]))
            self.dated &= all(f and (f["clock"] or self.unit in (None, 3600)) for f in of_day)
            if not self.dated:
                self.columns = self.columns[1:]
                sample = table.sample(self.columns[0])
                self.dated = bool(sample) and looks_like_date(sample[0])
        if self.dated and len(self.columns) == 1:
            self._infer_clock(sample)
        elif not self.dated:
            if stated and self.unit is None and not re.search("(?i)utc|unix|epoch|local", stated):
                raise InputError(
                    table.path,
                    f"its time is in '{stated}'; give --time-unit as one of {', '.join(SECONDS)}",
                )
            self._infer_scale(sample)
            if sample and letters(heading) == "timems" and re.fullmatch(WINCC_DAYS, sample[0]):
                self.scale, self.serial_epoch = DAY / 1e6, _SERIAL_EPOCHS[0] * 10**6

    def _infer_cycle(self, form: str, sample: list[str]) -> None:
        """Of a stated format with no date."""
        if not has_date(form):
            hours = DAY if re.search("%[HXp]", form) else DAY / 2 if "%I" in form else 0
            self._roll_over(hours or (3600 if "%M" in form else 60), sample)

    def _roll_over(self, cycle: float, sample: list[str]) -> None:
        changes = [(a > b) - (a < b) for a, b in zip(sample[1:], sample, strict=False)]
        self.cycle, self.descending = cycle, sum(changes) < 0

    @property
    def converted_from(self) -> str:
        """The unit of numeric times, unless that is the second."""
        units = (unit for unit, seconds in SECONDS.items() if seconds == self.scale != 1)
        return "" if self.serial_epoch else next(units, "")

    def _dotted_clock(self, sample: list[str]) -> bool:
        """Whether 09.00.55 is a time of day. It could be a date, if all rows can be one."""
        clocks = all(re.fullmatch(r"\d\d?\.[0-5]\d\.[0-5]\d([.,]\d+)?", c) for c in sample)
        if clocks and ((self.period or DAY) < 3600 or not all(map(looks_like_date, sample))):
            self.respelling = r"^(\d\d?)\.(\d\d)\.", r"\1:\2:"
        return self.respelling is not None

    def _compact_date(self, sample: list[str]) -> bool:
        """Whether digits alone spell a date or a clock, as in 20240314090055."""
        if self.unit is not None and len(sample[0]) != 14:
            return False

        def all_are(pattern: str) -> bool:
            return all(re.fullmatch(pattern, cell) for cell in sample)

        clock = f"{_HOUR}{_SIXTY}{_SIXTY}"
        slow = (self.period or 0) >= 3600
        if all_are(_DIGITS) and (len(sample[0]) > 8 or slow or len(self.columns) == 2):
            return True
        if all_are(rf"20\d\d{_MONTH_DAY}({_HOUR})?") and (slow or self.period is None):
            return True
        if all_are(rf"\d\d{_MONTH_DAY}{clock}"):
            self.respelling = "^", "20"
            return True
        if all_are(rf"(\d|{_HOUR}){_SIXTY}{_SIXTY}") and len(sample) > 2:
            numbers = np.array(sample, int)
            seconds = numbers // 10000 * 3600 + numbers // 100 % 100 * 60 + numbers % 100
            # As plain numbers they would jump by 40 at each full minute.
            if np.ptp(np.diff(seconds) % DAY) < np.ptp(np.diff(numbers)) - 20:
                self.respelling = r"^(\d\d?)(\d\d)(\d\d)$", r"\1:\2:\3"
                return True
        return False

    def _infer_clock(self, sample: list[str]) -> None:
        if not re.match(r"\d+:\d", sample[0]) and self.respelling in (None, ("^", "20")):
            return
        pairs = [re.fullmatch(r"(\d+):(\d\d)([.,]\d+)?", cell) for cell in sample]
        if all(pairs):
            counts = np.array([60 * int(pair[1]) + int(pair[2]) for pair in pairs if pair])
            step = _median_step(counts)
            if any(pair[3] for pair in pairs if pair) or self.unit is not None:
                self.in_minutes = self.unit in (None, 1.0)
            elif self.period and step <= self.period < 30 * step:
                self.in_minutes = True
                self.notes.append(
                    f"Times such as {sample[0]} were read as minutes and seconds, which fits the "
                    "sample time. If they are hours and minutes, give --time-unit min."
                )
        self._roll_over(3600 if self.in_minutes else DAY, sample)

    def _infer_scale(self, sample: list[str]) -> None:
        numbers = np.array([n for c in sample if (n := as_number(c.replace(",", "."))) is not None])
        self.scale = self.unit or 1.0
        self.is_duration = bool(sample) and all(re.match(_DURATION, c.lower()) for c in sample)
        if self.unit is not None or not len(numbers):
            return
        size, step = float(np.median(numbers)), _median_step(numbers)
        for unit in ("ms", "us", "ns"):
            if 6e8 < size * SECONDS[unit] < 4e9:  # Unix time, from 1989 to 2096
                self.scale = SECONDS[unit]
        if self.period is None:
            in_days = abs(step * 1e4 - round(step * 1e4)) > 0.01 and step < 0.05
            in_days &= abs(step * DAY - round(step * DAY)) < 0.01 < step * DAY
        else:
            in_days = 0.01 < step * DAY / self.period < 20
        for epoch in _TICK_EPOCHS:
            if 6e15 < size - epoch < 4e16:
                self.scale, self.serial_epoch = 1e-7, epoch
        for epoch in _SERIAL_EPOCHS:
            if in_days and 7000 < size - epoch < 47000:
                self.scale, self.serial_epoch = DAY, epoch

    def texts(self, columns: dict[int, Any]) -> Any:
        """The cells of a log with dates, as one column."""
        first, *others = (as_text(columns[at]) for at in self.columns)
        if self.respelling:
            return pc.replace_substring_regex(trimmed(first), *self.respelling)
        if not others:
            return first
        if self.form:
            return pc.binary_join_element_wise(*map(trimmed, (first, *others)), " ")
        if len(others) > 1:  # year, month, day and so on
            parts = [pc.utf8_lpad(trimmed(part), 2, "0") for part in (first, *others)]
            day = pc.binary_join_element_wise(*parts[:3], "-")
            clock = pc.binary_join_element_wise(*[*parts[3:], "00", "00", "00"][:3], ":")
            return pc.binary_join_element_wise(day, clock, " ")
        day = pc.replace_substring_regex(trimmed(first), r"[ T]00:00:00(\.0*)?$", "")
        return pc.binary_join_element_wise(day, trimmed(others[0]), " ")

    def seconds(self, columns: dict[int, Any], decimal: str | None, complain: Complain) -> Array:
        if not self.columns:
            first, self.count = self.count, self.count + len(next(iter(columns.values())))
            return np.arange(first, self.count, dtype=float) * (self.period or 1.0)
        if not self.dated:
            return self._numbers(columns[self.columns[0]], decimal, complain)
        texts = self.texts(columns)
        if (empty := flags(pc.equal(trimmed(texts), ""))).any():
            raise complain(int(empty.argmax()), NO_TIME)
        if self.form:
            times = self.calendar.formatted(texts, self.form, complain)
        else:
            times = self.calendar.seconds(texts, self.in_minutes, complain)
        if self.milliseconds is not None:
            extra = read_cells(columns[self.milliseconds], decimal, lambda _: None, complain)
            times = times + np.nan_to_num(extra.values, posinf=0, neginf=0) / 1000
        return self._unwrapped(times) if self.cycle else times

    def _numbers(self, cells: Any, decimal: str | None, complain: Complain) -> Array:
        if pa.types.is_float32(cells.type):
            self.precision = 2.0**-23
            cells = pa.array(floats(cells))
        if self.is_duration:
            return _durations(cells, complain)

        def about_time(index: int, message: str) -> Exception:
            return complain(index, message if "decimal" in message else NO_TIME)

        read = read_cells(cells, decimal, lambda _: np.nan, about_time)
        scales = np.full(len(cells), self.scale, float)
        for unit, where in read.units.items():
            scales[where] = time_unit(unit) or np.nan
        # Dividing by a thousand is exact where multiplying by a thousandth is not.
        with np.errstate(all="ignore"):
            values = read.values - self.serial_epoch
            times = np.where(scales < 0.01, values / np.round(1 / scales), values * scales)
        if (invalid := ~(np.abs(times) < 1e30)).any():
            raise complain(int(invalid.argmax()), NO_TIME)
        return self.calendar.from_unix(np.round(times, 3)) if self.serial_epoch else times

    def _unwrapped(self, clock: Array) -> Array:
        """A time of day that falls by more than half a day has rolled over to the next day."""
        if clock.max() >= self.cycle:  # it is a duration
            self.cycle = 0
            return clock
        before = clock[0] if np.isnan(self.last) else self.last
        direction = -1 if self.descending else 1
        steps = direction * np.diff(clock, prepend=before % self.cycle)
        rollovers = (steps < -self.cycle / 2).cumsum() - (steps > 0.99 * self.cycle).cumsum()
        clock = clock + (before // self.cycle + direction * rollovers) * self.cycle
        self.last = float(clock[-1])
        return np.asarray(clock)


def _durations(cells: Any, complain: Complain) -> Array:
    """Such as 1m30s, ISO's PT1M30S and a PLC's T#1m30s."""
    text = pc.utf8_lower(trimmed(cells))
    parts = pc.extract_regex(text, _DURATION)
    if (wrong := flags(pc.is_null(parts)) | ~flags(pc.match_substring_regex(text, r"\d"))).any():
        raise complain(int(wrong.argmax()), NO_TIME)
    counts = (pc.utf8_lpad(pc.struct_field(parts, part), 1, "0") for part in _PARTS)
    return np.asarray(np.dot(list(_PARTS.values()), list(map(floats, counts))))


def _median_step(numbers: Array) -> float:
    steps = np.diff(np.unique(numbers))
    return float(np.median(steps)) if len(steps) else 0.0
