"""Turns dates and times of day into seconds since a log's first row."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fmu_detector.model.types import Array

from .cells import Complain, trimmed

ORDERS = ("ymd", "dmy", "mdy")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_PATTERN = (
    r"^(?:(?P<a>\d{1,4}|[a-z]{3,9})[-/. ](?P<b>\d{1,2}|[a-z]{3,9}),?"
    r"[-/. ](?P<c>\d{1,4})(?:,?[ t_]+|$))?"
    r"(?:(?P<hour>\d{1,3})(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?)?)?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt)?"
    r"(?:(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?$"
)
_DAY = 86400


def looks_like_date(cell: str) -> bool:
    found = re.match(_PATTERN, cell.strip().strip("\"'").lower())
    return bool(found and (found["a"] or found["minute"]))


class Dates:
    """Keeps every order of day, month and year that fits, until the rows tell them apart."""

    def __init__(self, order: str | None) -> None:
        self.orders = [order] if order else list(ORDERS)
        self.firsts: dict[str, tuple[int, float]] = {}
        self.lasts: dict[str, float] = {}
        self.last_clock: float | None = None

    @property
    def origin(self) -> float | None:
        """The Unix time of the first row, if the file has a date and leaves no doubt about it."""
        starts = {self.firsts[order] for order in self.orders}
        day, second = starts.pop()
        return None if starts or day == 0 else day * _DAY + second

    def _past_midnight(self, clock: Array) -> Array:
        """With no date, a time of day that falls by more than half a day is on the next."""
        days = 0 if self.last_clock is None else self.last_clock - self.last_clock % _DAY
        before = clock[0] if self.last_clock is None else self.last_clock - days
        if clock.max() < _DAY:  # else it is a duration
            clock = clock + days + _DAY * (np.diff(clock, prepend=before) < -_DAY / 2).cumsum()
        self.last_clock = float(clock[-1])
        return clock

    def seconds(self, cells: Any, complain: Complain) -> Array:
        parts = pc.extract_regex(pc.utf8_lower(trimmed(cells)), _PATTERN)
        unread = np.flatnonzero(pc.is_null(parts).to_numpy(zero_copy_only=False))
        if len(unread):
            raise complain(
                int(unread[0]),
                "is not a date or time that can be read; write it like 2024-01-31 13:00:00",
            )
        clock = _clock(parts)
        if len(clock) and _is(parts, "a", "").all():
            clock = self._past_midnight(clock)
        options, invalid = {}, 0
        for order in self.orders:
            days = _days(parts, order)
            if np.isnan(days).any():
                invalid = max(invalid, int(np.isnan(days).argmax()))
                continue
            day, second = self.firsts.setdefault(order, (int(days[0]), float(clock[0])))
            options[order] = (days - day) * _DAY + (clock - second)
        if not options:
            raise complain(
                invalid,
                "is not a date in the order of the others; correct it, or give --date-order",
            )
        steps = {
            order: np.diff(times, prepend=self.lasts.get(order, 0.0))
            for order, times in options.items()
        }
        rising = [order for order in options if steps[order].min() >= 0] or list(options)[:1]
        # Days read as months or years leap by four weeks or more, which a log seldom does.
        self.orders = [order for order in rising if steps[order].max() < 27 * _DAY] or rising
        times = options[self.orders[0]]
        for order in self.orders:
            if len(differing := np.flatnonzero(options[order] != times)):
                message = (
                    f"could be read as {self.orders[0]} or {order}; say which with --date-order"
                )
                raise complain(int(differing[0]), message)
            self.lasts[order] = float(times[-1])
        return np.asarray(times)


def _field(parts: Any, name: str) -> Array:
    """A numeric part; NaN where it is absent or is a word."""
    text = pc.replace_substring(pc.struct_field(parts, name), ",", ".")
    digits = pc.if_else(pc.match_substring_regex(text, r"^\d"), text, None)
    values: Array = pc.cast(digits, pa.float64()).to_numpy(zero_copy_only=False)
    return values


def _is(parts: Any, name: str, word: str) -> Any:
    return pc.equal(pc.struct_field(parts, name), word).to_numpy(zero_copy_only=False)


def _clock(parts: Any) -> Array:
    hour, minute, second, zone_hour, zone_minute = (
        np.nan_to_num(_field(parts, name))
        for name in ("hour", "minute", "second", "zone_hour", "zone_minute")
    )
    hour = np.where(_is(parts, "half", ""), hour, hour % 12 + 12 * _is(parts, "half", "pm"))
    zone = np.where(_is(parts, "sign", "-"), -1, 1) * (60 * zone_hour + zone_minute)
    clock: Array = 3600 * hour + 60 * (minute - zone) + second
    return clock


def _days(parts: Any, order: str) -> Array:
    """Days since 1970, or NaN where the date does not exist. A bare time of day has day 0."""
    names = dict(zip(order, "abc", strict=True))
    year, month, day = (_field(parts, names[letter]) for letter in "ymd")
    word = pc.utf8_slice_codeunits(pc.struct_field(parts, names["m"]), 0, 3)
    month = np.fmin(month, pc.index_in(word, pa.array(_MONTHS)).to_numpy(zero_copy_only=False) + 1)
    written = pc.utf8_length(pc.struct_field(parts, names["y"])).to_numpy(zero_copy_only=False)
    valid = (month >= 1) & (month <= 12) & (day >= 1) & np.isfinite(year) & np.isin(written, (2, 4))
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    months = (
        np.where(valid, (year - 1970) * 12 + month - 1, 0).astype("int64").astype("datetime64[M]")
    )
    first, following = (m.astype("datetime64[D]").astype(float) for m in (months, months + 1))
    days = np.where(valid & (day <= following - first), first + day - 1, np.nan)
    return np.where(_is(parts, "a", ""), 0.0, days)
