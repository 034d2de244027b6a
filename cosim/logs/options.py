"""What a user can say about a log where the file does not."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from fmu_detector.errors import InputError

LAST_HEADER_ROW = 10_000
ORDERS = ("ymd", "dmy", "mdy")
SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_SPELLINGS = {
    "ns": "nsec nanosecond nanos",
    "us": "µs μs usec microsecond micros",
    "ms": "msec millisecond millis",
    "s": "sec sek second",
    "min": "minute",
    "h": "hr hour",
    "d": "day",
}


@dataclass(frozen=True)
class LogOptions:
    """``columns`` maps a signal's name, or ``time``, to its column; ``time`` may map to ``ROW``.

    ``decimal`` is "." or ","; ``date_order`` is "dmy", "mdy" or "ymd"; ``time_unit`` is that of
    a numeric time column (ns, us, ms, s, min, h or d); ``encoding`` is any that Python knows.
    ``on_change`` gives the deadband of each signal that holds its last value. ``words`` maps a
    cell's text to a number or "missing", and a quality code to "good" or "bad". ``time_zone``,
    such as "Europe/Berlin", is that of dates which state none.

    ``where`` keeps the rows in which each of its columns has the given value. ``status`` maps a
    signal to the column that marks its bad values, or to "none". ``header_row`` counts from 1, and
    is 0 if there is no header. ``time_format`` has the codes of ``datetime.strptime``.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    encoding: str | None = None
    on_change: Mapping[str, float] = field(default_factory=dict)
    words: Mapping[str, str | float] = field(default_factory=dict)
    time_zone: str | None = None
    where: Mapping[str, str] = field(default_factory=dict)
    status: Mapping[str, str] = field(default_factory=dict)
    header_row: int | None = None
    time_format: str | None = None


def time_unit(text: str) -> float | None:
    """The seconds in a unit of time, however it is spelled."""
    word = text.strip().lower()
    for unit, others in _SPELLINGS.items():
        if word == unit or {word, word.removesuffix("s")} & {*others.split()}:
            return SECONDS[unit]
    return None


def as_number(text: object) -> float | None:
    try:
        number = float(str(text))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def checked(options: LogOptions | None) -> LogOptions:
    options = options or LogOptions()
    for flag, value, choices in (
        ("--decimal", options.decimal, (".", ",")),
        ("--date-order", options.date_order, ORDERS),
        ("--time-unit", None if time_unit(options.time_unit or "") else options.time_unit, SECONDS),
    ):
        if value is not None and value not in choices:
            raise InputError(flag, f"must be one of {' '.join(choices)}, but is {value!r}")
    for name, deadband in options.on_change.items():
        if as_number(deadband) is None or float(deadband) < 0:
            raise InputError("--on-change", f"the deadband of {name} must be a number, 0 or more")
    for word, meaning in options.words.items():
        if meaning not in ("missing", "good", "bad") and as_number(meaning) is None:
            raise InputError(
                "--word", f"{word!r} must mean a number, missing, good or bad, not {meaning!r}"
            )
    if options.time_zone is not None:
        try:
            ZoneInfo(options.time_zone)
        except (LookupError, ValueError, OSError):
            raise InputError(
                "--time-zone", f"{options.time_zone!r} is not known; write it like Europe/Berlin"
            ) from None
    row = options.header_row
    if row is not None and not (isinstance(row, int) and 0 <= row <= LAST_HEADER_ROW):
        raise InputError("--header-row", f"must be 0 to {LAST_HEADER_ROW}, but is {row!r}")
    if options.time_format is not None and not _is_time_format(options.time_format):
        raise InputError(
            "--time-format",
            f"{options.time_format!r} is no format; write it like '%d.%m.%Y %H:%M:%S.%f', with the "
            "codes of Python's strptime",
        )
    return options


def _is_time_format(text: str) -> bool:
    try:
        datetime.strptime(datetime(2024, 1, 31, tzinfo=UTC).strftime(text), text)
    except (ValueError, re.error):
        return False
    return "%" in text
